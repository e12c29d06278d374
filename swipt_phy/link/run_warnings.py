"""What users should know of a run, beyond the warnings of its plan."""

from collections.abc import Iterator

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db
from swipt_phy.chain.harvesting import MOST_DATA_SHORTFALL
from swipt_phy.link.results import RunResult
from swipt_phy.link.subcarriers import left_empty
from swipt_phy.link.warnings import advice, cure_for_off_mobiles, notices
from swipt_phy.link.wording import listed
from swipt_phy.plan.planning import Plan

# Codes are chosen to lose a block now and then; only more than this share is worth a word.
_NOTABLE_LOSS = 0.05
_SPIKY = 20  # relative variance of a noise's power between symbols
_MOST_EXACT_SNR_DB = 100
_COARSE_DB = 1.0


def of_run(result: RunResult, plan: Plan) -> list[Notice]:
    return notices(
        ("model", _own_parts(result) if result.own_parts else _left_off(result)),
        ("model", left_empty(result.scenario)),
        ("blocks", _lost_blocks(result, plan)),
        ("precision", _imprecise(result, plan)),
        ("precision", _coarse_verdict(result)),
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
        worst and f" The largest differences between measured and predicted are {worst}."
    )


def _left_off(result: RunResult) -> Iterator[str]:
    if key := cure_for_off_mobiles(result):
        off = [m for m, mobile in enumerate(result.mobiles) if mobile.active and not mobile.powered]
        subject = f"{listed('Mobile', off)} stay{'s' * (len(off) == 1)}"
        yield f"{subject} off, as the harvest is less than the plan counted on. {advice(key)}"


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
            "Rare signal peaks clip in the DAC or ADC, and each can destroy a code block at any MCS. "
            "Raise impairments.dac_headroom_db and impairments.adc_headroom_db."
        )
    if plan.prediction.served.any() and not result.goodput and not sent and result.verdict == "pass":
        yield (
            "No MCS fits the streams' SNR and frame length, so they carry filler symbols and no payload."
            if result.scenario.rate.fec != "none"
            else "The BER is too close to 0.5 to show that any data arrives."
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
        yield (
            f"The SNR of {listed('stream', weak)} is beyond what this run can measure, so do not rely on "
            "the measured value; raise run.symbols."
        )
    if fine := [k for k, part in measured.items() if (part.predicted_snr_db or 0) > _MOST_EXACT_SNR_DB]:
        yield (
            f"The SNR of {listed('stream', fine)} is above {_MOST_EXACT_SNR_DB} dB, where the rounding "
            "noise of single-precision samples can lower the measured value."
        )


def _coarse_verdict(result: RunResult) -> Iterator[str]:
    least_db = result.resolution_db
    is_measured = any(part.measured_snr_db is not None for part in result.subchannels)
    if is_measured and (least_db is None or least_db > _COARSE_DB):
        size = "any size" if least_db is None else f"up to {least_db:.1f} dB"
        yield f"In so short a run, the verdict could miss a loss of signal of {size}; raise run.symbols."
