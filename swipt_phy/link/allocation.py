"""`allocate`: a plan as the result that users get."""

from __future__ import annotations

import math
from dataclasses import replace

from swipt_phy import control
from swipt_phy.base.arrays import Complexes
from swipt_phy.base.units import finite_db
from swipt_phy.channel import Channel, draw_channel
from swipt_phy.channel.paths import count_paths
from swipt_phy.link import warnings
from swipt_phy.link.exposure import exposure
from swipt_phy.link.results import AllocationResult, MobilePlan, SubchannelPlan
from swipt_phy.plan import shortfall
from swipt_phy.plan.allocation import Allocation
from swipt_phy.plan.planning import Plan, make_plan, scenario_for
from swipt_phy.plan.training import training_energy_j, training_of
from swipt_phy.scenario import Scenario, ScenarioSource
from swipt_phy.scenario.last_scenario import KeptForLastScenario
from swipt_phy.scenario.mobiles import per_mobile

_MOST_KEPT_PATHS = 2**16


def allocate(scenario: ScenarioSource, *, allocation: Allocation | None = None) -> AllocationResult:
    """Plan a link's powers on one channel draw and predict the outcome, with no samples simulated.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes.
        allocation: your own `Allocation`, in place of the scenario's policy.

    Returns:
        An `AllocationResult`, with powers in W, SNRs in dB and the spectral efficiency in bit/s/Hz.

    Example:
        >>> result = sp.allocate("single-downlink-variable")
        >>> round(sum(stream.downlink_power_w for stream in result.subchannels), 3)
        10.0
    """
    loaded = scenario_for(scenario, allocation)
    channel = _kept_channel(loaded)
    if channel is None:
        channel = draw_channel(loaded)
    return describe(make_plan(channel, allocation))


@KeptForLastScenario
def _kept_channel(scenario: Scenario) -> Channel | None:
    """Return the scenario's draw; None if it would hold on to too much memory after the call."""
    if scenario.channel.snapshots or count_paths(scenario) > _MOST_KEPT_PATHS:
        return None
    return draw_channel(scenario)


def describe(plan: Plan, trained_weights: Complexes | None = None) -> AllocationResult:
    """Return a plan as a result. If a policy is infeasible, this searches for what it would need.

    A run that has trained its beams gives their weights, for the power density.
    """
    scenario = plan.scenario
    design = plan.design
    required_w = None
    ceiling = None
    if not (plan.prediction.is_feasible or plan.prediction.cannot_synchronise) and plan.own is None:
        required_w = _finite(shortfall.required_power_w(plan))
        if required_w is None:
            ceiling = shortfall.ceiling(plan)
    ceiling_part, ceiling_snr = ceiling or (None, None)
    gap = _finite(design.optimality_gap)
    is_optimal = scenario.policy == "sdma" or control.is_provably_optimal(plan.problem, scenario.policy)
    result = AllocationResult(
        scenario=scenario,
        _design=design,
        _trained_weights=trained_weights,
        own_allocation=plan.own is not None,
        spectral_efficiency=plan.prediction.spectral_efficiency,
        provably_optimal=is_optimal and gap == 0,
        optimality_gap=gap,
        feasible=plan.prediction.is_feasible,
        required_power_w=required_w,
        extra_power_w=None if required_w is None else max(required_w - scenario.base_station.power_w, 0.0),
        subchannels=_stream_rows(plan),
        mobiles=_mobile_rows(plan, trained_weights),
        site_powers_w=tuple(plan.site_powers_w.tolist()),
        tone_share=1 - design.data_share if design.time_ratio else None,
        ceiling_db=None if ceiling_snr is None else finite_db(ceiling_snr),
        ceiling_part=ceiling_part,
        **plan.channel.impairments.headrooms_db,
    )
    notices = tuple(warnings.of_plan(result, plan))
    return replace(result, warnings=notices) if notices else result


def _stream_rows(plan: Plan) -> tuple[SubchannelPlan, ...]:
    """Return a row for each stream. Only an aware plan reports its losses."""
    design = plan.design
    channel = plan.channel
    predicted = plan.prediction
    is_aware = plan.scenario.impairments.aware
    snrs = predicted.snrs.tolist()
    ideal_snrs = predicted.ideal_snrs if plan.scenario.plans_for_parts else predicted.snrs
    downlink_gains = channel.downlink_gains

    def losses_db(k: int) -> dict[str, float]:
        return {source: float(by_stream_db[k]) for source, by_stream_db in predicted.losses_db.items()}

    return tuple(
        SubchannelPlan(
            mobile=owner if design.has_data[k] else None,
            subchannel=int(design.streams.subchannels[k]),
            interference_w=float(predicted.interference_w[k]),
            cancelled=design.cancellation.cancelled[k] if design.may_cancel else (),
            downlink_gain=float(downlink_gains[k]),
            uplink_gain=float(channel.data_gains[k]) if design.is_uplink else None,
            downlink_power_w=float(design.downlink_w[k]),
            uplink_power_w=float(design.powers_w[k]) if design.is_uplink else None,
            tone_power_w=float(design.tones_w[k]) if design.has_tones else None,
            tone_phase_rad=float(design.tone_phases_rad[k]) if design.has_tones else None,
            predicted_snr_db=finite_db(snrs[k]),
            effective_snr_db=finite_db(predicted.effective_snrs[k]),
            ideal_snr_db=finite_db(ideal_snrs[k]) if is_aware else None,
            losses_db=losses_db(k) if is_aware and snrs[k] else None,
        )
        for k, owner in enumerate(design.owners.tolist())
    )


def _mobile_rows(plan: Plan, trained_weights: Complexes | None) -> tuple[MobilePlan, ...]:
    scenario = plan.scenario
    design = plan.design
    predicted = plan.prediction
    eirps_w, densities_w_per_m2 = exposure(plan, trained_weights)
    training = training_of(plan.channel, uplink=False) if scenario.impairments.beam == "trained" else None
    roles = per_mobile(scenario, "mobile.roles")
    fed_by_w = predicted.fed_by_w
    return tuple(
        MobilePlan(
            role=str(roles[m]),  # type: ignore[arg-type]
            fed_by_w=None if fed_by_w is None else tuple(fed_by_w[m].tolist()),
            active=bool(predicted.active[m]),
            split_ratio=None if design.is_uplink else float(design.splits[m]),
            predicted_rf_input_w=float(predicted.rf_input_w[m]),
            predicted_harvest_w=float(predicted.harvest_w[m]),
            training_snr_db=finite_db(training.snrs[m]) if training else None,
            training_energy_j=training_energy_j(plan.channel) if training else None,
            eirp_w=_finite(eirps_w[m]),
            power_density_w_per_m2=_finite(densities_w_per_m2[m]),
        )
        for m in range(scenario.n_mobiles)
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
