"""The one way that inner loops are compiled.

Left to itself, numba lets a kernel's rounding depend on what was compiled or loaded before it:

- Its helpers, such as the complex product, are compiled once, with their first caller's `fastmath`.
  So each setting has helpers of its own here.
- A kernel that does not set `fastmath` takes its first caller's. So all set it.
- A caller that does not inline a kernel gets its own copy, optimised anew but under the same name, and
  the first copy to be loaded serves all. So kernels are always inlined.
"""

import functools
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, event
from numba.core.registry import cpu_target

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_HELPERS: dict[bool, dict[Any, Any]] = {False: {}, True: {}}


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        # NumPy's functions inside a kernel are compiled in the common context, not in the kernel's.
        common, helpers = cpu_target.target_context, _HELPERS[bool(self.state.flags.fastmath)]
        others = getattr(common, "cached_internal_func", None)
        common.cached_internal_func = self.state.targetctx.cached_internal_func = helpers
        try:
            return super().compile_extra(func)
        finally:
            common.cached_internal_func = others


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", "forceinline": True, "pipeline_class": _Compiler}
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
    sources = [here, here.with_name("simd.py"), here.with_name("series.py")]
    # The receiver's kernels call those of `dsp`; all others keep to their own package.
    for name in (package, *["dsp"] * (package == "receiver")):
        sources += sorted((here.parents[1] / name).rglob("*.py"))
    return zlib.crc32(b"".join(source.read_bytes() for source in sources))


def kernel(function: F) -> F:
    """Compile with strict floating point, cached and without the GIL."""
    return _compile(function, fastmath=False)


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
