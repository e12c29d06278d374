"""What a second worker gains in a process that has another thread, as a notebook does, and may not fork.

Each job takes about 5 s on one worker. Two workers are timed as they start, and again once started.
It takes about a minute, and needs two idle cores and 1 GB of temporary disk.

python -m benchmarks.speed.run_all --only two_workers
"""

import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import psutil

import swipt_phy as sp
from benchmarks.speed import receiver_capture
from swipt_phy.compute import parallel, pool

PRESET = "single-downlink-variable"
JOB_S = 5


def cpu_s():
    processes = [psutil.Process(), *psutil.Process().children()]
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def timed(work, workers):
    """Return the result, the wall time, and the CPU time of all processes."""
    start_s, start_cpu_s = time.perf_counter(), cpu_s()
    return work(workers), time.perf_counter() - start_s, cpu_s() - start_cpu_s


def sized(job, trial_size):
    """Return `job` at the size that takes `JOB_S`."""
    job(trial_size // 10)(1)  # loads the kernels
    return job(round(trial_size * JOB_S / timed(job(trial_size), 1)[2]))


def rows(name, work):
    pool.stop_all()
    parallel._asked_s = 0  # as in a new process
    one, first, two = (timed(work, workers) for workers in (1, 2, 2))
    if not one[0] == first[0] == two[0]:
        raise SystemExit(f"not comparable: {name} depends on the workers")
    for label, (_, wall_s, used_s) in ((f"{name}, two workers against one", two), ("… as they start", first)):
        measured = f"{wall_s:.2f} and {one[1]:.2f} s, with {used_s / one[2]:.2f} × the CPU time"
        yield label, measured, one[1] / wall_s, "×"
    if hasattr(two[0], "samples"):
        yield "… samples, on two workers", "", two[0].samples / two[1] / 1e6, "MS/s"


def run_job(fec):
    def job(symbols):
        scenario = sp.load_scenario(PRESET, {"run.symbols": symbols, "rate.fec": fec})
        return lambda workers: sp.run(scenario, workers=workers)

    return job


def sweep_job(draws):
    key = "mobile.circuit_power_dbm"
    return lambda workers: sp.sweep(PRESET, key, range(20), draws=draws, workers=workers)


def receive_job(folder):
    def job(n_bytes):
        place = folder / str(n_bytes)
        receiver_capture.make_capture(place, n_bytes)
        files = (place / "rx.cf32", place / "tx.sigmf-meta")
        return lambda workers: sp.receive(*files, sample_rate_hz=20e6, workers=workers)

    return job


def measure():
    """Yield rows of (work, measured, figure, unit)."""
    done = threading.Event()
    threading.Thread(target=done.wait).start()
    no_fork = mock.patch("os.fork", side_effect=OSError("no fork"), create=True)
    try:
        with no_fork, tempfile.TemporaryDirectory() as name:
            yield from rows("coded `run`", sized(run_job("ldpc"), 40_000))
            yield from rows("uncoded `run`", sized(run_job("none"), 100_000))
            yield from rows("`sweep`", sized(sweep_job, 10_000))
            yield from rows("`receive`, 64-QAM coded", sized(receive_job(Path(name)), 10**8))
    finally:
        done.set()
        pool.stop_all()
