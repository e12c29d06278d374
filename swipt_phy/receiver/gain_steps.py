"""The gain of each symbol, as steps and parabolas fitted to the pilots: AGC steps, fades and ramps."""

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.receiver.outliers import median

EVIDENCE = 36.0  # twice the nats that a step or a slope must earn: six standard deviations
_SHORTEST = 3  # symbols; anything shorter is a burst
_LEAST_CHANGE = 1.01  # of the amplitude, over the frame: 0.09 dB
_LEAST_GAIN = 0.03  # below this the signal is gone, and not merely weaker
# Symbols that miss by this many times the noise, and by this share of the signal, have some other fault.
_POOR_FIT, _POOR_SHARE = 8.0, 0.05
_MEDIAN_SQUARE = 0.455  # of a Gaussian with variance 1


def symbol_gains(pilots: Complexes, channel: Complexes, variances: Floats) -> Complexes | None:
    """Return each symbol's gain against `channel`, or None if it is steady.

    `pilots` and their `variances` are (n_subchannels, n_symbols, n), and `channel` (n_subchannels, 1, n).
    """
    information, readings, misfits, precisions = _readings(pilots, channel, variances)
    gains = np.ones(readings.size, np.complex128)
    stairs = _stairs(readings.real, precisions)
    if len(stairs) == 1 and not stairs[0][1].any():
        return None
    for stair, trend in stairs:
        gain = np.average(readings[stair], weights=precisions[stair])
        is_measured = abs(gain) > max(_LEAST_GAIN, 5 / np.sqrt(precisions[stair].sum()))
        allowed = max(_POOR_FIT, _POOR_SHARE * abs(gain) ** 2 * information[stair].mean() / channel.size)
        if is_measured and np.median(misfits[stair]) < max(allowed, _POOR_FIT * abs(gain) ** 2):
            gains[stair] = gain * np.maximum(1 + trend / abs(gain), 0.5)
    return gains if np.abs(gains).max() > _LEAST_CHANGE * np.abs(gains).min() else None


def evidence(pilots: Complexes, channel: Complexes, variances: Floats) -> float:
    """Return the most that a step or a slope earns. Up to `EVIDENCE`, `symbol_gains` finds none."""
    _, readings, _, precisions = _readings(pilots, channel, variances)
    slope, step, _ = _savings(readings.real.copy(), precisions)
    return max(slope, step)


def _readings(
    pilots: Complexes, channel: Complexes, variances: Floats
) -> tuple[Floats, Complexes, Floats, Floats]:
    """Return each symbol's information, its gain, its misfit at that gain, and how far to trust the gain."""
    information, misfits = np.empty((2, pilots.shape[1]))
    readings = np.empty(pilots.shape[1], np.complex128)
    pilots, channel = np.ascontiguousarray(pilots), np.ascontiguousarray(channel)
    _fit_gains(pilots, channel, np.ascontiguousarray(variances), information, readings, misfits)
    # An amplifier's gain varies from symbol to symbol by more than noise explains, but is no step.
    scatter = median((readings.real[1:] - readings.real[:-1]) ** 2) / (2 * _MEDIAN_SQUARE)
    precisions = 1 / np.maximum(np.where(misfits > _POOR_FIT / 2, misfits, 1) / (2 * information), scatter)
    return information, readings, misfits, precisions


def _stairs(values: Floats, precisions: Floats) -> list[tuple[slice, Floats]]:
    """Split at the likeliest step, then each part again, for as long as a step earns its place.

    With each part comes its parabola about its mean, if a slope does better than a step; or zeros.
    """
    stairs, waiting = [], [slice(0, values.size)]
    while waiting:
        part = waiting.pop()
        weights, times = precisions[part], np.arange(part.stop - part.start, dtype=np.float64)
        rest = values[part] - weights @ values[part] / weights.sum()
        slope, score, edge = _savings(rest, weights)
        trend = np.zeros(rest.size)
        if slope > max(score, EVIDENCE):
            times -= weights @ times / weights.sum()
            trend = np.polyval(np.polyfit(times, rest, min(2, times.size - 2), w=np.sqrt(weights)), times)
            _, score, edge = _savings(rest - trend, weights)
        if score > EVIDENCE:
            waiting += [slice(part.start, part.start + edge), slice(part.start + edge, part.stop)]
        else:
            stairs.append((part, trend))
    return stairs


@fast_kernel
def _fit_gains(
    pilots: Complexes,
    channel: Complexes,
    variances: Floats,
    information: Floats,
    readings: Complexes,
    misfits: Floats,
) -> None:
    n_subchannels, n_symbols, width = pilots.shape
    for row in range(n_symbols):
        total, match, misfit = 1e-30, 0j, 0.0
        for k in range(n_subchannels):
            for i in range(width):
                gain, weight = channel[k, 0, i], 1 / variances[k, row, i]
                total += weight * (gain.real**2 + gain.imag**2)
                match += pilots[k, row, i] * gain.conjugate() * weight
        information[row], readings[row] = total, match * (1 / total)
        for k in range(n_subchannels):
            for i in range(width):
                miss = pilots[k, row, i] - readings[row] * channel[k, 0, i]
                misfit += (miss.real**2 + miss.imag**2) / variances[k, row, i]
        misfits[row] = misfit / (n_subchannels * width - 1)


@fast_kernel
def _savings(values: Floats, weights: Floats) -> tuple[float, float, int]:
    """Return the squared error about the mean that a slope saves, that the best step saves, and its place."""
    onward, mean, middle = np.empty(values.size), 0.0, 0.0
    total = 0.0
    for i in range(values.size - 1, -1, -1):
        total += weights[i]
        onward[i], mean, middle = total, mean + weights[i] * values[i], middle + weights[i] * i
    mean, middle = mean / total, middle / total
    moment = spread = before = rise = best = 0.0
    edge = 0
    for i in range(values.size):
        if _SHORTEST <= i <= values.size - _SHORTEST:
            score = rise**2 * (1 / before + 1 / onward[i])
            if score > best:
                best, edge = score, i
        before += weights[i]
        rise += weights[i] * (values[i] - mean)
        moment += weights[i] * (i - middle) * (values[i] - mean)
        spread += weights[i] * (i - middle) ** 2
    return moment**2 / spread, best, edge
