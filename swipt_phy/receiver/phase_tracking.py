"""The phase of each symbol and the clock's drift, from the cells that the receiver knows.

Phase is a line plus a random walk. A forward filter unwraps it; a smoother then takes the likeliest
strength of walk, so that a steady carrier is averaged over the whole frame and a noisy one followed.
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

_UNWRAP_WALK = 0.005  # rad² a symbol; only has to avoid slips, even with two pilots at 3 dB
_FREQUENCY_VARIANCE = 0.01  # (rad a symbol)², left by the header's lock
_NO_MEASUREMENT = 1e6  # rad²: the variance of a symbol that is to be ignored
_WALK_STEPS = 11  # strengths tried, a factor of 4 apart, from 64 times a measurement's variance down
# A symbol is ignored if, at its best phase, its cells miss by this share of their expected energy
# plus three times their noise plus a margin for when there are few.
_MISFIT_SHARE, _MISFIT_NOISES, _MISFIT_MARGIN = 0.6, 3.0, 10.0
_WALK_EVIDENCE = 4.0  # twice the log-likelihood by which a walk must beat a steady carrier
# Phase, frequency and their three covariances; the slope's rate and its information.
_State = tuple[float, float, float, float, float, float, float]


class KnownCells(NamedTuple):
    """Received cells divided by what was sent, and the channel expected on them."""

    values: Samples  # (n_subchannels, n_rows, n)
    channel: Samples  # (n_subchannels, n)
    subcarriers: Ints  # (n_subchannels, n)
    trust: Singles  # like `values`: the sub-channel's noise over the cell's


@dataclass(frozen=True, slots=True)
class Drift:
    """Subcarrier k of symbol m is turned by phases[m] + k slopes[m]."""

    phases: Floats
    slopes: Floats
    frequency: float  # mean rad a symbol on subcarrier 0
    slope_rate: float  # rad a symbol a subcarrier


def track(lead: KnownCells, pilots: KnownCells, noise: Floats, rate_mean: float, rate_spread: float) -> Drift:
    """Fit the drift, with a Gaussian prior on the slope's rate. `noise` is (n_subchannels,)."""
    n_rows = lead.values.shape[1] + pilots.values.shape[1]
    phases, slopes = np.empty(n_rows), np.empty(n_rows)
    frequency, rate = _track(lead, pilots, noise, rate_mean, rate_spread**-2, phases, slopes)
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
    # About the pilots' centre of weight, errors in phase and in slope do not mix.
    moment = total = 0.0
    for k in range(noise.size):
        for i in range(pilots.channel.shape[1]):
            strength = abs(complex(pilots.channel[k, i])) ** 2 / noise[k] + 1e-30
            moment += strength * pilots.subcarriers[k, i]
            total += strength
    centre, n_lead = moment / total, lead.values.shape[1]
    times, variances = np.empty(phases.size), np.empty(phases.size)
    for row in range(phases.size):
        times[row] = row - (n_lead - 1) / 2
    state = (0.0, 0.0, 10.0, 0.0, _FREQUENCY_VARIANCE, 0.0, rate_information)
    state = _follow(lead, centre, noise, times[:n_lead], state, phases[:n_lead], variances[:n_lead])
    state = _follow(pilots, centre, noise, times[n_lead:], state, phases[n_lead:], variances[n_lead:])
    rate = state[5] + rate_mean * rate_information / state[6]
    frequency = _smooth(times, phases, variances)
    for row in range(phases.size):
        slopes[row] = rate * times[row]
        phases[row] -= centre * slopes[row]
    return frequency - centre * rate, rate


@fast_kernel
def _follow(
    cells: KnownCells,
    centre: float,
    noise: Floats,
    times: Floats,
    state: _State,
    phases: Floats,
    variances: Floats,
) -> _State:
    """Kalman-filter phase and frequency, and fit the slope's rate by recursive least squares.

    Gives each row's unwrapped measurement of phase and its variance.
    """
    keep_apart()
    values, channel, subcarriers, trust = cells
    phase, frequency, p_phase, p_cross, p_frequency, rate, rate_information = state
    for row in range(times.size):
        phase += frequency
        p_phase += 2 * p_cross + p_frequency + _UNWRAP_WALK
        p_cross += p_frequency
        total, moment, weight, leverage, energy = 0j, 0j, 1e-30, 0.0, 0.0
        for k in range(subcarriers.shape[0]):
            for i in range(subcarriers.shape[1]):
                offset, gain = subcarriers[k, i] - centre, complex(channel[k, i])
                cosine, sine = cosine_and_sine(phase + offset * rate * times[row])
                match = values[k, row, i] * gain.conjugate() * complex(cosine, -sine)
                precision = trust[k, row, i] / noise[k]
                strength = (gain.real**2 + gain.imag**2) * precision
                total += match * precision
                moment += match * (offset * precision)
                weight += strength
                value = complex(values[k, row, i])
                energy += (value.real**2 + value.imag**2) * precision
                leverage += strength * offset**2
        error = math.atan2(total.imag, total.real)
        variances[row] = 0.5 / weight
        misfit = energy + weight - 2 * abs(total)
        if misfit > _MISFIT_SHARE * weight + _MISFIT_NOISES * subcarriers.size + _MISFIT_MARGIN:
            # No phase fits these cells: a dropout or a burst, which must not drag the whole frame.
            error, variances[row] = 0.0, _NO_MEASUREMENT
            moment, leverage = 0j, 0.0
        phases[row] = phase + error
        spread = p_phase + variances[row]
        step = p_phase / spread * error
        phase += step
        frequency += p_cross / spread * error
        p_frequency -= p_cross**2 / spread
        p_cross *= variances[row] / spread
        p_phase *= variances[row] / spread
        rate_information += 2 * leverage * times[row] ** 2
        rate += 2 * times[row] * (moment.imag * np.cos(step) - moment.real * np.sin(step)) / rate_information
    return phase, frequency, p_phase, p_cross, p_frequency, rate, rate_information


@fast_kernel
def _smooth(times: Floats, phases: Floats, variances: Floats) -> float:
    """Replace measured phases by smoothed ones; return the slope of their line."""
    n = times.size
    total = mean_time = covariance = spread = 0.0
    for i in range(n):
        total += 1 / variances[i]
        mean_time += times[i] / variances[i]
    mean_time /= total
    for i in range(n):
        covariance += (times[i] - mean_time) * phases[i] / variances[i]
        spread += (times[i] - mean_time) ** 2 / variances[i]
    frequency = covariance / spread
    for i in range(n):
        phases[i] -= frequency * times[i]

    means, errors = np.empty(n), np.empty(n)
    walk, typical = 0.0, variances[n - 1]
    for i in range(n // 2, n):
        typical = min(typical, variances[i])
    lowest = _filter_walk(phases, variances, walk, means, errors) - _WALK_EVIDENCE
    for step in range(_WALK_STEPS):
        trial = typical * 64 / (1 << 2 * step)
        cost = _filter_walk(phases, variances, trial, means, errors)
        if cost < lowest:
            walk, lowest = trial, cost
    _filter_walk(phases, variances, walk, means, errors)
    level = means[n - 1]
    for i in range(n - 1, -1, -1):
        level = means[i] + errors[i] / (errors[i] + walk) * (level - means[i])
        phases[i] = level + frequency * times[i]
    return frequency


@fast_kernel
def _filter_walk(phases: Floats, variances: Floats, walk: float, means: Floats, errors: Floats) -> float:
    """Kalman-filter a random walk; return -2 log-likelihood, with the variances' scale left free."""
    keep_apart()
    means[0], errors[0] = phases[0], variances[0]
    logs, product, squares = 0.0, 1.0, 1e-300
    for i in range(1, phases.size):
        prior = errors[i - 1] + walk
        spread, surprise = prior + variances[i], phases[i] - means[i - 1]
        means[i] = means[i - 1] + prior / spread * surprise
        errors[i] = prior / spread * variances[i]
        product *= spread
        if i % 4 == 0:  # one logarithm serves several
            logs, product = logs + np.log(product), 1.0
        squares += surprise**2 / spread
    return float(logs + np.log(product) + (phases.size - 1) * np.log(squares))
