"""Exports and receptions as rows of text, for the terminal and for pages."""

from swipt_phy.inputs import shown
from swipt_phy.report.tables.terminal import Rows, console, table
from swipt_phy.report.view.streams import format_cell
from swipt_phy.report.view.text import dbm, number
from swipt_phy.sdr.results import ExportedRecording, ExportResult, ReceiveResult
from swipt_phy.units import w_to_dbm

_LISTED_RANGES = 8


def print_export(result: ExportResult) -> None:
    out = console()
    out.print(f"{result.scenario.configuration} for {result.radio}, in {shown(result.folder)}")
    for recording in result.recordings:
        out.print(f"\n{recording_summary(recording)}\n")
        out.print(table(*exported_rows(recording)))
        for job, commands in (("play", recording.play), ("capture", recording.capture)):
            out.print(f"\nTo {job} (saved as {recording.name}-{job}.sh):")
            # A command has to stay on one line to be pasted.
            for line in commands.lines:
                out.print(f"  {line}", soft_wrap=True)
            for note in commands.notes:
                out.print(note)
    out.print("\n" + "\n".join(result.notes))


def recording_summary(recording: ExportedRecording) -> str:
    size = f"{recording.samples:,} samples" + (
        f" on {recording.channels} channels" if recording.channels > 1 else ""
    )
    lines = [f"{recording.data_path.name}: {recording.content}, {size}"]
    if recording.frames:
        cargo = (
            "test data"
            if recording.payload_bytes is None
            else f"{recording.payload_bytes:,} bytes of payload"
        )
        lines.append(f"A loop is {_count(recording.frames, 'frame')}, with {cargo}.")
    ceiling = "none" if recording.dac_ceiling_db is None else f"{recording.dac_ceiling_db:.1f} dB"
    lines += [
        f"PAPR {recording.papr_db:.1f} dB, back-off {recording.backoff_db:.1f} dB, "
        f"DAC's SNR ceiling {ceiling}.",
        f"For the planned power, full scale is {w_to_dbm(recording.full_scale_w):.1f} dBm.",
        f"Occupied bandwidth {recording.occupied_bandwidth_hz / 1e6:.4g} MHz.",
    ]
    if recording.out_of_channel_db is not None:
        channel_mhz = recording.channel_bandwidth_hz / 1e6
        lines[-1] += f" Outside {channel_mhz:.4g} MHz: {recording.out_of_channel_db:.1f} dB."
    return "\n".join(lines)


def exported_rows(recording: ExportedRecording) -> Rows:
    headings = ["stream\n", "mobile\n", "data\ndBm", "tone\ndBm", "planned\nSNR dB", "DAC limit\nSNR dB"]
    rows = [
        [
            str(k),
            str(part.mobile),
            dbm(part.power_w),
            dbm(part.tone_power_w),
            number(part.predicted_snr_db, ".1f"),
            number(part.dac_ceiling_db, ".1f"),
            format_cell(part),
            number(part.required_snr_db, ".1f"),
        ]
        for k, part in enumerate(recording.subchannels)
        if part.power_w or part.tone_power_w
    ]
    return Rows([*headings, "QAM,\ncode rate", "needs\nSNR dB"], rows)


def print_reception(result: ReceiveResult) -> None:
    out = console()
    out.print(reception_summary(result))
    if result.found:
        out.print()
        out.print(table(*received_rows(result)))
        scale = "calibrated" if result.calibrated else "relative"
        out.print(f"\nWith the {scale} gains of --gains-out, channel.noise_dbm is {dbm(result.noise_w)}.")
        if result.payload_bytes is not None:
            out.print(payload_summary(result))


def reception_summary(result: ReceiveResult) -> str:
    if not result.found:
        sought = "no tone and no frame" if result.content == "tones" else "no frame"
        return f"Found {sought} in {result.samples:,} samples."
    n_tones = sum(part.tone_power_db is not None for part in result.subchannels)
    found = _count(n_tones, "tone") if result.content == "tones" else _count(result.frames, "frame")
    clock = "" if result.clock_offset_ppm is None else f", clock offset {result.clock_offset_ppm:+z.1f} ppm"
    return f"Found {found} in {result.samples:,} samples.\nCarrier offset {result.cfo_hz:+z.0f} Hz{clock}."


def reception_failure(result: ReceiveResult) -> str:
    return payload_summary(result) if result.found else reception_summary(result)


def payload_summary(result: ReceiveResult) -> str:
    if result.complete:
        return f"Payload: all {result.payload_bytes:,} bytes, and their SHA-256 matches."
    ranges = [f"{start}-{stop - 1}" for start, stop in result.missing[:_LISTED_RANGES]]
    if more := len(result.missing) - len(ranges):
        ranges.append(f"and {_count(more, 'range')} more (see --json)")
    n_missing = sum(stop - start for start, stop in result.missing)
    return f"Payload: {n_missing:,} of {result.payload_bytes:,} bytes are missing: {', '.join(ranges)}."


def received_rows(result: ReceiveResult) -> Rows:
    parts = result.subchannels
    columns = {
        "stream\n": [str(k) for k in range(len(parts))],
        "SNR\ndB": [number(part.measured_snr_db) for part in parts],
        "±\ndB": [number(part.tolerance_db) for part in parts],
        "gain\ndB": [number(part.gain_db, "z.2f") for part in parts],
    }
    if result.content != "data":
        columns["tone\ndBFS"] = [number(part.tone_power_db) for part in parts]
    if result.content != "tones":
        columns |= {
            "QAM,\ncode rate": [format_cell(part) for part in parts],
            "needs\nSNR dB": [number(part.required_snr_db, ".1f") for part in parts],
            "blocks\nlost": [f"{part.block_errors}/{part.blocks}" if part.blocks else "-" for part in parts],
            "goodput\nbit/sym": [number(part.goodput) for part in parts],
        }
    return Rows(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
