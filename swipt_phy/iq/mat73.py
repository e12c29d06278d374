"""MATLAB's .mat files of version 7.3, which are HDF5: a dataset for each array, with its axes reversed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.matrix import Variable
from swipt_phy.iq.storage import Rail

_CACHE_BYTES = 2**24  # keeps a compressed chunk from being inflated anew for each read


def variables(path: Path) -> list[Variable]:
    """Return the numeric arrays. Links and data kept elsewhere are left out, so no other file is read."""
    with _opened(path) as file:
        names = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        return [found for name in names if (found := _variable(path, name, file[name]))]


def _variable(path: Path, name: str, node: Any) -> Variable | None:
    if not isinstance(node, h5py.Dataset) or not node.shape or node.external or node.is_virtual:
        return None
    # An empty array is stored as its shape, and text as numbers.
    if "MATLAB_empty" in node.attrs or "MATLAB_int_decode" in node.attrs:
        return None
    is_complex = node.dtype.names == ("real", "imag")
    value = node.dtype["real"] if is_complex else node.dtype
    if value.kind not in "fiu":
        return None
    element = np.dtype([("real", value), ("imag", value)]) if is_complex else value
    rail = Rail(partial(_open_values, path, name, element), SampleFormat.of(value), 0, 2 if is_complex else 1)
    return Variable(name, node.shape, rail, None, is_complex=is_complex, is_in_place=False)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES) as file:
            yield file
    except (KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise OSError(str(error)) from None  # h5py reports damage in all these ways


@contextmanager
def _open_values(path: Path, name: str, element: np.dtype[Any]) -> Iterator[Any]:
    with _opened(path) as file:
        yield _Values(file[name], element)


class _Values(io.RawIOBase):
    """A vector or matrix as the bytes of its elements, row by row."""

    def __init__(self, dataset: Any, element: np.dtype[Any]) -> None:
        self._dataset, self._element, self._position = dataset, element, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset
        return offset

    def read(self, size: int = -1) -> bytes:
        first, skipped = divmod(self._position, self._element.itemsize)
        last = (self._position + size - 1) // self._element.itemsize
        # The smallest box that holds both ends. Readers never cross the end of a long row, so it is small.
        box: list[slice] = []
        start, is_one_row = 0, True
        shape = self._dataset.shape
        lows, highs = np.unravel_index(first, shape), np.unravel_index(last, shape)
        for low, high, length in zip(lows, highs, shape, strict=True):
            box.append(slice(low, high + 1) if is_one_row else slice(None))
            start = 0 if is_one_row else start * length + int(low)
            is_one_row &= bool(low == high)
        values = self._dataset[tuple(box)].astype(self._element, copy=False).ravel()[start:]
        self._position += size
        return bytes(values.view(np.uint8)[skipped : skipped + size].data)
