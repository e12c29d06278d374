"""The gain of each symbol, as steps and parabolas fitted to the pilots: AGC steps, fades and ramps."""

import numpy as np

from swipt_phy.arrays import Complexes, Floats

_EVIDENCE = 36.0  # twice the nats that a step or a slope must earn: six standard deviations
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
    weights = 1 / variances
    information = (weights * np.abs(channel) ** 2).sum(axis=(0, 2)) + 1e-30
    readings = (weights * pilots * channel.conj()).sum(axis=(0, 2)) / information
    misfits = (weights * np.abs(pilots - readings[:, None] * channel) ** 2).sum(axis=(0, 2))
    misfits /= channel.size - 1
    # An amplifier's gain varies from symbol to symbol by more than noise explains, but is no step.
    scatter = np.median(np.diff(readings.real) ** 2) / (2 * _MEDIAN_SQUARE)
    precisions = 1 / np.maximum(np.where(misfits > _POOR_FIT / 2, misfits, 1) / (2 * information), scatter)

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


def _stairs(values: Floats, precisions: Floats) -> list[tuple[slice, Floats]]:
    """Split at the likeliest step, then each part again, for as long as a step earns its place.

    With each part comes its parabola about its mean, if a slope does better than a step; or zeros.
    """
    stairs, waiting = [], [slice(0, values.size)]
    while waiting:
        part = waiting.pop()
        weights, times = precisions[part], np.arange(part.stop - part.start, dtype=np.float64)
        rest = values[part] - weights @ values[part] / weights.sum()
        times -= weights @ times / weights.sum()
        trend = times * (weights @ (times * rest)) / (weights @ times**2)
        score, edge = _best_step(rest, weights)
        if weights @ trend**2 > max(score, _EVIDENCE):
            trend = np.polyval(np.polyfit(times, rest, min(2, times.size - 2), w=np.sqrt(weights)), times)
            score, edge = _best_step(rest - trend, weights)
        else:
            trend[:] = 0
        if score > _EVIDENCE:
            waiting += [slice(part.start, part.start + edge), slice(part.start + edge, part.stop)]
        else:
            stairs.append((part, trend))
    return stairs


def _best_step(values: Floats, weights: Floats) -> tuple[float, int]:
    """Return the squared error that the best step saves, and its place. The values' mean is zero."""
    before, after = np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[-2::-1]
    scores = np.cumsum(weights * values)[:-1] ** 2 * (1 / before + 1 / after)
    scores = scores[_SHORTEST - 1 : weights.size - _SHORTEST]
    return (float(scores.max()), _SHORTEST + int(scores.argmax())) if scores.size else (0.0, 0)
