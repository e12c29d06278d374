"""Between codewords and QAM symbols: rate matching, interleaving and scrambling.

Bits are selected as in TS 38.212 5.4.2 with redundancy version 0 and the full buffer. Its interleaver
makes bit plane i of a block's n symbols from selected bits i n to (i + 1) n, so planes are plain slices.
"""

import numpy as np

from swipt_phy.base.arrays import Labels
from swipt_phy.compute.jit import kernel
from swipt_phy.fec import lanes
from swipt_phy.fec.columns import Values
from swipt_phy.fec.decoder import CERTAIN
from swipt_phy.fec.graphs import PUNCTURED_COLUMNS, Code
from swipt_phy.fec.lanes import WIDTH


@kernel
def _next_run(code: Code, position: int, wanted: int) -> tuple[int, int]:
    """Return the start and length of the next stretch of sent bits, at most `wanted`, from `position` on."""
    end = code.n_columns * code.lifting
    if position == end:
        position = PUNCTURED_COLUMNS * code.lifting
    if position == code.block_bits:
        position = code.message_columns * code.lifting
    return position, min(wanted, (code.block_bits if position < code.block_bits else end) - position)


@kernel
def write_labels(
    code: Code, codeword: Values, scrambling: Values, first: int, stop: int, selected: Values, labels: Labels
) -> None:
    """Fill symbols `first` to `stop` of `labels`, and spoil up to `WIDTH` more. `selected` is scratch."""
    (bits_per_symbol, row_length), count = scrambling.shape, stop - first
    position, n_selected = PUNCTURED_COLUMNS * code.lifting, 0
    while n_selected < bits_per_symbol * count:
        position, length = _next_run(code, position, bits_per_symbol * count - n_selected)
        for i in range(0, length, WIDTH):
            lanes.store(selected, n_selected + i, lanes.load(codeword, position + i))
        position, n_selected = position + length, n_selected + length
    for i in range(0, count, WIDTH):
        # The planes go to the I and the Q axis in turn.
        due = other = lanes.fill(0)
        for plane in range(bits_per_symbol):
            flips = lanes.load(scrambling, plane * row_length + first + i)
            due, other = other, lanes.shift_in(due, lanes.xor(lanes.load(selected, plane * count + i), flips))
        lanes.store_pairs(labels, first + i, due, other)


@kernel
def read_soft_bits(
    code: Code, soft_bits: Values, scrambling: Values, first: int, stop: int, codeword: Values
) -> None:
    """Fill `codeword` from symbols `first` to `stop`: repeats add up, and bits never sent are zero."""
    for bit in range(0, code.n_columns * code.lifting, WIDTH):
        lanes.store(codeword, bit, lanes.fill(0))
    for bit in range(code.block_bits, code.message_columns * code.lifting):
        codeword[np.uint64(bit)] = CERTAIN
    position = PUNCTURED_COLUMNS * code.lifting
    for plane in range(soft_bits.shape[0]):
        symbol = first
        while symbol < stop:
            position, length = _next_run(code, position, stop - symbol)
            received, flips, out = soft_bits[plane, symbol:], scrambling[plane, symbol:], codeword[position:]
            for i in range(0, length if length >= WIDTH else 0, WIDTH):
                # The last vector ends with the run, and leaves out what the one before it has added.
                at = min(i, length - WIDTH)
                flip = lanes.load(flips, at)
                value = lanes.subtract(lanes.xor(lanes.load(received, at), flip), flip)
                if at < i:
                    value = lanes.without_first(value, i - at)
                lanes.store(out, at, lanes.add(lanes.load(out, at), value))
            for i in range(length if length < WIDTH else 0):
                soft = min((received[i] ^ flips[i]) - flips[i], CERTAIN)
                out[i] = max(-CERTAIN - 1, min(out[i] + soft, CERTAIN))
            position += length
            symbol += length
