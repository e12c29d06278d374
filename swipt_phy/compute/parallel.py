"""Work spread over cores, with results in order and bounded memory.

Between kernels, threads queue for Python's lock, so the work goes to processes: the caller's own, and
`workers - 1` from a pool. Each item has a ticket, an empty file, and whichever process deletes it does
the item. So the caller never waits for a process to start, nor while an item is free. Short work
starts no process at all.

The function and the answers are files too. The function is then sent once, and a process that is killed
leaves no half-written answer in a pipe, for whose end the caller would wait.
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

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_WORKERS
from swipt_phy.compute.pool import Pool, borrowed_pool

T = TypeVar("T")
R = TypeVar("R")
# Told (done, total) as work goes on.
Progress = Callable[[int, int], None]

_MEMORY_FOLDER = Path("/dev/shm")
_ANSWER_BYTES = 2**22  # room to ask for each; a few times the largest
_SHORT_S = 0.4  # less work than this is over before a process has started
_LOAD_S = 1.0  # of a first item's time, this much may have gone on loading kernels
# The work that was asked of several workers so far. Many short calls repay a pool as one long one does.
_asked_s = 0.0


def check_workers(workers: int) -> None:
    if not (isinstance(workers, numbers.Integral) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers: must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")


def items_in_flight(workers: int) -> int:
    """Return how many items `ordered_map` may have taken without having finished them."""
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
    ahead = deque(islice(items, items_in_flight(workers)))
    yield from _while_short(function, ahead, items)
    if ahead:
        yield from _shared(function, chain(ahead, items), int(workers))


def _can_start_processes() -> bool:
    """A daemon, such as a worker of the user's own pool, may start none; and they need the working folder."""
    try:
        return not multiprocessing.current_process().daemon and os.access(Path.cwd(), os.X_OK)
    except OSError:
        return False


def _while_short(function: Callable[[T], R], ahead: deque[T], later: Iterator[T]) -> Iterator[R]:
    """Work alone on the items `ahead`, topping them up, until they are worth sharing."""
    global _asked_s
    load_s = _LOAD_S
    while len(ahead) == 1 or (ahead and _asked_s < _SHORT_S):
        start_s = time.perf_counter()
        result = function(ahead.popleft())
        item_s, load_s = max(time.perf_counter() - start_s - load_s, 0), 0
        yield result
        ahead.extend(islice(later, 1))
        _asked_s += item_s
        if _asked_s + item_s * len(ahead) >= _SHORT_S:
            _asked_s = _SHORT_S


def _shared(function: Callable[[T], R], items: Iterable[T], workers: int) -> Iterator[R]:
    import cloudpickle

    most = items_in_flight(workers)
    packed = pickle.dumps((sys.path, dict(os.environ), Path.cwd(), cloudpickle.dumps(function)))
    with _scratch(len(packed) + most * _ANSWER_BYTES) as folder, borrowed_pool(workers - 1) as pool:
        (folder / "function").write_bytes(packed)
        pending: deque[_Offer[T, R]] = deque()
        for number, item in enumerate(items):
            pending.append(_Offer(item, folder / str(number), pool))
            if len(pending) == most:
                yield _first_result(pending, function)
        while pending:
            yield _first_result(pending, function)


class _Offer(Generic[T, R]):
    """An item that is open to the pool and to the caller."""

    def __init__(self, item: T, ticket: Path, pool: Pool) -> None:
        self._item, self._ticket, self._is_mine = item, ticket, False
        ticket.touch()
        self.outcome = pool.submit(_answer, ticket, item)

    def do_if_free(self, function: Callable[[T], R]) -> None:
        if self.outcome.done() or not _claim(self._ticket):
            return
        self._is_mine, self.outcome = True, Future()
        try:
            self.outcome.set_result(function(self._item))
        except Exception as error:
            self.outcome.set_exception(error)

    def result(self) -> R:
        result: R = self.outcome.result()
        if not self._is_mine:
            answer = self._ticket.with_suffix(".answer")
            result = pickle.loads(answer.read_bytes())
            answer.unlink()
        return result


def _first_result(pending: deque[_Offer[T, R]], function: Callable[[T], R]) -> R:
    for offer in pending:
        if pending[0].outcome.done():
            break
        offer.do_if_free(function)
    return pending.popleft().result()


def _claim(ticket: Path) -> bool:
    try:
        ticket.unlink()
    except FileNotFoundError:
        return False
    return True


def _answer(ticket: Path, item: Any) -> None:
    """Run in the pool. Loading may take a second of imports, so it comes before the claim."""
    if ticket.exists():
        function = _loaded(ticket.with_name("function"))
        if _claim(ticket):
            ticket.with_suffix(".answer").write_bytes(pickle.dumps(function(item), pickle.HIGHEST_PROTOCOL))


@functools.lru_cache(maxsize=1)
def _loaded(path: Path) -> Any:
    # A kept process catches up with the caller's surroundings.
    sys.path[:], environment, working_folder, function = pickle.loads(path.read_bytes())
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(working_folder)
    function = pickle.loads(function)
    # Or the first kernel would do this, for 0.2 s, while the caller waits for its item.
    if registry := sys.modules.get("numba.core.registry"):
        registry.cpu_target.target_context.refresh()
    return function


class SharedSamples:
    """A buffer that pickles as its path, so that an item need not carry samples."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @functools.cached_property
    def samples(self) -> Samples:
        return np.asarray(np.memmap(self._path, np.complex64, "r+"))

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedSamples, (self._path,)


@contextmanager
def shared_samples(n_samples: int, workers: int) -> Iterator[list[SharedSamples]]:
    """Lend a buffer for each item that may be in flight."""
    if workers == 1:
        private = SharedSamples(Path())
        private.samples = np.empty(n_samples, np.complex64)
        yield [private]
        return
    count = items_in_flight(workers)
    with _scratch(count * (8 * n_samples + _ANSWER_BYTES)) as folder:
        paths = [folder / str(number) for number in range(count)]
        for path in paths:
            # Written out, since a full disk is an error here but a crash in a mapping.
            path.write_bytes(bytes(8 * n_samples))
        yield [SharedSamples(path) for path in paths]


@contextmanager
def _scratch(n_bytes: int) -> Iterator[Path]:
    """Lend a private folder, in memory if there is room. loky removes it if this process is killed."""
    from loky.backend import resource_tracker

    has_room = os.access(_MEMORY_FOLDER, os.W_OK) and shutil.disk_usage(_MEMORY_FOLDER).free > n_bytes
    name = tempfile.mkdtemp(prefix="swipt-", dir=_MEMORY_FOLDER if has_room else None)
    resource_tracker.register(name, "folder")
    try:
        yield Path(name)
    finally:
        # Windows keeps a file that is still mapped; then it goes at exit.
        with suppress(OSError):
            shutil.rmtree(name)
            resource_tracker.unregister(name, "folder")
