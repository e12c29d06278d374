"""`sdma` against stored optima, closed forms, another program, and samples."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.channel import draw_channel
from swipt_phy.plan import beam_solver
from swipt_phy.plan.beam_problem import BeamProblem
from swipt_phy.plan.planning import by_policy

CASES = json.loads(Path(__file__).with_name("beams.json").read_text())
NOISE_W, EARLY = 1e-8, 0.6
LINK = {
    "users": "multi",
    "coding": "fixed",
    "policy": "sdma",
    "base_station": {"elements": [1, 6], "power_w": 20},
    "mobile": {"distances_m": [3.0, 4, 5], "antennas": 1, "circuit_power_w": [2e-5, 1e-4, 5e-5]},
    "channel": {"subchannels": 1, "noise_w": NOISE_W, "noise_before_splitter": EARLY, "scatterers": "array"},
    "rate": {"snr_threshold_db": [12, 7, 15]},
    "run": {"symbols": 200},
}


def link(seed=0, **keys):
    return sp.load_scenario(LINK, keys, seed)


def power_w(result):
    return sum(stream.downlink_power_w for stream in result.subchannels)


def served(result):
    return sorted({s.mobile for s in result.subchannels if s.mobile is not None and s.downlink_power_w})


def assert_limits_hold(result, room_db=0.01):
    scenario, result = result.scenario, sp.allocate(result.scenario)
    thresholds_db = np.broadcast_to(scenario.rate.snr_threshold_db, scenario.n_mobiles)
    needs_w = np.broadcast_to(scenario.mobile.circuit_power_w, scenario.n_mobiles)
    over_db = [
        s.effective_snr_db - thresholds_db[s.mobile] for s in result.subchannels if s.mobile is not None
    ]
    assert min(over_db) >= -1e-9
    # A mobile that splits would give any spare SINR to its rectenna.
    assert min(over_db) < room_db or "both" not in scenario.mobile.roles
    for m, mobile in enumerate(result.mobiles):
        assert mobile.active == (mobile.role == "energy" or m in served(result))
        assert mobile.role == "data" or not mobile.active or mobile.predicted_harvest_w >= needs_w[m]
    assert power_w(result) <= scenario.base_station.power_w


def least_by_cvxpy(scenario, talkers):
    """The primal problem, on all elements."""
    paths = sp.draw_channel(scenario).downlink[:, 0] * 100
    n_mobiles, n_elements, n_subchannels = paths.shape
    roles = np.broadcast_to(scenario.mobile.roles, n_mobiles)
    xs = {
        place: cp.Variable((n_elements, n_elements), hermitian=True)
        for place in itertools.product([*talkers, "energy"], range(n_subchannels))
    }
    limits, splits = [x >> 0 for x in xs.values()], cp.Variable(n_mobiles)
    for m in range(n_mobiles):
        heard = {(i, k): cp.real(paths[m, :, k] @ x @ paths[m, :, k].conj()) for (i, k), x in xs.items()}
        for k in range(n_subchannels * (m in talkers)):
            others = sum(heard[i, k] for i in [*talkers, "energy"] if i != m)
            noise = 1e4 * scenario.channel.noise_w * (EARLY + (1 - EARLY) * cp.inv_pos(splits[m]))
            limits.append(heard[m, k] / 10 ** (scenario.rate.snr_threshold_db[m] / 10) - others >= noise)
        if roles[m] == "energy" or (roles[m] == "both" and m in talkers):
            need = 1e4 * scenario.mobile.circuit_power_w[m]
            limits.append(sum(heard.values()) >= need * cp.inv_pos(1 - splits[m]))
    total = sum(cp.real(cp.trace(x)) for x in xs.values())
    return cp.Problem(cp.Minimize(total), [*limits, splits >= 0, splits <= 1]).solve("CLARABEL")


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_stored_optima_are_reached_and_pass_on_samples(case):
    paths = np.array(case["channel_real"]) + 1j * np.array(case["channel_imag"])
    keys = case["keys"] | {"channel.response": paths[:, None, :, None], "run.symbols": 400}
    result = sp.run(sp.load_scenario(overrides=keys))
    assert power_w(result) == pytest.approx(case["least_power_w"], rel=1e-3)
    assert (result.provably_optimal, result.failures) == (True, ())
    assert all(mobile.powered for mobile in result.mobiles)
    assert_limits_hold(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("n_subchannels", [1, 3])
@pytest.mark.parametrize("roles", [["both"], ["both", "energy", "data"]])
def test_the_power_is_the_least_that_cvxpy_finds(roles, n_subchannels):
    keys = {"channel.subchannels": n_subchannels, "base_station.elements": [1, 4], "channel.noise_w": 1e-6}
    scenario = link(n_subchannels, **keys | {"mobile.roles": roles})
    result = sp.run(scenario)
    assert served(result) == ([0, 1, 2] if len(roles) == 1 else [0, 2])
    assert power_w(result) == pytest.approx(least_by_cvxpy(scenario, served(result)), rel=2e-4)
    assert (result.provably_optimal, result.failures) == (True, ())
    assert_limits_hold(result)


@pytest.mark.slow
def test_plans_meet_their_bound_over_130_db():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n, noise_w = rng.integers(1, 5), 10 ** rng.uniform(-14, -6)
        paths = rng.standard_normal((n, 1, 1, n, 2)).view(complex)[..., 0]
        roles = rng.integers(0, 3, n)
        paths = paths * 10 ** rng.uniform(-3.5, -1.5, (n, 1, 1, 1))
        thresholds = 10 ** rng.uniform(-0.5, 4, (n, 1)) * (roles != 1)[:, None]
        needs_w = 10 ** rng.uniform(-7, -2, n) * (roles != 2)
        processing_noise_w = noise_w * rng.choice([0, 0.1, 1])
        problem = BeamProblem(
            data_paths=paths,
            harvest_paths=paths,
            thresholds=thresholds,
            needs_w=needs_w,
            antenna_noise_w=noise_w - processing_noise_w,
            processing_noise_w=processing_noise_w,
        )
        found = beam_solver.solve(problem)
        assert 1 <= found.beams.powers_w.sum() / found.bound_w < 1.0001, seed
        assert (found.beams.sinrs >= thresholds[roles != 1]).all()
        assert ((1 - found.beams.split_ratios) * found.beams.received_w >= needs_w).all()


def test_a_solver_that_errs_breaks_no_limit_and_proves_nothing(monkeypatch):
    right, solve_dual = sp.allocate(link()), beam_solver._solve_dual

    def wrong(problem, terms, bases):
        found = solve_dual(problem, terms, bases)
        return replace(
            found, prices=2 * found.prices, roots=0.8 * found.roots + 0.01 * found.roots[:, :, ::-1]
        )

    monkeypatch.setattr(beam_solver, "_solve_dual", wrong)
    result = sp.allocate(link())
    assert_limits_hold(result)
    assert served(result) == [0, 1, 2]
    assert power_w(result) > power_w(right)
    assert (right.provably_optimal, result.provably_optimal) == (True, False)


def lone_w(scenario, m):
    """MRT. The received power x solves (x - θ a N)(x - p) = θ (1 - a) N x."""
    need_w, threshold_w = (
        scenario.mobile.circuit_power_w[m],
        NOISE_W * 10 ** (scenario.rate.snr_threshold_db[m] / 10),
    )
    received_w = np.roots([1, -need_w - threshold_w, EARLY * threshold_w * need_w]).max()
    return received_w / (abs(sp.draw_channel(scenario).downlink[m]) ** 2).sum()


@pytest.mark.slow
def test_a_short_budget_drops_the_costliest_and_no_budget_says_what_is_needed():
    costs_w, full = [lone_w(link(), m) for m in range(3)], sp.allocate(link())
    fewer = sp.run(link(**{"base_station.power_w": 0.99 * power_w(full)}))
    assert served(fewer) == sorted(np.argsort(costs_w)[:2])
    assert (fewer.provably_optimal, fewer.failures) == (False, ())
    assert_limits_hold(fewer)
    weights = [1e3 if cost_w == max(costs_w) else 1 for cost_w in costs_w]
    weighted = sp.allocate(link(**{"base_station.power_w": 0.99 * power_w(full), "mobile.weights": weights}))
    assert np.argmax(costs_w) in served(weighted)
    none = sp.allocate(link(**{"base_station.power_w": 1e-4}))
    assert (none.feasible, power_w(none)) == (False, 0)
    assert none.required_power_w == pytest.approx(min(costs_w), rel=3e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_mobiles_that_must_be_powered_come_first():
    keys = {"mobile.roles": ["both", "energy", "energy"], "mobile.circuit_power_w": [1e-3, 1e-4, 5e-5]}
    needed_w = sp.allocate(link(**keys | {"base_station.power_w": 1e-3})).required_power_w
    assert needed_w == pytest.approx(least_by_cvxpy(link(**keys), []), rel=3e-4)
    result = sp.run(link(**keys | {"base_station.power_w": needed_w}))
    assert (result.feasible, served(result), result.failures) == (True, [], ())
    assert [mobile.powered for mobile in result.mobiles] == [False, True, True]


def test_mobiles_that_no_power_separates_are_dropped():
    paths = np.array([[1, 1j], [0.5, 0.5j], [1, -1j]])[:, None, :, None] / 50
    keys = {"channel.response": paths, "channel.scatterers": "mobile", "base_station.power_w": 1e6}
    result = sp.allocate(link(**keys))
    assert served(result) == [0, 2]
    assert_limits_hold(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"mobile.antennas": 2},
        {"mobile.antennas": 2, "channel.subchannels": 3, "channel.scatterers": "mobile"},
        {"channel.profile": "tdl-a", "channel.delay_spread_s": 3e-9, "channel.subchannels": 2},
        {
            "channel.profile": "tdl-c",
            "channel.scatterers": "mobile",
            "mobile.roles": ["data", "both", "energy"],
        },
    ],
)
def test_two_antennas_and_uneven_subchannels_are_served_without_a_proof(keys):
    result = sp.run(link(**keys))
    assert (result.provably_optimal, result.failures) == (False, ())
    assert served(result) == [m for m, mobile in enumerate(result.mobiles) if mobile.role != "energy"]
    assert_limits_hold(result, room_db=0.3)
    again = sp.allocate(result.scenario, allocation=result.allocation)
    for name in ("predicted_snr_db", "downlink_power_w"):
        first, second = ([getattr(s, name) for s in each.subchannels] for each in (result, again))
        assert second == pytest.approx(first)


@pytest.mark.slow
@pytest.mark.parametrize("rectenna", [{"model": "linear", "efficiency": 0.3}, {"model": "diode"}])
def test_a_planned_rectenna_is_fed(rectenna):
    keys = {"rectenna": rectenna | {"aware": True}, "mobile.roles": ["both", "energy", "both"]}
    result = sp.run(link(**keys))
    assert (served(result), result.failures) == ([0, 2], ())
    assert_limits_hold(result)
    spare = [
        m.measured_harvest_w / w
        for m, w in zip(result.mobiles, LINK["mobile"]["circuit_power_w"], strict=True)
    ]
    assert 0.99 < min(spare) < 1.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"pa_backoff_db": 5},
        {"dac_bits": 6, "adc_bits": 6, "phase_noise_linewidth_hz": 100, "cfo_hz": 5e3},
        {"echo_delays_s": [2e-7], "echo_gains_db": [-10]},
    ],
)
def test_an_aware_plan_makes_up_for_real_parts(parts):
    aware = sp.run(link(impairments=parts | {"aware": True}))
    blind = sp.allocate(aware.scenario, allocation=sp.allocate(link()).allocation)
    assert blind.spectral_efficiency < aware.spectral_efficiency
    assert (served(aware), aware.provably_optimal, aware.failures) == ([0, 1, 2], False, ())
    assert all(mobile.powered for mobile in aware.mobiles)
    assert_limits_hold(aware, room_db=0.5)


@pytest.mark.slow
def test_a_threshold_beyond_the_parts_costs_only_its_own_mobile():
    keys = {"impairments": {"aware": True, "adc_bits": 5}, "rate.snr_threshold_db": [12, 40, 15]}
    assert served(sp.allocate(link(**keys))) == [0, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        # The ADC alone allows 14.8 dB.
        {"impairments.adc_bits": 3, "rate.snr_threshold_db": 14, "channel.subchannels": 1},
        {"impairments.pa_backoff_db": 0, "rate.snr_threshold_db": 6, "mobile.antennas": 2}
        | {"mobile.roles": ["data", "both", "energy"]},
    ],
)
def test_a_stream_that_distortion_holds_back_is_still_served(keys):
    common = {"impairments.aware": True, "mobile.circuit_power_w": 1e-4, "channel.noise_w": 1e-7}
    common |= {"channel.subchannels": 2, "channel.noise_before_splitter": 0.9}
    result = sp.run(link(**common | keys))
    assert all(mobile.active and mobile.powered for mobile in result.mobiles)
    assert not result.failures


@pytest.mark.slow
def test_a_threshold_beyond_the_amplifiers_serves_nobody():
    scenario = link(**{"impairments": {"aware": True, "pa_backoff_db": 0}, "rate.snr_threshold_db": 40})
    assert not by_policy(draw_channel(scenario), power_w=1e12).is_feasible


def test_thresholds_beyond_rounding_give_no_beams():
    paths = np.random.default_rng(0).standard_normal((3, 1, 1, 6)).view(complex)
    problem = BeamProblem(
        data_paths=paths,
        harvest_paths=paths,
        thresholds=np.full((3, 1), 1e20),
        needs_w=np.ones(3),
        antenna_noise_w=1.0,
        processing_noise_w=1.0,
    )
    solution = beam_solver.solve(problem)
    assert solution.beams is None
    assert np.isfinite(solution.costs_w).all()


@pytest.mark.slow
def test_a_stream_is_raised_until_the_pilot_receiver_can_find_it():
    keys = {"impairments": {"aware": True, "cfo_hz": 2e3}, "channel.subchannels": 8, "channel.noise_w": 1e-13}
    keys |= {
        "mobile.roles": ["data", "data", "both"],
        "rate.snr_threshold_db": 3,
        "mobile.circuit_power_w": 1e-3,
    }
    result = sp.run(link(**keys))
    assert (served(result), result.failures) == ([0, 1, 2], ())
    snrs_db = [s.effective_snr_db for s in sp.allocate(result.scenario).subchannels if s.mobile is not None]
    assert min(snrs_db) > 3.5  # at the threshold alone, it would miss them


@pytest.mark.slow
def test_a_sweep_averages_draws_with_different_counts_of_streams():
    budget_w = float(np.median([power_w(sp.allocate(link(**{"channel.draw": draw}))) for draw in range(8)]))
    each = [
        sp.allocate(link(**{"channel.draw": draw, "base_station.power_w": budget_w})) for draw in range(8)
    ]
    assert len({len(result.subchannels) for result in each}) > 1
    swept = sp.sweep(link(), "base_station.power_w", [budget_w], policies=["sdma"], draws=8)
    assert swept.rows[0].spectral_efficiency == pytest.approx(np.mean([r.spectral_efficiency for r in each]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link": "uplink"}, "plans only a downlink"),
        ({"coding": "variable"}, "plans only a fixed rate"),
        ({"channel.owners": "chosen"}, "leave out channel.owners"),
        ({"impairments.beam": "plane", "channel.scatterers": "mobile"}, "forms its own beams"),
        ({"channel.downlink_gains": [1e-3] * 3, "channel.subchannels": 3}, "a row for each"),
        ({"channel.subchannels": 200}, "mobiles times sub-channels"),
    ],
)
def test_what_it_cannot_plan_is_refused(keys, message):
    with pytest.raises(sp.InputError, match=f"^policy: sdma .*{message}"):
        sp.allocate(link(**keys))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"channel.profile": "tdl-a", "channel.delay_spread_s": 1e-8},
        {"impairments": {"aware": True, "pa_backoff_db": 3}, "mobile.weights": [1, 3, 1.5]},
    ],
)
def test_more_power_never_plans_less(keys):
    plans = [sp.allocate(link(**keys | {"base_station.power_w": w})) for w in np.geomspace(0.005, 20, 14)]
    scenario = plans[0].scenario
    rates = np.log1p(10 ** (np.array(scenario.rate.snr_threshold_db) / 10)) * scenario.mobile.weights
    sums = [rates[served(plan)].sum() for plan in plans]
    assert sums == sorted(sums)
    assert len(set(sums)) >= 3


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"impairments.aware": True, "impairments.pa_backoff_db": 9}], ids=str)
def test_the_power_that_an_energy_mobile_lacks_is_found_without_planning_data(monkeypatch, keys):
    keys = keys | {"mobile.roles": ["both", "energy", "data"]}
    n_data_users = []
    solve = beam_solver.solve

    def counting_solve(problem):
        n_data_users.append(problem.data_users.size)
        return solve(problem)

    with monkeypatch.context() as patch:
        patch.setattr(beam_solver, "solve", counting_solve)
        required_w = sp.allocate(link(**keys, **{"base_station.power_w": 1e-6})).required_power_w
    assert set(n_data_users) == {0}
    for factor, is_feasible in [(0.999, False), (1.001, True)]:
        plan = sp.allocate(link(**keys, **{"base_station.power_w": factor * required_w}))
        assert plan.feasible == is_feasible
