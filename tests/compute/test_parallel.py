"""Work shared between the caller and a pool of processes, and how those processes end."""

import importlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import swipt_phy as sp
from swipt_phy.compute import parallel, pool
from swipt_phy.compute.parallel import items_in_flight, ordered_map
from swipt_phy.sdr.receive import scanning

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals or fork")


@pytest.fixture(autouse=True)
def no_work_is_short(monkeypatch):
    monkeypatch.setattr(parallel, "_SHORT_S", 0)


@pytest.fixture
def only_the_pool_works(monkeypatch):
    """Short work is over before a process has started, so the caller is kept from taking any."""
    monkeypatch.setattr(parallel, "_claim", lambda ticket: False)


def pool_process():
    return psutil.Process(max(ordered_map(lambda _: os.getpid(), range(2), 2)))


def script(folder, code, **options):
    """Start a file that has no `__main__` guard. Its output ends only when all its processes have."""
    path = folder / "script.py"
    path.write_text("import os, time\nfrom swipt_phy.compute import parallel\nparallel._SHORT_S = 0\n" + code)
    paths = os.pathsep.join([str(Path(sp.__file__).parents[1]), str(folder)])
    environment = os.environ | {"PYTHONPATH": paths, "TMPDIR": str(folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-u", path], env=environment, **pipes, **options)


@pytest.mark.slow
def test_the_work_is_shared_and_done_once_in_order_with_few_items_ahead(tmp_path):
    def work(item):
        (tmp_path / f"item {item}").touch(exist_ok=False)
        (tmp_path / f"process {os.getpid()}").touch()
        deadline_s = time.monotonic() + 60
        while len(list(tmp_path.glob("process *"))) < 3:
            assert time.monotonic() < deadline_s
            time.sleep(0.01)
        return item, os.getpid()

    taken = []
    items = (taken.append(item) or item for item in range(200))
    results = [(*result, len(taken) - result[0]) for result in ordered_map(work, items, 3)]
    values, processes, ahead = zip(*results, strict=True)
    assert values == tuple(range(200))
    assert len(set(processes)) == 3
    assert os.getpid() in processes
    assert max(ahead) == items_in_flight(3)


@pytest.mark.parametrize(
    ("calls_s", "n_shared"),
    [
        ([[0.9] + [0.005] * 31], [0]),  # a short run, which first loads its kernels
        ([[0.06] * 80], [78]),
        ([[30] * 5], [4]),
        ([[30] * 2], [0]),  # one item is left, and the caller is free
        ([[0.03] * 6] * 4, [0, 0, 4, 6]),
    ],
)
def test_only_work_that_repays_a_pool_is_shared(calls_s, n_shared, monkeypatch):
    done_s, shared = [], []
    monkeypatch.setattr(parallel, "time", SimpleNamespace(perf_counter=lambda: sum(done_s)))
    monkeypatch.setattr(parallel, "_SHORT_S", 0.4)
    monkeypatch.setattr(parallel, "_asked_s", 0)
    monkeypatch.setattr(parallel, "_shared", lambda function, items, workers: ("shared" for _ in items))
    for items_s in calls_s:
        results = list(ordered_map(done_s.append, items_s, 2))
        assert len(results) == len(items_s)
        shared.append(results.count("shared"))
    assert shared == n_shared


@posix_only
def test_the_caller_works_alone_once_its_folder_is_gone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    assert list(ordered_map(lambda item: (item, os.getpid()), range(3), 2)) == [
        (item, os.getpid()) for item in range(3)
    ]


def test_an_error_of_the_callers_own_comes_in_its_turn(monkeypatch):
    claim, results = parallel._claim, []
    monkeypatch.setattr(parallel, "_claim", lambda ticket: ticket.name == "3" and claim(ticket))
    with pytest.raises(ZeroDivisionError):
        results.extend(ordered_map(lambda item: 6 // (item - 3), range(50), 2))
    assert results == [-2, -3, -6]


@pytest.mark.usefixtures("only_the_pool_works")
class TestInThePool:
    @pytest.mark.parametrize(
        ("fault", "error", "message"),
        [(lambda: 1 / 0, ZeroDivisionError, "by zero"), (lambda: os._exit(9), sp.InputError, "was killed")],
    )
    def test_a_fault_is_reported_and_ends_the_processes(self, fault, error, message):
        process = pool_process()
        with pytest.raises(error, match=message):
            list(ordered_map(lambda item: time.sleep(600) if item else fault(), range(50), 2))
        assert not process.is_running()

    def test_a_fault_leaves_no_thread_that_is_stuck_sending_items(self):
        pool.stop_all()
        before = set(threading.enumerate())
        items = [b"", *[bytes(2**20)] * 9]
        with pytest.raises(ZeroDivisionError):
            list(ordered_map(lambda item: time.sleep(600) if item else 1 / 0, items, 2))
        assert set(threading.enumerate()) <= before

    def test_a_process_is_kept_and_replaced_if_it_dies_between_calls(self):
        process = pool_process()
        assert pool_process() == process
        process.kill()
        while pool._idle[-1].wake():
            time.sleep(0.01)
        assert pool_process() != process

    def test_work_goes_on_after_all_processes_were_stopped(self):
        process = pool_process()
        pool.stop_all()
        assert not process.is_running()
        assert pool_process() != process

    def test_a_kept_process_follows_the_callers_surroundings(self, tmp_path, monkeypatch):
        pool_process()
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("SWIPT_PROBE", "new")
        seen = set(ordered_map(lambda _: (Path.cwd(), os.environ["SWIPT_PROBE"]), range(2), 2))
        assert seen == {(Path.cwd(), "new")}

    def test_the_function_is_sent_once(self):
        calls = []
        assert list(ordered_map(lambda _: calls.append(0) or len(calls), range(20), 2)) == [*range(1, 21)]

    def test_items_of_any_size_arrive_whole(self):
        items = [np.arange(size) for size in [2**18, 5, 1000] * 7]
        np.testing.assert_equal(list(ordered_map(np.negative, items, 2)), [-item for item in items])

    @pytest.mark.parametrize("preset", sp.PRESETS)
    @pytest.mark.parametrize("parts", [{}, {"impairments.radio": "hackrf"}], ids=["ideal", "real"])
    def test_a_run_is_the_same(self, preset, parts):
        scenario = sp.load_scenario(preset, {"run.symbols": 250} | parts)
        one, two = (sp.run(scenario, workers=workers, keep_samples=True) for workers in (1, 2))
        assert one == two
        np.testing.assert_equal(dict(one.stages), dict(two.stages))

    def test_a_budget_is_the_same(self):
        parts = {"run.symbols": 100, "impairments.adc_bits": 12, "impairments.cfo_hz": 100}
        scenario = sp.load_scenario(sp.PRESETS[0], parts)
        assert sp.budget(scenario, workers=2) == sp.budget(scenario)

    def test_a_transfer_and_a_capture_arrive_whole(self, tmp_path, monkeypatch):
        data = bytes(range(256)) * 1000
        scenario = sp.load_scenario("multi-uplink-variable", {"run.symbols": 200, "rate.margin_db": 1})
        assert sp.transfer(scenario, data, workers=2).data == data
        monkeypatch.setattr(scanning, "_BLOCK_SAMPLES", 1)
        [sent] = sp.export(sp.PRESETS[0], "hackrf", tmp_path, payload=3 * data).recordings
        one, two = (sp.receive(sent.meta_path, sent.meta_path, workers=workers) for workers in (1, 2))
        assert one == two
        assert two.payload == 3 * data

    def test_a_sweep_is_the_same_and_sees_the_users_modules_as_they_are_now(self, tmp_path, monkeypatch):
        (tmp_path / "my_settings.py").write_text("POWER_W = 0")
        monkeypatch.syspath_prepend(tmp_path)
        settings = importlib.import_module("my_settings")
        space = {"__name__": "__main__", "sp": sp, "settings": settings}
        exec("def mine(*draw): return sp.Allocation(downlink_power_w=settings.POWER_W)", space)
        arguments = (sp.PRESETS[0], "base_station.power_w", [5, 7, 9])
        for settings.POWER_W in (0.5, 1):
            options = {"policies": ["paper", space["mine"]], "draws": 20}
            assert sp.sweep(*arguments, **options, workers=2) == sp.sweep(*arguments, **options)


@pytest.mark.slow
@posix_only
def test_a_script_needs_no_guard_and_may_have_pools_of_its_own(tmp_path):
    code = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
parallel._claim = lambda ticket: False
def work(count): return sum(parallel.ordered_map(abs, range(count), 2))
print(work(5))
context = multiprocessing.get_context("fork")
with context.Pool(1) as daemons, ProcessPoolExecutor(1, context) as others:
    print(daemons.apply(work, [6]), others.submit(work, 7).result())
print(work(8))
"""
    assert script(tmp_path, code).communicate(timeout=60)[0] == "10\n15 21\n28\n"


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("moment", ["starting", "working"])
def test_ctrl_c_is_the_callers_alone(tmp_path, moment):
    code = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
def work(item):
    if (os.getpid() == caller) == {moment == "starting"}:
        time.sleep(0.03)
        os.killpg(0, signal.SIGINT)
    time.sleep(600)
caller = os.getpid()
try:
    list(parallel.ordered_map(work, range(9), 2))
except KeyboardInterrupt:
    print("stopped")
"""
    assert script(tmp_path, code, start_new_session=True).communicate(timeout=60) == ("stopped\n", "")


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("user", ["Joe", "José 李"])
def test_a_killed_caller_leaves_no_process_and_no_file(tmp_path, user):
    (folder := tmp_path / user).mkdir()
    code = """
parallel._MEMORY_FOLDER /= "missing"
def work(item):
    if os.getpid() != caller:
        print(*os.listdir(os.environ["TMPDIR"]))
        os.kill(caller, 9)
    time.sleep(600)
caller = os.getpid()
list(parallel.ordered_map(work, range(9), 2))
"""
    process = script(folder, code)
    assert "swipt-" in process.communicate(timeout=60)[0]
    assert process.returncode == -signal.SIGKILL
    assert not list(folder.glob("swipt-*"))


@pytest.fixture
def laptop(tmp_path, monkeypatch, request):
    """Return the temporary folder of a machine that has no /dev/shm."""
    (folder := tmp_path / getattr(request, "param", "Joe") / "Temp").mkdir(parents=True)
    monkeypatch.setattr(parallel, "_MEMORY_FOLDER", tmp_path / "missing")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize("laptop", ["José", "李" * 80], indirect=True, ids=["accent", "long"])
@pytest.mark.usefixtures("only_the_pool_works")
def test_any_temporary_folder_will_do(laptop):
    assert list(ordered_map(lambda _: len(list(laptop.iterdir())), range(3), 2)) == [1, 1, 1]
    assert not list(laptop.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="imposes Windows' rule through /proc")
def test_receive_leaves_nothing_where_a_file_in_use_cannot_be_deleted(laptop, tmp_path, monkeypatch):
    def unlink(path, *, dir_fd=None):
        name = str(Path(f"/proc/self/fd/{dir_fd}" if dir_fd else "", path).resolve())
        for process in (psutil.Process(), *psutil.Process().children()):
            if name in {file.path for file in (*process.memory_maps(), *process.open_files())}:
                raise PermissionError(13, "The file is being used by another process", name)
        deleted.append(name)
        really_unlink(path, dir_fd=dir_fd)

    [sent] = sp.export(sp.PRESETS[0], "hackrf", tmp_path / "out", payload=bytes(500_000)).recordings
    deleted, really_unlink = [], os.unlink
    monkeypatch.setattr(os, "unlink", unlink)
    monkeypatch.setattr(scanning, "_BLOCK_SAMPLES", 1)
    assert sp.receive(sent.meta_path, sent.meta_path, workers=2).complete
    assert any(name.startswith(str(laptop)) for name in deleted)
    assert not list(laptop.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("is_held", [False, True], ids=["being deleted", "held by a scanner"])
def test_a_ticket_may_answer_as_on_windows(tmp_path, is_held):
    """Every process of the script imports this `sitecustomize`."""
    (tmp_path / "sitecustomize.py").write_text(f"""
import os, shutil  # shutil first: it then deletes by dir_fd, and a scanner has let go by then
def unlink(path, *, dir_fd=None, really=os.unlink):
    name = os.path.basename(path)
    if dir_fd is None and name.isdigit() and ({is_held} or not os.path.exists(path)):
        open({str(tmp_path / "denied")!r}, "w").close()
        raise PermissionError(13, "Access is denied")
    really(path, dir_fd=dir_fd)
os.unlink = unlink
""")
    code = """
def work(item):
    time.sleep(0.005 if os.getpid() == caller else 0.05)
    return item
caller, count = os.getpid(), 0
while not os.path.exists(os.environ["TMPDIR"] + "/denied") or count < 3:
    assert list(parallel.ordered_map(work, range(30), 2)) == [*range(30)]
    count += 1
print("whole")
"""
    assert script(tmp_path, code).communicate(timeout=60) == ("whole\n", "")
