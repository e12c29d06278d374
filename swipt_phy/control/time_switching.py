"""Time switching: `td-ipt` with the best share of the slot for the power tones.

With r the ratio of the tones' time to the data's, a mobile has r times its harvest to spend during the data.
The rate over the slot is then F(r) / (1 + r), where F(r) is the rate during the data of `td-ipt` with such a
harvester. F never falls with r.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.control.harvest import HarvestCurve
from swipt_phy.control.outcome import Allocations, stacked
from swipt_phy.control.problem import ROUNDING, Problem

# Neither the tones nor the data get less than a millionth of the other's time.
MAX_TIME_RATIO = 1e6
# The search starts from 27 ratios, evenly spaced in ln r with 1 in the middle, and adds one in each step.
_FIRST_RATIOS = np.append(1 / np.geomspace(MAX_TIME_RATIO, 1, 14)[:-1], np.geomspace(1, MAX_TIME_RATIO, 14))
_SEARCH_STEPS = 80
_RATIO_RESOLUTION = 1e-9  # neighbours that differ by less than this share are not divided further

# Solves `td-ipt`, given a problem, the tones' gains and the data's. Its rate is over the slot, so F / 2.
TdIptSolver = Callable[[Problem, Floats, Floats], Allocations]


def solve(problem: Problem, tone_gains: Floats, data_gains: Floats, td_ipt: TdIptSolver) -> Allocations:
    """Return each draw's allocation at its best ratio r. The gains are (n_draws, K)."""
    efficiency = 1.0 if problem.harvester is None else problem.harvester.constant_efficiency()

    def td_ipt_at(ratios: Floats) -> Allocations:
        if efficiency is not None:
            # With a linear rectenna, r can go into the gains, and all draws are solved at once.
            scaled_gains = tone_gains * efficiency * ratios[:, None]
            return td_ipt(replace(problem, harvester=None), scaled_gains, data_gains)
        draws = zip(ratios, tone_gains[:, None], data_gains[:, None], strict=True)
        return stacked([td_ipt(with_time_ratio(problem, ratio), tones, data) for ratio, tones, data in draws])

    if (problem.users, problem.link) == ("single", "downlink"):
        # Once the mobile is on, F does not depend on r. So r is the least that will do, p_c / harvest.
        most_harvest_w = problem.harvest_w(problem.power_w * tone_gains.max(axis=1))
        ratios = np.where(most_harvest_w > 0, problem.circuit_power_w / most_harvest_w * (1 + ROUNDING), 1.0)
        ratios = np.clip(ratios, 1 / MAX_TIME_RATIO, MAX_TIME_RATIO)
    else:
        first_ratios = np.tile(_FIRST_RATIOS, (len(tone_gains), 1))
        ratios = best_time_ratios(
            lambda tried: td_ipt_at(tried).spectral_efficiency, first_ratios, _SEARCH_STEPS
        )

    # `td-ipt` scored half slots and a harvest that was scaled by r. Report the true ones.
    outcome = td_ipt_at(ratios)
    rf_input_w = problem.per_mobile(outcome.tone_power_w * tone_gains)
    return replace(
        outcome,
        spectral_efficiency=2 * outcome.spectral_efficiency / (1 + ratios),
        time_ratio=ratios,
        rf_input_w=rf_input_w,
        harvest_w=problem.harvest_w(rf_input_w),
    )


def best_time_ratios(rates_at: Callable[[Floats], Floats], first_ratios: Floats, n_steps: int) -> Floats:
    """Return for each draw the r tried that has the most F(r) / (1 + r); 1 if F is zero throughout.

    Between two neighbours r₁ < r₂, the rate is at most F(r₂) / (1 + r₁). Each step halves, in ln r, the
    interval with the highest such bound. That finds the very edge of a fixed rate's steps as well as a smooth
    peak.

    Args:
        rates_at: gives F, in any unit, for one ratio in each draw. (n_draws,) -> (n_draws,).
        first_ratios: those to start from, in rising order, (n_draws, n).
        n_steps: how many more to try.
    """
    draws = np.arange(len(first_ratios))
    ratios = first_ratios
    rates = np.stack([rates_at(column) for column in ratios.T], axis=1)
    for _ in range(n_steps):
        is_divisible = ratios[:, 1:] > ratios[:, :-1] * (1 + _RATIO_RESOLUTION)
        bounds = np.where(is_divisible, rates[:, 1:] / (1 + ratios[:, :-1]), 0.0)
        intervals = bounds.argmax(axis=1)
        midpoints = np.sqrt(ratios[draws, intervals] * ratios[draws, intervals + 1])
        ratios = np.column_stack([ratios, midpoints])
        rates = np.column_stack([rates, rates_at(midpoints)])
        order = np.argsort(ratios, kind="stable")
        ratios = np.take_along_axis(ratios, order, axis=1)
        rates = np.take_along_axis(rates, order, axis=1)
    best = (rates / (1 + ratios)).argmax(axis=1)
    return np.where(rates.any(axis=1), ratios[draws, best], 1.0)


def with_time_ratio(problem: Problem, ratio: float) -> Problem:
    """Return the problem that holds during the data, if the tones last r = `ratio` times as long.

    Its powers are energies over the data's time: r times the harvest, and (1 + r) p_c for a circuit that
    runs through the whole slot. That need over the harvest falls with r, so F(r) still never falls.
    """
    problem = replace(problem, circuit_power_w=problem.circuit_power_w * problem.circuit_time(ratio))
    if ratio == 1:
        return problem
    identity_w = np.array([0, MAX_POWER_W], np.float64)
    curve = problem.harvester or HarvestCurve(input_w=identity_w, output_w=identity_w)
    return replace(problem, harvester=HarvestCurve(input_w=curve.input_w, output_w=ratio * curve.output_w))
