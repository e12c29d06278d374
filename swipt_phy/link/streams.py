"""Each sub-channel is a stream with its own modulation and code."""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Bools, Bytes, Floats, Labels
from swipt_phy.dsp import qam
from swipt_phy.dsp.demap import soft_bits
from swipt_phy.dsp.meter import Equalised
from swipt_phy.dsp.noise import keyed_bytes
from swipt_phy.dsp.qam_theory import bit_error_rate
from swipt_phy.fec import TransportCode, select_scheme
from swipt_phy.scenario import Scenario
from swipt_phy.units import from_db, to_db

# What a receiver that estimates the channel is allowed to lose against one that knows it.
RECEIVER_MARGIN_DB = 1.0
# Without a code, the largest QAM whose bit error rate stays below this is sent.
UNCODED_ERROR_RATE = 1e-3
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, slots=True)
class StreamFormat:
    bits_per_symbol: int
    code_rate: float | None = None  # None: uncoded, or filler
    threshold_db: float | None = None  # the SNR that the code needs
    filler: bool = False


FILLER = StreamFormat(bits_per_symbol=2, filler=True)


def choose_formats(
    scenario: Scenario, powers_w: Floats, snrs: Floats, stream_symbols: int, extra_margin_db: float = 0.0
) -> list[StreamFormat | None]:
    """Return each sub-channel's format for its expected SNR; None where nothing is sent."""
    rate, formats = scenario.rate, list[StreamFormat | None]()
    threshold = from_db(rate.snr_threshold_db)
    for power_w, snr in zip(powers_w, snrs, strict=True):
        if scenario.coding == "fixed":
            snr = threshold if snr >= threshold * (1 - _ROUNDING) else 0.0
        snr_db = to_db(snr) - rate.margin_db - extra_margin_db
        if power_w == 0:
            formats.append(None)
        elif snr == 0:
            formats.append(FILLER)
        elif rate.fec == "none":
            formats.append(_uncoded_format(snr_db, rate.max_qam))
        else:
            formats.append(_coded_format(snr_db, stream_symbols, rate.max_qam))
    return formats


def _coded_format(snr_db: float, stream_symbols: int, max_qam: int) -> StreamFormat:
    scheme = select_scheme(snr_db, stream_symbols, max_qam=max_qam)
    if scheme is None:
        return FILLER
    return StreamFormat(
        bits_per_symbol=scheme.bits_per_symbol, code_rate=scheme.code_rate, threshold_db=scheme.threshold_db
    )


def _uncoded_format(snr_db: float, max_qam: int) -> StreamFormat:
    chosen = qam.BITS_PER_SYMBOL[0]
    for bits in qam.BITS_PER_SYMBOL[1:]:
        if 2**bits > max_qam or bit_error_rate(from_db(snr_db), bits) > UNCODED_ERROR_RATE:
            break
        chosen = bits
    return StreamFormat(bits_per_symbol=chosen)


class StreamCodec:
    """Bytes to QAM labels and back, for one stream. Safe to share between threads.

    A payload is whitened by a sequence that seed, sub-channel and frame fix, so any content gives
    the same power and spectrum, and zeros give random test data. A stream with no code carries that
    sequence itself, and no payload.
    """

    def __init__(self, stream_format: StreamFormat, subchannel: int, n_symbols: int, seed: int) -> None:
        self.format = stream_format
        self.n_symbols = n_symbols
        self._key = (seed, subchannel)
        self.code = None
        if stream_format.code_rate is not None:
            self.code = TransportCode(
                stream_format.bits_per_symbol, stream_format.code_rate, n_symbols, subchannel
            )
        self.payload_bytes = self.code.payload_bytes if self.code else 0
        self.n_blocks = self.code.n_blocks if self.code else 0

    def encode(self, frame_number: int, payload: Bytes | None = None) -> Labels:
        """Return the frame's labels. `payload` holds `payload_bytes` bytes; None stands for zeros."""
        if self.code is None:
            return qam.random_labels((*self._key, frame_number), self.n_symbols, self.format.bits_per_symbol)
        whitening = self._whitening(frame_number, self.payload_bytes)
        return self.code.encode(whitening if payload is None else whitening ^ payload)

    def decode(self, frame_number: int, stream: Equalised) -> tuple[Bytes, Bools]:
        """Return the payload and which blocks passed their CRC. A failed block's bytes are zero."""
        if self.code is None:
            return np.zeros(0, np.uint8), np.zeros(0, np.bool_)
        soft = soft_bits(stream.symbols, self.format.bits_per_symbol, stream.noise_variance, stream.weights)
        payload, block_ok = self.code.decode(soft)
        payload ^= self._whitening(frame_number, self.payload_bytes)
        if not block_ok.all():
            payload[~np.repeat(block_ok, np.diff(self.code.block_edges))] = 0
        return payload, block_ok

    def bytes_in(self, blocks: Bools) -> int:
        """Return how much of one frame's payload the marked blocks hold."""
        if self.code is None or blocks.all():
            return self.payload_bytes
        return int(np.diff(self.code.block_edges) @ blocks)

    def delivered_bits(self, delivered_bytes: int, bits: int, bit_errors: int) -> float:
        """Without a code, a bit delivers the capacity of the measured binary channel, 1 - H(BER)."""
        if self.code or self.format.filler or bits == 0:
            return 8.0 * delivered_bytes
        rate = bit_errors / bits
        return bits * (1 + sum(chance * math.log2(chance) for chance in (rate, 1 - rate) if chance))

    def _whitening(self, frame_number: int, n_bytes: int) -> Bytes:
        return keyed_bytes((*self._key, frame_number), n_bytes)
