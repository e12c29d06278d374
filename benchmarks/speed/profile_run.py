"""Where the processor's time goes in a run or in the reference job, by sampling.

python -m benchmarks.speed.profile_run reference
python -m benchmarks.speed.profile_run N, for the Nth of the runs in `run_all`, from 1

A kernel counts with the Python function that calls it.
"""

import collections
import signal
import sys
from pathlib import Path

import swipt_phy as sp
from benchmarks.speed import reference_job, run_all


def profile(work):
    counts = collections.Counter()

    def sample(_number, frame):
        while frame.f_back and "swipt_phy" not in frame.f_code.co_filename:
            frame = frame.f_back
        counts[f"{Path(frame.f_code.co_filename).stem}.{frame.f_code.co_qualname}"] += 1

    work()
    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 1e-3, 1e-3)
    work()
    signal.setitimer(signal.ITIMER_REAL, 0)
    for name, count in counts.most_common(25):
        print(f"{100 * count / counts.total():5.1f} %  {name}")


if __name__ == "__main__":
    if sys.argv[1] == "reference":
        profile(lambda: reference_job.ours(400_000))
    else:
        scenario = sp.load_scenario(*list(run_all.RUNS.values())[int(sys.argv[1]) - 1])
        profile(lambda: sp.run(scenario))
