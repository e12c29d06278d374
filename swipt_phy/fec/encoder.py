"""The LDPC encoder of TS 38.212 5.3.2.

Each row of `Code.encoding` has one column that is not yet known, on its last edge and unshifted. The row's
checks sum to zero, so bit z of that column is the XOR over the other edges of bit (z + shift) mod Z.
"""

from swipt_phy.base.arrays import Bytes
from swipt_phy.compute.jit import kernel
from swipt_phy.fec import lanes
from swipt_phy.fec.columns import COLUMN_STRIDE, Values, spread_columns
from swipt_phy.fec.graphs import CORE_ROWS, Code
from swipt_phy.fec.lanes import WIDTH


@kernel
def encode_block(code: Code, message: Bytes, codeword: Values, columns: Values) -> None:
    """Fill `codeword` with the message, zero filler and parity, as 0 and -1. `columns` is scratch."""
    lifting = code.lifting
    checks = code.encoding
    for bit in range(0, code.block_bits, WIDTH):
        lanes.store(codeword, bit, lanes.load_bits(message, bit // 8))
    for bit in range(code.block_bits, code.message_columns * lifting, WIDTH):
        lanes.store(codeword, bit, lanes.fill(0))

    n_spread = 0  # the columns that `columns` holds so far
    for row in range(checks.starts.size - 1):
        last_edge = checks.starts[row + 1] - 1
        target = checks.columns[last_edge]
        if row <= CORE_ROWS:  # Later parity columns feed no other row.
            spread_columns(codeword, lifting, n_spread, target, columns)
            n_spread = target
        first_edge = checks.starts[row]
        sources = checks.columns[first_edge:last_edge]
        shifts = checks.shifts[first_edge:last_edge]
        for z in range(0, lifting, WIDTH):
            parity = lanes.fill(0)
            for edge in range(sources.size):
                bits = lanes.load(columns, sources[edge] * COLUMN_STRIDE + shifts[edge] + z)
                parity = lanes.xor(parity, bits)
            lanes.store(codeword, target * lifting + z, parity)
