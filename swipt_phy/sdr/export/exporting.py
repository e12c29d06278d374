"""`export`: a scenario's waveforms as SigMF recordings that a radio's own tool plays."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from swipt_phy.base.arrays import Bytes
from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import protecting_inputs
from swipt_phy.base.limits import MAX_PAYLOAD_BYTES
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import finite_db, watts
from swipt_phy.channel import Channel, draw_channel, frame_layout
from swipt_phy.compute.parallel import Progress
from swipt_phy.inputs import Settings, StrPath, check_room, open_file, output_folder, shown
from swipt_phy.link.allocation import describe
from swipt_phy.link.own_allocation import of_own_allocation
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.plan.allocation import Allocation, may_cancel, streams_of
from swipt_phy.plan.planning import Plan, make_plan, scenario_for
from swipt_phy.radios import Radio, load_radio
from swipt_phy.receiver import check_synchronisable
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.idle_keys import ARRAY_KEYS, idle_key_warnings
from swipt_phy.sdr.elements import check_one_site
from swipt_phy.sdr.export.beams import antenna_shape
from swipt_phy.sdr.export.levels import check_carried, with_balanced_levels
from swipt_phy.sdr.export.loop import Loop
from swipt_phy.sdr.export.quality import OUT_OF_CHANNEL_DB, channel_bandwidth_hz
from swipt_phy.sdr.export.recordings import Recording, dac_warnings, design_recording, sources, stored_bytes
from swipt_phy.sdr.export.scripts import LAWFUL, Bench
from swipt_phy.sdr.export.writing import reference_for, write_recording
from swipt_phy.sdr.predictions import (
    other_dac_warnings,
    per_element_warnings,
    plan_warnings,
    weak_tone_warnings,
)
from swipt_phy.sdr.reference import Reference
from swipt_phy.sdr.results import ExportedRecording, ExportedSubchannel, ExportResult

_OUTPUT_PATTERNS = [
    name + ending
    for name in ("tx", *("mobile" + "[0-9]" * digits for digits in range(1, 5)))
    for ending in (".sigmf-data", ".sigmf-meta", "-play.sh", "-capture.sh")
]


class _Scale(Settings):
    full_scale_w: Annotated[float, Field(ge=1e-24, le=1e15)] | None


@protecting_inputs()
def export(
    scenario: ScenarioSource,
    radio: StrPath,
    out: StrPath,
    *,
    payload: bytes | StrPath | None = None,
    antennas: int = 1,
    allocation: Allocation | None = None,
    force: bool = False,
    progress: Progress | None = None,
    tx_device: str | Sequence[str] | None = None,
    rx_radio: StrPath | None = None,
    rx_device: str | None = None,
    full_scale_w: float | None = None,
) -> ExportResult:
    """Write a scenario's waveforms as SigMF recordings, with scripts that play and capture them.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes.
        radio: the name or path of a profile, which sets the samples' format and scale.
        out: the folder; its files appear all together or not at all.
        payload: bytes, or a file's path; without it the frames carry known test data.
        antennas: how many channels to write, with beam weights.
        allocation: stands in for the scenario's policy.
        force: replace an earlier export.
        progress: a function that gets (done, total).
        tx_device: the serial number or address of the radio that plays; or one for each recording.
        rx_radio: the profile of the radio that captures; by default `radio`.
        rx_device: that radio's serial number or address.
        full_scale_w: the power that a full-scale tone stands for, in W. Exports that share it play at
            one gain setting.

    Returns:
        An `ExportResult`, with each recording's paths, levels and streams.

    Example:
        >>> link = sp.load_scenario("single-downlink-variable", {"run.symbols": 100})
        >>> sp.export(link, "hackrf", "bench", payload=b"hello").recordings[0].data_path.name
        'tx.sigmf-data'
    """
    profile = load_radio(radio)
    scenario = scenario_for(scenario, allocation)
    check_one_site(scenario)
    channel, notes = _planned_for_receive(draw_channel(scenario))
    if allocation is not None and may_cancel(channel.with_streams(streams_of(channel, allocation))):
        raise InputError('mobile.cancellation: `receive` cancels no streams, so an export needs "none"')
    plan, level_notes = with_balanced_levels(make_plan(channel, allocation), profile)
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
    with output_folder(out, force, _OUTPUT_PATTERNS) as staging:
        recordings = [
            design_recording(plan, layout, source, profile, data, full_scale_w, out) for source in senders
        ]
        _check_recordings(plan, recordings, profile, out, has_payload=data is not None)
        advance = _progress_counter(recordings, progress)
        written = []
        tone_warnings: list[Notice] = []
        for recording in recordings:
            reference = reference_for(plan, recording, profile)
            write_recording(staging, plan, recording, reference, profile, advance)
            written.append(_describe(folder, recording, reference, bench))
            bench.save(staging, written[-1])
            tone_warnings += weak_tone_warnings(reference, layout)

    warnings = [*of_scenario(plan.scenario), *of_own_allocation(plan)]
    for described in written:
        warnings += _recording_warnings(described, has_payload=data is not None)
    for recording in recordings:
        warnings += dac_warnings(plan.scenario, recording)
    warnings += plan_warnings(plan, max(described.frames for described in written) * layout.data_symbols)
    warnings += tone_warnings
    warnings += other_dac_warnings(plan, profile)
    if senders[0].beams.feeds_elements:
        warnings += per_element_warnings(plan, profile)
    return ExportResult(
        scenario=plan.scenario,
        radio=profile.name,
        folder=folder,
        recordings=tuple(written),
        **(channel.impairments.headrooms_db if channel.impairments.aware else {}),
        notes=(*notes, *level_notes, *_notes(plan.scenario, recordings[0].loop), *bench.notes(), LAWFUL),
        warnings=(*warnings, *bench.warnings(written), *_idle_keys(plan.scenario, antennas)),
    )


def _check_recordings(
    plan: Plan, recordings: Sequence[Recording], radio: Radio, out: StrPath, *, has_payload: bool
) -> None:
    """Refuse recordings that the DAC spoils, that cannot carry the payload, or that the disk cannot hold."""
    for recording in recordings:
        check_carried(plan, recording, radio)
    if has_payload and all(recording.loop.payload is None for recording in recordings):
        raise InputError(
            "--payload: every stream is too weak for any MCS, or too short for a code block; "
            "raise base_station.power_w, or export without a payload"
        )
    check_room(out, sum(stored_bytes(recording.loop, recording.n_samples, radio) for recording in recordings))


def _progress_counter(recordings: Sequence[Recording], progress: Progress | None) -> Callable[[int], None]:
    """Return a function that takes the count of samples just written, and reports the total so far."""
    total = sum(recording.loop.n_samples * recording.repeats for recording in recordings)
    done = 0

    def advance(n_samples: int) -> None:
        nonlocal done
        done += n_samples
        if progress:
            progress(done, total)

    return advance


def _planned_for_receive(channel: Channel) -> tuple[Channel, list[str]]:
    """Put `receive` in the place of the receiver that an aware scenario describes, and say so."""
    scenario = channel.scenario
    keys: dict[str, str] = {}
    notes: list[str] = []
    if not scenario.plans_for_parts:
        return channel, notes
    if not channel.impairments.uses_pilots:
        keys["impairments.receiver"] = "pilots"
        notes.append('The plan is made for impairments.receiver = "pilots", which `swipt receive` uses.')
    if scenario.is_full_duplex and channel.impairments.tone_cancellation != "ideal":
        keys["impairments.tone_cancellation"] = "ideal"
        notes.append(
            'The plan is made for impairments.tone_cancellation = "ideal", since `swipt receive` cancels the '
            "tones and their spurs."
        )
    if keys:
        channel = draw_channel(load_scenario(scenario, keys))
    return channel, notes


def _idle_keys(scenario: Scenario, antennas: int) -> Sequence[str]:
    """Unlike a run, an export steers its own antennas, and `emulate` cancels no leak."""
    in_use: tuple[str, ...] = ARRAY_KEYS if antennas > 1 else ()
    if scenario.is_full_duplex:
        in_use += ("impairments.tone_isolation_db",)
    return idle_key_warnings(scenario, in_use=in_use)


def _read_payload(payload: bytes | StrPath | None) -> Bytes | None:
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
    if not (plan.design.powers_w.any() or plan.design.tones_w.any()):
        required_w = describe(plan).required_power_w
        remedy = f"; the first stream needs {watts(required_w)}" if required_w else ""
        raise InputError(
            f"base_station.power_w: the plan sends nothing, so there is nothing to export{remedy}"
        )


def _describe(folder: Path, recording: Recording, reference: Reference, bench: Bench) -> ExportedRecording:
    """Return the result's record of a recording, with the paths that it will have in `folder`."""
    loop = recording.loop
    quality = recording.quality
    name = recording.name
    data_path = folder / f"{name}.sigmf-data"
    meta_path = folder / f"{name}.sigmf-meta"
    copied_fields = {field.name for field in fields(ExportedSubchannel)} - {"mobile", "subchannel"}
    subchannels = tuple(
        ExportedSubchannel(mobile=mobile, subchannel=subchannel, **row.model_dump(include=copied_fields))
        for row, mobile, subchannel in zip(
            reference.subchannels, reference.served, reference.streams.subchannels.tolist(), strict=True
        )
    )
    return ExportedRecording(
        name=name,
        content=reference.content,
        data_path=data_path,
        meta_path=meta_path,
        channels=loop.n_channels,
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


def _notes(scenario: Scenario, loop: Loop) -> list[str]:
    """Return what to know before playing the base station's loop, and the others with it."""
    notes = []
    antennas = loop.n_channels
    if antennas > 1 and loop.beams.feeds_elements:
        notes.append("Channel n feeds element n of the scenario's array; calibrate their phases first.")
    elif antennas > 1:
        rows, columns = antenna_shape(scenario, antennas)
        notes.append(
            f"The weights steer {rows} x {columns} antennas half a wavelength apart, and need "
            "channels whose phases you have calibrated."
        )
    if scenario.link == "uplink":
        notes.append(
            "Set each radio's gain by its recording's full scale, and receive with its own .sigmf-meta."
        )
    if scenario.is_full_duplex and loop.tone_powers_w.any():
        notes.append(
            "`swipt receive` cancels the tones that leak into a mobile's capture, but not their phase noise; "
            "give the base station's two radios one reference clock."
        )
    return notes


def _recording_warnings(recording: ExportedRecording, *, has_payload: bool) -> Iterator[Notice]:
    if recording.out_of_channel_db is not None and recording.out_of_channel_db > OUT_OF_CHANNEL_DB:
        yield Notice(
            f"{recording.name}: power outside the channel is only {-recording.out_of_channel_db:.1f} dB "
            "down; use a DAC with more bits, or a longer waveform.cyclic_prefix",
            code="out-of-channel-power",
        )
    if has_payload and recording.frames and recording.payload_bytes is None:
        yield Notice(
            f"{recording.name}: its SNR is too low for any MCS, so it carries random symbols and not the "
            "payload; raise base_station.power_w",
            code="payload-not-carried",
        )
