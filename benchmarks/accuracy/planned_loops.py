"""Aware plans a few keys from the examples: do they pass `export`, `emulate` and `receive --check`?

    python -m benchmarks.accuracy.planned_loops 300

A loop exports one link of `planned_links`, and checks one mobile's frames and, in an uplink, its tones. The
frames are then played through 2 dB of loss that the plan does not know, which must fail the check.
"""

import argparse
import itertools
import math
import tempfile
import time
from pathlib import Path

import swipt_phy as sp
from benchmarks.accuracy.planned_links import random_link

HIDDEN_LOSS = {"impairments.excess_loss_db": 2}
# An export's warnings that hold one of these say that a capture may miss the plan.
CAUTIONS = ("may be inaccurate", "from the plan", "miss the plan", "too weak", "may fail --check")


def exported(scenario, folder):
    """Export for the scenario's radio. Own beams need a channel for each element, and so a generic file."""
    if scenario.policy != "sdma":
        return sp.export(scenario, scenario.impairments.radio, folder)
    return sp.export(scenario, "generic", folder, antennas=math.prod(scenario.array_shape))


def failures_of(recording, mobile, folder, overrides=None):
    out = folder / "rx.sigmf-meta"
    sp.emulate(recording.meta_path, out, mobile=mobile, overrides=overrides, force=True)
    return [f"{recording.name}: {line}" for line in sp.receive(out, recording.meta_path, check=True).failures]


def listeners(recording):
    planned = [part for part in recording.subchannels if part.predicted_snr_db is not None]
    return sorted({part.mobile for part in planned} - {None})


def one_loop(seed, folder):
    """Return the failures, the export's cautions, and whether a hidden loss is noticed; None if no data."""
    scenario = random_link(seed)
    plan = sp.allocate(scenario)
    if not (plan.feasible and plan.spectral_efficiency):
        return None
    export = exported(scenario, folder)
    choices = [(each, m) for each in export.recordings if each.frames for m in listeners(each)]
    recording, mobile = choices[seed % len(choices)]
    failures = failures_of(recording, mobile, folder)
    if (tones := export.recordings[0]).content == "tones" and mobile in listeners(tones):
        failures += failures_of(tones, mobile, folder)
    cautions = [line for line in export.warnings if any(words in line for words in CAUTIONS)]
    return failures, cautions, bool(failures_of(recording, mobile, folder, HIDDEN_LOSS))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("count", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    loops, refused = [], 0
    for seed in itertools.count(arguments.first_seed):
        try:
            with tempfile.TemporaryDirectory() as folder:
                loop = one_loop(seed, Path(folder))
        except sp.InputError as error:
            print(seed, "refused:", error, flush=True)
            refused += 1
            continue
        if loop is None:
            continue
        loops.append(loop)
        failures, cautions, is_noticed = loop
        if failures:
            print(seed, "warned:" if cautions else "NOT WARNED:", *failures, flush=True)
        if not is_noticed:
            print(seed, "PASSES WITH A HIDDEN LOSS", flush=True)
        if len(loops) == arguments.count:
            break
    unwarned = sum(bool(failures) and not cautions for failures, cautions, _ in loops)
    print(f"seeds {arguments.first_seed} to {seed}: {refused} feasible links were refused")
    print(f"{sum(not failures for failures, _, _ in loops)} of {len(loops)} loops pass")
    print(f"{sum(bool(cautions) for _, cautions, _ in loops)} were warned of, and {unwarned} fail unwarned")
    print(f"a hidden 2 dB fails {sum(is_noticed for _, _, is_noticed in loops)}")
    print(f"{time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
