"""The rate region of two harvesting users under NOMA and OFDMA. Usage: python noma.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import swipt_phy as sp

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
response = np.sqrt([1e-3, 1e-5], dtype=complex).reshape(2, 1, 1, 1)
K = 8  # sub-channels; 1 W is shared among them
link = {
    "users": "multi",
    "base_station": {"power_w": 1},
    "mobile": {"circuit_power_w": 2e-6, "cancellation": "successive"},
    "channel": {"response": response, "subchannels": K, "noise_w": 1e-8},
    "run": {"symbols": 400},
}


def noma(near_share):
    """Both users are on every sub-channel, and the near one, 0, gets this share of the power."""
    powers_w = np.repeat([near_share, 1 - near_share], K) / K
    return sp.Allocation(downlink_power_w=powers_w, owners=[0] * K + [1] * K, subchannels=[*range(K)] * 2)


def ofdma(n_near):
    """The near user gets so many of the sub-channels, which all have the same power."""
    return sp.Allocation(downlink_power_w=np.full(K, 1 / K), owners=[0] * n_near + [1] * (K - n_near))


def rates(result, mobile):
    """Return a user's rate by the formula, and its goodput, in bit/s/Hz."""
    streams = [row for row in result.subchannels if row.mobile == mobile and row.predicted_snr_db is not None]
    formula = sum(np.log2(1 + 10 ** (row.predicted_snr_db / 10)) for row in streams)
    return formula / K, sum(row.goodput for row in streams) / K


schemes = {"NOMA": map(noma, [0, *np.geomspace(2e-4, 1, 12)]), "OFDMA": map(ofdma, range(K + 1))}
figure = Figure(figsize=(6, 3.8), layout="constrained")
axes = figure.subplots()
for color, (name, allocations) in zip(("C0", "C1"), schemes.items(), strict=True):
    results = [sp.run(link, allocation=allocation) for allocation in allocations]
    near, far = (np.array([rates(result, mobile) for result in results]) for mobile in (0, 1))
    axes.plot(near[:, 0], far[:, 0], "--", color=color, label=f"{name}, formula")
    axes.plot(near[:, 1], far[:, 1], "o-", color=color, label=f"{name}, goodput")
    print(f"{name}: {sum(result.verdict == 'pass' for result in results)} of {len(results)} runs pass")
axes.set(xlabel="near user, bit/s/Hz", ylabel="far user, bit/s/Hz", xlim=0, ylim=0)
axes.legend()
figure.savefig(folder / "noma.png", dpi=130)
print(f"Wrote {folder / 'noma.png'}")
