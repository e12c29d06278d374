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
    overrides_from,
    print_warnings,
    progress,
    show_result,
)

_INTERRUPTED_STATUS = 130  # as a shell reports a program that Ctrl-C ended


def sweep(
    scenario: ScenarioArgument,
    over: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES",
            help="A key and its values: START:STOP:STEP with STOP included, or A,B,C. Repeat it for a grid.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the results. The same command resumes there.")
    ],
    policies: Annotated[
        str | None, typer.Option(metavar="A,B", help="The policies to compare; by default the scenario's.")
    ] = None,
    draws: Annotated[
        int | None,
        typer.Option(
            help="Channel draws at each point; by default 1000, 10 at waveform level, or all snapshots."
        ),
    ] = None,
    level: Annotated[
        str, typer.Option(metavar="analytic|waveform", help="Formulas only, or a whole run for each draw.")
    ] = "analytic",
    keep_draws: Annotated[
        bool,
        typer.Option("--keep-draws", help="Also write what each mobile gets on every draw, as draws.csv."),
    ] = False,
    workers: WorkersOption = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    settings: SetOption = None,
    seed: SeedOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a Monte Carlo sweep along a key or over a grid.

    Averages rate, harvest, SNR and outage over channel draws; at waveform level, also goodput, BER and BLER.
    """
    from swipt_phy.inputs import shown
    from swipt_phy.study.journal import RESULTS_CSV, RESULTS_PNG
    from swipt_phy.study.sweep import sweeping
    from swipt_phy.study.sweep.axis import checked_axes, parse_axis
    from swipt_phy.study.sweep.kept_draws import DRAWS_CSV

    axes = checked_axes(map(parse_axis, over))
    # A scenario may be valid only with the swept keys set, so loading it needs the axes.
    loaded = sweeping.base_scenario(scenario, axes, overrides_from(settings), seed)
    # Dask logs a lost scheduler as a traceback; our own error says it in one line.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    # The warnings are printed below, and would else be logged as well.
    logging.getLogger(sweeping.__name__).addHandler(logging.NullHandler())
    try:
        with progress("Sweeping") as advance:
            result = sweeping.sweep(
                loaded,
                axes,
                policies=policies,
                draws=draws,
                level=level,
                workers=workers,
                scheduler=scheduler,
                out=out,
                progress=advance,
                keep_draws=keep_draws,
            )
    except KeyboardInterrupt:
        print("Interrupted. Finished work is saved: the same command resumes.", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED_STATUS) from None
    # matplotlib is slow to import, so bad input is refused first.
    from swipt_phy.report.plots.sweep import save_sweep_plot

    save_sweep_plot(result, out / RESULTS_PNG)
    show_result(result, as_json)
    print_warnings(result.warnings)
    tables = f"{RESULTS_CSV}, {DRAWS_CSV}" if keep_draws else RESULTS_CSV
    print(f"Wrote {tables} and {RESULTS_PNG} in {shown(out)}", file=sys.stderr)
