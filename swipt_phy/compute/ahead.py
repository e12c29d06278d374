"""Compiling on a second core, ahead of need.

`usual_kernels.json` lists what a first link calls, in groups and in the order of use, with the arguments'
types. When one of those kernels is not in the cache, a helper process compiles the ones after it, and ends
with its parent. A lock on each kernel keeps two processes from compiling the same one. The list only saves
time: a kernel that it lacks is compiled when it is called. `scripts/list_usual_kernels.py` writes it.
"""

import array
import atexit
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

from swipt_phy.compute.process import collect_garbage_rarely, exit_with_parent

LIST = Path(__file__).with_name("usual_kernels.json")
# Few kernels take this long, so the lock's holder has probably been suspended. Then no lock is awaited again.
_MOST_WAIT_S = 10
_has_given_up = threading.Event()
_POLL_S = 0.02
_helper_started = threading.Lock()  # is never released: a process starts one helper at most
_Entry = tuple[str, list[Any]]  # a kernel's name, and the types of its arguments


def name_of(kernel: Any) -> str:
    return f"{kernel.__module__.removeprefix('swipt_phy.')}.{kernel.__name__}"


@contextmanager
def turn_to_compile(kernel: Any) -> Iterator[None]:
    """Wait until no other process compiles this kernel, and meanwhile compile those that come next."""
    # While it waits, this process compiles the rest of the kernel's group. The helper goes on to the others.
    in_group, others = _after(name_of(kernel))
    if others and _helper_started.acquire(blocking=False):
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
    """Return the entries that follow a kernel in its group, and all others; none if it is unlisted."""
    groups = json.loads(LIST.read_text(encoding="utf-8")).values()
    for group in groups:
        for index, entry in enumerate(group):
            if entry[0] == name:
                later = group[index + 1 :]
                return later, [other for other in chain.from_iterable(groups) if other not in later]
    return [], []


@contextmanager
def _lock(path: Path) -> Iterator[bool]:
    """Yield False if another process holds the lock. The system frees it when its holder is killed."""
    import filelock

    lock = filelock.FileLock(path, blocking=False)
    is_ours = True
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
        name, kinds = entry
        kernel = _named(name)
        signature = _signature(kinds)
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
    shape = (1,) * kind.count("[]")
    return np.zeros(shape, kind.rstrip("[]"))[()]  # with no axes, [()] gives a scalar


def _start_helper(first: str) -> None:
    """Start a process that runs `help_parent(first)`, if there is a core for it and a Python to start."""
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
    """Run in the helper: compile the listed kernels, beginning with those after `first`."""
    collect_garbage_rarely()
    exit_with_parent(lambda: os.read(0, 1))  # the parent holds our standard input open
    # A cluster's workers may all start at once, on one cache. One helper is enough, so they share a lock
    # there, which is named after an arbitrary kernel.
    helper_lock_file = _named("compute.series.log2").lock_file.with_suffix(".helper.lock")
    with _lock(helper_lock_file) as is_ours:
        if is_ours:
            for entry in chain(*_after(first)):
                _compile_if_free(entry)
    os._exit(0)
