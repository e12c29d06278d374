"""Where a user's own allocation misses a threshold, a circuit power or the budget, and by how much."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db, watts
from swipt_phy.link.wording import listed
from swipt_phy.plan.allocation import is_over_budget
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.prediction import derated_input_w
from swipt_phy.scenario.mobiles import per_mobile


def of_own_allocation(plan: Plan) -> list[Notice]:
    """Return the warnings of an own allocation, and none for a policy's plan."""
    if plan.own is None:
        return []
    return [
        *_unpowered(plan),
        *_overridden_splits(plan),
        *_lowered_uplinks(plan),
        *_undecodable(plan),
        *_below_threshold(plan),
        *_over_budget(plan),
    ]


def snr_shortfalls_db(plan: Plan) -> Floats:
    """Return how far each stream that arrives, but is not served, lies below its threshold; else 0."""
    predicted = plan.prediction
    is_short = (predicted.effective_snrs > 0) & ~predicted.served
    snrs = np.where(is_short, predicted.effective_snrs, predicted.thresholds)
    return 10 * np.log10(predicted.thresholds / snrs)


def harvest_shortfalls(plan: Plan) -> Floats:
    """Return the share of its need that each mobile lacks, if it was meant to run and stays off; else 0."""
    predicted = plan.prediction
    splits = _given_splits(plan)
    input_w = derated_input_w(predicted.link, replace(plan.design, split_ratios=splits), predicted.arrival)
    if splits is not None:
        input_w = input_w * np.where(_is_given_data(plan), 1 - splits, 1.0)
    needed_w = predicted.needed_harvest_w
    lacking_w = np.maximum(needed_w - plan.problem.harvest_w(input_w), 0)
    return np.divide(lacking_w, needed_w, out=np.zeros_like(input_w), where=_left_off(plan) & (needed_w > 0))


def asked_uplink_w(plan: Plan) -> Floats:
    """Return the power that the allocation asks of each stream's owner; 0 if it leaves that open."""
    assert plan.own is not None
    given_w = 0.0 if plan.own.uplink_power_w is None else plan.own.uplink_power_w
    return np.where(plan.design.has_data, _as_vector(given_w, plan.design.owners.size), 0.0)


def _given_splits(plan: Plan) -> Floats | None:
    assert plan.own is not None
    if plan.own.split_ratio is None:
        return None
    return _as_vector(plan.own.split_ratio, plan.design.n_mobiles).astype(np.float64)


def _as_vector(checked_values: npt.ArrayLike, size: int) -> Floats:
    """Repeat a single value, or flatten `size` of them."""
    return np.full(size, np.asarray(checked_values).real.ravel())


def _is_given_data(plan: Plan) -> Bools:
    """Return the mobiles whose data streams the allocation gives any power."""
    design = plan.design
    downlink_w = np.where(design.has_data, design.downlink_w, 0.0)
    return design.per_mobile(downlink_w + asked_uplink_w(plan)) > 0


def _left_off(plan: Plan) -> Bools:
    """A mobile is meant to run if it must be powered, or if it is given data."""
    return plan.prediction.energy_outage | (_is_given_data(plan) & ~plan.prediction.active)


def _unpowered(plan: Plan) -> Iterator[Notice]:
    """Say why each mobile that was meant to run stays off."""
    predicted = plan.prediction
    if predicted.active.all():
        return
    shortfalls = harvest_shortfalls(plan)
    during = " while the tones last" if plan.design.time_ratio else ""
    keeps_margin = predicted.link.power_error > 0 and _given_splits(plan) is None
    harvests = "can count on" if keeps_margin else "harvests"
    for m in np.flatnonzero(_left_off(plan)):
        outcome = "so it stays off and carries no data. Its rectenna gets all its RF input."
        if predicted.energy_outage[m]:
            outcome = "so it stays off."
        if shortfalls[m]:
            yield Notice(
                f"Mobile {m} {harvests} {100 * shortfalls[m]:.3g} % less than the "
                f"{watts(predicted.needed_harvest_w[m])} that it needs{during}, {outcome}",
                "allocation",
                code="harvest-below-need",
            )
        elif plan.design.is_uplink:
            yield Notice(f"Mobile {m} gets no power, {outcome}", "allocation", code="no-tone-power")
        else:
            text = f"Mobile {m} passes no power to its receiver, {outcome}"
            yield Notice(text, "allocation", code="no-receiver-power")


def _overridden_splits(plan: Plan) -> Iterator[Notice]:
    if set(plan.scenario.mobile.roles) == {"both"}:
        return
    given_splits = _given_splits(plan)
    if given_splits is None:
        return
    roles = per_mobile(plan.scenario, "mobile.roles")
    splits = plan.design.splits
    for m in np.flatnonzero((roles != "both") & (given_splits != splits)):
        text = f"Mobile {m} has the role {roles[m]}, which sets its split ratio to {splits[m]:g}."
        yield Notice(text, "allocation", code="split-set-by-role")


def _lowered_uplinks(plan: Plan) -> Iterator[Notice]:
    """Name the streams on which a mobile cannot afford the power that was asked."""
    design = plan.design
    if not design.is_uplink:
        return
    asked_w = asked_uplink_w(plan)
    has_battery = np.broadcast_to(plan.problem.has_battery, design.n_mobiles)
    is_lowered = design.powers_w < asked_w
    for m in np.unique(design.owners[is_lowered]):
        streams = np.flatnonzero(is_lowered & (design.owners == m))
        shortfall = 1 - design.powers_w[streams].sum() / asked_w[streams].sum()
        text = (
            f"The uplink power on {listed('stream', streams.tolist())} is lower than you asked, by "
            f"{100 * shortfall:.3g} %, because mobile {m} can send only "
        )
        if has_battery[m]:
            yield Notice(text + "mobile.transmit_power_w.", "allocation", code="uplink-limited-by-battery")
        else:
            text += "what it harvests beyond its circuit's need."
            yield Notice(text, "allocation", code="uplink-limited-by-harvest")


def _undecodable(plan: Plan) -> Iterator[Notice]:
    for mobile, stream, sinr, needed_sinr in plan.design.cancellation.undecodable:
        level = f"an SINR of {to_db(sinr):z.2f} dB" if sinr else "no signal"
        yield Notice(
            f"Mobile {mobile} cannot cancel stream {stream}, which has {level} there and needs "
            f"{to_db(needed_sinr):z.2f} dB. It stays interference, like any that would be decoded after it.",
            "allocation",
            code="stream-not-cancelled",
        )


def _below_threshold(plan: Plan) -> Iterator[Notice]:
    if plan.prediction.served.all():
        return
    owners = plan.design.owners
    shortfalls_db = snr_shortfalls_db(plan)
    for m in np.unique(owners[shortfalls_db > 0]):
        streams = np.flatnonzero((shortfalls_db > 0) & (owners == m))
        threshold_db = to_db(plan.prediction.thresholds[streams[0]])
        gaps = ", ".join(f"stream {k} by {shortfalls_db[k]:.3g} dB" for k in streams)
        subject = "That stream earns" if streams.size == 1 else "Those streams earn"
        text = f"Mobile {m} misses its SNR threshold of {threshold_db:.6g} dB on {gaps}. {subject} no rate."
        yield Notice(text, "allocation", code="snr-below-threshold")


def _over_budget(plan: Plan) -> Iterator[Notice]:
    sent_w = plan.site_powers_w
    budget_w = plan.scenario.base_station.power_w
    if is_over_budget(max(sent_w.tolist()), budget_w):
        sites = np.flatnonzero(is_over_budget(sent_w, budget_w)).tolist()
        amount = watts(sent_w.max(), 7)
        if sent_w.size > 1:
            amount = f"{'up to ' if len(sites) > 1 else ''}{amount} from {listed('site', sites)}"
        yield Notice(
            f"This allocation sends {amount}, which is over the budget of {watts(budget_w, 7)}, "
            "so its rate cannot be compared with a policy's. Scale it down, or raise base_station.power_w.",
            "allocation",
            code="allocation-over-budget",
        )
