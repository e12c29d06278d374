"""From the base station's grid to each mobile's combiner: front end, beams, channel, antennas and noise."""

import math
from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.chain import stages
from swipt_phy.chain.array_transmitter import ArrayTransmitter
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.dsp import fft, ofdm
from swipt_phy.dsp.antennas import Antennas
from swipt_phy.dsp.power_meter import PowerMeter
from swipt_phy.rf import combiner
from swipt_phy.rf.responses import Responses
from swipt_phy.rf.streams import by_layer, layers_of


class Air:
    """Carries downlink data or, with `is_tones`, power tones."""

    is_tones: bool
    label: str  # in front of the names of the samples that are kept
    first_row: int  # the first symbol whose power is measured: data's follows the preamble
    prefix: int  # in samples; tones have none
    noise_w: float  # antenna noise, in a sample
    powers_w: Floats  # (n_layers, n_subchannels)
    gains: Complexes  # of linear hardware, up to each combiner's output, (n_layers, n_mobiles, fft_size)

    def __init__(self, settings: RadioSettings, layers: Sequence[Responses], *, is_tones: bool) -> None:
        responses = layers[0]
        layout = responses.layout
        self.is_tones = is_tones
        self.noise_w = responses.sample_noise_w(responses.noise_before_splitter)
        if is_tones:
            self.label = "tones/"
            self.first_row = 0
            self.prefix = 0
            self.powers_w = settings.tone_powers_w[None]
            antenna_weights = responses.on_bins(settings.tone_weights)
            excess_amplitude = 1.0
        else:
            self.label = ""
            self.first_row = layout.lead_symbols
            self.prefix = layout.numerology.cyclic_prefix
            layer_streams = layers_of(settings.subchannels, layout.n_subchannels)
            self.powers_w = by_layer(settings.data_powers_w, layer_streams)
            antenna_weights = responses.on_bins(settings.data_weights)
            excess_amplitude = math.sqrt(responses.excess_gain)

        to_antennas = np.array([layer.beamed_downlink for layer in layers]) * excess_amplitude
        self.gains = (antenna_weights * to_antennas).sum(axis=2) * responses.echo_responses

        self._transmitter_stages = settings.front_ends.transmitter
        beams = np.array([layer.precoder.subchannel_weights for layer in layers])
        self._array = ArrayTransmitter(
            layers,
            settings.front_ends.amplifier,
            responses.array.site_powers_w(beams, self.powers_w),
            is_trained=settings.training is not None,
            per_element=settings.per_element,
            prefix=self.prefix,
        )

        paths = self._array.onward_paths * excess_amplitude
        mobiles = range(responses.n_mobiles)
        if is_tones:
            # Steady tones have no edges, so their echoes are just a gain.
            paths = paths * responses.echo_responses[:, None]
        self._echoes = [None if is_tones else responses.echoes_by_lag(mobile) for mobile in mobiles]
        self._paths = np.ascontiguousarray(paths, np.complex64)
        self._weights = np.ascontiguousarray(antenna_weights, np.complex64)
        # Where only gains lie around the noise, one kernel takes a grid through antennas and combiner.
        self._fused_antennas = {
            mobile: Antennas(self._paths[mobile], self._weights[mobile], self.prefix, self.noise_w)
            for mobile in mobiles
            if self._echoes[mobile] is None and fft.is_native(layout.numerology.fft_size)
        }

    def radiate(self, grids: list[Samples], frame: Frame) -> list[Samples]:
        """Return what leaves the array towards each mobile: a grid, or one for each of its antennas.

        `grids` are those of the layers, each of which has a DAC and a modulator of its own.
        """
        modulated = [
            stages.transmit(self._transmitter_stages, grid, frame.rng, frame.clipped, self.prefix)
            for grid in grids
        ]
        for layer, grid in enumerate(modulated):
            name = f"transmit{layer}" if layer else "transmit"
            frame.keep_grid(self.label + name, grid, self.prefix)
        arrivals, powers_w = self._array.radiate(modulated)
        measured_w = powers_w[:, self.first_row :]
        frame.measurement.transmit = PowerMeter.of(measured_w.sum(axis=0))
        if len(measured_w) > 1:
            frame.measurement.site_transmits = dict(enumerate(map(PowerMeter.of, measured_w)))
        return arrivals

    def collect(self, arrival: Samples, mobile: int, frame: Frame) -> Samples:
        """Return the grid out of a mobile's combiner, given its part of what `radiate` returned."""
        is_one_grid = arrival.ndim == 2
        if is_one_grid and mobile in self._fused_antennas:
            combined, samples = self._fused_antennas[mobile].receive(
                arrival, frame.noise, frame.keeps_samples
            )
        else:
            antenna_grids = combiner.apply_channels(arrival, self._paths[mobile])
            samples = stages.Signal(antenna_grids, self.prefix, self._echoes[mobile]).samples
            frame.noise.add(samples, self.noise_w)
            antenna_grids = ofdm.demodulate(samples, arrival.shape[-1], self.prefix)
            combined = combiner.combine(antenna_grids, self._weights[mobile])
        if samples is not None:
            frame.keep(f"{self.label}mobile{mobile}/antennas", samples)
        frame.keep_grid(f"{self.label}mobile{mobile}/combined", combined, self.prefix)
        return combined
