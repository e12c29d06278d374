"""Where a run's power went, summed over mobiles and averaged over the slot.

A result's powers hold while their signal is on, so each is weighted by a share of the slot. A slot is
*divided* if power tones take the share t of it (`tone_share`), and data the remainder:

    share                                               undivided   divided
    h, `harvesting_share`: mobiles harvest              1           t
    r, `running_share`: data is sent                    1           1 − t
    c, `circuit_share`: a mobile's circuit runs         1           1 − t, but 1 if it must be powered

A mobile of the role "data" has a battery; the others live on their harvest.
"""

from typing import Literal, NamedTuple

from swipt_phy.base.units import from_db
from swipt_phy.link.results import RunResult
from swipt_phy.report.view.link import (
    circuit_share,
    harvesting_share,
    mobile_state,
    running_share,
    total_harvest_w,
)
from swipt_phy.report.view.model import combiner_noise_w, counted_gains
from swipt_phy.scenario.mobiles import per_mobile

# "derived" is arithmetic on measured powers; "planned" has no measurement behind it.
Basis = Literal["measured", "derived", "planned"]
Role = Literal["source", "passed on", "used", "lost"]


class Flow(NamedTuple):
    """A flow equals the sum of those one level deeper that follow it."""

    name: str
    power_w: float
    depth: int  # in the tree of flows; 0 is the top
    role: Role
    basis: Basis


def power_flows(result: RunResult) -> list[Flow]:
    """Return the flows, first what was sent. The sources add up to all that is used or lost:

    sent + noise = lost in propagation + to receivers + to rectennas,
    to rectennas = conversion loss + harvested,
    harvested = circuits + uplink data + surplus + idle mobiles,
    from batteries = their circuits + their uplink data.

    "Sent" is the base station's power, also in an uplink. The loss in propagation, the conversion loss and
    the surplus are not measured: each is what balances its equation.
    """
    sent = _sent(result)
    to_receivers = _to_receivers(result)
    to_rectennas_w = harvesting_share(result) * sum(mobile.rf_input_w for mobile in result.mobiles)
    harvest_w = harvesting_share(result) * total_harvest_w(result.mobiles)
    arrived_w = to_rectennas_w + sum(flow.power_w for flow in to_receivers)
    # If nothing is sent, all that arrives is noise.
    noise_w = _planned_noise_w(result) if sent.power_w else arrived_w
    return [
        sent,
        Flow("noise picked up", noise_w, 0, "source", "planned" if sent.power_w else "measured"),
        Flow("lost in propagation", sent.power_w + noise_w - arrived_w, 0, "lost", "derived"),
        *to_receivers,
        Flow("to rectennas", to_rectennas_w, 0, "passed on", "measured"),
        Flow("conversion loss", to_rectennas_w - harvest_w, 1, "lost", "derived"),
        Flow("harvested", harvest_w, 1, "passed on", "measured"),
        *_uses_of_harvest(result),
        *_from_batteries(result),
    ]


def _is_divided_downlink(result: RunResult) -> bool:
    """Whether the base station sends tones in one part of the slot, and data in the other."""
    return result.scenario.link == "downlink" and result.tone_share is not None


def _sent(result: RunResult) -> Flow:
    """Return the base station's mean power: h × its measured power.

    In a divided downlink it is Σ (r × data power + h × tone power) over the streams, as planned.
    """
    supply_share = harvesting_share(result)
    if not _is_divided_downlink(result):
        return Flow("sent", supply_share * result.transmit_power_w, 0, "source", "measured")
    # A result keeps the measured power of the stronger part only.
    sent_w = sum(
        running_share(result) * stream.downlink_power_w + supply_share * (stream.tone_power_w or 0)
        for stream in result.subchannels
    )
    return Flow("sent", sent_w, 0, "source", "planned")


def _planned_noise_w(result: RunResult) -> float:
    """Return the mobiles' antenna noise, over the time in which they take in anything."""
    listening_share = 1.0 if _is_divided_downlink(result) else harvesting_share(result)
    return combiner_noise_w(result.scenario) * len(result.mobiles) * listening_share


def _to_receivers(result: RunResult) -> list[Flow]:
    """Return the flow into the mobiles' receivers, of which an uplink has none.

    No meter sits in that branch. With the split ratio β, it carries β / (1 − β) times the rectenna's
    measured input. Where β is 1 the rectenna gets nothing, so the plan stands in: Σ_k g_k p_k / L + antenna
    noise, with stream k's power p_k and its power gain g_k to that mobile, and the excess loss L.
    The sum over the mobiles is weighted by r.
    """
    scenario = result.scenario
    if scenario.link == "uplink":
        return []
    split_ratios = [mobile.split_ratio or 0.0 for mobile in result.mobiles]  # None only in an uplink
    total_w = sum(
        mobile.rf_input_w * split_ratio / (1 - split_ratio)
        for mobile, split_ratio in zip(result.mobiles, split_ratios, strict=True)
        if split_ratio < 1
    )
    unsplit_mobiles = [m for m, split_ratio in enumerate(split_ratios) if split_ratio == 1]
    if unsplit_mobiles:
        gains, _ = counted_gains(result, unsplit_mobiles, tones=False)  # (n_unsplit_mobiles, n_streams)
        arriving_w = float((gains @ [stream.downlink_power_w for stream in result.subchannels]).sum())
        total_w += from_db(-scenario.impairments.excess_loss_db) * arriving_w
        total_w += len(unsplit_mobiles) * combiner_noise_w(scenario)
    basis: Basis = "planned" if unsplit_mobiles else "derived"
    return [Flow("to receivers", running_share(result) * total_w, 0, "used", basis)]


def _uses_of_harvest(result: RunResult) -> list[Flow]:
    """Divide the harvest: surplus = h × the harvest of the mobiles that are on − what is spent of it.

    A mobile is idle if the plan leaves it off, or its measured harvest falls short. All its harvest is lost.
    """
    running = [mobile for mobile in result.mobiles if mobile_state(mobile) == "on"]
    idle = [mobile for mobile in result.mobiles if mobile_state(mobile) != "on"]
    flows = _consumption(result, on_battery=False)
    surplus_w = harvesting_share(result) * total_harvest_w(running) - sum(flow.power_w for flow in flows)
    flows.append(Flow("surplus", surplus_w, 2, "lost", "derived"))
    if idle:
        flows.append(
            Flow("idle mobiles", harvesting_share(result) * total_harvest_w(idle), 2, "lost", "measured")
        )
    return flows


def _from_batteries(result: RunResult) -> list[Flow]:
    if all(mobile.role != "data" for mobile in result.mobiles):
        return []
    flows = _consumption(result, on_battery=True)
    return [Flow("from batteries", sum(flow.power_w for flow in flows), 0, "source", "planned"), *flows]


def _consumption(result: RunResult, *, on_battery: bool) -> list[Flow]:
    """Return what the mobiles with a battery (the role "data") spend, or those without one.

    circuits = Σ c × circuit power, over those of them that are on,
    uplink data = r × Σ measured transmit power, over all of them.
    """
    circuit_powers_w = per_mobile(result.scenario, "mobile.circuit_power_w").tolist()
    group = {m: mobile for m, mobile in enumerate(result.mobiles) if (mobile.role == "data") == on_battery}
    circuits_w = sum(
        circuit_share(result, m) * circuit_powers_w[m]
        for m, mobile in group.items()
        if mobile_state(mobile) == "on"
    )
    uplink_w = sum(mobile.sent_power_w or 0.0 for mobile in group.values())
    prefix = "their " if on_battery else ""
    depth = 1 if on_battery else 2  # below "from batteries", or below "harvested"
    flows = [Flow(f"{prefix}circuits", circuits_w, depth, "used", "planned")]
    if result.scenario.link == "uplink":
        flows.append(
            Flow(f"{prefix}uplink data", running_share(result) * uplink_w, depth, "used", "measured")
        )
    return flows
