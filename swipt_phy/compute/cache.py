"""Compiled kernels on disk. Whatever cannot be read is compiled again, and what cannot be written is left.

numba's own cache trusts its files, so a damaged one raises, crashes, or computes something else. Here nothing
is unpickled before it has passed a checksum. A kernel has two kinds of file:

- `NAME.nbi`, the index, maps a signature and a processor to a digest. It starts with a checksum.
- `NAME.DIGEST.nbc` holds one signature's machine code, and is named after its checksum.

NAME has a stamp of the sources. All that comes from `numba.core` is private; without it nothing is cached.
"""

import functools
import hashlib
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from swipt_phy.compute import waiting

_DIGEST_LENGTH = 16
_CACHE_FILE_PATTERNS = ("*.nbi", "*.nbc", "*.nb[ic].tmp.*", "*.lock")
_cache_folders: dict[Path, Path] = {}


class KernelCache(NullCache):  # type: ignore[misc]
    """Stands in for a dispatcher's cache. All kernels of one source folder must have the same stamp."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        module = function.__module__.rpartition(".")[2]
        self._name = f"{module}.{function.__name__}.{stamp}.{sys.implementation.cache_tag}"
        self._stamp = stamp
        self._folder = _cache_folder(function)

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    @property
    def lock_file(self) -> Path:
        return self._file("lock")

    def holds(self, signature: Any, context: Any) -> bool:
        return self._read_code(signature, context) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        code = self._read_code(signature, context)
        if code is None:
            return None
        try:
            # numba would first import all that it needs to compile. Its runtime is enough.
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *pickle.loads(code))
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            # An address from this process would be wrong in the next.
            if not compiled.library.has_dynamic_globals:
                self._write_code(signature, compiled.target_context, dumps(compiled._reduce()))
        except Exception as error:
            # A Ctrl-C that arrives inside LLVM's callback is swallowed, and leaves only this trace.
            if str(error).startswith("no compiled object yet"):
                raise KeyboardInterrupt from None
            waiting.tell_not_kept(self._folder, error)

    def _file(self, ending: str) -> Path:
        return self._folder / f"{self._name}.{ending}"

    def _digest(self, content: bytes) -> str:
        """Another kernel's file, or another numba's, fails this checksum too."""
        owner = f"{self._name} {numba.__version__} ".encode()
        return hashlib.sha256(owner + content).hexdigest()[:_DIGEST_LENGTH]

    def _read_index(self) -> dict[Any, str]:
        with suppress(Exception):
            stored = self._file("nbi").read_bytes()
            content = stored[_DIGEST_LENGTH:]
            if stored.startswith(self._digest(content).encode()):
                return dict(pickle.loads(content))
        return {}

    def _read_code(self, signature: Any, context: Any) -> bytes | None:
        with suppress(Exception):
            digest = self._read_index()[_key(signature, context)]
            code = self._file(f"{digest}.nbc").read_bytes()
            if self._digest(code) == digest:
                return code
        return None

    def _write_code(self, signature: Any, context: Any, code: bytes) -> None:
        """Store one signature's code, remove what the index no longer lists, and write the index last."""
        self._folder.mkdir(parents=True, exist_ok=True)
        _remove_older_kernels(self._folder, self._stamp)
        digest = self._digest(code)
        index = self._read_index() | {_key(signature, context): digest}
        listed = {self._file(f"{entry}.nbc") for entry in index.values()}
        for path in self._folder.iterdir():
            if path.name.startswith(f"{self._name}.") and path.suffix == ".nbc" and path not in listed:
                _remove(path)
        _write_atomically(self._file(f"{digest}.nbc"), code)
        content = dumps(index)
        _write_atomically(self._file("nbi"), self._digest(content).encode() + content)


def _key(signature: Any, context: Any) -> tuple[Any, Any]:
    """Machine code fits one signature, on one kind of processor."""
    return signature, context.codegen().magic_tuple()


def _cache_folder(function: Callable[..., Any]) -> Path:
    """Return the writable folder that numba picks for this source folder. Raise if it finds none."""
    sources = Path(function.__code__.co_filename).parent
    if sources not in _cache_folders:
        _cache_folders[sources] = Path(numba.njit(cache=True)(function).stats.cache_path)
    return _cache_folders[sources]


@functools.cache
def _remove_older_kernels(folder: Path, stamp: str) -> None:
    """Remove the files of other versions of the sources, once in each process."""
    for pattern in _CACHE_FILE_PATTERNS:
        for path in folder.glob(pattern):
            if f".{stamp}." not in path.name:
                _remove(path)


def _write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{path.name}.tmp.{secrets.token_hex(4)}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        _remove(partial)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
