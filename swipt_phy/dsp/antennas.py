"""A frame's whole path through a receiver's antennas in one call, a few symbols at a time.

With the sent grid X, and antenna a's channel H_a and combining weight W_a on each bin,

    samples_a = cyclic prefix and IFFT of (H_a X), plus noise        combined = Σ_a W_a FFT(samples_a)

Done stage by stage over a frame, these steps would spend a third of their time waiting for memory.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Samples, Words
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import flat
from swipt_phy.dsp import fft
from swipt_phy.dsp.complex_vectors import add, load, multiply_unpacked, store, unpack_factors
from swipt_phy.dsp.fft import transform_rows
from swipt_phy.dsp.noise import TILE, NoiseSource, add_noise

# About this many bins are worked on at a time, which stay in the cache.
_BATCH_BINS = 8192


@kernel
def _receive(
    grid: Samples,
    gains: Samples,
    inverse_twiddles: Samples,
    forward_twiddles: Samples,
    noise_state: Words,
    noise_w: float,
    prefix: int,
    batch_symbols: int,
    keep: bool,
) -> tuple[Samples, Samples]:
    """Return the combined grid, and the samples, (n_antennas, n_symbols, prefix + fft_size).

    `gains` holds each antenna's H and W, from `unpack_factors`: (n_antennas, 2, 2 fft_size).
    Without `keep`, the samples' array has room for one batch, and all batches and antennas reuse it:
    the remainders by `kept_antennas` and `kept_symbols` are then 0. A SIMD vector holds 4 bins.
    """
    n_symbols, fft_size = grid.shape
    kept_antennas = len(gains) if keep else 1
    kept_symbols = n_symbols if keep else batch_symbols
    samples = np.empty((kept_antennas, kept_symbols, prefix + fft_size), np.complex64)
    no_prefix = int(np.int64(0))  # for a literal 0, numba would compile the FFT again
    scratch = np.empty((batch_symbols, fft_size), np.complex64)
    combined = np.empty((n_symbols, fft_size), np.complex64)
    noise_rms = np.float32(math.sqrt(noise_w))
    for antenna in range(len(gains)):
        channel = gains[antenna, 0]
        weights = gains[antenna, 1]
        for first in range(0, n_symbols, batch_symbols):
            count = min(batch_symbols, n_symbols - first)
            first_kept = first % kept_symbols
            bins = scratch[:count]
            waveform = samples[antenna % kept_antennas, first_kept : first_kept + count]
            for row in range(count):
                for i in range(0, fft_size, 4):
                    sent = load(grid, (first + row) * fft_size + i)
                    store(bins, row * fft_size + i, multiply_unpacked(sent, channel, 2 * i))
            transform_rows(bins, no_prefix, waveform, prefix, inverse_twiddles)
            add_noise(noise_state, noise_rms, flat(waveform, np.complex64))
            transform_rows(waveform, prefix, bins, no_prefix, forward_twiddles)
            for row in range(count):
                for i in range(0, fft_size, 4):
                    cell = (first + row) * fft_size + i
                    weighted = multiply_unpacked(load(bins, row * fft_size + i), weights, 2 * i)
                    running_sum = add(load(combined, cell), weighted) if antenna > 0 else weighted
                    store(combined, cell, running_sum)
    return combined, samples


class Antennas:
    """The equations above. H and W are (n_antennas, fft_size), and `noise_w` is the power in a sample."""

    def __init__(self, channels: Samples, weights: Samples, prefix: int, noise_w: float) -> None:
        fft_size = channels.shape[1]
        if not (fft.is_native(fft_size) and weights.shape == channels.shape and 0 <= prefix <= fft_size):
            raise ValueError(f"no kernel for {channels.shape}, {weights.shape} and a prefix of {prefix}")
        self._gains = unpack_factors(np.stack([channels, weights], axis=1))
        self._fft_size = fft_size
        self._prefix = int(prefix)
        self._noise_w = float(noise_w)
        # If a batch is whole tiles of noise, the noise is the same as if it were added to the frame at once.
        # Both counts are powers of two, so the larger is a multiple of the smaller.
        symbols_for_whole_tiles = TILE // math.gcd(TILE, fft_size + prefix)
        self._batch_symbols = max(symbols_for_whole_tiles, _BATCH_BINS // fft_size)

    def receive(self, grid: Samples, noise: NoiseSource, keep: bool) -> tuple[Samples, Samples | None]:
        """Return the combined grid and, with `keep`, the samples, (n_antennas, n_samples)."""
        if grid.shape[1] != self._fft_size:
            raise ValueError(f"grid {grid.shape} must have {self._fft_size} bins")
        combined, samples = _receive(
            np.ascontiguousarray(grid, np.complex64),
            self._gains,
            fft.twiddles(self._fft_size, fft.INVERSE),
            fft.twiddles(self._fft_size, fft.FORWARD),
            noise.state,
            self._noise_w,
            self._prefix,
            self._batch_symbols,
            keep,
        )
        if not keep:
            return combined, None
        return combined, samples.reshape(len(samples), -1)
