"""A policy that leans on the user's own modules, or on a random generator."""

import functools
import importlib
import os
import random
import sys

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.study.sweep import packing

sweep = functools.partial(sp.sweep, "single-downlink-variable", "seed", [0], draws=3)
USES = [
    "def use():\n import lab.rules\n return lab.rules.watts()",
    "def use():\n from lab import rules\n return rules.watts()",
    "def use():\n from lab.rules import watts as w\n return (lambda: w())()",
    "import lab.rules\ndef use(): return lab.rules.watts()",
    "from lab import relative\ndef use(): return relative()",
]


def policy(use):
    space = {"__name__": "__main__", "sp": sp}
    exec(f"{use}\ndef mine(*draw): return sp.Allocation(downlink_power_w=use())", space)
    return space["mine"]


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Write the package `lab` anew, and forget it as a new process would."""
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "__init__.py").write_text("def relative():\n from .rules import watts\n return watts()")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(watts, preamble=""):
        (folder / "rules.py").write_text(f"{preamble}\ndef watts(): return {watts}")
        os.utime(folder / "rules.py", (2e9 + watts, 2e9 + watts))
        importlib.invalidate_caches()
        return {name: sys.modules.pop(name) for name in ("lab", "lab.rules") if name in sys.modules}

    yield write
    write(0)


@pytest.mark.parametrize("use", USES)
def test_resuming_sees_an_edit_however_the_module_is_imported(use, edit, tmp_path):
    edit(1)
    first = sweep(policies=[policy(use)], out=tmp_path / "out")
    edit(1)
    assert sweep(policies=[policy(use)], out=tmp_path / "out") == first
    edit(2)
    with pytest.raises(sp.InputError, match="the code of watts has changed"):
        sweep(policies=[policy(use)], out=tmp_path / "out")


@pytest.mark.parametrize("preamble", ["", "import threading\nlock = threading.Lock()"])
@pytest.mark.parametrize("use", USES[:3])
def test_a_kept_worker_runs_the_edited_module(use, preamble, edit, monkeypatch):
    """This process plays both parts. A module with a lock cannot travel, so it is imported anew."""
    monkeypatch.setattr(packing, "is_users_module", lambda name: name.partition(".")[0] == "lab")
    monkeypatch.setattr(packing, "_edited_ns", None)
    for watts in (1, 2):
        kept = edit(watts, preamble)
        packed = packing.Packed(policy(use))
        # What can travel is sent as it was loaded, though the file has changed since.
        edit(watts if preamble else 9, preamble)
        sys.modules.update(kept)
        monkeypatch.setattr(packing, "_RUN", object())
        with packed.unpacked() as function:
            assert function().downlink_power_w == watts


@pytest.mark.slow
@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_generator_that_workers_would_restart_is_refused(make):
    generator = make(0)

    def kept(scenario, *gains):
        return sp.Allocation(downlink_power_w=generator.random())

    def seeded(scenario, *gains):
        return sp.Allocation(downlink_power_w=generator and make(scenario.channel.draw).random())

    assert sweep(policies=[seeded], workers=2) == sweep(policies=[seeded])
    assert sweep(policies=[kept]).rows[0].draws == 3
    with pytest.raises(sp.InputError, match=r"^policy kept at seed = 0, draw 2: it keeps a random generator"):
        sweep(policies=[kept], workers=2)
