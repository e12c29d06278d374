"""From the base station's grid to each mobile's combiner: front end, beams, channel, antennas and noise."""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.chain import elements, stages
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.dsp import fft, ofdm
from swipt_phy.dsp.antennas import Antennas
from swipt_phy.dsp.meter import PowerMeter
from swipt_phy.rf import combiner
from swipt_phy.rf.responses import Responses


class Air:
    """Carries downlink data or, with `is_tones`, power tones."""

    def __init__(self, settings: RadioSettings, responses: Responses, *, is_tones: bool) -> None:
        self._front_ends, self._responses, layout = settings.front_ends, responses, responses.layout
        self.is_tones = is_tones
        self.first_row = 0 if is_tones else layout.lead_symbols  # that is measured
        self.prefix = 0 if is_tones else layout.numerology.cyclic_prefix
        self.label = "tones/" if is_tones else ""
        self.noise_w = responses.sample_noise_w(responses.noise_before_splitter)
        self.powers_w = settings.tone_powers_w if is_tones else settings.data_powers_w
        self._power_w = float(self.powers_w.sum())

        loss = 1.0 if is_tones else math.sqrt(responses.excess_gain)
        weights = settings.tone_weights if is_tones else settings.data_weights
        weights, folded = weights[..., layout.subchannel_of_bins], responses.beamed_downlink * loss
        # (n_mobiles, fft_size), up to the combiner's output
        self.gains: Complexes = (weights * folded).sum(axis=1) * responses.echo_responses
        # Under one steered beam all elements have the same envelope, so one amplifier stands for them all.
        differ = len(folded) > 1 or settings.training is not None
        self._per_element = settings.per_element or bool(self._front_ends.amplifier and differ)
        # Steady tones have no edges, so their echoes are just a gain.
        steady = responses.echo_responses[:, None] if is_tones else 1
        self._echoes = [None if is_tones else responses.echo_copies(m) for m in range(len(folded))]
        channels = responses.downlink * loss if self._per_element else folded
        self._channels = np.ascontiguousarray(channels * steady, np.complex64)
        self._weights = np.ascontiguousarray(weights, np.complex64)
        self._antennas = {
            m: Antennas(self._channels[m], self._weights[m], self.prefix, self.noise_w)
            for m, echoes in enumerate(self._echoes)
            if echoes is None and fft.is_native(layout.numerology.fft_size)
        }

    def radiate(self, grid: Samples, frame: Frame) -> list[Samples]:
        """Return the grid that leaves the array towards each mobile."""
        grid = stages.transmit(self._front_ends.transmitter, grid, frame.rng, frame.clipped)
        frame.keep_grid(f"{self.label}transmit", grid, self.prefix)
        arrivals, powers_w = self._beamform(grid)
        frame.measurement.transmit = PowerMeter.of(powers_w[self.first_row :])
        return arrivals

    def collect(self, arrival: Samples, mobile: int, frame: Frame) -> Samples:
        """Return the grid out of a mobile's combiner."""
        if antennas := self._antennas.get(mobile):  # the same steps as below, in one call
            combined, samples = antennas.receive(arrival, frame.noise, frame.keeps_samples)
        else:
            grids = combiner.spread(arrival, self._channels[mobile])
            samples = stages.Signal(grids, self.prefix, self._echoes[mobile]).samples
            frame.noise.add(samples, self.noise_w)
            grids = ofdm.demodulate(samples, arrival.shape[1], self.prefix)
            combined = combiner.combine(grids, self._weights[mobile])
        if samples is not None:
            frame.keep(f"{self.label}mobile{mobile}/antennas", samples)
        frame.keep_grid(f"{self.label}mobile{mobile}/combined", combined, self.prefix)
        return combined

    def _beamform(self, grid: Samples) -> tuple[list[Samples], Floats]:
        responses, amplifier = self._responses, self._front_ends.amplifier
        if self._per_element:
            beam_grids = combiner.spread(grid, responses.masks)
            return elements.radiate(beam_grids, responses.downlink_beams, amplifier, self._power_w)
        amplified, powers_w = elements.radiate_one(grid, amplifier, self._power_w)
        return [amplified] * responses.n_mobiles, powers_w
