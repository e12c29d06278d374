"""From a receiver's input to decoded streams: with perfect CSI, or from preamble and pilots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Samples, squared
from swipt_phy.chain.decoding import count_errors, meter_of_rows, receive_stream
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import FrontEnds, RadioSettings
from swipt_phy.chain.stages import Signal
from swipt_phy.chain.transmitter import SentFrame, SentStream, Transmitter
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import Equalised, SnrMeter, SubcarrierMeter
from swipt_phy.rf import frontend
from swipt_phy.rf.responses import Responses

# Dividing by less would overflow single precision.
_LEAST_GAIN = 1e-15
_Equaliser = Callable[[Signal, SentFrame], dict[int, Equalised]]


@dataclass(frozen=True)
class Detector:
    """Receives one mobile's streams of one layer."""

    transmitter: Transmitter
    own: list[int]
    equalise: _Equaliser
    front_ends: FrontEnds

    def receive(self, signal: Signal, sent: SentFrame, frame: Frame) -> None:
        streams = self.equalise(signal, sent)
        codecs, modems = self.transmitter.codecs, self.transmitter.modems
        for k in self.own:
            received = receive_stream(codecs[k], modems[k], sent.number, streams.get(k), sent.streams[k])
            frame.received[k], frame.measurement.streams[k] = received, received.tally
            if frame.keeps_samples and k in streams:
                frame.keep(f"stream{k}/sent", sent.streams[k].symbols)
                frame.keep(f"stream{k}/received", streams[k].symbols)
        if self.front_ends.transmitter or self.front_ends.receiver:
            self._set_clipping_apart(signal, streams, sent, frame)

    def _set_clipping_apart(
        self, signal: Signal, streams: dict[int, Equalised], sent: SentFrame, frame: Frame
    ) -> None:
        """Count the data symbols that a converter clipped, and measure each stream without them."""
        layout, modems = self.transmitter.layout, self.transmitter.modems
        clipped = frame.clipped | signal.clipped_symbols(layout.numerology.fft_size)
        is_clean = np.array([number not in clipped for number in range(layout.n_symbols)])
        lead, rows = is_clean[: layout.lead_symbols], is_clean[layout.lead_symbols :]
        for k in streams.keys() & self.own:
            tally = frame.measurement.streams[k]
            tally.clipped = int((~rows).sum())
            # The pilot receiver's channel comes from the lead, so a clip there spoils the whole frame.
            if rows.any() and (lead.all() or not self.front_ends.uses_pilots):
                tally.unclipped = (
                    tally.meter if rows.all() else meter_of_rows(modems[k], streams[k], sent.streams[k], rows)
                )


def detectors_of(
    settings: RadioSettings,
    layers: Sequence[Responses],
    transmitter: Transmitter,
    mobile: int,
    gains: Complexes,
) -> list[Detector]:
    """Return a detector for each layer in which a mobile has a stream. `gains` is (n_layers, fft_size)."""
    front_ends, responses, detectors = settings.front_ends, layers[0], []
    is_distorted = any(
        (front_ends.transmitter, front_ends.amplifier, front_ends.offsets[mobile], front_ends.receiver)
    )
    is_distorted |= len(layers) > 1 or (responses.leak_gain > 0 and front_ends.tone_cancellation != "ideal")
    is_sent = settings.is_heard & (transmitter.powers_w > 0)
    for layer, streams in enumerate(transmitter.layers):
        is_own = (streams >= 0) & is_sent[streams] & (layers[layer].owners == mobile)
        if not (own := streams[is_own].tolist()):
            continue
        equalise: _Equaliser
        if front_ends.uses_pilots:
            equalise = _pilot_equaliser(transmitter, layer, is_own)
        else:
            equalise = _PerfectEqualiser(
                transmitter, own, gains[layer], responses.echoes[mobile].span_samples, is_distorted
            )
        detectors.append(Detector(transmitter, own, equalise, front_ends))
    return detectors


def _pilot_equaliser(transmitter: Transmitter, layer: int, is_own: Bools) -> _Equaliser:
    """The receiver of `swipt receive`, which is told nothing but its layer and which sub-channels are on."""
    from swipt_phy.receiver import Synchroniser

    streams = transmitter.layers[layer]
    synchroniser = Synchroniser(transmitter.layouts[layer], transmitter.amplitudes[streams] * is_own)

    def equalise(signal: Signal, _sent: SentFrame) -> dict[int, Equalised]:
        frames = synchroniser.receive(signal.samples)
        return {int(streams[k]): stream for k, stream in frames[0].streams.items()} if frames else {}

    return equalise


def _take_out(stream: Equalised, gain: complex) -> None:
    stream.symbols *= np.complex64(1 / gain)
    stream.gain *= abs(gain) ** 2


class _PerfectEqualiser:
    """Knows the channel and the noise level; behind real parts, their gain and each subcarrier's SINR too."""

    def __init__(
        self,
        transmitter: Transmitter,
        own: list[int],
        gains: Complexes,
        echo_samples: int,
        is_distorted: bool,
    ) -> None:
        self._transmitter, self._layout, self._own = transmitter, transmitter.layout, own
        self._is_distorted, self._echo_samples = is_distorted, echo_samples
        levels = gains[self._layout.data_bins[transmitter.subchannels]] * transmitter.amplitudes[:, None]
        levels = np.where(abs(levels) > _LEAST_GAIN, levels, _LEAST_GAIN)
        self._gains = squared(levels).mean(axis=1).tolist()
        self._inverses = list(np.ascontiguousarray(1 / levels, np.complex64))
        is_flat = abs(levels / levels[:, :1] - 1).max(axis=1) <= 1e-9
        self._weights = {
            k: np.tile(squared(levels[k]) / self._gains[k], self._layout.data_symbols).astype(np.float32)
            for k in own
            if not is_flat[k]
        }

    def __call__(self, signal: Signal, sent: SentFrame) -> dict[int, Equalised]:
        data_rows = self._demodulate(signal)[self._layout.lead_symbols :]
        return {k: self._stream(data_rows, k, sent.streams[k]) for k in self._own}

    def _stream(self, data_rows: Samples, k: int, sent: SentStream) -> Equalised:
        modem, weights = self._transmitter.modems[k], self._weights.get(k)
        symbols = modem.take(data_rows, self._inverses[k])
        stream = Equalised(symbols=symbols, weights=weights, noise_variance=0.0, gain=self._gains[k])
        errors = count_errors(modem, stream, sent)
        stream.noise_variance = errors.meter.noise_variance
        if self._is_distorted:
            self._correct(stream, sent, errors.meter, is_coded=self._transmitter.codecs[k].code is not None)
        else:
            stream.errors = errors
        return stream

    def _correct(self, stream: Equalised, sent: SentStream, fit: SnrMeter, *, is_coded: bool) -> None:
        """Take out the gain of real parts, and tell the decoder of uneven interference."""
        width, n_rows = self._layout.data_columns.size, self._layout.data_symbols
        if fit.snr * fit.n_symbols > 100:
            _take_out(stream, fit.gain)
            stream.noise_variance = 1 / fit.snr
        if is_coded and (uneven := SubcarrierMeter.of(stream.symbols, sent.symbols, width).uneven()):
            stream.snrs = np.tile(uneven[1].astype(np.float32), n_rows)
            # A jammed subcarrier has spoilt the first fit of the gain.
            if uneven[1].sum() * n_rows > 100:
                _take_out(stream, uneven[0])
        elif is_coded and stream.weights is not None:
            # Distortion fades with the signal, so a weak subcarrier is then no noisier than the rest.
            stream.snrs = np.full(stream.symbols.size, 1 / stream.noise_variance, np.float32)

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
        turns_rad = 2 * np.pi * (starts - windows)[:, None] * ofdm.signed_bins(fft_size) / fft_size
        if signal.phase_rad is not None:
            carrier = frontend.rotate(np.ones(signal.phase_rad.size, np.complex64), signal.phase_rad)
            turns_rad -= np.angle(carrier[places].mean(axis=1, keepdims=True))
        grid = ofdm.demodulate(signal.values[places].ravel(), fft_size, 0)
        return frontend.rotate(grid.ravel(), turns_rad.ravel()).reshape(grid.shape)
