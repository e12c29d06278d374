"""What users should know of a plan or a run, though nothing failed."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SHARING_MOBILES
from swipt_phy.base.notices import Kind, Notice
from swipt_phy.base.units import from_db, to_db, w_to_dbm
from swipt_phy.chain.harvesting import MOST_DATA_SHORTFALL
from swipt_phy.channel.beams import overlap
from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.plan.allocation import Allocation
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.tones import useful_shares
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.idle_keys import OWN_BEAM_KEYS, idle_keys
from swipt_phy.scenario.mobiles import per_mobile
from swipt_phy.scenario.rectenna import CIRCUITS, RectennaSettings
from swipt_phy.scenario.response.warnings import of_response

# Codes are chosen to lose a block now and then; only more than this share is worth a word.
_NOTABLE_LOSS = 0.05
_NOTABLE_COST_DB = 0.1
_SPIKY = 20  # relative variance of a noise's power between symbols
_MOST_EXACT_SNR_DB = 100
# A diode circuit is out of its range where it is below this efficiency, and another gives ten times as much.
_POOR_EFFICIENCY = 0.04
_COARSE_DB = 1.0


def of_plan(result: AllocationResult, plan: Plan) -> list[Notice]:
    return _notices(
        ("model", _doubts(plan)),
        ("idle key", idle_keys(result.scenario, OWN_BEAM_KEYS * (plan.design.streams.beams is not None))),
        ("model", _limits(result, plan)),
        ("allocation", _unmet_wishes(result, plan.own, plan) if plan.own else ()),
        ("infeasible", () if result.feasible else [_why_infeasible(result, plan) + _or_store(result, plan)]),
        ("infeasible", _without_data(result)),
        ("unproven", _unproven(result)),
        ("overlap", () if plan.prediction.link.counts_all else of_overlap(result.scenario)),
        ("model", _blind(result.scenario)),
        ("model", of_diode(result.scenario.rectenna, result.scenario.channel.carrier_hz, _input_w(result))),
    )


def of_run(result: RunResult, plan: Plan) -> list[Notice]:
    return _notices(
        ("model", _own_parts(result) if result.own_parts else _left_off(result)),
        ("blocks", _lost_blocks(result, plan)),
        ("precision", _imprecise(result, plan)),
        ("precision", _coarse_verdict(result)),
    )


def of_overlap(scenario: Scenario) -> Iterator[str]:
    """For a plan that counts only what a mobile gets of its own beam."""
    if scenario.n_mobiles > MAX_SHARING_MOBILES and overlap(scenario):
        yield (
            f"With more than {MAX_SHARING_MOBILES} mobiles, a plan counts only the power on each one's own "
            "sub-channel. Where beams overlap, they get more."
        )
    elif overlap(scenario):
        cure = "time-switching" if scenario.divides_slot else "optimal"
        yield (
            f"The beams overlap, but {scenario.policy} counts only the power on each mobile's own "
            f'sub-channel. Set policy = "{cure}" to plan with all that arrives.'
        )


def _without_data(result: AllocationResult) -> Iterator[str]:
    if result.feasible and not result.spectral_efficiency and set(result.scenario.mobile.roles) != {"energy"}:
        yield "The mobiles whose role is energy are powered, but no stream is served."
    dropped = [m for m, mobile in enumerate(result.mobiles) if not mobile.active]
    if (
        dropped
        and result.spectral_efficiency
        and result.scenario.policy == "sdma"
        and not result.own_allocation
    ):
        yield f"sdma cannot serve all, and leaves out {_listed('mobile', dropped)}."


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
            f'With rectenna.diode = "{best}" and its own circuit, that is {100 * best_w / input_w:.2g} %.'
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


def _notices(*groups: tuple[Kind, Iterable[str]]) -> list[Notice]:
    return [Notice(line, kind) for kind, lines in groups for line in lines]


def _doubts(plan: Plan) -> Iterator[str]:
    for doubt in plan.prediction.doubts:
        yield f"The prediction may be further off than its stated error: {doubt}."


def _limits(result: AllocationResult, plan: Plan) -> Iterator[str]:
    scenario, inputs_w = result.scenario, plan.prediction.rf_input_w
    if plan.own and scenario.may_overdrive and (useful_shares(plan.channel, inputs_w) < 1).any():
        yield "These tones drive a rectenna past its peak, so it gives less than predicted."
    if faint := np.flatnonzero(plan.prediction.reception.is_faint).tolist():
        yield (
            f"No data arrives on {_listed('stream', faint)}: "
            "the signal is too weak for the pilot receiver to find."
        )
    gains = [gain for part in result.subchannels for gain in (part.downlink_gain, part.uplink_gain or 0)]
    if max(gains) > 1 - 1e-9 and scenario.has_geometry:
        yield "This draw's gain would pass 1, and was capped: the gain formula does not hold so near."
    yield from of_response(scenario)
    if scenario.channel.response:
        yield from _late_paths(result)


def _unproven(result: AllocationResult) -> Iterator[str]:
    is_claimed = result.scenario.policy == "optimal" and result.feasible and not result.own_allocation
    if is_claimed and not result.provably_optimal:
        bound = f"; it is within {result.optimality_gap:.2g} bit/s/Hz" if result.optimality_gap else ""
        yield f"This plan is not proven optimal{bound}."


def _or_store(result: AllocationResult, plan: Plan) -> str:
    """A store helps where it is the circuit that cannot be powered."""
    is_short = np.any(plan.problem.circuit_power_w) and not (result.ceiling_part or result.own_allocation)
    return " A mobile with a capacitor may still work in bursts: try `swipt timeline`." * bool(is_short)


def _why_infeasible(result: AllocationResult, plan: Plan) -> str:
    starved = np.flatnonzero(plan.prediction.starved).tolist()
    who = f"{_listed('mobile', starved)}, whose role is energy"
    if result.own_allocation:
        fault = f"does not power {who}" if starved else "serves no stream, so no data arrives"
        return f"Infeasible: this allocation {fault}."
    if result.ceiling_part:
        threshold_db = np.min(result.scenario.rate.snr_threshold_db)
        return (
            f"Infeasible at any power: the plan's SINR cannot pass {result.ceiling_db:.1f} dB, mostly for "
            f"the {result.ceiling_part}, and the threshold is {threshold_db:g} dB."
        )
    if result.required_power_w is None:
        return f"Infeasible: no transmit power {f'powers {who}' if starved else 'serves a stream'}."
    budget_w, aim = (
        result.scenario.base_station.power_w,
        f"powering {who}," if starved else "the first stream",
    )
    step = f" ({to_db(result.required_power_w / budget_w):+.2f} dB)" if budget_w else ""
    return (
        f"Infeasible: {aim} needs {result.required_power_w:.4g} W, "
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
            "The response has paths that outlast the cyclic prefix. Their interference is not simulated, and "
            f"would cost up to {max(costs_db):.1f} dB of SNR; lengthen waveform.cyclic_prefix."
        )


def _unmet_wishes(result: AllocationResult, own: Allocation, plan: Plan) -> Iterator[str]:
    predicted, design = plan.prediction, plan.design
    splits = np.real(np.asarray(0.0 if own.split_ratio is None else own.split_ratio)).ravel()
    harvests_w = plan.problem.harvest_w((1 - splits) * predicted.rf_input_w)
    needs_w = np.broadcast_to(plan.problem.circuit_power_w, design.n_mobiles)
    for m in np.flatnonzero((design.per_mobile(design.downlink_w * design.has_data) > 0) & ~predicted.active):
        harvest_w, needed_w = harvests_w[m], needs_w[m]
        cause = (
            f"harvests {100 * (1 - harvest_w / needed_w):.3g} % less "
            f"than the {1e3 * needed_w:.4g} mW that it needs"
            if harvest_w < needed_w
            else "has nothing left for its receiver"
        )
        yield f"Mobile {m} {cause}, so no data reaches it. It stays off, with all its input on the rectenna."
    roles = per_mobile(result.scenario, "mobile.roles")
    for m in np.flatnonzero((roles != "both") & (splits != design.splits) & (own.split_ratio is not None)):
        yield f"Mobile {m} has the role {roles[m]}, which sets its split ratio to {design.splits[m]:g}."
    if own.uplink_power_w is not None:
        asked_w = np.resize(np.real(np.asarray(own.uplink_power_w)), len(result.subchannels))
        sent_w = np.array([part.uplink_power_w or 0 for part in result.subchannels])
        if cut := np.flatnonzero(sent_w < asked_w * (1 - 1e-6)).tolist():
            yield f"The power asked on {_listed('stream', cut)} is cut to what the harvest pays for."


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


def _own_parts(result: RunResult) -> Iterator[str]:
    snrs_db = [(each.measured_snr_db, each.predicted_snr_db) for each in result.subchannels]
    harvests_w = [(each.measured_harvest_w, each.predicted_harvest_w) for each in result.mobiles]
    gaps = {
        "SNR": [seen - planned for seen, planned in snrs_db if seen is not None and planned is not None],
        "harvest": [to_db(seen / planned) for seen, planned in harvests_w if planned],
    }
    worst = " and ".join(f"{max(each, key=abs):+z.2f} dB in {name}" for name, each in gaps.items() if each)
    yield f"The plan does not know your {' or '.join(result.own_parts)}." + (
        worst and f" The largest gaps from it are {worst}."
    )


def _left_off(result: RunResult) -> Iterator[str]:
    if key := cure_for_off_mobiles(result):
        off = [str(m) for m, mobile in enumerate(result.mobiles) if mobile.active and not mobile.powered]
        subject = f"Mobiles {', '.join(off)} stay" if len(off) > 1 else f"Mobile {off[0]} stays"
        yield f"{subject} off, as the harvest is less than the plan counted on. {advice(key)}"


def _input_w(result: AllocationResult) -> float:
    """Return the most that a rectenna is planned to get or, if none is fed, could get."""
    if result.ceiling_part:
        return 0.0  # no rectenna would help
    best_gain = max(part.downlink_gain for part in result.subchannels)
    fed_w = max(mobile.predicted_rf_input_w for mobile in result.mobiles)
    return fed_w or result.scenario.base_station.power_w * best_gain


def _lost_blocks(result: RunResult, plan: Plan) -> Iterator[str]:
    streams = result.subchannels
    lost, sent = (sum(getattr(part, name) or 0 for part in streams) for name in ("block_errors", "blocks"))
    if lost > _NOTABLE_LOSS * sent:
        yield f"{lost:,} of {sent:,} code blocks were lost: a BLER of {100 * lost / sent:.3g} %."
    heard = plan.prediction.reception
    is_spiky = any(
        ((each_w > 0.01 * heard.mean_noise_w) & (of > _SPIKY)).any() for of, each_w in heard.scatters
    )
    if lost > 0.01 * sent and is_spiky and (plan.channel.parts.dac_bits or plan.channel.parts.adc_bits):
        yield (
            "Rare peaks clip in a converter, and each can take a block whatever its MCS. "
            "Raise impairments.dac_headroom_db and adc_headroom_db."
        )
    if plan.prediction.served.any() and not result.goodput and not sent and result.verdict == "pass":
        yield (
            "No MCS fits the streams, so they carry filler."
            if result.scenario.rate.fec != "none"
            else "The bit errors are too near one in two to show that any data arrives."
        )


def _imprecise(result: RunResult, plan: Plan) -> Iterator[str]:
    streams = result.subchannels
    for m, (mobile, needed_w) in enumerate(zip(result.mobiles, plan.needed_harvest_w, strict=True)):
        most_w, gap_w = MOST_DATA_SHORTFALL * needed_w, abs(mobile.measured_harvest_w - needed_w)
        if (
            mobile.active
            and needed_w
            and not plan.design.has_tones
            and mobile.harvest_tolerance_w > max(most_w, gap_w)
        ):
            yield f"The run is too short to tell whether mobile {m} is powered; raise run.symbols."
    measured = {k: part for k, part in enumerate(streams) if part.measured_snr_db is not None}
    if weak := [k for k, part in measured.items() if part.tolerance_db is None]:
        yield f"The SNR of {_listed('stream', weak)} is beyond what this run can measure; do not rely on it."
    if fine := [k for k, part in measured.items() if (part.predicted_snr_db or 0) > _MOST_EXACT_SNR_DB]:
        yield (
            f"The measured SNR of {_listed('stream', fine)} "
            "includes the rounding of single-precision samples."
        )


def _coarse_verdict(result: RunResult) -> Iterator[str]:
    least_db = result.resolution_db
    is_measured = any(part.measured_snr_db is not None for part in result.subchannels)
    if is_measured and (least_db is None or least_db > _COARSE_DB):
        size = "any size" if least_db is None else f"up to {least_db:.1f} dB"
        yield f"This verdict could miss a hidden loss of signal of {size}; raise run.symbols."


def _listed(noun: str, numbers: list[int]) -> str:
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
