"""What recording programs put in a file's name."""

import re

from swipt_phy.iq.formats import SampleFormat, find_format

# gqrx_DATE_TIME_CARRIER_RATE_fc
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,15})_(\d{1,15})_fc(?![a-z])", re.IGNORECASE)
# ..._6000000SPS_137100000Hz
_SATDUMP = re.compile(r"_(\d{4,15})(?:\.0+)?SPS_\d{1,15}(?:\.\d+)?Hz(?![a-z])", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def format_in_name(name: str) -> SampleFormat | None:
    _, dot, extension = name.rpartition(".")
    if _SATDUMP.search(name) and extension.lower() in ("f32", "s16", "s8", "u8"):
        extension = f"c{extension}"  # older versions of SatDump name pairs as others name real samples
    by_extension = find_format(extension) if dot else None
    if by_extension is None and _GQRX.search(name):
        return find_format("cf32")
    return by_extension


def rate_in_name(name: str) -> float | None:
    if satdump := _SATDUMP.search(name):
        return _unless_zero(float(satdump[1]))
    if gqrx := _GQRX.search(name):
        return _unless_zero(float(gqrx[2]))
    return _quantity(name, "sps")


def carrier_in_name(name: str) -> float | None:
    if gqrx := _GQRX.search(name):
        return _unless_zero(float(gqrx[1]))
    return _quantity(name, "hz")


def _quantity(name: str, unit: str) -> float | None:
    """Read 20MSps or 5800000kHz. An underscore is a decimal point only between hyphens, as URH has it.

    URH is Universal Radio Hacker, which writes 2.5 MS/s as -2_5MSps.
    """
    match = re.search(rf"((?<=-)\d{{1,3}}_\d{{1,3}}|\d+(?:[.,]\d+)?)([kmg]?){unit}(?![a-z])", name.lower())
    # Elsewhere, run_2_5MSps may be 2.5 or 5, and 2e6sps is not 6.
    if not match or re.search(r"(?<!\d)\d{1,3}_$|\de[+-]?$", name[: match.start()].lower()):
        return None
    number, prefix = match.groups()
    return _unless_zero(float(re.sub("[_,]", ".", number)) * _PREFIXES[prefix])


def _unless_zero(frequency_hz: float) -> float | None:
    """A zero stands for a frequency that is not known."""
    return frequency_hz if frequency_hz > 0 else None
