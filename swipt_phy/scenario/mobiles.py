"""How many mobiles and sub-channels there are, what each mobile needs, and what it may own."""

from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Ints
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SHARING_MOBILES
from swipt_phy.scenario.sections import Storage

if TYPE_CHECKING:
    from swipt_phy.scenario.scenario import Scenario

# Keys that take one value for all mobiles, or one for each.
UNEVEN_OWNERS = "mobiles that do not own exactly one sub-channel each"
PER_MOBILE = (
    "mobile.roles",
    "mobile.circuit_power_w",
    "rate.snr_threshold_db",
    "mobile.weights",
    "mobile.transmit_power_w",
    *(f"storage.{key}" for key in Storage.model_fields),
)


def per_mobile(scenario: "Scenario", key: str) -> npt.NDArray[Any]:
    return np.broadcast_to(attrgetter(key)(scenario), scenario.n_mobiles)


def has_gain_table(scenario: "Scenario") -> bool:
    gains = scenario.channel.downlink_gains
    return gains is not None and isinstance(gains[0], tuple)


def has_gain_list(scenario: "Scenario") -> bool:
    """Whether nothing is known of what a mobile gets on the others' sub-channels."""
    return scenario.has_measured_gains and not has_gain_table(scenario)


def default_owners(scenario: "Scenario") -> Ints:
    """Return each sub-channel's mobile, unless a plan chooses: as given, or else those with data in turn."""
    if isinstance(scenario.channel.owners, tuple):
        return np.array(scenario.channel.owners)
    # A list of gains gives a mobile no path on any sub-channel but its own.
    talkers = np.flatnonzero((per_mobile(scenario, "mobile.roles") != "energy") | has_gain_list(scenario))
    return np.resize(talkers if talkers.size else np.arange(scenario.n_mobiles), scenario.channel.subchannels)


def has_one_each(scenario: "Scenario") -> bool:
    """Whether each of several mobiles has one sub-channel to itself, as in the paper."""
    n_mobiles, channel = scenario.n_mobiles, scenario.channel
    if not 1 < n_mobiles == channel.subchannels or channel.owners == "chosen" or scenario.policy == "sdma":
        return False
    return np.unique(default_owners(scenario)).size == n_mobiles


def beyond_paper(scenario: "Scenario") -> str | None:
    """Say what the paper's problems cannot express, if anything."""
    if set(scenario.mobile.roles) != {"both"}:
        return "mobile.roles"
    used = [
        "mobile.circuit_power_w",
        "mobile.weights",
        *["rate.snr_threshold_db"] * (scenario.coding == "fixed"),
    ]
    for key in used:
        if isinstance(values := attrgetter(key)(scenario), tuple) and len(set(values)) > 1:
            return f"a {key} for each mobile"
    # The paper's many users have one sub-channel each, even where there is only one of them.
    is_lone = scenario.users == "single" or scenario.n_mobiles == scenario.channel.subchannels == 1
    if is_lone or has_one_each(scenario):
        return None
    return 'channel.owners = "chosen"' if scenario.channel.owners == "chosen" else UNEVEN_OWNERS


def stated_mobiles(scenario: "Scenario") -> dict[str, int]:
    """Return the keys that say how many mobiles there are, each with its count."""
    channel, mobile, shapes = scenario.channel, scenario.mobile, _gain_shapes(scenario)
    mobiles = {key: shape[0] for key, shape in shapes.items() if scenario.users == "multi" or len(shape) > 1}
    if channel.response:
        mobiles["channel.response_file"] = channel.response.n_mobiles
    if "distances_m" in mobile.model_fields_set:
        mobiles["mobile.distances_m"] = len(mobile.distances_m)
    if mobile.angles_deg is not None:
        mobiles["mobile.angles_deg"] = len(mobile.angles_deg)
    for key in PER_MOBILE:
        if isinstance(values := attrgetter(key)(scenario), tuple) and len(values) > 1:
            mobiles[key] = len(values)
    return mobiles


def counts(scenario: "Scenario") -> tuple[int, int]:
    """Return the counts of mobiles and of sub-channels. With many users, either stands in for the other."""
    channel, mobiles = scenario.channel, stated_mobiles(scenario)
    subchannels = {key: shape[-1] for key, shape in _gain_shapes(scenario).items()}
    if isinstance(channel.owners, tuple):
        subchannels["channel.owners"] = len(channel.owners)
    if "subchannels" in channel.model_fields_set:
        subchannels["channel.subchannels"] = channel.subchannels

    n_subchannels, n_mobiles = _agreed(subchannels, "sub-channels"), _agreed(mobiles, "mobiles")
    if scenario.users == "single":
        if (n_mobiles or 1) > 1:
            raise InputError(
                f'{next(iter(mobiles))}: has {n_mobiles} mobiles, but users = "single"; set it to "multi"'
            )
        n_mobiles, n_subchannels = 1, n_subchannels or channel.subchannels
    named = max(channel.owners) + 1 if isinstance(channel.owners, tuple) else None
    n_mobiles = n_mobiles or named or n_subchannels or channel.subchannels
    if named and named > n_mobiles:
        raise InputError(
            f"channel.owners: names mobile {named - 1}, but the mobiles count from 0 to {n_mobiles - 1}"
        )
    return n_mobiles, n_subchannels or n_mobiles


def check_sharing(scenario: "Scenario") -> None:
    if scenario.n_mobiles > MAX_SHARING_MOBILES and (cause := beyond_paper(scenario)):
        raise InputError(f"mobile.distances_m: a link with {cause} takes up to {MAX_SHARING_MOBILES} mobiles")
    channel, parts = scenario.channel, scenario.impairments
    is_list = has_gain_list(scenario) and scenario.n_mobiles > 1
    if is_list and channel.owners not in (None, tuple(range(scenario.n_mobiles))):
        raise InputError(
            "channel.owners: a list of gains ties each mobile to its own sub-channel; "
            "give channel.downlink_gains a row for each mobile"
        )
    if (
        has_gain_table(scenario)
        and (total := np.sum(np.array(channel.downlink_gains), axis=0).max()) > 1 + 1e-9
    ):
        raise InputError(
            f"channel.downlink_gains: a sub-channel's gains add up to {total:.4g} over the mobiles, which "
            "creates energy; give linear power gains whose sum is at most 1"
        )
    if (
        channel.scatterers == "array"
        and scenario.has_geometry
        and (parts.beam != "spherical" or parts.pointing_error_deg)
    ):
        raise InputError(
            'impairments.beam: with channel.scatterers = "array", beams are formed from the channel '
            "itself; leave out impairments.beam and impairments.pointing_error_deg"
        )


def check_storage(scenario: "Scenario") -> None:
    if scenario.storage.model_fields_set:
        on_v, off_v, max_v, start_v = (
            per_mobile(scenario, f"storage.{key}_v") for key in ("on", "off", "max", "start")
        )
        if not (off_v < on_v).all():
            raise InputError("storage.off_v: must be below storage.on_v")
        if not (np.maximum(on_v, start_v) <= max_v).all():
            raise InputError("storage.max_v: must be at least storage.on_v and storage.start_v")


def _gain_shapes(scenario: "Scenario") -> dict[str, tuple[int, ...]]:
    channel, shapes = scenario.channel, {}
    if channel.downlink_gains is None and channel.uplink_gains is not None:
        raise InputError("channel.downlink_gains: must be set together with channel.uplink_gains")
    if scenario.link == "uplink" and channel.downlink_gains is not None and channel.uplink_gains is None:
        raise InputError("channel.uplink_gains: an uplink needs measured gains in both directions")
    for key in ("channel.downlink_gains", "channel.uplink_gains"):
        if (gains := attrgetter(key)(scenario)) is not None:
            if len({np.size(row) for row in gains}) > 1:
                raise InputError(f"{key}: each mobile's row needs the same count of sub-channels")
            shapes[key] = np.shape(gains)
    if len({len(shape) for shape in shapes.values()}) > 1:
        raise InputError(
            "channel.uplink_gains: must have the same form as channel.downlink_gains: both lists, or both "
            "tables with a row for each mobile"
        )
    return shapes


def _agreed(given: dict[str, int], what: str) -> int | None:
    first_key, first = next(iter(given.items()), ("", None))
    for key, count in given.items():
        if count != first:
            raise InputError(f"{key}: gives {count} {what}, but {first_key} gives {first}")
    return first
