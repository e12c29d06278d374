"""The columns of a user's table: a quantity in any of its units, and the frequency of each row."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import accumulate, chain
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import parse_number, shown

_FREQUENCY = re.compile(r"\w*freq\w*|f[0c]?|f?rf|carrier|cent(re|er)|stimulus|\w*hz")
_OTHER_HERTZ = re.compile(r"\w*(bw|width|span|spacing|step|rate|dbm?c?(?=hz))[kmg]?hz")
_BAND = re.compile(r"(rf|ism)?band")  # a frequency, a name or a number
_NUMBER_OF_HERTZ = re.compile(r"[-+\d., e]*\d *([kmg]?hz)?", re.IGNORECASE)
UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Two columns for one quantity agree if they differ by no more than rounding in a spreadsheet.
_ROUNDING = 0.02


@contextmanager
def blaming(key: str, path: Path) -> Iterator[None]:
    """Put the key and the file's name before any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {shown(path)}: {str(error).removeprefix(f'{shown(path)}: ')}") from None


def one_quantity(table: Mapping[str, Floats], names: tuple[str, ...]) -> Floats | None:
    """Return in SI units the quantity that any of these columns may hold."""
    found = {name: _in_si_units(name, table[name]) for name in names if name in table}
    first = next(iter(found.values()), None)
    if first is not None and not all(np.allclose(first, v, rtol=_ROUNDING, atol=0) for v in found.values()):
        raise InputError(f"the columns {' and '.join(found)} disagree; keep one")
    return first


def _in_si_units(name: str, values: Floats) -> Floats:
    unit = name.rpartition("_")[2]
    if unit in ("db", "dbm", "dbw"):
        with np.errstate(over="ignore"):
            return np.asarray(10 ** (values / 10 - 3 * (unit == "dbm")))
    return values / {"mw": 1e3, "uw": 1e6, "nw": 1e9, "pw": 1e12, "percent": 100, "pct": 100}.get(unit, 1)


def filled_down(cells: list[str]) -> list[str]:
    """An empty cell repeats the one above."""
    filled: Iterator[str] = accumulate(cells, lambda above, cell: cell or above)
    return list(filled)


def frequency_heading(labels: Mapping[str, list[str]]) -> str | None:
    """Return the column, if any, in which the rows differ in frequency."""
    varying = {name: values for name, cells in labels.items() if len(values := {*cells} - {""}) > 1}
    varying = {name: values for name, values in varying.items() if not _OTHER_HERTZ.fullmatch(name)}
    named = (name for name in varying if _FREQUENCY.fullmatch(name))
    return next(chain(named, (name for name in varying if _holds_frequencies(name, varying[name]))), None)


def _holds_frequencies(heading: str, values: set[str]) -> bool:
    """Say so if the cells have the unit, or if they are bands that are neither named nor counted."""
    if not all(len(value) < 50 and _NUMBER_OF_HERTZ.fullmatch(value) for value in values):
        return False
    is_count = any(values == {str(first + n) for n in range(len(values))} for first in (0, 1))
    has_unit = all(value.lower().endswith("hz") for value in values)
    return has_unit or bool(_BAND.fullmatch(heading) and not is_count)


def row_frequencies_hz(heading: str, cells: list[str], near_hz: float) -> Floats:
    """Where the unit is open, the reading nearest `near_hz` holds."""
    unit = re.search("[kmg]?hz$", heading)
    values: dict[str, float] = {}
    for cell in dict.fromkeys(filter(None, cells)):
        own = re.search("[kmg]?hz$", cell.lower())
        number = cell[: own.start()] if own else cell
        with suppress(InputError):
            value = float(parse_number(number, "," if "," in number else "."))
            named = own or unit
            scales = [UNITS_HZ[named[0]]] if named else list(UNITS_HZ.values())
            if re.search(r"[.,]\d{3}\b", number):  # which may group thousands
                scales.append(1000 * scales[-1])
            values[cell] = min(
                (value * scale for scale in scales),
                key=lambda hz: max(abs(hz) / near_hz, near_hz / (abs(hz) or 1)),
            )
        if not abs(values.get(cell, np.nan)) < 1e18:
            raise InputError(f"the frequency {shown(cell)} is not a number")
    if not cells[0]:
        raise InputError("the first row has no frequency; fill it in")
    return np.array([values[cell] for cell in filled_down(cells)])
