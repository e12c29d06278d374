"""Output that appears whole or not at all."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import is_input
from swipt_phy.inputs.words import StrPath, shown


def write_atomically(path: StrPath, data: bytes, *, force: bool = True) -> None:
    """Write a file, and any missing folders, so that nobody ever sees half of it."""
    path = Path(path)
    with _as_input_error(path):
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # a pipe or terminal must not be replaced by a file
            return
        if path.exists():
            check_free(path, force)
        check_room(path, len(data))
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = _temporary_path_in(target.parent)
        try:
            partial.write_bytes(data)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def output_folder(
    path: StrPath, force: bool, replaces: Collection[str] = (), n_bytes: int = 0
) -> Iterator[Path]:
    """Yield an empty folder to write in; its files move to `path` only if the block ends well.

    Without `force`, no file in `path` is overwritten. `replaces` holds names, or narrow glob
    patterns, of the files that an earlier run of the same command left there: without `force` they
    are refused before any work is done, and with it they go even if this run writes fewer.
    Every other file in `path` stays. A disk without room for `n_bytes` is refused at once.
    """
    path = Path(path)
    with _as_input_error(path), _termination_as_exit():
        if path.exists() and not path.is_dir():
            raise InputError(f"{shown(path)}: is a file; the output needs a folder")
        for old in sorted(_matches(path, replaces)):
            check_free(old, force)
        check_room(path, n_bytes)
        # Staged on the same disk, so that moving is renaming.
        staging = _temporary_path_in(_nearest_folder(path))
        try:
            (staging / "new").mkdir(parents=True)
            yield staging / "new"
            _publish(staging, path, force, replaces)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def check_room(path: StrPath, n_bytes: float) -> None:
    """Refuse to write `n_bytes` to a file or folder, which need not exist yet, if its disk cannot hold them.

    A file that will be replaced frees no room, since it stays until the new one is whole.
    """
    path = Path(path)
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            return  # a pipe or terminal
        disk = shutil.disk_usage(_nearest_folder(Path(os.path.realpath(path))))
    except OSError:
        return  # the writing itself will tell what is wrong
    # Some network drives report no size.
    if disk.total and n_bytes > disk.free:
        raise InputError(
            f"{shown(path)}: the output needs {_format_bytes(n_bytes)}, but the disk has only "
            f"{_format_bytes(disk.free)} free; make room, or write elsewhere"
        )


def _format_bytes(n_bytes: float) -> str:
    for unit, unit_bytes in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if n_bytes >= unit_bytes:
            return f"{n_bytes / unit_bytes:,.1f} {unit}"
    return f"{n_bytes:.0f} bytes"


def _nearest_folder(path: Path) -> Path:
    """Return `path` if it is a folder, or else the closest folder above it that exists."""
    return next(folder for folder in (path, *path.absolute().parents) if folder.is_dir())


def _temporary_path_in(folder: Path) -> Path:
    return folder / f".swipt-partial-{secrets.token_hex(6)}"


def _matches(folder: Path, patterns: Collection[str]) -> set[Path]:
    return {match for pattern in patterns for match in folder.glob(pattern)}


def check_free(path: Path, force: bool) -> None:
    """Refuse an output file that would replace an input or a folder; or, without `force`, anything."""
    if is_input(path):
        raise InputError(f"{shown(path)}: is an input, which even --force does not replace; write elsewhere")
    if os.path.isdir(path) and not path.is_symlink():  # noqa: PTH112 (Path.is_dir raises on a long name)
        raise InputError(f"{shown(path)}: is a folder, where an output file belongs; move it away")
    if os.path.lexists(path) and not force:
        raise InputError(f"{shown(path)}: already exists; pass --force to replace it, or write elsewhere")


def _publish(staging: Path, folder: Path, force: bool, replaces: Collection[str]) -> None:
    """Move the files of `staging/new` into `folder`, all or none.

    The files that they replace move into `staging` first. After any failure, every move is undone.
    """
    new = staging / "new"
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        new.rename(folder)
        return
    arrivals = [(file, folder / file.name) for file in sorted(new.iterdir())]
    old = _matches(folder, replaces) | {target for _, target in arrivals if os.path.lexists(target)}
    for file in sorted(old):
        check_free(file, force)
    departures = [(file, staging / f"old-{index}") for index, file in enumerate(sorted(old))]
    moves = departures + arrivals
    try:
        for source, target in moves:
            source.rename(target)
    except BaseException:
        for source, target in reversed(moves):
            if os.path.lexists(target) and not os.path.lexists(source):
                target.rename(source)
        raise


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{shown(path)}: cannot be written: {error.strerror or error}") from None


@contextmanager
def _termination_as_exit() -> Iterator[None]:
    """Let `kill` unwind the stack as Ctrl-C does, unless the program has its own handler."""
    can_handle = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    )

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)  # as a shell reports a program that this signal ended

    if can_handle:
        signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        if can_handle:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
