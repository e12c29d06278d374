"""Clocks and memory gauges for the benchmarks."""

import json
import os
import statistics
import subprocess
import sys
import time


def best_seconds(work, repeats):
    """Return the shortest of several timings, after one call that loads the kernels."""
    work()
    return min(_seconds(work) for _ in range(repeats))


def race(works, repeats):
    """Return each one's shortest timing. They take turns, so a slow spell of the machine hits all."""
    for work in works:
        work()
    rounds = [[_seconds(work) for work in works] for _ in range(repeats)]
    return [min(timings) for timings in zip(*rounds, strict=True)]


def beside(yardstick, works, repeats):
    """Return the median time of the yardstick, and for each work its median time and ratio to the yardstick.

    A shared host slows down for seconds at a time. The shortest timings may come from different spells, so
    each work is compared with the yardstick's timings just before and just after it.
    """
    marks, times, ratios = [best_seconds(yardstick, 1)], [[] for _ in works], [[] for _ in works]
    for _ in range(repeats):
        for work, own_times, own_ratios in zip(works, times, ratios, strict=True):
            own_times.append(_seconds(work))
            marks.append(_seconds(yardstick))
            own_ratios.append(own_times[-1] / statistics.mean(marks[-2:]))
    return statistics.median(marks), *(list(map(statistics.median, each)) for each in (times, ratios))


def _seconds(work):
    """Processor time, which other programs disturb less than they do the clock."""
    start = time.process_time()
    work()
    return time.process_time() - start


def command(*arguments, checkout=None, **environment):
    """Run swipt, of this or another checkout; return its wall time in seconds and its peak memory in MB."""
    start = time.perf_counter()
    code = "import atexit, sys; from swipt_phy.cli.app import main; "
    # getrusage would count the memory of the process that started this one.
    code += "atexit.register(lambda: print(open('/proc/self/status').read(), file=sys.stderr)); main()"
    words = [sys.executable, "-c", code, *map(str, arguments)]
    settings = os.environ | environment
    done = subprocess.run(words, cwd=checkout, env=settings, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, int(done.stderr.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def peer(python, script, argument):
    """Run a script under another Python, and return the JSON on its last line."""
    done = subprocess.run([python, script, argument], check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout.splitlines()[-1])
