"""Numbers as text."""

import math
import textwrap
from collections.abc import Sequence

from swipt_phy.base.units import w_to_dbm, with_unit
from swipt_phy.scenario import Scenario

# Below this, 206,960 is easier to read than 2.0696e+05, and no wider.
_WRITTEN_OUT_BELOW = 1e7


def number(value: float | None, spec: str = ".2f") -> str:
    """Format a value. One that is None or not finite does not apply, and is a dash."""
    if value is None or not math.isfinite(value):
        return "-"
    text = format(value, spec)
    if spec.endswith("g") and "e+" in text and abs(value) < _WRITTEN_OUT_BELOW:
        return f"{float(text):,.0f}"
    return text


def dbm(power_w: float | None) -> str:
    return number(None if power_w is None else w_to_dbm(power_w))


def quantity(value: float | None, unit: str, digits: int = 4) -> str:
    """Return a table's cell with its own prefixed unit, since one column may span many decades."""
    if value is None or not math.isfinite(value):
        return "-"
    return with_unit(value, unit, digits)


def counted(count: int, noun: str) -> str:
    """Return "1 frame" or "1,200 frames"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def ranges(indices: Sequence[int], width: int) -> str:
    """Return whole numbers as in "0-3, 7"; only the start, if that takes more than `width` characters."""
    present = set(indices)
    firsts = sorted(index for index in present if index - 1 not in present)
    lasts = sorted(index for index in present if index + 1 not in present)
    runs = [
        str(first) if first == last else f"{first}-{last}" for first, last in zip(firsts, lasts, strict=True)
    ]
    return textwrap.shorten(", ".join(runs), width, placeholder=" ...")


def span(values: Sequence[float], separator: str) -> str:
    """Return the least and the greatest value, or the one if they are equal."""
    return separator.join(f"{end:g}" for end in sorted({min(values), max(values)}))


def link_kind(scenario: Scenario) -> str:
    """Name the configuration in words, since a preset's name would suggest that the preset was loaded."""
    return f"{scenario.users}-user {scenario.link}, {scenario.coding} rate"
