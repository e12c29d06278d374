"""Power control with ideal hardware for mobiles that share a link, or that differ from each other."""

from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import TINY, Bools, Floats, abs_squared
from swipt_phy.control import sharing
from swipt_phy.plan import ideal_parts
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import predict, with_even_surplus
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import default_owners, feature_beyond_paper, per_mobile

# Relative differences of rate that count as none: in all, and for each tone that a diode is spared.
_TIE = 1e-8
_TIE_PER_DIODE_TONE = 1e-4
# The solver meets a fixed rate's limits only to rounding, which must fall on their right side. So its powers
# are raised by the first factor, as far as they stay within the second of the budget.
_ROUNDING_BOOST = 1 + 1e-9
_USABLE_BUDGET = 1 - 1e-14


def solve_ideal(link: LinkModel, tone_gains: Floats) -> Design:
    """Plan for ideal hardware: by the paper's solvers where they apply, or else by the general planner."""
    if link.accounting.couples_mobiles:
        return solve(link, tone_gains)
    return ideal_parts.solve(link, tone_gains)


def solve(link: LinkModel, tone_gains: Floats) -> Design:
    """Return the best of the general planner's designs and the simple policies'.

    The general planner proves nothing, so it must also beat equal powers and the paper's algorithms.
    """
    scenario = link.channel.scenario
    if scenario.policy == "equal":
        return equal(link, link.problem.power_w)
    model = _shared_link(link, tone_gains)
    is_steered = model.cross_gains is not None
    if scenario.policy == "time-switching":
        solution, time_ratio = sharing.solve_switching(link.problem, model)
        designs = [design_of(link, solution, time_ratio, is_steered=is_steered)]
    else:
        solution = sharing.solve(link.problem, model)
        designs = [design_of(link, solution, 0.0, is_steered=is_steered)]
        if with_more_data := _with_data_on_energy_beams(link, model, solution):
            designs.append(design_of(link, with_more_data, 0.0, is_steered=is_steered))
        designs.append(equal(link, link.problem.power_w))
    if not feature_beyond_paper(scenario):
        designs.append(_papers_design(link, tone_gains))
    return max(designs, key=lambda design: _score(link, design))


def _papers_design(link: LinkModel, tone_gains: Floats) -> Design:
    policy = "td-ipt" if link.channel.scenario.divides_slot else "paper"
    # The paper's algorithms know one rectenna for all, so they are given the worst.
    problem = replace(link.problem, output_scale=np.min(link.problem.output_scale))
    design = ideal_parts.solve(replace(link, problem=problem), tone_gains, policy)
    return replace(design, optimality_gap=np.nan)


def _score(link: LinkModel, design: Design) -> tuple[bool, float]:
    """Return the merit, with ties broken for a design without tones or, for a diode, with fewer."""
    scenario = link.channel.scenario
    is_feasible, rate_nats = predict(link, design).merit
    n_tones = int(np.count_nonzero(design.tones_w))
    if scenario.plans_for_rectenna and scenario.rectenna.model == "diode":
        # Its table is that of a single tone, and several can give less than half as much.
        return is_feasible, rate_nats * (1 - _TIE_PER_DIODE_TONE * n_tones)
    return is_feasible, rate_nats * (1 - _TIE * min(n_tones, 1))


def equal(link: LinkModel, budget_w: float) -> Design:
    """Put the same power on every sub-channel. An uplink mobile spreads what that leaves it."""
    n_streams = link.channel.owners.size
    even_w = np.full(n_streams, budget_w / link.channel.draw_subchannels.size)
    if link.problem.link == "downlink":
        return link.design(even_w, tones_w=np.zeros(n_streams))
    return with_even_surplus(link, link.design(np.zeros(n_streams), tones_w=even_w))


def may_own(scenario: Scenario) -> Bools:
    """Return which mobile may have data on which sub-channel, (n_mobiles, n_subchannels)."""
    is_given = default_owners(scenario) == np.arange(scenario.n_mobiles)[:, None]
    has_data = per_mobile(scenario, "mobile.roles") != "energy"
    return np.asarray((is_given | (scenario.channel.owners == "chosen")) & has_data[:, None])


def design_of(
    link: LinkModel, solution: sharing.SharedPlan | None, time_ratio: float, *, is_steered: bool = False
) -> Design:
    """Return a solution of the general planner as a design; without one, a design that sends nothing.

    A sub-channel without data keeps its default owner. Beams point at the owners, unless the solver chose
    their targets (`is_steered`).
    """
    streams = link.channel.streams
    no_power_w = np.zeros(streams.owners.size)
    if solution is None:
        return link.design(no_power_w, no_power_w, time_ratio)
    has_owner = solution.owners >= 0
    owners = np.where(has_owner, solution.owners, streams.owners)
    if is_steered or (owners != streams.owners).any():
        targets = np.where(is_steered & (solution.supply_w > 0), solution.beam_targets, owners)
        streams = replace(streams, owners=owners, beam_targets=targets)

    boost = min(_ROUNDING_BOOST, _USABLE_BUDGET * link.problem.power_w / (solution.used_w or TINY))
    is_uplink = link.problem.link == "uplink"
    data_w = solution.data_w if is_uplink else solution.data_w * boost
    tones_w = solution.supply_w * boost if is_uplink or time_ratio > 0 else no_power_w
    design = link.under(streams).design(data_w, tones_w, time_ratio)
    carries_only_energy = ~has_owner & (data_w != 0)
    return replace(design, has_data=design.has_data & ~carries_only_energy)


def _with_data_on_energy_beams(
    link: LinkModel, model: sharing.SharedLink, solution: sharing.SharedPlan | None
) -> sharing.SharedPlan | None:
    """Solve again with the beams fixed, and with the energy beams open to any mobile's data.

    A beam that only powers one mobile can carry data to another, on its sidelobes. The first search cannot
    find that, since it points every beam of data at its owner.
    """
    if solution is None or model.cross_gains is None or link.channel.scenario.has_tones:
        return None
    is_energy_beam = (solution.owners < 0) & (solution.supply_w > 0)
    if not is_energy_beam.any():
        return None
    may_carry = is_energy_beam | (solution.owners == np.arange(link.n_mobiles)[:, None])
    rf_gains = model.rf_gains_under(solution.beam_targets)
    relative_beam_gains = rf_gains / np.maximum(model.rf_gains, TINY)
    gains = np.where(may_carry, model.gains, 0.0) * relative_beam_gains
    second = sharing.solve(link.problem, replace(model, gains=gains, rf_gains=rf_gains, cross_gains=None))
    return replace(second, beam_targets=solution.beam_targets) if second else None


def _shared_link(link: LinkModel, tone_gains: Floats) -> sharing.SharedLink:
    """Return the general planner's model. Gains are (n_mobiles, n_subchannels), each under its own beam."""
    channel = link.channel
    problem = link.problem
    scenario = channel.scenario
    bin_gains = abs_squared(channel.combined_best_paths(tones=False))
    mean_gains = bin_gains.mean(axis=2)
    data_gains = mean_gains
    if scenario.is_selective and problem.coding == "fixed":
        relative_subcarrier_gains = (
            channel.on_data_subcarriers(bin_gains) / np.maximum(mean_gains, TINY)[..., None]
        )
        thresholds = np.reshape(problem.snr_threshold, (-1, 1))
        data_gains = mean_gains / ideal_parts.needed_rise(relative_subcarrier_gains, thresholds)
    rf_gains = (
        abs_squared(channel.combined_best_paths(tones=True)[..., 0]) if scenario.has_tones else mean_gains
    )
    has_beams_to_choose = link.n_mobiles > 1 and channel.array.n_elements > 1
    return sharing.SharedLink(
        gains=np.where(may_own(scenario), data_gains, 0.0),
        noise_w=np.full(channel.owners.size, link.antenna_noise_share * problem.noise_w),
        processing_noise_w=np.full(channel.owners.size, (1 - link.antenna_noise_share) * problem.noise_w),
        rf_gains=rf_gains if link.tone_shape is None else tone_gains[None],
        cross_gains=channel.cross_gains(rf_gains) if has_beams_to_choose else None,
        is_time_switched=scenario.divides_slot,
    )
