"""A table's column of times, or of a counter such as `trial`: which it is, and its cells in seconds."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import parse_number, shown
from swipt_phy.inputs.words import DecimalMark, decimal_mark_of
from swipt_phy.scenario.snapshots.record import Times

_UNIT_SPELLINGS = {
    "1e-9": "ns nsec nanosec nanosecond nanoseconds",
    "1e-6": "us usec microsec microsecond microseconds",
    "1e-3": "ms msec millis millisec millisecs millisecond milliseconds",
    "1": "s sec secs second seconds",
    "60": "min mins minute minutes",
    "3600": "h hr hrs hour hours",
    "86400": "d day days",
}
_UNITS_S = {unit: Decimal(size) for size, units in _UNIT_SPELLINGS.items() for unit in units.split()}
_UNIT = "|".join(_UNITS_S)
# A number of seconds is below this, some 3,000 years. A larger one is Unix time in a smaller unit.
_MOST_SECONDS = Decimal("1e11")
_FORMS = "Times are numbers, as under time_s, or look like 2024-05-01 10:00:00.5 or 10:00:00.5"

# These match whole headings, of small letters and digits alone.
_COUNTER = re.compile(
    r"(snapshot|slot|frame|trial|run|draw|reali[sz]ation|time(step|slot)|time(?=i|n[ou]))"
    r"(index|idx|id|no|number)?"
)
_TIME = re.compile(rf"(t|elapsed)({_UNIT})?|\w*time\w*|date\w*|utc|epoch\w*|(milli)?sec(ond)?s?")
# How long a reading took, and not when it was taken.
_DURATION = re.compile(r"(integration|averaging|dwell|settling|sweep|exposure)time\w*")
_HEADING_UNIT = re.compile(rf"(?:t|\w*(?:time(?:stamp)?|elapsed|epoch|utc|unix))?(?:in)?(?P<unit>{_UNIT})")
# These match cells.
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = re.compile(r"(?P<h>\d{1,4}):(?P<min>\d\d):(?P<s>\d\d(?:[.,]\d{1,12})?)")
_CELL_UNIT = re.compile(rf"(?<=[\d ])({_UNIT})$")


def series_columns(labels: Mapping[str, list[str]]) -> tuple[list[str], list[str]]:
    """Return the headings of the columns that change from row to row: those of times, and of counters."""
    times = []
    counters = []
    for heading, cells in labels.items():
        values = set(cells) - {""}
        if len(values) < 2 or _DURATION.fullmatch(heading):
            continue
        if _COUNTER.fullmatch(heading):
            counters.append(heading)
        elif _TIME.fullmatch(heading) or all(_DATE.match(cell) or _CLOCK.match(cell) for cell in values):
            times.append(heading)
    return times, counters


def time_column(columns: Mapping[str, list[str]]) -> tuple[str, list[str]]:
    """Return the heading and the cells that give the rows' times, from one or more columns of times.

    Dates and times of day are joined. Otherwise the finest column holds, and of equally fine ones the first
    that names its unit.
    """
    dates = [heading for heading, cells in columns.items() if _DATE.fullmatch(cells[0])]
    clocks = [heading for heading, cells in columns.items() if _CLOCK.fullmatch(cells[0])]
    if dates and clocks:
        pairs = zip(columns[dates[0]], columns[clocks[0]], strict=True)
        return clocks[0], [f"{date} {clock}" for date, clock in pairs]
    heading = max(columns, key=lambda name: (len(set(columns[name])), bool(_HEADING_UNIT.fullmatch(name))))
    return heading, columns[heading]


def read_times(heading: str, cells: list[str]) -> tuple[Times, bool]:
    """Return these different times in rising order, and whether they were listed newest first.

    They are subtracted as decimals: as floats, Unix times would put an error of 0.2 µs on every step.
    """
    assumed_unit = None
    is_clock = bool(_CLOCK.fullmatch(cells[0]))
    if is_clock:
        times_s = [_clock_s(cell) for cell in cells]
    elif _DATE.match(cells[0]):
        times_s = [_date_s(cell) for cell in cells]
    else:
        times_s, assumed_unit = _numbers_s(heading, cells)
    # A time of day that falls has more likely passed midnight.
    is_newest_first = times_s[1] < times_s[0] and not is_clock
    if is_newest_first:
        times_s.reverse()
        cells = cells[::-1]
    starts_s = np.array([float(time_s - times_s[0]) for time_s in times_s])
    not_rising = np.flatnonzero(np.diff(starts_s) <= 0)
    if not_rising.size:
        row = not_rising[0]
        raise InputError(
            f"its times turn back between {shown(cells[row])} and {shown(cells[row + 1])}; sort the rows by "
            "time, and past midnight give the date too. If the rows are sub-channels, number them in a "
            "column subchannel"
        )
    return Times(starts_s=starts_s, assumed_unit=assumed_unit), is_newest_first


def _clock_s(cell: str) -> Decimal:
    clock = _CLOCK.fullmatch(cell)
    if clock is None:
        raise _unreadable(cell)
    return sum(
        (Decimal(clock[unit].replace(",", ".")) * _UNITS_S[unit] for unit in ("h", "min", "s")), Decimal()
    )


def _date_s(cell: str) -> Decimal:
    """Return an ISO 8601 date and time as Unix time. Without a zone, it is taken as UTC."""
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise _unreadable(cell) from None
    whole_seconds = moment.replace(microsecond=0, tzinfo=moment.tzinfo or UTC).timestamp()
    return Decimal(whole_seconds) + moment.microsecond * _UNITS_S["us"]


def _numbers_s(heading: str, cells: list[str]) -> tuple[list[Decimal], str | None]:
    """Read each cell in its own unit, or else its heading's. Also return the unit if it had to be assumed."""
    written_numbers = []
    cell_units = []
    for cell in cells:
        text = cell.lower().replace("μ", "u")
        unit = _CELL_UNIT.search(text)
        written_numbers.append(text[: unit.start()] if unit else text)
        cell_units.append(unit[0] if unit else None)
    marks = set(map(decimal_mark_of, written_numbers)) - {None}
    mark = marks.pop() if len(marks) == 1 else None
    numbers = [_number(written, mark) for written in written_numbers]

    named = _HEADING_UNIT.fullmatch(heading)
    column_unit = named["unit"] if named else "s"
    is_assumed = not named and None in cell_units
    if column_unit == "s" and abs(numbers[0]) >= _MOST_SECONDS:
        fitting_units = (unit for unit in ("ms", "us") if abs(numbers[0]) * _UNITS_S[unit] < _MOST_SECONDS)
        column_unit = next(fitting_units, "ns")
        is_assumed = True
    times_s = [n * _UNITS_S[unit or column_unit] for n, unit in zip(numbers, cell_units, strict=True)]
    return times_s, column_unit if is_assumed else None


def _number(written: str, mark: DecimalMark | None) -> Decimal:
    try:
        number = Decimal(repr(parse_number(written, mark)))
    except InputError as error:
        raise InputError(f"the time {error}. {_FORMS}") from None
    if not number.is_finite():
        raise _unreadable(written)
    return number


def _unreadable(cell: str) -> InputError:
    return InputError(f"the time {shown(cell)} cannot be read. {_FORMS}")
