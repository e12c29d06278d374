"""For given owners and beams: the powers of the highest weighted sum rate that keep the mobiles on.

Each mode of the link is put in the form of `interior_point`. Its row 0 is the budget, p_t.

    mode              powers x                   the budget binds   the row of a mobile m that is on
    power splitting   s, of all sub-channels     Σ s                R_m − q_m ≥ 0
    time switching    d, of the streams          Σ d                none: the tones are found apart
    uplink            the tones s, and then d    Σ s                a_m f(R_m) − p_c,m − Σ_{m's k} d_k ≥ 0

Here R = H s is the RF input, q the input that turns a mobile on, p_c its circuit power, and a f the
rectenna's output. An uplink mobile with a battery has that battery's power in place of a f(R) − p_c.
"""

from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.control.sharing.interior_point import RateProgramme, maximise_rate
from swipt_phy.control.sharing.link import NO_ROW, NOBODY, SharedPlan, SharedProblem
from swipt_phy.control.sharing.simplex import least_supply

# Each RF input clears its need by this share, so that powers which are next to nothing can be set to zero.
_CLEARANCE = 1e-6
_NEGLIGIBLE_RATE = 1e-7  # a stream with less than this share of the sum rate is switched off
_SUPPLY_TOLERANCE = 1e-9  # of the least supply, which decides whether the budget reaches at all
_ROUNDING_MARGIN = 1e-9  # tones are raised by this share, so that rounding leaves no mobile short
# The start spends these shares of the spare budget: in proportion to the least supply, and evenly.
_START_IN_PROPORTION = 0.3
_START_EVENLY = 0.6
_IDENTITY_W = np.array([[0, 1e30], [0, 1e30]])  # the table of f(R) = R


def highest_rate(
    shared: SharedProblem, owners: Ints, beam_targets: Ints, tolerance: float
) -> SharedPlan | None:
    """Return the best plan, to the share `tolerance` of its rate; None if the budget cannot power it.

    At least one sub-channel must have an owner.
    """
    rf_gains = shared.link.rf_gains_under(beam_targets)
    is_on = shared.is_on(owners)
    needs_w = np.where(is_on, shared.turn_on_w * (1 + _CLEARANCE), 0.0)
    least_supply_w = least_supply(rf_gains, needs_w, _SUPPLY_TOLERANCE).powers_w
    if not least_supply_w.sum() < shared.budget_w:
        return None

    # These mobiles have the rows after the budget's.
    if shared.is_uplink:
        constrained = np.flatnonzero(is_on)
    elif shared.is_power_split:
        constrained = np.flatnonzero(needs_w)
    else:
        constrained = np.zeros(0, np.int64)
    programme = _programme(shared, rf_gains, owners, constrained, needs_w)
    powers_w = _interior_start(shared, rf_gains, owners, least_supply_w)
    if not powers_w.all():
        return None
    row_prices = np.zeros(1 + constrained.size)
    rate_nats = maximise_rate(programme, powers_w, tolerance, row_prices)
    if not rate_nats > 0:
        return None

    data_w = np.zeros(shared.n_subchannels)
    data_w[owners != NOBODY] = powers_w[programme.power_indices]
    rf_prices = np.zeros(shared.n_mobiles)
    splits = np.ones(shared.n_mobiles)
    if shared.is_uplink:
        supply_w = powers_w[: shared.n_subchannels]
        data_prices = np.zeros(shared.n_mobiles)
        data_prices[constrained] = row_prices[1:]
    elif shared.is_power_split:
        supply_w = data_w = powers_w
        data_prices = np.full(shared.n_mobiles, row_prices[0])
        rf_prices[constrained] = row_prices[1:]
        splits[constrained] = 1 - needs_w[constrained] / (rf_gains[constrained] @ supply_w)
    else:
        supply_w = least_supply_w
        data_prices = np.full(shared.n_mobiles, row_prices[0])
    return SharedPlan(
        owners=owners,
        beam_targets=beam_targets,
        supply_w=supply_w,
        data_w=data_w,
        rate_nats=rate_nats,
        used_w=shared.used_w(supply_w, data_w),
        rf_prices=rf_prices,
        data_prices=data_prices,
        splits=splits,
    )


def _interior_start(shared: SharedProblem, rf_gains: Floats, owners: Ints, least_supply_w: Floats) -> Floats:
    """Return powers x that lie well within all limits.

    The supply is the least one, plus most of what that leaves of the budget. Where n streams draw on a
    budget or a surplus of their own, each takes 1 / (n + 1) of it.
    """
    stream_owners = owners[owners != NOBODY]
    if not (shared.is_power_split or shared.is_uplink):
        return np.full(stream_owners.size, shared.budget_w / (1 + stream_owners.size))
    least_total_w = least_supply_w.sum()
    spare_w = shared.budget_w - least_total_w
    growth = _START_IN_PROPORTION * spare_w / least_total_w if least_total_w else 0.0
    supply_w: Floats = least_supply_w * (1 + growth) + _START_EVENLY * spare_w / shared.n_subchannels
    if shared.is_power_split:
        return supply_w
    surplus_w = shared.problem.surplus_w(rf_gains @ supply_w / (1 + _CLEARANCE))
    per_stream_w = surplus_w / (1 + np.bincount(stream_owners, minlength=shared.n_mobiles))
    return np.append(supply_w, per_stream_w[stream_owners])


def _programme(
    shared: SharedProblem, rf_gains: Floats, owners: Ints, constrained: Ints, needs_w: Floats
) -> RateProgramme:
    """Build the rows of this module's head. Row 0 is the budget's, and row 1 + i is `constrained[i]`'s."""
    problem = shared.problem
    link = shared.link
    streams = np.flatnonzero(owners != NOBODY)
    stream_owners = owners[streams]
    row_of_mobile = np.full(shared.n_mobiles, NO_ROW)
    row_of_mobile[constrained] = 1 + np.arange(constrained.size)

    # x begins with `n_supplies` powers that are harvested, and ends with those of `data_subchannels`.
    # Under power splitting, these are the same powers.
    if shared.is_power_split:
        n_supplies = n_powers = shared.n_subchannels
        data_subchannels = shared.subchannels
        power_indices = streams
        split_rows = row_of_mobile[stream_owners]
    else:
        n_supplies = shared.n_subchannels if shared.is_uplink else 0
        n_powers = n_supplies + streams.size
        data_subchannels = streams
        power_indices = n_supplies + np.arange(streams.size)
        split_rows = np.full(streams.size, NO_ROW)

    row_gains = np.zeros((1 + constrained.size, n_powers))
    row_gains[1:, :n_supplies] = rf_gains[constrained, :n_supplies]
    spending = np.zeros(row_gains.shape)
    rectenna_w = _IDENTITY_W
    if shared.is_uplink:
        spending[0, :n_supplies] = 1
        spending[row_of_mobile[stream_owners], power_indices] = 1
        row_gains /= 1 + _CLEARANCE
        offsets_w = np.where(shared.has_battery, problem.battery_w, -problem.circuit_power_w)
        output_scales = np.where(shared.has_battery, 0.0, problem.output_scale)
        if problem.harvester is not None:
            rectenna_w = np.array([problem.harvester.input_w, problem.harvester.output_w])
    else:
        spending[0] = 1
        offsets_w = -needs_w
        output_scales = np.ones(shared.n_mobiles)

    if link.coupling is None:
        coupling = np.zeros((0, n_powers))
    else:
        coupling = np.zeros((streams.size, n_powers))
        coupling[:, -data_subchannels.size :] = link.coupling[np.ix_(streams, data_subchannels)]
    if link.leak is not None:
        coupling[:, :n_supplies] = link.leak[streams, None]

    return RateProgramme(
        weights=shared.weights[stream_owners],
        gains=link.gains[stream_owners, streams],
        noise_w=link.noise_w[streams],
        processing_noise_w=link.processing_noise_w[streams],
        power_indices=power_indices,
        split_rows=split_rows,
        coupling=coupling,
        offsets_w=np.append(shared.budget_w, offsets_w[constrained]),
        output_scales=np.append(0.0, output_scales[constrained]),
        rf_gains=row_gains,
        spending=spending,
        rectenna_w=rectenna_w,
    )


def without_idle_powers(shared: SharedProblem, plan: SharedPlan, tolerance: float) -> SharedPlan:
    """Switch off what serves nothing. An interior-point method leaves such powers just above zero."""
    plan = _without_negligible_streams(shared, plan, tolerance)
    if shared.is_power_split:
        return _without_negligible_supply(shared, plan)
    return _with_least_tones(shared, plan, tolerance)


def _without_negligible_streams(shared: SharedProblem, plan: SharedPlan, tolerance: float) -> SharedPlan:
    """Take their owners from streams that earn next to nothing, and solve again."""
    link = shared.link
    signal_w = plan.data_w * link.gains[plan.owners, shared.subchannels]
    snrs = np.where(plan.owners != NOBODY, signal_w / (link.noise_w + link.processing_noise_w), 0.0)
    rates_nats = np.log1p(snrs)
    owners = np.where(rates_nats > _NEGLIGIBLE_RATE * rates_nats.sum(), plan.owners, NOBODY)
    if (owners == plan.owners).all():
        return plan
    return highest_rate(shared, owners, plan.beam_targets, tolerance) or plan


def _without_negligible_supply(shared: SharedProblem, plan: SharedPlan) -> SharedPlan:
    """Zero the faint sub-channels without data, if every mobile's clearance covers what they brought."""
    is_idle = (plan.owners == NOBODY) & (plan.supply_w < _CLEARANCE * plan.used_w)
    is_harvesting = shared.is_on(plan.owners) & (shared.turn_on_w > 0)
    rf_gains = shared.link.rf_gains_under(plan.beam_targets)[is_harvesting]
    lost_w = rf_gains @ np.where(is_idle, plan.supply_w, 0.0)
    clearance_w = (_CLEARANCE * rf_gains) @ plan.supply_w
    if not (lost_w < clearance_w).all():
        return plan
    powers_w = np.where(is_idle, 0.0, plan.supply_w)
    return replace(plan, supply_w=powers_w, data_w=powers_w)


def _with_least_tones(shared: SharedProblem, plan: SharedPlan, tolerance: float) -> SharedPlan:
    """Take the least tones that pay for this data. More could only leak, or overdrive a rectenna."""
    sent_w = shared.sent_by_mobiles_w(plan.owners, plan.data_w)
    needs_w = shared.needed_input_w(plan.owners, sent_w)
    rf_gains = shared.link.rf_gains_under(plan.beam_targets)
    tones_w = least_supply(rf_gains, needs_w, tolerance).powers_w * (1 + _ROUNDING_MARGIN)
    return replace(plan, supply_w=tones_w) if tones_w.sum() <= shared.budget_w else plan
