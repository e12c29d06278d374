"""Moving a stream's symbols on to and off its subcarriers."""

import numpy as np
import numpy.typing as npt

from swipt_phy.arrays import Ints, Samples
from swipt_phy.errors import InputError
from swipt_phy.jit import fast_kernel

_Runs = npt.NDArray[np.uint64]


@fast_kernel
def _place(symbols: Samples, amplitude: np.float32, runs: _Runs, grid: Samples) -> None:
    source, rails = symbols.view(np.float32), grid.view(np.float32)
    position = np.uint64(0)
    for row in range(rails.shape[0]):
        for run in range(runs.shape[0]):
            start, length = runs[run, 0], runs[run, 1]
            for i in range(length):
                rails[row, start + i] = source[position + i] * amplitude
            position += length


@fast_kernel
def _take(grid: Samples, factor: np.complex64, runs: _Runs, symbols: Samples) -> None:
    rails, target = grid.view(np.float32), symbols.view(np.float32)
    position = np.uint64(0)
    for row in range(rails.shape[0]):
        for run in range(runs.shape[0]):
            start, length = runs[run, 0], runs[run, 1]
            for i in range(length):
                target[position + i] = rails[row, start + i]
            position += length
    if factor != 1:
        for j in range(symbols.size):
            symbols[j] *= factor


class BinSet:
    """The bins of one stream, which its symbols fill row by row."""

    def __init__(self, bins: Ints) -> None:
        bins = np.asarray(bins)
        if bins.ndim != 1 or bins.size == 0 or bins.dtype.kind not in "iu" or bins.min() < 0:
            raise InputError("bins: must be a list of FFT bin numbers, from 0")
        self._least_width = int(bins.max()) + 1
        # In a narrower type the runs below would wrap round, and the kernels trust them.
        self.bins = bins = bins.astype(np.int64)
        # Runs of neighbours, as (first rail, rails), are copied with vector instructions.
        runs = np.split(bins, np.flatnonzero(np.diff(bins) != 1) + 1)
        self._runs = np.array([(2 * run[0], 2 * run.size) for run in runs], np.uint64)

    def place(self, symbols: Samples, amplitude: float, grid: Samples) -> None:
        """Write `amplitude * symbols` into `grid`, (n_symbols, fft_size)."""
        symbols = np.ascontiguousarray(symbols, np.complex64).ravel()
        if symbols.size != self._count(grid):
            raise InputError(f"symbols: the grid holds {self._count(grid)}, got {symbols.size}")
        if not grid.flags.writeable:
            raise InputError("grid: must be writable")
        _place(symbols, np.float32(amplitude), self._runs, grid)

    def take(self, grid: Samples, factor: complex = 1) -> Samples:
        """Return the stream's symbols times `factor`."""
        symbols = np.empty(self._count(grid), np.complex64)
        _take(grid, np.complex64(factor), self._runs, symbols)
        return symbols

    def _count(self, grid: Samples) -> int:
        if (
            grid.ndim != 2
            or grid.shape[1] < self._least_width
            or grid.dtype != np.complex64
            or not grid.flags.c_contiguous
        ):
            raise InputError(
                f"grid: must be contiguous complex64 with rows of {self._least_width} bins or more, "
                f"got {grid.dtype} {grid.shape}"
            )
        return len(grid) * self.bins.size
