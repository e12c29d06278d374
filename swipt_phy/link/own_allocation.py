"""Where a user's own allocation misses a threshold, a circuit power or the budget, and by how much."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db
from swipt_phy.link.wording import listed
from swipt_phy.plan.allocation import is_over_budget
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.prediction import trusted_input_w
from swipt_phy.scenario.mobiles import per_mobile


def of_own_allocation(plan: Plan) -> list[Notice]:
    """Return nothing for a policy's plan."""
    if plan.own is None:
        return []
    parts = (_unpowered, _fixed_splits, _lowered_uplinks, _below_threshold, _over_budget)
    return [Notice(line, "allocation") for part in parts for line in part(plan)]


def snr_shortfalls_db(plan: Plan) -> Floats:
    """Return how far each stream that arrives, but is not served, lies below its threshold; else 0."""
    predicted = plan.prediction
    is_short = (predicted.effective_snrs > 0) & ~predicted.served
    return 10 * np.log10(
        predicted.thresholds / np.where(is_short, predicted.effective_snrs, predicted.thresholds)
    )


def harvest_shortfalls(plan: Plan) -> Floats:
    """Return the share of its need that each mobile lacks, if it was meant to run and stays off; else 0."""
    predicted, design = plan.prediction, plan.design
    given = _given_splits(plan)
    input_w = trusted_input_w(predicted.link, replace(design, split_ratios=given), predicted.arrival)
    if given is not None:
        input_w = input_w * np.where(plan.problem.has_data, 1 - given, 1.0)
    needed_w = predicted.needed_harvest_w
    lacking_w = np.maximum(needed_w - plan.problem.harvest_w(input_w), 0)
    return np.divide(lacking_w, needed_w, out=np.zeros_like(input_w), where=_left_off(plan) & (needed_w > 0))


def asked_uplink_w(plan: Plan) -> Floats:
    """Return the power that the allocation asks of each stream's owner; 0 if it leaves that open."""
    assert plan.own is not None
    given_w = 0.0 if plan.own.uplink_power_w is None else plan.own.uplink_power_w
    return np.resize(np.real(np.asarray(given_w)), plan.design.owners.size) * plan.design.has_data


def _given_splits(plan: Plan) -> Floats | None:
    assert plan.own is not None
    if plan.own.split_ratio is None:
        return None
    return np.resize(np.real(np.asarray(plan.own.split_ratio)), plan.design.n_mobiles).astype(np.float64)


def _left_off(plan: Plan) -> Bools:
    """A mobile is meant to run if it must be powered, or if the allocation gives its streams any power."""
    design = plan.design
    has_power = design.per_mobile(design.downlink_w * design.has_data + asked_uplink_w(plan)) > 0
    return plan.prediction.starved | (has_power & ~plan.prediction.active)


def _unpowered(plan: Plan) -> Iterator[str]:
    predicted, design, shortfalls = plan.prediction, plan.design, harvest_shortfalls(plan)
    during = " while the tones last" if design.tone_odds else ""
    has_reserve = predicted.link.power_error > 0 and _given_splits(plan) is None
    harvests = "can count on" if has_reserve else "harvests"
    for m in np.flatnonzero(_left_off(plan)):
        if shortfalls[m]:
            needed_mw = 1e3 * predicted.needed_harvest_w[m]
            cause = (
                f"{harvests} {100 * shortfalls[m]:.3g} % less than the {needed_mw:.4g} mW that it "
                f"needs{during}"
            )
        else:
            cause = "gets no power" if design.is_uplink else "passes no power to its receiver"
        if predicted.starved[m]:
            yield f"Mobile {m} {cause}, so it stays off."
        else:
            yield (
                f"Mobile {m} {cause}, so it stays off and carries no data. "
                "Its rectenna gets all its RF input."
            )


def _fixed_splits(plan: Plan) -> Iterator[str]:
    if (given := _given_splits(plan)) is None:
        return
    roles, splits = per_mobile(plan.scenario, "mobile.roles"), plan.design.splits
    for m in np.flatnonzero((roles != "both") & (given != splits)):
        yield f"Mobile {m} has the role {roles[m]}, which sets its split ratio to {splits[m]:g}."


def _lowered_uplinks(plan: Plan) -> Iterator[str]:
    design, asked_w = plan.design, asked_uplink_w(plan)
    has_battery = np.broadcast_to(plan.problem.has_battery, design.n_mobiles)
    is_lowered = design.powers_w < asked_w
    for m in np.unique(design.owners[is_lowered]):
        streams = np.flatnonzero(is_lowered & (design.owners == m))
        shortfall = 1 - design.powers_w[streams].sum() / asked_w[streams].sum()
        limit = "mobile.transmit_power_w" if has_battery[m] else "what it harvests beyond its circuit's need"
        yield (
            f"The uplink power on {listed('stream', streams.tolist())} is lower than you asked, by "
            f"{100 * shortfall:.3g} %, because mobile {m} can send only {limit}."
        )


def _below_threshold(plan: Plan) -> Iterator[str]:
    owners, shortfalls_db = plan.design.owners, snr_shortfalls_db(plan)
    for m in np.unique(owners[shortfalls_db > 0]):
        streams = np.flatnonzero((shortfalls_db > 0) & (owners == m))
        threshold_db = to_db(plan.prediction.thresholds[streams[0]])
        gaps = ", ".join(f"stream {k} by {shortfalls_db[k]:.3g} dB" for k in streams)
        subject = "That stream earns" if streams.size == 1 else "Those streams earn"
        yield f"Mobile {m} misses its SNR threshold of {threshold_db:.6g} dB on {gaps}. {subject} no rate."


def _over_budget(plan: Plan) -> Iterator[str]:
    sent_w, budget_w = plan.design.peak_w, plan.problem.power_w
    if is_over_budget(sent_w, budget_w):
        yield (
            f"This allocation sends {sent_w:.7g} W, which is over the budget of {budget_w:.7g} W, so its "
            "rate cannot be compared with a policy's. Scale it down, or raise base_station.power_w."
        )
