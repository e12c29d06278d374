"""Work spread over cores, with results in order and bounded memory.

Between kernels, threads queue for Python's lock, so the work goes to processes: the caller's own, and
`workers - 1` from a pool. Each item has a ticket, an empty file, and whichever process deletes it does
the item. So the caller never waits for a process to start, nor while an item is free. Short work
starts no process at all.

The function, the items and the answers are files too. The function is then sent once, and a process that
is killed leaves no half-written answer in a pipe, for whose end the caller would wait. No file is mapped
or kept open, since Windows could then not delete it.

The files of one call lie in one private folder:

    function    the function, and the caller's import paths, environment and working folder
    item-K      an item; the few files are used in turn
    N           the ticket of item number N
    N.answer    its result, if the pool made it
"""

import functools
import multiprocessing
import numbers
import os
import pickle
import shutil
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, Generic, TypeVar

import cloudpickle

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_WORKERS
from swipt_phy.compute.pool import borrowed_pool

T = TypeVar("T")
R = TypeVar("R")
# Told (done, total) as work goes on.
Progress = Callable[[int, int], None]

_MEMORY_FOLDER = Path("/dev/shm")
_FILE_BYTES = 2**25  # room to ask for each item or answer; a few times a block of samples
_SHORT_S = 0.4  # less work than this is over before a process has started
_LOAD_S = 1.0  # of a first item's time, this much may have gone on loading kernels
# The time that this process has worked alone, in all calls with `workers` > 1: many short calls repay a pool
# as one long one does. Once sharing is worth it, this is set to `_SHORT_S`, and later calls share at once.
_asked_s = 0.0


def check_workers(workers: int) -> None:
    if not (isinstance(workers, numbers.Integral) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers: must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")


def items_in_flight(workers: int) -> int:
    """Return how many items `ordered_map` may have taken without having finished them.

    That is two for each worker, one in hand and one waiting, and four spare, since results leave in order
    and a slow item holds up those behind it.
    """
    return 1 if workers == 1 else 2 * workers + 4


def ordered_map(function: Callable[[T], R], items: Iterable[T], workers: int) -> Generator[R, None, None]:
    """Yield `function(item)` in the order of `items`; an exception also comes in its item's turn.

    `function` must change nothing outside itself. It, the items and the results must pickle.
    """
    check_workers(workers)
    items = iter(items)
    if workers == 1 or not _can_start_processes():
        yield from map(function, items)
        return
    ahead = deque(islice(items, items_in_flight(workers)))  # the work in sight
    yield from _while_short(function, ahead, items)
    if ahead:
        taken = (ahead.popleft() for _ in range(len(ahead)))  # so that none is kept once it is done
        yield from _shared(function, chain(taken, items), int(workers))


def _can_start_processes() -> bool:
    """Say no in a daemon, such as a worker of the user's own pool, or if the working folder is unusable."""
    try:
        return not multiprocessing.current_process().daemon and os.access(Path.cwd(), os.X_OK)
    except OSError:
        return False


def _while_short(function: Callable[[T], R], ahead: deque[T], later: Iterator[T]) -> Iterator[R]:
    """Work alone on the items `ahead`, topping them up from `later`, until they are worth sharing.

    Sharing begins when (time worked so far) + (the latest item's time) × (items ahead) ≥ `_SHORT_S`.
    A last single item is never shared.
    """
    global _asked_s
    load_s = _LOAD_S
    while len(ahead) == 1 or (ahead and _asked_s < _SHORT_S):
        start_s = time.perf_counter()
        result = function(ahead.popleft())
        item_s = max(time.perf_counter() - start_s - load_s, 0)
        load_s = 0  # only the first item loads kernels
        yield result
        ahead.extend(islice(later, 1))
        _asked_s += item_s
        if _asked_s + item_s * len(ahead) >= _SHORT_S:
            _asked_s = _SHORT_S


def _shared(function: Callable[[T], R], items: Iterable[T], workers: int) -> Iterator[R]:
    """Offer each item to the pool and to this process, and yield the results in order."""
    most_pending = items_in_flight(workers)
    with _scratch(most_pending * _FILE_BYTES) as folder, borrowed_pool(workers - 1) as pool:
        # The function is pickled apart, since a worker must take on our paths before it can load it.
        _save(folder / "function", (sys.path, dict(os.environ), Path.cwd(), cloudpickle.dumps(function)))
        pending: deque[_Offer[R]] = deque()
        for number, item in enumerate(items):
            item_file = folder / f"item-{number % most_pending}"  # whose earlier item is finished
            _save(item_file, item, cloudpickle.dump)
            ticket = folder / str(number)
            ticket.touch()
            answered = pool.submit(_answer, ticket, item_file)
            pending.append(_Offer(functools.partial(function, item), ticket, answered))
            if len(pending) == most_pending:
                yield _first_result(pending)
        while pending:
            yield _first_result(pending)


class _Offer(Generic[R]):
    """An item that is open to the pool and to the caller."""

    def __init__(self, work: Callable[[], R], ticket: Path, answered: Future[Path | None]) -> None:
        self._work = work
        self._ticket = ticket
        self._pool_answer = answered  # the pool's file of the result, or None if it did not get the ticket
        self._local_result: Future[R] = Future()  # the result, if this process got the ticket

    def is_done(self) -> bool:
        return self._local_result.done() or self._pool_answer.done()

    def do_if_free(self) -> None:
        """Do the item in this process if it gets the ticket. An exception is kept for `result` to raise."""
        if not self.is_done() and _claim(self._ticket):
            try:
                self._local_result.set_result(self._work())
            except Exception as error:
                self._local_result.set_exception(error)

    def result(self) -> R:
        if self._local_result.done():
            return self._local_result.result()
        answer = self._pool_answer.result()
        if answer is None:
            return self._work()  # nobody could claim it, as while a virus scanner holds the ticket
        result: R = _load(answer)
        with suppress(PermissionError):
            answer.unlink()
        return result


def _first_result(pending: deque[_Offer[R]]) -> R:
    """Take the oldest offer's result. While the pool is busy with it, do later items that are free."""
    for offer in pending:
        if pending[0].is_done():
            break
        offer.do_if_free()
    return pending.popleft().result()


def _save(path: Path, value: Any, dump: Callable[..., None] = pickle.dump) -> None:
    path.touch()
    # Writing over an earlier item takes half the time of filling new pages, so the file is not truncated.
    # What is left of a longer item does no harm: a pickle marks its own end.
    with path.open("r+b") as file:
        dump(value, file, pickle.HIGHEST_PROTOCOL)


def _load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


def _claim(ticket: Path) -> bool:
    """Delete the ticket, and say whether this process was the one that did."""
    # On Windows, a file that another process is deleting gives PermissionError.
    with suppress(FileNotFoundError, PermissionError):
        ticket.unlink()
        return True
    return False


def _answer(ticket: Path, item_file: Path) -> Path | None:
    """In a worker: do the item and return the file of its result, or None if the ticket is taken.

    Loading the function may take a second of imports. It comes first, so the item stays free meanwhile.
    """
    function = _load_function(ticket.with_name("function"))
    if not _claim(ticket):
        return None
    answer = ticket.with_suffix(".answer")
    _save(answer, function(_load(item_file)))
    return answer


@functools.lru_cache(maxsize=1)
def _load_function(path: Path) -> Any:
    """In a worker: load the function, once for each call of `ordered_map`, which has a `path` of its own.

    The worker may date from an earlier call, so it first takes on the caller's present surroundings.
    """
    import_paths, environment, working_folder, pickled_function = _load(path)
    sys.path[:] = import_paths
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(working_folder)
    function = pickle.loads(pickled_function)
    # If the function has imported kernels, start numba now, and not while the caller waits for an item.
    if jit := sys.modules.get("swipt_phy.compute.jit"):
        jit.warm_up()
    return function


@contextmanager
def _scratch(n_bytes: int) -> Iterator[Path]:
    """Lend a private folder, in memory if there is room. loky removes it if this process is killed."""
    from loky.backend import resource_tracker

    has_room = os.access(_MEMORY_FOLDER, os.W_OK) and shutil.disk_usage(_MEMORY_FOLDER).free > n_bytes
    name = tempfile.mkdtemp(prefix="swipt-", dir=_MEMORY_FOLDER if has_room else None)
    with suppress(AttributeError):
        # The tracker is the process that cleans up. Its simple format of messages takes only ASCII paths.
        resource_tracker._resource_tracker._use_simple_format = False
    with suppress(ValueError):  # a name that is too long goes untracked
        resource_tracker.register(name, "folder")
    try:
        yield Path(name)
    finally:
        # Windows keeps a file that a late worker has open; then it goes at exit.
        with suppress(OSError, ValueError):
            shutil.rmtree(name)
            resource_tracker.unregister(name, "folder")
