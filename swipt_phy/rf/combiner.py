"""A mobile's antennas, its combiner and its power splitter."""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Samples, abs_squared
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import flat


def subchannel_weights(paths: Complexes) -> Complexes:
    """Return the unit-norm weights that collect most power over each sub-channel's subcarriers.

    The combiner's output is Σ_a w_a h_a, for one antenna or two. On a flat sub-channel this is maximum-ratio
    combining. In general w is the conjugate of the principal eigenvector of the covariance [[p1, c],
    [c*, p2]], with p_a = Σ |h_a|² and c = Σ h_1 h_2* over the subcarriers:

        λ = (p1 + p2) / 2 + √((p1 − p2)² / 4 + |c|²)        w ∝ (λ − p2, c) ∝ (c*, λ − p1)

    (n_antennas, n_subchannels, n_subcarriers) -> (n_antennas, n_subchannels).
    """
    if len(paths) == 1:
        return np.ones(paths.shape[:2], np.complex128)
    power_1, power_2 = abs_squared(paths).sum(axis=-1)
    cross = (paths[0] * paths[1].conj()).sum(axis=-1)
    # λ − min(p1, p2), the stronger antenna's weight. Of the two forms, this one keeps its digits.
    stronger = abs(power_1 - power_2) / 2 + np.hypot((power_1 - power_2) / 2, abs(cross))
    # Where nothing arrives, or all weights are as good, any will do.
    stronger = np.where(stronger > 0, stronger, 1.0)
    weights = np.where(power_1 >= power_2, [stronger, cross], [cross.conj(), stronger])
    # Rotate them so that the sub-channel's mean gain is real.
    summed_gains = (weights * paths.sum(axis=-1)).sum(axis=0)
    weights = weights * np.exp(-1j * np.angle(summed_gains))
    norms = np.hypot(abs(weights[0]), abs(weights[1]))
    return np.asarray(weights / norms, np.complex128)


def apply_channels(grid: Samples, channels: Samples) -> Samples:
    """Return the grid as each antenna receives it.

    (n_symbols, n_bins), (n_antennas, n_bins) -> (n_antennas, n_symbols, n_bins).
    """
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
    rails = flat(grid, np.float32)  # I and Q, interleaved
    factor = np.float32(math.sqrt(ratio))
    for i in range(rails.size):
        rails[i] *= factor
