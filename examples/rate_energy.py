"""The rate-energy region of power splitting and of time switching. Usage: python rate_energy.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import swipt_phy as sp

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
draw = {"channel.downlink_gains": [8e-3, 4e-3, 3e-3, 2e-3, 1e-3], "rate.fec": "none", "run.symbols": 200}
MOST_W = 10 * 8e-3  # the whole budget on the best sub-channel
CURVES = [("optimal", "power splitting, optimal", "-"), ("paper", "power splitting, paper", "--")]
CURVES += [("time-switching", "time switching", "-.")]


def harvesting(base: sp.Scenario, mean_w: float) -> sp.Scenario:
    """A mobile harvests just what its circuit uses, and that runs only while data is on."""
    data_share = 1 - mean_w / MOST_W if base.policy == "time-switching" else 1
    return sp.load_scenario(base, {"mobile.circuit_power_w": mean_w / data_share})


figure = Figure(figsize=(8, 3.4), layout="constrained")
for axes, coding in zip(figure.subplots(1, 2, sharey=True), ("variable", "fixed"), strict=True):
    for turn, (policy, label, dashes) in enumerate(CURVES):
        base = sp.load_scenario(f"single-downlink-{coding}", draw | {"policy": policy})
        means_w = np.linspace(0, 0.9999 * MOST_W, 120)
        rates = [sp.allocate(harvesting(base, mean_w)).spectral_efficiency for mean_w in means_w]
        (line,) = axes.plot(1e3 * means_w, rates, dashes, label=label)

        for mean_w in np.arange(4e-3 + 5e-3 * turn, 0.9 * MOST_W, 0.015):
            run = sp.run(harvesting(base, mean_w))
            on_share = run.tone_samples / run.samples if run.tone_samples else 1
            point = 1e3 * on_share * run.mobiles[0].measured_harvest_w, run.measured_spectral_efficiency
            axes.plot(*point, "o", color=line.get_color(), markerfacecolor="white", markersize=5)
    axes.set(title=f"{coding.capitalize()} rate", xlabel="Mean harvested power (mW)", xlim=0, ylim=(0, 14))
    axes.grid(alpha=0.3)

figure.axes[0].set_ylabel("Spectral efficiency (bit/s/Hz)")
figure.axes[0].legend(
    title="lines: predicted; circles: measured", loc="lower left", fontsize=8, title_fontsize=8
)
figure.savefig(folder / "rate-energy.png", dpi=130)
print(f"Wrote {folder / 'rate-energy.png'}")
