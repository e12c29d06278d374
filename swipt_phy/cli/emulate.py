"""The command emulate."""

import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from swipt_phy.cli.options import (
    FormatOption,
    JsonOption,
    SampleRateOption,
    SetOption,
    overrides_from,
    print_warnings,
    progress,
    show_result,
    watts_from,
)


def emulate(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING",
            help="An export; a SigMF, raw IQ, WAV, HDF5, .npy or .mat file; or - or a named pipe.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            "--out", metavar="F.sigmf-meta", help="The capture to write; - or a named pipe gets raw samples."
        ),
    ],
    reference: Annotated[
        Path | None,
        typer.Option(
            "--reference",
            metavar="FILE",
            help="The export whose samples these are, changed or not: its .sigmf-meta, or its folder.",
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option("--scenario", metavar="S", help="A TOML file or a preset; by default, an export's own."),
    ] = None,
    settings: SetOption = None,
    radio: Annotated[
        str | None,
        typer.Option(
            "--radio", metavar="NAME", help="The receiving radio, which sets the sample format and the ADC."
        ),
    ] = None,
    mobile: Annotated[
        int | None, typer.Option("--mobile", metavar="M", help="Which mobile receives, from 0.")
    ] = None,
    sample_format: FormatOption = None,
    sample_rate_hz: SampleRateOption = None,
    power_dbm: Annotated[
        float | None, typer.Option("--power-dbm", metavar="DBM", help="The mean power to play it at.")
    ] = None,
    full_scale_dbm: Annotated[
        float | None,
        typer.Option(
            "--full-scale-dbm", metavar="DBM", help="The power of a full-scale tone, in place of --power-dbm."
        ),
    ] = None,
    split_ratio: Annotated[
        float | None,
        typer.Option(
            "--split-ratio",
            metavar="R",
            help="The receiver's share of the power, 0 to 1; the rest is harvested.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier capture.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Play an IQ file through a simulated link.

    Writes what the receiving radio would capture, and prints what the rectenna harvests.
    """
    from swipt_phy.iq.pipes import is_pipe
    from swipt_phy.sdr.emulate.emulating import play
    from swipt_phy.sdr.emulate.preparing import EmulateOptions

    options = EmulateOptions(
        reference=reference,
        scenario=scenario,
        overrides=overrides_from(settings),
        radio=radio,
        mobile=mobile,
        sample_rate_hz=sample_rate_hz,
        power_w=watts_from(power_dbm, "--power-dbm"),
        full_scale_w=watts_from(full_scale_dbm, "--full-scale-dbm"),
        split_ratio=split_ratio,
    )
    told: list[str] = []

    def warn(warning: str) -> None:
        if warning not in told:
            told.append(warning)
            print_warnings([warning])

    # In a pipeline the terminal belongs to the last command, whose table a bar would overwrite.
    is_in_pipeline = is_pipe(recording) or is_pipe(out)
    with nullcontext() if is_in_pipeline else progress("Emulating") as advance:
        result = play(
            recording, out, options, sample_format=sample_format, force=force, progress=advance, warn=warn
        )
    for warning in result.warnings:
        warn(warning)
    with redirect_stdout(sys.stderr if is_pipe(out) else sys.stdout):
        show_result(result, as_json)
