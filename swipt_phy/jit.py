"""The one way that inner loops are compiled."""

import functools
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable: compile on each start.
        return cast(F, numba.njit(**options)(function))
    # numba's own stamp covers a kernel's file alone, so after an upgrade it could run an old callee.
    with suppress(AttributeError):
        index = dispatcher._cache._cache_file
        index._source_stamp = (index._source_stamp, _package_stamp(function.__module__.split(".")[1]))
    return cast(F, dispatcher)


@functools.cache
def _package_stamp(package: str) -> int:
    here = Path(__file__)
    sources = [
        here,
        *map(here.with_name, ("simd.py", "series.py")),
        *sorted(here.with_name(package).rglob("*.py")),
    ]
    return zlib.crc32(b"".join(source.read_bytes() for source in sources))


def kernel(function: F) -> F:
    """Compile with strict floating point, cached and without the GIL."""
    return _compile(function)


def fast_kernel(function: F) -> F:
    """Like `kernel`, but floating-point sums may be reordered."""
    return _compile(function, fastmath=_REORDER)


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, _event: object) -> None:
        while self._actions:
            self._actions.pop()()

    def on_end(self, _event: object) -> None:
        pass


@contextmanager
def on_first_compile(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` once if a kernel that is not in the cache is compiled inside the block."""
    with event.install_listener("numba:compile", _FirstCompile(action)):
        yield
