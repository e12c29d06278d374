"""Channel draws of the kinds that came with release 0.3.0, as complex amplitudes.

At a release, `python tests/stored/draws.py` adds them to the folder that `promises.py` has made.
"""

import json
from pathlib import Path

import numpy as np

import swipt_phy as sp

# Seeds and draws, of which the second lies in a later batch of the random stream.
DRAWS = [(0, 0), (2**40, 5000)]
SMALL = {
    "users": "multi",
    "policy": "optimal",
    "base_station.elements": [1, 2],
    "mobile.distances_m": [3, 4],
    "channel.subchannels": 3,
}
TABLES = {
    "users": "multi",
    "policy": "optimal",
    "link": "uplink",
    "channel.downlink_gains": [[1e-3, 2e-3, 3e-3], [4e-4, 5e-4, 6e-4]],
    "channel.uplink_gains": [[7e-4, 8e-4, 9e-4], [1e-4, 2e-4, 3e-4]],
}
ARRAY, MOVING = {"channel.scatterers": "array"}, {"mobile.speed_m_per_s": 2}
CHANNELS = [
    TABLES,
    SMALL,
    SMALL | {"channel.owners": [1, 1, 0]},
    SMALL | {"link": "uplink", "base_station.elements": [2, 2]},
    *(SMALL | {"channel.profile": f"tdl-{letter}"} for letter in "abc"),
    SMALL | ARRAY,
    SMALL | ARRAY | {"link": "uplink", "base_station.elements": [2, 2]},
    SMALL | ARRAY | {"channel.profile": "tdl-d"},
    SMALL | MOVING,
    SMALL | MOVING | ARRAY | {"channel.profile": "tdl-c"},
]


def amplitudes(overrides, seed):
    """Return the downlink and then the uplink, flat. Of moving mobiles, those of a timeline's third slot."""
    scenario = sp.load_scenario({}, overrides, seed)
    seen = [sp.draw_channel(scenario)]
    if scenario.mobile.speed_m_per_s:
        sp.timeline(scenario, 0.03, slot_s=0.01, policy=lambda _, channel, stored_j: seen.append(channel))
    return np.append(seen[-1].downlink, seen[-1].uplink)


def store(folder):
    with (folder / "amplitudes.jsonl").open("x") as file:
        for keys in CHANNELS:
            for seed, draw in DRAWS:
                case = keys | {"channel.draw": draw}, seed
                file.write(json.dumps([*case, [f"{each:.8g}" for each in amplitudes(*case)]]) + "\n")


if __name__ == "__main__":
    store(Path(__file__).with_name(f"release-{sp.__version__}"))
