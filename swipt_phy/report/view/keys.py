"""Scenario keys in words and units, for the axes and legends of a sweep."""

from collections.abc import Mapping

from swipt_phy.base.units import with_unit
from swipt_phy.study.sweep.axis import Value, value_text

# By the end of a key's name. The first that fits counts.
_UNITS = {
    "_m_per_s": "m/s",
    "_per_w": "1/W",
    "_dbm": "dBm",
    "_dbi": "dBi",
    "_db": "dB",
    "_deg": "degrees",
    "_hz": "Hz",
    "_m2": "m²",
    "_ohm": "Ω",
    "_ppm": "ppm",
    "_bits": "bit",
    "_a": "A",
    "_f": "F",
    "_m": "m",
    "_s": "s",
    "_v": "V",
    "_w": "W",
}
# These take a prefix, as in "mW".
SI_UNITS = frozenset({"A", "F", "Hz", "Ω", "s", "V", "W"})
# By a key without its unit, where its own last words would not do.
_NAMES = {
    "link": "link direction",
    "base_station.power": "transmit power",
    "base_station.aperture": "array aperture",
    "base_station.elements": "array elements",
    "base_station.positions": "site positions",
    "base_station.facing": "array orientation",
    "mobile.distances": "distance",
    "mobile.angles": "angle from broadside",
    "mobile.positions": "mobile positions",
    "mobile.antennas": "antennas of a mobile",
    "mobile.aperture": "mobile aperture",
    "mobile.transmit_power": "mobile transmit power",
    "channel.carrier": "carrier frequency",
    "channel.subchannels": "sub-channels",
    "channel.owners": "owners of the sub-channels",
    "channel.noise": "noise power",
    "channel.noise_before_splitter": "share of noise ahead of the splitter",
    "channel.k_factor": "Rician K-factor",
    "channel.profile": "multipath profile",
    "channel.draw": "channel draw",
    "channel.snapshot": "time between snapshots",
    "rate.margin": "SNR margin",
    "rate.qam": "QAM order",
    "rate.max_qam": "highest QAM order",
    "tones.design": "tone design",
    "rectenna.model": "rectenna model",
    "rectenna.aware": "planned for the rectenna",
    "rectenna.efficiency": "rectenna efficiency",
    "rectenna.saturation": "saturation power",
    "rectenna.built_in": "built-in voltage",
    "rectenna.breakdown": "breakdown voltage",
    "rectenna.load": "load resistance",
    "impairments.aware": "planned for impairments",
    "impairments.pa_backoff": "PA back-off",
    "impairments.dac": "DAC resolution",
    "impairments.adc": "ADC resolution",
    "impairments.iq_gain": "IQ gain imbalance",
    "impairments.iq_phase": "IQ phase error",
    "impairments.cfo": "carrier frequency offset",
    "storage.on": "turn-on voltage",
    "storage.off": "turn-off voltage",
    "storage.max": "highest voltage",
    "storage.start": "starting voltage",
    "run.symbols": "OFDM symbols",
}
_ABBREVIATIONS = frozenset({"adc", "cfo", "cp", "dac", "fec", "fft", "iq", "pa", "snr"})


def name_and_unit(key: str) -> tuple[str, str]:
    """Return ("Circuit power", "dBm") for mobile.circuit_power_dbm. The unit is empty if there is none."""
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    stem = key.removesuffix(suffix)
    words = stem.rpartition(".")[2].split("_")
    own_words = " ".join(word.upper() if word in _ABBREVIATIONS else word for word in words)
    name = _NAMES.get(stem, own_words)
    return name[0].upper() + name[1:], _UNITS.get(suffix, "")


def point_in_words(point: Mapping[str, Value]) -> str:
    """Return values of keys as in "Distance: 5 m, Transmit power: 100 mW"."""
    return ", ".join(_setting_in_words(key, value) for key, value in point.items())


def _setting_in_words(key: str, value: Value) -> str:
    name, unit = name_and_unit(key)
    if unit in SI_UNITS and not isinstance(value, str):
        return f"{name}: {with_unit(value, unit, digits=10)}"
    return f"{name}: {value_text(value)} {unit}".rstrip()
