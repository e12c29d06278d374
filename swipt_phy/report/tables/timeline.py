"""A timeline as a table, and its traces as CSV."""

import io

import numpy as np

from swipt_phy.report.tables.rows import Columns, Rows, numbered
from swipt_phy.report.tables.terminal import show
from swipt_phy.report.view.text import counted, link_kind, number
from swipt_phy.scenario.response.warnings import how_read
from swipt_phy.study.timeline.results import MobileTimeline, TimelineResult

_COLUMNS: Columns[MobileTimeline] = {
    "first wake\ns": lambda m: number(m.first_wake_s, ".4g"),
    "wakes\n": lambda m: f"{m.wakes:,}",
    "duty\n%": lambda m: number(100 * m.duty, ".3g"),
    "delivered\nMbit": lambda m: number(m.delivered_bits / 1e6, ".5g"),
    "harvest\nmJ": lambda m: number(1e3 * m.harvested_j, ".4g"),
    "spent\nmJ": lambda m: number(1e3 * m.spent_j, ".4g"),
    "lost\nmJ": lambda m: number(1e3 * m.lost_j, ".4g"),
    "stored\nmJ": lambda m: number(1e3 * m.stored_j, ".4g"),
}


def timeline_heading(result: TimelineResult) -> str:
    policy = "your own" if result.own_policy else " and ".join(dict.fromkeys(result.scenario.storage.policy))
    return (
        f"{link_kind(result.scenario)}, {result.seconds:g} s in {counted(result.slots, 'slot')}, "
        f"{policy} policy, {result.level} level"
    )


def timeline_rows(result: TimelineResult) -> Rows:
    return numbered("mobile", result.mobiles, _COLUMNS)


def print_timeline(result: TimelineResult) -> None:
    show(
        timeline_heading(result), how_read(result.scenario), timeline_rows(result), "\n".join(result.warnings)
    )


def timeline_csv(result: TimelineResult) -> bytes:
    """Return a row for each slot and mobile, with the format's version last."""
    traces = np.reshape(result.times_s, (-1, 1)), np.arange(len(result.mobiles))  # type: ignore[arg-type]
    columns = np.broadcast_arrays(
        *traces, *map(np.asarray, (result.voltages_v, result.duties, result.bits)), 1
    )
    text, header = io.BytesIO(), "time_s,mobile,voltage_v,duty,delivered_bits,format"
    np.savetxt(
        text, np.stack(columns, axis=2).reshape(-1, len(columns)), "%.10g", ",", header=header, comments=""
    )
    return text.getvalue()
