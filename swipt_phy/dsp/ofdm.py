"""OFDM with a cyclic prefix.

A grid is (..., n_symbols, fft_size) in FFT order. The sum of |bin|² over a symbol equals the mean
|sample|² of its FFT window: both are watts.
"""

import numpy as np
import scipy.fft

from swipt_phy.arrays import Ints, Samples


def modulate(grid: Samples, cyclic_prefix: int) -> Samples:
    """(..., n_symbols, fft_size) -> (..., n_symbols * (fft_size + cyclic_prefix))."""
    fft_size = grid.shape[-1]
    if not 0 <= cyclic_prefix <= fft_size:
        raise ValueError(f"cyclic_prefix must be from 0 to {fft_size}, got {cyclic_prefix}")
    symbols = np.empty((*grid.shape[:-1], cyclic_prefix + fft_size), np.complex64)
    windows = scipy.fft.ifft(grid, norm="forward")
    symbols[..., cyclic_prefix:] = windows
    symbols[..., :cyclic_prefix] = windows[..., fft_size - cyclic_prefix :]
    return symbols.reshape(*grid.shape[:-2], -1)


def demodulate(samples: Samples, fft_size: int, cyclic_prefix: int) -> Samples:
    """(..., n_symbols * (fft_size + cyclic_prefix)) -> (..., n_symbols, fft_size)."""
    symbols = samples.reshape(*samples.shape[:-1], -1, cyclic_prefix + fft_size)
    grid: Samples = scipy.fft.fft(symbols[..., cyclic_prefix:], norm="forward")
    return grid


def oversample(grid: Samples, factor: int) -> Samples:
    """Return the grid of the same signal sampled `factor` times as fast."""
    fft_size = grid.shape[-1]
    wide = np.zeros((*grid.shape[:-1], factor * fft_size), np.complex64)
    wide[..., signed_bins(fft_size)] = grid
    return wide


def signed_bins(fft_size: int) -> Ints:
    """Return each bin's subcarrier number: 0, 1, ..., -2, -1."""
    return (np.arange(fft_size, dtype=np.int64) + fft_size // 2) % fft_size - fft_size // 2
