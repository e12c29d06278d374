"""What an infeasible plan would need: more power, or a lower threshold."""

import math
from collections.abc import Callable

import numpy as np

from swipt_phy import control
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.channel import draw_channel
from swipt_phy.plan.planning import Plan, by_policy
from swipt_phy.plan.prediction import Prediction

_COARSE_STEP = 10.0  # of the search for a bracket, in power or in threshold
_NO_POWER_W = 1e-30  # stands for a budget of 0, which has no level in decibels
_FIRST_BUDGET_W = 1e-9  # the least that the coarse search tries
_POWER_TOLERANCE = 1e-4  # relative
_UNREACHABLE_THRESHOLD = 1e100  # an SNR that no budget reaches
_LOWEST_THRESHOLD = 1e-3  # −30 dB
_CEILING_TOLERANCE = 0.005  # 0.02 dB
_CONFIRMATION_STEP = 1.05  # a ceiling counts only if a threshold 0.2 dB lower is reached too


def required_power_w(plan: Plan) -> float:
    """Return each site's budget above which the policy's plan is feasible; infinity if it never is."""
    return _required_total_w(plan) / plan.scenario.n_sites


def _required_total_w(plan: Plan) -> float:
    scenario = plan.scenario
    if not (scenario.plans_each_draw or plan.prediction.link.accounting.couples_mobiles):
        gains = (plan.channel.downlink_gains[None], plan.channel.data_gains[None])
        return float(control.least_power_w(plan.problem, scenario.policy, *gains)[0])

    channel = draw_channel(scenario)
    changes = {}
    if scenario.policy == "sdma" and plan.prediction.energy_outage.any():
        # The mobiles with the role `energy` come first and alone decide, so no data user need be planned.
        changes["snr_threshold"] = _UNREACHABLE_THRESHOLD

    def is_feasible(budget_w: float) -> bool:
        return by_policy(channel, power_w=budget_w, **changes).is_feasible

    # SDMA takes only the power that it needs, so one try tells whether any budget will do.
    if scenario.policy == "sdma" and not is_feasible(MAX_POWER_W):
        return math.inf
    # With hardware impairments more power can do harm, so the search climbs from below.
    too_low_w = max(plan.problem.power_w, _NO_POWER_W)
    while too_low_w < MAX_POWER_W:
        budget_w = min(max(_COARSE_STEP * too_low_w, _FIRST_BUDGET_W), MAX_POWER_W)
        if is_feasible(budget_w):
            return _bisect(is_feasible, budget_w, too_low_w, _POWER_TOLERANCE)
        too_low_w = budget_w
    return math.inf


def ceiling(plan: Plan) -> tuple[str, float] | None:
    """Where no power reaches a fixed rate, return the worst impairment, and the highest SINR of any plan."""
    scenario = plan.scenario
    if not scenario.plans_for_parts or plan.problem.coding != "fixed" or plan.prediction.energy_outage.any():
        return None
    if scenario.divides_slot and not plan.prediction.link.accounting.couples_mobiles:
        # With unlimited power, any share of the slot will do.
        scenario = scenario.model_copy(update={"policy": "td-ipt"})
    channel = draw_channel(scenario)

    def planned_for(threshold: float) -> Prediction:
        return by_policy(channel, power_w=MAX_POWER_W, snr_threshold=threshold)

    def is_reached(threshold: float) -> bool:
        return bool(planned_for(threshold).served.any())

    highest = _highest_threshold(is_reached, missed=np.max(plan.problem.snr_threshold))
    if highest is None:
        return None
    best = planned_for(highest)
    if not best.losses_db:
        return None
    stream = best.served.argmax()
    return max(best.losses_db, key=lambda impairment: best.losses_db[impairment][stream]), highest


def _highest_threshold(is_reached: Callable[[float], bool], missed: float) -> float | None:
    """Step down from a threshold that is missed until one is reached, and bisect between them."""
    reached = missed / _COARSE_STEP
    while not is_reached(reached):
        if reached < _LOWEST_THRESHOLD:
            return None
        reached = reached / _COARSE_STEP
    missed = _COARSE_STEP * reached
    while True:
        highest = _bisect(is_reached, reached, missed, _CEILING_TOLERANCE)
        # Near a ceiling, a plan may reach one threshold by chance and miss those just below it.
        just_below = highest / _CONFIRMATION_STEP
        if just_below <= reached or is_reached(just_below):
            return highest
        missed = just_below


def _bisect(holds: Callable[[float], bool], inside: float, outside: float, tolerance: float) -> float:
    """Return the value nearest to `outside` that still holds, by bisection in decibels."""
    while abs(inside / outside - 1) > tolerance:
        middle = math.sqrt(inside * outside)
        if holds(middle):
            inside = middle
        else:
            outside = middle
    return inside
