"""The 24-bit CRCs of TS 38.212 5.1, on whole bytes."""

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bytes
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import keep_apart

CRC_BYTES = 3

Table = npt.NDArray[np.uint32]


def _table(polynomial: int) -> Table:
    """Row i holds the remainder of each byte followed by i zero bytes."""
    remainders = np.arange(256, dtype=np.uint32) << 16
    rows = []
    for _ in range(8):
        for _ in range(8):
            remainders = (remainders << 1) ^ (remainders >> 23) * np.uint32(polynomial)
        rows.append(remainders)
    return np.array(rows)


CRC24A = _table(0x1864CFB)
CRC24B = _table(0x1800063)


@kernel
def remainder(data: Bytes, n_bytes: int, table: Table) -> int:
    """Return the CRC of the first bytes of `data`. It is zero if they end with their own CRC."""
    keep_apart()
    state = 0
    for word in range(n_bytes // 8):
        # Eight independent look-ups, where a byte at a time would wait for each.
        previous, state = state, 0
        for i in range(CRC_BYTES, 8):
            state ^= table[7 - i, data[np.uint64(8 * word + i)]]
        for i in range(CRC_BYTES):
            state ^= table[7 - i, (data[np.uint64(8 * word + i)] ^ (previous >> (16 - 8 * i))) & 0xFF]
    for i in range(n_bytes // 8 * 8, n_bytes):
        state = ((state & 0xFFFF) << 8) ^ table[0, data[i] ^ (state >> 16)]
    return state


@kernel
def append_crc(data: Bytes, n_bytes: int, table: Table) -> None:
    """Write the CRC of the first bytes of `data` after them."""
    crc = remainder(data, n_bytes, table)
    for i in range(CRC_BYTES):
        data[n_bytes + i] = (crc >> (16 - 8 * i)) & 0xFF
