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
from swipt_phy.iq.storage import Opener, Rail, read_exactly

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_FLOAT_CLASSES, _NUMERIC_CLASSES = (6, 7), range(6, 16)
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_PIECE_BYTES = 2**18


def arrays(path: Path) -> Iterator[Array]:
    with open_file(path) as file:
        header = file.read(_HEADER_BYTES)
        order = "<" if header[126:128] == b"IM" else ">"
        for _ in range(MAX_ARCHIVE_MEMBERS):
            start = file.tell()
            if len(tag := file.read(8)) < 8:
                return
            kind, size = struct.unpack(f"{order}II", tag)
            opener: Opener = partial(open_file, path)
            if kind == _COMPRESSED:
                opener, start = partial(_open_inflated, path, start + 8), 0
            has_array = size and kind in (_MATRIX, _COMPRESSED)
            if has_array and (found := _array(opener, start, order, is_in_place=kind == _MATRIX)):
                yield found
            file.seek(size, io.SEEK_CUR)


def _array(opener: Opener, start: int, order: str, *, is_in_place: bool) -> Array | None:
    with opener() as stream:
        stream.seek(start + 8)
        (flags,) = struct.unpack_from(f"{order}I", _small_element(stream, order))
        if flags & 0xFF not in _NUMERIC_CLASSES:
            return None
        lengths = _small_element(stream, order)
        shape = struct.unpack(f"{order}{len(lengths) // 4}I", lengths)
        name = _small_element(stream, order).decode("latin-1")
        rails, end, is_complex = [], stream.tell(), bool(flags & _COMPLEX_FLAG)
        for _ in range(2 if is_complex else 1):
            stream.seek(end)
            kind, size, end = _tag(stream, order)
            if kind not in _DTYPES or size != math.prod(shape) * int(_DTYPES[kind][1]):
                raise InputError(f"is damaged: the data of {shown(name)} does not fit its shape")
            dtype = np.dtype(order + _DTYPES[kind])
            # MATLAB packs whole-numbered doubles into a smaller type; those keep their value.
            sample_format = SampleFormat(dtype) if flags & 0xFF in _FLOAT_CLASSES else SampleFormat.of(dtype)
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
    if word >> 16:  # up to four bytes of data share eight with their tag
        return word & 0xFFFF, word >> 16, stream.tell() + 4
    (size,) = struct.unpack(f"{order}I", read_exactly(stream, 4))
    return word, size, stream.tell() + size + -size % 8


def _small_element(stream: IO[bytes], order: str) -> bytes:
    _, size, end = _tag(stream, order)
    data = read_exactly(stream, min(size, 256))
    stream.seek(end)
    return data


def _open_inflated(path: Path, offset: int) -> IO[bytes]:
    return io.BufferedReader(_Inflated(open_file(path), offset))


class _Inflated(io.RawIOBase):
    """A zlib stream inside a file. It seeks by inflating, from the start if it must go back."""

    def __init__(self, file: IO[bytes], offset: int) -> None:
        self._file, self._offset = file, offset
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
        while self._position < target and self._inflate(min(target - self._position, _PIECE_BYTES)):
            pass
        return self._position

    def close(self) -> None:
        self._file.close()
        super().close()
