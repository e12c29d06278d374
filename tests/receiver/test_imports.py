import subprocess
import sys

import pytest


@pytest.mark.slow
def test_a_planner_reads_the_thresholds_without_importing_the_receivers_kernels():
    script = "import sys, swipt_phy.plan.costs.pilots; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    imported = [name for name in modules.split() if name.startswith("swipt_phy.receiver.")]
    assert imported == ["swipt_phy.receiver.thresholds"]
