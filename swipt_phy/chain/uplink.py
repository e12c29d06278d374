"""Uplink data: all mobiles' signals, and the leaking power tones, summed at the receiving array."""

import math
from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import Bytes, Samples, Singles
from swipt_phy.base.seeds import Purpose
from swipt_phy.chain import elements
from swipt_phy.chain.detection import detectors_of
from swipt_phy.chain.leak import Leak
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import Signal, through, transmit
from swipt_phy.dsp import fft
from swipt_phy.dsp.antennas import Antennas
from swipt_phy.dsp.meter import PowerMeter, symbol_powers_w
from swipt_phy.dsp.mixing import Mixer
from swipt_phy.rf.responses import Beams, Responses


class UplinkChain:
    """The array has one maximum-ratio output, or beam, for each mobile."""

    purpose = Purpose.DATA_FRAME

    def __init__(self, settings: RadioSettings, responses: Responses, payload: Bytes | None) -> None:
        self._settings, self._responses, self._payload = settings, responses, payload
        layout, beams = responses.layout, responses.uplink_beams
        self._prefix = layout.numerology.cyclic_prefix
        self.transmitter = settings.transmitter(layout)
        paths = responses.combined(settings.data_weights, uplink=True) * math.sqrt(responses.excess_gain)
        self._channels, gains = paths.astype(np.complex64), paths * responses.echo_responses
        self._detectors = {
            m: detector
            for m, coupling in enumerate(beams.coupling.diagonal())
            for detector in detectors_of(
                settings, [responses], self.transmitter, m, gains[None, m] * coupling
            )
        }
        self._echoes = {mobile: responses.echo_copies(mobile) for mobile in self._detectors}
        self._leak = Leak(settings, responses)
        self._arrivals = beams.responses[list(self._detectors)]  # a row for each mobile that sends
        self._beams = Beams(beams.responses[list(self._detectors)], beams.weights[list(self._detectors)])
        self._mix = Mixer(self._beams.weights @ self._arrivals.T)
        self._folded = self._fold()

    def __call__(self, frame: Frame) -> None:
        sent = self.transmitter.frame(frame.number, self._payload)  # code, QAM, pilots
        if self._detectors:
            for mobile, signal in (self._at_once if self._folded else self._in_stages)(sent.grid, frame):
                self._detectors[mobile].receive(signal, sent, frame)  # equalise, decode, count

    def _in_stages(self, grid: Samples, frame: Frame) -> Iterator[tuple[int, Signal]]:
        """Yield each sender, and what its beam's detector gets."""
        # DAC, modulator, channel, offsets
        signals = {mobile: self._send(grid, mobile, frame) for mobile in self._detectors}
        beams = self._beamform(signals, frame)  # the leak, the array, noise
        for (mobile, signal), beam in zip(signals.items(), beams, strict=True):
            self._keep_combined(beam, mobile, frame)
            stages = self._settings.front_ends.receiver  # demodulator, ADC
            signal = through(stages, signal.with_values(beam), frame.rng)
            signal = signal.with_values(self._leak.cancel(signal.values))
            frame.keep(f"beam{mobile}/receiver", signal.values)
            yield mobile, signal

    def _at_once(self, grid: Samples, frame: Frame) -> Iterator[tuple[int, Signal]]:
        """Like `_in_stages`, with one call for a beam's gains, IFFT, noise and FFT."""
        layout, masks = self._responses.layout, self._responses.masks
        for mobile, (own_bins, antenna) in self._folded.items():
            powers_w = symbol_powers_w(grid[layout.lead_symbols :], own_bins)
            frame.measurement.mobile_transmits[mobile] = PowerMeter.of(powers_w)
            received, samples = antenna.receive(grid, frame.noise, frame.keeps_samples)
            if samples is not None:
                frame.keep_grid(f"mobile{mobile}/transmit", grid * masks[mobile], self._prefix)
                self._keep_combined(samples[0], mobile, frame)
                frame.keep(f"beam{mobile}/receiver", samples[0])
            yield mobile, Signal(received, self._prefix)

    def _fold(self) -> dict[int, tuple[Singles, Antennas]]:
        """With ideal radios and no echoes, all that lies before a beam's noise is a gain on each bin."""
        front_ends, responses, senders = self._settings.front_ends, self._responses, list(self._detectors)
        has_stages = any((front_ends.transmitter, *front_ends.offsets, front_ends.receiver))
        if has_stages or any(self._echoes.values()) or self._leak.is_felt or self._settings.per_element:
            return {}
        if not fft.is_native(responses.layout.numerology.fft_size):
            return {}
        masks, noise_w = responses.masks[senders], responses.sample_noise_w()
        gains = (self._beams.weights @ self._arrivals.T @ (masks * self._channels[senders]))[:, None]
        return {
            mobile: (mask.real.copy(), Antennas(gain, np.ones_like(gain), self._prefix, noise_w))
            for mobile, mask, gain in zip(senders, masks, gains, strict=True)
        }

    def _keep_combined(self, beam: Samples, mobile: int, frame: Frame) -> None:
        if frame.keeps_samples:
            combined = beam + (not self._leak.is_felt) * self._leak.samples(beam.size)
            frame.keep(f"beam{mobile}/combined", combined[self._leak.training_samples :])

    def _send(self, all_mobiles: Samples, mobile: int, frame: Frame) -> Signal:
        front_ends, responses = self._settings.front_ends, self._responses
        grid = transmit(
            front_ends.transmitter,
            all_mobiles * responses.masks[mobile],
            frame.rng,
            frame.clipped,
            self._prefix,
        )
        frame.keep_grid(f"mobile{mobile}/transmit", grid, self._prefix)
        powers_w = symbol_powers_w(grid[responses.layout.lead_symbols :])
        frame.measurement.mobile_transmits[mobile] = PowerMeter.of(powers_w)
        signal = Signal(grid * self._channels[mobile], self._prefix, self._echoes[mobile])
        return through(front_ends.offsets[mobile], signal, frame.rng)

    def _beamform(self, signals: dict[int, Signal], frame: Frame) -> Samples:
        """Return the samples of each sending mobile's beam, which begin with the leak alone."""
        clock = next(iter(signals.values())).clock
        n_samples = self._responses.layout.n_samples + (2 * clock.padding if clock else 0)
        sources = np.empty((len(self._arrivals), self._leak.training_samples + n_samples), np.complex64)
        for source, signal in zip(sources, signals.values(), strict=True):
            source[:-n_samples], source[-n_samples:] = 0, signal.samples
        noise_w = self._responses.sample_noise_w()
        if self._settings.per_element:
            beams = elements.collect(sources, self._arrivals, self._beams, frame.noise, noise_w)
        else:
            beams = self._mix(sources)
            frame.noise.add(beams, noise_w)
        if self._leak.is_felt:
            beams += self._leak.samples(beams.shape[1])
        return beams
