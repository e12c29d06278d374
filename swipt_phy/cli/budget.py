"""The command budget."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from swipt_phy.base.errors import InputError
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


def budget(
    scenario: ScenarioArgument,
    settings: SetOption = None,
    seed: SeedOption = None,
    workers: WorkersOption = 1,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="F.png", help="Write the bar chart: .png, .pdf or .svg.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write budget.png and budget.json there.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace earlier files in --out.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show what each RF impairment costs.

    Runs the link with each impairment that the scenario enables (PA, DAC, ADC, phase noise, IQ imbalance,
    CFO, SFO, rectenna ...) alone, then with all together.
    """
    loaded = scenario_from(scenario, settings, seed)
    from swipt_phy.base.records import to_json
    from swipt_phy.inputs import output_folder, shown
    from swipt_phy.report.terminal import print_result
    from swipt_phy.study import budget as study

    # Refuse a wrong name before the runs, not after them.
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot: {shown(plot)} must end in .png, .pdf or .svg")
    if plot or out:
        from swipt_phy.report.plots.budget import save_budget_chart
    files = ("budget.png", "budget.json")
    with output_folder(out, force, files) if out else nullcontext() as folder:
        with progress("Running each impairment") as advance:
            result = study.budget(loaded, workers=workers, progress=advance)
        if folder:
            save_budget_chart(result, folder / "budget.png")
            (folder / "budget.json").write_text(to_json(result) + "\n", encoding="utf-8")
    if plot:
        save_budget_chart(result, plot)
    if as_json:
        print_json(result)
        return
    print_result(result)
    if plot:
        print(f"Bar chart: {shown(plot)}")
    elif out:
        print(f"Bar chart: {shown(out / 'budget.png')}")
    elif result.effects:
        print("For a bar chart, add --plot budget.png")
