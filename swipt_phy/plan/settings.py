"""From a plan to the settings of the radios that play it."""

import math

from swipt_phy.base.errors import InputError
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
_MAX_PLAYED_TIME_RATIO = 32


def radio_settings(plan: Plan) -> RadioSettings:
    """Return all that a chain may know of the plan."""
    scenario = plan.scenario
    design = plan.design
    cancelled = design.cancellation.cancelled
    if scenario.rate.fec == "none" and any(design.has_data[list(streams)].any() for streams in cancelled):
        raise InputError(
            'rate.fec: successive cancellation needs "ldpc", whose CRCs tell a mobile what it may subtract'
        )
    return RadioSettings(
        seeds=scenario.seeds,
        front_ends=front_ends_of(plan.channel),
        training=training_of(plan.channel),
        per_element=scenario.run.per_element,
        subchannels=design.streams.subchannels,
        formats=tuple(planned_formats(plan, plan.channel.responses.layout)),
        data_powers_w=design.powers_w,
        # Tones never share a sub-channel, so the first layer holds them all.
        tone_powers_w=by_layer(design.tones_w, plan.channel.layer_streams)[0],
        tone_phases_rad=by_layer(design.tone_phases_rad, plan.channel.layer_streams)[0],
        has_receiver=plan.prediction.snrs > 0,
        split_ratios=design.splits,
        data_weights=plan.channel.antenna_weights(tones=False, powers_w=design.powers_w),
        tone_weights=plan.channel.antenna_weights(tones=True, powers_w=design.tones_w),
        rectenna=scenario.rectenna.build(scenario.channel.carrier_hz),
        cancelled=cancelled,
    )


def training_of(channel: Channel) -> TrainingPilots | None:
    """Return the mobiles' pilots, if the beams are trained."""
    impairments = channel.impairments
    if impairments.beam != "trained":
        return None
    return TrainingPilots(
        subcarriers=pilot_subcarriers(channel.responses),
        power_w=impairments.training_power_w,
        n_symbols=impairments.training_symbols,
    )


def tone_periods(plan: Plan, n_frames: int) -> int:
    """Return for how many FFT periods the tones are played, beside so many frames of data."""
    layout = plan.channel.responses.layout
    if plan.design.harvest_time == 1:
        return n_frames * layout.n_symbols
    n_samples = min(plan.design.harvest_time, _MAX_PLAYED_TIME_RATIO) * n_frames * layout.n_samples
    return max(math.ceil(n_samples / layout.numerology.fft_size), layout.lead_symbols + 1)


def front_ends_of(channel: Channel) -> FrontEnds:
    """Return the hardware's stages. Each radio has one set, ahead of or behind its beamformer."""
    scenario = channel.scenario
    impairments = channel.impairments
    receiver = _receiver(impairments)
    # Any of these takes the frame from subcarriers to samples, which the mobile's clock then times.
    needs_samples = bool(
        receiver or impairments.uses_pilots or impairments.has_offsets or impairments.phase_noise_linewidth_hz
    )
    offsets = tuple(
        _offsets(impairments, channel.responses.layout, mobile) if needs_samples else ()
        for mobile in range(scenario.n_mobiles)
    )
    backoff_db = impairments.pa_backoff_db
    return FrontEnds(
        transmitter=_transmitter(impairments),
        amplifier=None if backoff_db is None else Amplifier(backoff_db, impairments.pa_smoothness),
        offsets=offsets,
        receiver=receiver,
        uses_pilots=impairments.uses_pilots,
        tone_cancellation=impairments.tone_cancellation if scenario.is_full_duplex else "off",
    )


def _transmitter(impairments: Impairments) -> Stages:
    """Return the DAC and the modulator, as far as they are impaired."""
    stages: Stages = ()
    if impairments.dac_bits:
        stages += (Converter(impairments.dac_bits, impairments.dac_headroom_db),)
    if impairments.has_imbalance("transmitter"):
        stages += (IqMixer(impairments.iq_gain_db, impairments.iq_phase_deg),)
    return stages


def _receiver(impairments: Impairments) -> Stages:
    """Return the demodulator and the ADC, as far as they are impaired."""
    stages: Stages = ()
    if impairments.has_imbalance("receiver"):
        stages += (IqMixer(impairments.iq_gain_db, impairments.iq_phase_deg),)
    if impairments.adc_bits:
        stages += (Converter(impairments.adc_bits, impairments.adc_headroom_db),)
    return stages


def _offsets(impairments: Impairments, layout: FrameLayout, mobile: int) -> Stages:
    """Return a mobile's sample clock and, if it is impaired, its oscillator."""
    rate_hz = layout.numerology.sample_rate_hz
    symbol_samples = layout.numerology.symbol_samples
    offset_ppm = impairments.clock_offset_ppm or 0.0
    # The padding is whole symbols: two, and those by which the clock drifts in a frame.
    drift_samples = math.ceil(abs(offset_ppm) * 1e-6 * layout.n_samples)
    padding = (2 + drift_samples // symbol_samples) * symbol_samples
    # Rounded, so that a delay of whole samples stays whole.
    delay_samples = round(impairments.delay_of_s(mobile) * rate_hz, 6)
    clock = Clock(offset_ppm, delay_samples, layout.n_samples, padding)
    cfo_hz = impairments.cfo_of_hz(mobile)
    if cfo_hz or impairments.phase_noise_linewidth_hz:
        return clock, Oscillator(cfo_hz, impairments.phase_noise_linewidth_hz, rate_hz)
    return (clock,)
