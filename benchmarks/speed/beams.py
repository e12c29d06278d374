"""How long `sdma` takes to plan five mobiles on 1,521 elements; exit 1 past 0.2 s on one sub-channel."""

import sys
from functools import partial

import swipt_phy as sp
from benchmarks.speed.timing import best_seconds


def planning_s(subchannels=1, power_w=200.0):
    """Print and return the time of `allocate`, draw and prediction included."""
    keys = {"policy": "sdma", "channel.subchannels": subchannels, "base_station.power_w": power_w}
    scenario = sp.load_scenario(
        "multi-downlink-fixed", keys | {"mobile.distances_m": [50, 80, 100, 150, 200]}
    )
    seconds = best_seconds(partial(sp.allocate, scenario), 5)
    served = sum(mobile.active for mobile in sp.allocate(scenario).mobiles)
    print(f"sdma, {subchannels} sub-channel(s), {power_w:g} W, {served} of 5 mobiles served: {seconds:.3f} s")
    return seconds


if __name__ == "__main__":
    slowest_s = max(planning_s(), planning_s(power_w=20.0))
    planning_s(subchannels=5)
    sys.exit(int(slowest_s > 0.2))
