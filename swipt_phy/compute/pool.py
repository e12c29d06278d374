"""The life of worker processes: started afresh by loky, kept between calls, and gone with their parent."""

import functools
import multiprocessing.resource_tracker
import multiprocessing.util
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from multiprocessing.connection import Connection, Pipe
from typing import Any

from swipt_phy.base.errors import InputError
from swipt_phy.compute.process import collect_garbage_rarely, exit_with_parent

_IDLE_S = 300  # after which a worker ends by itself
_JOIN_S = 5  # the longest wait for loky's thread, when a pool stops
# loky would restart a worker that grows by 300 MB, as it may by compiling or with a large array.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


def usable_cores() -> int:
    """Count the cores that this process may use, under its affinity and its container's CPU quota."""
    import loky

    return int(loky.cpu_count())


class Pool:
    """`size` worker processes. They end when `_held_end` closes, as it does when this process ends."""

    def __init__(self, size: int) -> None:
        import loky

        self.size = size
        lifeline, self._held_end = Pipe(duplex=False)
        self._executor = loky.ProcessPoolExecutor(
            size, timeout=_IDLE_S, initializer=_prepare_worker, initargs=(lifeline,), env=_NO_RESTARTS
        )
        try:
            self.wake()
        finally:
            # Also after a Ctrl-C that `wake` held back, or the exit would wait for the workers.
            _pools.add(self)
            _stop_all_at_exit()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = self._executor.submit(function, *arguments)
        return future

    def wake(self) -> bool:
        """Start the processes that are not running. Return False if one has been killed."""
        try:
            # A worker takes on its signal mask from here, so Ctrl-C cannot reach it even while it starts.
            with _interrupts_held():
                self.submit(int)  # any task will do
        except BrokenExecutor:
            return False
        return True

    def stop(self) -> None:
        _pools.discard(self)
        queue = getattr(self._executor, "_call_queue", None)
        self._executor.shutdown(kill_workers=True)
        # loky leaves the queue's thread running. It may be stuck on a full pipe, or be cut off by the
        # exit while it frees its semaphores, which prints a warning.
        if queue and queue._thread:
            queue._reader.close()
            queue._thread.join(_JOIN_S)


_pools: set[Pool] = set()  # all that are running
_idle: list[Pool] = []  # those that no caller has borrowed


@contextmanager
def borrowed_pool(size: int) -> Iterator[Pool]:
    """Lend `size` processes to this caller alone. If it fails they are killed, with whatever they run."""
    pool = _kept_pool(size) or Pool(size)
    try:
        yield pool
    except BaseException as error:
        pool.stop()
        if isinstance(error, BrokenExecutor):
            raise InputError("workers: one was killed, perhaps for lack of memory; try fewer") from None
        raise
    _idle.append(pool)


def _kept_pool(size: int) -> Pool | None:
    """Take a working idle pool of this size, and stop the others that are met on the way."""
    while True:
        try:
            pool = _idle.pop()  # not asked first, since another thread may take the last
        except IndexError:
            return None
        if pool.size == size and pool.wake():
            return pool
        pool.stop()


def stop_all() -> None:
    _idle.clear()
    for pool in list(_pools):
        pool.stop()


@functools.cache
def _stop_all_at_exit() -> None:
    """Go before the exit hooks of loky and multiprocessing, which wait for workers. `atexit` is too late."""
    threading._register_atexit(stop_all)  # type: ignore[attr-defined]
    multiprocessing.util.Finalize(None, stop_all, exitpriority=100)


def _disown() -> None:
    """The copy that a user's fork makes of this process has no claim on its workers."""
    _pools.clear()
    _idle.clear()
    _stop_all_at_exit.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends, where the system can."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # loky would start the resource tracker within the block, and starting it unblocks Ctrl-C.
    multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops us
    exit_with_parent(lifeline.recv_bytes)
    collect_garbage_rarely()
    # Make a large block and free it, which raises the size below which glibc keeps freed memory. Otherwise
    # it hands each frame's arrays back to the system, which takes a fifth of the time.
    bytes(2**24)
