"""The one way that inner loops are compiled.

Left to itself, numba lets a kernel's rounding depend on what was compiled or loaded before it:

- Its helpers, such as the complex product, are compiled once, with their first caller's `fastmath`.
  So each setting has helpers of its own here.
- A kernel that does not set `fastmath` takes its first caller's. So all set it.
- A caller that does not inline a kernel gets its own copy, optimised anew but under the same name, and
  the first copy to be loaded serves all. So kernels are always inlined.

All that comes from `numba.core` is private, and may go in any release. Kernels run without it; their last
bit may then depend on the order of compiling.
"""

import functools
import inspect
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_HELPERS: dict[bool, dict[Any, Any]] = {False: {}, True: {}}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": True}


with suppress(ImportError):
    from numba.core.compiler import Compiler
    from numba.core.registry import cpu_target

    class _Compiler(Compiler):  # type: ignore[misc]
        def compile_extra(self, *arguments: Any, **options: Any) -> Any:
            with ExitStack() as undo:
                # NumPy's functions inside a kernel are compiled in the common context, not in the kernel's.
                with suppress(AttributeError):
                    common, helpers = cpu_target.target_context, _HELPERS[bool(self.state.flags.fastmath)]
                    undo.callback(setattr, common, "cached_internal_func", common.cached_internal_func)
                    common.cached_internal_func = self.state.targetctx.cached_internal_func = helpers
                return super().compile_extra(*arguments, **options)

    if "pipeline_class" in inspect.signature(numba.jit).parameters:
        _OPTIONS["pipeline_class"] = _Compiler


def _compile(function: F, fastmath: bool | set[str]) -> F:
    # numba's own stamp covers a kernel's file alone, so after an upgrade it could run an old callee.
    # It names the cached file after the kernel.
    if (module := function.__module__ or "").startswith("swipt_phy."):
        function.__qualname__ += f"_{_package_stamp(module.split('.')[1]):08x}"
    try:
        return cast(F, numba.njit(cache=True, fastmath=fastmath, **_OPTIONS)(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable: compile on each start.
        return cast(F, numba.njit(fastmath=fastmath, **_OPTIONS)(function))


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


def warm_up() -> None:
    """Load numba's own tables now. The first kernel would take 0.2 s for it."""
    with suppress(NameError, AttributeError):
        cpu_target.target_context.refresh()


@contextmanager
def on_first_compile(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` once if a kernel that is not in the cache is compiled inside the block."""
    once = functools.cache(action)
    with ExitStack() as stack:
        with suppress(ImportError, AttributeError, TypeError, ValueError):
            from numba.core.event import Listener, install_listener

            class FirstCompile(Listener):  # type: ignore[misc]
                def on_start(self, _event: object) -> None:
                    once()

                def on_end(self, _event: object) -> None:
                    pass

            stack.enter_context(install_listener("numba:compile", FirstCompile()))
        yield
