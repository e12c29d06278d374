"""Exact error statistics of square Gray QAM in white Gaussian noise."""

import functools
import math
from typing import Any

import numpy as np
import numpy.typing as npt
import scipy

from swipt_phy.base.arrays import Floats
from swipt_phy.dsp.qam import axis_bits, half_spacing


def wrong_bit_distribution(snr: npt.ArrayLike, bits_per_symbol: int) -> Floats:
    """Return the chance that one axis of one symbol has 0, 1, 2, ... wrong bits at Es/N0 = `snr`.

    With many SNRs, the symbol has any one of them.
    """
    bits = axis_bits(bits_per_symbol)
    distances = (2 * np.arange(2**bits + 1) - 1) * half_spacing(bits_per_symbol)
    # Chance that noise carries a point at least this many levels to one side.
    reaches = scipy.special.ndtr(-np.outer(np.sqrt(2 * np.ravel(snr)), distances)).mean(axis=0)
    inner, outer = _wrong_bits_by_steps(bits)
    distribution: Floats = (inner @ -np.diff(reaches) + outer @ reaches[:-1]) / 2**bits
    distribution[0] = 1 - distribution[1:].sum()
    return distribution


@functools.cache
def _wrong_bits_by_steps(bits: int) -> Floats:
    """Count the pairs of levels by wrong bits and distance: those ending on an inner level, and an outer."""
    levels = np.arange(2**bits)
    gray, is_outer = levels ^ (levels >> 1), np.isin(levels, levels[[0, -1]]).astype(int)
    counts = np.zeros((2, bits + 1, 2**bits))
    cells: Any = (is_outer, np.bitwise_count(gray[:, None] ^ gray), abs(levels[:, None] - levels))
    np.add.at(counts, cells, 1)
    return counts


def bit_error_rate(snr: npt.ArrayLike, bits_per_symbol: int) -> float:
    distribution = wrong_bit_distribution(snr, bits_per_symbol)
    return float(distribution @ np.arange(distribution.size)) / axis_bits(bits_per_symbol)


def chance_of_count(errors: int, n_symbols: int, snr: npt.ArrayLike, bits_per_symbol: int) -> float:
    """Bound the chance of a bit error count this far from its mean, on its side.

    Chernoff's bound on the exact distribution: it holds for any count, however small, and allows
    for the errors of one symbol coming together.
    """
    distribution = wrong_bit_distribution(snr, bits_per_symbol)
    tilts = np.geomspace(1e-5, 1e2, 160)
    tilts = np.concatenate([-tilts, tilts])
    counts = np.flatnonzero(distribution > 0)
    log_moments = np.logaddexp.reduce(tilts[:, None] * counts + np.log(distribution[counts]), axis=1)
    return math.exp(min(0.0, np.min(2 * n_symbols * log_moments - tilts * errors)))
