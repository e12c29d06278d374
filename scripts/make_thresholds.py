"""Simulate the SNR at which each modulation, code rate and block size loses 0.2 % of its blocks.

Rewrites swipt_phy/fec/thresholds.csv, in about seven minutes on one core. Run it after any change to the
demapper or the decoder: python -m scripts.make_thresholds
"""

import argparse
import math
import sys
from collections.abc import Iterator

import numpy as np

from scripts.awgn_link import batch_code, find_threshold_db
from swipt_phy.fec.thresholds import TABLE_PATH

LOSS = 0.002
HEADER = "format,bits_per_symbol,base_graph,block_bits,block_symbols,threshold_db"

# Most sizes lie just past a step in the lifting size, where a block has the most filler and does worst.
BLOCK_BITS = {1: (320, 712, 1592, 3848, 5640, 8448), 2: (32, 56, 104, 192, 312, 648, 1288, 3840)}
RATES = (
    0.1,
    0.12,
    0.15,
    0.2,
    0.245,
    0.3,
    0.335,
    0.4,
    0.45,
    0.5,
    0.58,
    0.67,
    0.72,
    0.78,
    0.84,
    0.87,
    0.9,
    0.93,
)
# Below these, the next smaller QAM is better.
LOWEST_RATE = {2: 0.1, 4: 0.3, 6: 0.4, 8: 0.5, 10: 0.58, 12: 0.58, 14: 0.58, 16: 0.58}


def block_lengths(bits_per_symbol: int, base_graph: int, block_bits: int) -> list[int]:
    """Return the lengths in symbols that span the rates at which such a block is used."""
    if base_graph == 1:
        low = 0.245 if block_bits > 3840 else 0.67
        high = 0.93
        ceiling = 0.95  # which the rate may not pass by the rounding of a length
    else:
        low = 0.1
        high = 0.78 if block_bits <= 312 else 0.67
        ceiling = 0.82
    low = max(low, LOWEST_RATE[bits_per_symbol])
    exact = [block_bits / (bits_per_symbol * rate) for rate in RATES if low <= rate <= high]
    lengths = {math.ceil(exact[0]), *map(round, exact[1:-1]), math.floor(exact[-1])}
    return sorted((n for n in lengths if block_bits <= ceiling * bits_per_symbol * n), reverse=True)


def losses_needed(block_bits: int) -> int:
    """A long block's waterfall is steep, so a few losses place it well."""
    if block_bits < 400:
        return 60
    return 30 if block_bits < 2000 else 15


def simulated_rows(bits_per_symbol: int) -> Iterator[str]:
    for base_graph, sizes in BLOCK_BITS.items():
        for block_bits in sizes:
            print(f"{2**bits_per_symbol}-QAM, graph {base_graph}, {block_bits} bits", file=sys.stderr)
            for block_symbols in block_lengths(bits_per_symbol, base_graph, block_bits):
                point = (bits_per_symbol, base_graph, block_bits, block_symbols)
                code = batch_code(base_graph, block_bits, bits_per_symbol, block_symbols)
                n_errors = losses_needed(block_bits)
                threshold_db = find_threshold_db(code, LOSS, n_errors, np.random.default_rng(point))
                yield f"1,{','.join(map(str, point))},{threshold_db:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bits", type=int, nargs="+", choices=LOWEST_RATE, help="only these bits per symbol")
    for bits_per_symbol in parser.parse_args().bits or LOWEST_RATE:
        rows = list(simulated_rows(bits_per_symbol))
        stored = TABLE_PATH.read_text().splitlines()[1:] if TABLE_PATH.exists() else []
        rows += [row for row in stored if int(row.split(",")[1]) != bits_per_symbol]
        rows.sort(key=lambda row: int(row.split(",")[1]))
        TABLE_PATH.write_text("\n".join([HEADER, *rows, ""]))


if __name__ == "__main__":
    main()
