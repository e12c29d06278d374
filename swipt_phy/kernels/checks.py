"""Checks of the blocks' arguments."""

import numbers
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bytes, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown

MAX_AMPLITUDE = 1e12  # so that its square stays well within single precision


def real_number(name: str, value: object, least: float, most: float) -> float:
    """Return `value` as a float, if it is a real number within these bounds."""
    if not (isinstance(value, numbers.Real) and least <= float(value) <= most):
        raise InputError(f"{name}: must be a number from {least:g} to {most:g}, got {shown(value)}")
    return float(value)


def array_of(name: str, values: npt.ArrayLike, kinds: str, what: str) -> npt.NDArray[Any]:
    """Return an array of at least one axis, whose dtype is of one of NumPy's `kinds`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: must be an array of {what}, with rows of one length") from None
    if array.ndim == 0 or array.dtype.kind not in kinds:
        raise InputError(f"{name}: must be an array of {what}, got {array.dtype} of shape {array.shape}")
    return array


def bit_array(values: npt.ArrayLike) -> Bytes:
    bits = array_of("bits", values, "biuf", "zeros and ones")
    if not ((bits == 0) | (bits == 1)).all():
        raise InputError("bits: must hold only zeros and ones")
    return bits.astype(np.uint8)


def sample_array(name: str, values: npt.ArrayLike) -> Samples:
    """Return finite samples as the kernels take them: complex64, contiguous, aligned and writable."""
    samples = array_of(name, values, "iufc", "numbers")
    if not (np.abs(samples) <= MAX_AMPLITUDE).all():
        raise InputError(f"{name}: holds values that are NaN, infinite or above {MAX_AMPLITUDE:g}")
    return np.require(samples, np.complex64, ["C", "A", "W"])
