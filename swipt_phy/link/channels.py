"""`draw_channel`: a scenario's channel as arrays, for designing beams."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from swipt_phy.base.arrays import Complexes
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_STEERING_WEIGHTS
from swipt_phy.channel.draws import DOWN, UP
from swipt_phy.channel.paths import Paths
from swipt_phy.rf.array_channel import ALL_MOBILES
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario

# While a sweep calls a user's policy: the stack that it has drawn, and by draw the scenario that it passes.
_drawn: ContextVar[tuple[Paths, Mapping[int, Scenario]] | None] = ContextVar("drawn", default=None)


@dataclass(frozen=True, eq=False)
class ChannelDraw:
    """What `draw_channel` returns: complex amplitude gains at each sub-channel's centre.

    Args:
        downlink: to the mobiles, (mobiles, antennas, elements, subchannels). An antenna receives
            `downlink[m, a, :, k] @ weights`, with no conjugate.
        uplink: from the mobiles, with the same axes.

    Example:
        >>> gains = sp.draw_channel("single-downlink-variable").downlink[0, 0, :, 0]
        >>> beam = gains.conj() / np.linalg.norm(gains)  # MRT
        >>> bool(np.isclose(gains @ beam, np.linalg.norm(gains)))
        True
    """

    downlink: Complexes
    uplink: Complexes


def draw_channel(scenario: ScenarioSource) -> ChannelDraw:
    """Return the channel that `allocate` and `run` meet, for the scenario's seed and `channel.draw`.

    In full duplex each direction has its own half of the array, and one antenna of each mobile. The axis of
    elements holds those of all sites, site after site.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes.

    Returns:
        A `ChannelDraw` of complex amplitude gains, (mobiles, antennas, elements, subchannels) each way.

    Example:
        >>> gains = sp.draw_channel("multi-downlink-variable").downlink
        >>> gains.shape[0], gains.shape[-1]  # mobiles, sub-channels
        (5, 5)
    """
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    drawn = _drawn.get()
    if drawn is not None:
        stack, scenarios = drawn
        if scenarios.get(loaded.channel.draw) is loaded:
            first_mobile = (loaded.channel.draw - stack.scenario.channel.draw) * loaded.n_mobiles
            return amplitudes_of(stack, slice(first_mobile, first_mobile + loaded.n_mobiles))
    return amplitudes_of(Paths(loaded))


@contextmanager
def already_drawn(stack: Paths, scenarios: Mapping[int, Scenario]) -> Iterator[None]:
    """Let `draw_channel` take these very scenarios' channels from the stack, and not draw them again."""
    token = _drawn.set((stack, scenarios))
    try:
        yield
    finally:
        _drawn.reset(token)


def amplitudes_of(paths: Paths, mobiles: slice = ALL_MOBILES) -> ChannelDraw:
    scenario = paths.scenario
    centres = paths.frequencies(tones=True)[:, 0]
    if scenario.n_mobiles * scenario.n_elements * centres.size > MAX_STEERING_WEIGHTS:
        raise InputError(
            f"draw_channel: the channel arrays would hold over {MAX_STEERING_WEIGHTS:,} complex gains; "
            "use fewer elements, mobiles or sub-channels"
        )
    downlink = paths.array(DOWN).amplitudes(centres, mobiles)
    uplink = paths.array(UP).amplitudes(centres, mobiles)
    return ChannelDraw(downlink, uplink)
