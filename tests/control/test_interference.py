"""Power control under interference, against a general optimiser and linear algebra."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

from swipt_phy.control import Problem
from swipt_phy.control.admission import most_streams
from swipt_phy.control.interference import Interference, Powers
from swipt_phy.control.sum_rate import highest_rate


def case(seed, users, coding):
    rng = np.random.default_rng(seed)
    gains = rng.uniform(2e-3, 1e-2, 3)
    link = Interference(
        gains=gains,
        noise_w=np.full(3, 0.9e-6),
        late_noise_w=np.full(3, 0.1e-6),
        coupling=gains[:, None] * 10 ** rng.uniform(-5, -2.7, (3, 3)),
        rf_gains=1.05 * gains,
    )
    numbers = {"power_w": 10, "circuit_power_w": 5e-3, "noise_w": 1e-6, "noise_before_splitter": 0.9}
    return Problem(users=users, link="downlink", coding=coding, snr_threshold=100, **numbers), link


def sinrs(problem, link, powers_w):
    splits = np.maximum(
        1 - problem.circuit_power_w / problem.per_mobile((link.rf_gains * powers_w)[None])[0], 1e-12
    )
    return link.gains * powers_w / (link.noise_w + link.late_noise_w / splits + link.coupling @ powers_w)


@pytest.mark.parametrize("users", ["single", "multi"])
@pytest.mark.parametrize("seed", range(8))
def test_the_climb_reaches_a_general_optimisers_rate(users, seed):
    problem, link = case(seed, users, "variable")
    even_w = np.full(3, 10 / 3)
    found_w = highest_rate(problem, "paper", link, Powers(data_w=even_w, tones_w=0 * even_w)).data_w
    best = minimize(
        lambda x: -np.log1p(sinrs(problem, link, 10 * softmax(x))).sum(), np.zeros(3), method="Nelder-Mead"
    )
    assert found_w.sum() == pytest.approx(10)
    assert np.log1p(sinrs(problem, link, found_w)).sum() == pytest.approx(-best.fun, rel=1e-5)


@pytest.mark.parametrize("users", ["single", "multi"])
@pytest.mark.parametrize("seed", range(8))
def test_a_fixed_rate_sits_on_its_threshold(users, seed):
    problem, link = case(seed, users, "fixed")
    papers_w, optimal_w = (most_streams(problem, policy, link).data_w for policy in ("paper", "optimal"))
    np.testing.assert_allclose(sinrs(problem, link, papers_w), 100, rtol=1e-6)
    assert (sinrs(problem, link, optimal_w) > 100 * (1 - 1e-6)).all()
    assert optimal_w.sum() <= papers_w.sum() * (1 + 1e-9)
