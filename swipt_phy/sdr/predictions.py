"""What a plan expects `receive` to measure, for an export's reference, and when a capture may miss that."""

import math
from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import Floats, abs_squared
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import finite_db, from_db, to_db
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.plan.costs import acquisition
from swipt_phy.plan.costs.cells import Cells
from swipt_phy.plan.impairment_names import DAC, IQ_IMBALANCE, TONE_LEAKAGE
from swipt_phy.plan.planning import Plan
from swipt_phy.radios import Radio
from swipt_phy.sdr.reference import Reference
from swipt_phy.sdr.tone_bins import ToneBins

_SIGMAS = 3.0  # as for the scatter that `receive --check` allows
_NOTABLE_SHARE = 0.2  # of a stream's noise: without it, the SNR would be 1 dB higher
_HIGHEST_SNR_DB = 68.0  # a clock offset leaves -74 dB at the narrow waveform's edges, which costs 1 dB here
_NOTABLE_DB = 1.0  # what `receive --check` allows by default
_TINY = 1e-300  # keeps a mobile without tones from dividing by zero


def with_plan(reference: Reference, plan: Plan, dac_measured_share: float = 0.0) -> Reference:
    """Return the reference with the plan's SNRs, gains, split ratios, leaking tones and other mobiles.

    `dac_measured_share` is the share of the loop on which the ceilings of the planned DAC were measured.
    """
    design = plan.design
    if reference.has_data:
        signals_w = _data_signals_w(plan)
        snrs = _data_snrs(plan, reference, dac_measured_share)
    else:
        signals_w, noises_w = _tones_and_noise_w(plan, reference.gap_samples)
        snrs = signals_w / noises_w
    # A sounding's relative gains make the strongest 1, and predict no level.
    is_relative = math.isclose(plan.channel.downlink_gains.max(), 1, rel_tol=1e-5)
    rows = list(reference.subchannels)
    for stream in np.flatnonzero(reference.powers_w * snrs):
        gain_db = None if is_relative else finite_db(signals_w[stream] / reference.powers_w[stream])
        update = {"predicted_snr_db": finite_db(snrs[stream]), "predicted_gain_db": gain_db}
        rows[stream] = rows[stream].model_copy(update=update)
    is_uplink = reference.direction == "uplink"
    others_w = np.where(reference.data_powers_w == 0, design.powers_w, 0.0)
    return reference.model_copy(
        update={
            "subchannels": tuple(rows),
            "split_ratios": () if design.is_uplink else tuple(design.splits.tolist()),
            "leak_powers_w": tuple(design.tones_w.tolist()) if is_uplink else (),
            "other_powers_w": tuple(others_w.tolist()) if is_uplink and others_w.any() else (),
        }
    )


def _data_signals_w(plan: Plan) -> Floats:
    """Return each stream's power at its receiver, behind the splitter."""
    design = plan.design
    reception = plan.prediction.reception
    split_ratios = 1.0 if design.is_uplink else design.splits[design.owners]
    if plan.scenario.plans_for_parts:
        arriving_w = reception.signal_w.mean(axis=1) * reception.n_bins
    else:
        arriving_w = design.powers_w * plan.channel.data_gains
    return np.asarray(split_ratios * arriving_w)


def _data_snrs(plan: Plan, reference: Reference, dac_measured_share: float) -> Floats:
    """Return the SNRs that `receive` should measure, which differ from the plan's γ in three ways.

        SNR = γ (1 + e) / (1 − m s_DAC + m γ / C − s_leak)

    The s are shares of the planned noise. A short loop has few peaks, so its DAC clips much more or less than
    the plan's does on average: on the share m of the loop, its measured ceiling C counts instead. `receive`
    cancels the leak, even the ADC's error as far as that repeats with the tones. And it fits the channel
    afresh, so the error e of the channel estimate is no part of the noise.
    """
    snrs = plan.prediction.snrs
    reception = plan.prediction.reception
    ceilings = np.array([from_db(row.dac_ceiling_db or math.inf) for row in reference.subchannels])
    noises = 1 - dac_measured_share * reception.noise_share(DAC) + dac_measured_share * snrs / ceilings
    noises -= reception.noise_share(TONE_LEAKAGE)
    return np.asarray(snrs * (1 + reception.estimate_errors) / noises)


def is_planned_dac(plan: Plan, radio: Radio) -> bool:
    """Say whether the plan counts on a DAC with the bits of this radio's."""
    return bool(
        plan.scenario.plans_for_parts
        and radio.dac_bits
        and radio.dac_bits == plan.channel.impairments.dac_bits
    )


def other_dac_warnings(plan: Plan, radio: Radio) -> Iterator[Notice]:
    planned_bits = plan.channel.impairments.dac_bits
    if plan.scenario.plans_for_parts and planned_bits and radio.dac_bits and radio.dac_bits != planned_bits:
        yield Notice(
            f"the plan is for a DAC of {planned_bits} bits, but this radio's has {radio.dac_bits}, "
            "so a capture may miss the plan; name this radio in impairments.radio",
            code="plan-for-other-dac",
        )


def per_element_warnings(plan: Plan, radio: Radio) -> Iterator[Notice]:
    """Warn if the plan rests on impairments ahead of the beams. A file for each element has them behind."""
    impairments = []
    if not is_planned_dac(plan, radio):
        impairments.append(DAC)
    if plan.channel.impairments.has_imbalance("transmitter"):
        impairments.append(IQ_IMBALANCE)
    shares = np.where(plan.prediction.snrs > 0, plan.prediction.reception.noise_share(*impairments), 0.0)
    if plan.design.is_uplink or shares.max() < _NOTABLE_SHARE:
        return
    yield Notice(
        f"a measured SNR may differ from the plan, which models the {' and the '.join(impairments)} once, "
        "ahead of the beamformer, whereas each channel of this file passes through its own",
        code="impairments-per-element",
    )


def plan_warnings(plan: Plan, n_symbols: int) -> Iterator[Notice]:
    """Say where a capture of a loop of so many data symbols may rightly miss the plan."""
    prediction = plan.prediction
    impairments = plan.channel.impairments
    for warning in map(Notice, prediction.validity_warnings):
        # It keeps its code, but an export gives it the kind "other".
        yield Notice(f"the planned SNRs may be inaccurate: {warning}", code=warning.code)
    yield from _chance_warnings(plan, n_symbols)
    weak_streams = ", ".join(map(str, _faint_streams(plan)))
    if weak_streams:
        yield Notice(
            f"stream {weak_streams} may be too weak for `swipt receive` to find",
            code="stream-too-weak-to-find",
        )
    highest_snr = prediction.snrs.max()
    if impairments.clock_offset_ppm and highest_snr > from_db(_HIGHEST_SNR_DB):
        yield Notice(
            "a capture may miss the plan: under a clock offset, `swipt emulate` and `swipt receive` hold "
            f"an SNR only up to about {_HIGHEST_SNR_DB:g} dB; {to_db(highest_snr):.0f} dB is planned",
            code="snr-beyond-resampling",
        )
    ignores_phase_noise = impairments.phase_noise_linewidth_hz and not plan.scenario.plans_for_parts
    if ignores_phase_noise and plan.design.is_uplink and plan.design.tones_w.any():
        yield Notice(
            "the tones' SNR is planned without phase noise, so a capture of them may fail --check",
            code="tones-planned-without-phase-noise",
        )


def _chance_warnings(plan: Plan, n_symbols: int) -> Iterator[Notice]:
    """Warn where chance alone may put an SNR further from the plan than `receive --check` allows."""
    prediction = plan.prediction
    streams = np.flatnonzero(prediction.snrs).tolist()
    if not streams:
        return
    noise_rise = max(prediction.reception.noise_rise(stream, n_symbols, _SIGMAS) for stream in streams)
    distortion_db = to_db(noise_rise) + prediction.link.snr_error_db[0]
    if distortion_db > _NOTABLE_DB:
        yield Notice(
            f"a measured SNR may be {distortion_db:.1f} dB from the plan, because a short recording has too "
            "few signal peaks for their distortion to average out; raise run.symbols, or the converters' "
            "headroom and the amplifier's back-off",
            code="too-few-peaks",
        )
    training_db = max(
        -to_db(prediction.training_spread.snr_share[plan.design.owners[stream]]) for stream in streams
    )
    if training_db > _NOTABLE_DB:
        yield Notice(
            f"a measured SNR may be {training_db:.1f} dB from the plan, because noise makes the trained "
            "beam's gain vary by chance; raise impairments.training_power_w",
            code="trained-beam-varies",
        )


def weak_tone_warnings(reference: Reference, layout: FrameLayout) -> Iterator[Notice]:
    """Name the tones that may be lost in the noise, in a recording that holds nothing else."""
    if reference.has_data:
        return
    streams = np.flatnonzero(reference.tone_powers_w)
    bins = ToneBins(layout, reference.streams.subchannels[streams], reference.gap_samples)
    weak = []
    for stream in streams:
        snr_db = reference.subchannels[stream].predicted_snr_db
        if snr_db is not None and snr_db < to_db(bins.least_snr):
            weak.append(str(stream))
    if weak:
        yield Notice(
            f"tone {', '.join(weak)} may be too weak for `swipt receive` to find",
            code="tone-too-weak-to-find",
        )


def _faint_streams(plan: Plan) -> list[int]:
    """Return the streams whose frames may be missed. The search uses all of a mobile's streams in a layer."""
    snrs = plan.prediction.snrs
    cells = Cells(plan.channel)
    margins = acquisition.search_margins(cells.layout, cells.receivers, snrs)
    return np.flatnonzero((snrs > 0) & (margins < 1)).tolist()


def _tones_and_noise_w(plan: Plan, burst_samples: int) -> tuple[Floats, Floats]:
    """Return each tone's power and its sub-channel's noise, at a radio in the place of its target's rectenna.

    An ADC of b bits, whose full scale lies the headroom H above a rail's power, adds Δ²/12 on each rail.
    That is H / (3 · 4^b) of its input. Phase noise adds the skirts of all the lines that arrive.
    """
    channel = plan.channel
    impairments = channel.impairments
    responses = channel.tone_responses
    layout = responses.layout
    targets = channel.streams.beam_targets  # the mobile that each tone is for
    sent_w = plan.design.tones_w
    gains = responses.combined(channel.antenna_weights(tones=True, powers_w=sent_w), uplink=False)
    if channel.streams.beams is not None:
        gains = gains * responses.coupling
    at_targets = (targets, layout.tone_subcarriers[channel.subchannels])  # indexes (mobile, bin)
    noises_w = np.full(targets.size, responses.noise_w)
    if not plan.scenario.plans_for_parts:
        return sent_w * abs_squared(gains[at_targets]), noises_w

    fed_by_w = plan.prediction.fed_by_w
    if fed_by_w is not None:
        tones_w = fed_by_w[targets, np.arange(targets.size)]
    else:
        # Share each mobile's predicted input among its tones.
        tones_w = sent_w * abs_squared((gains * responses.echo_responses)[at_targets])
        totals_w = np.bincount(targets, tones_w)[targets]
        tones_w *= plan.prediction.rf_input_w[targets] / np.maximum(totals_w, _TINY)
    # The radio also takes in the others' tones, which the rectenna's input may not count.
    link = plan.prediction.link
    lines_w = abs_squared(link.tone_lines(plan.design, link.arrival(plan.design)))[targets]
    if impairments.adc_bits:
        quantisation_share = from_db(impairments.adc_headroom_db) / (3 * 4**impairments.adc_bits)
        noises_w += quantisation_share * lines_w.sum(axis=1) / layout.sample_noise_w(1.0)
    if impairments.phase_noise_linewidth_hz:
        streams = np.flatnonzero(sent_w)
        bins = ToneBins(layout, channel.subchannels[streams], burst_samples)
        noises_w[streams] += bins.skirts(lines_w[streams], impairments.phase_noise_linewidth_hz)
    return tones_w, noises_w
