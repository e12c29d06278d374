"""The report of `allocate`."""

from collections.abc import Iterator

from swipt_phy.base.units import to_db
from swipt_phy.link.results import AllocationResult, MobilePlan, SubchannelPlan
from swipt_phy.report.blocks import Block, Columns, Section, numbered
from swipt_phy.report.sections import plan
from swipt_phy.report.sections.columns import EXPOSURE_COLUMNS, assignment_columns, data_power_column
from swipt_phy.report.sections.link_budget import link_budget_table
from swipt_phy.report.view.link import title, why_mobiles_are_off
from swipt_phy.report.view.model import beam_targets, n_transmit_elements
from swipt_phy.report.view.text import number, quantity
from swipt_phy.scenario.response.warnings import describe_response


def _heading(result: AllocationResult) -> Iterator[Block]:
    yield title(result)
    yield describe_response(result.scenario)


def _streams(result: AllocationResult) -> Iterator[Block]:
    """Give each stream's gains, powers and SNR, in the columns that apply to this kind of link."""
    streams = result.subchannels
    columns: Columns[SubchannelPlan] = assignment_columns(streams, with_owner=True)
    columns["down gain\ndB"] = lambda stream: _gain_db(stream, stream.downlink_gain)
    if streams[0].uplink_gain is not None:
        columns["up gain\ndB"] = lambda stream: _gain_db(stream, stream.uplink_gain or 0)
    if streams[0].tone_power_w is not None:
        columns["tone\n"] = lambda stream: quantity(stream.tone_power_w, "W")
    columns |= data_power_column(result)
    if result.scenario.plans_for_parts:
        columns["ideal\nSNR dB"] = lambda stream: number(stream.ideal_snr_db)
    columns["SNR\ndB"] = lambda stream: number(stream.predicted_snr_db)
    table = numbered("Streams", "stream", streams, columns)

    # Where a beam points is said only if some beam points at another mobile than its stream's owner.
    targets = beam_targets(result) if n_transmit_elements(result.scenario) > 1 else None
    if targets is not None and targets.tolist() != [stream.mobile for stream in streams]:
        has_tones = result.scenario.has_tones
        table.headings.append("tone at\nmobile" if has_tones else "beam at\nmobile")
        for row, stream, target in zip(table.rows, streams, targets, strict=True):
            power_w = stream.tone_power_w if has_tones else stream.downlink_power_w
            row.append(str(target) if power_w else "-")
    yield table


def _gain_db(stream: SubchannelPlan, gain: float) -> str:
    """A stream without an owner has no one gain."""
    return "-" if stream.mobile is None else number(to_db(gain))


def _mobiles(result: AllocationResult) -> Iterator[Block]:
    columns: Columns[MobilePlan] = {
        "state\n": lambda mobile: "on" if mobile.active else "off",
        "split\nratio": lambda mobile: number(mobile.split_ratio, ".4g"),
        "RF input\n": lambda mobile: quantity(mobile.predicted_rf_input_w, "W"),
        "harvest\n": lambda mobile: quantity(mobile.predicted_harvest_w, "W"),
    }
    yield numbered("Mobiles", "mobile", result.mobiles, columns | EXPOSURE_COLUMNS)
    yield why_mobiles_are_off(result)


def _link_budget(result: AllocationResult) -> Iterator[Block]:
    yield link_budget_table(result)


def _summary(result: AllocationResult) -> Iterator[Block]:
    yield f"Spectral efficiency: {result.spectral_efficiency:.3f} bit/s/Hz"
    yield from result.warnings


SECTIONS = (
    Section(_heading),
    Section(_streams),
    plan.INTERFERENCE,
    plan.SNR_LOSSES,
    plan.SITES,
    plan.ROLES,
    Section(_mobiles),
    plan.HARVEST_SOURCES,
    Section(_link_budget),
    plan.RADIO_SETTINGS,
    Section(_summary),
)
