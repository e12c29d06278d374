"""What users should know of a plan, though nothing failed."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Kind, Notice
from swipt_phy.base.units import from_db, to_db, w_to_dbm
from swipt_phy.link.own_allocation import of_own_allocation
from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.link.subcarriers import too_narrow
from swipt_phy.link.wording import listed
from swipt_phy.plan import sdma
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.tones import harvest_doubts, useful_shares
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.idle_keys import OWN_BEAM_KEYS, idle_keys
from swipt_phy.scenario.rectenna import CIRCUITS, RectennaSettings

_NOTABLE_COST_DB = 0.1
# A diode circuit is out of its range where it is below this efficiency, and another gives ten times as much.
_POOR_EFFICIENCY = 0.04


def of_plan(result: AllocationResult, plan: Plan) -> list[Notice]:
    # More power would not help a plan whose receiver can find no frame.
    is_deaf = plan.prediction.is_deaf
    lacks_power = not result.feasible and not is_deaf
    return notices(
        ("model", _doubts(plan)),
        ("idle key", idle_keys(result.scenario, OWN_BEAM_KEYS * (plan.design.streams.beams is not None))),
        ("model", _limits(result, plan)),
        ("allocation", of_own_allocation(plan)),
        ("infeasible" if is_deaf else "model", too_narrow(result.scenario)),
        ("infeasible", [_why_infeasible(result, plan) + _or_store(result, plan)] if lacks_power else ()),
        ("infeasible", _without_data(result)),
        ("unproven", _unproven(result)),
        ("unproven", _sdma_in_multipath(result, plan)),
        ("overlap", plan.prediction.link.accounting.warnings(result.scenario)),
        ("model", _blind(result.scenario)),
        ("model", of_diode(result.scenario.rectenna, result.scenario.channel.carrier_hz, _input_w(result))),
    )


def _without_data(result: AllocationResult) -> Iterator[str]:
    if result.feasible and not result.spectral_efficiency and set(result.scenario.mobile.roles) != {"energy"}:
        yield "The mobiles whose role is energy are powered, but no data stream is served."
    dropped = [m for m, mobile in enumerate(result.mobiles) if not mobile.active]
    if dropped and result.spectral_efficiency and _is_by_policy(result, "sdma"):
        yield (
            "SDMA cannot serve every mobile within the power budget, and leaves out "
            f"{listed('mobile', dropped)}. Raise base_station.power_w, or lower rate.snr_threshold_db."
        )
    elif (
        result.spectral_efficiency
        and result.scenario.channel.owners == "chosen"
        and not result.own_allocation
    ):
        served = {part.mobile for part in result.subchannels if part.predicted_snr_db is not None}
        if left := [m for m, each in enumerate(result.mobiles) if each.role != "energy" and m not in served]:
            yield (
                f"The plan gives no sub-channel to {listed('mobile', left)}. To share the band otherwise, "
                "set mobile.weights, or list each sub-channel's mobile in channel.owners."
            )


def _is_by_policy(result: AllocationResult, policy: str) -> bool:
    return result.scenario.policy == policy and not result.own_allocation


def of_diode(rectenna: RectennaSettings, carrier_hz: float, input_w: float) -> Iterator[str]:
    """Name the diode circuit that suits this input, if the chosen one is far out of its range."""
    if rectenna.model != "diode" or not input_w:
        return
    own_w, outputs_w = rectenna.build(carrier_hz).output_w(input_w), {}
    for name in CIRCUITS if own_w < _POOR_EFFICIENCY * input_w else ():
        with suppress(InputError):  # its model does not hold at this carrier
            outputs_w[name] = RectennaSettings(model="diode", diode=name).build(carrier_hz).output_w(input_w)
    if (best_w := max(outputs_w.values(), default=0)) > 10 * own_w:
        best = max(outputs_w, key=outputs_w.__getitem__)
        is_stock = all(getattr(rectenna, key) == value for key, value in CIRCUITS[rectenna.diode].items())
        scale = "milliwatts" if rectenna.diode == "hsms-286x" else "other input powers"
        subject = f"The {rectenna.diode} diode suits {scale}, and" if is_stock else "This diode circuit"
        level = f"{w_to_dbm(input_w):z.0f} dBm"
        yield (
            f"{subject} converts only {100 * own_w / input_w:.2g} % of a tone at {level}. "
            f'With rectenna.diode = "{best}" and its default circuit, it would convert '
            f"{100 * best_w / input_w:.2g} %."
        )


def cure_for_off_mobiles(result: RunResult) -> str | None:
    """If the plan counted on mobiles that stayed off, return the key that tells it what it did not know."""
    scenario = result.scenario
    if not any(mobile.active and not mobile.powered for mobile in result.mobiles):
        return None
    # Tones do not meet the excess loss, and no plan can be told of it.
    is_lossy = scenario.impairments.excess_loss_db > 0 and not scenario.has_tones
    return _key_to_awareness(scenario) or ("mobile.power_margin_db" if is_lossy else None)


def advice(key: str) -> str:
    if key == "mobile.power_margin_db":
        return f"Set {key} to at least impairments.excess_loss_db."
    return f"Set {key} = true."


def notices(*groups: tuple[Kind, Iterable[str]]) -> list[Notice]:
    return [Notice(line, kind) for kind, lines in groups for line in lines]


def _doubts(plan: Plan) -> Iterator[str]:
    for doubt in plan.prediction.doubts:
        yield f"The prediction may be further off than its stated error: {doubt}."
    for doubt in harvest_doubts(plan.prediction):
        yield f"The predicted harvest is uncertain: {doubt}."


def _limits(result: AllocationResult, plan: Plan) -> Iterator[str]:
    scenario, inputs_w = result.scenario, plan.prediction.rf_input_w
    if plan.own and scenario.may_overdrive and (useful_shares(plan.channel, inputs_w) < 1).any():
        yield (
            "Your tones drive a rectenna past the peak of its measured curve, so it delivers less DC power "
            "than predicted. Lower the tones' power."
        )
    if (faint := np.flatnonzero(plan.prediction.reception.is_faint).tolist()) and not any(
        too_narrow(scenario)
    ):
        yield (
            f"No data arrives on {listed('stream', faint)}: "
            "the signal is too weak for the pilot receiver to find."
        )
    gains = [gain for part in result.subchannels for gain in (part.downlink_gain, part.uplink_gain or 0)]
    if max(gains) > 1 - 1e-9 and scenario.has_geometry:
        yield (
            "On this channel draw a path gain would exceed 0 dB, and was capped there: the path-gain formula "
            "does not hold so near the array. Raise mobile.distances_m."
        )
    yield from of_scenario(scenario)
    if scenario.channel.response:
        yield from _late_paths(result)


def _unproven(result: AllocationResult) -> Iterator[str]:
    if _is_by_policy(result, "optimal") and result.feasible and not result.provably_optimal:
        gap = result.optimality_gap
        bound = f" The optimum is at most {gap:.2g} bit/s/Hz higher." if gap else ""
        yield f"This plan is the best one found, but is not proven optimal.{bound}"


def _sdma_in_multipath(result: AllocationResult, plan: Plan) -> Iterator[str]:
    sent_w = plan.design.powers_w.sum()
    if _is_by_policy(result, "sdma") and result.scenario.is_selective and result.feasible and sent_w > 0:
        # Rounded up, so that it stays a bound.
        gap_db = math.ceil(100 * max(to_db(sent_w / sdma.power_bound_w(plan.prediction)), 0)) / 100
        hardware = " with ideal hardware" if result.scenario.plans_for_parts else ""
        yield (
            f"Under multipath, SDMA's beams are not proven optimal. The plan sends {sent_w:.4g} W, at most "
            f"{gap_db:.2f} dB more than the least that serves the same mobiles{hardware}."
        )


def _or_store(result: AllocationResult, plan: Plan) -> str:
    """A store helps where it is the circuit that cannot be powered."""
    is_short = np.any(plan.problem.circuit_power_w) and not (result.ceiling_part or result.own_allocation)
    return " A mobile with a capacitor may still work in bursts: try `swipt timeline`." * bool(is_short)


def _why_infeasible(result: AllocationResult, plan: Plan) -> str:
    starved = np.flatnonzero(plan.prediction.starved).tolist()
    who = f"{listed('mobile', starved)}, whose role is energy"
    if result.own_allocation:
        fault = f"does not power {who}" if starved else "serves no stream, so no data arrives"
        return f"Infeasible: this allocation {fault}."
    if result.ceiling_part:
        threshold_db = np.min(result.scenario.rate.snr_threshold_db)
        return (
            f"Infeasible at any power: the SINR levels off at {result.ceiling_db:.1f} dB, mostly because of "
            f"the {result.ceiling_part}, but the threshold is {threshold_db:g} dB. "
            "Lower rate.snr_threshold_db, or reduce that impairment."
        )
    if result.required_power_w is None:
        return (
            f"Infeasible: no transmit power is enough to {f'power {who}' if starved else 'serve a stream'}."
        )
    budget_w = result.scenario.base_station.power_w
    aim = f"powering {who}," if starved else "serving even one stream"
    step = f" ({to_db(result.required_power_w / budget_w):+.2f} dB)" if budget_w else ""
    return (
        f"Infeasible: {aim} needs a transmit power of {result.required_power_w:.4g} W, "
        f"{result.extra_power_w:.4g} W more{step} than the budget of {budget_w:.4g} W."
    )


def _late_paths(result: AllocationResult) -> Iterator[str]:
    shares = result.scenario.response_on_bins(uplink=result.scenario.link == "uplink").interference
    costs_db = [
        to_db(1 + shares[part.mobile] * from_db(part.predicted_snr_db))
        for part in result.subchannels
        if part.predicted_snr_db is not None and part.mobile is not None
    ]
    if max(costs_db, default=0) > _NOTABLE_COST_DB:
        yield (
            "The measured response has paths that outlast the cyclic prefix. Their interference is not "
            f"simulated, and would cost up to {max(costs_db):.1f} dB of SNR; "
            "lengthen waveform.cyclic_prefix."
        )


def _key_to_awareness(scenario: Scenario) -> str | None:
    if scenario.has_real_parts and not scenario.impairments.aware:
        return "impairments.aware"  # which covers the rectenna too
    return "rectenna.aware" if scenario.hides_rectenna else None


def _blind(scenario: Scenario) -> Iterator[str]:
    if key := _key_to_awareness(scenario):
        unknown = ["the real parts"] * (key == "impairments.aware")
        unknown += [f"the {scenario.rectenna.model} rectenna"] * scenario.hides_rectenna
        yield (
            f"The plan does not know {' or '.join(unknown)}, so what it predicts holds only for ideal "
            f"{'parts' if key == 'impairments.aware' else 'rectennas'}. {advice(key)}"
        )


def _input_w(result: AllocationResult) -> float:
    """Return the most that a rectenna is planned to get or, if none is fed, could get."""
    if result.ceiling_part:
        return 0.0  # no rectenna would help
    best_gain = max(part.downlink_gain for part in result.subchannels)
    fed_w = max(mobile.predicted_rf_input_w for mobile in result.mobiles)
    return fed_w or result.scenario.base_station.power_w * best_gain
