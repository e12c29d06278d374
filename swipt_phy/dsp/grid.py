"""Moving a stream's symbols on to and off its subcarriers."""

import numpy as np

from swipt_phy.base.arrays import Ints, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp.complex_vectors import load, multiply, store


@kernel
def copy_bins(
    symbols: Samples, grid: Samples, moves: Ints, n_vector_moves: int, gains: Samples, to_grid: bool
) -> None:
    """Copy a stream to its bins or back, multiplying each subcarrier by its gain.

    `symbols` is (n_rows × width,), `grid` (n_rows, fft_size) and `gains` (width,). Each row of `moves` is a
    bin and its column in the stream. The first `n_vector_moves` copy four neighbours, and the others one.
    """
    n_rows, fft_size = grid.shape
    width = gains.size
    for row in range(n_rows):
        for move in range(n_vector_moves):
            cell = row * fft_size + moves[move, 0]
            column = moves[move, 1]
            if to_grid:
                store(grid, cell, multiply(load(symbols, row * width + column), load(gains, column)))
            else:
                store(symbols, row * width + column, multiply(load(grid, cell), load(gains, column)))
        for move in range(n_vector_moves, len(moves)):
            fft_bin = moves[move, 0]
            column = moves[move, 1]
            if to_grid:
                grid[row, fft_bin] = symbols[row * width + column] * gains[column]
            else:
                symbols[row * width + column] = grid[row, fft_bin] * gains[column]


def _plan_moves(bins: Ints) -> tuple[Ints, int]:
    """Return `moves` and `n_vector_moves` of `copy_bins`.

    Runs of neighbouring bins are copied four at a time. A run's last four may overlap those before.
    """
    run_starts = np.flatnonzero(np.diff(bins) != 1) + 1
    vector_columns: list[int] = []
    single_columns: list[int] = []
    for run in np.split(np.arange(bins.size), run_starts):
        if run.size >= 4:
            vector_columns.extend(run[:-4:4])
            vector_columns.append(run[-4])
        else:
            single_columns.extend(run)
    columns = np.array(vector_columns + single_columns, np.int64)
    return np.stack([bins[columns], columns], axis=1), len(vector_columns)


class BinSet:
    """The bins of one stream, which its symbols fill row by row."""

    def __init__(self, bins: Ints) -> None:
        bins = np.asarray(bins)
        if bins.ndim != 1 or bins.size == 0 or bins.dtype.kind not in "iu" or bins.min() < 0:
            raise InputError("bins: must be a list of FFT bin numbers, from 0")
        self._min_fft_size = int(bins.max()) + 1
        # In a narrower type, differences of bins would wrap round, and the kernel relies on them.
        self.bins = bins.astype(np.int64)
        self.moves, self.n_vector_moves = _plan_moves(self.bins)

    def place(self, symbols: Samples, amplitude: float, grid: Samples) -> None:
        """Write `amplitude * symbols` into `grid`, (n_symbols, fft_size)."""
        symbols = np.ascontiguousarray(symbols, np.complex64).ravel()
        if not symbols.flags.writeable:
            symbols = symbols.copy()  # the kernel serves both directions, so it takes no read-only array
        capacity = self._checked_capacity(grid)
        if symbols.size != capacity:
            raise InputError(f"symbols: the grid holds {capacity}, got {symbols.size}")
        if not grid.flags.writeable:
            raise InputError("grid: must be writable")
        copy_bins(symbols, grid, self.moves, self.n_vector_moves, self._gains(amplitude), True)

    def take(self, grid: Samples, factor: complex = 1) -> Samples:
        """Return the stream's symbols times `factor`."""
        symbols = np.empty(self._checked_capacity(grid), np.complex64)
        if not grid.flags.writeable:
            grid = grid.copy()
        copy_bins(symbols, grid, self.moves, self.n_vector_moves, self._gains(factor), False)
        return symbols

    def _gains(self, factor: complex) -> Samples:
        gains = np.empty(self.bins.size, np.complex64)
        gains.fill(complex(factor))
        return gains

    def _checked_capacity(self, grid: Samples) -> int:
        """Return how many symbols the grid holds on these bins. Refuse one that the kernel cannot take."""
        if (
            grid.ndim != 2
            or grid.shape[1] < self._min_fft_size
            or grid.dtype != np.complex64
            or not grid.flags.c_contiguous
        ):
            raise InputError(
                f"grid: must be contiguous complex64 with rows of {self._min_fft_size} bins or more, "
                f"got {grid.dtype} {grid.shape}"
            )
        return len(grid) * self.bins.size
