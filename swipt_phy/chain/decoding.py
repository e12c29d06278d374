"""Equalised symbols in; payload, error counts and SNR out."""

import math
from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Bools, Bytes, Singles
from swipt_phy.chain.streams import StreamCodec
from swipt_phy.chain.transmitter import SentStream
from swipt_phy.dsp.meter import Equalised, Errors, SnrMeter, SubcarrierMeter
from swipt_phy.dsp.modem import Modem


@dataclass(slots=True)
class StreamTally:
    """What arrived of one stream. Tallies add."""

    meter: SnrMeter = field(default_factory=SnrMeter)
    subcarriers: SubcarrierMeter = field(default_factory=SubcarrierMeter)
    bits: int = 0  # before decoding
    bit_errors: int = 0
    blocks: int = 0
    block_errors: int = 0
    delivered_bytes: int = 0
    amplitudes: complex = 0j  # the sum over symbols of the received amplitude, in √W a subcarrier
    clipped: int = 0  # OFDM symbols of data in which a converter clipped
    unclipped: SnrMeter | None = None  # of the symbols that no clipping spoilt; None without converters

    @property
    def amplitude(self) -> float:
        """Of the signal alone, in √W a subcarrier."""
        return abs(self.amplitudes) / self.meter.n_symbols

    def __add__(self, other: "StreamTally") -> "StreamTally":
        own, others = self.unclipped, other.unclipped
        return StreamTally(
            self.meter + other.meter,
            self.subcarriers + other.subcarriers,
            self.bits + other.bits,
            self.bit_errors + other.bit_errors,
            self.blocks + other.blocks,
            self.block_errors + other.block_errors,
            self.delivered_bytes + other.delivered_bytes,
            self.amplitudes + other.amplitudes,
            self.clipped + other.clipped,
            own + others if own and others else own or others,
        )


@dataclass(slots=True)
class ReceivedStream:
    tally: StreamTally
    payload: Bytes
    block_ok: Bools  # by CRC alone, as a real receiver would know it


def receive_stream(
    codec: StreamCodec, modem: Modem, frame_number: int, stream: Equalised | None, sent: SentStream
) -> ReceivedStream:
    """Decode one frame of a stream and count against what was sent. `stream` is None if it was missed."""
    if stream is None:
        tally = StreamTally(blocks=codec.n_blocks, block_errors=codec.n_blocks)
        return ReceivedStream(
            tally, np.zeros(codec.payload_bytes, np.uint8), np.zeros(codec.n_blocks, np.bool_)
        )
    errors = stream.errors or count_errors(modem, stream, sent)
    bits = codec.format.bits_per_symbol * codec.n_symbols
    tally = StreamTally(errors.meter, errors.subcarriers, bits, errors.bits, codec.n_blocks)
    tally.amplitudes = math.sqrt(stream.gain) * errors.meter.gain * codec.n_symbols
    payload, block_ok = codec.decode(frame_number, stream)
    if codec.code:
        wrong, intact = payload if sent.payload is None else payload ^ sent.payload, block_ok
        if np.count_nonzero(wrong):
            intact = block_ok & (np.maximum.reduceat(wrong, codec.code.block_edges[:-1]) == 0)
        tally.block_errors, tally.delivered_bytes = intact.tolist().count(False), codec.bytes_in(intact)
    return ReceivedStream(tally, payload, block_ok)


def count_errors(modem: Modem, stream: Equalised, sent: SentStream) -> Errors:
    return modem.compare(stream.symbols, sent.symbols, sent.labels, _weights(modem, stream))


def meter_of_rows(modem: Modem, stream: Equalised, sent: SentStream, rows: Bools) -> SnrMeter:
    """Measure the marked OFDM symbols alone."""
    weights = _weights(modem, stream)
    received, known = (each.reshape(-1, modem.width)[rows].ravel() for each in (stream.symbols, sent.symbols))
    return SubcarrierMeter.of(received, known, modem.width).pooled(weights)


def _weights(modem: Modem, stream: Equalised) -> Singles | None:
    weights = None if stream.weights is None else stream.weights[: modem.width]
    if weights is not None and stream.trust is not None:
        # The decoder leans away from interference, but the SINR counts all of it.
        weights = weights / stream.trust[: modem.width]
    return weights
