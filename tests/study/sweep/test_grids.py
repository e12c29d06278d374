import io

import numpy as np
import pandas as pd
import pytest

import swipt_phy as sp
from swipt_phy.study.sweep.axis import parse_axis

PRESET, KEY = "multi-downlink-variable", "mobile.circuit_power_dbm"


def test_each_row_holds_the_means_of_its_own_allocations():
    base = sp.load_scenario(PRESET, {"rectenna.aware": True, "rectenna.model": "linear"})
    grid = {"rectenna.model": ["Ideal", "linear"], "channel.carrier_hz": [2.4e9, 5.8e9], KEY: [0, 6]}
    result = sp.sweep(base, grid, policies=["paper", "equal"], draws=4)
    assert [(*row.point.values(), row.policy) for row in result.rows] == [
        (model, hz, dbm, policy)
        for model in ("ideal", "linear")
        for hz in (2.4e9, 5.8e9)
        for dbm in (0, 6)
        for policy in ("paper", "equal")
    ]
    for row in result.rows:
        point = row.point | {"policy": row.policy}
        plans = [sp.allocate(sp.load_scenario(base, point | {"channel.draw": n})) for n in range(4)]
        snrs_db = np.array([s.predicted_snr_db for plan in plans for s in plan.subchannels], float)
        harvests_w = [mobile.predicted_harvest_w for plan in plans for mobile in plan.mobiles]
        assert row.spectral_efficiency == pytest.approx(np.mean([plan.spectral_efficiency for plan in plans]))
        assert row.harvest_w == pytest.approx(np.mean(harvests_w))
        assert row.snr_db == pytest.approx(10 * np.log10(np.nanmean(10 ** (snrs_db / 10))))
    assert [row.point[KEY] for row in result.curve("equal", {"rectenna.model": "linear"})] == [0, 6] * 2


def test_the_waveform_level_measures_what_the_plan_does_not_know():
    short = sp.load_scenario(overrides={"run.symbols": 200, "rate.fec": "none"})
    ideal, lossy = sp.sweep(short, "impairments.excess_loss_db", [0, 1], draws=2, level="waveform").rows
    (predicted,) = sp.sweep(short, "seed", [0], draws=2).rows
    assert (ideal.harvest_w, ideal.snr_db) == pytest.approx((predicted.harvest_w, predicted.snr_db))
    assert ideal.measured_snr_db == pytest.approx(ideal.snr_db, abs=0.3)
    assert lossy.measured_snr_db == pytest.approx(ideal.measured_snr_db - 1, abs=0.05)
    assert lossy.measured_harvest_w == pytest.approx(10**-0.1 * ideal.measured_harvest_w, rel=0.01)


@pytest.mark.parametrize("level", ["analytic", "waveform"])
def test_a_harvest_is_a_mean_over_the_slot(level):
    """One downlink user harvests what its circuit uses, and that runs only while data is on."""
    draw = {"channel.downlink_gains": [8e-3, 4e-3], "run.symbols": 200, "rate.fec": "none"}
    policies = ["paper", "td-ipt", "time-switching"]
    rows = sp.sweep(
        sp.load_scenario(overrides=draw),
        "mobile.circuit_power_w",
        [0.02],
        policies=policies,
        draws=1,
        level=level,
    ).rows
    expected_w = [0.02, 0.02 / 2, 0.02 * 0.08 / (0.02 + 0.08)]
    assert [row.harvest_w for row in rows] == pytest.approx(expected_w)
    if level == "waveform":
        assert [row.measured_harvest_w for row in rows] == pytest.approx(expected_w, rel=0.03)


def test_pandas_takes_the_rows_as_they_are():
    result = sp.sweep(PRESET, {KEY: [0, 60], "rectenna.aware": [False, True], "link": ["uplink"]}, draws=3)
    table = pd.read_csv(io.StringIO(result.to_csv()))
    assert list(table.columns[:4]) == [KEY, "rectenna.aware", "link", "policy"]
    assert list(table["snr_db"].isna()) == [False, False, True, True]
    records = pd.DataFrame(result.to_records())
    pd.testing.assert_frame_equal(records, table.drop(columns="format"))
    pd.testing.assert_frame_equal(pd.DataFrame(result.to_dict()["rows"])[records.columns], records)


def test_a_list_is_as_long_as_the_points_own_mobiles():
    rows = sp.sweep(PRESET, {"mobile.distances_m": [70], "channel.subchannels": [2, 3]}, draws=1).rows
    for row, count in zip(rows, (2, 3), strict=True):
        expected = sp.allocate(sp.load_scenario(PRESET, {"mobile.distances_m": [70] * count}))
        assert row.spectral_efficiency == expected.spectral_efficiency


def test_a_warning_comes_from_any_point():
    warnings = sp.sweep(PRESET, "rectenna.model", ["ideal", "diode"], draws=1).warnings
    assert warnings[0].code == "analytic-ignores-rectenna"


def test_awareness_is_not_said_to_act_only_on_samples():
    lossy = sp.load_scenario(overrides={"impairments.dac_bits": 6})
    result = sp.sweep(lossy, "impairments.aware", [False, True], draws=1)
    assert result.rows[1].spectral_efficiency < result.rows[0].spectral_efficiency
    assert not any(line.code == "idle-key" for line in result.warnings)


def test_a_fraction_is_swept_as_its_number():
    rows = sp.sweep({"rate": {"qam": 16}}, "rate.code_rate", ["1/2", "3/4"], draws=1).rows
    assert [row.value for row in rows] == [0.5, 0.75]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2,5", [1, 2, 5]),
        ("[-3, 1e-3]", [-3, 0.001]),
        ("0,5; 1,5", [0.5, 1.5]),
        ("7", [7]),
        ("linear, diode", ["linear", "diode"]),
        ("true,false", [True, False]),
        (r"C:\a.csv,b.csv", [r"C:\a.csv", "b.csv"]),
    ],
)
def test_a_list_is_read(text, values):
    assert parse_axis(f"k={text}") == ("k", values)


@pytest.mark.parametrize("text", ["1,,2", "1,000", "0,5,1,5", "1,nan", "[1,2],[3,4", ","])
def test_a_doubtful_list_is_refused(text):
    with pytest.raises(sp.InputError, match=r"^--over: "):
        parse_axis(f"k={text}")


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({KEY: range(101), "seed": range(100)}, "101 × 100 = 10100 points"),
        ({KEY: [0], "mobile.circuit_power_w": [1]}, "swept twice"),
        ({KEY: [0], "rectenna.model": ["linear", "diod"]}, "did you mean diode"),
        ({"rectenna.model": "linear"}, "must be a list"),
        ({"rate.qam": [4], "rate.code_rate": [0.5, 0.01], "run.symbols": [10]}, "rate.code_rate: at 0.01"),
        ({}, "needs one or more"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, grid, message):
    with pytest.raises(sp.InputError, match=message):
        sp.sweep(PRESET, grid, level="waveform", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_resuming_refuses_another_second_key_and_a_changed_file(tmp_path):
    gains = tmp_path / "gains.csv"
    gains.write_text("downlink_gain\n0.01\n0.02\n")
    grid, options = {"channel.gains_file": [gains], KEY: [0, 5]}, {"draws": 1, "out": tmp_path / "out"}
    assert sp.sweep(PRESET, grid, **options) == sp.sweep(PRESET, grid, **options)
    with pytest.raises(sp.InputError, match="differs in more_keys"):
        sp.sweep(PRESET, grid | {KEY: [0, 6]}, **options)
    gains.write_text("downlink_gain\n0.01\n0.03\n")
    with pytest.raises(sp.InputError, match="differs in files"):
        sp.sweep(PRESET, grid, **options)
