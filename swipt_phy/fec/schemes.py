"""Link adaptation: the modulation and code that carry the most at a given SNR."""

import bisect
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.fec.segmentation import MAX_BLOCK_BITS, segment
from swipt_phy.fec.thresholds import needed_snr_db

# From 0.10 to 0.93, and exact in binary, so a stored rate gives the same code. A step is at most 0.2 dB.
_CODE_RATES = tuple(step / 512 for step in (*range(52, 128), *range(128, 477, 2)))


@dataclass(frozen=True)
class Scheme:
    """A modulation and code rate, which loses about 0.2 % of its blocks or fewer at `threshold_db`."""

    bits_per_symbol: int
    code_rate: float
    threshold_db: float


class _Candidate(NamedTuple):
    scheme: Scheme
    payload_bytes: int  # in a frame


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
    """Return the schemes worth using, in rising order of both threshold and payload.

    A scheme is left out if another carries as much at no higher an SNR.
    """
    candidates = []
    for bits_per_symbol in range(2, 17, 2):
        if 2**bits_per_symbol <= max_qam:
            candidates += _candidates(bits_per_symbol, n_symbols)
    candidates.sort(key=lambda candidate: (candidate.scheme.threshold_db, -candidate.payload_bytes))
    ladder = []
    most_bytes = 0
    for candidate in candidates:
        if candidate.payload_bytes > most_bytes:
            ladder.append(candidate.scheme)
            most_bytes = candidate.payload_bytes
    return tuple(ladder)


def _candidates(bits_per_symbol: int, n_symbols: int) -> list[_Candidate]:
    """Return this modulation with each code rate that the table of thresholds covers."""
    segmentations = {rate: segment(bits_per_symbol * n_symbols, rate) for rate in _CODE_RATES}
    candidates = []
    for base_graph in MAX_BLOCK_BITS:
        usable = {
            rate: blocks
            for rate, blocks in segmentations.items()
            if blocks.base_graph == base_graph and blocks.payload_bytes > 0
        }
        block_bits = np.array([blocks.block_bits for blocks in usable.values()], np.int64)
        # The block with the fewest symbols has the highest rate, and so sets the threshold.
        fewest_symbols = np.array([n_symbols // blocks.n_blocks for blocks in usable.values()], np.int64)
        thresholds_db = needed_snr_db(bits_per_symbol, base_graph, block_bits, fewest_symbols)
        for (rate, blocks), threshold_db in zip(usable.items(), thresholds_db.tolist(), strict=True):
            if not math.isnan(threshold_db):
                scheme = Scheme(bits_per_symbol, rate, round(threshold_db, 2))
                candidates.append(_Candidate(scheme, blocks.payload_bytes))
    return candidates
