"""`channel.gains_file`: measured gains, with a row for each sub-channel, and perhaps for each time."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs import read_labelled_table
from swipt_phy.scenario.columns import (
    errors_naming,
    frequency_heading,
    has_repeats,
    quantity_in_si_units,
    row_frequencies_hz,
)
from swipt_phy.scenario.snapshots.record import Snapshots, Stack
from swipt_phy.scenario.snapshots.table import Series, is_numbered, series_of

GAIN_KEYS = ("downlink_gains", "uplink_gains")  # of `channel`
MAX_TOTAL_GAIN = 1 + 1e-9  # a lossless channel, with room for rounding
_COLUMNS = ("downlink_gain", "uplink_gain")


@dataclass(frozen=True, kw_only=True)
class Band:
    """Where a scenario's sub-channels lie."""

    carrier_hz: float
    numerology: Numerology
    subchannels: int


def read_gains(path: Path, band: Band) -> dict[str, Any]:
    """Return `downlink_gains`, `uplink_gains` or both. Of a series they are the first, beside `snapshots`."""
    with errors_naming("channel.gains_file", path):
        gains, labels = _read_columns(path)
        series = series_of(labels)
        if series is None:
            _refuse_frequency_sweep(labels, band)
            return {key: column.tolist() for key, column in gains.items()}
        # The frequencies are those of any one snapshot and mobile.
        first_rows = series.rows.reshape(-1, series.rows.shape[-1])[0]
        frequency = frequency_heading(labels)
        if frequency and "subchannel" not in labels:
            _refuse_frequency_sweep({frequency: [labels[frequency][row] for row in first_rows]}, band)
        stack = _stack_of(gains, series)
    first_snapshot = {key: column[series.rows[0]].tolist() for key, column in gains.items()}
    return first_snapshot | {"snapshots": Snapshots.of(stack, path)}


def read_gain_stack(path: Path) -> Stack | None:
    """Return the table's snapshots, or None if it has only one."""
    with errors_naming("channel.gains_file", path):
        gains, labels = _read_columns(path)
        series = series_of(labels)
        return None if series is None else _stack_of(gains, series)


def _read_columns(path: Path) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """Return the linear gains under their `GAIN_KEYS`, and the other columns as text."""
    table, labels = read_labelled_table(path, [*_COLUMNS, *(f"{name}_db" for name in _COLUMNS)])
    gains = {}
    for key, name in zip(GAIN_KEYS, _COLUMNS, strict=True):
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
        gains[key] = column
    return gains, labels


def _stack_of(gains: dict[str, Floats], series: Series) -> Stack:
    if "downlink_gains" not in gains:
        raise InputError("has snapshots of the uplink alone; add a column downlink_gain")
    directions = tuple(column[series.rows] for column in gains.values())
    has_row_for_each_mobile = series.rows.ndim == 3
    if has_row_for_each_mobile:
        total_gains = directions[0].sum(axis=1).max(axis=1)
        if total_gains.max() > MAX_TOTAL_GAIN:
            raise InputError(
                f"in snapshot {total_gains.argmax()}, a sub-channel's gains add up to "
                f"{total_gains.max():.4g} over the mobiles, which creates energy; give linear power gains "
                "whose sum is at most 1"
            )
    return Stack(directions=directions, times=series.times)


def _refuse_frequency_sweep(labels: Mapping[str, list[str]], band: Band) -> None:
    """Rows at several frequencies are sub-channels if they say so, or if they fit the scenario's own."""
    heading = frequency_heading(labels)
    if has_repeats(labels.get("subchannel", [])):
        raise InputError("numbers a sub-channel twice; keep one row for each")
    if heading is None or is_numbered(labels):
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
