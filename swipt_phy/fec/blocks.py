"""Code blocks by themselves, with no CRC and no scrambling."""

import numpy as np

from swipt_phy.base.arrays import Bytes, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.fec import lanes
from swipt_phy.fec.columns import COLUMN_STRIDE, Values, new_values
from swipt_phy.fec.decoder import (
    BETWEEN_ITERATIONS,
    FIRST_ITERATION,
    LATER_ITERATION,
    Addresses,
    decide,
    iterate,
    new_workspace,
    start_block,
    vectors_in,
)
from swipt_phy.fec.encoder import encode_block
from swipt_phy.fec.graphs import Code
from swipt_phy.fec.lanes import WIDTH
from swipt_phy.fec.matching import read_soft_bits


@kernel
def encode_blocks(code: Code, messages: Bytes, sent_positions: Ints, coded: Bytes) -> None:
    """Encode each row of packed `messages`, and fill that of `coded` with the bits at `sent_positions`."""
    message = np.zeros(messages.shape[1] + WIDTH, np.uint8)
    codeword = new_values(code.n_columns * code.lifting + WIDTH)
    columns = new_values(code.n_columns * COLUMN_STRIDE)
    for block in range(len(messages)):
        for i in range(messages.shape[1]):
            message[i] = messages[block, i]
        encode_block(code, message, codeword, columns)
        for i in range(sent_positions.size):
            coded[block, i] = codeword[sent_positions[i]] & 1  # the codeword holds 0 and −1


@kernel
def decode_blocks(
    code: Code, addresses: Addresses, soft_bits: Values, max_iterations: int, messages: Bytes
) -> None:
    """Decode (n_blocks, bits_per_symbol, n_symbols) into packed rows. With no CRC, every check must hold."""
    message = np.empty(messages.shape[1] + WIDTH, np.uint8)
    codeword = new_values(code.n_columns * code.lifting + WIDTH)
    no_scrambling = np.zeros(soft_bits.shape[1:], np.int8)
    work = new_workspace(code)
    for block in range(len(messages)):
        read_soft_bits(code, soft_bits[block], no_scrambling, 0, soft_bits.shape[2], codeword)
        start_block(code, codeword, work)
        for iteration in range(max_iterations):
            stage = LATER_ITERATION if iteration > 0 else FIRST_ITERATION
            iterate(code, addresses.reads[stage], addresses.writes, work)
            is_last = iteration == max_iterations - 1
            if is_last or _is_codeword(code, addresses, work.posteriors):
                has_no_tie = decide(code, addresses.rotations, work.posteriors, codeword, message)
                if has_no_tie:
                    break
        for i in range(messages.shape[1]):
            messages[block, i] = message[i]


@kernel
def _is_codeword(code: Code, addresses: Addresses, posteriors: Values) -> bool:
    """Return whether the posteriors' signs satisfy every check. The core rows are tried first."""
    starts = code.decoding.starts
    n_vectors = vectors_in(code.lifting)
    for row in range(starts.size - 2, -1, -1):
        degree = starts[row + 1] - starts[row]
        for vector in range(n_vectors):
            parity = lanes.fill(0)  # negative where a check fails
            first_read = starts[row] * n_vectors + vector * degree
            for read in range(first_read, first_read + degree):
                offset = np.int64(addresses.reads[BETWEEN_ITERATIONS, read])
                parity = lanes.xor(parity, lanes.load(posteriors, offset))
            if lanes.count_negative(parity, min(WIDTH, code.lifting - vector * WIDTH)):
                return False
    return True
