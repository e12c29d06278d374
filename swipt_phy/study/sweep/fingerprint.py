"""Digests of a user's function and of all that it reads, so that a resumed sweep can tell if they changed.

Compiled code stands for the source: it exists for a lambda and at a prompt too, and it is what runs even
if the file has been edited since. The user's own code is followed in full. Of a library, and of this
package, only the name counts.

Digests and their labels are stored in sweep.json, so the way in which they are made must not change.
"""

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

from swipt_phy.study.sweep.public_names import (
    is_ours,
    public_name,
    released_spelling,
    was_decorated,
    without_later_fields,
)

# Digests by label, such as "the code of greedy" or "THRESHOLD in greedy".
Fingerprint = dict[str, str]

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_HEX_DIGITS = 16
_PICKLE_PROTOCOL = 4


def fingerprint(function: Callable[..., Any], release: str | None = None) -> Fingerprint:
    """Return digests of the code of the function and of the user's helpers, and of each value they read.

    With a `release`, they are the digests that this earlier release would have stored.
    """
    walk = _Walk(function, release)
    walk.digests["its definition"] = walk.digest(function)
    return walk.digests


def imported_by(function: Callable[..., Any]) -> dict[str, ModuleType]:
    """Return the user's modules that the function and its helpers import as they run."""
    walk = _Walk(function)
    walk.digest(function)
    return walk.imported


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_HEX_DIGITS]


def is_users_module(name: str, home: str | None = None) -> bool:
    """Return whether a module is no library's. The package `home` counts even where it is installed."""
    package = name.partition(".")[0]
    if package in sys.stdlib_module_names or package == "swipt_phy":
        return False
    is_loaded = name in sys.modules
    file = getattr(sys.modules[name], "__file__", None) if is_loaded else _location(package)
    if package == home or not file:
        return True
    return not any(Path(file).is_relative_to(folder) for folder in _LIBRARY_FOLDERS)


class _Walk:
    """A depth-first walk from a function through all that it refers to, which hashes each value once."""

    def __init__(self, root: Callable[..., Any], release: str | None = None) -> None:
        self.digests: Fingerprint = {}
        self.imported: dict[str, ModuleType] = {}
        self._release = release
        # A policy is followed through its own package even where that is installed.
        self._home = str(getattr(root, "__module__", None)).partition(".")[0]
        # By id, each value with its digest. Holding the value keeps its id from being used again.
        self._visited: dict[int, tuple[Any, str]] = {}

    def digest(self, value: Any) -> str:
        if id(value) not in self._visited:
            # A value that contains itself finds this word in place of its digest.
            self._visited[id(value)] = (value, "itself")
            try:
                content = self._content(value)
            except Exception:  # A lock, an open file or the like shows nothing but its type.
                content = type(value).__qualname__
            self._visited[id(value)] = (value, short_hash(ascii(content)))
        return self._visited[id(value)][1]

    def _content(self, value: Any) -> Any:
        """Return what stands for a value: numbers, text and the digests of its members."""
        kind = type(value)
        if value is None or kind in (bool, int, float, complex, str, bytes):
            return value
        if kind in (tuple, list):
            return [self.digest(member) for member in value]
        if kind in (set, frozenset):
            return sorted(self.digest(member) for member in value)
        if kind is dict:
            return [self.digest(item) for item in value.items()]
        if kind is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if kind is CodeType:
            return value.co_code, value.co_names, value.co_varnames, self.digest(value.co_consts)
        if kind is ModuleType:
            return value.__name__
        if kind is FunctionType and self._is_users(value.__globals__.get("__name__")):
            return self._add_function(value)
        if isinstance(value, type) and self._is_users(value.__module__):
            return self._users_class(value)
        if isinstance(value, type | FunctionType) and is_ours(value):
            return self._our_name(value)
        if kind is property:
            return self.digest(value.fget)
        if kind is functools.cached_property:
            return self.digest(value.func)
        if hasattr(value, "__func__"):  # a method
            return self.digest((value.__func__, getattr(value, "__self__", None)))
        if hasattr(value, "__wrapped__"):  # a decorated function
            return self.digest(value.__wrapped__)
        if isinstance(value, type | FunctionType):
            return value.__module__, value.__qualname__
        # Any other object is what pickle would rebuild it from.
        recipe = without_later_fields(value).__reduce_ex__(_PICKLE_PROTOCOL)
        return [self.digest(list(part) if isinstance(part, Iterator) else part) for part in recipe]

    def _our_name(self, definition: Any) -> Any:
        if self._release is None:
            return "swipt_phy", public_name(definition)
        spelling = released_spelling(definition, self._release)
        if was_decorated(definition, self._release):
            # What stood for a decorated function was the digest of the one inside.
            return short_hash(ascii(spelling))
        return spelling

    def _users_class(self, kind: type) -> str:
        members = {
            name: member
            for name, member in vars(kind).items()
            if callable(member) or not name.startswith("__")
        }
        return self.digest((kind.__bases__, members))

    def _add_function(self, function: FunctionType) -> str:
        """Label the digests of the function's code and of each value that it reads, and return its name."""
        name = function.__name__
        while f"the code of {name}" in self.digests:  # a namesake, such as another lambda
            name += "'"
        self.digests[f"the code of {name}"] = self.digest(function.__code__)
        for label, value in self._values_read_by(function).items():
            self.digests[f"{label} in {name}"] = self.digest(value)
        return name

    def _values_read_by(self, function: FunctionType) -> dict[str, Any]:
        """Return the function's globals, closure, members of modules, attributes and defaults, by label."""
        codes = _nested_codes(function.__code__)
        names = list(dict.fromkeys(name for code in codes for name in code.co_names))
        values = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                values[name] = cell.cell_contents
        imported = self._imports(function)
        self.imported |= imported
        values |= self._module_members([*values.items(), *imported.items()], names)
        values |= {f".{name}": value for name, value in vars(function).items()}
        values["the defaults"] = (function.__defaults__, function.__kwdefaults__)
        return values

    def _module_members(self, queue: list[tuple[str, Any]], names: list[str]) -> dict[str, Any]:
        """Return what `names` may mean in the user's modules among the labelled values of `queue`.

        The search is breadth-first, through any depth of packages.
        """
        members = {}
        searched = set()
        for label, module in queue:
            if isinstance(module, ModuleType) and module not in searched and self._is_users(module.__name__):
                searched.add(module)
                named = {f"{label}.{name}": vars(module)[name] for name in names if name in vars(module)}
                members.update(named)
                queue.extend(named.items())
        return members

    def _imports(self, function: FunctionType) -> dict[str, ModuleType]:
        """Import the user's modules that the function will, and return them with their packages."""
        modules: dict[str, ModuleType] = {}
        for relative_name, members in _import_statements(function.__code__):
            with suppress(Exception):  # The function meets a failed import itself, if it gets that far.
                name = resolve_name(relative_name, function.__globals__.get("__package__"))
                if self._is_users(name):
                    __import__(name, fromlist=members)
                    package = name.partition(".")[0]
                    modules |= {package: sys.modules[package], name: sys.modules[name]}
        return modules

    def _is_users(self, module_name: str | None) -> bool:
        return is_users_module(str(module_name), self._home)


def _import_statements(outermost: CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield (module, members) for each `import module` or `from module import members`.

    Such a statement compiles to three instructions: load the count of leading dots, load the members, and
    IMPORT_NAME.
    """
    for code in _nested_codes(outermost):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for n_dots, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield "." * n_dots.argval + step.argval, members.argval or ()


def _location(package: str) -> str | None:
    """Return a package's file or folder without importing it."""
    with suppress(ImportError, ValueError):
        if spec := find_spec(package):
            return spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    return None


def _nested_codes(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_codes(constant)
