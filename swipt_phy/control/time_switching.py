"""Time switching: `td-ipt` with the best share of the slot for the tones.

With r the tones' time over the data's, a mobile has r times its harvest to spend. So the rate is that of
`td-ipt` with such a harvester, f(r), which never falls, times the data's share, 1 / (1 + r).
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
MOST_ODDS = 1e6
_FIRST_ODDS = np.append(1 / np.geomspace(MOST_ODDS, 1, 14)[:-1], np.geomspace(1, MOST_ODDS, 14))
_STEPS = 80
# Solves `td-ipt`: a problem, the tones' gains and the data's.
HalfSlots = Callable[[Problem, Floats, Floats], Allocations]


def solve(problem: Problem, tone_gains: Floats, data_gains: Floats, half_slots: HalfSlots) -> Allocations:
    efficiency = 1.0 if problem.harvester is None else problem.harvester.constant_efficiency()

    def at(odds: Floats) -> Allocations:
        if efficiency is not None:
            stretched_gains = tone_gains * efficiency * odds[:, None]
            return half_slots(replace(problem, harvester=None), stretched_gains, data_gains)
        draws = zip(odds, tone_gains[:, None], data_gains[:, None], strict=True)
        return stacked([half_slots(stretched(problem, r), tones, data) for r, tones, data in draws])

    if (problem.users, problem.link) == ("single", "downlink"):
        # The rate does not depend on the energy, so the tones last just long enough.
        most_w = problem.harvest_w(problem.power_w * tone_gains.max(axis=1))
        odds = np.where(most_w > 0, problem.circuit_power_w / most_w * (1 + ROUNDING), 1.0)
        odds = np.clip(odds, 1 / MOST_ODDS, MOST_ODDS)
    else:
        first_odds = np.tile(_FIRST_ODDS, (len(tone_gains), 1))
        odds = best_odds(lambda odds: at(odds).spectral_efficiency, first_odds, _STEPS)
    found = at(odds)
    # Turn the outcome of `stretched` half slots into that of the real shares.
    rf_input_w = problem.per_mobile(found.tone_power_w * tone_gains)
    return replace(
        found,
        spectral_efficiency=2 * found.spectral_efficiency / (1 + odds),
        tone_odds=odds,
        rf_input_w=rf_input_w,
        harvest_w=problem.harvest_w(rf_input_w),
    )


def best_odds(rate_at: Callable[[Floats], Floats], first_odds: Floats, n_steps: int) -> Floats:
    """Return each draw's r with the most f(r) / (1 + r), starting from sorted ones, (n_draws, n).

    Between two tries the rate is at most the later f over the earlier 1 + r. Each step halves the gap with
    the highest such bound, which finds the very edge of a fixed rate's steps as well as a smooth peak.
    """
    odds, draws = first_odds, np.arange(len(first_odds))
    rates = np.stack([rate_at(column) for column in odds.T], axis=1)
    for _ in range(n_steps):
        is_open = odds[:, 1:] > odds[:, :-1] * (1 + 1e-9)
        gaps = (rates[:, 1:] / (1 + odds[:, :-1]) * is_open).argmax(axis=1)
        tried = np.sqrt(odds[draws, gaps] * odds[draws, gaps + 1])
        odds, rates = np.column_stack([odds, tried]), np.column_stack([rates, rate_at(tried)])
        order = np.argsort(odds, kind="stable")
        odds, rates = np.take_along_axis(odds, order, axis=1), np.take_along_axis(rates, order, axis=1)
    return np.where(rates.any(axis=1), odds[draws, (rates / (1 + odds)).argmax(axis=1)], 1.0)


def stretched(problem: Problem, odds: float) -> Problem:
    """Return the problem of tones that last `odds` times as long as the data.

    Its powers are energies over the data's time: r times the harvest, and (1 + r) p_c for a circuit that
    runs through the whole slot. That need over the harvest falls with r, so f(r) still never falls.
    """
    problem = replace(problem, circuit_power_w=problem.circuit_power_w * problem.circuit_time(odds))
    if odds == 1:
        return problem
    line = np.array([0, MAX_POWER_W], np.float64)
    curve = problem.harvester or HarvestCurve(input_w=line, output_w=line)
    return replace(problem, harvester=HarvestCurve(input_w=curve.input_w, output_w=odds * curve.output_w))
