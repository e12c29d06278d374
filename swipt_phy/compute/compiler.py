"""numba's compiler, made quicker and independent of the order of compiling.

All that comes from `numba.core` is private, and may go in any release. If this module then fails to import,
or to compile a kernel, plain `numba.njit` does it: more slowly, and the last bit may depend on the order.

A kernel is compiled in two forms: as an *entry*, which Python calls, and as a *callee* of other kernels.

- numba turns every callee into machine code, which the caller then inlines and compiles again. Here a callee
  stops at LLVM's intermediate code, and has no wrapper for Python.
- numba's helpers, such as the complex product, are compiled once, with their first caller's `fastmath`.
  Here each setting has helpers of its own.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys

from swipt_phy.compute import ahead, waiting
from swipt_phy.compute.process import rare_garbage_collection

# Both are keyed by whether `fastmath` is on.
_HELPERS: dict[bool, dict[Any, Any]] = {False: {}, True: {}}
_SHARED_FLAGS: dict[bool, Any] = {}
# What we replace. If one of these were gone, nothing would raise, and the replacement would go unused.
_NEEDED = {
    JITCodeLibrary: ("_optimize_final_module", "_finalize_final_module"),
    Compiler: ("compile_extra",),
    Flags: ("copy",),
    CPUDispatcher: ("_numba_type_", "compile"),
    cpu_target.target_context: ("cached_internal_func", "get_executable", "create_cfunc_wrapper"),
    cpu_target.target_context.codegen(): ("_library_class",),
}
if not all(hasattr(owner, name) for owner, names in _NEEDED.items() for name in names):
    raise ImportError("this numba lacks a private name")


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A callee's code, which is neither optimised nor turned into machine code: its caller does both."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _SharedFlags(Flags):  # type: ignore[misc]
    """numba files what it compiles for NumPy's functions under a copy of the caller's flags.

    All kernels of one `fastmath` share one copy, which is found without comparing its many options.
    """

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def copy(self) -> Any:
        return Flags(self)


class _KernelFlags(Flags):  # type: ignore[misc]
    """A kernel's own flags, whose copy is the shared one."""

    def copy(self) -> Any:
        shared = _SharedFlags(self)
        shared.forceinline = True
        return _SHARED_FLAGS.setdefault(bool(self.fastmath), shared)


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    """Compiles with the helpers that belong to the kernel's own `fastmath`."""

    def compile_extra(self, *arguments: Any, **options: Any) -> Any:
        self.state.flags = _KernelFlags(self.state.flags)
        # NumPy's functions inside a kernel are compiled in the common context, not in the kernel's.
        helpers = _HELPERS[bool(self.state.flags.fastmath)]
        self.state.targetctx.cached_internal_func = helpers
        with _replaced(cpu_target.target_context, "cached_internal_func", helpers):
            return super().compile_extra(*arguments, **options)


class _EntryCompiler(_CalleeCompiler):
    """All else that is compiled meanwhile is a callee, since numba compiles in one thread at a time."""

    def compile_extra(self, *arguments: Any, **options: Any) -> Any:
        common = cpu_target.target_context
        self.state.library = common.codegen().create_library(arguments[0].__qualname__)
        self.state.library.enable_object_caching()
        with ExitStack() as undo:
            undo.enter_context(_replaced(common.codegen(), "_library_class", _CalleeLibrary))
            # Python never calls a callee, but numba files each under a built-in function of its own.
            # `[0].copy` is just such an object: a fresh built-in method.
            undo.enter_context(_replaced(common, "get_executable", lambda *_: [0].copy))
            undo.enter_context(_replaced(common, "create_cfunc_wrapper", lambda *_: None))
            undo.enter_context(rare_garbage_collection())
            return super().compile_extra(*arguments, **options)


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Set an attribute for the length of the block."""
    before = dict(vars(owner))
    setattr(owner, name, value)
    try:
        yield
    finally:
        if name in before:
            setattr(owner, name, before[name])
        else:
            delattr(owner, name)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that Python calls through a cached entry, and other kernels as a callee."""

    _are_callees_plain = False

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._plain_options = options
        self._options = options | {"nopython": True, "no_cfunc_wrapper": True}
        # Inlined into its own wrapper, an entry would be optimised twice.
        super().__init__(
            function, targetoptions=self._options | {"forceinline": False}, pipeline_class=_EntryCompiler
        )

    @functools.cached_property
    def _callee(self) -> Any:
        options = self._options | {"no_cpython_wrapper": True}
        return CPUDispatcher(self._function, targetoptions=options, pipeline_class=_CalleeCompiler)

    @functools.cached_property
    def _plain(self) -> Any:
        return numba.njit(**self._plain_options)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """numba asks this when another kernel calls this one, and so gets the callee."""
        return numba.typeof(self._plain if self._are_callees_plain else self._callee)

    def __reduce__(self) -> str:
        return self._function.__name__  # by name, like a plain function

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile(self, signature: Any) -> Any:
        if signature in self.overloads or self.is_cached(signature):
            return self.compile_now(signature)
        # Without a cache, no other process can do the work for us.
        turn = ahead.turn_to_compile(self) if self.has_cache else nullcontext()
        with waiting.shown(self.has_cache), turn:
            return self.compile_now(signature)

    def compile_now(self, signature: Any) -> Any:
        try:
            return super().compile(signature)
        except Exception:
            # A fault of the kernel itself is raised again here.
            return self._compile_plainly(signature)

    def _compile_plainly(self, signature: Any) -> Any:
        """Fall back on `numba.njit`, for this kernel and all that it calls."""
        with _replaced(Kernel, "_are_callees_plain", True):
            entry_point = self._plain.compile(signature)
        compiled = self._plain.overloads[tuple(signature)]
        self.add_overload(compiled)
        if self.has_cache:
            self._cache.save_overload(signature, compiled)
        return entry_point

    @property
    def has_cache(self) -> bool:
        """Whether `jit` has given it a `KernelCache`."""
        return hasattr(getattr(self, "_cache", None), "holds")

    def is_cached(self, signature: Any) -> bool:
        return self.has_cache and self._cache.holds(signature, cpu_target.target_context)

    @property
    def lock_file(self) -> Path:
        return Path(self._cache.lock_file)


def warm_up() -> None:
    rtsys.initialize(cpu_target.target_context)
