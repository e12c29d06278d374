"""At low power a diode harvests more from several in-phase tones than from one of the same power.

The paper's harvester is linear, so it puts all power on one tone. Usage: multitone_harvest.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import swipt_phy

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
GAINS = [1e-3] * 8  # eight equal sub-channels, so the tones arrive in phase


def efficiency_percent(n_tones, input_dbm):
    power_w = 10 ** (input_dbm / 10 - 3) / GAINS[0]
    scenario = {
        "link": "uplink",
        "base_station": {"power_w": power_w},
        "channel": {"downlink_gains": GAINS, "uplink_gains": GAINS, "noise_dbm": -90},
        "rectenna": {"model": "diode"},
        "rate": {"fec": "none"},
        "run": {"symbols": 50},
    }
    tones_w = np.where(np.arange(len(GAINS)) < n_tones, power_w / n_tones, 0)
    (mobile,) = swipt_phy.run(scenario, allocation=swipt_phy.Allocation(downlink_power_w=tones_w)).mobiles
    return 100 * mobile.measured_harvest_w / mobile.rf_input_w


inputs_dbm = np.arange(-15, 16, 2.5)
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for n_tones, marker in zip((1, 2, 4, 8), "os^d", strict=True):
    label = "1 tone (the paper's optimum)" if n_tones == 1 else f"{n_tones} tones in phase"
    percents = [efficiency_percent(n_tones, input_dbm) for input_dbm in inputs_dbm]
    axes.semilogy(inputs_dbm, percents, marker=marker, markersize=4, label=label)
    print(f"{label:29} {percents[2]:5.2f} % at -10 dBm, {percents[-1]:5.2f} % at 15 dBm")
axes.set(xlabel="Mean RF input (dBm)", ylabel="RF-to-DC efficiency (%)", ylim=(0.01, 50))
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(folder / "multitone_harvest.png", dpi=120)
