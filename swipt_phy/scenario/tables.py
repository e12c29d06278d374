"""`channel.gains_file`: measured gains, with a row for each sub-channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import read_labelled_table
from swipt_phy.scenario.columns import blaming, frequency_heading, one_quantity, row_frequencies_hz

_GAINS = ("downlink_gain", "uplink_gain")
_ROW_NUMBERS = {"subchannel", "k", "mobile", "user"}


@dataclass(frozen=True, kw_only=True)
class Band:
    """Where a scenario's sub-channels lie."""

    carrier_hz: float
    width_hz: float
    subchannels: int


def read_gains(path: Path, band: Band) -> dict[str, list[float]]:
    """Return `downlink_gains`, `uplink_gains` or both, from a table with a row for each sub-channel."""
    gains, columns = {}, [*_GAINS, *(f"{name}_db" for name in _GAINS)]
    with blaming("channel.gains_file", path):
        table, labels = read_labelled_table(path, columns)
        _refuse_sweep(labels, band)
        for name in _GAINS:
            if (column := one_quantity(table, (name, f"{name}_db"))) is None:
                continue
            if (bad := np.flatnonzero((column < 0) | (column > 1))).size:
                raise InputError(
                    f"{name} must be from 0 to 1, but is {column[bad[0]]:g} in data row {bad[0] + 1}; "
                    f"decibels go in a column {name}_db and are 0 or less"
                )
            gains[f"{name}s"] = column.tolist()
    return gains


def _refuse_sweep(labels: Mapping[str, list[str]], band: Band) -> None:
    """Rows at several frequencies are sub-channels if they say so, or if they fit the scenario's own."""
    heading = frequency_heading(labels)
    if _repeats(labels.get("subchannel", [])):
        raise InputError("numbers a sub-channel twice; keep one row for each")
    is_numbered = any(all(labels[n]) and not _repeats(labels[n]) for n in labels.keys() & _ROW_NUMBERS)
    if heading is None or is_numbered:
        return
    frequencies_hz = row_frequencies_hz(heading, labels[heading], band.carrier_hz)
    span_hz = np.ptp(frequencies_hz)
    if span_hz > band.width_hz or (span_hz and len(frequencies_hz) != band.subchannels):
        raise InputError(
            f"is a frequency sweep of {len(frequencies_hz):,} points over {span_hz / 1e6:.6g} MHz, but the "
            f"scenario has {band.subchannels} sub-channels in {band.width_hz / 1e6:.6g} MHz; keep one row "
            "for each sub-channel, and number the rows in a column subchannel"
        )


def _repeats(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) < len(filled)
