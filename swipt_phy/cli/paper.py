"""The command paper."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from swipt_phy.cli.options import JsonOption, exit_by_verdicts, progress, show_result

_FIGURES = [f"{name}.{kind}" for name in ("downlink", "uplink", "uplink-near") for kind in ("png", "pdf")]
# Each panel is too little work to share further.
_MOST_DEFAULT_WORKERS = 4


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the figures and tables go.")],
    draws: Annotated[int, typer.Option(help="Channel draws at each point.")] = 10_000,
    seed: Annotated[int, typer.Option(help="Fixes the channel draws, data and noise.")] = 0,
    workers: Annotated[int | None, typer.Option(help="How many cores to use; by default up to 4.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace earlier figures and tables.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Redraw the paper's figures and test its claims."""
    from swipt_phy.compute.pool import usable_cores
    from swipt_phy.inputs import output_folder, shown
    from swipt_phy.report.plots.paper import save_paper_figures
    from swipt_phy.study.paper.reproduction import reproduce_paper

    if workers is None:
        workers = min(usable_cores(), _MOST_DEFAULT_WORKERS)
    with output_folder(out, force, _FIGURES) as folder, progress("Drawing the panels") as advance:
        result = reproduce_paper(draws=draws, seed=seed, workers=workers, progress=advance)
        save_paper_figures(result, folder)
        for name, text in result.tables().items():
            (folder / name).write_bytes(text.encode())
    show_result(result, as_json)
    print(f"Wrote three figures and three tables in {shown(out)}", file=sys.stderr)
    exit_by_verdicts(result.verdict)
