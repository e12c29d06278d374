"""Equalised symbols in; payload, error counts and SNR out."""

import math
from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Bools, Bytes, Singles
from swipt_phy.chain.codec import StreamCodec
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
    delivered_bytes: int = 0  # of the payload, in blocks that were right
    amplitudes: complex = 0j  # the sum over symbols of the received amplitude, in √W a subcarrier
    clipped: int = 0  # OFDM symbols of data in which a converter clipped
    unclipped: SnrMeter | None = None  # of the symbols that no clipping spoilt; None without converters

    @property
    def amplitude(self) -> float:
        """Of the signal alone, in √W a subcarrier."""
        return abs(self.amplitudes) / self.meter.n_symbols

    def __add__(self, other: "StreamTally") -> "StreamTally":
        if self.unclipped and other.unclipped:
            unclipped: SnrMeter | None = self.unclipped + other.unclipped
        else:
            unclipped = self.unclipped or other.unclipped
        return StreamTally(
            meter=self.meter + other.meter,
            subcarriers=self.subcarriers + other.subcarriers,
            bits=self.bits + other.bits,
            bit_errors=self.bit_errors + other.bit_errors,
            blocks=self.blocks + other.blocks,
            block_errors=self.block_errors + other.block_errors,
            delivered_bytes=self.delivered_bytes + other.delivered_bytes,
            amplitudes=self.amplitudes + other.amplitudes,
            clipped=self.clipped + other.clipped,
            unclipped=unclipped,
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
        no_payload = np.zeros(codec.payload_bytes, np.uint8)
        return ReceivedStream(tally, no_payload, np.zeros(codec.n_blocks, np.bool_))
    errors = stream.errors or count_errors(modem, stream, sent)
    tally = StreamTally(
        meter=errors.meter,
        subcarriers=errors.subcarriers,
        bits=codec.format.bits_per_symbol * codec.n_symbols,
        bit_errors=errors.wrong_bits,
        blocks=codec.n_blocks,
        amplitudes=math.sqrt(stream.gain) * errors.meter.gain * codec.n_symbols,
    )
    payload, block_ok = codec.decode(frame_number, stream)
    if codec.code:
        # A wrong block can pass its CRC, so its bytes are compared too. No sent payload stands for zeros.
        wrong_bits = payload if sent.payload is None else payload ^ sent.payload
        is_right = block_ok
        if np.count_nonzero(wrong_bits):
            has_wrong_bits = np.maximum.reduceat(wrong_bits, codec.code.block_edges[:-1]) != 0
            is_right = block_ok & ~has_wrong_bits
        tally.block_errors = is_right.tolist().count(False)
        tally.delivered_bytes = codec.bytes_in(is_right)
    return ReceivedStream(tally, payload, block_ok)


def count_errors(modem: Modem, stream: Equalised, sent: SentStream) -> Errors:
    return modem.compare(stream.symbols, sent.symbols, sent.labels, _subcarrier_weights(modem, stream))


def meter_of_rows(modem: Modem, stream: Equalised, sent: SentStream, rows: Bools) -> SnrMeter:
    """Measure the marked OFDM symbols alone."""
    received_symbols = stream.symbols.reshape(-1, modem.width)[rows].ravel()
    sent_symbols = sent.symbols.reshape(-1, modem.width)[rows].ravel()
    by_subcarrier = SubcarrierMeter.of(received_symbols, sent_symbols, modem.width)
    return by_subcarrier.pooled(_subcarrier_weights(modem, stream))


def _subcarrier_weights(modem: Modem, stream: Equalised) -> Singles | None:
    """Return each subcarrier's weight in the stream's SINR, or None if they are all alike."""
    if stream.weights is None:
        return None
    weights = stream.weights[: modem.width]  # every OFDM symbol has the same
    if stream.burst_weights is None:
        return weights
    # The decoder leans away from interference, but the SINR counts all of it.
    return weights / stream.burst_weights[: modem.width]
