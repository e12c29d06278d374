"""The report of `export`."""

from collections.abc import Iterator
from dataclasses import replace

from swipt_phy.base.units import w_to_dbm
from swipt_phy.inputs import shown
from swipt_phy.report.blocks import Block, Columns, Section, ShellCommands, Table, numbered
from swipt_phy.report.sections.columns import MCS_COLUMNS, assignment_columns
from swipt_phy.report.view.link import converter_headroom
from swipt_phy.report.view.text import counted, dbm, link_kind, number
from swipt_phy.scenario.response.warnings import describe_response
from swipt_phy.sdr.results import ExportedRecording, ExportedSubchannel, ExportResult


def _heading(result: ExportResult) -> Iterator[Block]:
    lines = [
        f"{link_kind(result.scenario)}, for {result.radio}, in {shown(result.folder)}",
        describe_response(result.scenario),
        converter_headroom(result.dac_headroom_db, result.adc_headroom_db),
    ]
    yield "\n".join(line for line in lines if line)


def _recordings(result: ExportResult) -> Iterator[Block]:
    # A radio's own notes come with each of its scripts, and are given once.
    given_notes: set[str] = set()
    for recording in result.recordings:
        yield _recording_summary(recording)
        yield _stream_table(recording)
        for job, commands in (("play", recording.play), ("capture", recording.capture)):
            new_notes = [note for note in dict.fromkeys(commands.notes) if note not in given_notes]
            given_notes.update(new_notes)
            yield ShellCommands(f"To {job} (saved as {recording.name}-{job}.sh):", commands.lines, new_notes)


def _recording_summary(recording: ExportedRecording) -> str:
    """Give a recording's content, its levels and its bandwidth."""
    channels = f" on {recording.channels} channels" if recording.channels > 1 else ""
    lines = [f"{recording.data_path.name}: {recording.content}, {recording.samples:,} samples{channels}"]
    if recording.frames:
        n_bytes = recording.payload_bytes
        payload = "test data" if n_bytes is None else f"{n_bytes:,} bytes of payload"
        lines.append(f"A loop is {counted(recording.frames, 'frame')}, with {payload}.")
    ceiling = "none" if recording.dac_ceiling_db is None else f"{recording.dac_ceiling_db:.1f} dB"
    lines += [
        f"PAPR {recording.papr_db:.1f} dB, back-off {recording.backoff_db:.1f} dB, "
        f"DAC's SNR ceiling {ceiling}.",
        f"For the planned power, full scale is {w_to_dbm(recording.full_scale_w):.1f} dBm.",
    ]
    bandwidth = f"Occupied bandwidth {recording.occupied_bandwidth_hz / 1e6:.4g} MHz."
    if recording.out_of_channel_db is not None:
        channel_mhz = recording.channel_bandwidth_hz / 1e6
        bandwidth += (
            f" Power outside the {channel_mhz:.4g} MHz channel: {recording.out_of_channel_db:.1f} dB."
        )
    return "\n".join([*lines, bandwidth])


def _stream_table(recording: ExportedRecording) -> Table:
    """Return the streams that have data or a tone in this recording, under their numbers in the plan."""
    streams = recording.subchannels
    columns: Columns[ExportedSubchannel] = {
        **assignment_columns(streams, with_owner=True),
        "data\ndBm": lambda stream: dbm(stream.power_w),
        "tone\ndBm": lambda stream: dbm(stream.tone_power_w),
        "planned\nSNR dB": lambda stream: number(stream.predicted_snr_db, ".1f"),
        "DAC limit\nSNR dB": lambda stream: number(stream.dac_ceiling_db, ".1f"),
        **MCS_COLUMNS,
    }
    table = numbered("Streams", "stream", streams, columns)
    rows = [table.rows[k] for k, stream in enumerate(streams) if stream.power_w or stream.tone_power_w]
    return replace(table, rows=rows)


def _notes(result: ExportResult) -> Iterator[Block]:
    yield "\n".join(result.notes)


SECTIONS = (Section(_heading), Section(_recordings), Section(_notes))
