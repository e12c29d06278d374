"""The files that a command has read, which none of its output may replace, even with `--force`.

Every reader opens its files through `inputs.open_file`, which notes them here. So the list also holds
those that only another file names: a scenario's tables, a collection's recordings, a detached header.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

# Unset outside a command. Then each use gets a new empty set, so nothing is noted or protected.
_inputs: ContextVar[set[Path]] = ContextVar("inputs")


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Mark one command, as a block or a decorator. One inside another shares its inputs."""
    token = _inputs.set(_inputs.get(set()))
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    _inputs.get(set()).add(path.absolute())


def forget_input(path: Path) -> None:
    """For a file that was read in order to be updated."""
    _inputs.get(set()).discard(path.absolute())


def is_input(path: Path) -> bool:
    """Compare the files and not their names, which on Windows and macOS may differ in case."""
    identity = _identity(path)
    return identity is not None and identity in map(_identity, _inputs.get(set()))


def _identity(path: Path) -> tuple[int, int | str] | None:
    """Return the device and the inode, or None if there is no such file."""
    with suppress(OSError, ValueError):
        status = path.stat()
        # Some network drives number every file 0.
        return status.st_dev, status.st_ino or os.path.normcase(path.resolve())
    return None
