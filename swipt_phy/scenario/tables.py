"""The tables that a scenario may name: measured gains, and a rectenna's efficiency curve."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate, chain
from pathlib import Path

import numpy as np

from swipt_phy.arrays import Bools, Floats, Ints
from swipt_phy.errors import InputError
from swipt_phy.inputs import parse_number, read_labelled_table, shown
from swipt_phy.rf.rectenna import curve_fault

_GAINS = ("downlink_gain", "uplink_gain")
_ROW_NUMBERS = {"subchannel", "k", "mobile", "user"}
_INPUT_COLUMNS = ("input_w", "input_mw", "input_dbm", "level_dbm")
_EFFICIENCY_COLUMNS = ("efficiency", "efficiency_percent", "efficiency_pct")
# Two columns for one quantity agree if they differ by no more than rounding in a spreadsheet.
_ROUNDING = 0.02
# How far, as a fraction, digitising or a meter's noise may move an efficiency.
_DIP, _SCATTER = 0.02, 0.05
_MOST_ZIGZAGS = 3
_SHARED_LEVELS = 3  # fewer are points that were taken twice
_ALTERNATING = 0.8

_FREQUENCY = re.compile(r"\w*freq\w*|f[0c]?|f?rf|carrier|cent(re|er)|stimulus|\w*hz")
_OTHER_HERTZ = re.compile(r"\w*(bw|width|span|spacing|step|rate|dbm?c?(?=hz))[kmg]?hz")
_BAND = re.compile(r"(rf|ism)?band")  # a frequency, a name or a number
_NUMBER_OF_HERTZ = re.compile(r"[-+\d., e]*\d *([kmg]?hz)?", re.IGNORECASE)
_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Relative distances: between two readings of one frequency, and from the carrier to a curve that serves.
_SAME_FREQUENCY, _NEAR_CARRIER = 1e-4, 0.01


@dataclass(frozen=True, kw_only=True)
class Band:
    """Where a scenario's sub-channels lie."""

    carrier_hz: float
    width_hz: float
    subchannels: int


def read_gains(path: Path, band: Band) -> dict[str, list[float]]:
    """Return `downlink_gains`, `uplink_gains` or both, from a table with a row for each sub-channel."""
    gains = {}
    with _reading("channel.gains_file", path, [*_GAINS, *(f"{name}_db" for name in _GAINS)]) as (
        table,
        labels,
    ):
        _refuse_sweep(labels, band)
        for name in _GAINS:
            if (column := _one_quantity(table, (name, f"{name}_db"))) is None:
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
    heading = _frequency_heading(labels)
    if _repeats(labels.get("subchannel", [])):
        raise InputError("numbers a sub-channel twice; keep one row for each")
    if heading is None or any(
        all(labels[name]) and not _repeats(labels[name]) for name in labels.keys() & _ROW_NUMBERS
    ):
        return
    frequencies_hz = _frequencies_hz(heading, labels[heading], band.carrier_hz)
    if (span_hz := np.ptp(frequencies_hz)) > band.width_hz or (
        span_hz and len(frequencies_hz) != band.subchannels
    ):
        raise InputError(
            f"is a frequency sweep of {len(frequencies_hz):,} points over {span_hz / 1e6:.6g} MHz, but the "
            f"scenario has {band.subchannels} sub-channels in {band.width_hz / 1e6:.6g} MHz; keep one row "
            "for each sub-channel, and number the rows in a column subchannel"
        )


def _repeats(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) < len(filled)


def read_curve(path: Path, carrier_hz: float | None = None) -> tuple[Floats, Floats]:
    """Return (input_w, efficiency), ascending. Of curves for several frequencies, the carrier's is taken."""
    with _reading("rectenna.curve_file", path, [*_INPUT_COLUMNS, *_EFFICIENCY_COLUMNS]) as (table, labels):
        if "efficiency" in table and _is_per_cent(table["efficiency"], labels):
            table["efficiency"] /= 100
        inputs_w, efficiencies = (_needed(table, names) for names in (_INPUT_COLUMNS, _EFFICIENCY_COLUMNS))
        # Every curve starts at the origin, so a row for it adds nothing.
        rows = (inputs_w != 0) & _rows_at_carrier(labels, carrier_hz)
        inputs_w, efficiencies = inputs_w[rows], efficiencies[rows]
        _refuse_several(inputs_w, labels, rows)
        efficiencies[(efficiencies >= -_DIP) & (efficiencies < 0)] = 0
        inputs_w, efficiencies = _one_curve(inputs_w, efficiencies)
        if fault := curve_fault(inputs_w, efficiencies):
            raise InputError(fault)
    return inputs_w, efficiencies


def _is_per_cent(efficiencies: Floats, labels: Mapping[str, list[str]]) -> bool:
    # The AMBIENT-6G harvester tables, known by their column pwr_pw, are in per cent however weak.
    if "pwrpw" in labels or efficiencies.max() > 2:
        return True
    if efficiencies.max() > 1:
        raise InputError(
            f"the column efficiency reaches {efficiencies.max():g}, too much for a fraction and little for "
            "per cent; if it is per cent, name the column efficiency_percent"
        )
    return False


def _rows_at_carrier(labels: Mapping[str, list[str]], carrier_hz: float | None) -> Bools | bool:
    if (heading := _frequency_heading(labels)) is None:
        return True
    frequencies_hz = _frequencies_hz(heading, labels[heading], carrier_hz or 1e9)
    nearest_hz = frequencies_hz[np.argmin(np.abs(frequencies_hz - (carrier_hz or 0)))]
    rows: Bools = np.isclose(frequencies_hz, nearest_hz, rtol=_SAME_FREQUENCY, atol=0)
    if not (rows.all() or (carrier_hz and abs(nearest_hz - carrier_hz) <= _NEAR_CARRIER * carrier_hz)):
        found = [f"{hz / 1e6:.6g}" for hz in np.unique(frequencies_hz)]
        listed = ", ".join(found if len(found) <= 8 else [*found[:3], "...", found[-1]])
        raise InputError(
            f"its frequency column gives curves at {listed} MHz, none of them at the carrier; set "
            "channel.carrier_hz to one of these, or keep the rows of one"
        )
    return rows


def _refuse_several(inputs_w: Floats, labels: Mapping[str, list[str]], rows: Bools) -> None:
    """Refuse a table in which the input power is swept again for each value of another column."""
    frequency = _frequency_heading(labels)
    settings = {name: _numbered(cells)[rows] for name, cells in labels.items() if name != frequency}
    if found := [name for name, values in settings.items() if _sweeps_again(inputs_w, values)]:
        name = min(found, key=lambda name: np.unique(settings[name]).size)
        raise InputError(
            f"holds several curves: the input powers repeat for other values of the column {shown(name)}; "
            "keep the rows of one, or delete the other columns if all rows are readings of one curve"
        )


def _numbered(cells: list[str]) -> Ints:
    """Return a number for each cell's value. An empty cell repeats the one above, and 1.0 is 1."""
    filled: Iterator[str] = accumulate(cells, lambda above, cell: cell or above)
    numbers: dict[str, int] = {}
    return np.array(
        [numbers.setdefault(re.sub(r"(?<=\d)[.,]0{1,2}$", "", cell), len(numbers)) for cell in filled]
    )


def _sweeps_again(inputs_w: Floats, values: Ints) -> bool:
    if (counts := np.unique(values, return_counts=True)[1]).size < 2:
        return False
    order = np.lexsort((values, inputs_w))
    levels_w, changes = inputs_w[order], np.diff(values[order]) != 0
    n_shared = np.unique(levels_w[1:][changes & (np.diff(levels_w) == 0)]).size
    if n_shared >= min(_SHARED_LEVELS, np.unique(levels_w).size):
        return True
    # Digitised curves share no level, but overlap. A reading that only wavers, as a temperature does,
    # neither comes in one block for each value nor changes at nearly every level.
    is_in_blocks = np.count_nonzero(np.diff(values)) == counts.size - 1
    overlaps = counts.min() > 1 and changes.sum() >= counts.size
    return bool(overlaps and (is_in_blocks or changes.mean() > _ALTERNATING))


def _one_curve(inputs_w: Floats, efficiencies: Floats) -> tuple[Floats, Floats]:
    """Sort the points and average repeated ones, unless they are plainly of different curves."""
    levels_w, level_of, counts = np.unique(inputs_w, return_inverse=True, return_counts=True)
    lowest, highest = np.full(levels_w.size, np.inf), np.full(levels_w.size, -np.inf)
    np.minimum.at(lowest, level_of, efficiencies)
    np.maximum.at(highest, level_of, efficiencies)
    remedy = "if the table holds several curves, keep one or add a column frequency_mhz"
    if (apart := np.flatnonzero(highest - lowest > _SCATTER + 1e-12)).size:
        at = apart[0]
        raise InputError(
            f"the input power {levels_w[at]:.4g} W has two different efficiencies, {100 * lowest[at]:g} and "
            f"{100 * highest[at]:g} %; {remedy}"
        )
    means = np.bincount(level_of, efficiencies, levels_w.size) / counts
    jumps = np.sign(np.diff(means)) * (np.abs(np.diff(means)) > _SCATTER)
    if np.count_nonzero(jumps[1:] * jumps[:-1] < 0) > _MOST_ZIGZAGS:
        raise InputError(f"in order of input power, the efficiency jumps up and down; {remedy}")
    return levels_w, means


def _frequency_heading(labels: Mapping[str, list[str]]) -> str | None:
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


def _frequencies_hz(heading: str, cells: list[str], near_hz: float) -> Floats:
    """An empty cell repeats the one above. Where the unit is open, the reading nearest `near_hz` holds."""
    unit = re.search("[kmg]?hz$", heading)
    values: dict[str, float] = {}
    for cell in dict.fromkeys(filter(None, cells)):
        own = re.search("[kmg]?hz$", cell.lower())
        number = cell[: own.start()] if own else cell
        with suppress(InputError):
            value = float(parse_number(number, "," if "," in number else "."))
            named = own or unit
            scales = [_UNITS_HZ[named[0]]] if named else list(_UNITS_HZ.values())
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
    filled = np.where(list(map(bool, cells)), np.arange(len(cells)), 0)
    return np.array([values[cells[row]] for row in np.maximum.accumulate(filled)])


@contextmanager
def _reading(
    key: str, path: Path, columns: list[str]
) -> Iterator[tuple[dict[str, Floats], dict[str, list[str]]]]:
    """Yield the table, and put the key and the file's name before any complaint about it."""
    try:
        yield read_labelled_table(path, columns)
    except InputError as error:
        raise InputError(f"{key}: {shown(path)}: {str(error).removeprefix(f'{shown(path)}: ')}") from None


def _needed(table: Mapping[str, Floats], names: tuple[str, ...]) -> Floats:
    if (values := _one_quantity(table, names)) is None:
        raise InputError(f"needs a column named {' or '.join(names)}")
    return values


def _one_quantity(table: Mapping[str, Floats], names: tuple[str, ...]) -> Floats | None:
    """Return in SI units the quantity that any of these columns may hold."""
    found = {name: _in_si_units(name, table[name]) for name in names if name in table}
    first = next(iter(found.values()), None)
    if first is not None and not all(np.allclose(first, v, rtol=_ROUNDING, atol=0) for v in found.values()):
        raise InputError(f"the columns {' and '.join(found)} disagree; keep one")
    return first


def _in_si_units(name: str, values: Floats) -> Floats:
    unit = name.rpartition("_")[2]
    if unit in ("db", "dbm"):
        with np.errstate(over="ignore"):
            return np.asarray(10 ** (values / 10 - 3 * (unit == "dbm")))
    return values / {"mw": 1000, "percent": 100, "pct": 100}.get(unit, 1)
