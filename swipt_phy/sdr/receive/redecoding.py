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
_ROWS_PER_TERM = 10
_MAX_TERMS = 16
_ROUNDS = 3
_TREND_SHARE = 0.3


def decode(codec: StreamCodec, number: int, stream: Equalised, n_rows: int) -> tuple[Bytes, Bools]:
    """Like `codec.decode`, for a stream that filled `n_rows` OFDM symbols."""
    payload, block_ok = codec.decode(number, stream)
    if block_ok.all() or codec.code is None or stream.weights is None or n_rows < _ROWS_PER_TERM:
        return payload, block_ok
    bits_per_symbol, symbols = codec.format.bits_per_symbol, stream.symbols.reshape(n_rows, -1)
    weights = stream.weights.reshape(symbols.shape)
    excess = _scatter(symbols, bits_per_symbol) * weights / stream.noise_variance
    if max(excess.mean(axis=0).max(), excess.mean(axis=1).max()) < _UNEVEN_NOISE:
        return payload, block_ok
    for is_steadied in (False, True):
        if is_steadied:
            symbols = _steadied(symbols, bits_per_symbol, _cleanest(excess, weights))
            excess = _scatter(symbols, bits_per_symbol) * weights / stream.noise_variance
        # The nearest point is often not the one sent, so the distance to it understates the noise.
        by_column = np.maximum(2 * excess.mean(axis=0) - 1, 1)
        by_row = (excess / by_column).mean(axis=1, keepdims=True)
        trust = (weights / by_column / np.where(by_row > _UNEVEN_NOISE, 2 * by_row, 1)).astype(np.float32)
        retry, retry_ok = codec.decode(
            number, replace(stream, symbols=symbols.ravel(), weights=trust.ravel())
        )
        payload = np.where(np.repeat(retry_ok, np.diff(codec.code.block_edges)), retry, payload)
        block_ok = block_ok | retry_ok
        if block_ok.all():
            break
    return payload, block_ok


def _nearest(symbols: Samples, bits_per_symbol: int) -> Samples:
    return qam.modulate(qam.decide(symbols, bits_per_symbol), bits_per_symbol)


def _scatter(symbols: Samples, bits_per_symbol: int) -> Floats:
    return abs_squared(symbols - _nearest(symbols, bits_per_symbol))


def _cleanest(excess: Floats, weights: Singles) -> int:
    """Return the column that fits best, among those not erased already."""
    strengths = weights.mean(axis=0)
    return int(np.where(strengths >= np.median(strengths) / 2, excess.mean(axis=0), np.inf).argmin())


def _steadied(symbols: Samples, bits_per_symbol: int, cleanest: int) -> Samples:
    """Divide each column by a broken line in time, fitted to its decisions.

    The fits spread outward from the cleanest column, each starting from the trend of those before, so
    that the first decisions are good even where the gain has moved by many times the points' spacing.
    """
    n_rows, n_columns = symbols.shape
    knots = np.arange(min(n_rows // _ROWS_PER_TERM + 1, _MAX_TERMS))
    basis = np.maximum(1 - np.abs(np.linspace(0, knots[-1], n_rows)[:, None] - knots), 0)
    steadied = symbols.copy()
    for columns in (range(cleanest, n_columns), range(cleanest, -1, -1)):
        last, trend = np.ones(n_rows, np.complex128), np.zeros(n_rows, np.complex128)
        for column in columns:
            received, gain = symbols[:, column], last + trend
            for _ in range(_ROUNDS):
                design = basis * _nearest(_divided(received, gain), bits_per_symbol)[:, None]
                gain = basis @ np.linalg.solve(design.conj().T @ design, design.conj().T @ received)
            steadied[:, column] = _divided(received, gain)
            last, trend = gain, trend + _TREND_SHARE * (gain - last - trend)
    return steadied


def _divided(received: Samples, gain: Complexes) -> Samples:
    return np.asarray(received * gain.conj() / (np.abs(gain) ** 2 + 1e-12), np.complex64)
