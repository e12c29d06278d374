"""Moving a stream's symbols on to and off its subcarriers."""

import numpy as np

from swipt_phy.base.arrays import Ints, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp.complex_vectors import load, multiply, store


@kernel
def copy_bins(
    symbols: Samples, grid: Samples, moves: Ints, n_quads: int, gains: Samples, to_grid: bool
) -> None:
    """Copy between a stream and its bins, each times its gain. The first `n_quads` moves take four bins."""
    (n_rows, size), width = grid.shape, gains.size
    for row in range(n_rows):
        for move in range(n_quads):
            cell, place = row * size + moves[move, 0], moves[move, 1]
            if to_grid:
                store(grid, cell, multiply(load(symbols, row * width + place), load(gains, place)))
            else:
                store(symbols, row * width + place, multiply(load(grid, cell), load(gains, place)))
        for move in range(n_quads, len(moves)):
            cell, place = moves[move, 0], moves[move, 1]
            if to_grid:
                grid[row, cell] = symbols[row * width + place] * gains[place]
            else:
                symbols[row * width + place] = grid[row, cell] * gains[place]


class BinSet:
    """The bins of one stream, which its symbols fill row by row."""

    def __init__(self, bins: Ints) -> None:
        bins = np.asarray(bins)
        if bins.ndim != 1 or bins.size == 0 or bins.dtype.kind not in "iu" or bins.min() < 0:
            raise InputError("bins: must be a list of FFT bin numbers, from 0")
        self._least_width = int(bins.max()) + 1
        # In a narrower type the runs below would wrap round, and the kernels trust them.
        self.bins = bins = bins.astype(np.int64)
        # Runs of neighbours are copied four at a time. A run's last four overlap those before.
        runs = np.split(np.arange(bins.size), np.flatnonzero(np.diff(bins) != 1) + 1)
        quads = [place for run in runs if run.size >= 4 for place in (*run[:-4:4], run[-4])]
        places = np.array(quads + [place for run in runs if run.size < 4 for place in run], np.int64)
        self.moves = np.stack([bins[places], places], axis=1), len(quads)

    def place(self, symbols: Samples, amplitude: float, grid: Samples) -> None:
        """Write `amplitude * symbols` into `grid`, (n_symbols, fft_size)."""
        symbols = np.ascontiguousarray(symbols, np.complex64).ravel()
        symbols = symbols if symbols.flags.writeable else symbols.copy()
        if symbols.size != self._count(grid):
            raise InputError(f"symbols: the grid holds {self._count(grid)}, got {symbols.size}")
        if not grid.flags.writeable:
            raise InputError("grid: must be writable")
        copy_bins(symbols, grid, *self.moves, self._gains(amplitude), True)

    def take(self, grid: Samples, factor: complex = 1) -> Samples:
        """Return the stream's symbols times `factor`."""
        symbols = np.empty(self._count(grid), np.complex64)
        grid = grid if grid.flags.writeable else grid.copy()
        copy_bins(symbols, grid, *self.moves, self._gains(factor), False)
        return symbols

    def _gains(self, factor: complex) -> Samples:
        gains = np.empty(self.bins.size, np.complex64)
        gains.fill(complex(factor))
        return gains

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
