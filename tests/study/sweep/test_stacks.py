"""Draws that are planned in stacks give what `allocate` gives for each alone."""

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.channel import channel as channel_module
from swipt_phy.channel import paths
from swipt_phy.study.sweep import outcomes

N_DRAWS = 7
FIRST_DRAW = 3
ARRAY = {
    "users": "multi",
    "base_station.elements": [1, 8],
    "mobile.distances_m": [3, 4, 5],
    "mobile.circuit_power_dbm": -10,
    "channel.subchannels": 1,
    "channel.scatterers": "array",
}
SITES = {
    "users": "multi",
    "base_station.elements": [1, 4],
    "base_station.positions_m": [[0, 0], [0, 6]],
    "mobile.positions_m": [[3, 1], [4, 3], [5, 6]],
    "mobile.circuit_power_dbm": -10,
    "channel.subchannels": 1,
    "channel.shadowing_db": 3,
}
MULTIPATH = {"channel.profile": "tdl-a"}
FIXED = {"coding": "fixed", "rate.snr_threshold_db": 28}
MIXED = {
    "users": "multi",
    "mobile.roles": ["both", "energy", "data"],
    "mobile.circuit_power_dbm": [10, 3, 0],
    "channel.k_factor": 1,
    "channel.shadowing_db": 4,
}
SENSORS = {"users": "multi", "base_station.elements": [1, 1], "mobile.distances_m": [3, 4, 5]}
SENSORS |= {"mobile.roles": "energy", "mobile.circuit_power_dbm": -3}


def zero_forcing(scenario, *gains):
    beams = np.linalg.pinv(sp.draw_channel(scenario).downlink[:, 0, :, 0]).T
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    powers_w = np.array([1, 2, 3]) * (1 + scenario.channel.draw) / 10
    return sp.Allocation(downlink_power_w=powers_w, owners=[0, 1, 2], subchannels=[0] * 3, beams=beams)


def by_gain(scenario, gains, _):
    return sp.Allocation(downlink_power_w=9 * gains / gains.sum())


def half_split(scenario, *gains):
    return sp.Allocation(downlink_power_w=2, split_ratio=0.5)


def in_turn(scenario, *gains):
    return sp.Allocation(downlink_power_w=[5], owners=[scenario.channel.draw % 3])


def loaded(keys, draw=FIRST_DRAW):
    return sp.load_scenario({}, keys | {"channel.draw": draw})


def swept(keys, policy):
    scenario = loaded(keys if callable(policy) else keys | {"policy": policy})
    return sp.sweep(scenario, {"seed": [0]}, policies=[policy], draws=N_DRAWS, keep_draws=True)


def allocated(keys, policy, draw):
    if not callable(policy):
        return sp.allocate(loaded(keys | {"policy": policy}, draw))
    scenario = loaded(keys | {"policy": "equal"}, draw)
    gains = np.array([stream.downlink_gain for stream in sp.allocate(scenario).subchannels])
    return sp.allocate(scenario, allocation=policy(scenario, gains, None))


def assert_like_allocate(keys, policy):
    result = swept(keys, policy)
    plans = [allocated(keys, policy, FIRST_DRAW + i) for i in range(N_DRAWS)]
    for name in ("harvest_w", "rf_input_w"):
        expected_w = [getattr(mobile, f"predicted_{name}") for plan in plans for mobile in plan.mobiles]
        np.testing.assert_allclose(result.per_draw[name], expected_w, rtol=1e-9)
    rates = np.reshape(result.per_draw["spectral_efficiency"], (N_DRAWS, -1)).sum(axis=1)
    np.testing.assert_allclose(rates, [plan.spectral_efficiency for plan in plans], rtol=1e-9)
    assert result.rows[0].spectral_efficiency == pytest.approx(rates.mean(), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "policy"),
    [
        (MULTIPATH, "paper"),
        (MULTIPATH | FIXED, "optimal"),
        (MULTIPATH | FIXED | {"users": "multi"}, "paper"),
        (MULTIPATH | {"rectenna.model": "linear", "rectenna.aware": True}, "equal"),
        (SENSORS, "equal"),
        (MIXED, "equal"),
        (MIXED | FIXED, by_gain),
        (MIXED, half_split),
        (MULTIPATH, by_gain),
        (ARRAY, zero_forcing),
        (ARRAY | MULTIPATH | FIXED, zero_forcing),
        (ARRAY | {"channel.scatterers": "mobile"}, zero_forcing),
        (SITES, zero_forcing),
    ],
)
def test_a_stack_gives_what_each_draw_gives_alone(keys, policy, monkeypatch):
    # Stacks of 3, 3 and 1 draws, and no other way to plan them.
    n_paths = paths.count_paths(loaded(keys))
    monkeypatch.setattr(channel_module, "_STACK_PATHS", 3 * n_paths)
    monkeypatch.delattr(outcomes, "make_plan")
    assert_like_allocate(keys, policy)


def test_allocations_with_changing_owners_go_one_by_one():
    assert_like_allocate(ARRAY, in_turn)


def test_the_function_and_the_prediction_share_one_drawing_of_the_channels(monkeypatch):
    drawn = []
    draw_elements = paths.draw_elements

    def counting(scenario, direction, move, n_draws):
        drawn.append((direction, n_draws))
        return draw_elements(scenario, direction, move, n_draws)

    monkeypatch.setattr(paths, "draw_elements", counting)
    swept(ARRAY, zero_forcing)
    # The first allocation's streams are checked on a draw of their own.
    assert drawn == [(0, N_DRAWS), (1, N_DRAWS), (0, 1)]


def test_a_function_gets_the_channel_of_whichever_scenario_it_asks_about():
    seen = []

    def looking(scenario, *gains):
        for asked in (scenario, sp.load_scenario(scenario, seed=5)):
            seen.append((asked, sp.draw_channel(asked)))
        sp.draw_channel(scenario).downlink[:] = 0  # which must harm no other call
        return zero_forcing(scenario)

    swept(ARRAY, looking)
    assert len(seen) == 2 * N_DRAWS
    for scenario, channel in seen:
        np.testing.assert_array_equal(channel.downlink, sp.draw_channel(scenario).downlink)
        np.testing.assert_array_equal(channel.uplink, sp.draw_channel(scenario).uplink)


def test_a_function_may_reuse_its_array():
    powers_w = np.zeros(5)

    def reusing(scenario, gains, _):
        powers_w[:] = 9 * gains / gains.sum()
        return sp.Allocation(downlink_power_w=powers_w)

    reused, fresh = (
        swept(MULTIPATH, policy).per_draw["spectral_efficiency"] for policy in (reusing, by_gain)
    )
    np.testing.assert_array_equal(reused, fresh)


def test_one_bad_draw_of_a_stack_is_named_and_one_over_the_budget_sends_nothing():
    def with_power(power_w):
        return lambda scenario, *_: sp.Allocation(
            downlink_power_w=power_w if scenario.channel.draw == 5 else 2
        )

    with pytest.raises(sp.InputError, match="draw 5: downlink_power_w"):
        swept(MULTIPATH, with_power(-1))
    rates = swept(MULTIPATH, with_power(3)).per_draw["spectral_efficiency"]
    within_budget = swept(MULTIPATH, with_power(2)).per_draw["spectral_efficiency"]
    is_over = np.arange(N_DRAWS) == 5 - FIRST_DRAW
    assert within_budget[is_over] > 0
    np.testing.assert_allclose(rates, np.where(is_over, 0, within_budget), rtol=1e-9)
