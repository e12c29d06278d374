"""Mobiles that share a link, against brute force and closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from benchmarks.accuracy.sharing import random_link, weighted_rate
from benchmarks.accuracy.sharing_brute_force import best_rate, random_keys
from tests.coded import coded, codes

ROOT = Path(__file__).parents[2]
VECTORS = json.loads((ROOT / "tests" / "control" / "sharing.json").read_text())
BENCH = {
    "users": "multi",
    "policy": "optimal",
    "base_station": {"power_dbm": 30, "elements": [1, 1], "element_gain_dbi": 6},
    "channel": {"carrier_hz": 915e6, "noise_figure_db": 7, "fading_variance": 0},
    "mobile": {"distances_m": [3] * 4, "antennas": 1, "antenna_gain_dbi": 2, "circuit_power_dbm": -6},
    "run": {"symbols": 100},
}


def bench(**keys):
    return sp.load_scenario(BENCH, {key.replace("__", "."): value for key, value in keys.items()})


def kinds(result):
    return [warning.kind for warning in result.warnings]


def test_one_antenna_powers_all_four_mobiles():
    result = sp.run(bench())
    received_w = 10 ** (0.6 + 0.2) * (299_792_458 / 915e6 / (4 * np.pi * 3)) ** 2
    split = 1 - 10**-3.6 / received_w
    snr = received_w / 4 / (result.scenario.channel.noise_w * (0.9 + 0.1 / split))
    assert result.spectral_efficiency == pytest.approx(np.log2(1 + snr)) == pytest.approx(30.4, abs=0.05)
    assert (result.verdict, result.provably_optimal) == ("pass", False)
    assert all(mobile.active and mobile.powered for mobile in result.mobiles)
    np.testing.assert_allclose([mobile.fed_by_w for mobile in result.mobiles], 10**-3.6 / 4, rtol=1e-3)


def test_an_own_allocation_counts_all_power_whatever_the_policy():
    result = sp.allocate(bench(policy="paper"), allocation=sp.Allocation(downlink_power_w=[0.25] * 4))
    assert (result.spectral_efficiency, result.warnings) == (pytest.approx(30.4, abs=0.05), ())


@pytest.mark.parametrize("policy", ["paper", "td-ipt"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_the_papers_algorithms_warn_of_overlap_and_claim_no_proof(policy, link):
    result = sp.allocate(bench(policy=policy, link=link, coding="fixed"))
    assert ("overlap" in kinds(result), result.provably_optimal, result.optimality_gap) == (True, False, None)
    assert "overlap" not in kinds(sp.allocate(sp.load_scenario(f"multi-{link}-fixed", {"policy": policy})))


@pytest.mark.parametrize(
    "keys",
    [
        {"mobile__roles": ["both", "data", "both", "both"]},
        {"mobile__weights": [1, 2, 1, 1]},
        {"mobile__circuit_power_dbm": [-6, -7, -6, -6]},
        {"coding": "fixed", "rate__snr_threshold_db": [10, 20, 10, 10]},
        {"channel__subchannels": 8},
        {"channel__owners": "chosen"},
    ],
)
def test_the_papers_algorithms_refuse_what_they_cannot_express(keys):
    with pytest.raises(sp.InputError, match=r"policy: paper .*optimal"):
        sp.allocate(bench(policy="paper", **keys))


@pytest.mark.slow
@pytest.mark.parametrize("case", VECTORS)
def test_stored_optima_are_reached_on_samples(case):
    result = sp.run(sp.load_scenario({"run": {"symbols": 60}}, case["keys"]))
    assert weighted_rate(result) == pytest.approx(case["weighted_rate"], rel=1e-4)
    assert (
        sum(stream.downlink_power_w for stream in result.subchannels) <= case["keys"]["base_station.power_w"]
    )
    assert result.failures == ()
    assert all(mobile.active and mobile.powered for mobile in result.mobiles if mobile.role == "energy")
    if case["keys"]["channel.owners"] != "chosen":
        assert all(
            s.mobile in (m, None)
            for s, m in zip(result.subchannels, case["keys"]["channel.owners"], strict=True)
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_fresh_cases_reach_brute_force(seed):
    keys = random_keys(seed, 3, 3)
    best, result = best_rate(keys), sp.allocate(sp.load_scenario({}, keys))
    assert weighted_rate(result) == pytest.approx(best or 0, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_the_optimum_is_never_below_equal_and_passes_on_samples(seed):
    scenario = sp.load_scenario(random_link(seed), {"policy": "optimal", "run.symbols": 60})
    result, equal = sp.run(scenario), sp.allocate(sp.load_scenario(scenario, {"policy": "equal"}))
    assert weighted_rate(result) >= weighted_rate(equal) * equal.feasible
    assert result.failures == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gains", "weights", "rate", "tone_share"),
    [
        (np.sqrt(np.array([10**2.2, 10]) * 1e-10 / 2.1), [1, 1], 4.3782, 0.2445),
        (np.array([9.52380, 3.73692, 4.27406, 3.15694, 4.84736]) * 1e-6, [1, 1.5, 1, 1.5, 1], 1.1390, 0.5199),
    ],
)
def test_harvest_then_transmit_is_the_limit_of_many_subchannels(gains, weights, rate, tone_share):
    """Ju and Zhang's optimum, and one of Huang, Bi and Zhang's with weights."""
    table = np.repeat(gains[:, None], 64, axis=1)
    keys = {
        "channel": {
            "downlink_gains": table,
            "uplink_gains": table,
            "owners": "chosen",
            "noise_w": 1e-10 / 64,
        },
        "mobile": {"circuit_power_w": 0, "weights": weights},
        "rectenna": {"model": "linear", "efficiency": 0.7, "aware": True},
    }
    top = {"policy": "time-switching", "base_station.power_w": 3}
    result = sp.allocate(sp.load_scenario("multi-uplink-variable", keys | top))
    assert weighted_rate(result) == pytest.approx(rate, rel=2e-3)
    assert result.tone_share == pytest.approx(tone_share, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["optimal", "time-switching"])
@pytest.mark.parametrize("preset", sp.PRESETS[4:])
def test_on_a_large_array_a_mobile_without_data_gets_a_beam(preset, policy):
    keys = {"policy": policy, "mobile.roles": ["energy", "both", "both", "data", "data"], "run.symbols": 60}
    result = sp.run(sp.load_scenario(preset, keys))
    assert (result.feasible, result.failures, result.mobiles[0].powered) == (True, (), True)
    assert result.spectral_efficiency > 0
    if preset.startswith("multi-downlink"):
        assert [result.mobiles[m].split_ratio for m in (0, 3, 4)] == [0, 1, 1]


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_mobile_that_must_be_powered_and_cannot_be_makes_the_plan_infeasible(link):
    keys = {
        "link": link,
        "mobile__roles": ["energy", "both", "both", "both"],
        "mobile__circuit_power_dbm": [0, -9, -9, -9],
    }
    result = sp.allocate(bench(**keys))
    assert (result.feasible, result.spectral_efficiency) == (False, 0)
    assert result.required_power_w == pytest.approx(1e-3 / result.subchannels[0].downlink_gain, rel=1e-3)
    assert any("mobile 0," in line for line in coded("budget-too-low-for-energy", result))


def test_a_battery_sends_its_own_power_without_any_tone():
    keys = {"link": "uplink", "mobile__roles": "data", "mobile__transmit_power_dbm": [0, -3, -6, -9]}
    result = sp.run(bench(**keys))
    np.testing.assert_allclose(
        [m.sent_power_w for m in result.mobiles], 1e-3 * 10 ** (-0.3 * np.arange(4)), rtol=0.05
    )
    assert (result.failures, result.transmit_power_w) == ((), 0)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["optimal", "equal"])
def test_a_diode_is_planned_for_the_sum_of_its_tones(policy):
    keys = {
        "link": "uplink",
        "policy": policy,
        "mobile__circuit_power_dbm": -15,
        "channel__fading_variance": 1,
    }
    result = sp.run(bench(**keys, rectenna={"model": "diode", "diode": "sms7630", "aware": True}))
    assert result.failures == ()
    for mobile in result.mobiles:
        assert mobile.measured_harvest_w == pytest.approx(mobile.predicted_harvest_w / 0.995, rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mobile__weights": [1, 2]}, "mobile.weights: gives 2 mobiles, but mobile.distances_m gives 4"),
        ({"channel__owners": [0, 4]}, "channel.owners: names mobile 4"),
        ({"channel__owners": [0, 1], "channel__subchannels": 3}, "gives 3 sub-channels"),
        (
            {"channel__downlink_gains": [[0.4, 0.1]] * 4},
            "add up to 1.6 over the mobiles, which creates energy",
        ),
        ({"channel__downlink_gains": [[0.1, 0.1]] * 3 + [[0.1] * 3]}, "the same count"),
        ({"channel__downlink_gains": [[0.1, 2]] * 4}, "channel.downlink_gains: must be at most 1, not 2"),
        ({"mobile__circuit_power_w": [1, 1, 1, -1]}, "mobile.circuit_power_w: must be at least 0, not -1"),
        ({"mobile__roles": "both, enrgy, both, both"}, "did you mean energy"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(sp.InputError, match=message):
        bench(**keys)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("policy", ["optimal", "time-switching"])
def test_the_papers_own_problem_is_planned_for_each_mobiles_diode(link, policy):
    keys = {
        "policy": policy,
        "channel.response": np.array([0.03, 0.02 + 0j])[:, None, None, None] * np.ones(256),
        "channel.noise_dbm": -80,
        "mobile.circuit_power_dbm": -15,
        "rectenna": {"model": "diode", "diode": "sms7630", "aware": True},
        "run.symbols": 200,
    }
    result = sp.run(sp.load_scenario(f"multi-{link}-variable", keys))
    assert result.feasible
    assert result.failures == ()


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["optimal", "equal", "time-switching"])
@pytest.mark.parametrize("coding", ["variable", "fixed"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("power_w", [0.01, 1])
def test_one_of_many_users_with_all_subchannels_does_as_well_as_a_single_one(power_w, link, coding, policy):
    keys = {"link": link, "coding": coding, "policy": policy, "base_station.power_w": power_w}
    keys |= {"mobile.circuit_power_w": 1e-4, "mobile.distances_m": [100]}
    keys |= {"channel.noise_w": 1e-8, "channel.subchannels": 3}
    single, multi = (sp.allocate(sp.load_scenario({"users": users}, keys)) for users in ("single", "multi"))
    assert multi.spectral_efficiency == pytest.approx(single.spectral_efficiency, rel=1e-4)
    assert (multi.required_power_w or 0) == pytest.approx(single.required_power_w or 0, rel=1e-3)


@pytest.mark.parametrize("coding", ["variable", "fixed"])
@pytest.mark.parametrize("scatterers", ["mobile", "array"])
def test_a_beam_that_feeds_one_mobile_carries_data_to_another(coding, scatterers):
    scenario = bench(
        coding=coding,
        base_station__elements=[1, 8],
        mobile__distances_m=[6, 3],
        mobile__angles_deg=[-30, 22],
        mobile__roles=["energy", "data"],
        channel__subchannels=1,
        channel__fading_variance=0.01,
        channel__scatterers=scatterers,
    )
    fed, listener = sp.draw_channel(scenario).downlink[:, 0, :, 0]
    beam = fed.conj() / np.linalg.norm(fed)
    assert abs(fed @ listener.conj() / np.linalg.norm(listener)) ** 2 < 10**-3.6 < abs(fed @ beam) ** 2
    snr = abs(listener @ beam) ** 2 / scenario.channel.noise_w if coding == "variable" else 1000
    result = sp.run(scenario)
    assert result.spectral_efficiency == pytest.approx(np.log2(1 + snr), rel=1e-6)
    assert (result.verdict, result.mobiles[0].powered, result.goodput > 0) == ("pass", True, True)


def test_an_own_beam_steered_at_another_mobile_is_predicted_with_what_spills():
    scenario = bench(base_station__elements=[1, 8], channel__scatterers="array", channel__fading_variance=0.2)
    amplitudes = sp.draw_channel(scenario).downlink[:, 0]
    beams = np.array([amplitudes[(k + 1) % 4, :, k].conj() for k in range(4)])
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    result = sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=[0.25] * 4, beams=beams))
    gains = [abs(amplitudes[k, :, k] @ beams[k]) ** 2 for k in range(4)]
    assert [stream.downlink_gain for stream in result.subchannels] == pytest.approx(gains)


def test_a_role_that_overrules_an_own_split_ratio_says_so():
    scenario = bench(mobile__roles=["energy", "both", "data", "data"], channel__subchannels=3)
    own = sp.Allocation(downlink_power_w=[0.3] * 3, split_ratio=[0.2, 0.2, 0.2, 1])
    lines = coded("split-set-by-role", sp.allocate(scenario, allocation=own))
    assert [(line[:8], line[-2]) for line in lines] == [("Mobile 0", "0"), ("Mobile 2", "1")]


def test_a_link_that_only_feeds_has_no_word_of_filler():
    result = sp.run(bench(mobile__roles=["energy"] * 4))
    assert result.feasible
    assert "no-mcs-fits" not in codes(result)
