"""The 24-bit CRCs of TS 38.212 5.1, on whole bytes.

The CRC is the remainder of message(D) D²⁴ divided by the polynomial, over GF(2), with each byte's highest bit
first. It is linear, so that of eight bytes is the XOR of eight look-ups ("slicing by eight").
"""

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bytes
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import keep_apart

CRC_BYTES = 3

Table = npt.NDArray[np.uint32]


def _table(polynomial: int) -> Table:
    """Return the CRC of each byte followed by i zero bytes, in row i. -> (8, 256)."""
    remainders = np.arange(256, dtype=np.uint32) << 16  # the byte, at the top of the 24-bit register
    rows = []
    for _zero_bytes in range(8):
        for _bit in range(8):
            shifted = remainders << 1
            has_overflowed = (shifted >> 24) == 1
            remainders = np.where(has_overflowed, shifted ^ np.uint32(polynomial), shifted)
        rows.append(remainders)
    return np.array(rows)


CRC24A = _table(0x1864CFB)
CRC24B = _table(0x1800063)


@kernel
def remainder(data: Bytes, n_bytes: int, table: Table) -> int:
    """Return the CRC of the first bytes of `data`. It is zero if they end with their own CRC."""
    keep_apart()
    register = 0
    for word in range(n_bytes // 8):
        # Eight independent look-ups, where a byte at a time would wait for each. The register so far is
        # added to the word's first three bytes.
        previous = register
        register = 0
        for i in range(CRC_BYTES, 8):
            register ^= table[7 - i, data[np.uint64(8 * word + i)]]
        for i in range(CRC_BYTES):
            byte = (data[np.uint64(8 * word + i)] ^ (previous >> (16 - 8 * i))) & 0xFF
            register ^= table[7 - i, byte]
    for i in range(n_bytes // 8 * 8, n_bytes):
        register = ((register & 0xFFFF) << 8) ^ table[0, data[i] ^ (register >> 16)]
    return register


@kernel
def append_crc(data: Bytes, n_bytes: int, table: Table) -> None:
    """Write the CRC of the first bytes of `data` after them."""
    crc = remainder(data, n_bytes, table)
    for i in range(CRC_BYTES):
        data[n_bytes + i] = (crc >> (16 - 8 * i)) & 0xFF
