"""The subcarriers and the symbols that are much noisier than the rest of their frame.

Both are judged on the known cells' squared errors. Distortion and phase noise are uneven too, but are
part of the link's noise, so the thresholds lie above what they give: at a linewidth of 2 kHz, lowering
the weight of cells raises the SNR by under 0.1 dB.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from swipt_phy.base.arrays import Floats

EXPONENTIAL_MEDIAN = math.log(2)  # the median of |n|² over its mean, for complex Gaussian noise n

# These are ratios to the usual noise.
_RAISED_RATIO = 3.0  # neighbours above it are judged together, as a run
BAD_SUBCARRIER_RATIO = 10.0  # white noise gives this once in 10⁸ subcarriers or fewer
_BAD_SYMBOL_RATIO = 8.0
_LEAD_ALLOWANCE = 3.0  # if most symbols are this much noisier than the lead, the lead sets the usual noise

_SUBCARRIER_MARGIN = 2.0  # on a subcarrier's noise, since the lead's few readings often fall short
_BURST_EVIDENCE_NATS = 22.0  # the log-likelihood by which a run of symbols must rule out the usual noise
# Clipping and phase noise spoil single symbols, and by little. So a burst must be long,
_LONG_BURST_SYMBOLS = 5
# or else reach both this share of the signal and this ratio to the usual noise.
_STRONG_BURST_SIGNAL_SHARE = 0.01
_STRONG_BURST_RATIO = 20.0


def median(values: Floats) -> Floats:
    """Along the last axis. On a few hundred values, NumPy's own takes five times as long."""
    ordered = np.sort(values)
    count = values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def usual_noise(squared_errors: Floats) -> Floats:
    """Return the noise by the median squared error. (n_subchannels, n_rows, width) -> (n_subchannels,)."""
    return median(squared_errors.reshape(len(squared_errors), -1)) / EXPONENTIAL_MEDIAN


def gamma_median(n_readings: Floats | int) -> Floats | float:
    """Return the median over the mean, for an average of n exponential readings: about 1 − 1 / 3n."""
    return 1 - 1 / (3 * n_readings)


def usual_level(levels: Floats, n_lead: int) -> Floats:
    """Return a symbol's usual noise. (n_subchannels, n_symbols) -> (n_subchannels,)."""
    return np.minimum(median(levels), _LEAD_ALLOWANCE * median(levels[:, :n_lead]))


def subcarrier_excess(squared_errors: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the excess noise of bad subcarriers: within the sub-channels, and at their edges.

    Noise that rises toward a sub-channel's edge is likely its neighbour's leakage. The arguments are the
    lead's squared errors and their expected values, (n_subchannels, n_rows, width). Both results are
    (n_subchannels, width), and 0 on good subcarriers.
    """
    ratios = squared_errors / variances
    n_subchannels, _, width = squared_errors.shape
    inner_excess = np.zeros((n_subchannels, width))
    edge_excess = np.zeros((n_subchannels, width))
    if ratios.mean(axis=1).max() < BAD_SUBCARRIER_RATIO:
        return inner_excess, edge_excess
    # A burst raises a whole symbol, and says nothing of any one subcarrier.
    symbol_levels = np.maximum(np.median(ratios, axis=2, keepdims=True) / EXPONENTIAL_MEDIAN, 1)
    for k, levels in enumerate((ratios / symbol_levels).mean(axis=1)):
        for run in _raised_runs(levels, BAD_SUBCARRIER_RATIO):
            lower_edge = levels[0] if run.start == 0 else 0.0
            upper_edge = levels[-1] if run.stop == width else 0.0
            peaks_at_edge = _SUBCARRIER_MARGIN * max(lower_edge, upper_edge) > levels[run].max()
            excess = edge_excess if peaks_at_edge else inner_excess
            excess[k, run] = _SUBCARRIER_MARGIN * levels[run] * variances[k, :, run].mean(axis=0)
    return inner_excess, edge_excess


def symbol_excess(
    squared_errors: Sequence[Floats], variances: Sequence[Floats], snrs: Floats | None
) -> Floats:
    """Return each symbol's noise above the usual. -> (n_subchannels, n_symbols).

    A symbol's level is the mean of its cells' |e|² / σ², in which each counts by w = 1 / σ², since a cell
    that is noisy anyway says little of a burst:

        level = Σ w² |e|² / Σ w,   which is worth n = (Σ w)² / Σ w² equal cells.

    A burst that adds B to every cell raises the level by B Σ w² / Σ w, which gives B.

    `squared_errors` |e|² and `variances` σ² are for the lead and then the pilots, each (n_subchannels,
    n_rows, n). They and the result are in units of the sub-channel's noise, and `snrs` is the strongest
    signal in those units. Without `snrs`, a short burst need not reach a share of the signal.
    """
    weight_sums = np.hstack([(variance**-1).sum(axis=2) for variance in variances])
    squared_weight_sums = np.hstack([(variance**-2).sum(axis=2) for variance in variances])
    pairs = zip(squared_errors, variances, strict=True)
    levels = np.hstack([(square / variance**2).sum(axis=2) for square, variance in pairs]) / weight_sums
    n_cells = weight_sums**2 / squared_weight_sums
    n_lead = squared_errors[0].shape[1]
    usual = usual_level(levels / gamma_median(np.maximum(n_cells, 1)), n_lead)
    ratios = levels / usual[:, None]
    excess_ratios = np.zeros(levels.shape)
    if ratios.max() < _BAD_SYMBOL_RATIO:
        return excess_ratios

    n_subchannels = len(levels)
    strong_ratios = np.zeros(n_subchannels) if snrs is None else _STRONG_BURST_SIGNAL_SHARE * snrs / usual
    # A wide burst shows best on all sub-channels together, and a narrow one on its own.
    groups = [slice(None)] + [slice(k, k + 1) for k in range(n_subchannels)]
    for group in groups:
        pooled_cells = n_cells[group].sum(axis=0)
        pooled_ratios = (ratios[group] * n_cells[group]).sum(axis=0) / pooled_cells
        for run in _raised_runs(pooled_ratios, _BAD_SYMBOL_RATIO):
            if _is_burst(pooled_ratios[run], pooled_cells[run], strong_ratios[group].mean()):
                # A few pilots often read low, so none counts below its symbol's or sub-channel's median.
                in_burst = ratios[group, run]
                medians = np.maximum(np.median(in_burst, axis=0), np.median(in_burst, axis=1, keepdims=True))
                burst_excess = np.maximum(in_burst, medians) - 1
                excess_ratios[group, run] = np.maximum(excess_ratios[group, run], burst_excess)
    return np.asarray(excess_ratios * usual[:, None] * weight_sums / squared_weight_sums)


def _is_burst(ratios: Floats, n_cells: Floats, strong_ratio: float) -> bool:
    """Say whether a run of symbols, with these ratios to the usual noise, is long or strong, and significant.

    For n cells with the mean ratio r, the log-likelihood of r against 1 is n (r − 1 − ln r).
    """
    is_long = ratios.size >= _LONG_BURST_SYMBOLS and np.median(ratios) > _BAD_SYMBOL_RATIO
    is_strong = ratios.max() > max(strong_ratio, _STRONG_BURST_RATIO)
    mean_ratio = np.average(ratios, weights=n_cells)
    evidence_nats = n_cells.sum() * (mean_ratio - 1 - math.log(mean_ratio))
    return bool((is_long or is_strong) and evidence_nats > _BURST_EVIDENCE_NATS)


def burst_threshold_share(ratios: Floats) -> float:
    """Return 1 or more if there may be a burst, given each symbol's highest ratio to the usual noise.

    A strong burst needs one high symbol. A long one needs a high median, and so over half its symbols.
    """
    ordered = np.sort(ratios)
    n_high = _LONG_BURST_SYMBOLS // 2 + 1
    return float(max(ordered[-1] / _STRONG_BURST_RATIO, ordered[-n_high] / _BAD_SYMBOL_RATIO))


def _raised_runs(levels: Floats, peak: float) -> Iterator[slice]:
    """Yield each run of raised levels that reaches `peak`."""
    if levels.max() > peak:
        edges = np.flatnonzero(np.diff(levels > _RAISED_RATIO, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            if levels[start:stop].max() > peak:
                yield slice(start, stop)
