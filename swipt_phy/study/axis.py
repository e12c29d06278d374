"""The swept key: its values, and the scenario at each of them."""

import math
import numbers
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice

from swipt_phy.errors import InputError
from swipt_phy.inputs import dotted_key, shown
from swipt_phy.limits import MAX_SWEEP_POINTS
from swipt_phy.scenario import Scenario, load_scenario


def parse_axis(text: str) -> tuple[str, list[float]]:
    """Read KEY=START:STOP:STEP. STOP is included when the steps land on it."""
    key, _, numbers_text = text.partition("=")
    try:
        # Decimal arithmetic keeps 0.1 + 0.2 on the grid.
        start, stop, step = (Decimal(part.strip().replace(",", ".")) for part in numbers_text.split(":"))
        is_valid = bool(key.strip()) and all(math.isfinite(number) for number in (start, stop, step))
    except (ArithmeticError, ValueError):
        is_valid = False
    if not is_valid:
        raise InputError(f"--over: must be KEY=START:STOP:STEP with finite numbers, not {shown(text)}")
    if start == stop:
        return key, [_number(start)]
    if float(step) == 0 or (stop > start) != (step > 0):
        raise InputError(
            f"--over: a step of {float(step):g} never leads from {float(start):g} to {float(stop):g}"
        )
    # The allowance lets a rounded step, such as 0.3333333333333333, reach its stop.
    steps = (stop - start) / step + Decimal("1e-9")
    if steps >= MAX_SWEEP_POINTS:
        raise InputError(f"--over: gives {steps + 1:.6g} points; the limit is {MAX_SWEEP_POINTS}")
    return key, [_number(start + index * step) for index in range(int(steps) + 1)]


def checked_axis(key: str, values: Iterable[float]) -> tuple[str, tuple[float, ...]]:
    """Return the key as scenarios spell it, and the values with whole numbers as ints."""
    key = dotted_key(key)
    if key == "policy":
        raise InputError("policy: is not a numeric key; list the policies to compare instead")
    if not isinstance(values, Iterable):
        raise InputError(f"values: must be a list of numbers, not {shown(values)}")
    given = list(islice(values, MAX_SWEEP_POINTS + 1))
    if not 1 <= len(given) <= MAX_SWEEP_POINTS:
        raise InputError(f"values: a sweep takes from 1 to {MAX_SWEEP_POINTS} of them")
    for value in given:
        if isinstance(value, bool) or not (isinstance(value, numbers.Real) and abs(float(value)) < math.inf):
            raise InputError(f"values: must be finite numbers, not {shown(value)}")
    return key, tuple(map(_number, given))


def scenario_at(scenario: Scenario, key: str, value: float, policy: str) -> Scenario:
    """Return the scenario at one point. A key that holds a list gets the value in every place."""
    section, _, name = key.partition(".")
    current = getattr(getattr(scenario, section, None), name, None)
    unset_lists = {"base_station.elements": 2, "mobile.angles_deg": scenario.n_mobiles}
    places = len(current) if isinstance(current, tuple) else unset_lists.get(key, 0)
    return load_scenario(scenario, {"policy": policy, key: [value] * places if places > 1 else value})


def _number(value: float | Decimal) -> float:
    return int(value) if -(2**63) < value < 2**63 and value == int(value) else float(value)
