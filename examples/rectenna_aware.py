"""The paper's allocation leaves a mobile with a real rectenna off; a plan that knows of it does not.

Usage: rectenna_aware.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import swipt_phy

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
MODELS = ("linear", "logistic", "curve", "diode")

figure, (harvest_axes, goodput_axes) = plt.subplots(1, 2, figsize=(7.5, 3.2), layout="constrained")
for aware, label, shift in ((False, "paper's plan", -0.2), (True, "aware plan", 0.2)):
    results = []
    for model in MODELS:
        keys = {"rectenna.model": model, "rectenna.aware": aware, "run.symbols": 2000}
        results.append(result := swipt_phy.run(swipt_phy.load_scenario("single-downlink-variable", keys)))
        (mobile,) = result.mobiles
        print(
            f"{label:12} {model:8} harvest {1e3 * mobile.measured_harvest_w:5.2f} mW, "
            f"mobile {'on, ' if mobile.powered else 'off,'} goodput {result.goodput:5.2f} bit/s/Hz"
        )
    places = np.arange(len(MODELS)) + shift
    harvest_axes.bar(places, [1e3 * r.mobiles[0].measured_harvest_w for r in results], 0.4, label=label)
    goodput_axes.bar_label(goodput_axes.bar(places, [r.goodput for r in results], 0.4), fmt="%.1f")

harvest_axes.axhline(1e3 * result.scenario.mobile.circuit_power_w, color="k", ls="--", label="circuit's need")
for axes, quantity in ((harvest_axes, "Harvested DC power (mW)"), (goodput_axes, "Goodput (bit/s/Hz)")):
    axes.set(xticks=range(len(MODELS)), xticklabels=MODELS, xlabel="Rectenna model", ylabel=quantity)
    axes.margins(y=0.1)
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.savefig(folder / "rectenna_aware.png", dpi=120)
