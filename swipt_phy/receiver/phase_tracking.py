"""The phase of each symbol and the clock's drift, from the cells that the receiver knows.

A known cell z on subcarrier k, t symbols after the middle of the lead, is

    z = H[k] exp(j (θ(t) + (k − k₀) ρ t)) + n,   θ(t) = θ₀ + ω t + a random walk.

ω comes from the carrier offset, the walk from phase noise, and the slope rate ρ from the sampling-frequency
offset. k₀ is the pilots' centre, weighted by their SNR, about which errors in θ and ρ do not mix.

A forward Kalman filter unwraps θ, while recursive least squares fit ρ. A smoother then takes the likeliest
variance of the walk, so that a steady carrier is averaged over the whole frame and a noisy one followed.
The error is at most 1 / (2 Σ SNR) rad², summed over a symbol's pilots, and far less on a steady carrier.
All that phase noise leaks between subcarriers stays.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.series import cosine_and_sine
from swipt_phy.compute.simd import keep_apart
from swipt_phy.receiver.floors import TINY, WEIGHT_FLOOR

_UNWRAP_WALK_VARIANCE = 0.005  # rad² a symbol; only has to avoid slips, even with two pilots at 3 dB
_PHASE_VARIANCE = 10.0  # rad²: at first the phase is unknown
_FREQUENCY_VARIANCE = 0.01  # (rad a symbol)², left by the header's lock
_IGNORED_VARIANCE = 1e6  # rad²: the variance of a symbol that is to be ignored
_N_WALK_TRIALS = 11  # variances tried, a factor of 4 apart, from 64 times a measurement's down
# A symbol is ignored if, at its best phase, its squared error exceeds this share of its cells' expected
# energy, plus three times their noise plus a margin for when there are few.
_MISFIT_SHARE = 0.6
_MISFIT_NOISES = 3.0
_MISFIT_MARGIN = 10.0
_WALK_EVIDENCE = 4.0  # twice the log-likelihood by which a walk must beat a steady carrier
# θ, ω, var θ, cov(θ, ω), var ω, ρ, and the inverse of var ρ.
_State = tuple[float, float, float, float, float, float, float]


class KnownCells(NamedTuple):
    """Received cells divided by what was sent, and the channel expected on them."""

    values: Samples  # (n_subchannels, n_rows, n)
    channel: Samples  # (n_subchannels, n)
    subcarriers: Ints  # (n_subchannels, n)
    weights: Singles  # like `values`: the sub-channel's noise over the cell's


@dataclass(frozen=True, slots=True)
class Drift:
    """Subcarrier k of symbol m is turned by phases[m] + k slopes[m]."""

    phases: Floats
    slopes: Floats
    frequency: float  # mean rad a symbol on subcarrier 0
    slope_rate: float  # rad a symbol a subcarrier


def track(
    lead: KnownCells, pilots: KnownCells, noise: Floats, rate_mean: float, rate_deviation: float
) -> Drift:
    """Fit the drift, with a Gaussian prior on the slope's rate. `noise` is (n_subchannels,)."""
    n_rows = lead.values.shape[1] + pilots.values.shape[1]
    phases = np.empty(n_rows)
    slopes = np.empty(n_rows)
    frequency, rate = _track(lead, pilots, noise, rate_mean, rate_deviation**-2, phases, slopes)
    return Drift(phases, slopes, frequency, rate)


@fast_kernel
def _track(
    lead: KnownCells,
    pilots: KnownCells,
    noise: Floats,
    rate_mean: float,
    rate_information: float,
    phases: Floats,
    slopes: Floats,
) -> tuple[float, float]:
    """Fill in `Drift`'s phases and slopes, and return its frequency and slope rate."""
    subcarrier_sum = snr_sum = 0.0
    for k in range(noise.size):
        for i in range(pilots.channel.shape[1]):
            snr = abs(complex(pilots.channel[k, i])) ** 2 / noise[k] + WEIGHT_FLOOR
            subcarrier_sum += snr * pilots.subcarriers[k, i]
            snr_sum += snr
    centre = subcarrier_sum / snr_sum
    n_lead = lead.values.shape[1]
    times = np.empty(phases.size)
    variances = np.empty(phases.size)
    for row in range(phases.size):
        times[row] = row - (n_lead - 1) / 2
    state = (0.0, 0.0, _PHASE_VARIANCE, 0.0, _FREQUENCY_VARIANCE, 0.0, rate_information)
    state = _unwrap(lead, centre, noise, times[:n_lead], state, phases[:n_lead], variances[:n_lead])
    state = _unwrap(pilots, centre, noise, times[n_lead:], state, phases[n_lead:], variances[n_lead:])
    # The recursion began at ρ = 0, so the prior's mean is added now, by its share of the information.
    fitted_rate, total_information = state[5:]
    rate = fitted_rate + rate_mean * rate_information / total_information
    frequency = _smooth(times, phases, variances)
    for row in range(phases.size):
        slopes[row] = rate * times[row]
        phases[row] -= centre * slopes[row]
    return frequency - centre * rate, rate


@fast_kernel
def _unwrap(
    cells: KnownCells,
    centre: float,
    noise: Floats,
    times: Floats,
    state: _State,
    phases: Floats,
    variances: Floats,
) -> _State:
    """Kalman-filter θ and ω, and fit ρ. Fill in each symbol's unwrapped measurement of θ, and its variance.

    With c = z H* exp(−j × the predicted phase) / σ² on each cell, and d = k − k₀, a symbol measures

        θ's error as arg Σ c,                       with the variance 1 / (2 Σ SNR),
        ρ's error as Im Σ d c / (t Σ d² SNR),       with the variance 1 / (2 t² Σ d² SNR).
    """
    keep_apart()
    values, channel, subcarriers, weights = cells
    phase, frequency, phase_variance, covariance, frequency_variance, rate, rate_information = state
    for row in range(times.size):
        # Predict.
        phase += frequency
        phase_variance += 2 * covariance + frequency_variance + _UNWRAP_WALK_VARIANCE
        covariance += frequency_variance
        # Measure.
        correlation = 0j
        moment = 0j
        snr_sum = WEIGHT_FLOOR
        leverage = 0.0
        energy = 0.0
        for k in range(subcarriers.shape[0]):
            for i in range(subcarriers.shape[1]):
                offset = subcarriers[k, i] - centre
                gain = complex(channel[k, i])
                cosine, sine = cosine_and_sine(phase + offset * rate * times[row])
                product = values[k, row, i] * gain.conjugate() * complex(cosine, -sine)
                precision = weights[k, row, i] / noise[k]
                snr = (gain.real**2 + gain.imag**2) * precision
                correlation += product * precision
                moment += product * (offset * precision)
                snr_sum += snr
                value = complex(values[k, row, i])
                energy += (value.real**2 + value.imag**2) * precision
                leverage += snr * offset**2
        innovation = math.atan2(correlation.imag, correlation.real)
        variances[row] = 0.5 / snr_sum
        # Σ |z − H exp(jθ)|² / σ² at the best θ.
        chi_square = energy + snr_sum - 2 * abs(correlation)
        if chi_square > _MISFIT_SHARE * snr_sum + _MISFIT_NOISES * subcarriers.size + _MISFIT_MARGIN:
            # No phase fits these cells: a dropout or a burst, which must not drag the whole frame.
            innovation = 0.0
            variances[row] = _IGNORED_VARIANCE
            moment = 0j
            leverage = 0.0
        phases[row] = phase + innovation
        # Update.
        innovation_variance = phase_variance + variances[row]
        step = phase_variance / innovation_variance * innovation
        phase += step
        frequency += covariance / innovation_variance * innovation
        frequency_variance -= covariance**2 / innovation_variance
        covariance *= variances[row] / innovation_variance
        phase_variance *= variances[row] / innovation_variance
        rate_information += 2 * leverage * times[row] ** 2
        # The moment is turned back by the step that the phase has just taken.
        rate += 2 * times[row] * (moment.imag * np.cos(step) - moment.real * np.sin(step)) / rate_information
    return phase, frequency, phase_variance, covariance, frequency_variance, rate, rate_information


@fast_kernel
def _smooth(times: Floats, phases: Floats, variances: Floats) -> float:
    """Replace measured phases by smoothed ones, and return ω.

    ω is the slope of a weighted least-squares line. The rest is smoothed as a random walk of the likeliest
    variance, which is 0 unless another is significantly likelier.
    """
    n = times.size
    total_weight = mean_time = covariance = time_variance = 0.0
    for i in range(n):
        total_weight += 1 / variances[i]
        mean_time += times[i] / variances[i]
    mean_time /= total_weight
    for i in range(n):
        covariance += (times[i] - mean_time) * phases[i] / variances[i]
        time_variance += (times[i] - mean_time) ** 2 / variances[i]
    frequency = covariance / time_variance
    for i in range(n):
        phases[i] -= frequency * times[i]

    means = np.empty(n)
    error_variances = np.empty(n)
    walk_variance = 0.0
    measurement_variance = variances[n - 1]
    for i in range(n // 2, n):
        measurement_variance = min(measurement_variance, variances[i])
    lowest_cost = _filter_walk(phases, variances, walk_variance, means, error_variances) - _WALK_EVIDENCE
    for step in range(_N_WALK_TRIALS):
        trial_variance = measurement_variance * 64 / (1 << 2 * step)
        cost = _filter_walk(phases, variances, trial_variance, means, error_variances)
        if cost < lowest_cost:
            walk_variance = trial_variance
            lowest_cost = cost
    _filter_walk(phases, variances, walk_variance, means, error_variances)
    # The Rauch–Tung–Striebel pass, backward.
    smoothed = means[n - 1]
    for i in range(n - 1, -1, -1):
        smoothed = means[i] + error_variances[i] / (error_variances[i] + walk_variance) * (
            smoothed - means[i]
        )
        phases[i] = smoothed + frequency * times[i]
    return frequency


@fast_kernel
def _filter_walk(
    phases: Floats, variances: Floats, walk_variance: float, means: Floats, error_variances: Floats
) -> float:
    """Kalman-filter a random walk; return −2 log-likelihood, with the variances' common scale left free.

    For n − 1 innovations e of variance S, that is Σ ln S + (n − 1) ln Σ e² / S, up to a constant.
    """
    keep_apart()
    means[0] = phases[0]
    error_variances[0] = variances[0]
    log_sum = 0.0
    product = 1.0
    chi_square = TINY
    for i in range(1, phases.size):
        prior_variance = error_variances[i - 1] + walk_variance
        innovation_variance = prior_variance + variances[i]
        innovation = phases[i] - means[i - 1]
        means[i] = means[i - 1] + prior_variance / innovation_variance * innovation
        error_variances[i] = prior_variance / innovation_variance * variances[i]
        product *= innovation_variance
        if i % 4 == 0:  # one logarithm serves several
            log_sum = log_sum + np.log(product)
            product = 1.0
        chi_square += innovation**2 / innovation_variance
    return float(log_sum + np.log(product) + (phases.size - 1) * np.log(chi_square))
