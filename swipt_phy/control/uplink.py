"""Uplink data: the paper's problems P3 and P4 (one mobile), P7 and P8 (one on each sub-channel).

Gains and powers are (n_draws, K). `downlink` carries the power tones and `uplink` the data.
"""

from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.control.branch_and_bound import best_subset
from swipt_phy.control.nonlinear_uplink import share_tones
from swipt_phy.control.problem import FIT_SLACK, Problem, inverted
from swipt_phy.control.scheduling import best_prefix
from swipt_phy.control.water_filling import invert_greedily, on_strongest, water_fill


class UplinkPlan(NamedTuple):
    tones_w: Floats
    sent_w: Floats
    # How far the sum rate may be below the optimum, in nats; NaN where nothing is proven.
    gaps: Floats


def single_user(problem: Problem, downlink: Floats, uplink: Floats) -> UplinkPlan:
    """One tone on the strongest sub-channel; the surplus is water-filled (P3) or inverted (P4)."""
    harvest_w = problem.harvest_w(problem.power_w * downlink.max(axis=1))
    surplus_w = harvest_w - problem.circuit_power_w
    if problem.coding == "variable":
        sent_w = water_fill(inverted(problem.noise_w, uplink), surplus_w)
    else:
        sent_w = invert_greedily(inverted(problem.threshold_w, uplink), surplus_w + FIT_SLACK * harvest_w)
    tones_w = on_strongest(downlink, problem.power_w * sent_w.any(axis=1))
    return UplinkPlan(tones_w, sent_w, np.zeros(len(downlink)))


def multi_user_fixed(problem: Problem, downlink: Floats, uplink: Floats) -> UplinkPlan:
    """P8: greedy inversion of the round trip, cheapest mobile first."""
    sent_w = inverted(problem.threshold_w, uplink)
    costs_w = inverted(problem.needed_input_w(problem.circuit_power_w + sent_w), downlink)
    tones_w = invert_greedily(costs_w, problem.power_w)
    return UplinkPlan(tones_w, np.where(tones_w > 0, sent_w, 0.0), np.zeros(len(downlink)))


def multi_user_variable(problem: Problem, downlink: Floats, uplink: Floats, *, exact: bool) -> UplinkPlan:
    """P7: Algorithm 1 or, if `exact`, the best subset. A curved harvester has one search for both."""
    curve = problem.harvester
    efficiency = 1.0 if curve is None else curve.constant_efficiency()
    tones_w, sent_w, gaps = plan = _linear(problem, (efficiency or 0.0) * downlink, uplink, exact)
    if curve is not None:
        curved = (tones_w * downlink > curve.input_w[-1]).any(axis=1) | (efficiency is None)
        if curved.any():
            tones_w[curved], gaps[curved] = share_tones(problem, curve, downlink[curved], uplink[curved])
            sent_w[curved] = problem.surplus_w(tones_w[curved] * downlink[curved])
    if not (gaps > 0).any():
        return plan
    # A search that proved nothing must still not lose to the simple policies.
    plan = _better(problem, uplink, plan, equal(problem, downlink))
    if exact:
        plan = _better(problem, uplink, plan, multi_user_variable(problem, downlink, uplink, exact=False))
    return plan


def equal(problem: Problem, downlink: Floats) -> UplinkPlan:
    tones_w = np.full(downlink.shape, problem.power_w / downlink.shape[1])
    return UplinkPlan(tones_w, spread_surplus_w(problem, tones_w * downlink), np.full(len(downlink), np.nan))


def spread_surplus_w(problem: Problem, received_w: Floats) -> Floats:
    """Spread each mobile's surplus evenly over its sub-channels."""
    per_mobile_w = problem.surplus_w(problem.per_mobile(received_w))
    subchannels = received_w.shape[1] // per_mobile_w.shape[1]
    return np.repeat(per_mobile_w / subchannels, subchannels, axis=1)


def _linear(problem: Problem, downlink: Floats, uplink: Floats, exact: bool) -> UplinkPlan:
    """Plan for a harvest of tone power times `downlink`."""
    floors_w = inverted(problem.noise_w, downlink * uplink)
    # A mobile that cannot be heard is never scheduled.
    usable = np.where(floors_w < np.inf, downlink, 0.0)
    costs_w = inverted(problem.circuit_power_w, usable)
    gaps = np.full(len(downlink), np.nan)
    if exact:
        chosen, gaps = best_subset(costs_w, floors_w, problem.power_w)
    else:
        chosen = best_prefix(costs_w, floors_w, np.lexsort((floors_w, -usable)), problem.power_w)
    paid_w = np.where(chosen, costs_w, 0.0)
    filled_w = water_fill(np.where(chosen, floors_w, np.inf), problem.power_w - paid_w.sum(axis=1))
    return UplinkPlan(paid_w + filled_w, filled_w * downlink, gaps)


def _better(problem: Problem, uplink: Floats, plan: UplinkPlan, rival: UplinkPlan) -> UplinkPlan:
    """Take the rival in draws where `plan` has a gap and is beaten."""
    own, other = (np.log1p(each.sent_w * uplink / problem.noise_w).sum(axis=1) for each in (plan, rival))
    beaten = (plan.gaps > 0) & (other > own)
    plan.tones_w[beaten], plan.sent_w[beaten] = rival.tones_w[beaten], rival.sent_w[beaten]
    plan.gaps[beaten] = np.maximum(plan.gaps - (other - own), 0.0)[beaten]
    return plan
