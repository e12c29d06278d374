"""`receive`: the payload, SNRs and gains in a capture, knowing only the export's reference."""

import math
import os
from pathlib import Path

import numpy as np

from swipt_phy.arrays import Floats
from swipt_phy.dsp.sync.search import MAX_CFO_HZ
from swipt_phy.errors import InputError
from swipt_phy.inputs import shown, write_atomically
from swipt_phy.iq import Capture, open_capture
from swipt_phy.parallel import Progress, check_workers
from swipt_phy.sdr.gains import GainTable
from swipt_phy.sdr.reference import Reference, read_reference
from swipt_phy.sdr.results import ReceivedSubchannel, ReceiveResult
from swipt_phy.sdr.scanning import Scan
from swipt_phy.sdr.tally import Level
from swipt_phy.units import from_db, to_db

_MAX_CALIBRATION_DB = 300.0
_Path = str | os.PathLike[str]


def receive(
    capture: _Path,
    reference: _Path,
    *,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    channel: int | None = None,
    recording: str | None = None,
    payload_out: _Path | None = None,
    gains_out: _Path | None = None,
    calibration_db: float | None = None,
    add_gains: bool = False,
    force: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
) -> ReceiveResult:
    """Decode and measure a capture of the recording whose `.sigmf-meta` is `reference`.

    `format` and `sample_rate_hz` describe a file that does not say; `channel` and `recording` choose
    among several in it. `calibration_db` turns the ratio of captured to exported sample power into the
    channel's gain. `payload_out` and `gains_out` are written if anything is found; an existing file is
    replaced only with `force`, or updated with `add_gains`. The result does not depend on `workers`.
    """
    check_workers(workers)
    if calibration_db is not None and not abs(calibration_db) <= _MAX_CALIBRATION_DB:
        raise InputError(f"--calibration-db: must be within ±{_MAX_CALIBRATION_DB:g}, not {calibration_db}")
    described, transmitter, carrier_hz = read_reference(reference)
    if payload_out is not None and described.payload_bytes is None:
        raise InputError(f"--payload-out: the recording of {shown(Path(reference))} carries no payload")
    table = _gain_table(gains_out, add_gains, len(described.subchannels), calibration_db is not None)
    _check_outputs([capture, reference], [(payload_out, force), (gains_out, force or add_gains)])

    rate_hz = described.waveform.sample_rate_hz
    source = open_capture(
        capture, format, sample_rate_hz, default_rate_hz=rate_hz, channel=channel, recording=recording
    )
    scan = Scan(source, described, transmitter)
    scan.run(workers, progress)
    found = bool(scan.cfos_hz if described.has_data else scan.tones)
    if not found and ".sigmf" in Path(capture).name.lower():
        # If the metadata has no rate, assuming the reference's did not work: this asks for it.
        open_capture(capture, format, sample_rate_hz, channel=channel, recording=recording)

    tone_levels = scan.tones.levels if scan.tones else {}
    levels = tone_levels
    if described.has_data:
        levels = {k: level for k, stream in scan.streams.items() if (level := stream.level())}
    gains, noise_w = _gains_and_noise(described, levels, calibration_db or 0.0)
    table = table.updated(described.direction, gains)

    payload, missing, is_wrong = scan.assembler.finish() if scan.assembler else (None, (), False)
    inverted = bool(scan.inverted_frames if described.has_data else scan.tones and scan.tones.inverted)
    warnings = source.warnings + _warnings(scan, levels, inverted, is_wrong)
    if not found:
        warnings += _hints(source, described, transmitter.layout.n_samples, carrier_hz)
    if gains_out is not None and gains.any():
        content, remarks = table.csv(described.link == "uplink")
        write_atomically(gains_out, content, force=force or add_gains)
        warnings += remarks
    if found and payload_out is not None and payload is not None:
        write_atomically(payload_out, payload, force=force)

    cfo_hz, clock_offset_ppm = _offsets(scan)
    return ReceiveResult(
        capture=Path(capture),
        reference=Path(reference),
        direction=described.direction,
        content=described.content,
        found=found,
        samples=source.n_samples,
        sample_rate_hz=rate_hz,
        frames=len(scan.cfos_hz),
        cfo_hz=cfo_hz,
        clock_offset_ppm=clock_offset_ppm,
        inverted=inverted,
        subchannels=tuple(
            _subchannel(described, scan, k, levels.get(k), tone_levels.get(k), gain)
            for k, gain in enumerate(gains)
        ),
        calibrated=table.calibrated,
        noise_w=None if noise_w is None else noise_w * table.scale(described.direction),
        payload_bytes=described.payload_bytes,
        complete=None if payload is None else found and not missing,
        missing=missing,
        warnings=tuple(warnings),
        payload=payload,
        symbols=scan.symbols,
        excerpt=scan.excerpt,
    )


def _gains_and_noise(
    reference: Reference, levels: dict[int, Level], calibration_db: float
) -> tuple[Floats, float | None]:
    # Captured power over planned watts, times this, is a gain.
    to_gain = from_db(calibration_db) / reference.power_per_w
    gains = np.zeros(len(reference.subchannels))
    for k, level in levels.items():
        part = reference.subchannels[k]
        gains[k] = level.signal * to_gain / (part.power_w if reference.has_data else part.tone_power_w)
    return gains, float(np.mean([level.noise for level in levels.values()])) * to_gain if levels else None


def _gain_table(path: _Path | None, is_added: bool, n_subchannels: int, calibrated: bool) -> GainTable:
    if is_added and path is None:
        raise InputError("--add-gains: needs --gains-out, the file to add to")
    if is_added and path is not None and Path(path).exists():
        return GainTable.read(Path(path), n_subchannels, calibrated)
    return GainTable.empty(n_subchannels, calibrated)


def _check_outputs(inputs: list[_Path], outputs: list[tuple[_Path | None, bool]]) -> None:
    """Refuse before the work what would be refused after it."""
    taken = {os.path.realpath(path) for path in inputs}
    # Either file of a SigMF pair names both.
    pair = (".sigmf-meta", ".sigmf-data")
    halves = [path for path in map(Path, inputs) if path.suffix in pair]
    taken |= {os.path.realpath(half.with_suffix(suffix)) for half in halves for suffix in pair}
    for name, may_replace in outputs:
        if name is None:
            continue
        path = Path(name)
        if os.path.realpath(path) in taken:
            raise InputError(f"{shown(path)}: is named twice; each output needs a file of its own")
        taken.add(os.path.realpath(path))
        if os.path.isdir(path):  # noqa: PTH112, since Path.is_dir raises on a name that is too long
            raise InputError(f"{shown(path)}: is a folder; name a file")
        if os.path.isfile(path) and not may_replace:  # noqa: PTH113
            raise InputError(f"{shown(path)}: already exists; pass --force to replace it, or write elsewhere")


def _offsets(scan: Scan) -> tuple[float | None, float | None]:
    if scan.cfos_hz:
        return float(np.median(scan.cfos_hz)), float(np.median(scan.clock_offsets_ppm))
    return (scan.tones.cfo_hz, scan.tones.clock_offset_ppm) if scan.tones else (None, None)


def _subchannel(
    reference: Reference, scan: Scan, k: int, level: Level | None, tone: Level | None, gain: float
) -> ReceivedSubchannel:
    part, stream = reference.subchannels[k], scan.streams.get(k)
    return ReceivedSubchannel(
        mobile=part.mobile,
        measured_snr_db=to_db(level.signal / level.noise) if level else None,
        tolerance_db=level.tolerance_db if level else None,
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


def _warnings(scan: Scan, levels: dict[int, Level], inverted: bool, is_wrong_payload: bool) -> list[str]:
    found = list(scan.tones.warnings) if scan.tones else []
    if inverted:
        found.append("the spectrum is inverted (I and Q are exchanged, or Q is negated); that was undone")
    if disturbed := max((level.disturbed_frames for level in levels.values()), default=0):
        found.append(
            f"{disturbed} of the frames are far noisier than the rest, as after dropped samples or "
            "interference; the SNR leaves them out"
        )
    if is_wrong_payload:
        found.append(
            "every block passed its CRC, but the payload's SHA-256 is wrong; is the reference of this export?"
        )
    elif scan.stray_frames or any(stream.foreign_frames for stream in scan.streams.values()):
        found.append("some frames are not those that the reference describes; is it of this export?")
    return found


def _hints(capture: Capture, reference: Reference, frame_samples: int, carrier_hz: float | None) -> list[str]:
    """Return the likely reasons for finding nothing."""
    hints = []
    frames = capture.n_samples / capture.sample_rate_hz * reference.waveform.sample_rate_hz / frame_samples
    if reference.has_data and frames < 2:
        hints.append(f"the capture lasts only {frames:.2f} frames, and may hold no whole one")
    if (
        carrier_hz
        and capture.carrier_hz
        and not math.isclose(carrier_hz, capture.carrier_hz, abs_tol=MAX_CFO_HZ)
    ):
        hints.append(
            f"it was recorded at {capture.carrier_hz:.10g} Hz, but the export is for {carrier_hz:.10g} Hz"
        )
    if (
        capture.sample_rate_hz
        < reference.waveform.sample_rate_hz
        * reference.waveform.used_subcarriers
        / reference.waveform.fft_size
    ):
        hints.append(
            f"its rate of {capture.sample_rate_hz:.10g} samples/s is too low to hold the whole signal"
        )
    if not reference.has_data:
        hints.append(
            "this reference describes the power tones; a mobile's frames need that mobile's own .sigmf-meta"
        )
    return hints
