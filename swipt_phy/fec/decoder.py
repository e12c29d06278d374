"""A layered LDPC decoder in saturating 8-bit arithmetic.

The check rule is approximate min*: a check answers its least reliable input with the box-plus of all the
others, and every other input with the box-plus of all. That costs one box-plus an edge.

A row writes its columns back in its own rotation, so no write wraps around. A read may run past
the column's end, where its first vector is repeated. The `Route` says where each read starts.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bytes, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import keep_apart
from swipt_phy.fec import lanes
from swipt_phy.fec.columns import COLUMN_STRIDE, Values, new_values, spread_columns
from swipt_phy.fec.crc import Table, remainder
from swipt_phy.fec.graphs import CORE_ROWS, MAX_LIFTING, Code, lifted_checks
from swipt_phy.fec.lanes import WIDTH

CERTAIN = 127
# f(x) = ln(1 + exp(-x)) is taken as max(knee - x, 0) / 4, in the steps of `dsp.demap.soft_bits`.
_HALF_KNEE = 8
# Well under `CERTAIN`, so that a saturated belief is still strong once an answer is taken out of it.
_MAX_ANSWER = 48
_FIRST, _LATER, _BETWEEN = range(3)

_Places = npt.NDArray[np.uint16]


class Route(NamedTuple):
    """Places in the beliefs, which are the same for every block."""

    reads: _Places  # (3, n) in the first iteration, in later ones and between two; ordered as the answers
    writes: _Places  # (n_edges,)
    rotations: Ints  # (n_columns,) after an iteration


def route_of(code: Code) -> Route:
    return _route(code.message_columns, code.lifting, code.n_columns)


@functools.lru_cache(maxsize=512)
def _route(message_columns: int, lifting: int, n_columns: int) -> Route:
    checks = lifted_checks(message_columns, lifting, n_columns - message_columns)[1]
    vectors, rotations, reads = np.arange(0, lifting, WIDTH)[:, None], np.zeros(n_columns, np.int64), []
    for stage in (_FIRST, _LATER, _BETWEEN):
        for first, stop in itertools.pairwise(checks.starts):
            columns, shifts = checks.columns[first:stop], checks.shifts[first:stop]
            reads.append(columns * COLUMN_STRIDE + (vectors + shifts - rotations[columns]) % lifting)
            if stage != _BETWEEN:
                rotations[columns] = shifts
    places = np.concatenate(reads, axis=None).astype(np.uint16).reshape(3, -1)
    return Route(places, (checks.columns * COLUMN_STRIDE).astype(np.uint16), rotations)


class Workspace(NamedTuple):
    """The decoder's memory, reused from block to block."""

    beliefs: Values  # by column: the channel's value plus every check's answer
    answers: Values  # by row, then by vector of checks, then by edge
    summaries: Values  # of the current row's inputs: least magnitude, box-plus of the others, sign


@kernel
def new_workspace(code: Code) -> Workspace:
    padded_lifting = (code.lifting + WIDTH - 1) // WIDTH * WIDTH
    return Workspace(
        new_values(code.n_columns * COLUMN_STRIDE),
        new_values(code.decoding.columns.size * padded_lifting),
        new_values(3 * MAX_LIFTING),
    )


@kernel
def decode_block(
    code: Code,
    route: Route,
    codeword: Values,
    crc: Table,
    max_iterations: int,
    work: Workspace,
    message: Bytes,
) -> bool:
    """Decode soft values into `message`, using up `codeword`.

    Stop and return True once the core checks nearly hold, no message bit is undecided and the CRC is right.
    """
    spread_columns(codeword, code.lifting, 0, code.n_columns, work.beliefs)
    for offset in range(0, work.answers.size, WIDTH):
        lanes.store(work.answers, offset, lanes.fill(0))
    for iteration in range(max_iterations):
        _iterate(code, route.reads[_LATER if iteration else _FIRST], route.writes, work)
        if (
            _nearly_a_codeword(code, route.reads[_BETWEEN], work.beliefs)
            and _decide(code, route.rotations, work.beliefs, codeword, message)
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
def _iterate(code: Code, reads: _Places, writes: _Places, work: Workspace) -> None:
    """Update every row once."""
    keep_apart()
    beliefs, answers, summaries = work
    lifting, checks = code.lifting, code.decoding
    n_vectors = (lifting + WIDTH - 1) // WIDTH
    for row in range(checks.starts.size - 1):
        first = checks.starts[row]
        degree = checks.starts[row + 1] - first
        columns = writes[first:]

        # Take the row's old answers out of the beliefs; the inputs that are left wait in their place.
        for vector in range(n_vectors):
            z, slot = vector * WIDTH, (first * n_vectors + vector * degree) * WIDTH
            places = reads[first * n_vectors + vector * degree :]
            least, others, sign = lanes.fill(CERTAIN), lanes.fill(_MAX_ANSWER), lanes.fill(0)
            for edge in range(degree):
                old_answer = lanes.load(answers, slot + edge * WIDTH)
                value = lanes.subtract(lanes.load(beliefs, np.int64(places[edge])), old_answer)
                lanes.store(answers, slot + edge * WIDTH, value)
                size = lanes.magnitude(value)
                least, others = lanes.smaller(least, size), _box_plus(others, lanes.larger(least, size))
                sign = lanes.xor(sign, value)
            lanes.store(summaries, 3 * z, least)
            lanes.store(summaries, 3 * z + WIDTH, others)
            lanes.store(summaries, 3 * z + 2 * WIDTH, sign)

        for vector in range(n_vectors):
            z, slot = vector * WIDTH, (first * n_vectors + vector * degree) * WIDTH
            least, others = lanes.load(summaries, 3 * z), lanes.load(summaries, 3 * z + WIDTH)
            sign = lanes.load(summaries, 3 * z + 2 * WIDTH)
            to_least, to_others = lanes.flip(others, sign), lanes.flip(_box_plus(least, others), sign)
            for edge in range(degree):
                value = lanes.load(answers, slot + edge * WIDTH)
                answer = lanes.where_equal(lanes.magnitude(value), least, to_least, to_others)
                belief = lanes.add(value, lanes.flip(answer, value))
                # Keep only the part of the answer that fitted. Taking out more than went in
                # would wear saturated beliefs down, which causes an error floor.
                lanes.store(answers, slot + edge * WIDTH, lanes.subtract(belief, value))
                lanes.store(beliefs, columns[edge] + z, belief)
        for edge in range(degree):
            start = np.int64(columns[edge])
            lanes.store(beliefs, start + lifting, lanes.load(beliefs, start))


@kernel
def _nearly_a_codeword(code: Code, reads: _Places, beliefs: Values) -> bool:
    """Return whether almost all core checks hold; this usually ends after a vector or two.

    Asking for all would lose good messages: dense QAM puts the parity on its weakest bits, where a few
    stay wrong in up to 1 % of blocks. Asking for none would give noise many tries at the CRC.
    """
    allowed = 1 + code.lifting // 16
    starts, n_vectors = code.decoding.starts, (code.lifting + WIDTH - 1) // WIDTH
    for row in range(starts.size - 1 - CORE_ROWS, starts.size - 1):
        degree = starts[row + 1] - starts[row]
        for z in range(0, code.lifting, WIDTH):
            parity, places = lanes.fill(0), reads[starts[row] * n_vectors + z // WIDTH * degree :]
            for edge in range(degree):
                parity = lanes.xor(parity, lanes.load(beliefs, np.int64(places[edge])))
            allowed -= lanes.count_negative(parity, min(WIDTH, code.lifting - z))
            if allowed < 0:
                return False
    return True


@kernel
def _decide(code: Code, rotations: Ints, beliefs: Values, scratch: Values, message: Bytes) -> bool:
    """Pack the message bits. Return False if any is a tie: erased input would read as the zero codeword."""
    for column in range(code.message_columns):
        for z in range(0, code.lifting, WIDTH):
            place = z - rotations[column]
            start = column * COLUMN_STRIDE + (place + code.lifting if place < 0 else place)
            lanes.store(scratch, column * code.lifting + z, lanes.load(beliefs, start))
    lanes.store(scratch, code.block_bits, lanes.fill(CERTAIN))
    ties = zero = lanes.fill(0)
    for bit in range(0, code.block_bits, WIDTH):
        values = lanes.load(scratch, bit)
        lanes.store_signs(message, bit // 8, values)
        ties = lanes.where_equal(values, zero, lanes.fill(-1), ties)
    return bool(lanes.count_negative(ties, WIDTH) == 0)
