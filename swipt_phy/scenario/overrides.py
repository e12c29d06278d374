"""Overrides by dotted key, applied to a scenario's tables before they are parsed.

The tables may come from a resolved scenario, which also lists what it derived. So an override first removes
the values that it makes stale, or they would pass for the user's. Functions change `data` in place.
"""

import re
from collections.abc import Mapping
from typing import Any, TypeGuard

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SUBCHANNELS
from swipt_phy.inputs import dotted_key, normal_key, shown
from swipt_phy.scenario.mobiles import PER_MOBILE
from swipt_phy.scenario.rectenna import switch_circuit, switch_model
from swipt_phy.scenario.scenario import DERIVED_FROM, field_default
from swipt_phy.scenario.waveform import load_waveform

_CHANNEL_SOURCES = ("response_file", "response", "gains_file", "downlink_gains", "uplink_gains", "profile")
_RESPONSE_KEYS = {"channel.response_file", "channel.response"}
_GAIN_KEYS = {"channel.gains_file", "channel.downlink_gains", "channel.uplink_gains"}
_SNAPSHOT_KEYS = ("snapshots", "response", "downlink_gains", "uplink_gains")
# What an override makes stale in its own table.
_STALE_AFTER = {
    "channel.response_file": _CHANNEL_SOURCES,
    "channel.response": _CHANNEL_SOURCES,
    "channel.gains_file": ("gains_file", "downlink_gains", "uplink_gains", "subchannels"),
    "channel.downlink_gains": ("subchannels",),
    "rectenna.curve_input_w": ("curves",),
    "rectenna.curve_efficiency": ("curves",),
    "base_station.aperture_m2": ("elements", "element_gain_dbi"),
    "mobile.aperture_m2": ("antenna_gain_dbi",),
    "mobile.positions_m": ("distances_m", "angles_deg"),
    "mobile.distances_m": ("positions_m",),
    "channel.k_factor": ("k_factor_db",),
    "channel.k_factor_db": ("k_factor",),
    "channel.noise_w": ("noise_figure_db",),
    "channel.noise_dbm": ("noise_figure_db",),
}
# These make nothing stale when they are unset.
_STALE_ONLY_IF_SET = ("channel.response", "mobile.positions_m", "channel.k_factor", "channel.k_factor_db")


def table_of(data: dict[str, Any], name: str) -> dict[str, Any]:
    """Return a table, or an empty stand-in for one that is absent or that parsing will refuse."""
    table = data.get(name)
    return table if isinstance(table, dict) else {}


def as_dotted_keys(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Spell every change as a dotted key. A whole waveform is one value."""
    if not isinstance(overrides, Mapping):
        raise InputError(f"overrides: must be a mapping from dotted keys to values, not {shown(overrides)}")
    changes: dict[str, Any] = {}
    for written, value in overrides.items():
        key = dotted_key(written)
        if isinstance(value, Mapping) and "." not in key and key != "waveform":
            changes |= {f"{key}.{normal_key(inner)}": item for inner, item in value.items()}
        else:
            changes[key] = value
    return changes


def multiple_values(value: Any) -> list[Any]:
    """Return the items of a list, array or range of two or more, and otherwise nothing."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range) and len(value) > 1:
        return list(value)
    return []


def is_stored_response(response: Any) -> TypeGuard[Mapping[str, Any]]:
    """Whether `channel.response` is a dumped `Response`, rather than arrays that are still to be read."""
    return isinstance(response, Mapping) and "shape" in response


def mobile_count_to_keep(data: dict[str, Any], changes: Mapping[str, Any]) -> int:
    """Return the count of mobiles that is implied by lists which the changes replace, or 0 if there is none.

    One value in a list's place must leave the count as it was.
    """
    counts = [0]
    for key in PER_MOBILE:
        spellings = (key, re.sub("_w$", "_dbm", key))
        if not changes.keys() & spellings:
            continue
        for spelling in spellings:
            section, name = spelling.split(".")
            counts.append(len(multiple_values(table_of(data, section).get(name))))
    if _unsets_owners(changes):
        owners = multiple_values(table_of(data, "channel").get("owners"))
        counts += [owner + 1 for owner in owners if type(owner) is int and owner < MAX_SUBCHANNELS]
    return max(counts)


def drop_stale_values(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Remove what would contradict or mask the changes, such as the gains that a new response replaces."""
    channel = table_of(data, "channel")
    _follow_owners(channel, changes)
    _restore_reading_keys(channel, changes)
    _drop_snapshots(channel, changes)
    for key in changes.keys() & _STALE_AFTER.keys():
        if key in _STALE_ONLY_IF_SET and changes[key] is None:
            continue
        table = table_of(data, key.partition(".")[0])
        for name in _STALE_AFTER[key]:
            table.pop(name, None)
    is_resolved = "replaced" in data
    if changes and is_resolved:
        _reset_derived_values(data, changes)
    if "rectenna.model" in changes:
        data["rectenna"] = switch_model(table_of(data, "rectenna"), changes["rectenna.model"])
    if "rectenna.diode" in changes:
        data["rectenna"] = switch_circuit(table_of(data, "rectenna"))


def set_value(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. A power in watts replaces the same power in dBm, and the other way round."""
    section, dot, name = key.partition(".")
    if not dot:
        data[key] = value
        return
    if section == "waveform" and not isinstance(data.get(section), dict):
        data[section] = load_waveform(str(data.get(section, "default"))).to_dict()
    table = data.setdefault(section, {})
    if not isinstance(table, dict):
        raise InputError(f"{key}: unknown key; {section} is not a table")
    stem, _, unit = name.rpartition("_")
    if unit in ("w", "dbm"):
        table.pop(f"{stem}_w", None)
        table.pop(f"{stem}_dbm", None)
    table[name] = value


def _unsets_owners(changes: Mapping[str, Any]) -> bool:
    """Whether the changes leave the owners to the default or to the plan."""
    if "channel.owners" not in changes:
        return False
    owners = changes["channel.owners"]
    return owners is None or (isinstance(owners, str) and normal_key(owners) == "chosen")


def _follow_owners(channel: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """A list of owners counts the sub-channels. The count outlives the list, but yields to a new one."""
    new_owners = changes.get("channel.owners")
    if _unsets_owners(changes):
        old_owners = multiple_values(channel.get("owners"))
        if old_owners:
            channel.setdefault("subchannels", len(old_owners))
    elif isinstance(new_owners, str) or multiple_values(new_owners):  # a list may be written as text
        channel.pop("subchannels", None)


def _restore_reading_keys(channel: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """A new response is read with the ports and frequencies of the one that it replaces."""
    if changes.get("channel.response_file") is None and changes.get("channel.response") is None:
        return
    old_response = channel.get("response")
    if is_stored_response(old_response) and isinstance(old_response.get("read_with"), Mapping):
        channel |= old_response["read_with"]


def _drop_snapshots(channel: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Other gains, in either direction, replace the snapshots whole, and also the one that is held."""
    if channel.get("snapshots") is None:
        return
    given = {key for key in _RESPONSE_KEYS | _GAIN_KEYS if changes.get(key) is not None}
    # Unsetting a key removes only what it could have given. `response_file` makes every source stale.
    own_keys = _RESPONSE_KEYS if channel.get("response") is not None else _GAIN_KEYS
    if given or changes.keys() & {*own_keys, "channel.response_file"}:
        for name in _SNAPSHOT_KEYS:
            channel.pop(name, None)


def _reset_derived_values(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Put back the default of each value that will be derived again. One whose source is unset stays."""
    for key, source_key in DERIVED_FROM.items():
        section, name = key.split(".")
        table = table_of(data, section)
        has_source = table.get(source_key.split(".")[1]) is not None
        unsets_source = source_key in changes and changes[source_key] is None
        if name in table and has_source and not unsets_source:
            table[name] = field_default(key)
