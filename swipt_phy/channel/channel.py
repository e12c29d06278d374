"""One draw of everything between the radios."""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import from_db
from swipt_phy.channel.beams import steer
from swipt_phy.channel.draws import DOWN, UP, draw_coefficients, gains_of, owners, path_gains
from swipt_phy.channel.layout import equal_frames
from swipt_phy.channel.shapes import draw_shapes
from swipt_phy.channel.validity import check_energy, check_waveform
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.rf import combiner
from swipt_phy.rf.echoes import Taps
from swipt_phy.rf.propagation import fading
from swipt_phy.rf.responses import Responses
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.headroom import with_headroom
from swipt_phy.scenario.impairments import Impairments


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Gains are of power, under perfect beams and combiners, (n_subchannels,)."""

    scenario: Scenario
    owners: Ints  # the mobile that each sub-channel serves
    downlink_gains: Floats  # of the data; in an uplink, of the tones
    uplink_gains: Floats | None
    tone_paths: Complexes  # the amplitude at each sub-channel's tone, (n_subchannels,)
    # Either each sub-channel is flat, (direction, n_subchannels, n_antennas),
    coefficients: Complexes | None = None
    # or each bin has a gain, (direction, n_mobiles, n_antennas, fft_size), and the data's subcarriers have
    # these over their sub-channel's, (n_subchannels, n_data_subcarriers).
    shapes: Complexes | None = None
    unevenness: Floats | None = None

    @property
    def tone_gains(self) -> Floats:
        return self.downlink_gains if self.shapes is None else squared(self.tone_paths)

    @property
    def data_gains(self) -> Floats:
        return self.downlink_gains if self.uplink_gains is None else self.uplink_gains

    @functools.cached_property
    def parts(self) -> Impairments:
        return with_headroom(self.scenario, float(self.downlink_gains.max() * self.data_gains.max()))

    @functools.cached_property
    def responses(self) -> Responses:
        """Made on first use: the paper's power control takes sizes that no waveform or array could hold."""
        scenario, impairments = self.scenario, self.parts
        layout, _ = equal_frames(scenario)
        check_waveform(scenario, layout)
        rate_hz, seeds = layout.numerology.sample_rate_hz, scenario.seeds
        delays = [round(delay_s * rate_hz, 6) for delay_s in impairments.echo_delays_s]
        downlink, uplink = self._flat_paths(layout) if self.shapes is None else self.shapes
        downlink_beams = steer(scenario, DOWN)
        responses = Responses(
            layout=layout,
            owners=self.owners,
            downlink=downlink,
            uplink=uplink,
            downlink_beams=downlink_beams,
            uplink_beams=steer(scenario, UP) if scenario.is_full_duplex else downlink_beams,
            echoes=tuple(
                Taps.of_echoes(delays, impairments.echo_gains_db, seeds.stream(Purpose.ECHOES, mobile))
                for mobile in range(scenario.n_mobiles)
            ),
            is_uplink=scenario.link == "uplink",
            excess_gain=from_db(-impairments.excess_loss_db),
            leak_gain=from_db(-impairments.tone_isolation_db) * scenario.is_full_duplex,
            noise_w=scenario.channel.noise_w,
            noise_before_splitter=scenario.channel.noise_before_splitter,
        )
        check_energy(responses)
        return responses

    def _flat_paths(self, layout: FrameLayout) -> tuple[Complexes, Complexes]:
        assert self.coefficients is not None
        scenario, (down, up), bins = self.scenario, self.coefficients, layout.subchannel_of_bins
        # A mobile also hears the others' sub-channels, each with a fading of its own.
        shape = (scenario.n_mobiles, *down.shape)
        if scenario.has_measured_gains:
            paths = np.zeros(shape, np.complex128)
        else:
            paths = fading(scenario.channel.fading_variance, shape, scenario.seeds.stream(Purpose.SIDELOBES))
            paths *= np.sqrt(path_gains(scenario))[:, None, None]
        paths[self.owners, np.arange(len(down))] = down
        # What it spills on to them takes the path of its own.
        uplink = up.T[None, :, bins] if scenario.n_mobiles == 1 else np.repeat(up[..., None], bins.size, -1)
        return paths.transpose(0, 2, 1)[..., bins], uplink


def draw_channel(scenario: Scenario) -> Channel:
    if scenario.is_selective:
        return _selective(scenario, scenario.channel.draw)
    coefficients = draw_coefficients(scenario, scenario.channel.draw, 1)
    downlink_gains, uplink_gains = gains_of(scenario, coefficients)
    return Channel(
        scenario=scenario,
        owners=owners(scenario),
        downlink_gains=downlink_gains[0],
        uplink_gains=None if uplink_gains is None else uplink_gains[0],
        tone_paths=_combined(coefficients[0, DOWN].T[..., None])[:, 0],
        coefficients=coefficients[0],
    )


def draw_gains(scenario: Scenario, first_draw: int, n_draws: int) -> tuple[Floats, Floats | None]:
    """Return the gains of many draws, each (n_draws, n_subchannels): downlink, and uplink if data goes up."""
    if not scenario.is_selective:
        return gains_of(scenario, draw_coefficients(scenario, first_draw, n_draws))
    channels = (_selective(scenario, draw) for draw in range(first_draw, first_draw + n_draws))
    down, up = zip(*((each.downlink_gains, each.uplink_gains) for each in channels), strict=True)
    return np.array(down), np.array(up) if scenario.link == "uplink" else None


def _selective(scenario: Scenario, draw: int) -> Channel:
    layout, mobiles, is_uplink = equal_frames(scenario)[0], owners(scenario), scenario.link == "uplink"
    shapes = draw_shapes(scenario, draw)

    def combined(direction: int, subcarriers: Ints) -> Complexes:
        return _combined(shapes[direction][mobiles[:, None], :, subcarriers].transpose(2, 0, 1))

    tone_paths = combined(DOWN, layout.tone_subcarriers[:, None])[:, 0]
    bin_gains = squared(combined(UP if is_uplink else DOWN, layout.subcarriers))
    data_gains = bin_gains.mean(axis=1)
    return Channel(
        scenario=scenario,
        owners=mobiles,
        downlink_gains=squared(tone_paths) if is_uplink else data_gains,
        uplink_gains=data_gains if is_uplink else None,
        tone_paths=tone_paths,
        shapes=shapes,
        unevenness=bin_gains[:, layout.data_columns] / np.maximum(data_gains, 1e-300)[:, None],
    )


def _combined(paths: Complexes) -> Complexes:
    """(n_antennas, n_subchannels, n_subcarriers) -> (n_subchannels, n_subcarriers)."""
    return np.asarray((combiner.subchannel_weights(paths)[..., None] * paths).sum(axis=0))
