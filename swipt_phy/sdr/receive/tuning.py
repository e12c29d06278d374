"""Where the signal lies in a capture that was tuned off centre, and bringing it to the waveform's rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Bools, Ints, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.iq import Capture
from swipt_phy.iq.resample import WIDEST_BAND
from swipt_phy.receiver.iq_images import MOST_IMAGE, remove_receiver_image
from swipt_phy.receiver.preamble_search import MAX_CFO_HZ
from swipt_phy.sdr.receive.corrections import UNCORRECTED
from swipt_phy.sdr.receive.iq_imbalance import receiver_image

_GUARD = 1.08  # times the used band, for the CFO and the edge subcarriers' skirts


@dataclass(frozen=True, slots=True)
class Tuning:
    """The signal's centre lies `offset_hz` above the capture's."""

    capture: Capture
    numerology: Numerology
    offset_hz: float
    image: complex = 0j  # the receiver's IQ image over its signal, which is taken out before mixing

    @property
    def shift_hz(self) -> float:
        """How far the samples are mixed down. Unmixed, they keep the receiver's DC and image in place."""
        fits = 2 * abs(self.offset_hz) + self.kept_hz <= WIDEST_BAND * self.numerology.sample_rate_hz
        return 0.0 if fits or not self._is_resampled else self.offset_hz

    @property
    def centre_hz(self) -> float:
        """Where the signal lies in `blocks`."""
        return self.offset_hz - self.shift_hz

    def blocks(self, size: int) -> Iterator[Samples]:
        bandwidth_hz = 2 * abs(self.centre_hz) + self.kept_hz
        prepare = self._mixed if self.shift_hz else None
        return self.capture.blocks(size, self.numerology.sample_rate_hz, bandwidth_hz, prepare)

    def holds(self, subcarriers: Ints, cfo_hz: float, inverted: bool) -> Bools:
        """Return whether each row of subcarriers lies wholly inside the captured band."""
        centre_hz = self.centre_hz + (-self.shift_hz if inverted else self.shift_hz) + cfo_hz
        width_hz = self.capture.sample_rate_hz * (WIDEST_BAND if self._is_resampled else 1)
        furthest_hz = np.abs(centre_hz + subcarriers * self.numerology.spacing_hz).max(axis=1)
        return np.asarray(furthest_hz < width_hz / 2)

    @property
    def _is_resampled(self) -> bool:
        return not math.isclose(self.capture.sample_rate_hz, self.numerology.sample_rate_hz, rel_tol=1e-9)

    @property
    def kept_hz(self) -> float:
        """The width about the waveform's centre that must stay clean."""
        return _GUARD * self.numerology.used_hz

    def _mixed(self, chunks: Iterator[Samples]) -> Iterator[Samples]:
        step, done = -self.shift_hz / self.capture.sample_rate_hz, 0
        # Beside the signal DC is simply taken out. Within it, it is a tone like any other.
        is_dc_beside = 2 * abs(self.shift_hz) > self.kept_hz
        wave = np.zeros(0, np.complex64)
        for chunk in chunks:
            if wave.size < chunk.size:
                wave = np.exp(2j * np.pi * step * np.arange(chunk.size)).astype(np.complex64)
            if is_dc_beside:
                chunk -= chunk.mean()
            if self.image:
                remove_receiver_image(chunk, self.image)
            chunk *= wave[: chunk.size]
            chunk *= np.complex64(np.exp(2j * np.pi * (step * done % 1)))
            done += chunk.size
            yield chunk


def tunings(
    capture: Capture, numerology: Numerology, offset_hz: float | None, carrier_hz: float | None
) -> list[tuple[Tuning, list[str]]]:
    """Return the tunings to try, likeliest first, each with a warning for when it is the right one."""
    reach_hz = capture.sample_rate_hz / 2
    if offset_hz is not None:
        if not abs(offset_hz) <= reach_hz:
            raise InputError(
                f"--offset-hz: a capture at {capture.sample_rate_hz:.10g} samples/s reaches "
                f"±{reach_hz:.10g} Hz, not {offset_hz:.10g}"
            )
        source, others = "--offset-hz says", [-offset_hz]
    else:
        offset_hz = carrier_hz - capture.carrier_hz if carrier_hz and capture.carrier_hz else 0.0
        # Further off, a converter or a retuned transmitter must lie between the two carriers.
        offset_hz = offset_hz if abs(offset_hz) <= reach_hz else 0.0
        source, others = "the two carriers imply", [0.0, -offset_hz]
    likeliest = Tuning(capture, numerology, float(offset_hz))
    notes = []
    if likeliest.shift_hz and (overlap_hz := likeliest.kept_hz / 2 - abs(offset_hz)) > 0:
        if abs(image := receiver_image(capture, overlap_hz)) < MOST_IMAGE:
            likeliest = replace(likeliest, image=image)
        else:
            notes.append(UNCORRECTED["image"])
    found = [(likeliest, notes)]
    for other_hz in others if abs(offset_hz) > MAX_CFO_HZ / 100 else []:
        warning = (
            f"the signal lies {other_hz:+z.10g} Hz from the capture's centre, "
            f"not {offset_hz:+.10g} as {source}"
        )
        found.append(
            (Tuning(capture, numerology, other_hz, likeliest.image if other_hz else 0j), [warning, *notes])
        )
    return found
