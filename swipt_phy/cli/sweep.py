"""The command sweep."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from swipt_phy.cli.options import (
    JsonOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    WorkersOption,
    print_json,
    progress,
    scenario_from,
)


def sweep(
    scenario: ScenarioArgument,
    over: Annotated[
        str, typer.Option(metavar="KEY=START:STOP:STEP", help="Any numeric key; STOP is included.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The same command resumes in this folder.")],
    policies: Annotated[
        str | None, typer.Option(metavar="A,B", help="Of paper, optimal, equal, td-ipt; else the scenario's.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="Channel draws a point; else 1000, or 10 at waveform level.")
    ] = None,
    level: Annotated[
        str, typer.Option(metavar="analytic|waveform", help="Formulas only, or a whole run for each draw.")
    ] = "analytic",
    workers: WorkersOption = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    settings: SetOption = None,
    seed: SeedOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a Monte Carlo sweep along one key.

    Averages spectral efficiency over channel draws; at waveform level, also goodput, BER and BLER.
    """
    loaded = scenario_from(scenario, settings, seed)
    from swipt_phy.inputs import shown
    from swipt_phy.study import sweeps
    from swipt_phy.study.axis import parse_axis
    from swipt_phy.study.journal import RESULTS_CSV, RESULTS_PNG

    # Dask logs a lost scheduler as a traceback; our own error says it in one line.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    try:
        with progress("Sweeping") as advance:
            result = sweeps.sweep(
                loaded,
                *parse_axis(over),
                policies=policies,
                draws=draws,
                level=level,
                workers=workers,
                scheduler=scheduler,
                out=out,
                progress=advance,
            )
    except KeyboardInterrupt:
        print("Interrupted. Finished work is saved: the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    from swipt_phy.report.plots.study import save_sweep_plot
    from swipt_phy.report.tables.study import print_sweep

    save_sweep_plot(result, out / RESULTS_PNG)
    (print_json if as_json else print_sweep)(result)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {RESULTS_CSV} and {RESULTS_PNG} in {shown(out)}", file=sys.stderr)
