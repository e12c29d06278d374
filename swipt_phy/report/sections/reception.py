"""The report of `receive`."""

from collections.abc import Iterator

from swipt_phy.base.units import watts
from swipt_phy.inputs import shown
from swipt_phy.report.blocks import (
    Banner,
    Block,
    Bullets,
    Columns,
    Facts,
    Outcome,
    Section,
    Table,
    Tile,
    Tiles,
    numbered,
    plot,
)
from swipt_phy.report.plots.payload import payload_map
from swipt_phy.report.plots.spectrum import spectrum
from swipt_phy.report.plots.streams import snr
from swipt_phy.report.sections.columns import MCS_COLUMNS, assignment_columns
from swipt_phy.report.sections.constellations import constellations
from swipt_phy.report.view import capture
from swipt_phy.report.view.streams import SNR_IS_SINR, bler_text, block_counts, blocks_text
from swipt_phy.report.view.text import dbm, number
from swipt_phy.sdr.results import ReceivedSubchannel, ReceiveResult

_MOST_LISTED_RANGES = 500  # of missing bytes


def _heading(result: ReceiveResult) -> Iterator[Block]:
    lines = [capture.finding(result)]
    if result.found:
        clock_ppm = result.clock_offset_ppm
        clock = "" if clock_ppm is None else f", clock offset (SFO) {clock_ppm:+z.1f} ppm"
        lines.append(f"Carrier offset (CFO) {result.cfo_hz:+z.0f} Hz{clock}.")
        if result.offset_hz:
            lines.append(f"The signal lies {result.offset_hz / 1e6:+.6g} MHz from the capture's centre.")
        if result.image_rejection_db is not None:
            lines.append(f"Image rejection {result.image_rejection_db:.1f} dB, before correction.")
    yield "\n".join(lines)


def _banner(result: ReceiveResult) -> Iterator[Block]:
    word, outcome = _verdict(result)
    summary = " ".join([capture.finding(result), _payload_outcome(result), capture.offset_from_plan(result)])
    warnings = Bullets([f"Warning: {warning}" for warning in result.warnings])
    yield Banner(word, outcome, result.capture.name, [summary, Bullets(result.failures), warnings])
    if result.found:
        yield Tiles(list(_headline_figures(result)))


def _verdict(result: ReceiveResult) -> tuple[str, Outcome]:
    """Judge by the check against the plan, then by the payload, then by the code blocks."""
    if not result.found:
        return ("NO TONE" if result.content == "tones" else "NO FRAME"), "bad"
    if result.verdict == "fail":
        return "FAIL", "bad"
    if result.complete is False:  # None: there was no payload
        return "INCOMPLETE", "bad"
    if result.verdict == "pass":
        return "PASS", "good"
    if result.complete:
        return "COMPLETE", "good"
    n_lost, _ = block_counts(result.subchannels)
    return ("BLOCKS LOST", "mixed") if n_lost else ("RECEIVED", "good")


def _payload_outcome(result: ReceiveResult) -> str:
    if not result.found or result.payload_bytes is None:
        return ""
    if result.complete:
        return capture.payload_summary(result)
    return f"{capture.missing_bytes(result):,} of the payload’s {result.payload_bytes:,} bytes are missing."


def _headline_figures(result: ReceiveResult) -> Iterator[Tile]:
    """Yield what was found, and those of the offsets, error rates and powers that were measured."""
    if result.content == "tones":
        yield Tile("Tones", str(capture.tone_count(result)), f"on {len(result.subchannels)} sub-channels")
    else:
        yield Tile("Frames", f"{result.frames:,}", f"of {result.content}")
    if result.cfo_hz is not None:
        remark = "from the receiver’s tuning"
        if result.offset_hz:
            remark = f"on top of a tuning offset of {result.offset_hz / 1e6:+.6g} MHz"
        yield Tile("Carrier offset (CFO)", f"{result.cfo_hz:+z,.0f} Hz", remark)
    if result.clock_offset_ppm is not None:
        remark = "positive if the receiver is fast"
        yield Tile("Clock offset (SFO)", f"{result.clock_offset_ppm:+z.1f} ppm", remark)
    if result.image_rejection_db is not None:
        yield Tile("Image rejection", f"{result.image_rejection_db:.1f} dB", "before correction")
    n_lost, n_sent = block_counts(result.subchannels)
    if n_sent:
        yield Tile("BLER", bler_text(n_lost, n_sent), f"{n_lost:,} of {n_sent:,} code blocks lost")
    if result.rf_input_w is not None:
        remark = f"{watts(result.rf_input_w)} at the radio’s input"
        yield Tile("RF power", f"{dbm(result.rf_input_w)} dBm", remark)
    if result.measured_harvest_w is not None:
        remark = "the scenario’s rectenna, on these samples"
        yield Tile("Harvest", f"{dbm(result.measured_harvest_w)} dBm", remark)


def _snr(result: ReceiveResult) -> Iterator[Block]:
    if not result.found:
        return
    caption = (
        f"{SNR_IS_SINR} Anything that a warning says was removed is not counted. Error bars are three "
        "standard deviations."
    )
    if result.noise_w is not None:
        scale = capture.gain_scale(result)
        caption += f" Gains are {scale}; on the gains file’s scale, the noise is {dbm(result.noise_w)} dBm."
    yield plot(snr, result, "Measured SNR of each sub-channel", caption, height_in=2.5)
    yield _stream_table(result)


def _stream_table(result: ReceiveResult) -> Table:
    """Return each stream's SNR and gain, with columns for tones and for data where the recording has them."""
    columns: Columns[ReceivedSubchannel] = {
        **assignment_columns(result.subchannels, with_owner=False),
        "planned\ndB": lambda stream: number(stream.predicted_snr_db),
        "SNR\ndB": lambda stream: number(stream.measured_snr_db),
        "±\ndB": lambda stream: number(stream.tolerance_db),
        "gain\ndB": lambda stream: number(stream.gain_db, "z.2f"),
    }
    if result.content != "data":
        columns["tone\ndBFS"] = lambda stream: number(stream.tone_power_db)
    if result.content != "tones":
        columns |= {
            "EVM\n%": lambda stream: number(stream.evm_percent),
            **MCS_COLUMNS,
            "BLER\nblocks": blocks_text,
            "goodput\nbit/sym": lambda stream: number(stream.goodput),
        }
    return numbered("Streams", "stream", result.subchannels, columns)


def _spectrum(result: ReceiveResult) -> Iterator[Block]:
    start = "where the signal was first found" if result.found else "the capture’s start"
    caption = f"Welch’s estimate over {result.excerpt.size:,} samples from {start}, at the waveform’s rate."
    yield plot(spectrum, result, "Power spectral density of the capture", caption)


def _constellations(result: ReceiveResult) -> Iterator[Block]:
    if result.found and result.content != "tones":
        yield constellations(result)


def _missing_bytes(result: ReceiveResult) -> Iterator[Block]:
    if not (result.found and result.missing):
        return
    n_ranges = len(result.missing)
    caption = "Missing bytes are zero in the payload that is written."
    if n_ranges > _MOST_LISTED_RANGES:
        caption += (
            f" The table holds the first {_MOST_LISTED_RANGES} of {n_ranges:,} ranges; --json gives all."
        )
    alt = "Which parts of the payload arrived, and which are missing"
    yield plot(payload_map, result, alt, caption, height_in=1.1, left_in=0.1, right_in=0.4)
    listed = result.missing[:_MOST_LISTED_RANGES]
    rows = [[f"{start:,}", f"{stop - 1:,}", f"{stop - start:,}"] for start, stop in listed]
    yield Table("Missing ranges", ["first byte", "last byte", "bytes"], rows, n_text_columns=0)


def _files(result: ReceiveResult) -> Iterator[Block]:
    yield Facts(
        [
            ("Capture", f"{result.capture}, {result.samples:,} samples"),
            ("Reference", str(result.reference)),
            ("Recording", f"{result.direction} {result.content}, {result.sample_rate_hz / 1e6:.6g} MS/s"),
        ]
    )


def _summary(result: ReceiveResult) -> Iterator[Block]:
    """Give the gains file, the payload, the powers and the verdict, as far as there are any."""
    lines = []
    if result.found and result.gains_path:
        noise = "" if result.noise_w is None else f" With them, channel.noise_dbm is {dbm(result.noise_w)}."
        lines.append(f"Wrote the {capture.gain_scale(result)} gains to {shown(result.gains_path)}.{noise}")
    if result.found and result.payload_bytes is not None:
        lines.append(capture.payload_summary(result))
    if result.found and result.rf_input_w is not None:
        harvest_w = result.measured_harvest_w
        harvest = "" if harvest_w is None else f", of which the rectenna would make {watts(harvest_w)} of DC"
        lines.append(f"RF power {watts(result.rf_input_w)}{harvest}.")
    if result.verdict:
        lines.append(capture.check_summary(result))
    yield "\n".join(lines)


SECTIONS = (
    Section(_banner, only="page"),
    Section(_heading, only="terminal"),
    Section(_snr, "Measured SNR"),
    Section(_spectrum, "Spectrum", only="page"),
    Section(_constellations, "Constellations", only="page"),
    Section(_missing_bytes, "Missing bytes", only="page"),
    Section(_files, "Files", only="page"),
    Section(_summary, only="terminal"),
)
