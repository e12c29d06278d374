"""Numbers as text."""

import math
import textwrap
from collections.abc import Sequence

from swipt_phy.base.units import w_to_dbm
from swipt_phy.scenario import Scenario

# By the power of 1000 that each stands for.
_SI_PREFIXES = {-5: "f", -4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}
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


def milliwatts(power_w: float | None, spec: str = ".4g") -> str:
    return number(None if power_w is None else 1e3 * power_w, spec)


def watts(power_w: float) -> str:
    """Return a power to four digits, with its unit, as in "1.5 mW"."""
    unit, unit_w = power_unit(power_w)
    return f"{power_w / unit_w:.4g} {unit}"


def power_unit(power_w: float) -> tuple[str, float]:
    """Return the name of the unit in which a power lies from 1 to 999, and that unit in W."""
    # Rounded first, so that 0.99999 W reads as 1 W and not as 1000 mW.
    rounded_w = abs(float(f"{power_w:.4g}"))
    if rounded_w == 0:
        return "W", 1.0
    exponent = math.floor(math.log10(rounded_w) / 3)
    exponent = min(max(exponent, min(_SI_PREFIXES)), max(_SI_PREFIXES))
    return f"{_SI_PREFIXES[exponent]}W", 1000.0**exponent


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
