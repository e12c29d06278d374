"""From the base station's grid to each mobile's combiner: front end, beams, channel, antennas and noise."""

import math

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Samples
from swipt_phy.chain import elements, stages
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.responses import Beams, Responses
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import PowerMeter, symbol_powers_w
from swipt_phy.rf import combiner, frontend

_ONE_ELEMENT = Beams(np.ones((1, 1), np.complex128), np.ones((1, 1), np.complex128))


class Air:
    """Carries downlink data or, with `is_tones`, power tones."""

    def __init__(self, settings: RadioSettings, responses: Responses, *, is_tones: bool) -> None:
        self._front_ends, self._responses, layout = settings.front_ends, responses, responses.layout
        self.prefix = 0 if is_tones else layout.numerology.cyclic_prefix
        self.label = "tones/" if is_tones else ""
        self.noise_w = responses.sample_noise_w(responses.noise_before_splitter)
        self._power_w = float((settings.tone_powers_w if is_tones else settings.data_powers_w).sum())

        loss = 1.0 if is_tones else math.sqrt(responses.excess_gain)
        weights = settings.tone_weights if is_tones else settings.data_weights
        folded = responses.beamed_downlink * loss
        # (n_mobiles, n_subchannels), up to the combiner's output
        self.gains: Complexes = (weights * folded).sum(axis=1)
        # Under one beam all elements have the same envelope, so one amplifier stands for them all.
        self._per_element = settings.per_element or bool(self._front_ends.amplifier and len(folded) > 1)
        channels, bins = responses.downlink * loss if self._per_element else folded, layout.subchannel_of_bins
        self._channels = np.ascontiguousarray(channels[..., bins], np.complex64)
        self._weights = np.ascontiguousarray(weights[..., bins], np.complex64)

    def radiate(self, grid: Samples, frame: Frame) -> list[Samples]:
        """Return the grid that leaves the array towards each mobile."""
        grid = stages.transmit(self._front_ends.transmitter, grid, frame.rng)
        frame.keep_grid(f"{self.label}transmit", grid, self.prefix)
        arrivals, powers_w = self._beamform(grid)
        frame.measurement.transmit = PowerMeter.of(powers_w[self._responses.layout.lead_symbols :])
        return arrivals

    def collect(self, arrival: Samples, mobile: int, frame: Frame) -> Samples:
        """Return the grid out of a mobile's combiner."""
        samples = ofdm.modulate(combiner.spread(arrival, self._channels[mobile]), self.prefix)
        samples = frontend.echo(samples, self._responses.echoes[mobile])
        frame.noise.add(samples, self.noise_w)
        antennas = ofdm.demodulate(samples, arrival.shape[1], self.prefix)
        combined = combiner.combine(antennas, self._weights[mobile])
        frame.keep(f"{self.label}mobile{mobile}/antennas", samples)
        frame.keep_grid(f"{self.label}mobile{mobile}/combined", combined, self.prefix)
        return combined

    def _beamform(self, grid: Samples) -> tuple[list[Samples], Floats]:
        responses, amplifier = self._responses, self._front_ends.amplifier
        if self._per_element:
            beam_grids = combiner.spread(grid, responses.masks)
            return elements.radiate(beam_grids, responses.downlink_beams, amplifier, self._power_w)
        if amplifier:
            return elements.radiate(grid[None], _ONE_ELEMENT, amplifier, self._power_w)
        return [grid] * responses.n_mobiles, symbol_powers_w(grid)
