"""From the base station's grid to each mobile's combiner: beams, channel, antennas and noise."""

import math
from collections.abc import Iterator

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import PowerMeter, symbol_powers_w
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.link import elements
from swipt_phy.link.beams import Beams, steer
from swipt_phy.link.channel import DOWN, Purpose, draw_coefficients, owners, path_gains, random_stream
from swipt_phy.link.hardware import Hardware
from swipt_phy.link.layout import mobile_masks, noise_per_bin_w, subchannel_of_bins
from swipt_phy.link.measurement import FrameOutcome
from swipt_phy.rf import combiner
from swipt_phy.rf.propagation import fading
from swipt_phy.scenario import Scenario
from swipt_phy.units import from_db


class DownlinkAir:
    """Carries data, or with `is_tones` power tones, that have `powers_w` on the sub-channels."""

    def __init__(self, scenario: Scenario, hardware: Hardware, powers_w: Floats, *, is_tones: bool) -> None:
        self._scenario, self._hardware, self._powers_w = scenario, hardware, powers_w
        self._layout = layout = hardware.layout
        self.cyclic_prefix = 0 if is_tones else layout.numerology.cyclic_prefix
        self.stage_prefix = "tones/" if is_tones else ""
        channel = scenario.channel
        antenna_noise_w = channel.noise_before_splitter * channel.noise_w
        self.noise_w = noise_per_bin_w(layout, antenna_noise_w) * layout.numerology.fft_size

        self._owners, self._beams = owners(scenario), steer(scenario)
        loss_db = 0.0 if is_tones else scenario.impairments.excess_loss_db
        # (n_mobiles, n_antennas, n_subchannels), first without the beams and then with them
        paths = self._path_coefficients() * math.sqrt(from_db(-loss_db))
        folded = paths * self._beams.coupling[:, None, self._owners]
        weights = np.array([self._combiner_weights(m, channels) for m, channels in enumerate(folded)])
        self.gains: Complexes = (weights * folded).sum(axis=1)

        backoff_db = scenario.impairments.pa_backoff_db
        self._amplifier = None
        if backoff_db is not None:
            self._amplifier = (powers_w.sum() * from_db(backoff_db), scenario.impairments.pa_smoothness)
        # Under one beam all elements have the same envelope, so one amplifier stands for them all.
        self._per_element = scenario.run.per_element or (backoff_db is not None and scenario.n_mobiles > 1)

        bins = subchannel_of_bins(layout)
        self._beam_masks = mobile_masks(scenario, layout)
        self._channels = np.ascontiguousarray(
            (paths if self._per_element else folded)[..., bins], np.complex64
        )
        self._weights = np.ascontiguousarray(weights[..., bins], np.complex64)

    def neglected_w(self) -> Floats:
        """Return the expected noise and sidelobe power out of each mobile's combiner."""
        is_other = self._owners != np.arange(self._scenario.n_mobiles)[:, None]
        sidelobes_w: Floats = (abs(self.gains) ** 2 * is_other) @ self._powers_w
        return sidelobes_w + self.noise_w

    def carry(self, grid: Samples, noise: NoiseSource, outcome: FrameOutcome) -> Iterator[Samples]:
        """Yield each mobile's combined grid in turn."""
        prefix, fft_size = self.cyclic_prefix, grid.shape[1]
        grid = self._hardware.transmit(grid)
        outcome.keep_grid(f"{self.stage_prefix}transmit", grid, prefix)
        arrivals, powers_w = self._radiate(grid)
        outcome.measurement.transmit = PowerMeter.of(powers_w[self._layout.lead_symbols :])
        for mobile, arrival in enumerate(arrivals):
            samples = ofdm.modulate(combiner.spread(arrival, self._channels[mobile]), prefix)
            samples = self._hardware.echo(samples, mobile)
            noise.add(samples, self.noise_w)
            combined = combiner.combine(ofdm.demodulate(samples, fft_size, prefix), self._weights[mobile])
            outcome.keep(f"{self.stage_prefix}mobile{mobile}/antennas", samples)
            outcome.keep_grid(f"{self.stage_prefix}mobile{mobile}/combined", combined, prefix)
            yield combined

    def _radiate(self, grid: Samples) -> tuple[list[Samples], Floats]:
        if self._per_element:
            beam_grids = combiner.spread(grid, self._beam_masks)
            arrivals, powers_w = elements.radiate(beam_grids, self._beams, self._amplifier)
            return list(arrivals), powers_w
        if self._amplifier:
            one_element = Beams(np.ones((1, 1), np.complex128), np.ones((1, 1), np.complex128))
            arrivals, powers_w = elements.radiate(grid[None], one_element, self._amplifier)
            return list(arrivals), powers_w
        return [grid] * self._scenario.n_mobiles, symbol_powers_w(grid)

    def _path_coefficients(self) -> Complexes:
        scenario = self._scenario
        own = draw_coefficients(scenario, scenario.channel.draw, 1)[0, DOWN]
        shape = (scenario.n_mobiles, *own.shape)
        if scenario.has_measured_gains:
            paths = np.zeros(shape, np.complex128)
        else:
            paths = fading(
                scenario.channel.fading_variance, shape, random_stream(scenario, Purpose.SIDELOBES)
            )
            paths *= np.sqrt(path_gains(scenario))[:, None, None]
        paths[self._owners, np.arange(len(own))] = own
        return paths.transpose(0, 2, 1)

    def _combiner_weights(self, mobile: int, channels: Complexes) -> Complexes:
        # One of many mobiles takes its own sub-channel's weights for the whole band.
        own = channels[:, self._owners == mobile]
        return np.broadcast_to(antenna_weights(self._scenario, own, self._powers_w), channels.shape)


def antenna_weights(scenario: Scenario, channels: Complexes, powers_w: Floats) -> Complexes:
    """Return the mobiles' weights, for receiving or sending. (n_antennas, n_subchannels) -> the same."""
    if len(channels) == 1:
        return np.ones_like(channels)
    if scenario.impairments.combiner == "analogue" and scenario.users == "single":
        return combiner.wideband_weights(channels, powers_w)
    return combiner.mrc_weights(channels)
