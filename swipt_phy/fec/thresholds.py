"""The SNR that a code block needs, from the table that scripts/make_thresholds.py simulates."""

import functools
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats, Ints

TABLE_PATH = Path(__file__).with_name("thresholds.csv")

# The guard is _GUARD_DB + _SHORT_BLOCK_GUARD_DB / √block_bits.
_GUARD_DB = 0.05
_SHORT_BLOCK_GUARD_DB = 3


def needed_snr_db(bits_per_symbol: int, base_graph: int, block_bits: Ints, block_symbols: Ints) -> Floats:
    """Return an SNR at which at most 0.2 % of such blocks are lost, or NaN outside the table.

        SNR = 10 log10(2^efficiency − 1) + gap + guard,    efficiency = block_bits / block_symbols

    What is interpolated is the gap to Shannon's limit. It changes slowly with the efficiency, and about
    linearly with 1 / √block_bits. The arrays are (n_blocks,).
    """
    table = _table()
    rows = table[(table["bits_per_symbol"] == bits_per_symbol) & (table["base_graph"] == base_graph)]
    sizes = np.unique(rows["block_bits"])
    efficiency = block_bits / block_symbols
    # (n_sizes, n_blocks)
    gaps_db = np.array([_gap_db(rows[rows["block_bits"] == size], efficiency) for size in sizes])

    # Where each block lies among the table's sizes, as a fractional index. Negated, the axis rises.
    size_index = np.interp(-(block_bits**-0.5), -(sizes**-0.5), np.arange(sizes.size))
    blocks = np.arange(size_index.size)
    shorter_db = gaps_db[np.floor(size_index).astype(int), blocks]
    longer_db = gaps_db[np.ceil(size_index).astype(int), blocks]
    gap_db = shorter_db + (size_index % 1) * (longer_db - shorter_db)
    return np.asarray(_shannon_snr_db(efficiency) + gap_db + _guard_db(block_bits))


@functools.cache
def _table() -> np.ndarray:
    return np.genfromtxt(TABLE_PATH, delimiter=",", names=True)


def _shannon_snr_db(efficiency: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.exp2(efficiency) - 1))


def _gap_db(rows: np.ndarray, efficiency: Floats) -> Floats:
    """Interpolate the gap over the efficiency, among the table's rows for one block size."""
    simulated_efficiency = rows["block_bits"] / rows["block_symbols"]
    gaps_db = rows["threshold_db"] - _shannon_snr_db(simulated_efficiency)
    return np.asarray(np.interp(efficiency, simulated_efficiency, gaps_db, left=np.nan, right=np.nan))


def _guard_db(block_bits: Ints) -> Floats:
    """Cover the table's sampling error, and how lifting sizes between its rows differ from them."""
    return np.asarray(_GUARD_DB + _SHORT_BLOCK_GUARD_DB / np.sqrt(block_bits))
