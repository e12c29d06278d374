"""The Gold sequence of TS 38.211 5.2.1, laid out as the bit planes of QAM symbols."""

import numpy as np
import numpy.typing as npt

from swipt_phy.compute.jit import kernel

MAX_SCRAMBLING_ID = 2**31 - 1

_SKIPPED_BITS = 1600


def scrambling_planes(scrambling_id: int, bits_per_symbol: int, n_symbols: int) -> npt.NDArray[np.int8]:
    """Return c(n) for c_init = `scrambling_id`, as 0 and -1. (bits_per_symbol, n_symbols)."""
    n_bits = bits_per_symbol * n_symbols
    words = np.empty((_SKIPPED_BITS + n_bits) // 16 + 1, np.uint16)
    _gold_words(scrambling_id, words)
    bits = np.unpackbits(words.view(np.uint8), bitorder="little")[_SKIPPED_BITS : _SKIPPED_BITS + n_bits]
    return np.negative(bits.view(np.int8).reshape(n_symbols, bits_per_symbol).T, order="C")


@kernel
def _gold_words(second: int, words: npt.NDArray[np.uint16]) -> None:
    """Step both 31-bit registers 16 bits at a time; the lowest bit is the earliest."""
    first = 1
    for i in range(words.size):
        words[i] = (first ^ second) & 0xFFFF
        first_feedback = first ^ (first >> 3)
        second_feedback = second ^ (second >> 1) ^ (second >> 2) ^ (second >> 3)
        first = (first >> 16) | ((first_feedback & 0xFFFF) << 15)
        second = (second >> 16) | ((second_feedback & 0xFFFF) << 15)
