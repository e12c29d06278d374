"""The leak's spectral lines, and the windows of samples in which they are read.

The leak repeats every FFT period of N samples, so it has one line for each bin: the tones, and the spurs that
hardware makes of them. A window is N consecutive samples, and its FFT gives one reading of each line's
amplitude. Samples are counted from the start of the block, the piece of the capture that is being decoded.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, abs_squared
from swipt_phy.dsp.ofdm import signed_bins

MAX_CLOCK_OFFSET = 100e-6  # relative: 100 ppm
# A line is real if |c|² exceeds this many variances of its estimate. Noise does with the chance e⁻⁶ = 1/400.
CLEAR_LINE = 6.0
_SERIES_ERROR = 1e-7  # the relative error at which `LeakLines.windows` stops: single precision's
# A group as short as a frame's known symbols cannot give each bin its own variance, so neighbours share one.
_FEW_WINDOWS = 16
_POOLED_BINS = 5
_MIN_VARIANCE = 1e-100  # keeps the weights of a silent block finite


@dataclass(frozen=True, kw_only=True)
class Windows:
    """FFT periods of a block that hold the leak, in groups within which noise and data are steady."""

    samples: Samples  # (n_windows, fft_size)
    starts: Ints  # the sample at which each begins
    cfos: Floats  # of the data in each, in cycles a sample
    group_sizes: tuple[int, ...]  # the count of consecutive windows in each group

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            samples=np.concatenate([part.samples for part in parts]),
            starts=np.concatenate([part.starts for part in parts]),
            cfos=np.concatenate([part.cfos for part in parts]),
            group_sizes=tuple(size for part in parts for size in part.group_sizes),
        )

    def weights(self, errors: Complexes, *, about_mean: bool) -> Floats:
        """Return the weights 1 / (σ² + floor), for each bin in each group. Both arrays are (n_windows, N).

        σ² is the mean of |error|² over the group's windows. With `about_mean` it is their sample variance,
        for values that still hold the line itself. The floor is the samples' rounding error, spread evenly
        over the N bins.
        """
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
    """The lines l[n] = Σ_k c_k exp(2πj f_k n), with f_k = cfo + k (1 + clock_offset) / N for N bins.

    k is the signed bin, from −N/2. The clock offset is the tones' against the receiver's, so its sign is
    opposite to that of a result's `clock_offset_ppm`.
    """

    amplitudes: Complexes  # c_k, in FFT order
    cfo: float  # cycles a sample
    clock_offset: float = 0.0  # positive when the tones' clock is the faster

    @property
    def frequencies(self) -> Floats:
        """f_k in cycles a sample, in FFT order."""
        size = self.amplitudes.size
        return np.asarray(self.cfo + signed_bins(size) * (1 + self.clock_offset) / size)

    def may_have_line_at(self, frequency: float) -> bool:
        """Say whether an error of the clock offset explains a tone at this frequency, in cycles a sample.

        Two clock offsets differ by at most 2 MAX_CLOCK_OFFSET, which moves a line k / N ≤ 1/2 times as far.
        """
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
        """Return by how much each window's reading of each line exceeds its amplitude. -> (n_windows, N).

            e_k = p_k* / N · Σ_n (x[n] − l[n]) exp(−2πj cfo (n − m)) exp(−2πj k n / N)

        Here n counts from the start of the window x, m is its middle, and p_k is the line's phasor. The clock
        offset's drift within a window is neglected, but only in the remainder x − l.
        """
        size = self.amplitudes.size
        cfo_removal = np.exp(-2j * np.pi * self.cfo * (np.arange(size) - size // 2))
        lines = scipy.fft.fft((windows - self.windows(starts)) * cfo_removal, norm="forward")
        return np.asarray(lines * self.phasors(starts).conj())

    def retuned(self, cfo: float, clock_offset: float) -> Self:
        """Return the leak with these changes added to its two offsets."""
        return replace(self, cfo=self.cfo + cfo, clock_offset=self.clock_offset + clock_offset)

    def phasors(self, starts: Ints) -> Complexes:
        """Return exp(2πj (f_k (start + m) − k m / N)), with m = N // 2. -> (n_windows, N).

        That is each line's phase in each window's FFT, if the offsets act from the window's middle m.
        """
        size = self.amplitudes.size
        middle = size // 2
        cycles = np.outer(starts + middle, self.frequencies) - signed_bins(size) * middle / size
        return np.asarray(np.exp(2j * np.pi * cycles))
