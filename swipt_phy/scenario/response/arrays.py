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
from swipt_phy.scenario.snapshots.record import N_STACK_AXES, STACK_AXES

_NOT_COMPLEX = "holds real numbers, which may be amplitudes, powers or decibels; give complex amplitude gains"
_MAX_LISTED = 8  # arrays in a message
_ABOUT_FREQUENCY = re.compile(r"^f(_?(start|stop|min|max|grid))?$|freq|hz")
_REFLECTION = re.compile(r"s_?(\d)\1")  # such as S11


def read_arrays(arrays: list[Array], carrier_hz: float, *, needs_frequencies: bool) -> Sweep:
    """Pick the response and its frequencies from a file's arrays, by their names, types and shapes.

    The response is complex, or else in real arrays that are named as a table's columns are, such as s21_db
    and s21_deg. Its frequencies are in a vector that is named as such. If the scenario gives none, so that it
    `needs_frequencies`, any real vector of the right length will do.
    """
    sweep_limits = [array for array in arrays if array.size == 1 and re.search("start|stop", _name(array))]
    # A single value is a setting, unless it has the four axes of a flat channel.
    arrays = [array for array in arrays if array.size > 1 or len(array.shape) >= 4]
    reals = [array for array in arrays if not array.is_complex]
    frequency_arrays, components = _recognise_reals(reals)

    responses = _complex_responses([array for array in arrays if array.is_complex])
    if not responses:
        responses = list(components.values())
    if not responses and reals:
        raise InputError(_NOT_COMPLEX)
    if not responses:
        raise InputError(
            "has no complex array outside a struct or cell; save the response as a complex array named H"
        )
    if len({array.shape for array in responses}) > 1:
        raise InputError(
            f"{_listed(responses)} differ in shape; save the response alone, as a complex array H"
        )

    if needs_frequencies and not frequency_arrays:
        other_reals = [array for array in reals if array not in responses]
        frequency_arrays = _possible_frequency_vectors(other_reals, responses[0].shape[-4:])
    frequencies_hz = _frequencies_hz(frequency_arrays, carrier_hz)
    if needs_frequencies and frequencies_hz is None:
        _refuse_unusable_frequencies([array for array in arrays + sweep_limits if array not in responses])

    if responses[0].is_complex:
        return _sweep_of_complex(frequencies_hz, responses)
    return sweep_of(frequencies_hz, {name: _trace(name, array) for name, array in components.items()})


def _recognise_reals(reals: list[Array]) -> tuple[list[Array], dict[str, Array]]:
    """Return the arrays that are named as frequencies, and the components of traces by their column names.

    If two arrays claim to be the same component, none is taken.
    """
    frequency_arrays = []
    components = []
    for array, name in zip(reals, column_names([_name(array) for array in reals]), strict=True):
        if name and name.startswith("frequency"):
            frequency_arrays.append(array)
        elif name:
            components.append((name, array))
    by_name = dict(components)
    return frequency_arrays, by_name if len(by_name) == len(components) else {}


def _refuse_unusable_frequencies(arrays: list[Array]) -> None:
    """A file that speaks of frequencies must not be laid on the waveform's bins in silence."""
    for array in arrays:
        if _ABOUT_FREQUENCY.search(_name(array)):
            raise InputError(
                f"{shown(array.name)} is not a real vector with a frequency for each point; save one as f, "
                "or set channel.response_frequencies_hz"
            )


def _sweep_of_complex(frequencies_hz: Floats | None, responses: list[Array]) -> Sweep:
    """Tell apart S-parameters in an array each, a whole S-matrix named S, a stack, and gains."""
    first_name = _name(responses[0])
    if (len(responses) > 1 and first_name != "downlink") or _REFLECTION.fullmatch(first_name):
        parameters = {}
        for array in responses:
            ports = ports_named(_name(array))
            if ports:
                parameters[ports] = _trace("s", array)
        return Sweep(frequencies_hz=frequencies_hz, parameters=parameters)
    if len(responses[0].shape) == N_STACK_AXES:
        check_stack_shapes([array.shape for array in responses])
        downlink, *uplinks = (array.values(slice(1))[0] for array in responses)
        uplink = uplinks[0] if uplinks else None
        return Sweep(frequencies_hz=frequencies_hz, gains=downlink, uplink=uplink, stacked=tuple(responses))
    gains = responses[0].values()
    if first_name == "s" and is_square(frequencies_last(gains)):
        return Sweep(frequencies_hz=frequencies_hz, parameters=parameters_of(frequencies_last(gains)))
    uplink = responses[1].values() if len(responses) > 1 else None
    return Sweep(frequencies_hz=frequencies_hz, gains=gains, uplink=uplink)


def check_stack_shapes(shapes: list[tuple[int, ...]]) -> None:
    """`shapes` are those of a stack's downlink and any uplink."""
    if 0 in shapes[0]:
        raise InputError(f"has the shape {shapes[0]}, so it is empty; the axes are {STACK_AXES}")
    if shapes[-1] != shapes[0]:
        raise InputError(f"the uplink's shape is {shapes[-1]}, but the downlink's is {shapes[0]}")


def as_complex(values: Any) -> Complexes:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError("is not an array: its rows differ in length") from None
    if array.dtype.kind != "c":
        raise InputError(_NOT_COMPLEX if array.dtype.kind in "fiu" else "is not an array of complex numbers")
    with np.errstate(all="ignore"):
        return np.array(array, np.complex128, order="C")


def _name(array: Array) -> str:
    """Return an array's name in small letters, without the HDF5 groups that it lies in."""
    return array.name.rpartition("/")[2].lower()


def _listed(arrays: list[Array]) -> str:
    return ", ".join(shown(array.name) for array in arrays[:_MAX_LISTED])


def _is_vector(array: Array) -> bool:
    return max(array.shape) == array.size


def _trace(name: str, array: Array) -> Any:
    """Return an array's values, with one axis if it is a vector. An S-parameter must be one."""
    if name.startswith("s") and not _is_vector(array):
        raise InputError(f"{shown(array.name)} has the shape {array.shape}, but an S-parameter is a vector")
    return array.values().ravel() if _is_vector(array) else array.values()


def _complex_responses(candidates: list[Array]) -> list[Array]:
    """Return the response: one array, a downlink and its uplink, or S-parameters that are saved apart."""
    if len(candidates) < 2:
        return candidates
    for names in (["h"], ["downlink", "uplink"], ["downlink"], ["s"]):
        matches = [array for name in names for array in candidates if _name(array) == name]
        if list(map(_name, matches)) == names:
            return matches
    port_pairs = {ports_named(_name(array)) for array in candidates} - {None}
    if len(port_pairs) == len(candidates):
        return candidates
    raise InputError(f"any of {_listed(candidates)} could be the response; name it H, or save it alone")


def _possible_frequency_vectors(reals: list[Array], shape: tuple[int, ...]) -> list[Array]:
    """Return the vectors as long as the last axis, or as the first if that is the longest, as in columns."""
    lengths = {shape[-1], shape[0]} if shape[0] == max(shape) else {shape[-1]}
    vectors = [array for array in reals if _is_vector(array) and array.size in lengths]
    return [array for array in vectors if "hz" in _name(array) or not _is_index(array.values().ravel())]


def _is_index(values: Floats) -> bool:
    """Say whether these number the points or the subcarriers, as 1, 2, 3 and -2, -1, 1, 2 do."""
    steps = np.diff(values)
    return bool(values[0] <= 1 and np.isin(steps, (1, 2)).all() and np.median(steps) == 1)


def _frequencies_hz(candidates: list[Array], carrier_hz: float) -> Floats | None:
    """Return the frequencies on which all candidates agree, or None if there is no candidate."""
    if not candidates:
        return None
    first, *others = (
        frequencies_in_hz(_name(array), array.values().ravel(), carrier_hz) for array in candidates
    )
    if not all(other.shape == first.shape and np.allclose(other, first, rtol=1e-9) for other in others):
        raise InputError(
            f"any of {_listed(candidates)} could hold the frequencies; name the right one f, and remove the "
            "others"
        )
    return first
