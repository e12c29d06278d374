"""`mobile.always_on`: against brute force, closed forms, and a twin that has the role `energy`."""

import numpy as np
import pytest

import swipt_phy as sp
from benchmarks.accuracy.sharing_brute_force import best_rate, random_keys

GAINS = [[4e-3, 3e-3, 2e-3], [2e-4, 3e-4, 5e-4]]
NEED_W = 4e-4
LEAST_W = NEED_W / 5e-4  # powers the far mobile on its best sub-channel
KEYS = {
    "users": "multi",
    "policy": "optimal",
    "base_station.power_w": 1.0,
    "channel.downlink_gains": GAINS,
    "channel.uplink_gains": GAINS,
    "channel.owners": "chosen",
    "channel.noise_w": 1e-7,
    "mobile.circuit_power_w": NEED_W,
    "mobile.always_on": True,
    "run.symbols": 20,
}
SDMA = {"policy": "sdma", "coding": "fixed", "channel.owners": None, "rate.snr_threshold_db": 10}
AWARE = {"impairments.aware": True, "impairments.dac_bits": 8}


def link(changes=None):
    return sp.load_scenario(overrides=KEYS | (changes or {}))


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_rate_is_that_of_brute_force(seed):
    keys = random_keys(seed, n_subchannels=3) | {"mobile.always_on": [True, seed % 3 > 0, True]}
    result = sp.allocate(sp.load_scenario(overrides=keys))
    best = best_rate(keys)
    assert result.feasible == (best is not None)
    weighted_bits = 0.0
    for stream in result.subchannels:
        if stream.predicted_snr_db is not None:
            snr_db = stream.predicted_snr_db
            if keys["coding"] == "fixed":
                snr_db = keys["rate.snr_threshold_db"][stream.mobile]
            weighted_bits += keys["mobile.weights"][stream.mobile] * np.log2(1 + 10 ** (snr_db / 10))
    assert weighted_bits / 3 == pytest.approx(best or 0, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [{}, {"coding": "fixed"}, {"link": "uplink"}, {"policy": "time-switching"}, SDMA],
    ids=str,
)
def test_it_equals_a_twin_that_must_be_powered(changes):
    rows = [*GAINS, *GAINS]
    twins = {
        "channel.downlink_gains": rows,
        "channel.uplink_gains": rows,
        "mobile.always_on": False,
        "mobile.roles": ["both", "both", "energy", "energy"],
    }
    result = sp.allocate(link(changes))
    assert result.feasible
    assert all(mobile.active and mobile.predicted_harvest_w >= NEED_W for mobile in result.mobiles)
    twin_rate = sp.allocate(link(changes | twins)).spectral_efficiency
    assert result.spectral_efficiency == pytest.approx(twin_rate, rel=1e-3)
    assert not sp.allocate(link(changes | {"mobile.always_on": False})).mobiles[1].active


@pytest.mark.parametrize("changes", [{}, {"link": "uplink"}, {"coding": "fixed"}, SDMA], ids=str)
def test_an_infeasible_plan_names_the_power_that_the_far_mobile_needs(changes):
    short = changes | {"base_station.power_w": 0.9 * LEAST_W}
    result = sp.allocate(link(short))
    assert not result.feasible
    assert result.required_power_w == pytest.approx(LEAST_W, rel=1e-3)
    assert "budget-too-low-for-energy" in codes(result)
    assert sp.allocate(link(short | {"mobile.always_on": "true, false"})).feasible


def test_equal_powers_must_power_it_too():
    result = sp.allocate(link({"policy": "equal", "channel.owners": None}))
    assert result.required_power_w == pytest.approx(NEED_W / np.mean(GAINS[1]), rel=1e-3)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_in_a_divided_slot_it_runs_all_the_time(direction):
    result = sp.allocate(link({"policy": "time-switching", "link": direction}))
    assert result.spectral_efficiency > 0
    assert result.tone_share * result.mobiles[1].predicted_harvest_w >= NEED_W * (1 - 1e-9)


@pytest.mark.parametrize("changes", [{}, {"link": "uplink"}, AWARE, SDMA | AWARE], ids=str)
def test_samples_power_it(changes):
    result = sp.run(link(changes))
    assert result.verdict == "pass"
    assert result.goodput > 0
    assert all(mobile.active and mobile.powered for mobile in result.mobiles)


def test_the_verdict_fails_if_it_stays_off_without_data():
    result = sp.run(link({"channel.owners": [0, 0, 0], "rectenna.model": "linear"}))
    assert any(line.startswith("mobile 1: stays off") for line in result.failures)


@pytest.mark.parametrize("policy", ["paper", "td-ipt"])
def test_the_papers_algorithms_refuse_it(policy):
    with pytest.raises(sp.InputError, match=r"cannot plan mobile\.always_on"):
        sp.allocate({"policy": policy, "mobile": {"always_on": True}})


@pytest.mark.parametrize(
    ("last_w", "owner", "split_ratio", "is_feasible"),
    [(0.9, 0, 0.5, True), (0.7, 0, 0.5, False), (0.9, 1, 0.1, True), (0.9, 1, 0.5, False)],
)
def test_an_own_allocation_must_power_it(last_w, owner, split_ratio, is_feasible):
    own = sp.Allocation(downlink_power_w=[0, 0, last_w], owners=[0, 0, owner], split_ratio=[0.5, split_ratio])
    result = sp.allocate(link(), allocation=own)
    assert result.feasible == is_feasible
    assert ("harvest-below-need" in codes(result)) != is_feasible


@pytest.mark.parametrize("level", ["analytic", "waveform"])
def test_a_sweep_counts_the_draws_that_miss_it(level):
    """The link is of the paper's kind, whose draws would otherwise be solved together."""
    scenario = {"channel": {"downlink_gains": [1e-3]}, "mobile": {"always_on": True}, "run": {"symbols": 20}}

    def own(scenario, downlink_gains, uplink_gains):
        return sp.Allocation(downlink_power_w=[scenario.base_station.power_w])

    policies = ["optimal", "equal", own]
    result = sp.sweep(scenario, "base_station.power_w", [9, 12], policies=policies, draws=1, level=level)
    assert {(row.point["base_station.power_w"], row.unpowered) for row in result.rows} == {(9, 1), (12, 0)}


def test_a_timeline_says_when_it_is_off():
    charged = {"storage.start_v": 1.25, "channel.owners": None}
    assert "always-on-interrupted" not in codes(sp.timeline(link(charged), 0.02))
    assert "always-on-interrupted" in codes(sp.timeline(link(charged | {"storage.start_v": 0}), 0.02))
    with pytest.raises(sp.InputError, match="adaptive lets a mobile sleep"):
        sp.timeline(link(charged), 0.02, policy="adaptive")


def test_under_an_own_timeline_policy_it_runs_without_data():
    def policy(scenario, channel, stored_j):
        return sp.Allocation(downlink_power_w=[0, 0, 1], owners=[0, 0, 0], split_ratio=0.5)

    for always_on in (False, True):
        scenario = link({"storage.start_v": 1.25, "mobile.always_on": always_on})
        assert sp.timeline(scenario, 0.02, policy=policy).mobiles[1].duty == float(always_on)


def test_it_is_idle_on_a_battery():
    assert "idle-key" in codes(sp.allocate(link({"mobile.roles": "data"})))
