"""A layered LDPC decoder in saturating 8-bit arithmetic.

The check rule is approximate min*: a check answers its least reliable input with the box-plus of all the
others, and every other input with the box-plus of all. That costs one box-plus an edge.

A row writes its columns back in its own rotation, which `rotations` records, so no write wraps around.
"""

from typing import Any, NamedTuple

import numpy as np

from swipt_phy.arrays import Bytes, Ints
from swipt_phy.fec import lanes
from swipt_phy.fec.columns import COLUMN_STRIDE, Values, spread_columns
from swipt_phy.fec.crc import Table, remainder
from swipt_phy.fec.graphs import CORE_ROWS, MAX_LIFTING, Code
from swipt_phy.fec.lanes import WIDTH
from swipt_phy.jit import kernel

CERTAIN = 127
# f(x) = ln(1 + exp(-x)) is taken as max(knee - x, 0) / 4, in the steps of `dsp.demap.soft_bits`.
_HALF_KNEE = 8
# Well under `CERTAIN`, so that a saturated belief is still strong once an answer is taken out of it.
_MAX_ANSWER = 48
_MAX_DEGREE = 19


class Workspace(NamedTuple):
    """The decoder's memory, reused from block to block."""

    beliefs: Values  # doubled columns: the channel's value plus every check's answer
    answers: Values  # by row, then by vector of checks, then by edge
    summaries: Values  # of the current row's inputs: least magnitude, box-plus of the others, sign
    rotations: Ints  # (n_columns,)
    reads: Ints  # (degree,) where each edge of the current row starts in `beliefs`


@kernel
def new_workspace(code: Code) -> Workspace:
    padded_lifting = (code.lifting + WIDTH - 1) // WIDTH * WIDTH
    return Workspace(
        np.empty(code.n_columns * COLUMN_STRIDE, np.int8),
        np.empty(code.decoding.columns.size * padded_lifting, np.int8),
        np.empty(3 * MAX_LIFTING, np.int8),
        np.empty(code.n_columns, np.int64),
        np.empty(_MAX_DEGREE, np.int64),
    )


@kernel
def decode_block(
    code: Code, codeword: Values, crc: Table, max_iterations: int, work: Workspace, message: Bytes
) -> bool:
    """Decode soft values into `message`, using up `codeword`.

    Stop and return True once the core checks nearly hold, no message bit is undecided and the CRC is right.
    """
    spread_columns(codeword, code.lifting, 0, code.n_columns, work.beliefs)
    for column in range(code.n_columns):
        work.rotations[column] = 0
    for offset in range(0, work.answers.size, WIDTH):
        lanes.store(work.answers, offset, lanes.fill(0))
    for _ in range(max_iterations):
        _iterate(code, work)
        if (
            _nearly_a_codeword(code, work)
            and _decide(code, work, codeword, message)
            and remainder(message, code.block_bits // 8, crc) == 0
        ):
            return True
    return False


@kernel
def _box_plus(a: Any, b: Any) -> Any:
    """Return min(a, b) - f(|a - b|) + f(a + b) for magnitudes.

    With f a straight line, the two corrections come to (knee - |a - b|) / 4, but at most min(a, b) / 2.
    """
    low = lanes.smaller(a, b)
    return lanes.mean(low, lanes.smaller(low, lanes.excess(lanes.mean(a, b), lanes.fill(_HALF_KNEE))))


@kernel
def _locate_row(code: Code, row: int, rotations: Ints, reads: Ints) -> int:
    """Fill `reads` for a row, and return its degree."""
    first = code.decoding.starts[row]
    degree: int = code.decoding.starts[row + 1] - first
    for edge in range(degree):
        column = code.decoding.columns[first + edge]
        turn = code.decoding.shifts[first + edge] - rotations[column]
        reads[edge] = column * COLUMN_STRIDE + (turn + code.lifting if turn < 0 else turn)
    return degree


@kernel
def _iterate(code: Code, work: Workspace) -> None:
    """Update every row once."""
    beliefs, answers, summaries, rotations, reads = work
    lifting, checks = code.lifting, code.decoding
    n_vectors = (lifting + WIDTH - 1) // WIDTH
    for row in range(checks.starts.size - 1):
        first = checks.starts[row]
        degree = _locate_row(code, row, rotations, reads)

        # Take the row's old answers out of the beliefs; the inputs that are left wait in their place.
        for vector in range(n_vectors):
            z, slot = vector * WIDTH, (first * n_vectors + vector * degree) * WIDTH
            least, others, sign = lanes.fill(CERTAIN), lanes.fill(_MAX_ANSWER), lanes.fill(0)
            for edge in range(degree):
                old_answer = lanes.load(answers, slot + edge * WIDTH)
                value = lanes.subtract(lanes.load(beliefs, reads[edge] + z), old_answer)
                lanes.store(answers, slot + edge * WIDTH, value)
                size = lanes.magnitude(value)
                others = _box_plus(others, lanes.larger(least, size))
                least = lanes.smaller(least, size)
                sign = lanes.xor(sign, value)
            lanes.store(summaries, 3 * z, least)
            lanes.store(summaries, 3 * z + WIDTH, lanes.flip(others, sign))
            lanes.store(summaries, 3 * z + 2 * WIDTH, lanes.flip(_box_plus(least, others), sign))

        for edge in range(degree):
            rotations[checks.columns[first + edge]] = checks.shifts[first + edge]
            reads[edge] = checks.columns[first + edge] * COLUMN_STRIDE

        # From the end, so that a column's second copy overwrites what the first one spills.
        for vector in range(n_vectors - 1, -1, -1):
            z, slot = vector * WIDTH, (first * n_vectors + vector * degree) * WIDTH
            least = lanes.load(summaries, 3 * z)
            to_least = lanes.load(summaries, 3 * z + WIDTH)
            to_others = lanes.load(summaries, 3 * z + 2 * WIDTH)
            for edge in range(degree):
                value = lanes.load(answers, slot + edge * WIDTH)
                answer = lanes.where_equal(lanes.magnitude(value), least, to_least, to_others)
                belief = lanes.add(value, lanes.flip(answer, value))
                # Keep only the part of the answer that fitted. Taking out more than went in
                # would wear saturated beliefs down, which causes an error floor.
                lanes.store(answers, slot + edge * WIDTH, lanes.subtract(belief, value))
                start = reads[edge] + z
                lanes.store(beliefs, start, belief)
                lanes.store(beliefs, start + lifting, belief)


@kernel
def _nearly_a_codeword(code: Code, work: Workspace) -> bool:
    """Return whether almost all core checks hold; this usually ends after a vector or two.

    Asking for all would lose good messages: dense QAM puts the parity on its weakest bits, where a few
    stay wrong in up to 1 % of blocks. Asking for none would give noise many tries at the CRC.
    """
    allowed = 1 + code.lifting // 16
    n_rows = code.decoding.starts.size - 1
    for row in range(n_rows - CORE_ROWS, n_rows):
        degree = _locate_row(code, row, work.rotations, work.reads)
        for z in range(0, code.lifting, WIDTH):
            parity = lanes.fill(0)
            for edge in range(degree):
                parity = lanes.xor(parity, lanes.load(work.beliefs, work.reads[edge] + z))
            allowed -= lanes.count_negative(parity, min(WIDTH, code.lifting - z))
            if allowed < 0:
                return False
    return True


@kernel
def _decide(code: Code, work: Workspace, scratch: Values, message: Bytes) -> bool:
    """Pack the message bits. Return False if any is a tie: erased input would read as the zero codeword."""
    for column in range(code.message_columns):
        start = column * COLUMN_STRIDE + code.lifting - work.rotations[column]
        for z in range(0, code.lifting, WIDTH):
            lanes.store(scratch, column * code.lifting + z, lanes.load(work.beliefs, start + z))
    lanes.store(scratch, code.block_bits, lanes.fill(CERTAIN))
    ties = zero = lanes.fill(0)
    for bit in range(0, code.block_bits, WIDTH):
        beliefs = lanes.load(scratch, bit)
        lanes.store_signs(message, bit // 8, beliefs)
        ties = lanes.where_equal(beliefs, zero, lanes.fill(-1), ties)
    return bool(lanes.count_negative(ties, WIDTH) == 0)
