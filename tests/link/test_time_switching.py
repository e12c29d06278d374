"""Time switching on samples."""

import pytest

from swipt_phy import PRESETS, allocate, load_scenario, run
from swipt_phy.report.view.link import time_sharing

KEYS = {"policy": "time-switching", "rate.fec": "none", "run.symbols": 200}


@pytest.mark.parametrize("preset", PRESETS)
def test_tones_last_their_share_and_pay_for_the_data(preset):
    result = run(load_scenario(preset, KEYS))
    data_samples = result.samples * (1 - result.tone_share)
    odds = result.tone_samples / data_samples
    assert result.failures == ()
    assert odds / (1 + odds) == pytest.approx(result.tone_share, abs=0.005)
    for mobile in filter(lambda mobile: mobile.active, result.mobiles):
        spent_w = result.scenario.mobile.circuit_power_w + (mobile.sent_power_w or 0)
        assert odds * mobile.measured_harvest_w > 0.97 * spent_w
    assert (
        result.spectral_efficiency
        >= allocate(load_scenario(preset, {"policy": "td-ipt"})).spectral_efficiency
    )


@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
def test_real_parts_get_their_own_share(preset):
    keys = KEYS | {"rectenna.model": "logistic", "impairments.pa_backoff_db": 5, "impairments.aware": True}
    result = run(load_scenario(preset, keys))
    assert result.failures == ()
    assert result.tone_share > allocate(load_scenario(preset, KEYS)).tone_share
    half = allocate(load_scenario(preset, keys | {"policy": "td-ipt"}))
    assert result.spectral_efficiency >= half.spectral_efficiency


def test_a_rectenna_that_the_plan_does_not_know_leaves_the_mobile_off():
    result = run(load_scenario("single-downlink-variable", KEYS | {"rectenna.model": "linear"}))
    assert (result.verdict, result.mobiles[0].powered, result.goodput) == ("fail", False, 0)


@pytest.mark.parametrize(
    ("circuit_w", "tones", "data"), [(0.08, "50", "50"), (0.01, "11.1", "88.9"), (800, "99.9900", "0.0100")]
)
def test_the_shares_are_told_so_that_they_add_up(circuit_w, tones, data):
    draw = {"channel.downlink_gains": [8e-3], "mobile.circuit_power_w": circuit_w}
    told = time_sharing(allocate(load_scenario(overrides=KEYS | draw)))
    assert told == f"Power tones are sent for {tones} % of the time; data and circuits run for {data} %."
