"""Exact error statistics of square Gray QAM in white Gaussian noise."""

import functools
import math
from typing import Any

import numpy as np
import numpy.typing as npt
import scipy

from swipt_phy.base.arrays import Floats
from swipt_phy.dsp.qam import axis_bits, half_spacing

# The values of |t| over which Chernoff's bound is minimised. Any t gives a valid bound.
_CHERNOFF_PARAMETERS = np.geomspace(1e-5, 1e2, 160)


def wrong_bit_distribution(snr: npt.ArrayLike, bits_per_symbol: int) -> Floats:
    """Return the chance that one axis of one symbol has 0, 1, 2, ... wrong bits at Es/N0 = `snr`.

    With half the spacing d, noise carries a point at least k levels to one side with the chance

        T_k = Q((2 k − 1) d √(2 snr))

    An inner level k away is decided with the chance T_k − T_{k+1}, and an outermost one with T_k.
    With many SNRs, the symbol has any one of them, and T_k is their mean.
    """
    bits = axis_bits(bits_per_symbol)
    n_levels = 2**bits
    distances = (2 * np.arange(n_levels + 1) - 1) * half_spacing(bits_per_symbol)
    tails = scipy.special.ndtr(-np.outer(np.sqrt(2 * np.ravel(snr)), distances)).mean(axis=0)  # T
    inner_pairs, outer_pairs = _count_level_pairs(bits)
    distribution: Floats = (inner_pairs @ -np.diff(tails) + outer_pairs @ tails[:-1]) / n_levels
    distribution[0] = 1 - distribution[1:].sum()
    return distribution


@functools.cache
def _count_level_pairs(bits: int) -> Floats:
    """Count the pairs of a sent and a decided level of one axis. -> (2, bits + 1, n_levels).

    The axes are: whether the decided level is an outermost one, the wrong bits, and the distance in levels.
    """
    levels = np.arange(2**bits)
    gray = levels ^ (levels >> 1)
    is_outermost = np.isin(levels, levels[[0, -1]]).astype(int)
    wrong_bits = np.bitwise_count(gray[:, None] ^ gray)  # (sent, decided)
    distances = abs(levels[:, None] - levels)
    counts = np.zeros((2, bits + 1, levels.size))
    indices: Any = (is_outermost, wrong_bits, distances)
    np.add.at(counts, indices, 1)
    return counts


def bit_error_rate(snr: npt.ArrayLike, bits_per_symbol: int) -> float:
    distribution = wrong_bit_distribution(snr, bits_per_symbol)
    return float(distribution @ np.arange(distribution.size)) / axis_bits(bits_per_symbol)


def error_count_tail_bound(errors: int, n_symbols: int, snr: npt.ArrayLike, bits_per_symbol: int) -> float:
    """Bound the chance of a bit error count this far from its mean, on its side.

    Chernoff's bound on the exact distribution: it holds for any count, however small, and allows
    for the errors of one symbol coming together. With the wrong bits X of one of the 2 n independent axes,

        chance ≤ min over t of exp(2 n ln E[exp(t X)] − t errors)

    A positive t bounds the upper tail, and a negative one the lower.
    """
    distribution = wrong_bit_distribution(snr, bits_per_symbol)
    t = np.concatenate([-_CHERNOFF_PARAMETERS, _CHERNOFF_PARAMETERS])
    wrong_bits = np.flatnonzero(distribution > 0)  # the values that X can take
    log_moments = np.logaddexp.reduce(t[:, None] * wrong_bits + np.log(distribution[wrong_bits]), axis=1)
    log_bound = np.min(2 * n_symbols * log_moments - t * errors)
    return math.exp(min(0.0, log_bound))
