"""Moving a stream's symbols on to and off its subcarriers."""

import numpy as np

from swipt_phy.arrays import Ints, Samples
from swipt_phy.dsp.quads import load, multiply, store
from swipt_phy.errors import InputError
from swipt_phy.jit import kernel


@kernel
def _copy_runs(symbols: Samples, grid: Samples, runs: Ints, factor: np.complex64, to_grid: bool) -> None:
    """Copy between a stream and its bins, times `factor`."""
    cells, factors = grid.reshape(-1), np.full(4, factor)
    source, target = (symbols, cells) if to_grid else (cells, symbols)
    quad, position = load(factors, 0), 0
    for row in range(grid.shape[0]):
        for run in range(runs.shape[0]):
            cell, length = row * grid.shape[1] + runs[run, 0], runs[run, 1]
            here, there = (position, cell) if to_grid else (cell, position)
            if length < 4:
                for i in range(length):
                    target[there + i] = source[here + i] * factor
            else:
                # The last four overlap those before, which spares a loop over the rest.
                for start in range(0, length, 4):
                    i = min(start, length - 4)
                    store(target, there + i, multiply(load(source, here + i), quad))
            position += length


class BinSet:
    """The bins of one stream, which its symbols fill row by row."""

    def __init__(self, bins: Ints) -> None:
        bins = np.asarray(bins)
        if bins.ndim != 1 or bins.size == 0 or bins.dtype.kind not in "iu" or bins.min() < 0:
            raise InputError("bins: must be a list of FFT bin numbers, from 0")
        self._least_width = int(bins.max()) + 1
        # In a narrower type the runs below would wrap round, and the kernels trust them.
        self.bins = bins = bins.astype(np.int64)
        # Runs of neighbours, as (first bin, length), are copied with vector instructions.
        runs = np.split(bins, np.flatnonzero(np.diff(bins) != 1) + 1)
        self._runs = np.array([(run[0], run.size) for run in runs], np.int64)

    def place(self, symbols: Samples, amplitude: float, grid: Samples) -> None:
        """Write `amplitude * symbols` into `grid`, (n_symbols, fft_size)."""
        symbols = np.ascontiguousarray(symbols, np.complex64).ravel()
        symbols = symbols if symbols.flags.writeable else symbols.copy()
        if symbols.size != self._count(grid):
            raise InputError(f"symbols: the grid holds {self._count(grid)}, got {symbols.size}")
        if not grid.flags.writeable:
            raise InputError("grid: must be writable")
        _copy_runs(symbols, grid, self._runs, np.complex64(amplitude), True)

    def take(self, grid: Samples, factor: complex = 1) -> Samples:
        """Return the stream's symbols times `factor`."""
        symbols = np.empty(self._count(grid), np.complex64)
        _copy_runs(
            symbols, grid if grid.flags.writeable else grid.copy(), self._runs, np.complex64(factor), False
        )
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
