"""What release 0.3.0 first stored: shared links, own beams and timelines. They are never regenerated."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.cli.app import main

FOLDER = Path(__file__).parent / "format-3"
PAYLOAD = (FOLDER / "payload.txt").read_bytes()
STREAM_FIELDS = ("subchannel", "mobile", "downlink_power_w", "uplink_power_w", "predicted_snr_db")
MOBILE_FIELDS = ("role", "active", "split_ratio", "predicted_harvest_w")


def stored_result(name):
    return json.loads((FOLDER / f"{name}-result.json").read_text())


def columns(rows, names):
    return [row[name] for name in names for row in rows]


def assert_same_plan(result, stored):
    plan = result.to_dict()
    for part, names in (("subchannels", STREAM_FIELDS), ("mobiles", MOBILE_FIELDS)):
        assert_holds(columns(plan[part], names), columns(stored[part], names), part, rel=1e-3, abs=1e-9)


def assert_holds(now, then, place="scenario", rel=1e-9, abs=0):
    """Every stored value is still there. Later releases may add keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{place}.{key}", rel, abs)
    elif isinstance(then, list):
        for new, old in zip(now, then, strict=True):
            assert_holds(new, old, place, rel, abs)
    else:
        assert now == (pytest.approx(then, rel, abs) if isinstance(then, float) else then), place


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("name", ["shared", "table", "sdma", "beams", "timeline"])
def test_a_scenario_opens_whole_from_its_file_and_from_its_result(name):
    stored = stored_result(name)["scenario"]
    for source in (stored, FOLDER / f"{name}.toml"):
        assert_holds(sp.load_scenario(source).to_dict(), stored)


@pytest.mark.parametrize("name", ["shared", "response"])
def test_a_results_scenario_gives_the_stored_plan(name):
    stored = stored_result(name)
    assert_same_plan(sp.allocate(stored["scenario"]), stored)


def test_a_plan_for_a_measured_rectenna_serves_the_stored_mobiles_at_no_lower_rate():
    stored = stored_result("table")
    plan = sp.allocate(stored["scenario"]).to_dict()
    for part, names in (("subchannels", ("subchannel", "mobile")), ("mobiles", ("role", "active"))):
        assert columns(plan[part], names) == columns(stored[part], names)
    assert 1 <= plan["spectral_efficiency"] / stored["spectral_efficiency"] < 1.001


def test_an_sdma_plan_serves_the_stored_mobiles_with_no_more_power():
    stored = stored_result("sdma")
    plan = sp.allocate(stored["scenario"]).to_dict()
    for part, names in (("subchannels", ("subchannel", "mobile")), ("mobiles", ("role", "active"))):
        assert columns(plan[part], names) == columns(stored[part], names)
    assert plan["spectral_efficiency"] >= stored["spectral_efficiency"]
    now_w, then_w = (sum(columns(each["subchannels"], ["downlink_power_w"])) for each in (plan, stored))
    assert now_w <= then_w


def test_a_result_and_its_saved_beams_repeat_an_own_design():
    stored = stored_result("beams")
    streams = stored["subchannels"]
    own = sp.Allocation(
        downlink_power_w=columns(streams, ["downlink_power_w"]),
        subchannels=columns(streams, ["subchannel"]),
        owners=[-1 if stream["mobile"] is None else stream["mobile"] for stream in streams],
        beams=np.load(FOLDER / "beams.npy"),
    )
    result = sp.allocate(stored["scenario"], allocation=own)
    assert_same_plan(result, stored)
    assert [stream.interference_w for stream in result.subchannels] == pytest.approx(
        columns(streams, ["interference_w"])
    )


def test_a_result_keeps_the_rectennas_curve_for_another_carrier():
    scenario = sp.load_scenario(stored_result("table")["scenario"], {"channel.carrier_hz": 2450e6})
    assert scenario.rectenna.curve_efficiency == pytest.approx([0.1, 0.4, 0.5])


def test_a_response_on_the_waveforms_bins_follows_another_sample_rate():
    stored = stored_result("response")["scenario"]
    assert_holds(sp.load_scenario(stored).to_dict(), stored)
    before, after = (
        sp.draw_channel(sp.load_scenario(stored, keys)).downlink
        for keys in ({}, {"waveform.sample_rate_hz": 40e6})
    )
    np.testing.assert_allclose(after, before, rtol=1e-3)


def test_a_timeline_is_repeated_slot_for_slot(tmp_path, capsys):
    stored = stored_result("timeline")
    times = ["--seconds", str(stored["seconds"]), "--slot-s", str(stored["slot_s"])]
    with pytest.raises(SystemExit) as stop:
        main(["timeline", str(FOLDER / "timeline.toml"), *times, "--out", str(tmp_path), "--json"])
    assert not stop.value.code
    mobiles, names = json.loads(capsys.readouterr().out)["mobiles"], list(stored["mobiles"][0])
    assert columns(mobiles, names) == pytest.approx(columns(stored["mobiles"], names), rel=1e-3)
    then = table(FOLDER / "timeline" / "timeline.csv")
    now, then = (np.array(columns(rows, then[0]), float) for rows in (table(tmp_path / "timeline.csv"), then))
    np.testing.assert_allclose(now, then, rtol=1e-3, atol=1e-9)


def assert_received(got, mobile):
    (stream,) = (stream for stream in got.subchannels if stream.mobile == mobile)
    planned_db = stored_result("sdma")["subchannels"][mobile]["predicted_snr_db"]
    assert (got.mobile, stream.block_errors) == (mobile, 0)
    assert stream.measured_snr_db == pytest.approx(planned_db, abs=1.5)


def test_streams_on_one_subchannel_are_emulated_for_each_mobile(tmp_path):
    export, payload = FOLDER / "export", bytearray(len(PAYLOAD))
    for mobile, planned in enumerate(stored_result("sdma")["mobiles"]):
        air = sp.emulate(export, tmp_path / f"rx{mobile}.sigmf-meta", mobile=mobile)
        assert air.measured_harvest_w == pytest.approx(planned["predicted_harvest_w"], rel=0.2)
        assert_received(got := sp.receive(air.meta_path, export), mobile)
        # What another mobile's stream carries is missing, and so zero.
        payload = bytes(old | new for old, new in zip(payload, got.payload, strict=True))
    assert payload == PAYLOAD


def test_an_emulated_capture_opens():
    got = sp.receive(FOLDER / "emulated.sigmf-meta", FOLDER / "export", check=True)
    assert got.verdict == "pass"
    assert_received(got, 1)


def test_an_unfinished_sweep_over_new_keys_resumes_in_a_later_release(tmp_path, monkeypatch):
    monkeypatch.setattr("swipt_phy.study.journal.__version__", "99.0")
    out = shutil.copytree(FOLDER / "sweep", tmp_path / "sweep")
    axes = {"mobile.weights": [[1, 1, 1], [1, 1.5, 1]], "channel.scatterers": ["mobile", "array"]}
    result = sp.sweep(FOLDER / "sweep.toml", axes, draws=3, out=out)
    rows = table(FOLDER / "sweep-results.csv")
    for name in ("spectral_efficiency", "harvest_w", "unpowered"):
        then = [float(row[name]) for row in rows]
        assert [getattr(row, name) for row in result.rows] == pytest.approx(then, rel=1e-3)
    # The two saved tasks were not done again.
    assert len((out / "progress.jsonl").read_text().splitlines()) == 4
