"""Finding clipped and invalid samples as they stream past."""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Samples, Singles
from swipt_phy.base.notices import Notice
from swipt_phy.iq.formats import SampleFormat

LARGEST_VALUE = 1e12  # above this, sums of squares overflow single precision
_SHOULDER = 0.97  # of the peak: where the shoulder begins
_OFF_AXIS = 0.25  # of the peak, in the other value: the envelope is then 3 % beyond the peak
_LEAST_OFF_AXIS_SHARE = 0.1  # of the samples at the peak; the faintest clipping of noise has a third
_FEWEST_STEPS = 100  # a weak signal has few levels, and its highest is common without any clipping
# The least share of all samples that must be at the peak. It takes more if the peak is not a converter's
# limit, since a clean loop reaches its own peak on each pass.
_LEAST_SHARE_AT_FULL_SCALE = 1e-4
_LEAST_SHARE_ELSEWHERE = 1e-3


class Health:
    """Counts over one pass through a capture.

    A file does not tell its full scale: an int16 may hold 12 bits, and a float anything. So clipping is
    read from the histogram of |I| and |Q|. It shows as more samples at the *peak*, the largest magnitude,
    than in the *shoulder*, the 3 % just below it. A clean tone has those too, since it lingers at its crest,
    but its I is largest only where its Q is near zero. So some of them must also lie *off the axes*.
    """

    def __init__(self, sample_format: SampleFormat) -> None:
        self._n_samples = 0
        self._n_invalid = 0
        self._step = 0.0 if sample_format.dtype.kind == "f" else sample_format.step
        self._peak = 0.0
        self._n_at_peak = 0
        self._n_in_shoulder = 0
        self._n_off_axis = 0

    def inspect(self, samples: Samples) -> None:
        """Count a chunk, and zero its invalid samples in place."""
        self._n_samples += len(samples)
        magnitudes = np.abs(samples.view(np.float32))  # |I|, |Q|, |I|, |Q|, ...
        peak = float(magnitudes.max(initial=0.0))
        if not peak <= LARGEST_VALUE:  # also if it is NaN
            self._n_invalid += _zero_invalid(samples)
            magnitudes = np.abs(samples.view(np.float32))
            peak = float(magnitudes.max())
        if self._lower_edge(peak) > self._peak:  # what was counted so far was not the peak
            self._n_at_peak = 0
            self._n_in_shoulder = 0
            self._n_off_axis = 0
        self._peak = max(self._peak, peak)
        if peak >= _SHOULDER * self._peak:
            self._count_near_peak(magnitudes)

    def _count_near_peak(self, magnitudes: Singles) -> None:
        """Add a chunk's |I|, |Q|, |I|, ... to the counts at the peak, off the axes and in the shoulder."""
        is_at_peak = magnitudes >= self._lower_edge(self._peak)
        peak_indices = np.flatnonzero(is_at_peak)
        partners = magnitudes[peak_indices ^ 1]  # the Q of each I, and the I of each Q
        n_from_shoulder_up = int(np.count_nonzero(magnitudes >= _SHOULDER * self._peak))
        self._n_at_peak += _count_samples(is_at_peak)
        self._n_off_axis += int(np.count_nonzero(partners > _OFF_AXIS * self._peak))
        self._n_in_shoulder += n_from_shoulder_up - peak_indices.size

    def _is_clipped(self) -> bool:
        if self._peak <= _FEWEST_STEPS * self._step:
            return False
        # With nothing in the shoulder, it is a constant or a clean tone with few distinct values.
        # A surplus of one or two at the peak is chance.
        if not 0 < self._n_in_shoulder < self._n_at_peak - 2:
            return False
        if self._n_off_axis < _LEAST_OFF_AXIS_SHARE * self._n_at_peak:
            return False
        least_share = _LEAST_SHARE_AT_FULL_SCALE if self._is_at_power_of_two() else _LEAST_SHARE_ELSEWHERE
        return self._n_at_peak >= least_share * self._n_samples

    def warnings(self) -> list[str]:
        """Return what is wrong with the samples so far."""
        warnings: list[str] = []
        if self._n_invalid:
            text = f"{self._n_invalid:,} samples are NaN, infinite or absurdly large, and were taken as zero"
            if self._n_invalid > self._n_samples / 1000:
                text += "; is --format right?"
            warnings.append(Notice(text, "other", code="invalid-samples"))
        if self._is_clipped():
            text = f"{100 * self._n_at_peak / self._n_samples:.3g} % of the samples are clipped"
            if self._step and self._is_at_power_of_two():
                n_bits = round(math.log2(self._peak / self._step)) + 1  # one is the sign
                text += f" at the {n_bits}-bit limit"
            warnings.append(Notice(f"{text}; lower the receiver's gain", "clipping", code="clipped-capture"))
        return warnings

    def _lower_edge(self, peak: float) -> float:
        """Return the least magnitude that counts as at this peak.

        An integer's two limits differ by a step, and 12 bits at the top of an int16 end 16 steps short.
        So the margin is one step, with 1 % for rounding, or a thousandth of the peak if that is more.
        """
        return peak - max(1.01 * self._step, peak / 1000)

    def _is_at_power_of_two(self) -> bool:
        """Say whether the peak is at a power of two, or just below, as a converter's limit is."""
        limit = 2.0 ** round(math.log2(self._peak))
        return self._lower_edge(limit) <= self._peak <= limit


def _zero_invalid(samples: Samples) -> int:
    """Zero, in place, the samples that are NaN, infinite or absurdly large; return how many."""
    values = samples.view(np.float32)
    is_valid = (np.abs(values) <= LARGEST_VALUE).reshape(-1, 2).all(axis=1)
    samples[~is_valid] = 0
    return int(np.count_nonzero(~is_valid))


def _count_samples(flags: Bools) -> int:
    """Count the samples with either of their two values flagged. A pair of flags is one uint16."""
    return int(np.count_nonzero(flags.view(np.uint16)))
