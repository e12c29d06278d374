"""A user's function on its way to workers, which may lack its modules or hold older ones.

Plain pickle sends only a function's name. So the user's code goes by value, with cloudpickle, and a worker
that is kept between sweeps forgets the user's modules once one of their files has been edited.
"""

import io
import os
import pickle
import random
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.study.sweep.fingerprint import imported_by, is_users_module

_GENERATORS = (np.random.BitGenerator, np.random.RandomState, random.Random)
# With the process's id, this tells the sender from a worker, even on another machine.
_RUN = uuid.uuid4()
# In a worker: the newest edit to the sender's files, as of the last task.
_edited_ns: int | None = None


class Packed:
    """A function, the user's modules that it imports as it runs, and the generators that it holds."""

    def __init__(self, function: Callable[..., Any]) -> None:
        imported = imported_by(function)
        users_modules = _users_modules()
        defining_module = getattr(function, "func", function).__module__  # a partial has a `func`
        home = {defining_module} & sys.modules.keys()
        self._sender = (_RUN, os.getpid())
        self._edited_ns = max(map(_modified_ns, users_modules.values()), default=0)
        # Send by value as many modules as can be pickled: all the user's, or the function's own, or none.
        for by_value in (home | users_modules.keys(), home):
            with suppress(Exception):
                self._pickled = _dumps(function, imported, by_value)
                return
        self._pickled = _dumps(function, imported, set())

    @contextmanager
    def unpacked(self) -> Iterator[Callable[..., Any]]:
        """Give a copy of the function for one task, and refuse it afterwards if it drew random numbers."""
        is_worker = self._sender != (_RUN, os.getpid())
        if is_worker:
            _forget_edited_modules(self._edited_ns)
        function, imported, generators = pickle.loads(self._pickled)
        if is_worker:
            sys.modules.update(imported)
        states_before = pickle.dumps(generators)
        yield function
        if pickle.dumps(generators) != states_before:
            raise InputError(
                "it keeps a random generator, whose copies on workers would all repeat the same numbers; "
                "make one inside it with default_rng(scenario.channel.draw), or use one worker"
            )


def _dumps(function: Callable[..., Any], imported: dict[str, ModuleType], by_value: set[str]) -> bytes:
    """Pickle (function, imported, the random generators inside them), with the code of modules `by_value`."""
    import cloudpickle

    generators: list[Any] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _GENERATORS):
                generators.append(value)
            return super().reducer_override(value)

    with ExitStack() as stack, io.BytesIO() as file:
        for name in by_value - cloudpickle.list_registry_pickle_by_value():
            module = sys.modules[name]
            if type(module) is ModuleType and module.__name__ == name:  # not an alias
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        # The list comes last, so the pickler has filled it by then.
        Pickler(file).dump((function, imported, generators))
        return file.getvalue()


def _forget_edited_modules(edited_ns: int) -> None:
    """Have a kept worker import the user's modules anew once one has been edited."""
    global _edited_ns
    if _edited_ns not in (None, edited_ns):
        for name in _users_modules():
            sys.modules.pop(name, None)
    _edited_ns = edited_ns


def _users_modules() -> dict[str, ModuleType]:
    return {
        name: module
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType
        and str(vars(module).get("__file__")).endswith(".py")
        and not name.startswith("__")
        and is_users_module(name)
    }


def _modified_ns(module: ModuleType) -> int:
    with suppress(OSError):
        return Path(str(module.__file__)).stat().st_mtime_ns
    return 0
