"""From a receiver's input to decoded streams: with perfect CSI, or from preamble and pilots."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Bools, Complexes, Samples, squared
from swipt_phy.chain.decoding import receive_stream
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.responses import Responses
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import Signal
from swipt_phy.chain.transmitter import SentFrame, Transmitter
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import Equalised, SubcarrierMeter

# Dividing by less would overflow single precision.
_LEAST_GAIN = 1e-15
_Equaliser = Callable[[Signal, SentFrame], dict[int, Equalised]]


@dataclass(frozen=True)
class Detector:
    """Receives one mobile's streams."""

    transmitter: Transmitter
    subchannels: list[int]
    equalise: _Equaliser

    def receive(self, signal: Signal, sent: SentFrame, frame: Frame) -> None:
        streams = self.equalise(signal, sent)
        for k in self.subchannels:
            received = receive_stream(
                self.transmitter.codecs[k],
                sent.number,
                streams.get(k),
                sent.streams[k],
                self.transmitter.layout.data_columns.size,
            )
            frame.received[k], frame.measurement.streams[k] = received, received.tally
            if frame.keeps_samples and k in streams:
                frame.keep(f"stream{k}/sent", sent.streams[k].symbols)
                frame.keep(f"stream{k}/received", streams[k].symbols)


def detector_of(
    settings: RadioSettings, responses: Responses, transmitter: Transmitter, mobile: int, gains: Complexes
) -> Detector | None:
    """Return a mobile's detector, if it has a stream. `gains` is each bin's true amplitude gain."""
    is_own = settings.is_heard & (transmitter.powers_w > 0) & (responses.owners == mobile)
    if not is_own.any():
        return None
    subchannels, front_ends = np.flatnonzero(is_own).tolist(), settings.front_ends
    if front_ends.uses_pilots:
        return Detector(transmitter, subchannels, _pilot_equaliser(transmitter, is_own))
    is_distorted = any(
        (front_ends.transmitter, front_ends.amplifier, front_ends.offsets[mobile], front_ends.receiver)
    )
    is_distorted |= responses.leak_gain > 0 and front_ends.tone_cancellation != "ideal"
    perfect = _PerfectEqualiser(
        transmitter, subchannels, gains, responses.echoes[mobile].span_samples, is_distorted
    )
    return Detector(transmitter, subchannels, perfect)


def _pilot_equaliser(transmitter: Transmitter, is_own: Bools) -> _Equaliser:
    """The receiver of `swipt receive`, which is told nothing but which sub-channels are on."""
    from swipt_phy.dsp.sync import Synchroniser

    synchroniser = Synchroniser(transmitter.layout, transmitter.amplitudes * is_own)

    def equalise(signal: Signal, _sent: SentFrame) -> dict[int, Equalised]:
        frames = synchroniser.receive(signal.samples)
        return frames[0].streams if frames else {}

    return equalise


class _PerfectEqualiser:
    """Knows the channel and the noise level; behind real parts, their gain and each subcarrier's SINR too."""

    def __init__(
        self,
        transmitter: Transmitter,
        subchannels: list[int],
        gains: Complexes,
        echo_samples: int,
        is_distorted: bool,
    ) -> None:
        self._transmitter, self._layout, self._subchannels = transmitter, transmitter.layout, subchannels
        self._is_distorted, self._echo_samples = is_distorted, echo_samples
        levels = gains[self._layout.data_bins] * transmitter.amplitudes[:, None]
        levels = np.where(abs(levels) > _LEAST_GAIN, levels, _LEAST_GAIN)
        self._gains, self._inverses = squared(levels).mean(axis=1).tolist(), 1 / levels
        is_flat = abs(levels / levels[:, :1] - 1).max(axis=1) <= 1e-9
        self._weights = {
            k: np.tile(squared(levels[k]) / self._gains[k], self._layout.data_symbols).astype(np.float32)
            for k in subchannels
            if not is_flat[k]
        }

    def __call__(self, signal: Signal, sent: SentFrame) -> dict[int, Equalised]:
        data_rows = self._demodulate(signal)[self._layout.lead_symbols :]
        return {k: self._stream(data_rows, k, sent) for k in self._subchannels}

    def _stream(self, data_rows: Samples, k: int, sent: SentFrame) -> Equalised:
        bins, inverses, weights = self._transmitter.bins[k], self._inverses[k], self._weights.get(k)
        symbols = bins.take(data_rows, inverses[0] if weights is None else 1)
        if weights is not None:
            symbols.reshape(len(data_rows), -1)[:] *= inverses.astype(np.complex64)
        stream = Equalised(symbols=symbols, weights=weights, noise_variance=math.nan, gain=self._gains[k])
        is_coded = self._transmitter.codecs[k].code is not None
        if self._is_distorted or is_coded:
            self._fit(stream, sent.streams[k].symbols, is_coded)
        return stream

    def _fit(self, stream: Equalised, sent: Samples, is_coded: bool) -> None:
        """Tell the stream its noise, and take out the gain of real parts."""
        width, n_rows = self._layout.data_columns.size, self._layout.data_symbols
        stream.fit = SubcarrierMeter.of(stream.symbols, sent, width)
        pooled = stream.fit.pooled(None if stream.weights is None else stream.weights[:width])
        stream.noise_variance = pooled.noise_variance
        if not self._is_distorted:
            return
        stream.fit = None
        if pooled.snr * pooled.n_symbols > 100:
            stream.symbols *= np.complex64(1 / pooled.gain)
            stream.noise_variance = 1 / pooled.snr
        if is_coded:
            stream.fit = SubcarrierMeter.of(stream.symbols, sent, width)
            if uneven := stream.fit.uneven():
                stream.snrs = np.tile(uneven[1].astype(np.float32), n_rows)
                # A jammed subcarrier has spoilt the first fit of the gain.
                if uneven[1].sum() * n_rows > 100:
                    stream.symbols *= np.complex64(1 / uneven[0])
                    stream.fit = None

    def _demodulate(self, signal: Signal) -> Samples:
        """Follow each symbol's true timing and mean phase. What changes within a symbol stays."""
        numerology, clock = self._layout.numerology, signal.clock
        fft_size, prefix = numerology.fft_size, numerology.cyclic_prefix
        if clock is None:
            return signal.grid(fft_size)
        half = (fft_size - 1) / 2
        centres = np.arange(self._layout.n_symbols) * numerology.symbol_samples + prefix + half
        starts = clock.sample_of(0) + centres * (1 + clock.offset_ppm * 1e-6) - half
        # Midway through what echoes leave of the prefix is farthest from both neighbours.
        windows = np.ceil(starts - max(prefix - self._echo_samples, 0) // 2).astype(np.int64)
        places = windows[:, None] + np.arange(fft_size)
        turns = np.exp(2j * np.pi * (starts - windows)[:, None] * ofdm.signed_bins(fft_size) / fft_size)
        if signal.phase_rad is not None:
            turns *= np.exp(-1j * np.angle(np.exp(1j * signal.phase_rad[places]).mean(axis=1, keepdims=True)))
        grid: Samples = ofdm.demodulate(signal.values[places].ravel(), fft_size, 0) * turns.astype(
            np.complex64
        )
        return grid
