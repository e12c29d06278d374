"""What users should know of a run, beyond the warnings of its plan."""

from collections.abc import Iterator

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db
from swipt_phy.chain.harvesting import MOST_DATA_SHORTFALL
from swipt_phy.link.results import RunResult
from swipt_phy.link.subcarriers import left_empty
from swipt_phy.link.warnings import advice, cure_for_off_mobiles
from swipt_phy.link.wording import listed
from swipt_phy.plan.planning import Plan

# Codes are chosen to lose a block now and then. A BLER is worth a word above the first figure, or above the
# second if clipping is to blame.
_NOTABLE_BLER = 0.05
_NOTABLE_BLER_FROM_CLIPPING = 0.01
# Noise comes in rare bursts if its power's relative variance between symbols is above the first figure.
# It matters if it is more than the second of all the noise.
_BURSTY_VARIANCE = 20
_NOTABLE_NOISE_SHARE = 0.01
_MAX_EXACT_SNR_DB = 100  # in single precision
_COARSE_RESOLUTION_DB = 1.0


def of_run(result: RunResult, plan: Plan) -> list[Notice]:
    return [
        *(_own_parts(result) if result.own_parts else _mobiles_left_off(result)),
        *left_empty(result.scenario),
        *_lost_blocks(result, plan),
        *_no_payload(result, plan),
        *_uncertain_harvests(result, plan),
        *_uncertain_snrs(result),
        *_coarse_verdict(result),
    ]


def _own_parts(result: RunResult) -> Iterator[Notice]:
    """Give the largest gaps from the plan, which are what the user's own parts did."""
    snr_gaps_db = [
        stream.measured_snr_db - stream.predicted_snr_db
        for stream in result.subchannels
        if stream.measured_snr_db is not None and stream.predicted_snr_db is not None
    ]
    harvest_gaps_db = [
        to_db(mobile.measured_harvest_w / mobile.predicted_harvest_w)
        for mobile in result.mobiles
        if mobile.predicted_harvest_w
    ]
    largest = [
        f"{max(gaps_db, key=abs):+z.2f} dB in {quantity}"
        for quantity, gaps_db in (("SNR", snr_gaps_db), ("harvest", harvest_gaps_db))
        if gaps_db
    ]
    text = f"The plan does not know your {' or '.join(result.own_parts)}."
    if largest:
        text += f" The largest differences between measured and predicted are {' and '.join(largest)}."
    yield Notice(text, "model", code="plan-ignores-own-parts")


def _mobiles_left_off(result: RunResult) -> Iterator[Notice]:
    key = cure_for_off_mobiles(result)
    if key is None:
        return
    off = [m for m, mobile in enumerate(result.mobiles) if mobile.active and not mobile.powered]
    verb = "stays" if len(off) == 1 else "stay"
    text = f"{listed('Mobile', off)} {verb} off, as the harvest is less than the plan counted on. "
    text += advice(key)
    if key == "impairments.aware":
        yield Notice(text, "model", code="mobile-off-from-impairments")
    elif key == "rectenna.aware":
        yield Notice(text, "model", code="mobile-off-from-rectenna")
    else:
        yield Notice(text, "model", code="mobile-off-from-excess-loss")


def _lost_blocks(result: RunResult, plan: Plan) -> Iterator[Notice]:
    n_sent = sum(stream.blocks or 0 for stream in result.subchannels)
    n_lost = sum(stream.block_errors or 0 for stream in result.subchannels)
    if n_lost > _NOTABLE_BLER * n_sent:
        text = f"{n_lost:,} of {n_sent:,} code blocks were lost: a BLER of {100 * n_lost / n_sent:.3g} %."
        yield Notice(text, "blocks", code="high-bler")
    has_converters = plan.channel.impairments.dac_bits or plan.channel.impairments.adc_bits
    if n_lost > _NOTABLE_BLER_FROM_CLIPPING * n_sent and has_converters and _has_rare_bursts(plan):
        yield Notice(
            "Rare signal peaks clip in the DAC or ADC, and each can destroy a code block at any MCS. "
            "Raise impairments.dac_headroom_db and impairments.adc_headroom_db.",
            "blocks",
            code="clipping-loses-blocks",
        )


def _has_rare_bursts(plan: Plan) -> bool:
    reception = plan.prediction.reception
    return any(
        ((powers_w > _NOTABLE_NOISE_SHARE * reception.mean_noise_w) & (variances > _BURSTY_VARIANCE)).any()
        for variances, powers_w in reception.impulsive_noises
    )


def _no_payload(result: RunResult, plan: Plan) -> Iterator[Notice]:
    """Explain a run that passes with streams served, and yet delivers nothing."""
    has_blocks = any(stream.blocks for stream in result.subchannels)
    if result.goodput or has_blocks or result.verdict != "pass" or not plan.prediction.served.any():
        return
    if result.scenario.rate.fec == "none":
        text = "The BER is too close to 0.5 to show that any data arrives."
        yield Notice(text, "blocks", code="ber-near-half")
    else:
        text = "No MCS fits the streams' SNR and frame length, so they carry filler symbols and no payload."
        yield Notice(text, "blocks", code="no-mcs-fits")


def _uncertain_harvests(result: RunResult, plan: Plan) -> Iterator[Notice]:
    """Warn where a harvest from random data is known too roughly to compare with the circuit's need."""
    if plan.design.has_tones:
        return
    for m, (mobile, needed_w) in enumerate(zip(result.mobiles, plan.needed_harvest_w, strict=True)):
        allowed_shortfall_w = MOST_DATA_SHORTFALL * needed_w
        gap_w = abs(mobile.measured_harvest_w - needed_w)
        if mobile.active and needed_w and mobile.harvest_tolerance_w > max(allowed_shortfall_w, gap_w):
            text = f"The run is too short to tell whether mobile {m} is powered; raise run.symbols."
            yield Notice(text, "precision", code="run-too-short-for-harvest")


def _uncertain_snrs(result: RunResult) -> Iterator[Notice]:
    """Name the streams that are too weak to measure in this run, or too clean for single precision."""
    measured = {k: row for k, row in enumerate(result.subchannels) if row.measured_snr_db is not None}
    unbounded = [k for k, stream in measured.items() if stream.tolerance_db is None]
    if unbounded:
        yield Notice(
            f"The SNR of {listed('stream', unbounded)} is beyond what this run can measure, so do not rely "
            "on the measured value; raise run.symbols.",
            "precision",
            code="snr-unmeasurable",
        )
    too_clean = [k for k, stream in measured.items() if (stream.predicted_snr_db or 0) > _MAX_EXACT_SNR_DB]
    if too_clean:
        yield Notice(
            f"The SNR of {listed('stream', too_clean)} is above {_MAX_EXACT_SNR_DB} dB, where the rounding "
            "noise of single-precision samples can lower the measured value.",
            "precision",
            code="snr-beyond-single-precision",
        )


def _coarse_verdict(result: RunResult) -> Iterator[Notice]:
    resolution_db = result.resolution_db
    is_measured = any(stream.measured_snr_db is not None for stream in result.subchannels)
    if is_measured and (resolution_db is None or resolution_db > _COARSE_RESOLUTION_DB):
        size = "any size" if resolution_db is None else f"up to {resolution_db:.1f} dB"
        text = f"In so short a run, the verdict could miss a loss of signal of {size}; raise run.symbols."
        yield Notice(text, "precision", code="coarse-verdict")
