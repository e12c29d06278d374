"""An array that stays in its file until a part of it is asked for."""

import math
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_RESPONSE_VALUES
from swipt_phy.iq.layout import Rail, read_exactly

# In one read. An S-matrix holds far more than the paths that are kept of it.
_MOST_VALUES = 16 * MAX_RESPONSE_VALUES
_CHUNK_VALUES = 2**18


@dataclass(frozen=True, kw_only=True)
class Array:
    """A numeric array in a file, which is not kept open.

    `values` reads a part of it; the readers of captures stream its rails instead.
    """

    name: str
    shape: tuple[int, ...]  # as NumPy's `shape` or MATLAB's `size` shows it
    is_complex: bool
    is_column_major: bool  # the first axis runs fastest, as in MATLAB
    real: Rail  # with a step of 2, each imaginary part follows its real part
    imag: Rail | None = None  # if apart from the real parts
    is_in_place: bool = False  # its offsets count in the file itself, not in an unpacked or converted stream

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """With the fastest axis last."""
        return self.shape[::-1] if self.is_column_major else self.shape

    def values(self, rows: slice = slice(None)) -> npt.NDArray[Any]:
        """Read a range of the first axis, as complex128 or float64. Integers keep their value."""
        first, stop, step = rows.indices(self.shape[0] if self.shape else 1)
        if step != 1:
            raise ValueError(f"rows must be consecutive, got the step {step}")
        shape = (max(stop - first, 0), *self.shape[1:])
        count = math.prod(shape)
        if count > _MOST_VALUES:
            raise InputError(f"holds {count:,} values; the limit is {_MOST_VALUES:,}")
        if count == 0:
            return np.empty(shape, np.complex128 if self.is_complex else np.float64)
        parts = [self._read_rows(rail, first, stop) for rail in (self.real, self.imag) if rail]
        with np.errstate(all="ignore"):  # the caller deals with what overflows or is NaN
            numbers = np.concatenate(parts, axis=-1, dtype=np.float64, casting="unsafe").ravel()
        values = numbers.view(np.complex128) if self.is_complex else numbers
        return values.reshape(shape if self.shape else (), order="F" if self.is_column_major else "C")

    def _read_rows(self, rail: Rail, first: int, stop: int) -> npt.NDArray[Any]:
        """Return rows `first` up to `stop` as (n_values, rail.step), in the order of the file."""
        row_length = math.prod(self.shape[1:])
        with rail.open() as stream:
            if not self.is_column_major or row_length == 1:
                return _read(stream, rail, first * row_length, (stop - first) * row_length)
            # Each row is spread over the whole array, so all of it passes by, some columns at a time.
            n_rows = self.shape[0]
            chunk_columns = max(_CHUNK_VALUES // n_rows, 1)
            pieces = []
            for column in range(0, row_length, chunk_columns):
                n_columns = min(chunk_columns, row_length - column)
                chunk = _read(stream, rail, column * n_rows, n_columns * n_rows)
                pieces.append(chunk.reshape(n_columns, n_rows, rail.step)[:, first:stop].copy())
        return np.concatenate(pieces).reshape(-1, rail.step)


def _read(stream: IO[bytes], rail: Rail, first: int, count: int) -> npt.NDArray[Any]:
    """Read `count` elements from number `first`, in the file's order, as (count, rail.step)."""
    value_bytes = rail.step * rail.format.dtype.itemsize
    stream.seek(rail.offset + first * value_bytes)
    data = read_exactly(stream, count * value_bytes)
    return np.frombuffer(data, rail.format.dtype).reshape(count, rail.step)
