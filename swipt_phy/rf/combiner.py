"""A mobile's antennas, its combiner and its power splitter."""

import math

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Samples
from swipt_phy.jit import fast_kernel


def mrc_weights(channels: Complexes) -> Complexes:
    """Return unit-norm maximum-ratio weights. (n_antennas, n_subchannels) -> the same."""
    # Where nothing arrives, any unit-norm weights will do.
    channels = np.where(np.any(channels != 0, axis=0), channels, 1)
    weights: Complexes = channels.conj() / np.linalg.norm(channels, axis=0)
    return weights


def wideband_weights(channels: Complexes, powers_w: Floats) -> Complexes:
    """Return the one unit-norm weight set that collects most power, repeated for each sub-channel."""
    covariance = (channels * powers_w) @ channels.conj().T
    strongest = np.linalg.eigh(covariance).eigenvectors[:, -1]
    return np.repeat(strongest.conj()[:, None], channels.shape[1], axis=1)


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
