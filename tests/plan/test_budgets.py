"""A budget is a limit, not a duty."""

from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.channel import draw_channel
from swipt_phy.plan import aware
from swipt_phy.plan.planning import by_policy
from tests.coded import coded, codes

BENCH = Path(__file__).parents[2] / "examples" / "bench_915mhz.toml"


def uplink(power_dbm, **keys):
    return sp.allocate(
        sp.load_scenario(BENCH, {"link": "uplink", "base_station.power_dbm": power_dbm} | keys)
    )


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"policy": "equal"}, {"coding": "fixed", "rate.snr_threshold_db": 20}])
def test_tones_that_leak_are_kept_as_weak_as_suits_the_rate(keys):
    results = [uplink(power_dbm, **keys) for power_dbm in (28, 30, 36, 43, 60)]
    rates = np.array([result.spectral_efficiency for result in results])
    assert rates[0] > 0
    assert (rates > 0.99 * np.maximum.accumulate(rates)).all()
    assert sum(stream.tone_power_w for stream in results[-1].subchannels) < 2


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"policy": "equal", "coding": "fixed", "rate.snr_threshold_db": 20}])
def test_the_required_power_is_the_least_that_serves(keys):
    needed_dbm = 30 + 10 * np.log10(uplink(15, **keys).required_power_w)
    assert [uplink(needed_dbm + step_db, **keys).feasible for step_db in (-0.05, 0.05)] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"link": "downlink", "policy": "time-switching"}])
def test_the_ceiling_is_named_though_the_pilot_receiver_finds_no_faint_stream(keys):
    def fixed(threshold_db):
        return uplink(60, coding="fixed", **keys, **{"rate.snr_threshold_db": threshold_db})

    result = fixed(50)
    assert result.ceiling_part in coded("sinr-ceiling", result)[0]
    assert [fixed(result.ceiling_db + step_db).feasible for step_db in (-0.2, 0.2)] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("threshold_db", [-3, -6, -10, -25])
def test_a_threshold_too_low_for_the_pilot_receiver_is_passed(threshold_db):
    keys = {"coding": "fixed", "policy": "td-ipt", "rate.snr_threshold_db": threshold_db}
    plan = sp.allocate(sp.load_scenario(BENCH, keys))
    assert plan.spectral_efficiency == pytest.approx(np.log2(1 + 10 ** (threshold_db / 10)) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(("radio", "is_other"), [("hackrf", True), ("usrp-b210", False)])
def test_an_export_for_another_radio_than_the_plans_says_so(radio, is_other, tmp_path):
    lines = sp.export(sp.load_scenario(BENCH, {"run.symbols": 20}), radio, tmp_path / "out").warnings
    assert any(line.code == "plan-for-other-dac" and "12 bits" in line for line in lines) == is_other


LOW_RATE = {"link": "uplink", "coding": "fixed", "rate.snr_threshold_db": 3, "run.symbols": 200}


@pytest.mark.slow
@pytest.mark.parametrize("distances_m", [[3], [2.4, 4.1]])
def test_a_low_fixed_rate_is_sent_strongly_enough_to_dither_the_adc(distances_m):
    keys = {"users": "multi", "policy": "optimal", "mobile.distances_m": distances_m}
    result = sp.run(sp.load_scenario(BENCH, LOW_RATE | keys | {"channel.subchannels": 4}))
    assert result.spectral_efficiency == pytest.approx(np.log2(1 + 10**0.3))
    assert result.failures == ()
    assert "leak-fills-adc" not in codes(result)


def test_a_signal_that_cannot_dither_the_adc_is_warned_of_with_a_cure_that_works():
    def warned(isolation_db, policy="equal"):
        keys = {"policy": policy, "impairments.tone_isolation_db": isolation_db, "rate.snr_threshold_db": -2}
        plan = sp.allocate(sp.load_scenario(BENCH, LOW_RATE | keys))
        assert plan.feasible
        return "leak-fills-adc" in codes(plan)

    assert warned(20)
    assert not warned(25)
    assert not warned(20, "time-switching")


@pytest.mark.slow
@pytest.mark.parametrize("threshold_db", [24, 27, 45])
def test_equal_tones_skip_only_levels_that_could_serve_no_more(threshold_db, monkeypatch):
    keys = {"policy": "equal", "users": "multi", "mobile.distances_m": [1.78, 2.56], "coding": "fixed"}
    scenario = sp.load_scenario(
        BENCH, keys | {"link": "uplink", "base_station.power_dbm": 70, "rate.snr_threshold_db": threshold_db}
    )
    levels_w = []
    equal = aware._equal
    monkeypatch.setattr(
        aware, "_equal", lambda link, level_w: levels_w.append(level_w) or equal(link, level_w)
    )
    skipping = by_policy(draw_channel(scenario))
    n_skipping = len(levels_w)
    monkeypatch.setattr(aware, "_steps_to_next_stream", lambda *_: 1)
    stepping = by_policy(draw_channel(scenario))
    assert skipping.merit == stepping.merit
    assert (skipping.design.tones_w == stepping.design.tones_w).all()
    assert n_skipping < (len(levels_w) - n_skipping) / 2


@pytest.mark.slow
@pytest.mark.parametrize(("waveform", "is_warned"), [("narrow", True), ("default", False)])
def test_phase_noise_that_may_cost_frames_is_warned_of(waveform, is_warned):
    keys = {"waveform": waveform, "impairments.phase_noise_linewidth_hz": 300}
    assert ("fast-phase-noise" in codes(sp.allocate(sp.load_scenario(BENCH, keys)))) == is_warned
