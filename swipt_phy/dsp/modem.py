"""One stream's constellation on its subcarriers: one call sends a frame, and one counts what arrived.

These are the steps of `qam`, `grid` and `meter`. Called one by one from Python, they would spend more
time on the way in and out than at work.
"""

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Labels, Samples, Singles
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp.grid import BinSet, copy_bins
from swipt_phy.dsp.meter import (
    CROSS_IMAG,
    CROSS_REAL,
    ERROR_ENERGY,
    N_SUMS,
    SENT_ENERGY,
    Errors,
    SnrMeter,
    SubcarrierMeter,
    add_column_sums,
)
from swipt_phy.dsp.qam import axis_bits, count_differences, fill_decisions, fill_points, half_spacing

_NO_WEIGHTS = np.empty(0, np.float32)


class Modem:
    """QAM on a stream's `bins`, sent with the RMS `amplitude` on each.

    `rows` are a grid's data symbols, of the `shape` (n_rows, fft_size). The stream's QAM symbols and labels,
    (n_rows × width,), fill its bins row by row.
    """

    def __init__(self, bins: Ints, shape: tuple[int, int], bits_per_symbol: int, amplitude: float) -> None:
        bin_set = BinSet(bins)
        if bin_set.bins.max() >= shape[1]:
            raise ValueError(f"bins must lie within rows of shape {shape}")
        self.width = len(bins)
        self._shape = shape
        self._n_symbols = shape[0] * self.width
        self._moves = bin_set.moves
        self._n_vector_moves = bin_set.n_vector_moves
        self._axis_bits = axis_bits(bits_per_symbol)
        self._half_spacing = half_spacing(bits_per_symbol)
        self._amplitudes = np.full(self.width, amplitude, np.complex64)

    def send(self, labels: Labels, rows: Samples) -> Samples:
        """Write the labels' points into `rows`, and return them at unit mean energy."""
        if not (labels.size == self._n_symbols and rows.shape == self._shape):
            raise ValueError(f"{labels.size} labels do not fill {self.width} bins of {rows.shape}")
        symbols = np.empty(self._n_symbols, np.complex64)
        _send(
            labels,
            self._axis_bits,
            self._half_spacing,
            symbols,
            rows,
            self._moves,
            self._n_vector_moves,
            self._amplitudes,
        )
        return symbols

    def take(self, rows: Samples, factors: Samples) -> Samples:
        """Return the stream's symbols, each subcarrier's times its factor. `factors` is (width,)."""
        if not (factors.size == self.width and rows.shape == self._shape):
            raise ValueError(f"need {self.width} factors and rows of shape {self._shape}")
        symbols = np.empty(self._n_symbols, np.complex64)
        copy_bins(symbols, rows, self._moves, self._n_vector_moves, factors, False)
        return symbols

    def compare(self, received: Samples, sent: Samples, labels: Labels, weights: Singles | None) -> Errors:
        """Measure the equalised symbols against those sent, and count wrong bits against their `labels`.

        `weights`, (width,), are each subcarrier's |channel|² over its mean, as in `SubcarrierMeter.pooled`.
        """
        weights = _NO_WEIGHTS if weights is None else weights
        has_all_symbols = received.size == sent.size == labels.size == self._n_symbols
        if not (has_all_symbols and weights.size in (0, self.width)):
            raise ValueError(f"need {self._n_symbols} symbols and labels, and {self.width} weights")
        sums = np.zeros((N_SUMS, self.width))
        sent_energy, error_cross, error_energy, wrong_bits = _compare(
            received, sent, labels, self._axis_bits, self._half_spacing, weights, sums
        )
        meter = SnrMeter(self._n_symbols, sent_energy, error_cross, error_energy)
        return Errors(meter, SubcarrierMeter(self._shape[0], sums), wrong_bits)


@kernel
def _send(
    labels: Labels,
    bits_per_axis: int,
    half_step: float,
    symbols: Samples,
    rows: Samples,
    moves: Ints,
    n_vector_moves: int,
    amplitudes: Samples,
) -> None:
    fill_points(labels, bits_per_axis, half_step, symbols)
    to_grid = bool(np.bool_(True))  # for a literal True, numba would compile the copy again
    copy_bins(symbols, rows, moves, n_vector_moves, amplitudes, to_grid)


@kernel
def _compare(
    received: Samples,
    sent: Samples,
    labels: Labels,
    bits_per_axis: int,
    half_step: float,
    weights: Singles,
    sums: Floats,
) -> tuple[float, complex, float, int]:
    """Fill a `SubcarrierMeter`'s `sums`. Return an `SnrMeter`'s three sums, and the count of wrong bits."""
    add_column_sums(received, sent, sums)
    sent_energy = 0.0
    error_cross = 0j
    error_energy = 0.0
    for column in range(sums.shape[1]):
        weight = weights[column] if weights.size else 1.0
        sent_energy += weight * sums[SENT_ENERGY, column]
        error_cross += complex(weight * sums[CROSS_REAL, column], weight * sums[CROSS_IMAG, column])
        error_energy += weight * sums[ERROR_ENERGY, column]
    decided = np.empty(labels.size, np.uint16)
    fill_decisions(received, bits_per_axis, half_step, decided)
    return sent_energy, error_cross, error_energy, count_differences(labels, decided)
