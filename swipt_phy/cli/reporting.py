"""The option --report: its path is checked before the work, and its page is written after."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from swipt_phy.link.results import RunResult
    from swipt_phy.sdr.results import ReceiveResult
    from swipt_phy.study.timeline.results import TimelineResult


def check_report(path: Path | None, *other_files: str | Path | None) -> None:
    if path is not None:
        from swipt_phy.report.html.file import check_page_path

        check_page_path(path, "--report", other_files)


def save_report(
    path: Path | None, result: "RunResult | Sequence[RunResult] | ReceiveResult | TimelineResult"
) -> None:
    if path is not None:
        from swipt_phy.inputs import shown
        from swipt_phy.report.html.pages import write_report

        write_report(result, path)
        typer.echo(f"Report: {shown(path)}", err=True)
