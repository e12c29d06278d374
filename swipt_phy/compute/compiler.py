"""numba's compiler, made quicker and independent of the order of compiling.

All that comes from `numba.core` is private, and may go in any release. Then this module fails to import, and
kernels are plain `numba.njit`: they compile more slowly, and their last bit may depend on the order.

- numba turns every callee into machine code, which the caller then inlines and compiles again. Here a callee
  stops at LLVM's intermediate code, and has no wrapper for Python.
- numba's helpers, such as the complex product, are compiled once, with their first caller's `fastmath`.
  Here each setting has helpers of its own.
- Before it loads a cached kernel, numba imports all that it needs to compile one. Here that waits for a miss.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys

from swipt_phy.compute import ahead, waiting

_HELPERS: dict[bool, dict[Any, Any]] = {False: {}, True: {}}
_SHARED_FLAGS: dict[bool, Any] = {}
_NEEDED = {
    JITCodeLibrary: ("_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals"),
    FunctionCache: ("_load_overload", "_index_key", "_guard_against_spurious_io_errors", "cache_path"),
    CPUDispatcher: ("_numba_type_",),
    cpu_target.target_context: ("cached_internal_func", "get_executable", "refresh"),
    cpu_target.target_context.codegen(): ("_library_class",),
}
if not all(hasattr(owner, name) for owner, names in _NEEDED.items() for name in names):
    raise ImportError("this numba lacks a private name")


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _SharedFlags(Flags):  # type: ignore[misc]
    """numba files what it compiles for NumPy's functions under a copy of the caller's flags.

    All kernels of one `fastmath` share one copy, which is found without comparing its many options.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    def copy(self) -> Any:
        return Flags(self)


class _KernelFlags(Flags):  # type: ignore[misc]
    def copy(self) -> Any:
        shared = _SharedFlags(self)
        shared.forceinline = True
        return _SHARED_FLAGS.setdefault(bool(self.fastmath), shared)


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, *arguments: Any, **options: Any) -> Any:
        self.state.flags = _KernelFlags(self.state.flags)
        # NumPy's functions inside a kernel are compiled in the common context, not in the kernel's.
        helpers = self.state.targetctx.cached_internal_func = _HELPERS[bool(self.state.flags.fastmath)]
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
            # A callee's entry point is never called. It must only be a built-in function, and unique.
            undo.enter_context(_replaced(common, "get_executable", lambda *_: [0].copy))
            undo.enter_context(_replaced(common, "create_cfunc_wrapper", lambda *_: None))
            undo.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(50_000, 10, 100)  # collections took a tenth of the time
            return super().compile_extra(*arguments, **options)


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    before = dict(vars(owner))
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before[name]) if name in before else delattr(owner, name)


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if (loaded := self._load_overload(signature, context)) is not None:
                return loaded
        return super().load_overload(signature, context)

    def index(self) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._cache_file._load_index()
        return {}

    @property
    def name(self) -> str:
        """That of its files, up to the stamp."""
        return f"{self._impl.filename_base.partition('.')[0]}.{self._py_func.__name__}"

    def remove_stale_files(self) -> None:
        """Those of earlier sources would pile up. And a new index must not point to one, even briefly."""
        current = self._impl.filename_base
        for path in Path(self.cache_path).glob(f"{self.name}_{'[0-9a-f]' * 8}-*{Path(current).suffix}.*"):
            if not (path.name.startswith(current) and self.index()):
                with suppress(OSError):
                    path.unlink()


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that Python calls through a cached entry, and other kernels as a callee."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        self._callee_options, self._callee = options | {"no_cpython_wrapper": True}, None
        # Inlined into its own wrapper, an entry would be optimised twice.
        super().__init__(
            function, targetoptions=options | {"forceinline": False}, pipeline_class=_EntryCompiler
        )

    def enable_caching(self) -> None:
        self._cache = _Cache(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        self._callee = self._callee or CPUDispatcher(
            self.py_func, targetoptions=self._callee_options, pipeline_class=_CalleeCompiler
        )
        return self._callee._numba_type_  # type: ignore[attr-defined]

    def __reduce__(self) -> str:
        return str(self.py_func.__name__)  # by name, like a plain function

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile(self, signature: Any) -> Any:
        has_cache = isinstance(self._cache, _Cache)
        if signature in self.overloads or (has_cache and self.is_cached(signature)):
            return super().compile(signature)
        with waiting.shown(has_cache), ahead.turn_to_compile(self) if has_cache else nullcontext():
            return self.compile_now(signature)

    def compile_now(self, signature: Any) -> Any:
        if isinstance(self._cache, _Cache):
            self._cache.remove_stale_files()
        try:
            return super().compile(signature)
        except RuntimeError as error:
            # A Ctrl-C that arrives inside LLVM's callback is swallowed, and leaves only this trace.
            if str(error).startswith("no compiled object yet"):
                raise KeyboardInterrupt from None
            raise

    def is_cached(self, signature: Any) -> bool:
        return self._cache._index_key(signature, self.targetctx.codegen()) in self._cache.index()

    @property
    def lock_file(self) -> Path:
        return Path(self._cache.cache_path, f"{self._cache.name}.lock")


def warm_up() -> None:
    rtsys.initialize(cpu_target.target_context)
