"""Checks that stand between a public function's arguments and its unchecked kernel."""

import operator

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Labels
from swipt_phy.base.errors import InputError

_LABEL = np.dtype(np.uint16)


def whole_number(name: str, value: int, least: int = 0) -> int:
    """Return `value` as Python's int, since arithmetic on NumPy's narrow integers wraps round."""
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name}: must be a whole number, got {value!r}") from None
    if number < least:
        raise InputError(f"{name}: must be at least {least}, got {number}")
    return number


def label_array(name: str, values: npt.ArrayLike) -> Labels:
    """Return `values` as contiguous uint16, unless that would change one of them."""
    array = np.ascontiguousarray(values)
    if array.dtype is _LABEL:
        return array
    is_integer = array.dtype.kind in "iu"
    if array.size > 0 and not (is_integer and 0 <= array.min() <= array.max() <= 0xFFFF):
        raise InputError(f"{name}: must be whole numbers from 0 to 65535")
    return np.ascontiguousarray(array, np.uint16)
