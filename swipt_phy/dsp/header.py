"""The frame header: a 16-bit number and its CRC-24 in a rate-1/3 convolutional code, on QPSK."""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import flat

NUMBER_BITS = 16
FRAME_NUMBERS = 1 << NUMBER_BITS  # numbers count modulo this
_CRC_BITS = 24
_CRC_POLYNOMIAL = 0x1864CFB
_MEMORY = 6
_STATES = 1 << _MEMORY
_GENERATORS = (0o133, 0o171, 0o165)
_STEPS = NUMBER_BITS + _CRC_BITS + _MEMORY
HEADER_CELLS = _STEPS * len(_GENERATORS) // 2

# Row r: the coded bits when the shift register, newest bit lowest, holds r.
_OUTPUTS = np.array(
    [[(register & taps).bit_count() & 1 for taps in _GENERATORS] for register in range(2 * _STATES)], np.uint8
)
_SIGNS: Floats = np.where(_OUTPUTS, -1.0, 1.0)


def encode(number: int) -> Samples:
    """Return the header's HEADER_CELLS unit-energy symbols."""
    symbols = np.empty(HEADER_CELLS, np.complex64)
    _convolve(_with_crc(number % FRAME_NUMBERS) << _MEMORY, symbols)
    return symbols


def decode(matched: Complexes) -> int | None:
    """Return the number in HEADER_CELLS matched-filter outputs, or None if its CRC fails."""
    soft_bits = np.ascontiguousarray(matched, np.complex128).view(np.float64).reshape(_STEPS, -1)
    word = _viterbi(soft_bits, _SIGNS) >> _MEMORY
    number = word >> _CRC_BITS
    return number if word == _with_crc(number) else None


@kernel
def _with_crc(number: int) -> int:
    # Starting from ones keeps silence, which decodes to zeros, from passing.
    remainder = ((1 << _CRC_BITS) - 1) ^ (number << (_CRC_BITS - NUMBER_BITS))
    for _ in range(NUMBER_BITS):
        remainder <<= 1
        if remainder >> _CRC_BITS:
            remainder ^= _CRC_POLYNOMIAL
    return number << _CRC_BITS | remainder


@kernel
def _convolve(word: int, symbols: Samples) -> None:
    rails, n_outputs = flat(symbols, np.float32), len(_GENERATORS)
    for step in range(_STEPS):
        register = (word >> (_STEPS - 1 - step)) % (2 * _STATES)
        for output in range(n_outputs):
            rails[step * n_outputs + output] = _SIGNS[register, output] * math.sqrt(0.5)


@kernel
def _viterbi(soft_bits: Floats, signs: Floats) -> int:
    """Return the likeliest input that starts and ends in state 0, first bit highest."""
    metrics = np.empty((2, _STATES))
    words = np.empty((2, _STATES), np.int64)
    for state in range(_STATES):
        metrics[0, state] = 0.0 if state == 0 else -np.inf
        words[0, state] = 0
    for step in range(_STEPS):
        old, new = step & 1, 1 - (step & 1)
        x, y, z = soft_bits[step, 0], soft_bits[step, 1], soft_bits[step, 2]
        for state in range(_STATES):
            branch = signs[state, 0] * x + signs[state, 1] * y + signs[state, 2] * z
            # Every generator taps the oldest bit, so the other branch has the opposite signs.
            first, second = state >> 1, (state + _STATES) >> 1
            by_first, by_second = metrics[old, first] + branch, metrics[old, second] - branch
            metrics[new, state] = max(by_first, by_second)
            # Arithmetic, as a jump here would be mispredicted half the time.
            words[new, state] = words[old, first + _STATES // 2 * (by_first < by_second)] << 1 | state & 1
    return int(words[_STEPS & 1, 0])
