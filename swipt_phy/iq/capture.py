"""A recording of any supported kind, as a stream of complex samples."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_RESAMPLING_RATIO
from swipt_phy.base.notices import Notice
from swipt_phy.inputs.prefixes import MOST_PREFIXED_RATE_HZ, prefix_hint
from swipt_phy.iq.damage import errors_naming
from swipt_phy.iq.detect import describe_file
from swipt_phy.iq.format_check import format_warnings
from swipt_phy.iq.health import Health
from swipt_phy.iq.layout import CaptureLayout, read_chunks
from swipt_phy.iq.memory import ARRAY_NAME, PathOrSamples, describe_array, path_of

if TYPE_CHECKING:
    from swipt_phy.iq.resample import Resampler

_RATE_TOLERANCE = 1e-9  # two rates that differ by a smaller share are the same


class Capture:
    """One channel of a recording; made by `open_capture`. It keeps no file open.

    Samples are complex64. Floats keep their value, and the range of an integer type becomes -1 to
    1, so 12-bit data in an int16 peaks at 1/16. NaN and infinite samples come out as zero.
    `sample_rate_hz`, `n_samples` (for each channel) and `n_channels` describe the file;
    `carrier_hz` is None unless the file or its name tells it. `no_signal_hints` name what the file may have
    got wrong without showing it, and are worth telling only if no signal is found.
    """

    def __init__(self, path: Path, layout: CaptureLayout, sample_rate_hz: float, channel: int) -> None:
        self.path = path
        self.sample_rate_hz = sample_rate_hz
        self.carrier_hz = layout.carrier_hz
        self.n_samples = layout.n_samples
        self.n_channels = layout.n_channels
        self.no_signal_hints = layout.no_signal_hints
        self._layout = layout
        self._channel = channel
        self._health = Health(layout.in_phase.format)

    def of_channel(self, channel: int) -> "Capture":
        return Capture(self.path, self._layout, self.sample_rate_hz, channel)

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the file, a line each, with what the latest pass of `blocks` has seen."""
        return self._layout.warnings + self._health.warnings()

    def blocks(
        self,
        size: int,
        rate_hz: float | None = None,
        bandwidth_hz: float = math.inf,
        prepare: Callable[[Iterator[Samples]], Iterator[Samples]] | None = None,
    ) -> Iterator[Samples]:
        """Yield the whole capture in new arrays of `size` samples; the last may be shorter.

        With `rate_hz` they are resampled, without delay. `bandwidth_hz` is the width about DC that
        must stay clean, at most 96 % of the lower rate.
        `prepare` may change the file's samples before that, chunk by chunk.
        """
        if size < 1:
            raise ValueError(f"size must be positive, got {size}")
        resampler = self._resampler(rate_hz, bandwidth_hz)
        chunks = self._inspected_chunks()
        if prepare is not None:
            chunks = prepare(chunks)
        if resampler is None:
            return _in_blocks(chunks, size, self.n_samples)
        return _in_blocks(resampler.stream(chunks), size, resampler.output_length(self.n_samples))

    def _inspected_chunks(self) -> Iterator[Samples]:
        health = Health(self._layout.in_phase.format)
        self._health = health
        with errors_naming(self.path):
            for chunk in read_chunks(self._layout, self._channel):
                health.inspect(chunk)
                yield chunk

    def _resampler(self, rate_hz: float | None, bandwidth_hz: float) -> "Resampler | None":
        if rate_hz is None or math.isclose(rate_hz, self.sample_rate_hz, rel_tol=_RATE_TOLERANCE):
            return None
        if not 1 / MAX_RESAMPLING_RATIO <= rate_hz / self.sample_rate_hz <= MAX_RESAMPLING_RATIO:
            with errors_naming(self.path):
                raise InputError(
                    f"its rate of {self.sample_rate_hz:.10g} samples/s is too far from the waveform's "
                    f"{rate_hz:.10g} to be resampled; if that rate is wrong, pass --sample-rate in hertz"
                )
        from swipt_phy.iq.resample import Resampler  # numba is slow to import

        return Resampler(self.sample_rate_hz, rate_hz, bandwidth_hz)


def open_capture(
    source: PathOrSamples,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    *,
    default_rate_hz: float | None = None,
    channel: int | None = None,
    recording: str | None = None,
) -> Capture:
    """Open SigMF (also collections and archives), raw IQ, WAV, RF64, .npy, .mat, HDF5 or a File Meta Sink.

    `format` and `sample_rate_hz` are the user's `--format` and `--sample-rate`, and win over
    metadata and file names, with a warning. If the rate is known from nowhere, `default_rate_hz` is
    assumed, with a warning; without one, `InputError` asks for it. `channel` (`--channel`, from 0)
    and `recording` (`--recording`: a name in a collection or archive, or an array's) choose
    among several. An array of samples is opened likewise, but always needs `sample_rate_hz`.
    """
    file = path_of(source)
    path = file or ARRAY_NAME
    if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
        raise InputError(
            f"--sample-rate: must be a positive number of samples a second, not {sample_rate_hz}"
        )
    with errors_naming(path):
        layout = describe_file(file, format, recording) if file else describe_array(source, format, recording)
        if not file and sample_rate_hz is None:
            raise InputError("at what rate was it sampled? Pass sample_rate_hz")
        if layout.n_samples == 0:
            raise InputError("holds no samples")
        channel = _settle_channel(layout, channel)
        rate_hz = _settle_rate(layout, sample_rate_hz, default_rate_hz)
        layout.warnings += format_warnings(layout)
        return Capture(path, layout, rate_hz, channel)


def _settle_channel(layout: CaptureLayout, channel: int | None) -> int:
    if channel is None:
        if layout.n_channels > 1:
            text = f"the file has {layout.n_channels} channels, and only the first is read"
            layout.warnings.append(Notice(text, "other", code="first-channel-only"))
        return 0
    if not 0 <= channel < layout.n_channels:
        raise InputError(f"has no channel {channel}, only 0 to {layout.n_channels - 1}")
    return channel


def _settle_rate(layout: CaptureLayout, given_hz: float | None, default_hz: float | None) -> float:
    """Return the user's rate, or else the file's, or else the default; warn where the choice may be wrong."""
    declared_hz = layout.sample_rate_hz
    if given_hz:
        if declared_hz and not math.isclose(given_hz, declared_hz, rel_tol=_RATE_TOLERANCE):
            text = (
                f"the file is read at {given_hz:.10g} samples/s, as --sample-rate asks, "
                f"although it gives its own rate as {declared_hz:.10g}"
            )
            layout.warnings.append(Notice(text, "other", code="sample-rate-overridden"))
        hint = prefix_hint("sample_rate_hz", given_hz)
        if hint and given_hz <= MOST_PREFIXED_RATE_HZ:
            text = f"--sample-rate is only {given_hz:.10g} samples/s; {hint}"
            layout.warnings.append(Notice(text, "other", code="sample-rate-option-low"))
        return float(given_hz)
    if declared_hz:
        return float(declared_hz)
    if default_hz is None:
        raise InputError("at what rate was it recorded? The file does not say; pass --sample-rate HZ")
    text = f"the file gives no rate, so {default_hz:.10g} samples/s is assumed; --sample-rate sets another"
    layout.warnings.append(Notice(text, "other", code="sample-rate-assumed"))
    return float(default_hz)


def _in_blocks(chunks: Iterable[Samples], size: int, n_left: int) -> Iterator[Samples]:
    """Regroup the first `n_left` samples of the chunks into new arrays of `size`; the last may be shorter."""
    block = np.empty(min(size, n_left), np.complex64)
    filled = 0
    for chunk in chunks:
        while len(chunk) and n_left:
            count = min(len(block) - filled, len(chunk))
            block[filled : filled + count] = chunk[:count]
            filled += count
            chunk = chunk[count:]
            if filled == len(block):
                yield block
                n_left -= filled
                block = np.empty(min(size, n_left), np.complex64)
                filled = 0
