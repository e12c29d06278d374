"""Commands on a disk that is nearly full, and on some of a machine's cores."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import swipt_phy as sp
from swipt_phy.inputs import check_room, write_atomically
from tests.sdr.bench import short

LINK = "single-downlink-variable"
NO_ROOM = "but the disk has only"


@pytest.fixture
def disk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    disk = SimpleNamespace(total=10**12, free=10**11)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: disk)
    return disk


def never(*_, **__):
    pytest.fail("the work began")


def test_an_export_of_terabytes_is_refused_at_once(swipt, disk, monkeypatch):
    monkeypatch.setattr("swipt_phy.sdr.export.quality.measure", never)
    status, _, err = swipt("export", LINK, "--radio=generic", "--set=run.symbols=1000000000", "--out=out")
    assert status == 2
    assert "out: the output needs 2.4 TB, but the disk has only 100.0 GB free" in err
    assert not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "radio", "antennas"), [(LINK, "generic", 2), ("single-uplink-fixed", "hackrf", 1)]
)
def test_an_export_needs_room_for_exactly_its_samples(disk, preset, radio, antennas):
    def export(out, **options):
        return sp.export(short(preset, frames=2), radio, out, antennas=antennas, **options)

    disk.free = sum(recording.data_path.stat().st_size for recording in export("first").recordings)
    export("second")
    disk.free -= 1
    with pytest.raises(sp.InputError, match=NO_ROOM):
        export("third", progress=never)
    assert sorted(map(str, Path().iterdir())) == ["first", "second"]


@pytest.mark.slow
def test_a_temporary_capture_and_a_payload_are_refused_before_the_work(disk):
    [sent] = sp.export(short(frames=1), "generic", "out", payload=bytes(5000)).recordings
    disk.free = 4999
    with pytest.raises(sp.InputError, match=NO_ROOM):
        sp.emulate(sent.meta_path, progress=never)
    with pytest.raises(sp.InputError, match=f"payload.bin: .* 5.0 kB, {NO_ROOM}"):
        sp.receive(sent.meta_path, sent.meta_path, payload_out="payload.bin", progress=never)
    disk.free = 5000
    sp.receive(sent.meta_path, sent.meta_path, payload_out="payload.bin")
    assert Path("payload.bin").read_bytes() == bytes(5000)


@pytest.mark.slow
def test_a_sweep_judges_its_size_by_its_first_batch_and_a_resumed_one_needs_only_the_rest(disk):
    def sweep(out, **options):
        scenario = sp.load_scenario("multi-downlink-variable")
        sp.sweep(scenario, "base_station.power_w", range(5, 13), draws=60_000, out=out, **options)
        return Path(out, "progress.jsonl")

    lines = sweep("first").read_bytes().splitlines(keepends=True)
    n_bytes = sum(map(len, lines))
    disk.free = 0.8 * n_bytes
    with pytest.raises(sp.InputError, match=NO_ROOM):
        sweep("second", progress=never)
    assert not list(Path("second").iterdir())
    Path("first/progress.jsonl").write_bytes(b"".join(lines[: len(lines) // 2]))
    assert sweep("first").stat().st_size == n_bytes
    disk.free = 1.2 * n_bytes
    assert sweep("second").stat().st_size == n_bytes


def test_a_timeline_is_refused_before_its_first_slot(swipt, disk, monkeypatch):
    monkeypatch.setattr("swipt_phy.study.timeline.running.timeline", never)
    disk.free = 10**6
    status, _, err = swipt("timeline", LINK, "--seconds=3600", "--out=traces.csv")
    assert status == 2
    assert NO_ROOM in err


def test_a_file_that_does_not_fit_leaves_the_earlier_one(disk):
    disk.free = 3
    write_atomically("new/file", b"old")
    with pytest.raises(sp.InputError, match=f"needs 4 bytes, {NO_ROOM} 3 bytes"):
        write_atomically("new/file", b"four")
    assert Path("new/file").read_bytes() == b"old"


def test_a_device_and_a_drive_of_unknown_size_take_anything(disk):
    disk.free = 0
    write_atomically(os.devnull, b"data")
    disk.total = 0
    write_atomically("file", b"data")
    assert Path("file").read_bytes() == b"data"


def test_the_real_disk_is_asked_about_a_folder_that_is_not_there_yet(tmp_path):
    check_room(tmp_path / "a" / "b", 1)
    with pytest.raises(sp.InputError, match=NO_ROOM):
        check_room(tmp_path / "a" / "b", shutil.disk_usage(tmp_path).total + 1)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs a process's affinity")
def test_paper_counts_only_the_cores_that_it_may_use(swipt, tmp_path, monkeypatch):
    def tell(workers, **_):
        raise sp.InputError(f"{workers} workers")

    monkeypatch.setattr("swipt_phy.study.paper.reproduction.reproduce_paper", tell)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert swipt("paper", "--out", tmp_path)[2] == "error: 1 workers\n"
    finally:
        os.sched_setaffinity(0, cores)
