"""Where a page may be written. Light to import, so that a bad path is refused at once."""

import os
import stat
import tempfile
from collections.abc import Iterable
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import StrPath, shown

_MARK = '<meta name="generator" content="swipt-phy report'
PAGE_START = f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n{_MARK}, format 1">'
_HEAD_BYTES = 1024  # within which a report has its mark


def check_page_path(path: Path, key: str, taken: Iterable[StrPath | None] = ()) -> None:
    """Refuse a path that cannot be written, is `taken`, or holds anything but an earlier report.

    The last rule protects every input, also those that another file names.
    """
    where = f"{key}: {shown(path)}"
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{where} must end in .html")
    try:
        target = Path(os.path.realpath(path))
        if any(other and Path(os.path.realpath(other)) == target for other in taken):
            raise InputError(f"{where} is a file that this command already uses; choose another name")
        if not _may_be_replaced(target):
            raise InputError(f"{where} exists and is not a report; choose another name, or remove it")
        # Missing folders will be made, so the nearest one that exists must take a new file.
        nearest_folder = next(folder for folder in target.parents if folder.exists())
        tempfile.TemporaryFile(dir=nearest_folder).close()
    except OSError as error:
        raise InputError(f"{where} cannot be written: {error.strerror or error}") from None


def _may_be_replaced(path: Path) -> bool:
    """Whether there is nothing, an empty file, or an earlier report."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return True
    if not stat.S_ISREG(status.st_mode):
        return False
    with path.open("rb") as file:
        return status.st_size == 0 or _MARK.encode() in file.read(_HEAD_BYTES)
