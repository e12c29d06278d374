"""How often a correct link fails its verdict, and how often 0.3 dB of hidden loss passes.

Every run has its own seed, so its own channel, data and noise; the eight presets take turns.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

from scipy.stats import beta

import swipt_phy as sp


def one_run(job):
    seed, overrides = job
    result = sp.run(sp.load_scenario(sp.PRESETS[seed % len(sp.PRESETS)], overrides, seed))
    gaps_db = [
        abs(stream.measured_snr_db - stream.predicted_snr_db)
        for stream in result.subchannels
        if stream.measured_snr_db is not None and stream.predicted_snr_db > 0
    ]
    harvest_gaps = [
        abs(mobile.measured_harvest_w / (mobile.predicted_harvest_w + mobile.neglected_harvest_w) - 1)
        for mobile in result.mobiles
    ]
    return result.feasible, result.failures, max(gaps_db, default=0), max(harvest_gaps)


def trial(pool, name, n_runs, overrides, should_pass=True):
    jobs = [(seed, overrides) for seed in range(n_runs)]
    runs = [run for run in pool.map(one_run, jobs, chunksize=20) if run[0]]
    wrong = [failures for _, failures, _, _ in runs if bool(failures) == should_pass]
    bound = beta.ppf(0.95, len(wrong) + 1, len(runs) - len(wrong))
    print(f"{name}: {len(wrong)} wrong verdicts in {len(runs)} feasible runs (95 % bound {bound:.2e})")
    if should_pass:
        snr_gap_db, harvest_gap = (max(run[column] for run in runs) for column in (2, 3))
        print(
            f"  worst SNR gap above 0 dB: {snr_gap_db:.3f} dB; worst harvest gap: {100 * harvest_gap:.2f} %"
        )
        for failures in wrong:
            print(" ", *failures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5000)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    runs, uncoded = arguments.runs, {"rate.fec": "none"}
    with ProcessPoolExecutor(arguments.workers) as pool:
        trial(pool, "defaults", runs, {})
        trial(pool, "uncoded, 200 symbols", 4 * runs, uncoded | {"run.symbols": 200})
        trial(pool, "uncoded, 10 symbols", 4 * runs, uncoded | {"run.symbols": 10})
        trial(pool, "uncoded, K = 8", runs // 10, uncoded | {"channel.subchannels": 8})
        trial(pool, "0.3 dB of loss", runs // 10, uncoded | {"impairments.excess_loss_db": 0.3}, False)
