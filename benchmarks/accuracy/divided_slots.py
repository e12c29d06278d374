"""Export, emulate and check random aware plans whose tones and frames take turns.

python -m benchmarks.accuracy.divided_slots [LOOPS [FIRST_SEED]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import swipt_phy as sp

EXAMPLES = Path(__file__).parents[2] / "examples"
SOURCES = (*sp.PRESETS, EXAMPLES / "bench_915mhz.toml", EXAMPLES / "bench_5800mhz.toml")
RADIOS = ("hackrf", "pluto", "bladerf2", "usrp-b210", "usrp-x310")


def random_scenario(seed):
    """The presets and the two benches take turns, with any radio, noise, circuit power and threshold."""
    rng, source = np.random.default_rng([seed, 2]), SOURCES[seed % len(SOURCES)]
    base = sp.load_scenario(source)
    keys = {
        "policy": str(rng.choice(["td-ipt", "time-switching"])),
        "impairments": {"aware": True, "radio": str(rng.choice(RADIOS))},
        "channel.noise_w": base.channel.noise_w * 10 ** rng.uniform(-4, 0.5),
        "mobile.circuit_power_w": base.mobile.circuit_power_w * 10 ** rng.uniform(-3, 0),
        "rate.snr_threshold_db": rng.uniform(5, 25),
        "run.symbols": 200,
    }
    if source not in sp.PRESETS:
        keys["coding"] = str(rng.choice(["variable", "fixed"]))
        keys["link"] = str(rng.choice(["downlink", "downlink", "uplink"]))
    return sp.load_scenario(base, keys, seed)


def faults_of(plan, folder):
    """Check the tones and the frames of one mobile, and that those tones power it."""
    scenario, out, faults = plan.scenario, folder / "rx.sigmf-meta", []
    recordings = sp.export(scenario, scenario.impairments.radio, folder).recordings
    served = [part.mobile for part in recordings[-1].subchannels if part.predicted_snr_db is not None]
    mobile = served[scenario.seed % len(served)]
    needed_w = scenario.mobile.circuit_power_w * (1 - plan.tone_share) / plan.tone_share
    for sent in recordings[:1] + recordings[1:][-1:]:
        air = sp.emulate(sent.meta_path, out, mobile=mobile, force=True)
        faults += [f"{sent.name}: {line}" for line in sp.receive(out, sent.meta_path, check=True).failures]
        if sent.name == "tx" and air.measured_harvest_w < needed_w:
            faults.append(f"mobile {mobile} harvests {air.measured_harvest_w / needed_w:.1%} of its need")
    return faults


def main(loops=100, first_seed=0):
    seed, done, failed = first_seed, 0, 0
    while done < loops:
        if (plan := sp.allocate(random_scenario(seed))).feasible:
            with tempfile.TemporaryDirectory() as folder:
                faults = faults_of(plan, Path(folder))
            done, failed = done + 1, failed + bool(faults)
            print(seed, plan.scenario.configuration, plan.scenario.policy, *faults or ["pass"], flush=True)
        seed += 1
    print(f"{done - failed} of {done} loops pass; {seed - first_seed - done} plans were infeasible")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
