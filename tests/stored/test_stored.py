"""Files as each released format wrote them. They are never regenerated: later releases must open them."""

import json
import shutil
from pathlib import Path

import pytest

import swipt_phy as sp

pytestmark = pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in Path(__file__).parent.glob("format-*/result.json")),
    ids=lambda p: p.name,
)


def test_a_result_and_its_scenario_give_the_stored_plan(folder):
    stored = json.loads((folder / "result.json").read_text())
    powers_w = [subchannel["downlink_power_w"] for subchannel in stored["subchannels"]]
    for source in (stored["scenario"], folder / "scenario.toml"):
        assert [s.downlink_power_w for s in sp.allocate(source).subchannels] == pytest.approx(powers_w)


def test_waveform_radio_and_gains_open(folder):
    files = {
        "waveform": "waveform.toml",
        "impairments.radio": "radio.toml",
        "channel.gains_file": "gains.csv",
    }
    scenario = sp.load_scenario(
        overrides={key: folder / name for key, name in files.items()} | {"run.symbols": 50}
    )
    assert scenario.channel.downlink_gains == pytest.approx([1] * 5, abs=0.05)
    assert scenario.resolved_waveform().sample_rate_hz == 5e6
    assert all(subchannel.measured_snr_db < 45 for subchannel in sp.run(scenario).subchannels)


def test_an_export_decodes(folder):
    reference = folder / "export" / "tx.sigmf-meta"
    assert sp.receive(reference, reference).payload == (folder / "payload.txt").read_bytes()


def test_an_unfinished_sweep_resumes_in_a_later_release(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("swipt_phy.study.journal.__version__", "99.0")
    out = shutil.copytree(folder / "sweep", tmp_path / "sweep")
    options = {"policies": ["paper", "equal"], "draws": 7000, "out": out}
    result = sp.sweep(folder / "scenario.toml", "mobile.circuit_power_dbm", [0, 5], **options)
    rows = [line.split(",") for line in (folder / "sweep-results.csv").read_text().splitlines()[1:]]
    assert [row.spectral_efficiency for row in result.rows] == pytest.approx([float(row[3]) for row in rows])
    assert len((out / "progress.jsonl").read_text().splitlines()) == 4
    # The saved work, which is all of the first policy's, did not record a harvest.
    assert [row.harvest_w is None for row in result.rows] == [True, False, True, False]
    assert "earlier release" in result.warnings[-1]
