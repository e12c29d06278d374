"""From a receiver's input to equalised streams: with perfect knowledge, or from preamble and pilots."""

import math
from collections.abc import Sequence

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import Equalised, SnrMeter
from swipt_phy.link.hardware import Hardware
from swipt_phy.link.measurement import FrameOutcome
from swipt_phy.link.receiver import receive_stream
from swipt_phy.link.transmitter import SentFrame, Transmitter

# Dividing by less would overflow single precision.
_LEAST_GAIN = 1e-15


class Detector:
    """Receives one mobile's streams. `gains` is each sub-channel's true amplitude gain up to here."""

    def __init__(
        self,
        transmitter: Transmitter,
        hardware: Hardware,
        mobile: int,
        subchannels: Sequence[int],
        gains: Complexes,
    ) -> None:
        self.subchannels = subchannels
        self._transmitter, self._hardware, self._path = transmitter, hardware, hardware.paths[mobile]
        self._layout = layout = transmitter.layout
        levels = gains * transmitter.amplitudes
        self._gains = np.where(abs(levels) > _LEAST_GAIN, levels, _LEAST_GAIN)
        fft_size, taps = layout.numerology.fft_size, self._path.taps
        self._echo_response = np.fft.fft(taps, 3 * fft_size)[::3] if taps.size > 1 else None
        self._synchroniser = None
        if hardware.uses_pilots and subchannels:
            from swipt_phy.dsp.sync import Synchroniser

            is_own = np.isin(np.arange(layout.n_subchannels), subchannels)
            self._synchroniser = Synchroniser(layout, transmitter.amplitudes * is_own)

    def receive_grid(self, grid: Samples, sent: SentFrame, outcome: FrameOutcome) -> None:
        """Receive a frame that is already on subcarriers."""
        data_rows = grid[self._layout.lead_symbols :]
        self._decode({k: self._equalise(data_rows, k, sent) for k in self.subchannels}, sent, outcome)

    def receive_samples(
        self, samples: Samples, phase_rad: Floats | None, sent: SentFrame, outcome: FrameOutcome
    ) -> None:
        """Receive a padded frame. Only the perfect receiver looks at the oscillators' `phase_rad`."""
        if self._synchroniser is None:
            self.receive_grid(self._demodulate(samples, phase_rad), sent, outcome)
            return
        frames = self._synchroniser.receive(samples)
        self._decode(frames[0].streams if frames else {}, sent, outcome)

    def _decode(self, streams: dict[int, Equalised], sent: SentFrame, outcome: FrameOutcome) -> None:
        for k in self.subchannels:
            received = receive_stream(
                self._transmitter.codecs[k], sent.number, streams.get(k), sent.streams[k]
            )
            outcome.received[k], outcome.measurement.streams[k] = received, received.tally
            if outcome.keeps_samples and k in streams:
                outcome.keep(f"stream{k}/sent", sent.streams[k].symbols)
                outcome.keep(f"stream{k}/received", streams[k].symbols)

    def _equalise(self, data_rows: Samples, k: int, sent: SentFrame) -> Equalised:
        symbols, weights = self._transmitter.bins[k].take(data_rows, 1 / self._gains[k]), None
        if self._echo_response is not None:
            response = np.tile(self._echo_response[self._layout.data_bins[k]], len(data_rows))
            symbols = (symbols / response).astype(np.complex64)
            weights = (abs(response) ** 2 / np.mean(abs(response) ** 2)).astype(np.float32)
        noise_variance = math.nan
        if self._hardware.distorts or self._transmitter.codecs[k].code:
            # Perfect knowledge includes the noise level, and the gain that distortion leaves.
            fit = SnrMeter.of(symbols, sent.streams[k].symbols, weights)
            noise_variance = fit.noise_variance
            if self._hardware.distorts and fit.snr * fit.n_symbols > 100:
                symbols, noise_variance = symbols / np.complex64(fit.gain), 1 / fit.snr
        gain = abs(self._gains[k]) ** 2
        return Equalised(symbols=symbols, weights=weights, noise_variance=noise_variance, gain=gain)

    def _demodulate(self, samples: Samples, phase_rad: Floats | None) -> Samples:
        """Follow each symbol's true timing and mean phase. What changes within a symbol stays."""
        hardware, numerology = self._hardware, self._layout.numerology
        fft_size, prefix = numerology.fft_size, numerology.cyclic_prefix
        if not hardware.receives_in_time:
            return ofdm.demodulate(samples, fft_size, prefix)
        half = (fft_size - 1) / 2
        centres = (
            hardware.padding + np.arange(self._layout.n_symbols) * numerology.symbol_samples + prefix + half
        )
        starts = centres * (1 + hardware.clock_offset_ppm * 1e-6) + self._path.delay_samples - half
        # Midway through what echoes leave of the prefix is farthest from both neighbours.
        windows = np.rint(starts - max(prefix - self._path.taps.size + 1, 0) // 2).astype(np.int64)
        places = windows[:, None] + np.arange(fft_size)
        turns = np.exp(2j * np.pi * (starts - windows)[:, None] * ofdm.signed_bins(fft_size) / fft_size)
        if phase_rad is not None:
            turns *= np.exp(-1j * np.angle(np.exp(1j * phase_rad[places]).mean(axis=1, keepdims=True)))
        grid: Samples = ofdm.demodulate(samples[places].ravel(), fft_size, 0) * turns.astype(np.complex64)
        return grid
