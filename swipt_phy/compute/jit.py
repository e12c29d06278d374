"""The one way that inner loops are compiled.

A kernel's rounding must not depend on what was compiled or loaded before it. So every kernel sets `fastmath`,
or it would take its first caller's; and it is inlined, or the first copy to be loaded would serve all
callers. One that calls `simd.keep_apart` is not, but all callers optimise it from the same intermediate code.
`compiler` does the rest.
"""

import functools
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": True}

try:
    from swipt_phy.compute import compiler
except (ImportError, AttributeError):
    compiler = None  # type: ignore[assignment]


def _compile(function: F, fastmath: bool | set[str]) -> F:
    # numba's own stamp covers a kernel's file alone, so after an upgrade it could run an old callee.
    # It names the cached file after the kernel.
    if (module := function.__module__ or "").startswith("swipt_phy."):
        function.__qualname__ += f"_{_package_stamp(module.split('.')[1]):08x}"
    if numba.config.DISABLE_JIT:
        return function
    options = _OPTIONS | {"fastmath": fastmath}
    compiled = compiler.Kernel(function, options) if compiler else numba.njit(**options)(function)
    # If neither the install nor the user's cache folder is writable, each start compiles.
    with suppress(RuntimeError):
        compiled.enable_caching()
    return cast(F, compiled)


@functools.cache
def _package_stamp(package: str) -> int:
    here = Path(__file__)
    sources = [here.with_name(f"{name}.py") for name in ("jit", "compiler", "simd", "series")]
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
    """Start numba's runtime now, which the first kernel would otherwise wait for."""
    if compiler:
        compiler.warm_up()
