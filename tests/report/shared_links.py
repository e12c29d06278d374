"""Links that mobiles share, one of each kind that a report must show."""

import functools
import tempfile
from pathlib import Path

import numpy as np

import swipt_phy as sp

NOISE_W, EARLY = 1e-9, 0.6
BENCH = {
    "users": "multi",
    "policy": "optimal",
    "base_station": {"elements": [1, 4], "power_w": 1},
    "mobile": {"distances_m": [3, 4, 5, 6], "antennas": 1, "antenna_gain_dbi": 2, "circuit_power_w": 1e-6},
    "channel": {"carrier_hz": 915e6, "subchannels": 6, "noise_w": NOISE_W, "noise_before_splitter": EARLY},
    "rate": {"fec": "none"},
    "run": {"symbols": 60},
}
ROLES = {
    "mobile.roles": ["both", "energy", "data", "both"],
    "mobile.circuit_power_w": [2e-5, 3e-4, 5e-3, 1e-5],
    "mobile.weights": [1, 1, 1.5, 2],
}
FIXED = {"coding": "fixed", "rate.snr_threshold_db": [20, 10, 15, 12]}
UP = {"link": "uplink", "channel.noise_w": 1e-11, "mobile.circuit_power_w": [2e-5, 1e-4, 5e-3, 1e-5]}
REAL = {"impairments": {"aware": True, "adc_bits": 7, "dac_bits": 7}}
TABLE = {
    "users": "multi",
    "policy": "optimal",
    "mobile": {"circuit_power_w": 1e-3},
    "channel": {"downlink_gains": [[4e-3, 1e-3, 2e-3], [1e-3, 3e-3, 2e-4]], "owners": "chosen"},
    "rate": {"fec": "none"},
    "run": {"symbols": 60},
}
PLANNED = {
    "roles": ROLES,
    "roles, fixed rate": ROLES | FIXED | {"channel.owners": "chosen"},
    "roles, uplink": ROLES | UP,
    "roles, fixed uplink": ROLES | UP | FIXED | {"channel.profile": "tgn-b"},
    "roles, in turns": ROLES | {"policy": "time-switching", "mobile.antennas": 2},
    "roles, real parts": ROLES | REAL | {"impairments.pa_backoff_db": 6},
    "one antenna, few sub-channels": {"base_station.elements": [1, 1], "channel.subchannels": 2},
    "only energy": {"mobile.roles": ["energy"] * 4},
    "out of reach": ROLES | {"mobile.circuit_power_w": [1e-5, 1, 1e-3, 1e-5]},
    "starved": ROLES | {"mobile.circuit_power_w": [1e-5, 1, 1e-3, 1e-5], "policy": "equal"},
    "scatterers": {"channel.scatterers": "array", "channel.fading_variance": 2},
}
OWN = {"own beams": {}, "own beams, scatterers": {"channel.scatterers": "array"}, "own beams, response": {}}
CASES = [*PLANNED, *OWN, "own beams, real parts", "own tones", "table"]


def own_beams(scenario):
    """Mobiles 0 and 2 share sub-channel 1 with an energy stream. Only 0 is in the others' nulls."""
    paths = sp.draw_channel(scenario).downlink[:, 0]
    nulled = np.linalg.pinv(paths[:3, :, 1]).T
    beams = np.array([paths[0, :, 1].conj(), nulled[2], nulled[1], paths[2, :, 0].conj()])
    return sp.Allocation(
        downlink_power_w=[0.1, 0.4, 0.3, 0.2],
        owners=[0, 2, -1, 2],
        subchannels=[1, 1, 1, 0],
        split_ratio=[0.3, 0, 1, 0],
        beams=beams / np.linalg.norm(beams, axis=1, keepdims=True),
    )


def measured(keys):
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        flat = 0.02 * rng.standard_normal((4, 1, 4, 2)).view(complex)
        np.save(file := Path(folder) / "h.npy", flat.repeat(256, axis=3))
        rest = {"mobile": {"antennas": 1}, "base_station": {"power_w": 1}}
        return sp.load_scenario(BENCH | rest, keys | {"channel.response_file": str(file)})


def link(case):
    """Return a scenario, and an own allocation or None."""
    if case in PLANNED:
        return sp.load_scenario(BENCH, PLANNED[case]), None
    if case == "table":
        return sp.load_scenario(TABLE), None
    if case == "own tones":
        scenario = sp.load_scenario(BENCH, {"channel.subchannels": 2})
        beams = np.array([[1, 1, 1, 1], [1, 1j, -1, -1j]]) / 2
        fields = {"owners": [3, 0], "beams": beams, "tone_share": 0.25, "tone_power_w": [0.7, 0.3]}
        return scenario, sp.Allocation(downlink_power_w=[0.5, 0.5], **fields)
    keys = (
        ROLES
        | OWN.get(case, REAL)
        | {"channel.subchannels": 2, "mobile.circuit_power_w": [2e-5, 1e-5, 5e-3, 1e-5]}
    )
    scenario = measured(keys) if "response" in case else sp.load_scenario(BENCH, keys)
    return scenario, own_beams(scenario)


@functools.cache
def shared_run(case):
    scenario, own = link(case)
    return sp.run(scenario, allocation=own, keep_samples=True)


def gains(result):
    """Return the gain from each stream, or its tone, to each mobile's one antenna on a flat channel."""
    own, paths = result.allocation, sp.draw_channel(result.scenario).downlink[:, 0]
    return abs(np.einsum("mes,se->ms", paths[..., own.subchannels], own.beams)) ** 2
