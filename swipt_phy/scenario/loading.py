"""From a preset, a file or a mapping, and any overrides, to a `Scenario`."""

from __future__ import annotations

import itertools
import logging
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard, get_origin

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SUBCHANNELS
from swipt_phy.inputs import (
    Settings,
    bundled_names,
    dotted_key,
    find_file,
    nearest,
    normal_key,
    read_toml,
    resolve_path,
    shown,
)
from swipt_phy.inputs.coerce import alternatives
from swipt_phy.inputs.words import tidy
from swipt_phy.scenario.mobiles import PER_MOBILE, stated_mobiles
from swipt_phy.scenario.rectenna import inline_curve, switch_circuit, switch_model
from swipt_phy.scenario.response.record import Reading, Response
from swipt_phy.scenario.scenario import DERIVED_FROM, Scenario, default_distances_m
from swipt_phy.scenario.sections import BaseStation, Channel, Mobile
from swipt_phy.scenario.slips import of_frequencies
from swipt_phy.scenario.tables import Band, read_gains
from swipt_phy.scenario.waveform import Waveform, load_waveform

PRESETS = tuple(
    map("-".join, itertools.product(("single", "multi"), ("downlink", "uplink"), ("variable", "fixed")))
)
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_PATH_KEYS = (("channel", "gains_file"), ("channel", "response_file"), ("rectenna", "curve_file"))
# What an override makes stale in its own table.
_REPLACES = {
    **dict.fromkeys(
        ("channel.response_file", "channel.response"),
        ("response_file", "response", "gains_file", "downlink_gains", "uplink_gains", "profile"),
    ),
    "channel.gains_file": ("downlink_gains", "uplink_gains", "subchannels"),
    "channel.downlink_gains": ("subchannels",),
    **dict.fromkeys(("rectenna.curve_input_w", "rectenna.curve_efficiency"), ("curves",)),
    "base_station.aperture_m2": ("elements", "element_gain_dbi"),
    "mobile.aperture_m2": ("antenna_gain_dbi",),
    "channel.noise_w": ("noise_figure_db",),
    "channel.noise_dbm": ("noise_figure_db",),
}
# The overrides after which a warning about a file no longer applies.
_OUTDATED_BY = {
    "scenario": set(),
    "waveform": {"waveform"},
    "channel.gains_file": {
        "channel.gains_file",
        "channel.downlink_gains",
        "channel.response_file",
        "channel.response",
    },
}


def load_scenario(
    source: ScenarioSource = PRESETS[0], overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Scenario:
    """Return a checked scenario. Tables and waveforms that it names are read into it, so it stands alone.

    Args:
        source: a name in `PRESETS`, the path of a TOML file, a mapping of its tables, or another scenario.
        overrides: values by dotted key, such as "mobile.circuit_power_dbm".
            docs/reference/scenario.md lists the keys.
        seed: stands in for the scenario's own, which fixes the channel draw, data and noise.

    Returns:
        A frozen `Scenario`.

    Example:
        >>> scenario = sp.load_scenario("multi-downlink-variable", {"base_station.power_w": 5}, seed=3)
        >>> scenario.base_station.power_w, scenario.seed
        (5.0, 3)
    """
    data, path = _read(source)
    notes = dict(source.file_notes) if isinstance(source, Scenario) else {}
    if path and all(value == {} for value in data.values()):
        notes["scenario"] = _sets_nothing(path, f"the default scenario, {PRESETS[0]},")
    _anchor_paths(data, path.absolute().parent if path else None)
    changes = _flattened(overrides or {})
    n_mobiles = _keep_counts(data, changes)
    _drop_stale(data, changes)
    notes |= _inline_files(data)
    notes = {key: note for key, note in notes.items() if not changes.keys() & _OUTDATED_BY[key]}
    for key, value in (changes | ({} if seed is None else {"seed": seed})).items():
        _override(data, key, value)
    _anchor_paths(data, None)
    notes |= _inline_files(data)
    try:
        scenario = _checked(data, n_mobiles)
    except InputError as error:
        # A slip in one key often shows as a fault of another.
        band = _band(data)
        slips = [*notes.values(), *of_frequencies(band.carrier_hz, band.numerology)]
        if not slips:
            raise
        raise InputError(f"{error}. Note that {' '.join(slips)}".removesuffix(".")) from None
    return scenario.with_file_notes(notes) if notes else scenario


def _sets_nothing(path: Path, default: str) -> str:
    return f"{shown(path.name)} sets no keys, so {default} is used. A line after a # is a comment."


def _checked(data: dict[str, Any], n_mobiles: int) -> Scenario:
    _inline_response(data)
    if isinstance(data.get("rectenna"), dict):
        data["rectenna"] = inline_curve(data["rectenna"], _band(data).carrier_hz)
    scenario = Scenario.parse(data)
    _warn_of_commas(data, scenario)
    if (
        scenario.users == "multi"
        and n_mobiles not in (0, scenario.n_mobiles)
        and not stated_mobiles(scenario)
    ):
        data["mobile"] = _table(data, "mobile") | {"distances_m": default_distances_m(n_mobiles)}
        return Scenario.parse(data)
    return scenario


def _warn_of_commas(data: Mapping[str, Any], record: Settings, place: str = "") -> None:
    """Where a key takes a list, 10,20 may have been meant as one."""
    for key, written in data.items():
        name = key if key in type(record).model_fields else re.sub("_dbm$", "_w", key)
        held, field = getattr(record, name, None), type(record).model_fields.get(name)
        if isinstance(written, Mapping) and isinstance(held, Settings):
            _warn_of_commas(written, held, f"{place}{key}.")
        elif field and isinstance(written, str) and not _several(held):
            takes_list = any(get_origin(kind) is tuple for kind in alternatives(field.annotation))
            if takes_list and (
                pair := re.fullmatch(r"([-+]?\d+),(\d[\deE+-]*)", tidy(written).strip("[]() "))
            ):
                logging.getLogger(__name__).warning(
                    f"warning: {place}{key}: {shown(written)} is read as the one number {pair[1]}.{pair[2]}. "
                    f"For a list, write [{pair[1]}, {pair[2]}]."
                )


def _read(source: ScenarioSource) -> tuple[dict[str, Any], Path | None]:
    if isinstance(source, Scenario):
        return source.model_dump(mode="json", exclude_unset=True), None
    if isinstance(source, Mapping):
        return _normalised(source), None
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario: must be a preset, a path, a mapping or a Scenario, not {shown(source)}")
    written = os.fspath(source)
    name = normal_key(written).replace("_", "-")
    if name in PRESETS:
        return dict(zip(("users", "link", "coding"), name.split("-"), strict=True)), None
    path = resolve_path(written)
    if not os.path.lexists(path):
        guess = nearest(name, PRESETS)
        hint = f"did you mean {guess}?" if guess else "`swipt list` shows the presets"
        raise InputError(f"scenario: {shown(written)} is neither a file nor a preset; {hint}")
    return _normalised(read_toml(path)), path


def _normalised(data: Mapping[str, Any], depth: int = 0) -> dict[str, Any]:
    copy = {}
    for written, value in data.items():
        key = normal_key(written)
        if key in copy:
            raise InputError(f"{key}: is set twice; keep one")
        copy[key] = _normalised(value, 1) if isinstance(value, Mapping) and depth == 0 else value
    return copy


def _flattened(overrides: Mapping[str, Any]) -> dict[str, Any]:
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


def _table(data: dict[str, Any], name: str) -> dict[str, Any]:
    """Return a table, or an empty stand-in for one that is absent or that parsing will refuse."""
    table = data.get(name)
    return table if isinstance(table, dict) else {}


def _keep_counts(data: dict[str, Any], changes: Mapping[str, Any]) -> int:
    """One value in a list's place leaves the counts as they were. Return the mobiles' if at stake, or 0."""
    lengths = [0]
    for key in PER_MOBILE:
        spellings = key, re.sub("_w$", "_dbm", key)
        for section, name in (each.split(".") for each in spellings if changes.keys() & spellings):
            lengths.append(len(_several(_table(data, section).get(name))))
    channel, owners = _table(data, "channel"), changes.get("channel.owners", 0)
    if owners is None or (isinstance(owners, str) and normal_key(owners) == "chosen"):
        if given := _several(channel.get("owners")):
            channel.setdefault("subchannels", len(given))
            lengths += [each + 1 for each in given if type(each) is int and each < MAX_SUBCHANNELS]
    elif isinstance(owners, str) or _several(owners):
        channel.pop("subchannels", None)
    return max(lengths)


def _several(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | range) and len(value) > 1 else []


def _drop_stale(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    channel = _table(data, "channel")
    is_new = any(changes.get(key) is not None for key in ("channel.response_file", "channel.response"))
    if is_new and _is_resolved(old := channel.get("response")) and isinstance(old.get("read_with"), Mapping):
        channel |= old["read_with"]
    for key in changes.keys() & _REPLACES.keys():
        if changes[key] is None and key == "channel.response":
            continue
        for stale in _REPLACES[key]:
            _table(data, key.partition(".")[0]).pop(stale, None)
    if changes and "replaced" in data:
        _forget_derived(data, changes)
    if "channel.gains_file" in changes:
        _table(data, "channel").pop("gains_file", None)
    if "rectenna.model" in changes:
        data["rectenna"] = switch_model(_table(data, "rectenna"), changes["rectenna.model"])
    if "rectenna.diode" in changes:
        data["rectenna"] = switch_circuit(_table(data, "rectenna"))


def _forget_derived(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """A resolved scenario lists what it derived. Once that is out of date, it would pass for the user's."""
    sections: dict[str, type[Settings]] = {"base_station": BaseStation, "mobile": Mobile, "channel": Channel}
    for key, source in DERIVED_FROM.items():
        section, name = key.split(".")
        table = _table(data, section)
        if name in table and None not in (table.get(source.split(".")[1]), changes.get(source, 0)):
            table[name] = sections[section].model_fields[name].default


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    section, dot, name = key.partition(".")
    if not dot:
        data[key] = value
    else:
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


def _anchor_paths(data: dict[str, Any], base_dir: Path | None) -> None:
    """Make each path mean the same from any folder."""
    for section, key in _PATH_KEYS:
        if isinstance(written := _table(data, section).get(key), str | os.PathLike):
            data[section][key] = str(resolve_path(written, base_dir).absolute())
    for table, key, folder, label in (
        (data, "waveform", "waveforms", "waveform"),
        (_table(data, "impairments"), "radio", "hw_configs", "impairments.radio"),
    ):
        if isinstance(written := table.get(key), str | os.PathLike):
            path = find_file(written, folder, label, base_dir)
            is_bundled = path.stem in bundled_names(folder) and path == find_file(path.stem, folder, label)
            table[key] = path.stem if is_bundled else str(path.absolute())


def _inline_files(data: dict[str, Any]) -> dict[str, str]:
    """Return warnings about the files, by the key that named each."""
    notes = {}
    waveform = data.get("waveform")
    if isinstance(waveform, str) and waveform not in bundled_names("waveforms"):
        loaded = load_waveform(waveform)
        data["waveform"] = loaded.to_dict()
        if not loaded.model_fields_set:
            notes["waveform"] = _sets_nothing(Path(waveform), "the default waveform")
    elif isinstance(waveform, Mapping):
        Waveform.parse(waveform, source="waveform")
    channel = _table(data, "channel")
    if isinstance(channel.get("gains_file"), str):
        if channel.get("downlink_gains") is not None or channel.get("uplink_gains") is not None:
            raise InputError("channel.gains_file: the gains are also given as lists; keep one")
        gains, warning = read_gains(Path(channel.pop("gains_file")), _band(data))
        channel |= gains
        if warning:
            notes["channel.gains_file"] = warning
    return notes


def _is_resolved(response: Any) -> TypeGuard[Mapping[str, Any]]:
    return isinstance(response, Mapping) and "shape" in response


def _inline_response(data: dict[str, Any]) -> None:
    """This waits for all overrides: the ports, the carrier and the waveform decide how a file is read."""
    channel = _table(data, "channel")
    keys = [key for key in ("response_file", "response") if channel.get(key) is not None]
    if len(keys) > 1:
        raise InputError("channel.response_file: the response is also given as channel.response; keep one")
    if not keys:
        return
    source = channel[keys[0]]
    source = source.model_dump(exclude_none=True) if isinstance(source, Response) else source
    if _is_resolved(source) and not source.get("follows"):
        return
    # This brings in the file readers.
    from swipt_phy.scenario.response.reading import Wishes, chosen_again, read_response

    # The keys that bear on the reading, checked as a whole scenario would check them.
    settled = _Settled.parse(
        {
            "channel": {key: channel[key] for key in channel.keys() & {"carrier_hz", *Reading.model_fields}}
            | ({"response": source} if _is_resolved(source) else {}),
            "mobile": {"antennas": _table(data, "mobile").get("antennas", 1)},
        }
    )
    wishes = Wishes(
        carrier_hz=settled.channel.carrier_hz,
        numerology=_waveform(data).numerology,
        antennas=settled.mobile.antennas if normal_key(data.get("users")) == "multi" else None,
        station_ports=settled.channel.station_ports or (),
        mobile_ports=settled.channel.mobile_ports or (),
        frequencies_hz=settled.channel.response_frequencies_hz,
    )
    if settled.channel.response:
        channel[keys[0]] = chosen_again(settled.channel.response, wishes).model_dump(exclude_none=True)
        return
    reading = {
        key: getattr(settled.channel, key)
        for key in Reading.model_fields
        if channel.pop(key, None) is not None
    }
    if len(reading.get("response_frequencies_hz", ())) > 2:  # the response holds them already
        del reading["response_frequencies_hz"]
    response = read_response(f"channel.{keys[0]}", channel.pop(keys[0]), wishes).model_dump(exclude_none=True)
    channel["response"] = response | ({"read_with": reading} if reading else {})


class _Settled(Settings):
    channel: Channel
    mobile: Mobile


def _waveform(data: dict[str, Any]) -> Waveform:
    named = data.get("waveform", {})
    return load_waveform(named) if isinstance(named, str) else Waveform.parse(named)


def _band(data: dict[str, Any]) -> Band:
    """Return what a table is read against. A wrong value gives the default, and is refused later."""
    channel, waveform = Channel(), Waveform()
    with suppress(InputError):
        given = _table(data, "channel")
        channel = Channel.parse({key: given[key] for key in given.keys() & {"carrier_hz", "subchannels"}})
        waveform = _waveform(data)
    return Band(
        carrier_hz=channel.carrier_hz, numerology=waveform.numerology, subchannels=channel.subchannels
    )
