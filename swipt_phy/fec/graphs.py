"""The LDPC base graphs of TS 38.212 5.3.2, lifted for one block size.

Lifting by Z makes each column of a base graph Z bits, each row Z parity checks, and each edge a cyclic shift
between the two. The columns are the message's, and then one of parity for each row.
"""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Ints

# By base graph.
MESSAGE_COLUMNS = {1: 22, 2: 10}
_ROWS = {1: 46, 2: 42}
PUNCTURED_COLUMNS = 2  # the first of the message, which are never sent
# The first rows tie the message to as many parity columns; each later row adds one parity column of its own.
CORE_ROWS = 4
MAX_LIFTING = 384

# A lifting size is one of eight bases times a power of two. Each base has its own set of shifts.
_SET_OF_LIFTING = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= MAX_LIFTING
}
LIFTINGS = tuple(sorted(_SET_OF_LIFTING))

# The fields of base_graphs.csv, which has a line for each edge. One shift follows for each set.
_FORMAT, _GRAPH, _ROW, _COLUMN, _FIRST_SHIFT = range(5)


class Checks(NamedTuple):
    """Rows of parity checks. Check z of a row takes bit (z + shift) mod Z from the column of each edge."""

    starts: Ints  # (n_rows + 1,) first edge of each row
    columns: Ints  # (n_edges,)
    shifts: Ints  # (n_edges,)


class Code(NamedTuple):
    """A lifted graph, cut to the rows whose parity is sent. Kernels take it whole."""

    lifting: int  # Z
    block_bits: int  # message with its CRC; filler follows up to the end of the message columns
    message_columns: int
    n_columns: int
    encoding: Checks  # each row's last edge is unshifted, and is the only one not yet known
    decoding: Checks  # in the order of decoding, the core rows last


def lifting_size(base_graph: int, block_bits: int) -> int:
    """Return the least lifting size that holds a block (TS 38.212 5.2.2)."""
    if base_graph == 1 or block_bits > 640:
        columns = MESSAGE_COLUMNS[base_graph]
    elif block_bits > 560:
        columns = 9
    elif block_bits > 192:
        columns = 8
    else:
        columns = 6
    return next(size for size in LIFTINGS if size * columns >= block_bits)


def lifted_rows(base_graph: int, lifting: int) -> list[Ints]:
    """Return each row of the graph as (degree, 2) pairs of column and shift."""
    table = _table()
    edges = table[table[:, _GRAPH] == base_graph]
    shifts = edges[:, _FIRST_SHIFT + _SET_OF_LIFTING[lifting]] % lifting
    pairs = np.column_stack([edges[:, _COLUMN], shifts])
    row_starts = np.flatnonzero(np.diff(edges[:, _ROW])) + 1
    return np.split(pairs, row_starts)


def build_code(base_graph: int, block_bits: int, sent_bits: int) -> Code:
    """Return the code for blocks of `block_bits` that are sent as at most `sent_bits`."""
    lifting = lifting_size(base_graph, block_bits)
    message_columns = MESSAGE_COLUMNS[base_graph]
    parity_bits = sent_bits - block_bits + PUNCTURED_COLUMNS * lifting
    n_rows = min(max(CORE_ROWS, math.ceil(parity_bits / lifting)), _ROWS[base_graph])
    encoding, decoding = lifted_checks(message_columns, lifting, n_rows)
    return Code(lifting, block_bits, message_columns, message_columns + n_rows, encoding, decoding)


@functools.lru_cache(maxsize=512)
def lifted_checks(message_columns: int, lifting: int, n_rows: int) -> tuple[Checks, Checks]:
    """Return a graph's first rows as the encoder and as the decoder take them. Block sizes share them."""
    base_graph = 1 if message_columns == MESSAGE_COLUMNS[1] else 2
    rows = lifted_rows(base_graph, lifting)[:n_rows]
    core = rows[:CORE_ROWS]
    extension = rows[CORE_ROWS:]
    # The core rows' sum gives the first parity column. Then all but the last of them give one more each.
    encoding = [_first_parity_row(core, message_columns, lifting), *core[:-1], *extension]
    decoding = [*sorted(extension, key=_decoding_order), *sorted(core, key=_decoding_order)]
    return _checks(encoding), _checks(decoding)


@functools.cache
def _table() -> Ints:
    return np.loadtxt(Path(__file__).with_name("base_graphs.csv"), np.int64, delimiter=",", skiprows=1)


def _first_parity_row(core: list[Ints], message_columns: int, lifting: int) -> Ints:
    """Sum the core rows: every parity edge cancels but one, which lies in the first parity column."""
    edges = np.concatenate(core)
    columns, shifts = edges.T
    # That column has three edges. Two have the same shift, so their XOR leaves the third's.
    parity_shift = np.bitwise_xor.reduce(shifts[columns == message_columns])
    row = np.vstack([edges[columns < message_columns], [message_columns, parity_shift]])
    # Renumber the checks so that the parity edge is unshifted.
    row[:, 1] = (row[:, 1] - parity_shift) % lifting
    return row


def _decoding_order(row: Ints) -> tuple[int, int]:
    """Sort rows by their count of punctured columns, and then by their degree.

    A row with two punctured columns sends only zeros until another row has filled one in.
    """
    n_punctured = int(np.count_nonzero(row[:, 0] < PUNCTURED_COLUMNS))
    return n_punctured, len(row)


def _checks(rows: list[Ints]) -> Checks:
    columns, shifts = np.concatenate(rows).T.copy()
    return Checks(np.cumsum([0, *map(len, rows)], dtype=np.int64), columns, shifts)
