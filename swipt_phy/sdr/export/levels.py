"""One file has one full scale, so its weaker part must still stand above the DAC's steps."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db, to_db
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.prediction import predict
from swipt_phy.radios import Radio
from swipt_phy.sdr.export.quality import rail_steps
from swipt_phy.sdr.export.recordings import Recording

_NEGLIGIBLE = 0.02  # of a stream's noise: 0.1 dB
# Radios and receivers are not trusted to keep tones and frames apart beyond this ratio, even in floats.
_WIDEST_GAP = 1e3
# The RMS of tones, in steps: rounding moves their power by under 0.5 % at the first, and 4 % at the second.
_EXACT_TONE_STEPS = 16.0
_LEAST_TONE_STEPS = 4.0
_LEAST_CEILING = 2.0  # a signal that is rounded to zeros measures 1


def with_balanced_levels(plan: Plan, radio: Radio) -> tuple[Plan, list[str]]:
    """Raise the weaker of an aware plan's tones and frames if the DAC would spoil it, and return a note.

    Each has the whole budget while it lasts, so the weaker may always rise to the stronger.
    """
    design = plan.design
    impairments = plan.channel.impairments
    data_w = design.powers_w.sum()
    tones_w = design.tones_w.sum()
    if not (impairments.aware and plan.own is None and data_w and tones_w) or design.is_uplink:
        return plan, []
    steps = min(rail_steps(radio), 2.0 ** (impairments.dac_bits - 1) if impairments.dac_bits else math.inf)
    # The square of one step Δ. The full scale lies the headroom above the stronger part's power in I or Q.
    step_w = max(data_w, tones_w) / 2 * from_db(impairments.dac_headroom_db) / steps**2
    if tones_w > data_w:
        name = "frames"
        # Rounding adds Δ²/6. This is a sub-channel's share, less what the frames' own full scale would give.
        rounding_w = step_w / 6 / plan.channel.responses.layout.sample_noise_w(1.0) * (1 - data_w / tones_w)
        is_spoilt = (plan.prediction.snrs * rounding_w > _NEGLIGIBLE * design.powers_w).any()
        factor = tones_w / data_w if is_spoilt or tones_w > _WIDEST_GAP * data_w else 1.0
        design = replace(design, powers_w=factor * design.powers_w)
    else:
        name = "tones"
        # Raise their RMS to _EXACT_TONE_STEPS steps, but not above the frames'.
        factor = min(_EXACT_TONE_STEPS**2 * step_w, data_w) / tones_w
        design = replace(design, tones_w=factor * design.tones_w)
    if factor < 1 + _NEGLIGIBLE:
        return plan, []
    note = (
        f"The {name} are sent {to_db(factor):.1f} dB stronger than in a run, within the budget, "
        "because tones and frames share the DAC's full scale."
    )
    return replace(plan, prediction=predict(plan.prediction.link, design)), [note]


def check_carried(plan: Plan, recording: Recording, radio: Radio) -> None:
    """Refuse a recording whose planned streams or tones are lost in the DAC's rounding."""
    loop = recording.loop
    ceilings = recording.quality.ceilings
    data_w = loop.transmitter.powers_w.sum()
    tones_w = loop.tone_powers_w.sum()
    cure = "use a DAC with more bits"
    if not plan.channel.impairments.aware:
        cure += ", or set impairments.aware = true"

    is_under_tones = 0 < 2 * data_w < tones_w
    # A fixed rate may step down for the DAC as such, but not for a full scale that the tones have set.
    thresholds = plan.prediction.thresholds if is_under_tones and plan.scenario.coding == "fixed" else 0.0
    least_ceilings = np.minimum(plan.prediction.snrs, np.maximum(thresholds, _LEAST_CEILING))
    is_lost = (ceilings < least_ceilings) & (data_w > 0)
    sent_w = loop.transmitter.powers_w if data_w else loop.tone_powers_w
    if is_lost.any() or (ceilings[sent_w > 0] < _LEAST_CEILING).all():
        stream = int(np.where(is_lost, 0, ceilings).argmin())
        cause = "the signal lies too far below the full scale"
        if is_under_tones:
            cause = (
                f"the frames lie {to_db(tones_w / data_w):.0f} dB below the tones, which set the full scale"
            )
        raise InputError(
            f"--radio: the DAC of {radio.name} leaves sub-channel {plan.channel.subchannels[stream]} of "
            f"{recording.name} an SNR of only {to_db(ceilings[stream]):.1f} dB, because {cause}; {cure}"
        )

    tone_steps = math.sqrt(tones_w / loop.n_channels) * recording.quality.scale * rail_steps(radio)
    if 0 < 2 * tones_w < data_w and tone_steps < _LEAST_TONE_STEPS:
        raise InputError(
            f"--radio: the tones span only {tone_steps:.2g} steps of the DAC of {radio.name}, because they "
            f"lie {to_db(data_w / tones_w):.0f} dB below the frames, which set the full scale; {cure}"
        )
