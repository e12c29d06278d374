"""The general planner where tones and data take turns, with the search for their shares of the slot.

With r the ratio of the tones' time to the data's, the rate over the slot is F(r) / (1 + r). F(r) is the rate
of the best plan during the data, for mobiles that have r times their harvest to spend.
"""

import functools
import math

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.control.problem import Problem
from swipt_phy.control.sharing.link import SharedLink, SharedPlan, SharedProblem
from swipt_phy.control.sharing.search import OwnerSearch, solve_powers
from swipt_phy.control.time_switching import MAX_TIME_RATIO, best_time_ratios, with_time_ratio

# The coarse search tries these ratios, and then takes `_COARSE_STEPS` steps between them.
_FIRST_RATIOS = np.array([1 / MAX_TIME_RATIO, 1e-3, 0.03, 0.2, 1, 5, 30, 1e3, MAX_TIME_RATIO])
_COARSE_STEPS = 8
_GUESS_FACTORS = np.array([1, 1.05, 1.5])  # given a guess, it tries only these multiples of it
# The fine search covers this factor either way, and ends once its bracket of ln r is this narrow.
_FINE_RANGE = 30.0
_FINE_WIDTH = 1e-5
_FINE_TOLERANCE = 1e-8  # of the rate, in each of its trials
_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2
_LEAST_GAIN = 1e-5  # other owners must raise the rate by this share to be given a fine search of their own


def solve_switching(
    problem: Problem, link: SharedLink, ratio_guess: float = 0.0
) -> tuple[SharedPlan | None, float]:
    """Return the plan and its r. The plan is None if no r powers the mobiles that are always on.

    A coarse search chooses the owners anew at each r, and a fine one keeps them. `ratio_guess`, if not 0,
    shortens the coarse search.
    """

    @functools.cache
    def search_at(ratio: float) -> OwnerSearch:
        return OwnerSearch(SharedProblem(with_time_ratio(problem, ratio), link))

    @functools.cache
    def rough_plan(ratio: float) -> SharedPlan | None:
        return search_at(ratio).rough_plan()

    def finished_plan(ratio: float) -> SharedPlan | None:
        return search_at(ratio).finished(rough_plan(ratio))

    def rates_nats(ratios: Floats) -> Floats:
        plans = (rough_plan(float(ratio)) for ratio in ratios)
        return np.array([0.0 if plan is None else plan.rate_nats for plan in plans])

    if ratio_guess:
        first_ratios = np.minimum(ratio_guess * _GUESS_FACTORS, MAX_TIME_RATIO)
        n_steps = 0
    else:
        first_ratios = _FIRST_RATIOS
        n_steps = _COARSE_STEPS

    # F never falls, so if the longest tones give no rate, none do.
    if not rates_nats(first_ratios[-1:]).any():
        if ratio_guess:
            return solve_switching(problem, link)
        # Take half the slot, unless only longer tones can power the mobiles that are always on.
        needs_longest = rough_plan(1.0) is None and rough_plan(MAX_TIME_RATIO) is not None
        ratio = MAX_TIME_RATIO if needs_longest else 1.0
        return finished_plan(ratio), ratio

    ratio = float(best_time_ratios(rates_nats, first_ratios[None], n_steps)[0])
    plan = finished_plan(ratio)
    assert plan is not None
    plan, ratio = _refine_ratio(problem, link, plan, ratio)
    # At that ratio other owners may do better still.
    rival = finished_plan(ratio)
    if rival is not None and rival.rate_nats > plan.rate_nats * (1 + _LEAST_GAIN):
        plan, ratio = _refine_ratio(problem, link, rival, ratio)
    # A new search, so that the trials of the earlier ones do not count against its limit.
    return OwnerSearch(SharedProblem(with_time_ratio(problem, ratio), link)).finished(plan), ratio


def _refine_ratio(
    problem: Problem, link: SharedLink, plan: SharedPlan, ratio: float
) -> tuple[SharedPlan, float]:
    """Maximise F(r) / (1 + r) for the plan's owners and beams, by golden-section search on ln r.

    With those settled, it has one peak, or an edge below which a mobile goes off.
    """
    low = math.log(max(ratio / _FINE_RANGE, 1 / MAX_TIME_RATIO))
    high = math.log(min(ratio * _FINE_RANGE, MAX_TIME_RATIO))
    while high - low > _FINE_WIDTH:
        # Probe the wider side of the best point so far.
        best = math.log(ratio)
        far_end = high if high - best > best - low else low
        probe = best + _GOLDEN_SECTION * (far_end - best)
        probe_ratio = math.exp(probe)
        shared = SharedProblem(with_time_ratio(problem, probe_ratio), link)
        trial = solve_powers(shared, plan.owners, plan.beam_targets, _FINE_TOLERANCE)
        if trial is not None and trial.rate_nats / (1 + probe_ratio) > plan.rate_nats / (1 + ratio):
            plan = trial
            ratio = probe_ratio
            if probe > best:
                low = best
            else:
                high = best
        elif probe > best:
            high = probe
        else:
            low = probe
    return plan, ratio
