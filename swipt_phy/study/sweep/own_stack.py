"""A user's policy on a stack of draws: it is called on each, and its allocations are scored together."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.channel import Channel, at_draw
from swipt_phy.link.channels import already_drawn
from swipt_phy.plan import stacks
from swipt_phy.plan.allocation import Allocation, is_over_budget
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep import outcomes
from swipt_phy.study.sweep.policies import Policy
from swipt_phy.study.sweep.quantities import Quantities


def quantities_of(policy: Policy, stack: Channel, point_name: str, keep_draws: bool) -> list[Quantities]:
    """Return the predictions for the stack's draws. Allocations that cannot be joined go one by one."""
    first_draw = stack.scenario.channel.draw
    draws = range(first_draw, first_draw + stack.n_draws)
    scenarios = {draw: at_draw(stack.scenario, draw) for draw in draws}
    waiting: dict[int, Allocation] = {}  # by draw
    scored = []

    def score_alone(at_one_draw: Scenario, allocation: Allocation) -> None:
        scored.append(outcomes.of_own_allocation(at_one_draw, allocation, "analytic", {}, keep_draws))

    def keep(at_one_draw: Scenario, allocation: Allocation) -> None:
        copy = _as_arrays(allocation)
        if copy is None:
            score_alone(at_one_draw, allocation)
        else:
            waiting[at_one_draw.channel.draw] = copy

    gains = (stack.data_gains.reshape(stack.n_draws, -1), None)
    with already_drawn(stack.paths, scenarios):
        policy.call_on_draws(scenarios.__getitem__, draws, gains, point_name, keep)

    if len(waiting) == stack.n_draws:
        # A faulty allocation is met again below, where its draw can be named.
        with suppress(InputError):
            plan = stacks.plan_own(stack, list(waiting.values()))
            budget_w = stack.scenario.base_station.power_w
            if plan is not None and not is_over_budget(stacks.site_powers_w(plan), budget_w).any():
                return [outcomes.of_plan(plan, keep_draws) | outcomes.shortfalls_of(plan)]
    for draw, allocation in waiting.items():
        try:
            score_alone(scenarios[draw], allocation)
        except InputError as error:
            raise policy.failure(point_name, draw, str(error)) from error
    return scored


def _as_arrays(allocation: Allocation) -> Allocation | None:
    """Return a copy, since a function may reuse its arrays; None if it has tones, or anything but numbers."""
    if allocation.tone_share is not None:
        return None
    try:
        arrays = {name: np.array(value) for name, value in vars(allocation).items() if value is not None}
    except (TypeError, ValueError):
        return None
    if any(array.dtype.kind not in "iufc" for array in arrays.values()):
        return None
    return replace(allocation, **arrays)  # type: ignore[arg-type]
