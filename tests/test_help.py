"""`help()` explains every public name, and its examples run."""

import doctest
import functools
import inspect
import re

import matplotlib
import numpy as np
import pytest

import swipt_phy as sp

PUBLIC = {
    f"{prefix}{name}": getattr(module, name)
    for prefix, module in (("", sp), ("kernels.", sp.kernels), ("plots.", sp.plots))
    for name in module.__all__
    if callable(getattr(module, name))  # a constant cannot have a docstring
}
EXPANDED = re.compile(r"numpy\.(ndarray\[|dtype\[|_typing)|collections\.abc\.")
each_name = pytest.mark.parametrize("name", PUBLIC)
# Two examples make the same call, which takes ten seconds.
reproduce_paper_once = functools.cache(sp.reproduce_paper)


def section(name, heading):
    """Return the indented text under a heading of the name's own docstring, not of an inherited one."""
    text = inspect.cleandoc(PUBLIC[name].__doc__ or "") + "\n"
    found = re.search(rf"^{heading}:(.*\n(?: .*\n|\n)*)", text, re.MULTILINE)
    return found[1] if found else ""


def is_called_by_users(name):
    """The library makes results and errors, and `load_scenario` makes scenarios."""
    return not (inspect.isclass(PUBLIC[name]) and name.endswith(("Result", "Error", "Scenario")))


@pytest.mark.parametrize("name", [name for name in PUBLIC if is_called_by_users(name)])
def test_every_argument_is_explained(name):
    explained = re.findall(r"^ {4}\*{0,2}(\w+): +\S", section(name, "Args"), re.MULTILINE)
    assert sorted(explained) == sorted(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", [name for name in PUBLIC if not inspect.isclass(PUBLIC[name])])
def test_what_is_returned_is_explained(name):
    returns_nothing = inspect.signature(PUBLIC[name]).return_annotation in (None, "None")
    assert returns_nothing or section(name, "Returns").strip()


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.endswith(("Result", "Scenario"))])
def test_the_fields_that_are_explained_exist(name):
    explained = set(re.findall(r"^ {4}(\w+): ", section(name, "Attributes"), re.MULTILINE))
    kind = PUBLIC[name]
    assert explained <= {*dir(kind), *getattr(kind, "model_fields", inspect.signature(kind).parameters)}


@pytest.mark.slow
@each_name
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sp, "reproduce_paper", reproduce_paper_once)
    matplotlib.use("agg")
    from matplotlib import pyplot

    example = doctest.DocTestParser().get_doctest(
        section(name, "Example"), {"sp": sp, "np": np}, name, None, 0
    )
    report = []
    try:
        failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    finally:
        pyplot.close("all")
    assert attempted, "There is no example."
    assert not failed, "".join(report)


@each_name
def test_signatures_show_short_type_names(name):
    value = PUBLIC[name]
    members = inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else []
    routines = [
        member
        for key, member in members
        if member.__module__.startswith("swipt_phy") and (key in ("__init__", "__call__") or key[0] != "_")
    ]
    for routine in routines if inspect.isclass(value) else [value]:
        assert not EXPANDED.search(str(inspect.signature(routine))), routine.__qualname__
