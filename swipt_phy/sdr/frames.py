"""Decoding and measuring the frames in one block of a capture."""

from dataclasses import dataclass

from swipt_phy.arrays import Bools, Bytes, Samples, Singles
from swipt_phy.dsp import qam
from swipt_phy.dsp.meter import Equalised
from swipt_phy.dsp.sync import FrameReception, Synchroniser, noise_readings
from swipt_phy.jit import fast_kernel
from swipt_phy.link.streams import StreamCodec
from swipt_phy.link.transmitter import Transmitter
from swipt_phy.sdr import rescue
from swipt_phy.sdr.reference import Reference

_FEWEST_ROWS_TO_FIT = 8


@dataclass(frozen=True, kw_only=True, slots=True)
class DecodedStream:
    payload: Bytes
    block_ok: Bools
    signal: float  # power of a subcarrier, in the capture's units
    noise: float
    variance: float  # relative, of signal / noise
    bits: int
    bit_errors: int
    is_foreign: bool  # it arrived well, but is not what the reference describes


@dataclass(frozen=True, kw_only=True, slots=True)
class DecodedFrame:
    number: int
    start: float  # in the block
    cfo_hz: float
    clock_offset_ppm: float
    inverted: bool
    streams: dict[int, DecodedStream]
    symbols: dict[int, Samples]  # only in a block's first frame


class FrameDecoder:
    """Holds no state, so that blocks give the same result in any order and on any thread."""

    def __init__(self, reference: Reference, transmitter: Transmitter) -> None:
        self._layout = layout = transmitter.layout
        self._codecs = transmitter.codecs
        self._is_test_data = reference.payload_bytes is None
        self._synchroniser = Synchroniser(layout, transmitter.amplitudes, reference.gap_samples)
        self._period = layout.n_samples + reference.gap_samples

    def decode(self, block: Samples) -> list[DecodedFrame]:
        # Searching is slow, so both ways round are tried near the start before either is tried throughout.
        for first_within in (self._period + self._layout.numerology.symbol_samples, None):
            for inverted in (False, True):
                frames = self._synchroniser.frames(block.conj() if inverted else block, first_within)
                if found := [self._frame(frame, inverted, index == 0) for index, frame in enumerate(frames)]:
                    return found
        return []

    def _frame(self, frame: FrameReception, inverted: bool, keeps_symbols: bool) -> DecodedFrame:
        return DecodedFrame(
            number=frame.number,
            start=frame.start,
            cfo_hz=frame.cfo_hz,
            clock_offset_ppm=frame.clock_offset_ppm,
            inverted=inverted,
            streams={
                k: self._stream(self._codecs[k], frame.number, part) for k, part in frame.streams.items()
            },
            symbols={k: part.symbols for k, part in frame.streams.items()} if keeps_symbols else {},
        )

    def _stream(self, codec: StreamCodec, number: int, stream: Equalised) -> DecodedStream:
        """Measure on the data where it is known or was decoded, and else on lead and pilots."""
        layout, bits_per_symbol = self._layout, codec.format.bits_per_symbol
        payload, block_ok = rescue.decode(codec, number, stream, layout.data_symbols)
        signal, noise = stream.gain, stream.gain * stream.noise_variance
        lead_cells = layout.lead_symbols * layout.subcarriers.shape[1]
        variance = 1 / noise_readings(layout) + 2 * stream.noise_variance / lead_cells
        bits = bit_errors = 0
        is_foreign = self._is_test_data and bool(payload.any())
        if not is_foreign and (self._is_test_data or block_ok.all()):
            labels = codec.encode(number, payload if codec.code else None)
            bits = bits_per_symbol * labels.size
            bit_errors = qam.bit_errors(labels, qam.decide(stream.symbols, bits_per_symbol))
            if layout.data_symbols >= _FEWEST_ROWS_TO_FIT and stream.weights is not None:
                shape = (layout.data_symbols, -1)
                received, sent = (
                    stream.symbols.reshape(shape),
                    qam.modulate(labels, bits_per_symbol).reshape(shape),
                )
                fitted, residual = _fit_subcarriers(received, sent, stream.weights[: sent.shape[1]])
                is_foreign = stream.noise_variance < 1 and fitted < 0.01
                if not is_foreign:
                    signal, noise = stream.gain * fitted, stream.gain * residual
                    variance = (1 + 2 * stream.noise_variance) / labels.size
        return DecodedStream(
            payload=payload,
            block_ok=block_ok & (not is_foreign),
            signal=signal,
            noise=noise,
            variance=variance,
            bits=bits,
            bit_errors=bit_errors,
            is_foreign=is_foreign,
        )


@fast_kernel
def _fit_subcarriers(received: Samples, sent: Samples, weights: Singles) -> tuple[float, float]:
    """Return mean signal and noise power, unbiased, of y = g x + n with a gain for each column.

    Fitting the gains afresh keeps the receiver's own channel error out of the noise.
    """
    n_rows, n_columns = sent.shape
    signal = noise = 0.0
    for column in range(n_columns):
        energy, cross, error = 0.0, 0j, 0.0
        for row in range(n_rows):
            x = sent[row, column]
            miss = received[row, column] - x
            energy += x.real * x.real + x.imag * x.imag
            cross += miss * x.conjugate()
            error += miss.real * miss.real + miss.imag * miss.imag
        variance = (error - (cross.real**2 + cross.imag**2) / energy) / (n_rows - 1)
        gain = 1 + cross * (1 / energy)
        signal += weights[column] * (gain.real**2 + gain.imag**2 - variance / energy)
        noise += weights[column] * variance
    return signal / n_columns, noise / n_columns
