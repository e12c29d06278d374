"""A ceiling of 42 single antennas focuses its power on a sensor, against the same with random phases.

In phase, the amplitudes add up, and with random phases only the powers do. So 42 equal paths would gain
10 log10(42) = 16.2 dB.
"""

import numpy as np

import swipt_phy as sp

CEILING_M = [[x, y, 2.4] for x in np.linspace(-1.8, 1.8, 7) for y in np.linspace(-1.5, 1.5, 6)]
POWER_W = 0.002  # of each antenna
room = sp.load_scenario(
    {
        "policy": "equal",
        "base_station": {"positions_m": CEILING_M, "elements": [1, 1], "power_w": POWER_W},
        "mobile": {
            "positions_m": [[0.4, -0.3, 0.1]],
            "antennas": 1,
            "antenna_gain_dbi": 2,
            "roles": "energy",
            "circuit_power_w": 1e-6,
        },
        "channel": {"carrier_hz": 920e6, "subchannels": 1, "fading_variance": 0, "noise_dbm": -90},
        "run": {"symbols": 400},
    }
)

focused = sp.run(room)
focused_w = focused.mobiles[0].measured_harvest_w
print(f"in phase:      {1e6 * focused_w:6.1f} µW on samples, verdict {focused.verdict}")

n_sites = len(CEILING_M)
rng = np.random.default_rng(0)
harvests_w = []
for _ in range(500):
    beam = np.exp(2j * np.pi * rng.random(n_sites)) / np.sqrt(n_sites)
    own = sp.Allocation(downlink_power_w=[n_sites * POWER_W], owners=[-1], beams=[beam])
    harvests_w.append(sp.allocate(room, allocation=own).mobiles[0].predicted_harvest_w)
print(f"random phases: {1e6 * np.mean(harvests_w):6.1f} µW on average")
print(f"Focusing gains {10 * np.log10(focused_w / np.mean(harvests_w)):.1f} dB.")
