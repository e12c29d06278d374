"""Workers are processes only in a program with one thread, so those cases run in one of their own."""

import os
import subprocess
import sys
import threading

import pytest

from swipt_phy.parallel import items_in_flight, ordered_map

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")
PRELUDE = "import os, time, pytest, swipt_phy as sp\nfrom swipt_phy.parallel import ordered_map\n"


def alone(code, folder=None):
    return subprocess.run(
        [sys.executable, "-c", PRELUDE + code], cwd=folder, stdout=subprocess.PIPE, check=True
    )


def test_threads_keep_the_order_and_take_few_items_ahead():
    taken, results = [], []

    def consume():
        items = (taken.append(item) or item for item in range(50))
        for value, process_id in ordered_map(lambda item: (item, os.getpid()), items, 3):
            results.append((value, process_id, len(taken) - value))

    thread = threading.Thread(target=consume)
    thread.start()
    thread.join()
    assert [result[:2] for result in results] == [(item, os.getpid()) for item in range(50)]
    assert max(ahead for *_, ahead in results) == items_in_flight(3)


@linux_only
def test_processes_keep_the_order_pass_errors_on_and_are_reaped():
    alone("""
values, workers = zip(*ordered_map(lambda item: (item, os.getpid()), range(50), 3))
assert values == tuple(range(50)) and len(set(workers) - {os.getpid()}) == 3
with pytest.raises(ZeroDivisionError):
    list(ordered_map(lambda item: 1 / (item - 5), range(50), 2))
with pytest.raises(sp.InputError, match="workers: one was killed"):
    list(ordered_map(lambda item: item == 5 and os._exit(9), range(50), 2))
with pytest.raises(ChildProcessError):
    os.wait()
import signal
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
assert list(ordered_map(abs, range(9), 2)) == list(range(9))
""")


@linux_only
def test_workers_end_when_their_parent_is_killed():
    # Output ends only when every process that holds it has gone.
    code = "for item in ordered_map(abs, range(99), 2):\n    if item == 9: os.kill(os.getpid(), 9)"
    done = subprocess.run([sys.executable, "-c", PRELUDE + code], stdout=subprocess.PIPE, timeout=60)
    assert done.returncode == -9


@linux_only
def test_processes_change_no_result(tmp_path):
    alone(
        """
from swipt_phy.sdr import scanning
scenario = sp.load_scenario("multi-uplink-variable", {"run.symbols": 2100, "rate.margin_db": 1})
assert sp.run(scenario, workers=2) == sp.run(scenario)
data = bytes(range(256)) * 1000
assert sp.transfer(scenario, data, workers=3).data == data
one, two = (sp.sweep(scenario, "base_station.power_w", [5, 7, 9], workers=workers) for workers in (1, 2))
assert one == two
scanning._BLOCK_SAMPLES = 1
sp.export(sp.PRESETS[0], "hackrf", "out", payload=3 * data)
one, two = (sp.receive("out/tx.sigmf-meta", "out/tx.sigmf-meta", workers=workers) for workers in (1, 2))
assert one == two and two.payload == 3 * data
""",
        tmp_path,
    )
