"""Known answers. power-control.json holds 40 cases from an independent solver."""

import json
from pathlib import Path

import numpy as np
import pytest

from swipt_phy.base.units import dbm_to_w, from_db
from swipt_phy.control import Problem, solve
from tests.control.problems import make_problem

CASES = json.loads(Path(__file__).with_name("power-control.json").read_text())


@pytest.mark.parametrize("policy", ["paper", "optimal"])
@pytest.mark.parametrize("number", range(40))
def test_independent_solver_agrees(number, policy):
    case = CASES[number]
    problem = Problem(
        **{key: case[key] for key in ("users", "link", "coding", "power_w", "noise_before_splitter")},
        circuit_power_w=dbm_to_w(case["circuit_power_dbm"]),
        noise_w=dbm_to_w(case["noise_dbm"]),
        snr_threshold=from_db(case["snr_threshold_db"]),
    )
    result = solve(problem, policy, [case["downlink_gains"]], [case["uplink_gains"]])
    assert result.spectral_efficiency[0] == pytest.approx(case["spectral_efficiency"][policy], abs=1e-6)


def test_proposition_1_is_not_optimal():
    problem = make_problem(("single", "downlink", "fixed"), circuit_power_w=0.05)
    gains = [[8e-3, 4e-3, 3e-3, 2e-3, 1e-3]]
    assert solve(problem, "paper", gains).served.sum() == 2
    assert solve(problem, "optimal", gains).served.sum() == 5


def test_paper_splits_at_the_root_of_its_quadratic():
    problem = make_problem(("single", "downlink", "fixed"))
    result = solve(problem, "paper", [[8e-3, 4e-3, 3e-3]])
    d = 0.1 / 0.9
    c = 1 - d - 1e-2 / (3 * 1000 * 0.9e-6)
    assert result.split_ratio[0, 0] == pytest.approx((c + np.sqrt(c**2 + 4 * d)) / 2, rel=1e-12)


@pytest.mark.parametrize("policy", ["paper", "optimal", "equal"])
@pytest.mark.parametrize("users", ["single", "multi"])
def test_a_budget_that_exactly_suffices_serves_every_stream(users, policy):
    problem = make_problem((users, "downlink", "fixed"), circuit_power_w=0, power_w=0.7, snr_threshold=300)
    result = solve(problem, policy, np.full((1, 7), 3e-3))
    assert result.served.all()
    assert (result.snr >= 300).all()


def test_equal_powers_mobiles_that_stay_off_and_streams_that_earn_nothing():
    result = solve(make_problem(("multi", "downlink", "fixed"), power_w=3), "equal", [[0.1, 0.0101, 0.001]])
    np.testing.assert_array_equal(result.downlink_power_w, [[1, 1, 1]])
    np.testing.assert_array_equal(result.active, [[True, True, False]])
    np.testing.assert_array_equal(result.served, [[True, False, False]])
    assert 900 < result.snr[0, 1] < 1000
    np.testing.assert_allclose(result.harvest_w, [[0.01, 0.01, 0.001]])


def test_time_division_powers_the_strongest_then_fills_them_at_half_rate():
    result = solve(make_problem(("multi", "downlink", "variable"), power_w=8), "td-ipt", [[2e-3, 1e-3, 5e-3]])
    np.testing.assert_allclose(result.tone_power_w, [[5, 0, 2]])
    level_w = (8 + 5e-4 + 2e-4) / 2
    np.testing.assert_allclose(result.downlink_power_w, [[level_w - 5e-4, 0, level_w - 2e-4]])
    np.testing.assert_array_equal(result.split_ratio, [[1, 0, 1]])
    assert result.spectral_efficiency[0] == pytest.approx(np.log2(level_w**2 / (5e-4 * 2e-4)) / 3 / 2)
