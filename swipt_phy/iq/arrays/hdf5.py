"""HDF5 files. MATLAB's .mat of version 7.3 is one, with a dataset for each array, and its axes reversed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ARCHIVE_MEMBERS
from swipt_phy.inputs import shown
from swipt_phy.iq.arrays.array import Array
from swipt_phy.iq.damage import as_damage
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.layout import Rail

_CACHE_BYTES = 2**24  # keeps a compressed chunk from being inflated anew for each read
_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}


def arrays(path: Path, *, is_matlab: bool) -> list[Array]:
    """Return the numeric arrays. Links and data kept elsewhere are left out, so no other file is read."""
    numeric_arrays: list[Array] = []

    def visit(name: str, node: Any) -> bool | None:
        array = _array(path, name, node, is_matlab=is_matlab) if _holds_values(node) else None
        if array is not None:
            numeric_arrays.append(array)
        # Anything but None ends the visit.
        return True if len(numeric_arrays) >= MAX_ARCHIVE_MEMBERS else None

    with _opened(path) as file:
        if is_matlab:  # its groups hold the contents of structs and cells
            for name in file:
                if isinstance(file.get(name, getlink=True), h5py.HardLink):
                    visit(name, file[name])
        else:
            file.visititems(visit)  # which follows no link
    return numeric_arrays


def _holds_values(node: Any) -> bool:
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.external or node.is_virtual:
        return False
    # MATLAB stores an empty array as its shape, and text as numbers.
    return "MATLAB_empty" not in node.attrs and "MATLAB_int_decode" not in node.attrs


def _array(path: Path, name: str, dataset: Any, *, is_matlab: bool) -> Array | None:
    """Describe a dataset of real or complex numbers; return None for any other.

    An `element` is one entry of the array, and a `component` its real or its imaginary part.
    """
    element = dataset.dtype
    fields = element.names or ()
    if tuple(map(str.lower, fields)) in _COMPLEX_FIELDS and all(element[f].kind in "fiu" for f in fields):
        # The file may pad the two parts, or give them different types.
        component = np.result_type(*(element[field] for field in fields))
        element = np.dtype([(field, component) for field in fields])
    elif element.kind == "c":
        component = np.empty(0, element).real.dtype
    elif element.kind in "fiu":
        component = element
    else:
        return None
    n_parts = element.itemsize // component.itemsize
    return Array(
        name=name,
        shape=dataset.shape[::-1] if is_matlab else dataset.shape,
        is_complex=n_parts == 2,
        is_column_major=is_matlab,
        real=Rail(partial(_open_values, path, name, element), SampleFormat.of(component), 0, n_parts),
    )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with as_damage(), h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES) as file:
        yield file


@contextmanager
def _open_values(path: Path, name: str, element: np.dtype[Any]) -> Iterator[Any]:
    with _opened(path) as file:
        dataset = file[name]
        try:
            yield _DatasetBytes(dataset, element)
        except OSError:
            # Not asked sooner: a writer may skip an optional filter, and such data needs no plugin.
            _refuse_missing_filter(name, dataset)
            raise


def _refuse_missing_filter(name: str, dataset: Any) -> None:
    pipeline = dataset.id.get_create_plist()
    for position in range(pipeline.get_nfilters()):
        code, _, _, label = pipeline.get_filter(position)
        if not h5py.h5z.filter_avail(code):
            known_as = f" ({shown(label.decode('ascii', 'replace'))})" if label else ""
            raise InputError(
                f"{shown(name)} is compressed with HDF5 filter {code}{known_as}, whose plugin is not "
                "installed; save it with gzip or without compression, or set HDF5_PLUGIN_PATH to the "
                "plugin's folder"
            )


class _DatasetBytes(io.RawIOBase):
    """A dataset as the bytes of its elements, row by row."""

    def __init__(self, dataset: Any, element: np.dtype[Any]) -> None:
        self._dataset = dataset
        self._element = element
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset
        return offset

    def read(self, size: int = -1) -> bytes:
        first, skipped_bytes = divmod(self._position, self._element.itemsize)
        last = (self._position + size - 1) // self._element.itemsize
        box, start = _enclosing_box(first, last, self._dataset.shape)
        values = np.ravel(self._dataset[box]).astype(self._element, copy=False)[start:]
        self._position += size
        return bytes(values.view(np.uint8)[skipped_bytes : skipped_bytes + size].data)


def _enclosing_box(first: int, last: int, shape: tuple[int, ...]) -> tuple[tuple[slice, ...], int]:
    """Return slices that hold the flat indices `first` to `last`, and the flat index of `first` in them.

    HDF5 reads only boxes. This one is narrow up to the first axis on which the two ends differ, and whole
    on all later axes. Readers never cross the end of a long row, so it is small.
    """
    lows = np.unravel_index(first, shape)
    highs = np.unravel_index(last, shape)
    box = []
    start = 0
    have_ends_differed = False
    for low, high, length in zip(lows, highs, shape, strict=True):
        if have_ends_differed:
            box.append(slice(None))
            start = start * length + int(low)
        else:
            box.append(slice(low, high + 1))
            have_ends_differed = bool(low != high)
    return tuple(box), start
