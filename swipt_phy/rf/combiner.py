"""A mobile's antennas, its combiner and its power splitter."""

import math

import numpy as np

from swipt_phy.arrays import Complexes, Samples, squared
from swipt_phy.jit import fast_kernel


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


@fast_kernel
def _spread(grid: Samples, channels: Samples, antennas: Samples) -> None:
    for row in range(grid.shape[0]):
        for antenna in range(channels.shape[0]):
            for i in range(grid.shape[1]):
                antennas[antenna, row, i] = grid[row, i] * channels[antenna, i]


@fast_kernel
def _combine(antennas: Samples, weights: Samples, grid: Samples) -> None:
    for row in range(grid.shape[0]):
        if len(weights) == 2:
            for i in range(grid.shape[1]):
                grid[row, i] = antennas[0, row, i] * weights[0, i] + antennas[1, row, i] * weights[1, i]
        else:
            for i in range(grid.shape[1]):
                grid[row, i] = antennas[0, row, i] * weights[0, i]


def spread(grid: Samples, channels: Samples) -> Samples:
    """Return what each antenna gets. (n_symbols, n_bins), (n_antennas, n_bins) -> all three axes."""
    if grid.shape[1] != channels.shape[1]:
        raise ValueError(f"grid {grid.shape} and channels {channels.shape} differ in bins")
    antennas = np.empty((len(channels), *grid.shape), np.complex64)
    _spread(grid, channels, antennas)
    return antennas


def combine(antennas: Samples, weights: Samples) -> Samples:
    """Sum one or two antennas. (n_antennas, n_symbols, n_bins) -> (n_symbols, n_bins)."""
    if antennas.shape[::2] != weights.shape or len(weights) > 2:
        raise ValueError(f"weights {weights.shape} do not fit antennas {antennas.shape}")
    grid = np.empty(antennas.shape[1:], np.complex64)
    _combine(antennas, weights, grid)
    return grid


def split(signal: Samples, ratio: float) -> tuple[Samples, Samples]:
    """Return the receiver's and the rectenna's branches, with `ratio` and 1 - `ratio` of the power."""
    return signal * np.float32(math.sqrt(ratio)), signal * np.float32(math.sqrt(1 - ratio))
