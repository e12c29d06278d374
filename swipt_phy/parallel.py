"""Work spread over cores, with results in order and bounded memory.

Between kernels, threads queue for Python's lock, and a second one adds little. So workers are forked
processes wherever forking is safe: on Linux, in a program that has no other thread. Elsewhere they are
threads.
"""

import mmap
import numbers
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import cycle, islice
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn, TypeVar

import numpy as np

from swipt_phy.arrays import Samples
from swipt_phy.errors import InputError
from swipt_phy.limits import MAX_WORKERS

T = TypeVar("T")
R = TypeVar("R")
_ANSWER_BYTES = 2**20
# Told (done, total) as work goes on.
Progress = Callable[[int, int], None]
# Starts the work on an item, and returns a function that waits for its result.
_Submit = Callable[[T], Callable[[], R]]


def check_workers(workers: int) -> None:
    if not (isinstance(workers, numbers.Integral) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers: must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")


def items_in_flight(workers: int) -> int:
    """Return how many items `ordered_map` may have taken without having finished them."""
    return 1 if workers == 1 else 2 * workers + 1


def shared_samples(n_samples: int) -> Samples:
    """Return a buffer whose content workers see, so that items need not carry samples."""
    return np.frombuffer(mmap.mmap(-1, 8 * n_samples), np.complex64)


def ordered_map(function: Callable[[T], R], items: Iterable[T], workers: int) -> Iterator[R]:
    """Yield `function(item)` in the order of `items`.

    `function` must change nothing outside itself. Items and results must pickle, and not both be large.
    """
    check_workers(workers)
    items = iter(items)
    # The first item loads the kernels, which every worker then has.
    yield from map(function, items if workers == 1 else islice(items, 1))
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    pending: deque[Callable[[], R]] = deque()
    with (_processes if can_fork else _threads)(function, workers) as submit:
        for item in items:
            pending.append(submit(item))
            if len(pending) == items_in_flight(workers):
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()


@contextmanager
def _threads(function: Callable[[T], R], workers: int) -> Iterator[_Submit[T, R]]:
    pool = ThreadPoolExecutor(workers)
    try:
        yield lambda item: pool.submit(function, item).result
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _processes(function: Callable[[T], R], workers: int) -> Iterator[_Submit[T, R]]:
    with ExitStack() as stack:
        turns = cycle(stack.enter_context(_forked(function)) for _ in range(workers))

        def submit(item: T) -> Callable[[], R]:
            requests, answers = next(turns)
            with _watching():
                requests.send(item)
            return lambda: _result(answers)

        yield submit


@contextmanager
def _forked(function: Callable[[Any], Any]) -> Iterator[tuple[Connection, Connection]]:
    import fcntl

    (inbox, requests), (answers, outbox) = Pipe(duplex=False), Pipe(duplex=False)
    # With room for a whole answer, a worker starts its next item without waiting to be heard.
    with suppress(OSError):
        fcntl.fcntl(outbox.fileno(), fcntl.F_SETPIPE_SZ, _ANSWER_BYTES)
    process_id = os.fork()
    if process_id == 0:
        _serve(function, inbox, outbox)
    inbox.close()
    outbox.close()
    try:
        yield requests, answers
    finally:
        requests.close()
        answers.close()
        # A program that ignores SIGCHLD has its children reaped for it.
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(process_id, signal.SIGKILL)
            os.waitpid(process_id, 0)


def _serve(function: Callable[[Any], Any], inbox: Connection, outbox: Connection) -> NoReturn:
    """Answer until the parent stops or dies. It alone deals with Ctrl-C, and holds its files' locks."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        low, high = sorted((inbox.fileno(), outbox.fileno()))
        for first, stop in ((3, low), (low + 1, high), (high + 1, os.sysconf("SC_OPEN_MAX"))):
            os.closerange(first, stop)
        while True:
            item = inbox.recv()
            answer: tuple[Any, Exception | None]
            try:
                answer = function(item), None
            except Exception as error:
                if not isinstance(error, InputError):
                    error.add_note(traceback.format_exc())
                answer = None, error
            outbox.send(answer)
    finally:
        os._exit(0)


def _result(connection: Connection) -> Any:
    with _watching():
        result, error = connection.recv()
    if error is not None:
        raise error
    return result


@contextmanager
def _watching() -> Iterator[None]:
    try:
        yield
    except (EOFError, ConnectionError):
        raise InputError("workers: one was killed, perhaps for lack of memory; try fewer") from None
