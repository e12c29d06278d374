"""Decoding and measuring the frames in one block of a capture."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Bools, Bytes, Samples, Singles
from swipt_phy.chain.codec import StreamCodec
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp import qam
from swipt_phy.dsp.meter import Equalised
from swipt_phy.receiver import FrameReception, Synchroniser, noise_readings
from swipt_phy.receiver.preamble_search import MAX_CFO_HZ
from swipt_phy.sdr.receive import redecoding
from swipt_phy.sdr.receive.corrections import FrameRepairs
from swipt_phy.sdr.receive.leak import Leak, LeakEstimator, Windows
from swipt_phy.sdr.reference import Reference

_FEWEST_ROWS_TO_FIT = 8
# Re-encoding a frame to measure on its data costs as much as decoding it. So after a block's first few
# frames, one measurement stands for several, as long as they decode and their pilots look the same.
_FRAMES_ALWAYS_FITTED = 4
_FRAMES_A_FIT = 8
_SAME_LEVEL = 1.3
_MOST_LEAK_PASSES = 6  # test data takes two, and a payload that the leak hides at first up to five
_RIPPLE_FRAMES = 2  # of each block
_UNSPOILT = 0.8  # the least trust of a symbol that is measured on; on average they hold far less interference


class Reading(NamedTuple):
    """One frame's measurement of one stream."""

    signal: float  # power of a subcarrier, in the capture's units
    noise: float
    error: float  # mean squared error vector, on the unit-energy constellation
    variance: float  # relative, of signal / noise
    cells: float  # how many known cells the signal's estimate is worth


@dataclass(frozen=True, kw_only=True)  # with slots it would be slow to pickle
class DecodedStream:
    payload: Bytes
    block_ok: Bools
    reading: Reading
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
    repairs: FrameRepairs | None
    symbols: dict[int, Samples]  # only in a block's first frame


@dataclass(slots=True)
class _Fit:
    """A stream's latest measurement on data, and what the pilots said then."""

    reading: Reading
    pilot_gain: float
    pilot_variance: float
    uses: int = 1

    def covers(self, stream: Equalised) -> bool:
        ratios = (stream.gain / self.pilot_gain, stream.noise_variance / self.pilot_variance)
        return self.uses < _FRAMES_A_FIT and min(ratios) > 1 / _SAME_LEVEL and max(ratios) < _SAME_LEVEL


class FrameDecoder:
    """Holds no state, so that blocks give the same result in any order and on any thread."""

    def __init__(
        self, reference: Reference, transmitter: Transmitter, layer: int, is_sought: Bools, centre_hz: float
    ) -> None:
        """`is_sought` picks among the layer's sub-channels."""
        self._layout = layout = transmitter.layouts[layer]
        self._streams: list[int] = transmitter.layers[layer].tolist()
        self._codecs = transmitter.codecs
        self._is_test_data = reference.payload_bytes is None
        self._synchroniser = Synchroniser(
            layout,
            transmitter.amplitudes[self._streams] * is_sought,
            reference.gap_samples,
            centre_hz,
            _RIPPLE_FRAMES,
        )
        self._period = layout.n_samples + reference.gap_samples
        self._leak_estimator = None
        if reference.has_leak:
            rate_hz = layout.numerology.sample_rate_hz
            is_on = reference.by_subchannel(np.array(reference.leak_powers_w)) > 0
            self._leak_estimator = LeakEstimator(
                layout.numerology.fft_size,
                transmitter.layout.tone_subcarriers[is_on],
                centre_hz / rate_hz,
                MAX_CFO_HZ / rate_hz,
            )

    def decode(self, block: Samples) -> list[DecodedFrame]:
        # Searching is slow, so both ways round are tried near the start before either is tried throughout.
        for first_within in (self._period + self._layout.numerology.symbol_samples, None):
            for inverted in (False, True):
                samples = block.conj() if inverted else block
                if self._leak_estimator:
                    found = self._under_leak(self._leak_estimator, samples, inverted, first_within)
                else:
                    found = [decoded for _, decoded in self._frames(samples, inverted, first_within)]
                if found:
                    return found
        return []

    def _frames(
        self, samples: Samples, inverted: bool, first_within: int | None
    ) -> Iterator[tuple[FrameReception, DecodedFrame]]:
        fits: dict[int, _Fit] = {}
        for index, frame in enumerate(self._synchroniser.frames(samples, first_within)):
            yield frame, self._frame(frame, inverted, index, fits)

    def _under_leak(
        self, estimator: LeakEstimator, samples: Samples, inverted: bool, first_within: int | None
    ) -> list[DecodedFrame]:
        """Cancel the leak and decode in turn, since each gains from the other."""
        leak = estimator.blind(samples)
        for index in range(_MOST_LEAK_PASSES):
            found, windows = [], []
            for frame, decoded in self._frames(leak.subtracted_from(samples), inverted, first_within):
                found.append(decoded)
                # The blind estimate leaves too much for decisions on symbols to be any good.
                sent = self._sent_cells(frame, decoded, may_guess=index > 0)
                windows.append(self._leak_alone(frame, sent, leak))
            if not found:
                break
            leak, has_changed = estimator.refined(leak, Windows.joined(windows))
            # Wrong decisions pull towards the last estimate, so a fit on decisions moves in small steps.
            if not has_changed and any(self._is_all_known(decoded) for decoded in found):
                break
        return found

    def _leak_alone(self, frame: FrameReception, sent: Samples, leak: Leak) -> Windows:
        """Take what is known out of the frame's windows, and put back all that was taken of the leak."""
        windows, firsts = self._synchroniser.residual(frame, sent)
        windows += leak.windows(firsts).astype(np.complex64)
        places = firsts[:, None] - frame.origin + np.arange(windows.shape[1])
        for tone in frame.faults.tones:
            if leak.may_have_line_at(tone.frequency):
                windows += tone.samples(frame.demodulated.samples.size)[places]
        return Windows(
            samples=windows,
            firsts=firsts,
            cfos=np.full(firsts.size, frame.demodulated.alignment.cfo),
            # The lead is always known, and the data may not be.
            group_sizes=(self._layout.lead_symbols, self._layout.data_symbols),
        )

    def _sent_cells(self, frame: FrameReception, decoded: DecodedFrame, *, may_guess: bool) -> Samples:
        """Return the frame's grid at unit energy. Unknown data is 0, or else the nearest points."""
        layout = self._layout
        grid = layout.known_cells(frame.number, np.ones(layout.n_subchannels))
        for k, received in frame.streams.items():
            codec, stream = self._codecs[self._streams[k]], decoded.streams[self._streams[k]]
            if not stream.is_foreign and self._is_known(codec, stream.block_ok):
                labels = codec.encode(frame.number, stream.payload if codec.code else None)
            elif may_guess:
                labels = qam.decide(received.symbols, codec.format.bits_per_symbol)
            else:
                continue
            symbols = qam.modulate(labels, codec.format.bits_per_symbol)
            grid[layout.lead_symbols :, layout.data_bins[k]] = symbols.reshape(layout.data_symbols, -1)
        return grid

    def _is_all_known(self, decoded: DecodedFrame) -> bool:
        return all(self._is_known(self._codecs[s], stream.block_ok) for s, stream in decoded.streams.items())

    def _is_known(self, codec: StreamCodec, block_ok: Bools) -> bool:
        return self._is_test_data or codec.code is None or all(block_ok.tolist())

    def _frame(
        self, frame: FrameReception, inverted: bool, index: int, fits: dict[int, _Fit]
    ) -> DecodedFrame:
        repairs = FrameRepairs.of(frame, self._layout) if frame.faults or frame.ripple else None
        if frame.faults.gains is not None:
            # The symbols' gains are against the channel estimate, which may suit none of them.
            level = float(np.median(np.abs(frame.faults.gains))) ** 2
            frame = replace(
                frame, streams={k: replace(s, gain=s.gain * level) for k, s in frame.streams.items()}
            )
        if repairs and repairs.is_disturbed:
            fits = {}  # it neither borrows a measurement nor lends one
        elif index < _FRAMES_ALWAYS_FITTED:
            fits.clear()
        return DecodedFrame(
            number=frame.number,
            start=frame.start,
            cfo_hz=frame.cfo_hz,
            clock_offset_ppm=frame.clock_offset_ppm,
            inverted=inverted,
            streams={self._streams[k]: self._stream(k, frame, fits) for k in frame.streams},
            repairs=repairs,
            symbols={self._streams[k]: part.symbols for k, part in frame.streams.items()}
            if index == 0
            else {},
        )

    def _stream(self, k: int, frame: FrameReception, fits: dict[int, _Fit]) -> DecodedStream:
        """Measure on the data where it is known or was decoded, and else on lead and pilots."""
        codec, fit = self._codecs[self._streams[k]], fits.get(k)
        stream, trust = frame.streams[k], frame.cell_weights.get(k)
        payload, block_ok = redecoding.decode(codec, frame.number, stream, self._layout.data_symbols)
        is_decoded = codec.code is not None and all(block_ok.tolist())
        is_foreign = self._is_test_data and bool(np.count_nonzero(payload))
        bits = bit_errors = 0
        reading = None
        if is_decoded and not is_foreign and fit and fit.covers(stream):
            fit.uses += 1
            # n uses of one reading add n² of its variance.
            reading = fit.reading._replace(variance=fit.reading.variance * (2 * fit.uses - 1))
        elif not is_foreign and self._is_known(codec, block_ok):
            labels = codec.encode(frame.number, payload if codec.code else None)
            bits = codec.format.bits_per_symbol * labels.size
            bit_errors = qam.bit_errors(labels, qam.decide(stream.symbols, codec.format.bits_per_symbol))
            reading = self._read_data(stream, trust, qam.modulate(labels, codec.format.bits_per_symbol))
            if reading and stream.noise_variance < 1 and reading.signal < 0.01 * stream.gain:
                is_foreign, reading = True, None
            elif reading:
                fits[k] = _Fit(reading, stream.gain, stream.noise_variance)
        return DecodedStream(
            payload=payload,
            block_ok=np.zeros_like(block_ok) if is_foreign else block_ok,
            reading=reading or self._read_pilots(stream, trust),
            bits=bits,
            bit_errors=bit_errors,
            is_foreign=is_foreign,
        )

    def _read_data(self, stream: Equalised, trust: Singles | None, sent: Samples) -> Reading | None:
        shape = (self._layout.data_symbols, self._layout.data_columns.size)
        is_kept = np.ones(shape, np.bool_) if trust is None else trust.reshape(shape) > _UNSPOILT
        shares, noise_variance = self._unspoilt(stream, trust)
        signal, noise, error, count = _fit_subcarriers(
            stream.symbols.reshape(shape), sent.reshape(shape), shares, is_kept
        )
        if not count:
            return None
        variance, cells = (1 + 2 * noise_variance) / count, count / shape[1] ** 0.5
        return Reading(stream.gain * signal, stream.gain * noise, error, variance, cells)

    def _read_pilots(self, stream: Equalised, trust: Singles | None) -> Reading:
        shares, noise_variance = self._unspoilt(stream, trust)
        kept = 1.0 if trust is None else max(float(trust.mean()), 0.01)
        cells = kept * self._layout.lead_symbols * self._layout.subcarriers.shape[1]
        variance = 1 / (kept * noise_readings(self._layout)) + 2 * noise_variance / cells
        error = noise_variance * float((1 / shares).sum()) / shares.size
        return Reading(stream.gain, stream.gain * noise_variance, error, variance, cells)

    def _unspoilt(self, stream: Equalised, trust: Singles | None) -> tuple[Singles, float]:
        """Return each subcarrier's weight and the noise variance, as they would be if no cell were spoilt."""
        assert stream.weights is not None
        shares = stream.weights[: self._layout.data_columns.size]
        if trust is None:
            return shares, stream.noise_variance
        shares = shares / trust[: shares.size]
        return shares / shares.mean(), stream.noise_variance / float(shares.mean())


@fast_kernel
def _fit_subcarriers(
    received: Samples, sent: Samples, weights: Singles, is_kept: Bools
) -> tuple[float, float, float, int]:
    """Fit y = g x + n to the kept cells, with a gain for each column that has enough of them.

    Returns the unbiased signal and noise power, the mean |y - x|² over the mean |x|², and the cells used.
    Fitting the gains afresh keeps the receiver's own channel error out of the noise.
    """
    signal = noise = errors = energies = shares = 0.0
    n_cells = n_columns = 0
    for column in range(sent.shape[1]):
        energy, cross, error, n_rows = 0.0, 0j, 0.0, 0
        for row in range(sent.shape[0]):
            if is_kept[row, column]:
                x = sent[row, column]
                miss = received[row, column] - x
                energy += x.real * x.real + x.imag * x.imag
                cross += miss * x.conjugate()
                error += miss.real * miss.real + miss.imag * miss.imag
                n_rows += 1
        if n_rows >= _FEWEST_ROWS_TO_FIT:
            variance = (error - (cross.real**2 + cross.imag**2) / energy) / (n_rows - 1)
            gain = 1 + cross * (1 / energy)
            signal += weights[column] * (gain.real**2 + gain.imag**2 - variance / energy)
            noise += weights[column] * variance
            errors, energies, shares = errors + error, energies + energy, shares + weights[column]
            n_cells, n_columns = n_cells + n_rows, n_columns + 1
    return signal / shares, noise / n_columns, errors / energies, n_cells
