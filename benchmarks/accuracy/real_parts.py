"""How well `impairments.aware` predicts and plans, for each part alone and for random mixes of parts.

python -m benchmarks.accuracy.real_parts alone      each part on every preset
python -m benchmarks.accuracy.real_parts mixes      verdicts, gaps and lost blocks
python -m benchmarks.accuracy.real_parts margins    the goodput beside a grid search over both margins
python -m benchmarks.accuracy.real_parts headroom   the goodput of the chosen headroom, and of others
python -m benchmarks.accuracy.real_parts speed      the time of a plan
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import swipt_phy as sp
from swipt_phy.channel import draw_channel
from swipt_phy.plan.planning import make_plan

ALONE = {
    "DAC": {"dac_bits": 6},
    "DAC, clipping": {"dac_bits": 10, "dac_headroom_db": 8},
    "ADC": {"adc_bits": 6},
    "ADC, clipping": {"adc_bits": 10, "adc_headroom_db": 8},
    "amplifier": {"pa_backoff_db": 7},
    "IQ, transmitter": {"iq_gain_db": 0.3, "iq_phase_deg": 1},
    "IQ, both": {"iq_gain_db": 0.2, "iq_phase_deg": 1, "iq_side": "both"},
    "phase noise": {"phase_noise_linewidth_hz": 30},
    "carrier offset": {"cfo_hz": 1000, "receiver": "perfect"},
    "clock offset": {"clock_offset_ppm": 200, "receiver": "perfect"},
    "offsets, pilots": {"cfo_hz": 50e3, "clock_offset_ppm": -10},
    "delay": {"mobile_delay_s": [1.3e-7], "receiver": "perfect"},
    "pilot receiver": {"receiver": "pilots"},
    "analogue combiner": {"combiner": "analogue"},
    "pointing error": {"pointing_error_deg": 0.7},
    "plane beam": {"beam": "plane"},
    "echoes": {"echo_delays_s": [6e-8, 7e-7], "echo_gains_db": [-8, -12]},
    "late echo": {"echo_delays_s": [2.4e-6], "echo_gains_db": [-22]},
    "leak": {"dac_bits": 8, "tone_cancellation": "estimated", "tone_isolation_db": 20},
}
# Amplifiers under five beams are a hundred times slower to simulate.
SLOW_SYMBOLS = 200


def scenario_of(preset, parts, seed=0, symbols=1000, **keys):
    if preset.startswith("multi") and "pa_backoff_db" in parts:
        symbols = min(symbols, SLOW_SYMBOLS)
    keys = {"impairments": {"aware": True} | parts, "run.symbols": symbols} | keys
    return sp.load_scenario(preset, keys, seed)


def random_mix(seed, symbols=600):
    """The presets and policies take turns. Each part is there or not, at a level that benches have."""
    rng, preset, parts = np.random.default_rng([seed, 1]), sp.PRESETS[seed % 8], {}
    n_mobiles = 5 if preset.startswith("multi") else 1
    choices = [
        {"radio": str(rng.choice(["hackrf", "usrp-b210", "bladerf2", "usrp-x310"]))},
        {"dac_bits": int(rng.integers(7, 13)), "adc_bits": int(rng.integers(7, 13))},
        {"pa_backoff_db": rng.uniform(6, 14), "pa_smoothness": rng.uniform(1.5, 3)},
        {"phase_noise_linewidth_hz": 10 ** rng.uniform(-0.5, 1.7)},
        {
            "iq_gain_db": rng.uniform(-0.3, 0.3),
            "iq_phase_deg": rng.uniform(-2, 2),
            "iq_side": str(rng.choice(["transmitter", "receiver", "both"])),
        },
        {"cfo_hz": rng.uniform(-1e5, 1e5), "clock_offset_ppm": rng.uniform(-20, 20)},
        {
            "mobile_cfo_hz": rng.uniform(-2e3, 2e3, n_mobiles).tolist(),
            "mobile_delay_s": rng.uniform(-3e-7, 3e-7, n_mobiles).tolist(),
        },
        {"combiner": "analogue"},
        {"pointing_error_deg": rng.uniform(0.1, 0.7), "beam": str(rng.choice(["plane", "spherical"]))},
        {
            "echo_delays_s": rng.uniform(2e-8, 8e-7, 2).tolist(),
            "echo_gains_db": rng.uniform(-25, -8, 2).tolist(),
        },
        {"tone_cancellation": "estimated", "tone_isolation_db": rng.uniform(35, 60)},
    ]
    for choice in choices:
        parts |= choice if rng.random() < 0.4 else {}
    keys = {"policy": ("paper", "optimal", "equal", "td-ipt")[seed // 8 % 4]}
    if preset.endswith("downlink-fixed"):
        keys["rate.snr_threshold_db"] = rng.uniform(15, 30)
    return scenario_of(preset, parts, seed, symbols, **keys)


def gaps(result):
    """Return the worst SNR gap in dB on streams above 0 dB, and the worst harvest gap in per cent."""
    snrs_db = [
        part.measured_snr_db - part.predicted_snr_db
        for part in result.subchannels
        if part.measured_snr_db is not None and part.predicted_snr_db > 0
    ]
    harvests = [
        100 * (mobile.rf_input_w / (mobile.predicted_rf_input_w + mobile.neglected_harvest_w) - 1)
        for mobile in result.mobiles
        if mobile.active
    ]
    return max(snrs_db, key=abs, default=0.0), max(harvests, key=abs, default=0.0)


def one_alone(job):
    name, preset = job
    # The presets' 30 dB is above most of these ceilings.
    keys = {"rate.snr_threshold_db": 24} if preset.endswith("downlink-fixed") else {}
    result = sp.run(scenario_of(preset, ALONE[name], symbols=2000, **keys | {"rate.fec": "none"}))
    return *gaps(result), result.verdict == "fail", not result.feasible


def alone(pool, _):
    print(f"{'part':20} worst SNR gap dB   worst harvest gap %   failed   infeasible")
    for name in ALONE:
        rows = np.array(list(pool.map(one_alone, [(name, preset) for preset in sp.PRESETS])))
        snr_db, harvest = (max(rows[:, column], key=abs) for column in (0, 1))
        print(
            f"{name:20} {snr_db:+16.2f} {harvest:+21.2f} {rows[:, 2].sum():8.0f} {rows[:, 3].sum():12.0f}",
            flush=True,
        )


def one_mix(seed):
    result = sp.run(random_mix(seed))
    blocks, lost = (sum(getattr(s, name) for s in result.subchannels) for name in ("blocks", "block_errors"))
    doubted = any("further off" in line for line in result.warnings)
    return seed, *gaps(result), blocks, lost, result.feasible, doubted, result.failures


def mixes(pool, seeds):
    rows = list(pool.map(one_mix, seeds, chunksize=4))
    feasible, failed = [row for row in rows if row[5]], [row for row in rows if row[7]]
    blocks, lost = (sum(row[column] for row in rows) for column in (3, 4))
    print(f"{len(rows)} mixes, {len(feasible)} feasible, {sum(row[6] for row in rows)} with a warning")
    print(f"{len(failed)} verdicts fail; {lost} of {blocks} blocks lost ({100 * lost / blocks:.2f} %)")
    print(f"{sum(abs(row[1]) > 0.5 for row in rows)} have a stream more than 0.5 dB off")
    for title, key in (
        ("SNR gap, dB", lambda row: row[1]),
        ("harvest gap, %", lambda row: row[2]),
        ("share of blocks lost", lambda row: row[4] / max(row[3], 1)),
    ):
        worst = sorted(rows, key=lambda row: -abs(key(row)))[:8]
        print(f"worst {title} (seed):", ", ".join(f"{key(row):+.2f} ({row[0]})" for row in worst))
    for row in failed:
        print(f"  seed {row[0]}:", row[7][0])


def one_search(seed):
    """For each power margin, raise the rate margin from the measured shortfall until the goodput falls."""
    scenario = random_mix(seed, symbols=200)
    best = 0.0
    for power_db in (0, 0.25, 0.5, 1, 1.5, 2, 3):
        blind = sp.load_scenario(scenario, {"impairments.aware": False, "mobile.power_margin_db": power_db})
        first = sp.run(blind)
        if any(mobile.active and not mobile.powered for mobile in first.mobiles) and power_db < 3:
            continue
        shortfalls_db = [
            s.predicted_snr_db - s.effective_snr_db for s in first.subchannels if s.effective_snr_db
        ]
        top_db = np.ceil(2 * max(shortfalls_db, default=0)) / 2
        goodputs = [
            sp.run(sp.load_scenario(blind, {"rate.margin_db": top_db + step})).goodput
            for step in (-1.5, -1, -0.5, 0, 0.5, 1)
        ]
        if max(goodputs) <= best:
            break
        best = max(goodputs)
    return seed, sp.run(scenario).goodput, best


def margins(pool, seeds):
    rows = np.array([row for row in pool.map(one_search, seeds) if row[2]])
    for coding, is_fixed in (("variable", 0), ("fixed", 1)):
        part = rows[rows[:, 0] % 2 == is_fixed]
        ratios = part[:, 1] / part[:, 2]
        print(
            f"{coding} rate, {len(part)} mixes: "
            f"aware goodput is {100 * part[:, 1].sum() / part[:, 2].sum():.1f} % "
            f"of the search's in sum; {(ratios < 0.97).sum()} are below 97 %; lowest (seed):",
            ", ".join(f"{100 * ratios[i]:.0f} % ({part[i, 0]:.0f})" for i in np.argsort(ratios)[:6]),
        )


def headroom_goodput(bits, headroom_db=None, symbols=2000):
    """On a link so strong that the converters set its SINR. Without `headroom_db`, the plan chooses."""
    parts = {"dac_bits": bits, "adc_bits": bits}
    if headroom_db is not None:
        parts |= {"auto_headroom": False, "dac_headroom_db": headroom_db, "adc_headroom_db": headroom_db}
    return sp.run(scenario_of(sp.PRESETS[0], parts, symbols=symbols, **{"mobile.distances_m": 40})).goodput


def headroom(pool, _):
    for bits in (4, 6, 8, 10, 12):
        chosen, *given = pool.map(headroom_goodput, [bits] * 11, [None, *range(8, 18)])
        print(f"{bits:2} bits: {chosen:.2f} as chosen, {given[4]:.2f} at 12 dB, {max(given):.2f} at best")


def speed(_, seeds):
    times_ms = {preset: [] for preset in sp.PRESETS}
    for seed in [*seeds[:32], *seeds]:
        scenario, start = random_mix(seed), time.process_time()
        make_plan(draw_channel(scenario))
        times_ms[scenario.configuration].append(1e3 * (time.process_time() - start))
    for preset, each_ms in times_ms.items():
        print(f"{preset:26} median {np.median(each_ms[4:]):.1f} ms, worst {max(each_ms[4:]):.1f} ms")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (alone, mixes, margins, headroom, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--mixes", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first mix's seed")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        jobs[arguments.job](pool, range(arguments.first, arguments.first + arguments.mixes))
