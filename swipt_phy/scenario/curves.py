"""`rectenna.curve_file`: an efficiency curve for each frequency that a table has."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import Settings, shown
from swipt_phy.inputs.headings import UNKNOWN, Vocabulary
from swipt_phy.inputs.table import read_recognised_table, squeezed
from swipt_phy.rf.rectenna import curve_fault
from swipt_phy.scenario.columns import (
    blaming,
    filled_down,
    frequency_heading,
    one_quantity,
    row_frequencies_hz,
)

_KEY = "rectenna.curve_file"
_UNITS = ("w", "mw", "uw", "nw", "pw", "dbm", "dbw")
_WORDS = Vocabulary(
    {
        **{unit: unit for unit in (*_UNITS, "db")},
        "w": "w watt watts",
        "percent": "percent pct",
        "efficiency": "efficiency eff pce eta",
        "in": "in",  # the input, unless the heading has a side already, as "output in mW" has
        "input": "input rf i incident inc available avail av avs received rx",
        "output": "output out dc o harvested rectified load",
        "": "p pow power pwr level",
        UNKNOWN: "conversion conv to",
    }
)
_PLAIN_WATTS = re.compile(r"(?:[(\[{</,:]|\bin)\s*w(?:atts?)?\W*$", re.IGNORECASE)
# These are taken before any other heading for their quantity.
_OWN_NAMES = (
    "input_w",
    "input_mw",
    "input_dbm",
    "level_dbm",
    "efficiency",
    "efficiency_percent",
    "efficiency_pct",
)
_INPUTS = ("input", "level")  # how those columns' names begin
# How far, as a fraction, digitising or a meter's noise may move an efficiency.
_DIP, _SCATTER = 0.02, 0.05
_MOST_ZIGZAGS = 3
_SHARED_LEVELS = 3  # fewer are points that were taken twice
_ALTERNATING = 0.8
# Relative distances: between two readings of one frequency, and from the carrier to a curve that serves.
_SAME_FREQUENCY, _NEAR_CARRIER = 1e-4, 0.01


class CarrierCurve(Settings):
    """One of a table's curves. It has no points if its rows do not make one."""

    frequency_hz: float
    input_w: tuple[float, ...]
    efficiency: tuple[float, ...]


def read_curves(path: Path, carrier_hz: float | None = None) -> tuple[CarrierCurve, ...]:
    """Return the curves, each ascending. The carrier's, or the only one, must be whole."""
    with blaming(_KEY, path):
        table, labels = read_recognised_table(path, _column_names, _lacking)
        inputs_w, efficiencies = _points(table, labels)
        heading = frequency_heading(labels)
        rows_hz = (
            row_frequencies_hz(heading, labels[heading], carrier_hz or 1e9)
            if heading
            else np.zeros(inputs_w.size)
        )
        settings = {name: _numbered(cells) for name, cells in labels.items() if name != heading}
        groups = _by_frequency(rows_hz)
        needed, curves = _nearest([rows_hz[rows[0]] for rows in groups], carrier_hz), []
        for index, group in enumerate(groups):
            # Every curve starts at the origin, so a row for it adds nothing.
            rows = np.sort(group[inputs_w[group] != 0])
            try:
                _refuse_several(inputs_w[rows], {name: values[rows] for name, values in settings.items()})
                levels_w, means = _one_curve(inputs_w[rows], efficiencies[rows])
            except InputError:
                if index == needed:
                    raise
                levels_w = means = np.zeros(0)
            points = {"frequency_hz": rows_hz[group[0]], "input_w": levels_w, "efficiency": means}
            curves.append(CarrierCurve.parse(points))
    return tuple(curves)


def curve_at(curves: Sequence[CarrierCurve], carrier_hz: float | None) -> CarrierCurve:
    try:
        curve = curves[_nearest([curve.frequency_hz for curve in curves], carrier_hz)]
    except InputError as error:
        raise InputError(f"{_KEY}: {error}") from None
    if not curve.input_w:
        raise InputError(
            f"{_KEY}: its rows at {curve.frequency_hz / 1e6:.6g} MHz do not make one curve; "
            "set rectenna.curve_file again with this carrier to see the faulty rows"
        )
    return curve


def _column_names(headings: list[str]) -> list[str | None]:
    """Name the plainest headings of each quantity. A plain efficiency needs no output power."""
    found = [_meaning(heading) for heading in headings]
    best: dict[str, int] = {}
    for quantity, _, doubt in filter(None, found):
        best[quantity] = min(doubt, best.get(quantity, doubt))
    if best.get("efficiency", 2) < 2:
        best.pop("output", None)
    return [each[1] if each and best.get(each[0]) == each[2] else None for each in found]


def _meaning(heading: str) -> tuple[str, str, int] | None:
    """Return a column's quantity, its name with the unit, and a rank that grows as the heading says less."""
    if own := next((name for name in _OWN_NAMES if squeezed(name) == squeezed(heading)), None):
        return "efficiency" if own.startswith("efficiency") else "input", own, 0
    words = _WORDS.meanings(heading)
    doubt, units = 1 + (UNKNOWN in words), [word for word in words if word in (*_UNITS, "db")]
    if "efficiency" in words:
        name = "efficiency_percent" if "percent" in words else "efficiency"
        return None if words[-1] in units and "percent" not in words else ("efficiency", name, doubt)
    # Whatever follows the unit may change it, as in µW/cm².
    if len(units) != 1 or words[-1] not in _UNITS:
        return None
    # So may what precedes watts, as in "micro watts", or in "?W" where a code page has lost the µ.
    is_in_known_words = re.fullmatch(r"[\w .-]+", heading) and words[-2:-1] != [UNKNOWN]
    if units == ["w"] and not (is_in_known_words or _PLAIN_WATTS.search(heading)):
        return None
    sides = {word for word in words if word in ("input", "output")} or {"input" for w in words if w == "in"}
    if not sides and UNKNOWN not in words:  # a bare "Power (dBm)"
        return "input", f"input_{units[0]}", 2
    return (side := sides.pop(), f"{side}_{units[0]}", doubt) if len(sides) == 1 else None


def _lacking(names: list[str]) -> str:
    if any(name.startswith(_INPUTS) for name in names):
        return "needs a column named efficiency, PCE (%) or the like, or an output power such as Pout (uW)"
    return (
        "has no header for an input power with its unit; it needs a column named input_w, Pin (dBm) or "
        "similar"
    )


def _points(table: dict[str, Floats], labels: Mapping[str, list[str]]) -> tuple[Floats, Floats]:
    """Return each row's input power and efficiency."""
    if "efficiency" in table and _is_per_cent(table["efficiency"], labels):
        table["efficiency"] /= 100
    inputs_w, outputs_w, efficiencies = (
        one_quantity(table, tuple(name for name in table if name.startswith(stems)))
        for stems in (_INPUTS, "output", "efficiency")
    )
    if inputs_w is not None and outputs_w is not None:
        with np.errstate(all="ignore"):
            ratios = outputs_w / inputs_w
        if efficiencies is None:
            efficiencies = ratios
        elif np.mean(abs(ratios - efficiencies) > _DIP) > 0.5:  # it may be the antenna's, or an error bar
            raise InputError(
                "its efficiency is not its output power over its input power; keep one of the two"
            )
    if inputs_w is None or efficiencies is None:
        raise InputError(_lacking(list(table)))
    return inputs_w, np.where((efficiencies >= -_DIP) & (efficiencies < 0), 0, efficiencies)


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


def _by_frequency(rows_hz: Floats) -> list[Ints]:
    """Return the rows of each frequency, from the lowest."""
    order, ends = np.argsort(rows_hz, kind="stable"), [0]
    sorted_hz = rows_hz[order]
    while ends[-1] < len(order):
        first_hz = sorted_hz[ends[-1]]
        ends.append(int(np.searchsorted(sorted_hz, first_hz + _SAME_FREQUENCY * abs(first_hz), "right")))
    return np.split(order, ends[1:-1])


def _nearest(frequencies_hz: list[float], carrier_hz: float | None) -> int:
    distances_hz = abs(np.array(frequencies_hz) - (carrier_hz or 0))
    if len(frequencies_hz) > 1 and not (carrier_hz and distances_hz.min() <= _NEAR_CARRIER * carrier_hz):
        found = [f"{hz / 1e6:.6g}" for hz in frequencies_hz]
        listed = ", ".join(found if len(found) <= 8 else [*found[:3], "...", found[-1]])
        raise InputError(
            f"its frequency column gives curves at {listed} MHz, none of them at the carrier; set "
            "channel.carrier_hz to one of these, or keep the rows of one"
        )
    return int(distances_hz.argmin())


def _refuse_several(inputs_w: Floats, settings: Mapping[str, Ints]) -> None:
    """Refuse a table in which the input power is swept again for each value of another column."""
    if found := [name for name, values in settings.items() if _sweeps_again(inputs_w, values)]:
        name = min(found, key=lambda name: np.unique(settings[name]).size)
        raise InputError(
            f"holds several curves: the input powers repeat for other values of the column {shown(name)}; "
            "keep the rows of one, or delete the other columns if all rows are readings of one curve"
        )


def _numbered(cells: list[str]) -> Ints:
    """Return a number for each cell's value, where 1.0 is 1."""
    values = [re.sub(r"(?<=\d)[.,]0{1,2}$", "", cell) for cell in filled_down(cells)]
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])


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
    if fault := curve_fault(levels_w, means):
        raise InputError(fault)
    return levels_w, means
