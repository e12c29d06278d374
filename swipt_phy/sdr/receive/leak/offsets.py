"""The leak's CFO and clock offset: a search over all of them, and then Gauss-Newton steps."""

from dataclasses import replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Complexes, Floats, Ints, abs_squared
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.sdr.receive.leak.model import CLEAR_LINE, MAX_CLOCK_OFFSET, LeakLines, Windows

# Nats are differences of log-likelihood.
_SEARCH_NATS = 25.0  # by which other offsets must explain more; noise gives 12 among 10⁵ of them
_STEP_NATS = 7.0  # likewise for a small step in either, which noise passes once in 5,000 fits
_MAX_STEPS = 6


def with_offsets(leak: LeakLines, windows: Windows, may_be_tone: Bools, shows_offsets: Bools) -> LeakLines:
    """Return the leak with its offsets fitted to the windows, and with rough amplitudes.

    Both masks are (N,). `may_be_tone` marks the lines among which the strongest tone is sought, and
    `shows_offsets` those that the offsets are fitted to. With none of the latter, the offsets stay.
    """
    middles = windows.starts + leak.amplitudes.size // 2
    for _ in range(_MAX_STEPS):
        readings = leak.amplitudes + leak.errors(windows.samples, windows.starts)
        weights = windows.weights(readings, about_mean=True)
        offset_readings = readings * shows_offsets
        step = _searched_offsets(offset_readings, weights, middles, may_be_tone, leak.clock_offset)
        if step is None:
            step = _newton_step(offset_readings, weights, middles)
        if step is None:
            return replace(leak, amplitudes=_clear_means(readings, weights))
        retuned = leak.retuned(*step)
        readings *= np.exp(-2j * np.pi * np.outer(middles, retuned.frequencies - leak.frequencies))
        leak = replace(retuned, amplitudes=_clear_means(readings, weights))
    return leak


def _clear_means(readings: Complexes, weights: Floats) -> Complexes:
    """Return each line's weighted mean, or 0 where that may be noise. Its variance is 1 / Σ w."""
    totals = weights.sum(axis=0)
    means = (weights * readings).sum(axis=0) / totals
    return np.where(abs_squared(means) * totals > CLEAR_LINE, means, 0)


def _searched_offsets(
    readings: Complexes, weights: Floats, times: Ints, may_be_tone: Bools, clock_offset: float
) -> tuple[float, float] | None:
    """Return a change of CFO and clock offset under which the lines are clearly likelier, if there is one.

    A line's log-likelihood at a frequency f is |Σ_m w_m z_m exp(-2πj f t_m)|² / Σ_m w_m. The strongest
    tone's peak fixes one frequency, and all lines together the slope across the bins. The readings z and
    weights w are (n_windows, N), and the times t are the windows' middles.
    """
    size = readings.shape[1]
    # A row for each FFT period, padded fourfold with zeros. The FFT down a column then gives that line's
    # log-likelihood at each frequency error, in cycles a period.
    periods = (times - times.min()) // size
    series = np.zeros((scipy.fft.next_fast_len(4 * int(periods.max() + 1)), size), np.complex64)
    series[periods] = readings * (weights / np.sqrt(weights.sum(axis=0)))
    likelihoods = abs_squared(scipy.fft.fft(series, axis=0, overwrite_x=True))
    peaks = likelihoods.max(axis=0)
    is_tone = may_be_tone & (peaks > _SEARCH_NATS)
    if not is_tone.any():
        return None
    # A peak over Σ w is the line's power.
    strongest = int(np.argmax(np.where(is_tone, peaks, 0) / weights.sum(axis=0)))
    n_frequencies = len(series)
    peak_index = int(likelihoods[:, strongest].argmax())
    spacings = signed_bins(size) - signed_bins(size)[strongest]
    # Try each clock offset within the limit. A change δ moves a line by δ times its spacing from the
    # strongest, so one step moves the farthest by one row of `likelihoods` at most.
    step = 1 / (n_frequencies * size)
    n_steps = int(MAX_CLOCK_OFFSET / step)
    changes = step * (np.arange(-n_steps, n_steps + 1) - round(clock_offset / step))
    indices = peak_index + np.rint(np.outer(changes, spacings) * n_frequencies).astype(np.int64)
    totals = likelihoods[indices % n_frequencies, np.arange(size)].sum(axis=1, dtype=np.float64)
    # Lines that are only noise make the totals scatter by √N, and must not move the clock.
    unchanged = int(abs(changes).argmin())
    best = unchanged
    if totals.max() > totals[unchanged] + CLEAR_LINE * size**0.5:
        best = int(totals.argmax())
    has_moved = likelihoods[peak_index, strongest] > likelihoods[0, strongest] + _SEARCH_NATS
    if best == unchanged and not has_moved:
        return None
    shift = np.fft.fftfreq(n_frequencies)[peak_index]
    return float(shift - changes[best] * signed_bins(size)[strongest]) / size, float(changes[best])


def _newton_step(readings: Complexes, weights: Floats, times: Ints) -> tuple[float, float] | None:
    """Return the Gauss-Newton step of CFO and clock offset, if it is more than chance.

    A frequency error δ_k = δ_cfo + k δ_clock / N adds 2πj δ_k (t - t̄) c_k to the readings z of line k.
    With the weights w and θ = 2π (t - t̄), the log-likelihood has the gradient 2 Im(c_k* Σ w θ z) in δ_k, and
    the curvature 2 |c_k|² Σ w θ². The clock offset has a Gaussian prior as wide as its limit.
    """
    size = readings.shape[1]
    amplitudes = _clear_means(readings, weights)
    angles = 2 * np.pi * (times[:, None] - times @ weights / weights.sum(axis=0))
    gradients = 2 * ((weights * angles * readings).sum(axis=0) * amplitudes.conj()).imag
    curvatures = 2 * (weights * angles**2).sum(axis=0) * abs_squared(amplitudes)
    if not curvatures.any():
        return None
    # About the lines' centre of weight, the two offsets are independent.
    centre = np.average(signed_bins(size), weights=curvatures)
    relative_frequencies = (signed_bins(size) - centre) / size
    shift = gradients.sum() / curvatures.sum()
    slope = relative_frequencies @ gradients / (relative_frequencies**2 @ curvatures + MAX_CLOCK_OFFSET**-2)
    shift_nats = shift * gradients.sum() / 2
    slope_nats = slope * (relative_frequencies @ gradients) / 2
    if max(shift_nats, slope_nats) < _STEP_NATS:
        return None
    slope = slope if slope_nats > _STEP_NATS else 0.0
    return float(shift - slope * centre / size), float(slope)
