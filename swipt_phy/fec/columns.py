"""A codeword held column by column, each column twice, so that a cyclic shift is one contiguous read."""

import numpy as np
import numpy.typing as npt

from swipt_phy.compute.jit import kernel
from swipt_phy.fec import lanes
from swipt_phy.fec.graphs import MAX_LIFTING
from swipt_phy.fec.lanes import WIDTH

# One byte for each bit: a soft value, or 0 and -1 for a known 0 and 1.
Values = npt.NDArray[np.int8]

COLUMN_STRIDE = 2 * MAX_LIFTING + WIDTH


@kernel
def new_values(count: int) -> Values:
    """Return an empty array in which no whole vector straddles two lines of the cache."""
    values = np.empty(count + WIDTH, np.int8)
    return values[-np.int64(values.ctypes.data) % WIDTH :][:count]


@kernel
def spread_columns(codeword: Values, lifting: int, first: int, stop: int, columns: Values) -> None:
    """Copy columns `first` to `stop` of a plain codeword into the doubled form."""
    for column in range(first, stop):
        # From the end, so that the second copy overwrites what the first one spills.
        for z in range((lifting - 1) // WIDTH * WIDTH, -1, -WIDTH):
            values = lanes.load(codeword, column * lifting + z)
            lanes.store(columns, column * COLUMN_STRIDE + z, values)
            lanes.store(columns, column * COLUMN_STRIDE + lifting + z, values)
