"""OFDM with a cyclic prefix.

A grid is (..., n_symbols, fft_size) in FFT order. The sum of |bin|² over a symbol equals the mean
|sample|² of its FFT window: both are watts.
"""

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.checks import whole_number
from swipt_phy.dsp.fft import transform


def modulate(grid: Samples, cyclic_prefix: int) -> Samples:
    """Return each symbol's x[n] = Σ_k X[k] exp(j 2π k n / fft_size), for n from −cyclic_prefix on.

    (..., n_symbols, fft_size) -> (..., n_symbols * (fft_size + cyclic_prefix)).
    """
    if grid.ndim < 2 or grid.shape[-1] == 0:
        raise InputError(f"grid: must have shape (..., n_symbols, fft_size), got {grid.shape}")
    cyclic_prefix = _checked_prefix(cyclic_prefix, grid.shape[-1])
    symbols = transform(grid.reshape(-1, grid.shape[-1]), inverse=True, prefix=cyclic_prefix)
    return symbols.reshape(*grid.shape[:-2], grid.shape[-2] * symbols.shape[1])


def demodulate(samples: Samples, fft_size: int, cyclic_prefix: int) -> Samples:
    """Undo `modulate`. (..., n_symbols * (fft_size + cyclic_prefix)) -> (..., n_symbols, fft_size)."""
    fft_size = whole_number("fft_size", fft_size, least=1)
    cyclic_prefix = _checked_prefix(cyclic_prefix, fft_size)
    n_symbols, spare = divmod(samples.shape[-1], cyclic_prefix + fft_size)
    if spare:
        raise InputError(f"samples: {samples.shape[-1]} are not whole symbols of {cyclic_prefix + fft_size}")
    grid = transform(samples.reshape(-1, cyclic_prefix + fft_size), inverse=False, skip=cyclic_prefix)
    return grid.reshape(*samples.shape[:-1], n_symbols, fft_size)


def oversample(grid: Samples, factor: int) -> Samples:
    """Return the grid of the same signal sampled `factor` times as fast."""
    fft_size = grid.shape[-1]
    wide = np.zeros((*grid.shape[:-1], factor * fft_size), np.complex64)
    n_upper = (fft_size + 1) // 2  # DC and the positive frequencies
    wide[..., :n_upper] = grid[..., :n_upper]
    wide[..., (factor - 1) * fft_size + n_upper :] = grid[..., n_upper:]
    return wide


def in_band(wide: Samples, fft_size: int) -> Samples:
    """Undo `oversample`, and drop what lies outside the band."""
    upper = wide[..., : (fft_size + 1) // 2]
    lower = wide[..., wide.shape[-1] - fft_size // 2 :]
    return np.concatenate([upper, lower], axis=-1)


def signed_bins(fft_size: int) -> Ints:
    """Return each bin's subcarrier number: 0, 1, ..., -2, -1."""
    return (np.arange(fft_size, dtype=np.int64) + fft_size // 2) % fft_size - fft_size // 2


def _checked_prefix(cyclic_prefix: int, fft_size: int) -> int:
    prefix = whole_number("cyclic_prefix", cyclic_prefix)
    if prefix > fft_size:
        raise InputError(f"cyclic_prefix: must be at most the FFT size, {fft_size}, got {prefix}")
    return prefix


def raised_cosine(n_samples: int) -> Floats:
    """Return a rise from 0 to 1, which adds to 1 with its own reverse."""
    return np.sin(np.pi / 2 * (np.arange(n_samples) + 0.5) / n_samples) ** 2
