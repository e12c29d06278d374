"""Uplink data: the paper's problems P3 and P4 (one mobile), P7 and P8 (one on each sub-channel).

The base station sends tones of the powers P, within its budget, through the `downlink` gains G′. A mobile's
surplus is its harvest from P G′, less its circuit power p_c. It sends that as data of the powers Q, through
the `uplink` gains G, for SNR = Q G / N. P3 and P7 maximise Σ ln(1 + SNR), and P4 and P8 the number of streams
with SNR ≥ θ. Gains and powers are (n_draws, K).
"""

from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.control.branch_and_bound import best_subset
from swipt_phy.control.nonlinear_uplink import share_tones
from swipt_phy.control.problem import FIT_SLACK, Problem, over_gain
from swipt_phy.control.scheduling import best_prefix
from swipt_phy.control.water_filling import invert_greedily, on_strongest, water_fill, water_fill_after_costs


class UplinkPlan(NamedTuple):
    tones_w: Floats  # P
    sent_w: Floats  # Q
    gaps_nats: Floats  # (n_draws,): how far the sum rate may be below the optimum; NaN if nothing is proven


def single_user(problem: Problem, downlink: Floats, uplink: Floats) -> UplinkPlan:
    """Send one tone on the strongest sub-channel. The surplus is water-filled (P3) or inverted (P4)."""
    harvest_w = problem.harvest_w(problem.power_w * downlink.max(axis=1))
    surplus_w = harvest_w - problem.circuit_power_w
    if problem.coding == "variable":
        sent_w = water_fill(over_gain(problem.noise_w, uplink), surplus_w)
    else:
        # The surplus is a difference, so its rounding goes with the harvest.
        sent_w = invert_greedily(over_gain(problem.threshold_w, uplink), surplus_w + FIT_SLACK * harvest_w)
    tone_w = np.where(sent_w.any(axis=1), problem.power_w, 0.0)
    return UplinkPlan(on_strongest(downlink, tone_w), sent_w, gaps_nats=np.zeros(len(downlink)))


def multi_user_fixed(problem: Problem, downlink: Floats, uplink: Floats) -> UplinkPlan:
    """Solve P8. A mobile costs the tone that yields p_c + θN / G, and the cheapest are served."""
    sent_w = over_gain(problem.threshold_w, uplink)
    costs_w = over_gain(problem.needed_input_w(problem.circuit_power_w + sent_w), downlink)
    tones_w = invert_greedily(costs_w, problem.power_w)
    return UplinkPlan(tones_w, np.where(tones_w > 0, sent_w, 0.0), gaps_nats=np.zeros(len(downlink)))


def multi_user_variable(problem: Problem, downlink: Floats, uplink: Floats, *, exact: bool) -> UplinkPlan:
    """Solve P7 for the best subset of mobiles if `exact`, or else by the paper's Algorithm 1.

    Both need a linear rectenna. Draws in which it is not linear go to `nonlinear_uplink`.
    """
    curve = problem.harvester
    efficiency = 1.0 if curve is None else curve.constant_efficiency()
    if efficiency is None:
        plan = UplinkPlan(np.zeros(downlink.shape), np.zeros(downlink.shape), np.zeros(len(downlink)))
    else:
        plan = _with_linear_rectenna(problem, efficiency * downlink, uplink, exact)
    if curve is not None:
        # Even a straight table is flat past its end.
        is_saturated = (plan.tones_w * downlink > curve.input_w[-1]).any(axis=1)
        is_nonlinear = is_saturated | (efficiency is None)
        if is_nonlinear.any():
            tones_w, gaps_nats = share_tones(problem, curve, downlink[is_nonlinear], uplink[is_nonlinear])
            plan.tones_w[is_nonlinear] = tones_w
            plan.sent_w[is_nonlinear] = problem.surplus_w(tones_w * downlink[is_nonlinear])
            plan.gaps_nats[is_nonlinear] = gaps_nats
    if (plan.gaps_nats > 0).any():
        # A search that proved nothing must still not lose to the simple policies.
        _adopt_where_better(problem, uplink, plan, equal(problem, downlink))
        if exact:
            _adopt_where_better(
                problem, uplink, plan, multi_user_variable(problem, downlink, uplink, exact=False)
            )
    return plan


def equal(problem: Problem, downlink: Floats) -> UplinkPlan:
    tones_w = np.full(downlink.shape, problem.power_w / downlink.shape[1])
    sent_w = spread_surplus_w(problem, tones_w * downlink)
    return UplinkPlan(tones_w, sent_w, gaps_nats=np.full(len(downlink), np.nan))


def spread_surplus_w(problem: Problem, received_w: Floats) -> Floats:
    """Spread each mobile's surplus evenly over its sub-channels."""
    surplus_w = problem.surplus_w(problem.per_mobile(received_w))
    n_per_mobile = received_w.shape[1] // surplus_w.shape[1]
    return np.repeat(surplus_w / n_per_mobile, n_per_mobile, axis=1)


def _with_linear_rectenna(problem: Problem, harvest_gains: Floats, uplink: Floats, exact: bool) -> UplinkPlan:
    """Solve P7 where a tone P yields the harvest P G′, with the rectenna's efficiency counted in G′.

    Then SNR = (P − c) / f, with the cost c = p_c / G′ and the floor f = N / (G′ G). Once the mobiles are
    chosen, that is water-filling. Algorithm 1 tries only the n with the strongest G′, for each n.
    """
    floors_w = over_gain(problem.noise_w, harvest_gains * uplink)
    # A mobile that cannot be heard is never scheduled.
    usable_gains = np.where(floors_w < np.inf, harvest_gains, 0.0)
    costs_w = over_gain(problem.circuit_power_w, usable_gains)
    if exact:
        is_chosen, gaps_nats = best_subset(costs_w, floors_w, problem.power_w)
    else:
        strongest_first = np.lexsort((floors_w, -usable_gains))
        is_chosen = best_prefix(costs_w, floors_w, strongest_first, problem.power_w)
        gaps_nats = np.full(len(uplink), np.nan)
    paid_w, filled_w = water_fill_after_costs(is_chosen, costs_w, floors_w, problem.power_w)
    return UplinkPlan(paid_w + filled_w, filled_w * harvest_gains, gaps_nats)


def _adopt_where_better(problem: Problem, uplink: Floats, plan: UplinkPlan, rival: UplinkPlan) -> None:
    """Overwrite `plan` with `rival` in the draws where it has a gap and is beaten, and narrow the gap."""
    rates = np.log1p(plan.sent_w * uplink / problem.noise_w).sum(axis=1)
    rival_rates = np.log1p(rival.sent_w * uplink / problem.noise_w).sum(axis=1)
    is_beaten = (plan.gaps_nats > 0) & (rival_rates > rates)
    plan.tones_w[is_beaten] = rival.tones_w[is_beaten]
    plan.sent_w[is_beaten] = rival.sent_w[is_beaten]
    plan.gaps_nats[is_beaten] = np.maximum(plan.gaps_nats - (rival_rates - rates), 0.0)[is_beaten]
