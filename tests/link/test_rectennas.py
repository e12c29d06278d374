import subprocess
import sys

import numpy as np
import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.base.units import dbm_to_w
from swipt_phy.channel import frame_layout
from swipt_phy.link.runs import run
from swipt_phy.scenario import PRESETS, load_scenario
from swipt_phy.scenario.rectenna import MODEL_KEYS, RectennaSettings, inline_curve, switch_model


def from_file(folder, text):
    (folder / "curve.csv").write_text(text)
    return RectennaSettings.parse(inline_curve({"model": "Curve", "curve_file": folder / "curve.csv"}))


def test_every_key_belongs_to_a_model():
    keys = {key for keys in MODEL_KEYS.values() for key in keys}
    assert keys | {"model", "aware"} == set(RectennaSettings.model_fields)


@pytest.mark.parametrize("model", MODEL_KEYS)
def test_defaults_work_and_create_no_energy(model):
    rectenna = RectennaSettings.parse({"model": model}).build()
    assert type(rectenna).__name__.lower() == model
    assert rectenna.output_w(0.04) > 0.01
    assert all(0 <= rectenna.output_w(input_w) <= input_w for input_w in [0, *np.geomspace(1e-15, 1e3, 37)])


@pytest.mark.parametrize(
    "text",
    [
        "input_dbm,efficiency\n0,0.25\n10,0.5\n",
        "input_w,efficiency_percent\n0.01,50\n0,0\n0.001,25\n",
        "Input (mW);Efficiency (%)\n1,0;25\n10;50\n",
        "input_dbm,input_w,efficiency\n0,0.001,25%\n10,0.01,50%\n",
    ],
)
def test_curve_file_in_any_named_unit(tmp_path, text):
    settings = from_file(tmp_path, text)
    (tmp_path / "curve.csv").unlink()
    rectenna = RectennaSettings.parse(settings.to_dict()).build()
    assert [rectenna.output_w(1e-3), rectenna.output_w(1e-2)] == pytest.approx([0.25e-3, 5e-3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("input_dbm,efficiency\n0,0.5\n10,1.2\n", "name the column efficiency_percent"),
        ("input_dbm,efficiency_percent\n0,50\n10,120\n", "more than it takes in"),
        ("input,efficiency\n0,0.2\n10,0.5\n", "needs a column named input_w"),
        ("input_dbm,volts\n0,0.2\n10,0.5\n", "needs a column named efficiency"),
        ("input_dbm,input_w,efficiency\n0,1,0.2\n10,2,0.5\n", "disagree"),
        ("input_w,efficiency\n-10,0.2\n0,0.5\n", "above 0 W"),
        ("input_w,efficiency\n0,0\n", "at least two"),
        ("", "header"),
    ],
)
def test_unclear_curve_file_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"^rectenna\.curve_file: .*curve\.csv.*{cause}"):
        from_file(tmp_path, text)


def test_parameters_that_create_energy_are_refused_when_parsed():
    published = {"model": "logistic", "saturation_w": 0.02, "steepness_per_w": 6400, "midpoint_w": 0.003}
    with pytest.raises(InputError, match="more than it takes in"):
        RectennaSettings.parse(published)


@pytest.mark.parametrize("key", [{"efficiency": 0.5}, {"load_ohm": 1e3}, {"curve_file": "curve.csv"}])
def test_key_of_another_model_is_refused(key):
    with pytest.raises(InputError, match=rf"rectenna\.{next(iter(key))}: has no effect with the ideal model"):
        RectennaSettings.parse(inline_curve(key))


@pytest.mark.parametrize("model", MODEL_KEYS)
def test_resolved_table_loads_with_any_model(model):
    assert RectennaSettings.parse(RectennaSettings().to_dict() | {"model": model}).model == model
    resolved = RectennaSettings.parse({"model": "linear", "efficiency": 0.3}).to_dict()
    switched = RectennaSettings.parse(switch_model(resolved, model))
    assert (switched.model, switched.efficiency) == (model, 0.3 if model == "linear" else 0.6)


@pytest.mark.slow
def test_settings_load_without_numba():
    code = "import sys, swipt_phy.scenario.rectenna; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("preset", [preset for preset in PRESETS if preset.endswith("variable")])
@pytest.mark.parametrize("model", ["linear", "logistic", "curve", "matched", "diode"])
def test_aware_plan_powers_every_mobile_that_it_serves(preset, model):
    keys = {"rectenna.model": model, "rectenna.aware": True, "rate.fec": "none", "run.symbols": 1000}
    result = run(load_scenario(preset, keys))
    assert result.failures == ()
    assert result.goodput > 0
    assert all(mobile.measured_harvest_w < mobile.rf_input_w for mobile in result.mobiles)


@pytest.mark.parametrize("model", ["linear", "logistic", "curve", "matched", "diode"])
def test_the_papers_plan_leaves_the_mobile_off(model):
    keys = {"rectenna.model": model, "rate.fec": "none", "run.symbols": 200}
    result = run(load_scenario("single-downlink-variable", keys))
    assert (result.verdict, result.mobiles[0].powered, result.goodput) == ("fail", False, 0)


@pytest.mark.parametrize("input_dbm", [-10, 15])
@pytest.mark.parametrize("n_tones", [1, 4])
def test_the_link_feeds_the_diode_the_envelope_of_its_tones(n_tones, input_dbm):
    channel = {"downlink_gains": [0.1] * n_tones, "uplink_gains": [0.1] * n_tones, "noise_dbm": -90}
    link = {"link": "uplink", "policy": "equal", "channel": channel, "rectenna": {"model": "diode"}}
    keys = {"base_station.power_dbm": input_dbm + 10, "rate.fec": "none", "run.symbols": 20}
    scenario = load_scenario(link, keys)
    cycles = np.outer(np.arange(4096) / 4096, frame_layout(scenario).tone_subcarriers)
    envelope = np.sqrt(dbm_to_w(input_dbm) / n_tones) * np.exp(2j * np.pi * cycles).sum(axis=1)
    expected_w = scenario.rectenna.build().harvest_w(envelope.astype(np.complex64), 320e6)
    assert run(scenario).mobiles[0].measured_harvest_w == pytest.approx(expected_w, rel=0.01, abs=0)


@pytest.mark.slow
def test_aware_plan_allows_for_a_small_capacitor_that_follows_the_envelope():
    keys = {"rectenna": {"model": "diode", "capacitance_f": 1e-9, "aware": True}, "rate.fec": "none"}
    assert run(load_scenario("single-downlink-variable", keys)).failures == ()
