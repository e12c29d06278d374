"""The columns of a user's table: a quantity in any of its units, and the frequency of each row."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import parse_number, shown

# These match whole headings, of small letters and digits alone.
_FREQUENCY = re.compile(r"\w*freq\w*|f[0c]?|f?rf|carrier|cent(re|er)|stimulus|\w*hz")
_OTHER_HERTZ = re.compile(r"\w*(bw|width|span|spacing|step|rate|dbm?c?(?=hz))[kmg]?hz")  # such as a bandwidth
_BAND = re.compile(r"(rf|ism)?band")  # its cells may be frequencies, names or numbers
_NUMBER_OF_HERTZ = re.compile(r"[-+\d., e]*\d *([kmg]?hz)?", re.IGNORECASE)
UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_UNITS_PER_SI_UNIT = {"mw": 1e3, "uw": 1e6, "nw": 1e9, "pw": 1e12, "percent": 100, "pct": 100}
_MAX_CELL_LENGTH = 50  # longer text is no frequency
_MAX_FREQUENCY_HZ = 1e18  # likewise, a larger number
# Two columns for one quantity agree if they differ by no more than rounding in a spreadsheet.
_ROUNDING = 0.02


@contextmanager
def errors_naming(key: str, path: Path) -> Iterator[None]:
    """Put the key and the file's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        file_name = f"{shown(path)}: "
        raise InputError(f"{key}: {file_name}{str(error).removeprefix(file_name)}") from None


def quantity_in_si_units(table: Mapping[str, Floats], names: tuple[str, ...]) -> Floats | None:
    """Return the quantity that any of these columns may hold, or None. If several do, they must agree."""
    columns = {name: _in_si_units(name, table[name]) for name in names if name in table}
    if not columns:
        return None
    first = next(iter(columns.values()))
    if not all(np.allclose(first, column, rtol=_ROUNDING, atol=0) for column in columns.values()):
        raise InputError(f"the columns {' and '.join(columns)} disagree; keep one")
    return first


def _in_si_units(name: str, values: Floats) -> Floats:
    """Convert from the unit that ends the column's name to watts, or to a plain ratio."""
    unit = name.rpartition("_")[2]
    with np.errstate(over="ignore"):
        if unit == "dbm":
            return np.asarray(10 ** (values / 10 - 3))
        if unit in ("db", "dbw"):
            return np.asarray(10 ** (values / 10))
    return values / _UNITS_PER_SI_UNIT.get(unit, 1)


def filled_down(cells: list[str]) -> list[str]:
    """An empty cell repeats the one above."""
    filled: Iterator[str] = accumulate(cells, lambda above, cell: cell or above)
    return list(filled)


def has_repeats(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) < len(filled)


def frequency_heading(labels: Mapping[str, list[str]]) -> str | None:
    """Return the column, if any, in which the rows differ in frequency: by its heading, or else its cells."""
    varying = {}
    for heading, cells in labels.items():
        values = set(cells) - {""}
        if len(values) > 1 and not _OTHER_HERTZ.fullmatch(heading):
            varying[heading] = values
    for heading in varying:
        if _FREQUENCY.fullmatch(heading):
            return heading
    for heading, values in varying.items():
        if _holds_frequencies(heading, values):
            return heading
    return None


def _holds_frequencies(heading: str, values: set[str]) -> bool:
    """Whether the cells are numbers with a unit of hertz, or bands that are not just counted from 0 or 1."""
    if not all(len(value) < _MAX_CELL_LENGTH and _NUMBER_OF_HERTZ.fullmatch(value) for value in values):
        return False
    is_count = any(values == {str(first + n) for n in range(len(values))} for first in (0, 1))
    has_unit = all(value.lower().endswith("hz") for value in values)
    return has_unit or bool(_BAND.fullmatch(heading) and not is_count)


def row_frequencies_hz(heading: str, cells: list[str], expected_hz: float) -> Floats:
    """Return each row's frequency. An empty cell repeats the one above."""
    frequencies_hz = {}
    for cell in dict.fromkeys(filter(None, cells)):
        frequency_hz = _cell_frequency_hz(heading, cell, expected_hz)
        if not abs(frequency_hz) < _MAX_FREQUENCY_HZ:
            raise InputError(f"the frequency {shown(cell)} is not a number")
        frequencies_hz[cell] = frequency_hz
    if not cells[0]:
        raise InputError("the first row has no frequency; fill it in")
    return np.array([frequencies_hz[cell] for cell in filled_down(cells)])


def _cell_frequency_hz(heading: str, cell: str, expected_hz: float) -> float:
    """Read a cell in its own unit, or else its heading's. Return NaN if it is no number.

    Of several possible readings, the one nearest `expected_hz` by ratio holds.
    """
    cell_unit = re.search("[kmg]?hz$", cell.lower())
    number = cell[: cell_unit.start()] if cell_unit else cell
    try:
        value = float(parse_number(number, "," if "," in number else "."))
    except InputError:
        return np.nan
    unit = cell_unit or re.search("[kmg]?hz$", heading)
    scales_hz = [UNITS_HZ[unit[0]]] if unit else list(UNITS_HZ.values())
    if re.search(r"[.,]\d{3}\b", number):  # the mark may group thousands, as in 2,450
        scales_hz.append(1000 * scales_hz[-1])
    if value == 0:
        return value
    readings_hz = [value * scale_hz for scale_hz in scales_hz]
    return min(readings_hz, key=lambda hz: max(abs(hz) / expected_hz, expected_hz / abs(hz)))
