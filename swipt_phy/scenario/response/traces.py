"""An analyser's or a field solver's table: a frequency column, and two columns for each complex trace.

A column is named by its trace and its *form*: real or imag, a magnitude (db, linear, magnitude), or a phase
(deg, rad, phase). So "S21 Log Mag (dB)" becomes s21_db.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.inputs.headings import Vocabulary
from swipt_phy.inputs.table import read_recognised_table
from swipt_phy.inputs.words import plain_characters
from swipt_phy.scenario.columns import UNITS_HZ
from swipt_phy.scenario.response.frequencies import guess_unit
from swipt_phy.scenario.response.sweep import Sweep

# A solver's port has a number, perhaps within a name, and perhaps its first mode or terminal.
_PORT = r" ?[a-z_ ]*?([1-9]\d{0,3})(?:\(1\)|:1|_t1)? ?"
_PARAMETER = re.compile(
    rf"(?<!ab)st?[(\[]{_PORT}[,;]{_PORT}[)\]]"  # S(Port2,Port1), but not abs(2,1)
    r"|s[ (_]?([1-9]\d?)(?:\(1\))?[,_]([1-9]\d?)(?!\d)"  # S2,1 or S_12_1
    r"|s[ (\[_]?([1-9])([1-9])(?!\d)"  # S21
)
# What names the run, the model or the trace, as in "emw.S21 (1)", "Trc2_S21" and "... - Setup1 : Sweep".
_CONTEXT = re.compile(
    r"(?<=[)\]]) [-:] .*|(?:\w+\.)+(?=@)|\(\d+\)|(?:trc|trace|tr|ch) ?\d+|(?<=db)20|20 ?(?=log)"
)
_WORDS = Vocabulary(
    {
        "frequency": "f freq freqs frequency frequencies stimulus",
        **{unit: unit for unit in UNITS_HZ},
        "real": "re real",
        "imag": "im imag imaginary",
        "magnitude": "mag magn magnitude amp ampl amplitude abs modulus",
        "gain": "gain",
        "db": "db log logm",
        "linear": "lin linm linear",
        "phase": "phase phs angle arg",
        "ang": "ang cang",  # in degrees, unless it says otherwise
        "deg": "deg degree degrees",
        "rad": "rad radian radians",
        "unwrapped": "unwrapped unwrap continuous",
        "": "in of part u h wrapped value",
    }
)
# Each form of a trace, by the meanings that its heading may have. The first that fits holds.
_FORMS = {
    "real": {"real", "linear"},
    "imag": {"imag", "linear"},
    "db": {"db", "magnitude", "gain"},
    "linear": {"linear", "magnitude"},
    "magnitude": {"magnitude"},
    "rad": {"rad", "phase", "ang", "unwrapped"},
    "deg": {"deg", "phase", "unwrapped"},
    "phase": {"phase", "unwrapped"},
}
_PHASE_FORMS = {"deg", "rad", "phase"}
_MAX_HEADING_LENGTH = 200  # bounds the time that the patterns take
_UNNAMED = "trace"  # the name of a trace whose heading has no ports
_NEEDED = "a frequency and a complex trace, such as frequency_hz, s21_db, s21_deg, or s21_real and s21_imag"


def read_traces(path: Path, carrier_hz: float) -> Sweep:
    table, _ = read_recognised_table(path, column_names, lambda _: f"has no header line with {_NEEDED}")
    headings = [name for name in table if name.startswith("frequency")]
    if len(headings) != 1:
        raise InputError(f"has {len(headings)} frequency columns; it needs {_NEEDED}")
    frequencies = table.pop(headings[0])
    return sweep_of(frequencies_in_hz(headings[0], frequencies, carrier_hz), table)


def frequencies_in_hz(heading: str, frequencies: Floats, carrier_hz: float) -> Floats:
    unit = next((word for word in _WORDS.meanings(heading) if word in UNITS_HZ), None)
    return frequencies * UNITS_HZ[unit] if unit else guess_unit(frequencies, carrier_hz)


def sweep_of(frequencies_hz: Floats | None, columns: Mapping[str, Floats]) -> Sweep:
    """Put together the traces whose forms are under the names that `column_names` gave."""
    traces: dict[str, dict[str, Floats]] = {}
    for name, column in columns.items():
        trace, _, form = name.rpartition("_")
        traces.setdefault(trace, {})[form] = column
    if traces.keys() == {_UNNAMED}:
        return Sweep(frequencies_hz=frequencies_hz, gains=_complex_trace(_UNNAMED, traces[_UNNAMED]))
    unnamed = traces.pop(_UNNAMED, {})
    if len(traces) == 1:  # as in "S21 (dB), Phase (deg)"
        traces = {name: unnamed | forms for name, forms in traces.items()}
    parameters = {}
    for name, forms in traces.items():
        digits = name.removeprefix("s")
        to_port, from_port = map(int, digits.split(",") if "," in digits else digits)
        # A reflection is not needed, so it may lack its phase.
        if to_port != from_port or "imag" in forms or forms.keys() & _PHASE_FORMS:
            parameters[to_port, from_port] = _complex_trace(name, forms)
    if not parameters:
        raise InputError(f"has no trace from one port to another; it needs {_NEEDED}")
    return Sweep(frequencies_hz=frequencies_hz, parameters=parameters)


def column_names(headings: list[str]) -> list[str | None]:
    """Return names such as frequency_mhz or s21_db for what instruments, solvers and people write."""
    names = [_column_name(heading) for heading in headings]
    # An unwrapped phase beside the wrapped one adds nothing.
    return [
        None if names.count(name) > 1 and "unwrapped" in _WORDS.meanings(heading) else name
        for name, heading in zip(names, headings, strict=True)
    ]


def ports_named(heading: str) -> tuple[int, int] | None:
    """Return (2, 1) for S21, S2,1 or S(Port2,Port1)."""
    parameter = _PARAMETER.search(plain_characters(heading[:_MAX_HEADING_LENGTH]).lower())
    if parameter is None:
        return None
    to_port, from_port = map(int, filter(None, parameter.groups()))
    return to_port, from_port


def _column_name(heading: str) -> str | None:
    """Return a name such as frequency_mhz, s21_db or s12,1_real, or None if any word is not understood."""
    text = (
        plain_characters(heading[:_MAX_HEADING_LENGTH]).lower().lstrip("%")
    )  # % starts a comment in some exports
    text, n_parameters = _PARAMETER.subn("@", text)
    text = re.sub(r"\|[@h]\|", " abs ", text)  # |S21| or |H|
    text = _CONTEXT.sub(" ", text)
    words = set(_WORDS.meanings(text))
    if words and not n_parameters and words <= {"frequency", *UNITS_HZ}:
        return "_".join(["frequency", *sorted(words - {"frequency"})])
    if "ang" in words and "rad" not in words:
        words = (words - {"ang"}) | {"deg"}
    form = next((form for form, allowed in _FORMS.items() if form in words and words <= allowed), None)
    if form is None or n_parameters > 1:
        return None
    ports = ports_named(heading)
    if ports is None:
        return f"{_UNNAMED}_{form}"
    separator = "," if max(ports) > 9 else ""
    return f"s{ports[0]}{separator}{ports[1]}_{form}"


def _complex_trace(name: str, forms: dict[str, Floats]) -> Complexes:
    """Return a trace as re + j im, or else as |H| exp(j φ). A magnitude in dB is 20 log₁₀ |H|."""
    if "real" in forms and "imag" in forms:
        return np.asarray(forms["real"] + 1j * forms["imag"], np.complex128)
    magnitude_form = next((form for form in ("db", "linear", "magnitude") if form in forms), None)
    if not (magnitude_form and forms.keys() & _PHASE_FORMS):
        raise InputError(
            f"has only {' and '.join(f'{name}_{form}' for form in forms)}; a response needs a magnitude and "
            "a phase, or real and imaginary parts. Gains without phase go in channel.gains_file"
        )
    if magnitude_form != "db" and forms[magnitude_form].min() < 0:
        raise InputError(f"the magnitude of {name} is negative; if it is in dB, name the column {name}_db")
    with np.errstate(over="ignore", invalid="ignore"):
        magnitudes = 10 ** (forms[magnitude_form] / 20) if magnitude_form == "db" else forms[magnitude_form]
        return np.asarray(magnitudes * np.exp(1j * _phase_rad(name, forms)), np.complex128)


def _phase_rad(name: str, forms: dict[str, Floats]) -> Floats:
    if "rad" in forms:
        return forms["rad"]
    # Only a wrap shows that a phase is in degrees: unwrapped radians grow as large.
    if "deg" not in forms and not (abs(np.diff(forms["phase"])) > 180).any():
        raise InputError(f"the phase of {name} has no unit; name the column {name}_deg or {name}_rad")
    return np.radians(forms["deg"] if "deg" in forms else forms["phase"])
