"""Uplink data: all mobiles' signals, and the leaking power tones, summed at the receiving array."""

import math
from collections.abc import Sequence

import numpy as np

from swipt_phy.arrays import Bytes, Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import PowerMeter, symbol_powers_w
from swipt_phy.dsp.mixing import Mixer
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.link import elements
from swipt_phy.link.air import antenna_weights
from swipt_phy.link.beams import steer
from swipt_phy.link.channel import UP, Purpose, draw_coefficients, random_stream
from swipt_phy.link.detection import Detector
from swipt_phy.link.hardware import Hardware
from swipt_phy.link.layout import mobile_masks, noise_per_bin_w, subchannel_of_bins
from swipt_phy.link.measurement import FrameOutcome
from swipt_phy.link.transmitter import Transmitter, tone_grid
from swipt_phy.scenario import Scenario
from swipt_phy.units import from_db

# To estimate the leak, the base station listens for this many FFT periods before each frame.
TRAINING_PERIODS = 16


class UplinkChain:
    """The array has one maximum-ratio output per mobile. `heard` lists each mobile's sub-channels."""

    def __init__(
        self,
        scenario: Scenario,
        hardware: Hardware,
        transmitter: Transmitter,
        heard: Sequence[Sequence[int]],
        tone_powers_w: Floats,
    ) -> None:
        self._scenario, self._hardware, self._transmitter = scenario, hardware, transmitter
        self._layout = layout = hardware.layout
        impairments, fft_size = scenario.impairments, layout.numerology.fft_size
        self._noise_w = noise_per_bin_w(layout, scenario.channel.noise_w) * fft_size
        self._beams = steer(scenario, UP)

        paths = draw_coefficients(scenario, scenario.channel.draw, 1)[0, UP].T
        paths = paths * math.sqrt(from_db(-impairments.excess_loss_db))
        gains = (antenna_weights(scenario, paths, transmitter.powers_w) * paths).sum(axis=0)
        self._masks = mobile_masks(scenario, layout)
        self._channel = gains[subchannel_of_bins(layout)].astype(np.complex64)
        own_coupling = self._beams.coupling.diagonal()
        self._detectors = [
            Detector(transmitter, hardware, m, subchannels, gains * own_coupling[m])
            for m, subchannels in enumerate(heard)
        ]

        # The leak arrives over the elements in such a way that every beam sees the stated isolation.
        leak_arrival = np.linalg.lstsq(self._beams.weights, np.ones(scenario.n_mobiles), rcond=1e-3)[0]
        self._arrivals = np.vstack([self._beams.responses, leak_arrival])
        folded = self._beams.weights @ self._arrivals.T
        self._mix, self._leak_gains = Mixer(folded), folded[:, -1].astype(np.complex64)
        self._cancellation = impairments.tone_cancellation if scenario.is_full_duplex else "off"
        self._training = TRAINING_PERIODS * fft_size if self._cancellation == "estimated" else 0
        leaks_w = tone_powers_w * from_db(-impairments.tone_isolation_db) * scenario.is_full_duplex
        self._tone_bins = layout.tone_subcarriers[leaks_w > 0]
        n_samples = self._training + layout.n_samples + 2 * hardware.padding
        self._leak = np.resize(ofdm.modulate(tone_grid(layout, leaks_w, 1), 0), n_samples)

    def simulate(self, outcome: FrameOutcome, payload: Bytes | None) -> None:
        rng = random_stream(self._scenario, Purpose.DATA_FRAME, outcome.number)
        noise, sent = NoiseSource(rng), self._transmitter.frame(outcome.number, payload)
        signals = np.zeros((len(self._detectors) + 1, self._leak.size), np.complex64)
        signals[-1], phases_rad = self._leak, {}
        for mobile, detector in enumerate(self._detectors):
            if detector.subchannels:
                samples = self._send(sent.grid, mobile, outcome)
                signals[mobile, self._training :], phases_rad[mobile] = self._hardware.offset(
                    samples, mobile, rng
                )
        outputs = self._beamform(signals, noise)
        for mobile, phase_rad in phases_rad.items():
            outcome.keep(f"beam{mobile}/combined", outputs[mobile, self._training :])
            samples = self._cancel_tones(self._hardware.digitise(outputs[mobile]), mobile)
            outcome.keep(f"beam{mobile}/receiver", samples)
            self._detectors[mobile].receive_samples(samples, phase_rad, sent, outcome)

    def _send(self, all_mobiles: Samples, mobile: int, outcome: FrameOutcome) -> Samples:
        prefix = self._layout.numerology.cyclic_prefix
        grid = self._hardware.transmit(all_mobiles * self._masks[mobile])
        outcome.keep_grid(f"mobile{mobile}/transmit", grid, prefix)
        powers_w = symbol_powers_w(grid[self._layout.lead_symbols :])
        outcome.measurement.mobile_transmits[mobile] = PowerMeter.of(powers_w)
        return self._hardware.echo(ofdm.modulate(grid * self._channel, prefix), mobile)

    def _beamform(self, signals: Samples, noise: NoiseSource) -> Samples:
        if self._scenario.run.per_element:
            return elements.collect(signals, self._arrivals, self._beams, noise, self._noise_w)
        outputs = self._mix(signals)
        noise.add(outputs, self._noise_w)
        return outputs

    def _cancel_tones(self, samples: Samples, mobile: int) -> Samples:
        if self._cancellation == "ideal":
            return np.asarray(samples - self._leak_gains[mobile] * self._leak, np.complex64)
        if self._cancellation == "estimated":
            heard = ofdm.demodulate(samples[: self._training], self._layout.numerology.fft_size, 0)
            tones = np.zeros_like(heard[:1])
            tones[0, self._tone_bins] = heard[:, self._tone_bins].mean(axis=0)
            samples = samples - np.resize(ofdm.modulate(tones, 0), samples.size)
        return samples[self._training :]
