"""`rectenna.curve_file`: an efficiency curve for each frequency that a table has.

The headings say which columns hold the input power and the efficiency or the output power. The rows are
grouped by frequency. A group that mixes several curves, say for several loads, is refused.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import watts
from swipt_phy.inputs import Settings, shown
from swipt_phy.inputs.headings import UNKNOWN, Vocabulary
from swipt_phy.inputs.table import normal_heading, read_recognised_table
from swipt_phy.rf.rectenna import curve_fault
from swipt_phy.scenario.columns import (
    errors_naming,
    filled_down,
    frequency_heading,
    quantity_in_si_units,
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
# Watts with no prefix, as in "(W)", "/W" or "in watts".
_PLAIN_WATTS = re.compile(r"(?:[(\[{</,:]|\bin)\s*w(?:atts?)?\W*$", re.IGNORECASE)
# These are taken before any other heading for their quantity.
_DOCUMENTED_NAMES = (
    "input_w",
    "input_mw",
    "input_dbm",
    "level_dbm",
    "efficiency",
    "efficiency_percent",
    "efficiency_pct",
)
_INPUTS = ("input", "level")  # how those columns' names begin
# How sure a heading is, best first: a documented name, known words alone, or a guess.
_DOCUMENTED = 0
_KNOWN_WORDS = 1
_GUESSED = 2

# How far digitising or a meter's noise may move an efficiency, as a fraction:
_READING_ERROR = 0.02  # below zero, or from the output power over the input power
_MAX_SPREAD = 0.05  # between readings at one input power; a larger step to the next power is a jump
_MAX_ZIGZAGS = 3  # jumps that reverse the one before
_MIN_SHARED_LEVELS = 3  # input powers that two curves share; fewer are points that were taken twice
_MIN_ALTERNATION = 0.8  # of neighbours in power, the share that differ in a setting if curves interleave

_SAME_FREQUENCY = 1e-4  # the relative distance between two readings of one frequency
_NEAR_CARRIER = 0.01  # the relative distance from the carrier to a curve that serves it
_TYPICAL_CARRIER_HZ = 1e9  # settles the unit of a frequency column where no carrier is known
_MAX_LISTED = 8  # frequencies in a message


class _Column(NamedTuple):
    quantity: str  # "input", "output" or "efficiency"
    name: str  # with its unit, such as input_dbm
    rank: int  # _DOCUMENTED, _KNOWN_WORDS or _GUESSED


class CarrierCurve(Settings):
    """One of a table's curves. It has no points if its rows do not make one."""

    frequency_hz: float
    input_w: tuple[float, ...]
    efficiency: tuple[float, ...]


def read_curves(path: Path, carrier_hz: float | None = None) -> tuple[CarrierCurve, ...]:
    """Return the curves, each by rising input power. Only the carrier's, or the only one, must be valid."""
    with errors_naming(_KEY, path):
        # `labels` holds the other columns, as text.
        table, labels = read_recognised_table(path, _column_names, _missing_column_message)
        inputs_w, efficiencies = _points(table, labels)
        heading = frequency_heading(labels)
        if heading:
            rows_hz = row_frequencies_hz(heading, labels[heading], carrier_hz or _TYPICAL_CARRIER_HZ)
        else:
            rows_hz = np.zeros(inputs_w.size)
        settings = {name: _value_codes(cells) for name, cells in labels.items() if name != heading}
        groups = _rows_by_frequency(rows_hz)
        carrier_index = _index_at_carrier([rows_hz[group[0]] for group in groups], carrier_hz)
        curves = []
        for index, group in enumerate(groups):
            # Every curve starts at the origin, so a row for it adds nothing.
            rows = np.sort(group[inputs_w[group] != 0])
            try:
                _refuse_several_curves(
                    inputs_w[rows], {name: codes[rows] for name, codes in settings.items()}
                )
                levels_w, means = _averaged_curve(inputs_w[rows], efficiencies[rows])
            except InputError:
                if index == carrier_index:
                    raise
                levels_w = means = np.zeros(0)
            points = {"frequency_hz": rows_hz[group[0]], "input_w": levels_w, "efficiency": means}
            curves.append(CarrierCurve.parse(points))
    return tuple(curves)


def curve_at(curves: Sequence[CarrierCurve], carrier_hz: float | None) -> CarrierCurve:
    try:
        curve = curves[_index_at_carrier([curve.frequency_hz for curve in curves], carrier_hz)]
    except InputError as error:
        raise InputError(f"{_KEY}: {error}") from None
    if not curve.input_w:
        raise InputError(
            f"{_KEY}: its rows at {curve.frequency_hz / 1e6:.6g} MHz do not make one curve; "
            "set rectenna.curve_file again with this carrier to see the faulty rows"
        )
    return curve


def _column_names(headings: list[str]) -> list[str | None]:
    """Name the surest headings of each quantity, and give None for the others."""
    columns = [_recognise(heading) for heading in headings]
    best_ranks: dict[str, int] = {}
    for quantity, _, rank in filter(None, columns):
        best_ranks[quantity] = min(rank, best_ranks.get(quantity, rank))
    # A guessed efficiency is checked against the output power. A sure one needs none.
    if best_ranks.get("efficiency", _GUESSED) < _GUESSED:
        best_ranks.pop("output", None)
    return [
        column.name if column and column.rank == best_ranks.get(column.quantity) else None
        for column in columns
    ]


def _recognise(heading: str) -> _Column | None:
    """Return what a column holds, or None if it is neither an efficiency nor a power in a known unit."""
    for name in _DOCUMENTED_NAMES:
        if normal_heading(name) == normal_heading(heading):
            quantity = "efficiency" if name.startswith("efficiency") else "input"
            return _Column(quantity, name, _DOCUMENTED)
    words = _WORDS.meanings(heading)
    rank = _GUESSED if UNKNOWN in words else _KNOWN_WORDS
    if "efficiency" in words:
        if "percent" in words:
            return _Column("efficiency", "efficiency_percent", rank)
        if words[-1] in (*_UNITS, "db"):  # no fraction has such a unit
            return None
        return _Column("efficiency", "efficiency", rank)
    unit = _power_unit(heading, words)
    if unit is None:
        return None
    sides = {"input", "output"}.intersection(words)
    if not sides and "in" in words:
        sides = {"input"}
    if len(sides) == 1:
        side = sides.pop()
        return _Column(side, f"{side}_{unit}", rank)
    if not sides and UNKNOWN not in words:  # a bare "Power (dBm)"
        return _Column("input", f"input_{unit}", _GUESSED)
    return None


def _power_unit(heading: str, words: list[str]) -> str | None:
    """Return the unit of power that ends a heading, unless other words may change it."""
    units = [word for word in words if word in (*_UNITS, "db")]
    # Whatever follows the unit may change it, as in µW/cm².
    if len(units) != 1 or words[-1] not in _UNITS:
        return None
    if units == ["w"]:
        # So may what precedes watts, as in "micro watts", or in "?W" where a code page has lost the µ.
        has_odd_sign = not re.fullmatch(r"[\w .-]+", heading)
        follows_unknown_word = len(words) > 1 and words[-2] == UNKNOWN
        if (has_odd_sign or follows_unknown_word) and not _PLAIN_WATTS.search(heading):
            return None
    return units[0]


def _missing_column_message(names: list[str]) -> str:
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
    inputs_w = _quantity(table, _INPUTS)
    outputs_w = _quantity(table, ("output",))
    efficiencies = _quantity(table, ("efficiency",))
    if inputs_w is not None and outputs_w is not None:
        with np.errstate(all="ignore"):
            ratios = outputs_w / inputs_w
        if efficiencies is None:
            efficiencies = ratios
        elif np.mean(abs(ratios - efficiencies) > _READING_ERROR) > 0.5:
            # Most rows disagree, so the column may be the antenna's efficiency, or an error bar.
            raise InputError(
                "its efficiency is not its output power over its input power; keep one of the two"
            )
    if inputs_w is None or efficiencies is None:
        raise InputError(_missing_column_message(list(table)))
    is_noisy_zero = (efficiencies >= -_READING_ERROR) & (efficiencies < 0)
    return inputs_w, np.where(is_noisy_zero, 0, efficiencies)


def _quantity(table: Mapping[str, Floats], prefixes: tuple[str, ...]) -> Floats | None:
    return quantity_in_si_units(table, tuple(name for name in table if name.startswith(prefixes)))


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


def _rows_by_frequency(rows_hz: Floats) -> list[Ints]:
    """Return the row indices of each frequency, from the lowest."""
    order = np.argsort(rows_hz, kind="stable")
    sorted_hz = rows_hz[order]
    boundaries = [0]
    while boundaries[-1] < len(order):
        first_hz = sorted_hz[boundaries[-1]]
        last_hz = first_hz + _SAME_FREQUENCY * abs(first_hz)
        boundaries.append(int(np.searchsorted(sorted_hz, last_hz, "right")))
    return np.split(order, boundaries[1:-1])


def _index_at_carrier(frequencies_hz: list[float], carrier_hz: float | None) -> int:
    """Return which curve serves the carrier. A lone curve serves any."""
    distances_hz = abs(np.array(frequencies_hz) - (carrier_hz or 0))
    is_near = carrier_hz and distances_hz.min() <= _NEAR_CARRIER * carrier_hz
    if len(frequencies_hz) > 1 and not is_near:
        texts = [f"{hz / 1e6:.6g}" for hz in frequencies_hz]
        if len(texts) > _MAX_LISTED:
            texts = [*texts[:3], "...", texts[-1]]
        listed = ", ".join(texts)
        raise InputError(
            f"its frequency column gives curves at {listed} MHz, none of them at the carrier; set "
            "channel.carrier_hz to one of these, or keep the rows of one"
        )
    return int(distances_hz.argmin())


def _refuse_several_curves(inputs_w: Floats, settings: Mapping[str, Ints]) -> None:
    """Refuse a table in which the input power is swept again for each value of another column."""
    names = [name for name, codes in settings.items() if _separates_curves(inputs_w, codes)]
    if names:
        name = min(names, key=lambda name: np.unique(settings[name]).size)
        raise InputError(
            f"holds several curves: the input powers repeat for other values of the column {shown(name)}; "
            "keep the rows of one, or delete the other columns if all rows are readings of one curve"
        )


def _value_codes(cells: list[str]) -> Ints:
    """Return a whole number for each cell, the same for equal values. 1.0 equals 1."""
    values = [re.sub(r"(?<=\d)[.,]0{1,2}$", "", cell) for cell in filled_down(cells)]
    codes = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return np.array([codes[value] for value in values])


def _separates_curves(inputs_w: Floats, codes: Ints) -> bool:
    """Whether the input power is swept anew for each value of a column. Both arrays are (n_rows,).

    It is if several input powers occur with more than one value. Digitised curves share no input power, but
    their ranges overlap: in order of power, the value changes more often than it would for disjoint ranges.
    """
    rows_per_value = np.unique(codes, return_counts=True)[1]
    n_values = rows_per_value.size
    if n_values < 2:
        return False
    by_power = np.lexsort((codes, inputs_w))
    levels_w = inputs_w[by_power]
    value_changes = np.diff(codes[by_power]) != 0
    level_repeats = np.diff(levels_w) == 0
    n_shared_levels = np.unique(levels_w[1:][value_changes & level_repeats]).size
    if n_shared_levels >= min(_MIN_SHARED_LEVELS, np.unique(levels_w).size):
        return True
    ranges_overlap = rows_per_value.min() > 1 and value_changes.sum() >= n_values
    # A reading that only wavers, as a temperature does, overlaps too. But it neither comes in one block of
    # rows for each value, nor changes at nearly every level.
    is_in_blocks = np.count_nonzero(np.diff(codes)) == n_values - 1
    alternates = value_changes.mean() > _MIN_ALTERNATION
    return bool(ranges_overlap and (is_in_blocks or alternates))


def _averaged_curve(inputs_w: Floats, efficiencies: Floats) -> tuple[Floats, Floats]:
    """Return the distinct input powers and their mean efficiencies, unless the points mix several curves."""
    levels_w, level_of_row, counts = np.unique(inputs_w, return_inverse=True, return_counts=True)
    lowest = np.full(levels_w.size, np.inf)
    highest = np.full(levels_w.size, -np.inf)
    np.minimum.at(lowest, level_of_row, efficiencies)
    np.maximum.at(highest, level_of_row, efficiencies)
    remedy = "if the table holds several curves, keep one or add a column frequency_mhz"
    rounding = 1e-12  # so that a spread of exactly the limit passes
    ambiguous_levels = np.flatnonzero(highest - lowest > _MAX_SPREAD + rounding)
    if ambiguous_levels.size:
        level = ambiguous_levels[0]
        raise InputError(
            f"the input power {watts(levels_w[level])} has two different efficiencies, "
            f"{100 * lowest[level]:g} and {100 * highest[level]:g} %; {remedy}"
        )
    means = np.bincount(level_of_row, efficiencies, levels_w.size) / counts
    steps = np.diff(means)
    jump_signs = np.where(np.abs(steps) > _MAX_SPREAD, np.sign(steps), 0)
    n_zigzags = np.count_nonzero(jump_signs[1:] * jump_signs[:-1] < 0)
    if n_zigzags > _MAX_ZIGZAGS:
        raise InputError(f"in order of input power, the efficiency jumps up and down; {remedy}")
    fault = curve_fault(levels_w, means)
    if fault:
        raise InputError(fault)
    return levels_w, means
