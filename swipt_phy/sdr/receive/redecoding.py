"""A second try at blocks that failed because some cells are much worse than the pilots show.

A spur that starts after the lead spoils one subcarrier, and a weak burst a symbol or two. A resampler's
or filter's edge makes the gain of several subcarriers wander within a frame. All show in the distance
from each symbol to its nearest point, and the CRC judges the outcome.
"""

from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Bools, Bytes, Complexes, Floats, Samples, Singles, abs_squared
from swipt_phy.chain.codec import StreamCodec
from swipt_phy.dsp import qam
from swipt_phy.dsp.meter import Equalised

_UNEVEN_NOISE = 3.0  # times the noise expected; white noise hardly ever gives this
_ROWS_PER_KNOT = 10  # OFDM symbols for each knot of a subcarrier's piecewise linear gain
_MAX_KNOTS = 16
_ROUNDS = 3  # of deciding and fitting
_TREND_SMOOTHING = 0.3  # the weight of the newest step of the gain from one subcarrier to the next
_MIN_GAIN_POWER = 1e-12  # keeps the equaliser from dividing by zero


def decode(codec: StreamCodec, number: int, stream: Equalised, n_rows: int) -> tuple[Bytes, Bools]:
    """Like `codec.decode`, for a stream that filled `n_rows` OFDM symbols."""
    payload, block_ok = codec.decode(number, stream)
    if block_ok.all() or codec.code is None or stream.weights is None or n_rows < _ROWS_PER_KNOT:
        return payload, block_ok
    bits_per_symbol = codec.format.bits_per_symbol
    symbols = stream.symbols.reshape(n_rows, -1)  # (OFDM symbols, subcarriers)
    weights = stream.weights.reshape(symbols.shape)
    # Each cell's squared error, over the noise variance that the pilots give it.
    excess = _decision_errors(symbols, bits_per_symbol) * weights / stream.noise_variance
    if max(excess.mean(axis=0).max(), excess.mean(axis=1).max()) < _UNEVEN_NOISE:
        return payload, block_ok
    # First only weight the cells anew. If that is not enough, also follow each subcarrier's gain.
    for tracks_gains in (False, True):
        if tracks_gains:
            symbols = _track_gains(symbols, bits_per_symbol, _cleanest_column(excess, weights))
            excess = _decision_errors(symbols, bits_per_symbol) * weights / stream.noise_variance
        reweighted = replace(stream, symbols=symbols.ravel(), weights=_lowered(weights, excess).ravel())
        retry, retry_ok = codec.decode(number, reweighted)
        payload = np.where(np.repeat(retry_ok, np.diff(codec.code.block_edges)), retry, payload)
        block_ok = block_ok | retry_ok
        if block_ok.all():
            break
    return payload, block_ok


def _lowered(weights: Singles, excess: Floats) -> Singles:
    """Divide the inverse-variance weights by the excess noise of each subcarrier, and of each noisy symbol.

    The nearest point is often not the one sent, so the errors understate the noise. So a subcarrier's
    mean excess x counts as 1 + 2 (x − 1), and a noisy symbol's as 2x. Arrays are (symbols, subcarriers).
    """
    by_column = np.maximum(2 * excess.mean(axis=0) - 1, 1)
    by_row = (excess / by_column).mean(axis=1, keepdims=True)
    by_row = np.where(by_row > _UNEVEN_NOISE, 2 * by_row, 1)
    return np.asarray(weights / by_column / by_row, np.float32)


def _nearest_points(symbols: Samples, bits_per_symbol: int) -> Samples:
    return qam.modulate(qam.decide(symbols, bits_per_symbol), bits_per_symbol)


def _decision_errors(symbols: Samples, bits_per_symbol: int) -> Floats:
    return abs_squared(symbols - _nearest_points(symbols, bits_per_symbol))


def _cleanest_column(excess: Floats, weights: Singles) -> int:
    """Return the column that fits best, among those not erased already."""
    strengths = weights.mean(axis=0)
    return int(np.where(strengths >= np.median(strengths) / 2, excess.mean(axis=0), np.inf).argmin())


def _track_gains(symbols: Samples, bits_per_symbol: int, cleanest: int) -> Samples:
    """Divide each column by a gain, piecewise linear in time and fitted to its decisions.

    The fits spread outward from the cleanest column, each starting from the trend of those before, so
    that the first decisions are good even where the gain has moved by many times the points' spacing.
    """
    n_rows, n_columns = symbols.shape
    knots = np.arange(min(n_rows // _ROWS_PER_KNOT + 1, _MAX_KNOTS))
    basis = np.maximum(1 - np.abs(np.linspace(0, knots[-1], n_rows)[:, None] - knots), 0)
    steadied = symbols.copy()
    for columns in (range(cleanest, n_columns), range(cleanest, -1, -1)):
        previous_gain = np.ones(n_rows, np.complex128)
        trend = np.zeros(n_rows, np.complex128)
        for column in columns:
            received = symbols[:, column]
            gain = previous_gain + trend
            for _ in range(_ROUNDS):
                decisions = _nearest_points(_equalised(received, gain), bits_per_symbol)
                design = basis * decisions[:, None]
                gain = basis @ np.linalg.solve(design.conj().T @ design, design.conj().T @ received)
            steadied[:, column] = _equalised(received, gain)
            trend = trend + _TREND_SMOOTHING * (gain - previous_gain - trend)
            previous_gain = gain
    return steadied


def _equalised(received: Samples, gain: Complexes) -> Samples:
    return np.asarray(received * gain.conj() / (np.abs(gain) ** 2 + _MIN_GAIN_POWER), np.complex64)
