"""Design a beam with cvxpy, and check it on samples: first with ideal hardware, then with impairments.

The problem is Xu, Liu and Zhang's (IEEE TSP 62(18), 2014): the most total harvest at a given SNR.
"""

import cvxpy as cp
import numpy as np

import swipt_phy as sp

NOISE_W = 1e-8
angles_deg, gains = np.array([[45], [-30], [10]]), np.array([[1e-7], [1e-3], [1e-3]])
h = np.sqrt(gains) * np.exp(-1j * np.pi * np.arange(4) * np.sin(np.radians(angles_deg)))
link = {
    "users": "multi",
    "base_station": {"power_w": 1},
    "mobile": {"roles": ["data", "energy", "energy"], "circuit_power_w": 0},
    "channel": {"response": h[:, None, :, None], "subchannels": 1, "noise_w": NOISE_W},
}
ideal = sp.load_scenario(link, {"rectenna": {"model": "linear", "efficiency": 0.5}})
real = sp.load_scenario(link, {"rectenna.model": "diode", "impairments.pa_backoff_db": 3})


def best_beam(snr_db):
    """X stands for w w^H. With only two limits, the best X has a rank of one."""
    x = cp.Variable((4, 4), hermitian=True)
    heard = [cp.real(row @ x @ row.conj()) for row in h / np.sqrt(gains)]
    limits = [x >> 0, cp.real(cp.trace(x)) <= 1, heard[0] >= 10 ** (snr_db / 10) * NOISE_W / gains[0, 0]]
    cp.Problem(cp.Maximize(heard[1] + heard[2]), limits).solve(cp.SCS, eps=1e-8)
    return np.linalg.eigh(x.value).eigenvectors[:, -1]


beams = {snr_db: best_beam(snr_db) for snr_db in (2.25, 5, 10, 15)}
beams[16.02] = h[0].conj() / np.linalg.norm(h[0])  # only MRT reaches this
print("aim, dB   ideal: SNR, dB   DC, mW    real: SNR, dB   DC, mW")
for snr_db, beam in beams.items():
    own = sp.Allocation(downlink_power_w=[1], owners=[0], beams=[beam])
    runs = [sp.run(scenario, allocation=own) for scenario in (ideal, real)]
    snrs_db = [run.subchannels[0].measured_snr_db for run in runs]
    harvests_mw = [1e3 * sum(mobile.measured_harvest_w for mobile in run.mobiles) for run in runs]
    print(f"{snr_db:7.2f}", *(f"{db:16.2f} {mw:8.4f}" for db, mw in zip(snrs_db, harvests_mw, strict=True)))
