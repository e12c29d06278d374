"""The command timeline."""

from pathlib import Path
from typing import Annotated

import typer

from swipt_phy.base.limits import MAX_TRACE_VALUES
from swipt_phy.cli.options import (
    JsonOption,
    ReportOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    check_report,
    progress,
    save_report,
    scenario_from,
    show_result,
)

_SHORTEST_ROW = "0,0,0,0,0,1\n"  # of the CSV file, for the least room that it needs


def timeline(
    scenario: ScenarioArgument,
    seconds: Annotated[float, typer.Option("--seconds", metavar="T", help="The simulated time, in seconds.")],
    slot_s: Annotated[
        float,
        typer.Option("--slot-s", help="The length of a slot in seconds, during which the channel is held."),
    ] = 0.01,
    level: Annotated[
        str,
        typer.Option(metavar="analytic|waveform", help="Formulas only, or a simulated frame for each plan."),
    ] = "analytic",
    settings: SetOption = None,
    seed: SeedOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="F.csv",
            help="Write each slot's voltage, duty cycle and data. A folder gets timeline.csv.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier file of --out.")] = False,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Follow mobiles that charge a capacitor, wake and sleep.

    The scenario's [storage] gives the capacitor, and mobile.speed_m_per_s sets how fast the channel fades.
    A channel with snapshots steps through them.
    """
    loaded = scenario_from(scenario, settings, seed)
    from swipt_phy.inputs import check_free, check_room, shown, write_atomically
    from swipt_phy.report.csv import timeline_csv
    from swipt_phy.study.timeline import running

    if out:
        out = out if out.suffix.lower() == ".csv" else out / "timeline.csv"
        check_free(out, force)
        n_rows = loaded.n_mobiles * seconds / slot_s if slot_s > 0 else 0
        if n_rows <= MAX_TRACE_VALUES:  # the timeline itself refuses more
            check_room(out, n_rows * len(_SHORTEST_ROW))
    check_report(report, scenario, out)
    with progress("Slots") as advance:
        result = running.timeline(
            loaded, seconds, slot_s=slot_s, level=level, traces=bool(out or report), progress=advance
        )
    show_result(result, as_json)
    if out:
        write_atomically(out, timeline_csv(result), force=force)
        typer.echo(f"Traces: {shown(out)}", err=True)
    save_report(report, result)
