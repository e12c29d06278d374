"""`export`: a scenario's waveforms as SigMF recordings that a radio's own tool plays."""

import hashlib
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from swipt_phy.arrays import Bytes
from swipt_phy.channel import draw_channel, frame_layout
from swipt_phy.dsp.sync import check_synchronisable
from swipt_phy.errors import InputError
from swipt_phy.inputs import Settings, open_file, output_folder, shown
from swipt_phy.iq import Extension, RecordingWriter
from swipt_phy.iq.formats import parse_format
from swipt_phy.limits import MAX_ANNOTATIONS, MAX_PAYLOAD_BYTES
from swipt_phy.link.allocation import describe
from swipt_phy.parallel import Progress
from swipt_phy.plan.formats import RECEIVER_MARGIN_DB
from swipt_phy.plan.planning import Allocation, Plan, make_plan, scenario_for
from swipt_phy.radios import Radio, load_radio
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.sdr.planned import with_plan
from swipt_phy.sdr.quality import OUT_OF_CHANNEL_DB, channel_bandwidth_hz, measured_share
from swipt_phy.sdr.recordings import Recording, antenna_shape, dac_warnings, design, sources
from swipt_phy.sdr.reference import EXTENSION, EXTENSION_VERSION, Reference, Subchannel
from swipt_phy.sdr.results import ExportedRecording, ExportedSubchannel, ExportResult
from swipt_phy.sdr.scripts import LAWFUL, Bench
from swipt_phy.units import finite_db

_OUTPUTS = [
    name + ending
    for name in ("tx", *("mobile" + "[0-9]" * digits for digits in range(1, 5)))
    for ending in (".sigmf-data", ".sigmf-meta", "-play.sh", "-capture.sh")
]


class _Scale(Settings):
    full_scale_w: Annotated[float, Field(ge=1e-24, le=1e15)] | None


def export(
    scenario: ScenarioSource,
    radio: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    payload: bytes | str | os.PathLike[str] | None = None,
    antennas: int = 1,
    allocation: Allocation | None = None,
    force: bool = False,
    progress: Progress | None = None,
    tx_device: str | Sequence[str] | None = None,
    rx_radio: str | os.PathLike[str] | None = None,
    rx_device: str | None = None,
    full_scale_w: float | None = None,
) -> ExportResult:
    """Write a scenario's waveforms into the folder `out`, in the format and scale of `radio`.

    `radio` is a profile's name or path. `payload` is bytes, or a file's path; without it the frames
    carry known test data. `allocation` stands in for the policy. Files appear all together or not at
    all, and replace others only with `force`. `progress` gets (done, total).

    The scripts play on `tx_device` (one, or one for each recording), and capture on `rx_device` with
    the profile `rx_radio`, which is `radio` unless given. A device is a serial number or an address.

    `full_scale_w` is what a full-scale tone stands for. Exports that share it play at one gain setting.
    """
    profile, channel, notes = load_radio(radio), draw_channel(scenario_for(scenario, allocation)), []
    if channel.scenario.plans_for_parts and not channel.parts.uses_pilots:
        channel = draw_channel(load_scenario(channel.scenario, {"impairments.receiver": "pilots"}))
        notes.append('The plan is made for impairments.receiver = "pilots", which `swipt receive` uses.')
    plan = make_plan(channel, allocation)
    layout = frame_layout(plan.scenario)
    check_synchronisable(layout)
    profile.check(plan.scenario.channel.carrier_hz, layout.numerology.sample_rate_hz, antennas)
    data = _read_payload(payload)
    full_scale_w = _Scale.parse({"full_scale_w": full_scale_w}).full_scale_w
    _check_plan(plan, data)
    senders = sources(plan, antennas)
    bench = Bench.of(
        profile,
        [source.name for source in senders],
        carrier_hz=plan.scenario.channel.carrier_hz,
        sample_rate_hz=layout.numerology.sample_rate_hz,
        tx_device=tx_device,
        rx_radio=rx_radio,
        rx_device=rx_device,
    )
    folder = Path(out).absolute()
    with output_folder(out, force, _OUTPUTS) as staging:
        recordings = [design(plan, layout, source, profile, data, full_scale_w) for source in senders]
        if data is not None and all(recording.loop.payload is None for recording in recordings):
            raise InputError(
                "--payload: every stream is too weak or too short for a code; "
                "raise base_station.power_w, or export without a payload"
            )
        total, done = sum(recording.loop.n_samples * recording.repeats for recording in recordings), 0

        def advance(n_samples: int) -> None:
            nonlocal done
            done += n_samples
            if progress:
                progress(done, total)

        written = []
        for recording in recordings:
            reference = _reference(plan, recording, profile)
            _write(staging, plan.scenario, recording, reference, profile, advance)
            written.append(_describe(folder, recording, reference, bench))
            bench.save(staging, written[-1])
    return ExportResult(
        scenario=plan.scenario,
        radio=profile.name,
        folder=folder,
        recordings=tuple(written),
        notes=(*notes, *_notes(plan.scenario, antennas), *bench.notes(), LAWFUL),
        warnings=(
            *(line for part in written for line in _warnings(part, data is not None)),
            *(line for recording in recordings for line in dac_warnings(plan.scenario, recording)),
            *bench.warnings(written),
        ),
    )


def _read_payload(payload: bytes | str | os.PathLike[str] | None) -> Bytes | None:
    if payload is None:
        return None
    too_long = InputError(f"--payload: is longer than the limit of {MAX_PAYLOAD_BYTES:,} bytes; split it")
    if isinstance(payload, str | os.PathLike):
        with open_file(Path(payload)) as file:
            if os.fstat(file.fileno()).st_size > MAX_PAYLOAD_BYTES:
                raise too_long
            payload = file.read(MAX_PAYLOAD_BYTES + 1)
    elif not isinstance(payload, bytes | bytearray | memoryview):
        raise InputError(f"payload: must be bytes or a path, not {shown(payload)}")
    data = np.frombuffer(bytes(payload), np.uint8)
    if data.size > MAX_PAYLOAD_BYTES:
        raise too_long
    return data


def _check_plan(plan: Plan, payload: Bytes | None) -> None:
    if payload is not None and plan.scenario.rate.fec == "none":
        raise InputError('rate.fec: a payload needs "ldpc"; without its CRCs, wrong bytes would pass as good')
    if not (plan.tone_powers_w if plan.scenario.link == "uplink" else plan.data_powers_w).any():
        required_w = describe(plan).required_power_w
        remedy = f"; the first stream needs {required_w:.4g} W" if required_w else ""
        raise InputError(
            f"base_station.power_w: the plan sends nothing, so there is nothing to export{remedy}"
        )


def _reference(plan: Plan, recording: Recording, radio: Radio) -> Reference:
    scenario, loop = plan.scenario, recording.loop
    transmitter, layout = loop.transmitter, loop.transmitter.layout
    subchannels = []
    for k, mobile in enumerate(plan.channel.owners.tolist()):
        fields = {
            "mobile": mobile,
            "first_subcarrier": int(layout.subcarriers[k, 0]),
            "power_w": float(transmitter.powers_w[k]),
            "tone_subcarrier": int(layout.tone_subcarriers[k]),
            "tone_power_w": float(loop.tone_powers_w[k]),
            "tone_phase_rad": float(loop.tone_phases_rad[k]),
            "dac_ceiling_db": finite_db(recording.quality.ceilings[k]),
        }
        if codec := transmitter.codecs.get(k):
            threshold_db = codec.format.threshold_db
            fields |= {
                "qam": 2**codec.format.bits_per_symbol,
                "code_rate": codec.format.code_rate,
                "filler": codec.format.filler,
                "frame_bytes": codec.payload_bytes,
                "required_snr_db": None if threshold_db is None else threshold_db + RECEIVER_MARGIN_DB,
            }
        subchannels.append(Subchannel.parse(fields))
    # As a reader of the file sees it: the range of an integer type is -1 to 1.
    full_scale = radio.tx_full_scale * parse_format(radio.sample_format).step
    reference = Reference(
        format=1,
        link=scenario.link,
        waveform=scenario.resolved_waveform(),
        lead_symbols=layout.lead_symbols,
        pilot_columns=tuple(layout.pilot_columns.tolist()),
        subchannels=tuple(subchannels),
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
    is_planned_dac = (
        scenario.plans_for_parts and radio.dac_bits and radio.dac_bits == plan.channel.parts.dac_bits
    )
    return with_plan(reference, plan, measured_share(loop) if is_planned_dac else 0.0)


def _write(
    folder: Path,
    scenario: Scenario,
    recording: Recording,
    reference: Reference,
    radio: Radio,
    advance: Callable[[int], None],
) -> None:
    loop = recording.loop
    fields = reference.to_dict() | {"scenario": scenario.to_dict()}
    if len(loop.weights) > 1:
        fields["beam_weights"] = np.stack([loop.weights.T.real, loop.weights.T.imag], axis=-1).tolist()
    with RecordingWriter(
        folder / recording.name,
        radio.sample_format,
        radio.tx_full_scale,
        sample_rate_hz=reference.waveform.sample_rate_hz,
        carrier_hz=scenario.channel.carrier_hz,
        n_channels=len(loop.weights),
        description=f"{scenario.configuration}, {recording.name}: {reference.content}",
        hardware=radio.description or radio.name,
        extension=Extension(name=EXTENSION, version=EXTENSION_VERSION, fields=fields),
    ) as writer:
        for _ in range(recording.repeats):
            for block in loop.blocks():
                writer.write(block * np.float32(recording.quality.scale))
                advance(block.shape[1])
        _annotate(writer, recording, reference)
        writer.write(np.zeros((len(loop.weights), recording.padding)))


def _annotate(writer: RecordingWriter, recording: Recording, reference: Reference) -> None:
    loop, layout = recording.loop, recording.loop.transmitter.layout
    spacing_hz = layout.numerology.spacing_hz
    for k, part in enumerate(reference.subchannels):
        if part.qam:
            band_hz = (
                (layout.subcarriers[k, 0] - 0.5) * spacing_hz,
                (layout.subcarriers[k, -1] + 0.5) * spacing_hz,
            )
            code = (
                f"LDPC rate {part.code_rate:.3f}"
                if part.code_rate
                else "filler"
                if part.filler
                else "uncoded"
            )
            writer.annotate(0, writer.n_samples, f"sub-channel {k}", band_hz, f"{part.qam}-QAM, {code}")
        if part.tone_power_w:
            tone_hz = layout.tone_subcarriers[k] * spacing_hz
            writer.annotate(
                0, writer.n_samples, f"tone {k}", (tone_hz - spacing_hz / 2, tone_hz + spacing_hz / 2)
            )
    for slot in range(min(reference.frames * recording.repeats, MAX_ANNOTATIONS)):
        start = slot * loop.slot_samples + loop.burst_samples
        writer.annotate(start, loop.frame_samples, f"frame {slot % reference.frames}")


def _describe(folder: Path, recording: Recording, reference: Reference, bench: Bench) -> ExportedRecording:
    loop, quality, name = recording.loop, recording.quality, recording.name
    data_path, meta_path = folder / f"{name}.sigmf-data", folder / f"{name}.sigmf-meta"
    subchannels = tuple(
        ExportedSubchannel(
            **part.model_dump(
                exclude={
                    "first_subcarrier",
                    "tone_subcarrier",
                    "tone_phase_rad",
                    "frame_bytes",
                    "predicted_gain_db",
                }
            )
        )
        for part in reference.subchannels
    )
    return ExportedRecording(
        name=name,
        content=reference.content,
        data_path=data_path,
        meta_path=meta_path,
        channels=len(loop.weights),
        samples=recording.n_samples,
        loop_samples=loop.n_samples,
        frames=reference.frames,
        payload_bytes=reference.payload_bytes,
        papr_db=quality.papr_db,
        backoff_db=quality.backoff_db,
        full_scale_w=quality.scale**-2,
        occupied_bandwidth_hz=quality.occupied_bandwidth_hz,
        channel_bandwidth_hz=channel_bandwidth_hz(loop.transmitter.layout.numerology),
        out_of_channel_db=quality.out_of_channel_db,
        ramp_samples=loop.ramp_samples,
        dac_ceiling_db=finite_db(quality.ceilings.min()),
        subchannels=subchannels,
        play=bench.play(data_path, recording),
        capture=bench.capture(meta_path, recording),
    )


def _notes(scenario: Scenario, antennas: int) -> list[str]:
    notes = []
    if antennas > 1:
        rows, columns = antenna_shape(scenario, antennas)
        notes.append(
            f"The weights steer {rows} x {columns} antennas half a wavelength apart, and need "
            "channels whose phases you have calibrated."
        )
    if scenario.link == "uplink":
        notes.append("Each recording is scaled by its own peak, and is received with its own reference.")
    return notes


def _warnings(recording: ExportedRecording, has_payload: bool) -> list[str]:
    found = []
    if recording.out_of_channel_db is not None and recording.out_of_channel_db > OUT_OF_CHANNEL_DB:
        found.append(
            f"{recording.name}: power outside the channel is only {-recording.out_of_channel_db:.1f} dB "
            "down; a finer DAC or a longer prefix would allow more"
        )
    if has_payload and recording.frames and recording.payload_bytes is None:
        found.append(f"{recording.name}: too weak for any code, so it carries filler and not the payload")
    return found
