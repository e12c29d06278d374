"""Where a run's power went, summed over mobiles and averaged over time."""

from typing import Literal, NamedTuple

import numpy as np

from swipt_phy.base.units import from_db
from swipt_phy.link.results import RunResult
from swipt_phy.report.view.link import slot_shares, state, total_harvest_w
from swipt_phy.report.view.model import combined_noise_w

Basis = Literal["measured", "derived", "planned"]
Role = Literal["source", "passed on", "used", "lost"]


class Flow(NamedTuple):
    """At depth 0, the sources equal the rest. A flow that is passed on equals the deeper ones below it."""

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
    loss = from_db(-result.scenario.impairments.excess_loss_db)
    planned_w = loss * np.bincount(
        [s.mobile for s in result.subchannels],
        [s.downlink_power_w * s.downlink_gain for s in result.subchannels],
    )
    noise_w, total_w, is_planned = combined_noise_w(result.scenario), 0.0, False
    for mobile, arriving_w in zip(result.mobiles, planned_w.tolist(), strict=True):
        split = mobile.split_ratio or 0.0
        if split == 1 or _sends_in_turn(result):
            total_w, is_planned = total_w + arriving_w + noise_w, True
        else:
            total_w += mobile.rf_input_w * split / (1 - split)
    return [Flow("to receivers", total_w, 0, "used", "planned" if is_planned else "derived")]


def _uses_of_harvest(result: RunResult) -> list[Flow]:
    harvesting, running = slot_shares(result)
    on = [mobile for mobile in result.mobiles if state(mobile) == "on"]
    off = [mobile for mobile in result.mobiles if state(mobile) != "on"]
    circuits_w = running * len(on) * result.scenario.mobile.circuit_power_w
    uplink_w = running * sum(mobile.sent_power_w or 0.0 for mobile in result.mobiles)
    surplus_w = harvesting * total_harvest_w(on) - circuits_w - uplink_w
    flows = [Flow("circuits", circuits_w, 2, "used", "planned")]
    if result.scenario.link == "uplink":
        flows.append(Flow("uplink data", uplink_w, 2, "used", "measured"))
    flows.append(Flow("surplus", surplus_w, 2, "lost", "derived"))
    if off:
        flows.append(Flow("idle mobiles", harvesting * total_harvest_w(off), 2, "lost", "measured"))
    return flows
