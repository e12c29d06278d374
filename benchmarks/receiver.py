"""Speed and memory of `receive` on a 64-QAM coded capture with noise, carrier and clock offsets.

Usage: python -m benchmarks.receiver [--gigabytes 0.2] [--repeats 3] [--folder DIR]

The capture is written to a temporary folder and removed. Each timing runs in a process of its own,
after a short warm-up, so that the peak memory is the receiver's.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SNR_DB = 25


def make_capture(folder, n_bytes):
    import numpy as np

    from benchmarks.receiver_air import Air
    from swipt_phy import load_scenario
    from swipt_phy.sdr import export

    rng = np.random.default_rng(0)
    scenario = load_scenario("single-downlink-variable", {"policy": "equal", "rate.max_qam": 64})
    [sent] = export(scenario, "generic", folder, payload=rng.bytes(600_000)).recordings
    loop = np.fromfile(sent.data_path, np.complex64, sent.loop_samples)
    # Whole samples of drift and whole turns of the carrier in a loop let the impaired loop repeat too.
    period = loop.size + round(30e-6 * loop.size)
    air = Air(cfo_hz=round(0.006 * period) / period * 20e6, ppm=1e6 * (period / loop.size - 1), dc=0.1)
    noise_w = np.var(loop) * 256 / 190 / 10 ** (SNR_DB / 10)
    impaired = air.carry(np.tile(loop, 3), noise_w, rng)[period // 2 :][:period]
    with (folder / "rx.cf32").open("wb") as file:
        while file.tell() < n_bytes:
            impaired.tofile(file)


def time_receive(folder, workers, repeats):
    from swipt_phy.sdr import receive

    receive(folder / "tx.sigmf-data", folder)
    runs = []
    for _ in range(repeats):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        result = receive(folder / "rx.cf32", folder, sample_rate_hz=20e6, workers=workers)
        runs.append((time.perf_counter() - wall_s, time.process_time() - cpu_s))
    wall_s, cpu_s = min(runs)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    lost = sum(part.block_errors for part in result.subchannels)
    return (
        f"{workers} worker(s): {result.samples / wall_s / 1e6:.1f} MS/s, "
        f"{1e9 * cpu_s / result.samples:.0f} ns of processor a sample, peak {peak_mb:.0f} MB; "
        f"{result.frames} frames, {lost} blocks lost, payload {'whole' if result.complete else 'INCOMPLETE'}"
    )


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=0.2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", help="where the temporary capture goes")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        in_new_process(make_capture, Path(name), options.gigabytes * 1e9)
        for count in (1, 2):
            print(in_new_process(time_receive, Path(name), count, options.repeats), flush=True)
