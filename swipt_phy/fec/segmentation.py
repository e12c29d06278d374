"""How a frame is cut into code blocks (TS 38.212 5.2.2 and 7.2.2)."""

import math
from typing import NamedTuple

from swipt_phy.fec.crc import CRC_BYTES

CRC_BITS = 8 * CRC_BYTES
MAX_BLOCK_BITS = {1: 8448, 2: 3840}  # by base graph
_ROUNDING_BITS = 1e-6  # keeps a product that should be whole from being rounded down


class Segmentation(NamedTuple):
    """Equal code blocks. The frame has a CRC; if there are several blocks, so has each of them."""

    base_graph: int
    n_blocks: int
    block_bits: int  # whole bytes, CRCs included

    @property
    def carried_bytes(self) -> int:
        """One block's share of the payload and the frame's CRC."""
        block_crc_bytes = CRC_BYTES if self.n_blocks > 1 else 0
        return self.block_bits // 8 - block_crc_bytes

    @property
    def payload_bytes(self) -> int:
        return self.n_blocks * self.carried_bytes - CRC_BYTES


def choose_base_graph(payload_bits: int, crc_bits: int, code_rate: float) -> int:
    """Return 2 for short blocks and low rates, and otherwise 1 (TS 38.212 7.2.2)."""
    fits_one_block = payload_bits + crc_bits <= MAX_BLOCK_BITS[2]
    if payload_bits <= 292 or (fits_one_block and code_rate <= 0.67) or code_rate <= 0.25:
        return 2
    return 1


def segment(coded_bits: int, code_rate: float) -> Segmentation:
    """Return the blocks with the most payload whose bits, CRCs included, stay within the code rate."""
    information_bits = int(coded_bits * code_rate + _ROUNDING_BITS) // 8 * 8  # whole bytes
    base_graph = choose_base_graph(information_bits - CRC_BITS, CRC_BITS, code_rate)
    max_block_bits = MAX_BLOCK_BITS[base_graph]
    if information_bits <= max_block_bits:
        return Segmentation(base_graph, 1, information_bits)
    n_blocks = math.ceil(information_bits / max_block_bits)
    block_bytes = information_bits // (8 * n_blocks)
    evenly_shared = Segmentation(base_graph, n_blocks, 8 * block_bytes)
    # Where one block fewer holds as much, the standard uses one block fewer.
    one_fewer = Segmentation(base_graph, n_blocks - 1, max_block_bits)
    return one_fewer if one_fewer.payload_bytes >= evenly_shared.payload_bytes else evenly_shared
