"""The channel across each sub-channel, from noisy readings on its subcarriers.

A Wiener filter for a range of delays smooths the readings. Each sub-channel takes the range that
explains its readings best, so a flat channel costs one unknown and echoes only as many as they need.
Nothing is smoothed across sub-channels: each has its own beam.

With r resolvable paths on n subcarriers, L lead symbols and a noise N, the error is about r N / (L n).
On a flat channel r is the number of segments.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.series import cosine_and_sine
from swipt_phy.dsp import fft
from swipt_phy.dsp.numerology import Numerology

_SEGMENT = 48  # wider sub-channels are smoothed in pieces, which keeps the filters small
# Widths of the ranges of delay round the strongest path, in FFT lengths; the last smooths nothing.
# One more range, the whole prefix, is centred by the FFT window's place instead.
_SPREADS = (0.0, 1 / 400, 1 / 80, 1 / 20, 1 / 8, 1 / 4, 1.0)
_REDRAWS = 3  # each takes a lone bad subcarrier most of the way to what its neighbours imply


def mean_and_noise(cells: Samples) -> tuple[Samples, Floats]:
    """Return each subcarrier's mean over the rows, and each sub-channel's variance about those means.

    `cells` is (n_subchannels, n_rows, width). The variance is never zero, so it is safe to divide by.
    """
    means, noise = np.empty((len(cells), cells.shape[2]), np.complex64), np.empty(len(cells))
    _mean_and_noise(np.ascontiguousarray(cells), means, noise)
    return means, noise


def trusted_mean_and_noise(cells: Samples, trust: Singles) -> tuple[Samples, Floats, Floats]:
    """Like `mean_and_noise`, where a cell's variance is the noise over its `trust`.

    The noise is the scatter of the best cells as it stands, so it errs high, and cannot shrink to nothing
    where `trust` is too low. Also returns how many readings each sub-channel's noise is worth.
    """
    weights = trust.astype(np.float64)
    totals = weights.sum(axis=1, keepdims=True)
    means = (weights * cells).sum(axis=1, keepdims=True) / totals
    readings = (weights**2 * (1 - weights / totals)).sum(axis=(1, 2)) + 1e-30
    noise = (np.abs(weights * (cells - means)) ** 2).sum(axis=(1, 2)) / readings
    return means[:, 0].astype(np.complex64), noise + 1e-14 * np.abs(means).max() ** 2 + 1e-70, readings


class ChannelSmoother:
    def __init__(self, numerology: Numerology, subcarriers: Ints) -> None:
        self._numerology = numerology
        self._subcarriers = subcarriers
        width = subcarriers.shape[1]
        n_segments = math.ceil(width / _SEGMENT)
        length = math.ceil(width / n_segments)
        self._firsts = np.linspace(0, width - length, n_segments).round().astype(np.int64)
        segments = subcarriers[:, self._firsts[:, None] + np.arange(length)]
        # Segments are alike, except one that steps over DC.
        shapes, shape_of = np.unique(
            (segments - segments[..., :1]).reshape(-1, length), axis=0, return_inverse=True
        )
        self._shape_of = shape_of.reshape(len(subcarriers), n_segments)
        spreads = np.array([*_SPREADS, 1.1 * numerology.cyclic_prefix / numerology.fft_size])
        gaps = shapes[:, None, :, None] - shapes[:, None, None, :]
        strengths, modes = np.linalg.eigh(np.sinc(gaps * spreads[:, None, None]))
        self._strengths = np.where(strengths > 1e-12, strengths, 0.0)
        self._modes = np.ascontiguousarray(modes.swapaxes(-1, -2))

        self._n_delays = 1 << (6 * width).bit_length()

    def strongest_delay(self, readings: Samples, noise: Floats) -> float:
        """Return the strongest path's delay in samples. `readings` is (n_subchannels, width)."""
        padded = np.zeros((len(readings), self._n_delays), np.complex64)
        _spread(readings, noise, self._subcarriers, padded)
        return _peak(fft.transform(padded, inverse=True)) * self._numerology.fft_size

    def smooth(self, readings: Samples, noise: Floats, delay: float, window: float) -> Samples:
        """Return the channel, given each sub-channel's noise variance in one reading.

        `delay` is the strongest path's. The FFT window's place says which delays fit the prefix.
        """
        radians = 2 * np.pi / self._numerology.fft_size
        centres = (delay * radians, (window - self._numerology.cyclic_prefix / 2) * radians)
        channel = np.empty_like(readings)
        filters = (self._firsts, self._shape_of, self._modes, self._strengths)
        _smooth(readings, noise, self._subcarriers, centres, *filters, channel)
        return channel

    def smooth_trusted(self, readings: Samples, trust: Floats, noise: Floats, window: float) -> Samples:
        """Like `smooth`, where a reading's variance is the noise over its `trust`.

        Readings that are trusted less than their sub-channel's median are drawn to their neighbours.
        """
        usual = np.median(trust, axis=1, keepdims=True)
        shares = np.minimum(trust / usual, 1).astype(np.float32)
        noise = noise / usual[:, 0]
        channel = self.smooth(readings, noise * np.mean(1 / shares, axis=1), 0.0, window)
        for _ in range(_REDRAWS):
            channel = self.smooth(channel + shares * (readings - channel), noise, 0.0, window)
        return channel


@fast_kernel
def _mean_and_noise(cells: Samples, means: Samples, noise: Floats) -> None:
    n_subchannels, n_rows, width = cells.shape
    strongest, centres = 0.0, np.empty(width, np.complex128)
    for k in range(n_subchannels):
        centres.fill(0)
        for row in range(n_rows):
            for i in range(width):
                centres[i] += cells[k, row, i]
        for i in range(width):
            means[k, i] = centres[i] = centres[i] * (1 / n_rows)
            strongest = max(strongest, centres[i].real ** 2 + centres[i].imag ** 2)
        scatter = 0.0
        for row in range(n_rows):
            for i in range(width):
                miss = cells[k, row, i] - centres[i]
                scatter += miss.real**2 + miss.imag**2
        noise[k] = scatter / ((n_rows - 1) * width)
    for k in range(n_subchannels):
        noise[k] += 1e-14 * strongest + 1e-70  # single precision's rounding


@fast_kernel
def _spread(readings: Samples, noise: Floats, subcarriers: Ints, padded: Samples) -> None:
    for k in range(noise.size):
        for i in range(readings.shape[1]):
            padded[k, subcarriers[k, i] - subcarriers[k, 0]] = readings[k, i] * (1 / np.sqrt(noise[k]))


@fast_kernel
def _peak(responses: Samples) -> float:
    """Return where the rows' summed power peaks, from -1/2 to 1/2 of their length."""
    size = responses.shape[1]
    profile, peak = np.zeros(size), 0
    for k in range(responses.shape[0]):
        for i in range(size):
            profile[i] += responses[k, i].real ** 2 + responses[k, i].imag ** 2
    for i in range(size):
        if profile[i] > profile[peak]:
            peak = i
    before, after = profile[peak - 1], profile[(peak + 1) % size]
    curvature = 2 * profile[peak] - before - after
    place = peak + (0.5 * (after - before) / curvature if curvature > 0 else 0.0)
    return float((place / size + 0.5) % 1 - 0.5)


@fast_kernel
def _smooth(
    readings: Samples,
    noise: Floats,
    subcarriers: Ints,
    centres: tuple[float, float],
    firsts: Ints,
    shape_of: Ints,
    modes: Floats,
    strengths: Floats,
    channel: Samples,
) -> None:
    n_ranges, length = modes.shape[1], modes.shape[2]
    turns = np.empty((2, length), np.complex128)
    centred, smoothed = np.empty((2, 2, length)), np.empty((2, length))  # real and imaginary rows
    weights = np.empty((n_ranges, length), np.complex128)
    for row in range(readings.shape[0]):
        for segment in range(firsts.size):
            first, shape = firsts[segment], shape_of[row, segment]
            for side in range(2):
                for i in range(length):
                    cosine, sine = cosine_and_sine(centres[side] * subcarriers[row, first + i])
                    turns[side, i] = complex(cosine, sine)
                    value = readings[row, first + i] * turns[side, i]
                    centred[side, 0, i], centred[side, 1, i] = value.real, value.imag
            best, lowest = 0, np.inf
            for choice in range(n_ranges):
                values = centred[1 if choice == n_ranges - 1 else 0]
                cost = _fit(
                    values, noise[row], modes[shape, choice], strengths[shape, choice], weights[choice]
                )
                if cost < lowest:
                    best, lowest = choice, cost
            smoothed.fill(0.0)
            for mode in range(length):
                weight = weights[best, mode]
                if weight != 0:
                    for i in range(length):
                        smoothed[0, i] += weight.real * modes[shape, best, mode, i]
                        smoothed[1, i] += weight.imag * modes[shape, best, mode, i]
            for i in range(length):
                value = complex(smoothed[0, i], smoothed[1, i])
                channel[row, first + i] = value * turns[1 if best == n_ranges - 1 else 0, i].conjugate()


@fast_kernel
def _fit(values: Floats, noise: float, modes: Floats, strengths: Floats, weights: Complexes) -> float:
    """Put each mode's Wiener estimate in `weights`; return minus the log-likelihood, up to a constant."""
    power, length = 0.0, weights.size
    for i in range(length):
        power += (values[0, i] ** 2 + values[1, i] ** 2) / length
    snr = max(power / noise - 1, 1e-3)
    cost = 0.0
    for mode in range(length):
        weights[mode] = 0
        mode_snr = snr * strengths[mode]
        if mode_snr > 1e-3:
            real = imag = 0.0
            for i in range(length):
                real += modes[mode, i] * values[0, i]
                imag += modes[mode, i] * values[1, i]
            share = mode_snr / (1 + mode_snr)
            weights[mode] = complex(real * share, imag * share)
            cost += np.log(1 + mode_snr) - share * (real * real + imag * imag) / noise
    return cost
