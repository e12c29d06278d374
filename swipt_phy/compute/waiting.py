"""Telling whoever waits that kernels are being compiled: in a command, a terminal or a notebook."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_BETWEEN_LINES_S = 3.0


@dataclass
class _Wait:
    """The compiling so far, and what has been said of it."""

    is_announced: bool = False  # also where nobody seems to watch
    n_kernels: int = 0
    seconds: float = 0.0
    told_s: float = 0.0  # `seconds` at the latest line
    has_failed_to_keep: bool = False


_wait = _Wait()


@contextmanager
def announced() -> Iterator[None]:
    """Report compiling within the block, even where stderr goes to a file."""
    global _wait
    before = _wait
    _wait = _Wait(is_announced=True)
    try:
        yield
    finally:
        _wait = before


@contextmanager
def shown(is_kept: bool) -> Iterator[None]:
    """Count one kernel's compiling. `is_kept` says whether it goes into a cache."""
    wait = _wait
    start_s = time.monotonic()
    if not wait.n_kernels:
        later = "later runs skip this" if is_kept else "set NUMBA_CACHE_DIR to a writable folder to keep them"
        _tell(f"Compiling kernels for this machine; {later}.")
    wait.n_kernels += 1
    yield
    wait.seconds += time.monotonic() - start_s
    if wait.seconds > wait.told_s + _BETWEEN_LINES_S:
        wait.told_s = wait.seconds
        _tell(f"  still compiling after {wait.seconds:.0f} s; kernels ready: {wait.n_kernels}")


def tell_not_kept(folder: Path, error: Exception) -> None:
    """Say once why the next run will compile again."""
    if not _wait.has_failed_to_keep:
        _wait.has_failed_to_keep = True
        reason = getattr(error, "strerror", None) or repr(error)
        _tell(f"  kernels cannot be kept in {folder} ({reason}); NUMBA_CACHE_DIR names another folder")


def _tell(line: str) -> None:
    import multiprocessing

    is_watched = sys.stderr and (_wait.is_announced or sys.stderr.isatty() or "ipykernel" in sys.modules)
    if is_watched and not multiprocessing.parent_process():
        with suppress(OSError):  # stderr may be a file on the same full disk
            print(line, file=sys.stderr, flush=True)
