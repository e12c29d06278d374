"""Work spread over a Dask cluster, with results in order and bounded memory."""

import logging
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_TIMEOUT_S = 10
# Tasks in flight: so many for each of the cluster's threads, and enough for workers that join later.
_IN_FLIGHT_PER_THREAD = 4
_MIN_IN_FLIGHT = 64


def cluster_map(function: Callable[[T], R], items: Iterable[T], scheduler: str) -> Generator[R, None, None]:
    """Yield `function(item)` in the order of `items`. Dask repeats the work of a worker that dies."""
    with _connect(scheduler) as client:
        from distributed import KilledWorker

        n_threads = sum(client.nthreads().values())
        if n_threads == 0:
            logging.getLogger(__name__).warning("The scheduler has no workers yet; waiting for one.")
        max_in_flight = max(_IN_FLIGHT_PER_THREAD * n_threads, _MIN_IN_FLIGHT)
        pending: deque[Any] = deque()
        try:
            for item in items:
                pending.append(client.submit(function, item, pure=False))
                if len(pending) > max_in_flight:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except (OSError, CancelledError, KilledWorker, ImportError) as error:
            raise InputError(
                f"scheduler: the cluster at {shown(scheduler)} stopped working ({type(error).__name__}); "
                "check that it runs and that every worker has swipt-phy, then repeat the command to resume"
            ) from None


def _connect(scheduler: str) -> Any:
    """Return a Dask client. Dask is optional, and so is imported only here."""
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError('scheduler: needs Dask; install it with pip install "swipt-phy[cluster]"') from None
    try:
        get_address_host_port(scheduler, strict=False)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"scheduler: must be an address such as tcp://HOST:8786, not {shown(scheduler)}"
        ) from None
    try:
        return Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError):
        raise InputError(f"scheduler: no Dask scheduler answers at {shown(scheduler)}") from None
