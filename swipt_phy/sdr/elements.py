"""The array's elements, for a recording that has a channel for each."""

from swipt_phy.base.errors import InputError
from swipt_phy.channel import Channel
from swipt_phy.scenario import Scenario


def check_one_site(scenario: Scenario) -> None:
    if scenario.n_sites > 1:
        raise InputError(
            "base_station.positions_m: a recording is that of one radio with one level, so it cannot stand "
            f"for {scenario.n_sites} sites; give one position"
        )


def count_elements(channel: Channel) -> int:
    """Return how many send: in full duplex, half of the array."""
    return channel.array.n_elements


def misses_beams(channel: Channel) -> bool:
    """Whether the array forms other beams than the perfect ones, which are those that a file can hold."""
    impairments = channel.scenario.impairments
    return impairments.beam != "spherical" or bool(impairments.pointing_error_deg)
