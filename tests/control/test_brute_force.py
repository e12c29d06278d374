"""The policies against slow searches that share no code with them."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from swipt_phy.control import branch_and_bound, is_provably_optimal, solve
from tests.control.problems import CURVES, make_problem, random_gains

P7 = ("multi", "uplink", "variable")


def subsets(size):
    return [list(s) for n in range(1, size + 1) for s in itertools.combinations(range(size), n)]


def filled_bits(floors_w, budget_w):
    floors_w = np.sort(floors_w)
    level_w = ((budget_w + floors_w.cumsum()) / np.arange(1, floors_w.size + 1)).min()
    return np.log2(np.maximum(level_w / floors_w, 1)).sum()


def best_bits(problem, down, up, sets):
    costs_w, floors_w = problem.circuit_power_w / down, problem.noise_w / (down * up)
    return max(filled_bits(floors_w[s], problem.power_w - costs_w[s].sum()) for s in sets)


def simplex(size, steps):
    """Every way to cut a budget of 1 into `size` shares of whole steps."""
    parts = np.indices((steps + 1,) * (size - 1)).reshape(size - 1, -1).T
    parts = parts[parts.sum(axis=1) <= steps]
    return np.c_[parts, steps - parts.sum(axis=1)] / steps


def downlink_rate(problem, gains, shares, a):
    received_w = problem.power_w * shares * gains
    total_w = received_w.sum(axis=-1, keepdims=True) if problem.users == "single" else received_w
    split = np.maximum(1 - problem.circuit_power_w / np.maximum(total_w, 1e-300), 0) * (total_w > 0)
    snr = split * received_w / (problem.noise_w * (split * a + 1 - a + 1e-300))
    return np.log2(1 + snr).mean(axis=-1)


def random_settings(rng):
    return {
        "circuit_power_w": 10 ** rng.uniform(-3, -1.3),
        "noise_w": 10 ** rng.uniform(-7, -2),
        "noise_before_splitter": rng.choice([0, 0.5, 0.9, 0.999]),
    }


@pytest.mark.slow
@pytest.mark.parametrize("users", ["single", "multi"])
@pytest.mark.parametrize("policy", ["paper", "optimal"])
def test_variable_rate_downlink_matches_a_polished_grid_search(users, policy):
    rng, grid = np.random.default_rng(0), simplex(3, 150)
    for gains in random_gains(rng, 25, 3)[0]:
        problem = make_problem((users, "downlink", "variable"), **random_settings(rng))
        # The paper maximises the bound that has all the noise after the splitter.
        a = problem.noise_before_splitter if policy == "optimal" else 0

        def loss(roots, problem=problem, gains=gains, a=a):
            return -downlink_rate(problem, gains, roots**2 / (roots**2).sum(), a)

        start = grid[downlink_rate(problem, gains, grid, a).argmax()]
        best = -minimize(loss, np.sqrt(start), method="Nelder-Mead", options={"fatol": 1e-10}).fun
        shares = solve(problem, policy, [gains]).downlink_power_w[0] / problem.power_w
        assert best - 1e-9 <= downlink_rate(problem, gains, shares, a) <= best + 1e-5


@pytest.mark.parametrize("users", ["single", "multi"])
def test_fixed_rate_downlink_matches_a_search_over_sets_and_splits(users):
    rng, split = np.random.default_rng(1), 1 / (1 + np.geomspace(1e-5, 1e5, 4001))
    counts = set()
    for gains in random_gains(rng, 100, 4)[0]:
        problem = make_problem((users, "downlink", "fixed"), **random_settings(rng) | {"noise_w": 2e-6})
        a = problem.noise_before_splitter
        stream_w, harvest_w = (
            problem.threshold_w * (a + (1 - a) / split),
            problem.circuit_power_w / (1 - split),
        )

        def cost_w(s, gains=gains, stream_w=stream_w, harvest_w=harvest_w):
            if users == "multi":
                return np.maximum(stream_w, harvest_w).min() * (1 / gains[s]).sum()
            missing_w = np.maximum(harvest_w - len(s) * stream_w, 0)
            return (stream_w * (1 / gains[s]).sum() + missing_w / gains.max()).min()

        # The grid of splits overstates a cost by up to 0.6 %.
        costs_w = [(len(s), cost_w(s)) for s in subsets(4)]
        low, high = (max((n for n, w in costs_w if w <= problem.power_w * x), default=0) for x in (1, 1.006))
        assert low <= solve(problem, "optimal", [gains]).served.sum() <= high
        counts.add(low)
    assert counts == {0, 1, 2, 3, 4}


@pytest.mark.parametrize("users", ["single", "multi"])
def test_fixed_rate_uplink_matches_a_search_over_sets(users):
    rng = np.random.default_rng(2)
    for down, up in zip(*random_gains(rng, 60, 5), strict=True):
        problem = make_problem((users, "uplink", "fixed"), circuit_power_w=10 ** rng.uniform(-4, -1))
        sent_w, circuit_w = problem.threshold_w / up, problem.circuit_power_w
        if users == "single":
            fits = [s for s in subsets(5) if sent_w[s].sum() + circuit_w <= problem.power_w * down.max()]
        else:
            fits = [s for s in subsets(5) if ((sent_w + circuit_w) / down)[s].sum() <= problem.power_w]
        assert solve(problem, "optimal", [down], [up]).served.sum() == max(map(len, fits), default=0)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [1, 0.02])
def test_branch_and_bound_matches_enumeration(spread):
    rng = np.random.default_rng(3)
    for down, up in zip(*2e-3 * (random_gains(rng, 60, 7) / 2e-3) ** spread, strict=True):
        problem = make_problem(
            P7, circuit_power_w=10 ** rng.uniform(-4, -1.5), noise_w=10 ** rng.uniform(-9, -4)
        )
        result = solve(problem, "optimal", [down], [up])
        assert 7 * result.spectral_efficiency[0] == pytest.approx(best_bits(problem, down, up, subsets(7)))
        assert result.optimality_gap[0] == 0


@pytest.mark.parametrize("size", [1, 5, 16, 100])
def test_algorithm_1_matches_water_filling_each_prefix(size):
    rng = np.random.default_rng(4)
    for down, up in zip(*random_gains(rng, 20, size), strict=True):
        problem = make_problem(
            P7, circuit_power_w=10 ** rng.uniform(-5, -2), noise_w=10 ** rng.uniform(-9, -5)
        )
        prefixes = [np.argsort(-down)[: k + 1] for k in range(size)]
        result = solve(problem, "paper", [down], [up])
        assert size * result.spectral_efficiency[0] == pytest.approx(best_bits(problem, down, up, prefixes))


def test_a_search_cut_short_brackets_the_optimum(monkeypatch):
    down, up = random_gains(np.random.default_rng(5), 100, 40)
    problem = make_problem(P7, noise_w=1e-8)
    exact = solve(problem, "optimal", down, up)
    assert not exact.optimality_gap.any()
    monkeypatch.setattr(branch_and_bound, "MAX_NODES", 8)
    short = solve(problem, "optimal", down, up)
    assert (short.spectral_efficiency < exact.spectral_efficiency - 1e-6).any()
    assert (short.spectral_efficiency + short.optimality_gap >= exact.spectral_efficiency - 1e-12).all()
    assert (short.spectral_efficiency >= solve(problem, "paper", down, up).spectral_efficiency - 1e-12).all()


def test_identical_mobiles_do_not_blow_up_the_search():
    gains = np.full((1, 1000), 2e-3)
    problem = make_problem(P7, circuit_power_w=1e-4, noise_w=1e-8)
    result = solve(problem, "optimal", gains, gains)
    assert result.optimality_gap[0] == 0
    assert 1 < result.active.sum() < 1000


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVES)
def test_plan_for_a_rectenna_is_close_to_a_grid_search_and_within_its_gap(name):
    rng, curve, grid = np.random.default_rng(6), CURVES[name], simplex(3, 300)
    for down, up in zip(*random_gains(rng, 25, 3), strict=True):
        problem = make_problem(P7, circuit_power_w=10 ** rng.uniform(-4, -2), harvester=curve)
        harvest_w = np.interp(problem.power_w * grid * down, curve.input_w, curve.output_w)
        snr = np.maximum(harvest_w - problem.circuit_power_w, 0) * up / problem.noise_w
        best = np.log2(1 + snr).mean(axis=1).max()
        result = solve(problem, "optimal", [down], [up])
        assert result.spectral_efficiency[0] >= best - 0.01
        assert result.spectral_efficiency[0] + result.optimality_gap[0] >= best - 1e-9
        assert is_provably_optimal(problem, "optimal") == (name == "linear")


@pytest.mark.parametrize("users", ["single", "multi"])
@pytest.mark.parametrize("coding", ["variable", "fixed"])
def test_in_the_downlink_a_rectenna_only_moves_the_circuit_power(users, coding):
    gains = random_gains(np.random.default_rng(7), 50, 5)[0]
    aware = make_problem((users, "downlink", coding), circuit_power_w=8e-3, harvester=CURVES["stepped"])
    ideal = make_problem((users, "downlink", coding), circuit_power_w=20e-3)
    np.testing.assert_allclose(
        solve(aware, "optimal", gains).snr, solve(ideal, "optimal", gains).snr, rtol=1e-8
    )
