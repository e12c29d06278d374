"""Coded frames through white noise: the measurement behind the threshold table, its tests and benchmarks."""

import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.units import from_db, to_db
from swipt_phy.dsp import qam
from swipt_phy.dsp.demap import soft_bits
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.fec.segmentation import Segmentation
from swipt_phy.fec.transport import TransportCode


class Tally(NamedTuple):
    blocks: int
    lost: int
    goodput: float  # delivered payload bits per QAM symbol

    @property
    def loss(self) -> float:
        return self.lost / self.blocks


class _Batch(TransportCode):
    """A frame of the given blocks, to measure one block size many at a time."""

    def __init__(self, blocks: Segmentation, bits_per_symbol: int, block_symbols: int) -> None:
        self._lay_out(blocks, bits_per_symbol, blocks.n_blocks * block_symbols, scrambling_id=0)


def batch_code(base_graph: int, block_bits: int, bits_per_symbol: int, block_symbols: int) -> TransportCode:
    """Return a frame with enough equal blocks that Python's overhead does not count."""
    n_blocks = max(8, 150_000 // (bits_per_symbol * block_symbols))
    blocks = Segmentation(base_graph, n_blocks, block_bits)
    return _Batch(blocks, bits_per_symbol, block_symbols)


def received_soft_bits(
    code: TransportCode, payload: np.ndarray, snr_db: float, noise: NoiseSource
) -> np.ndarray:
    symbols = qam.modulate(code.encode(payload), code.bits_per_symbol)
    noise.add(symbols, from_db(-snr_db))
    return soft_bits(symbols, code.bits_per_symbol, from_db(-snr_db))


def transmit(
    code: TransportCode, snr_db: float, rng: np.random.Generator, n_blocks: int, max_lost: float = math.inf
) -> Tally:
    """Send random frames until `n_blocks` are sent or `max_lost` are lost. Raise if a good block is wrong."""
    noise = NoiseSource(rng)
    sizes = np.diff(code.block_edges)
    frames = lost = delivered_bytes = 0
    while frames * code.n_blocks < n_blocks and lost < max_lost:
        payload = rng.integers(0, 256, code.payload_bytes, np.uint8)
        decoded, block_ok = code.decode(received_soft_bits(code, payload, snr_db, noise))
        if not np.array_equal(decoded, payload * np.repeat(block_ok, sizes)):
            raise AssertionError(f"wrong bytes were returned at {snr_db:.2f} dB")
        frames += 1
        lost += code.n_blocks - int(np.count_nonzero(block_ok))
        delivered_bytes += int(sizes @ block_ok)
    return Tally(frames * code.n_blocks, lost, 8 * delivered_bytes / (frames * code.n_symbols))


def find_threshold_db(code: TransportCode, loss: float, n_errors: int, rng: np.random.Generator) -> float:
    """Return the SNR at which the share `loss` of blocks is lost, from about `n_errors` losses a point.

    Step up from Shannon's limit until the loss falls below that, and interpolate its logarithm.
    """
    frame_bits = 8 * code.payload_bytes + 24 * code.n_blocks
    snr_db = to_db(2 ** (frame_bits / code.n_symbols) - 1)  # Shannon's limit
    step_db = 6 / math.sqrt(frame_bits / code.n_blocks)  # The waterfall steepens with the block's length.
    while transmit(code, snr_db + 4 * step_db, rng, 1).loss > 0.7:
        snr_db += 4 * step_db
    last_loss = 1.0
    while True:
        tally = transmit(code, snr_db + step_db, rng, round(n_errors / loss), n_errors)
        next_loss = max(tally.lost, 0.5) / tally.blocks  # with no loss, the logarithm must stay finite
        if next_loss < loss:
            return snr_db + step_db * math.log(last_loss / loss) / math.log(last_loss / next_loss)
        snr_db += step_db
        last_loss = next_loss
