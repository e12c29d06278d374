from dataclasses import replace

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.base.seeds import Seeds
from swipt_phy.chain import training
from swipt_phy.channel import draw_channel
from swipt_phy.plan.planning import make_plan
from swipt_phy.plan.settings import radio_settings

TRAINED = {"beam": "trained", "aware": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "snr_db", "n_trainings"), [(8, -10, 4000), (8, 0, 400), (8, 20, 20), (32, -10, 200), (32, 10, 5)]
)
def test_the_mean_gain_is_the_formulas(side, snr_db, n_trainings):
    n_elements, snr = side**2, 10 ** (snr_db / 10)
    # One antenna's gain of 0.001 is shared by the elements, and a bin has 1/38 of the noise.
    parts = {
        "beam": "trained",
        "training_symbols": 1,
        "training_power_w": snr * n_elements * 1e-6 / 38 / 1e-3,
    }
    keys = {
        "base_station.elements": [side, side],
        "channel.downlink_gains": [0.002] * 5,
        "impairments": parts,
    }
    scenario = sp.load_scenario(overrides=keys)
    plan = make_plan(draw_channel(scenario))
    settings, gains = radio_settings(plan), []
    for seed in range(n_trainings):
        trained = training.with_trained_beams(plan.channel.responses, replace(settings, seeds=Seeds(seed)))
        gains.append(abs(trained.downlink_beams.coupling[0, 0]) ** 2)
    assert 10 * np.log10(np.mean(gains) * (snr + 1) / (snr + 1 / n_elements)) == pytest.approx(0, abs=0.1)
    (mobile,) = sp.allocate(scenario).mobiles
    assert mobile.training_snr_db == pytest.approx(snr_db)
    assert mobile.training_energy_j == pytest.approx(parts["training_power_w"] * 288 / 20e6)


@pytest.mark.slow
@pytest.mark.parametrize("preset", sp.PRESETS)
@pytest.mark.parametrize("policy", ["paper", "td-ipt"])
def test_an_aware_plan_works_on_trained_beams(preset, policy):
    parts = TRAINED | {"training_symbols": 4, "training_power_w": 4e-3}
    result = sp.run(
        sp.load_scenario(
            preset, {"policy": policy, "impairments": parts, "base_station.power_w": 40, "run.symbols": 200}
        )
    )
    assert result.failures == ()
    assert result.goodput > 0.6 * result.spectral_efficiency > 0
    assert min(mobile.beam_gain for mobile in result.mobiles if mobile.active) < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-uplink-variable"])
@pytest.mark.parametrize(
    "fault", [np.conj, np.real, lambda readings: readings * (np.arange(len(readings)) % 4 > 0)[:, None]]
)
def test_a_broken_estimator_fails_the_verdict(preset, fault, monkeypatch):
    estimate = training.estimate
    monkeypatch.setattr(training, "estimate", lambda *given: fault(estimate(*given)))
    parts = TRAINED | {"training_symbols": 4, "training_power_w": 0.1}
    keys = {"impairments": parts, "run.symbols": 200} | (
        {"mobile.angles_deg": 20} if "single" in preset else {}
    )
    assert sp.run(sp.load_scenario(preset, keys)).verdict == "fail"
