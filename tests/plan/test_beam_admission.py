"""The choice of mobiles for a short budget, against brute force on made-up powers."""

import itertools

import numpy as np
import pytest

from swipt_phy.plan.beam_admission import Attempt, admit


def made_up_link(rng, n_mobiles):
    """A set's power is that of its members alone, and more for each pair. The set stands for its design."""
    pair_costs_w = rng.exponential(size=(n_mobiles, n_mobiles)) ** 2

    def attempt(users):
        is_served = np.isin(range(n_mobiles), list(users))
        costs_w = is_served * (pair_costs_w @ is_served)
        return Attempt(design=list(users), power_w=costs_w.sum(), costs_w=costs_w)

    return attempt, dict(enumerate(pair_costs_w.diagonal()))


@pytest.mark.slow
@pytest.mark.parametrize("n_mobiles", [2, 4, 6])
def test_few_users_get_the_set_of_the_highest_rate(n_mobiles):
    sets = [list(s) for size in range(n_mobiles + 1) for s in itertools.combinations(range(n_mobiles), size)]
    for seed in range(40):
        rng = np.random.default_rng(seed)
        attempt, lone_powers_w = made_up_link(rng, n_mobiles)
        rates, budget_w = rng.choice([1.0, 1.0, 2.5], n_mobiles), 10 ** rng.uniform(0, 1.7)
        best = max(rates[users].sum() for users in sets if attempt(users).power_w <= budget_w)
        assert rates[admit(attempt, lone_powers_w, rates, budget_w)].sum() == best


@pytest.mark.slow
def test_many_users_never_get_less_of_more_power():
    for seed in range(15):
        rng = np.random.default_rng(seed)
        attempt, lone_powers_w = made_up_link(rng, 10)
        rates, sums = rng.integers(1, 30, 10), []
        for budget_w in np.geomspace(0.1, 1000, 25):
            served = admit(attempt, lone_powers_w, rates, budget_w)
            assert attempt(served).power_w <= budget_w
            sums.append(rates[served].sum())
        assert sums == sorted(sums), seed
        assert sums[-1] == rates.sum()
