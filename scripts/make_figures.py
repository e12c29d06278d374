"""Draw every picture of docs/figures again. `make figures` runs this; it takes about three minutes."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import swipt_phy as sp
from swipt_phy.report.plots import style

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
EXAMPLES = [
    "backoff",
    "duty_cycle",
    "multitone_harvest",
    "noma",
    "own_policy",
    "rate_energy",
    "rectenna_aware",
    "rectenna_models",
]


def python(*words):
    subprocess.run([sys.executable, *words], cwd=ROOT, check=True)


if __name__ == "__main__":
    with style.figure(7.5, 3.6) as drawing:
        sp.plots.losses(drawing.subplots(), sp.run(ROOT / "examples" / "real_parts.toml"))
    style.save(drawing, FIGURES / "losses.png")
    for name in EXAMPLES:
        python(f"examples/{name}.py", FIGURES)
    (FIGURES / "budget.png").unlink(missing_ok=True)
    python("-m", "swipt_phy", "budget", "examples/real_parts.toml", "--plot", FIGURES / "budget.png")
    with tempfile.TemporaryDirectory() as folder:
        python("-m", "swipt_phy", "paper", "--out", folder)
        for name in ("downlink", "uplink"):
            with Image.open(Path(folder, f"{name}.png")) as printable:
                printable.reduce(2).save(FIGURES / f"paper-{name}.png", optimize=True)
    python("-m", "benchmarks.accuracy.coding_goodput", "--plot", FIGURES / "goodput.png")
