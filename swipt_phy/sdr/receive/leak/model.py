"""The leak's spectral lines, and the windows of samples in which they are read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, abs_squared
from swipt_phy.dsp.ofdm import signed_bins

MAX_CLOCK_OFFSET = 100e-6
CLEAR_LINE = 6.0  # variances of its estimate, which noise gives one line in 400
_SERIES_ERROR = 1e-7  # of an amplitude: single precision's
# A lead has too few windows to give each bin a variance of its own, so neighbours share one.
_FEW_WINDOWS = 16
_POOLED_BINS = 5
_MIN_VARIANCE = 1e-100  # keeps the weights of a silent block finite


@dataclass(frozen=True, kw_only=True)
class Windows:
    """FFT periods of a block that hold the leak, in groups within which noise and data are steady."""

    samples: Samples  # (n_windows, fft_size)
    starts: Ints  # the sample at which each begins
    cfos: Floats  # of the data in each, in cycles a sample
    group_sizes: tuple[int, ...]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            samples=np.concatenate([part.samples for part in parts]),
            starts=np.concatenate([part.starts for part in parts]),
            cfos=np.concatenate([part.cfos for part in parts]),
            group_sizes=tuple(size for part in parts for size in part.group_sizes),
        )

    def weights(self, errors: Complexes, *, about_mean: bool) -> Floats:
        """Return the inverse of each bin's mean squared error in its group. The shape stays."""
        rounding = (
            _SERIES_ERROR**2 * float(abs_squared(self.samples[0]).mean()) / errors.shape[1] + _MIN_VARIANCE
        )
        rows = []
        for group in np.split(errors, np.cumsum(self.group_sizes)[:-1]):
            is_centred = about_mean and len(group) > 1
            variances = group.var(axis=0, ddof=1) if is_centred else abs_squared(group).mean(axis=0)
            if len(group) < _FEW_WINDOWS:
                kernel = np.full(_POOLED_BINS, 1 / _POOLED_BINS)
                variances = scipy.ndimage.convolve1d(variances, kernel, mode="wrap")
            rows.append(1 / (variances + rounding))
        return np.repeat(rows, self.group_sizes, axis=0)


@dataclass(frozen=True, kw_only=True)
class LeakLines:
    """The lines l[n] = Σ_k c_k exp(2πj f_k n), with f_k = cfo + k (1 + clock_offset) / N for N bins."""

    amplitudes: Complexes  # c_k, in FFT order
    cfo: float  # cycles a sample
    clock_offset: float = 0.0  # positive when the tones' clock is the faster

    @property
    def frequencies(self) -> Floats:
        size = self.amplitudes.size
        return np.asarray(self.cfo + signed_bins(size) * (1 + self.clock_offset) / size)

    def may_have_line_at(self, frequency: float) -> bool:
        """Say whether an error of the clock offset would explain a tone at this frequency."""
        return bool(abs(self.frequencies - frequency).min() < MAX_CLOCK_OFFSET)

    def subtracted_from(self, block: Samples) -> Samples:
        periods = self.windows(np.arange(0, block.size, self.amplitudes.size))
        return (block - periods.ravel()[: block.size]).astype(np.complex64)

    def windows(self, starts: Ints) -> Complexes:
        """Return N samples of the leak from each start on. -> (n_windows, N).

        At the time t from a window's middle, the clock offset ε turns line k by exp(2πj ε k t / N). That is
        expanded as Σ_p (2πj ε k / N)^p t^p / p!, one inverse FFT a term. The angle is at most π ε N / 2.
        """
        size = self.amplitudes.size
        times = np.arange(size) - size // 2
        lines = self.amplitudes * self.phasors(starts)
        total = scipy.fft.ifft(lines, norm="forward")
        order = 1
        while abs(math.pi * self.clock_offset * size / 2) ** order / math.factorial(order) > _SERIES_ERROR:
            lines = lines * (2j * np.pi * self.clock_offset * signed_bins(size) / (size * order))
            total += scipy.fft.ifft(lines, norm="forward") * times.astype(np.float64) ** order
            order += 1
        return np.asarray(total * np.exp(2j * np.pi * self.cfo * times))

    def errors(self, windows: Samples | Complexes, starts: Ints) -> Complexes:
        """Return by how much each window's reading of each line exceeds its amplitude."""
        size = self.amplitudes.size
        cfo_removal = np.exp(-2j * np.pi * self.cfo * (np.arange(size) - size // 2))
        lines = scipy.fft.fft((windows - self.windows(starts)) * cfo_removal, norm="forward")
        return np.asarray(lines * self.phasors(starts).conj())

    def retuned(self, cfo: float, clock_offset: float) -> Self:
        return replace(self, cfo=self.cfo + cfo, clock_offset=self.clock_offset + clock_offset)

    def phasors(self, starts: Ints) -> Complexes:
        """Return exp(2πj (f_k (start + m) − k m / N)), with m = N // 2. -> (n_windows, N).

        That is each line's phase in each window's FFT, if the offsets act from the window's middle m.
        """
        size = self.amplitudes.size
        middle = size // 2
        cycles = np.outer(starts + middle, self.frequencies) - signed_bins(size) * middle / size
        return np.asarray(np.exp(2j * np.pi * cycles))
