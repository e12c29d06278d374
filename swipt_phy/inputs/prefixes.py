"""Hints for a value that was typed in megahertz or nanoseconds, where its key wants hertz or seconds."""

from typing import NamedTuple

# A carrier or a sample rate up to these is taken to lack its prefix: no radio's is so low in hertz.
MOST_PREFIXED_CARRIER_HZ = 1e5
MOST_PREFIXED_RATE_HZ = 2e3
HERTZ_PREFIXES = {"kHz": 3, "MHz": 6, "GHz": 9}  # as powers of ten
# Outside these, nobody has typed a number and left its prefix off.
_LEAST_TYPED_VALUE = 1e-3
_MOST_TYPED_VALUE = 1e12


class _UsualRange(NamedTuple):
    """Where a quantity's values lie in practice, in its SI unit, and the prefixes that people think in."""

    unit: str
    prefixes: dict[str, int]
    least: float
    most: float


_DELAY = _UsualRange("seconds", {"ns": -9, "µs": -6}, 1e-9, 1e-5)
_USUAL_RANGES = {
    "carrier_hz": _UsualRange("hertz", HERTZ_PREFIXES, 1e7, 3e11),
    "sample_rate_hz": _UsualRange("hertz", HERTZ_PREFIXES, 1e5, 2e9),
    **dict.fromkeys(("delay_spread_s", "delays_s", "echo_delays_s", "mobile_delay_s"), _DELAY),
}


def prefix_hint(key: str, value: float) -> str:
    """Return a clause with the readings that would make this value a usual one, or nothing if none does.

    Example:
        >>> prefix_hint("channel.carrier_hz", 915)
        'it is in hertz, so write 915e6 for 915 MHz'
    """
    usual = _USUAL_RANGES.get(key.rpartition(".")[2])
    if usual is None or not _LEAST_TYPED_VALUE <= abs(value) < _MOST_TYPED_VALUE:
        return ""
    readings = [
        f"{value:.12g}e{exponent} for {value:.12g} {name}"
        for name, exponent in usual.prefixes.items()
        if usual.least <= abs(value) * 10.0**exponent <= usual.most
    ]
    return f"it is in {usual.unit}, so write {', or '.join(readings)}" if readings else ""
