"""Exact error statistics of square Gray QAM in white Gaussian noise."""

import math

import numpy as np
from scipy.special import ndtr

from swipt_phy.arrays import Floats
from swipt_phy.dsp.qam import axis_bits, half_spacing


def wrong_bit_distribution(snr: float, bits_per_symbol: int) -> Floats:
    """Return the chance that one axis of one symbol has 0, 1, 2, ... wrong bits at Es/N0 = `snr`."""
    bits = axis_bits(bits_per_symbol)
    levels = np.arange(2**bits)
    # Chance that noise carries a point at least this many levels to one side.
    reaches = ndtr(-(2 * np.arange(2**bits + 1) - 1) * half_spacing(bits_per_symbol) * math.sqrt(2 * snr))
    steps = np.abs(levels[:, None] - levels)
    chance = reaches[steps] - reaches[steps + 1]
    chance[:, [0, -1]] = reaches[steps[:, [0, -1]]]
    gray = levels ^ (levels >> 1)
    wrong_bits = np.bitwise_count(gray[:, None] ^ gray)
    distribution: Floats = np.bincount(wrong_bits.ravel(), chance.ravel()).astype(np.float64) / 2**bits
    distribution[0] = 1 - distribution[1:].sum()
    return distribution


def bit_error_rate(snr: float, bits_per_symbol: int) -> float:
    distribution = wrong_bit_distribution(snr, bits_per_symbol)
    return float(distribution @ np.arange(distribution.size)) / axis_bits(bits_per_symbol)


def chance_of_count(errors: int, n_symbols: int, snr: float, bits_per_symbol: int) -> float:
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
