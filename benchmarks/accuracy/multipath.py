"""Verdicts and lost blocks for every multipath profile and preset, each over its own 100 channel draws.

python -m benchmarks.accuracy.multipath
"""

import argparse

import swipt_phy as sp

PROFILES = ("tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e", "tgn-b", "tgn-d", "hiperlan-b")


def tally(profile, preset, n_draws):
    """Return the failures, the blocks sent and the blocks lost."""
    failures, blocks, lost = [], 0, 0
    for draw in range(n_draws):
        keys = {"channel.profile": profile, "channel.draw": draw, "run.symbols": 400}
        result = sp.run(sp.load_scenario(preset, keys, seed=sp.PRESETS.index(preset)))
        failures += [f"{profile}, {preset}, draw {draw}: {line}" for line in result.failures[:1]]
        blocks += sum(part.blocks for part in result.subchannels)
        lost += sum(part.block_errors for part in result.subchannels)
    return failures, blocks, lost


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    n_draws = parser.parse_args().draws
    print("profile      failed verdicts   blocks lost, % by preset")
    for profile in PROFILES:
        failures, blocks, lost = zip(*(tally(profile, preset, n_draws) for preset in sp.PRESETS), strict=True)
        shares = (f"{100 * a / b:5.2f}" for a, b in zip(lost, blocks, strict=True))
        print(
            f"{profile:12} {sum(map(len, failures)):15}  ",
            *shares,
            f"  all {100 * sum(lost) / sum(blocks):.2f}",
        )
        for line in (line for lines in failures for line in lines):
            print(" ", line)
