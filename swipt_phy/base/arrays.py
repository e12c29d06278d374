"""Names for the array types in use, a floor for divisors, and the power of an amplitude."""

import numpy as np
import numpy.typing as npt

Samples = npt.NDArray[np.complex64]  # baseband signals
Complexes = npt.NDArray[np.complex128]
Floats = npt.NDArray[np.float64]
Singles = npt.NDArray[np.float32]
Ints = npt.NDArray[np.int64]
Bools = npt.NDArray[np.bool_]
Bytes = npt.NDArray[np.uint8]
Words = npt.NDArray[np.uint64]  # such as a random generator's state
Labels = npt.NDArray[np.uint16]  # the bits of each QAM symbol, as one number

TINY = 1e-300  # keeps a divisor or a logarithm's argument above zero


def abs_squared(amplitudes: npt.NDArray[np.complexfloating]) -> Floats:
    """Return |x|²."""
    return np.asarray(amplitudes.real**2 + amplitudes.imag**2, np.float64)
