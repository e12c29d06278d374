"""The channel across each sub-channel, from noisy readings on its subcarriers.

A reading is y[k] = H[k] + n[k], with the noise variance N. If the paths lie evenly within a delay spread
of D FFT lengths, then once their mean delay is taken out, H has the correlation

    R[k, l] = P sinc(D (k − l)) = P Σ_i λ_i u_i[k] u_i[l]

The Wiener filter scales the readings' component on each eigenvector u_i by s_i / (1 + s_i), where
s_i = λ_i P / N. Each segment of a sub-channel takes the D under which its readings are likeliest, so a
flat channel costs one unknown and echoes only as many as they need. Nothing is smoothed across
sub-channels: each has its own beam.

With r resolvable paths on n subcarriers, L lead symbols and a cell's noise σ², the error is about
r σ² / (L n). On a flat channel r is the number of segments.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.series import cosine_and_sine
from swipt_phy.dsp import fft
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.receiver.floors import POWER_FLOOR, WEIGHT_FLOOR
from swipt_phy.receiver.thresholds import DELAY_SPREADS, PREFIX_SPREAD, SEGMENT_SUBCARRIERS

_IMPUTATION_ROUNDS = 3  # each takes a lone bad subcarrier most of the way to what its neighbours imply
_ROUNDING_NOISE = 1e-14  # of the strongest power: what single precision adds
_MIN_EIGENVALUE = 1e-12  # below this it is rounding
_MIN_SNR = 1e-3  # a segment's SNR is taken to be at least this, and a mode below it is left out


def mean_and_noise(cells: Samples) -> tuple[Samples, Floats]:
    """Return each subcarrier's mean over the rows, and each sub-channel's variance about those means.

    `cells` is (n_subchannels, n_rows, width). The variance is never zero, so it is safe to divide by.
    """
    means = np.empty((len(cells), cells.shape[2]), np.complex64)
    noise = np.empty(len(cells))
    _mean_and_noise(np.ascontiguousarray(cells), means, noise)
    return means, noise


def weighted_mean_and_noise(cells: Samples, cell_weights: Singles) -> tuple[Samples, Floats, Floats]:
    """Like `mean_and_noise`, where a cell z has the variance noise / w. Also returns each sub-channel's n.

        mean = Σ w z / Σ w,   noise = Σ w² |z − mean|² / n,   n = Σ w² (1 − w / Σ w)

    n is the count of readings that the noise is worth. With w² in place of w, the noise is that of the best
    cells as it stands. So it errs high, and cannot shrink to nothing where the weights are too low.
    """
    weights = cell_weights.astype(np.float64)
    totals = weights.sum(axis=1, keepdims=True)
    means = (weights * cells).sum(axis=1, keepdims=True) / totals
    n_readings = (weights**2 * (1 - weights / totals)).sum(axis=(1, 2)) + WEIGHT_FLOOR
    noise = (np.abs(weights * (cells - means)) ** 2).sum(axis=(1, 2)) / n_readings
    noise = noise + _ROUNDING_NOISE * np.abs(means).max() ** 2 + POWER_FLOOR
    return means[:, 0].astype(np.complex64), noise, n_readings


class ChannelSmoother:
    """Holds the eigenvectors of R for each delay spread. `subcarriers` is (n_subchannels, width)."""

    def __init__(self, numerology: Numerology, subcarriers: Ints) -> None:
        self._numerology = numerology
        self._subcarriers = subcarriers
        width = subcarriers.shape[1]
        n_segments = math.ceil(width / SEGMENT_SUBCARRIERS)
        length = math.ceil(width / n_segments)
        self._segment_starts = np.linspace(0, width - length, n_segments).round().astype(np.int64)
        segments = subcarriers[:, self._segment_starts[:, None] + np.arange(length)]
        # Segments have the same pattern of subcarriers, except one that steps over DC.
        patterns, pattern_indices = np.unique(
            (segments - segments[..., :1]).reshape(-1, length), axis=0, return_inverse=True
        )
        self._pattern_indices = pattern_indices.reshape(len(subcarriers), n_segments)
        delay_spreads = np.array(
            [*DELAY_SPREADS, PREFIX_SPREAD * numerology.cyclic_prefix / numerology.fft_size]
        )
        spacings = patterns[:, None, :, None] - patterns[:, None, None, :]
        eigenvalues, eigenvectors = np.linalg.eigh(np.sinc(spacings * delay_spreads[:, None, None]))
        self._eigenvalues = np.where(eigenvalues > _MIN_EIGENVALUE, eigenvalues, 0.0)
        self._eigenvectors = np.ascontiguousarray(eigenvectors.swapaxes(-1, -2))

        # A power of two that samples the delay profile at least six times finer than it is resolved.
        self._n_delays = 1 << (6 * width).bit_length()

    def strongest_delay(self, readings: Samples, noise: Floats) -> float:
        """Return the strongest path's delay in samples. `readings` is (n_subchannels, width)."""
        padded = np.zeros((len(readings), self._n_delays), np.complex64)
        _place_whitened(readings, noise, self._subcarriers, padded)
        return _peak(fft.transform(padded, inverse=True)) * self._numerology.fft_size

    def smooth(self, readings: Samples, noise: Floats, delay: float, window: float) -> Samples:
        """Return the Wiener estimate of `readings`, (n_subchannels, width), given one reading's `noise`.

        `delay` is the strongest path's, in samples, and centres all spreads but the prefix's. That one is
        centred by `window`, the FFT window's position, which says which delays fit the prefix.
        """
        rad_per_sample = 2 * np.pi / self._numerology.fft_size
        phase_slopes = (
            delay * rad_per_sample,
            (window - self._numerology.cyclic_prefix / 2) * rad_per_sample,
        )
        channel = np.empty_like(readings)
        filters = (self._segment_starts, self._pattern_indices, self._eigenvectors, self._eigenvalues)
        _smooth(readings, noise, self._subcarriers, phase_slopes, *filters, channel)
        return channel

    def smooth_weighted(self, readings: Samples, weights: Floats, noise: Floats, window: float) -> Samples:
        """Like `smooth`, where a reading's variance is the noise over its weight.

        The filters assume equal noise. So a reading with less than its sub-channel's median weight is mixed
        with the last estimate, in proportion, and the result is smoothed again.
        """
        median_weights = np.median(weights, axis=1, keepdims=True)
        relative_weights = np.minimum(weights / median_weights, 1).astype(np.float32)
        noise = noise / median_weights[:, 0]
        channel = self.smooth(readings, noise * np.mean(1 / relative_weights, axis=1), 0.0, window)
        for _ in range(_IMPUTATION_ROUNDS):
            channel = self.smooth(channel + relative_weights * (readings - channel), noise, 0.0, window)
        return channel


@fast_kernel
def _mean_and_noise(cells: Samples, means: Samples, noise: Floats) -> None:
    n_subchannels, n_rows, width = cells.shape
    highest_power = 0.0
    precise_means = np.empty(width, np.complex128)
    for k in range(n_subchannels):
        precise_means.fill(0)
        for row in range(n_rows):
            for i in range(width):
                precise_means[i] += cells[k, row, i]
        for i in range(width):
            means[k, i] = precise_means[i] = precise_means[i] * (1 / n_rows)
            highest_power = max(highest_power, precise_means[i].real ** 2 + precise_means[i].imag ** 2)
        squared_error = 0.0
        for row in range(n_rows):
            for i in range(width):
                error = cells[k, row, i] - precise_means[i]
                squared_error += error.real**2 + error.imag**2
        noise[k] = squared_error / ((n_rows - 1) * width)
    for k in range(n_subchannels):
        noise[k] += _ROUNDING_NOISE * highest_power + POWER_FLOOR


@fast_kernel
def _place_whitened(readings: Samples, noise: Floats, subcarriers: Ints, padded: Samples) -> None:
    """Copy each sub-channel's readings, over their noise's deviation, to the start of a row of `padded`."""
    for k in range(noise.size):
        for i in range(readings.shape[1]):
            padded[k, subcarriers[k, i] - subcarriers[k, 0]] = readings[k, i] * (1 / np.sqrt(noise[k]))


@fast_kernel
def _peak(responses: Samples) -> float:
    """Return where the rows' summed power peaks, from −1/2 to 1/2 of their length.

    A parabola through the highest point and its neighbours places the peak between them.
    """
    size = responses.shape[1]
    profile = np.zeros(size)
    peak = 0
    for k in range(responses.shape[0]):
        for i in range(size):
            profile[i] += responses[k, i].real ** 2 + responses[k, i].imag ** 2
    for i in range(size):
        if profile[i] > profile[peak]:
            peak = i
    before = profile[peak - 1]
    after = profile[(peak + 1) % size]
    curvature = 2 * profile[peak] - before - after
    position = peak + (0.5 * (after - before) / curvature if curvature > 0 else 0.0)
    return float((position / size + 0.5) % 1 - 0.5)


@fast_kernel
def _smooth(
    readings: Samples,
    noise: Floats,
    subcarriers: Ints,
    phase_slopes: tuple[float, float],
    segment_starts: Ints,
    pattern_indices: Ints,
    eigenvectors: Floats,
    eigenvalues: Floats,
    channel: Samples,
) -> None:
    """Fill in `channel`, segment by segment, with the likeliest delay spread's Wiener estimate.

    `eigenvectors` is (n_patterns, n_spreads, n_modes, length), and `eigenvalues` lacks its last axis. The
    last spread is centred by the second of `phase_slopes`, in rad a subcarrier, and all others by the first.
    """
    n_spreads = eigenvectors.shape[1]
    length = eigenvectors.shape[2]
    rotations = np.empty((2, length), np.complex128)
    centred = np.empty((2, 2, length))  # by centring, then real and imaginary part
    smoothed = np.empty((2, length))  # real and imaginary part
    coefficients = np.empty((n_spreads, length), np.complex128)
    for row in range(readings.shape[0]):
        for segment in range(segment_starts.size):
            first = segment_starts[segment]
            pattern = pattern_indices[row, segment]
            for centring in range(2):
                for i in range(length):
                    cosine, sine = cosine_and_sine(phase_slopes[centring] * subcarriers[row, first + i])
                    rotations[centring, i] = complex(cosine, sine)
                    value = readings[row, first + i] * rotations[centring, i]
                    centred[centring, 0, i] = value.real
                    centred[centring, 1, i] = value.imag
            best = 0
            lowest_cost = np.inf
            for spread in range(n_spreads):
                values = centred[1 if spread == n_spreads - 1 else 0]
                cost = _wiener_fit(
                    values,
                    noise[row],
                    eigenvectors[pattern, spread],
                    eigenvalues[pattern, spread],
                    coefficients[spread],
                )
                if cost < lowest_cost:
                    best = spread
                    lowest_cost = cost
            smoothed.fill(0.0)
            for mode in range(length):
                coefficient = coefficients[best, mode]
                if coefficient != 0:
                    for i in range(length):
                        smoothed[0, i] += coefficient.real * eigenvectors[pattern, best, mode, i]
                        smoothed[1, i] += coefficient.imag * eigenvectors[pattern, best, mode, i]
            for i in range(length):
                value = complex(smoothed[0, i], smoothed[1, i])
                channel[row, first + i] = value * rotations[1 if best == n_spreads - 1 else 0, i].conjugate()


@fast_kernel
def _wiener_fit(
    values: Floats, noise: float, eigenvectors: Floats, eigenvalues: Floats, coefficients: Complexes
) -> float:
    """Put each mode's Wiener estimate in `coefficients`; return minus the log-likelihood, up to a constant.

    With the readings' components c_i = u_iᵀ y, that is Σ ln(1 + s_i) − s_i / (1 + s_i) × |c_i|² / N.
    P is taken as the readings' mean power less N. `values` holds y's real and imaginary part, (2, length).
    """
    power = 0.0
    length = coefficients.size
    for i in range(length):
        power += (values[0, i] ** 2 + values[1, i] ** 2) / length
    snr = max(power / noise - 1, _MIN_SNR)
    cost = 0.0
    for mode in range(length):
        coefficients[mode] = 0
        mode_snr = snr * eigenvalues[mode]
        if mode_snr > _MIN_SNR:
            real = imag = 0.0
            for i in range(length):
                real += eigenvectors[mode, i] * values[0, i]
                imag += eigenvectors[mode, i] * values[1, i]
            wiener_gain = mode_snr / (1 + mode_snr)
            coefficients[mode] = complex(real * wiener_gain, imag * wiener_gain)
            cost += np.log(1 + mode_snr) - wiener_gain * (real * real + imag * imag) / noise
    return cost
