import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from swipt_phy.cli.app import main

EXAMPLES = Path(__file__).parent.parent / "examples"

SCRIPTS = sorted(EXAMPLES.glob("*.py"))
# These need a process of their own: one starts workers, and the other is a test suite.
RUNNERS = {"sweep.py": [], "test_link.py": ["-m", "pytest", "-q", "-p", "no:cacheprovider"]}


def exit_status(script):
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as stop:
        return stop.code
    return 0


def check_own_beams(table):
    aims_db, snrs_db, harvests_mw, real_db, real_mw = table.T
    assert snrs_db == pytest.approx(aims_db, abs=0.05)
    assert harvests_mw == pytest.approx([2.5090, 2.4940, 2.2723, 1.0337, 0.1392], rel=0.003)
    assert (real_db < snrs_db - 0.5).all()
    assert (abs(real_mw / harvests_mw - 1) > 0.02).all()


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_script_runs_and_fits_a_screen(script, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    if script.name in RUNNERS:
        subprocess.run([sys.executable, *RUNNERS[script.name], script], check=True)
    else:
        monkeypatch.setattr(sys, "argv", [str(script)])
        plt.switch_backend("agg")
        with plt.rc_context():
            assert not exit_status(script)
        plt.close("all")
    printed = capfd.readouterr().out
    assert printed or list(tmp_path.iterdir())
    if script.name == "own_beams.py":
        check_own_beams(np.loadtxt(printed.splitlines()[1:]))
    if script.name == "ceiling.py":
        assert float(re.search(r"gains (\S+) dB", printed)[1]) == pytest.approx(16, abs=0.5)
    assert len(script.read_text(encoding="utf-8").splitlines()) <= 60


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_scenario_runs_as_its_comment_says(path):
    command = re.search(rf"swipt (\w+) examples/{path.name}", path.read_text(encoding="utf-8"))[1]
    with pytest.raises(SystemExit) as stop:
        main([command, str(path), "--set", "run.symbols=200"])
    assert stop.value.code == 0
