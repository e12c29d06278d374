"""Reproducible pseudo-random bytes, from the generator SplitMix64."""

import array
from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Bytes
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import flat

SPLITMIX_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
SPLITMIX_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_ONE_IN_EVERY_BYTE = np.uint64(0x0101010101010101)


@kernel
def _splitmix(word: np.uint64) -> np.uint64:
    """Return SplitMix64's output for this state."""
    word = (word ^ (word >> np.uint64(30))) * SPLITMIX_MULTIPLIERS[0]
    word = (word ^ (word >> np.uint64(27))) * SPLITMIX_MULTIPLIERS[1]
    return word ^ (word >> np.uint64(31))


@kernel
def _whiten(key: Sequence[int], mask: int, data: Bytes) -> None:
    """Hash the key into a state, and XOR `data` with the words that follow from it, lowest byte first."""
    state = np.uint64(0)
    word_mask = np.uint64(mask) * _ONE_IN_EVERY_BYTE
    for number in key:
        state = _splitmix(state + SPLITMIX_INCREMENT + number)
    words = flat(data, np.uint64)
    for i in range(words.size):
        state += SPLITMIX_INCREMENT
        words[i] ^= _splitmix(state) & word_mask
    last_word = _splitmix(state + SPLITMIX_INCREMENT) & word_mask
    for i in range(data.size % 8):
        data[8 * words.size + i] ^= np.uint8(last_word >> np.uint64(8 * i))


def whiten(key: tuple[int, ...], data: Bytes, mask: int = 0xFF) -> Bytes:
    """XOR `data`, in place, with the `mask` bits of bytes that `key` alone fixes (SplitMix64).

    Exports depend on those bytes, so they never change.
    """
    try:
        key_words = array.array("Q", key)
    except (TypeError, OverflowError):
        raise InputError(f"key: must be a tuple of whole numbers from 0 to 2**64 - 1, got {key!r}") from None
    _whiten(key_words, mask, data)
    return data
