"""Proposals for each sub-channel's owner and beam, once it is known which mobiles have data.

They are heuristics: `search` solves the powers for each, and keeps only what helps. The symbols are those of
`SharedLink` and `SharedPlan`. Tables of scores are (mobiles, sub-channels).
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from swipt_phy.base.arrays import TINY, Bools, Floats, Ints
from swipt_phy.control.sharing.link import NOBODY, SharedPlan, SharedProblem

_FORBIDDEN = -1e9  # the score of a sub-channel that a mobile may not own
_TIE_BREAK = 1e-9  # added to a score, so that mobiles which are alike get sub-channels in turn
# A watt that also supplies a mobile may be free at the margin, but not in bulk. So every price is raised by
# this share of what a watt costs by itself.
_PRICE_SURCHARGE = 0.05
_SAVING_PRIORITY = 1e6  # puts the score of a change that saves power above that of all which cost some


def tone_targets(shared: SharedProblem, is_on: Bools) -> Ints:
    """Return the mobile at which each sub-channel's power beam points, (K,).

    Each mobile that harvests gets one sub-channel, so that the product of their gains is greatest. Every
    other beam points where it gives the most Σ_m H[m, k] / (m's best gain), over those mobiles.
    """
    link = shared.link
    if link.cross_gains is None:
        return np.zeros(shared.n_subchannels, np.int64)
    is_harvesting = is_on & ~shared.has_battery & (shared.best_rf_gains > 0)
    rf_prices = np.where(is_harvesting, 1 / shared.best_rf_gains, 0.0)
    targets: Ints = link.harvest_values(rf_prices).argmax(axis=0)
    log_gains = np.log(link.rf_gains[is_harvesting] + TINY)
    rows, subchannels = scipy.optimize.linear_sum_assignment(log_gains, maximize=True)
    targets[subchannels] = np.flatnonzero(is_harvesting)[rows]
    return targets


def initial_assignments(shared: SharedProblem, data_users: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Yield owners and beam targets to start from, each (K,).

    By default a sub-channel goes to the user with the best score at a variable rate, and to nobody at a fixed
    one. A linear assignment then gives each user one sub-channel, at the least loss against those defaults.
    """
    link = shared.link
    snrs_per_w = link.gains[data_users] / (link.noise_w + link.processing_noise_w)
    scores = np.where(snrs_per_w > 0, _initial_scores(shared, data_users, snrs_per_w), _FORBIDDEN)
    if data_users.size and not shared.is_fixed_rate:
        default_owners = np.where(snrs_per_w.any(axis=0), data_users[scores.argmax(axis=0)], NOBODY)
        default_scores = np.maximum(scores.max(axis=0), 0)
    else:
        default_owners = np.full(shared.n_subchannels, NOBODY)
        default_scores = np.zeros(shared.n_subchannels)
    default_targets = tone_targets(shared, shared.is_on(data_users))

    # A mobile without data may need a beam to itself, or do better on the others' sidelobes. Try both.
    always_on = np.setdiff1d(np.flatnonzero(shared.is_always_on), data_users)
    no_mobiles = np.zeros(0, np.int64)
    choices = [always_on, no_mobiles] if always_on.size and shared.beams_follow_owners else [no_mobiles]
    for with_own_beam in choices:
        beam_scores = np.log(link.rf_gains[with_own_beam] + TINY)
        advantages = np.vstack([scores, beam_scores]) - default_scores
        rows, subchannels = scipy.optimize.linear_sum_assignment(advantages, maximize=True)
        mobiles = np.append(data_users, with_own_beam)[rows]
        owners = default_owners.copy()
        carries_data = (rows < data_users.size) & (link.gains[mobiles, subchannels] > 0)
        owners[subchannels] = np.where(carries_data, mobiles, NOBODY)
        targets = default_targets.copy()
        targets[subchannels] = mobiles
        yield owners, targets


def _initial_scores(shared: SharedProblem, data_users: Ints, snrs_per_w: Floats) -> Floats:
    """Return how well each sub-channel suits each data user, before any prices are known."""
    if shared.is_fixed_rate:
        return np.log(snrs_per_w)
    if shared.is_uplink:
        # Each mobile has its own power to spread, so a sub-channel counts against that mobile's best.
        turns = shared.subchannels % max(data_users.size, 1)
        has_turn = turns == np.arange(data_users.size)[:, None]
        relative_snrs: Floats = snrs_per_w / snrs_per_w.max(axis=1, keepdims=True)
        return relative_snrs + np.where(has_turn, _TIE_BREAK, 0.0)
    # The weighted rate under even powers.
    even_snrs: Floats = snrs_per_w * shared.budget_w / shared.n_subchannels
    return shared.weights[data_users, None] * np.log1p(even_snrs)


def marginal_gains(shared: SharedProblem, plan: SharedPlan, tolerance: float) -> Floats:
    """Score each handing of a sub-channel to a mobile, (M, K), at the plan's own prices.

    The score is 0 where no gain is expected, or none above the plan's `tolerance`.
    """
    link = shared.link
    noise_w = link.noise_w
    if link.coupling is not None:
        noise_w = noise_w + link.coupling @ plan.data_w
    # The power that gives an SINR of 1.
    floors_w = (noise_w + link.processing_noise_w / plan.splits[:, None]) / link.gains
    # Only under power splitting is the data harvested too, on a beam that would point at its new owner.
    harvest_values = (
        link.harvest_values(plan.rf_prices) if shared.is_power_split else np.zeros(floors_w.shape)
    )
    score = _fixed_rate_gains if shared.is_fixed_rate else _variable_rate_gains
    gains = score(shared, plan, floors_w, harvest_values, tolerance)
    return np.where(gains > 0, gains, 0.0)


def _variable_rate_gains(
    shared: SharedProblem, plan: SharedPlan, floors_w: Floats, harvest_values: Floats, tolerance: float
) -> Floats:
    """Return the rise of the Lagrangian, in nats, if each mobile water-filled each sub-channel.

    At the net price π = ν_m − Σ_j λ_j H[j, k], the profit w ln(1 + d / floor) − π d is most at
    d = w / π − floor. That is kept between zero and all the power that the sender has.
    """
    net_prices = plan.data_prices[:, None] - harvest_values
    weights = shared.weights[:, None]
    levels_w = np.where(net_prices > 0, weights / net_prices, math.inf)
    available_w: Floats | float = shared.budget_w
    if shared.is_uplink:
        available_w = shared.sum_by_owner(plan.owners, plan.data_w)[:, None]
    # An infinite level over an infinite floor is NaN, which `fmax` turns into zero.
    data_w = np.fmin(np.fmax(levels_w - floors_w, 0), available_w)
    profits = weights * np.log1p(data_w / floors_w) - net_prices * data_w
    least_gain_nats: float = tolerance * plan.rate_nats / shared.n_subchannels
    return _relative_to_owner(shared, plan, profits) - least_gain_nats


def _fixed_rate_gains(
    shared: SharedProblem, plan: SharedPlan, floors_w: Floats, harvest_values: Floats, tolerance: float
) -> Floats:
    """Return the nats gained per extra watt of the budget, if each mobile got each sub-channel.

    A stream takes d = θ × floor, at the net price ν_m − Σ_j λ_j H[j, k] and a surcharge. A change that saves
    power and loses no rate ranks above all others, and the higher the more it saves.
    """
    battery_w = shared.problem.battery_w
    data_w = shared.thresholds[:, None] * floors_w
    surcharge: Floats | float = _PRICE_SURCHARGE
    if shared.is_uplink:
        # A harvested watt takes 1 / gain watts of tones. A whole battery counts as the whole budget.
        battery_prices = np.divide(shared.budget_w, battery_w)
        lone_prices = np.where(shared.has_battery, battery_prices, 1 / shared.best_rf_gains)
        surcharge = _PRICE_SURCHARGE * lone_prices[:, None]
    net_prices = np.maximum(plan.data_prices[:, None] - harvest_values, 0) + surcharge
    extra_w = _relative_to_owner(shared, plan, data_w * net_prices)
    # Turning a beam to a new owner loses some of what it brought to the harvesters.
    present_values = harvest_values[plan.beam_targets, shared.subchannels]
    extra_w += plan.supply_w * np.maximum(present_values - harvest_values, 0)
    extra_nats = _relative_to_owner(shared, plan, np.broadcast_to(shared.stream_nats[:, None], data_w.shape))

    is_saving = (extra_nats >= 0) & (extra_w < -tolerance * plan.used_w)
    saving_scores = _SAVING_PRIORITY * plan.rate_nats / shared.budget_w * (1 - extra_w / shared.budget_w)
    gains = np.where(is_saving, saving_scores, extra_nats / np.maximum(extra_w, TINY))
    if shared.is_uplink:
        sent_w = shared.sum_by_owner(plan.owners, plan.data_w)
        battery_left_w = np.where(shared.has_battery, battery_w - sent_w, math.inf)
        gains[data_w > battery_left_w[:, None]] = 0
    return gains


def _relative_to_owner(shared: SharedProblem, plan: SharedPlan, values: Floats) -> Floats:
    """Subtract from each column of `values`, (M, K), the entry of its present owner, if it has one."""
    return values - np.where(plan.owners != NOBODY, values[plan.owners, shared.subchannels], 0.0)
