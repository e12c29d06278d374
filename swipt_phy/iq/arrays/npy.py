"""NumPy's .npy and .npz files. NumPy parses the headers, and the values are read in place.

`numpy.load` refuses a truncated file, and with `mmap_mode` every page that was read stays resident.
"""

import io
import tokenize
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ARCHIVE_MEMBERS
from swipt_phy.inputs import open_file
from swipt_phy.iq.arrays.array import Array
from swipt_phy.iq.damage import as_damage
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.layout import Opener, Rail

_LONGEST_HEADER_BYTES = 2**14
# The header is a Python literal, so damage shows in any of the ways in which parsing one can fail.
_BAD_HEADER = (
    ValueError,
    TypeError,
    SyntaxError,
    LookupError,
    ArithmeticError,
    RecursionError,
    MemoryError,
    tokenize.TokenError,
)


@dataclass(frozen=True)
class _NpyHeader:
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]
    n_bytes: int

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "cfiu" and all(0 <= length < 2**62 for length in self.shape)


def lone_array(path: Path) -> Array:
    with open_file(path) as file:
        header = _read_header(file)
    if header.dtype.hasobject:
        raise InputError("holds pickled Python objects, which are never loaded; save a complex array")
    if not header.is_numeric:
        raise InputError("holds no plain array of numbers; save a complex array")
    return _array("", header, partial(open_file, path), is_in_place=True)


def zipped_arrays(path: Path) -> list[Array]:
    arrays = []
    with as_damage(), zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist()[:MAX_ARCHIVE_MEMBERS] if name.endswith(".npy")]
        if not members:
            raise InputError("is a spreadsheet or zip file with no .npy array; save it as CSV, or unpack it")
        for member in members:
            with archive.open(member) as stream:
                header = _read_header(stream)
            if header.is_numeric:
                opener = partial(_open_member, path, member)
                arrays.append(_array(member.removesuffix(".npy"), header, opener, is_in_place=False))
    return arrays


@contextmanager
def _open_member(path: Path, member: str) -> Iterator[IO[bytes]]:
    with as_damage(), zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        # From Python 3.12, a seek beyond what is buffered turns the checksum off. This buffers the header.
        stream.read(1)
        yield stream


def _read_header(stream: IO[bytes]) -> _NpyHeader:
    start = io.BytesIO(stream.read(_LONGEST_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            major, _ = np.lib.format.read_magic(start)
            read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            shape, is_fortran, dtype = read(start)
    except _BAD_HEADER:
        raise InputError("is damaged or truncated: its .npy header cannot be read") from None
    return _NpyHeader(shape, is_fortran, dtype, start.tell())


def _array(name: str, header: _NpyHeader, opener: Opener, *, is_in_place: bool) -> Array:
    dtype = header.dtype
    is_complex = dtype.kind == "c"
    byte_order = dtype.str[0]
    component = f"{byte_order}f{dtype.itemsize // 2}" if is_complex else dtype
    return Array(
        name=name,
        shape=header.shape,
        is_complex=is_complex,
        is_column_major=header.is_fortran,
        real=Rail(opener, SampleFormat.of(component), header.n_bytes, 2 if is_complex else 1),
        is_in_place=is_in_place,
    )
