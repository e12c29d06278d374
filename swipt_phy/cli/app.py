"""The swipt command: exit status 0 when done, 1 when a check fails, 2 on bad input."""

import io
import sys
from typing import Annotated

import typer

from swipt_phy import __version__
from swipt_phy.cli import budget, catalogue, export, link, paper, receive, sweep
from swipt_phy.errors import InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)
app.command()(link.validate)
app.command()(link.allocate)
app.command()(link.run)
app.command()(sweep.sweep)
app.command()(paper.paper)
app.command()(export.export)
app.command()(receive.receive)
app.command()(budget.budget)
app.command()(catalogue.init)
app.command("list")(catalogue.list_names)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"swipt-phy {__version__}")
        raise typer.Exit


@app.callback()
def _swipt(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate wireless information and power transfer, sample by sample. Start with: swipt validate"""


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and "utf" not in sys.stdout.encoding.lower():
        sys.stdout.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="swipt")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
