"""What a plan expects `receive` to measure, written into an export's reference."""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, abs_squared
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


def with_plan(reference: Reference, plan: Plan, dac_known: float = 0.0) -> Reference:
    """Return the reference with the plan's SNRs, gains, split ratios, leaking tones and other mobiles.

    `dac_known` is the share of the loop on which the ceilings of the planned DAC were measured.
    """
    design = plan.design
    if reference.has_data:
        # A short loop has few peaks, so its DAC clips much more or less than the plan's does on average.
        ceilings = np.array([from_db(part.dac_ceiling_db or math.inf) for part in reference.subchannels])
        heard = plan.prediction.reception
        noises = 1 - dac_known * heard.noise_share(DAC) + dac_known * plan.prediction.snrs / ceilings
        # Even the ADC's error is cancelled, as far as it repeats with the tones.
        noises -= heard.noise_share(TONE_LEAKAGE)
        # `receive` fits the channel afresh, so the error of its estimate is no part of the noise.
        snrs = plan.prediction.snrs * (1 + heard.estimate_errors) / noises
        splits = 1.0 if design.is_uplink else design.splits[design.owners]
        means_w = heard.signal_w.mean(axis=1) * heard.n_bins
        signals_w = splits * (
            means_w if plan.scenario.plans_for_parts else design.powers_w * plan.channel.data_gains
        )
    else:
        signals_w, noises_w = _tones_and_noise_w(plan, reference.gap_samples)
        snrs = signals_w / noises_w
    # A sounding's relative gains make the strongest 1, and predict no level.
    is_relative = math.isclose(plan.channel.downlink_gains.max(), 1, rel_tol=1e-5)
    subchannels = list(reference.subchannels)
    for k in np.flatnonzero(reference.powers_w * snrs):
        gain_db = None if is_relative else finite_db(signals_w[k] / reference.powers_w[k])
        update = {"predicted_snr_db": finite_db(snrs[k]), "predicted_gain_db": gain_db}
        subchannels[k] = subchannels[k].model_copy(update=update)
    is_uplink = reference.direction == "uplink"
    others_w = design.powers_w * (reference.data_powers_w == 0)
    return reference.model_copy(
        update={
            "subchannels": tuple(subchannels),
            "split_ratios": () if design.is_uplink else tuple(design.splits.tolist()),
            "leak_powers_w": tuple(design.tones_w.tolist()) if is_uplink else (),
            "other_powers_w": tuple(others_w.tolist()) if is_uplink and others_w.any() else (),
        }
    )


def is_planned_dac(plan: Plan, radio: Radio) -> bool:
    return bool(
        plan.scenario.plans_for_parts
        and radio.dac_bits
        and radio.dac_bits == plan.channel.impairments.dac_bits
    )


def doubts_of_radio(plan: Plan, radio: Radio) -> list[str]:
    planned_bits = plan.scenario.plans_for_parts and plan.channel.impairments.dac_bits
    if not (planned_bits and radio.dac_bits) or is_planned_dac(plan, radio):
        return []
    return [
        f"the plan is for a DAC of {planned_bits} bits, but this radio's has {radio.dac_bits}, "
        "so a capture may miss the plan; name this radio in impairments.radio"
    ]


def doubts_of_elements(plan: Plan, radio: Radio) -> list[str]:
    """Say if the plan rests on parts ahead of the beams, where a file for each element has them behind."""
    parts = [DAC] * (not is_planned_dac(plan, radio))
    parts += [IQ_IMBALANCE] * plan.channel.impairments.has_imbalance("transmitter")
    shares = plan.prediction.reception.noise_share(*parts) * (plan.prediction.snrs > 0)
    if plan.design.is_uplink or shares.max() < _NOTABLE_SHARE:
        return []
    return [
        f"a measured SNR may differ from the plan, which models the {' and the '.join(parts)} once, ahead of "
        "the beamformer, whereas each channel of this file passes through its own"
    ]


def doubts_of(plan: Plan, n_symbols: int) -> list[str]:
    """Say where a capture of a loop of so many data symbols may rightly miss the plan."""
    predicted, streams = plan.prediction, np.flatnonzero(plan.prediction.snrs).tolist()
    doubts = [f"the planned SNRs may be inaccurate: {doubt}" for doubt in predicted.validity_warnings]
    model_error_db = predicted.link.snr_error_db[0]
    causes = {
        "a short recording has too few signal peaks for their distortion to average out; raise run.symbols, "
        "or the converters' headroom and the amplifier's back-off": (
            to_db(predicted.reception.noise_rise(k, n_symbols, _SIGMAS)) + model_error_db for k in streams
        ),
        "noise makes the trained beam's gain vary by chance; raise impairments.training_power_w": (
            -to_db(predicted.training_spread.snr_share[plan.design.owners[k]]) for k in streams
        ),
    }
    for cause, reaches_db in causes.items():
        if (reach_db := max(reaches_db, default=0)) > _NOTABLE_DB:
            doubts.append(f"a measured SNR may be {reach_db:.1f} dB from the plan, because {cause}")
    if faint := _faint_streams(plan):
        doubts.append(f"stream {', '.join(map(str, faint))} may be too weak for `swipt receive` to find")
    if plan.channel.impairments.clock_offset_ppm and predicted.snrs.max() > from_db(_HIGHEST_SNR_DB):
        doubts.append(
            "a capture may miss the plan: under a clock offset, `swipt emulate` and `swipt receive` hold "
            f"an SNR only up to about {_HIGHEST_SNR_DB:g} dB; {to_db(predicted.snrs.max()):.0f} dB is planned"
        )
    has_phase_noise = plan.channel.impairments.phase_noise_linewidth_hz and not plan.scenario.plans_for_parts
    if has_phase_noise and plan.design.is_uplink and plan.design.tones_w.any():
        doubts.append("the tones' SNR is planned without phase noise, so a capture of them may fail --check")
    return doubts


def doubts_of_tones(reference: Reference, layout: FrameLayout) -> list[str]:
    """Name the tones that may be lost in the noise, in a recording that holds nothing else."""
    if reference.has_data:
        return []
    streams = np.flatnonzero(reference.tone_powers_w)
    least_db = to_db(
        ToneBins(layout, reference.streams.subchannels[streams], reference.gap_samples).least_snr
    )
    snrs_db = {s: reference.subchannels[s].predicted_snr_db for s in streams}
    faint = [str(s) for s, snr_db in snrs_db.items() if snr_db is not None and snr_db < least_db]
    return [f"tone {', '.join(faint)} may be too weak for `swipt receive` to find"] if faint else []


def _faint_streams(plan: Plan) -> list[int]:
    """The receiver finds a frame by all of a mobile's streams in one layer together."""
    snrs = plan.prediction.snrs
    cells = Cells(plan.channel)
    margins = acquisition.search_margins(cells.layout, cells.receivers, snrs)
    return np.flatnonzero((snrs > 0) & (margins < 1)).tolist()


def _tones_and_noise_w(plan: Plan, burst_samples: int) -> tuple[Floats, Floats]:
    """Return each tone and its sub-channel's noise, for a radio that stands in for the rectenna aimed at."""
    channel, parts, responses = plan.channel, plan.channel.impairments, plan.channel.tone_responses
    layout, aims, powers_w = responses.layout, channel.streams.beam_targets, plan.design.tones_w
    gains = responses.combined(channel.antenna_weights(tones=True, powers_w=powers_w), uplink=False)
    gains = gains if channel.streams.beams is None else gains * responses.coupling
    places = aims, layout.tone_subcarriers[channel.subchannels]
    noises_w = np.full(aims.size, responses.noise_w)
    if not plan.scenario.plans_for_parts:
        return powers_w * abs_squared(gains[places]), noises_w
    inputs_w = plan.prediction.rf_input_w[aims]
    if (fed_by_w := plan.prediction.fed_by_w) is not None:
        tones_w = fed_by_w[aims, np.arange(aims.size)]
    else:
        tones_w = powers_w * abs_squared((gains * responses.echo_responses)[places])
        tones_w *= inputs_w / np.maximum(np.bincount(aims, tones_w)[aims], 1e-300)
    # The radio also takes in the others' tones, which the rectenna's input may not count.
    link = plan.prediction.link
    lines_w = abs_squared(link.tone_lines(plan.design, link.arrival(plan.design)))[aims]
    # An ADC adds Δ²/12 on each rail.
    rounding = from_db(parts.adc_headroom_db) / (3 * 4**parts.adc_bits) if parts.adc_bits else 0.0
    noises_w += rounding * lines_w.sum(axis=1) / layout.sample_noise_w(1.0)
    if parts.phase_noise_linewidth_hz:
        streams = np.flatnonzero(powers_w)
        bins = ToneBins(layout, channel.subchannels[streams], burst_samples)
        noises_w[streams] += bins.skirts(lines_w[streams], parts.phase_noise_linewidth_hz)
    return tones_w, noises_w
