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
from swipt_phy.inputs.words import parse_number, tidy
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.scenario.mobiles import PER_MOBILE

Value = float | str
# A value for each swept key.
Point = dict[str, Value]
Axes = dict[str, tuple[Value, ...]]

# These set the number of mobiles, and so the length of a list.
_SHAPING_KEYS = ("users", "channel.subchannels")


def parse_axis(text: str) -> tuple[str, list[Value]]:
    """Read KEY=START:STOP:STEP, where STOP is included when the steps land on it, or KEY=A,B,C."""
    key, _, written = text.partition("=")
    written = tidy(written)
    if not (key.strip() and written):
        raise InputError(f"--over: must be KEY=START:STOP:STEP or KEY=A,B,C, not {shown(text)}")
    # The colon of a Windows drive makes no range.
    return key, _range(written) if re.search(r":(?![\\/])", written) else _list(written)


def _range(text: str) -> list[Value]:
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
    # The allowance lets a rounded step, such as 0.3333333333333333, reach its stop.
    steps = (stop - start) / step + Decimal("1e-9")
    if steps >= MAX_SWEEP_POINTS:
        raise InputError(f"--over: gives {steps + 1:.6g} points; the limit is {MAX_SWEEP_POINTS}")
    return [_number(start + index * step) for index in range(int(steps) + 1)]


def _list(text: str) -> list[Value]:
    """Semicolons, where there are any, part the values and leave commas to be decimal marks."""
    is_wrapped = text[0] + text[-1] in ("[]", "()") and len(_items(text)) == 1
    items = _items(text[1:-1] if is_wrapped else text)
    # 1,000 and 0,5,1,5 are not the lists that they would be read as.
    if len(set(items)) < len(items) or any(
        re.fullmatch(r"(0\d+)?|.*[][].*", item) and not _is_list(item) for item in items
    ):
        raise InputError(
            f"--over: {shown(text)} must list each value once, without thousands separators, as in "
            "0.5,1,2000. With decimal commas, write 0,5;1;2000, and for lists, [1,1],[1,2]"
        )
    return [_value("--over", parse_value(item)) for item in items]


def _items(text: str) -> list[str]:
    """Part the text outside its brackets."""
    items: list[str] = []
    for part in text.rstrip(",; ").split(mark := ";" if ";" in text else ","):
        is_open = items and sum(map(items[-1].count, "[(")) > sum(map(items[-1].count, "])"))
        items.append(items.pop() + mark + part if is_open else part)
    return [item.strip() for item in items]


def _is_list(value: Value) -> bool:
    """A value that is a whole list is kept as its text."""
    return isinstance(value, str) and value[:1] + value[-1:] == "[]"


def checked_axes(axes: Iterable[tuple[str, Any]]) -> Axes:
    """Return the keys as scenarios spell them, and their values with whole numbers as ints."""
    checked: Axes = {}
    for written, values in axes:
        key = dotted_key(written)
        if key == "policy":
            raise InputError("policy: is not swept as a key; list the policies to compare instead")
        if any(re.sub("_dbm$", "_w", other) == re.sub("_dbm$", "_w", key) for other in checked):
            raise InputError(f"{key}: is swept twice; give all its values at once")
        if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping):
            raise InputError(f"values: must be a list for {key}, not {shown(values)}")
        given = list(islice(values, MAX_SWEEP_POINTS + 1))
        if not 1 <= len(given) <= MAX_SWEEP_POINTS:
            raise InputError(f"values: give {key} from 1 to {MAX_SWEEP_POINTS} values")
        checked[key] = tuple(_value("values", value) for value in given)
    if not checked:
        raise InputError("key: a sweep needs one or more keys to vary")
    if (count := math.prod(map(len, checked.values()))) > MAX_SWEEP_POINTS:
        sizes = " × ".join(str(len(values)) for values in checked.values())
        raise InputError(f"values: the grid has {sizes} = {count} points; the limit is {MAX_SWEEP_POINTS}")
    return checked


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
        held = _held(scenario_at(scenario, first_point(axes) | {key: value}, policy), key)
        is_same_word = isinstance(held, str) and normal_key(held) == normal_key(value)
        return held if is_same_word or isinstance(held, int | float) else value

    return {key: tuple(read(key, value) for value in values) for key, values in axes.items()}


def scenario_at(scenario: Scenario, point: Point, policy: str) -> Scenario:
    """Return the scenario at one point. A key that holds a list or table gets a number in every place."""
    shaping = {key: point[key] for key in _SHAPING_KEYS if key in point}
    shaped = load_scenario(scenario, shaping) if shaping and len(point) > 1 else scenario
    unset_lists = {"base_station.elements": 2, "mobile.angles_deg": shaped.n_mobiles}
    unset_lists["channel.owners"] = shaped.channel.subchannels
    changes: dict[str, Any] = {"policy": policy}
    # A whole waveform goes in ahead of its keys.
    for key in sorted(point, key=lambda key: "." in key):
        value, held = point[key], _held(shaped, key)
        value = parse_value(str(value)) if _is_list(value) else value
        shape = np.shape(held) if isinstance(held, tuple) else (unset_lists.get(key, 0),)
        is_spread = math.prod(shape) > 1 and key not in PER_MOBILE and not isinstance(value, str | list)
        changes[key] = np.full(shape, value, object).tolist() if is_spread else value
    return load_scenario(scenario, changes)


def described(point: Mapping[str, Value]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in point.items())


def value_text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:.10g}"


def _held(scenario: Scenario, key: str) -> Any:
    section, dot, name = key.partition(".")
    held = getattr(scenario, section, None)
    return getattr(held, name, None) if dot else held


def _value(label: str, value: Any) -> Value:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str):
        with suppress(InputError):
            value = parse_number(value)
    if isinstance(value, str | bool):
        return value
    if isinstance(value, list | tuple):
        with suppress(AttributeError, ValueError, RecursionError):
            return json.dumps(value, allow_nan=False, default=lambda each: each.tolist()).replace('"', "")
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if not (isinstance(value, numbers.Real) and value < 1e308) or value < -1e308:
        raise InputError(
            f"{label}: each must be a finite number, a choice or a list of them, not {shown(value)}"
        )
    return _number(value)


def _number(value: Any) -> float:
    return int(value) if -(2**63) < value < 2**63 and value == int(value) else float(value)
