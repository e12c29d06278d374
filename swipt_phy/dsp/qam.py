"""Square Gray QAM of 3GPP TS 38.211 section 5.1, extended to 65536 points, with unit mean energy.

A label is a uint16: the I axis in the low byte, the Q axis in the high byte. With m bits an axis,
the standard's bit b(2i) is bit m-1-i of the low byte and b(2i+1) is that bit of the high byte.

An axis has the levels (2^m − 1 − 2 k) d, for the index k from 0 at the top, and half the spacing d. The label
of level k is its Gray code, k XOR (k >> 1), with all but the highest bit inverted.

The kernels cast after every operation, or numba would widen to 64 bits and a vector would hold fewer values.
Their `rails` are the symbols' I and Q values in turn, one for each byte of the labels.
"""

import functools
import math

import numpy as np

from swipt_phy.base.arrays import Labels, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.simd import flat
from swipt_phy.dsp.checks import label_array, whole_number
from swipt_phy.dsp.splitmix import whiten

BITS_PER_SYMBOL = range(2, 17, 2)

# The wrong bits of this many labels fit a 16-bit count, which fills a vector four times as well.
_LABELS_PER_COUNT = 2048


def axis_bits(bits_per_symbol: int) -> int:
    if bits_per_symbol not in BITS_PER_SYMBOL:
        raise InputError(f"bits_per_symbol: must be even and from 2 to 16, got {bits_per_symbol!r}")
    return int(bits_per_symbol) // 2


@functools.cache
def half_spacing(bits_per_symbol: int) -> float:
    """Return half the distance between neighbouring points: d = √(1.5 / (M − 1)) for M-QAM."""
    return math.sqrt(1.5 / (4 ** axis_bits(bits_per_symbol) - 1))


def random_labels(key: tuple[int, ...], n_symbols: int, bits_per_symbol: int) -> Labels:
    """Return uniformly random labels, fixed by `key` alone: a tuple of whole numbers."""
    n_bytes = 2 * whole_number("n_symbols", n_symbols)
    mask = 2 ** axis_bits(bits_per_symbol) - 1
    return whiten(key, np.zeros(n_bytes, np.uint8), mask).view(np.uint16)


@fast_kernel
def fill_points(labels: Labels, bits_per_axis: int, half_step: float, symbols: Samples) -> int:
    """Fill `symbols` with the labels' points, for d = `half_step`.

    Return the OR of all axes' labels, which shows whether any has too many bits.
    """
    axis_labels = flat(labels, np.uint8)
    rails = flat(symbols, np.float32)
    scale = np.float32(half_step)
    inverted_bits = np.uint8((1 << (bits_per_axis - 1)) - 1)
    top_level = np.float32((1 << bits_per_axis) - 1)
    indices = np.empty(axis_labels.size, np.uint8)
    used_bits = np.uint8(0)
    # Bytes and floats in loops of their own each fill whole vectors.
    for i in range(axis_labels.size):
        used_bits = np.uint8(used_bits | axis_labels[i])
        gray = np.uint8(axis_labels[i] ^ inverted_bits)
        # A bit of the index is the XOR of the Gray code's bits from there up.
        index = np.uint8(gray ^ (gray >> np.uint8(1)))
        index = np.uint8(index ^ (index >> np.uint8(2)))
        indices[i] = np.uint8(index ^ (index >> np.uint8(4)))
    for i in range(axis_labels.size):
        rails[i] = (top_level - np.float32(2) * np.float32(indices[i])) * scale
    return int(used_bits)


@fast_kernel
def fill_decisions(symbols: Samples, bits_per_axis: int, half_step: float, labels: Labels) -> None:
    """Fill `labels` with those of the nearest levels: k = ⌊2^(m−1) − x / 2d⌋, limited to the axis."""
    axis_labels = flat(labels, np.uint8)
    rails = flat(symbols, np.float32)
    scale = np.float32(0.5 / half_step)
    inverted_bits = np.uint8((1 << (bits_per_axis - 1)) - 1)
    middle = np.float32(1 << (bits_per_axis - 1))
    last_index = np.float32((1 << bits_per_axis) - 1)
    for i in range(rails.size):
        position = middle - rails[i] * scale
        position = position if position > np.float32(0) else np.float32(0)  # NaN becomes 0 too
        position = position if position < last_index else last_index
        axis_labels[i] = np.uint8(np.int32(position))  # the index, until the next loop
    for i in range(axis_labels.size):
        gray = axis_labels[i] ^ np.uint8(axis_labels[i] >> np.uint8(1))
        axis_labels[i] = np.uint8(gray ^ inverted_bits)


@kernel
def count_differences(first: Labels, second: Labels) -> int:
    """Return the Hamming distance of two arrays of labels."""
    total = 0
    for start in range(0, first.size, _LABELS_PER_COUNT):
        first_run = first[start : start + _LABELS_PER_COUNT]
        second_run = second[start : start + _LABELS_PER_COUNT]
        count = np.uint16(0)
        for i in range(first_run.size):
            # Count the ones in each field of 2 bits, then of 4, of 8 and of 16.
            ones = np.uint16(first_run[i] ^ second_run[i])
            ones = np.uint16(ones - ((ones >> np.uint16(1)) & np.uint16(0x5555)))
            ones = np.uint16((ones & np.uint16(0x3333)) + ((ones >> np.uint16(2)) & np.uint16(0x3333)))
            ones = np.uint16((ones + (ones >> np.uint16(4))) & np.uint16(0x0F0F))
            count = np.uint16(count + (np.uint16(ones + (ones >> np.uint16(8))) & np.uint16(0x1F)))
        total += int(count)
    return total


def modulate(labels: Labels, bits_per_symbol: int) -> Samples:
    """Return the points of `labels`, in the same shape."""
    labels = label_array("labels", labels)
    symbols = np.empty(labels.shape, np.complex64)
    bits = axis_bits(bits_per_symbol)
    used_bits = fill_points(labels.ravel(), bits, half_spacing(bits_per_symbol), symbols.ravel())
    if used_bits >= 2**bits:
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
    sent = label_array("sent", sent)
    decided = label_array("decided", decided)
    if sent.shape != decided.shape:
        raise InputError(f"decided: must have the shape of sent, {sent.shape}, got {decided.shape}")
    return count_differences(sent.ravel(), decided.ravel())
