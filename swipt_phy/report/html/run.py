"""The page of one run."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

from markupsafe import Markup
from matplotlib.axes import Axes

from swipt_phy.link.results import RunResult
from swipt_phy.report.html import sharing
from swipt_phy.report.html.constellations import constellations
from swipt_phy.report.html.markup import (
    FULL_WIDTH_IN,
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
from swipt_phy.report.plots.losses import losses
from swipt_phy.report.plots.power import allocation, channel_gains, power_flow
from swipt_phy.report.plots.spectrum import spectrum
from swipt_phy.report.plots.streams import goodput, snr, snr_gap
from swipt_phy.report.tables.link import effective_rows, mobile_rows, rate_rows, stream_rows
from swipt_phy.report.tables.link_budget import NEED, link_budget_rows
from swipt_phy.report.tables.rows import Rows
from swipt_phy.report.view.flows import power_flows
from swipt_phy.report.view.link import harvest_reserve, resolution, state, title, total_harvest_w, turns
from swipt_phy.report.view.model import RUNS_PER_FALSE_ALARM
from swipt_phy.report.view.sharing import counts_all, has_plain_owners, is_by_subchannel, starved
from swipt_phy.report.view.streams import IS_SINR, bler, block_counts, farthest, snr_gap_db
from swipt_phy.report.view.text import counted, watts

ERROR_BARS = (
    "Error bars are the verdict’s tolerances, set so that a correct link fails at most one run in "
    f"{RUNS_PER_FALSE_ALARM:,.0f}."
)
AGREEMENT = (
    "SNRs, uncoded BERs, harvested power and transmit power, all measured on samples, agree with the plan."
)
_LOSSES = "The SNR with ideal parts, and each real part’s share of the total loss, not its cost alone."
_BUDGET_COLUMNS = 8
_NO_SAMPLES = "This result holds no samples. Make it with run(..., keep_samples=True)."


def run_page(result: RunResult) -> str:
    return page(f"{result.verdict.upper()}: {title(result)}", run_body(result))


def run_body(result: RunResult, level: int = 1) -> Markup:
    """Return a run's verdict as a heading of this level, and its evidence below."""
    parts = {
        "Predicted and measured SNR": _snr,
        "Interference": sharing.interference_levels,
        "Power allocation": _allocation,
        "Roles, sub-channels and sources of harvest": sharing.owners_and_feeders,
        "Link budget": _link_budget,
        "Where each watt went": _power_flow,
        "Spectrum": _spectrum,
        "Constellations": _constellations,
        "Beam pattern": sharing.beams,
        "Goodput against Shannon": _goodput,
        "Scenario and seed": reproduction,
    }
    sections = (
        section(name, body, level=level + 1) for name, build in parts.items() if (body := build(result))
    )
    return join(_verdict(result, level), tiles(_headline(result)), *sections)


def _verdict(result: RunResult, level: int) -> Markup:
    if result.failures:
        tone, summary = "bad", f"{counted(len(result.failures), 'check')} failed:"
    elif starved(result):
        tone, summary = (
            "mixed",
            "The measurements agree with the plan, but it leaves an energy mobile off.",
        )
    elif result.goodput or all(mobile.role == "energy" for mobile in result.mobiles):
        tone, summary = "good", AGREEMENT
    else:
        tone, summary = "mixed", "The measurements agree with the plan, but the link carries no data."
    remarks = filter(None, (resolution(result), *result.warnings))
    details = [tag("p", summary), bullets(result.failures), *(tag("p", text) for text in remarks)]
    return banner(result.verdict.upper(), tone, title(result), *details, level=level)


def _headline(result: RunResult) -> Iterator[tuple[str, str, str]]:
    if stream := farthest(result.subchannels):
        tolerance_db = stream.tolerance_db
        bound = "too few symbols to judge" if tolerance_db is None else f"tolerance {tolerance_db:.3f} dB"
        yield "Largest SNR gap", f"{snr_gap_db(stream):+.3f} dB", bound
    else:
        yield "Largest SNR gap", "none", "no stream was measured"
    yield "Goodput", f"{result.goodput:.2f} bit/s/Hz", f"predicted rate {result.spectral_efficiency:.2f}"
    lost, sent = block_counts(result.subchannels)
    losses = f"BLER {bler(lost, sent)} of {sent:,} blocks" if sent else "after all overheads"
    yield "Throughput", f"{result.throughput_bps / 1e6:.4g} Mbit/s", losses
    budget_w = result.scenario.base_station.power_w
    yield "Transmit power", watts(result.transmit_power_w), f"budget {watts(budget_w)}"
    name = "Harvested from tones" if result.tone_share else "Harvested"
    running = sum(state(mobile) == "on" for mobile in result.mobiles)
    yield name, watts(total_harvest_w(result.mobiles)), f"mobiles on: {running} of {len(result.mobiles)}"


def _snr(result: RunResult) -> Markup:
    streams = table(stream_rows(result), "Streams")
    if isinstance(effective := effective_rows(result), Rows):
        streams = join(
            streams, table(effective, "Effective SNR: that of a flat channel with the same capacity")
        )
    if all(stream.predicted_snr_db is None for stream in result.subchannels):
        return join(note("The plan serves no stream, so there is no SNR to compare."), streams)
    return join(
        side_by_side(
            plot(snr, result, "Predicted and measured SNR of each sub-channel"),
            plot(snr_gap, result, "Measured minus predicted SNR, with error bars"),
        ),
        note(f"Measured over {result.symbols:,} OFDM symbols. {IS_SINR} {ERROR_BARS}"),
        plot(losses, result, _LOSSES, _LOSSES, FULL_WIDTH_IN, 3.3, right=1.7)
        if any(s.losses_db for s in result.subchannels)
        else Markup(),
        streams,
    )


def _allocation(result: RunResult) -> Markup:
    panels: dict[str, Callable[[Axes, RunResult], Axes]] = {
        "Gain of each sub-channel": channel_gains,
        "The base station’s power on each sub-channel": allocation,
    }
    if result.scenario.link == "uplink":
        panels["Uplink power on each sub-channel"] = partial(allocation, sender="mobiles")
    width_in = FULL_WIDTH_IN / len(panels) - 0.1
    caption = "The gains that power control saw (its CSI), and the powers that were planned on them."
    if result.scenario.n_mobiles > 1 and has_plain_owners(result) and is_by_subchannel(result.subchannels):
        caption += " OFDMA: sub-channel k belongs to mobile k."
    if shares := turns(result):
        caption += f" {shares}"
    return join(
        side_by_side(*(plot(draw, result, alt, "", width_in, 2.5) for alt, draw in panels.items())),
        note(caption),
    )


def _link_budget(result: RunResult) -> Markup:
    headings, rows, _ = link_budget_rows(result, 2 * _BUDGET_COLUMNS)
    cut = 1 + [row[0] for row in rows].index(NEED)
    halves = {"To the harvest": rows[:cut], "To the SNR": rows[cut:]}
    tables = []
    for first, (name, half) in product(range(1, len(headings), _BUDGET_COLUMNS), halves.items()):
        top, *lines = ([row[0], *row[first : first + _BUDGET_COLUMNS]] for row in (headings, *half))
        tables += [table(Rows(top, lines), name)] * bool(half)
    over = "all that is sent" if counts_all(result) else "each mobile’s sub-channels"
    return join(
        side_by_side(*tables) if len(headings) <= 3 else join(*tables),
        note(f"As planned, over {over}. Indented lines lead from one level to the next."),
    )


def _power_flow(result: RunResult) -> Markup:
    flows = power_flows(result)
    caption = (
        "Summed over mobiles and averaged over time, with the share of what was sent. Indented rows divide "
        "the row above them. Losses and the surplus are differences between measured powers; a hollow mark "
        "is a planned value."
    )
    if shares := turns(result):
        caption += f" {shares}"
    if any(flow.name == "surplus" and flow.power_w < 0 for flow in flows):
        caption += " The plan leaves no surplus, so the scatter of the measurement can make it negative."
    omitted = "noise, which the plan" if counts_all(result) else "noise and other beams, which the paper"
    alt = "Where each watt went: " + ", ".join(f"{flow.name} {watts(flow.power_w)}" for flow in flows)
    return join(
        plot(power_flow, result, alt, caption, FULL_WIDTH_IN, max(2.9, 0.25 * len(flows)), left=1.45),
        table(mobile_rows(result), "Mobiles"),
        note(f"Unplanned RF: power at the rectenna from {omitted} omits. {harvest_reserve(result)}"),
    )


def _spectrum(result: RunResult) -> Markup:
    if not result.stages:
        return note(_NO_SAMPLES)
    return plot(
        spectrum,
        result,
        "Power spectral density of what is sent and what is received",
        "Welch’s estimate over the first frame. What is sent is taken ahead of beams and PAs.",
        FULL_WIDTH_IN,
    )


def _constellations(result: RunResult) -> Markup:
    return constellations(result) if result.stages else note(_NO_SAMPLES)


def _goodput(result: RunResult) -> Markup:
    if not result.spectral_efficiency:
        return note("The plan serves no stream, so nothing is delivered.")
    caption = "Goodput counts the bits of code blocks that arrived intact, per data subcarrier symbol."
    if result.scenario.rate.fec == "none":
        caption = "Without a code, goodput counts each bit as 1 − H(BER), what an ideal code could recover."
    legend_rows = 2 if result.tone_share else 1
    return join(
        side_by_side(
            plot(goodput, result, "Each stream’s goodput under Shannon’s limit", top=0.26 * legend_rows),
            table(rate_rows(result), "From the predicted rate to the delivered rate"),
        ),
        note(f"{caption} The table averages over all sub-channels."),
    )
