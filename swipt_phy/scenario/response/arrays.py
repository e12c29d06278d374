"""Which of a file's arrays is the response, and which holds its frequencies."""

import re
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.iq.arrays import Array
from swipt_phy.scenario.response.sweep import Sweep, frequencies_last, is_square, parameters_of
from swipt_phy.scenario.response.traces import column_names, frequencies_in_hz, ports_named, sweep_of

_REAL = "holds real numbers, which may be amplitudes, powers or decibels; give complex amplitude gains"
_MOST_NAMED = 8
_OF_FREQUENCIES = re.compile(r"^f(_?(start|stop|min|max|grid))?$|freq|hz")
_REFLECTION = re.compile(r"s_?(\d)\1")


def read_arrays(arrays: list[Array], carrier_hz: float, *, needs_frequencies: bool) -> Sweep:
    """Unless it `needs_frequencies`, only a vector that is named as such is taken for them."""
    ends = [array for array in arrays if array.size == 1 and re.search("start|stop", _name(array))]
    arrays = [array for array in arrays if array.size > 1 or len(array.shape) == 4]
    reals = [array for array in arrays if not array.is_complex]
    names = zip(reals, column_names([_name(array) for array in reals]), strict=True)
    known = [(array, name) for array, name in names if name]
    named = [array for array, name in known if name.startswith("frequency")]
    # Without a complex array, real ones may hold its parts, named as a table's columns are.
    forms = {name: array for array, name in known if array not in named}
    chosen = _responses([array for array in arrays if array.is_complex])
    if not chosen and len(forms) == len(known) - len(named):
        chosen = list(forms.values())
    if not chosen:
        raise InputError(
            _REAL
            if reals
            else "has no complex array outside a struct or cell; save the response as a complex array named H"
        )
    if len({array.shape for array in chosen}) > 1:
        raise InputError(f"{_listed(chosen)} differ in shape; save the response alone, as a complex array H")
    others = [array for array in reals if array not in chosen and needs_frequencies]
    frequencies_hz = _frequencies_hz(named or _fitting(others, chosen[0].shape), carrier_hz)
    hints = [array for array in arrays + ends if array not in chosen and _OF_FREQUENCIES.search(_name(array))]
    if frequencies_hz is None and needs_frequencies and hints:
        raise InputError(
            f"{_listed(hints[:1])} is not a real vector with a frequency for each point; save one as f, "
            "or set channel.response_frequencies_hz"
        )
    if not chosen[0].is_complex:
        return sweep_of(frequencies_hz, {name: _trace(name, array) for name, array in forms.items()})
    if (len(chosen) > 1 and _name(chosen[0]) != "downlink") or _REFLECTION.fullmatch(_name(chosen[0])):
        parameters = {ports: _trace("s", array) for array in chosen if (ports := ports_named(_name(array)))}
        return Sweep(frequencies_hz=frequencies_hz, parameters=parameters)
    gains, *uplink = (array.values() for array in chosen)
    if _name(chosen[0]) == "s" and is_square(matrices := frequencies_last(gains)):
        return Sweep(frequencies_hz=frequencies_hz, parameters=parameters_of(matrices))
    return Sweep(frequencies_hz=frequencies_hz, gains=gains, uplink=uplink[0] if uplink else None)


def as_complex(values: Any) -> Complexes:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError("is not an array: its rows differ in length") from None
    if array.dtype.kind != "c":
        raise InputError(_REAL if array.dtype.kind in "fiu" else "is not an array of complex numbers")
    with np.errstate(all="ignore"):
        return np.array(array, np.complex128)


def _name(array: Array) -> str:
    return array.name.rpartition("/")[2].lower()


def _listed(arrays: list[Array]) -> str:
    return ", ".join(shown(array.name) for array in arrays[:_MOST_NAMED])


def _is_vector(array: Array) -> bool:
    return max(array.shape) == array.size


def _trace(name: str, array: Array) -> Any:
    """An S-parameter has one axis, even where MATLAB has made it a column."""
    if name.startswith("s") and not _is_vector(array):
        raise InputError(f"{shown(array.name)} has the shape {array.shape}, but an S-parameter is a vector")
    return array.values().ravel() if _is_vector(array) else array.values()


def _responses(options: list[Array]) -> list[Array]:
    """Return the response: one array, a downlink and its uplink, or S-parameters that are saved apart."""
    if len(options) < 2:
        return options
    for names in (["h"], ["downlink", "uplink"], ["downlink"], ["s"]):
        found = [array for name in names for array in options if _name(array) == name]
        if list(map(_name, found)) == names:
            return found
    if len({ports_named(_name(array)) for array in options} - {None}) == len(options):
        return options
    raise InputError(f"any of {_listed(options)} could be the response; name it H, or save it alone")


def _fitting(reals: list[Array], shape: tuple[int, ...]) -> list[Array]:
    """Return the vectors as long as the last axis, or as the first if that is the longest, as in columns."""
    lengths = {shape[-1], shape[0]} if shape[0] == max(shape) else {shape[-1]}
    vectors = [array for array in reals if _is_vector(array) and array.size in lengths]
    return [array for array in vectors if "hz" in _name(array) or not _counts_points(array.values().ravel())]


def _counts_points(values: Floats) -> bool:
    """Say whether these number the points or the subcarriers, as 1, 2, 3 and -2, -1, 1, 2 do."""
    return bool(values[0] <= 1 and np.isin(np.diff(values), (1, 2)).all() and np.median(np.diff(values)) == 1)


def _frequencies_hz(options: list[Array], carrier_hz: float) -> Floats | None:
    if not options:
        return None
    first, *others = (frequencies_in_hz(_name(each), each.values().ravel(), carrier_hz) for each in options)
    if not all(other.shape == first.shape and np.allclose(other, first, rtol=1e-9) for other in others):
        raise InputError(
            f"any of {_listed(options)} could hold the frequencies; name the right one f, and remove the "
            "others"
        )
    return first
