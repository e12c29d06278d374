import subprocess
import sys

import pytest


@pytest.mark.slow
def test_help_and_tables_do_not_wait_for_matplotlib():
    code = """
import contextlib, importlib, pkgutil, sys
from swipt_phy.cli.app import main
from swipt_phy.report import sections
for module in pkgutil.iter_modules(sections.__path__):
    importlib.import_module(f"{sections.__name__}.{module.name}")
for words in (["--help"], ["allocate", "single-downlink-fixed"], ["run", "single-downlink-fixed"]):
    with contextlib.suppress(SystemExit):
        main(words)
sys.exit("matplotlib" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Spectral efficiency" in done.stdout
    assert "Throughput" in done.stdout
    assert done.returncode == 0
