"""The general planner where tones and data take turns, with the search for their shares of the slot."""

import functools
import math

import numpy as np

from swipt_phy.control.problem import Problem
from swipt_phy.control.sharing.link import Setting, SharedLink, Solution
from swipt_phy.control.sharing.search import Search, powers
from swipt_phy.control.time_switching import MOST_ODDS, best_odds, stretched

_FIRST_ODDS = np.array([1 / MOST_ODDS, 1e-3, 0.03, 0.2, 1, 5, 30, 1e3, MOST_ODDS])
_NEAR = np.array([1, 1.05, 1.5])
_ODDS_STEPS = 8
_REACH = 30.0  # of the last search, as a factor either way
_GOLDEN = (3 - math.sqrt(5)) / 2


def solve_switching(problem: Problem, link: SharedLink, near: float = 0.0) -> tuple[Solution | None, float]:
    """Return the plan, and the tones' time over the data's. The search may start `near` good odds."""

    @functools.cache
    def search(odds: float) -> tuple[Search, Solution | None]:
        made = Search(Setting(stretched(problem, odds), link))
        return made, made.best()

    def nats(odds: float) -> float:
        found = search(float(odds))[1]
        return found.nats if found else 0.0

    first_odds, n_steps = (np.minimum(near * _NEAR, MOST_ODDS), 0) if near else (_FIRST_ODDS, _ODDS_STEPS)
    if not nats(first_odds[-1]):
        if near:
            return solve_switching(problem, link)
        odds = 1.0 if search(1.0)[1] or not search(MOST_ODDS)[1] else MOST_ODDS
        return search(odds)[0].finished(search(odds)[1]), odds
    odds = float(best_odds(lambda tried: np.array([nats(tried[0])]), first_odds[None], n_steps)[0])
    found = search(odds)[0].finished(search(odds)[1])
    assert found is not None
    odds, found = _best_odds_for(problem, link, found, odds)
    # At those odds other owners may do better still.
    again = search(odds)[0].finished(search(odds)[1])
    if again and again.nats > found.nats * (1 + 1e-5):
        odds, found = _best_odds_for(problem, link, again, odds)
    return Search(Setting(stretched(problem, odds), link)).finished(found), odds


def _best_odds_for(
    problem: Problem, link: SharedLink, found: Solution, odds: float
) -> tuple[float, Solution]:
    """With the owners settled, the rate has one peak, or an edge below which a mobile goes off."""
    low, high = math.log(max(odds / _REACH, 1 / MOST_ODDS)), math.log(min(odds * _REACH, MOST_ODDS))
    while high - low > 1e-5:
        inner = math.log(odds)
        probe = inner + _GOLDEN * (high - inner if high - inner > inner - low else low - inner)
        tried = powers(Setting(stretched(problem, math.exp(probe)), link), found.owners, found.aims, 1e-8)
        if tried and tried.nats / (1 + math.exp(probe)) > found.nats / (1 + odds):
            low, high = (inner, high) if probe > inner else (low, inner)
            odds, found = math.exp(probe), tried
        else:
            low, high = (low, probe) if probe > inner else (probe, high)
    return odds, found
