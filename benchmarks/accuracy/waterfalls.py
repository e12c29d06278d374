"""BLER waterfalls of five fixed MCSs, swept through the whole OFDM link; exit 1 if one is out of place."""

import argparse
import sys

import numpy as np

import swipt_phy as sp

# QAM, code rate, and the SNR in dB at which the code alone loses 10 % of 4200-bit blocks.
POINTS = (
    (4, "1/2", 0.80),
    (16, "2/3", 8.65),
    (256, "3/4", 20.04),
    (1024, "5/6", 27.28),
    (4096, "5/6", 32.51),
)
TOLERANCE_DB = 0.2
_BLOCK_BITS, _DATA_SUBCARRIERS = 4200, 36


def waterfall(qam, code_rate, snrs_db, draws):
    """Sweep the noise on five flat sub-channels that each receive 0 dBm. A draw sends 20 blocks."""
    flat = {"channel.downlink_gains": [5e-4] * 5, "mobile.circuit_power_w": 0, "policy": "equal"}
    scenario = sp.load_scenario(overrides=flat | {"rate.qam": qam, "rate.code_rate": code_rate})
    symbols = round(_BLOCK_BITS / scenario.rate.code_rate / np.log2(qam) / _DATA_SUBCARRIERS)
    scenario = sp.load_scenario(scenario, {"waveform.frame_symbols": symbols, "run.symbols": 4 * symbols})
    return sp.sweep(scenario, "channel.noise_dbm", -np.asarray(snrs_db), draws=draws, level="waveform").rows


def crossing_db(rows):
    """Interpolate the logarithm of the BLER to 10 %."""
    counted = [row for row in reversed(rows) if row.block_error_rate]
    return np.interp(-1, [np.log10(row.block_error_rate) for row in counted], [row.snr_db for row in counted])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50)
    draws, worst_db = parser.parse_args().draws, 0
    for qam, code_rate, expected_db in POINTS:
        found_db = crossing_db(waterfall(qam, code_rate, expected_db + np.linspace(-0.3, 0.3, 7), draws))
        print(f"{qam:5}-QAM, rate {code_rate}: {found_db:5.2f} dB; the code alone {expected_db:5.2f} dB")
        worst_db = max(worst_db, abs(found_db - expected_db))
    sys.exit(int(worst_db > TOLERANCE_DB))


if __name__ == "__main__":
    main()
