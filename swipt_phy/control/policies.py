"""Picks the algorithm for a policy and one of the paper's eight configurations, and scores its plan."""

import math
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Floats
from swipt_phy.control import multi_downlink, single_downlink, time_switching, uplink
from swipt_phy.control.outcome import Allocations, downlink_outcome, time_division_outcome, uplink_outcome
from swipt_phy.control.problem import FIT_SLACK, POLICIES, Problem, check_choice, checked_gains, over_gain
from swipt_phy.control.water_filling import cheapest, invert_greedily, on_strongest, water_fill

_PAPER_IS_OPTIMAL = {
    ("single", "uplink", "variable"),
    ("single", "uplink", "fixed"),
    ("multi", "downlink", "fixed"),
    ("multi", "uplink", "fixed"),
}
# Powers that are scaled back end this share below the budget, so that their sum cannot round above it.
_BUDGET_MARGIN = FIT_SLACK / 50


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
    downlink_gains, uplink_gains = checked_gains(problem, downlink_gains, uplink_gains)
    is_uplink = problem.link == "uplink"
    data_gains = uplink_gains if is_uplink else downlink_gains
    if is_uplink or tone_gains is None:
        tone_gains = downlink_gains
    if policy == "time-switching":
        return time_switching.solve(problem, tone_gains, data_gains, _td_ipt)
    if policy == "td-ipt":
        return _td_ipt(problem, tone_gains, data_gains)

    if is_uplink:
        outcome, gaps_nats = _solve_uplink(problem, policy, tone_gains, data_gains)
    else:
        data_w = _within_budget(problem, _downlink_powers_w(problem, policy, data_gains))
        outcome = downlink_outcome(problem, data_gains, data_w)
        gaps_nats = np.full(len(data_gains), 0.0 if is_provably_optimal(problem, policy) else np.nan)
    return replace(outcome, optimality_gap=gaps_nats / (math.log(2) * data_gains.shape[1]))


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
    # P7 is solved exactly only if the rectenna is linear over all the input that it could get.
    curve = problem.harvester
    return curve.constant_efficiency() is not None and bool(curve.input_w[-1] >= problem.power_w)


def _downlink_powers_w(problem: Problem, policy: str, gains: Floats) -> Floats:
    if policy == "equal":
        return np.full(gains.shape, problem.power_w / gains.shape[1])
    exact = policy == "optimal"
    if problem.users == "single":
        algorithm = single_downlink.fixed_rate if problem.coding == "fixed" else single_downlink.variable_rate
        return algorithm(problem, gains, exact=exact)
    if problem.coding == "fixed":
        return multi_downlink.fixed_rate(problem, gains)
    return multi_downlink.variable_rate(problem, gains, exact=exact)


def _solve_uplink(
    problem: Problem, policy: str, tone_gains: Floats, data_gains: Floats
) -> tuple[Allocations, Floats]:
    """Return the outcome, and how far its sum rate may lie below the optimum, in nats."""
    if policy == "equal":
        plan = uplink.equal(problem, tone_gains)
    elif problem.users == "single":
        plan = uplink.single_user(problem, tone_gains, data_gains)
    elif problem.coding == "fixed":
        plan = uplink.multi_user_fixed(problem, tone_gains, data_gains)
    else:
        plan = uplink.multi_user_variable(problem, tone_gains, data_gains, exact=policy == "optimal")
    tones_w = _within_budget(problem, plan.tones_w)
    return uplink_outcome(problem, tone_gains, data_gains, tones_w, plan.sent_w), plan.gaps_nats


def _td_ipt(problem: Problem, tone_gains: Floats, data_gains: Floats) -> Allocations:
    """Plan half a slot of power tones and half a slot of data. An uplink takes the paper's algorithm."""
    if problem.link == "uplink":
        outcome, _ = _solve_uplink(problem, "paper", tone_gains, data_gains)
    else:
        outcome = _time_division_downlink(problem, tone_gains, data_gains)
    return replace(outcome, spectral_efficiency=outcome.spectral_efficiency / 2, time_ratio=1.0)


def _time_division_downlink(problem: Problem, tone_gains: Floats, data_gains: Floats) -> Allocations:
    """Share the data power among the mobiles that the tones can turn on, and send tones to those with data.

    Turning a mobile on takes a tone of q / H, for its turn-on input q and its best tone gain H.
    """
    is_single = problem.users == "single"
    best_tone_gains = tone_gains.max(axis=1, keepdims=True) if is_single else tone_gains
    costs_w = over_gain(problem.turn_on_w, best_tone_gains)
    usable_gains = np.where(cheapest(costs_w, problem.power_w), data_gains, 0.0)
    if problem.coding == "fixed":
        data_w = invert_greedily(over_gain(problem.threshold_w, usable_gains), problem.power_w)
    else:
        data_w = water_fill(over_gain(problem.noise_w, usable_gains), problem.power_w)
    tones_w = np.where(problem.per_mobile(data_w) > 0, costs_w, 0.0)
    if is_single:
        tones_w = on_strongest(tone_gains, tones_w[:, 0])
    tones_w = _within_budget(problem, tones_w)
    data_w = _within_budget(problem, data_w)
    return time_division_outcome(problem, data_gains, tone_gains, tones_w, data_w)


def _within_budget(problem: Problem, powers_w: Floats) -> Floats:
    """Scale back, in place, the draws that rounding took over the budget."""
    totals_w = powers_w.sum(axis=1)
    is_over = totals_w > problem.power_w
    scales = problem.power_w / totals_w[is_over] * (1 - _BUDGET_MARGIN)
    powers_w[is_over] *= scales[:, None]
    return powers_w
