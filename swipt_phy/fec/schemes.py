"""Link adaptation: the modulation and code that carry the most at a given SNR."""

import bisect
import functools
import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.fec.segmentation import MAX_BLOCK_BITS, segment
from swipt_phy.fec.thresholds import needed_snr_db

# Exact in binary, so a stored rate gives the same code. A step is at most 0.2 dB.
_CODE_RATES = tuple(step / 512 for step in (*range(52, 128), *range(128, 477, 2)))


@dataclass(frozen=True)
class Scheme:
    """A modulation and code rate, which loses about 0.2 % of its blocks or fewer at `threshold_db`."""

    bits_per_symbol: int
    code_rate: float
    threshold_db: float


def select_scheme(snr_db: float, n_symbols: int, *, max_qam: int = 65536) -> Scheme | None:
    """Return the scheme with the most payload in `n_symbols` whose threshold is at or under the SNR.

    None means that the stream is too weak, or the frame too short, for any code.
    """
    if math.isnan(snr_db):
        raise InputError("snr_db: must be a number, got nan")
    if not max_qam >= 4:
        raise InputError(f"max_qam: must be at least 4, got {max_qam}")
    if n_symbols < 0:
        raise InputError(f"n_symbols: must not be negative, got {n_symbols}")
    ladder = scheme_ladder(int(n_symbols), max_qam)
    n_usable = bisect.bisect_right(ladder, snr_db, key=lambda scheme: scheme.threshold_db)
    return ladder[n_usable - 1] if n_usable else None


@functools.lru_cache(maxsize=64)
def scheme_ladder(n_symbols: int, max_qam: int = 65536) -> tuple[Scheme, ...]:
    """Return the schemes worth using, in rising order of both threshold and payload."""
    options = [
        option for bits in range(2, 17, 2) if 2**bits <= max_qam for option in _options(bits, n_symbols)
    ]
    ladder, most_bytes = [], 0
    for payload_bytes, scheme in sorted(options, key=lambda option: (option[1].threshold_db, -option[0])):
        if payload_bytes > most_bytes:
            ladder.append(scheme)
            most_bytes = payload_bytes
    return tuple(ladder)


def _options(bits_per_symbol: int, n_symbols: int) -> list[tuple[int, Scheme]]:
    """Return the payload in bytes and the scheme of each code rate that the table covers."""
    frames = [(rate, segment(bits_per_symbol * n_symbols, rate)) for rate in _CODE_RATES]
    options = []
    for base_graph in MAX_BLOCK_BITS:
        usable = [
            (rate, cut) for rate, cut in frames if cut.base_graph == base_graph and cut.payload_bytes > 0
        ]
        block_bits = np.array([cut.block_bits for _, cut in usable], np.int64)
        shortest_symbols = np.array([n_symbols // cut.n_blocks for _, cut in usable], np.int64)
        thresholds_db = needed_snr_db(bits_per_symbol, base_graph, block_bits, shortest_symbols)
        options += [
            (cut.payload_bytes, Scheme(bits_per_symbol, rate, round(threshold_db, 2)))
            for (rate, cut), threshold_db in zip(usable, thresholds_db.tolist(), strict=True)
            if not math.isnan(threshold_db)
        ]
    return options
