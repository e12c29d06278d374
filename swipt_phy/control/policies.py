"""The policies, for each of the eight configurations."""

import math
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Floats
from swipt_phy.control import multi_downlink, single_downlink, time_switching, uplink
from swipt_phy.control.outcome import Allocations, downlink_outcome, time_division_outcome, uplink_outcome
from swipt_phy.control.problem import FIT_SLACK, POLICIES, Problem, check_choice, checked_gains, inverted
from swipt_phy.control.water_filling import cheapest, invert_greedily, on_strongest, water_fill

_PAPER_IS_OPTIMAL = {
    ("single", "uplink", "variable"),
    ("single", "uplink", "fixed"),
    ("multi", "downlink", "fixed"),
    ("multi", "uplink", "fixed"),
}


@np.errstate(all="ignore")
def solve(
    problem: Problem,
    policy: str,
    downlink_gains: npt.ArrayLike,
    uplink_gains: npt.ArrayLike | None = None,
    *,
    tone_gains: Floats | None = None,
) -> Allocations:
    """Allocate power for each draw of the gains, (n_draws, K).

    For `td-ipt` pass the gains of the whole array to both antennas. Where no stream can be served,
    only `equal` sends anything. `tone_gains` are for a downlink's tones, if they differ from its data's.
    """
    check_choice("policy", policy, POLICIES)
    down, up = checked_gains(problem, downlink_gains, uplink_gains)
    tones = down if tone_gains is None or problem.link == "uplink" else tone_gains
    if policy == "time-switching":
        return time_switching.solve(problem, tones, up if problem.link == "uplink" else down, _half_slots)
    gaps = np.full(len(down), 0.0 if is_provably_optimal(problem, policy) else np.nan)
    if problem.link == "uplink":
        tones_w, sent_w, gaps = _uplink_plan(problem, policy, down, up)
        result = uplink_outcome(problem, down, up, _within(problem.power_w, tones_w), sent_w)
    elif policy == "td-ipt":
        result = _time_division_downlink(problem, down, tones)
    else:
        result = downlink_outcome(problem, down, _within(problem.power_w, _data_w(problem, policy, down)))
    if policy == "td-ipt":
        return replace(result, spectral_efficiency=result.spectral_efficiency / 2, tone_odds=1.0)
    return replace(result, optimality_gap=gaps / (math.log(2) * down.shape[1]))


def _half_slots(problem: Problem, tone_gains: Floats, data_gains: Floats) -> Allocations:
    if problem.link == "uplink":
        return solve(problem, "td-ipt", tone_gains, data_gains)
    return solve(problem, "td-ipt", data_gains, tone_gains=tone_gains)


def is_provably_optimal(problem: Problem, policy: str) -> bool:
    """Tell whether the policy's method is exact for this problem, harvester included.

    The search over many uplink mobiles can still stop early; `optimality_gap` then says so.
    """
    check_choice("policy", policy, POLICIES)
    configuration = (problem.users, problem.link, problem.coding)
    if policy != "optimal":
        return policy == "paper" and configuration in _PAPER_IS_OPTIMAL
    if configuration != ("multi", "uplink", "variable") or problem.harvester is None:
        return True
    curve = problem.harvester
    return curve.constant_efficiency() is not None and bool(curve.input_w[-1] >= problem.power_w)


def _data_w(problem: Problem, policy: str, gains: Floats) -> Floats:
    if policy == "equal":
        return np.full(gains.shape, problem.power_w / gains.shape[1])
    exact = policy == "optimal"
    if problem.users == "single":
        algorithm = single_downlink.fixed_rate if problem.coding == "fixed" else single_downlink.variable_rate
        return algorithm(problem, gains, exact=exact)
    if problem.coding == "fixed":
        return multi_downlink.fixed_rate(problem, gains)
    return multi_downlink.variable_rate(problem, gains, exact=exact)


def _uplink_plan(problem: Problem, policy: str, down: Floats, up: Floats) -> uplink.UplinkPlan:
    if policy == "equal":
        return uplink.equal(problem, down)
    if problem.users == "single":
        return uplink.single_user(problem, down, up)
    if problem.coding == "fixed":
        return uplink.multi_user_fixed(problem, down, up)
    return uplink.multi_user_variable(problem, down, up, exact=policy == "optimal")


def _time_division_downlink(problem: Problem, gains: Floats, tone_gains: Floats) -> Allocations:
    """Power the strongest mobiles, share the data power among them, and charge those that get some."""
    single = problem.users == "single"
    costs_w = inverted(problem.turn_on_w, tone_gains.max(axis=1, keepdims=True) if single else tone_gains)
    usable = gains * cheapest(costs_w, problem.power_w)
    if problem.coding == "fixed":
        data_w = invert_greedily(inverted(problem.threshold_w, usable), problem.power_w)
    else:
        data_w = water_fill(inverted(problem.noise_w, usable), problem.power_w)
    tones_w = np.where(problem.per_mobile(data_w) > 0, costs_w, 0.0)
    if single:
        tones_w = on_strongest(tone_gains, tones_w[:, 0])
    tones_w, data_w = _within(problem.power_w, tones_w), _within(problem.power_w, data_w)
    return time_division_outcome(problem, gains, tone_gains, tones_w, data_w)


def _within(budget_w: float, powers_w: Floats) -> Floats:
    """Scale back the draws that rounding took over the budget."""
    totals_w = powers_w.sum(axis=1)
    over = totals_w > budget_w
    powers_w[over] *= (budget_w / totals_w[over] * (1 - FIT_SLACK / 50))[:, None]
    return powers_w
