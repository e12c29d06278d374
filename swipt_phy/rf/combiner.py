"""A mobile's antennas, its combiner and its power splitter."""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Samples, squared
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import flat


def subchannel_weights(paths: Complexes) -> Complexes:
    """Return the unit-norm weights that collect most power over each sub-channel's subcarriers.

    On a flat one that is maximum-ratio combining. (n_antennas, n_subchannels, n) -> (n_antennas,
    n_subchannels).
    """
    if len(paths) == 1:
        return np.ones(paths.shape[:2], np.complex128)
    # The strongest eigenvector of a 2 × 2 covariance, from whichever of its two forms keeps its digits.
    (first, second), cross = squared(paths).sum(axis=-1), (paths[0] * paths[1].conj()).sum(axis=-1)
    lead = abs(first - second) / 2 + np.hypot((first - second) / 2, abs(cross))
    # Where nothing arrives, or all weights are as good, any will do.
    lead = np.where(lead > 0, lead, 1.0)
    weights = np.where(first >= second, [lead, cross], [cross.conj(), lead])
    # Turned so that the sub-channel's mean gain is real.
    weights = weights * np.exp(-1j * np.angle((weights * paths.sum(axis=-1)).sum(axis=0)))
    return np.asarray(weights / np.hypot(*abs(weights)), np.complex128)


def spread(grid: Samples, channels: Samples) -> Samples:
    """Return what each antenna gets. (n_symbols, n_bins), (n_antennas, n_bins) -> all three axes."""
    return np.asarray(grid * channels[:, None], np.complex64)


def combine(antennas: Samples, weights: Samples) -> Samples:
    """Return the antennas' weighted sum. (n_antennas, n_symbols, n_bins) -> (n_symbols, n_bins)."""
    return np.asarray((antennas * weights[:, None]).sum(axis=0), np.complex64)


def split(signal: Samples, ratio: float) -> tuple[Samples, Samples]:
    """Return the receiver's and the rectenna's branches, with `ratio` and 1 - `ratio` of the power."""
    return signal * np.float32(math.sqrt(ratio)), signal * np.float32(math.sqrt(1 - ratio))


@kernel
def attenuate(grid: Samples, ratio: float) -> None:
    """Leave `ratio` of a contiguous grid's power, in place: one branch of `split`."""
    rails, factor = flat(grid, np.float32), np.float32(math.sqrt(ratio))
    for i in range(rails.size):
        rails[i] *= factor
