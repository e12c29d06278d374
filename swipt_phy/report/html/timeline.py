"""The page of a timeline."""

from functools import partial

from swipt_phy.report.html.markup import FULL_WIDTH_IN, banner, bullets, page, plot, section, table, tag
from swipt_phy.report.html.scenario import scenario_file
from swipt_phy.report.plots.timeline import Quantity, timeline
from swipt_phy.report.tables.timeline import timeline_heading, timeline_rows
from swipt_phy.study.timeline.results import TimelineResult

_PLOTS: dict[Quantity, tuple[str, str]] = {
    "voltage": ("Voltage", "At the end of each slot. The dotted lines are on_v and off_v."),
    "on": ("On and off", "A bar's height is the share of the time that the mobile runs."),
    "data": ("Data", "The payload delivered so far."),
}


def timeline_page(result: TimelineResult) -> str:
    heading, tone = timeline_heading(result), "good" if all(m.wakes for m in result.mobiles) else "mixed"
    command = f"--seconds {result.seconds!r} --slot-s {result.slot_s!r} --level {result.level}"
    how = (
        "With your own policy function, it"
        if result.own_policy
        else tag("code", f"swipt timeline scenario.toml {command}")
    )
    link, listing = scenario_file(result.scenario)
    return page(
        f"Timeline: {heading}",
        banner("TIMELINE", tone, heading, bullets(result.warnings)),
        table(timeline_rows(result), "Mobiles"),
        *(
            section(
                title, plot(partial(timeline, quantity=quantity), result, title, caption, FULL_WIDTH_IN, 2.4)
            )
            for quantity, (title, caption) in _PLOTS.items()
        ),
        section("Scenario", tag("p", "Save this as ", link, ". ", how, " repeats the timeline."), listing),
    )
