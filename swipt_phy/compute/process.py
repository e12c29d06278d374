"""Settings of a whole process, which the command, the workers and the compiling helper share."""

import gc
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

# Importing and compiling make many objects and little garbage. At Python's own threshold of 700 new
# objects, searching them takes a tenth of the time.
_OBJECTS_PER_COLLECTION = 50_000
# Of each generation's collections, how many pass before the next older generation is searched too.
_OLDER_GENERATION_THRESHOLDS = (10, 100)


def collect_garbage_rarely() -> None:
    """For the rest of a process that is ours alone."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """For a block in a process that may be the user's. Full searches of the user's objects are rare too."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION, *_OLDER_GENERATION_THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def exit_with_parent(read_lifeline: Callable[[], object]) -> None:
    """End this process when its parent ends, even if that is killed.

    `read_lifeline` waits on a pipe that the parent holds open and never writes to. The system closes it
    when the parent is gone.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            read_lifeline()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
