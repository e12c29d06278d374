"""Problems and gains for the tests of power control."""

import itertools

import numpy as np

from swipt_phy.control import HarvestCurve, Problem

CONFIGURATIONS = list(itertools.product(("single", "multi"), ("downlink", "uplink"), ("variable", "fixed")))

_INPUT_W = np.r_[0, np.geomspace(1e-5, 1, 150)]
_SIGMOID = 1 / (1 + np.exp(-150 * (_INPUT_W - 0.014)))
CURVES = {
    "linear": HarvestCurve(np.array([0, 1e3]), np.array([0, 500])),
    "saturating": HarvestCurve(np.array([0, 0.02]), np.array([0, 0.012])),
    "logistic": HarvestCurve(_INPUT_W, 0.02 * (_SIGMOID - _SIGMOID[0])),
    "convex": HarvestCurve(_INPUT_W, 0.8 * _INPUT_W**2 / (_INPUT_W + 0.03)),
    "stepped": HarvestCurve(np.array([0, 1, 4, 10, 30]) * 1e-3, np.array([0, 0, 1, 1, 15]) * 1e-3),
}


def make_problem(configuration, **changes):
    users, link, coding = configuration
    settings = {
        "power_w": 10 if users == "single" else 20,
        "circuit_power_w": 1e-2 if link == "downlink" else 3e-3,
        "noise_w": 1e-6,
        "noise_before_splitter": 0.9,
        "snr_threshold": 1000 if link == "downlink" else 5,
    }
    return Problem(users=users, link=link, coding=coding, **settings | changes)


def random_gains(rng, n_draws, size):
    """Return downlink and uplink gains, each spread over 15 dB."""
    return 10 ** rng.uniform(-3.5, -2, (2, n_draws, size))
