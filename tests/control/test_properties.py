"""What must hold for every allocation, however odd the input."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swipt_phy.base.errors import InputError
from swipt_phy.control import HarvestCurve, evaluate, is_provably_optimal, least_power_w, solve
from tests.control.problems import CONFIGURATIONS, CURVES, make_problem, random_gains

# Time switching is `td-ipt` many times over, and has its own tests.
POLICIES = ("paper", "optimal", "equal", "td-ipt")
every_configuration = pytest.mark.parametrize("configuration", CONFIGURATIONS, ids="-".join)


def powers_of_ten(low, high):
    return st.integers(4 * low, 4 * high).map(lambda quarters: 10 ** (quarters / 4))


gain = st.one_of(st.sampled_from([0.0, 1e-3, 4e-3]), st.floats(1e-4, 1e-2), powers_of_ten(-20, 0))
gain_pairs = st.lists(st.tuples(gain, gain), min_size=1, max_size=7)
changes = st.fixed_dictionaries(
    {},
    optional={
        "power_w": powers_of_ten(-20, 20),
        "circuit_power_w": st.one_of(st.just(0), powers_of_ten(-4, -1), powers_of_ten(-30, 10)),
        "noise_w": powers_of_ten(-25, 5),
        "noise_before_splitter": st.sampled_from([0, 1, 0.5, 1e-9, 1 - 1e-9]),
        "snr_threshold": powers_of_ten(-3, 8),
        "harvester": st.sampled_from(list(CURVES.values())),
    },
)


def check_against_the_model(problem, policy, down, up, result):
    """Recompute everything from the powers and β alone."""
    total = (lambda x: x.sum(axis=1, keepdims=True)) if problem.users == "single" else (lambda x: x)
    for powers_w in (result.downlink_power_w, result.tone_power_w):
        assert (powers_w >= 0).all()
        assert (powers_w.sum(axis=1) <= problem.power_w).all()
    split, a = result.split_ratio, problem.noise_before_splitter
    if problem.link == "uplink":
        rf_w = total(result.tone_power_w * down)
        snr = result.uplink_power_w * up / problem.noise_w
    else:
        rf_w = total(result.tone_power_w * down) + (1 - split) * total(result.downlink_power_w * down)
        noise_w = problem.noise_w * np.where(split > 0, split * a + (1 - a), 1)
        snr = split * result.downlink_power_w * down / noise_w
        assert ((split >= 1e-6) & (split <= 1))[result.active].all()
    curve = problem.harvester
    most_w = rf_w * (1 + 1e-11)
    if curve:
        most_w = np.interp(most_w, curve.input_w, curve.output_w) * (1 + 1e-14)
    assert (most_w >= problem.circuit_power_w + total(result.uplink_power_w))[result.active].all()
    assert (result.harvest_w >= problem.circuit_power_w)[result.active].all()
    assert not total(snr)[~result.active].any()
    np.testing.assert_allclose(result.rf_input_w, rf_w, rtol=1e-11)
    np.testing.assert_allclose(result.snr, snr, rtol=1e-6)
    if problem.coding == "fixed":
        np.testing.assert_array_equal(result.served, result.snr >= problem.snr_threshold)
        snr = result.served * problem.snr_threshold
        assert policy == "equal" or (result.served == (result.snr > 0)).all()
    rate = np.log1p(snr).mean(axis=1) / np.log(2) * result.time_share
    np.testing.assert_allclose(result.spectral_efficiency, rate, rtol=1e-9)


@pytest.mark.slow
@every_configuration
@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(pairs=gain_pairs, changes=changes)
def test_allocations_are_feasible_ordered_and_blind_to_order(configuration, pairs, changes):
    problem = make_problem(configuration, **changes)
    down, up = (np.array([row, row[::-1], np.roll(row, 1)]) for row in np.array(pairs).T)
    rates = {}
    for policy in POLICIES:
        result = solve(problem, policy, down, up)
        check_against_the_model(problem, policy, down, up, result)
        rates[policy] = result.spectral_efficiency[0]
        np.testing.assert_allclose(result.spectral_efficiency, rates[policy], rtol=1e-9, atol=1e-12)
    assert rates["optimal"] >= max(rates["paper"], rates["equal"]) * (1 - 1e-9) - 1e-12
    if is_provably_optimal(problem, "paper"):
        assert rates["paper"] == rates["optimal"]


@every_configuration
@pytest.mark.parametrize("policy", POLICIES)
def test_a_draw_does_not_depend_on_its_batch(configuration, policy):
    down, up = random_gains(np.random.default_rng(0), 6, 9)
    problem = make_problem(configuration)
    together = solve(problem, policy, down, up)
    for draw in range(6):
        alone = solve(problem, policy, down[draw : draw + 1], up[draw : draw + 1])
        np.testing.assert_array_equal(alone.snr[0], together.snr[draw])


@pytest.mark.slow
@every_configuration
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "changes",
    [{}, {"noise_before_splitter": 1}, {"harvester": CURVES["stepped"], "circuit_power_w": 1e-3}],
    ids=["paper", "a=1", "curve"],
)
def test_least_power_is_where_the_first_stream_appears(configuration, policy, changes):
    problem = make_problem(configuration, **changes)
    if problem.harvester and problem.link == "downlink":
        problem = replace(problem, circuit_power_w=2e-3)
    for down, up in zip(*random_gains(np.random.default_rng(1), 4, 5), strict=True):
        up[down.argmax()] = 0
        (least_w,) = least_power_w(problem, policy, [down], [up])
        served = [
            solve(replace(problem, power_w=min(least_w, 1e9) * factor), policy, [down], [up]).served.any()
            for factor in (1 - 1e-8, 1 + 1e-8)
        ]
        assert served == [False, least_w < np.inf]


@every_configuration
@pytest.mark.parametrize("policy", POLICIES)
def test_a_rectenna_that_never_powers_the_circuit_serves_nothing(configuration, policy):
    problem = make_problem(configuration, harvester=CURVES["saturating"], circuit_power_w=0.1, power_w=1e3)
    down, up = random_gains(np.random.default_rng(2), 3, 4)
    result = solve(problem, policy, down, up)
    assert not result.active.any()
    assert not result.spectral_efficiency.any()
    assert (least_power_w(problem, policy, down, up) == np.inf).all()


@every_configuration
@pytest.mark.parametrize("policy", ["paper", "optimal", "equal"])
def test_evaluating_a_policys_allocation_gives_its_rate(configuration, policy):
    problem = make_problem(configuration)
    down, up = random_gains(np.random.default_rng(3), 50, 5)
    result = solve(problem, policy, down, up)
    name = "split_ratio" if problem.link == "downlink" else "uplink_power_w"
    own = evaluate(
        problem, down, up, downlink_power_w=result.downlink_power_w, **{name: getattr(result, name)}
    )
    np.testing.assert_allclose(own.spectral_efficiency, result.spectral_efficiency, rtol=1e-12)
    if policy == "equal":
        bare = evaluate(problem, down, up, downlink_power_w=problem.power_w / 5)
        np.testing.assert_array_equal(bare.snr, result.snr)


def test_a_mobile_cannot_spend_what_it_does_not_harvest():
    gains = [[1e-3, 1e-3]]
    problem = make_problem(("single", "uplink", "variable"))
    result = evaluate(problem, gains, gains, downlink_power_w=[7, 0], uplink_power_w=[3, 1])
    np.testing.assert_allclose(result.uplink_power_w, [[3e-3, 1e-3]])
    problem = make_problem(("single", "downlink", "variable"))
    assert not evaluate(problem, gains, None, downlink_power_w=[10, 10], split_ratio=0.51).active.any()


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda p: solve(p, "best", [[1e-3]]), "policy"),
        (lambda p: solve(p, "paper", [[np.nan]]), "downlink_gains"),
        (lambda p: solve(p, "paper", [1e-3]), "downlink_gains"),
        (lambda p: solve(replace(p, link="uplink"), "paper", [[1e-3]]), "uplink_gains"),
        (lambda p: solve(replace(p, link="uplink"), "paper", [[1e-3]], [[1e-3, 1e-3]]), "uplink_gains"),
        (lambda p: replace(p, power_w=-1), "power_w"),
        (lambda p: evaluate(p, [[1e-3]], None, downlink_power_w=[1, 2]), "downlink_power_w"),
        (lambda p: evaluate(p, [[1e-3]], None, downlink_power_w=[1], split_ratio=1.5), "split_ratio"),
        (lambda p: HarvestCurve([0, 1, 2], [0, 0.5, 0.4]), "harvester"),
    ],
)
def test_bad_input_is_named(call, name):
    with pytest.raises(InputError, match=f"^{name}:"):
        call(make_problem(CONFIGURATIONS[0]))
