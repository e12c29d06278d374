"""What release 0.2.0 first stored: its new keys, a grid, and designed tones. They are never regenerated."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import swipt_phy as sp

FOLDER = Path(__file__).parent / "format-2"


def test_a_result_and_its_scenario_give_the_stored_plan():
    stored = json.loads((FOLDER / "link-result.json").read_text())
    for source in (stored["scenario"], FOLDER / "link.toml"):
        plan = sp.allocate(source).to_dict()
        assert plan["tone_share"] == pytest.approx(stored["tone_share"], rel=1e-3)
        for name in ("tone_power_w", "tone_phase_rad", "uplink_gain", "predicted_snr_db"):
            now, then = ([part[name] for part in each["subchannels"]] for each in (plan, stored))
            assert now == pytest.approx(then, rel=1e-3)


def test_designed_tones_harvest_what_their_run_did(tmp_path):
    stored = json.loads((FOLDER / "link-result.json").read_text())
    air = sp.emulate(FOLDER / "tones", tmp_path / "rx.sigmf-meta")
    assert air.measured_harvest_w == pytest.approx(stored["mobiles"][0]["measured_harvest_w"], rel=0.02)
    assert sp.receive(air.meta_path, FOLDER / "tones").found


def test_an_unfinished_grid_resumes_in_a_later_release(tmp_path, monkeypatch):
    monkeypatch.setattr("swipt_phy.study.journal.__version__", "99.0")
    out = shutil.copytree(FOLDER / "grid", tmp_path / "grid")
    axes = {"mobile.circuit_power_dbm": [0, 5], "rectenna.model": ["ideal", "linear"]}
    result = sp.sweep("multi-uplink-variable", axes, policies=["paper", "time-switching"], draws=20, out=out)
    rows = list(csv.DictReader((FOLDER / "grid-results.csv").read_text().splitlines()))
    for name in ("spectral_efficiency", "harvest_w", "snr_db"):
        assert [getattr(row, name) for row in result.rows] == pytest.approx(
            [float(row[name]) for row in rows]
        )
    assert len((out / "progress.jsonl").read_text().splitlines()) == 2
