"""Moving a stream's symbols on to and off its subcarriers."""

import numpy as np

from swipt_phy.arrays import Ints, Samples
from swipt_phy.dsp.quads import add_turned, fill, load, scale_rails, store
from swipt_phy.errors import InputError
from swipt_phy.jit import kernel


@kernel
def _copy(symbols: Samples, grid: Samples, moves: Ints, n_quads: int, factor: complex, to_grid: bool) -> None:
    """Copy between a stream and its bins, times `factor`. The first `n_quads` moves take four at a time."""
    (n_rows, size), gain = grid.shape, np.complex64(factor)
    width, real, imag = symbols.size // max(n_rows, 1), fill(gain.real), fill(gain.imag)
    for row in range(n_rows):
        for move in range(n_quads):
            cell, position = row * size + moves[move, 0], row * width + moves[move, 1]
            quad = load(symbols, position) if to_grid else load(grid, cell)
            quad = add_turned(scale_rails(quad, real), scale_rails(quad, imag))
            if to_grid:
                store(grid, cell, quad)
            else:
                store(symbols, position, quad)
        for move in range(n_quads, len(moves)):
            cell, position = moves[move, 0], row * width + moves[move, 1]
            if to_grid:
                grid[row, cell] = symbols[position] * gain
            else:
                symbols[position] = grid[row, cell] * gain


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
        self._moves = np.stack([bins[places], places], axis=1), len(quads)

    def place(self, symbols: Samples, amplitude: float, grid: Samples) -> None:
        """Write `amplitude * symbols` into `grid`, (n_symbols, fft_size)."""
        symbols = np.ascontiguousarray(symbols, np.complex64).ravel()
        symbols = symbols if symbols.flags.writeable else symbols.copy()
        if symbols.size != self._count(grid):
            raise InputError(f"symbols: the grid holds {self._count(grid)}, got {symbols.size}")
        if not grid.flags.writeable:
            raise InputError("grid: must be writable")
        _copy(symbols, grid, *self._moves, complex(amplitude), True)

    def take(self, grid: Samples, factor: complex = 1) -> Samples:
        """Return the stream's symbols times `factor`."""
        symbols = np.empty(self._count(grid), np.complex64)
        _copy(symbols, grid if grid.flags.writeable else grid.copy(), *self._moves, complex(factor), False)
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
