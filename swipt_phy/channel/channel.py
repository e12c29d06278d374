"""One draw of everything between the radios."""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Ints
from swipt_phy.chain.responses import Responses
from swipt_phy.channel.beams import steer
from swipt_phy.channel.draws import DOWN, UP, draw_coefficients, gains_of, owners, path_gains
from swipt_phy.channel.layout import equal_frames
from swipt_phy.channel.validity import check_energy, check_waveform
from swipt_phy.rf.echoes import Taps
from swipt_phy.rf.propagation import fading
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.seeds import Purpose
from swipt_phy.units import from_db


@dataclass(frozen=True, kw_only=True)
class Channel:
    scenario: Scenario
    owners: Ints  # the mobile that each sub-channel serves
    coefficients: Complexes  # under a perfect beam, (direction, n_subchannels, n_antennas)
    downlink_gains: Floats  # what the paper's power control sees, (1, n_subchannels)
    uplink_gains: Floats | None

    @functools.cached_property
    def parts(self) -> Impairments:
        return self.scenario.resolved_impairments()

    @functools.cached_property
    def responses(self) -> Responses:
        """Made on first use: the paper's power control takes sizes that no waveform or array could hold."""
        scenario, impairments = self.scenario, self.parts
        layout, _ = equal_frames(scenario)
        check_waveform(scenario, layout)
        delays = [
            round(delay_s * layout.numerology.sample_rate_hz, 6) for delay_s in impairments.echo_delays_s
        ]
        downlink_beams = steer(scenario, DOWN)
        responses = Responses(
            layout=layout,
            owners=self.owners,
            downlink=self._paths_to_all_mobiles(),
            uplink=self._paths_from_mobiles(),
            downlink_beams=downlink_beams,
            uplink_beams=steer(scenario, UP) if scenario.is_full_duplex else downlink_beams,
            echoes=tuple(
                Taps.of_echoes(
                    delays, impairments.echo_gains_db, scenario.seeds.stream(Purpose.ECHOES, mobile)
                )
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

    def _paths_from_mobiles(self) -> Complexes:
        """What one of many mobiles spills on to the others' sub-channels takes the path of its own."""
        own = self.coefficients[UP]
        return (
            own.T[None] if self.scenario.users == "single" else np.repeat(own[..., None], len(own), axis=-1)
        )

    def _paths_to_all_mobiles(self) -> Complexes:
        """A mobile also hears the others' sub-channels, each with a fading of its own."""
        scenario, own = self.scenario, self.coefficients[DOWN]
        shape = (scenario.n_mobiles, *own.shape)
        if scenario.has_measured_gains:
            paths = np.zeros(shape, np.complex128)
        else:
            paths = fading(scenario.channel.fading_variance, shape, scenario.seeds.stream(Purpose.SIDELOBES))
            paths *= np.sqrt(path_gains(scenario))[:, None, None]
        paths[self.owners, np.arange(len(own))] = own
        return paths.transpose(0, 2, 1)


def draw_channel(scenario: Scenario) -> Channel:
    coefficients = draw_coefficients(scenario, scenario.channel.draw, 1)
    downlink_gains, uplink_gains = gains_of(scenario, coefficients)
    return Channel(
        scenario=scenario,
        owners=owners(scenario),
        coefficients=coefficients[0],
        downlink_gains=downlink_gains,
        uplink_gains=uplink_gains,
    )
