"""What a plan that serves no stream would need: more power, or a lower threshold."""

import math
from collections.abc import Callable
from dataclasses import replace

from swipt_phy import control
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.plan.planning import Plan, by_policy
from swipt_phy.plan.prediction import Prediction, predict
from swipt_phy.plan.problem import problem_of

_LOWEST_THRESHOLD = 1e-3


def required_power_w(plan: Plan) -> float:
    """Return the budget above which the policy serves a stream; infinity if it never does."""
    channel, problem = plan.channel, problem_of(plan.scenario)
    if not plan.scenario.plans_each_draw:
        gains = (channel.downlink_gains[None], channel.data_gains[None])
        return float(control.least_power_w(problem, plan.scenario.policy, *gains)[0])

    def serves(budget_w: float) -> bool:
        return bool(predict(*by_policy(channel, replace(problem, power_w=budget_w))).served.any())

    return _edge(serves, MAX_POWER_W, max(problem.power_w, 1e-30)) if serves(MAX_POWER_W) else math.inf


def ceiling(plan: Plan) -> tuple[str, float] | None:
    """Where no power reaches a fixed rate, return the part most to blame, and the most SINR there is."""
    if not plan.scenario.plans_for_parts or plan.problem.coding != "fixed":
        return None

    channel, problem = plan.channel, problem_of(plan.scenario)
    if plan.scenario.divides_slot:
        # With unlimited power, any share of the slot will do.
        channel = replace(channel, scenario=plan.scenario.model_copy(update={"policy": "td-ipt"}))

    def solved(threshold: float) -> Prediction:
        return predict(*by_policy(channel, replace(problem, power_w=MAX_POWER_W, snr_threshold=threshold)))

    def serves(threshold: float) -> bool:
        return bool(solved(threshold).served.any())

    if not serves(_LOWEST_THRESHOLD):
        return None
    most = _edge(serves, _LOWEST_THRESHOLD, plan.problem.snr_threshold)
    best = solved(most)
    losses_db, k = best.losses_db, best.served.argmax()
    part = max(losses_db, key=lambda name: losses_db[name][k], default=None)
    return None if part is None else (part, most)


def _edge(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """Return the value nearest to `outside` that still holds, by bisection in decibels."""
    while abs(inside / outside - 1) > 1e-4:
        middle = math.sqrt(inside * outside)
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside
