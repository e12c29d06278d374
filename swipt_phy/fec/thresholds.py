"""The SNR that a code block needs, from the table that scripts/make_thresholds.py simulates."""

import functools
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats, Ints

TABLE_PATH = Path(__file__).with_name("thresholds.csv")


def needed_snr_db(bits_per_symbol: int, base_graph: int, block_bits: Ints, block_symbols: Ints) -> Floats:
    """Return an SNR at which at most 0.2 % of such blocks are lost, or NaN outside the table.

    What is interpolated is the gap to Shannon's limit. It changes slowly with the rate, and about
    linearly with 1 / sqrt(block_bits).
    """
    table = _table()
    rows = table[(table["bits_per_symbol"] == bits_per_symbol) & (table["base_graph"] == base_graph)]
    sizes = np.unique(rows["block_bits"])
    efficiency = block_bits / block_symbols
    gaps_db = np.array([_gap_db(rows[rows["block_bits"] == size], efficiency) for size in sizes])

    place = np.interp(-(block_bits**-0.5), -(sizes**-0.5), np.arange(sizes.size))
    each = np.arange(place.size)
    shorter_db, longer_db = (gaps_db[whole(place).astype(int), each] for whole in (np.floor, np.ceil))
    gap_db = shorter_db + place % 1 * (longer_db - shorter_db)
    return np.asarray(_shannon_snr_db(efficiency) + gap_db + _guard_db(block_bits))


@functools.cache
def _table() -> np.ndarray:
    return np.genfromtxt(TABLE_PATH, delimiter=",", names=True)


def _shannon_snr_db(efficiency: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.exp2(efficiency) - 1))


def _gap_db(rows: np.ndarray, efficiency: Floats) -> Floats:
    simulated = rows["block_bits"] / rows["block_symbols"]
    gaps_db = rows["threshold_db"] - _shannon_snr_db(simulated)
    return np.asarray(np.interp(efficiency, simulated, gaps_db, left=np.nan, right=np.nan))


def _guard_db(block_bits: Ints) -> Floats:
    """Cover the table's sampling error, and how lifting sizes between its rows differ from them."""
    return np.asarray(0.05 + 3 / np.sqrt(block_bits))
