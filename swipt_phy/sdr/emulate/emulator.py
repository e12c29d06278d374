"""`Emulator`: `emulate` for samples that come block by block."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import StrPath
from swipt_phy.iq.health import LARGEST_VALUE
from swipt_phy.iq.memory import ARRAY_NAME
from swipt_phy.scenario import ScenarioSource
from swipt_phy.sdr.emulate.capturing import Stored
from swipt_phy.sdr.emulate.preparing import EmulateOptions, emulation_of_stream
from swipt_phy.sdr.results import EmulateResult


class Emulator:
    """Plays a stream through a scenario's air, block by block, to what the receiving radio would capture.

    The captured samples are the same however the stream is cut, and memory does not grow. All levels are
    fixed beforehand, by `reference` or `full_scale_w`; the result warns if a converter clips.

    Args:
        reference: the export that is played, with its samples beside it. The stream is on its scale,
            starts at its first sample, and may repeat the whole file.
        scenario: a `Scenario`, or what `load_scenario` takes; by default the export's, or the first preset.
        overrides: changes to that scenario, as in `load_scenario`.
        radio: the name or path of the capturing radio's profile; by default the scenario's, or "generic".
        mobile: who receives and harvests, from 0; by default the first that the export serves.
        sample_rate_hz: the stream's rate, in Hz; by default the export's.
        power_w: the mean power at which the export is sent, in W; by default its plan's.
        full_scale_w: instead, the power of a full-scale tone, in W. It is needed without `reference`.
        split_ratio: the receiver's share of the power, from 0 to 1.

    Example:
        >>> import numpy as np
        >>> emulator = sp.Emulator(sample_rate_hz=20e6, full_scale_w=1.0)
        >>> tone = np.exp(2j * np.pi * 0.05 * np.arange(50_000))
        >>> blocks = [emulator.process(tone), emulator.process(tone), emulator.finish()]
        >>> np.concatenate(blocks).shape
        (100000,)
    """

    def __init__(
        self,
        reference: StrPath | None = None,
        *,
        scenario: ScenarioSource | None = None,
        overrides: Mapping[str, Any] | None = None,
        radio: StrPath | None = None,
        mobile: int | None = None,
        sample_rate_hz: float | None = None,
        power_w: float | None = None,
        full_scale_w: float | None = None,
        split_ratio: float | None = None,
    ) -> None:
        options = EmulateOptions(
            reference=reference,
            scenario=scenario,
            overrides=overrides,
            radio=radio,
            mobile=mobile,
            sample_rate_hz=sample_rate_hz,
            power_w=power_w,
            full_scale_w=full_scale_w,
            split_ratio=split_ratio,
        )
        self._emulation = emulation_of_stream(options)
        self._is_finished = False

    def process(self, samples: npt.ArrayLike) -> Samples:
        """Play the next samples, and return what has been captured since the last call.

        `samples` are complex, of shape (samples,) or, as the export has them, (channels, samples). There may
        be none. The capture is complex64 of shape (samples,), and lags by about a frame. A magnitude of 1
        stands for the result's `full_scale_w`.
        """
        if self._is_finished:
            raise InputError("samples: this Emulator has finished; make a new one")
        block = np.asarray(samples)
        if not block.size:
            return self._joined([])
        return self._joined(self._emulation.process(self._checked(block)))

    def finish(self) -> Samples:
        """End the stream, and return the rest of the capture."""
        was_finished = self._is_finished
        self._is_finished = True
        return self._joined([] if was_finished else self._emulation.finish())

    def result(self) -> EmulateResult:
        """Return the powers, the harvest and the warnings for what has been captured so far."""
        return self._emulation.result(ARRAY_NAME)

    def _checked(self, block: npt.NDArray[Any]) -> Samples:
        """Return (n_channels, n). A block that is refused leaves the stream as it was."""
        if block.dtype.kind != "c":
            raise InputError(f"samples: must be complex, I + jQ, not {block.dtype}")
        playback = self._emulation.playback
        rows = np.atleast_2d(block)
        if rows.ndim != 2 or len(rows) not in (playback.n_channels, playback.n_stored_channels):
            shape = "(samples,)" if playback.n_channels == 1 else f"({playback.n_channels}, samples)"
            raise InputError(f"samples: must have the shape {shape}, not {block.shape}")
        if not np.abs(rows).max() <= LARGEST_VALUE:  # also if it is NaN
            raise InputError(f"samples: some are NaN, infinite or above {LARGEST_VALUE:g}")
        return rows

    def _joined(self, captured: Iterable[Stored]) -> Samples:
        blocks = [self._emulation.sample_format.decode(stored) for stored in captured]
        return np.concatenate(blocks) if blocks else np.zeros(0, np.complex64)
