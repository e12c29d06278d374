"""What a sweep spends on each draw of a user's function, beside the function itself; exit 1 past 50 µs."""

import sys
import time

import numpy as np

import swipt_phy as sp

DRAWS = 20_000


def cost_us(preset, allocation):
    start = time.process_time()
    sp.sweep(preset, "seed", [0], policies=[lambda *draw: allocation], draws=DRAWS)
    return 1e6 * (time.process_time() - start) / DRAWS


def main():
    powers_w = np.full(5, 2.0)
    cases = {
        "single-downlink-variable": sp.Allocation(downlink_power_w=powers_w),
        "multi-downlink-fixed": sp.Allocation(downlink_power_w=powers_w, split_ratio=[0.5] * 5),
        "multi-uplink-variable": sp.Allocation(downlink_power_w=powers_w, uplink_power_w=np.zeros(5)),
    }
    costs_us = {preset: min(cost_us(preset, each) for _ in range(3)) for preset, each in cases.items()}
    for preset, cost in costs_us.items():
        print(f"{preset}: {cost:.1f} µs a draw")
    sys.exit(int(max(costs_us.values()) > 50))


if __name__ == "__main__":
    main()
