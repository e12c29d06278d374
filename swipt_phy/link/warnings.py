"""What users should know of a plan, though nothing failed."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db, to_db, w_to_dbm, watts
from swipt_phy.link.exposure import exposure_warnings
from swipt_phy.link.own_allocation import of_own_allocation
from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.link.subcarriers import too_narrow
from swipt_phy.link.wording import listed
from swipt_phy.plan import sdma
from swipt_phy.plan.cancellation import cancellation_obstacle
from swipt_phy.plan.harvests import harvest_validity_warnings, useful_shares
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.prediction import is_too_narrow
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import placing_key
from swipt_phy.scenario.idle_keys import OWN_BEAM_KEYS, idle_key_warnings
from swipt_phy.scenario.last_scenario import KeptForLastScenario
from swipt_phy.scenario.mobiles import is_always_on
from swipt_phy.scenario.rectenna import CIRCUITS, RectennaSettings

_NOTABLE_COST_DB = 0.1
_SOLVED_GAP_DB = 0.01
_CAPPED_GAIN = 1 - 1e-9  # 0 dB, but for rounding
# A diode circuit is out of its range where it is below this efficiency, and another gives this much more.
_POOR_EFFICIENCY = 0.04
_BETTER_DIODE_FACTOR = 10

_kept_idle_keys = KeptForLastScenario(idle_key_warnings)
_kept_of_scenario = KeptForLastScenario(of_scenario)


def of_plan(result: AllocationResult, plan: Plan) -> list[Notice]:
    scenario = result.scenario
    keys_in_use: list[str] = []
    if plan.design.streams.beams is not None:
        keys_in_use += OWN_BEAM_KEYS
    if plan.design.may_cancel:
        keys_in_use.append("mobile.cancellation")
    return [
        *_validity(plan),
        *(idle_key_warnings(scenario, keys_in_use) if keys_in_use else _kept_idle_keys(scenario)),
        *_overdriven_rectennas(plan),
        *_faint_streams(plan),
        *_capped_gains(result),
        *_kept_of_scenario(scenario),
        *_late_paths(result),
        *of_own_allocation(plan),
        *too_narrow(scenario, "infeasible" if plan.prediction.cannot_synchronise else "model"),
        *_infeasible(result, plan),
        *_without_data(result),
        *_unproven(result),
        *_sdma_gap(result, plan),
        *plan.prediction.link.accounting.warnings(scenario),
        *_unaware(plan),
        *of_diode(scenario.rectenna, scenario.channel.carrier_hz, _largest_rf_input_w(result)),
        *exposure_warnings(result),
    ]


# Where the model is strained.


def _validity(plan: Plan) -> Iterator[Notice]:
    for cause in plan.prediction.validity_warnings:
        yield cause.reworded(f"The prediction may be further off than its stated error: {cause}.")
    for cause in harvest_validity_warnings(plan.prediction):
        yield cause.reworded(f"The predicted harvest is uncertain: {cause}.")


def _overdriven_rectennas(plan: Plan) -> Iterator[Notice]:
    if not (plan.own and plan.scenario.may_overdrive):
        return
    if (useful_shares(plan.channel, plan.prediction.rf_input_w) < 1).any():
        yield Notice(
            "Your tones drive a rectenna past the peak of its measured curve, so it delivers less DC power "
            "than predicted. Lower the tones' power.",
            "model",
            code="rectenna-overdriven",
        )


def _faint_streams(plan: Plan) -> Iterator[Notice]:
    if not plan.scenario.impairments.aware:  # only an aware plan predicts the search for a frame
        return
    streams = np.flatnonzero(plan.prediction.reception.fails_acquisition).tolist()
    if streams and not is_too_narrow(plan.scenario):
        yield Notice(
            f"No data arrives on {listed('stream', streams)}: "
            "the signal is too weak for the pilot receiver to find.",
            "model",
            code="stream-below-acquisition",
        )


def _capped_gains(result: AllocationResult) -> Iterator[Notice]:
    largest_gain = max(max(stream.downlink_gain, stream.uplink_gain or 0) for stream in result.subchannels)
    if largest_gain > _CAPPED_GAIN and result.scenario.has_geometry:
        yield Notice(
            "On this channel draw a path gain would exceed 0 dB, and was capped there: the path-gain formula "
            f"does not hold so near the array. Move farther off, with {placing_key(result.scenario)}.",
            "model",
            code="path-gain-capped",
        )


def _late_paths(result: AllocationResult) -> Iterator[Notice]:
    """Paths beyond the cyclic prefix turn a share s of the signal into ISI, which costs 1 + s SNR."""
    scenario = result.scenario
    if not scenario.channel.response:
        return
    isi_shares = scenario.response_on_bins(uplink=scenario.link == "uplink").interference
    costs_db = [
        to_db(1 + isi_shares[stream.mobile] * from_db(stream.predicted_snr_db))
        for stream in result.subchannels
        if stream.predicted_snr_db is not None and stream.mobile is not None
    ]
    if max(costs_db, default=0) > _NOTABLE_COST_DB:
        yield Notice(
            "The measured response has paths that outlast the cyclic prefix. Their interference is not "
            f"simulated, and would cost up to {max(costs_db):.1f} dB of SNR; "
            "lengthen waveform.cyclic_prefix.",
            "model",
            code="paths-beyond-prefix",
        )


def of_diode(rectenna: RectennaSettings, carrier_hz: float, input_w: float) -> Iterator[Notice]:
    """Name the diode circuit that suits this input, if the chosen one is far out of its range."""
    if rectenna.model != "diode" or not input_w:
        return
    output_w = rectenna.build(carrier_hz).output_w(input_w)
    if output_w >= _POOR_EFFICIENCY * input_w:
        return
    stock_outputs_w = {}
    for name in CIRCUITS:
        with suppress(InputError):  # its model does not hold at this carrier
            stock = RectennaSettings(model="diode", diode=name).build(carrier_hz)
            stock_outputs_w[name] = stock.output_w(input_w)
    best_w = max(stock_outputs_w.values(), default=0)
    if best_w <= _BETTER_DIODE_FACTOR * output_w:
        return
    best = max(stock_outputs_w, key=lambda name: stock_outputs_w[name])
    is_stock = all(getattr(rectenna, key) == value for key, value in CIRCUITS[rectenna.diode].items())
    suited = "milliwatts" if rectenna.diode == "hsms-286x" else "other input powers"
    subject = f"The {rectenna.diode} diode suits {suited}, and" if is_stock else "This diode circuit"
    yield Notice(
        f"{subject} converts only {100 * output_w / input_w:.2g} % of a tone at "
        f'{w_to_dbm(input_w):z.0f} dBm. With rectenna.diode = "{best}" and its default circuit, it would '
        f"convert {100 * best_w / input_w:.2g} %.",
        "model",
        code="diode-out-of-range",
    )


def _largest_rf_input_w(result: AllocationResult) -> float:
    """Return the most that a rectenna is planned to get or, if none gets any, could get."""
    if result.ceiling_part:
        return 0.0  # no rectenna would help
    planned_w = max(mobile.predicted_rf_input_w for mobile in result.mobiles)
    if planned_w:
        return planned_w
    return result.scenario.total_power_w * max(stream.downlink_gain for stream in result.subchannels)


# Who is not served.


def _infeasible(result: AllocationResult, plan: Plan) -> Iterator[Notice]:
    # More power would not help a plan whose receiver can find no frame.
    if result.feasible or plan.prediction.cannot_synchronise:
        return
    cause = _why_infeasible(result, plan)
    # A store helps where it is the circuit that cannot be powered.
    if np.any(plan.problem.circuit_power_w) and not (result.ceiling_part or result.own_allocation):
        hint = "A mobile with a capacitor may still work in bursts: try `swipt timeline`."
        cause = cause.reworded(f"{cause} {hint}")
    yield cause


def _why_infeasible(result: AllocationResult, plan: Plan) -> Notice:
    if result.ceiling_part:
        threshold_db = np.min(result.scenario.rate.snr_threshold_db)
        return Notice(
            f"Infeasible at any power: the SINR levels off at {result.ceiling_db:.1f} dB, mostly because of "
            f"the {result.ceiling_part}, but the threshold is {threshold_db:g} dB. "
            "Lower rate.snr_threshold_db, or reduce that impairment.",
            "infeasible",
            code="sinr-ceiling",
        )
    unpowered = np.flatnonzero(plan.prediction.energy_outage).tolist()
    return _cannot_power(result, unpowered) if unpowered else _cannot_serve(result)


def _cannot_power(result: AllocationResult, mobiles: list[int]) -> Notice:
    reason = (
        "which must always be on" if is_always_on(result.scenario)[mobiles].any() else "whose role is energy"
    )
    who = f"{listed('mobile', mobiles)}, {reason}"
    if result.own_allocation:
        text = f"Infeasible: this allocation does not power {who}."
        return Notice(text, "infeasible", code="allocation-misses-energy-mobile")
    if result.required_power_w is None:
        text = f"Infeasible: no transmit power is enough to power {who}."
        return Notice(text, "infeasible", code="energy-mobile-unreachable")
    text = f"Infeasible: powering {who}, needs {_needed_power(result)}."
    return Notice(text, "infeasible", code="budget-too-low-for-energy")


def _cannot_serve(result: AllocationResult) -> Notice:
    if result.own_allocation:
        text = "Infeasible: this allocation serves no stream, so no data arrives."
        return Notice(text, "infeasible", code="allocation-serves-no-stream")
    if result.required_power_w is None:
        text = "Infeasible: no transmit power is enough to serve a stream."
        return Notice(text, "infeasible", code="streams-unreachable")
    text = f"Infeasible: serving even one stream needs {_needed_power(result)}."
    return Notice(text, "infeasible", code="budget-too-low-for-data")


def _needed_power(result: AllocationResult) -> str:
    assert result.required_power_w is not None
    assert result.extra_power_w is not None
    budget_w = result.scenario.base_station.power_w
    in_decibels = f" ({to_db(result.required_power_w / budget_w):+.2f} dB)" if budget_w else ""
    where = " at each site" if result.scenario.n_sites > 1 else ""
    return (
        f"a transmit power of {watts(result.required_power_w)}{where}, "
        f"{watts(result.extra_power_w)} more{in_decibels} than the budget of {watts(budget_w)}"
    )


def _without_data(result: AllocationResult) -> Iterator[Notice]:
    """Name who gets no data from a plan that is feasible."""
    if not result.spectral_efficiency:
        if result.feasible and set(result.scenario.mobile.roles) != {"energy"}:
            text = "The mobiles that must be powered are, but no data stream is served."
            yield Notice(text, "infeasible", code="only-energy-served")
        return
    served = {stream.mobile for stream in result.subchannels if stream.predicted_snr_db is not None}
    unserved = [m for m, mobile in enumerate(result.mobiles) if mobile.role != "energy" and m not in served]
    if unserved and _is_by_policy(result, "sdma"):
        yield Notice(
            "SDMA cannot serve every mobile within the power budget, and leaves out "
            f"{listed('mobile', unserved)}. Lower rate.snr_threshold_db, or raise base_station.power_w; "
            "but more power cannot separate mobiles whose channels are alike.",
            "infeasible",
            code="sdma-drops-mobiles",
        )
    elif unserved and result.scenario.channel.owners == "chosen" and not result.own_allocation:
        yield Notice(
            f"The plan gives no sub-channel to {listed('mobile', unserved)}. To share the band otherwise, "
            "set mobile.weights, or list each sub-channel's mobile in channel.owners.",
            "infeasible",
            code="mobile-without-subchannel",
        )


# What is not proven.


def _is_by_policy(result: AllocationResult, policy: str) -> bool:
    return result.scenario.policy == policy and not result.own_allocation


def _unproven(result: AllocationResult) -> Iterator[Notice]:
    if _is_by_policy(result, "optimal") and result.feasible and not result.provably_optimal:
        gap = result.optimality_gap
        bound = f" The optimum is at most {gap:.2g} bit/s/Hz higher." if gap else ""
        text = f"This plan is the best one found, but is not proven optimal.{bound}"
        yield Notice(text, "unproven", code="optimum-unproven")


def _sdma_gap(result: AllocationResult, plan: Plan) -> Iterator[Notice]:
    scenario = result.scenario
    sent_w = plan.design.powers_w.sum()
    if not (_is_by_policy(result, "sdma") and result.feasible and sent_w > 0):
        return
    may_lack_directions = scenario.n_sites > 1 and not (result.provably_optimal or scenario.plans_for_parts)
    if not (scenario.is_selective or may_lack_directions):
        return
    # Rounded up, so that it stays a bound.
    gap_db = math.ceil(100 * max(to_db(sent_w / sdma.power_bound_w(plan.prediction)), 0)) / 100
    hardware = " with ideal hardware" if scenario.plans_for_parts else ""
    text = (
        f"SDMA's beams are not proven optimal. The plan sends {watts(sent_w)}, at most "
        f"{gap_db:.2f} dB more than the least that serves the same mobiles{hardware}."
    )
    if scenario.is_selective:
        yield Notice(f"Under multipath, {text}", "unproven", code="sdma-unproven-in-multipath")
    elif gap_db > _SOLVED_GAP_DB:
        yield Notice(f"With so many sites, {text}", "unproven", code="sdma-unproven-with-sites")


# What the plan was not told.


@KeptForLastScenario
def _key_to_awareness(scenario: Scenario) -> str | None:
    """Return the key that would tell the plan of the hardware that it takes to be ideal."""
    if scenario.has_real_parts and not scenario.impairments.aware:
        return "impairments.aware"  # which covers the rectenna too
    return "rectenna.aware" if scenario.hides_rectenna else None


def _unaware(plan: Plan) -> Iterator[Notice]:
    """Name the hardware that the plan takes to be ideal, though it is not."""
    scenario = plan.scenario
    key = _key_to_awareness(scenario)
    rectenna = f"the {scenario.rectenna.model} rectenna"
    if key == "impairments.aware":
        also = f" or {rectenna}" if scenario.hides_rectenna else ""
        cure = advice(key)
        if any(plan.design.cancellation.cancelled) and (obstacle := cancellation_obstacle(plan.channel)):
            cure = f"No plan can know what cancellation leaves {obstacle}, so lower rate.max_qam or rate.qam."
        yield Notice(
            f"The plan does not know the hardware impairments{also}, so what it predicts holds only for "
            f"ideal hardware. {cure}",
            "model",
            code="plan-ignores-impairments",
        )
    elif key:
        yield Notice(
            f"The plan does not know {rectenna}, so what it predicts holds only for ideal rectennas. "
            f"{advice(key)}",
            "model",
            code="plan-ignores-rectenna",
        )


def cure_for_off_mobiles(result: RunResult) -> str | None:
    """If the plan counted on mobiles that stayed off, return the key that tells it what it did not know."""
    scenario = result.scenario
    if not any(mobile.active and not mobile.powered for mobile in result.mobiles):
        return None
    if key := _key_to_awareness(scenario):
        return key
    # Tones do not meet the excess loss, and no plan can be told of it.
    if scenario.impairments.excess_loss_db > 0 and not scenario.has_tones:
        return "mobile.power_margin_db"
    return None


def advice(key: str) -> str:
    """Return the sentence that says how to set a key of `cure_for_off_mobiles`."""
    if key == "mobile.power_margin_db":
        return f"Set {key} to at least impairments.excess_loss_db."
    return f"Set {key} = true."
