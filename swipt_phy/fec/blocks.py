"""Code blocks by themselves, with no CRC and no scrambling."""

import numpy as np

from swipt_phy.base.arrays import Bytes, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.fec import lanes
from swipt_phy.fec.columns import COLUMN_STRIDE, Values, new_values, spread_columns
from swipt_phy.fec.decoder import _BETWEEN, _FIRST, _LATER, Route, _decide, _iterate, new_workspace
from swipt_phy.fec.encoder import encode_block
from swipt_phy.fec.graphs import Code
from swipt_phy.fec.lanes import WIDTH
from swipt_phy.fec.matching import read_soft_bits


@kernel
def encode_blocks(code: Code, messages: Bytes, places: Ints, coded: Bytes) -> None:
    """Fill each row of `coded` with the bits at `places` in the codeword of a row of packed `messages`."""
    message = np.zeros(messages.shape[1] + WIDTH, np.uint8)
    codeword = new_values(code.n_columns * code.lifting + WIDTH)
    columns = new_values(code.n_columns * COLUMN_STRIDE)
    for block in range(len(messages)):
        for i in range(messages.shape[1]):
            message[i] = messages[block, i]
        encode_block(code, message, codeword, columns)
        for i in range(places.size):
            coded[block, i] = codeword[places[i]] & 1


@kernel
def decode_blocks(code: Code, route: Route, soft_bits: Values, max_iterations: int, messages: Bytes) -> None:
    """Decode (n_blocks, bits_per_symbol, n_symbols) into packed rows. With no CRC, every check must hold."""
    message = np.empty(messages.shape[1] + WIDTH, np.uint8)
    codeword = new_values(code.n_columns * code.lifting + WIDTH)
    unscrambled, work = np.zeros(soft_bits.shape[1:], np.int8), new_workspace(code)
    for block in range(len(messages)):
        read_soft_bits(code, soft_bits[block], unscrambled, 0, soft_bits.shape[2], codeword)
        spread_columns(codeword, code.lifting, 0, code.n_columns, work.beliefs)
        for offset in range(0, work.answers.size, WIDTH):
            lanes.store(work.answers, offset, lanes.fill(0))
        for iteration in range(max_iterations):
            _iterate(code, route.reads[_LATER if iteration else _FIRST], route.writes, work)
            is_last = iteration == max_iterations - 1
            if (is_last or _is_codeword(code, route, work.beliefs)) and _decide(
                code, route.rotations, work.beliefs, codeword, message
            ):
                break
        for i in range(messages.shape[1]):
            messages[block, i] = message[i]


@kernel
def _is_codeword(code: Code, route: Route, beliefs: Values) -> bool:
    starts, n_vectors = code.decoding.starts, (code.lifting + WIDTH - 1) // WIDTH
    for row in range(starts.size - 2, -1, -1):
        degree = starts[row + 1] - starts[row]
        for vector in range(n_vectors):
            parity, first = lanes.fill(0), starts[row] * n_vectors + vector * degree
            for edge in range(first, first + degree):
                parity = lanes.xor(parity, lanes.load(beliefs, np.int64(route.reads[_BETWEEN, edge])))
            if lanes.count_negative(parity, min(WIDTH, code.lifting - vector * WIDTH)):
                return False
    return True
