"""One stream's constellation on its subcarriers: one call sends a frame, and one counts what arrived.

These are the steps of `qam`, `grid` and `meter`. Called one by one from Python, they would spend more
time on the way in and out than at work.
"""

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Labels, Samples, Singles
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp.grid import BinSet, copy_bins
from swipt_phy.dsp.meter import Errors, SnrMeter, SubcarrierMeter, add_column_sums
from swipt_phy.dsp.qam import axis_bits, count_differences, fill_decisions, fill_points, half_spacing

_FLAT = np.empty(0, np.float32)


class Modem:
    """`rows` are a grid's data symbols, (n_rows, fft_size). Symbols and labels fill them row by row."""

    def __init__(self, bins: Ints, shape: tuple[int, int], bits_per_symbol: int, amplitude: float) -> None:
        bin_set = BinSet(bins)
        if bin_set.bins.max() >= shape[1]:
            raise ValueError(f"bins must lie within rows of shape {shape}")
        self.width, self._shape, self._size = len(bins), shape, shape[0] * len(bins)
        self._moves, self._n_quads = bin_set.moves
        self._bits, self._unit = axis_bits(bits_per_symbol), half_spacing(bits_per_symbol)
        self._amplitudes = np.full(self.width, amplitude, np.complex64)

    def send(self, labels: Labels, rows: Samples) -> Samples:
        """Write the labels' points into `rows`, and return them at unit mean energy."""
        if not (labels.size == self._size and rows.shape == self._shape):
            raise ValueError(f"{labels.size} labels do not fill {self.width} bins of {rows.shape}")
        symbols = np.empty(self._size, np.complex64)
        _send(labels, self._bits, self._unit, symbols, rows, self._moves, self._n_quads, self._amplitudes)
        return symbols

    def take(self, rows: Samples, factors: Samples) -> Samples:
        """Return the stream's symbols, each subcarrier's times its factor."""
        if not (factors.size == self.width and rows.shape == self._shape):
            raise ValueError(f"need {self.width} factors and rows of shape {self._shape}")
        symbols = np.empty(self._size, np.complex64)
        copy_bins(symbols, rows, self._moves, self._n_quads, factors, False)
        return symbols

    def compare(self, received: Samples, sent: Samples, labels: Labels, weights: Singles | None) -> Errors:
        """`weights` are the subcarriers' shares in the stream's SNR; None if they are equal."""
        weights = _FLAT if weights is None else weights
        if not (received.size == sent.size == labels.size == self._size and weights.size in (0, self.width)):
            raise ValueError(f"need {self._size} symbols and labels, and {self.width} weights")
        sums = np.zeros((4, self.width))
        energy, cross, error, bits = _compare(received, sent, labels, self._bits, self._unit, weights, sums)
        return Errors(SnrMeter(self._size, energy, cross, error), SubcarrierMeter(self._shape[0], sums), bits)


@kernel
def _send(
    labels: Labels,
    bits: int,
    unit: float,
    symbols: Samples,
    rows: Samples,
    moves: Ints,
    n_quads: int,
    amplitudes: Samples,
) -> None:
    fill_points(labels, bits, unit, symbols)
    # For a literal True, numba would compile the copy again.
    copy_bins(symbols, rows, moves, n_quads, amplitudes, bits > 0)


@kernel
def _compare(
    received: Samples, sent: Samples, labels: Labels, bits: int, unit: float, weights: Singles, sums: Floats
) -> tuple[float, complex, float, int]:
    add_column_sums(received, sent, sums)
    energy, cross, error = 0.0, 0j, 0.0
    for column in range(sums.shape[1]):
        weight = weights[column] if weights.size else 1.0
        energy += weight * sums[0, column]
        cross += complex(weight * sums[1, column], weight * sums[2, column])
        error += weight * sums[3, column]
    decided = np.empty(labels.size, np.uint16)
    fill_decisions(received, bits, unit, decided)
    return energy, cross, error, count_differences(labels, decided)
