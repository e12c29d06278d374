"""From the base station's grid to each mobile's combiner: front end, beams, channel, antennas and noise."""

import math
from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.chain import elements, stages
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.dsp import fft, ofdm
from swipt_phy.dsp.antennas import Antennas
from swipt_phy.dsp.meter import PowerMeter, symbol_powers_w
from swipt_phy.rf import combiner
from swipt_phy.rf.responses import Responses
from swipt_phy.rf.streams import by_layer, layers_of


class Air:
    """Carries downlink data or, with `is_tones`, power tones."""

    def __init__(self, settings: RadioSettings, layers: Sequence[Responses], *, is_tones: bool) -> None:
        self._front_ends, self._layers, responses = settings.front_ends, layers, layers[0]
        layout, self.is_tones = responses.layout, is_tones
        self.first_row = 0 if is_tones else layout.lead_symbols  # that is measured
        self.prefix = 0 if is_tones else layout.numerology.cyclic_prefix
        self.label = "tones/" if is_tones else ""
        self.noise_w = responses.sample_noise_w(responses.noise_before_splitter)
        data_w = by_layer(settings.data_powers_w, layers_of(settings.subchannels, layout.n_subchannels))
        self.powers_w = settings.tone_powers_w[None] if is_tones else data_w  # by layer and sub-channel
        self._power_w = float(self.powers_w.sum())

        loss = 1.0 if is_tones else math.sqrt(responses.excess_gain)
        weights = (settings.tone_weights if is_tones else settings.data_weights)[
            ..., layout.subchannel_of_bins
        ]
        folded = np.array([layer.beamed_downlink for layer in layers])
        # (n_layers, n_mobiles, fft_size), up to the combiner's output
        self.gains: Complexes = (weights * (folded * loss)).sum(axis=2) * responses.echo_responses
        differ = len(layers) > 1 or not responses.has_one_envelope or settings.training is not None
        # What a user's amplifier gets must not depend on `per_element`.
        is_asked = settings.per_element and not isinstance(self._front_ends.amplifier, stages.OwnPart)
        self._per_element = is_asked or bool(self._front_ends.amplifier and differ)
        # Between the array and each antenna lies whatever `_beamform` has not applied yet.
        is_by_antenna = responses.elements is not None and (len(layers) > 1 or self._per_element)
        if len(layers) == 1 and not self._per_element:
            channels, self._beamed = folded[0], None
        elif is_by_antenna:
            channels, self._beamed = np.ones(folded.shape[1:]), folded.astype(np.complex64)
        else:
            channels, self._beamed = (
                responses.downlink,
                np.array([layer.coupling for layer in layers], np.complex64),
            )
        # Steady tones have no edges, so their echoes are just a gain.
        steady = responses.echo_responses[:, None] if is_tones else 1
        self._echoes = [None if is_tones else responses.echo_copies(m) for m in range(responses.n_mobiles)]
        self._channels = np.ascontiguousarray(channels * loss * steady, np.complex64)
        self._weights = np.ascontiguousarray(weights, np.complex64)
        self._antennas = {
            m: Antennas(self._channels[m], self._weights[m], self.prefix, self.noise_w)
            for m, echoes in enumerate(self._echoes)
            if echoes is None and fft.is_native(layout.numerology.fft_size) and not is_by_antenna
        }

    def radiate(self, grids: list[Samples], frame: Frame) -> list[Samples]:
        """Return what leaves the array towards each mobile: a grid, or one for each of its antennas.

        Each layer has a DAC and a modulator of its own.
        """
        grids = [
            stages.transmit(self._front_ends.transmitter, grid, frame.rng, frame.clipped, self.prefix)
            for grid in grids
        ]
        for layer, grid in enumerate(grids):
            frame.keep_grid(f"{self.label}transmit{layer or ''}", grid, self.prefix)
        arrivals, powers_w = self._beamform(grids)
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
            grids = ofdm.demodulate(samples, arrival.shape[-1], self.prefix)
            combined = combiner.combine(grids, self._weights[mobile])
        if samples is not None:
            frame.keep(f"{self.label}mobile{mobile}/antennas", samples)
        frame.keep_grid(f"{self.label}mobile{mobile}/combined", combined, self.prefix)
        return combined

    def _beamform(self, grids: list[Samples]) -> tuple[list[Samples], Floats]:
        layers, amplifier = self._layers, self._front_ends.amplifier
        if self._per_element:
            if isinstance(amplifier, stages.OwnPart):
                return elements.radiate_own(grids, layers, amplifier, self.prefix)
            return elements.radiate_layers(grids, layers, amplifier, self._power_w)
        if self._beamed is None:
            amplified, powers_w = elements.radiate_one(grids[0], amplifier, self._power_w, self.prefix)
            return [amplified] * layers[0].n_mobiles, powers_w
        arrivals = [superposed(grids, beamed) for beamed in self._beamed.swapaxes(0, 1)]
        return arrivals, np.sum([symbol_powers_w(grid) for grid in grids], axis=0)


def superposed(grids: list[Samples], gains: Samples) -> Samples:
    """Return the layers' sum, each with its gain on every bin. `gains` is (n_layers, ..., fft_size)."""
    total: Samples = grids[0] * gains[0][..., None, :]
    for grid, gain in zip(grids[1:], gains[1:], strict=True):
        total += grid * gain[..., None, :]
    return total
