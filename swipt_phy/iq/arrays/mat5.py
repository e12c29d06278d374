"""MATLAB's .mat files of versions 5 to 7, read in place.

SciPy's `loadmat`, on which the other Python readers build, has no way to load a part of a variable:
a capture of up to 2 GB would be in memory at once.

A file is a header and a row of variables, each perhaps zlib-compressed. A variable is a row of
tagged elements: flags, shape, name, real parts and, if it is complex, imaginary parts.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ARCHIVE_MEMBERS
from swipt_phy.inputs import open_file, shown
from swipt_phy.iq.arrays.array import Array
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.layout import Opener, Rail, read_exactly

_HEADER_BYTES = 128
_TAG_BYTES = 8  # an element's type and size; elements are also padded to a multiple of this
# The types of element that hold a variable.
_MATRIX = 14
_COMPRESSED = 15
# A variable's flags hold its class, which is its type as MATLAB shows it.
_CLASS_MASK = 0xFF
_COMPLEX_FLAG = 0x800
_FLOAT_CLASSES = (6, 7)  # double and single
_NUMERIC_CLASSES = range(6, 16)  # those, and the integers
_LONGEST_FIELD_BYTES = 256  # that is read of flags, a shape or a name
# The types of element that hold numbers.
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_PIECE_BYTES = 2**18


def arrays(path: Path) -> Iterator[Array]:
    """Yield the numeric variables. Structs, cells, text and sparse matrices are passed over."""
    with open_file(path) as file:
        header = file.read(_HEADER_BYTES)
        order = "<" if header[126:128] == b"IM" else ">"
        for _ in range(MAX_ARCHIVE_MEMBERS):
            start = file.tell()
            tag = file.read(_TAG_BYTES)
            if len(tag) < _TAG_BYTES:
                return
            kind, size = struct.unpack(f"{order}II", tag)
            array = None
            if size and kind == _MATRIX:
                array = _array(partial(open_file, path), start, order, is_in_place=True)
            elif size and kind == _COMPRESSED:
                inflated = partial(_open_inflated, path, start + _TAG_BYTES)
                array = _array(inflated, 0, order, is_in_place=False)
            if array is not None:
                yield array
            file.seek(size, io.SEEK_CUR)


def _array(opener: Opener, start: int, order: str, *, is_in_place: bool) -> Array | None:
    """Describe the variable whose tag is at `start`, if it is numeric. `order` is the byte order."""
    with opener() as stream:
        stream.seek(start + _TAG_BYTES)
        (flags,) = struct.unpack_from(f"{order}I", _read_field(stream, order))
        matlab_class = flags & _CLASS_MASK
        if matlab_class not in _NUMERIC_CLASSES:
            return None
        lengths = _read_field(stream, order)
        shape = struct.unpack(f"{order}{len(lengths) // 4}I", lengths)
        name = _read_field(stream, order).decode("latin-1")
        is_complex = bool(flags & _COMPLEX_FLAG)
        rails = []
        end = stream.tell()
        for _ in range(2 if is_complex else 1):
            stream.seek(end)
            kind, size, end = _tag(stream, order)
            if kind not in _DTYPES or size != math.prod(shape) * np.dtype(_DTYPES[kind]).itemsize:
                raise InputError(f"is damaged: the data of {shown(name)} does not fit its shape")
            dtype = np.dtype(order + _DTYPES[kind])
            # MATLAB packs whole-numbered doubles into a smaller type; those keep their value.
            sample_format = SampleFormat(dtype) if matlab_class in _FLOAT_CLASSES else SampleFormat.of(dtype)
            rails.append(Rail(opener, sample_format, stream.tell(), 1))
    return Array(
        name=name,
        shape=shape,
        is_complex=is_complex,
        is_column_major=True,
        real=rails[0],
        imag=rails[1] if is_complex else None,
        is_in_place=is_in_place,
    )


def _tag(stream: IO[bytes], order: str) -> tuple[int, int, int]:
    """Leave the stream at an element's data; return its type, its size and where the next begins."""
    (word,) = struct.unpack(f"{order}I", read_exactly(stream, 4))
    # A short tag has the size in the upper half of its first word, and up to four bytes of data after it.
    short_size, short_kind = divmod(word, 2**16)
    if short_size:
        return short_kind, short_size, stream.tell() + 4
    (size,) = struct.unpack(f"{order}I", read_exactly(stream, 4))
    padding = -size % _TAG_BYTES
    return word, size, stream.tell() + size + padding


def _read_field(stream: IO[bytes], order: str) -> bytes:
    _, size, end = _tag(stream, order)
    data = read_exactly(stream, min(size, _LONGEST_FIELD_BYTES))
    stream.seek(end)
    return data


def _open_inflated(path: Path, offset: int) -> IO[bytes]:
    return io.BufferedReader(_Inflated(open_file(path), offset))


class _Inflated(io.RawIOBase):
    """A zlib stream inside a file. It seeks by inflating, from the start if it must go back."""

    def __init__(self, file: IO[bytes], offset: int) -> None:
        self._file = file
        self._offset = offset
        self._rewind()

    def _rewind(self) -> None:
        self._file.seek(self._offset)
        self._inflater = zlib.decompressobj()
        self._position = 0

    def _inflate(self, most: int) -> bytes:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(_PIECE_BYTES)
            data = self._inflater.decompress(packed, most)
            if data or not packed:
                self._position += len(data)
                return data
        return b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._inflate(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset + (self._position if whence == io.SEEK_CUR else 0)
        if target < self._position:
            self._rewind()
        while self._position < target:
            if not self._inflate(min(target - self._position, _PIECE_BYTES)):
                break
        return self._position

    def close(self) -> None:
        self._file.close()
        super().close()
