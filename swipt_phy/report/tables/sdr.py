"""Exports, emulations and receptions as tables."""

from swipt_phy.base.units import w_to_dbm
from swipt_phy.inputs import shown
from swipt_phy.report.tables.rows import Columns, Rows, numbered
from swipt_phy.report.tables.sharing import place_columns
from swipt_phy.report.tables.terminal import console, show, table
from swipt_phy.report.view.capture import check_summary, finding, gain_scale, payload_summary
from swipt_phy.report.view.link import headroom
from swipt_phy.report.view.streams import blocks_cell, mcs_cell
from swipt_phy.report.view.text import counted, dbm, link_kind, number
from swipt_phy.scenario.response.warnings import how_read
from swipt_phy.sdr.results import (
    EmulateResult,
    ExportedRecording,
    ExportedSubchannel,
    ExportResult,
    ReceivedSubchannel,
    ReceiveResult,
)

_MCS: Columns[ExportedSubchannel | ReceivedSubchannel] = {
    "MCS\nQAM, rate": mcs_cell,
    "needs\nSNR dB": lambda s: number(s.required_snr_db, ".1f"),
}


def print_export(result: ExportResult) -> None:
    out, said = console(), set[str]()
    out.print(f"{link_kind(result.scenario)}, for {result.radio}, in {shown(result.folder)}")
    if reading := how_read(result.scenario):
        out.print(reading)
    if line := headroom(result.dac_headroom_db, result.adc_headroom_db):
        out.print(line)
    for recording in result.recordings:
        out.print(f"\n{_recording_summary(recording)}\n")
        out.print(table(*_exported_rows(recording)))
        for job, commands in (("play", recording.play), ("capture", recording.capture)):
            out.print(f"\nTo {job} (saved as {recording.name}-{job}.sh):")
            # A command has to stay on one line to be pasted.
            for line in commands.lines:
                out.print(f"  {line}", soft_wrap=True)
            for note in commands.notes:
                if note not in said:  # a radio's own notes come with each of its scripts
                    out.print(note)
                said.add(note)
    out.print("\n" + "\n".join(result.notes))


def _recording_summary(recording: ExportedRecording) -> str:
    channels = f" on {recording.channels} channels" if recording.channels > 1 else ""
    lines = [f"{recording.data_path.name}: {recording.content}, {recording.samples:,} samples{channels}"]
    if recording.frames:
        n_bytes = recording.payload_bytes
        cargo = "test data" if n_bytes is None else f"{n_bytes:,} bytes of payload"
        lines.append(f"A loop is {counted(recording.frames, 'frame')}, with {cargo}.")
    ceiling = "none" if recording.dac_ceiling_db is None else f"{recording.dac_ceiling_db:.1f} dB"
    lines += [
        f"PAPR {recording.papr_db:.1f} dB, back-off {recording.backoff_db:.1f} dB, "
        f"DAC's SNR ceiling {ceiling}.",
        f"For the planned power, full scale is {w_to_dbm(recording.full_scale_w):.1f} dBm.",
        f"Occupied bandwidth {recording.occupied_bandwidth_hz / 1e6:.4g} MHz.",
    ]
    if recording.out_of_channel_db is not None:
        channel_mhz = recording.channel_bandwidth_hz / 1e6
        lines[-1] += (
            f" Power outside the {channel_mhz:.4g} MHz channel: {recording.out_of_channel_db:.1f} dB."
        )
    return "\n".join(lines)


def _exported_rows(recording: ExportedRecording) -> Rows:
    columns: Columns[ExportedSubchannel] = {
        **place_columns(recording.subchannels, with_owner=True),
        "data\ndBm": lambda s: dbm(s.power_w),
        "tone\ndBm": lambda s: dbm(s.tone_power_w),
        "planned\nSNR dB": lambda s: number(s.predicted_snr_db, ".1f"),
        "DAC limit\nSNR dB": lambda s: number(s.dac_ceiling_db, ".1f"),
        **_MCS,
    }
    parts = recording.subchannels
    headings, rows, _ = numbered("stream", parts, columns)
    return Rows(headings, [row for row, s in zip(rows, parts, strict=True) if s.power_w or s.tone_power_w])


def print_emulation(result: EmulateResult) -> None:
    way = "from" if result.direction == "uplink" else "to"
    lines = [f"{link_kind(result.scenario)}: {dbm(result.power_w)} dBm {way} mobile {result.mobile}."]
    if result.split_ratio is not None:
        lines.append(f"The split ratio is {result.split_ratio:.4g}.")
    if result.rf_input_w is not None and result.measured_harvest_w is not None:
        lines.append(
            f"The {result.scenario.rectenna.model} rectenna makes {result.measured_harvest_w:.4g} W of DC "
            f"from {result.rf_input_w:.4g} W of RF."
        )
    lines.append(f"The radio ({result.radio}) gets {dbm(result.captured_w)} dBm.")
    if result.calibration_db is not None:
        lines[-1] += f" To receive it, use --calibration-db {result.calibration_db:.2f}."
    show(
        "\n".join(lines),
        how_read(result.scenario),
        f"Wrote {result.samples:,} samples: {shown(result.meta_path)}",
    )


def print_reception(result: ReceiveResult) -> None:
    if not result.found:
        show(finding(result), check_summary(result))
        return
    ppm = result.clock_offset_ppm
    clock = "" if ppm is None else f", clock offset (SFO) {ppm:+z.1f} ppm"
    lines = [finding(result), f"Carrier offset (CFO) {result.cfo_hz:+z.0f} Hz{clock}."]
    if result.offset_hz:
        lines.append(f"The signal lies {result.offset_hz / 1e6:+.6g} MHz from the capture's centre.")
    if result.image_rejection_db is not None:
        lines.append(f"Image rejection {result.image_rejection_db:.1f} dB, before correction.")
    show("\n".join(lines), received_rows(result))
    if result.gains_path:
        noise = f" With them, channel.noise_dbm is {dbm(result.noise_w)}." * (result.noise_w is not None)
        show(f"Wrote the {gain_scale(result)} gains to {shown(result.gains_path)}.{noise}")
    if result.payload_bytes is not None:
        show(payload_summary(result))
    if result.rf_input_w is not None:
        harvest_w = result.measured_harvest_w
        harvest = "" if harvest_w is None else f", of which the rectenna would make {harvest_w:.4g} W of DC"
        show(f"RF power {result.rf_input_w:.4g} W{harvest}.")
    show(check_summary(result))


def received_rows(result: ReceiveResult) -> Rows:
    columns: Columns[ReceivedSubchannel] = {
        **place_columns(result.subchannels, with_owner=False),
        "planned\ndB": lambda s: number(s.predicted_snr_db),
        "SNR\ndB": lambda s: number(s.measured_snr_db),
        "±\ndB": lambda s: number(s.tolerance_db),
        "gain\ndB": lambda s: number(s.gain_db, "z.2f"),
    }
    if result.content != "data":
        columns["tone\ndBFS"] = lambda s: number(s.tone_power_db)
    if result.content != "tones":
        columns |= {
            "EVM\n%": lambda s: number(s.evm_percent),
            **_MCS,
            "BLER\nblocks": blocks_cell,
            "goodput\nbit/sym": lambda s: number(s.goodput),
        }
    return numbered("stream", result.subchannels, columns)
