"""Statistics of Sionna's TDL-D and TDL-E, which tests/channel/test_profiles.py holds our profiles against.

Run this file with the Python of `make sionna`, and save its output as tests/channel/tdl-sionna.json.
"""

import json

import numpy as np
import sionna
import sionna.phy
from sionna.phy.channel.tr38901 import TDL

DELAY_SPREAD_S, DRAWS, BATCH = 50e-9, 200_000, 20_000
LAGS_HZ = [1.25e6, 2.5e6, 5e6, 7.5e6]
CHANCES = [0.001, 0.01, 0.1, 0.5, 0.9, 0.99]

sionna.phy.config.seed = 1
figures = {"sionna": sionna.__version__, "draws": DRAWS, "delay_spread_s": DELAY_SPREAD_S}
figures |= {"lags_hz": LAGS_HZ, "chances": CHANCES}
for letter in "DE":
    model = TDL(letter, DELAY_SPREAD_S, 5.8e9)
    batches = [model(BATCH, 1, 20e6) for _ in range(DRAWS // BATCH)]
    taps = np.concatenate([gains.numpy().reshape(BATCH, -1) for gains, _ in batches]).astype(complex)
    delays_s = batches[0][1].numpy()[0].ravel().astype(float)
    responses = taps @ np.exp(-2j * np.pi * np.outer(delays_s, [0, *LAGS_HZ]))
    correlations = (responses[:, 1:] * responses[:, :1].conj()).mean(axis=0)
    figures[f"tdl-{letter.lower()}"] = {
        "gain_quantiles_db": np.round(np.quantile(20 * np.log10(abs(responses[:, 0])), CHANCES), 3).tolist(),
        "correlation_real": np.round(correlations.real, 4).tolist(),
        "correlation_imag": np.round(correlations.imag, 4).tolist(),
    }
print(json.dumps(figures, indent=1))
