"""What recording programs put in a file's name."""

import re

from swipt_phy.iq.formats import SampleFormat, find_format

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,15})_(\d{1,15})_fc(?![a-z])", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def format_in_name(name: str) -> SampleFormat | None:
    _, dot, extension = name.rpartition(".")
    return (find_format(extension) if dot else None) or (find_format("cf32") if _GQRX.search(name) else None)


def rate_in_name(name: str) -> float | None:
    gqrx = _GQRX.search(name)
    return (float(gqrx[2]) or None) if gqrx else _quantity(name, "sps")


def carrier_in_name(name: str) -> float | None:
    gqrx = _GQRX.search(name)
    return (float(gqrx[1]) or None) if gqrx else _quantity(name, "hz")


def _quantity(name: str, unit: str) -> float | None:
    """Read 20MSps or 5800000kHz. An underscore is a decimal point only between hyphens, as URH has it."""
    number = r"(?<=-)\d{1,3}_\d{1,3}(?=[kmg])|(?<![\d.,])(?<![^\d]\d_)(?<!\D\d\d_)\d{1,15}(?:[.,]\d{1,9})?"
    found = re.findall(rf"({number})([kmg]?){unit}(?![a-z])", name.lower())
    if not found:
        return None
    digits, prefix = found[0]
    return float(re.sub("[_,]", ".", digits)) * _PREFIXES[prefix] or None
