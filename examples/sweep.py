"""How far can one mobile be from the base station? Usage: python sweep.py [FOLDER]"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import swipt_phy
import swipt_phy.plots

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out") / "range"

# Run again after an interruption, this resumes from what the folder holds.
result = swipt_phy.sweep(
    "single-downlink-fixed",
    "mobile.distances_m",
    range(100, 351, 10),
    policies=["paper", "optimal", "equal", "td-ipt"],
    draws=2000,
    workers=2,
    out=folder,
)

for policy in ("paper", "optimal", "equal", "td-ipt"):
    reach_m = max(row.value for row in result.curve(policy) if row.spectral_efficiency >= 4)
    print(f"{policy:8} averages 4 bit/s/Hz or more out to {reach_m} m")

figure = Figure(figsize=(6.4, 4), layout="constrained")
swipt_phy.plots.sweep(figure.add_subplot(), result)
figure.savefig(folder / "range.png", dpi=150)
