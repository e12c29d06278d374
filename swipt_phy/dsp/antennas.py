"""A frame's whole way through a receiver's antennas in one call, a few symbols at a time.

Done stage by stage over a frame, these steps would spend a third of their time waiting for memory.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Samples, Words
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import flat
from swipt_phy.dsp import fft
from swipt_phy.dsp.complex_vectors import add, doubled, load, multiply_by, store
from swipt_phy.dsp.fft import transform_rows
from swipt_phy.dsp.noise import TILE, NoiseSource, add_noise


@kernel
def _receive(
    grid: Samples,
    gains: Samples,
    inverse: Samples,
    forward: Samples,
    state: Words,
    noise_w: float,
    prefix: int,
    step: int,
    keep: bool,
) -> tuple[Samples, Samples]:
    """`gains` is (n_antennas, channel and weight, 2 fft_size). Without `keep`, the samples are scratch."""
    n_rows, size = grid.shape
    n_kept, kept_rows = (len(gains), n_rows) if keep else (1, step)
    samples = np.empty((n_kept, kept_rows, prefix + size), np.complex64)
    none = 0 * size  # for a literal 0, numba would compile the FFT again
    work, combined = np.empty((step, size), np.complex64), np.empty((n_rows, size), np.complex64)
    deviation = np.float32(math.sqrt(noise_w))
    for antenna in range(len(gains)):
        channel, weights = gains[antenna, 0], gains[antenna, 1]
        for first in range(0, n_rows, step):
            count, at = min(step, n_rows - first), first % kept_rows
            bins, waves = work[:count], samples[antenna % n_kept, at : at + count]
            for row in range(count):
                for i in range(0, size, 4):
                    sent = load(grid, (first + row) * size + i)
                    store(bins, row * size + i, multiply_by(sent, channel, 2 * i))
            transform_rows(bins, none, waves, prefix, inverse)
            add_noise(state, deviation, flat(waves, np.complex64))
            transform_rows(waves, prefix, bins, none, forward)
            for row in range(count):
                for i in range(0, size, 4):
                    cell = (first + row) * size + i
                    part = multiply_by(load(bins, row * size + i), weights, 2 * i)
                    store(combined, cell, add(load(combined, cell), part) if antenna else part)
    return combined, samples


class Antennas:
    """Each antenna's channel, IFFT, prefix, noise, FFT and weight. Arrays are (n_antennas, fft_size)."""

    def __init__(self, channels: Samples, weights: Samples, prefix: int, noise_w: float) -> None:
        size = channels.shape[1]
        if not (fft.is_native(size) and weights.shape == channels.shape and 0 <= prefix <= size):
            raise ValueError(f"no kernel for {channels.shape}, {weights.shape} and a prefix of {prefix}")
        self._gains = doubled(np.stack([channels, weights], axis=1))
        self._size, self._prefix, self._noise_w = size, int(prefix), float(noise_w)
        # In whole tiles, the noise is the same as if it were added to the frame at once.
        self._n_rows = max(TILE // math.gcd(TILE, size + prefix), 8192 // size)

    def receive(self, grid: Samples, noise: NoiseSource, keep: bool) -> tuple[Samples, Samples | None]:
        """Return the weighted sum's grid and, with `keep`, the samples, (n_antennas, n_samples)."""
        if grid.shape[1] != self._size:
            raise ValueError(f"grid {grid.shape} must have {self._size} bins")
        twiddles = fft.twiddles(self._size, 1), fft.twiddles(self._size, -1)
        grid, sizes = np.ascontiguousarray(grid, np.complex64), (self._prefix, self._n_rows)
        combined, samples = _receive(grid, self._gains, *twiddles, noise.state, self._noise_w, *sizes, keep)
        return combined, samples.reshape(len(samples), -1) if keep else None
