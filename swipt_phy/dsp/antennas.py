"""A frame's whole way through a receiver's antennas in one call, a few symbols at a time.

Done stage by stage over a frame, these steps would spend a third of their time waiting for memory.
"""

import math

import numpy as np

from swipt_phy.arrays import Samples, Words
from swipt_phy.dsp import fft
from swipt_phy.dsp.fft import transform_rows
from swipt_phy.dsp.noise import TILE, NoiseSource, add_noise
from swipt_phy.dsp.quads import add, load, multiply, store
from swipt_phy.jit import kernel


@kernel
def _receive(
    grid: Samples,
    gains: tuple[Samples, Samples],
    factors: tuple[Samples, Samples],
    noise: tuple[Words, np.float32],
    samples: Samples,
    work: Samples,
    combined: Samples,
) -> None:
    (channel, weights), (n_rows, size) = gains, grid.shape
    prefix, none = samples.shape[1] - size, 0 * size  # for a literal 0, numba would compile the FFT again
    for first in range(0, n_rows, len(work)):
        count, at = min(len(work), n_rows - first), first % len(samples)
        bins, waves = work[:count], samples[at : at + count]
        for row in range(count):
            for i in range(0, size, 4):
                sent = load(grid, (first + row) * size + i)
                store(bins, row * size + i, multiply(sent, load(channel, i)))
        transform_rows(bins, none, waves, prefix, factors[0])
        add_noise(noise[0], noise[1], waves.reshape(-1))
        transform_rows(waves, prefix, bins, none, factors[1])
        for row in range(count):
            for i in range(0, size, 4):
                cell, part = (first + row) * size + i, multiply(load(bins, row * size + i), load(weights, i))
                store(combined, cell, add(load(combined, cell), part))


class Antennas:
    """Each antenna's channel, IFFT, prefix, noise, FFT and weight. Arrays are (n_antennas, fft_size)."""

    def __init__(self, channels: Samples, weights: Samples, prefix: int, noise_w: float) -> None:
        size = channels.shape[1]
        if not (fft.is_native(size) and weights.shape == channels.shape and 0 <= prefix <= size):
            raise ValueError(f"no kernel for {channels.shape}, {weights.shape} and a prefix of {prefix}")
        self._gains = list(zip(*np.array([channels, weights], np.complex64, order="C"), strict=True))
        self._factors = fft.twiddles(size, 1), fft.twiddles(size, -1)
        self._size, self._length, self._deviation = size, size + prefix, np.float32(math.sqrt(noise_w))
        # In whole tiles, the noise is the same as if it were added to the frame at once.
        self._n_rows = max(TILE // math.gcd(TILE, self._length), 2048 // size)

    def receive(self, grid: Samples, noise: NoiseSource, keep: bool) -> tuple[Samples, Samples | None]:
        """Return the weighted sum's grid and, with `keep`, the samples, (n_antennas, n_samples)."""
        if grid.shape[1] != self._size:
            raise ValueError(f"grid {grid.shape} must have {self._size} bins")
        grid, combined = np.ascontiguousarray(grid, np.complex64), np.zeros(grid.shape, np.complex64)
        work = np.empty((self._n_rows, self._size), np.complex64)
        shape = (len(self._gains), len(grid)) if keep else (1, self._n_rows)
        samples, source = np.empty((*shape, self._length), np.complex64), (noise.state, self._deviation)
        for antenna, gains in enumerate(self._gains):
            _receive(grid, gains, self._factors, source, samples[antenna if keep else 0], work, combined)
        return combined, samples.reshape(len(samples), -1) if keep else None
