"""The power tones that leak into a full-duplex uplink's capture, and their cancellation.

The tones repeat every FFT period, and so does all that a DAC, a modulator and an amplifier make of them.
So the leak is one spectral line for each of the N bins,

    l[n] = Σ_k c_k exp(2πj f_k n),    f_k = cfo + k (1 + clock offset) / N,

whatever the hardware and the path. Both offsets are 0 if the two radios share a reference. The lines are
fitted by weighted least squares to windows of N samples. Over M windows a line errs by 1/M of what else its
bin holds: at first the data, and once the frames are known and subtracted, only the noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Complexes, Floats, Ints, Samples, squared
from swipt_phy.dsp.ofdm import signed_bins

_MOST_CLOCK_OFFSET = 100e-6
_SEARCH_NATS = 25.0  # by which other offsets must explain more; noise gives 12 among 10⁵ of them
_STEP_NATS = 7.0  # likewise for a small step in both, which noise passes once in 1,000 fits
_MOST_STEPS = 6
_CLEAR_LINE = 6.0  # variances of its estimate, above which a line is taken for more than a usual spur
_POOLED_BINS = 5  # a lead has too few windows to give each bin a variance of its own
_BLIND_WINDOWS = 128  # over which the interference is taken to be steady
_SERIES_ERROR = 1e-7  # of an amplitude: single precision's
# A change is negligible below these shares of the noise: on average (0.04 dB), and on any one bin.
_NEGLIGIBLE_MEAN, _NEGLIGIBLE_PEAK = 0.01, 0.2


class Windows(NamedTuple):
    """FFT periods of a block that hold the leak, under noise and data of one steady spectrum."""

    samples: Samples  # (n_windows, fft_size)
    firsts: Ints  # the sample at which each begins


@dataclass(frozen=True, kw_only=True)
class Leak:
    amplitudes: Complexes  # c_k, in FFT order
    cfo: float  # cycles a sample
    clock_offset: float = 0.0  # positive when the tones' clock is the faster

    @property
    def frequencies(self) -> Floats:
        size = self.amplitudes.size
        return np.asarray(self.cfo + signed_bins(size) * (1 + self.clock_offset) / size)

    def may_have_line_at(self, frequency: float) -> bool:
        """Say whether an error of the clock offset would explain a tone at this frequency."""
        return bool(abs(self.frequencies - frequency).min() < _MOST_CLOCK_OFFSET)

    def subtracted_from(self, block: Samples) -> Samples:
        periods = self.windows(np.arange(0, block.size, self.amplitudes.size))
        return (block - periods.ravel()[: block.size]).astype(np.complex64)

    def windows(self, firsts: Ints) -> Complexes:
        """Return a period from each of these samples on. The drift within it is summed as a Taylor series."""
        size = self.amplitudes.size
        times = np.arange(size) - size // 2
        lines = self.amplitudes * self._turns(firsts)
        total = scipy.fft.ifft(lines, norm="forward")
        order = 1
        while abs(math.pi * self.clock_offset * size / 2) ** order / math.factorial(order) > _SERIES_ERROR:
            lines = lines * (2j * np.pi * self.clock_offset * signed_bins(size) / (size * order))
            total += scipy.fft.ifft(lines, norm="forward") * times.astype(np.float64) ** order
            order += 1
        return np.asarray(total * np.exp(2j * np.pi * self.cfo * times))

    def errors(self, windows: Samples | Complexes, firsts: Ints) -> Complexes:
        """Return by how much each window's reading of each line exceeds its amplitude."""
        size = self.amplitudes.size
        unwinding = np.exp(-2j * np.pi * self.cfo * (np.arange(size) - size // 2))
        lines = scipy.fft.fft((windows - self.windows(firsts)) * unwinding, norm="forward")
        return np.asarray(lines * self._turns(firsts).conj())

    def retuned(self, cfo: float, clock_offset: float) -> Self:
        return replace(self, cfo=self.cfo + cfo, clock_offset=self.clock_offset + clock_offset)

    def _turns(self, firsts: Ints) -> Complexes:
        """Return each line's phase in each window's FFT, where the offsets count from the window's middle."""
        size = self.amplitudes.size
        middle = size // 2
        cycles = np.outer(firsts + middle, self.frequencies) - signed_bins(size) * middle / size
        return np.asarray(np.exp(2j * np.pi * cycles))


class LeakEstimator:
    """Seeks the strongest line within `reach` cycles a sample of where the reference puts the tones."""

    def __init__(self, fft_size: int, tone_subcarriers: Ints, centre: float, reach: float) -> None:
        self._nothing = Leak(amplitudes=np.zeros(fft_size, np.complex128), cfo=centre)
        distances = abs(signed_bins(fft_size)[:, None] - tone_subcarriers).min(axis=1)
        self._may_be_tone = distances <= math.ceil(reach * fft_size)

    def blind(self, block: Samples) -> Leak:
        """Return the lines that stand out of the data."""
        size = self._may_be_tone.size
        firsts = size * np.arange(block.size // size)
        periods = block[: firsts.size * size].reshape(-1, size)
        parts = np.array_split(np.arange(firsts.size), max(firsts.size // _BLIND_WINDOWS, 1))
        groups = [Windows(periods[part], firsts[part]) for part in parts]
        # The data hides the leak's own spurs, so a line far from the tones may well be someone else's.
        return self._fit(self._nothing, groups, self._may_be_tone)[0]

    def refined(self, leak: Leak, groups: Sequence[Windows]) -> tuple[Leak, bool]:
        """Return the leak that fits these windows, and whether it differs notably from the one given."""
        return self._fit(leak, groups, np.ones_like(self._may_be_tone))

    def _fit(self, leak: Leak, groups: Sequence[Windows], tells_offsets: Bools) -> tuple[Leak, bool]:
        groups = [group for group in groups if group.firsts.size > 1]
        if not groups:
            return leak, False
        windows = np.concatenate([group.samples for group in groups])
        firsts = np.concatenate([group.firsts for group in groups])
        edges = np.cumsum([group.firsts.size for group in groups])[:-1]
        middles = firsts + windows.shape[1] // 2
        fitted = leak
        for _ in range(_MOST_STEPS):
            readings = fitted.amplitudes + fitted.errors(windows, firsts)
            weights = np.concatenate([_inverse_variances(part) for part in np.split(readings, edges)])
            telling = readings * tells_offsets
            step = _searched_offsets(telling, weights, middles, self._may_be_tone, fitted.clock_offset)
            step = step or _newton_step(telling, weights, middles)
            if step is None:
                fitted = replace(fitted, amplitudes=_wiener_means(readings, weights))
                break
            retuned = fitted.retuned(*step)
            readings *= np.exp(-2j * np.pi * np.outer(middles, retuned.frequencies - fitted.frequencies))
            fitted = replace(retuned, amplitudes=_wiener_means(readings, weights))
        changes = squared(fitted.errors(leak.windows(firsts), firsts)).mean(axis=0) * weights.max(axis=0)
        return fitted, bool(changes.mean() > _NEGLIGIBLE_MEAN or changes.max() > _NEGLIGIBLE_PEAK)


def _inverse_variances(readings: Complexes) -> Floats:
    variances = scipy.ndimage.convolve1d(
        readings.var(axis=0, ddof=1), np.full(_POOLED_BINS, 1 / _POOLED_BINS), mode="wrap"
    )
    rounding = _SERIES_ERROR**2 * squared(readings).mean() + 1e-100
    return np.broadcast_to(1 / (variances + rounding), readings.shape)


def _wiener_means(readings: Complexes, weights: Floats) -> Complexes:
    """Return each line's weighted mean c, times p / (p + v), so that a line that is not there adds no noise.

    v is the variance of c. The prior power p is that of the median line, or more where c itself shows it.
    """
    variances = 1 / weights.sum(axis=0)
    means = (weights * readings).sum(axis=0) * variances
    usual = max(float(np.median(squared(means) / math.log(2) - variances)), 0.0)
    priors = np.maximum(squared(means) - _CLEAR_LINE * variances, usual)
    return np.asarray(means * priors / (priors + variances))


def _searched_offsets(
    readings: Complexes, weights: Floats, times: Ints, may_be_tone: Bools, clock_offset: float
) -> tuple[float, float] | None:
    """Return a change of CFO and clock offset under which the lines are clearly likelier, if there is one.

    A line's log-likelihood at a frequency f is |Σ_m w_m z_m exp(-2πj f t_m)|² / Σ_m w_m. The strongest
    tone's peak fixes one frequency, and all lines together the slope across the bins.
    """
    size = readings.shape[1]
    periods = (times - times.min()) // size
    series = np.zeros((scipy.fft.next_fast_len(4 * int(periods.max() + 1)), size), np.complex64)
    series[periods] = readings * (weights / np.sqrt(weights.sum(axis=0)))
    likelihoods = squared(scipy.fft.fft(series, axis=0, overwrite_x=True))
    peaks = likelihoods.max(axis=0)
    is_tone = may_be_tone & (peaks > _SEARCH_NATS)
    if not is_tone.any():
        return None
    strongest = int(np.argmax(is_tone * peaks / weights.sum(axis=0)))
    n_frequencies = len(series)
    place = int(likelihoods[:, strongest].argmax())
    spacings = signed_bins(size) - signed_bins(size)[strongest]
    # One step moves the farthest line by one frequency at most.
    step = 1 / (n_frequencies * size)
    n_steps = int(_MOST_CLOCK_OFFSET / step)
    changes = step * (np.arange(-n_steps, n_steps + 1) - round(clock_offset / step))
    places = place + np.rint(np.outer(changes, spacings) * n_frequencies).astype(np.int64)
    totals = likelihoods[places % n_frequencies, np.arange(size)].sum(axis=1, dtype=np.float64)
    # Lines that are only noise make the totals scatter, and must not move the clock.
    unchanged = int(abs(changes).argmin())
    best = int(totals.argmax()) if totals.max() > totals[unchanged] + _CLEAR_LINE * size**0.5 else unchanged
    has_moved = likelihoods[place, strongest] > likelihoods[0, strongest] + _SEARCH_NATS
    if best == unchanged and not has_moved:
        return None
    shift = np.fft.fftfreq(n_frequencies)[place]
    return float(shift - changes[best] * signed_bins(size)[strongest]) / size, float(changes[best])


def _newton_step(readings: Complexes, weights: Floats, times: Ints) -> tuple[float, float] | None:
    """Return the Gauss-Newton step of CFO and clock offset, if it is more than chance.

    A frequency error δ_k = δ_cfo + k δ_clock / N adds 2πj δ_k (t - t̄) c_k to the readings of line k.
    """
    size = readings.shape[1]
    amplitudes = _wiener_means(readings, weights)
    angles = 2 * np.pi * (times[:, None] - times @ weights / weights.sum(axis=0))
    gradients = 2 * ((weights * angles * readings).sum(axis=0) * amplitudes.conj()).imag
    curvatures = 2 * (weights * angles**2).sum(axis=0) * squared(amplitudes)
    if not curvatures.any():
        return None
    # About the lines' centre of weight, the two offsets are independent.
    centre = np.average(signed_bins(size), weights=curvatures)
    levers = (signed_bins(size) - centre) / size
    shift = gradients.sum() / curvatures.sum()
    slope = levers @ gradients / (levers**2 @ curvatures + _MOST_CLOCK_OFFSET**-2)
    shift_nats = shift * gradients.sum() / 2
    slope_nats = slope * (levers @ gradients) / 2
    if max(shift_nats, slope_nats) < _STEP_NATS:
        return None
    slope = slope if slope_nats > _STEP_NATS else 0.0
    return float(shift - slope * centre / size), float(slope)
