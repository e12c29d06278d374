"""The gain of each symbol, as steps and parabolas fitted to the pilots: AGC steps, fades and ramps.

Each symbol's pilots z, with the channel H and weights w = 1 / σ², give a least-squares gain

    ĝ = Σ w z H* / I,   I = Σ w |H|²,   var(Re ĝ) = 1 / (2 I)

The sequence Re ĝ is then cut into segments at its change points, by binary segmentation. The phase
tracker has already taken out most of the imaginary part.
"""

from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.receiver.floors import WEIGHT_FLOOR
from swipt_phy.receiver.outliers import median

CHANGE_THRESHOLD = 36.0  # the χ² that a step or a trend must exceed: six standard deviations
_MIN_SEGMENT_SYMBOLS = 3  # anything shorter is a burst
_MIN_GAIN_RATIO = 1.01  # of the highest amplitude to the lowest, below which the gain is steady: 0.09 dB
_MIN_GAIN = 0.03  # below this the signal is gone, and not merely weaker
_MIN_GAIN_SIGMAS = 5  # by which a segment's gain must differ from 0
_MIN_TREND_FACTOR = 0.5  # a parabola may lower a gain to this share of its segment's mean
# Symbols whose squared error exceeds this many times the noise, and this share of the signal, have some
# other fault.
_POOR_FIT_CHI_SQUARE = 8.0
_POOR_FIT_SIGNAL_SHARE = 0.05
_MEDIAN_SQUARE = 0.455  # of a Gaussian with variance 1


class _GainEstimates(NamedTuple):
    """Each is (n_symbols,)."""

    information: Floats  # I
    gains: Complexes  # ĝ
    chi_squares: Floats  # Σ w |z − ĝ H|² over the degrees of freedom: about 1 if noise is all the error
    weights: Floats  # the inverse variance of Re ĝ


def symbol_gains(pilots: Complexes, channel: Complexes, variances: Floats) -> Complexes | None:
    """Return each symbol's gain against `channel`, or None if it is steady.

    `pilots` and their `variances` are (n_subchannels, n_symbols, n), and `channel` (n_subchannels, 1, n).
    A segment that holds no signal, or that no gain explains, keeps a gain of 1.
    """
    estimates = _estimate_gains(pilots, channel, variances)
    segments = _segments(estimates.gains.real, estimates.weights)
    _, first_trend = segments[0]
    if len(segments) == 1 and not first_trend.any():
        return None
    gains = np.ones(estimates.gains.size, np.complex128)
    for segment, trend in segments:
        weights = estimates.weights[segment]
        gain = np.average(estimates.gains[segment], weights=weights)
        has_signal = abs(gain) > max(_MIN_GAIN, _MIN_GAIN_SIGMAS / np.sqrt(weights.sum()))
        max_chi_square = max(
            _POOR_FIT_CHI_SQUARE,
            # I over the count of pilots is a pilot's mean SNR at a gain of 1.
            _POOR_FIT_SIGNAL_SHARE * abs(gain) ** 2 * estimates.information[segment].mean() / channel.size,
            _POOR_FIT_CHI_SQUARE * abs(gain) ** 2,  # the noise may have risen with the gain
        )
        if has_signal and np.median(estimates.chi_squares[segment]) < max_chi_square:
            gains[segment] = gain * np.maximum(1 + trend / abs(gain), _MIN_TREND_FACTOR)
    return gains if np.abs(gains).max() > _MIN_GAIN_RATIO * np.abs(gains).min() else None


def change_statistic(pilots: Complexes, channel: Complexes, variances: Floats) -> float:
    """Return the χ² of the likeliest step or trend. Up to `CHANGE_THRESHOLD`, `symbol_gains` finds none."""
    estimates = _estimate_gains(pilots, channel, variances)
    trend_statistic, step_statistic, _ = _change_point_statistics(
        estimates.gains.real.copy(), estimates.weights
    )
    return max(trend_statistic, step_statistic)


def _estimate_gains(pilots: Complexes, channel: Complexes, variances: Floats) -> _GainEstimates:
    n_symbols = pilots.shape[1]
    information = np.empty(n_symbols)
    gains = np.empty(n_symbols, np.complex128)
    chi_squares = np.empty(n_symbols)
    pilots = np.ascontiguousarray(pilots)
    channel = np.ascontiguousarray(channel)
    _fit_gains(pilots, channel, np.ascontiguousarray(variances), information, gains, chi_squares)
    # A symbol that fits poorly is as much noisier as its χ² says.
    noise_factors = np.where(chi_squares > _POOR_FIT_CHI_SQUARE / 2, chi_squares, 1)
    # An amplifier's gain varies from symbol to symbol by more than noise explains, but is no step.
    # The difference of two neighbours has twice that variance, and its median ignores the steps.
    observed_variance = median((gains.real[1:] - gains.real[:-1]) ** 2) / (2 * _MEDIAN_SQUARE)
    weights = 1 / np.maximum(noise_factors / (2 * information), observed_variance)
    return _GainEstimates(information, gains, chi_squares, weights)


def _segments(gains: Floats, all_weights: Floats) -> list[tuple[slice, Floats]]:
    """Split at the likeliest step, then each segment again, for as long as a step is significant.

    With each segment comes its trend about its mean: a parabola if a slope explains more than a step,
    and otherwise zeros.
    """
    segments = []
    pending = [slice(0, gains.size)]
    while pending:
        segment = pending.pop()
        weights = all_weights[segment]
        residuals = gains[segment] - weights @ gains[segment] / weights.sum()
        trend_statistic, step_statistic, step_index = _change_point_statistics(residuals, weights)
        trend = np.zeros(residuals.size)
        if trend_statistic > max(step_statistic, CHANGE_THRESHOLD):
            times = np.arange(residuals.size, dtype=np.float64)
            times -= weights @ times / weights.sum()
            degree = min(2, times.size - 2)
            trend = np.polyval(np.polyfit(times, residuals, degree, w=np.sqrt(weights)), times)
            _, step_statistic, step_index = _change_point_statistics(residuals - trend, weights)
        if step_statistic > CHANGE_THRESHOLD:
            cut = segment.start + step_index
            pending += [slice(segment.start, cut), slice(cut, segment.stop)]
        else:
            segments.append((segment, trend))
    return segments


@fast_kernel
def _fit_gains(
    pilots: Complexes,
    channel: Complexes,
    variances: Floats,
    information: Floats,
    gains: Complexes,
    chi_squares: Floats,
) -> None:
    """Fill in each symbol's I, ĝ and χ², as `_GainEstimates` defines them."""
    n_subchannels, n_symbols, width = pilots.shape
    for row in range(n_symbols):
        symbol_information = WEIGHT_FLOOR
        correlation = 0j
        chi_square = 0.0
        for k in range(n_subchannels):
            for i in range(width):
                response = channel[k, 0, i]
                weight = 1 / variances[k, row, i]
                symbol_information += weight * (response.real**2 + response.imag**2)
                correlation += pilots[k, row, i] * response.conjugate() * weight
        information[row] = symbol_information
        gains[row] = correlation * (1 / symbol_information)
        for k in range(n_subchannels):
            for i in range(width):
                error = pilots[k, row, i] - gains[row] * channel[k, 0, i]
                chi_square += (error.real**2 + error.imag**2) / variances[k, row, i]
        chi_squares[row] = chi_square / (n_subchannels * width - 1)


@fast_kernel
def _change_point_statistics(gains: Floats, weights: Floats) -> tuple[float, float, int]:
    """Test a constant gain against a linear trend and against one step, by weighted least squares.

    With the residuals r_i about the weighted mean, and the weighted mean index c, the squared error falls

        by a trend:               (Σ w_i (i − c) r_i)² / Σ w_i (i − c)²
        by a step before index n: (Σ_{i<n} w_i r_i)² (1 / W_before + 1 / W_after), where W sums the weights.

    If the weights are inverse variances and the gain is constant, each is χ² with one degree of freedom.

    Returns:
        The trend's statistic, the best step's statistic, and that step's index.
    """
    weight_after = np.empty(gains.size)
    mean = 0.0
    mean_index = 0.0
    total_weight = 0.0
    for i in range(gains.size - 1, -1, -1):
        total_weight += weights[i]
        weight_after[i] = total_weight
        mean = mean + weights[i] * gains[i]
        mean_index = mean_index + weights[i] * i
    mean = mean / total_weight
    mean_index = mean_index / total_weight
    covariance = index_variance = weight_before = residual_sum = best_statistic = 0.0
    best_index = 0
    for i in range(gains.size):
        if _MIN_SEGMENT_SYMBOLS <= i <= gains.size - _MIN_SEGMENT_SYMBOLS:
            statistic = residual_sum**2 * (1 / weight_before + 1 / weight_after[i])
            if statistic > best_statistic:
                best_statistic = statistic
                best_index = i
        weight_before += weights[i]
        residual_sum += weights[i] * (gains[i] - mean)
        covariance += weights[i] * (i - mean_index) * (gains[i] - mean)
        index_variance += weights[i] * (i - mean_index) ** 2
    return covariance**2 / index_variance, best_statistic, best_index
