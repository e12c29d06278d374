"""A complex array in a .npy or .mat file. Nothing is unpickled, and sizes are checked before reading."""

import math
import re
import tokenize
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_RESPONSE_VALUES
from swipt_phy.inputs import shown
from swipt_phy.iq.damage import blaming
from swipt_phy.iq.mat import variables_of
from swipt_phy.iq.matrix import Variable
from swipt_phy.iq.storage import Rail, read_exactly
from swipt_phy.scenario.response.sweep import UNITS_HZ, Sweep, in_hz, parameters_of

_FREQUENCIES = re.compile(r"(?:f|freqs?|frequency|frequencies)([kmg]?hz)?")
# An S-matrix holds far more than the paths that are kept.
_MOST_VALUES = 16 * MAX_RESPONSE_VALUES


def read_npy(path: Path) -> Sweep:
    try:
        with warnings.catch_warnings(action="ignore"):
            mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, TypeError, SyntaxError, LookupError, ArithmeticError, EOFError, tokenize.TokenError):
        raise InputError(
            "is damaged or truncated, or holds pickled Python objects, which are never loaded"
        ) from None
    _check_size(mapped.shape)
    return Sweep(frequencies_hz=None, gains=as_complex(mapped))


def read_mat(path: Path, head: bytes, carrier_hz: float) -> Sweep:
    with blaming(path):
        arrays = [variable for variable in variables_of(path, head) if math.prod(variable.shape) > 1]
        options = [variable for variable in arrays if variable.is_complex]
        if len(options) > 1:
            options = [variable for variable in options if variable.name.lower() == "h"] or options
        if not options:
            raise InputError("has no complex array outside a struct or cell; save one, as complex(H)")
        if len(options) > 1:
            names = ", ".join(shown(variable.name) for variable in options[:8])
            raise InputError(f"which of {names} is the response? Name it H, or save it alone")
        gains, frequencies_hz = as_complex(_values(options[0])), None
        for variable in arrays:
            named = _FREQUENCIES.fullmatch(variable.name.lower().replace("_", ""))
            if named and not variable.is_complex:
                values = _values(variable).astype(np.float64).ravel()
                frequencies_hz = values * UNITS_HZ[named[1]] if named[1] else in_hz(values, carrier_hz)
    if options[0].name.lower() == "s" and is_square(gains):
        return Sweep(frequencies_hz=frequencies_hz, parameters=parameters_of(gains))
    return Sweep(frequencies_hz=frequencies_hz, gains=gains)


def is_square(gains: npt.NDArray[Any]) -> bool:
    return gains.ndim == 3 and gains.shape[0] == gains.shape[1]


def as_complex(values: Any) -> npt.NDArray[np.complex128]:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError("is not an array: its rows differ in length") from None
    if array.dtype.kind in "fiu":
        raise InputError(
            "holds real numbers, which may be amplitudes, powers or decibels; give complex amplitude gains"
        )
    if array.dtype.kind != "c":
        raise InputError("is not an array of complex numbers")
    with np.errstate(all="ignore"):
        return np.array(array, np.complex128)


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _MOST_VALUES:
        raise InputError(f"holds {math.prod(shape):,} values; the limit is {_MOST_VALUES:,}")


def _values(variable: Variable) -> npt.NDArray[Any]:
    """Return the array with the axes that MATLAB's `size` shows."""
    _check_size(variable.shape)
    count = math.prod(variable.shape)
    values = _read(variable.real, count)
    if variable.is_complex:
        pairs = np.stack([values, _read(variable.imag, count)], axis=-1) if variable.imag else values
        values = pairs.astype(np.float64).view(np.complex128)
    return values.reshape(variable.shape).T


def _read(rail: Rail, count: int) -> npt.NDArray[Any]:
    with rail.open() as stream:
        stream.seek(rail.offset)
        data = read_exactly(stream, count * rail.step * rail.format.dtype.itemsize)
    return np.frombuffer(data, rail.format.dtype)
