"""Which recordings a plan needs, and each stream's MCS.

A stream's ceiling is the SNR that the DAC's rounding alone leaves it. No MCS may need more than that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Bytes, Floats, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db, to_db, w_to_dbm
from swipt_phy.chain.codec import StreamFormat
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.dsp import qam
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.header import FRAME_NUMBERS
from swipt_phy.dsp.qam_theory import bit_error_rate
from swipt_phy.inputs import StrPath, check_room
from swipt_phy.iq.formats import parse_format
from swipt_phy.plan.link_adaptation import RECEIVER_MARGIN_DB, UNCODED_ERROR_RATE, stream_format
from swipt_phy.plan.planning import Plan
from swipt_phy.radios import Radio
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.sdr.export import quality
from swipt_phy.sdr.export.beams import Beamformer, beamformer
from swipt_phy.sdr.export.loop import Loop

# The receiving radio's ADC is taken to add as much noise as the DAC.
_CONVERTERS = 2
_LONGEST_TONE_FILE = 2**26  # samples
_LONGEST_BURST = 2**23  # samples
_LEAST_BURST_PERIODS = 4  # of the FFT
_LEAST_MEASURED_PERIODS = 13  # an uplink's burst is measured too, in three spectra of four periods each
# Stands in for the threshold of an MCS that the table lacks: the widest gap to Shannon's limit within it.
_WIDEST_GAP_DB = 3.5
_HIGHEST_PEAK = 6.0  # times a rail's RMS: passed once in 10,000 default frames
_BLOCK_BITS = 8448  # the information bits of the longest code block


@dataclass(frozen=True, kw_only=True)
class Source:
    """What one radio sends, by stream."""

    name: str
    data_powers_w: Floats
    tone_powers_w: Floats
    beams: Beamformer


@dataclass(frozen=True, kw_only=True)
class Recording:
    name: str
    loop: Loop
    quality: quality.Quality
    repeats: int
    padding: int  # samples of silence after the last loop

    @property
    def n_samples(self) -> int:
        return self.repeats * self.loop.n_samples + self.padding


def stored_bytes(loop: Loop, n_samples: int, radio: Radio) -> int:
    return n_samples * loop.n_channels * 2 * parse_format(radio.sample_format).dtype.itemsize


def sources(plan: Plan, antennas: int) -> list[Source]:
    """Return the base station, then each uplink mobile: those that send. Batteries need no tones."""
    data_w = plan.design.powers_w
    tones_w = plan.design.tones_w
    owners = plan.design.owners
    mobiles = []
    if plan.design.is_uplink:
        for mobile in np.unique(owners[data_w > 0]):
            source = Source(
                name=f"mobile{mobile}",
                data_powers_w=np.where(owners == mobile, data_w, 0.0),
                tone_powers_w=np.zeros_like(tones_w),
                beams=Beamformer.plain(owners.size),
            )
            mobiles.append(source)
    if mobiles and not tones_w.any():
        return mobiles
    base_station = Source(
        name="tx",
        data_powers_w=np.zeros_like(data_w) if mobiles else data_w,
        tone_powers_w=tones_w,
        beams=beamformer(plan, antennas),
    )
    return [base_station, *mobiles]


def design_recording(
    plan: Plan,
    layout: FrameLayout,
    source: Source,
    radio: Radio,
    payload: Bytes | None,
    full_scale_w: float | None,
    out: StrPath,
) -> Recording:
    """Choose the MCSs, make the samples, measure their ceilings, and repeat until the MCSs stay.

    Ceilings are only ever lowered, so the MCSs only step down, and this ends.
    """
    ceilings = np.full(source.data_powers_w.size, np.inf)
    clipped_snrs = ceilings if payload is None else _clipped_snrs(plan, layout, source)
    formats = _formats(plan, layout, source, ceilings, clipped_snrs)
    ramp_samples = None
    while True:
        transmitter = Transmitter(
            layout, formats, source.data_powers_w, plan.scenario.seed, plan.channel.subchannels
        )
        loop = _loop(plan, transmitter, source, payload)
        repeats = _repeats(plan.scenario, loop, radio)
        # Before measuring, which may take a minute.
        check_room(out, stored_bytes(loop, repeats * loop.n_samples, radio))
        if ramp_samples is None:
            ramp_samples = quality.shortest_ramp(loop)
        loop = replace(loop, ramp_samples=ramp_samples)
        measured = quality.measure(loop, radio, full_scale_w or _planned_full_scale_w(plan, source, radio))
        if full_scale_w and measured.backoff_db < measured.papr_db:
            peak_dbm = w_to_dbm(full_scale_w) + measured.papr_db - measured.backoff_db
            raise InputError(
                f"--full-scale-dbm: the peaks of {source.name} need {math.ceil(10 * peak_dbm) / 10:.1f} dBm, "
                "and would clip; raise this option and the radio's gain alike, or lower base_station.power_w"
            )
        ceilings = np.minimum(ceilings, measured.ceilings)
        fitting_formats = _formats(plan, layout, source, ceilings, clipped_snrs)
        if fitting_formats == formats:
            padding = -repeats * loop.n_samples % radio.block_samples  # up to the player's next whole block
            return Recording(name=source.name, loop=loop, quality=measured, repeats=repeats, padding=padding)
        formats = fitting_formats


def _planned_full_scale_w(plan: Plan, source: Source, radio: Radio) -> float | None:
    """Return the full scale that a plan which knows the DAC counts on: its headroom above a rail's power."""
    impairments = plan.channel.impairments
    if not (plan.scenario.plans_for_parts and impairments.dac_bits and radio.dac_bits):
        return None
    beams = source.beams
    if beams.feeds_elements:  # the strongest channel sets the scale of all
        shares = abs_squared(beams.weights)
        data_w = shares[:, beams.data_beams] @ source.data_powers_w
        tones_w = shares[:, beams.tone_beams] @ source.tone_powers_w
        channel_w = max(data_w.max(), tones_w.max())
    else:
        channel_w = max(source.data_powers_w.sum(), source.tone_powers_w.sum()) / len(beams.weights)
    return float(channel_w / 2 * from_db(impairments.dac_headroom_db))


def _clipped_snrs(plan: Plan, layout: FrameLayout, source: Source) -> Floats:
    """Return the SNR that a rare peak leaves of one code block, once a planned converter has clipped it.

    A plan accepts that a few blocks in a hundred are lost so. A payload needs every one.

    In units of a rail's RMS, clipping takes d = peak − √headroom off one value. That error is white, and the
    block spans n values of I and Q. So a stream with the share s of the converter's power, on the share b of
    the sampled band, has the SNR s n / (b d²).
    """
    impairments = plan.channel.impairments
    snrs = np.full(source.data_powers_w.size, np.inf)
    is_on = (source.data_powers_w > 0) & (plan.prediction.snrs > 0)
    if not (plan.scenario.plans_for_parts and is_on.any()):
        return snrs
    planned_snrs = plan.prediction.snrs[is_on]
    block_symbols = _BLOCK_BITS / (np.log2(1 + planned_snrs) * layout.data_columns.size)
    n_values = 2 * layout.numerology.fft_size * np.minimum(block_symbols, layout.data_symbols)
    owners = plan.design.owners[is_on]
    shares_sent = source.data_powers_w[is_on] / source.data_powers_w.sum()
    shares_received = planned_snrs / np.bincount(owners, planned_snrs)[owners]
    for bits, headroom_db, shares in (
        (impairments.dac_bits, impairments.dac_headroom_db, shares_sent),
        (impairments.adc_bits, impairments.adc_headroom_db, shares_received),
    ):
        if not bits:
            continue
        clipped_off = _HIGHEST_PEAK - from_db(headroom_db / 2)
        if clipped_off > 0:
            converter_snrs = shares * layout.sample_noise_w(1.0) * n_values / clipped_off**2
            snrs[is_on] = np.minimum(snrs[is_on], converter_snrs)
    return snrs


def _formats(
    plan: Plan, layout: FrameLayout, source: Source, ceilings: Floats, clipped_snrs: Floats
) -> list[StreamFormat | None]:
    """Choose each stream's MCS, with a margin for what the plan does not know: converters and receiver.

    Noise that alone would leave the SNR C lowers an SNR γ by the factor 1 + γ / C. Each converter that the
    plan does not know is taken to have the DAC's ceiling.
    """
    scenario = plan.scenario
    known = plan.channel.impairments if scenario.plans_for_parts else Impairments()
    n_unknown_converters = sum(1 for bits in (known.dac_bits, known.adc_bits) if not bits)
    receiver_db = 0.0 if known.uses_pilots else RECEIVER_MARGIN_DB
    planned_snrs = plan.prediction.thresholds if scenario.coding == "fixed" else plan.prediction.snrs
    formats: list[StreamFormat | None] = []
    for stream, ceiling in enumerate(ceilings):
        snr = planned_snrs[stream] * from_db(-scenario.rate.margin_db)
        margin_db = receiver_db + to_db(1 + n_unknown_converters * snr / ceiling)
        # The export's own DAC may be coarser than the one that was planned for.
        margin_db = max(margin_db, receiver_db + to_db(snr / ceiling))
        margin_db += to_db(1 + snr / clipped_snrs[stream])
        max_qam = max((2**bits for bits in qam.BITS_PER_SYMBOL if 2**bits <= ceiling), default=4)
        if source.data_powers_w[stream]:
            formats.append(stream_format(plan, layout, stream, margin_db, max_qam))
        else:
            formats.append(None)
    return formats


def dac_warnings(scenario: Scenario, recording: Recording) -> Iterator[Notice]:
    """A fixed MCS is never stepped down, so warn if it does not fit under the ceiling."""
    codecs = recording.loop.transmitter.codecs
    if scenario.rate.qam is None or not codecs:
        return
    weakest = min(codecs, key=lambda stream: recording.quality.ceilings[stream])
    snr_db = to_db(recording.quality.ceilings[weakest] / _CONVERTERS) - RECEIVER_MARGIN_DB
    if not _is_carried(codecs[weakest].format, snr_db):
        yield Notice(
            f"{recording.name}: the fixed MCS needs more SNR than the {snr_db:.1f} dB that the DAC, the ADC "
            f"and the receiver leave on stream {weakest}; lower rate.qam, or use a DAC with more bits",
            code="mcs-above-dac-ceiling",
        )


def _is_carried(stream: StreamFormat, snr_db: float) -> bool:
    if stream.code_rate is None:
        return bit_error_rate(from_db(snr_db), stream.bits_per_symbol) <= UNCODED_ERROR_RATE
    if stream.threshold_db is None:
        return snr_db >= to_db(2 ** (stream.bits_per_symbol * stream.code_rate) - 1) + _WIDEST_GAP_DB
    return snr_db >= stream.threshold_db


def _loop(plan: Plan, transmitter: Transmitter, source: Source, payload: Bytes | None) -> Loop:
    """Lay out the loop, still without ramps: as many slots as the payload needs, or else `run.symbols`."""
    scenario = plan.scenario
    layout = transmitter.layout
    burst_samples = 0
    frame_samples = layout.n_samples
    if plan.design.time_ratio:
        burst_samples = _burst_samples(plan, layout)
    elif not transmitter.codecs:
        # Tones alone: a frame's length, rounded up to whole periods of every tone.
        burst_samples = layout.n_samples + -layout.n_samples % layout.numerology.fft_size
        frame_samples = 0

    n_slots = min(_wanted_slots(scenario, layout), FRAME_NUMBERS) if transmitter.codecs else 1
    if payload is not None and transmitter.frame_bytes:
        n_slots = max(math.ceil(payload.size / transmitter.frame_bytes), 1)
        if n_slots > FRAME_NUMBERS:
            raise InputError(
                f"--payload: {source.name} carries at most {FRAME_NUMBERS * transmitter.frame_bytes:,} bytes "
                f"at its rate, not {payload.size:,}; split the file, or raise waveform.frame_symbols"
            )
    return Loop(
        transmitter=transmitter,
        tone_powers_w=source.tone_powers_w,
        tone_phases_rad=plan.design.tone_phases_rad,
        burst_samples=burst_samples,
        frame_samples=frame_samples,
        n_slots=n_slots,
        payload=payload if transmitter.frame_bytes else None,
        ramp_samples=0,
        beams=source.beams,
    )


def _burst_samples(plan: Plan, layout: FrameLayout) -> int:
    """Return the length of the tone burst that goes before each frame."""
    time_ratio = plan.design.time_ratio  # of the tones to the data
    if time_ratio == 1:
        return layout.n_samples
    if time_ratio * layout.n_samples > _LONGEST_BURST:
        raise InputError(
            f"policy: the tones would last {time_ratio:.3g} times as long as a frame, but a "
            f"tone burst may be at most {_LONGEST_BURST:,} samples long; lower waveform.frame_symbols, "
            "or raise base_station.power_w"
        )
    # The ramps take energy from a burst, which one prefix more makes up for.
    numerology = layout.numerology
    n_samples = math.ceil(time_ratio * layout.n_samples) + numerology.cyclic_prefix
    least_periods = _LEAST_MEASURED_PERIODS if plan.design.is_uplink else _LEAST_BURST_PERIODS
    return max(n_samples, least_periods * numerology.fft_size)


def _wanted_slots(scenario: Scenario, layout: FrameLayout) -> int:
    return math.ceil(scenario.run.symbols / layout.data_symbols)


def _repeats(scenario: Scenario, loop: Loop, radio: Radio) -> int:
    """Repeat a short loop to about `run.symbols`, and further as the radio's length rules ask."""
    count = max(_wanted_slots(scenario, loop.transmitter.layout) // loop.n_slots, 1)
    # Frames can bear silence at the file's end, and tones cannot: they fill the player's blocks with loops.
    step = radio.block_samples // math.gcd(radio.block_samples, loop.n_samples)
    if not loop.transmitter.codecs and step * loop.n_samples <= _LONGEST_TONE_FILE:
        count += -count % step
    return count * radio.repeats(count * loop.n_samples)
