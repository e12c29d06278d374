"""How a frame is cut into code blocks (TS 38.212 5.2.2 and 7.2.2)."""

from typing import NamedTuple

from swipt_phy.fec.crc import CRC_BYTES

CRC_BITS = 8 * CRC_BYTES
MAX_BLOCK_BITS = {1: 8448, 2: 3840}


class Segmentation(NamedTuple):
    """Equal code blocks. The frame has a CRC; if there are several blocks, so has each of them."""

    base_graph: int
    n_blocks: int
    block_bits: int  # whole bytes, CRCs included

    @property
    def carried_bytes(self) -> int:
        """One block's share of the payload and the frame's CRC."""
        return self.block_bits // 8 - (CRC_BYTES if self.n_blocks > 1 else 0)

    @property
    def payload_bytes(self) -> int:
        return self.n_blocks * self.carried_bytes - CRC_BYTES


def segment(coded_bits: int, code_rate: float) -> Segmentation:
    """Return the blocks with the most payload whose bits, CRCs included, stay within the code rate."""
    bits = int(coded_bits * code_rate + 1e-6) // 8 * 8
    small = bits <= 292 + CRC_BITS or (bits <= MAX_BLOCK_BITS[2] and code_rate <= 0.67)
    base_graph = 2 if small or code_rate <= 0.25 else 1
    largest = MAX_BLOCK_BITS[base_graph]
    if bits <= largest:
        return Segmentation(base_graph, 1, bits)
    n_blocks = -(-bits // largest)
    shared = Segmentation(base_graph, n_blocks, bits // (8 * n_blocks) * 8)
    # Where one block fewer holds as much, the standard uses one block fewer.
    full = Segmentation(base_graph, n_blocks - 1, largest)
    return full if full.payload_bytes >= shared.payload_bytes else shared
