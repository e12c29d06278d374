"""Where the signal lies in a capture that was tuned off centre, and bringing it to the waveform's rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Bools, Ints, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.iq import Capture
from swipt_phy.iq.resample import WIDEST_BAND
from swipt_phy.receiver.iq_images import MOST_IMAGE, remove_receiver_image
from swipt_phy.receiver.preamble_search import MAX_CFO_HZ
from swipt_phy.sdr.receive.corrections import IMAGE_TOO_STRONG
from swipt_phy.sdr.receive.iq_imbalance import receiver_image

_GUARD = 1.08  # times the used band, for the CFO and the edge subcarriers' skirts
_NEGLIGIBLE_OFFSET_HZ = MAX_CFO_HZ / 100  # the search for the CFO covers either sign of so little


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

    def in_band(self, subcarriers: Ints, cfo_hz: float, inverted: bool) -> Bools:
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
        """Remove DC and the IQ image, and mix down by `shift_hz` with a continuous phase. In place."""
        cycles_per_sample = -self.shift_hz / self.capture.sample_rate_hz
        n_mixed = 0
        # Beside the signal DC is simply taken out. Within it, it is a tone like any other.
        is_dc_beside = 2 * abs(self.shift_hz) > self.kept_hz
        oscillator = np.zeros(0, np.complex64)
        for chunk in chunks:
            if oscillator.size < chunk.size:
                oscillator = np.exp(2j * np.pi * cycles_per_sample * np.arange(chunk.size)).astype(
                    np.complex64
                )
            if is_dc_beside:
                chunk -= chunk.mean()
            if self.image:
                remove_receiver_image(chunk, self.image)
            chunk *= oscillator[: chunk.size]
            chunk *= np.complex64(np.exp(2j * np.pi * (cycles_per_sample * n_mixed % 1)))
            n_mixed += chunk.size
            yield chunk


def candidate_tunings(
    capture: Capture, numerology: Numerology, offset_hz: float | None, carrier_hz: float | None
) -> list[tuple[Tuning, list[Notice]]]:
    """Return the tunings to try, likeliest first, each with the warnings for when it is the right one.

    The others allow for an offset of the wrong sign, and for a wrong carrier in the metadata.
    """
    nyquist_hz = capture.sample_rate_hz / 2
    if offset_hz is not None:
        if not abs(offset_hz) <= nyquist_hz:
            raise InputError(
                f"--offset-hz: a capture at {capture.sample_rate_hz:.10g} samples/s reaches "
                f"±{nyquist_hz:.10g} Hz, not {offset_hz:.10g}"
            )
        source = "--offset-hz says"
        other_offsets_hz = [-offset_hz]
    else:
        offset_hz = carrier_hz - capture.carrier_hz if carrier_hz and capture.carrier_hz else 0.0
        # Further off, a converter or a retuned transmitter must lie between the two carriers.
        offset_hz = offset_hz if abs(offset_hz) <= nyquist_hz else 0.0
        source = "the two carriers imply"
        other_offsets_hz = [0.0, -offset_hz]

    likeliest, image_warnings = _with_image(Tuning(capture, numerology, float(offset_hz)))
    candidates = [(likeliest, image_warnings)]
    if abs(offset_hz) <= _NEGLIGIBLE_OFFSET_HZ:
        return candidates
    for other_hz in other_offsets_hz:
        warning = Notice(
            f"the signal lies {other_hz:+z.10g} Hz from the capture's centre, "
            f"not {offset_hz:+.10g} as {source}",
            code="unexpected-offset",
        )
        tuning = Tuning(capture, numerology, other_hz, likeliest.image if other_hz else 0j)
        candidates.append((tuning, [warning, *image_warnings]))
    return candidates


def _with_image(tuning: Tuning) -> tuple[Tuning, list[Notice]]:
    """Estimate the receiver's IQ image, if the samples are mixed down and it falls on the signal."""
    overlap_hz = tuning.kept_hz / 2 - abs(tuning.offset_hz)
    if not tuning.shift_hz or overlap_hz <= 0:
        return tuning, []
    image = receiver_image(tuning.capture, overlap_hz)
    if abs(image) < MOST_IMAGE:
        return replace(tuning, image=image), []
    return tuning, [IMAGE_TOO_STRONG]
