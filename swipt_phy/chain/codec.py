"""Each stream has its own modulation and code."""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Bytes, Labels
from swipt_phy.dsp import qam
from swipt_phy.dsp.demap import soft_bits
from swipt_phy.dsp.meter import Equalised
from swipt_phy.dsp.splitmix import whiten
from swipt_phy.fec import TransportCode
from swipt_phy.fec.columns import Values

_SIGNIFICANT_SIGMAS = 4  # by which right bits must outnumber wrong ones, to count as more than guesses
_NO_PAYLOAD = np.zeros(0, np.uint8)
_NO_BLOCKS = np.zeros(0, np.bool_)


@dataclass(frozen=True, kw_only=True, slots=True)
class StreamFormat:
    bits_per_symbol: int
    code_rate: float | None = None  # None: uncoded, or filler
    threshold_db: float | None = None  # the SNR that the code needs
    filler: bool = False  # random symbols that carry only energy


class StreamCodec:
    """Bytes to QAM labels and back, for one stream. Safe to share between threads.

    A payload is whitened by a sequence that seed, stream and frame fix, so any content gives
    the same power and spectrum, and zeros give random test data. A stream with no code carries that
    sequence itself, and no payload.
    """

    def __init__(self, stream_format: StreamFormat, stream: int, n_symbols: int, seed: int) -> None:
        self.format = stream_format
        self.n_symbols = n_symbols
        self._key = (seed, stream)
        self.code = None
        if stream_format.code_rate is not None:
            self.code = TransportCode(
                stream_format.bits_per_symbol, stream_format.code_rate, n_symbols, stream
            )
        self.payload_bytes = self.code.payload_bytes if self.code else 0
        self.n_blocks = self.code.n_blocks if self.code else 0

    def encode(self, frame_number: int, payload: Bytes | None = None) -> Labels:
        """Return the frame's labels. `payload` holds `payload_bytes` bytes; None stands for zeros."""
        if self.code is None:
            return qam.random_labels((*self._key, frame_number), self.n_symbols, self.format.bits_per_symbol)
        data = np.zeros(self.payload_bytes, np.uint8) if payload is None else payload.copy()
        return self.code.encode(whiten((*self._key, frame_number), data))

    def decode(self, frame_number: int, stream: Equalised) -> tuple[Bytes, Bools]:
        """Return the payload and which blocks passed their CRC. A failed block's bytes are zero."""
        if self.code is None:
            return _NO_PAYLOAD, _NO_BLOCKS
        payload, block_ok = self.code.decode(self.soft_bits(stream))
        whiten((*self._key, frame_number), payload)  # in place; it is its own inverse
        if not all(block_ok.tolist()):
            payload[~np.repeat(block_ok, np.diff(self.code.block_edges))] = 0
        return payload, block_ok

    def soft_bits(self, stream: Equalised) -> Values:
        """Return the log-likelihood ratios that the decoder takes. -> (bits_per_symbol, n_symbols)."""
        bits_per_symbol = self.format.bits_per_symbol
        if stream.snrs is None:
            return soft_bits(stream.symbols, bits_per_symbol, stream.noise_variance, stream.weights)
        return soft_bits(stream.symbols, bits_per_symbol, 1.0, stream.snrs)  # each has the variance 1 / SNR

    def bytes_in(self, blocks: Bools) -> int:
        """Return how much of one frame's payload the marked blocks hold."""
        if self.code is None or all(blocks.tolist()):
            return self.payload_bytes
        return int(np.diff(self.code.block_edges) @ blocks)

    def delivered_bits(self, delivered_bytes: int, bits: int, bit_errors: int) -> float:
        """Return the information that arrived: with a code, the payload of the blocks that were right.

        Without one, each bit delivers the capacity of the measured binary symmetric channel,
        1 + p log2 p + (1 − p) log2 (1 − p) at the BER p. A measured p overstates the total by 1 / (2 ln 2)
        bits on average, which is taken off.
        """
        if self.code or self.format.filler or bits == 0:
            return 8.0 * delivered_bytes
        # Guessing misses one in two only on average, and the difference would pass for capacity.
        if bits - 2 * bit_errors < _SIGNIFICANT_SIGMAS * math.sqrt(bits):
            return 0.0
        ber = bit_errors / bits
        entropy_bits = -sum(p * math.log2(p) for p in (ber, 1 - ber) if p > 0)
        bias_bits = 0.5 / math.log(2) if bit_errors else 0.0
        return bits * (1 - entropy_bits) - bias_bits
