"""How often the verdict is right with impairments: on a correct link, and with a hidden loss.

Each mix draws a preset or a bench scenario, parts, a policy, a profile and a length of 200 to 600 symbols.
It is run as it is and with a hidden 1 dB; every third also with a hidden loss of its own `resolution_db`.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import swipt_phy as sp
from benchmarks.accuracy.real_parts import random_mix

BENCHES = sorted((Path(__file__).parents[2] / "examples").glob("bench_*.toml"))
POLICIES = ("paper", "optimal", "equal", "td-ipt", "time-switching")
PROFILES = ("tdl-d", "tdl-e", "tgn-b", "tgn-d", "hiperlan-b")
# Amplifiers under several beams are simulated element by element, so their array is small and near.
SMALL_ARRAY = {
    "base_station.elements": [4, 4],
    "mobile.distances_m": [3, 4, 5, 4, 3],
    "mobile.circuit_power_dbm": -5,
}


def random_link(seed):
    rng, scenario = np.random.default_rng([seed, 2]), random_mix(seed)
    keys = {"policy": str(rng.choice(POLICIES)), "run.symbols": int(rng.integers(200, 601))}
    if rng.random() < 0.5:
        # Echoes on top of a profile could outlast the prefix, which is refused.
        keys |= {"impairments.echo_delays_s": [], "impairments.echo_gains_db": []}
        keys["channel.profile"] = str(rng.choice(PROFILES))
    if rng.random() < 0.3:
        keys |= {f"impairments.{name}_headroom_db": rng.uniform(9, 16) for name in ("dac", "adc")}
    if rng.random() < 0.2:
        keys |= {
            "impairments.beam": "trained",
            "impairments.pointing_error_deg": 0,
            "impairments.training_power_w": 10 ** rng.uniform(-5, -2),
        }
    if rng.random() < 0.2:
        keys |= {
            "link": str(rng.choice(["downlink", "uplink"])),
            "base_station.power_dbm": rng.uniform(20, 36),
        }
        return sp.load_scenario(BENCHES[rng.integers(len(BENCHES))], keys, seed)
    if rng.random() < 0.5:
        keys["channel.noise_dbm"] = rng.uniform(-60, -10)
    has_beams = scenario.n_mobiles > 1 or "impairments.beam" in keys
    if has_beams and scenario.impairments.pa_backoff_db is not None:
        keys |= SMALL_ARRAY
        keys["mobile.distances_m"] = keys["mobile.distances_m"][: scenario.n_mobiles]
    return sp.load_scenario(scenario, keys)


def is_caught(scenario, loss_db):
    return sp.run(sp.load_scenario(scenario, {"impairments.excess_loss_db": loss_db})).verdict == "fail"


def one_mix(seed):
    scenario = random_link(seed)
    result = sp.run(scenario)
    carries = any(
        part.predicted_snr_db is not None and part.predicted_snr_db > 0 for part in result.subchannels
    )
    row = {"seed": seed, "failures": result.failures, "resolution_db": result.resolution_db}
    if carries:
        row["1 dB"] = is_caught(scenario, 1)
    if result.resolution_db and seed % 3 == 0:
        row["resolution_db itself"] = is_caught(scenario, result.resolution_db)
    return row


def report(rows):
    failed = [row for row in rows if row["failures"]]
    print(f"{len(rows) - len(failed)} of {len(rows)} correct links pass")
    for row in failed:
        print(f"  seed {row['seed']}:", row["failures"][0])
    for loss in ("1 dB", "resolution_db itself"):
        tried = [row for row in rows if loss in row]
        missed = [row["seed"] for row in tried if not row[loss]]
        print(f"a hidden {loss} fails {len(tried) - len(missed)} of {len(tried)}; missed seeds: {missed}")
    sizes_db = np.array([row["resolution_db"] for row in rows if row["resolution_db"]])
    print(
        f"resolution_db: median {np.median(sizes_db):.2f}, at most {sizes_db.max():.2f}; "
        f"{(sizes_db > 1).sum()} of {sizes_db.size} are above 1 dB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixes", type=int, default=500)
    parser.add_argument("--first", type=int, default=2000, help="the first mix's seed")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        report(list(pool.map(one_mix, range(arguments.first, arguments.first + arguments.mixes))))
