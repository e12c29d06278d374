"""One frame of one stream: payload bytes to QAM labels, and soft bits back to bytes.

payload → CRC24A → code blocks, each with a CRC24B if there are several → LDPC → rate matching
        → interleaving → scrambling → labels
"""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Bytes, Ints, Labels
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_FRAME_SAMPLES
from swipt_phy.compute.jit import kernel
from swipt_phy.fec.columns import COLUMN_STRIDE, Values, new_values
from swipt_phy.fec.crc import CRC24A, CRC24B, CRC_BYTES, append_crc, remainder
from swipt_phy.fec.decoder import Addresses, addresses_of, decode_block, new_workspace
from swipt_phy.fec.encoder import encode_block
from swipt_phy.fec.graphs import Code, build_code
from swipt_phy.fec.lanes import WIDTH
from swipt_phy.fec.matching import read_soft_bits, write_labels
from swipt_phy.fec.scrambling import MAX_SCRAMBLING_ID, scrambling_planes
from swipt_phy.fec.segmentation import Segmentation, segment

MAX_ITERATIONS = 25
MAX_CODE_RATE = 0.95


class TransportCode:
    """The 5G NR shared-channel chain, sized to fill `n_symbols` QAM symbols. Threads may share it.

    `code_rate` counts CRC bits as information. `scrambling_id` is c_init of TS 38.211 5.2.1.
    """

    payload_bytes: int
    n_blocks: int
    block_edges: Ints  # (n_blocks + 1,) byte offsets in the payload
    symbol_edges: Ints  # (n_blocks + 1,) offsets among the QAM symbols

    def __init__(self, bits_per_symbol: int, code_rate: float, n_symbols: int, scrambling_id: int) -> None:
        if bits_per_symbol not in range(2, 17, 2):
            raise InputError(f"bits_per_symbol: must be even and from 2 to 16, got {bits_per_symbol}")
        if not 0 < code_rate <= MAX_CODE_RATE:
            raise InputError(f"code_rate: must be above 0 and at most {MAX_CODE_RATE}, got {code_rate}")
        if not 1 <= n_symbols <= MAX_FRAME_SAMPLES:
            raise InputError(f"n_symbols: must be from 1 to {MAX_FRAME_SAMPLES}, got {n_symbols}")
        if not 0 <= scrambling_id <= MAX_SCRAMBLING_ID:
            raise InputError(f"scrambling_id: must be from 0 to {MAX_SCRAMBLING_ID}, got {scrambling_id}")
        blocks = segment(int(bits_per_symbol) * int(n_symbols), code_rate)
        if blocks.payload_bytes < 1:
            raise InputError(f"n_symbols: {n_symbols} hold no byte beside the CRC at code rate {code_rate}")
        self._lay_out(blocks, int(bits_per_symbol), int(n_symbols), int(scrambling_id))

    def _lay_out(
        self, blocks: Segmentation, bits_per_symbol: int, n_symbols: int, scrambling_id: int
    ) -> None:
        self.bits_per_symbol = bits_per_symbol
        self.n_symbols = n_symbols
        self.payload_bytes = blocks.payload_bytes
        self.n_blocks = blocks.n_blocks
        edges = np.arange(self.n_blocks + 1, dtype=np.int64)
        self.block_edges = np.minimum(edges * blocks.carried_bytes, self.payload_bytes)
        # The last blocks take the symbols that are left over, one each.
        fewest_symbols, n_longer_blocks = divmod(n_symbols, self.n_blocks)
        longer_before_edge = np.maximum(edges - (self.n_blocks - n_longer_blocks), 0)
        self.symbol_edges = edges * fewest_symbols + longer_before_edge
        most_symbols = math.ceil(n_symbols / self.n_blocks)
        self._code = build_code(blocks.base_graph, blocks.block_bits, bits_per_symbol * most_symbols)
        self._addresses = addresses_of(self._code)
        self._scrambling = scrambling_planes(scrambling_id, bits_per_symbol, n_symbols + WIDTH)

    def encode(self, payload: Bytes) -> Labels:
        """Return the labels of `dsp.qam`. (payload_bytes,) -> (n_symbols,)."""
        _check_array("payload", payload, np.uint8, (self.payload_bytes,))
        frame = np.empty(self.payload_bytes + CRC_BYTES, np.uint8)
        frame[:-CRC_BYTES] = payload
        labels = np.empty(self.n_symbols + WIDTH, np.uint16)
        _encode_frame(self._code, frame, self.symbol_edges, self._scrambling, labels)
        return labels[:-WIDTH]

    def decode(self, soft_bits: Values, *, max_iterations: int = MAX_ITERATIONS) -> tuple[Bytes, Bools]:
        """Return the payload and which blocks are good. The bytes of a lost block are zero.

        `soft_bits` is (bits_per_symbol, n_symbols), from `dsp.demap.soft_bits`.
        """
        frame, block_ok = self._decode_with_crc(soft_bits, max_iterations)
        return frame[:-CRC_BYTES], block_ok

    def regenerate(self, soft_bits: Values) -> tuple[Labels, Bools]:
        """Decode, and encode again. Return the labels, and the good blocks: only their labels are right."""
        # The last block holds the frame's CRC, which cannot be worked out anew if another block is lost.
        frame, block_ok = self._decode_with_crc(soft_bits, MAX_ITERATIONS)
        labels = np.empty(self.n_symbols + WIDTH, np.uint16)
        _encode_blocks(self._code, frame, self.symbol_edges, self._scrambling, labels)
        return labels[:-WIDTH], block_ok

    def symbols_in(self, blocks: Bools) -> Bools:
        """Mark the QAM symbols of the marked blocks. (n_blocks,) -> (n_symbols,)."""
        return np.repeat(blocks, np.diff(self.symbol_edges))

    def blocks_within(self, symbols: Bools) -> Bools:
        """Mark the blocks whose QAM symbols are all marked. (n_symbols,) -> (n_blocks,)."""
        return np.logical_and.reduceat(symbols, self.symbol_edges[:-1])

    def _decode_with_crc(self, soft_bits: Values, max_iterations: int) -> tuple[Bytes, Bools]:
        """Return the payload followed by its CRC, and which blocks are good."""
        _check_array("soft_bits", soft_bits, np.int8, (self.bits_per_symbol, self.n_symbols))
        if not (soft_bits.flags.c_contiguous and soft_bits.flags.writeable):
            soft_bits = soft_bits.copy()  # Another memory layout would be compiled anew.
        frame = np.zeros(self.payload_bytes + CRC_BYTES, np.uint8)
        block_ok = np.zeros(self.n_blocks, np.bool_)
        is_consistent = _decode_frame(
            self._code,
            self._addresses,
            soft_bits,
            self.symbol_edges,
            self._scrambling,
            max_iterations,
            frame,
            block_ok,
        )
        if not is_consistent:
            frame[:] = 0
            block_ok[:] = False
        return frame, block_ok


def _check_array(name: str, array: object, dtype: type[np.generic], shape: tuple[int, ...]) -> None:
    if isinstance(array, np.ndarray) and array.dtype == dtype and array.shape == shape:
        return
    got = f"{array.dtype} {array.shape}" if isinstance(array, np.ndarray) else type(array).__name__
    raise InputError(f"{name}: must be an array of {np.dtype(dtype)} with shape {shape}, got {got}")


@kernel
def _copy(source: Bytes, n_bytes: int, target: Bytes) -> None:
    for i in range(n_bytes):
        target[i] = source[i]


@kernel
def _encode_frame(code: Code, frame: Bytes, symbol_edges: Ints, scrambling: Values, labels: Labels) -> None:
    """Fill `labels` from `frame`, which is the payload with room for its CRC."""
    append_crc(frame, frame.size - CRC_BYTES, CRC24A)
    _encode_blocks(code, frame, symbol_edges, scrambling, labels)


@kernel
def _encode_blocks(code: Code, frame: Bytes, symbol_edges: Ints, scrambling: Values, labels: Labels) -> None:
    """Fill `labels` from `frame`, which is the payload and its CRC.

    Block b takes the symbols from symbol_edges[b] up to symbol_edges[b + 1].
    """
    n_blocks = symbol_edges.size - 1
    carried_bytes = frame.size // n_blocks
    message = np.empty(code.block_bits // 8 + WIDTH, np.uint8)
    codeword = new_values(code.n_columns * code.lifting + WIDTH)
    columns = new_values(code.n_columns * COLUMN_STRIDE)
    most_symbols = symbol_edges[-1] - symbol_edges[-2]  # the last block is the longest
    selected = new_values(len(scrambling) * most_symbols + WIDTH)
    for block in range(n_blocks):
        _copy(frame[block * carried_bytes :], carried_bytes, message)
        if n_blocks > 1:
            append_crc(message, carried_bytes, CRC24B)
        encode_block(code, message, codeword, columns)
        write_labels(
            code, codeword, scrambling, symbol_edges[block], symbol_edges[block + 1], selected, labels
        )


@kernel
def _decode_frame(
    code: Code,
    addresses: Addresses,
    soft_bits: Values,
    symbol_edges: Ints,
    scrambling: Values,
    max_iterations: int,
    frame: Bytes,
    block_ok: Bools,
) -> bool:
    """Copy each block that passes its CRC into `frame`, and mark it in `block_ok`.

    Return False if every block passed and yet the frame's CRC fails: any of them may be wrong.
    """
    n_blocks = block_ok.size
    carried_bytes = frame.size // n_blocks
    message = np.empty(code.block_bits // 8 + WIDTH, np.uint8)
    codeword = new_values(code.n_columns * code.lifting + WIDTH)
    work = new_workspace(code)
    crc = CRC24B if n_blocks > 1 else CRC24A
    n_good = 0
    for block in range(n_blocks):
        read_soft_bits(code, soft_bits, scrambling, symbol_edges[block], symbol_edges[block + 1], codeword)
        if decode_block(code, addresses, codeword, crc, max_iterations, work, message):
            _copy(message, carried_bytes, frame[block * carried_bytes :])
            block_ok[block] = True
            n_good += 1
    return n_good < n_blocks or remainder(frame, frame.size, CRC24A) == 0
