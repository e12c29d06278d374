"""Time the general planner on tables of gains, with owners chosen: python -m benchmarks.speed.sharing."""

import itertools
import statistics
import time

import numpy as np

import swipt_phy as sp
from swipt_phy.channel import draw_channel
from swipt_phy.plan.planning import make_plan

SIZES = ((4, 64), (16, 256))
KINDS = tuple(itertools.product(("downlink", "uplink"), ("variable", "fixed")))


def scenario_of(n_mobiles, n_subchannels, link, coding, seed):
    """Rayleigh gains. One mobile must be powered, and the budget turns on only some of the others."""
    rng, is_down = np.random.default_rng(seed), link == "downlink"
    levels = 10 ** rng.uniform(-3.6, -2.8, (n_mobiles, 1))
    down, up = levels * rng.exponential(size=(2, n_mobiles, n_subchannels))
    keys = {
        "policy": "optimal",
        "base_station.power_w": 2,
        "channel": {"downlink_gains": down, "uplink_gains": up, "owners": "chosen"},
        "channel.noise_w": (1e-5 if is_down else 2e-7) / n_subchannels,
        "mobile.roles": ["energy"] + ["both"] * (n_mobiles - 1),
        "mobile.circuit_power_w": np.r_[2e-4, rng.uniform(2e-4, 2e-3, n_mobiles - 1)],
        "mobile.weights": rng.uniform(1, 1.5, n_mobiles),
        "rate.snr_threshold_db": 27 if is_down else 15,
    }
    return sp.load_scenario(f"multi-{link}-{coding}", keys)


def seconds(n_mobiles, n_subchannels, link, coding, n_draws=9):
    """Return the median and the longest of the draws' times, each the best of three."""
    times_s = []
    for seed in range(n_draws):
        channel, tries_s = draw_channel(scenario_of(n_mobiles, n_subchannels, link, coding, seed)), []
        for _ in range(3):
            start_s = time.process_time()
            make_plan(channel)
            tries_s.append(time.process_time() - start_s)
        times_s.append(min(tries_s))
    return statistics.median(times_s), max(times_s)


if __name__ == "__main__":
    for size, kind in itertools.product(SIZES, KINDS):
        median_s, most_s = seconds(*size, *kind, n_draws=9 if size == SIZES[0] else 3)
        print(*size, *kind, f"median {1e3 * median_s:.1f} ms, at most {1e3 * most_s:.1f} ms", flush=True)
