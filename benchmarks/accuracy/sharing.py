"""The general planner against brute force, and random shared links on samples.

python -m benchmarks.accuracy.sharing optima [COUNT [FIRST]]    small tables of gains
python -m benchmarks.accuracy.sharing links [COUNT [FIRST]]     every other one with impairments
python -m benchmarks.accuracy.sharing ladders [COUNT [FIRST]]   a plan for impairments at ever larger budgets
"""

import sys
from pathlib import Path

import numpy as np

import swipt_phy as sp
from benchmarks.accuracy.real_parts import random_mix
from benchmarks.accuracy.sharing_brute_force import best_rate, random_keys

EXAMPLES = Path(__file__).parents[2] / "examples"
SIZES = ((3, 4), (2, 5), (4, 3), (3, 4), (3, 3))


def weighted_rate(result):
    scenario = result.scenario
    weights, thresholds_db = (
        np.resize(each, scenario.n_mobiles)
        for each in (scenario.mobile.weights, scenario.rate.snr_threshold_db)
    )
    total = 0.0
    for stream in result.subchannels:
        if (snr_db := getattr(stream, "predicted_effective_snr_db", stream.effective_snr_db)) is not None:
            if scenario.coding == "fixed":
                snr_db = (
                    thresholds_db[stream.mobile] if snr_db > thresholds_db[stream.mobile] - 1e-6 else -np.inf
                )
            total += weights[stream.mobile] * np.log2(1 + 10 ** (snr_db / 10))
    return total * (1 - (result.tone_share or 0)) / scenario.channel.subchannels


def optima(seeds):
    shares = []
    for seed in seeds:
        keys = random_keys(seed, *SIZES[seed % len(SIZES)])
        best, result = best_rate(keys), sp.allocate(sp.load_scenario({}, keys))
        shares.append(weighted_rate(result) / best if best else float(not result.spectral_efficiency))
        if shares[-1] < 0.99 or shares[-1] > 1.001 or (best is None and result.feasible):
            print(f"  seed {seed}: {shares[-1]:.4f} of {best}", flush=True)
    below = [int(sum(share < least for share in shares)) for least in (0.999, 0.99, 0.95)]
    print(f"{len(shares)} cases; the worst reaches {min(shares):.4f}; below 99.9, 99 and 95 %: {below}")


def random_link(seed):
    """A bench with one antenna or a few, whose mobiles differ in distance, need and role."""
    rng = np.random.default_rng([seed, 26])
    n_mobiles, is_real = int(rng.integers(2, 6)), seed % 2
    roles = ["both", *rng.choice(["both", "both", "both", "energy", "data"], n_mobiles - 1).tolist()]
    n_subchannels, link = int(rng.integers(1, 11)), str(rng.choice(["downlink", "uplink"]))
    talkers = [m for m, role in enumerate(roles) if role != "energy"]
    keys = {
        "users": "multi",
        "link": link,
        "coding": str(rng.choice(["variable", "fixed"])),
        "policy": str(rng.choice(["optimal", "optimal", "equal", "time-switching"])),
        "base_station": {
            "power_w": 10 ** rng.uniform(0, 0.7),
            "elements": [[1, 1], [1, 2], [1, 4], [2, 4]][rng.integers(4)],
        },
        "mobile": {
            "distances_m": rng.uniform(2.5, 7, n_mobiles).tolist(),
            "angles_deg": rng.uniform(-60, 60, n_mobiles).tolist(),
            "antennas": int(rng.integers(1, 3)),
            "antenna_gain_dbi": 2,
            "circuit_power_dbm": rng.uniform(-22, -10, n_mobiles).tolist(),
            "roles": roles,
            "weights": rng.uniform(1, 2, n_mobiles).tolist(),
        },
        "channel": {
            "carrier_hz": 915e6,
            "subchannels": n_subchannels,
            "owners": [None, "chosen", rng.choice(talkers, n_subchannels).tolist()][rng.integers(3)],
            "noise_dbm": rng.uniform(-10, 5) - (45 if link == "downlink" else 75),
            "profile": str(rng.choice(["paper", "paper", "tgn-d", "tdl-d"])),
        },
        "rate.snr_threshold_db": rng.uniform(8, 20, n_mobiles).tolist(),
        "run.symbols": 300,
    }
    if not is_real:
        return sp.load_scenario({}, keys, seed)
    parts = random_mix(8 * seed).impairments.model_dump(exclude_unset=True)
    parts = {key: value for key, value in parts.items() if not key.startswith("mobile_")}
    rectenna = [{}, {"model": "linear"}, {"model": "diode", "diode": "sms7630"}][rng.integers(3)]
    return sp.load_scenario({}, keys | {"impairments": parts, "rectenna": rectenna}, seed)


def links(seeds):
    failed, feasible = 0, 0
    for seed in seeds:
        result = sp.run(random_link(seed))
        failed, feasible = failed + (result.verdict == "fail"), feasible + result.feasible
        if result.failures:
            print(f"  seed {seed}: {result.failures[0]}", flush=True)
    print(f"{len(seeds)} links, {feasible} feasible; {failed} verdicts fail")


def random_ladder(seed):
    """A bench example, a shared link or a mix of parts on a preset, and eight budgets over 30 dB."""
    rng = np.random.default_rng([seed, 23])
    if seed % 3 == 0:
        choices = {
            "link": ["uplink", "uplink", "downlink"],
            "coding": ["variable", "fixed"],
            "policy": ["paper", "optimal", "equal", "td-ipt", "time-switching"],
        }
        keys = {key: str(rng.choice(values)) for key, values in choices.items()}
        scenario = sp.load_scenario(EXAMPLES / f"bench_{rng.choice([915, 5800])}mhz.toml", keys, seed)
    else:
        scenario = random_link(2 * seed + 1) if seed % 3 == 1 else random_mix(seed)
    return scenario, scenario.base_station.power_w * np.sort(10 ** rng.uniform(-1, 2, 8))


def ladders(seeds):
    falls = []
    for seed in seeds:
        scenario, budgets_w = random_ladder(seed)
        results = [sp.allocate(sp.load_scenario(scenario, {"base_station.power_w": w})) for w in budgets_w]
        rates = np.array([weighted_rate(result) * result.feasible for result in results])
        falls.append(max(1 - (rates + 1e-30) / np.maximum.accumulate(rates + 1e-30)))
        if falls[-1] > 0.01:
            print(f"  seed {seed}, {scenario.configuration}, {scenario.policy}: {rates.round(3)}", flush=True)
    print(
        f"{len(falls)} ladders; {sum(fall > 0.01 for fall in falls)} fall by over 1 %, "
        f"the worst by {100 * max(falls):.2f} %"
    )


if __name__ == "__main__":
    job, count, first = (*sys.argv[1:], *("optima", "100", "0")[len(sys.argv) - 1 :])
    {"optima": optima, "links": links, "ladders": ladders}[job](range(int(first), int(first) + int(count)))
