"""`rectenna.curve_file`: one efficiency curve, from a table that may hold several."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.rf.rectenna import curve_fault
from swipt_phy.scenario.columns import (
    filled_down,
    frequency_heading,
    one_quantity,
    reading,
    row_frequencies_hz,
)

_INPUT_COLUMNS = ("input_w", "input_mw", "input_dbm", "level_dbm")
_EFFICIENCY_COLUMNS = ("efficiency", "efficiency_percent", "efficiency_pct")
# How far, as a fraction, digitising or a meter's noise may move an efficiency.
_DIP, _SCATTER = 0.02, 0.05
_MOST_ZIGZAGS = 3
_SHARED_LEVELS = 3  # fewer are points that were taken twice
_ALTERNATING = 0.8
# Relative distances: between two readings of one frequency, and from the carrier to a curve that serves.
_SAME_FREQUENCY, _NEAR_CARRIER = 1e-4, 0.01


def read_curve(path: Path, carrier_hz: float | None = None) -> tuple[Floats, Floats]:
    """Return (input_w, efficiency), ascending. Of curves for several frequencies, the carrier's is taken."""
    with reading("rectenna.curve_file", path, [*_INPUT_COLUMNS, *_EFFICIENCY_COLUMNS]) as (table, labels):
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
    if (heading := frequency_heading(labels)) is None:
        return True
    frequencies_hz = row_frequencies_hz(heading, labels[heading], carrier_hz or 1e9)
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
    frequency = frequency_heading(labels)
    settings = {name: _numbered(cells)[rows] for name, cells in labels.items() if name != frequency}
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
    return levels_w, means


def _needed(table: Mapping[str, Floats], names: tuple[str, ...]) -> Floats:
    if (values := one_quantity(table, names)) is None:
        raise InputError(f"needs a column named {' or '.join(names)}")
    return values
