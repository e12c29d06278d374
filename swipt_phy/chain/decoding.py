"""Equalised symbols in; payload, error counts and SNR out."""

import math
from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Bools, Bytes, Singles
from swipt_phy.chain.codec import StreamCodec
from swipt_phy.chain.transmitter import SentStream
from swipt_phy.dsp import qam
from swipt_phy.dsp.meter import Equalised, Errors, SnrMeter, SubcarrierMeter
from swipt_phy.dsp.modem import Modem
from swipt_phy.fec import TransportCode


@dataclass(slots=True)
class BlockCount:
    """Code blocks, and how many of them were lost. Counts add."""

    blocks: int = 0
    lost: int = 0

    @classmethod
    def of(cls, block_ok: Bools) -> "BlockCount":
        return cls(block_ok.size, int((~block_ok).sum()))

    def __add__(self, other: "BlockCount") -> "BlockCount":
        return BlockCount(self.blocks + other.blocks, self.lost + other.lost)


@dataclass(slots=True)
class CancellationOutcome:
    """How cancellation went on one sub-channel of one frame, as the receiver knows it from the CRCs."""

    is_cancelled: Bools  # by QAM symbol: every stream so far was subtracted from it
    decoded: BlockCount = field(default_factory=BlockCount)  # but for blocks that an earlier loss had hit

    def enter(self, code: TransportCode, block_ok: Bools) -> None:
        """Enter the next stream, of which the good blocks are subtracted."""
        self.decoded += BlockCount.of(block_ok[code.blocks_within(self.is_cancelled)])
        self.is_cancelled &= code.symbols_in(block_ok)

    def cancelled_rows(self, width: int) -> Bools:
        """Mark the OFDM symbols, of `width` QAM symbols each, that are cancelled throughout."""
        return np.asarray(self.is_cancelled.reshape(-1, width).all(axis=1))


@dataclass(slots=True)
class StreamTally:
    """What arrived of one stream. Tallies add.

    Only its counts of blocks and bytes include the OFDM symbols on which cancellation failed.
    """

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
    uncancelled_symbols: int = 0  # the QAM symbols that are left out
    uncancelled_blocks: BlockCount = field(default_factory=BlockCount)  # its own, where cancellation failed
    others_blocks: BlockCount = field(default_factory=BlockCount)  # that were decoded to be subtracted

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
            uncancelled_symbols=self.uncancelled_symbols + other.uncancelled_symbols,
            uncancelled_blocks=self.uncancelled_blocks + other.uncancelled_blocks,
            others_blocks=self.others_blocks + other.others_blocks,
        )


@dataclass(slots=True)
class ReceivedStream:
    tally: StreamTally
    payload: Bytes
    block_ok: Bools  # by CRC alone, as a real receiver would know it


def receive_stream(
    codec: StreamCodec,
    modem: Modem,
    frame_number: int,
    stream: Equalised | None,
    sent: SentStream,
    cancellation: CancellationOutcome | None = None,
) -> ReceivedStream:
    """Decode one frame of a stream and count against what was sent. `stream` is None if it was missed."""
    tally = StreamTally(blocks=codec.n_blocks)
    rows = None
    if cancellation:
        tally.others_blocks = cancellation.decoded
        if not cancellation.is_cancelled.all():
            rows = cancellation.cancelled_rows(modem.width)
            tally.uncancelled_symbols = modem.width * int((~rows).sum())
    if stream is None:
        payload = np.zeros(codec.payload_bytes, np.uint8)
        block_ok = np.zeros(codec.n_blocks, np.bool_)
        # The frame counts as missed, unless failed cancellation explains all of it.
        if tally.uncancelled_symbols < codec.n_symbols:
            tally.uncancelled_symbols = 0
    else:
        payload, block_ok = codec.decode(frame_number, stream)
    if stream is not None and tally.uncancelled_symbols < codec.n_symbols:
        errors = stream.errors or count_errors(codec, modem, stream, sent, rows)
        tally.meter = errors.meter
        tally.subcarriers = errors.subcarriers
        tally.bits = codec.format.bits_per_symbol * errors.meter.n_symbols
        tally.bit_errors = errors.wrong_bits
        tally.amplitudes = math.sqrt(stream.gain) * errors.meter.gain * errors.meter.n_symbols
    if codec.code:
        # A wrong block can pass its CRC, so its bytes are compared too. No sent payload stands for zeros.
        wrong_bits = payload if sent.payload is None else payload ^ sent.payload
        is_right = block_ok
        if np.count_nonzero(wrong_bits):
            has_wrong_bits = np.maximum.reduceat(wrong_bits, codec.code.block_edges[:-1]) != 0
            is_right = block_ok & ~has_wrong_bits
        tally.block_errors = is_right.tolist().count(False)
        tally.delivered_bytes = codec.bytes_in(is_right)
        if cancellation:
            is_hit = ~codec.code.blocks_within(cancellation.is_cancelled)
            tally.uncancelled_blocks = BlockCount.of(is_right[is_hit])
    return ReceivedStream(tally, payload, block_ok)


def count_errors(
    codec: StreamCodec, modem: Modem, stream: Equalised, sent: SentStream, rows: Bools | None = None
) -> Errors:
    """Compare a stream with what was sent: on the marked OFDM symbols, or on all."""
    weights = _subcarrier_weights(modem, stream)
    if rows is None:
        return modem.compare(stream.symbols, sent.symbols, sent.labels, weights)
    by_subcarrier = subcarrier_meter(stream, sent, modem.width, rows)
    is_counted = np.repeat(rows, modem.width)
    decided = qam.decide(stream.symbols[is_counted], codec.format.bits_per_symbol)
    return Errors(
        by_subcarrier.pooled(weights), by_subcarrier, qam.bit_errors(sent.labels[is_counted], decided)
    )


def subcarrier_meter(stream: Equalised, sent: SentStream, width: int, rows: Bools | None) -> SubcarrierMeter:
    """Measure each of `width` subcarriers: on the marked OFDM symbols, or on all."""
    if rows is None:
        return SubcarrierMeter.of(stream.symbols, sent.symbols, width)
    is_counted = np.repeat(rows, width)
    return SubcarrierMeter.of(stream.symbols[is_counted], sent.symbols[is_counted], width)


def meter_of_rows(modem: Modem, stream: Equalised, sent: SentStream, rows: Bools) -> SnrMeter:
    """Measure the marked OFDM symbols alone."""
    return subcarrier_meter(stream, sent, modem.width, rows).pooled(_subcarrier_weights(modem, stream))


def _subcarrier_weights(modem: Modem, stream: Equalised) -> Singles | None:
    """Return each subcarrier's weight in the stream's SINR, or None if they are all alike."""
    if stream.weights is None:
        return None
    weights = stream.weights[: modem.width]  # every OFDM symbol has the same
    if stream.burst_weights is None:
        return weights
    # The decoder leans away from interference, but the SINR counts all of it.
    return weights / stream.burst_weights[: modem.width]
