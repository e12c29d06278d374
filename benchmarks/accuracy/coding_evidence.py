"""Error rates of the coded chain in white noise. Name the checks to run; exit 1 if one misses its target."""

import argparse
import math
import sys
from functools import partial

import numpy as np

from scripts.awgn_link import batch_code, find_threshold_db, transmit
from swipt_phy.fec import TransportCode, select_scheme
from swipt_phy.fec.schemes import scheme_ladder

# Bits per symbol, code rate, and Es/N0 in dB at which Sionna loses 10 % of 4200-bit blocks
# (APP demapper, 20 flooding sum-product iterations, read off a 0.25 dB grid).
SIONNA_POINTS = ((2, 1 / 2, 1.1), (4, 2 / 3, 8.9), (8, 3 / 4, 20.3), (10, 5 / 6, 27.7), (12, 5 / 6, 32.8))
FRAME_SYMBOLS = 3500


def code_of(scheme, n_symbols):
    return TransportCode(scheme.bits_per_symbol, scheme.code_rate, n_symbols, 1)


def waterfall(rng):
    """The SNR for 10 % loss is within 0.3 dB of Sionna's at the same effort, and no higher by default."""
    met = True
    for bits, rate, sionna_db in SIONNA_POINTS:
        code = batch_code(1, 4200, bits, round(4200 / rate / bits))
        default_db = find_threshold_db(code, 0.1, 300, rng)
        # A layered iteration does the work of two flooding ones.
        code.decode = partial(code.decode, max_iterations=10)
        matched_db = find_threshold_db(code, 0.1, 300, rng)
        met &= abs(matched_db - sionna_db) <= 0.3 and default_db <= sionna_db
        print(
            f"{2**bits:5}-QAM, rate {rate:.2f}: Sionna {sionna_db:4.1f} dB, "
            f"10 iterations {matched_db:5.2f} dB, default {default_db:5.2f} dB"
        )
    return met


def floor(rng):
    """2 dB above threshold, the lowest, middle and highest rate of each QAM lose none of 10,000 blocks."""
    lost = 0
    for bits in range(2, 17, 2):
        schemes = [s for s in scheme_ladder(FRAME_SYMBOLS, 2**bits) if s.bits_per_symbol == bits]
        for scheme in (schemes[0], schemes[len(schemes) // 2], schemes[-1]):
            tally = transmit(code_of(scheme, FRAME_SYMBOLS), scheme.threshold_db + 2, rng, 10_000)
            lost += tally.lost
            print(f"{2**bits:5}-QAM, rate {scheme.code_rate:.2f}: {tally.lost} of {tally.blocks} lost")
    return lost == 0


def thresholds(rng, n_cases=400, n_blocks=1500):
    """Random frame lengths, SNRs and QAM limits lose at most 1 % of their blocks at the threshold itself."""
    cases = []
    while len(cases) < n_cases:
        n_symbols = round(math.exp(rng.uniform(math.log(3), math.log(30_000))))
        max_qam = int(rng.choice([65536, 4 ** rng.integers(1, 9)]))
        if scheme := select_scheme(rng.uniform(-7, 50), n_symbols, max_qam=max_qam):
            cases.append(
                (transmit(code_of(scheme, n_symbols), scheme.threshold_db, rng, n_blocks), n_symbols, scheme)
            )
    for low, high in ((3, 30), (30, 300), (300, 3000), (3000, 30_001)):
        losses = [tally.loss for tally, n_symbols, _ in cases if low <= n_symbols < high]
        print(
            f"{low} to {high} symbols: {len(losses)} cases, "
            f"mean loss {np.mean(losses):.3%}, worst {max(losses):.2%}"
        )
    worst = max(cases, key=lambda case: case[0].loss)
    print("worst:", *worst)
    return worst[0].loss <= 0.01


def false_accepts(rng, n_frames=1_000_000):
    """The shortest block, with one CRC and at a high rate, is never accepted when its input is noise."""
    code = TransportCode(2, 0.8, 20, 1)
    noise = np.clip(rng.normal(0, 30, (n_frames, 2, 20)), -90, 90).astype(np.int8)
    accepted = sum(code.decode(frame)[1][0] for frame in noise)
    print(f"{accepted} of {n_frames} accepted")
    return accepted == 0


CHECKS = {check.__name__: check for check in (waterfall, floor, thresholds, false_accepts)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="|".join(CHECKS))
    names = parser.parse_args().checks or list(CHECKS)
    if unknown := set(names) - set(CHECKS):
        parser.error(f"unknown checks: {sorted(unknown)}")
    missed = []
    for name in names:
        print(CHECKS[name].__doc__)
        if not CHECKS[name](np.random.default_rng(0)):
            missed.append(name)
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
