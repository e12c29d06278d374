"""The swept keys: their values, and the scenario at each point of their grid."""

import json
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import islice, product
from typing import Any

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SWEEP_POINTS
from swipt_phy.inputs import dotted_key, normal_key, parse_value, shown
from swipt_phy.inputs.words import parse_number, plain_characters
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.scenario.mobiles import PER_MOBILE

# A whole list, as one value of a key, is kept as its text: "[1, 2]".
Value = float | str
# A value for each swept key.
Point = dict[str, Value]
# All the values of each swept key.
Axes = dict[str, tuple[Value, ...]]

# These set the number of mobiles, and so the length of a list.
_SHAPING_KEYS = ("users", "channel.subchannels")
# This share of a step lets a rounded one, such as 0.3333333333333333, reach its stop.
_STEP_ALLOWANCE = Decimal("1e-9")
_LARGEST_FLOAT = 1e308
_INT64_LIMIT = 2**63


def parse_axis(text: str) -> tuple[str, list[Value]]:
    """Read KEY=START:STOP:STEP, where STOP is included when the steps land on it, or KEY=A,B,C."""
    key, _, written = text.partition("=")
    written = plain_characters(written)
    if not (key.strip() and written):
        raise InputError(f"--over: must be KEY=START:STOP:STEP or KEY=A,B,C, not {shown(text)}")
    # The colon of a Windows drive makes no range.
    is_range = re.search(r":(?![\\/])", written)
    values = _parse_range(written) if is_range else _parse_list(written)
    return key, values


def _parse_range(text: str) -> list[Value]:
    """Return START + i × STEP for i = 0, 1, ..., as far as STOP."""
    try:
        # Decimal arithmetic keeps 0.1 + 0.2 on the grid.
        start, stop, step = (Decimal(part.strip().replace(",", ".")) for part in text.split(":"))
        is_valid = all(math.isfinite(number) for number in (start, stop, step))
    except (ArithmeticError, ValueError):
        is_valid = False
    if not is_valid:
        raise InputError(f"--over: a range must be START:STOP:STEP with finite numbers, not {shown(text)}")
    if start == stop:
        return [_number(start)]
    if float(step) == 0 or (stop > start) != (step > 0):
        raise InputError(
            f"--over: a step of {float(step):g} never leads from {float(start):g} to {float(stop):g}"
        )
    n_steps = (stop - start) / step + _STEP_ALLOWANCE
    if n_steps >= MAX_SWEEP_POINTS:
        raise InputError(f"--over: gives {n_steps + 1:.6g} points; the limit is {MAX_SWEEP_POINTS}")
    return [_number(start + index * step) for index in range(int(n_steps) + 1)]


def _parse_list(text: str) -> list[Value]:
    """Semicolons, where there are any, part the values and leave commas to be decimal marks."""
    is_in_brackets = text[0] + text[-1] in ("[]", "()") and len(_split_items(text)) == 1
    items = _split_items(text[1:-1] if is_in_brackets else text)
    # 0,5,1,5 and 1,000 are not the lists that they would be read as.
    has_repeats = len(set(items)) < len(items)
    if has_repeats or any(map(_is_fragment, items)):
        raise InputError(
            f"--over: {shown(text)} must list each value once, without thousands separators, as in "
            "0.5,1,2000. With decimal commas, write 0,5;1;2000, and for lists, [1,1],[1,2]"
        )
    return [_checked_value("--over", parse_value(item)) for item in items]


def _split_items(text: str) -> list[str]:
    """Split the text at the separators that lie outside brackets."""
    separator = ";" if ";" in text else ","
    items: list[str] = []
    for piece in text.rstrip(",; ").split(separator):
        if items and _has_open_bracket(items[-1]):
            items[-1] += separator + piece
        else:
            items.append(piece)
    return [item.strip() for item in items]


def _has_open_bracket(text: str) -> bool:
    return text.count("[") + text.count("(") > text.count("]") + text.count(")")


def _is_fragment(item: str) -> bool:
    """Tell whether an item is empty, is digits after a leading zero, or has a bracket and is no list."""
    return bool(re.fullmatch(r"(0\d+)?|.*[][].*", item)) and not _is_list(item)


def _is_list(value: Value) -> bool:
    return isinstance(value, str) and value.startswith("[") and value.endswith("]")


def checked_axes(axes: Iterable[tuple[str, Any]]) -> Axes:
    """Return the keys as scenarios spell them, and their values with whole numbers as ints."""
    checked: Axes = {}
    for written, values in axes:
        key = dotted_key(written)
        if key == "policy":
            raise InputError("policy: is not swept as a key; list the policies to compare instead")
        if any(key_in_watts(other) == key_in_watts(key) for other in checked):
            raise InputError(f"{key}: is swept twice; give all its values at once")
        if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping):
            raise InputError(f"values: must be a list for {key}, not {shown(values)}")
        given = list(islice(values, MAX_SWEEP_POINTS + 1))
        if not 1 <= len(given) <= MAX_SWEEP_POINTS:
            raise InputError(f"values: give {key} from 1 to {MAX_SWEEP_POINTS} values")
        checked[key] = tuple(_checked_value("values", value) for value in given)
    if not checked:
        raise InputError("key: a sweep needs one or more keys to vary")
    n_points = math.prod(map(len, checked.values()))
    if n_points > MAX_SWEEP_POINTS:
        sizes = " × ".join(str(len(values)) for values in checked.values())
        raise InputError(f"values: the grid has {sizes} = {n_points} points; the limit is {MAX_SWEEP_POINTS}")
    return checked


def key_in_watts(key: str) -> str:
    """Return a key as a scenario holds it: a power in dBm is another spelling of the one in watts."""
    return re.sub("_dbm$", "_w", key)


def points_of(axes: Axes) -> list[Point]:
    """Return the grid's points. The last key changes fastest."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def first_point(axes: Axes) -> Point:
    return {key: values[0] for key, values in axes.items()}


def is_numeric(values: Iterable[Value]) -> bool:
    return not any(isinstance(value, str | bool) for value in values)


def as_read(scenario: Scenario, axes: Axes, policy: str) -> Axes:
    """Return the axes with text as the scenario reads it: "Diode" as "diode", and "3/4" as 0.75."""

    def read(key: str, value: Value) -> Value:
        if not isinstance(value, str):
            return value
        point = first_point(axes) | {key: value}
        held = _value_in(scenario_at(scenario, point, policy), key)
        is_same_word = isinstance(held, str) and normal_key(held) == normal_key(value)
        return held if is_same_word or isinstance(held, int | float) else value

    return {key: tuple(read(key, value) for value in values) for key, values in axes.items()}


def scenario_at(scenario: Scenario, point: Point, policy: str) -> Scenario:
    """Return the scenario at one point. A key that holds a list or table gets a number in every place."""
    shaping = {key: point[key] for key in _SHAPING_KEYS if key in point}
    shaped = load_scenario(scenario, shaping) if shaping and len(point) > 1 else scenario
    changes: dict[str, Any] = {"policy": policy}
    # Keys without a dot come first, so that a whole waveform goes in ahead of its own keys.
    for key in sorted(point, key=lambda key: "." in key):
        changes[key] = _override(shaped, key, point[key])
    return load_scenario(scenario, changes)


def _override(scenario: Scenario, key: str, value: Value) -> Any:
    """Return a swept value as `load_scenario` takes it."""
    parsed = parse_value(str(value)) if _is_list(value) else value
    if key.endswith(".positions_m"):  # one number is no position, and some positions may lack z
        return parsed
    shape = _shape_of(scenario, key)
    # A scenario itself gives one number to all mobiles.
    if math.prod(shape) > 1 and key not in PER_MOBILE and not isinstance(parsed, str | list):
        return np.full(shape, parsed, object).tolist()
    return parsed


def _shape_of(scenario: Scenario, key: str) -> tuple[int, ...]:
    """Return the shape of the list or table that a key holds, or would hold if it were set."""
    held = _value_in(scenario, key)
    if isinstance(held, tuple):
        return np.shape(held)
    shapes_when_unset = {
        "base_station.elements": (2,),
        "mobile.angles_deg": (scenario.n_mobiles,),
        "channel.owners": (scenario.channel.subchannels,),
    }
    return shapes_when_unset.get(key, ())


def described(point: Mapping[str, Value]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in point.items())


def value_text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:.10g}"


def _value_in(scenario: Scenario, key: str) -> Any:
    section, dot, name = key.partition(".")
    held = getattr(scenario, section, None)
    return getattr(held, name, None) if dot else held


def _checked_value(label: str, value: Any) -> Value:
    """Return a number as a Python number, and a word, a path or a list as text."""
    if hasattr(value, "tolist"):  # a NumPy array or scalar
        value = value.tolist()
    if isinstance(value, str):
        with suppress(InputError):
            value = parse_number(value)
    if isinstance(value, str | bool):
        return value
    if isinstance(value, list | tuple):
        with suppress(AttributeError, ValueError, RecursionError):
            text = json.dumps(value, allow_nan=False, default=lambda array: array.tolist())
            return text.replace('"', "")
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if not (isinstance(value, numbers.Real) and value < _LARGEST_FLOAT) or value < -_LARGEST_FLOAT:
        raise InputError(
            f"{label}: each must be a finite number, a choice or a list of them, not {shown(value)}"
        )
    return _number(value)


def _number(value: Any) -> float:
    """Return a whole number as an int, since keys such as a count take no float."""
    is_whole = -_INT64_LIMIT < value < _INT64_LIMIT and value == int(value)
    return int(value) if is_whole else float(value)
