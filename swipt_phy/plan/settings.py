"""From a plan to the settings of the radios that play it."""

import math

from swipt_phy.chain.settings import FrontEnds, RadioSettings, TrainingPilots
from swipt_phy.chain.stages import Amplifier, Clock, Converter, IqMixer, Oscillator, Stages
from swipt_phy.channel import Channel
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.plan.link_adaptation import planned_formats
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.training import pilot_subcarriers
from swipt_phy.rf.streams import by_layer
from swipt_phy.scenario.impairments import Impairments

# Steady tones show nothing new after this many times the data's length.
_MOST_PLAYED_ODDS = 32


def radio_settings(plan: Plan) -> RadioSettings:
    scenario, design, responses = plan.scenario, plan.design, plan.channel.responses
    return RadioSettings(
        seeds=scenario.seeds,
        front_ends=front_ends_of(plan.channel),
        training=training_of(plan.channel),
        per_element=scenario.run.per_element,
        subchannels=design.streams.subchannels,
        formats=tuple(planned_formats(plan, responses.layout)),
        data_powers_w=design.powers_w,
        tone_powers_w=by_layer(design.tones_w, plan.channel.layer_streams)[0],
        tone_phases_rad=by_layer(design.tone_phases_rad, plan.channel.layer_streams)[0],
        is_heard=plan.prediction.snrs > 0,
        split_ratios=design.splits,
        data_weights=plan.channel.antenna_weights(tones=False, powers_w=design.powers_w),
        tone_weights=plan.channel.antenna_weights(tones=True, powers_w=design.tones_w),
        rectenna=scenario.rectenna.build(scenario.channel.carrier_hz),
    )


def training_of(channel: Channel) -> TrainingPilots | None:
    if (parts := channel.parts).beam != "trained":
        return None
    return TrainingPilots(
        subcarriers=pilot_subcarriers(channel.responses),
        power_w=parts.training_power_w,
        n_symbols=parts.training_symbols,
    )


def tone_periods(plan: Plan, n_frames: int) -> int:
    """Return for how many FFT periods the tones are played, beside so many frames of data."""
    layout = plan.channel.responses.layout
    if plan.design.harvest_time == 1:
        return n_frames * layout.n_symbols
    n_samples = min(plan.design.harvest_time, _MOST_PLAYED_ODDS) * n_frames * layout.n_samples
    return max(math.ceil(n_samples / layout.numerology.fft_size), layout.lead_symbols + 1)


def front_ends_of(channel: Channel) -> FrontEnds:
    """Each transmitter and receiver is one radio, ahead of or behind its beamformer."""
    scenario, parts, layout = channel.scenario, channel.parts, channel.responses.layout
    mixer = (IqMixer(parts.iq_gain_db, parts.iq_phase_deg),)
    dac = (Converter(parts.dac_bits, parts.dac_headroom_db),) if parts.dac_bits else ()
    adc = (Converter(parts.adc_bits, parts.adc_headroom_db),) if parts.adc_bits else ()
    receiver = (*(mixer if parts.has_imbalance("receiver") else ()), *adc)
    needs_samples = bool(receiver or parts.uses_pilots or parts.has_offsets or parts.phase_noise_linewidth_hz)
    backoff_db = parts.pa_backoff_db
    return FrontEnds(
        transmitter=(*dac, *(mixer if parts.has_imbalance("transmitter") else ())),
        amplifier=None if backoff_db is None else Amplifier(backoff_db, parts.pa_smoothness),
        offsets=tuple(_offsets(parts, layout, m) if needs_samples else () for m in range(scenario.n_mobiles)),
        receiver=receiver,
        uses_pilots=parts.uses_pilots,
        tone_cancellation=parts.tone_cancellation if scenario.is_full_duplex else "off",
    )


def _offsets(parts: Impairments, layout: FrameLayout, mobile: int) -> Stages:
    rate_hz, symbol_samples = layout.numerology.sample_rate_hz, layout.numerology.symbol_samples
    offset_ppm, cfo_hz = parts.clock_offset_ppm or 0.0, parts.cfo_of_hz(mobile)
    drift_samples = math.ceil(abs(offset_ppm) * 1e-6 * layout.n_samples)
    padding = (2 + drift_samples // symbol_samples) * symbol_samples
    clock = Clock(offset_ppm, round(parts.delay_of_s(mobile) * rate_hz, 6), layout.n_samples, padding)
    if cfo_hz or parts.phase_noise_linewidth_hz:
        return clock, Oscillator(cfo_hz, parts.phase_noise_linewidth_hz, rate_hz)
    return (clock,)
