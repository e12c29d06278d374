"""What one analytic draw costs, beside a plain NumPy loop that draws, zero-forces and scores a channel.

Run alone, it exits with 1 if a cost is above its limit.
"""

import sys
from functools import partial

import numpy as np

import swipt_phy as sp
from benchmarks.speed.timing import beside

DRAWS = 500
STREAM_W = 5.0
ARRAY = {
    "users": "multi",
    "base_station": {"elements": [1, 8]},
    "mobile": {"distances_m": [3, 4, 5], "antennas": 1},
    "channel": {"subchannels": 1, "scatterers": "array"},
}
MULTIPATH = {"channel": {"profile": "tdl-a"}}
SENSORS = {
    "users": "multi",
    "policy": "equal",
    "base_station": {"elements": [1, 1]},
    "mobile": {"distances_m": [3, 4, 5], "roles": ["energy"] * 3},
}


def zero_forcing_beams(channel):
    beams = np.linalg.pinv(channel).T
    return beams / np.linalg.norm(beams, axis=1, keepdims=True)


def numpy_loop():
    """Three mobiles on 8 elements under Rayleigh fading, each of which splits off 1 µW for its circuit."""
    rng = np.random.default_rng(0)
    for _ in range(DRAWS):
        channel = 0.01 * (rng.standard_normal((3, 8)) + 1j * rng.standard_normal((3, 8)))
        received_w = STREAM_W * abs(channel @ zero_forcing_beams(channel).T) ** 2
        signal_w = received_w.diagonal()
        total_w = received_w.sum(axis=1)
        splits = 1 - 1e-6 / total_w
        sinrs = splits * signal_w / (splits * (total_w - signal_w) + 1e-9)
        np.log2(1 + sinrs).sum()


def zero_forcing(scenario, _downlink_gains, _uplink_gains):
    beams = zero_forcing_beams(sp.draw_channel(scenario).downlink[:, 0, :, 0])
    return sp.Allocation(downlink_power_w=[STREAM_W] * 3, owners=[0, 1, 2], subchannels=[0] * 3, beams=beams)


def sweep(scenario, policy):
    sp.sweep(scenario, {"mobile.circuit_power_dbm": [-10]}, policies=[policy], draws=DRAWS)


def allocate_own_powers():
    scenario = sp.load_scenario("single-downlink-variable")
    allocation = sp.Allocation(downlink_power_w=[2] * 5, split_ratio=0.5)
    for _ in range(DRAWS):
        sp.allocate(scenario, allocation=allocation)


# By name: the work, and the most that it should cost, in times the NumPy loop.
WORKS = {
    "own zero-forcing beams, 3 mobiles on 8 elements": (partial(sweep, ARRAY, zero_forcing), 5),
    "`paper` with `tdl-a`": (partial(sweep, MULTIPATH, "paper"), 2),
    "three `energy` mobiles under `equal`": (partial(sweep, SENSORS, "equal"), 2),
    "`allocate` of own powers, on a loaded preset": (allocate_own_powers, 7),
}


def costs():
    """Return the loop's µs a draw and, by name, each work's µs a draw and its ratio to the loop."""
    works = [work for work, _ in WORKS.values()]
    for work in works:
        work()  # loads the kernels
    loop_s, times_s, ratios = beside(numpy_loop, works, 9)
    times_us = [1e6 * time_s / DRAWS for time_s in times_s]
    return 1e6 * loop_s / DRAWS, dict(zip(WORKS, zip(times_us, ratios, strict=True), strict=True))


def main():
    loop_us, by_name = costs()
    print(f"the NumPy loop: {loop_us:.0f} µs a draw")
    is_too_slow = False
    for name, (time_us, ratio) in by_name.items():
        _, limit = WORKS[name]
        print(f"{name}: {time_us:.0f} µs a draw, {ratio:.2f} times the loop, at most {limit}")
        is_too_slow |= ratio > limit
    sys.exit(int(is_too_slow))


if __name__ == "__main__":
    main()
