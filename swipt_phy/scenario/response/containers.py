"""The named arrays in a .npy, .npz, .mat or HDF5 file. Nothing is unpickled, and no other file is read."""

import math
import tokenize
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ARCHIVE_MEMBERS, MAX_RESPONSE_VALUES
from swipt_phy.inputs import open_file
from swipt_phy.iq.mat import is_mat, variables_of
from swipt_phy.iq.matrix import Variable
from swipt_phy.iq.npy import is_npy
from swipt_phy.iq.storage import Rail, read_exactly

# An S-matrix holds far more than the paths that are kept.
_MOST_VALUES = 16 * MAX_RESPONSE_VALUES
_HDF5, _ZIP = b"\x89HDF\r\n\x1a\n", b"PK\x03\x04"
_PAIRS = {("real", "imag"), ("re", "im"), ("r", "i")}
# NumPy and h5py report damage in all these ways.
_DAMAGE = (
    ValueError,
    TypeError,
    SyntaxError,
    LookupError,
    ArithmeticError,
    RuntimeError,
    tokenize.TokenError,
)


@dataclass(frozen=True)
class Array:
    """It is known by its header, so that its size is checked before it is read."""

    name: str
    shape: tuple[int, ...]  # as NumPy's `shape` or MATLAB's `size` shows it
    is_complex: bool
    load: Callable[[], npt.NDArray[Any]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self) -> npt.NDArray[Any]:
        if self.size > _MOST_VALUES:
            raise InputError(f"holds {self.size:,} values; the limit is {_MOST_VALUES:,}")
        with _reporting_damage(), np.errstate(all="ignore"):
            return np.array(self.load(), np.complex128 if self.is_complex else np.float64)


def arrays_in(path: Path, head: bytes) -> list[Array] | None:
    """Return the numeric arrays of a file that starts with `head`, or None if it is of another kind."""
    if is_mat(head):
        variables = variables_of(path, head)
        return [Array(v.name, v.shape[::-1], v.is_complex, partial(_of_mat, v)) for v in variables]
    with _reporting_damage():
        if is_npy(head):
            return list(_in_npy("", partial(open_file, path)))
        if head.startswith(_HDF5):
            return _in_hdf5(path)
        if head.startswith(_ZIP):
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist()[:MAX_ARCHIVE_MEMBERS] if name.endswith(".npy")]
                # A spreadsheet is a zip file too.
                found = (_in_npy(name[:-4], partial(_member, path, name), archive) for name in names)
                return [array for each in found for array in each] if names else None
    return None


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError("is damaged or truncated") from None


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        yield stream


def _in_npy(
    name: str, opener: Callable[[], AbstractContextManager[IO[bytes]]], archive: zipfile.ZipFile | None = None
) -> Iterator[Array]:
    def load() -> npt.NDArray[Any]:
        with opener() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    with archive.open(f"{name}.npy") if archive else opener() as stream:
        is_first_version = np.lib.format.read_magic(stream)[0] == 1
        read = (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(stream)
    if dtype.kind in "cfiu":
        yield Array(name, shape, dtype.kind == "c", load)
    elif dtype.hasobject and not archive:
        raise InputError("holds pickled Python objects, which are never loaded")


def _in_hdf5(path: Path) -> list[Array]:
    import h5py  # slow to import

    def load(name: str) -> npt.NDArray[Any]:
        with h5py.File(path, "r", locking=False) as file:
            values = file[name][()]
        parts = values.dtype.names
        return np.asarray(values[parts[0]] + 1j * values[parts[1]] if parts else values)

    def note(name: str, node: Any) -> bool | None:
        if isinstance(node, h5py.Dataset) and node.shape and not (node.external or node.is_virtual):
            parts = node.dtype.names or ()
            is_pair = tuple(map(str.lower, parts)) in _PAIRS and all(
                node.dtype[p].kind in "fiu" for p in parts
            )
            if is_pair or node.dtype.kind in "cfiu":
                found.append(Array(name, node.shape, is_pair or node.dtype.kind == "c", partial(load, name)))
        return len(found) >= MAX_ARCHIVE_MEMBERS or None  # anything but None ends the visit

    found: list[Array] = []
    with h5py.File(path, "r", locking=False) as file:
        file.visititems(note)  # which follows no link
    return found


def _of_mat(variable: Variable) -> npt.NDArray[Any]:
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
