"""Compiling on a second core, ahead of need.

`usual_kernels.json` lists what a first link calls, in groups and in the order of use, with the arguments'
types. When one of those kernels is not in the cache, a helper process compiles the ones after it, and ends
with its parent. A lock on each kernel keeps two processes from compiling the same one. The list only saves
time: a kernel that it lacks is compiled when it is called. `scripts/list_usual_kernels.py` writes it.
"""

import array
import atexit
import gc
import importlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numba
import numpy as np

LIST = Path(__file__).with_name("usual_kernels.json")
# Few kernels take this long, so the lock's holder has probably been suspended. Then no lock is awaited again.
_MOST_WAIT_S = 10
_has_given_up = threading.Event()
_POLL_S = 0.02
_helper_chance = threading.Lock()  # is never released: a process starts one helper at most
_Entry = tuple[str, list[Any]]


def name_of(kernel: Any) -> str:
    return f"{kernel.__module__.removeprefix('swipt_phy.')}.{kernel.__name__}"


@contextmanager
def turn_to_compile(kernel: Any) -> Iterator[None]:
    """Wait until no other process compiles this kernel, and meanwhile compile those that come next."""
    in_group, others = _after(name_of(kernel))
    if others and _helper_chance.acquire(blocking=False):
        _start_helper(name_of(kernel))
    started_s = time.monotonic()
    while True:
        with _lock(kernel.lock_file) as is_ours:
            if is_ours or _has_given_up.is_set():
                yield
                return
        if in_group:
            _compile_if_free(in_group.pop(0))
            started_s = time.monotonic()
        else:
            time.sleep(_POLL_S)
        if time.monotonic() > started_s + _MOST_WAIT_S:
            _has_given_up.set()


def _after(name: str) -> tuple[list[_Entry], list[_Entry]]:
    """Return what follows a listed kernel in its group, and all the rest."""
    groups = json.loads(LIST.read_text(encoding="utf-8")).values()
    for group in groups:
        for place, entry in enumerate(group):
            if entry[0] == name:
                later = group[place + 1 :]
                return later, [each for other in groups for each in other if each not in later]
    return [], []


@contextmanager
def _lock(path: Path) -> Iterator[bool]:
    """Yield False if another process holds the lock. The system frees it when its holder is killed."""
    import filelock

    lock, is_ours = filelock.FileLock(path, blocking=False), True
    try:
        lock.acquire()
    except filelock.Timeout:
        is_ours = False
    except (OSError, NotImplementedError):
        pass  # A file system without locks only costs work done twice.
    try:
        yield is_ours
    finally:
        with suppress(OSError):
            lock.release()


def _compile_if_free(entry: _Entry) -> None:
    # A kernel that has no cache, or does not compile, is left to its caller.
    with suppress(Exception):
        kernel = _named(entry[0])
        signature = _signature(entry[1])
        with _lock(kernel.lock_file) as is_ours:
            if is_ours and not kernel.is_cached(signature):
                kernel.compile_now(signature)


def _named(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(f"swipt_phy.{module}"), attribute)


def _signature(kinds: list[Any]) -> tuple[Any, ...]:
    return tuple(numba.typeof(_example(kind)) for kind in kinds)


def _example(kind: str | list[Any]) -> Any:
    """Return a value of a listed type, such as "int64", "float32[][]" or [a record's name, *fields]."""
    if kind == "array.array":
        return array.array("Q")
    if isinstance(kind, list):
        fields = tuple(map(_example, kind[1:]))
        return fields if kind[0] == "tuple" else _named(kind[0])(*fields)
    return np.zeros((1,) * kind.count("[]"), kind.rstrip("[]"))[()]


def _start_helper(first: str) -> None:
    from swipt_phy.compute.pool import usable_cores

    if usable_cores() < 2 or hasattr(sys, "frozen") or os.environ.get("SWIPT_COMPILE_AHEAD") == "0":
        return
    paths = os.pathsep.join(str(path) or "." for path in sys.path)
    settings = {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": numba.config.CACHE_DIR, "OPENBLAS_NUM_THREADS": "1"}
    with suppress(OSError, TypeError):  # an embedded Python may have no executable
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as ahead; ahead.help_parent({first!r})"],
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        threading.Thread(target=helper.wait, daemon=True).start()
        atexit.register(_stop, helper, os.getpid())


def _stop(helper: subprocess.Popen[bytes], owner: int) -> None:
    if os.getpid() == owner:  # a forked child inherits this hook
        helper.kill()
        helper.communicate()


def help_parent(first: str) -> None:
    """Compile the list from `first` on, unless the parent ends first, which closes our input."""

    def follow() -> None:
        os.read(0, 1)
        os._exit(0)

    gc.set_threshold(50_000)  # collections were a tenth of the imports' time
    threading.Thread(target=follow, daemon=True).start()
    # A cluster's workers may all start at once, on one cache. One helper is enough.
    with _lock(_named("compute.series.log2").lock_file.with_suffix(".helper.lock")) as is_ours:
        for entry in chain(*_after(first)) if is_ours else ():
            _compile_if_free(entry)
    os._exit(0)
