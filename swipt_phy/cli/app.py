"""The swipt command: exit status 0 when done, 1 when a check fails, 2 on bad input, 3 on a fault of ours."""

import atexit
import gc
import io
import os
import sys
import traceback
from contextlib import suppress
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from swipt_phy import __version__
from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import protecting_inputs
from swipt_phy.cli import budget, catalogue, emulate, export, link, paper, receive, sweep, timeline
from swipt_phy.compute.process import collect_garbage_rarely

_BAD_INPUT_STATUS = 2
_FAULT_STATUS = 3
# As a shell reports a program that SIGPIPE ended.
_CLOSED_PIPE_STATUS = 141


class _CommandGroup(TyperGroup):
    def invoke(self, context: Any) -> Any:
        try:
            return super().invoke(context)
        except EOFError as error:
            # typer would take it for the end of a prompt's input, and print only "Aborted!".
            _end_as_fault(error)


app = typer.Typer(
    cls=_CommandGroup,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command()(link.validate)
app.command()(link.allocate)
app.command()(link.run)
app.command()(sweep.sweep)
app.command()(timeline.timeline)
app.command()(paper.paper)
app.command()(export.export)
app.command()(emulate.emulate)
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
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate wireless information and power transfer (SWIPT) over OFDM. Start with: swipt validate"""
    context.with_resource(protecting_inputs())


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn every way in which it can fail into a message and an exit status."""
    collect_garbage_rarely()
    atexit.register(gc.freeze)  # saves the time of Python's garbage collection at exit
    # A console that lacks a character such as µ then prints a question mark, instead of failing.
    if isinstance(sys.stdout, io.TextIOWrapper) and "utf" not in sys.stdout.encoding.lower():
        sys.stdout.reconfigure(errors="replace")
    try:
        try:
            app(arguments, prog_name="swipt")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except InputError as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("out of memory; use fewer workers, sub-channels or elements")
    except BrokenPipeError:
        _end_as_cut_off()
    except OSError as error:
        _discard_output()
        _refuse(f"{error.filename or 'input or output failed'}: {error.strerror or error}")
    except SystemExit as stop:
        # typer and rich answer a closed pipe with status 1, which here means that a check failed.
        if isinstance(stop.__context__, BrokenPipeError):
            _end_as_cut_off()
        raise
    except Exception as error:
        _end_as_fault(error)


def _end_as_fault(error: Exception) -> NoReturn:
    """Python would exit with status 1, which here means that a check failed."""
    traceback.print_exception(error)
    advice = "swipt itself failed; please report the lines above, with the command"
    if "marshal data" in str(error):
        # Under a full quota, Python itself may store half of a module's bytecode.
        advice = "a .pyc file of Python's is damaged; delete the __pycache__ of the last import above"
    print(f"error: {advice}", file=sys.stderr)
    sys.exit(_FAULT_STATUS)


def _refuse(reason: str) -> NoReturn:
    print(f"error: {reason}", file=sys.stderr)
    sys.exit(_BAD_INPUT_STATUS)


def _end_as_cut_off() -> NoReturn:
    _discard_output()
    sys.exit(_CLOSED_PIPE_STATUS)


def _discard_output() -> None:
    """Keep Python from trying once more, as it exits, to write what could not be written."""
    with suppress(OSError, AttributeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
