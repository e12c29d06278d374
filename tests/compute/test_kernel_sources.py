"""A kernel uses only what its cache's stamp covers. Anything else could change and leave it stale."""

import ast
import functools
from pathlib import Path

import pytest

from swipt_phy.compute import jit

ROOT = Path(jit.__file__).parents[2]
# `operation` and `intrinsic` write machine code into the kernels that call them.
DECORATORS = {"kernel", "fast_kernel", "operation", "intrinsic"}


def file_of(module):
    path = ROOT.joinpath(*module.split("."))
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)


def names_read(*nodes):
    names = [name for node in nodes for name in ast.walk(node) if isinstance(name, ast.Name)]
    assigned = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return {name.id for name in names} - assigned


def globals_read(function):
    """Annotations are left out, since they are not compiled."""
    parameters = {argument.arg for argument in ast.walk(function.args) if isinstance(argument, ast.arg)}
    return names_read(*function.body) - parameters


@functools.cache
def tree_of(file):
    return ast.parse(file.read_text(encoding="utf-8"))


def origins(tree, name, seen=()):
    """Yield our other files that a global's value comes from, through imports, constants and functions."""
    if (tree, name) in seen:
        return
    seen = (*seen, (tree, name))
    for statement in tree.body:
        inputs = set()
        if isinstance(statement, ast.ImportFrom) and statement.module.startswith("swipt_phy"):
            for alias in statement.names:
                if (alias.asname or alias.name) == name:
                    file = file_of(f"{statement.module}.{alias.name}") or file_of(statement.module)
                    yield file
                    yield from origins(tree_of(file), alias.name, seen)
        elif isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            if any(getattr(node, "id", None) == name for target in targets for node in ast.walk(target)):
                inputs = names_read(statement.value)
        elif isinstance(statement, ast.FunctionDef) and statement.name == name and not is_kernel(statement):
            inputs = globals_read(statement)
        for other in inputs - DECORATORS:
            yield from origins(tree, other, seen)


def is_kernel(node):
    if not isinstance(node, ast.FunctionDef):
        return False
    calls = [getattr(decorator, "func", decorator) for decorator in node.decorator_list]
    return any(ast.unparse(call).rpartition(".")[2] in DECORATORS for call in calls)


def unstamped_uses(tree, package):
    stamped = set(jit.kernel_sources(package))
    return {
        (function.name, name, file.relative_to(ROOT).as_posix())
        for function in filter(is_kernel, ast.walk(tree))
        for name in globals_read(function)
        for file in origins(tree, name)
        if file not in stamped
    }


@pytest.mark.slow
def test_every_kernel_keeps_to_the_sources_of_its_stamp():
    files = sorted(ROOT.glob("swipt_phy/*/**/*.py"))
    assert sum(is_kernel(node) for file in files for node in ast.walk(tree_of(file))) > 50
    uses = {file: unstamped_uses(tree_of(file), file.relative_to(ROOT).parts[1]) for file in files}
    assert {file.name: used for file, used in uses.items() if used} == {}


@pytest.mark.parametrize(
    ("package", "head", "is_stamped"),
    [
        ("rf", "from swipt_phy.compute.series import log2 as used", True),
        ("receiver", "from swipt_phy.dsp import fft as used", True),
        ("rf", "from swipt_phy.dsp import fft as used", False),
        ("rf", "from swipt_phy.base.limits import MAX_PORTS as used", False),
        ("rf", "from swipt_phy.base.limits import MAX_PORTS\nused = 2 * MAX_PORTS", False),
    ],
)
def test_a_use_of_another_package_is_found(package, head, is_stamped):
    tree = ast.parse(f"{head}\n@kernel\ndef probe(): return used")
    assert (not unstamped_uses(tree, package)) == is_stamped
