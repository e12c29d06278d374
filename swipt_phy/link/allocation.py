"""`allocate`: a plan as the result that users get."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from swipt_phy import control
from swipt_phy.base.units import finite_db
from swipt_phy.channel import draw_channel
from swipt_phy.channel.draws import scan_gains
from swipt_phy.link import warnings
from swipt_phy.link.results import AllocationResult, MobilePlan, SubchannelPlan
from swipt_phy.plan import shortfall
from swipt_phy.plan.forecast import effective
from swipt_phy.plan.planning import Allocation, Plan, make_plan, scenario_for
from swipt_phy.plan.training import training_energy_j, training_of
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario import ScenarioSource


def allocate(scenario: ScenarioSource, *, allocation: Allocation | None = None) -> AllocationResult:
    """Return the analytical outcome of a scenario's policy, or of your own `allocation`."""
    return describe(make_plan(draw_channel(scenario_for(scenario, allocation)), allocation))


def describe(plan: Plan) -> AllocationResult:
    scenario, allocations = plan.scenario, plan.allocations
    efficiency = float(allocations.spectral_efficiency[0])
    required_w = ceiling = None
    if efficiency == 0 and plan.own is None:
        required_w = _finite(shortfall.required_power_w(plan))
        ceiling = shortfall.ceiling(plan) if required_w is None else None
    gap = _finite(allocations.optimality_gap[0])
    is_optimal = plan.own is None and control.is_provably_optimal(plan.problem, scenario.policy)
    result = AllocationResult(
        scenario=scenario,
        own_allocation=plan.own is not None,
        spectral_efficiency=efficiency,
        provably_optimal=is_optimal and gap == 0,
        optimality_gap=gap,
        feasible=efficiency > 0,
        required_power_w=required_w,
        extra_power_w=None if required_w is None else max(required_w - scenario.base_station.power_w, 0.0),
        subchannels=tuple(_subchannel(plan, k, int(mobile)) for k, mobile in enumerate(plan.channel.owners)),
        mobiles=_mobiles(plan),
        tone_share=1 - plan.time_share if scenario.divides_slot else None,
        ceiling_db=finite_db(ceiling[1]) if ceiling else None,
        ceiling_part=ceiling[0] if ceiling else None,
    )
    return replace(result, warnings=tuple(warnings.of_plan(result, plan)))


def _subchannel(plan: Plan, k: int, mobile: int) -> SubchannelPlan:
    allocations, uplink_gains = plan.allocations, plan.channel.uplink_gains
    forecast = plan.forecast
    ideal_snrs = plan.snrs if forecast.ideal_snrs is None else forecast.ideal_snrs
    losses_db = {part: float(each_db[k]) for part, each_db in forecast.losses_db.items()}
    return SubchannelPlan(
        mobile=mobile,
        downlink_gain=float(plan.channel.downlink_gains[0, k]),
        uplink_gain=None if uplink_gains is None else float(uplink_gains[0, k]),
        downlink_power_w=float(allocations.downlink_power_w[0, k]),
        uplink_power_w=None if uplink_gains is None else float(allocations.uplink_power_w[0, k]),
        tone_power_w=float(allocations.tone_power_w[0, k]) if plan.scenario.has_tones else None,
        tone_phase_rad=float(plan.tone_phases_rad[k]) if plan.scenario.has_tones else None,
        predicted_snr_db=finite_db(allocations.snr[0, k]),
        effective_snr_db=finite_db(float(effective(forecast.subcarrier_snrs[k]))),
        ideal_snr_db=finite_db(ideal_snrs[k]) if plan.scenario.impairments.aware else None,
        losses_db=losses_db if plan.scenario.impairments.aware and allocations.snr[0, k] else None,
    )


def _mobiles(plan: Plan) -> tuple[MobilePlan, ...]:
    scenario, allocations, mobile_of = plan.scenario, plan.allocations, plan.channel.owners
    # Where tones and data take turns, the stronger counts.
    beam_powers_w = np.maximum(
        np.bincount(mobile_of, allocations.downlink_power_w[0]), np.bincount(mobile_of, plan.tone_powers_w)
    )
    array_gain = aperture_gain(scenario.array_area_m2, scenario.channel.wavelength_m)
    eirps_w = beam_powers_w * array_gain * scan_gains(scenario)
    densities = eirps_w / (4 * np.pi * np.square(scenario.mobile.distances_m))
    training = training_of(plan.channel, uplink=False) if scenario.impairments.beam == "trained" else None
    has_geometry = scenario.has_geometry
    return tuple(
        MobilePlan(
            active=bool(allocations.active[0, m]),
            split_ratio=float(allocations.split_ratio[0, m]) if scenario.link == "downlink" else None,
            predicted_rf_input_w=float(allocations.rf_input_w[0, m]),
            predicted_harvest_w=float(allocations.harvest_w[0, m]),
            training_snr_db=finite_db(training.snrs[m]) if training else None,
            training_energy_j=training_energy_j(plan.channel) if training else None,
            eirp_w=float(eirps_w[m]) if has_geometry else None,
            power_density_w_per_m2=float(densities[m]) if has_geometry else None,
        )
        for m in range(scenario.n_mobiles)
    )


def _finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
