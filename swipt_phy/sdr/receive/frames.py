"""Decoding and measuring the frames in one block of a capture.

A block is about a million consecutive samples; `block_ok`, though, says which code blocks passed their CRC.
The reference describes what was sent: a user's payload, or test data, which a seed determines. The lead is
the known symbols at a frame's start. A stream is foreign if it is not what the reference describes.

Symbols arrive equalised to a constellation of unit energy. On subcarrier k their noise is σ² / w_k, where
w_k is the channel's |H_k|² over its mean. A stream's `gain` is its mean received power on a subcarrier, and
turns powers back into the capture's units. Where interference (a burst) hit a frame, each data cell also has
a cell weight: the usual noise over its own.

`position` is a stream's sub-channel, by which the synchroniser knows it. Results use its row in the
reference.
"""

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
from swipt_phy.sdr.receive.corrections import FrameCorrections
from swipt_phy.sdr.receive.leak import LeakEstimator, LeakLines, Windows
from swipt_phy.sdr.reference import Reference

_MIN_SYMBOLS_TO_FIT = 8  # a subcarrier with fewer unspoilt cells is not measured
# Re-encoding a frame to measure on its data costs as much as decoding it. So after a block's first few
# frames, one measurement stands for several, as long as they decode and their pilots look the same.
_FRAMES_ALWAYS_FITTED = 4
_FRAMES_PER_FIT = 8
_SAME_LEVEL_RATIO = 1.3  # 1.1 dB, in the pilots' gain and in their noise
_MAX_LEAK_PASSES = 6  # test data takes two, and a payload that the leak hides at first up to five
_RIPPLE_FRAMES = 2  # of each block, in which gain ripple is looked for
# A cell's weight is 1, or less where interference hit it. Only cells above this are measured on.
_MIN_CELL_WEIGHT = 0.8
_MIN_KEPT_SHARE = 0.01  # of a frame's cells; keeps the variance of a ruined frame finite
_FOREIGN_SHARE = 0.01  # data that explains less of the pilots' gain than this is not what was sent


class FrameReading(NamedTuple):
    """One frame's measurement of one stream."""

    signal: float  # power of a subcarrier, in the capture's units
    noise: float  # likewise
    error: float  # mean squared error vector, on the unit-energy constellation
    variance: float  # of the estimated SNR, signal / noise, over its square
    cells: float  # such that noise alone gives `signal` the standard deviation noise / cells


@dataclass(frozen=True, kw_only=True)  # with slots it would be slow to pickle
class DecodedStream:
    payload: Bytes
    block_ok: Bools
    reading: FrameReading
    bits: int  # compared with those sent; 0 if those are unknown, or an earlier reading was reused
    bit_errors: int  # among them, ahead of the decoder
    is_foreign: bool  # it arrived well, but is not what the reference describes


@dataclass(frozen=True, kw_only=True, slots=True)
class DecodedFrame:
    number: int
    start: float  # in samples, from the block's start
    cfo_hz: float
    clock_offset_ppm: float
    inverted: bool
    streams: dict[int, DecodedStream]
    corrections: FrameCorrections | None
    symbols: dict[int, Samples]  # only in a block's first frame


@dataclass(slots=True)
class _DataFit:
    """A stream's latest measurement on data, and what the pilots said then."""

    reading: FrameReading
    pilot_gain: float
    pilot_variance: float
    uses: int = 1

    def covers(self, stream: Equalised) -> bool:
        """Say whether it may stand for one more frame, whose pilots gave this gain and noise."""
        ratios = (stream.gain / self.pilot_gain, stream.noise_variance / self.pilot_variance)
        is_same_level = min(ratios) > 1 / _SAME_LEVEL_RATIO and max(ratios) < _SAME_LEVEL_RATIO
        return self.uses < _FRAMES_PER_FIT and is_same_level

    def reuse(self) -> FrameReading:
        """Return the reading for one more frame.

        In a sum, n copies of a reading have n² times its variance. So the n-th adds n² − (n − 1)² = 2n − 1.
        """
        self.uses += 1
        return self.reading._replace(variance=self.reading.variance * (2 * self.uses - 1))


class FrameDecoder:
    """Holds no state, so that blocks give the same result in any order and on any thread."""

    def __init__(
        self, reference: Reference, transmitter: Transmitter, layer: int, is_sought: Bools, centre_hz: float
    ) -> None:
        """Decode one `layer` of the reference's `transmitter`.

        `is_sought` says for each sub-channel whether to decode it. `centre_hz` is where in the blocks the
        signal's centre should lie; the CFO is sought about it.
        """
        layout = transmitter.layouts[layer]
        self._layout = layout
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
        """Return the block's frames, whether or not its spectrum is inverted."""
        # Searching is slow. So the samples and their conjugate are first searched only for a frame that
        # starts within one frame period, and then throughout (None).
        for first_within in (self._period + self._layout.numerology.symbol_samples, None):
            for inverted in (False, True):
                samples = block.conj() if inverted else block
                if self._leak_estimator:
                    frames = self._decode_under_leak(self._leak_estimator, samples, inverted, first_within)
                else:
                    frames = [decoded for _, decoded in self._decode_frames(samples, inverted, first_within)]
                if frames:
                    return frames
        return []

    def _decode_frames(
        self, samples: Samples, inverted: bool, first_within: int | None
    ) -> Iterator[tuple[FrameReception, DecodedFrame]]:
        fits: dict[int, _DataFit] = {}
        for index, frame in enumerate(self._synchroniser.frames(samples, first_within)):
            yield frame, self._decode_frame(frame, inverted, index, fits)

    def _decode_under_leak(
        self, estimator: LeakEstimator, samples: Samples, inverted: bool, first_within: int | None
    ) -> list[DecodedFrame]:
        """Alternate between cancelling the leaking tones and decoding, since each improves the other.

        It ends early once the estimate of the leak has settled, and some frame's data is wholly known.
        """
        leak = estimator.blind(samples)
        for index in range(_MAX_LEAK_PASSES):
            frames = []
            windows = []
            for frame, decoded in self._decode_frames(leak.subtracted_from(samples), inverted, first_within):
                frames.append(decoded)
                # The blind estimate leaves too much for decisions on symbols to be any good.
                sent = self._sent_cells(frame, decoded, may_guess=index > 0)
                windows.append(self._leak_alone(frame, sent, leak))
            if not frames:
                break
            leak, has_changed = estimator.refined(leak, Windows.joined(windows))
            # Wrong decisions pull towards the last estimate, so without known data a small change does not
            # show that the fit has settled.
            if not has_changed and any(self._is_all_known(decoded) for decoded in frames):
                break
        return frames

    def _leak_alone(self, frame: FrameReception, sent: Samples, leak: LeakLines) -> Windows:
        """Return the frame's FFT windows with the leak in them, but without the cells `sent`.

        Both the last estimate of the leak, and what the synchroniser took for spurs on its lines, go back in.
        """
        windows, starts = self._synchroniser.residual(frame, sent)
        windows += leak.windows(starts).astype(np.complex64)
        indices = starts[:, None] - frame.origin + np.arange(windows.shape[1])
        for tone in frame.faults.tones:
            if leak.may_have_line_at(tone.frequency):
                windows += tone.samples(frame.demodulated.samples.size)[indices]
        return Windows(
            samples=windows,
            starts=starts,
            cfos=np.full(starts.size, frame.demodulated.alignment.cfo),
            # The lead is always known, and the data may not be.
            group_sizes=(self._layout.lead_symbols, self._layout.data_symbols),
        )

    def _sent_cells(self, frame: FrameReception, decoded: DecodedFrame, *, may_guess: bool) -> Samples:
        """Return the frame's grid at unit energy. Unknown data is 0, or else the nearest points."""
        layout = self._layout
        grid = layout.known_cells(frame.number, np.ones(layout.n_subchannels))
        for position, received in frame.streams.items():
            codec = self._codecs[self._streams[position]]
            stream = decoded.streams[self._streams[position]]
            if not stream.is_foreign and self._is_known(codec, stream.block_ok):
                labels = codec.encode(frame.number, stream.payload if codec.code else None)
            elif may_guess:
                labels = qam.decide(received.symbols, codec.format.bits_per_symbol)
            else:
                continue
            symbols = qam.modulate(labels, codec.format.bits_per_symbol)
            grid[layout.lead_symbols :, layout.data_bins[position]] = symbols.reshape(layout.data_symbols, -1)
        return grid

    def _is_all_known(self, decoded: DecodedFrame) -> bool:
        return all(self._is_known(self._codecs[s], stream.block_ok) for s, stream in decoded.streams.items())

    def _is_known(self, codec: StreamCodec, block_ok: Bools) -> bool:
        """Say whether the symbols sent can be made again: from the seed, or from a payload that decoded."""
        return self._is_test_data or codec.code is None or all(block_ok.tolist())

    def _decode_frame(
        self, frame: FrameReception, inverted: bool, index: int, fits: dict[int, _DataFit]
    ) -> DecodedFrame:
        """Decode and measure frame `index` of a block. `fits`, the latest of each stream, is updated."""
        corrections = FrameCorrections.of(frame, self._layout) if frame.faults or frame.ripple else None
        if frame.faults.gains is not None:
            # The gain stepped, so OFDM symbol i came through g_i H, where H is the channel estimate.
            # Report the typical symbol's power: that of H, times the median |g_i|².
            median_power_gain = float(np.median(np.abs(frame.faults.gains))) ** 2
            rescaled = {
                position: replace(stream, gain=stream.gain * median_power_gain)
                for position, stream in frame.streams.items()
            }
            frame = replace(frame, streams=rescaled)
        if corrections and corrections.is_disturbed:
            fits = {}  # a private one: this frame reuses no measurement, and leaves none for reuse
        elif index < _FRAMES_ALWAYS_FITTED:
            fits.clear()  # the caller's: this frame is measured afresh, and later ones may reuse that
        symbols = {}
        if index == 0:
            symbols = {self._streams[position]: stream.symbols for position, stream in frame.streams.items()}
        return DecodedFrame(
            number=frame.number,
            start=frame.start,
            cfo_hz=frame.cfo_hz,
            clock_offset_ppm=frame.clock_offset_ppm,
            inverted=inverted,
            streams={
                self._streams[position]: self._decode_stream(position, frame, fits)
                for position in frame.streams
            },
            corrections=corrections,
            symbols=symbols,
        )

    def _decode_stream(
        self, position: int, frame: FrameReception, fits: dict[int, _DataFit]
    ) -> DecodedStream:
        """Decode a stream, and take its reading from the first of these that applies.

        1. An earlier frame's, if this one decoded and its pilots look the same.
        2. A fit to its data, if the symbols sent are known.
        3. Its lead and pilots.
        """
        codec = self._codecs[self._streams[position]]
        bits_per_symbol = codec.format.bits_per_symbol
        stream = frame.streams[position]
        cell_weights = frame.cell_weights.get(position)
        payload, block_ok = redecoding.decode(codec, frame.number, stream, self._layout.data_symbols)
        is_decoded = codec.code is not None and all(block_ok.tolist())
        # Test data is all zeros ahead of the scrambler.
        is_foreign = self._is_test_data and bool(np.count_nonzero(payload))

        bits = 0
        bit_errors = 0
        reading = None
        fit = fits.get(position)
        if is_decoded and not is_foreign and fit and fit.covers(stream):
            reading = fit.reuse()
        elif not is_foreign and self._is_known(codec, block_ok):
            labels = codec.encode(frame.number, payload if codec.code else None)
            bits = bits_per_symbol * labels.size
            bit_errors = qam.bit_errors(labels, qam.decide(stream.symbols, bits_per_symbol))
            reading = self._read_data(stream, cell_weights, qam.modulate(labels, bits_per_symbol))
            is_above_noise = stream.noise_variance < 1  # an SNR above 0 dB, so a poor fit is no accident
            if reading and is_above_noise and reading.signal < _FOREIGN_SHARE * stream.gain:
                is_foreign = True
                reading = None
            elif reading:
                fits[position] = _DataFit(reading, stream.gain, stream.noise_variance)
        return DecodedStream(
            payload=payload,
            block_ok=np.zeros_like(block_ok) if is_foreign else block_ok,
            reading=reading or self._read_pilots(stream, cell_weights),
            bits=bits,
            bit_errors=bit_errors,
            is_foreign=is_foreign,
        )

    def _read_data(
        self, stream: Equalised, cell_weights: Singles | None, sent: Samples
    ) -> FrameReading | None:
        """Measure against the symbols sent; None if too few cells are free of bursts.

        From N cells with the noise variance σ² at unit signal, the SNR's relative variance is (1 + 2σ²) / N.
        Each of the K subcarriers has its own gain fitted, from N / K cells. Noise alone gives its power the
        standard deviation σ² K / N, and their mean σ² √K / N. So the reading is worth N / √K cells.
        """
        n_subcarriers = self._layout.data_columns.size
        shape = (self._layout.data_symbols, n_subcarriers)
        if cell_weights is None:
            is_kept = np.ones(shape, np.bool_)
        else:
            is_kept = cell_weights.reshape(shape) > _MIN_CELL_WEIGHT
        weights, noise_variance = self._weights_without_bursts(stream, cell_weights)
        signal, noise, error, n_cells = _fit_subcarriers(
            stream.symbols.reshape(shape), sent.reshape(shape), weights, is_kept
        )
        if not n_cells:
            return None
        return FrameReading(
            signal=stream.gain * signal,
            noise=stream.gain * noise,
            error=error,
            variance=(1 + 2 * noise_variance) / n_cells,
            cells=n_cells / n_subcarriers**0.5,
        )

    def _read_pilots(self, stream: Equalised, cell_weights: Singles | None) -> FrameReading:
        """Take the synchroniser's estimates of noise and gain.

        The noise has M degrees of freedom in lead and pilots, and the gain comes from the lead's N cells.
        Bursts lower both counts by the mean cell weight.
        The SNR's relative variance is then 1 / M + 2σ² / N. The error vector is the mean of σ² / w_k.
        """
        weights, noise_variance = self._weights_without_bursts(stream, cell_weights)
        kept_share = 1.0 if cell_weights is None else max(float(cell_weights.mean()), _MIN_KEPT_SHARE)
        n_cells = kept_share * self._layout.lead_symbols * self._layout.subcarriers.shape[1]
        return FrameReading(
            signal=stream.gain,
            noise=stream.gain * noise_variance,
            error=noise_variance * float((1 / weights).sum()) / weights.size,
            variance=1 / (kept_share * noise_readings(self._layout)) + 2 * noise_variance / n_cells,
            cells=n_cells,
        )

    def _weights_without_bursts(
        self, stream: Equalised, cell_weights: Singles | None
    ) -> tuple[Singles, float]:
        """Return w_k and σ², such that subcarrier k has the noise σ² / w_k where no burst hit it.

        The stream's weights and `cell_weights` are flattened (data symbols, subcarriers), and the first are
        w_k times the second, but for a factor. So any one symbol gives w_k, which is scaled to a mean of 1.
        """
        assert stream.weights is not None
        weights = stream.weights[: self._layout.data_columns.size]
        if cell_weights is None:
            return weights, stream.noise_variance
        weights = weights / cell_weights[: weights.size]
        return weights / weights.mean(), stream.noise_variance / float(weights.mean())


@fast_kernel
def _fit_subcarriers(
    received: Samples, sent: Samples, weights: Singles, is_kept: Bools
) -> tuple[float, float, float, int]:
    """Fit y = g x + noise by least squares to each subcarrier's kept cells.

    y is `received` and x is `sent`. They and `is_kept` are (symbols, subcarriers); `weights` are the w_k.
    With e = y − x and E = Σ |x|² over a subcarrier's n cells,

        g = 1 + Σ e x* / E,    σ² = (Σ |e|² − |Σ e x*|² / E) / (n − 1),

    and S = |g|² − σ² / E is an unbiased estimate of its signal power. Fitting g afresh keeps the error of the
    receiver's own channel estimate out of the noise.

    Returns:
        Over the K subcarriers that have enough cells: the signal Σ w_k S_k / Σ w_k, the noise at weight 1
        Σ w_k σ_k² / K, the error Σ |e|² / Σ |x|², and the count of cells. If that is 0, the rest mean
        nothing.
    """
    signal = noise = total_error = total_energy = total_weight = 0.0
    n_cells = n_columns = 0
    for column in range(sent.shape[1]):
        energy = 0.0
        correlation = 0j
        error_energy = 0.0
        n_rows = 0
        for row in range(sent.shape[0]):
            if is_kept[row, column]:
                x = sent[row, column]
                error = received[row, column] - x
                energy += x.real * x.real + x.imag * x.imag
                correlation += error * x.conjugate()
                error_energy += error.real * error.real + error.imag * error.imag
                n_rows += 1
        if n_rows >= _MIN_SYMBOLS_TO_FIT:
            variance = (error_energy - (correlation.real**2 + correlation.imag**2) / energy) / (n_rows - 1)
            gain = 1 + correlation * (1 / energy)
            signal += weights[column] * (gain.real**2 + gain.imag**2 - variance / energy)
            noise += weights[column] * variance
            total_error += error_energy
            total_energy += energy
            total_weight += weights[column]
            n_cells += n_rows
            n_columns += 1
    return signal / total_weight, noise / n_columns, total_error / total_energy, n_cells
