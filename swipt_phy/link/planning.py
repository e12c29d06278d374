"""Power control on a scenario's channel draw. Makes no samples, so it takes any K."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy import control
from swipt_phy.arrays import Floats
from swipt_phy.errors import InputError
from swipt_phy.limits import MAX_POWER_W
from swipt_phy.link.channel import draw_gains, owners, transmit_area_m2
from swipt_phy.link.rectennas import build_rectenna
from swipt_phy.link.results import AllocationResult, MobilePlan, SubchannelPlan
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.rectenna import RectennaSettings
from swipt_phy.scenario.waveform import Waveform
from swipt_phy.units import finite_db, from_db

# A plan counts on this share of a rectenna's table: a table is interpolated, and a diode's also
# stands for waveforms that differ somewhat from the one it was made with.
_TRUSTED_SHARE = {"logistic": 0.995, "curve": 0.995, "diode": 0.97}
_ENVELOPE_SAMPLES = 2**17
ENVELOPE_OVERSAMPLING = 4


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """Your own powers, one per sub-channel, to stand in for a policy.

    In an uplink, `downlink_power_w` holds the power tones. Without `split_ratio` (one per mobile),
    a mobile takes the largest that powers its circuit. Without `uplink_power_w`, it spreads its
    surplus evenly.
    """

    downlink_power_w: npt.ArrayLike
    uplink_power_w: npt.ArrayLike | None = None
    split_ratio: npt.ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A scenario's draw and its allocation, in arrays whose first axis has length 1."""

    scenario: Scenario
    problem: control.Problem
    downlink_gains: Floats
    uplink_gains: Floats | None
    allocations: control.Allocations
    is_own: bool

    @property
    def data_powers_w(self) -> Floats:
        is_uplink = self.scenario.link == "uplink"
        return (self.allocations.uplink_power_w if is_uplink else self.allocations.downlink_power_w).ravel()

    @property
    def tone_powers_w(self) -> Floats:
        return self.allocations.tone_power_w.ravel()

    @property
    def snrs(self) -> Floats:
        return self.allocations.snr.ravel()


def allocate(scenario: ScenarioSource, *, allocation: Allocation | None = None) -> AllocationResult:
    """Return the analytical outcome of a scenario's policy, or of your own `allocation`."""
    return describe(plan(scenario, allocation))


def plan(source: ScenarioSource, allocation: Allocation | None = None) -> Plan:
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    if not isinstance(allocation, Allocation | None):
        raise InputError("allocation: must be written Allocation(downlink_power_w=[...])")
    if allocation is not None and scenario.policy == "td-ipt":
        scenario = load_scenario(scenario, {"policy": "paper"})
    problem = problem_of(scenario)
    gains = draw_gains(scenario, scenario.channel.draw, 1)
    if allocation is None:
        allocations = control.solve(problem, scenario.policy, *gains)
    else:
        allocations = control.evaluate(problem, *gains, **vars(allocation))
        if allocations.downlink_power_w.max() > MAX_POWER_W:
            raise InputError(f"downlink_power_w: must be at most {MAX_POWER_W:g}")
    return Plan(
        scenario=scenario,
        problem=problem,
        downlink_gains=gains[0],
        uplink_gains=gains[1],
        allocations=allocations,
        is_own=allocation is not None,
    )


def problem_of(scenario: Scenario) -> control.Problem:
    circuit_power_w = scenario.mobile.circuit_power_w * from_db(scenario.mobile.power_margin_db)
    harvester = None
    if scenario.rectenna.aware and scenario.rectenna.model != "ideal":
        # Whole decades, so that the points of a sweep share a table.
        reach_w = 10.0 ** math.ceil(
            math.log10(max(scenario.base_station.power_w, 100 * circuit_power_w, 1e-6))
        )
        waveform = scenario.resolved_waveform()
        n_subcarriers = waveform.used_subcarriers // scenario.n_mobiles
        harvester = _harvest_curve(
            scenario.rectenna, waveform, 1 if has_tones(scenario) else n_subcarriers, reach_w
        )
        if scenario.rectenna.model == "diode" and scenario.users == "single" and not has_tones(scenario):
            # The plan may put most power on one sub-channel, whose slow envelope a small capacitor follows.
            width = n_subcarriers // scenario.channel.subchannels
            narrow = _harvest_curve(scenario.rectenna, waveform, width, reach_w)
            lower_w = np.minimum(harvester.output_w, narrow.output(harvester.input_w))
            harvester = control.HarvestCurve(input_w=harvester.input_w, output_w=lower_w)
    return control.Problem(
        users=scenario.users,
        link=scenario.link,
        coding=scenario.coding,
        power_w=scenario.base_station.power_w,
        circuit_power_w=circuit_power_w,
        noise_w=scenario.channel.noise_w,
        noise_before_splitter=scenario.channel.noise_before_splitter,
        snr_threshold=from_db(scenario.rate.snr_threshold_db),
        harvester=harvester,
    )


def has_tones(scenario: Scenario) -> bool:
    """Whether mobiles live on power tones rather than on a share of the data signal."""
    return scenario.link == "uplink" or scenario.policy == "td-ipt"


@functools.lru_cache(maxsize=16)
def _harvest_curve(
    settings: RectennaSettings, waveform: Waveform, n_subcarriers: int, reach_w: float
) -> control.HarvestCurve:
    """Tabulate the rectenna for one tone, or for random data on `n_subcarriers` neighbours."""
    fft_size = ENVELOPE_OVERSAMPLING * waveform.fft_size
    if n_subcarriers <= 1:
        envelope = np.ones(fft_size, np.complex64)
    else:
        turns = np.random.default_rng(0).random((max(_ENVELOPE_SAMPLES // fft_size, 1), n_subcarriers))
        cells = np.exp(2j * np.pi * turns) / math.sqrt(n_subcarriers)
        envelope = np.fft.ifft(cells, fft_size, norm="forward").ravel().astype(np.complex64)
    rate_hz = ENVELOPE_OVERSAMPLING * waveform.sample_rate_hz
    input_w, output_w = build_rectenna(settings).transfer_curve(envelope, rate_hz, reach_w)
    return control.HarvestCurve(input_w=input_w, output_w=output_w * _TRUSTED_SHARE.get(settings.model, 1.0))


def describe(plan: Plan) -> AllocationResult:
    scenario, allocations = plan.scenario, plan.allocations
    efficiency = float(allocations.spectral_efficiency[0])
    required_w = None
    if efficiency == 0 and not plan.is_own:
        least_w = control.least_power_w(plan.problem, scenario.policy, plan.downlink_gains, plan.uplink_gains)
        required_w = _finite(least_w[0])
    gap = _finite(allocations.optimality_gap[0])
    is_optimal = not plan.is_own and control.is_provably_optimal(plan.problem, scenario.policy)
    return AllocationResult(
        scenario=scenario,
        own_allocation=plan.is_own,
        spectral_efficiency=efficiency,
        provably_optimal=is_optimal and gap == 0,
        optimality_gap=gap,
        feasible=efficiency > 0,
        required_power_w=required_w,
        extra_power_w=None if required_w is None else max(required_w - scenario.base_station.power_w, 0.0),
        subchannels=tuple(_subchannel(plan, k, int(mobile)) for k, mobile in enumerate(owners(scenario))),
        mobiles=_mobiles(plan),
    )


def _subchannel(plan: Plan, k: int, mobile: int) -> SubchannelPlan:
    allocations, uplink_gains = plan.allocations, plan.uplink_gains
    return SubchannelPlan(
        mobile=mobile,
        downlink_gain=float(plan.downlink_gains[0, k]),
        uplink_gain=None if uplink_gains is None else float(uplink_gains[0, k]),
        downlink_power_w=float(allocations.downlink_power_w[0, k]),
        uplink_power_w=None if uplink_gains is None else float(allocations.uplink_power_w[0, k]),
        tone_power_w=float(allocations.tone_power_w[0, k]) if has_tones(plan.scenario) else None,
        predicted_snr_db=finite_db(allocations.snr[0, k]),
    )


def _mobiles(plan: Plan) -> tuple[MobilePlan, ...]:
    scenario, allocations, mobile_of = plan.scenario, plan.allocations, owners(plan.scenario)
    # Under td-ipt a mobile sees the tones, then the data; the stronger half counts.
    beam_powers_w = np.maximum(
        np.bincount(mobile_of, allocations.downlink_power_w[0]), np.bincount(mobile_of, plan.tone_powers_w)
    )
    eirps_w = beam_powers_w * aperture_gain(transmit_area_m2(scenario), scenario.channel.wavelength_m)
    densities = eirps_w / (4 * np.pi * np.square(scenario.mobile.distances_m))
    has_geometry = not scenario.has_measured_gains
    return tuple(
        MobilePlan(
            active=bool(allocations.active[0, m]),
            split_ratio=float(allocations.split_ratio[0, m]) if scenario.link == "downlink" else None,
            predicted_rf_input_w=float(allocations.rf_input_w[0, m]),
            predicted_harvest_w=float(allocations.harvest_w[0, m]),
            eirp_w=float(eirps_w[m]) if has_geometry else None,
            power_density_w_per_m2=float(densities[m]) if has_geometry else None,
        )
        for m in range(scenario.n_mobiles)
    )


def _finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
