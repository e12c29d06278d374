"""Power control with ideal parts for mobiles that share a link, or that differ from each other."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, squared
from swipt_phy.channel import Channel
from swipt_phy.control import sharing
from swipt_phy.plan import ideal_parts
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import predict, with_even_surplus
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import beyond_paper, default_owners, per_mobile

# Relative differences of rate that count as none.
_TIE = 1e-8
_TIE_OF_DIODES = 1e-4


def solve_ideal(link: LinkModel, tone_gains: Floats) -> Design:
    """Plan for ideal hardware: by the paper's solvers where they apply, or else by the general planner."""
    if link.accounting.couples_mobiles:
        return solve(link, tone_gains)
    return ideal_parts.solve(link, tone_gains)


def solve(link: LinkModel, tone_gains: Floats) -> Design:
    """The general planner proves nothing, so its plan must also beat the simple ones on the same link."""
    scenario = link.channel.scenario
    if scenario.policy == "equal":
        return equal(link, link.problem.power_w)
    shared = _shared_link(link, tone_gains)
    if scenario.policy == "time-switching":
        found, odds = sharing.solve_switching(link.problem, shared)
        designs = [design_of(link, found, odds, is_steered=shared.cross_gains is not None)]
    else:
        found = sharing.solve(link.problem, shared)
        plans = [found, *_with_data_on_energy_beams(link, shared, found)]
        designs = [design_of(link, each, 0.0, is_steered=shared.cross_gains is not None) for each in plans]
        designs.append(equal(link, link.problem.power_w))
    if not beyond_paper(scenario):
        policy = "td-ipt" if scenario.divides_slot else "paper"
        # The paper's algorithms know one rectenna for all, so they are given the worst.
        alike = replace(link, problem=replace(link.problem, output_scale=np.min(link.problem.output_scale)))
        designs.append(replace(ideal_parts.solve(alike, tone_gains, policy), optimality_gap=np.nan))

    def merit(design: Design) -> tuple[bool, float]:
        """Of two plans that are as good, one without tones is better. For a diode, so is one with fewer."""
        is_feasible, nats = predict(link, design).merit
        n_tones = int(np.count_nonzero(design.tones_w))
        if scenario.plans_for_rectenna and scenario.rectenna.model == "diode":
            # Its table is that of a single tone, and several can give less than half as much.
            return is_feasible, nats * (1 - _TIE_OF_DIODES * n_tones)
        return is_feasible, nats * (1 - _TIE * min(n_tones, 1))

    return max(designs, key=merit)


def equal(link: LinkModel, budget_w: float) -> Design:
    """The same power on every sub-channel. An uplink mobile spreads what that leaves it."""
    even_w = np.full(link.channel.owners.size, budget_w / link.channel.owners.size)
    if link.problem.link == "downlink":
        return link.design(even_w, 0 * even_w)
    return with_even_surplus(link, link.design(0 * even_w, even_w))


def may_own(scenario: Scenario) -> Bools:
    """Return which mobile may have data on which sub-channel."""
    is_given = default_owners(scenario) == np.arange(scenario.n_mobiles)[:, None]
    has_data = per_mobile(scenario, "mobile.roles") != "energy"
    return np.asarray((is_given | (scenario.channel.owners == "chosen")) & has_data[:, None])


def design_of(
    link: LinkModel, found: sharing.SharedPlan | None, tone_odds: float, *, is_steered: bool = False
) -> Design:
    """A sub-channel without data keeps its owner. Unless the solver steered them, so do the beams."""
    streams, nothing = link.channel.streams, np.zeros(link.channel.owners.size)
    if found is None:
        return link.design(nothing, nothing, tone_odds)
    owners = np.where(found.owners >= 0, found.owners, streams.owners)
    if is_steered or (owners != streams.owners).any():
        aims = np.where(is_steered & (found.supply_w > 0), found.beam_targets, owners)
        streams = replace(streams, owners=owners, aims=aims)
    # The solver meets a fixed rate's limits to rounding, which must fall on their right side.
    spare = min(1 + 1e-9, (1 - 1e-14) * link.problem.power_w / (found.used_w or 1e-300))
    is_uplink = link.problem.link == "uplink"
    data_w, has_tones = found.data_w * (1.0 if is_uplink else spare), is_uplink or tone_odds > 0
    design = link.under(streams).design(data_w, found.supply_w * spare * has_tones, tone_odds)
    return replace(design, has_data=design.has_data & ((found.owners >= 0) | (data_w == 0)))


def _with_data_on_energy_beams(
    link: LinkModel, shared: sharing.SharedLink, found: sharing.SharedPlan | None
) -> Iterator[sharing.SharedPlan]:
    """A beam that only feeds one mobile can carry data to another, on what spills from it.

    The search cannot find that, since it points every beam of data at its owner.
    """
    if found is None or shared.cross_gains is None or link.channel.scenario.has_tones:
        return
    if (only_feeds := (found.owners < 0) & (found.supply_w > 0)).any():
        is_open = only_feeds | (found.owners == np.arange(len(shared.gains))[:, None])
        rf_gains = shared.rf_gains_under(found.beam_targets)
        gains = shared.gains * is_open * (rf_gains / np.maximum(shared.rf_gains, 1e-300))
        settled = replace(shared, gains=gains, rf_gains=rf_gains, cross_gains=None)
        if again := sharing.solve(link.problem, settled):
            yield replace(again, beam_targets=found.beam_targets)


def _shared_link(link: LinkModel, tone_gains: Floats) -> sharing.SharedLink:
    channel, problem, scenario = link.channel, link.problem, link.channel.scenario
    bin_gains = squared(channel.combined(tones=False))
    gains = means = bin_gains.mean(axis=2)
    if scenario.is_selective and problem.coding == "fixed":
        unevenness = channel.on_data(bin_gains) / np.maximum(means, 1e-300)[..., None]
        gains = means / ideal_parts.needed_rise(unevenness, np.reshape(problem.snr_threshold, (-1, 1)))
    rf_gains = squared(channel.combined(tones=True)[..., 0]) if scenario.has_tones else means
    early = link.early_noise_share
    return sharing.SharedLink(
        gains=gains * may_own(scenario),
        noise_w=np.full(channel.owners.size, early * problem.noise_w),
        processing_noise_w=np.full(channel.owners.size, (1 - early) * problem.noise_w),
        rf_gains=rf_gains if link.tone_shape is None else tone_gains[None],
        cross_gains=_spill(channel, rf_gains),
        is_time_switched=scenario.divides_slot,
    )


def _spill(channel: Channel, own_gains: Floats) -> Floats | None:
    """Return what each mobile gets under each one's beam, over what it gets under its own."""
    if len(own_gains) == 1 or channel.array.n_elements == 1:
        return None
    return channel.cross_gains(own_gains)
