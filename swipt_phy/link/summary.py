"""From a plan and what was observed to the result that users get."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from swipt_phy.base.arrays import abs_squared
from swipt_phy.base.records import Record
from swipt_phy.base.units import finite_db
from swipt_phy.chain.codec import StreamCodec
from swipt_phy.chain.decoding import StreamTally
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


def summarise(plan: Plan, observed: Observation, verdict: Verdict) -> RunResult:
    """Return the run's result.

    Goodputs are in bits per channel use: a data subcarrier for one OFDM symbol. The uses that time-switched
    tones take from the data count too.
    """
    is_trained = plan.scenario.impairments.beam == "trained"
    planned = describe(plan, observed.responses.downlink_beams.weights if is_trained else None)
    layout = observed.transmitter.layout
    codecs = observed.transmitter.codecs
    checks = verdict.streams
    time_share = plan.design.data_share
    uses_per_stream = observed.n_frames * layout.stream_symbols / time_share
    all_uses = uses_per_stream * layout.n_subchannels

    delivered_bits = {
        k: _delivered_bits(plan, k, codecs[k], tally, checks[k]) for k, tally in observed.data.streams.items()
    }
    goodputs = {k: bits / uses_per_stream for k, bits in delivered_bits.items()}
    subchannels = tuple(
        _stream_row(row, plan, observed, k, checks.get(k, StreamCheck()), goodputs.get(k, 0.0))
        for k, row in enumerate(planned.subchannels)
    )
    mobiles = tuple(_mobile_row(row, plan, observed, m) for m, row in enumerate(planned.mobiles))

    goodput = float(np.sum([stream.goodput for stream in subchannels]) / layout.n_subchannels)
    # Without a code there are no blocks to lose, so what is offered is what is delivered.
    offered_bits = sum(
        8.0 * observed.n_frames * codecs[k].payload_bytes if codecs[k].code else delivered_bits.get(k, 0.0)
        for k in checks.keys() & codecs.keys()
    )
    breakdown = _breakdown(planned.spectral_efficiency, offered_bits / all_uses, goodput, layout)
    rates = [
        measured_rate(plan, k, check)
        for k, check in checks.items()
        if observed.powered[plan.design.owners[k]]
    ]
    result = RunResult(
        **_fields(planned, subchannels=subchannels, mobiles=mobiles),
        verdict="fail" if verdict.failures else "pass",
        failures=verdict.failures,
        resolution_db=verdict.resolution_db,
        symbols=observed.n_frames * layout.data_symbols,
        samples=round(observed.n_frames * layout.n_samples / time_share),
        tone_samples=observed.tones.transmit.n_readings * layout.numerology.fft_size
        if observed.tones
        else None,
        transmit_power_w=max(meter.mean_w for meter in observed.transmits),
        measured_spectral_efficiency=time_share * sum(rates) / layout.n_subchannels,
        goodput=goodput,
        goodput_if_powered=sum(delivered_bits.values()) / all_uses,
        throughput_bps=breakdown.delivered * layout.numerology.sample_rate_hz,
        rate_breakdown=breakdown,
        stages=observed.stages,
        own_parts=observed.own_parts,
    )
    return replace(result, warnings=(*result.warnings, *run_warnings.of_run(result, plan)))


def _fields(planned: Record, **measured: object) -> dict[str, Any]:
    """Return the fields of a plan's record, with these replaced."""
    return vars(planned) | measured


def _stream_row(
    planned: SubchannelPlan, plan: Plan, observed: Observation, k: int, check: StreamCheck, goodput: float
) -> SubchannelResult:
    """Add stream k's measurements to its plan. If it was not decoded, all its blocks count as lost."""
    codec = observed.transmitter.codecs.get(k)
    tally = observed.data.streams.get(k)
    is_coded = plan.scenario.rate.fec != "none"
    blocks = observed.n_frames * codec.n_blocks if codec else 0
    # Energy is causal: what reached a mobile that stayed off is measured, but never decoded.
    is_decoded = tally is not None and bool(observed.powered[plan.design.owners[k]])
    evm = tally.subcarriers.evm if tally and tally.subcarriers.n_rows else None
    uncancelled_share = None
    if tally and planned.cancelled:
        n_symbols = observed.n_frames * observed.transmitter.layout.stream_symbols
        uncancelled_share = tally.uncancelled_symbols / n_symbols
    if tally is None or not is_decoded:
        tally = StreamTally(blocks=blocks, block_errors=blocks)
    return SubchannelResult(
        **_fields(planned, effective_snr_db=finite_db(check.effective_snr)),
        predicted_effective_snr_db=planned.effective_snr_db,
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
        uncancelled_share=uncancelled_share,
    )


def _mobile_row(planned: MobilePlan, plan: Plan, observed: Observation, mobile: int) -> MobileResult:
    """Add a mobile's measurements to its plan. The harvest's tolerance includes the model's error."""
    harvest = observed.harvests[mobile]
    transmit_meter = observed.data.mobile_transmits.get(mobile)
    sent_w = transmit_meter.mean_w if transmit_meter else 0.0
    model_error_w = plan.prediction.link.power_error * planned.predicted_harvest_w
    beam_gain = 1.0  # a user's own weights are sent exactly
    if plan.design.streams.beams is None:
        beam_gain = float(abs_squared(observed.responses.downlink_beams.coupling)[mobile, mobile])
    return MobileResult(
        **vars(planned),
        powered=bool(observed.powered[mobile]),
        beam_gain=beam_gain,
        rf_input_w=harvest.rf_input_w,
        measured_harvest_w=harvest.dc_w,
        neglected_harvest_w=float(plan.prediction.neglected_w[mobile]),
        harvest_tolerance_w=harvest.dc_tolerance_w + model_error_w,
        sent_power_w=None if plan.scenario.link == "downlink" else sent_w,
    )


def _delivered_bits(plan: Plan, k: int, codec: StreamCodec, tally: StreamTally, check: StreamCheck) -> float:
    bits = codec.delivered_bits(tally.delivered_bytes, tally.bits, tally.bit_errors)
    if codec.code:
        return bits
    # Uncoded bits stand for an ideal code, which carries no more than the stream's rate.
    max_snr = plan.prediction.thresholds[k] if plan.scenario.coding == "fixed" else math.inf
    return min(bits, tally.meter.n_symbols * math.log2(1 + min(check.effective_snr, max_snr)))


def measured_rate(plan: Plan, k: int, check: StreamCheck) -> float:
    """Return the paper's rate at the measured SNR: log2(1 + SNR), or log2(1 + θ) if that reaches θ."""
    if check.measured_snr_db is None:
        return 0.0
    if plan.scenario.coding == "fixed":
        return math.log2(1 + plan.prediction.thresholds[k]) if check.meets_threshold else 0.0
    return math.log2(1 + check.effective_snr)


def _breakdown(shannon: float, offered: float, goodput: float, layout: FrameLayout) -> RateBreakdown:
    """Take each overhead from the goodput in turn, as the share of subcarriers or time that it leaves."""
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
