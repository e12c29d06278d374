"""Read the files that a scenario's tables name, and put their contents in their place.

A scenario then stands alone: it repeats a run without those files. Of snapshots it holds only the one that
the run takes. Functions change `data` in place.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.inputs import Settings, bundled_names, find_file, normal_key, resolve_path, shown
from swipt_phy.scenario.gains_file import Band, read_gains
from swipt_phy.scenario.overrides import is_stored_response, table_of
from swipt_phy.scenario.rectenna import inline_curve
from swipt_phy.scenario.response.record import Reading, Response
from swipt_phy.scenario.sections import ChannelSettings, Mobile
from swipt_phy.scenario.snapshots.picking import snapshot_keys
from swipt_phy.scenario.waveform import Waveform, load_waveform

_PATH_KEYS = (("channel", "gains_file"), ("channel", "response_file"), ("rectenna", "curve_file"))


class _ReadingSections(Settings):
    """The tables whose keys say how to read a response, so that they are checked as in a whole scenario."""

    channel: ChannelSettings
    mobile: Mobile


def anchor_paths(data: dict[str, Any], base_dir: Path | None) -> None:
    """Make each path absolute, from `base_dir` or the working folder. A bundled file keeps its short name."""
    for section, key in _PATH_KEYS:
        written = table_of(data, section).get(key)
        if isinstance(written, str | os.PathLike):
            data[section][key] = str(resolve_path(written, base_dir).absolute())
    for table, key, folder, label in (
        (data, "waveform", "waveforms", "waveform"),
        (table_of(data, "impairments"), "radio", "hw_configs", "impairments.radio"),
    ):
        written = table.get(key)
        if isinstance(written, str | os.PathLike):
            path = find_file(written, folder, label, base_dir)
            is_bundled = path.stem in bundled_names(folder) and path == find_file(path.stem, folder, label)
            table[key] = path.stem if is_bundled else str(path.absolute())


def inline_waveform_and_gains(data: dict[str, Any]) -> dict[str, Notice]:
    """Read the waveform's file and `channel.gains_file`. Return their warnings, by the key of each."""
    notes = {}
    waveform = data.get("waveform")
    if isinstance(waveform, str) and waveform not in bundled_names("waveforms"):
        loaded = load_waveform(waveform)
        data["waveform"] = loaded.to_dict()
        if not loaded.model_fields_set:
            notes["waveform"] = empty_file_warning(Path(waveform), "the default waveform")
    elif isinstance(waveform, Mapping):
        Waveform.parse(waveform, source="waveform")  # only so that a fault is named as the waveform's
    channel = table_of(data, "channel")
    if isinstance(channel.get("gains_file"), str):
        if channel.get("downlink_gains") is not None or channel.get("uplink_gains") is not None:
            raise InputError("channel.gains_file: the gains are also given as lists; keep one")
        channel |= read_gains(Path(channel.pop("gains_file")), band_of(data))
    return notes


def inline_response_and_curve(data: dict[str, Any]) -> None:
    """Call this after all overrides: the ports, the carrier and the waveform decide how these are read."""
    _inline_response(data)
    if isinstance(data.get("rectenna"), dict):
        data["rectenna"] = inline_curve(data["rectenna"], band_of(data).carrier_hz)


def inline_drawn_snapshot(data: dict[str, Any]) -> None:
    """Put the snapshot of `channel.draw` in place of the one that was read first, or stored."""
    table = table_of(data, "channel")
    if table.get("snapshots") is None:
        return
    if table.get("response") is None and table.get("downlink_gains") is None:
        raise InputError(
            "channel.snapshots: is filled in from channel.response_file or gains_file; leave it out"
        )
    keys = {key: table[key] for key in table.keys() & {"draw", "snapshots", "response"}}
    channel = _ReadingSections.parse({"channel": keys, "mobile": {}}).channel
    assert channel.snapshots is not None
    if channel.draw != channel.snapshots.held:
        table |= snapshot_keys(channel.snapshots, channel.response, channel.draw)


def empty_file_warning(path: Path, default: str) -> Notice:
    return Notice(
        f"{shown(path.name)} sets no keys, so {default} is used. A line after a # is a comment.",
        "model",
        code="empty-settings-file",
    )


def band_of(data: dict[str, Any]) -> Band:
    """Return the band that a file is read against. A wrong value gives the default, and is refused later."""
    channel = ChannelSettings()
    waveform = Waveform()
    with suppress(InputError):
        table = table_of(data, "channel")
        channel = ChannelSettings.parse(
            {key: table[key] for key in table.keys() & {"carrier_hz", "subchannels"}}
        )
        waveform = _waveform_of(data)
    return Band(
        carrier_hz=channel.carrier_hz, numerology=waveform.numerology, subchannels=channel.subchannels
    )


def _inline_response(data: dict[str, Any]) -> None:
    """Make `channel.response` a dumped `Response`: from a file or arrays, or from a stored one.

    A stored one is kept as it is, unless its frequencies or mobiles follow keys that may have changed.
    """
    channel = table_of(data, "channel")
    keys = [key for key in ("response_file", "response") if channel.get(key) is not None]
    if len(keys) > 1:
        raise InputError("channel.response_file: the response is also given as channel.response; keep one")
    if not keys:
        return
    key = keys[0]
    source = channel[key]
    if isinstance(source, Response):
        source = source.model_dump(exclude_none=True)
    if is_stored_response(source) and not source.get("follows"):
        return
    # The file readers are slow to import.
    from swipt_phy.scenario.response.reading import ReadOptions, read_response, refit_response

    sections = _reading_sections(data, source)
    options = ReadOptions(
        carrier_hz=sections.channel.carrier_hz,
        numerology=_waveform_of(data).numerology,
        antennas=sections.mobile.antennas if normal_key(data.get("users")) == "multi" else None,
        station_ports=sections.channel.station_ports or (),
        mobile_ports=sections.channel.mobile_ports or (),
        frequencies_hz=sections.channel.response_frequencies_hz,
    )
    if sections.channel.response:
        channel[key] = refit_response(sections.channel.response, options).model_dump(exclude_none=True)
        return
    read_with = _pop_reading_keys(channel, sections.channel)
    response, snapshots = read_response(f"channel.{key}", channel.pop(key), options)
    if snapshots:
        channel["snapshots"] = snapshots
    channel["response"] = response.model_dump(exclude_none=True)
    if read_with:
        channel["response"]["read_with"] = read_with


def _reading_sections(data: dict[str, Any], source: Any) -> _ReadingSections:
    table = table_of(data, "channel")
    channel = {key: table[key] for key in table.keys() & {"carrier_hz", *Reading.model_fields}}
    if is_stored_response(source):
        channel["response"] = source
    mobile = {"antennas": table_of(data, "mobile").get("antennas", 1)}
    return _ReadingSections.parse({"channel": channel, "mobile": mobile})


def _pop_reading_keys(table: dict[str, Any], parsed: ChannelSettings) -> dict[str, Any]:
    """Take the keys of `Reading` out of the table. Return those that another file would need again."""
    read_with = {}
    for key in Reading.model_fields:
        written = table.pop(key, None)
        if written is not None:
            read_with[key] = getattr(parsed, key)
    if len(read_with.get("response_frequencies_hz", ())) > 2:  # the response holds them already
        del read_with["response_frequencies_hz"]
    return read_with


def _waveform_of(data: dict[str, Any]) -> Waveform:
    waveform = data.get("waveform", {})
    return load_waveform(waveform) if isinstance(waveform, str) else Waveform.parse(waveform)
