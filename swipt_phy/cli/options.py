"""Options and habits that the commands share. Heavy imports wait until a command runs."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from swipt_phy.base.errors import InputError
from swipt_phy.base.units import dbm_to_w
from swipt_phy.compute import waiting

if TYPE_CHECKING:
    from swipt_phy.link.results import RunResult
    from swipt_phy.scenario import Scenario
    from swipt_phy.sdr.results import ReceiveResult
    from swipt_phy.study.timeline.results import TimelineResult

ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a preset.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in mobile.circuit_power_dbm=12. Repeatable."
    ),
]
SeedOption = Annotated[int | None, typer.Option("--seed", help="Fixes the channel draw, data and noise.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
WorkersOption = Annotated[
    int, typer.Option("--workers", help="How many cores to use; the result is the same.")
]
FormatOption = Annotated[
    str | None,
    typer.Option(
        "--format", metavar="cf32|cs16|cs8|cu8|...", help="The sample format, if the file does not give it."
    ),
]
SampleRateOption = Annotated[
    float | None,
    typer.Option("--sample-rate", metavar="HZ", help="The sample rate, if the file does not give it."),
]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="F.html", help="Also write a report, as one HTML file.")
]


def scenario_from(source: str, settings: list[str] | None, seed: int | None) -> "Scenario":
    from swipt_phy.scenario import load_scenario

    return load_scenario(source, overrides_from(settings), seed)


def overrides_from(settings: list[str] | None) -> dict[str, Any]:
    """Return each --set KEY=VALUE as an entry, with its value read as TOML."""
    from swipt_phy.inputs import parse_value, shown

    overrides: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set: {shown(setting)} must be written KEY=VALUE")
        # A repeated key moves to the end, so that of a power set in both W and dBm, the last wins.
        overrides.pop(key.strip(), None)
        overrides[key.strip()] = parse_value(text)
    return overrides


def watts_from(power_dbm: float | None, flag: str) -> float | None:
    if power_dbm is None:
        return None
    if not -200 <= power_dbm <= 120:
        raise InputError(f"{flag}: must be from -200 to 120 dBm, not {power_dbm:g}")
    return dbm_to_w(power_dbm)


def print_json(value: Any) -> None:
    from swipt_phy.base.records import to_json

    print(to_json(value))


def show_result(result: Any, as_json: bool) -> None:
    """Print a result as JSON, or as tables for the terminal."""
    if as_json:
        print_json(result)
        return
    from swipt_phy.report.terminal import print_result

    print_result(result)


def exit_by_verdicts(*verdicts: str) -> NoReturn:
    """End the command with status 1 if a check has failed, and else with 0."""
    raise typer.Exit(1 if "fail" in verdicts else 0)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that moves a bar on stderr, and say there when numba compiles."""
    with waiting.announced():
        if not (sys.stderr and sys.stderr.isatty()):
            yield lambda done, total: None
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)


def check_report(path: Path | None, *other_files: str | Path | None) -> None:
    """Refuse a bad path for --report before the work begins."""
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
