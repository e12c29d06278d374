"""Names for the array types in use."""

import numpy as np
import numpy.typing as npt

Samples = npt.NDArray[np.complex64]
Complexes = npt.NDArray[np.complex128]
Floats = npt.NDArray[np.float64]
Singles = npt.NDArray[np.float32]
Ints = npt.NDArray[np.int64]
Bools = npt.NDArray[np.bool_]
Bytes = npt.NDArray[np.uint8]
Labels = npt.NDArray[np.uint16]
