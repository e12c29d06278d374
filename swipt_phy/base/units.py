"""Decibels and prefixed units, for input and output only, and constants of nature."""

import math

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
# By the power of 1000 that each stands for.
_SI_PREFIXES = dict(
    enumerate(["y", "z", "a", "f", "p", "n", "µ", "m", "", "k", "M", "G", "T", "P"], start=-8)
)


def from_db(level_db: float) -> float:
    """Return the ratio of powers, 10^(level / 10)."""
    return math.pow(10.0, level_db / 10.0)


def to_db(ratio: float) -> float:
    """Return 10 log10(ratio), which is minus infinity at zero."""
    return 10.0 * math.log10(ratio) if ratio > 0 else -math.inf


def finite_db(ratio: float) -> float | None:
    """Like `to_db`, but None where that is not finite."""
    return to_db(ratio) if 0 < ratio < math.inf else None


def dbm_to_w(power_dbm: float) -> float:
    return from_db(power_dbm - 30.0)


def w_to_dbm(power_w: float) -> float:
    return to_db(power_w) + 30.0


def prefixed_unit(value: float, unit: str, digits: int = 4) -> tuple[str, float]:
    """Return the multiple of `unit` in which a value lies from 1 to 999, and its size, as in ("mW", 1e-3).

    Where no prefix does that, return the unit itself.
    """
    # Rounded first, so that 0.99999 W reads as 1 W and not as 1000 mW.
    magnitude = abs(_rounded(value, digits))
    if not 0 < magnitude < math.inf:
        return unit, 1.0
    exponent = math.floor(math.log10(magnitude) / 3)
    if exponent not in _SI_PREFIXES:
        return unit, 1.0
    return _SI_PREFIXES[exponent] + unit, 1000.0**exponent


def with_unit(value: float, unit: str, digits: int = 4) -> str:
    """Return a value to so many significant digits, in the multiple of its unit that suits it: "1.5 mJ"."""
    name, size = prefixed_unit(value, unit, digits)
    return f"{_rounded(value / size, digits):z.15g} {name}"


def watts(power_w: float, digits: int = 4) -> str:
    return with_unit(power_w, "W", digits)


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
