"""The rows of a table of gains as snapshots: those of one time are its mobiles and sub-channels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Ints
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.scenario.columns import filled_down, frequency_heading, has_repeats
from swipt_phy.scenario.snapshots.record import Times
from swipt_phy.scenario.snapshots.times import read_times, series_columns, time_column

# Headings of the columns that number the rows.
_MOBILE_HEADINGS = ("mobile", "user")
_SUBCHANNEL_HEADINGS = ("subchannel", "k")


@dataclass(frozen=True, eq=False)
class Series:
    """Each gain's row in the table, and the snapshots' times."""

    rows: Ints  # (n_snapshots, n) for lists of gains, or (n_snapshots, n_mobiles, n_subchannels)
    times: Times | None  # None if a counter, such as `trial`, tells the snapshots apart


def is_numbered(labels: Mapping[str, list[str]]) -> bool:
    """Whether a column such as `subchannel` gives every row a number of its own."""
    headings = labels.keys() & {*_MOBILE_HEADINGS, *_SUBCHANNEL_HEADINGS}
    return any(all(labels[heading]) and not has_repeats(labels[heading]) for heading in headings)


def series_of(labels: Mapping[str, list[str]]) -> Series | None:
    """Group the rows by the text of the table's other columns. Return None if they are all one snapshot.

    They are if no column has times or a counter. They also are if a number or a frequency tells every row
    apart, for then they are sub-channels that were measured in turn.
    """
    time_headings, counters = series_columns(labels)
    frequency = frequency_heading(labels)
    are_told_apart = is_numbered(labels) or (frequency and not has_repeats(labels[frequency]))
    if are_told_apart or not (time_headings or counters):
        return None

    counts = list(zip(*(filled_down(labels[heading]) for heading in counters), strict=True))
    times = None
    if time_headings:
        heading, cells = time_column({heading: filled_down(labels[heading]) for heading in time_headings})
        times, is_newest_first = read_times(heading, list(dict.fromkeys(cells)))
        if counts and len(set(zip(cells, counts, strict=True))) > len(times.starts_s):
            raise InputError(f"has the same time under several values of {' or '.join(counters)}; keep one")
        snapshot_of_row = _ranks(cells)
        if is_newest_first:
            snapshot_of_row = snapshot_of_row.max() - snapshot_of_row
    else:
        cells = [", ".join(count) for count in counts]
        snapshot_of_row = _ranks(cells)

    axes = [
        _numbers(labels, _MOBILE_HEADINGS),
        _numbers(labels, (*_SUBCHANNEL_HEADINGS, frequency or "")),
    ]
    return Series(_arranged(snapshot_of_row, [axis for axis in axes if axis is not None], cells), times)


def _ranks(cells: list[str]) -> Ints:
    """Number the different cells from 0, in the order in which they first appear."""
    rank_of = {cell: rank for rank, cell in enumerate(dict.fromkeys(cells))}
    return np.array([rank_of[cell] for cell in cells])


def _numbers(labels: Mapping[str, list[str]], headings: tuple[str, ...]) -> Ints | None:
    """Return each row's index along an axis, from the first of these columns that varies, if any does."""
    for heading in filter(None, headings):
        cells = filled_down(labels.get(heading, []))
        if len(set(cells)) > 1:
            if all(cell.isdecimal() and len(cell) < 16 for cell in cells):
                return np.asarray(np.unique(list(map(int, cells)), return_inverse=True)[1])
            return _ranks(cells)
    return None


def _arranged(snapshot_of_row: Ints, axes: list[Ints], cells: list[str]) -> Ints:
    """Return `Series.rows`. Without `axes`, they keep their order. `cells` name each row's snapshot."""
    n_rows = np.bincount(snapshot_of_row)  # of each snapshot
    shape = tuple(int(axis.max()) + 1 for axis in axes) or (int(n_rows[0]),)
    n_expected = int(np.prod(shape))
    cure = "every snapshot needs one row for each mobile and sub-channel"
    uneven_rows = np.flatnonzero(n_rows[snapshot_of_row] != n_expected)
    if uneven_rows.size:
        row = uneven_rows[0]
        raise InputError(
            f"has {n_rows[snapshot_of_row[row]]} row(s) at {shown(cells[row])}, not {n_expected}; {cure}"
        )
    rows = np.lexsort([*reversed(axes), snapshot_of_row]).reshape(-1, *shape)
    for axis, expected in zip(axes, np.indices(shape), strict=False):
        misplaced_rows = rows[axis[rows] != expected]
        if misplaced_rows.size:
            raise InputError(f"has a row twice at {shown(cells[misplaced_rows[0]])}; {cure}")
    return rows
