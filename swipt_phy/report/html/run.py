"""The page of one run."""

from swipt_phy.link.results import RunResult
from swipt_phy.link.simulation import FALSE_ALARM_CHANCE
from swipt_phy.report.html.constellations import constellations
from swipt_phy.report.html.markup import (
    FULL_WIDTH_IN,
    Html,
    banner,
    bullets,
    join,
    note,
    page,
    plot,
    section,
    side_by_side,
    table,
    tag,
    tiles,
)
from swipt_phy.report.html.scenario import reproduction
from swipt_phy.report.plots import power as power_plots
from swipt_phy.report.plots import streams as stream_plots
from swipt_phy.report.plots.beam import beam_pattern
from swipt_phy.report.plots.spectrum import spectrum
from swipt_phy.report.tables import link as link_tables
from swipt_phy.report.view.flows import power_flows
from swipt_phy.report.view.streams import block_counts, snr_gap_db
from swipt_phy.report.view.text import watts

ERROR_BARS = (
    "Error bars are the verdict’s tolerances, set so that a correct link fails at most one run in "
    f"{1 / FALSE_ALARM_CHANCE:,.0f}."
)
AGREEMENT = (
    "SNRs, bit errors, harvested power and transmit power, all measured on samples, agree with the plan."
)
# Codes are chosen to lose a block now and then; only more than this share belongs in the verdict.
_NOTABLE_LOSS = 0.05
_NO_SAMPLES = "This result holds no samples. Make it with run(..., keep_samples=True)."


def run_page(result: RunResult) -> str:
    return page(f"{result.verdict.upper()}: {link_tables.title(result)}", run_body(result))


def run_body(result: RunResult, level: int = 1) -> Html:
    """Return a run's verdict as a heading of this level, and its evidence below."""
    parts = {
        "Predicted and measured SNR": _snr,
        "Power allocation": _allocation,
        "Where each watt went": _power_flow,
        "Spectrum": _spectrum,
        "Constellations": _constellations,
        "Beam pattern": _beams,
        "Goodput against Shannon": _goodput,
        "Scenario and seed": reproduction,
    }
    sections = (section(heading, build(result), level=level + 1) for heading, build in parts.items())
    return join(_verdict(result, level), _headline(result), *sections)


def caveats(result: RunResult) -> list[str]:
    """Return what a reader should know even of a run that passes."""
    found = link_tables.notes(result)
    lost, sent = block_counts(result.subchannels)
    if lost > _NOTABLE_LOSS * sent:
        found.append(f"{lost:,} of {sent:,} code blocks were lost.")
    if result.feasible and not result.goodput and not sent and result.verdict == "pass":
        found.append("No code fits the streams, so they carry filler.")
    return found


def _verdict(result: RunResult, level: int) -> Html:
    n_failures = len(result.failures)
    if n_failures:
        tone, summary = "bad", f"{n_failures} check{'s' * (n_failures > 1)} failed:"
    elif result.goodput:
        tone, summary = "good", AGREEMENT
    else:
        tone, summary = "mixed", "The measurements agree with the plan, but the link carries no data."
    details = [tag("p", summary), bullets(result.failures), *(tag("p", text) for text in caveats(result))]
    return banner(result.verdict.upper(), tone, link_tables.title(result), *details, level=level)


def _headline(result: RunResult) -> Html:
    gaps = [(gap, s) for s in result.subchannels if (gap := snr_gap_db(s)) is not None]
    gap_tile = ("Largest SNR gap", "none", "no stream was measured")
    if gaps:
        gap_db, stream = max(gaps, key=lambda pair: abs(pair[0]))
        bound = (
            "too few symbols" if stream.tolerance_db is None else f"tolerance {stream.tolerance_db:.3f} dB"
        )
        gap_tile = ("Largest SNR gap", f"{gap_db:+.3f} dB", bound)
    mobiles, scenario = result.mobiles, result.scenario
    harvest_w = sum(mobile.measured_harvest_w for mobile in mobiles)
    running = sum(mobile.active and mobile.powered for mobile in mobiles)
    lost, sent = block_counts(result.subchannels)
    losses = f"{lost:,} of {sent:,} blocks lost" if sent else "after all overheads"
    return tiles(
        [
            gap_tile,
            ("Goodput", f"{result.goodput:.2f} bit/s/Hz", f"paper’s rate {result.spectral_efficiency:.2f}"),
            ("Throughput", f"{result.throughput_bps / 1e6:.4g} Mbit/s", losses),
            (
                "Transmit power",
                watts(result.transmit_power_w),
                f"budget {watts(scenario.base_station.power_w)}",
            ),
            ("Harvested", watts(harvest_w), f"mobiles on: {running} of {len(mobiles)}"),
        ]
    )


def _snr(result: RunResult) -> Html:
    streams = table(link_tables.stream_rows(result), "Streams")
    if all(stream.predicted_snr_db is None for stream in result.subchannels):
        return join(note("The plan serves no stream, so there is no SNR to compare."), streams)
    return join(
        side_by_side(
            plot(lambda ax: stream_plots.snr(ax, result), "Predicted and measured SNR of each sub-channel"),
            plot(lambda ax: stream_plots.snr_gap(ax, result), "Measured less predicted SNR, with error bars"),
        ),
        note(f"Measured over {result.symbols:,} OFDM symbols. {ERROR_BARS}"),
        streams,
    )


def _allocation(result: RunResult) -> Html:
    panels = {
        "Gain of each sub-channel": lambda ax: power_plots.channel_gains(ax, result),
        "The base station’s power on each sub-channel": lambda ax: power_plots.allocation(ax, result),
    }
    if result.scenario.link == "uplink":
        panels["Uplink power on each sub-channel"] = lambda ax: power_plots.allocation(ax, result, "mobiles")
    width_in = FULL_WIDTH_IN / len(panels) - 0.1
    caption = "The gains that power control saw, and the powers that were planned on them."
    if result.scenario.users == "multi":
        caption += " Sub-channel k belongs to mobile k."
    if result.scenario.policy == "td-ipt":
        caption += " Tones and data take turns, each for half of the time."
    return join(
        side_by_side(*(plot(draw, alt, "", width_in, 2.5) for alt, draw in panels.items())), note(caption)
    )


def _power_flow(result: RunResult) -> Html:
    flows = power_flows(result)
    caption = (
        "Summed over mobiles and averaged over time, with the share of what was sent. Indented rows divide "
        "the row above them. Losses and the surplus are what remains of the measured powers; a hollow mark "
        "comes from the plan."
    )
    if result.scenario.policy == "td-ipt":
        caption += " Tones, data and circuits each run for half of the time, which halves their means."
    if any(flow.name == "surplus" and flow.power_w < 0 for flow in flows):
        caption += " A plan leaves no surplus, so sampling scatter can take it below zero."
    alt = "Where each watt went: " + ", ".join(f"{flow.name} {watts(flow.power_w)}" for flow in flows)
    return join(
        plot(lambda ax: power_plots.power_flow(ax, result), alt, caption, FULL_WIDTH_IN, left=1.45),
        table(link_tables.mobile_rows(result), "Mobiles"),
        note("Neglected: RF power at the rectenna from noise and other beams, which the paper omits."),
    )


def _spectrum(result: RunResult) -> Html:
    if not result.stages:
        return note(_NO_SAMPLES)
    return plot(
        lambda ax: spectrum(ax, result),
        "Power spectral density of what is sent and what is received",
        "Welch’s estimate over the first frame. What is sent is taken ahead of beams and amplifiers.",
        FULL_WIDTH_IN,
    )


def _constellations(result: RunResult) -> Html:
    return constellations(result) if result.stages else note(_NO_SAMPLES)


def _beams(result: RunResult) -> Html:
    scenario = result.scenario
    if scenario.has_measured_gains:
        return note("The gains were measured, so there is no geometry to draw a beam from.")
    rows, columns = scenario.array_shape
    part = "The transmitting half of the" if scenario.is_full_duplex else "The"
    return plot(
        lambda ax: beam_pattern(ax, result),
        "Gain of the transmit beams over azimuth",
        f"{part} {rows} × {columns} array, computed along the horizon at each mobile’s distance. "
        "0 dB is a perfect beam; a dot is what a mobile gets from its own.",
        FULL_WIDTH_IN,
        2.5,
    )


def _goodput(result: RunResult) -> Html:
    if not result.feasible:
        return note("The plan serves no stream, so nothing is delivered.")
    caption = "Goodput counts the bits of code blocks that arrived intact, per data subcarrier symbol."
    if result.scenario.rate.fec == "none":
        caption = "Without a code, goodput counts each bit as 1 − H(BER), what an ideal code could recover."
    return join(
        side_by_side(
            plot(lambda ax: stream_plots.goodput(ax, result), "Each stream’s goodput under Shannon’s limit"),
            table(link_tables.rate_rows(result), "From the paper’s rate to the delivered rate"),
        ),
        note(f"{caption} The table averages over all sub-channels."),
    )
