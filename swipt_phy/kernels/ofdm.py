"""OFDM with a cyclic prefix. The sum of |bin|² over a symbol is the mean |sample|² of its FFT window."""

from __future__ import annotations

from swipt_phy.base.arrays import Ints, Samples
from swipt_phy.dsp import grid as grids
from swipt_phy.dsp import ofdm


class BinSet(grids.BinSet):
    """The FFT bins of one stream, which its symbols fill row by row.

    Args:
        bins: bin numbers from 0, in FFT order, (bins,).

    Returns:
        A set with `place` and `take`.

    Example:
        >>> sp.kernels.BinSet([1, 2, 63]).bins.size
        3
    """

    def __init__(self, bins: Ints) -> None:  # for a short signature
        super().__init__(bins)

    def place(self, symbols: Samples, amplitude: float, grid: Samples) -> None:
        """Write a stream's symbols into a grid.

        Args:
            symbols: (ofdm_symbols * bins,).
            amplitude: multiplies each symbol, in √W.
            grid: contiguous complex64, (ofdm_symbols, fft_size).

        Returns:
            Nothing; `grid` is changed in place.

        Example:
            >>> import numpy as np
            >>> grid = np.zeros((1, 4), np.complex64)
            >>> sp.kernels.BinSet([1, 3]).place([1, -1], 2.0, grid)
            >>> grid.real.tolist()
            [[0.0, 2.0, 0.0, -2.0]]
        """
        super().place(symbols, amplitude, grid)

    def take(self, grid: Samples, factor: complex = 1) -> Samples:
        """Read a stream's symbols from a grid.

        Args:
            grid: contiguous complex64, (ofdm_symbols, fft_size).
            factor: multiplies each symbol, as an equaliser does.

        Returns:
            The symbols, complex64, (ofdm_symbols * bins,).

        Example:
            >>> import numpy as np
            >>> sp.kernels.BinSet([1, 3]).take(np.array([[5, 6, 7, 8]], np.complex64)).real.tolist()
            [6.0, 8.0]
        """
        return super().take(grid, factor)


def ofdm_modulate(grid: Samples, cyclic_prefix: int) -> Samples:
    """Turn a grid into time samples.

    Args:
        grid: amplitudes in √W, in FFT order, (..., symbols, fft_size).
        cyclic_prefix: its length, in samples.

    Returns:
        Samples in √W, complex64, (..., symbols * (fft_size + cyclic_prefix)).

    Example:
        >>> import numpy as np
        >>> sp.kernels.ofdm_modulate(np.ones((2, 64), np.complex64), cyclic_prefix=16).shape
        (160,)
    """
    return ofdm.modulate(grid, cyclic_prefix)


def ofdm_demodulate(samples: Samples, fft_size: int, cyclic_prefix: int) -> Samples:
    """Turn time samples into a grid.

    Args:
        samples: in √W, (..., symbols * (fft_size + cyclic_prefix)).
        fft_size: bins in a symbol.
        cyclic_prefix: its length, in samples.

    Returns:
        Amplitudes in √W, complex64, in FFT order, (..., symbols, fft_size).

    Example:
        >>> import numpy as np
        >>> sp.kernels.ofdm_demodulate(np.ones(160, np.complex64), fft_size=64, cyclic_prefix=16).shape
        (2, 64)
    """
    return ofdm.demodulate(samples, fft_size, cyclic_prefix)
