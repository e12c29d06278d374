"""Time swipt-phy beside NumPy, Sionna and release 0.2.0, and print the tables of docs/methods/performance.md.

`make bench` runs this, and `make bench ONLY="runs start_up"` some parts. Needs Linux and git.
A timing counts only after all sides have given the same error rate.
"""

import argparse
import itertools
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import swipt_phy as sp
from benchmarks.speed import (
    beams,
    draws,
    emulation,
    ldpc_throughput,
    numpy_chain,
    receiver_capture,
    reference_job,
    sharing,
    workers,
)
from benchmarks.speed.timing import beside, best_seconds, command, peer, race
from swipt_phy.dsp.qam_theory import bit_error_rate

PRESET = "single-downlink-variable"
AMPLIFIER = {"impairments.pa_backoff_db": 8}
# A plan that knows the parts picks the highest MCS that decodes.
RADIO = {"impairments.radio": "hackrf", "impairments.phase_noise_linewidth_hz": 10, "impairments.aware": True}
FOUR_STREAMS = {
    "policy": "sdma",
    "base_station.elements": [1, 8],
    "mobile.distances_m": [3, 3.5, 4, 4.5],
    "mobile.antennas": 1,
    "mobile.circuit_power_dbm": -15,
    "channel.subchannels": 1,
    "channel.scatterers": "array",
    "rate.snr_threshold_db": 20,
}
RELEASE = "d475a97"  # 0.2.0, the yardstick for starting and compiling
# Each lasts a second or so.
RUNS = {
    "uncoded": (PRESET, {"run.symbols": 200_000, "rate.fec": "none"}),
    "coded": (PRESET, {"run.symbols": 60_000}),
    "five mobiles' uplink": ("multi-uplink-variable", {"run.symbols": 60_000}),
    "coded, with a HackRF, a PA and phase noise": (PRESET, {"run.symbols": 15_000} | RADIO | AMPLIFIER),
    "five beams with PAs": ("multi-downlink-variable", {"run.symbols": 1000} | AMPLIFIER),
    "four streams on one sub-channel from 8 elements, coded": (
        "multi-downlink-fixed",
        {"run.symbols": 20_000} | FOUR_STREAMS,
    ),
}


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


def yardstick():
    """Return the NumPy chain, once it has given the SNRs, error rates and harvest of an uncoded run."""
    result = sp.run(sp.load_scenario(PRESET, {"rate.fec": "none", "run.symbols": 20_000}))
    chain, n_blocks = numpy_chain.NumpyChain(result), 160
    snrs_db, error_rates, harvest_w = chain.play(n_blocks)
    require(abs(harvest_w / result.mobiles[0].measured_harvest_w - 1) < 0.005, "the harvests differ")
    for stream, snr_db, error_rate in zip(result.subchannels, snrs_db, error_rates, strict=True):
        require(abs(snr_db - stream.measured_snr_db) < 0.05, "the SNRs differ")
        for name, rate in (("NumPy", error_rate), ("swipt", stream.bit_errors / stream.bits)):
            require_same_errors(name, rate, stream.expected_bit_errors / stream.bits, stream.bits)
    return chain


def runs(_sionna_python):
    chain, n_blocks = yardstick(), 100
    scenarios = [sp.load_scenario(*source) for source in RUNS.values()]
    results = [sp.run(scenario) for scenario in scenarios]
    for name, result in zip(RUNS, results, strict=True):
        # Amplifiers that the plan does not know lose every block, which is the decoder's slowest case.
        is_unaware = result.scenario.has_real_parts and not result.scenario.impairments.aware
        require(is_unaware or result.verdict == "pass", f"{name}: {result.failures}")
    works = [lambda scenario=scenario: sp.run(scenario) for scenario in scenarios]
    numpy_s, times_s, ratios = beside(lambda: chain.play(n_blocks), works, 9)
    numpy_samples = chain.n_samples(n_blocks)
    row("the uncoded downlink in NumPy", "", numpy_samples / numpy_s / 1e6, "MS/s")
    for name, result, seconds, ratio in zip(RUNS, results, times_s, ratios, strict=True):
        rate = f"{result.samples / seconds / 1e6:#.3g} MS/s"
        row(f"`run` against that: {name}", rate, result.samples / numpy_samples / ratio)


def emulator(_sionna_python):
    chain, n_blocks = yardstick(), 100
    speeds = emulation.through_pipes(lambda: chain.play(n_blocks), chain.n_samples(n_blocks))
    for name, samples_per_s, ratio in speeds:
        row(f"`emulate` through pipes against NumPy: {name}", f"{samples_per_s / 1e6:#.3g} MS/s", ratio)


def decoder(sionna_python):
    for name, *job in ldpc_throughput.RATES:
        speed = ldpc_throughput.decoder_speed(*job, sionna_python)
        row(f"LDPC rate {name}, all 10 iterations", "", speed.full_mbit_per_s, "Mbit/s")
        if sionna_python:
            rates = f"{speed.early_mbit_per_s:.0f} and {speed.peer_mbit_per_s:.3f} Mbit/s"
            row("… against Sionna, at no higher BLER", rates, speed.early_mbit_per_s / speed.peer_mbit_per_s)


def two_workers(_sionna_python):
    for figures in workers.measure():
        row(*figures)


def planner(_sionna_python):
    for size, kind in itertools.product(sharing.SIZES, sharing.KINDS):
        median_s, most_s = sharing.seconds(*size, *kind)
        work = f"a plan for {size[0]} mobiles on {size[1]} sub-channels, {kind[0]}, {kind[1]} rate"
        row(work, f"at most {1e3 * most_s:.0f} ms", 1e3 * median_s, "ms")
    row(
        "`sdma` for 5 mobiles on 1,521 elements",
        "all of `allocate`",
        1e3 * beams.planning_s()[0],
        "ms",
    )


def analytic_draws(_sionna_python):
    loop_us, by_name = draws.costs()
    row("a NumPy loop that draws, zero-forces and scores a channel", "", loop_us, "µs")
    for name, (time_us, ratio) in by_name.items():
        row(f"{name}, against that loop", f"{time_us:.0f} µs", ratio)


def timelines(_sionna_python):
    for speed, policy in ((0, "threshold"), (0.5, "threshold"), (0.5, "adaptive")):
        scenario = sp.load_scenario(PRESET, {"mobile.speed_m_per_s": speed})
        sp.timeline(scenario, 1, policy=policy)
        hour_s = best_seconds(partial(sp.timeline, scenario, 3600, policy=policy, traces=False), 1)
        row("a timeline of an hour in 10 ms slots", f"`{policy}`, at {speed:g} m/s", hour_s, "s")


def tenfold(name, short_words, long_words):
    (short_s, short_mb), (long_s, long_mb) = command(*short_words), command(*long_words)
    row(f"ten times the {name}: time", f"{short_s:.1f} to {long_s:.1f} s", long_s / short_s)
    row("… memory", f"{short_mb:.0f} to {long_mb:.0f} MB", long_mb / short_mb)


def lengths(_sionna_python):
    with tempfile.TemporaryDirectory() as name:
        folder, captures = Path(name), []
        for n_bytes in (1e8, 1e9):
            place = folder / f"{n_bytes:.0f}"
            receiver_capture.make_capture(place, n_bytes)
            files = (place / "rx.cf32", "--reference", place / "tx.sigmf-meta")
            captures.append(("receive", *files, "--sample-rate", 20e6))
        tenfold("capture, to 1 GB", *captures)
        tenfold("symbols", *(("run", PRESET, "--set", f"run.symbols={n}") for n in (40_000, 400_000)))
        sweep = ("sweep", PRESET, "--over", "mobile.circuit_power_dbm=0:20:5", "--draws")
        tenfold("draws", *((*sweep, n, "--out", folder / f"sweep-{n}") for n in (50_000, 500_000)))


def start_up(_sionna_python):
    row("`swipt --help`", "", min(command("--help")[0] for _ in range(3)), "s")
    row("`swipt validate`, with all compiled", "", min(command("validate")[0] for _ in range(3)), "s")
    with tempfile.TemporaryDirectory() as name:
        paper = ("paper", "--workers", 2, "--force", "--out", Path(name, "paper"), "--draws")
        command(*paper, 100)  # compiles what is not yet cached
        row("`swipt paper`, two workers", "", command(*paper, 10_000)[0], "s")


def first_commands(_sionna_python):
    """The checkouts take turns, from an empty cache each time. The figures are medians."""
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(["git", "archive", RELEASE], capture_output=True)
        require(archive.returncode == 0, f"this copy lacks the commit {RELEASE}")
        subprocess.run(["tar", "x", "-C", release], input=archive.stdout, check=True)
        turns = [[first_seconds(checkout) for checkout in (None, release)] for _ in range(3)]
    ours, theirs = (map(statistics.median, zip(*side, strict=True)) for side in zip(*turns, strict=True))
    works = (
        "the first `swipt validate`",
        "then the first `swipt run examples/real_parts.toml`",
        "… both together",
        "`swipt allocate`, with all compiled",
    )
    for work, our_s, their_s in zip(works, ours, theirs, strict=True):
        row(f"{work}, against 0.2.0", f"{our_s:#.3g} and {their_s:#.3g} s", our_s / their_s)


def first_seconds(checkout):
    # Python's own bytecode is no part of the figure; pip makes it.
    subprocess.run([sys.executable, "-m", "compileall", "-q", "swipt_phy"], cwd=checkout, check=True)
    with tempfile.TemporaryDirectory() as cache:

        def seconds(*words):
            return command(*words, checkout=checkout, NUMBA_CACHE_DIR=cache)[0]

        first = seconds("validate"), seconds("run", "examples/real_parts.toml")
        return *first, sum(first), min(seconds("allocate", PRESET) for _ in range(3))


def processor():
    lines = dict(
        map(str.strip, line.partition(":")[::2]) for line in Path("/proc/cpuinfo").read_text().splitlines()
    )
    model = ", ".join(f"{key} {lines[key]}" for key in ("cpu family", "model") if key in lines)
    target = os.environ.get("NUMBA_CPU_NAME", "this processor")
    return f"{lines.get('model name', 'unnamed')} ({model}), {os.cpu_count()} cores, compiled for {target}"


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            ofdm_job,
            runs,
            emulator,
            decoder,
            planner,
            analytic_draws,
            timelines,
            two_workers,
            lengths,
            start_up,
            first_commands,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna-python", help="a Python that has Sionna; without it, Sionna is left out")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="these parts of the table")
    arguments = parser.parse_args()
    print(processor(), end="\n\n")
    print("| work | measured | figure |\n|---|---|---|")
    for part in arguments.only:
        parts[part](arguments.sionna_python)
