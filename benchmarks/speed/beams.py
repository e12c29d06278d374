"""How long `sdma` takes to plan five mobiles on 1,521 elements."""

from functools import partial

import swipt_phy as sp
from benchmarks.speed.timing import best_seconds


def planning_s(subchannels=1, power_w=200.0):
    """Return the time of `allocate`, draw and prediction included, and how many mobiles it serves."""
    keys = {"policy": "sdma", "channel.subchannels": subchannels, "base_station.power_w": power_w}
    scenario = sp.load_scenario(
        "multi-downlink-fixed", keys | {"mobile.distances_m": [50, 80, 100, 150, 200]}
    )
    seconds = best_seconds(partial(sp.allocate, scenario), 5)
    return seconds, sum(mobile.active for mobile in sp.allocate(scenario).mobiles)


if __name__ == "__main__":
    for subchannels, power_w in ((1, 200.0), (1, 20.0), (5, 200.0)):
        seconds, served = planning_s(subchannels, power_w)
        print(f"{subchannels} sub-channel(s), {power_w:g} W, {served} of 5 mobiles served: {seconds:.3f} s")
