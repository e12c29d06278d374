"""How many mobiles and sub-channels there are, what each mobile needs, and what it may own."""

from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bools, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.scenario.response.record import RESPONSE_KEYS
from swipt_phy.scenario.sections import Storage

if TYPE_CHECKING:
    from swipt_phy.scenario.scenario import Scenario

UNEVEN_OWNERS = "mobiles that do not own exactly one sub-channel each"  # one answer of `feature_beyond_paper`
# Keys that take one value for all mobiles, or one for each.
PER_MOBILE = (
    "mobile.roles",
    "mobile.always_on",
    "mobile.cancellation",
    "mobile.circuit_power_w",
    "rate.snr_threshold_db",
    "mobile.weights",
    "mobile.transmit_power_w",
    *(f"storage.{key}" for key in Storage.model_fields),
)


def per_mobile(scenario: "Scenario", key: str) -> npt.NDArray[Any]:
    """Return the values of a key in `PER_MOBILE`. -> (n_mobiles,)"""
    return np.full(scenario.n_mobiles, attrgetter(key)(scenario))


def is_always_on(scenario: "Scenario") -> Bools:
    """Return the mobiles on which `mobile.always_on` acts: those that live on their harvest and have data."""
    return np.asarray(
        per_mobile(scenario, "mobile.always_on") & (per_mobile(scenario, "mobile.roles") == "both")
    )


def must_be_powered(scenario: "Scenario") -> Bools:
    """Return the mobiles without which a plan is infeasible. They run through the whole slot."""
    return np.asarray(is_always_on(scenario) | (per_mobile(scenario, "mobile.roles") == "energy"))


def has_gain_table(scenario: "Scenario") -> bool:
    """Whether measured gains have a row for each mobile, and a column for each sub-channel."""
    gains = scenario.channel.downlink_gains
    return gains is not None and isinstance(gains[0], tuple)


def has_gain_list(scenario: "Scenario") -> bool:
    """Whether measured gains are one list, which says nothing of a mobile on the others' sub-channels."""
    return scenario.has_measured_gains and not has_gain_table(scenario)


def default_owners(scenario: "Scenario") -> Ints:
    """Return each sub-channel's mobile, unless a plan chooses: as given, or else those with data in turn."""
    if isinstance(scenario.channel.owners, tuple):
        return np.array(scenario.channel.owners)
    data_users = np.flatnonzero(per_mobile(scenario, "mobile.roles") != "energy")
    # A list of gains gives a mobile no path on any sub-channel but its own, so each must keep that.
    if has_gain_list(scenario) or not data_users.size:
        return np.resize(np.arange(scenario.n_mobiles), scenario.channel.subchannels)
    return np.resize(data_users, scenario.channel.subchannels)


def has_one_subchannel_per_mobile(scenario: "Scenario") -> bool:
    """Whether each of several mobiles has one sub-channel to itself, as in the paper."""
    n_mobiles = scenario.n_mobiles
    if n_mobiles == 1 or n_mobiles != scenario.channel.subchannels:
        return False
    if scenario.channel.owners == "chosen" or scenario.policy == "sdma":
        return False
    return np.unique(default_owners(scenario)).size == n_mobiles


def feature_beyond_paper(scenario: "Scenario") -> str | None:
    """Name the first feature of the scenario that the paper's problems cannot express, if there is one."""
    if set(scenario.mobile.roles) != {"both"}:
        return "mobile.roles"
    if np.any(scenario.mobile.always_on):
        return "mobile.always_on"
    uniform_keys = ["mobile.circuit_power_w", "mobile.weights"]
    if scenario.coding == "fixed":
        uniform_keys.append("rate.snr_threshold_db")
    for key in uniform_keys:
        values = attrgetter(key)(scenario)
        if isinstance(values, tuple) and len(set(values)) > 1:
            return f"a {key} for each mobile"
    # The paper's many users have one sub-channel each, even where there is only one of them.
    is_single_user = scenario.users == "single" or scenario.n_mobiles == scenario.channel.subchannels == 1
    if is_single_user or has_one_subchannel_per_mobile(scenario):
        return None
    return 'channel.owners = "chosen"' if scenario.channel.owners == "chosen" else UNEVEN_OWNERS


def stated_mobile_counts(scenario: "Scenario") -> dict[str, int]:
    """Return the keys that say how many mobiles there are, each with its count."""
    mobile = scenario.mobile
    counts = {}
    for key, shape in _gain_shapes(scenario).items():
        # A table has a row for each mobile. With many users, a list has a gain for each.
        if len(shape) > 1 or scenario.users == "multi":
            counts[key] = shape[0]
    if scenario.channel.response:
        counts[RESPONSE_KEYS] = scenario.channel.response.n_mobiles
    if mobile.positions_m is not None:
        counts["mobile.positions_m"] = len(mobile.positions_m)
    else:
        if "distances_m" in mobile.model_fields_set:
            counts["mobile.distances_m"] = len(mobile.distances_m)
        if mobile.angles_deg is not None:
            counts["mobile.angles_deg"] = len(mobile.angles_deg)
    for key in PER_MOBILE:
        values = attrgetter(key)(scenario)
        if isinstance(values, tuple) and len(values) > 1:
            counts[key] = len(values)
    return counts


def _stated_subchannel_counts(scenario: "Scenario") -> dict[str, int]:
    channel = scenario.channel
    counts = {key: shape[-1] for key, shape in _gain_shapes(scenario).items()}
    if isinstance(channel.owners, tuple):
        counts["channel.owners"] = len(channel.owners)
    if "subchannels" in channel.model_fields_set:
        counts["channel.subchannels"] = channel.subchannels
    return counts


def count_mobiles_and_subchannels(scenario: "Scenario") -> tuple[int, int]:
    """Return the counts that the keys state or imply. With many users, either stands in for the other."""
    channel = scenario.channel
    mobile_counts = stated_mobile_counts(scenario)
    n_subchannels = _common_count(_stated_subchannel_counts(scenario), "sub-channels")
    n_mobiles = _common_count(mobile_counts, "mobiles")
    if scenario.users == "single":
        if n_mobiles is not None and n_mobiles > 1:
            key = next(iter(mobile_counts))
            raise InputError(f'{key}: has {n_mobiles} mobiles, but users = "single"; set it to "multi"')
        n_mobiles = 1
        if n_subchannels is None:
            n_subchannels = channel.subchannels
    if isinstance(channel.owners, tuple):
        last_owner = max(channel.owners)
        if n_mobiles is None:
            n_mobiles = last_owner + 1
        elif last_owner >= n_mobiles:
            raise InputError(
                f"channel.owners: names mobile {last_owner}, but the mobiles count from 0 to {n_mobiles - 1}"
            )
    if n_subchannels is None:
        n_subchannels = channel.subchannels if n_mobiles is None else n_mobiles
    if n_mobiles is None:
        n_mobiles = n_subchannels
    return n_mobiles, n_subchannels


def _gain_shapes(scenario: "Scenario") -> dict[str, tuple[int, ...]]:
    """Return the shape of each direction's measured gains, by key, or refuse gains that do not match."""
    channel = scenario.channel
    if channel.downlink_gains is None and channel.uplink_gains is not None:
        raise InputError("channel.downlink_gains: must be set together with channel.uplink_gains")
    if scenario.link == "uplink" and channel.downlink_gains is not None and channel.uplink_gains is None:
        raise InputError("channel.uplink_gains: an uplink needs measured gains in both directions")
    shapes = {}
    for key in ("channel.downlink_gains", "channel.uplink_gains"):
        gains = attrgetter(key)(scenario)
        if gains is None:
            continue
        if len({np.size(row) for row in gains}) > 1:
            raise InputError(f"{key}: each mobile's row needs the same count of sub-channels")
        shapes[key] = np.shape(gains)
    if len({len(shape) for shape in shapes.values()}) > 1:
        raise InputError(
            "channel.uplink_gains: must have the same form as channel.downlink_gains: both lists, or both "
            "tables with a row for each mobile"
        )
    return shapes


def _common_count(counts: dict[str, int], noun: str) -> int | None:
    """Return the count on which all these keys agree, or None if there are no keys."""
    if not counts:
        return None
    first_key, first_count = next(iter(counts.items()))
    for key, count in counts.items():
        if count != first_count:
            raise InputError(f"{key}: gives {count} {noun}, but {first_key} gives {first_count}")
    return first_count
