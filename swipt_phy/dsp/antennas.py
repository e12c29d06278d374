"""A frame's whole way through a receiver's antennas in one call, a few symbols at a time.

Done stage by stage over a frame, these steps would spend a third of their time waiting for memory.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Samples, Words
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import flat
from swipt_phy.dsp import fft
from swipt_phy.dsp.complex_vectors import add, load, multiply, store
from swipt_phy.dsp.fft import transform_rows
from swipt_phy.dsp.noise import TILE, NoiseSource, add_noise


@kernel
def _receive(
    grid: Samples, gains: Samples, factors: Samples, state: Words, noise_w: float, samples: Samples, step: int
) -> Samples:
    """`gains` is (n_antennas, channel and weight, fft_size). `samples` holds `step` rows, or all."""
    (n_rows, size), (n_kept, kept_rows, length) = grid.shape, samples.shape
    prefix, none = length - size, 0 * size  # for a literal 0, numba would compile the FFT again
    work, combined = np.empty((step, size), np.complex64), np.empty((n_rows, size), np.complex64)
    deviation, inverse, forward = np.float32(math.sqrt(noise_w)), factors[0], factors[1]
    for antenna in range(len(gains)):
        channel, weights = gains[antenna, 0], gains[antenna, 1]
        for first in range(0, n_rows, step):
            count, at = min(step, n_rows - first), first % kept_rows
            bins, waves = work[:count], samples[antenna % n_kept, at : at + count]
            for row in range(count):
                for i in range(0, size, 4):
                    sent = load(grid, (first + row) * size + i)
                    store(bins, row * size + i, multiply(sent, load(channel, i)))
            transform_rows(bins, none, waves, prefix, inverse)
            add_noise(state, deviation, flat(waves, np.complex64))
            transform_rows(waves, prefix, bins, none, forward)
            for row in range(count):
                for i in range(0, size, 4):
                    cell, part = (
                        (first + row) * size + i,
                        multiply(load(bins, row * size + i), load(weights, i)),
                    )
                    store(combined, cell, add(load(combined, cell), part) if antenna else part)
    return combined


class Antennas:
    """Each antenna's channel, IFFT, prefix, noise, FFT and weight. Arrays are (n_antennas, fft_size)."""

    def __init__(self, channels: Samples, weights: Samples, prefix: int, noise_w: float) -> None:
        size = channels.shape[1]
        if not (fft.is_native(size) and weights.shape == channels.shape and 0 <= prefix <= size):
            raise ValueError(f"no kernel for {channels.shape}, {weights.shape} and a prefix of {prefix}")
        self._gains = np.ascontiguousarray(np.stack([channels, weights], axis=1), np.complex64)
        self._factors = np.array([fft.twiddles(size, 1), fft.twiddles(size, -1)])
        self._size, self._length, self._noise_w = size, size + prefix, float(noise_w)
        # In whole tiles, the noise is the same as if it were added to the frame at once.
        self._n_rows = max(TILE // math.gcd(TILE, self._length), 8192 // size)

    def receive(self, grid: Samples, noise: NoiseSource, keep: bool) -> tuple[Samples, Samples | None]:
        """Return the weighted sum's grid and, with `keep`, the samples, (n_antennas, n_samples)."""
        if grid.shape[1] != self._size:
            raise ValueError(f"grid {grid.shape} must have {self._size} bins")
        grid, step = np.ascontiguousarray(grid, np.complex64), self._n_rows
        shape = (len(self._gains), len(grid)) if keep else (1, step)
        samples = np.empty((*shape, self._length), np.complex64)
        combined = _receive(grid, self._gains, self._factors, noise.state, self._noise_w, samples, step)
        return combined, samples.reshape(len(samples), -1) if keep else None
