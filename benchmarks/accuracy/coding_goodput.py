"""Goodput of the chosen modulation and code in white noise, against Shannon's rate.

Exit 1 if, anywhere from 3 to 45 dB, it is under Shannon's rate at 4 dB less or over 1 % of blocks are lost.
"""

import argparse
import sys

import numpy as np

from scripts.awgn_link import transmit
from swipt_phy.fec import TransportCode, select_scheme
from swipt_phy.report.plots import style

FRAME_SYMBOLS = (2100, 3500, 18000)
SNRS_DB = np.arange(-5.0, 48.1, 0.5)
JUDGED = (SNRS_DB >= 3) & (SNRS_DB <= 45)


def shannon(snr_db):
    return np.log2(1 + 10 ** (snr_db / 10))


def gap_db(goodput):
    return SNRS_DB - 10 * np.log10(2**goodput - 1)


def measure(n_symbols, n_blocks):
    rng, tallies = np.random.default_rng(n_symbols), []
    for snr_db in SNRS_DB:
        scheme = select_scheme(snr_db, n_symbols)
        code = TransportCode(scheme.bits_per_symbol, scheme.code_rate, n_symbols, 1)
        tallies.append(transmit(code, snr_db, rng, n_blocks))
    return np.array([tally.goodput for tally in tallies]), np.array([tally.loss for tally in tallies])


def plot(goodputs, path):
    with style.figure(8.0, 3.3) as figure:
        rates, gaps = figure.subplots(1, 2)
        rates.plot(SNRS_DB, shannon(SNRS_DB), color="black", label="Shannon, log₂(1 + SNR)")
        rates.plot(SNRS_DB, shannon(SNRS_DB - 4), "--", color=style.GREY, label="Shannon at 4 dB less")
        rates.plot(
            SNRS_DB, goodputs[3500], ".", markersize=3, color=style.COLOURS[1], label="measured, 3500 symbols"
        )
        rates.set(xlabel="SNR (dB)", ylabel="goodput (bit per QAM symbol)")
        for n_symbols, goodput in goodputs.items():
            gaps.plot(SNRS_DB, gap_db(goodput), linewidth=1, label=f"{n_symbols} symbols a frame")
        gaps.axhline(4, linestyle="--", color=style.GREY)
        gaps.set(xlabel="SNR (dB)", ylabel="gap to Shannon (dB)", ylim=(0, 4.3))
        rates.legend()
        gaps.legend(loc="lower right")
        style.save(figure, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=1500, help="blocks at each SNR")
    parser.add_argument("--plot", metavar="FILE.png")
    arguments = parser.parse_args()
    goodputs, met = {}, True
    for n_symbols in FRAME_SYMBOLS:
        goodputs[n_symbols], losses = measure(n_symbols, arguments.blocks)
        gaps, losses = gap_db(goodputs[n_symbols])[JUDGED], losses[JUDGED]
        print(
            f"{n_symbols} symbols: gap {gaps.min():.2f} to {gaps.max():.2f} dB, "
            f"loss {losses.mean():.3%} on average, {losses.max():.2%} at worst"
        )
        met &= gaps.max() <= 4 and losses.max() <= 0.01
    if arguments.plot:
        plot(goodputs, arguments.plot)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
