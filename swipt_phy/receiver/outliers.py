"""The subcarriers and the symbols that are much noisier than the rest of their frame.

Both are judged on the known cells' squared errors. Distortion and phase noise are uneven too, but are
part of the link's noise, so the thresholds lie above what they give: at a linewidth of 2 kHz, distrusting
cells raises the SNR by under 0.1 dB.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from swipt_phy.base.arrays import Floats

_RAISED = 3.0  # times the usual noise; neighbours that are raised are judged together
BAD_SUBCARRIER = 10.0  # times the usual noise; white noise gives this once in 10⁸ subcarriers or fewer
_CAUTION = 2.0  # a subcarrier has only the lead's few readings, which often fall short
_BAD_SYMBOL = 8.0  # times the usual noise
_EVIDENCE = 22.0  # nats by which a run of symbols must rule out the usual noise
# Clipping and phase noise spoil single symbols, and by little. So a burst must last this many symbols,
# or else reach both this share of the signal and this many times the usual noise.
_LONG_BURST, _STRONG_BURST, _BAD_ALONE = 5, 0.01, 20.0
_LEAD_ALLOWANCE = 3.0  # if most symbols are this much noisier than the lead, the lead is the usual


def median(values: Floats) -> Floats:
    """Along the last axis. On a few hundred values, NumPy's own takes five times as long."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def usual_noise(lead: Floats) -> Floats:
    """Return the noise by the median squared error. (n_subchannels, n_rows, width) -> (n_subchannels,)."""
    return median(lead.reshape(len(lead), -1)) / math.log(2)


def usual_level(levels: Floats, n_lead: int) -> Floats:
    """Return a symbol's usual noise. (n_subchannels, n_symbols) -> (n_subchannels,)."""
    return np.minimum(median(levels), _LEAD_ALLOWANCE * median(levels[:, :n_lead]))


def subcarrier_excess(lead: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Return each subcarrier's noise above `expected`. Both are (n_subchannels, n_rows, width).

    Noise that rises to a sub-channel's edge is its neighbour's leakage, and comes second, by itself.
    """
    ratios = lead / expected
    within, at_edges = np.zeros((2, len(lead), lead.shape[2]))
    if ratios.mean(axis=1).max() < BAD_SUBCARRIER:
        return within, at_edges
    # A burst raises a whole row, and says nothing of any one subcarrier.
    levels = (ratios / np.maximum(np.median(ratios, axis=2, keepdims=True) / math.log(2), 1)).mean(axis=1)
    for k, row in enumerate(levels):
        for run in _runs(row, BAD_SUBCARRIER):
            edge = max(row[0] * (run.start == 0), row[-1] * (run.stop == row.size))
            excess = at_edges if _CAUTION * edge > row[run].max() else within
            excess[k, run] = _CAUTION * row[run] * expected[k, :, run].mean(axis=0)
    return within, at_edges


def symbol_excess(squares: Sequence[Floats], expected: Sequence[Floats], snrs: Floats | None) -> Floats:
    """Return each symbol's noise above the usual. -> (n_subchannels, n_symbols).

    `squares` and `expected` are for the lead and then the pilots, each (n_subchannels, n_rows, n). `snrs` is
    the strongest signal on each sub-channel's scale. Without it, short and weak bursts count too.
    """
    # Cells that are expected to be noisy say less, so each counts by the inverse of that.
    weights, squared = (np.hstack([(part**-power).sum(axis=2) for part in expected]) for power in (1, 2))
    sums = np.hstack([(square / part**2).sum(axis=2) for square, part in zip(squares, expected, strict=True)])
    levels, counts, n_lead = sums / weights, weights**2 / squared, squares[0].shape[1]
    typical = levels / (1 - 1 / (3 * np.maximum(counts, 1)))  # so that the median is the mean
    usual = usual_level(typical, n_lead)
    ratios = levels / usual[:, None]
    strong = np.zeros(len(levels)) if snrs is None else _STRONG_BURST * snrs / usual
    excess = np.zeros(levels.shape)
    if ratios.max() < _BAD_SYMBOL:
        return excess
    # A wide burst shows best on all sub-channels together, and a narrow one on its own.
    for group in (slice(None), *(slice(k, k + 1) for k in range(len(levels)))):
        cells = counts[group].sum(axis=0)
        pooled = (ratios[group] * counts[group]).sum(axis=0) / cells
        for run in _runs(pooled, _BAD_SYMBOL):
            mean = np.average(pooled[run], weights=cells[run])
            is_long = pooled[run].size >= _LONG_BURST and np.median(pooled[run]) > _BAD_SYMBOL
            is_strong = pooled[run].max() > max(strong[group].mean(), _BAD_ALONE)
            if (is_long or is_strong) and cells[run].sum() * (mean - 1 - math.log(mean)) > _EVIDENCE:
                # A few pilots often read low, so a symbol is no better than its neighbours either way.
                own = ratios[group, run]
                around = np.maximum(np.median(own, axis=0), np.median(own, axis=1, keepdims=True))
                excess[group, run] = np.maximum(excess[group, run], np.maximum(own, around) - 1)
    return np.asarray(excess * usual[:, None] * weights / squared)


def burst_nearness(ratios: Floats) -> float:
    """Return 1 or more if there may be a burst, given each symbol's highest ratio to the usual noise."""
    ordered, n_high = np.sort(ratios), _LONG_BURST // 2 + 1
    return float(max(ordered[-1] / _BAD_ALONE, ordered[-n_high] / _BAD_SYMBOL))


def _runs(levels: Floats, peak: float) -> Iterator[slice]:
    """Yield each run of raised levels that reaches `peak`."""
    if levels.max() > peak:
        edges = np.flatnonzero(np.diff(levels > _RAISED, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            if levels[start:stop].max() > peak:
                yield slice(start, stop)
