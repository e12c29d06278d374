"""From a plan and what was observed to the result that users get."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from swipt_phy.base.arrays import squared
from swipt_phy.base.records import Record
from swipt_phy.base.units import finite_db
from swipt_phy.chain.decoding import StreamTally
from swipt_phy.chain.streams import StreamCodec
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.link import run_warnings
from swipt_phy.link.allocation import describe
from swipt_phy.link.checks.observation import Observation
from swipt_phy.link.checks.streams import StreamCheck
from swipt_phy.link.results import (
    MobilePlan,
    MobileResult,
    RateBreakdown,
    RunResult,
    SubchannelPlan,
    SubchannelResult,
)
from swipt_phy.link.verdict import Verdict
from swipt_phy.plan.planning import Plan


def summarise(plan: Plan, seen: Observation, verdict: Verdict) -> RunResult:
    planned, layout = describe(plan), seen.transmitter.layout
    checks, failures = verdict.streams, verdict.failures
    codecs = seen.transmitter.codecs
    delivered_bits = {
        k: _delivered_bits(plan, k, codecs[k], tally, checks[k]) for k, tally in seen.data.streams.items()
    }
    time_share = plan.design.data_share
    stream_slots = seen.n_frames * layout.stream_symbols / time_share
    all_slots = stream_slots * layout.n_subchannels

    goodputs = {k: bits / stream_slots for k, bits in delivered_bits.items()}
    subchannels = tuple(
        _subchannel(part, plan, seen, k, checks.get(k, StreamCheck()), goodputs.get(k, 0.0))
        for k, part in enumerate(planned.subchannels)
    )
    goodput = float(np.sum([subchannel.goodput for subchannel in subchannels]) / layout.n_subchannels)
    offered_bits = sum(
        8.0 * seen.n_frames * codecs[k].payload_bytes if codecs[k].code else delivered_bits.get(k, 0.0)
        for k in checks.keys() & codecs.keys()
    )
    breakdown = _breakdown(planned.spectral_efficiency, offered_bits / all_slots, goodput, layout)
    rates = [
        _paper_rate(plan, k, check) for k, check in checks.items() if seen.powered[plan.design.owners[k]]
    ]
    mobiles = tuple(_mobile(part, plan, seen, m) for m, part in enumerate(planned.mobiles))
    result = RunResult(
        **_fields(planned, subchannels=subchannels, mobiles=mobiles),
        verdict="fail" if failures else "pass",
        failures=failures,
        resolution_db=verdict.resolution_db,
        symbols=seen.n_frames * layout.data_symbols,
        samples=round(seen.n_frames * layout.n_samples / time_share),
        tone_samples=seen.tones.transmit.n_readings * layout.numerology.fft_size if seen.tones else None,
        transmit_power_w=max(meter.mean_w for meter in seen.transmits),
        measured_spectral_efficiency=time_share * sum(rates) / layout.n_subchannels,
        goodput=goodput,
        goodput_if_powered=sum(delivered_bits.values()) / all_slots,
        throughput_bps=breakdown.delivered * layout.numerology.sample_rate_hz,
        rate_breakdown=breakdown,
        stages=seen.stages,
        own_parts=seen.own_parts,
    )
    return replace(result, warnings=(*result.warnings, *run_warnings.of_run(result, plan)))


def _fields(planned: Record, **measured: object) -> dict[str, Any]:
    return vars(planned) | measured


def _subchannel(
    part: SubchannelPlan, plan: Plan, seen: Observation, k: int, check: StreamCheck, goodput: float
) -> SubchannelResult:
    codec, tally = seen.transmitter.codecs.get(k), seen.data.streams.get(k)
    is_coded = plan.scenario.rate.fec != "none"
    blocks = seen.n_frames * codec.n_blocks if codec else 0
    # Energy is causal: what reached a mobile that stayed off is measured, but never decoded.
    is_decoded = tally is not None and bool(seen.powered[plan.design.owners[k]])
    evm = tally.subcarriers.evm if tally and tally.subcarriers.n_rows else None
    if tally is None or not is_decoded:
        tally = StreamTally(blocks=blocks, block_errors=blocks)
    return SubchannelResult(
        **_fields(part, effective_snr_db=finite_db(check.effective_snr)),
        predicted_effective_snr_db=part.effective_snr_db,
        evm_percent=None if evm is None else 100 * evm,
        measured_snr_db=check.measured_snr_db,
        tolerance_db=check.tolerance_db,
        qam=2**codec.format.bits_per_symbol if codec else None,
        code_rate=codec.format.code_rate if codec else None,
        filler=codec is not None and codec.format.filler,
        bits=tally.bits,
        bit_errors=tally.bit_errors,
        expected_bit_errors=check.expected_bit_errors if is_decoded else None,
        blocks=tally.blocks if is_coded else None,
        block_errors=tally.block_errors if is_coded else None,
        goodput=goodput if is_decoded else 0.0,
    )


def _mobile(part: MobilePlan, plan: Plan, seen: Observation, mobile: int) -> MobileResult:
    harvest, sent = seen.harvests[mobile], seen.data.mobile_transmits.get(mobile)
    sent_w = sent.mean_w if sent else 0.0
    return MobileResult(
        **vars(part),
        powered=bool(seen.powered[mobile]),
        beam_gain=1.0
        if plan.design.streams.beams is not None
        else float(squared(seen.responses.downlink_beams.coupling)[mobile, mobile]),
        rf_input_w=harvest.rf_input_w,
        measured_harvest_w=harvest.dc_w,
        neglected_harvest_w=float(plan.prediction.neglected_w[mobile]),
        harvest_tolerance_w=harvest.dc_tolerance_w
        + plan.prediction.link.power_error * part.predicted_harvest_w,
        sent_power_w=None if plan.scenario.link == "downlink" else sent_w,
    )


def _delivered_bits(plan: Plan, k: int, codec: StreamCodec, tally: StreamTally, check: StreamCheck) -> float:
    bits = codec.delivered_bits(tally.delivered_bytes, tally.bits, tally.bit_errors)
    if codec.code:
        return bits
    # Uncoded bits stand for an ideal code, which carries no more than the stream's rate.
    most_snr = plan.prediction.thresholds[k] if plan.scenario.coding == "fixed" else math.inf
    return min(bits, tally.meter.n_symbols * math.log2(1 + min(check.effective_snr, most_snr)))


def _paper_rate(plan: Plan, k: int, check: StreamCheck) -> float:
    if check.measured_snr_db is None:
        return 0.0
    if plan.scenario.coding == "fixed":
        return math.log2(1 + plan.prediction.thresholds[k]) * check.meets_threshold
    return math.log2(1 + check.effective_snr)


def _breakdown(shannon: float, offered: float, goodput: float, layout: FrameLayout) -> RateBreakdown:
    numerology = layout.numerology
    with_pilots = goodput * layout.data_bins.size / layout.subcarriers.size
    with_lead = with_pilots * layout.data_symbols / layout.n_symbols
    with_prefix = with_lead * numerology.fft_size / numerology.symbol_samples
    delivered = with_prefix * layout.subcarriers.size / numerology.fft_size
    return RateBreakdown(
        shannon=shannon,
        coding_and_modulation=shannon - offered,
        lost_blocks=max(offered - goodput, 0.0),
        pilots=goodput - with_pilots,
        preamble_and_header=with_pilots - with_lead,
        cyclic_prefix=with_lead - with_prefix,
        guard_band=with_prefix - delivered,
        delivered=delivered,
    )
