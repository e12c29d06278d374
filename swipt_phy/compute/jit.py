"""The one way that inner loops are compiled.

A kernel's rounding must not depend on what was compiled or loaded before it. Two rules here see to that, and
`compiler` does the rest:

- Every kernel states its own `fastmath`. Otherwise numba would give it that of its first caller.
- Every kernel is inlined into its callers. Otherwise they would all share the first copy that is loaded.
  A kernel that calls `simd.keep_apart` is not inlined, but its copies are alike, since all callers optimise
  it from the same intermediate code.
"""

import functools
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from swipt_phy.base.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# What LLVM may do to vectorise a loop: reorder sums (reassoc), fuse multiply-adds (contract), ignore the sign
# of zero (nsz), and multiply by a reciprocal instead of dividing (arcp). NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": True}

# What a kernel may use besides its own package: these modules of `compute`, and for some, other packages.
_COMMON_MODULES = ("jit", "compiler", "simd", "series")
_OTHER_PACKAGES = {"receiver": ("dsp",)}

# Both use private names of numba, which may be gone or act otherwise. Kernels run without either.
try:
    from swipt_phy.compute import cache
except Exception:
    cache = None  # type: ignore[assignment]
try:
    from swipt_phy.compute import compiler
except Exception:
    compiler = None  # type: ignore[assignment]


def _compile(function: F, fastmath: bool | set[str]) -> F:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher = _dispatcher(function, _OPTIONS | {"fastmath": fastmath})
    module = function.__module__ or ""
    # The stamp covers our own sources, and no value that a closure holds.
    if cache and module.startswith("swipt_phy.") and not function.__closure__:
        # If neither the install nor the user's cache folder is writable, each start compiles.
        with suppress(Exception):
            package = module.split(".")[1]
            dispatcher._cache = cache.KernelCache(function, _package_stamp(package))
    return cast(F, dispatcher)


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    if compiler:
        with suppress(Exception):
            return compiler.Kernel(function, options)
    return numba.njit(**options)(function)


def _interpreted(function: F) -> F:
    """Plain arithmetic runs without the compiler. Explicit vectors and integers that wrap around do not."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        try:
            with np.errstate(all="ignore", over="raise"):
                return function(*arguments, **options)
        except InputError:
            raise
        except Exception as error:
            raise InputError("NUMBA_DISABLE_JIT: is set, but runs need the compiler; unset it") from error

    return cast(F, call)


def kernel_sources(package: str) -> list[Path]:
    """Return the files whose kernels and constants the kernels of this package may use.

    Those are compiled into the machine code. A change in any other file would leave the cache stale.
    """
    compute = Path(__file__).parent
    sources = [compute / f"{name}.py" for name in _COMMON_MODULES]
    for name in (package, *_OTHER_PACKAGES.get(package, ())):
        sources += sorted((compute.parent / name).rglob("*.py"))
    return sources


@functools.cache
def _package_stamp(package: str) -> str:
    """Return a checksum of `kernel_sources`, under which the package's kernels are cached."""
    content = b"".join(source.read_bytes() for source in kernel_sources(package))
    return f"{zlib.crc32(content):08x}"


def kernel(function: F) -> F:
    """Compile with strict floating point, cached and without the GIL."""
    return _compile(function, fastmath=False)


def fast_kernel(function: F) -> F:
    """Like `kernel`, but floating-point sums may be reordered."""
    return _compile(function, fastmath=_REORDER)


def warm_up() -> None:
    """Start numba's runtime now, which the first kernel would otherwise wait for."""
    if compiler:
        with suppress(Exception):
            compiler.warm_up()
