"""The rate-energy region of power splitting and of time switching. Usage: python rate_energy.py [FOLDER]"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import swipt_phy as sp

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
draw = {"channel.downlink_gains": [8e-3, 4e-3, 3e-3, 2e-3, 1e-3]}

figure = Figure(figsize=(8, 3.4), layout="constrained")
for axes, coding in zip(figure.subplots(1, 2, sharey=True), ("variable", "fixed"), strict=True):
    scenario = sp.load_scenario(f"single-downlink-{coding}", draw)
    sp.plots.rate_energy(axes, sp.rate_energy(scenario, ["paper", "optimal", "time-switching"]))
    axes.set(title=f"{coding.capitalize()} rate", ylim=(0, 14))
figure.savefig(folder / "rate-energy.png", dpi=130)
print(f"Wrote {folder / 'rate-energy.png'}")
