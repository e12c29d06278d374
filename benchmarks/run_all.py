"""Time swipt-phy beside plain NumPy and Sionna on the same work, and print the table of docs/performance.md.

Needs Linux. A timing counts only after all sides have given the same error rate.
"""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path

import swipt_phy as sp
from benchmarks import ldpc_throughput, numpy_chain, receiver_capture, reference_job
from benchmarks.timing import command, peer, race
from swipt_phy.dsp.qam_theory import bit_error_rate

PRESET = "single-downlink-variable"


def row(work, measured, figure, unit="×"):
    shown = f"{figure:.0f}" if figure >= 100 else f"{figure:#.3g}"
    print(f"| {work} | {measured} | {shown} {unit} |", flush=True)


def require(is_true, fault):
    if not is_true:
        sys.exit(f"not comparable: {fault}")


def require_same_errors(name, error_rate, expected_rate, n_bits):
    spread = math.sqrt(2 * expected_rate * n_bits) + 1
    require(abs(error_rate - expected_rate) * n_bits < 5 * spread, f"{name} has BER {error_rate:.3e}")


def ofdm_job(sionna_python):
    job, n_symbols = reference_job, 2048
    megasamples, n_bits = n_symbols * (job.FFT_SIZE + job.PREFIX) / 1e6, n_symbols * job.USED * job.BITS
    theory = bit_error_rate(10 ** (job.SNR_DB / 10), job.BITS)
    sides = (job.ours, job.in_numpy, job.our_ffts, job.scipy_ffts)
    for side in sides[:2]:
        require_same_errors(side.__name__, side(n_symbols), theory, n_bits)
    blocks = (16, 32, 64, 256)
    times_s = race([lambda s=side, b=block: s(n_symbols, b) for side in sides for block in blocks], 7)
    ours, numpy, our_ffts, scipy_ffts = (
        megasamples / min(times_s[i : i + len(blocks)]) for i in range(0, len(times_s), len(blocks))
    )
    row("reference job against NumPy", f"{ours:.0f} and {numpy:.1f} MS/s", ours / numpy)
    if sionna_python:
        settings = json.dumps([job.BITS, job.FFT_SIZE, job.PREFIX, job.USED, job.SNR_DB, n_symbols])
        result = peer(sionna_python, Path(__file__).with_name("sionna_ofdm.py"), settings)
        require_same_errors("Sionna", result["error_rate"], theory, n_bits)
        sionna = megasamples / result["seconds"]
        row("… against Sionna with a slicer", f"{sionna:.1f} MS/s", ours / sionna)
    row("… against its own FFTs alone", f"{our_ffts:.0f} MS/s", ours / our_ffts)
    row("… against SciPy's FFTs alone", f"{scipy_ffts:.0f} MS/s", ours / scipy_ffts)


def uncoded_run():
    scenario = sp.load_scenario(PRESET, {"rate.fec": "none", "run.symbols": 20_000})
    result = sp.run(scenario)
    snrs_db, error_rates, harvest_w = numpy_chain.in_numpy(result)
    require(abs(harvest_w / result.mobiles[0].measured_harvest_w - 1) < 0.005, "the harvests differ")
    for stream, snr_db, error_rate in zip(result.subchannels, snrs_db, error_rates, strict=True):
        require(abs(snr_db - stream.measured_snr_db) < 0.05, "the SNRs differ")
        for name, rate in (("NumPy", error_rate), ("swipt", stream.bit_errors / stream.bits)):
            require_same_errors(name, rate, stream.expected_bit_errors / stream.bits, stream.bits)
    times_s = race([lambda: sp.run(scenario), lambda: numpy_chain.in_numpy(result)], 7)
    ours, numpy = (result.samples / seconds / 1e6 for seconds in times_s)
    row("uncoded `run` against NumPy", f"{ours:.1f} and {numpy:.1f} MS/s", ours / numpy)


def decoder(sionna_python):
    for name, *job in ldpc_throughput.RATES:
        speed = ldpc_throughput.decoder_speed(*job, sionna_python)
        row(f"LDPC rate {name}, all 10 iterations", "", speed.full_mbit_per_s, "Mbit/s")
        if sionna_python:
            rates = f"{speed.early_mbit_per_s:.0f} and {speed.peer_mbit_per_s:.3f} Mbit/s"
            row("… against Sionna, at no higher BLER", rates, speed.early_mbit_per_s / speed.peer_mbit_per_s)


def two_workers(name, work, real_time=False):
    result = work(1)
    require(result == work(2), f"{name} depends on the workers")
    one_s, two_s = race([lambda: work(1), lambda: work(2)], 3)
    if real_time:
        row(f"{name}, two workers", "", result.samples / two_s / 1e6, "MS/s")
    work_name = "… against one worker" if real_time else f"{name}, two workers against one"
    row(work_name, f"{two_s:.2f} and {one_s:.2f} s", one_s / two_s)


def tenfold(name, short_words, long_words):
    (short_s, short_mb), (long_s, long_mb) = command(*short_words), command(*long_words)
    row(f"ten times the {name}: time", f"{short_s:.1f} to {long_s:.1f} s", long_s / short_s)
    row("… memory", f"{short_mb:.0f} to {long_mb:.0f} MB", long_mb / short_mb)


def cores_and_lengths(folder):
    coded = sp.load_scenario(PRESET, {"run.symbols": 100_000})
    uncoded = sp.load_scenario(PRESET, {"run.symbols": 300_000, "rate.fec": "none"})
    two_workers("coded `run`", lambda workers: sp.run(coded, workers=workers), real_time=True)
    two_workers("uncoded `run`", lambda workers: sp.run(uncoded, workers=workers))
    key = "mobile.circuit_power_dbm"
    two_workers("`sweep`", lambda workers: sp.sweep(PRESET, key, range(20), draws=60_000, workers=workers))

    captures = []
    for n_bytes in (2e8, 2e9):
        place = folder / f"{n_bytes:.0f}"
        receiver_capture.make_capture(place, n_bytes)
        captures.append(
            ("receive", place / "rx.cf32", "--reference", place / "tx.sigmf-meta", "--sample-rate", 20e6)
        )
    _, capture, _, reference, _, rate_hz = captures[1]
    two_workers(
        "`receive`, 64-QAM coded",
        lambda workers: sp.receive(capture, reference, sample_rate_hz=rate_hz, workers=workers),
        real_time=True,
    )
    tenfold("capture, to 2 GB", *captures)
    tenfold("symbols", *(("run", PRESET, "--set", f"run.symbols={n}") for n in (40_000, 400_000)))
    sweep = ("sweep", PRESET, "--over", f"{key}=0:20:5", "--draws")
    tenfold("draws", *((*sweep, n, "--out", folder / f"sweep-{n}") for n in (10**5, 10**6)))


def start_up(folder):
    for words in (["--help"], ["allocate", PRESET], ["validate"]):
        row(f"`swipt {words[0]}`", "", min(command(*words)[0] for _ in range(5)), "s")
    cold_s, _ = command("validate", NUMBA_CACHE_DIR=str(folder / "cache"))
    row("the first `swipt validate`, compiling", "", cold_s, "s")
    paper = ("paper", "--draws", 10_000, "--workers", 2, "--force", "--out", folder / "paper")
    row("`swipt paper`, two workers", "", min(command(*paper)[0] for _ in range(2)), "s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna-python", help="a Python that has Sionna; without it, Sionna is left out")
    sionna_python = parser.parse_args().sionna_python
    print("| work | measured | figure |\n|---|---|---|")
    ofdm_job(sionna_python)
    uncoded_run()
    decoder(sionna_python)
    with tempfile.TemporaryDirectory() as name:
        cores_and_lengths(Path(name))
        start_up(Path(name))
