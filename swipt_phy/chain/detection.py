"""From a receiver's input to decoded streams: with perfect CSI, or from preamble and pilots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Samples, abs_squared
from swipt_phy.chain.cancellation import Cancelled
from swipt_phy.chain.decoding import count_errors, meter_of_rows, receive_stream, subcarrier_meter
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import FrontEnds, RadioSettings
from swipt_phy.chain.stages import Signal
from swipt_phy.chain.timing import demodulate_with_true_timing
from swipt_phy.chain.transmitter import SentFrame, SentStream, Transmitter
from swipt_phy.dsp.meter import Equalised
from swipt_phy.rf.responses import Responses

# Dividing by less would overflow single precision.
_LEAST_AMPLITUDE = 1e-15
_FLATNESS = 1e-9  # subcarriers whose amplitudes differ by less than this share count as alike
# A fitted gain has the relative variance 1 / (SNR · symbols). It is used if that product is above this.
_LEAST_FIT_SNR = 100
# Takes a receiver's input, what was sent, and the OFDM symbols on which each stream may be measured, if not
# on all. Returns the streams that it finds, by their numbers.
_Equaliser = Callable[[Signal, SentFrame, dict[int, Bools]], dict[int, Equalised]]


@dataclass(frozen=True)
class Detector:
    """Receives one mobile's streams of one layer."""

    transmitter: Transmitter
    streams: list[int]
    equalise: _Equaliser
    front_ends: FrontEnds

    def receive(
        self, signal: Signal, sent: SentFrame, frame: Frame, cancelled: Cancelled | None = None
    ) -> None:
        """Equalise, decode and count each stream, and enter it in `frame`.

        `cancelled` is what the mobile's canceller left of `signal`, if it has one.
        """
        cancelled = cancelled or Cancelled(signal, {})
        outcomes = {k: cancelled.outcomes.get(self.transmitter.subchannels[k]) for k in self.streams}
        cancelled_rows = {
            k: outcome.cancelled_rows(self.transmitter.modems[k].width)
            for k, outcome in outcomes.items()
            if outcome and not outcome.is_cancelled.all()
        }
        equalised = self.equalise(cancelled.signal, sent, cancelled_rows)
        for k in self.streams:
            codec = self.transmitter.codecs[k]
            modem = self.transmitter.modems[k]
            received = receive_stream(
                codec, modem, sent.number, equalised.get(k), sent.streams[k], outcomes[k]
            )
            frame.received[k] = received
            frame.measurement.streams[k] = received.tally
            if frame.keeps_samples and k in equalised:
                frame.keep(f"stream{k}/sent", sent.streams[k].symbols)
                frame.keep(f"stream{k}/received", equalised[k].symbols)
        if self.front_ends.transmitter or self.front_ends.receiver:
            self._measure_without_clipping(signal, equalised, sent, frame, cancelled_rows)

    def _measure_without_clipping(
        self,
        signal: Signal,
        equalised: dict[int, Equalised],
        sent: SentFrame,
        frame: Frame,
        cancelled_rows: dict[int, Bools],
    ) -> None:
        """Count the data symbols that a converter clipped, and measure each stream without them."""
        layout = self.transmitter.layout
        clipped = frame.clipped | signal.clipped_symbols(layout.numerology.fft_size)
        is_clean = np.array([number not in clipped for number in range(layout.n_symbols)])
        is_clean_data = is_clean[layout.lead_symbols :]
        # The pilot receiver's channel comes from the preamble, so a clip there spoils the whole frame.
        is_spoilt = self.front_ends.uses_pilots and not is_clean[: layout.lead_symbols].all()
        for k in equalised.keys() & self.streams:
            tally = frame.measurement.streams[k]
            is_measured = cancelled_rows.get(k, np.True_)
            tally.clipped = int((is_measured & ~is_clean_data).sum())
            if is_spoilt or not (is_measured & is_clean_data).any():
                continue
            if not tally.clipped:
                tally.unclipped = tally.meter
            else:
                modem = self.transmitter.modems[k]
                tally.unclipped = meter_of_rows(
                    modem, equalised[k], sent.streams[k], is_measured & is_clean_data
                )


def detectors_of(
    settings: RadioSettings,
    layers: Sequence[Responses],
    transmitter: Transmitter,
    mobile: int,
    gains: Complexes,
) -> list[Detector]:
    """Return a detector for each layer in which a mobile has a stream.

    `gains` holds the amplitudes up to the receiver, through linear hardware, (n_layers, fft_size).
    """
    front_ends = settings.front_ends
    responses = layers[0]
    has_residual_leak = responses.leak_gain > 0 and front_ends.tone_cancellation != "ideal"
    is_distorted = front_ends.impairs(mobile) or has_residual_leak or len(layers) > 1
    is_sent = settings.has_receiver & (transmitter.powers_w > 0)

    detectors = []
    for layer, layer_streams in enumerate(transmitter.layers):
        # By sub-channel; -1 marks one without a stream.
        is_wanted = (layer_streams >= 0) & is_sent[layer_streams] & (layers[layer].owners == mobile)
        streams = layer_streams[is_wanted].tolist()
        if not streams:
            continue
        equalise: _Equaliser
        if front_ends.uses_pilots:
            equalise = _pilot_equaliser(transmitter, layer, is_wanted)
        else:
            echo_samples = responses.echoes[mobile].span_samples
            equalise = _PerfectEqualiser(transmitter, streams, gains[layer], echo_samples, is_distorted)
        detectors.append(Detector(transmitter, streams, equalise, front_ends))
    return detectors


def _pilot_equaliser(transmitter: Transmitter, layer: int, is_wanted: Bools) -> _Equaliser:
    """The receiver of `swipt receive`, which is told nothing but its layer and which sub-channels are on."""
    from swipt_phy.receiver import Synchroniser  # slow to import, and most runs do without

    stream_of_subchannel = transmitter.layers[layer]
    amplitudes = np.where(is_wanted, transmitter.amplitudes[stream_of_subchannel], 0.0)
    synchroniser = Synchroniser(transmitter.layouts[layer], amplitudes)

    def equalise(signal: Signal, _sent: SentFrame, _rows: dict[int, Bools]) -> dict[int, Equalised]:
        frames = synchroniser.receive(signal.samples)
        if not frames:
            return {}
        return {int(stream_of_subchannel[k]): stream for k, stream in frames[0].streams.items()}

    return equalise


def _divide_by_gain(stream: Equalised, gain: complex) -> None:
    stream.symbols *= np.complex64(1 / gain)
    stream.gain *= abs(gain) ** 2


class _PerfectEqualiser:
    """Zero-forcing with perfect CSI: subcarrier n's symbols are divided by their true amplitude h_n.

    The noise is measured against the symbols that were sent. So are, if `is_distorted`, the further gain of
    hardware impairments and each subcarrier's SINR.
    """

    def __init__(
        self,
        transmitter: Transmitter,
        streams: list[int],
        gains: Complexes,
        echo_samples: int,
        is_distorted: bool,
    ) -> None:
        layout = transmitter.layout
        self._transmitter = transmitter
        self._layout = layout
        self._streams = streams
        self._is_distorted = is_distorted
        self._echo_samples = echo_samples

        # h, (n_streams, n_data_subcarriers)
        amplitudes = gains[layout.data_bins[transmitter.subchannels]] * transmitter.amplitudes[:, None]
        amplitudes = np.where(abs(amplitudes) > _LEAST_AMPLITUDE, amplitudes, _LEAST_AMPLITUDE)
        self._mean_powers_w = abs_squared(amplitudes).mean(axis=1).tolist()
        self._inverses = list(np.ascontiguousarray(1 / amplitudes, np.complex64))

        # After the division, the noise goes as 1 / |h_n|². The decoder weights each symbol inversely.
        self._symbol_weights = {}
        is_flat = abs(amplitudes / amplitudes[:, :1] - 1).max(axis=1) <= _FLATNESS
        for k in streams:
            if not is_flat[k]:
                relative_powers = abs_squared(amplitudes[k]) / self._mean_powers_w[k]
                self._symbol_weights[k] = np.tile(relative_powers, layout.data_symbols).astype(np.float32)

    def __call__(self, signal: Signal, sent: SentFrame, rows: dict[int, Bools]) -> dict[int, Equalised]:
        grid = demodulate_with_true_timing(signal, self._layout, self._echo_samples)
        data_rows = grid[self._layout.lead_symbols :]
        return {k: self._equalise(data_rows, k, sent.streams[k], rows.get(k)) for k in self._streams}

    def _equalise(self, data_rows: Samples, k: int, sent: SentStream, rows: Bools | None) -> Equalised:
        """Divide stream k by its known channel, and measure its noise against what was sent.

        Distortion also changes the gain, so that is then fitted and divided out too. Both are measured on
        the marked `rows`, if there are any: on the others a stream that was not cancelled would swamp them.
        """
        modem = self._transmitter.modems[k]
        stream = Equalised(
            symbols=modem.take(data_rows, self._inverses[k]),
            weights=self._symbol_weights.get(k),
            noise_variance=0.0,  # measured below
            gain=self._mean_powers_w[k],
        )
        if rows is not None and not rows.any():
            rows = None
        errors = count_errors(self._transmitter.codecs[k], modem, stream, sent, rows)
        stream.noise_variance = errors.meter.noise_variance
        if not self._is_distorted:
            stream.errors = errors  # the symbols stay as they are, so these need not be counted again
            return stream
        if errors.meter.snr * errors.meter.n_symbols > _LEAST_FIT_SNR:
            _divide_by_gain(stream, errors.meter.gain)
            stream.noise_variance = 1 / errors.meter.snr
        if self._transmitter.codecs[k].code is not None:
            self._set_symbol_snrs(stream, sent, rows)
        return stream

    def _set_symbol_snrs(self, stream: Equalised, sent: SentStream, rows: Bools | None) -> None:
        """Tell the decoder each symbol's SINR, where distortion or interference makes |h_n|² a poor guide."""
        n_symbols = self._layout.data_symbols
        meter = subcarrier_meter(stream, sent, self._layout.data_columns.size, rows)
        uneven = meter.uneven_snrs()
        if uneven:
            gain, subcarrier_snrs = uneven
            stream.snrs = np.tile(subcarrier_snrs.astype(np.float32), n_symbols)
            # A jammed subcarrier has spoilt the first fit of the gain.
            if subcarrier_snrs.sum() * meter.n_rows > _LEAST_FIT_SNR:
                _divide_by_gain(stream, gain)
        elif stream.weights is not None:
            # Distortion fades with the signal, so a weak subcarrier is then no noisier than the others.
            stream.snrs = np.full(stream.symbols.size, 1 / stream.noise_variance, np.float32)
