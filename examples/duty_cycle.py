"""The 915 MHz bench with a 2.2 mF store: bytes a minute against distance.

Usage: duty_cycle.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import swipt_phy as sp

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
bench = Path(__file__).with_name("bench_915mhz.toml")
MINUTES, DISTANCES_M = 600, [3, 5, 7, 9, 12, 16, 22, 30]

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
print("policy     distance m  first wake s  duty %  bytes a minute")
for policy in ("threshold", "adaptive"):
    rates = []
    for distance_m in DISTANCES_M:
        scenario = sp.load_scenario(
            bench, {"mobile.distances_m": distance_m, "storage.capacitance_f": 2.2e-3}
        )
        mobile = sp.timeline(scenario, 60 * MINUTES, slot_s=5, policy=policy).mobiles[0]
        rates.append(mobile.delivered_bits / 8 / MINUTES)
        wake_s, percent = mobile.first_wake_s, 100 * mobile.duty
        print(f"{policy:9} {distance_m:11} {wake_s:13.1f} {percent:7.1f} {rates[-1]:15,.0f}")
    axes.loglog(DISTANCES_M, rates, "o-", label=policy)
axes.set(xlabel="Distance (m)", ylabel="Bytes a minute, over ten hours")
axes.set_xticks(DISTANCES_M, DISTANCES_M)
axes.set_xticks([], minor=True)
axes.legend(frameon=False)
figure.savefig(folder / "duty-cycle.png", dpi=130)
