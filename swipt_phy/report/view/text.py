"""Numbers as text."""

import math
import textwrap
from collections.abc import Sequence

from swipt_phy.base.units import w_to_dbm
from swipt_phy.scenario import Scenario

_PREFIXES = ("f", "p", "n", "µ", "m", "", "k", "M", "G", "T")


def number(value: float | None, spec: str = ".2f") -> str:
    """Format a value; one that does not apply is a dash."""
    if value is None or not math.isfinite(value):
        return "-"
    text = format(value, spec)
    # 206,960 is easier to read than 2.0696e+05, and no wider.
    return f"{float(text):,.0f}" if spec.endswith("g") and "e+" in text and abs(value) < 1e7 else text


def link_kind(scenario: Scenario) -> str:
    """In words, since a preset's name would suggest that the preset was loaded."""
    return f"{scenario.users}-user {scenario.link}, {scenario.coding} rate"


def dbm(power_w: float | None) -> str:
    return number(None if power_w is None else w_to_dbm(power_w))


def milliwatts(power_w: float | None, spec: str = ".4g") -> str:
    return number(None if power_w is None else 1e3 * power_w, spec)


def watts(power_w: float) -> str:
    """Return a power to four digits, with an SI prefix."""
    unit, unit_w = unit_of(power_w)
    return f"{power_w / unit_w:.4g} {unit}"


def unit_of(power_w: float) -> tuple[str, float]:
    """Return the name and the size of the unit in which a power lies from 1 to 999."""
    rounded_w = abs(float(f"{power_w:.4g}")) or 1.0
    thousands = min(max(math.floor(math.log10(rounded_w) / 3), -5), 4)
    return f"{_PREFIXES[thousands + 5]}W", 1000.0**thousands


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def ranges(numbers: Sequence[int], most: int) -> str:
    """Return whole numbers as in "0-3, 7"; only the start, if that takes more than `most` characters."""
    present = set(numbers)
    firsts, lasts = (sorted(n for n in present if n + step not in present) for step in (-1, 1))
    text = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
    return textwrap.shorten(text, most, placeholder=" ...")


def span(values: Sequence[float], separator: str) -> str:
    """Return the least and the greatest value, or the one if they are equal."""
    return separator.join(f"{end:g}" for end in sorted({min(values), max(values)}))
