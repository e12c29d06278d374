"""The best back-off of an amplifier whose saturation power is given: predicted line, measured markers.

Usage: backoff.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import swipt_phy as sp

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
SATURATION_DBM = 49


def link(backoff_db):
    parts = {"aware": True, "pa_backoff_db": backoff_db}
    keys = {"impairments": parts, "base_station.power_dbm": SATURATION_DBM - backoff_db, "run.symbols": 500}
    return sp.load_scenario("single-downlink-variable", keys)


backoffs_db = np.arange(0, 16.1, 0.25)
rates = [sp.allocate(link(backoff_db)).spectral_efficiency for backoff_db in backoffs_db]
runs = [sp.run(link(backoff_db)) for backoff_db in backoffs_db[::8]]
best_db = backoffs_db[np.argmax(rates)]
print(f"The best back-off is {best_db:g} dB, for {max(rates):.2f} bit/s/Hz.")
print("Verdicts:", *(run.verdict for run in runs))

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
axes.plot(backoffs_db, rates, label="predicted")
axes.plot(
    backoffs_db[::8], [run.measured_spectral_efficiency for run in runs], "o", color="C0", label="measured"
)
axes.plot(backoffs_db[::8], [run.goodput for run in runs], "s", color="C1", label="goodput")
axes.axvline(best_db, color="grey", ls=":")
axes.set(xlabel=f"Input back-off from {SATURATION_DBM} dBm (dB)", ylabel="Rate (bit/s/Hz)")
axes.legend(frameon=False)
figure.savefig(folder / "backoff.png", dpi=120)
