"""Finding clipped and spoilt samples as they stream past."""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Samples
from swipt_phy.base.notices import Notice
from swipt_phy.iq.formats import SampleFormat

LARGEST_VALUE = 1e12  # above this, sums of squares overflow single precision
_SHOULDER = 0.97
_OFF_AXIS = 0.25  # of the peak, in the other value: the envelope is then 3 % beyond the peak
_FEWEST_OFF_AXIS = 0.1  # of the samples at the peak; the faintest clipping of noise has a third
_FEWEST_STEPS = 100  # a weak signal has few levels, and its highest is common without any clipping


def _blank_spoilt(samples: Samples) -> int:
    """Zero, in place, the samples that are NaN, infinite or absurdly large; return how many."""
    values = samples.view(np.float32)
    spoilt = ~(np.abs(values) <= LARGEST_VALUE).reshape(-1, 2).all(axis=1)
    samples[spoilt] = 0
    return int(np.count_nonzero(spoilt))


class Health:
    """Counts over one pass through a capture.

    A file does not tell its full scale: an int16 may hold 12 bits, and a float anything. Clipping shows
    as more samples at the largest magnitude than in the 3 % just below it. A clean tone has those too,
    since it lingers at its crest, but its I is largest only where its Q is near zero.
    """

    def __init__(self, sample_format: SampleFormat) -> None:
        self.n_samples = 0
        self.spoilt = 0
        self._step = 0.0 if sample_format.dtype.kind == "f" else sample_format.step
        self._peak = 0.0
        self._at_peak = 0
        self._below_peak = 0
        self._off_axis = 0

    def inspect(self, samples: Samples) -> None:
        """Count a chunk, and zero its spoilt samples in place."""
        self.n_samples += len(samples)
        magnitudes = np.abs(samples.view(np.float32))
        peak = float(magnitudes.max(initial=0.0))
        if not peak <= LARGEST_VALUE:
            self.spoilt += _blank_spoilt(samples)
            magnitudes = np.abs(samples.view(np.float32))
            peak = float(magnitudes.max())
        if self._edge(peak) > self._peak:
            self._at_peak = self._below_peak = self._off_axis = 0
        self._peak = max(self._peak, peak)
        if peak >= _SHOULDER * self._peak:
            is_at_peak = magnitudes >= self._edge(self._peak)
            self._at_peak += _count_samples(is_at_peak)
            others = magnitudes[np.flatnonzero(is_at_peak) ^ 1]
            self._off_axis += int(np.count_nonzero(others > _OFF_AXIS * self._peak))
            self._below_peak += int(np.count_nonzero(magnitudes >= _SHOULDER * self._peak)) - others.size

    @property
    def clipped(self) -> int:
        # With nothing just below the peak, it is a constant or a clean tone with few distinct values.
        if self._peak <= _FEWEST_STEPS * self._step or not 0 < self._below_peak < self._at_peak - 2:
            return 0
        if self._off_axis < _FEWEST_OFF_AXIS * self._at_peak:
            return 0
        # Away from a converter's limit it takes more: a clean loop reaches its own peak on each pass.
        least_share = 1e-4 if self._is_at_power_of_two() else 1e-3
        return self._at_peak if self._at_peak >= least_share * self.n_samples else 0

    def warnings(self) -> list[str]:
        found = []
        if self.spoilt:
            hint = "; is --format right?" if self.spoilt > self.n_samples / 1000 else ""
            found.append(
                f"{self.spoilt:,} samples are NaN, infinite or absurdly large, and were taken as zero{hint}"
            )
        if self.clipped:
            limit = ""
            if self._step and self._is_at_power_of_two():
                limit = f" at the {round(math.log2(self._peak / self._step)) + 1}-bit limit"
            share = f"{100 * self.clipped / self.n_samples:.3g} %"
            found.append(
                Notice(f"{share} of the samples are clipped{limit}; lower the receiver's gain", "clipping")
            )
        return found

    def _edge(self, peak: float) -> float:
        """An integer's limits differ by a step, and 12 bits at the top of an int16 end 16 steps short."""
        return peak - max(1.01 * self._step, peak / 1000)

    def _is_at_power_of_two(self) -> bool:
        limit = 2.0 ** round(math.log2(self._peak))
        return self._edge(limit) <= self._peak <= limit


def _count_samples(flags: Bools) -> int:
    """Count the samples with either of their two values flagged."""
    return int(np.count_nonzero(flags.view(np.uint16)))
