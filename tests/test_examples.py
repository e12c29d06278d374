import re
import subprocess
import sys
from pathlib import Path

import pytest

from swipt_phy.cli.app import main

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_script_runs_and_fits_a_screen(script, tmp_path):
    runner = ["-m", "pytest", "-q", "-p", "no:cacheprovider"] if script.name.startswith("test_") else []
    done = subprocess.run([sys.executable, *runner, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout or list(tmp_path.iterdir())
    assert len(script.read_text(encoding="utf-8").splitlines()) <= 60


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_scenario_runs_as_its_comment_says(path):
    command = re.search(rf"swipt (\w+) examples/{path.name}", path.read_text(encoding="utf-8"))[1]
    with pytest.raises(SystemExit) as stop:
        main([command, str(path), "--set", "run.symbols=200"])
    assert stop.value.code == 0
