"""A layered LDPC decoder in saturating 8-bit arithmetic.

The code is a base graph of 5G NR, lifted by Z (`code.lifting`). A column of the graph is Z bits, and a row is
Z parity checks. An edge joins a row and a column: check z takes bit (z + the edge's shift) mod Z. A row's
degree is its count of edges. The four core rows tie the message to the first parity bits, and come last here.

Each bit has a posterior LLR P, which starts as the channel's; a positive one means 0. The rows are updated
one after another, and a SIMD vector of `lanes` takes `WIDTH` checks at a time. With the message R_e that a
check last sent along its edge e, the update is

    Q_e = P_e − R_e        R_e = ⊞ of Q_d over the check's other edges d        P_e = Q_e + R_e

where a ⊞ b = 2 artanh(tanh(a / 2) tanh(b / 2)) is the box-plus. Signs are exact. Magnitudes follow the
approximate min* rule: the edge with the least |Q| gets the box-plus of all the others, and every other edge
the box-plus of all. That costs one box-plus an edge. Each box-plus also takes in `_MAX_CHECK_MESSAGE`, as if
from one more edge, which limits |R|.

Posteriors are held by column. A row writes a column back as its checks took it, rotated by the edge's shift,
so no write wraps around. A read may run past the column's end, where its first vector is repeated.
`Addresses` says where each read starts.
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

# LLRs count the steps of `dsp.demap.soft_bits`, which are sixths of a nat.
CERTAIN = 127
# The box-plus's correction f(x) = ln(1 + exp(−x)) is taken as max(knee − x, 0) / 4, with the knee at 16
# steps. So f(0) is 4 steps, or 0.67, for ln 2.
_HALF_KNEE = 8
# Well under `CERTAIN`, so that a saturated posterior is still strong once a message is taken out of it.
_MAX_CHECK_MESSAGE = 48
# In a block that is nearly a codeword, at most 1 + Z // this checks fail, in all core rows together.
_CHECKS_PER_FAILURE = 16

# The rows of `Addresses.reads`. Columns start unrotated, so the first iteration's reads differ.
FIRST_ITERATION, LATER_ITERATION, BETWEEN_ITERATIONS = range(3)

_Offsets = npt.NDArray[np.uint16]


class Addresses(NamedTuple):
    """Offsets in the posteriors, which are the same for every block."""

    reads: _Offsets  # of each vector of each edge, in the order of `Workspace.check_messages`; (3, n)
    writes: _Offsets  # the start of each edge's column, (n_edges,)
    rotations: Ints  # after an iteration, a column's position z holds bit (z + rotation) mod Z; (n_columns,)


def addresses_of(code: Code) -> Addresses:
    return _addresses(code.message_columns, code.lifting, code.n_columns)


@functools.lru_cache(maxsize=512)
def _addresses(message_columns: int, lifting: int, n_columns: int) -> Addresses:
    """Follow the columns' rotations through two iterations, and then read once more without writing.

    Check z takes bit (z + shift) mod Z, which lies at the position (z + shift − rotation) mod Z.
    """
    _, checks = lifted_checks(message_columns, lifting, n_columns - message_columns)
    vector_starts = np.arange(0, lifting, WIDTH)[:, None]
    rotations = np.zeros(n_columns, np.int64)
    reads = []
    for stage in (FIRST_ITERATION, LATER_ITERATION, BETWEEN_ITERATIONS):
        for first, stop in itertools.pairwise(checks.starts):
            columns = checks.columns[first:stop]
            shifts = checks.shifts[first:stop]
            positions = (vector_starts + shifts - rotations[columns]) % lifting  # (n_vectors, degree)
            reads.append(columns * COLUMN_STRIDE + positions)
            if stage != BETWEEN_ITERATIONS:
                rotations[columns] = shifts
    reads_by_stage = np.concatenate(reads, axis=None).astype(np.uint16).reshape(3, -1)
    writes = (checks.columns * COLUMN_STRIDE).astype(np.uint16)
    return Addresses(reads_by_stage, writes, rotations)


class Workspace(NamedTuple):
    """The decoder's memory, reused from block to block."""

    posteriors: Values  # P, by column
    check_messages: Values  # R, by row, then by vector of checks, then by edge
    summaries: Values  # by vector of the current row: the least |Q|, the others' box-plus, the sign


@kernel
def vectors_in(lifting: int) -> int:
    """Return how many vectors cover a row's checks."""
    return (lifting + WIDTH - 1) // WIDTH


@kernel
def new_workspace(code: Code) -> Workspace:
    padded_lifting = vectors_in(code.lifting) * WIDTH
    return Workspace(
        new_values(code.n_columns * COLUMN_STRIDE),
        new_values(code.decoding.columns.size * padded_lifting),
        new_values(3 * MAX_LIFTING),
    )


@kernel
def start_block(code: Code, codeword: Values, work: Workspace) -> None:
    """Set P to the channel's LLRs in `codeword`, and R to zero."""
    spread_columns(codeword, code.lifting, 0, code.n_columns, work.posteriors)
    for offset in range(0, work.check_messages.size, WIDTH):
        lanes.store(work.check_messages, offset, lanes.fill(0))


@kernel
def decode_block(
    code: Code,
    addresses: Addresses,
    codeword: Values,
    crc: Table,
    max_iterations: int,
    work: Workspace,
    message: Bytes,
) -> bool:
    """Decode the LLRs in `codeword`, which are overwritten, into the packed bits of `message`.

    Stop and return True once the core checks nearly hold, no message bit is undecided and the CRC is right.
    After False, `message` is of no use. `codeword` is (n_columns × Z,) and `message` (block_bits / 8,), each
    with `WIDTH` spare bytes behind it.
    """
    start_block(code, codeword, work)
    for iteration in range(max_iterations):
        stage = LATER_ITERATION if iteration > 0 else FIRST_ITERATION
        iterate(code, addresses.reads[stage], addresses.writes, work)
        if (
            _nearly_a_codeword(code, addresses.reads[BETWEEN_ITERATIONS], work.posteriors)
            and decide(code, addresses.rotations, work.posteriors, codeword, message)
            and remainder(message, code.block_bits // 8, crc) == 0
        ):
            return True
    return False


@kernel
def _box_plus(a: Any, b: Any) -> Any:
    """Return a ⊞ b = min(a, b) − f(|a − b|) + f(a + b), for magnitudes.

    With f a straight line, the two corrections take off max(knee − |a − b|, 0) / 4, but at most
    min(a, b) / 2. With m = min(a, b), that leaves

        a ⊞ b = (m + min(m, max((a + b − knee) / 2, 0))) / 2

    `lanes.excess(x, y)` is max(x − y, 0), and `lanes.mean` rounds up.
    """
    smaller = lanes.smaller(a, b)
    beyond_knee = lanes.excess(lanes.mean(a, b), lanes.fill(_HALF_KNEE))
    return lanes.mean(smaller, lanes.smaller(smaller, beyond_knee))


@kernel
def iterate(code: Code, reads: _Offsets, writes: _Offsets, work: Workspace) -> None:
    """Update every row once, by the equations at the head of this file.

    `reads` is one row of `Addresses.reads`. The three summaries of the checks from z on lie side by side,
    from the offset 3 z. `lanes.flip(a, b)` is −a where b is negative, and a elsewhere. The sign bit of an XOR
    is that of the product.
    """
    keep_apart()  # only tells the compiler not to inline this kernel
    posteriors, check_messages, summaries = work
    lifting = code.lifting
    checks = code.decoding
    n_vectors = vectors_in(lifting)
    for row in range(checks.starts.size - 1):
        first_edge = checks.starts[row]
        degree = checks.starts[row + 1] - first_edge
        column_starts = writes[first_edge:]

        # Q = P − R, which waits in the place of R; and each check's summary of its Q.
        for vector in range(n_vectors):
            z = vector * WIDTH
            first_vector = first_edge * n_vectors + vector * degree
            offset = first_vector * WIDTH
            read_offsets = reads[first_vector:]
            least = lanes.fill(CERTAIN)
            others = lanes.fill(_MAX_CHECK_MESSAGE)  # a box-plus never grows, so this limits every R
            sign = lanes.fill(0)  # negative where the product of the signs is
            for edge in range(degree):
                old_r = lanes.load(check_messages, offset + edge * WIDTH)
                q = lanes.subtract(lanes.load(posteriors, np.int64(read_offsets[edge])), old_r)
                lanes.store(check_messages, offset + edge * WIDTH, q)
                magnitude = lanes.magnitude(q)
                new_least = lanes.smaller(least, magnitude)
                # Of the least so far and this |Q|, the larger joins the others.
                others = _box_plus(others, lanes.larger(least, magnitude))
                least = new_least
                sign = lanes.xor(sign, q)
            lanes.store(summaries, 3 * z, least)
            lanes.store(summaries, 3 * z + WIDTH, others)
            lanes.store(summaries, 3 * z + 2 * WIDTH, sign)

        # The new R, and P = Q + R.
        for vector in range(n_vectors):
            z = vector * WIDTH
            offset = (first_edge * n_vectors + vector * degree) * WIDTH
            least = lanes.load(summaries, 3 * z)
            others = lanes.load(summaries, 3 * z + WIDTH)
            sign = lanes.load(summaries, 3 * z + 2 * WIDTH)
            # R for an edge with the least |Q|, and for any other, so far with the signs of all edges.
            for_least = lanes.flip(others, sign)
            for_others = lanes.flip(_box_plus(least, others), sign)
            for edge in range(degree):
                q = lanes.load(check_messages, offset + edge * WIDTH)
                with_all_signs = lanes.where_equal(lanes.magnitude(q), least, for_least, for_others)
                new_r = lanes.flip(with_all_signs, q)  # takes this edge's own sign out
                posterior = lanes.add(q, new_r)
                # Keep only the part of R that fitted below saturation. Taking out more than went in
                # would wear saturated posteriors down, which causes an error floor.
                lanes.store(check_messages, offset + edge * WIDTH, lanes.subtract(posterior, q))
                lanes.store(posteriors, column_starts[edge] + z, posterior)

        # Repeat each column's first vector behind its end.
        for edge in range(degree):
            start = np.int64(column_starts[edge])
            lanes.store(posteriors, start + lifting, lanes.load(posteriors, start))


@kernel
def _nearly_a_codeword(code: Code, reads: _Offsets, posteriors: Values) -> bool:
    """Return whether almost all core checks hold; this usually ends after a vector or two.

    Asking for all would lose good messages: dense QAM puts the parity on its weakest bits, where a few
    stay wrong in up to 1 % of blocks. Asking for none would give noise many tries at the CRC.
    """
    failures_left = 1 + code.lifting // _CHECKS_PER_FAILURE
    starts = code.decoding.starts
    n_vectors = vectors_in(code.lifting)
    n_rows = starts.size - 1
    for row in range(n_rows - CORE_ROWS, n_rows):
        degree = starts[row + 1] - starts[row]
        for z in range(0, code.lifting, WIDTH):
            parity = lanes.fill(0)  # negative where a check fails
            read_offsets = reads[starts[row] * n_vectors + z // WIDTH * degree :]
            for edge in range(degree):
                parity = lanes.xor(parity, lanes.load(posteriors, np.int64(read_offsets[edge])))
            failures_left -= lanes.count_negative(parity, min(WIDTH, code.lifting - z))
            if failures_left < 0:
                return False
    return True


@kernel
def decide(code: Code, rotations: Ints, posteriors: Values, scratch: Values, message: Bytes) -> bool:
    """Pack the message bits. Return False if any is a tie: erased input would read as the zero codeword."""
    # Undo the rotations, into `scratch`.
    for column in range(code.message_columns):
        for z in range(0, code.lifting, WIDTH):
            position = z - rotations[column]
            if position < 0:
                position += code.lifting
            llrs = lanes.load(posteriors, column * COLUMN_STRIDE + position)
            lanes.store(scratch, column * code.lifting + z, llrs)
    lanes.store(scratch, code.block_bits, lanes.fill(CERTAIN))  # no tie in the last vector's spare lanes
    zero = lanes.fill(0)
    ties = zero  # −1 in each lane that has met one
    for bit in range(0, code.block_bits, WIDTH):
        llrs = lanes.load(scratch, bit)
        lanes.store_signs(message, bit // 8, llrs)
        ties = lanes.where_equal(llrs, zero, lanes.fill(-1), ties)
    return bool(lanes.count_negative(ties, WIDTH) == 0)
