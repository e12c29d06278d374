"""The helper that compiles on a second core, the locks that it shares, and what the user is told."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import filelock
import psutil
import pytest

from swipt_phy.compute import ahead, waiting

ROOT = Path(__file__).parents[2]
SUMS = """
import os, time
from typing import NamedTuple
import numpy as np
from swipt_phy.compute.jit import fast_kernel
class Pair(NamedTuple):
    scale: float
    values: np.ndarray
@fast_kernel
def first(x): return x + 1
@fast_kernel
def total(pair, ends):
    so_far = np.float32(0)
    for value in pair.values[0, ends[0] : ends[1]]: so_far += value * value
    return so_far * pair.scale
ARGUMENTS = Pair(0.5, np.sin(np.arange(999, dtype=np.float32))[None].copy()), (1, 900)
"""
HEAD = "import loky, psutil, time; loky.cpu_count = lambda: 2; from swipt_phy.blocks.sums import *\n"


@pytest.fixture
def start(blocks, tmp_path):
    """Return a function that starts Python on an install whose list names two kernels."""
    (blocks / "sums.py").write_text(SUMS)
    pair = ["blocks.sums.Pair", "float64", "float32[][]"]
    listed = [["blocks.sums.first", ["int64"]], ["blocks.sums.total", [pair, ["tuple", "int64", "int64"]]]]
    (blocks.with_name("compute") / ahead.LIST.name).write_text(json.dumps({"sums": listed}))
    started = []

    def start(code, helper="1", cache="cache"):
        settings = os.environ | {"SWIPT_COMPILE_AHEAD": helper, "NUMBA_CACHE_DIR": str(tmp_path / cache)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        started.append(
            subprocess.Popen([sys.executable, "-c", HEAD + code], cwd=tmp_path, env=settings, **pipes)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_the_helper_compiles_what_comes_next_to_the_same_last_bit(start):
    code = "first(1)\nwhile psutil.Process().children(): time.sleep(0.05)\n"
    code += "print(total(*ARGUMENTS).hex(), len(total.stats.cache_hits))"
    helped, alone = (start(code, helper, cache=helper).communicate()[0].split() for helper in "10")
    assert (helped[1], alone[1]) == ("1", "0")
    assert helped[0] == alone[0]


@pytest.mark.slow
@pytest.mark.parametrize("end", ["kill", "communicate"])
def test_the_helper_ends_with_its_parent(start, blocks, end):
    (blocks / "sums.py").write_text(SUMS + "import __main__\nif hasattr(__main__, 'ahead'): time.sleep(600)")
    parent = start(
        "first(1); print(psutil.Process().children()[0].pid, flush=True); import sys; sys.stdin.read()"
    )
    helper = psutil.Process(int(parent.stdout.readline()))
    getattr(parent, end)()
    helper.wait(timeout=30)
    assert not helper.is_running()


@pytest.mark.slow
def test_a_kernel_that_another_process_has_locked_is_awaited_while_the_next_is_compiled(start, tmp_path):
    code = "print(first.lock_file, flush=True); input(); print(first(1), len(total.signatures))"
    process = start(code, helper="0")
    lock = Path(process.stdout.readline().strip())
    with filelock.FileLock(lock):
        print(file=process.stdin, flush=True)
        while not list(lock.parent.glob("sums.total*.nbc")):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.1)
        assert not list(lock.parent.glob("sums.first*.nbc"))
    assert process.communicate()[0].split() == ["2", "1"]


@pytest.mark.slow
def test_a_lock_whose_holder_is_suspended_is_given_up(start):
    code = "from swipt_phy.compute import ahead; ahead._MOST_WAIT_S = 0.1\n"
    code += "with ahead._lock(total.lock_file), ahead._lock(first.lock_file): print(first(1))"
    assert start(code, helper="0").communicate(timeout=60)[0].split() == ["2"]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_leaves_the_helper_alone_and_a_kernel_pickles_by_name(start, blocks):
    (blocks / "sums.py").write_text(SUMS + "import __main__\nif hasattr(__main__, 'ahead'): time.sleep(600)")
    code = "import pickle, sys; first(1)\nif not os.fork(): sys.exit(0)\n"
    code += "print(os.wait()[1], len(psutil.Process().children()), len(pickle.dumps(first)) < 99)"
    assert start(code).communicate(timeout=60)[0].split() == ["0", "1", "True"]


@pytest.mark.slow
def test_the_list_of_usual_kernels_is_current():
    script = ROOT / "scripts" / "list_usual_kernels.py"
    printed = subprocess.check_output([sys.executable, script, "--print"], text=True)
    assert printed == ahead.LIST.read_text(encoding="utf-8"), f"run {script.name}"
    # The script has just called each of them, so each must read back as a signature that the cache holds.
    for group in json.loads(printed).values():
        for entry in group:
            assert ahead._named(entry[0]).is_cached(ahead._signature(entry[1])), entry[0]


def test_a_long_compilation_tells_its_progress_to_commands_alone(monkeypatch, capsys):
    clock_s = iter(range(100))
    monkeypatch.setattr(waiting, "time", SimpleNamespace(monotonic=lambda: next(clock_s)))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)

    def compile_nine():
        for _ in range(9):
            with waiting.shown(is_kept=True):
                pass
        return capsys.readouterr().err.splitlines()

    assert compile_nine() == []
    with waiting.announced():
        notice, *lines = compile_nine()
    assert notice.startswith("Compiling kernels")
    assert [line.split()[-1] for line in lines] == ["4", "8"]
