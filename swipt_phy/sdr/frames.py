"""Decoding and measuring the frames in one block of a capture."""

from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Bools, Bytes, Samples, Singles
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.dsp import qam
from swipt_phy.dsp.meter import Equalised
from swipt_phy.dsp.sync import FrameReception, Synchroniser, noise_readings
from swipt_phy.jit import fast_kernel
from swipt_phy.sdr import rescue
from swipt_phy.sdr.reference import Reference

_FEWEST_ROWS_TO_FIT = 8
# Re-encoding a frame to measure on its data costs as much as decoding it. So after a block's first few
# frames, one measurement stands for several, as long as they decode and their pilots look the same.
_FRAMES_ALWAYS_FITTED = 4
_FRAMES_A_FIT = 8
_SAME_LEVEL = 1.3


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


@dataclass(slots=True)
class _Fit:
    """A stream's latest measurement on data, and what the pilots said then."""

    signal: float
    noise: float
    variance: float
    pilot_gain: float
    pilot_variance: float
    uses: int = 1

    def covers(self, stream: Equalised) -> bool:
        ratios = (stream.gain / self.pilot_gain, stream.noise_variance / self.pilot_variance)
        return self.uses < _FRAMES_A_FIT and min(ratios) > 1 / _SAME_LEVEL and max(ratios) < _SAME_LEVEL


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
                fits: dict[int, _Fit] = {}
                if found := [self._frame(frame, inverted, index, fits) for index, frame in enumerate(frames)]:
                    return found
        return []

    def _frame(
        self, frame: FrameReception, inverted: bool, index: int, fits: dict[int, _Fit]
    ) -> DecodedFrame:
        if index < _FRAMES_ALWAYS_FITTED:
            fits.clear()
        return DecodedFrame(
            number=frame.number,
            start=frame.start,
            cfo_hz=frame.cfo_hz,
            clock_offset_ppm=frame.clock_offset_ppm,
            inverted=inverted,
            streams={k: self._stream(k, frame.number, part, fits) for k, part in frame.streams.items()},
            symbols={k: part.symbols for k, part in frame.streams.items()} if index == 0 else {},
        )

    def _stream(self, k: int, number: int, stream: Equalised, fits: dict[int, _Fit]) -> DecodedStream:
        """Measure on the data where it is known or was decoded, and else on lead and pilots."""
        codec, fit = self._codecs[k], fits.get(k)
        payload, block_ok = rescue.decode(codec, number, stream, self._layout.data_symbols)
        is_decoded = codec.code is not None and all(block_ok.tolist())
        is_foreign = self._is_test_data and bool(np.count_nonzero(payload))
        bits = bit_errors = 0
        if is_foreign or not (is_decoded or self._is_test_data or codec.code is None):
            fit = None
        elif is_decoded and fit and fit.covers(stream):
            fit.uses += 1
        else:
            labels = codec.encode(number, payload if codec.code else None)
            bits = codec.format.bits_per_symbol * labels.size
            bit_errors = qam.bit_errors(labels, qam.decide(stream.symbols, codec.format.bits_per_symbol))
            fit = self._fit(stream, qam.modulate(labels, codec.format.bits_per_symbol))
            if fit and stream.noise_variance < 1 and fit.signal < 0.01 * stream.gain:
                is_foreign, fit = True, None
            elif fit:
                fits[k] = fit
        fit = fit or self._fit_of_pilots(stream)
        return DecodedStream(
            payload=payload,
            block_ok=np.zeros_like(block_ok) if is_foreign else block_ok,
            signal=fit.signal,
            noise=fit.noise,
            variance=fit.variance * (2 * fit.uses - 1),  # n uses of one reading add n² of its variance
            bits=bits,
            bit_errors=bit_errors,
            is_foreign=is_foreign,
        )

    def _fit(self, stream: Equalised, sent: Samples) -> _Fit | None:
        if self._layout.data_symbols < _FEWEST_ROWS_TO_FIT or stream.weights is None:
            return None
        shape = (self._layout.data_symbols, self._layout.data_columns.size)
        signal, noise = _fit_subcarriers(
            stream.symbols.reshape(shape), sent.reshape(shape), stream.weights[: shape[1]]
        )
        variance = (1 + 2 * stream.noise_variance) / sent.size
        return _Fit(stream.gain * signal, stream.gain * noise, variance, stream.gain, stream.noise_variance)

    def _fit_of_pilots(self, stream: Equalised) -> _Fit:
        lead_cells = self._layout.lead_symbols * self._layout.subcarriers.shape[1]
        variance = 1 / noise_readings(self._layout) + 2 * stream.noise_variance / lead_cells
        return _Fit(
            stream.gain, stream.gain * stream.noise_variance, variance, stream.gain, stream.noise_variance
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
