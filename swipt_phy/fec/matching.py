"""Between codewords and QAM symbols: rate matching, interleaving and scrambling.

Bits are selected as in TS 38.212 5.4.2 with redundancy version 0 and the full buffer. Its interleaver
makes bit plane i of a block's n symbols from selected bits i n to (i + 1) n, so planes are plain slices.

That buffer is circular. It runs from behind the punctured columns to the codeword's end, and passes over the
filler. `scrambling` is (bits_per_symbol, n_symbols), with −1 where a bit is inverted and 0 elsewhere.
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
    """Return the start and length of the run of sent bits from `position` on, at most `wanted` long."""
    end = code.n_columns * code.lifting
    if position == end:  # the buffer wraps round
        position = PUNCTURED_COLUMNS * code.lifting
    if position == code.block_bits:  # the filler is passed over
        position = code.message_columns * code.lifting
    run_end = code.block_bits if position < code.block_bits else end
    return position, min(wanted, run_end - position)


@kernel
def write_labels(
    code: Code, codeword: Values, scrambling: Values, first: int, stop: int, selected: Values, labels: Labels
) -> None:
    """Fill symbols `first` to `stop` of `labels`, and spoil up to `WIDTH` more. `selected` is scratch."""
    bits_per_symbol, plane_length = scrambling.shape
    n_symbols = stop - first
    position = PUNCTURED_COLUMNS * code.lifting
    n_selected = 0
    while n_selected < bits_per_symbol * n_symbols:
        position, length = _next_run(code, position, bits_per_symbol * n_symbols - n_selected)
        for i in range(0, length, WIDTH):
            lanes.store(selected, n_selected + i, lanes.load(codeword, position + i))
        position += length
        n_selected += length
    for i in range(0, n_symbols, WIDTH):
        # The planes go to the I and the Q axis in turn. Their count is even, so `axis` starts and ends as I.
        axis = lanes.fill(0)
        other_axis = lanes.fill(0)
        for plane in range(bits_per_symbol):
            flips = lanes.load(scrambling, plane * plane_length + first + i)
            bits = lanes.xor(lanes.load(selected, plane * n_symbols + i), flips)
            axis = lanes.shift_in(axis, bits)
            axis, other_axis = other_axis, axis
        lanes.store_pairs(labels, first + i, axis, other_axis)


@kernel
def read_soft_bits(
    code: Code, soft_bits: Values, scrambling: Values, first: int, stop: int, codeword: Values
) -> None:
    """Fill `codeword` from symbols `first` to `stop`: repeats add up, and bits never sent are zero."""
    for bit in range(0, code.n_columns * code.lifting, WIDTH):
        lanes.store(codeword, bit, lanes.fill(0))
    for bit in range(code.block_bits, code.message_columns * code.lifting):
        codeword[np.uint64(bit)] = CERTAIN  # the filler is known to be 0
    position = PUNCTURED_COLUMNS * code.lifting
    for plane in range(soft_bits.shape[0]):
        symbol = first
        while symbol < stop:
            position, length = _next_run(code, position, stop - symbol)
            _add_descrambled(
                soft_bits[plane, symbol:], scrambling[plane, symbol:], length, codeword[position:]
            )
            position += length
            symbol += length


@kernel
def _add_descrambled(llrs: Values, flips: Values, length: int, sums: Values) -> None:
    """Add `length` LLRs to `sums`, with saturation.

    (x XOR flip) − flip is −x for a flip of −1, and x for a flip of 0.
    """
    if length >= WIDTH:
        for i in range(0, length, WIDTH):
            # The last vector ends with the run, and leaves out what the one before it has added.
            start = min(i, length - WIDTH)
            flip = lanes.load(flips, start)
            descrambled = lanes.subtract(lanes.xor(lanes.load(llrs, start), flip), flip)
            if start < i:
                descrambled = lanes.without_first(descrambled, i - start)
            lanes.store(sums, start, lanes.add(lanes.load(sums, start), descrambled))
    else:
        for i in range(length):
            llr = min((llrs[i] ^ flips[i]) - flips[i], CERTAIN)
            sums[i] = max(-CERTAIN - 1, min(sums[i] + llr, CERTAIN))
