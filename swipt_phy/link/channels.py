"""`draw_channel`: a scenario's channel as arrays, for designing beams."""

from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_STEERING_WEIGHTS
from swipt_phy.channel.beams import directions
from swipt_phy.channel.draws import DOWN, UP
from swipt_phy.channel.paths import Paths
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario


@dataclass(frozen=True, eq=False)
class ChannelDraw:
    """Complex amplitudes at each sub-channel's centre, (mobiles, antennas, elements, subchannels).

    An antenna receives `downlink[m, a, :, k] @ weights`, with no conjugate.
    """

    downlink: Complexes
    uplink: Complexes


def draw_channel(scenario: ScenarioSource) -> ChannelDraw:
    """Return the channel that `allocate` and `run` meet, for the scenario's seed and `channel.draw`.

    In full duplex each direction has its own half of the array, and one antenna of each mobile.
    """
    return amplitudes_of(Paths(scenario if isinstance(scenario, Scenario) else load_scenario(scenario)))


def amplitudes_of(paths: Paths) -> ChannelDraw:
    return ChannelDraw(_amplitudes(paths, DOWN), _amplitudes(paths, UP))


def _amplitudes(paths: Paths, direction: int) -> Complexes:
    scenario, centres = paths.scenario, paths.places(tones=True)[:, 0]
    if scenario.n_mobiles * np.prod(scenario.array_shape) * centres.size > MAX_STEERING_WEIGHTS:
        raise InputError(
            f"draw_channel: would hold over {MAX_STEERING_WEIGHTS:,} amplitudes; use fewer elements"
        )
    way = paths.way(direction)
    if way.elements is not None:
        return way.elements[..., centres]
    return np.asarray(way.paths[:, :, None, centres] * directions(scenario, direction)[:, None, :, None])
