"""The choice of mobiles for a short budget, against brute force on made-up powers."""

import itertools

import numpy as np
import pytest

from swipt_phy.plan.beam_admission import Attempt, admit


def made_up_link(rng, n_mobiles, budget_w):
    """A set's power is that of its members alone, and more for each pair. The set stands for its design."""
    pair_costs_w = rng.exponential(size=(n_mobiles, n_mobiles)) ** 2

    def attempt(users):
        costs_w = users * (pair_costs_w @ users)
        return Attempt(users.copy() if costs_w.sum() <= budget_w else None, costs_w)

    return attempt


@pytest.mark.parametrize("n_mobiles", [2, 4, 6])
def test_few_candidates_get_the_set_of_the_highest_rate(n_mobiles):
    sets = np.array(list(itertools.product([False, True], repeat=n_mobiles)))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        attempt = made_up_link(rng, n_mobiles, budget_w=10 ** rng.uniform(0, 1.7))
        rates = rng.choice([1.0, 1.0, 2.5], n_mobiles)
        best = max(rates @ users for users in sets if attempt(users).design is not None)
        assert rates @ admit(attempt, np.ones(n_mobiles, bool), rates) == best


def test_many_candidates_leave_out_nobody_who_would_fit():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        attempt = made_up_link(rng, 12, budget_w=40)
        served = admit(attempt, np.ones(12, bool), 10 ** rng.uniform(0, 2, 12))
        assert 0 < served.sum() < 12
        assert all(attempt(served | one).design is None for one in np.eye(12, dtype=bool)[~served])
