"""Where a run's power went, summed over mobiles and averaged over time."""

from typing import Literal, NamedTuple

from swipt_phy.base.units import from_db
from swipt_phy.link.results import RunResult
from swipt_phy.report.view.link import running_share, slot_shares, state, total_harvest_w
from swipt_phy.report.view.model import combined_noise_w, counted_gains
from swipt_phy.scenario.mobiles import per_mobile

Basis = Literal["measured", "derived", "planned"]
Role = Literal["source", "passed on", "used", "lost"]


class Flow(NamedTuple):
    """A flow equals the deeper ones below it. The sources equal all that is used or lost."""

    name: str
    power_w: float
    depth: int
    role: Role
    basis: Basis  # "derived" is arithmetic on measured powers; "planned" has no measurement behind it


def power_flows(result: RunResult) -> list[Flow]:
    scenario = result.scenario
    harvesting, running = slot_shares(result)
    sent = _sent(result)
    receivers = [flow._replace(power_w=running * flow.power_w) for flow in _to_receivers(result)]
    rectennas_w = harvesting * sum(mobile.rf_input_w for mobile in result.mobiles)
    harvest_w = harvesting * total_harvest_w(result.mobiles)
    noise_w = combined_noise_w(scenario) * len(result.mobiles) * (1 if _sends_in_turn(result) else harvesting)
    noise = Flow("noise picked up", noise_w, 0, "source", "planned")
    arrived_w = rectennas_w + sum(flow.power_w for flow in receivers)
    if not sent.power_w:
        noise = noise._replace(power_w=arrived_w, basis="measured")
    lost_w = sent.power_w + noise.power_w - arrived_w
    return [
        sent,
        noise,
        Flow("lost in propagation", lost_w, 0, "lost", "derived"),
        *receivers,
        Flow("to rectennas", rectennas_w, 0, "passed on", "measured"),
        Flow("conversion loss", rectennas_w - harvest_w, 1, "lost", "derived"),
        Flow("harvested", harvest_w, 1, "passed on", "measured"),
        *_uses_of_harvest(result),
        *_batteries(result),
    ]


def _sends_in_turn(result: RunResult) -> bool:
    return result.scenario.link == "downlink" and result.tone_share is not None


def _sent(result: RunResult) -> Flow:
    harvesting, running = slot_shares(result)
    if _sends_in_turn(result):
        # A result keeps the measured power of the stronger turn only.
        both_w = sum(
            running * s.downlink_power_w + harvesting * (s.tone_power_w or 0) for s in result.subchannels
        )
        return Flow("sent", both_w, 0, "source", "planned")
    return Flow("sent", harvesting * result.transmit_power_w, 0, "source", "measured")


def _to_receivers(result: RunResult) -> list[Flow]:
    """No meter sits in the receiver's branch; the rectenna's tells its power unless β is 1."""
    if result.scenario.link == "uplink":
        return []
    splits = [mobile.split_ratio or 0.0 for mobile in result.mobiles]
    total_w = sum(m.rf_input_w * b / (1 - b) for m, b in zip(result.mobiles, splits, strict=True) if b < 1)
    if whole := [m for m, split in enumerate(splits) if split == 1]:
        gains, _ = counted_gains(result, whole, tones=False)
        arriving_w = float((gains @ [s.downlink_power_w for s in result.subchannels]).sum())
        total_w += from_db(-result.scenario.impairments.excess_loss_db) * arriving_w
        total_w += len(whole) * combined_noise_w(result.scenario)
    return [Flow("to receivers", total_w, 0, "used", "planned" if whole else "derived")]


def _spent(result: RunResult, *, on_battery: bool) -> list[Flow]:
    """Return what the mobiles with a battery spend, or those without one."""
    running, needs_w = slot_shares(result)[1], per_mobile(result.scenario, "mobile.circuit_power_w").tolist()
    pairs = [(m, w) for m, w in zip(result.mobiles, needs_w, strict=True) if (m.role == "data") == on_battery]
    circuits_w = sum(
        running_share(result, mobile) * need_w for mobile, need_w in pairs if state(mobile) == "on"
    )
    uplink_w = running * sum(mobile.sent_power_w or 0.0 for mobile, _ in pairs)
    whose, depth = ("their ", 1) if on_battery else ("", 2)
    flows = [Flow(f"{whose}circuits", circuits_w, depth, "used", "planned")]
    if result.scenario.link == "uplink":
        flows.append(Flow(f"{whose}uplink data", uplink_w, depth, "used", "measured"))
    return flows


def _uses_of_harvest(result: RunResult) -> list[Flow]:
    harvesting, flows = slot_shares(result)[0], _spent(result, on_battery=False)
    on = [mobile for mobile in result.mobiles if state(mobile) == "on"]
    off = [mobile for mobile in result.mobiles if state(mobile) != "on"]
    surplus_w = harvesting * total_harvest_w(on) - sum(flow.power_w for flow in flows)
    flows.append(Flow("surplus", surplus_w, 2, "lost", "derived"))
    if off:
        flows.append(Flow("idle mobiles", harvesting * total_harvest_w(off), 2, "lost", "measured"))
    return flows


def _batteries(result: RunResult) -> list[Flow]:
    if all(mobile.role != "data" for mobile in result.mobiles):
        return []
    flows = _spent(result, on_battery=True)
    return [Flow("from batteries", sum(flow.power_w for flow in flows), 0, "source", "planned"), *flows]
