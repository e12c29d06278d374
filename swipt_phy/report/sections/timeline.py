"""The report of a timeline."""

from collections.abc import Iterator
from functools import partial

from swipt_phy.report.blocks import (
    Banner,
    Block,
    Bullets,
    Columns,
    InlineCode,
    Instructions,
    Section,
    numbered,
    plot,
)
from swipt_phy.report.plots.timeline import Quantity, timeline
from swipt_phy.report.sections.reproduction import scenario_file
from swipt_phy.report.view.text import counted, link_kind, number, quantity
from swipt_phy.scenario.response.warnings import describe_response
from swipt_phy.study.timeline.results import MobileTimeline, TimelineResult


def _title(result: TimelineResult) -> str:
    policy = "your own" if result.own_policy else " and ".join(dict.fromkeys(result.scenario.storage.policy))
    return (
        f"{link_kind(result.scenario)}, {result.seconds:g} s in {counted(result.slots, 'slot')}, "
        f"{policy} policy, {result.level} level"
    )


def _heading(result: TimelineResult) -> Iterator[Block]:
    yield _title(result)


def _banner(result: TimelineResult) -> Iterator[Block]:
    all_woke = all(mobile.wakes for mobile in result.mobiles)
    yield Banner("TIMELINE", "good" if all_woke else "mixed", _title(result), [Bullets(result.warnings)])


def _mobiles(result: TimelineResult) -> Iterator[Block]:
    yield describe_response(result.scenario)
    columns: Columns[MobileTimeline] = {
        "first wake\ns": lambda mobile: number(mobile.first_wake_s, ".4g"),
        "wakes\n": lambda mobile: f"{mobile.wakes:,}",
        "duty\n%": lambda mobile: number(100 * mobile.duty, ".3g"),
        "delivered\n": lambda mobile: quantity(mobile.delivered_bits, "bit", 5),
        "harvest\n": lambda mobile: quantity(mobile.harvested_j, "J"),
        "spent\n": lambda mobile: quantity(mobile.spent_j, "J"),
        "lost\n": lambda mobile: quantity(mobile.lost_j, "J"),
        "stored\n": lambda mobile: quantity(mobile.stored_j, "J"),
    }
    yield numbered("Mobiles", "mobile", result.mobiles, columns)


def _trace_section(quantity: Quantity, title: str, caption: str) -> Section:
    def blocks(result: TimelineResult) -> Iterator[Block]:
        yield plot(partial(timeline, quantity=quantity), result, title, caption, height_in=2.4)

    return Section(blocks, title, only="page")


def _reproduction(result: TimelineResult) -> Iterator[Block]:
    download, listing = scenario_file(result.scenario)
    options = f"--seconds {result.seconds!r} --slot-s {result.slot_s!r} --level {result.level}"
    command = InlineCode(f"swipt timeline scenario.toml {options}")
    subject = "With your own policy function, it" if result.own_policy else command
    yield Instructions(["Save this as ", download, ". ", subject, " repeats the timeline."])
    yield listing


def _warnings(result: TimelineResult) -> Iterator[Block]:
    yield "\n".join(result.warnings)


SECTIONS = (
    Section(_banner, only="page"),
    Section(_heading, only="terminal"),
    Section(_mobiles),
    _trace_section("voltage", "Voltage", "At the end of each slot. The dotted lines are on_v and off_v."),
    _trace_section("on", "On and off", "A bar's height is the share of the time that the mobile runs."),
    _trace_section("data", "Data", "The payload delivered so far."),
    Section(_reproduction, "Scenario", only="page"),
    Section(_warnings, only="terminal"),
)
