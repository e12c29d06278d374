"""A real Dask scheduler and two worker processes, all on loopback."""

import os
import signal
import socket

import pytest

from swipt_phy import Allocation, InputError
from swipt_phy.study.sweep import cluster, jobs
from swipt_phy.study.sweep.sweeping import sweep

distributed = pytest.importorskip("distributed")
JOB = {
    "scenario": "multi-downlink-fixed",
    "key": "mobile.circuit_power_dbm",
    "values": [10, 15],
    "draws": 3000,
    "keep_draws": True,
}


def share(scenario, downlink_gains, uplink_gains):
    return scenario.base_station.power_w * downlink_gains / downlink_gains.sum()


@pytest.mark.slow
def test_a_killed_worker_leaves_the_table_unchanged_and_functions_travel(tmp_path, monkeypatch):
    # 150 tasks, so that most are not yet even submitted when the worker dies.
    monkeypatch.setattr(jobs, "_TASK_SUBCHANNELS", 100)
    sweep(**JOB, out=tmp_path / "local")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, local_directory=tmp_path, silence_logs=50) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        (address, pid), _ = client.run(os.getpid).items()
        killed_at = []

        def kill_one(done, total):
            if not killed_at and done >= total / 5:
                os.kill(pid, signal.SIGKILL)
                killed_at.append(done / total)

        sweep(**JOB, out=tmp_path / "dask", scheduler=local.scheduler_address, progress=kill_one)
        assert killed_at[0] < 0.3
        assert address not in client.nthreads()

        # No worker can import this module, or find a lambda in it.
        own = JOB | {"draws": 40, "policies": [lambda *draw: Allocation(downlink_power_w=share(*draw))]}
        assert sweep(**own, scheduler=local.scheduler_address) == sweep(**own)
        broken = own | {"policies": [lambda *draw: (tmp_path / "absent").read_text()]}
        with pytest.raises(InputError, match=r"policy <lambda> at .* = 10, draw 0: FileNotFoundError"):
            sweep(**broken, scheduler=local.scheduler_address)
    for name in ("results.csv", "draws.csv"):
        assert (tmp_path / "dask" / name).read_bytes() == (tmp_path / "local" / name).read_bytes()


def test_a_scheduler_that_is_not_there_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            sweep(**JOB, out=tmp_path, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert not list(tmp_path.iterdir())
