"""A mobile without data needs its power through the whole slot, also where tones and data take turns."""

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.report.view.flows import power_flows

NEED_W, NOISE_W = 1e-4, 1e-9
LINKS = ("downlink", "uplink")
RECTENNAS = {
    "ideal": {},
    "linear": {"rectenna": {"model": "linear", "efficiency": 0.5, "aware": True}},
    "logistic": {"rectenna": {"model": "logistic", "aware": True}},
    "diode": {"rectenna": {"model": "diode", "aware": True}},
    "impairments": {"impairments": {"adc_bits": 10, "pa_backoff_db": 9, "aware": True}},
}


def sensor(power_w, link="downlink", **keys):
    """A thousandth of what is sent arrives."""
    gains = {"downlink_gains": [1e-3, 1e-3]} | ({"uplink_gains": [1e-3, 1e-3]} if link == "uplink" else {})
    scenario = {
        "link": link,
        "policy": "time-switching",
        "base_station": {"power_w": power_w},
        "mobile": {"roles": "energy", "circuit_power_w": NEED_W},
        "channel": gains | {"noise_w": NOISE_W},
        "run": {"symbols": 50},
    }
    return sp.load_scenario(scenario, keys)


def tones(link, power_w, share):
    if link == "uplink":
        return sp.Allocation(downlink_power_w=[power_w, 0], tone_share=share)
    return sp.Allocation(downlink_power_w=0, tone_power_w=[power_w, 0], tone_share=share)


@pytest.mark.parametrize("link", LINKS)
def test_a_lone_sensor_needs_the_power_that_brings_its_need(link):
    for power_w in (1e-6, 0.099):
        short = sp.allocate(sensor(power_w, link))
        assert not short.feasible
        assert not short.mobiles[0].active
        assert short.required_power_w == pytest.approx(NEED_W / 1e-3, rel=2e-4)
    assert sp.allocate(sensor(0.101, link)).feasible


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("rectenna", RECTENNAS)
def test_the_measured_harvest_covers_the_whole_slot_at_the_required_power(link, rectenna):
    required_w = sp.allocate(sensor(1e-3, link, **RECTENNAS[rectenna])).required_power_w
    assert not sp.allocate(sensor(0.98 * required_w, link, **RECTENNAS[rectenna])).feasible
    for power_w in (1.01 * required_w, 5 * required_w):
        result = sp.run(sensor(power_w, link, **RECTENNAS[rectenna]))
        [mobile] = result.mobiles
        assert (result.feasible, mobile.powered, result.verdict) == (True, True, "pass")
        assert 0.999 * NEED_W < result.tone_share * mobile.measured_harvest_w < 1.1 * NEED_W


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_own_tones_must_bring_the_energy_of_a_slot(link, share):
    least_w = NEED_W / 1e-3 / share
    for factor, is_enough in ((1.02, True), (0.98, False)):
        result = sp.run(sensor(2, link), allocation=tones(link, factor * least_w, share))
        [mobile] = result.mobiles
        assert result.feasible == mobile.active == mobile.powered == is_enough


def test_a_hidden_loss_leaves_the_sensor_off_and_fails_the_run():
    result = sp.run(sensor(1), parts={"rectenna": lambda samples, _: 0.8 * np.mean(abs(samples) ** 2)})
    assert not result.mobiles[0].powered
    assert any("stays off" in failure for failure in result.failures)


def test_a_sweep_counts_the_sensor_as_unpowered_below_its_need():
    rows = sp.sweep(sensor(1), "base_station.power_w", [0.09, 0.11], draws=1).rows
    assert [row.unpowered for row in rows] == [1, 0]
    assert rows[1].harvest_w == pytest.approx(NEED_W, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("coding", ["variable", "fixed"])
@pytest.mark.parametrize("sensor_gain", [1.3e-4, 3e-4, 2e-3])
def test_the_share_beside_a_data_mobile_is_that_of_a_search_over_all_shares(link, coding, sensor_gain):
    """Each has one sub-channel to itself, so the tones are split between the two."""
    gain, circuit_w, threshold = 1e-3, 2e-4, 100.0
    keys = {
        "users": "multi",
        "coding": coding,
        "mobile": {"roles": ["energy", "both"], "circuit_power_w": [NEED_W, circuit_w]},
        "channel.downlink_gains": [sensor_gain, gain],
        "rate.snr_threshold_db": 20,
    }
    result = sp.run(sensor(1, link, **keys))

    shares = np.linspace(0, 1, 200_001)[1:-1]
    left_w = 1 - NEED_W / shares / sensor_gain
    surplus_w = left_w * gain * shares / (1 - shares) - circuit_w
    sent_w = surplus_w if link == "uplink" else 1.0
    snrs = np.where(surplus_w >= 0, sent_w * gain / NOISE_W, 0)
    if coding == "fixed":
        snrs = np.where(snrs >= threshold, threshold, 0)
    rates = (1 - shares) * np.log2(1 + snrs) / 2
    assert result.spectral_efficiency == pytest.approx(rates.max(), rel=1e-3)
    assert result.tone_share * result.mobiles[0].measured_harvest_w > 0.999 * NEED_W
    assert result.verdict == "pass"


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["td-ipt", "time-switching"])
@pytest.mark.parametrize("budget_w", [2, 2000])
def test_own_tones_on_a_diode_are_predicted_at_their_own_power(policy, budget_w):
    """They last a fifth of the slot, so they must bring far more than the policy's would."""
    scenario = sensor(budget_w, policy=policy, **RECTENNAS["diode"])
    own = sp.Allocation(downlink_power_w=0, tone_power_w=[1, 1], tone_share=0.2)
    [mobile] = sp.run(scenario, allocation=own).mobiles
    assert mobile.predicted_harvest_w == pytest.approx(mobile.measured_harvest_w, rel=0.01)
    assert mobile.active == mobile.powered == (0.2 * mobile.measured_harvest_w > NEED_W)


def test_the_reports_spend_the_sensors_need_through_the_whole_slot():
    flows = {flow.name: flow.power_w for flow in power_flows(sp.run(sensor(1)))}
    assert flows["circuits"] == pytest.approx(NEED_W)
    assert abs(flows["surplus"]) < 0.01 * NEED_W
