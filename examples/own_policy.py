"""A policy of your own beside the baselines. Usage: python own_policy.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import swipt_phy as sp
from swipt_phy import plots


def even_among_strongest(scenario, downlink_gains, uplink_gains):
    """Share the budget evenly among as many of the strongest mobiles as can each get twice their need."""
    budget_w, ranked = scenario.base_station.power_w, np.argsort(-downlink_gains)
    received_w = downlink_gains[ranked] * budget_w / np.arange(1, len(ranked) + 1)
    count = max(np.count_nonzero(received_w >= 2 * scenario.mobile.circuit_power_w), 1)
    powers_w = np.zeros(len(ranked))
    powers_w[ranked[:count]] = budget_w / count
    return sp.Allocation(downlink_power_w=powers_w)


result = sp.sweep(
    "multi-downlink-variable",
    "mobile.circuit_power_dbm",
    range(-5, 31),
    policies=["paper", "optimal", even_among_strongest],
    draws=500,
)
for row in result.rows:
    if row.value == 15:
        print(f"At 15 dBm, {row.policy}: {row.spectral_efficiency:.2f} ± {row.ci95:.2f} bit/s/Hz")

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
figure = Figure(figsize=(6.4, 3.8), layout="constrained")
plots.sweep(figure.add_subplot(), result).grid(alpha=0.3)
figure.savefig(folder / "own-policy.png", dpi=130)
