"""`receive`: the payload, SNRs and gains in a capture, knowing only the export's reference."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import forget_input, protecting_inputs
from swipt_phy.base.units import from_db, to_db
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.compute.parallel import Progress, check_workers
from swipt_phy.inputs import StrPath, check_free, check_room, shown, write_atomically
from swipt_phy.iq import open_capture
from swipt_phy.iq.memory import PathOrSamples, path_of
from swipt_phy.iq.recordings import files_named
from swipt_phy.sdr.receive.gains import GainTable
from swipt_phy.sdr.receive.levels import Level
from swipt_phy.sdr.receive.payload import PayloadAssembler
from swipt_phy.sdr.receive.power import with_power
from swipt_phy.sdr.receive.scanning import Scan
from swipt_phy.sdr.receive.tally import CapturedStream
from swipt_phy.sdr.receive.tuning import Tuning, tunings
from swipt_phy.sdr.receive.verdict import Judge, origin_of
from swipt_phy.sdr.receive.warnings import on_nothing, on_scan, on_unmeasured
from swipt_phy.sdr.reference import Reference, Subchannel, metadata_path, read_reference
from swipt_phy.sdr.results import ReceivedSubchannel, ReceiveResult
from swipt_phy.sdr.stored_plan import planned

_MAX_CALIBRATION_DB = 300.0


@protecting_inputs()
def receive(
    capture: PathOrSamples,
    reference: StrPath,
    *,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    offset_hz: float | None = None,
    channel: int | None = None,
    recording: str | None = None,
    payload_out: StrPath | None = None,
    gains_out: StrPath | None = None,
    calibration_db: float | None = None,
    add_gains: bool = False,
    force: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
    check: bool = False,
    tolerance_db: float = 1.0,
    mobile: int | None = None,
) -> ReceiveResult:
    """Decode and measure a capture of an exported recording.

    Args:
        capture: a file's path, or complex samples of shape (samples,) or (channels, samples).
        reference: the export's `.sigmf-meta`, or its folder.
        format: the sample format, such as "cs16", of a file that does not say.
        sample_rate_hz: the capture's rate, in Hz; needed for an array.
        offset_hz: how far the signal's centre lies above the capture's, in Hz; by default, the
            difference of their carriers.
        channel: which of several channels to read, from 0.
        recording: which of several recordings in the file to read, by name.
        payload_out: a file for the payload, written if anything is found.
        gains_out: a CSV file for the sub-channels' gains, likewise.
        calibration_db: turns the ratio of captured to exported sample power into the channel's gain, in dB.
        add_gains: update `gains_out` if it exists.
        force: replace files that exist.
        workers: how many cores to use; the result does not depend on it.
        progress: a function that gets (done, total).
        check: judge the streams against the export's plan.
        tolerance_db: how far from the plan `check` lets an SNR or a gain lie, in dB.
        mobile: whose streams to judge, from 0; by default all, or the one that an emulated file names.
            Where streams share a sub-channel, only this mobile's are received.

    Returns:
        A `ReceiveResult`, with the payload and each stream's SNR and gain.

    Example:
        >>> link = sp.load_scenario("single-downlink-variable", {"run.symbols": 100, "rate.max_qam": 16})
        >>> sent = sp.export(link, "generic", "bench", payload=b"hello")
        >>> air = sp.emulate("bench")
        >>> sp.receive(air.capture, "bench", sample_rate_hz=air.sample_rate_hz).payload
        b'hello'
    """
    check_workers(workers)
    if calibration_db is not None and not abs(calibration_db) <= _MAX_CALIBRATION_DB:
        raise InputError(f"--calibration-db: must be within ±{_MAX_CALIBRATION_DB:g}, not {calibration_db}")
    described, transmitter, carrier_hz = read_reference(reference)
    unplanned: list[str] = []
    try:
        described, unplanned = planned(described, reference)
    except InputError:
        # Decoding needs no plan.
        if check:
            raise
    path = path_of(capture)
    mobile, own_calibration_db = origin_of(path, recording, described, mobile)
    judge = Judge(described, mobile, tolerance_db) if check else None
    if payload_out is not None and described.payload_bytes is None:
        raise InputError(f"--payload-out: the recording of {shown(Path(reference))} carries no payload")
    if gains_out is not None and len(transmitter.layers) > 1:
        raise InputError(
            "--gains-out: streams share a sub-channel in this export, each with a gain of its own; "
            "measure the gains with an export that has one stream on each sub-channel"
        )
    table = GainTable.empty(described.n_subchannels, calibration_db is not None)
    if add_gains:
        if gains_out is None:
            raise InputError("--add-gains: needs --gains-out, the file to add to")
        table = table.with_file(Path(gains_out)) if Path(gains_out).exists() else table
        forget_input(Path(gains_out))

    rate_hz = described.waveform.sample_rate_hz
    source = open_capture(
        capture, format, sample_rate_hz, default_rate_hz=rate_hz, channel=channel, recording=recording
    )
    _check_outputs(
        [file for file in (path, metadata_path(reference)) if file],
        [(payload_out, force), (gains_out, force or add_gains)],
    )
    if payload_out is not None:
        check_room(payload_out, described.payload_bytes or 0)
    choices = tunings(source, transmitter.layout.numerology, offset_hz, carrier_hz)
    scans, surprise = _scan(choices, described, transmitter, mobile, workers, progress)
    scan = max(scans, key=lambda each: len(each.cfos_hz))  # timing and offsets are common to all layers
    found = scan.found
    if not found and ".sigmf" in source.path.name.lower():
        # If the metadata has no rate, assuming the reference's did not work: this asks for it.
        open_capture(capture, format, sample_rate_hz, channel=channel, recording=recording)

    payload, missing, is_wrong = scan.assembler.finish() if scan.assembler else (None, (), False)
    levels, tone_levels, warnings = dict[int, Level](), dict[int, Level](), source.warnings + surprise
    for each in scans:
        of_streams = each.levels()
        measured, tone_levels, left_out = _captured(each, of_streams.streams if described.has_data else None)
        levels |= measured
        warnings += [line for line in left_out + on_scan(each, of_streams, is_wrong) if line not in warnings]
    streams = {s: stream for each in scans for s, stream in each.streams.items()}
    gains, noise_w = _gains_and_noise(described, levels, calibration_db or 0.0)
    # What a mobile overhears of the beams to the others is no gain of their sub-channels.
    is_own = np.array([gains_out is None or mobile in (None, served) for served in described.served])
    table = table.updated(described.direction, described.by_subchannel(gains * is_own))
    if not found:
        warnings += on_nothing(scan.tuning, described, transmitter.layout.n_samples, carrier_hz)
    gains_path = Path(gains_out) if gains_out is not None and gains[is_own].any() else None
    if gains_path:
        content, holes = table.csv(described.link == "uplink")
        write_atomically(gains_path, content, force=force or add_gains)
        warnings += holes
    elif gains_out is not None and gains.any():
        warnings.append(f"no stream of mobile {mobile} was measured, so --gains-out was not written")
    if found and payload_out is not None and payload is not None:
        write_atomically(payload_out, payload, force=force)

    cfo_hz, clock_offset_ppm = scan.offsets()
    # Count both the image that was taken out before mixing and those found in the frames.
    image_power = abs(scan.tuning.image) ** 2 + scan.repairs.image_power
    result = ReceiveResult(
        capture=source.path,
        reference=Path(reference),
        direction=described.direction,
        content=described.content,
        found=found,
        samples=source.n_samples,
        sample_rate_hz=rate_hz,
        frames=len(scan.cfos_hz),
        offset_hz=scan.tuning.offset_hz,
        cfo_hz=cfo_hz,
        clock_offset_ppm=clock_offset_ppm,
        image_rejection_db=-to_db(image_power) if image_power and found else None,
        inverted=scan.inverted,
        subchannels=tuple(
            _row(part, served, k, streams.get(s), levels.get(s), tone_levels.get(s), gains[s])
            for s, (part, served, k) in enumerate(
                zip(described.subchannels, described.served, transmitter.subchannels.tolist(), strict=True)
            )
        ),
        gains_path=gains_path,
        calibrated=table.calibrated,
        noise_w=None if noise_w is None else noise_w * table.scale(described.direction),
        payload_bytes=described.payload_bytes,
        complete=None if payload is None else found and not missing,
        missing=missing,
        mobile=mobile,
        warnings=(*warnings, *(unplanned if check else ())),
        payload=payload,
        symbols={s: symbols for each in scans for s, symbols in each.symbols.items()},
        excerpt=scan.excerpt,
    )
    if calibration_db is not None:
        result = with_power(result, scan.tuning, described, calibration_db)
    return judge(result, 0.0 if calibration_db is not None else own_calibration_db) if judge else result


def _scan(
    choices: list[tuple[Tuning, list[str]]],
    reference: Reference,
    transmitter: Transmitter,
    mobile: int | None,
    workers: int,
    progress: Progress | None,
) -> tuple[list[Scan], list[str]]:
    """Return each layer's scan, and warnings, of the first tuning that holds the signal; or of the first."""
    sought, served = list(transmitter.codecs), reference.served
    if len(transmitter.layers) > 1:  # the others' streams lie under a mobile's own
        sought = [s for s in sought if mobile is not None and served[s] == mobile] or sought
    by_layer = enumerate([s for s in sought if s in streams] for streams in transmitter.layers)
    layers = [(layer, streams) for layer, streams in by_layer if streams] or [(0, [])]
    tried = []
    for tuning, warnings in choices:
        assembler = None
        if reference.payload_bytes is not None and reference.payload_sha256 is not None:
            assembler = PayloadAssembler(transmitter, reference.payload_bytes, reference.payload_sha256)
        tried.append(scans := [Scan(tuning, reference, transmitter, *layer, assembler) for layer in layers])
        for index, scan in enumerate(scans):
            scan.run(workers, partial(_of_passes, progress, index, len(scans)) if progress else None)
        if any(scan.found for scan in scans):
            return scans, warnings
    return tried[0], []


def _of_passes(progress: Progress, index: int, count: int, done: int, total: int) -> None:
    progress(index * total + done, count * total)


def _captured(
    scan: Scan, streams: dict[int, Level] | None
) -> tuple[dict[int, Level], dict[int, Level], list[str]]:
    """Return the levels that give SNR and gain, and the tones', within the captured band; and warnings."""
    of_tones = scan.tones.levels if scan.tones else {}
    heard = {s: of_tones[k] for s, k in enumerate(scan.subchannels.tolist()) if k in of_tones}
    holds = scan.holds(scan.layout.tone_subcarriers[scan.subchannels, None])
    tones = {s: level for s, level in heard.items() if holds[s]}

    def on(outside: list[int], absent: list[int]) -> list[str]:
        return on_unmeasured(
            scan.subchannels[outside].tolist(), scan.subchannels[absent].tolist(), scan.tuning
        )

    if streams is None:
        return tones, tones, on([s for s in heard if not holds[s]], [])
    holds = scan.holds(scan.layout.subcarriers[scan.subchannels])
    sent = scan.streams if scan.found else {}
    outside, absent = [k for k in sent if not holds[k]], [k for k in sent if holds[k] and k not in streams]
    return streams, tones, on(outside, absent)


def _gains_and_noise(
    reference: Reference, levels: dict[int, Level], calibration_db: float
) -> tuple[Floats, float | None]:
    # Captured power over planned watts, times this, is a gain.
    to_gain = from_db(calibration_db) / reference.power_per_w
    gains, sent_w = np.zeros(len(reference.subchannels)), reference.powers_w
    for k, level in levels.items():
        gains[k] = level.signal * to_gain / sent_w[k]
    return gains, float(np.mean([level.noise for level in levels.values()])) * to_gain if levels else None


def _check_outputs(inputs: list[StrPath], outputs: list[tuple[StrPath | None, bool]]) -> None:
    """Refuse before the work what would be refused after it."""
    taken = {file for path in inputs for file in files_named(path)}
    for name, may_replace in outputs:
        if name is None:
            continue
        path = Path(name)
        if os.path.realpath(path) in taken:
            raise InputError(
                f"{shown(path)}: is named twice, as an output and as an input or another output; "
                "each output needs a file of its own"
            )
        taken.add(os.path.realpath(path))
        if os.path.isdir(path):  # noqa: PTH112, since Path.is_dir raises on a name that is too long
            raise InputError(f"{shown(path)}: is a folder; name a file")
        if os.path.isfile(path):  # noqa: PTH113
            check_free(path, may_replace)


def _row(
    part: Subchannel,
    mobile: int | None,
    subchannel: int,
    stream: CapturedStream | None,
    level: Level | None,
    tone: Level | None,
    gain: float,
) -> ReceivedSubchannel:
    return ReceivedSubchannel(
        mobile=mobile,
        subchannel=subchannel,
        measured_snr_db=to_db(level.signal / level.noise) if level else None,
        predicted_snr_db=part.predicted_snr_db,
        tolerance_db=level.tolerance_db if level else None,
        evm_percent=100 * level.evm if level and level.evm is not None else None,
        required_snr_db=part.required_snr_db,
        gain_db=to_db(gain) if level else None,
        tone_power_db=to_db(tone.signal) if tone else None,
        qam=part.qam,
        code_rate=part.code_rate,
        filler=part.filler,
        bits=stream.bits if stream else 0,
        bit_errors=stream.bit_errors if stream else 0,
        blocks=stream.blocks if stream and part.code_rate else None,
        block_errors=stream.block_errors if stream and part.code_rate else None,
        goodput=stream.goodput if stream else 0.0,
    )
