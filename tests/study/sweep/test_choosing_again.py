"""A sweep's point equals a run at that point, also where a key decides how a file is read."""

import json

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.scenario import scenario_toml

PERCENT = {868: 55, 2450: 35, 5800: 15}


@pytest.fixture
def curves(tmp_path):
    rows = [f"{mhz},{dbm},{percent}" for dbm in (-30, 40) for mhz, percent in PERCENT.items()]
    (tmp_path / "c.csv").write_text("\n".join(["f (MHz),Pin (dBm),PCE (%)", *rows, "24000,0,5"]))
    rectenna = {"model": "curve", "curve_file": tmp_path / "c.csv", "aware": True}
    return {"link": "uplink", "rectenna": rectenna, "mobile": {"circuit_power_dbm": -25}}


def assert_equals_runs(source, key, values):
    """Whichever of the values the scenario was loaded with."""
    rates = [sp.allocate(sp.load_scenario(source, {key: value})).spectral_efficiency for value in values]
    assert len({round(rate, 6) for rate in rates}) == len(values)
    for value in values:
        rows = sp.sweep(sp.load_scenario(source, {key: value}), key, values, draws=1).rows
        assert [row.spectral_efficiency for row in rows] == pytest.approx(rates, rel=1e-9)


def test_each_carrier_takes_its_curve(curves):
    assert_equals_runs(curves, "channel.carrier_hz", [868e6, 2.45e9, 5.8e9])


def test_a_stored_scenario_chooses_again_without_the_file(curves, tmp_path):
    scenario = sp.load_scenario(curves)
    (tmp_path / "c.csv").unlink()
    (tmp_path / "s.toml").write_text(scenario_toml(scenario))
    for source in (tmp_path / "s.toml", json.loads(json.dumps(scenario.to_dict()))):
        assert sp.load_scenario(source).rectenna.curve_efficiency == (0.15, 0.15)
        assert sp.load_scenario(source, {"channel.carrier_hz": 868e6}).rectenna.curve_efficiency == (
            0.55,
            0.55,
        )


@pytest.mark.parametrize(
    ("hz", "cause"), [(3.5e9, "none of them at the carrier"), (24e9, "not make one curve")]
)
def test_a_carrier_without_a_curve_is_refused_as_in_a_run(curves, hz, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.sweep(curves, "channel.carrier_hz", [5.8e9, hz], draws=1)


def test_own_points_or_another_model_replace_the_curves(curves):
    scenario = sp.load_scenario(curves)
    own = sp.load_scenario(scenario, {"rectenna.curve_efficiency": [0.2, 0.3], "channel.carrier_hz": 868e6})
    assert own.rectenna.curve_efficiency == (0.2, 0.3)
    assert sp.load_scenario(scenario, {"rectenna.model": "linear"}).rectenna.curves is None
    edited = scenario.to_dict()
    edited["rectenna"]["curve_efficiency"] = [0.2, 0.3]
    with pytest.raises(sp.InputError, match=r"rectenna\.curves: would replace"):
        sp.load_scenario(edited)


def test_a_sweep_saved_without_the_other_curves_resumes_unless_it_needed_them(curves, tmp_path):
    def resume(key, values):
        sp.sweep(curves, key, values, draws=1, out=tmp_path / key)
        saved = json.loads((path := tmp_path / key / "sweep.json").read_text())
        saved["scenario"]["rectenna"].pop("curves", None)
        path.write_text(json.dumps(saved))
        return sp.sweep(curves, key, values, draws=1, out=tmp_path / key)

    assert len(resume("seed", [1, 2]).rows) == 2
    with pytest.raises(sp.InputError, match=r"differs in scenario\.rectenna\.curves"):
        resume("channel.carrier_hz", [868e6, 5.8e9])


def test_an_array_on_the_waveforms_bins_follows_the_waveform():
    source = {"channel": {"response": 0.05 + 0.03 * np.exp(-2j * np.pi * np.arange(256) / 100)}}
    assert_equals_runs(
        source | {"channel": source["channel"] | {"noise_figure_db": 60}},
        "waveform.sample_rate_hz",
        [10e6, 20e6, 30e6],
    )


def test_ports_are_dealt_out_again(tmp_path):
    matrices = 0.01j * np.add.outer(np.arange(1, 4), np.arange(1, 4))[..., None] * np.ones(41)
    np.savez(tmp_path / "a.npz", s=matrices, f=np.linspace(5.78e9, 5.82e9, 41))
    source = {"channel": {"response_file": tmp_path / "a.npz"}, "mobile": {"circuit_power_dbm": -10}}
    assert_equals_runs(source, "users", ["single", "multi"])
    assert_equals_runs(source | {"users": "multi"}, "mobile.antennas", [1, 2])
