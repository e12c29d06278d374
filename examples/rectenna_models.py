"""Every rectenna model, on one steady tone, beside published measurements.

Usage: rectenna_models.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import swipt_phy as sp

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
MODELS = {name: name for name in ("ideal", "linear", "logistic", "curve", "matched")}
DIODES = {
    name: {"model": "diode", "diode": name} for name in ("hsms-286x", "hsms-285x", "sms7621", "sms7630")
}
# Input in dBm, efficiency in per cent and a marker. docs/methods/rectennas.md gives the sources.
MEASURED = {
    "MA40150-119, 5.8 GHz (McSpadden et al.)": (
        10 * np.log10([1, 5, 10, 20, 30, 50, 70]),
        [43, 65, 72.5, 77, 80, 81.5, 77],
        "o",
    ),
    "HSMS-2860, 5.8 GHz (in Valenta and Durgin)": ([10], [51.5], "*"),
    "SMS7630 board, 912.5 MHz, held at 0.25 V (AMBIENT-6G)": (
        range(-20, 11, 5),
        [23.5, 33.5, 26.9, 18.2, 11.6, 6.4, 3.8],
        "s",
    ),
    "the same board, held at 1 V": (range(-10, 11, 5), [41.0, 46.0, 34.5, 21.4, 13.0], "^"),
}

inputs_dbm = np.arange(-30, 24)
inputs_w = 10 ** (inputs_dbm / 10 - 3)
figure, panels = plt.subplots(1, 2, figsize=(11, 4.6), sharey=True, layout="constrained")
for axes, rectennas in zip(panels, (MODELS, DIODES), strict=True):
    for name, rectenna in rectennas.items():
        percents = [
            100 * sp.harvest([np.sqrt(input_w)], 1e6, rectenna).dc_w / input_w for input_w in inputs_w
        ]
        axes.plot(inputs_dbm, percents, label=name)
        print(f"{name:10} {percents[10]:6.2f} % at -20 dBm, {percents[40]:6.2f} % at 10 dBm")
    axes.legend(loc="upper left", bbox_to_anchor=(0, 0.95), fontsize=9)
    points = [axes.plot(x, y, marker, color="k", fillstyle="none")[0] for x, y, marker in MEASURED.values()]
    axes.set(xlabel="RF input (dBm)", ylim=(0, 103))
    axes.grid(alpha=0.3)
panels[0].set(ylabel="RF-to-DC efficiency (%)", title="Models of the mean power")
panels[1].set(title="The diode model's named circuits")
figure.legend(points, MEASURED, loc="outside lower center", ncols=2, title="Measured", fontsize=9)
figure.savefig(folder / "rectenna_models.png", dpi=110)
