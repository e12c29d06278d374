"""A codeword held column by column, each column twice, so that a cyclic shift is one contiguous read."""

import numpy as np
import numpy.typing as npt

from swipt_phy.compute.jit import kernel
from swipt_phy.fec import lanes
from swipt_phy.fec.graphs import MAX_LIFTING
from swipt_phy.fec.lanes import WIDTH

# One byte for each bit: a soft value, or 0 and -1 for a known 0 and 1.
Values = npt.NDArray[np.int8]

# From one column to the next: two copies, and room for the last vector to spill.
COLUMN_STRIDE = 2 * MAX_LIFTING + WIDTH


@kernel
def new_values(count: int) -> Values:
    """Return an empty array in which no whole vector straddles two lines of the cache."""
    padded = np.empty(count + WIDTH, np.int8)
    first_aligned = -np.int64(padded.ctypes.data) % WIDTH
    return padded[first_aligned:][:count]


@kernel
def spread_columns(codeword: Values, lifting: int, first: int, stop: int, columns: Values) -> None:
    """Copy columns `first` to `stop` of a plain codeword into the doubled form."""
    last_vector_start = (lifting - 1) // WIDTH * WIDTH
    for column in range(first, stop):
        # From the end, so that the second copy overwrites what the first one spills.
        for z in range(last_vector_start, -1, -WIDTH):
            values = lanes.load(codeword, column * lifting + z)
            lanes.store(columns, column * COLUMN_STRIDE + z, values)
            lanes.store(columns, column * COLUMN_STRIDE + lifting + z, values)
