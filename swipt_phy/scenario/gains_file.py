"""`channel.gains_file`: measured gains, with a row for each sub-channel."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs import read_labelled_table, shown
from swipt_phy.scenario.columns import (
    errors_naming,
    frequency_heading,
    quantity_in_si_units,
    row_frequencies_hz,
)

_GAINS = ("downlink_gain", "uplink_gain")
_ROW_NUMBERS = {"subchannel", "k", "mobile", "user"}  # headings of columns that number the rows
# Headings, of letters and digits alone, under which rows follow one another in time.
_TIME_HEADING = re.compile(
    r"(t|elapsed)(s|ms|us|ns|sec|min|h)?|\w*time\w*|date\w*|utc|epoch\w*|(milli)?sec(ond)?s?"
    r"|(snapshot|slot|frame|trial|run|draw|reali[sz]ation)(index|idx|id|no|number)?"
)
# Of those, the ones that say how long a reading took, and not when it was taken.
_DURATION_HEADING = re.compile(r"(integration|averaging|dwell|settling|sweep|exposure)time\w*")
_TIME_STAMP = re.compile(r"\d{4}-\d\d-\d\d|\d\d?:\d\d:\d\d")


@dataclass(frozen=True, kw_only=True)
class Band:
    """Where a scenario's sub-channels lie."""

    carrier_hz: float
    numerology: Numerology
    subchannels: int


def read_gains(path: Path, band: Band) -> tuple[dict[str, list[float]], Notice | None]:
    """Return `downlink_gains`, `uplink_gains` or both, and a warning if the rows seem to be a time series."""
    gains = {}
    columns = [*_GAINS, *(f"{name}_db" for name in _GAINS)]
    with errors_naming("channel.gains_file", path):
        # `labels` holds the other columns, as text.
        table, labels = read_labelled_table(path, columns)
        _refuse_frequency_sweep(labels, band)
        for name in _GAINS:
            column = quantity_in_si_units(table, (name, f"{name}_db"))
            if column is None:
                continue
            bad_rows = np.flatnonzero((column < 0) | (column > 1))
            if bad_rows.size:
                row = bad_rows[0]
                raise InputError(
                    f"{name} must be from 0 to 1, but is {column[row]:g} in data row {row + 1}; "
                    f"decibels go in a column {name}_db and are 0 or less"
                )
            gains[f"{name}s"] = column.tolist()
    heading = _time_heading(labels)
    if heading is None:
        return gains, None
    return gains, Notice(
        f"channel.gains_file: the rows of {shown(path.name)} were read as {len(labels[heading]):,} "
        "sub-channels at one time, and its column of times or trials is ignored. If they are a series in "
        "time, keep one row; if they are sub-channels, number them in a column subchannel.",
        "model",
        code="gains-time-series",
    )


def _time_heading(labels: Mapping[str, list[str]]) -> str | None:
    """Return a column of times, unless another tells the rows apart: they may have been measured in turn."""
    frequency = frequency_heading(labels)
    if _is_numbered(labels) or (frequency and not _has_repeats(labels[frequency])):
        return None
    for heading, cells in labels.items():
        if _DURATION_HEADING.fullmatch(heading):
            continue
        values = set(cells) - {""}
        if len(values) > 1 and (_TIME_HEADING.fullmatch(heading) or all(map(_TIME_STAMP.match, values))):
            return heading
    return None


def _is_numbered(labels: Mapping[str, list[str]]) -> bool:
    """Whether a column such as `subchannel` gives every row a number of its own."""
    return any(all(labels[name]) and not _has_repeats(labels[name]) for name in labels.keys() & _ROW_NUMBERS)


def _refuse_frequency_sweep(labels: Mapping[str, list[str]], band: Band) -> None:
    """Rows at several frequencies are sub-channels if they say so, or if they fit the scenario's own."""
    heading = frequency_heading(labels)
    if _has_repeats(labels.get("subchannel", [])):
        raise InputError("numbers a sub-channel twice; keep one row for each")
    if heading is None or _is_numbered(labels):
        return
    frequencies_hz = row_frequencies_hz(heading, labels[heading], band.carrier_hz)
    span_hz = np.ptp(frequencies_hz)
    width_hz = band.numerology.used_hz
    if span_hz > width_hz or (span_hz and len(frequencies_hz) != band.subchannels):
        raise InputError(
            f"is a frequency sweep of {len(frequencies_hz):,} points over {span_hz / 1e6:.6g} MHz, but the "
            f"scenario has {band.subchannels} sub-channels in {width_hz / 1e6:.6g} MHz; keep one row "
            "for each sub-channel, and number the rows in a column subchannel"
        )


def _has_repeats(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) < len(filled)
