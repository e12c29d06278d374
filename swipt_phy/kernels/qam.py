"""Square Gray QAM of TS 38.211 with unit mean energy, on bits or on labels."""

from __future__ import annotations

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Labels, Samples, Singles
from swipt_phy.base.errors import InputError
from swipt_phy.dsp import demap, qam
from swipt_phy.kernels.checks import array_of, bit_array, sample_array

_MIN_NOISE_VARIANCE = 1e-20  # stands for zero, so that its inverse is finite


def qam_map(bits: npt.ArrayLike, bits_per_symbol: int) -> Samples:
    """Map bits to QAM symbols.

    Args:
        bits: zeros and ones, (..., symbols * bits_per_symbol).
        bits_per_symbol: even, from 2 to 16.

    Returns:
        Symbols of unit mean energy, complex64, (..., symbols).

    Example:
        >>> sp.kernels.qam_map([0, 0, 1, 1, 0, 1], 2).shape
        (3,)
    """
    values = bit_array(bits)
    bits_per_axis = qam.axis_bits(bits_per_symbol)
    symbol_bits = 2 * bits_per_axis
    n_symbols, spare = divmod(values.shape[-1], symbol_bits)
    if spare:
        raise InputError(
            f"bits: their count, {values.shape[-1]}, must be a multiple of bits_per_symbol, {symbol_bits}"
        )
    # A symbol's bits go in turn to I, a label's low byte, and to Q, its high byte; the highest come first.
    axis_place_values = 2 ** np.arange(bits_per_axis)[::-1]
    place_values = np.outer(axis_place_values, [1, 256]).ravel().astype(np.uint16)
    labels = values.reshape(*values.shape[:-1], n_symbols, symbol_bits) @ place_values
    return qam.modulate(labels, bits_per_symbol)


def qam_demap(symbols: npt.ArrayLike, bits_per_symbol: int, noise_variance: npt.ArrayLike) -> Singles:
    """Return each bit's max-log LLR; a positive one means 0.

    Args:
        symbols: equalised to unit mean energy, (..., symbols).
        bits_per_symbol: even, from 2 to 16.
        noise_variance: mean |n|² of the complex noise, which is N0 / Es; one value, or one for each symbol.

    Returns:
        ln(P(0) / P(1)) in nats, rounded to sixths and limited to ±15, (..., symbols * bits_per_symbol).

    Example:
        >>> sp.kernels.qam_demap(sp.kernels.qam_map([0, 1], 2), 2, noise_variance=0.5).tolist()
        [4.0, -4.0]
    """
    points = sample_array("symbols", symbols)
    variances = array_of("noise_variance", np.atleast_1d(noise_variance), "iuf", "reals").astype(np.float64)
    if not (variances >= 0).all():
        raise InputError("noise_variance: must be zero or more")
    inverse_variances = (1 / np.maximum(variances, _MIN_NOISE_VARIANCE)).astype(np.float32)
    try:
        weights = np.broadcast_to(inverse_variances, points.shape)
    except ValueError:
        raise InputError(
            f"noise_variance: its shape {variances.shape} does not fit the symbols' {points.shape}"
        ) from None
    planes = demap.soft_bits(points.ravel(), bits_per_symbol, 1.0, weights.ravel())
    steps = planes.T.reshape(*points.shape[:-1], points.shape[-1] * len(planes))
    return np.divide(steps, demap.STEPS_PER_NAT, dtype=np.float32)


def qam_modulate(labels: Labels, bits_per_symbol: int) -> Samples:
    """Return the QAM points of labels.

    Args:
        labels: uint16 of any shape, with the I axis in the low byte and the Q axis in the high byte.
        bits_per_symbol: even, from 2 to 16.

    Returns:
        Symbols of unit mean energy, complex64, in the same shape.

    Example:
        >>> (sp.kernels.qam_modulate([0, 1], 2).real > 0).tolist()
        [True, False]
    """
    return qam.modulate(labels, bits_per_symbol)


def qam_decide(symbols: Samples, bits_per_symbol: int) -> Labels:
    """Return the label of the QAM point nearest to each symbol.

    Args:
        symbols: equalised to unit mean energy, of any shape.
        bits_per_symbol: even, from 2 to 16.

    Returns:
        Labels, uint16, in the same shape.

    Example:
        >>> sp.kernels.qam_decide([0.6 + 0.8j, 0.7 - 0.5j], 2).tolist()
        [0, 256]
    """
    return qam.decide(symbols, bits_per_symbol)


def random_labels(key: tuple[int, ...], n_symbols: int, bits_per_symbol: int) -> Labels:
    """Return uniformly random QAM labels.

    Args:
        key: a tuple of whole numbers, which alone fixes the labels.
        n_symbols: how many.
        bits_per_symbol: even, from 2 to 16.

    Returns:
        Labels, uint16, (n_symbols,).

    Example:
        >>> sp.kernels.random_labels((0,), 100, 4).shape
        (100,)
    """
    return qam.random_labels(key, n_symbols, bits_per_symbol)


def bit_errors(sent: Labels, decided: Labels) -> int:
    """Count the bits that differ between two arrays of labels.

    Args:
        sent: labels, uint16, of any shape.
        decided: labels in the same shape.

    Returns:
        The count of wrong bits.

    Example:
        >>> sp.kernels.bit_errors([0, 3], [1, 0])
        3
    """
    return qam.bit_errors(sent, decided)
