"""What a plan that serves no stream would need: more power, or a lower threshold."""

import math
from collections.abc import Callable

import numpy as np

from swipt_phy import control
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.channel import draw_channel
from swipt_phy.plan.planning import Plan, by_policy
from swipt_phy.plan.prediction import Prediction

_LOWEST_THRESHOLD = 1e-3
_STEP = 10.0
_CEILING_TOLERANCE, _NEARBY = 0.005, 1.05  # 0.02 and 0.2 dB


def required_power_w(plan: Plan) -> float:
    """Return the budget above which the policy's plan is feasible; infinity if it never is."""
    channel, scenario = plan.channel, plan.scenario
    if not (scenario.plans_each_draw or plan.prediction.link.accounting.couples_mobiles):
        gains = (channel.downlink_gains[None], channel.data_gains[None])
        return float(control.least_power_w(plan.problem, scenario.policy, *gains)[0])

    def serves(budget_w: float) -> bool:
        return by_policy(draw, power_w=budget_w).is_feasible

    # With real parts more power can do harm, so the search climbs from below.
    draw, short_w = draw_channel(scenario), max(plan.problem.power_w, 1e-30)
    if scenario.policy == "sdma" and not serves(MAX_POWER_W):  # which takes only the power that it needs
        return math.inf
    while short_w < MAX_POWER_W:
        if serves(enough_w := min(max(_STEP * short_w, 1e-9), MAX_POWER_W)):
            return _edge(serves, enough_w, short_w)
        short_w = enough_w
    return math.inf


def ceiling(plan: Plan) -> tuple[str, float] | None:
    """Where no power reaches a fixed rate, return the part most to blame, and the most SINR of any plan."""
    scenario = plan.scenario
    if not scenario.plans_for_parts or plan.problem.coding != "fixed" or plan.prediction.starved.any():
        return None
    if scenario.divides_slot and not plan.prediction.link.accounting.couples_mobiles:
        # With unlimited power, any share of the slot will do.
        scenario = scenario.model_copy(update={"policy": "td-ipt"})
    draw = draw_channel(scenario)

    def solved(threshold: float) -> Prediction:
        return by_policy(draw, power_w=MAX_POWER_W, snr_threshold=threshold)

    def serves(threshold: float) -> bool:
        return bool(solved(threshold).served.any())

    most = np.max(plan.problem.snr_threshold)
    while not serves(most := most / _STEP):
        if most < _LOWEST_THRESHOLD:
            return None
    low, missed = most, _STEP * most
    # Near a ceiling, a plan may reach one threshold by luck and miss those just below. That does not count.
    while (missed := (most := _edge(serves, low, missed, _CEILING_TOLERANCE)) / _NEARBY) > low:
        if serves(missed):
            break
    best = solved(most)
    losses_db, k = best.losses_db, best.served.argmax()
    part = max(losses_db, key=lambda name: losses_db[name][k], default=None)
    return None if part is None else (part, most)


def _edge(holds: Callable[[float], bool], inside: float, outside: float, tolerance: float = 1e-4) -> float:
    """Return the value nearest to `outside` that still holds, by bisection in decibels."""
    while abs(inside / outside - 1) > tolerance:
        middle = math.sqrt(inside * outside)
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside
