"""The best share of the slot for tones."""

from dataclasses import replace

import numpy as np
import pytest

from swipt_phy.control import HarvestCurve, least_power_w, solve
from tests.control.problems import CONFIGURATIONS, CURVES, make_problem, random_gains

every_configuration = pytest.mark.parametrize("configuration", CONFIGURATIONS, ids="-".join)


def by_brute_force(problem, down, up, tone_shares):
    """Tones for a share s leave s / (1 - s) times the harvest for each second of data."""
    curve = problem.harvester or HarvestCurve([0, 1e3], [0, 1e3])
    rates = []
    for share in tone_shares:
        longer = HarvestCurve(curve.input_w, curve.output_w * share / (1 - share))
        half = solve(replace(problem, harvester=longer), "td-ipt", down, up)
        rates.append(2 * half.spectral_efficiency * (1 - share))
    return np.max(rates, axis=0)


@pytest.mark.slow
@every_configuration
@pytest.mark.parametrize(
    ("harvester", "n_draws"), [(None, 12), (CURVES["logistic"], 1)], ids=["ideal", "curve"]
)
def test_the_share_is_the_best_and_pays_for_what_is_spent(configuration, harvester, n_draws):
    problem = make_problem(configuration, harvester=harvester)
    down, up = random_gains(np.random.default_rng(0), n_draws, 4)
    found = solve(problem, "time-switching", down, up)

    searched = by_brute_force(problem, down, up, np.linspace(0.002, 0.998, 250))
    assert searched.any()
    assert (found.spectral_efficiency >= searched * (1 - 1e-5)).all()
    assert (found.spectral_efficiency >= solve(problem, "td-ipt", down, up).spectral_efficiency).all()

    # From the powers alone: the budget holds, energy is causal, and the rate is what the SNRs carry.
    data_share = found.time_share[:, None]
    assert (found.tone_power_w.sum(axis=1) <= problem.power_w).all()
    assert (found.downlink_power_w.sum(axis=1) <= problem.power_w).all()
    stored = (1 - data_share) * problem.harvest_w(problem.per_mobile(found.tone_power_w * down))
    spent = data_share * (problem.circuit_power_w + problem.per_mobile(found.uplink_power_w))
    assert (stored * (1 + 1e-9) >= spent)[found.active].all()
    received_w = found.uplink_power_w * up if problem.link == "uplink" else found.downlink_power_w * down
    snr = received_w / problem.noise_w
    if problem.coding == "fixed":
        snr = problem.snr_threshold * (snr >= problem.snr_threshold * (1 - 1e-9))
    np.testing.assert_allclose(found.spectral_efficiency, (data_share * np.log2(1 + snr)).mean(axis=1))


@pytest.mark.parametrize("coding", ["variable", "fixed"])
def test_one_downlink_user_has_a_closed_form(coding):
    problem = make_problem(("single", "downlink", coding))
    down, _ = random_gains(np.random.default_rng(1), 20, 5)
    expected = problem.circuit_power_w / (problem.circuit_power_w + problem.power_w * down.max(axis=1))
    np.testing.assert_allclose(1 - solve(problem, "time-switching", down).time_share, expected, rtol=1e-9)


@every_configuration
def test_least_power_is_where_the_first_stream_appears(configuration):
    problem = make_problem(configuration)
    down, up = random_gains(np.random.default_rng(2), 1, 3)
    (least_w,) = least_power_w(problem, "time-switching", down, up)
    results = [
        solve(replace(problem, power_w=least_w * f), "time-switching", down, up) for f in (0.999, 1.001)
    ]
    assert [result.served.any() for result in results] == [False, True]


@every_configuration
def test_no_channel_serves_nothing_and_a_draw_does_not_depend_on_its_batch(configuration):
    problem = make_problem(configuration)
    down, up = random_gains(np.random.default_rng(3), 2, 3)
    down[0] = 0
    together = solve(problem, "time-switching", down, up)
    assert together.spectral_efficiency[0] == 0
    assert (
        together.spectral_efficiency[1]
        == solve(problem, "time-switching", down[1:], up[1:]).spectral_efficiency
    )
