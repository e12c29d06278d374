"""Square Gray QAM of 3GPP TS 38.211 section 5.1, extended to 65536 points, with unit mean energy.

A label is a uint16: the I axis in the low byte, the Q axis in the high byte. With m bits an axis,
the standard's bit b(2i) is bit m-1-i of the low byte and b(2i+1) is that bit of the high byte.
"""

import functools
import math

import numpy as np

from swipt_phy.base.arrays import Labels, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.simd import flat
from swipt_phy.dsp.checks import label_array, whole_number
from swipt_phy.dsp.noise import whiten

BITS_PER_SYMBOL = range(2, 17, 2)


def axis_bits(bits_per_symbol: int) -> int:
    if bits_per_symbol not in BITS_PER_SYMBOL:
        raise InputError(f"bits_per_symbol: must be even and from 2 to 16, got {bits_per_symbol!r}")
    return int(bits_per_symbol) // 2


@functools.cache
def half_spacing(bits_per_symbol: int) -> float:
    """Return half the distance between neighbouring points."""
    return math.sqrt(1.5 / (4 ** axis_bits(bits_per_symbol) - 1))


def random_labels(key: tuple[int, ...], n_symbols: int, bits_per_symbol: int) -> Labels:
    """Return uniformly random labels, fixed by `key` alone: a tuple of whole numbers."""
    n_bytes, mask = 2 * whole_number("n_symbols", n_symbols), 2 ** axis_bits(bits_per_symbol) - 1
    return whiten(key, np.zeros(n_bytes, np.uint8), mask).view(np.uint16)


@fast_kernel
def fill_points(pairs: Labels, bits: int, unit: float, symbols: Samples) -> int:
    """Fill `symbols`, and return every bit that is set in any axis's label."""
    labels, rails, scale = flat(pairs, np.uint8), flat(symbols, np.float32), np.float32(unit)
    # Counted down from the top level, the standard's labels are a Gray code XOR a constant.
    flip = np.uint8((1 << (bits - 1)) - 1)
    top = np.float32((1 << bits) - 1)
    indices, seen = np.empty(labels.size, np.uint8), np.uint8(0)
    # Bytes and floats in loops of their own each fill whole vectors.
    for i in range(labels.size):
        seen = np.uint8(seen | labels[i])
        index = np.uint8(labels[i] ^ flip)
        index = np.uint8(index ^ (index >> np.uint8(1)))
        index = np.uint8(index ^ (index >> np.uint8(2)))
        indices[i] = np.uint8(index ^ (index >> np.uint8(4)))
    for i in range(labels.size):
        rails[i] = (top - np.float32(2) * np.float32(indices[i])) * scale
    return int(seen)


@fast_kernel
def fill_decisions(symbols: Samples, bits: int, unit: float, pairs: Labels) -> None:
    labels, rails, scale = flat(pairs, np.uint8), flat(symbols, np.float32), np.float32(0.5 / unit)
    flip = np.uint8((1 << (bits - 1)) - 1)
    middle = np.float32(1 << (bits - 1))
    top = np.float32((1 << bits) - 1)
    for i in range(rails.size):
        position = middle - rails[i] * scale
        position = position if position > np.float32(0) else np.float32(0)
        labels[i] = np.uint8(np.int32(position if position < top else top))
    for i in range(labels.size):
        labels[i] = np.uint8(labels[i] ^ np.uint8(labels[i] >> np.uint8(1)) ^ flip)


@kernel
def count_differences(first: Labels, second: Labels) -> int:
    total = 0
    # Runs short enough for a 16-bit count, which fills a vector four times as well.
    for start in range(0, first.size, 2048):
        ours, theirs, count = first[start : start + 2048], second[start : start + 2048], np.uint16(0)
        for i in range(ours.size):
            bits = np.uint16(ours[i] ^ theirs[i])
            bits = np.uint16(bits - ((bits >> np.uint16(1)) & np.uint16(0x5555)))
            bits = np.uint16((bits & np.uint16(0x3333)) + ((bits >> np.uint16(2)) & np.uint16(0x3333)))
            bits = np.uint16((bits + (bits >> np.uint16(4))) & np.uint16(0x0F0F))
            count = np.uint16(count + (np.uint16(bits + (bits >> np.uint16(8))) & np.uint16(0x1F)))
        total += int(count)
    return total


def modulate(labels: Labels, bits_per_symbol: int) -> Samples:
    """Return the points of `labels`, in the same shape."""
    labels = label_array("labels", labels)
    symbols = np.empty(labels.shape, np.complex64)
    bits = axis_bits(bits_per_symbol)
    if fill_points(labels.ravel(), bits, half_spacing(bits_per_symbol), symbols.ravel()) >> bits:
        raise InputError(f"labels: must be I + 256 Q, with I and Q from 0 to {2**bits - 1} for {4**bits}-QAM")
    return symbols


def decide(symbols: Samples, bits_per_symbol: int) -> Labels:
    """Return the label of the point nearest to each symbol, in the same shape."""
    symbols = np.ascontiguousarray(symbols, dtype=np.complex64)
    labels = np.empty(symbols.shape, np.uint16)
    fill_decisions(symbols.ravel(), axis_bits(bits_per_symbol), half_spacing(bits_per_symbol), labels.ravel())
    return labels


def bit_errors(sent: Labels, decided: Labels) -> int:
    """Return how many bits differ between two arrays of labels."""
    sent, decided = label_array("sent", sent), label_array("decided", decided)
    if sent.shape != decided.shape:
        raise InputError(f"decided: must have the shape of sent, {sent.shape}, got {decided.shape}")
    return count_differences(sent.ravel(), decided.ravel())
