"""`--force` replaces earlier output, and never a file that the command reads."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import swipt_phy as sp
from swipt_phy.sdr.emulate.playback import Playback
from tests.sdr.bench import short
from tests.sdr.test_commands import swipt


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(command, *arguments, **options):
    before = contents()
    with pytest.raises(sp.InputError, match="is an input"):
        command(*arguments, **options)
    assert contents() == before


@pytest.fixture(autouse=True)
def collection(tmp_path, monkeypatch, sent):
    """Of its recordings, b names its samples' file and c has damaged metadata."""
    monkeypatch.chdir(tmp_path)
    meta = json.loads(sent.meta_path.read_text())
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    meta["global"]["core:dataset"] = "b.iq"
    Path("b.sigmf-meta").write_text(json.dumps(meta))
    Path("c.sigmf-meta").write_text("{")
    for name in ("a.sigmf-data", "b.iq", "c.sigmf-data"):
        shutil.copy(sent.data_path, name)
    streams = [{"name": name} for name in "abc"]
    Path("all.sigmf-collection").write_text(json.dumps({"collection": {"streams": streams}}))


@pytest.mark.parametrize("output", ["payload_out", "gains_out"])
@pytest.mark.parametrize("victim", ["a.sigmf-meta", "a.sigmf-data", "b.sigmf-meta", "b.iq", "c.sigmf-data"])
def test_receive_keeps_all_that_a_collection_names(sent, output, victim):
    for capture, reference in [
        ("all.sigmf-collection", sent.meta_path),
        (sent.meta_path, "all.sigmf-collection"),
    ]:
        assert_refused(sp.receive, capture, reference, force=True, **{output: victim})


@pytest.mark.parametrize("victim", "abc")
def test_emulate_keeps_all_that_a_collection_names(victim):
    assert_refused(sp.emulate, "all.sigmf-collection", f"{victim}.sigmf-meta", force=True)


def test_an_input_is_known_under_another_name(sent):
    """A second link to a file is what its name in other letter case is on Windows and macOS."""
    Path("B.IQ2").hardlink_to("b.iq")
    assert_refused(sp.receive, "b.sigmf-meta", sent.meta_path, payload_out="B.IQ2", force=True)


def test_export_keeps_its_payload_and_a_later_export_may_replace_it():
    Path("tx-play.sh").write_text("a payload")
    assert_refused(sp.export, short(frames=1), "generic", ".", payload="tx-play.sh", force=True)
    sp.export(short(frames=1), "generic", ".", force=True)
    assert Path("tx-play.sh").read_text().startswith("#!")


def test_commands_keep_their_scenario_and_the_files_that_it_names():
    Path("budget.json").write_text("downlink_gain_db\n-30\n-31\n")
    Path("s.toml").write_text('[channel]\ngains_file = "budget.json"\n')
    assert_refused(swipt, "budget", "s.toml", "--out", ".", "--force")
    for victim in ("s.toml", "budget.json"):
        assert_refused(swipt, "init", "s.toml", "--out", victim, "--force")
    assert swipt("init", "--out", "s.toml", "--force").exit_code == 0


@pytest.mark.parametrize(("radio", "sample_bytes"), [("generic", 8), ("hackrf", 2)])
def test_emulate_refuses_at_once_what_the_disk_cannot_hold(sent, monkeypatch, radio, sample_bytes):
    disk = SimpleNamespace(total=10**12, free=sample_bytes * sent.samples)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: disk)
    written = sp.emulate(sent.meta_path, "rx.sigmf-meta", radio=radio).data_path
    assert written.stat().st_size == pytest.approx(disk.free, rel=0.01)
    disk.free -= 1
    monkeypatch.delattr(Playback, "survey")  # the first pass through the samples
    with pytest.raises(sp.InputError, match=r"needs [\d.]+ [kM]B, but the disk has only"):
        sp.emulate(sent.meta_path, "new/rx.sigmf-meta", radio=radio)
    assert not Path("new").exists()
