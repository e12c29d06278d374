"""The Gold sequence of TS 38.211 5.2.1, laid out as the bit planes of QAM symbols.

c(n) = x1(n + 1600) XOR x2(n + 1600)
x1(n + 31) = x1(n + 3) XOR x1(n)                                   from 1, 0, 0, ...
x2(n + 31) = x2(n + 3) XOR x2(n + 2) XOR x2(n + 1) XOR x2(n)       from the bits of c_init
"""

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
    planes = bits.view(np.int8).reshape(n_symbols, bits_per_symbol).T
    return np.negative(planes, order="C")


@kernel
def _gold_words(c_init: int, words: npt.NDArray[np.uint16]) -> None:
    """Fill `words` with x1 XOR x2. Both 31-bit registers step 16 bits at a time, the lowest bit earliest."""
    x1 = 1
    x2 = c_init
    for i in range(words.size):
        words[i] = (x1 ^ x2) & 0xFFFF
        x1_feedback = x1 ^ (x1 >> 3)
        x2_feedback = x2 ^ (x2 >> 1) ^ (x2 >> 2) ^ (x2 >> 3)
        x1 = (x1 >> 16) | ((x1_feedback & 0xFFFF) << 15)
        x2 = (x2 >> 16) | ((x2_feedback & 0xFFFF) << 15)
