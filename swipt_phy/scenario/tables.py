"""The tables that a scenario may name: measured gains, and a rectenna's efficiency curve."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from swipt_phy.arrays import Floats
from swipt_phy.errors import InputError
from swipt_phy.inputs import read_table, shown
from swipt_phy.rf.rectenna import curve_fault

_INPUT_COLUMNS = ("input_w", "input_mw", "input_dbm")
_EFFICIENCY_COLUMNS = ("efficiency", "efficiency_percent", "efficiency_pct")
# Two columns for one quantity agree if they differ by no more than rounding in a spreadsheet.
_ROUNDING = 0.02


def read_gains(path: Path) -> dict[str, list[float]]:
    names = ("downlink_gain", "uplink_gain")
    try:
        table = read_table(path, [*names, *(f"{name}_db" for name in names)])
    except InputError as error:
        raise InputError(f"channel.gains_file: {error}") from None
    where, gains = f"channel.gains_file: {shown(path)}", {}
    for name in names:
        forms = [table[name]] if name in table else []
        if f"{name}_db" in table:
            forms.append(10 ** (np.minimum(table[f"{name}_db"], 1000) / 10))
        if not forms:
            continue
        # Two per cent covers decibels rounded to one place.
        if not np.allclose(forms[0], forms[-1], rtol=0.02, atol=0):
            raise InputError(f"{where}: the columns {name} and {name}_db disagree; keep one")
        if (bad := np.flatnonzero((forms[0] < 0) | (forms[0] > 1))).size:
            raise InputError(
                f"{where}: {name} must be from 0 to 1, but is {forms[0][bad[0]]:g} in data row {bad[0] + 1}; "
                f"decibels go in a column {name}_db and are 0 or less"
            )
        gains[f"{name}s"] = forms[0].tolist()
    return gains


def read_curve(path: Path) -> tuple[Floats, Floats]:
    """Return (input_w, efficiency) from a table whose column names give their units."""
    try:
        table = read_table(path, _INPUT_COLUMNS + _EFFICIENCY_COLUMNS)
    except InputError as error:
        raise InputError(f"rectenna.curve_file: {error}") from None
    where = f"rectenna.curve_file: {shown(path)}"
    inputs_w = _one_quantity(table, _INPUT_COLUMNS, where)
    efficiencies = _one_quantity(table, _EFFICIENCY_COLUMNS, where)
    if "efficiency" in table and efficiencies.max() > 1:
        raise InputError(
            f"{where}: the column efficiency is a fraction of at most 1, but holds {efficiencies.max():g}; "
            "if that is per cent, name the column efficiency_percent"
        )
    # Every curve starts at the origin, so a row for it adds nothing.
    inputs_w, efficiencies = inputs_w[inputs_w != 0], efficiencies[inputs_w != 0]
    if fault := curve_fault(inputs_w, efficiencies):
        raise InputError(f"{where}: {fault}")
    return inputs_w, efficiencies


def _one_quantity(table: Mapping[str, Floats], names: tuple[str, ...], where: str) -> Floats:
    """Return in SI units the quantity that any of these columns may hold."""
    found = [name for name in names if name in table]
    if not found:
        raise InputError(f"{where}: needs a column named {' or '.join(names)}")
    first, *others = (_in_si_units(name, table[name]) for name in found)
    if not all(np.allclose(first, other, rtol=_ROUNDING, atol=0) for other in others):
        raise InputError(f"{where}: the columns {' and '.join(found)} disagree; keep one")
    return first


def _in_si_units(name: str, values: Floats) -> Floats:
    if name == "input_dbm":
        with np.errstate(over="ignore"):
            return np.asarray(10 ** (values / 10 - 3))
    return values / {"input_mw": 1000, "efficiency_percent": 100, "efficiency_pct": 100}.get(name, 1)
