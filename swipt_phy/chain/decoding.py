"""Equalised symbols in; payload, error counts and SNR out."""

from dataclasses import dataclass, field

import numpy as np

from swipt_phy.arrays import Bools, Bytes
from swipt_phy.chain.streams import StreamCodec
from swipt_phy.chain.transmitter import SentStream
from swipt_phy.dsp import qam
from swipt_phy.dsp.meter import Equalised, SnrMeter, SubcarrierMeter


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

    def __add__(self, other: "StreamTally") -> "StreamTally":
        return StreamTally(
            self.meter + other.meter,
            self.subcarriers + other.subcarriers,
            self.bits + other.bits,
            self.bit_errors + other.bit_errors,
            self.blocks + other.blocks,
            self.block_errors + other.block_errors,
            self.delivered_bytes + other.delivered_bytes,
        )


@dataclass(slots=True)
class ReceivedStream:
    tally: StreamTally
    payload: Bytes
    block_ok: Bools  # by CRC alone, as a real receiver would know it


def receive_stream(
    codec: StreamCodec, frame_number: int, stream: Equalised | None, sent: SentStream, n_subcarriers: int
) -> ReceivedStream:
    """Decode one frame of a stream and count against what was sent. `stream` is None if it was missed."""
    if stream is None:
        tally = StreamTally(blocks=codec.n_blocks, block_errors=codec.n_blocks)
        return ReceivedStream(
            tally, np.zeros(codec.payload_bytes, np.uint8), np.zeros(codec.n_blocks, np.bool_)
        )
    bits_per_symbol = codec.format.bits_per_symbol
    payload, block_ok = codec.decode(frame_number, stream)
    block_errors = delivered_bytes = 0
    if codec.code:
        wrong, edges = payload if sent.payload is None else payload ^ sent.payload, codec.code.block_edges
        intact = block_ok
        if np.count_nonzero(wrong):
            intact = block_ok & (np.maximum.reduceat(wrong, edges[:-1]) == 0)
        block_errors = codec.n_blocks - int(np.count_nonzero(intact))
        delivered_bytes = codec.bytes_in(intact)
    subcarriers = stream.fit or SubcarrierMeter.of(stream.symbols, sent.symbols, n_subcarriers)
    weights = None if stream.weights is None else stream.weights[:n_subcarriers]
    if weights is not None and stream.trust is not None:
        # The decoder leans away from interference, but the SINR counts all of it.
        weights = weights / stream.trust[:n_subcarriers]
    tally = StreamTally(
        meter=subcarriers.pooled(weights),
        subcarriers=subcarriers,
        bits=bits_per_symbol * codec.n_symbols,
        bit_errors=qam.bit_errors(sent.labels, qam.decide(stream.symbols, bits_per_symbol)),
        blocks=codec.n_blocks,
        block_errors=block_errors,
        delivered_bytes=delivered_bytes,
    )
    return ReceivedStream(tally, payload, block_ok)
