"""Plans for a stack of draws, which `channel/paths.py` describes.

The solvers are those of one draw, and so is the prediction: it works mobile by mobile and stream by stream.
So each array of a stack's plan holds draw after draw. Its figures of the whole link, such as
`is_feasible`, are over all draws together, and say nothing of any one.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.limits import MAX_SHARING_MOBILES
from swipt_phy.channel import Channel, draw_channel
from swipt_phy.plan import ideal_parts, shared_links
from swipt_phy.plan.accounting import ALL_STREAMS, Accounting, accounting_for
from swipt_phy.plan.allocation import Allocation, are_same_beams, checked_beams, design_of, streams_of
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.planning import Plan, check_policy
from swipt_phy.plan.prediction import predict
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import Scenario


def can_stack(scenario: Scenario, *, is_own: bool) -> bool:
    """Whether the scenario's policy, or a user's own allocations, can be planned on stacks.

    That takes a modelled channel, power splitting, and a plan that is made in one pass. Hardware impairments
    and a measured rectenna's curve take several, and the general planner solves one draw at a time.
    """
    if not scenario.has_geometry or scenario.has_tones or scenario.n_mobiles > MAX_SHARING_MOBILES:
        return False
    if scenario.has_real_parts or (scenario.plans_for_rectenna and scenario.rectenna.model == "curve"):
        return False
    return is_own or scenario.policy == "equal" or not accounting_for(scenario).couples_mobiles


def plan_by_policy(stack: Channel) -> Plan:
    """Plan each draw as `make_plan` would, by the scenario's policy."""
    scenario = stack.scenario
    check_policy(scenario)
    accounting = accounting_for(scenario)
    problem = problem_of(scenario, accounting)
    link = _link_model(stack, problem, accounting)
    if scenario.policy == "equal":
        design = shared_links.equal(link, problem.power_w)
    else:
        powers_w = _solved_powers_w(stack, problem).ravel()
        design = link.design(powers_w, tones_w=np.zeros_like(powers_w))
    return Plan(predict(link, design))


def plan_own(stack: Channel, allocations: Sequence[Allocation]) -> Plan | None:
    """Predict a user's allocation for each draw as `make_plan` would; None if they cannot be joined.

    They can if all give the same fields, in the same shapes, with the same sub-channels and owners. The
    fields must be NumPy arrays, with no `tone_share`. An `InputError` does not say which draw is at fault.
    """
    first = allocations[0]
    if len({_layout(allocation) for allocation in allocations}) > 1:
        return None
    scenario = stack.scenario
    first_draw = draw_channel(scenario)
    streams = streams_of(first_draw, first)
    accounting = accounting_for(scenario, is_own=True)
    n_streams = streams.owners.size
    beams = None
    if first.beams is not None:
        given_beams = np.reshape([allocation.beams for allocation in allocations], (-1, scenario.n_elements))
        beams = checked_beams(given_beams, (stack.n_draws * n_streams, scenario.n_elements))
        # Steered beams may make a draw's streams the default ones, which have an accounting of their own.
        if accounting is not ALL_STREAMS and _may_be_steered(
            stack, streams.subchannels[0], beams[::n_streams]
        ):
            return None
    if streams is not first_draw.streams:
        accounting = ALL_STREAMS

    widths = {"downlink_power_w": n_streams, "uplink_power_w": n_streams, "owners": n_streams}
    widths["split_ratio"] = scenario.n_mobiles
    fields: dict[str, Any] = {}
    for name, given in vars(first).items():
        if given is None or name in ("subchannels", "beams"):
            continue
        if name not in widths or given.shape not in ((), (widths[name],)):
            return None
        by_draw = np.reshape([getattr(allocation, name) for allocation in allocations], (stack.n_draws, -1))
        fields[name] = np.broadcast_to(by_draw, (stack.n_draws, widths[name])).ravel()
    joined = replace(first, **fields)
    link = _link_model(stack.in_each_draw(streams, beams), problem_of(scenario, accounting), accounting)
    return Plan(predict(link, design_of(link, joined)), joined)


def site_powers_w(plan: Plan) -> Floats:
    """Return what each site sends in each draw of a stack's plan. -> (n_sites, n_draws)."""
    stack = plan.channel
    powers_w = plan.design.powers_w[None]
    if plan.scenario.n_sites > 1:
        powers_w = stack.array.site_shares(stack.beam_weights(tones=False)) * powers_w
    return np.asarray(powers_w.reshape(len(powers_w), stack.n_draws, -1).sum(axis=2))


def _link_model(stack: Channel, problem: control.Problem, accounting: Accounting) -> LinkModel:
    """Return the stack's, in which each draw's mobiles have the problem's values by mobile."""
    repeated: dict[str, Any] = {
        name: np.tile(values, stack.n_draws) for name, values in vars(problem).items() if np.ndim(values)
    }
    return LinkModel(stack, replace(problem, **repeated), accounting)


def _solved_powers_w(stack: Channel, problem: control.Problem) -> Floats:
    """Return the powers of the paper's solvers, like `ideal_parts.solve`. -> (n_draws, n_subchannels)."""
    policy = stack.scenario.policy
    gains = stack.data_gains.reshape(stack.n_draws, -1)
    if stack.relative_subcarrier_gains is None or problem.coding == "variable":
        return control.solve(problem, policy, gains).downlink_power_w
    rises = ideal_parts.needed_rise(stack.relative_subcarrier_gains, np.array(problem.snr_threshold))
    return np.array(
        [
            ideal_parts.selective_fixed_rate_w(problem, policy, draw_gains, draw_rises)
            for draw_gains, draw_rises in zip(gains, rises.reshape(gains.shape), strict=True)
        ]
    )


def _layout(allocation: Allocation) -> tuple[object, ...]:
    """Return what must be the same in all allocations that are joined."""
    layout: list[object] = []
    for name, values in vars(allocation).items():
        if values is not None:
            layout += [name, values.shape]
            if name in ("owners", "subchannels"):
                layout += values.ravel().tolist()
    return tuple(layout)


def _may_be_steered(stack: Channel, subchannel: int, draw_beams: Complexes) -> bool:
    """Whether any draw's beam on this sub-channel, (n_draws, n_elements), is a mobile's best one."""
    best_beams = stack.array.best_beams(np.arange(stack.n_mobiles), np.full(stack.n_mobiles, subchannel))
    by_draw = best_beams.reshape(stack.n_draws, -1, draw_beams.shape[1])
    return bool(are_same_beams(by_draw, draw_beams[:, None]).any())
