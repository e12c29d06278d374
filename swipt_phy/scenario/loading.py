"""From a preset, a file or a mapping, and any overrides, to a `Scenario`."""

from __future__ import annotations

import itertools
import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_origin

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import (
    Settings,
    nearest,
    normal_key,
    read_toml,
    resolve_path,
    shown,
)
from swipt_phy.inputs.coerce import alternatives
from swipt_phy.inputs.words import plain_characters
from swipt_phy.scenario.mobiles import stated_mobile_counts
from swipt_phy.scenario.named_files import (
    anchor_paths,
    band_of,
    empty_file_warning,
    inline_drawn_snapshot,
    inline_response_and_curve,
    inline_waveform_and_gains,
)
from swipt_phy.scenario.overrides import (
    as_dotted_keys,
    drop_stale_values,
    mobile_count_to_keep,
    multiple_values,
    set_value,
    table_of,
)
from swipt_phy.scenario.scenario import Scenario, default_distances_m
from swipt_phy.scenario.slips import frequency_slips

PRESETS = tuple(
    map("-".join, itertools.product(("single", "multi"), ("downlink", "uplink"), ("variable", "fixed")))
)
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_DIGITS_AROUND_COMMA = re.compile(r"([-+]?\d+),(\d[\deE+-]*)")
# The overrides after which a warning about a file no longer applies.
_OUTDATED_BY = {"scenario": set(), "waveform": {"waveform"}}


def load_scenario(
    source: ScenarioSource = PRESETS[0], overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Scenario:
    """Return a checked scenario. Tables and waveforms that it names are read into it, so it stands alone.

    Of a channel with snapshots it holds the one of `channel.draw`, and reads the others when they are needed.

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
    data, path = _read_tables(source)
    notes = dict(source.file_notes) if isinstance(source, Scenario) else {}
    if path and all(value == {} for value in data.values()):
        notes["scenario"] = empty_file_warning(path, f"the default scenario, {PRESETS[0]},")
    anchor_paths(data, path.absolute().parent if path else None)

    changes = as_dotted_keys(overrides or {})
    n_mobiles = mobile_count_to_keep(data, changes)
    drop_stale_values(data, changes)
    # The source's files are read before the overrides, which may change a part of what they hold.
    notes |= inline_waveform_and_gains(data)
    notes = {key: note for key, note in notes.items() if not changes.keys() & _OUTDATED_BY[key]}
    if seed is not None:
        changes["seed"] = seed
    for key, value in changes.items():
        set_value(data, key, value)
    # The overrides may name files too, from the working folder.
    anchor_paths(data, None)
    notes |= inline_waveform_and_gains(data)

    try:
        inline_response_and_curve(data)
        inline_drawn_snapshot(data)
        scenario = _parse(data, n_mobiles)
    except InputError as error:
        # A slip in one key often shows as a fault of another.
        band = band_of(data)
        slips = [*notes.values(), *frequency_slips(band.carrier_hz, band.numerology)]
        if not slips:
            raise
        raise InputError(f"{error}. Note that {' '.join(slips)}".removesuffix(".")) from None
    return scenario.with_file_notes(notes) if notes else scenario


def _parse(data: dict[str, Any], n_mobiles: int) -> Scenario:
    """Parse the tables. If no key counts the mobiles any more, there are `n_mobiles`, unless that is 0."""
    scenario = Scenario.parse(data)
    _warn_of_decimal_commas(data, scenario)
    count_changed = scenario.users == "multi" and n_mobiles not in (0, scenario.n_mobiles)
    if count_changed and not stated_mobile_counts(scenario):
        data["mobile"] = table_of(data, "mobile") | {"distances_m": default_distances_m(n_mobiles)}
        return Scenario.parse(data)
    return scenario


def _warn_of_decimal_commas(data: Mapping[str, Any], record: Settings, prefix: str = "") -> None:
    """Log where "10,20" was read as 10.20 by a key that also takes a list, which may have been meant."""
    fields = type(record).model_fields
    for key, written in data.items():
        name = key if key in fields else re.sub("_dbm$", "_w", key)
        parsed = getattr(record, name, None)
        if isinstance(written, Mapping) and isinstance(parsed, Settings):
            _warn_of_decimal_commas(written, parsed, f"{prefix}{key}.")
        elif name in fields and isinstance(written, str) and not multiple_values(parsed):
            takes_list = any(get_origin(kind) is tuple for kind in alternatives(fields[name].annotation))
            pair = _DIGITS_AROUND_COMMA.fullmatch(plain_characters(written).strip("[]() "))
            if takes_list and pair:
                logging.getLogger(__name__).warning(
                    f"warning: {prefix}{key}: {shown(written)} is read as the one number "
                    f"{pair[1]}.{pair[2]}. For a list, write [{pair[1]}, {pair[2]}]."
                )


def _read_tables(source: ScenarioSource) -> tuple[dict[str, Any], Path | None]:
    """Return the source's keys and tables, as a copy that may be changed, and its path if it is a file."""
    if isinstance(source, Scenario):
        data = source.model_dump(mode="json", exclude_unset=True)
        if source.channel.snapshots:  # a dump lacks those in memory
            data["channel"]["snapshots"] = source.channel.snapshots
        return data, None
    if isinstance(source, Mapping):
        return _with_normal_keys(source), None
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
    return _with_normal_keys(read_toml(path)), path


def _with_normal_keys(data: Mapping[str, Any], *, with_tables: bool = True) -> dict[str, Any]:
    """Return a copy with each key in its normal spelling, also in the tables one level down."""
    copy = {}
    for written, value in data.items():
        key = normal_key(written)
        if key in copy:
            raise InputError(f"{key}: is set twice; keep one")
        if with_tables and isinstance(value, Mapping):
            value = _with_normal_keys(value, with_tables=False)
        copy[key] = value
    return copy
