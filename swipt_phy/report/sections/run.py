"""The report of `run`."""

from collections.abc import Callable, Iterator
from functools import partial

from swipt_phy.base.units import watts, with_unit
from swipt_phy.link.results import MobileResult, RunResult, SubchannelResult
from swipt_phy.report.blocks import (
    FULL_WIDTH_IN,
    HALF_WIDTH_IN,
    Banner,
    Block,
    Bullets,
    Columns,
    Note,
    Outcome,
    Section,
    SideBySide,
    Table,
    Tile,
    Tiles,
    numbered,
    plot,
    tabulate,
)
from swipt_phy.report.plots.flows import power_flow
from swipt_phy.report.plots.power import allocation, channel_gains
from swipt_phy.report.plots.spectrum import spectrum
from swipt_phy.report.plots.streams import goodput, snr, snr_gap
from swipt_phy.report.sections import plan
from swipt_phy.report.sections.beams import beams
from swipt_phy.report.sections.columns import EXPOSURE_COLUMNS, assignment_columns, data_power_column
from swipt_phy.report.sections.constellations import constellations
from swipt_phy.report.sections.link_budget import link_budget_for_a_page
from swipt_phy.report.sections.power_map import power_density
from swipt_phy.report.sections.reproduction import reproduction
from swipt_phy.report.view import link
from swipt_phy.report.view.flows import power_flows
from swipt_phy.report.view.model import RUNS_PER_FALSE_ALARM
from swipt_phy.report.view.sharing import (
    counts_all_streams,
    has_obvious_owners,
    is_by_subchannel,
    unpowered_mobiles,
)
from swipt_phy.report.view.streams import (
    SNR_IS_SINR,
    bler_text,
    block_counts,
    blocks_text,
    mcs_text,
    snr_gap_db,
    stream_with_largest_gap,
)
from swipt_phy.report.view.text import counted, number, quantity
from swipt_phy.scenario.response.warnings import describe_response

ERROR_BARS = (
    "Error bars are the verdict’s tolerances, set so that a correct link fails at most one run in "
    f"{RUNS_PER_FALSE_ALARM:,.0f}."
)
AGREEMENT = (
    "SNRs, uncoded BERs, harvested power and transmit power, all measured on samples, agree with the plan."
)
_NO_SAMPLES = Note("This result holds no samples. Make it with run(..., keep_samples=True).")
_FLAT_WITHIN_DB = 0.1  # an effective SNR so near the mean SNR gets no table of its own


def _heading(result: RunResult) -> Iterator[Block]:
    yield f"{result.verdict.upper()}  {link.title(result)}"
    yield Bullets(result.failures)
    yield describe_response(result.scenario)


def _banner(result: RunResult) -> Iterator[Block]:
    outcome, summary = _outcome(result)
    details: list[str | Bullets] = [summary, Bullets(result.failures), link.verdict_resolution(result)]
    yield Banner(result.verdict.upper(), outcome, link.title(result), [*details, *result.warnings])
    yield Tiles(list(_headline_figures(result)))


def _outcome(result: RunResult) -> tuple[Outcome, str]:
    """A run that passes, but does not do what the link is for, must not look like a success."""
    if result.failures:
        return "bad", f"{counted(len(result.failures), 'check')} failed:"
    if unpowered_mobiles(result):
        return (
            "mixed",
            "The measurements agree with the plan, but it leaves a required mobile off.",
        )
    if result.goodput or all(mobile.role == "energy" for mobile in result.mobiles):
        return "good", AGREEMENT
    return "mixed", "The measurements agree with the plan, but the link carries no data."


def _headline_figures(result: RunResult) -> Iterator[Tile]:
    """Yield the largest SNR gap, the rates, and the powers sent and harvested."""
    stream = stream_with_largest_gap(result.subchannels)
    if stream is None:
        yield Tile("Largest SNR gap", "none", "no stream was measured")
    else:
        tolerance_db = stream.tolerance_db
        remark = "too few symbols to judge" if tolerance_db is None else f"tolerance {tolerance_db:.3f} dB"
        yield Tile("Largest SNR gap", f"{snr_gap_db(stream):+.3f} dB", remark)

    yield Tile(
        "Goodput", f"{result.goodput:.2f} bit/s/Hz", f"predicted rate {result.spectral_efficiency:.2f}"
    )
    n_lost, n_sent = block_counts(result.subchannels)
    remark = f"BLER {bler_text(n_lost, n_sent)} of {n_sent:,} blocks" if n_sent else "after all overheads"
    yield Tile("Throughput", with_unit(result.throughput_bps, "bit/s"), remark)

    budget = watts(result.scenario.base_station.power_w)
    yield Tile("Transmit power", watts(result.transmit_power_w), f"budget {_sites_times(result)}{budget}")
    n_on = sum(link.mobile_state(mobile) == "on" for mobile in result.mobiles)
    yield Tile(
        "Harvested from tones" if result.tone_share else "Harvested",
        watts(link.total_harvest_w(result.mobiles)),
        f"mobiles on: {n_on} of {len(result.mobiles)}",
    )


def _snr(result: RunResult) -> Iterator[Block | None]:
    if all(stream.predicted_snr_db is None for stream in result.subchannels):
        yield Note("The plan serves no stream, so there is no SNR to compare.")
    else:
        levels = plot(snr, result, "Predicted and measured SNR of each sub-channel", width_in=HALF_WIDTH_IN)
        gaps = plot(snr_gap, result, "Measured minus predicted SNR, with error bars", width_in=HALF_WIDTH_IN)
        yield SideBySide([levels, gaps])
        yield Note(f"Measured over {result.symbols:,} OFDM symbols. {SNR_IS_SINR} {ERROR_BARS}")
    yield _stream_table(result)
    yield _effective_snr_table(result)
    yield from _cancellation(result)


def _stream_table(result: RunResult) -> Table:
    columns: Columns[SubchannelResult] = {
        **assignment_columns(result.subchannels, with_owner=not has_obvious_owners(result)),
        **data_power_column(result),
        "predicted\nSNR dB": lambda stream: number(stream.predicted_snr_db),
        "measured\nSNR dB": lambda stream: number(stream.measured_snr_db),
        "±\ndB": lambda stream: number(stream.tolerance_db),
        "MCS\nQAM, rate": lambda stream: "-" if stream.mobile is None else mcs_text(stream, unused="off"),
        "uncoded\nBER": lambda stream: number(
            stream.bit_errors / stream.bits if stream.bits else None, ".1e"
        ),
        "BLER\nblocks": blocks_text,
        "goodput\nbit/sym": lambda stream: number(stream.goodput),
    }
    return numbered("Streams", "stream", result.subchannels, columns)


def _cancellation(result: RunResult) -> Iterator[Block]:
    """Say what each stream's owner subtracts, and how often that failed."""
    streams = result.subchannels
    shares = {k: row.uncancelled_share for k, row in enumerate(streams) if row.uncancelled_share is not None}
    if not shares:
        return
    columns: Columns[int] = {
        "stream\n": str,
        "cancels\nstreams": lambda k: ", ".join(map(str, streams[k].cancelled)),
        "failed on\n% of symbols": lambda k: number(100 * shares[k], ".1f"),
    }
    yield tabulate("Cancellation", shares, columns)
    if any(shares.values()):
        yield Note("SNR and BER leave out the symbols on which cancellation failed. The goodput counts them.")


def _effective_snr_table(result: RunResult) -> Table | None:
    """Where a stream's subcarriers differ, its rate follows the effective SNR and not the mean."""
    differences_db = [
        abs(stream.predicted_snr_db - stream.predicted_effective_snr_db)
        for stream in result.subchannels
        if stream.predicted_snr_db and stream.predicted_effective_snr_db
    ]
    if max(differences_db, default=0.0) <= _FLAT_WITHIN_DB:
        return None
    columns: Columns[SubchannelResult] = {
        "predicted effective\nSNR dB": lambda stream: number(stream.predicted_effective_snr_db),
        "measured effective\nSNR dB": lambda stream: number(stream.effective_snr_db),
    }
    name = "Effective SNR: that of a flat channel with the same capacity"
    return numbered(name, "stream", result.subchannels, columns)


def _power_allocation(result: RunResult) -> Iterator[Block]:
    """Show the gains beside the base station's powers and, in an uplink, the mobiles'."""
    panels: dict[str, Callable[..., object]] = {
        "Gain of each sub-channel": channel_gains,
        "The base station’s power on each sub-channel": allocation,
    }
    if result.scenario.link == "uplink":
        panels["Uplink power on each sub-channel"] = partial(allocation, sender="mobiles")
    width_in = FULL_WIDTH_IN / len(panels) - 0.1
    yield SideBySide(
        [plot(draw, result, alt, width_in=width_in, height_in=2.5) for alt, draw in panels.items()]
    )

    caption = "The gains that power control saw (its CSI), and the powers that were planned on them."
    if result.scenario.n_mobiles > 1 and has_obvious_owners(result) and is_by_subchannel(result.subchannels):
        caption += " OFDMA: sub-channel k belongs to mobile k."
    yield Note(f"{caption} {link.time_sharing(result)}".strip())


def _power_flow(result: RunResult) -> Iterator[Block]:
    flows = power_flows(result)
    caption = (
        "Summed over mobiles and averaged over time, with the share of what was sent. Indented rows divide "
        "the row above them. Losses and the surplus are differences between measured powers; a hollow mark "
        f"is a planned value. {link.time_sharing(result)}"
    ).strip()
    if any(flow.name == "surplus" and flow.power_w < 0 for flow in flows):
        caption += " The plan leaves no surplus, so the scatter of the measurement can make it negative."
    alt = "Where each watt went: " + ", ".join(f"{flow.name} {watts(flow.power_w)}" for flow in flows)
    yield plot(power_flow, result, alt, caption, height_in=max(2.9, 0.25 * len(flows)), left_in=1.45)


def _harvest(result: RunResult) -> Iterator[Block]:
    """Give each mobile's predicted and measured harvest."""
    columns: Columns[MobileResult] = {"state\n": link.mobile_state}
    if result.scenario.link == "uplink":
        columns["sent\n"] = lambda mobile: quantity(mobile.sent_power_w, "W")
    else:
        columns["split\nratio"] = lambda mobile: number(mobile.split_ratio, ".3g")
    columns |= {
        "predicted\n": lambda mobile: quantity(mobile.predicted_harvest_w, "W"),
        "unplanned\nRF": lambda mobile: quantity(mobile.neglected_harvest_w, "W", 2),
        "harvested\n": lambda mobile: quantity(mobile.measured_harvest_w, "W"),
        "±\n": lambda mobile: quantity(mobile.harvest_tolerance_w, "W", 2),
    }
    if result.scenario.impairments.beam == "trained":
        columns["beam\ngain"] = lambda mobile: number(mobile.beam_gain, ".3f")
    yield numbered("Mobiles", "mobile", result.mobiles, columns)

    omitted = (
        "noise, which the plan" if counts_all_streams(result) else "noise and other beams, which the paper"
    )
    yield Note(f"Unplanned RF: power at the rectenna from {omitted} omits.")
    yield link.why_mobiles_are_off(result)
    yield link.harvest_reserve(result)
    if any(mobile.power_density_w_per_m2 is not None for mobile in result.mobiles):
        yield numbered("Exposure", "mobile", result.mobiles, EXPOSURE_COLUMNS)


def _spectrum(result: RunResult) -> Iterator[Block]:
    alt = "Power spectral density of what is sent and what is received"
    caption = "Welch’s estimate over the first frame. What is sent is taken ahead of beams and PAs."
    yield plot(spectrum, result, alt, caption) if result.stages else _NO_SAMPLES


def _constellations(result: RunResult) -> Iterator[Block]:
    yield constellations(result) if result.stages else _NO_SAMPLES


def _goodput(result: RunResult) -> Iterator[Block]:
    if not result.spectral_efficiency:
        yield Note("The plan serves no stream, so nothing is delivered.")
        return
    n_legend_rows = 2 if result.tone_share else 1
    alt = "Each stream’s goodput under Shannon’s limit"
    picture = plot(goodput, result, alt, width_in=HALF_WIDTH_IN, top_in=0.26 * n_legend_rows)
    yield SideBySide([picture, _rate_table(result)])
    if result.scenario.rate.fec == "none":
        caption = "Without a code, goodput counts each bit as 1 − H(BER), what an ideal code could recover."
    else:
        caption = "Goodput counts the bits of code blocks that arrived intact, per data subcarrier symbol."
    yield Note(f"{caption} The table averages over all sub-channels.")


def _rate_table(result: RunResult) -> Table:
    """The indented rows lead from one rate to the next."""
    breakdown = result.rate_breakdown
    is_papers_model = not (result.scenario.plans_for_parts or counts_all_streams(result))
    rates = {
        "the paper's rate" if is_papers_model else "predicted rate": breakdown.shannon,
        "  coding and modulation (MCS)": -breakdown.coding_and_modulation,
        "  lost blocks (BLER)": -breakdown.lost_blocks,
        "goodput": result.goodput,
        "  pilots": -breakdown.pilots,
        "  preamble and header": -breakdown.preamble_and_header,
        "  cyclic prefix (CP)": -breakdown.cyclic_prefix,
        "  guard band": -breakdown.guard_band,
        "delivered": breakdown.delivered,
    }
    rows = [[name, number(rate, "z.3f")] for name, rate in rates.items()]
    return Table("From the predicted rate to the delivered rate", ["rate", "bit/s/Hz"], rows)


def _sites_times(result: RunResult) -> str:
    """Return what stands before the budget, which is each site's."""
    n_sites = result.scenario.n_sites
    return f"{n_sites} × " if n_sites > 1 else ""


def _summary(result: RunResult) -> Iterator[Block]:
    yield (
        f"Throughput {with_unit(result.throughput_bps, 'bit/s')}, from {result.symbols} symbols "
        f"({result.samples} samples).\nTransmit power {watts(result.transmit_power_w)} "
        f"of {_sites_times(result)}{watts(result.scenario.base_station.power_w)}."
    )
    yield link.verdict_resolution(result)
    yield from result.warnings


# A page has its summary at the top. A terminal has it at the end, which is what stays in view.
SECTIONS = (
    Section(_banner, only="page"),
    Section(_heading, only="terminal"),
    Section(_snr, "Predicted and measured SNR"),
    plan.INTERFERENCE,
    plan.SNR_LOSSES,
    Section(_power_allocation, "Power allocation", only="page"),
    plan.SITES,
    plan.ROLES,
    Section(link_budget_for_a_page, "Link budget", only="page"),
    Section(_power_flow, "Where each watt went", only="page"),
    Section(_harvest, "Predicted and measured harvest"),
    plan.HARVEST_SOURCES,
    Section(_spectrum, "Spectrum", only="page"),
    Section(_constellations, "Constellations", only="page"),
    Section(beams, "Beam pattern", only="page"),
    Section(power_density, "Power density", only="page"),
    plan.RADIO_SETTINGS,
    Section(_goodput, "Goodput against Shannon"),
    Section(reproduction, "Scenario and seed", only="page"),
    Section(_summary, only="terminal"),
)
