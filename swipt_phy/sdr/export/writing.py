"""A recording's SigMF pair: its samples, its reference and its annotations."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from swipt_phy.base.limits import MAX_ANNOTATIONS
from swipt_phy.base.units import finite_db
from swipt_phy.iq import Extension, RecordingWriter
from swipt_phy.iq.formats import parse_format
from swipt_phy.plan.link_adaptation import RECEIVER_MARGIN_DB
from swipt_phy.plan.planning import Plan
from swipt_phy.radios import Radio
from swipt_phy.sdr.export.quality import measured_share
from swipt_phy.sdr.export.recordings import Recording
from swipt_phy.sdr.predictions import is_planned_dac, with_plan
from swipt_phy.sdr.reference import EXTENSION, EXTENSION_VERSION, Reference, Subchannel


def reference_for(plan: Plan, recording: Recording, radio: Radio) -> Reference:
    """Return all that a receiver needs to know of a recording, and what the plan expects it to measure."""
    scenario = plan.scenario
    loop = recording.loop
    transmitter = loop.transmitter
    layout = transmitter.layout
    subchannels = [_stream_row(plan, recording, stream) for stream in range(plan.design.owners.size)]
    # As a reader of the file sees it: the range of an integer type is -1 to 1.
    full_scale = radio.tx_full_scale * parse_format(radio.sample_format).step
    reference = Reference(
        format=1,
        link=scenario.link,
        waveform=scenario.resolved_waveform(),
        lead_symbols=layout.lead_symbols,
        pilot_columns=tuple(layout.pilot_columns.tolist()),
        subchannels=tuple(subchannels),
        subchannel_count=layout.n_subchannels,
        mobile_count=scenario.n_mobiles,
        feeds_elements=loop.beams.feeds_elements,
        seed=scenario.seed,
        frames=loop.n_slots if transmitter.codecs else 0,
        gap_samples=loop.burst_samples if loop.frame_samples else 0,
        power_per_w=(recording.quality.scale * full_scale) ** 2,
        payload_bytes=None if loop.payload is None else loop.payload.size,
        payload_sha256=None if loop.payload is None else hashlib.sha256(loop.payload.data).hexdigest(),
        ramp_samples=loop.ramp_samples,
        full_scale=full_scale,
        file_bits=None if radio.sample_format == "cf32" else math.ceil(math.log2(2 * radio.tx_full_scale)),
    )
    # The plan knows of no DAC for each element, so there the measured row of a loop stands for all.
    dac_measured_share = 1.0 if loop.beams.feeds_elements else measured_share(loop)
    return with_plan(reference, plan, dac_measured_share if is_planned_dac(plan, radio) else 0.0)


def _stream_row(plan: Plan, recording: Recording, stream: int) -> Subchannel:
    """Return the reference's row for one stream and its tone."""
    loop = recording.loop
    layout = loop.transmitter.layout
    subchannel = int(plan.design.streams.subchannels[stream])
    mobile = int(plan.design.streams.owners[stream])
    beam_target = int(plan.design.streams.beam_targets[stream])
    fields = {
        "mobile": mobile,
        "subchannel": None if subchannel == stream else subchannel,
        "aim": None if beam_target == mobile else beam_target,
        "energy_only": not plan.design.has_data[stream],
        "first_subcarrier": int(layout.subcarriers[subchannel, 0]),
        "power_w": float(loop.transmitter.powers_w[stream]),
        "tone_subcarrier": int(layout.tone_subcarriers[subchannel]),
        "tone_power_w": float(loop.tone_powers_w[stream]),
        "tone_phase_rad": float(loop.tone_phases_rad[stream]),
        "dac_ceiling_db": finite_db(recording.quality.ceilings[stream]),
    }
    codec = loop.transmitter.codecs.get(stream)
    if codec:
        threshold_db = codec.format.threshold_db
        fields |= {
            "qam": 2**codec.format.bits_per_symbol,
            "code_rate": codec.format.code_rate,
            "filler": codec.format.filler,
            "frame_bytes": codec.payload_bytes,
            "required_snr_db": None if threshold_db is None else threshold_db + RECEIVER_MARGIN_DB,
        }
    return Subchannel.parse(fields)


def write_recording(
    folder: Path,
    plan: Plan,
    recording: Recording,
    reference: Reference,
    radio: Radio,
    advance: Callable[[int], None],
) -> None:
    """Write the SigMF pair into `folder`. `advance` gets the count of samples in each block written."""
    scenario = plan.scenario
    loop = recording.loop
    fields = reference.to_dict() | {"scenario": scenario.to_dict()}
    fields["scenario"]["impairments"] |= plan.channel.impairments.headrooms_db
    if loop.n_channels > 1:
        beams = loop.beams.weights.T
        fields["beam_weights"] = np.stack([beams.real, beams.imag], axis=-1).tolist()
    with RecordingWriter(
        folder / recording.name,
        radio.sample_format,
        radio.tx_full_scale,
        sample_rate_hz=reference.waveform.sample_rate_hz,
        carrier_hz=scenario.channel.carrier_hz,
        n_channels=loop.n_channels,
        description=f"{scenario.configuration}, {recording.name}: {reference.content}",
        hardware=radio.description or radio.name,
        extension=Extension(name=EXTENSION, version=EXTENSION_VERSION, fields=fields),
    ) as writer:
        for _ in range(recording.repeats):
            for block in loop.blocks():
                writer.write(block * np.float32(recording.quality.scale))
                advance(block.shape[1])
        _annotate(writer, recording, reference)
        writer.write(np.zeros((loop.n_channels, recording.padding)))


def _annotate(writer: RecordingWriter, recording: Recording, reference: Reference) -> None:
    """Mark each sub-channel's and each tone's band, and the first frames' times, for SigMF viewers."""
    loop = recording.loop
    layout = loop.transmitter.layout
    spacing_hz = layout.numerology.spacing_hz

    def edges_hz(lowest: int, highest: int) -> tuple[float, float]:
        return (lowest - 0.5) * spacing_hz, (highest + 0.5) * spacing_hz

    for k, row in zip(reference.streams.subchannels, reference.subchannels, strict=True):
        if row.qam:
            uncoded = "filler" if row.filler else "uncoded"
            code = f"LDPC rate {row.code_rate:.3f}" if row.code_rate else uncoded
            band_hz = edges_hz(layout.subcarriers[k, 0], layout.subcarriers[k, -1])
            writer.annotate(0, writer.n_samples, f"sub-channel {k}", band_hz, f"{row.qam}-QAM, {code}")
        if row.tone_power_w:
            tone = layout.tone_subcarriers[k]
            writer.annotate(0, writer.n_samples, f"tone {k}", edges_hz(tone, tone))
    for slot in range(min(reference.frames * recording.repeats, MAX_ANNOTATIONS)):
        start = slot * loop.slot_samples + loop.burst_samples
        writer.annotate(start, loop.frame_samples, f"frame {slot % reference.frames}")
