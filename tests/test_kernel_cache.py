"""Kernels in installs that are upgraded, read-only, or on an older processor."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import swipt_phy as sp

PROBE = """
import numpy as np
from swipt_phy.dsp import ofdm
print(ofdm.modulate(np.ones((1, 16), np.complex64), 0)[0].real)
"""


@pytest.fixture
def install(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(sp.__file__).parent, tmp_path / "swipt_phy", ignore=ignore)


def python(code, folder=None, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=inherited | environment, text=True).strip()


def test_a_changed_callee_renews_the_cache(install):
    assert python(PROBE, install.parent) == "16.0"
    quads = install / "dsp" / "quads.py"
    quads.write_text(quads.read_text().replace("builder.fadd(a, b,", "builder.fsub(a, b,"))
    assert python(PROBE, install.parent) == "0.0"


def test_kernels_run_where_no_cache_can_be_written(install):
    # A file where each cache folder belongs stops even root, whom permissions would not.
    blocker = install / "dsp" / "__pycache__"
    blocker.touch()
    assert python(PROBE, install.parent, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)) == "16.0"
    assert not list(install.parent.rglob("*.nbi"))


def test_a_processor_without_avx2_gives_the_same_result(tmp_path):
    settings = {"run.symbols": 100, "rate.margin_db": 1}
    code = f"""
import json, swipt_phy as sp
print(json.dumps(sp.run(sp.load_scenario("multi-uplink-fixed", {settings})).to_dict()))
"""
    older = json.loads(
        python(code, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path))
    )
    here = sp.run(sp.load_scenario("multi-uplink-fixed", settings))
    assert (older["verdict"], older["goodput"]) == ("pass", here.goodput)
    assert older["subchannels"][0]["measured_snr_db"] == pytest.approx(
        here.subchannels[0].measured_snr_db, abs=1e-4
    )
