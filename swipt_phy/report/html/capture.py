"""The page of a received capture."""

from collections.abc import Iterator

from markupsafe import Markup
from matplotlib.axes import Axes

from swipt_phy.report.html.constellations import constellations
from swipt_phy.report.html.markup import (
    FULL_WIDTH_IN,
    banner,
    bullets,
    facts,
    join,
    page,
    plot,
    section,
    table,
    tag,
    tiles,
)
from swipt_phy.report.plots.drawing import legend_above
from swipt_phy.report.plots.spectrum import spectrum
from swipt_phy.report.plots.streams import snr
from swipt_phy.report.plots.style import BLUE, ORANGE
from swipt_phy.report.tables.rows import Rows
from swipt_phy.report.tables.sdr import received_rows
from swipt_phy.report.view.capture import (
    against_plan,
    finding,
    gain_scale,
    missing_bytes,
    payload_summary,
    tone_count,
)
from swipt_phy.report.view.streams import IS_SINR, bler, block_counts
from swipt_phy.report.view.text import dbm
from swipt_phy.sdr.results import ReceiveResult

_MOST_RANGES = 500


def capture_page(result: ReceiveResult) -> str:
    word, tone = _verdict(result)
    summary = tag("p", finding(result), " ", _outcome(result), " ", against_plan(result))
    warnings = bullets([f"Warning: {warning}" for warning in result.warnings])
    parts = [banner(word, tone, result.capture.name, summary, bullets(result.failures), warnings)]
    if result.found:
        heading = "SNR of each tone" if result.content == "tones" else "SNR of each stream"
        parts += [tiles(_headline(result)), section(heading, _snr(result))]
    parts.append(section("Spectrum", _spectrum(result)))
    if result.found and result.content != "tones":
        parts.append(section("Constellations", constellations(result)))
    if result.found and result.missing:
        parts.append(section("Missing bytes", _missing(result)))
    parts.append(section("Files", facts(_sources(result))))
    return page(f"{word}: {result.capture.name}", *parts)


def _verdict(result: ReceiveResult) -> tuple[str, str]:
    if not result.found:
        return "NO TONE" if result.content == "tones" else "NO FRAME", "bad"
    if result.verdict == "fail":
        return "FAIL", "bad"
    if result.verdict and result.complete is not False:
        return "PASS", "good"
    if result.complete is not None:
        return ("COMPLETE", "good") if result.complete else ("INCOMPLETE", "bad")
    return ("BLOCKS LOST", "mixed") if block_counts(result.subchannels)[0] else ("RECEIVED", "good")


def _outcome(result: ReceiveResult) -> str:
    if not result.found or result.payload_bytes is None:
        return ""
    if result.complete:
        return payload_summary(result)
    return f"{missing_bytes(result):,} of the payload’s {result.payload_bytes:,} bytes are missing."


def _headline(result: ReceiveResult) -> Iterator[tuple[str, str, str]]:
    if result.content == "tones":
        yield "Tones", str(tone_count(result)), f"on {len(result.subchannels)} sub-channels"
    else:
        yield "Frames", f"{result.frames:,}", f"of {result.content}"
    if result.cfo_hz is not None:
        place = (
            f"on top of a tuning offset of {result.offset_hz / 1e6:+.6g} MHz"
            if result.offset_hz
            else "from the receiver’s tuning"
        )
        yield "Carrier offset (CFO)", f"{result.cfo_hz:+z,.0f} Hz", place
    if result.clock_offset_ppm is not None:
        yield "Clock offset (SFO)", f"{result.clock_offset_ppm:+z.1f} ppm", "positive if the receiver is fast"
    if result.image_rejection_db is not None:
        yield "Image rejection", f"{result.image_rejection_db:.1f} dB", "before correction"
    lost, sent = block_counts(result.subchannels)
    if sent:
        yield "BLER", bler(lost, sent), f"{lost:,} of {sent:,} code blocks lost"
    if result.rf_input_w is not None:
        yield "RF power", f"{dbm(result.rf_input_w)} dBm", f"{result.rf_input_w:.4g} W at the radio’s input"
    if result.measured_harvest_w is not None:
        yield "Harvest", f"{dbm(result.measured_harvest_w)} dBm", "the scenario’s rectenna, on these samples"


def _snr(result: ReceiveResult) -> Markup:
    caption = (
        f"{IS_SINR} Anything that a warning says was removed is not counted. Error bars are three standard "
        "deviations."
    )
    if result.noise_w is not None:
        scale = gain_scale(result)
        caption += f" Gains are {scale}; on the gains file’s scale, the noise is {dbm(result.noise_w)} dBm."
    return join(
        plot(snr, result, "Measured SNR of each sub-channel", caption, FULL_WIDTH_IN, 2.5),
        table(received_rows(result), "Streams"),
    )


def _spectrum(result: ReceiveResult) -> Markup:
    start = "where the signal was first found" if result.found else "the capture’s start"
    caption = f"Welch’s estimate over {result.excerpt.size:,} samples from {start}, at the waveform’s rate."
    return plot(spectrum, result, "Power spectral density of the capture", caption, FULL_WIDTH_IN)


def _missing(result: ReceiveResult) -> Markup:
    rows = [[f"{start:,}", f"{stop - 1:,}", f"{stop - start:,}"] for start, stop in result.missing]
    caption = "Missing bytes are zero in the payload that is written."
    if len(rows) > _MOST_RANGES:
        caption += f" The table holds the first {_MOST_RANGES} of {len(rows):,} ranges; --json gives all."
    alt = "Which parts of the payload arrived, and which are missing"
    return join(
        plot(_draw_payload, result, alt, caption, FULL_WIDTH_IN, 1.1, left=0.1, right=0.4),
        table(Rows(["first byte", "last byte", "bytes"], rows[:_MOST_RANGES], left=0), "Missing ranges"),
    )


def _draw_payload(ax: Axes, result: ReceiveResult) -> None:
    size, gaps = result.payload_bytes or 1, [(start, stop - start) for start, stop in result.missing]
    ax.broken_barh([(0, size)], (0, 1), color=BLUE, lw=0, label="arrived")
    # The outline keeps a gap of a few bytes visible.
    ax.broken_barh(gaps, (0, 1), color=ORANGE, lw=0.3, label="missing", rasterized=len(gaps) > _MOST_RANGES)
    ax.set(xlim=(0, size), ylim=(0, 1), yticks=[], xlabel="Byte of the payload")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.spines["left"].set_visible(False)
    legend_above(ax)


def _sources(result: ReceiveResult) -> Iterator[tuple[str, str]]:
    yield "Capture", f"{result.capture}, {result.samples:,} samples"
    yield "Reference", str(result.reference)
    yield "Recording", f"{result.direction} {result.content}, {result.sample_rate_hz / 1e6:.6g} MS/s"
