"""Digests of a user's function and of all that it reads, so that a resumed sweep can tell if they changed.

Compiled code stands for the source: it exists for a lambda and at a prompt too, and it is what runs even
if the file has been edited since.
"""

import copy
import dis
import functools
import hashlib
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from swipt_phy.inputs import Settings

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# A stored digest names our classes and functions by the module that they were released in,
_RELEASED_MODULES = {
    "swipt_phy.base.errors": "swipt_phy.errors",
    "swipt_phy.plan.allocation": "swipt_phy.plan.planning",
    "swipt_phy.sdr.emulate.emulating": "swipt_phy.sdr.emulating",
    "swipt_phy.sdr.export.exporting": "swipt_phy.sdr.exporting",
    "swipt_phy.sdr.receive.receiving": "swipt_phy.sdr.receiving",
    "swipt_phy.study.harvest": "swipt_phy.study.harvesting",
    "swipt_phy.study.sweep.sweeping": "swipt_phy.study.sweeps",
}
# and lacks the fields that scenarios and allocations have gained since. They count once they are changed.
_LATER_FIELDS = {
    "Scenario": "replaced storage",
    "Mobile": "roles weights transmit_power_w speed_m_per_s",
    "Channel": "owners scatterers",
    "Response": "follows may_be_s_matrix",
    "RectennaSettings": "curves",
    "Impairments": "auto_headroom",
    "Allocation": "owners subchannels beams tone_share tone_power_w",
}


def fingerprint(function: Callable[..., Any]) -> dict[str, str]:
    """Return digests of the code of the function and of the user's helpers, and of each value they read."""
    walk = _Walk(function)
    walk.parts["its definition"] = walk.digest(function)
    return walk.parts


def imported_by(function: Callable[..., Any]) -> dict[str, ModuleType]:
    """Return the user's modules that the function and its helpers import as they run."""
    walk = _Walk(function)
    walk.digest(function)
    return walk.imported


class _Walk:
    def __init__(self, root: Callable[..., Any]) -> None:
        self.parts: dict[str, str] = {}
        self.imported: dict[str, ModuleType] = {}
        # A policy is followed through its own package even where that is installed.
        self._home = str(getattr(root, "__module__", None)).partition(".")[0]
        # Holding each value keeps its id from being used again.
        self._known: dict[int, tuple[Any, str]] = {}

    def digest(self, value: Any) -> str:
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            try:
                content = self._content(value)
            except Exception:  # A lock, an open file or the like shows nothing but its type.
                content = type(value).__qualname__
            self._known[id(value)] = value, hashlib.sha256(ascii(content).encode()).hexdigest()[:16]
        return self._known[id(value)][1]

    def _content(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, float, complex, str, bytes):
            return value
        if kind in (tuple, list, set, frozenset, dict):
            digests = list(map(self.digest, value.items() if kind is dict else value))
            return sorted(digests) if kind in (set, frozenset) else digests
        if kind is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if kind is CodeType:
            return value.co_code, value.co_names, value.co_varnames, self.digest(value.co_consts)
        if kind is ModuleType:
            return value.__name__
        if kind is FunctionType and self._is_users(value.__globals__.get("__name__")):
            return self._function(value)
        if isinstance(value, type) and self._is_users(value.__module__):
            members = {name: each for name, each in vars(value).items() if callable(each) or name[:2] != "__"}
            return self.digest((value.__bases__, members))
        if kind in (property, functools.cached_property):
            return self.digest(value.fget if kind is property else value.func)
        if hasattr(value, "__func__"):
            return self.digest((value.__func__, getattr(value, "__self__", None)))
        if hasattr(value, "__wrapped__"):
            return self.digest(value.__wrapped__)
        if isinstance(value, type | FunctionType):
            return _RELEASED_MODULES.get(value.__module__, value.__module__), value.__qualname__
        # Any other object is what pickle would rebuild it from.
        recipe = _as_released(value).__reduce_ex__(4)
        return [self.digest(list(part) if isinstance(part, Iterator) else part) for part in recipe]

    def _function(self, function: FunctionType) -> str:
        """Give the function's code and each value that it reads a part of its own, and return its name."""
        name = function.__name__
        while f"the code of {name}" in self.parts:
            name += "'"
        self.parts[f"the code of {name}"] = self.digest(function.__code__)
        for label, value in self._read_by(function).items():
            self.parts[f"{label} in {name}"] = self.digest(value)
        return name

    def _read_by(self, function: FunctionType) -> dict[str, Any]:
        names = list(dict.fromkeys(name for code in _codes(function.__code__) for name in code.co_names))
        read = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                read[name] = cell.cell_contents
        imported = self._imports(function)
        self.imported |= imported
        # A module stands for those of its members that the function names, through any depth of packages.
        found, seen = [*read.items(), *imported.items()], set()
        for label, module in found:
            if isinstance(module, ModuleType) and module not in seen and self._is_users(module.__name__):
                seen.add(module)
                members = {f"{label}.{name}": vars(module)[name] for name in names if name in vars(module)}
                read |= members
                found += members.items()
        read |= {f".{name}": value for name, value in vars(function).items()}
        return read | {"the defaults": (function.__defaults__, function.__kwdefaults__)}

    def _imports(self, function: FunctionType) -> dict[str, ModuleType]:
        """Import the user's modules that the function will, and return them with their packages."""
        modules: dict[str, ModuleType] = {}
        for code in _codes(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
                if step.opname != "IMPORT_NAME":
                    continue
                with suppress(Exception):  # The function meets a failed import itself, if it gets that far.
                    package = function.__globals__.get("__package__")
                    name = resolve_name("." * level.argval + step.argval, package)
                    if self._is_users(name):
                        __import__(name, fromlist=members.argval or ())
                        modules |= {each: sys.modules[each] for each in (name.partition(".")[0], name)}
        return modules

    def _is_users(self, module_name: str | None) -> bool:
        return is_users_module(str(module_name), self._home)


def _as_released(value: Any) -> Any:
    kind = type(value)
    if not (kind.__module__.startswith("swipt_phy.") and kind.__name__ in _LATER_FIELDS):
        return value
    released = copy.copy(value)
    for name in _LATER_FIELDS[kind.__name__].split():
        default = (
            kind.model_fields[name].get_default(call_default_factory=True)
            if isinstance(value, Settings)
            else None
        )
        if type(held := vars(value)[name]) is type(default) and held == default:
            del vars(released)[name]
    return released


def is_users_module(name: str, home: str | None = None) -> bool:
    """Return whether a module is no library's. The package `home` counts even where it is installed."""
    package = name.partition(".")[0]
    if package in sys.stdlib_module_names or package == "swipt_phy":
        return False
    file = getattr(sys.modules[name], "__file__", None) if name in sys.modules else _whereabouts(package)
    return package == home or not (file and any(map(Path(file).is_relative_to, _LIBRARIES)))


def _whereabouts(package: str) -> str | None:
    """Return a package's file or folder without importing it."""
    with suppress(ImportError, ValueError):
        if spec := find_spec(package):
            return spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    return None


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)
