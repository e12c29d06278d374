"""The members of a tar or zip archive, read where they lie. Nothing is ever extracted."""

import bz2
import gzip
import io
import itertools
import lzma
import posixpath
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ARCHIVE_MEMBERS
from swipt_phy.inputs import open_file
from swipt_phy.iq.layout import Opener

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_LARGEST_HEADER_BYTES = 2**20
_ZIP_ENCRYPTED_FLAG = 0x1


@dataclass(frozen=True)
class Member:
    """A file, on disk or in an archive: `n_bytes` from `offset` of the stream that `open` gives."""

    open: Opener
    offset: int
    n_bytes: int
    is_cut_short: bool = False


def plain_member(path: Path) -> Member:
    with open_file(path) as file:
        return Member(partial(open_file, path), 0, file.seek(0, io.SEEK_END))


def list_members(path: Path) -> dict[str, Member]:
    """Return an archive's regular files by name. Links are left out, so none can lead elsewhere."""
    with open_file(path) as file:
        head = file.read(8)
    entries = _zip_members(path) if head[:2] == b"PK" else _tar_members(path, head)
    try:
        listed = list(itertools.islice(entries, MAX_ARCHIVE_MEMBERS + 1))
    except (ValueError, OverflowError, RecursionError):
        raise InputError("is damaged: an archive header holds impossible values") from None
    if len(listed) > MAX_ARCHIVE_MEMBERS:
        raise InputError(f"has more members than the limit of {MAX_ARCHIVE_MEMBERS:,}")
    return {
        posixpath.normpath(name.replace("\\", "/")): member
        for name, member in listed
        if member and not posixpath.basename(name).startswith("._")  # macOS adds such a twin of each file
    }


def _zip_members(path: Path) -> Iterator[tuple[str, Member | None]]:
    @contextmanager
    def opened(info: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        if info.flag_bits & _ZIP_ENCRYPTED_FLAG:
            raise InputError("is encrypted; unpack it first")
        with zipfile.ZipFile(path) as archive, archive.open(info) as stream:
            yield stream

    with zipfile.ZipFile(path) as archive:
        for info in archive.infolist():
            yield info.filename, Member(partial(opened, info), 0, info.file_size)


class _HeaderReader:
    """Keeps `tarfile` from reading into memory whatever size a damaged header claims."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.seek = stream.seek
        self.tell = stream.tell

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LARGEST_HEADER_BYTES:
            raise ValueError(f"a header of {size} bytes")
        return self._stream.read(size)


def _tar_members(path: Path, head: bytes) -> Iterator[tuple[str, Member | None]]:
    """Yield each entry's name, and its `Member` if it is a regular file. Stop after one that is cut short."""
    decompressor = next((opener for magic, opener in _DECOMPRESSORS.items() if head.startswith(magic)), None)
    opener = partial(decompressor or open_file, path)
    with opener() as stream:
        reader: Any = _HeaderReader(stream)
        with tarfile.open(fileobj=reader, mode="r:") as archive:
            while info := archive.next():
                # Seeking past the end of a cut file stops at the end only if it is compressed.
                declared_end = info.offset_data + info.size
                end = stream.seek(declared_end) if decompressor else min(declared_end, path.stat().st_size)
                is_cut_short = end < declared_end
                member = Member(opener, info.offset_data, end - info.offset_data, is_cut_short)
                yield info.name, member if info.isreg() and not info.issparse() else None
                if is_cut_short:
                    return
