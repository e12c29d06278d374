import numpy as np
import pytest

from swipt_phy import PRESETS
from swipt_phy.base.units import watts
from swipt_phy.report.view.flows import power_flows
from tests.report.reading import preset_run, quick_run

GAINS = {"channel.downlink_gains": [0.004], "base_station.power_w": 10}


def powers_w(result):
    return {flow.name: flow.power_w for flow in power_flows(result)}


def test_a_downlink_matches_the_sums_by_hand():
    flows = powers_w(
        quick_run(
            "single-downlink-variable",
            GAINS | {"rectenna.model": "linear", "rectenna.efficiency": 0.5, "rectenna.aware": True},
        )
    )
    by_hand = {
        "sent": 10,
        "lost in propagation": 9.96,
        "to receivers": 0.02,
        "to rectennas": 0.02,
        "conversion loss": 0.01,
        "harvested": 0.01,
        "circuits": 0.01,
    }
    # 19,000 QAM symbols leave their mean energy 0.5 % of scatter.
    assert {name: flows[name] for name in by_hand} == pytest.approx(by_hand, rel=0.02)
    assert abs(flows["surplus"]) < 2e-4


def test_time_division_is_averaged_over_both_halves():
    flows = powers_w(quick_run("single-downlink-variable", GAINS | {"policy": "td-ipt"}))
    # 2.5 W of tone gives the circuit's 10 mW; then 10 W of data gives the receiver 40 mW.
    by_hand = {"sent": 6.25, "to receivers": 0.02, "to rectennas": 0.005, "circuits": 0.005}
    assert {name: flows[name] for name in by_hand} == pytest.approx(by_hand, rel=0.002)


def test_an_uplink_spends_what_its_circuit_leaves():
    changes = GAINS | {"channel.uplink_gains": [0.001], "mobile.circuit_power_w": 0.015}
    flows = powers_w(quick_run("single-uplink-variable", changes))
    assert "to receivers" not in flows
    assert flows["uplink data"] == pytest.approx(0.025, rel=0.02)


@pytest.mark.parametrize("changes", [{"impairments.pointing_error_deg": 1}, {"mobile.circuit_power_w": 0}])
def test_the_receivers_share_is_what_their_samples_hold(changes):
    result = quick_run("single-downlink-variable", changes)
    held_w = np.mean(abs(result.stages["mobile0/receiver"]) ** 2)
    assert powers_w(result)["to receivers"] == pytest.approx(held_w, rel=0.02)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_harvest_is_all_accounted_for(preset):
    result = preset_run(preset)
    uses_w = sum(flow.power_w for flow in power_flows(result) if flow.depth == 2)
    assert uses_w == pytest.approx(sum(mobile.measured_harvest_w for mobile in result.mobiles))


def test_with_nothing_sent_only_noise_arrives():
    flows = powers_w(quick_run("single-downlink-fixed", {"mobile.circuit_power_w": 5}))
    assert flows["sent"] == flows["lost in propagation"] == flows["circuits"] == 0
    # 0.9 µW in each 38 of the 256 bins
    assert flows["noise picked up"] == flows["idle mobiles"] == pytest.approx(0.9e-6 * 256 / 38, rel=0.03)


@pytest.mark.parametrize(
    ("power_w", "text"),
    [
        (0, "0 W"),
        (0.99996, "1 W"),
        (0.01234, "12.34 mW"),
        (-2e-6, "-2 µW"),
        (1e3, "1 kW"),
        (6.2e-15, "6.2 fW"),
        (1e-18, "1 aW"),
        (1e-30, "1e-30 W"),
        (float("inf"), "inf W"),
    ],
)
def test_powers_take_a_prefix(power_w, text):
    assert watts(power_w) == text
