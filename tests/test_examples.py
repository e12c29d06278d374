import subprocess
import sys
from pathlib import Path

import pytest

import swipt_phy as sp

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_script_runs_and_fits_a_screen(script, tmp_path):
    runner = ["-m", "pytest", "-q", "-p", "no:cacheprovider"] if script.name.startswith("test_") else []
    done = subprocess.run([sys.executable, *runner, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout or list(tmp_path.iterdir())
    assert len(script.read_text(encoding="utf-8").splitlines()) <= 60


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_scenario_delivers_data(path):
    assert sp.run(sp.load_scenario(path, {"run.symbols": 200})).goodput > 0
