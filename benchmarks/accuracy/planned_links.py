"""Aware plans a few keys from the examples: do they work on samples, and does more power ever plan less?

    python -m benchmarks.accuracy.planned_links runs 1000
    python -m benchmarks.accuracy.planned_links ladders 300

It uses the public API alone, so it also measures earlier releases. With --log, each link is a line of JSON.
"""

import argparse
import itertools
import json
import time
from pathlib import Path

import numpy as np

import swipt_phy as sp

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
POLICIES = ("paper", "optimal", "equal", "td-ipt", "time-switching", "sdma")
RADIOS = ("usrp-b210", "hackrf", "bladerf2", "usrp-x310")
LADDER_STEPS_DB = (-9, -6, -3, 0, 3, 6)
# Warnings of these kinds say that a link may not do what its plan predicts.
CAUTIONS = ("model", "clipping", "precision")


def random_link(seed, symbols=200):
    """Return an aware scenario. Examples and policies take turns, and refused keys are drawn again."""
    rng = np.random.default_rng([seed, 34])
    example = sp.load_scenario(EXAMPLES[seed % len(EXAMPLES)])
    policy = POLICIES[seed // len(EXAMPLES) % len(POLICIES)]
    while True:
        keys = _random_keys(example, policy, rng) | {"run.symbols": symbols}
        try:
            scenario = sp.load_scenario(example, keys, seed)
            sp.draw_channel(scenario)
        except sp.InputError:
            continue
        return scenario


def _random_keys(example, policy, rng):
    keys = {
        "policy": policy,
        "link": "downlink" if policy == "sdma" else str(rng.choice(["downlink", "uplink"])),
        "coding": "fixed" if policy == "sdma" else str(rng.choice(["fixed", "variable"])),
        "impairments.aware": True,
    }
    if keys["coding"] == "fixed":
        # Low thresholds are the hard ones, so they are drawn more often.
        keys["rate.snr_threshold_db"] = round(3 * 8 ** rng.random(), 1)
    if example.impairments.radio is None:
        keys["impairments.radio"] = str(rng.choice(RADIOS))
    if policy == "sdma":
        keys |= {"channel.owners": None, "impairments.pointing_error_deg": 0}
        if np.prod(example.array_shape) > 64:
            # The distortion of own beams is predicted element by element, so only for small arrays.
            keys["impairments.pa_backoff_db"] = None
    if example.channel.response is not None:
        return keys | {"channel.subchannels": int(rng.integers(1, 9))}
    if example.channel.downlink_gains is not None:
        is_single = policy == "sdma" or rng.random() < 0.3
        return keys | {"users": "single" if is_single else "multi"}
    return keys | _random_mobiles(example, policy, rng)


def _random_mobiles(example, policy, rng):
    n_mobiles = int(rng.integers(1, 5))
    is_papers = policy in ("paper", "td-ipt")
    distances_m = np.resize(example.mobile.distances_m, n_mobiles) * rng.uniform(0.6, 1.4, n_mobiles)
    n_subchannels = int(rng.choice([n_mobiles, 5, 8]))
    keys = {
        "users": "multi" if n_mobiles > 1 else "single",
        "mobile.distances_m": distances_m.round(2).tolist(),
        "mobile.angles_deg": rng.uniform(-50, 50, n_mobiles).round().tolist(),
        "channel.subchannels": n_mobiles if is_papers and n_mobiles > 1 else n_subchannels,
    }
    if len(example.mobile.roles) > 1:
        # The paper's algorithms know one kind of mobile, and one sub-channel for each.
        chosen = np.ones(n_mobiles, int) if is_papers else np.sort(rng.permutation(4)[:n_mobiles])
        for name in ("roles", "circuit_power_w", "weights"):
            keys[f"mobile.{name}"] = [getattr(example.mobile, name)[m] for m in chosen]
        own_distances_m = np.take(example.mobile.distances_m, chosen) * rng.uniform(0.6, 1.4, n_mobiles)
        keys["mobile.distances_m"] = own_distances_m.round(2).tolist()
        if is_papers:
            keys["channel.owners"] = None
    return keys


def with_keys(scenario, **keys):
    return sp.load_scenario(scenario, {key.replace("__", "."): value for key, value in keys.items()})


def one_run(seed):
    scenario = random_link(seed)
    started_s = time.process_time()
    plan = sp.allocate(scenario)
    row = {"seed": seed, "feasible": plan.feasible, "planning_s": time.process_time() - started_s}
    if not plan.feasible:
        return row
    result = sp.run(scenario)
    return row | {
        "rate": plan.spectral_efficiency,
        "goodput": result.goodput,
        "failures": list(result.failures),
        "cautions": [line for line in plan.warnings if line.kind in CAUTIONS],
    }


def runs(count, first_seed, log):
    """Play links until `count` of them were feasible."""
    rows = []
    for seed in itertools.count(first_seed):
        rows.append(log(one_run(seed)))
        if sum(row["feasible"] for row in rows) == count:
            break
    feasible = [row for row in rows if row["feasible"]]
    failed = [row for row in feasible if row["failures"]]
    for row in failed:
        print(row["seed"], "warned:" if row["cautions"] else "NOT WARNED:", *row["failures"])
    print(f"{count} of {len(rows)} links are feasible, and {len(failed)} of those fail")
    print(f"mean goodput {np.mean([row['goodput'] for row in feasible]):.4f} bit/s/Hz")
    print(f"mean planning time {1e3 * np.mean([row['planning_s'] for row in rows]):.1f} ms")


def one_hidden_loss(seed):
    scenario = random_link(seed)
    if not sp.allocate(scenario).spectral_efficiency:
        return {"seed": seed, "verdict": None}
    result = sp.run(with_keys(scenario, impairments__excess_loss_db=1))
    return {"seed": seed, "verdict": result.verdict, "resolution_db": result.resolution_db}


def hidden(count, first_seed, log):
    """A loss of 1 dB that the plan does not know must fail the verdict."""
    rows = [log(one_hidden_loss(seed)) for seed in range(first_seed, first_seed + count)]
    with_data = [row for row in rows if row["verdict"]]
    passed = [row["seed"] for row in with_data if row["verdict"] == "pass"]
    print(f"a hidden 1 dB passes on {len(passed)} of {len(with_data)} links with data:", *passed)


def weighted_rate(plan):
    """What the planners maximise: the sum of the mobiles' rates, each times its weight."""
    weights = np.resize(plan.scenario.mobile.weights, len(plan.mobiles))
    is_fixed = plan.scenario.coding == "fixed"
    thresholds_db = np.resize(plan.scenario.rate.snr_threshold_db, len(plan.mobiles))
    plain = weighted = 0.0
    for stream in plan.subchannels:
        if stream.predicted_snr_db is None:
            continue
        snr_db = stream.effective_snr_db if stream.effective_snr_db is not None else stream.predicted_snr_db
        if is_fixed and snr_db < thresholds_db[stream.mobile] - 1e-6:
            continue
        bits = np.log2(1 + 10 ** ((thresholds_db[stream.mobile] if is_fixed else snr_db) / 10))
        plain += bits
        weighted += weights[stream.mobile] * bits
    return plan.spectral_efficiency * weighted / plain if plain and plan.feasible else 0.0


def one_ladder(seed):
    scenario = random_link(seed)
    budgets_w = scenario.base_station.power_w * 10 ** (np.array(LADDER_STEPS_DB) / 10)
    plans = [sp.allocate(with_keys(scenario, base_station__power_w=budget_w)) for budget_w in budgets_w]
    rates = np.array([weighted_rate(plan) for plan in plans])
    best_so_far = np.maximum.accumulate(rates)
    falls = 1 - rates[best_so_far > 0] / best_so_far[best_so_far > 0]
    return {"seed": seed, "rates": rates.tolist(), "fall": float(falls.max(initial=0.0))}


def ladders(count, first_seed, log):
    """Plan each link at six budgets, 3 dB apart."""
    rows = [log(one_ladder(seed)) for seed in range(first_seed, first_seed + count)]
    for row in rows:
        if row["fall"] > 0.01:
            print(row["seed"], np.round(row["rates"], 3))
    n_falling = sum(row["fall"] > 0.01 for row in rows)
    worst = max(row["fall"] for row in rows)
    print(f"{n_falling} of {count} ladders fall by over 1 %; the worst by {100 * worst:.2f} %")


def main():
    jobs = {"runs": runs, "hidden": hidden, "ladders": ladders}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("count", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--log", type=Path)
    arguments = parser.parse_args()

    def log(row):
        if arguments.log:
            with arguments.log.open("a") as file:
                print(json.dumps(row), file=file)
        return row

    jobs[arguments.job](arguments.count, arguments.first_seed, log)


if __name__ == "__main__":
    main()
