"""Decibels, for input and output only, and constants of nature."""

import math

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0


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
