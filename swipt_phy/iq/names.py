"""What recording programs put in a file's name."""

import re

from swipt_phy.iq.formats import SampleFormat, find_format

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,15})_(\d{1,15})_fc(?![a-z])", re.IGNORECASE)
_SATDUMP = re.compile(r"_(\d{4,15})(?:\.0+)?SPS_\d{1,15}(?:\.\d+)?Hz(?![a-z])", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def format_in_name(name: str) -> SampleFormat | None:
    _, dot, extension = name.rpartition(".")
    if _SATDUMP.search(name) and extension.lower() in ("f32", "s16", "s8", "u8"):
        extension = f"c{extension}"  # older versions of SatDump name pairs as others name real samples
    return (find_format(extension) if dot else None) or (find_format("cf32") if _GQRX.search(name) else None)


def rate_in_name(name: str) -> float | None:
    if satdump := _SATDUMP.search(name):
        return float(satdump[1]) or None
    gqrx = _GQRX.search(name)
    return (float(gqrx[2]) or None) if gqrx else _quantity(name, "sps")


def carrier_in_name(name: str) -> float | None:
    gqrx = _GQRX.search(name)
    return (float(gqrx[1]) or None) if gqrx else _quantity(name, "hz")


def _quantity(name: str, unit: str) -> float | None:
    """Read 20MSps or 5800000kHz. An underscore is a decimal point only between hyphens, as URH has it."""
    found = re.search(rf"((?<=-)\d{{1,3}}_\d{{1,3}}|\d+(?:[.,]\d+)?)([kmg]?){unit}(?![a-z])", name.lower())
    # Elsewhere, run_2_5MSps may be 2.5 or 5, and 2e6sps is not 6.
    if not found or re.search(r"(?<!\d)\d{1,3}_$|\de[+-]?$", name[: found.start()].lower()):
        return None
    return float(re.sub("[_,]", ".", found[1])) * _PREFIXES[found[2]] or None
