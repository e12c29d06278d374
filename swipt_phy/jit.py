"""The one way that inner loops are compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable: compile on each start.
        return cast(F, numba.njit(**options)(function))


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
