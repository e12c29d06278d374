import pytest

import swipt_phy as sp
from swipt_phy.scenario.rectenna import CIRCUITS


def section(source, overrides=None):
    return sp.load_scenario(source, overrides).rectenna


def test_the_default_circuit_is_the_keys_defaults():
    assert section({}).to_dict().items() >= CIRCUITS["hsms-286x"].items()


def test_a_named_circuit_fills_in_the_keys_that_are_left_out():
    scenario = sp.load_scenario({"rectenna": {"model": "diode", "diode": "SMS7630", "load_ohm": 200}})
    assert (scenario.rectenna.breakdown_v, scenario.rectenna.load_ohm) == (2, 200)
    other = section(scenario, {"rectenna.diode": "sms7621"})
    assert (other.breakdown_v, other.load_ohm) == (3, 200)


@pytest.mark.parametrize(
    "first", [{}, {"model": "matched"}, {"model": "diode"}, {"model": "diode", "diode": "sms7621"}]
)
@pytest.mark.parametrize("second", [{}, {"model": "matched"}, {"model": "diode", "diode": "sms7630"}])
def test_a_results_list_of_every_key_masks_no_other_model_or_circuit(first, second):
    listed = sp.load_scenario({"rectenna": first}).to_dict()
    expected = section({"rectenna": second or first})
    assert section(listed, {"rectenna": second}).to_dict() == expected.to_dict()


def test_a_name_that_every_key_overrules_is_refused():
    with pytest.raises(sp.InputError, match=r"rectenna\.diode: has no effect"):
        section({"rectenna": section({}).to_dict() | {"model": "diode", "diode": "sms7630"}})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"diode": "sms7630"}, 'rectenna.diode: has no effect .*"diode"'),
        ({"model": "matched", "ideality": 2}, "rectenna.ideality: has no effect with the matched model"),
        ({"model": "diode", "built_in_v": 1}, 'rectenna.built_in_v: has no effect .*"matched"'),
        ({"model": "diode", "capacitance_f": 3e-12}, "rectenna.capacitance_f: .* more than 3.18e-12 F"),
        (
            {"model": "diode", "breakdown_v": 1, "ideality": 3, "saturation_current_a": 1e-15},
            "breakdown_v: is so",
        ),
    ],
)
def test_what_a_model_does_not_describe_is_refused(keys, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.run({"rectenna": keys, "run": {"symbols": 10}})


def test_the_capacitor_is_judged_at_the_scenarios_carrier():
    channel = {"carrier_hz": 1e6, "downlink_gains": [0.01]}
    with pytest.raises(sp.InputError, match=r"no near short at a carrier of 1e\+06 Hz"):
        sp.run({"rectenna": {"model": "diode"}, "channel": channel, "run": {"symbols": 10}})


@pytest.mark.parametrize("carrier_hz", [2.45e9, 35e9])
def test_matched_follows_the_scenarios_carrier_in_the_plan_and_the_run(carrier_hz):
    channel = {"carrier_hz": carrier_hz, "downlink_gains": [1e-3], "uplink_gains": [1e-3]}
    link = {"link": "uplink", "channel": channel, "rectenna": {"model": "matched", "aware": True}}
    (mobile,) = sp.run(link | {"rate": {"fec": "none"}, "run": {"symbols": 20}}).mobiles
    expected_w = sp.harvest([0.1], 1e6, "matched", carrier_hz=carrier_hz).dc_w
    assert mobile.measured_harvest_w == pytest.approx(expected_w, rel=2e-3)
    assert mobile.predicted_harvest_w == pytest.approx(expected_w, rel=0.01)
