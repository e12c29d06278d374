"""Time power control: one allocation against K, a batch of draws, and the searches' gaps.

python -m benchmarks.speed.allocation
"""

import itertools
import time
from dataclasses import replace
from functools import partial

import numpy as np

from swipt_phy.channel import draw_gains
from swipt_phy.control import POLICIES, Problem, solve
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import PRESETS, load_scenario

SIZES = (256, 4096, 65536)
TARGET_S = 0.05


def best_time_s(job, repeats=5):
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        job()
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def wide(preset: str, size: int, n_draws: int = 1) -> tuple[Problem, np.ndarray, np.ndarray | None]:
    """Scale the budget with K, so that as large a share of sub-channels is served as at K = 5."""
    scenario = load_scenario(preset, {"channel.subchannels": size})
    problem = problem_of(scenario)
    return replace(problem, power_w=problem.power_w * size / 5), *draw_gains(scenario, 0, n_draws)


def time_one_allocation() -> bool:
    print(f"One allocation, ms{'':17}", *(f"{f'K={size}':>9}" for size in SIZES), " growth / K log K")
    within_target = True
    for policy, preset in itertools.product(("paper", "optimal"), PRESETS):
        times_s = {}
        for size in SIZES:
            problem, *gains = wide(preset, size)
            times_s[size] = best_time_s(partial(solve, problem, policy, *gains))
        growth = times_s[65536] / times_s[4096] / (16 * 16 / 12)
        print(f"{policy:9}{preset:26}", *(f"{1e3 * t:9.2f}" for t in times_s.values()), f"{growth:8.2f}")
        within_target &= policy != "paper" or times_s[4096] < TARGET_S
    return within_target


def time_batches() -> None:
    print(f"\nK = 5, µs a draw{'':10}", *(f"{policy:>9}" for policy in POLICIES))
    for preset in PRESETS:
        problem, *gains = wide(preset, 5, 10_000)
        times_s = [best_time_s(partial(solve, problem, policy, *gains)) for policy in POLICIES]
        print(f"{preset:26}", *(f"{100 * t:9.2f}" for t in times_s))


def report_gaps() -> None:
    preset = "multi-uplink-variable"
    print("\nBranch and bound, 20 draws: K, proven optimal, largest gap in bit/s/Hz")
    for size in (24, 64, 256, 4096):
        problem, *gains = wide(preset, size, 20)
        gaps = solve(problem, "optimal", *gains).optimality_gap
        print(f"{size:6} {np.mean(gaps == 0):6.0%} {gaps.max():9.1e}")
    print("\nRectenna-aware search, K = 5, 1,000 draws: mean rate, mean and largest gap, µs a draw")
    for model in ("logistic", "curve", "diode"):
        scenario = load_scenario(preset, {"rectenna.model": model, "rectenna.aware": True})
        job = partial(solve, problem_of(scenario), "optimal", *draw_gains(scenario, 0, 1000))
        result = job()
        rate, gaps = result.spectral_efficiency.mean(), result.optimality_gap
        print(f"{model:9} {rate:6.3f} {gaps.mean():7.4f} {gaps.max():7.4f} {1e3 * best_time_s(job, 1):6.0f}")


if __name__ == "__main__":
    met = time_one_allocation()
    time_batches()
    report_gaps()
    print(f"\nEvery paper algorithm under {1e3 * TARGET_S:.0f} ms at K = 4096: {'yes' if met else 'NO'}")
    raise SystemExit(not met)
