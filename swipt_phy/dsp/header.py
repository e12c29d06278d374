"""The frame header: a 16-bit number and its CRC-24 in a rate-1/3 convolutional code, on QPSK.

The code's input is the number, its CRC and a tail of zeros, each with its highest bit first. The coded bits
go to I and Q in turn, with 0 as +1.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import flat

NUMBER_BITS = 16
FRAME_NUMBERS = 1 << NUMBER_BITS  # numbers count modulo this
_CRC_BITS = 24
_CRC_POLYNOMIAL = 0x1864CFB  # CRC24A of TS 38.212
_MEMORY = 6  # the constraint length, less 1
_STATES = 1 << _MEMORY
_GENERATORS = (0o133, 0o171, 0o165)
_STEPS = NUMBER_BITS + _CRC_BITS + _MEMORY  # of the trellis: one for each input bit
HEADER_CELLS = _STEPS * len(_GENERATORS) // 2  # QPSK symbols

# Row r: the coded bits when the shift register, newest bit lowest, holds r.
_CODED_BITS = np.array(
    [[(register & taps).bit_count() & 1 for taps in _GENERATORS] for register in range(2 * _STATES)], np.uint8
)
_SIGNS: Floats = np.where(_CODED_BITS, -1.0, 1.0)


def encode(number: int) -> Samples:
    """Return the header's HEADER_CELLS unit-energy symbols."""
    symbols = np.empty(HEADER_CELLS, np.complex64)
    word_with_tail = _with_crc(number % FRAME_NUMBERS) << _MEMORY
    _convolve(word_with_tail, symbols)
    return symbols


def decode(matched: Complexes) -> int | None:
    """Return the number in HEADER_CELLS matched-filter outputs, or None if its CRC fails."""
    soft_bits = np.ascontiguousarray(matched, np.complex128).view(np.float64).reshape(_STEPS, -1)
    word = _viterbi(soft_bits, _SIGNS) >> _MEMORY
    number = word >> _CRC_BITS
    return number if word == _with_crc(number) else None


@kernel
def _with_crc(number: int) -> int:
    """Return the number with its CRC in the bits below it."""
    # Starting from ones keeps silence, which decodes to zeros, from passing.
    all_ones = (1 << _CRC_BITS) - 1
    remainder = all_ones ^ (number << (_CRC_BITS - NUMBER_BITS))
    for _ in range(NUMBER_BITS):
        remainder <<= 1
        if remainder >> _CRC_BITS:
            remainder ^= _CRC_POLYNOMIAL
    return number << _CRC_BITS | remainder


@kernel
def _convolve(word: int, symbols: Samples) -> None:
    """Fill `symbols` with the code of the `_STEPS` bits of `word`."""
    rails = flat(symbols, np.float32)
    n_outputs = len(_GENERATORS)
    for step in range(_STEPS):
        register = (word >> (_STEPS - 1 - step)) % (2 * _STATES)
        for output in range(n_outputs):
            rails[step * n_outputs + output] = _SIGNS[register, output] * math.sqrt(0.5)


@kernel
def _viterbi(soft_bits: Floats, signs: Floats) -> int:
    """Return the likeliest input that starts and ends in state 0, first bit highest.

    That is the path whose signs correlate best with `soft_bits`, (_STEPS, 3). A state is the last `_MEMORY`
    input bits, newest lowest. Each keeps its survivor's input as one integer, so nothing is traced back.
    """
    # The two rows hold the last step and this one, in turn.
    metrics = np.empty((2, _STATES))
    survivors = np.empty((2, _STATES), np.int64)
    for state in range(_STATES):
        metrics[0, state] = 0.0 if state == 0 else -np.inf
        survivors[0, state] = 0
    for step in range(_STEPS):
        old = step & 1
        new = 1 - old
        soft_0 = soft_bits[step, 0]
        soft_1 = soft_bits[step, 1]
        soft_2 = soft_bits[step, 2]
        for state in range(_STATES):
            # A state has two predecessors, whose oldest bit is 0 or 1. Every generator taps that bit, so the
            # two branches have opposite signs.
            branch = signs[state, 0] * soft_0 + signs[state, 1] * soft_1 + signs[state, 2] * soft_2
            predecessor_0 = state >> 1
            predecessor_1 = (state + _STATES) >> 1
            metric_0 = metrics[old, predecessor_0] + branch
            metric_1 = metrics[old, predecessor_1] - branch
            metrics[new, state] = max(metric_0, metric_1)
            # Arithmetic, as a jump here would be mispredicted half the time.
            oldest_bit = int(metric_0 < metric_1)
            predecessor = predecessor_0 + oldest_bit * (_STATES // 2)
            survivors[new, state] = (survivors[old, predecessor] << 1) | (state & 1)
    return int(survivors[_STEPS & 1, 0])
