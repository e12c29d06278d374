"""Keys that cannot be simulated rightly beside a response."""

from swipt_phy.base.errors import InputError
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.scenario.response.record import Response
from swipt_phy.scenario.sections import Channel, Mobile


def refuse_conflicts(response: Response, channel: Channel, mobile: Mobile, parts: Impairments) -> None:
    replaced = "the measured response replaces it; keep one of the two"
    no_geometry = (
        "a measured response has no geometry, and its beams are formed from the response itself; leave the "
        "key out"
    )
    conflicts = (
        ("channel.downlink_gains", channel.downlink_gains is not None, replaced),
        ("channel.profile", channel.profile != "paper", replaced),
        (
            "impairments.echo_delays_s",
            parts.echo_delays_s,
            "a measured response has its own echoes; leave the key out",
        ),
        ("impairments.beam", parts.beam != "spherical", no_geometry),
        ("impairments.pointing_error_deg", parts.pointing_error_deg, no_geometry),
        (
            "mobile.antennas",
            mobile.antennas != response.n_antennas,
            f"is {mobile.antennas}, but the response has {response.n_antennas}; leave the key out",
        ),
    )
    for key, is_set, cause in conflicts:
        if is_set:
            raise InputError(f"{key}: {cause}")
