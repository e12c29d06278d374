"""A network analyser's CSV: a frequency column, and two columns for each complex trace."""

import re
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.inputs.table import read_recognised_table
from swipt_phy.inputs.words import tidy
from swipt_phy.scenario.response.sweep import UNITS_HZ, Sweep, in_hz

_FREQUENCY = re.compile(r"(?:freq|frequency|f|stimulus)(?:in)?([kmg]?hz)?|([kmg]?hz)")
_PARAMETER = re.compile(r"s[ (_]?(?:([1-9])([1-9])|([1-9]\d?)[,_]([1-9]\d?))(?!\d)")
_TRACE_LABEL = re.compile(r"(?:trc|trace|tr) ?\d+|(?<![a-z])h(?![a-z])")
_MAGNITUDE, _PHASE = "(?:mag|magnitude|amplitude|abs)", "(?:phase|angle|ang|arg)"
_PARTS = {
    "real": "(?:re|real)(?:part|u)?",
    "imag": "(?:im|imag|imaginary)(?:part|u)?",
    "db": f"(?:log)?(?:{_MAGNITUDE}|gain)?db|log{_MAGNITUDE}|db{_MAGNITUDE}",
    "magnitude": f"(?:lin|linear)?{_MAGNITUDE}(?:lin|linear|u)?",
    "deg": f"{_PHASE}?deg(?:rees?)?|ang(?:deg)?",
    "rad": f"{_PHASE}?rad(?:ians?)?",
    "phase": _PHASE,
}
_UNNAMED = "trace"
_NEEDED = "a frequency and a complex trace, such as frequency_hz, s21_db, s21_deg, or s21_real and s21_imag"


def read_traces(path: Path, carrier_hz: float) -> Sweep:
    table = read_recognised_table(path, _column_name, _NEEDED)
    headings = [name for name in table if name.startswith("frequency")]
    if len(headings) != 1:
        raise InputError(f"has {len(headings)} frequency columns; it needs {_NEEDED}")
    frequencies, unit = table.pop(headings[0]), headings[0].partition("_")[2]
    frequencies_hz = frequencies * UNITS_HZ[unit] if unit else in_hz(frequencies, carrier_hz)
    traces: dict[str, dict[str, Floats]] = {}
    for name, column in table.items():
        trace, _, part = name.rpartition("_")
        traces.setdefault(trace, {})[part] = column
    if traces.keys() == {_UNNAMED}:
        return Sweep(frequencies_hz=frequencies_hz, gains=_complex(_UNNAMED, traces[_UNNAMED]))
    unnamed = traces.pop(_UNNAMED, {})
    if len(traces) == 1:  # as in "S21 (dB), Phase (deg)"
        traces = {name: unnamed | parts for name, parts in traces.items()}
    parameters = {}
    for name, parts in traces.items():
        to, start = map(int, name[1:].split(",") if "," in name else name[1:])
        # A reflection is not needed, so it may lack its phase.
        if to != start or len(parts) > 1:
            parameters[to, start] = _complex(name, parts)
    if not parameters:
        raise InputError(f"has no trace from one port to another; it needs {_NEEDED}")
    return Sweep(frequencies_hz=frequencies_hz, parameters=parameters)


def _column_name(heading: str) -> str | None:
    """Return a name such as frequency_mhz or s21_db for what instruments and people write."""
    text = tidy(heading).lower().replace("°", "deg")
    if frequency := _FREQUENCY.fullmatch(re.sub(r"[\W_]", "", text)):
        unit = frequency[1] or frequency[2]
        return f"frequency_{unit}" if unit else "frequency"
    trace = _UNNAMED
    if parameter := _PARAMETER.search(text):
        ports = [port for port in parameter.groups() if port]
        trace = "s" + ("," if len("".join(ports)) > 2 else "").join(ports)
        text = text.replace(parameter[0], " ", 1)
    rest = re.sub(r"[\W_]", "", _TRACE_LABEL.sub("", text))
    return next((f"{trace}_{part}" for part, pattern in _PARTS.items() if re.fullmatch(pattern, rest)), None)


def _complex(name: str, parts: dict[str, Floats]) -> Complexes:
    if "real" in parts and "imag" in parts:
        return np.asarray(parts["real"] + 1j * parts["imag"], np.complex128)
    if not (parts.keys() & {"db", "magnitude"} and parts.keys() & {"deg", "rad", "phase"}):
        raise InputError(
            f"has only {' and '.join(f'{name}_{part}' for part in parts)}; a response needs a magnitude and "
            "a phase, or real and imaginary parts. Gains without phase go in channel.gains_file"
        )
    if "db" not in parts and parts["magnitude"].min() < 0:
        raise InputError(f"the magnitude of {name} is negative; if it is in dB, name the column {name}_db")
    with np.errstate(over="ignore", invalid="ignore"):
        magnitudes = 10 ** (parts["db"] / 20) if "db" in parts else parts["magnitude"]
        return np.asarray(magnitudes * np.exp(1j * _radians(name, parts)), np.complex128)


def _radians(name: str, parts: dict[str, Floats]) -> Floats:
    if "rad" in parts:
        return parts["rad"]
    # Only a wrap shows that a phase is in degrees: unwrapped radians grow as large.
    if "deg" not in parts and not (abs(np.diff(parts["phase"])) > 180).any():
        raise InputError(f"the phase of {name} has no unit; name the column {name}_deg or {name}_rad")
    return np.radians(parts["deg"] if "deg" in parts else parts["phase"])
