"""The command export."""

from pathlib import Path
from typing import Annotated

import typer

from swipt_phy.cli.options import (
    JsonOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    print_warnings,
    progress,
    scenario_from,
    show_result,
    watts_from,
)


def export(
    scenario: ScenarioArgument,
    radio: Annotated[
        str,
        typer.Option("--radio", metavar="NAME", help="A radio from `swipt list`, or a profile's TOML file."),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write in.")],
    payload: Annotated[
        Path | None, typer.Option("--payload", metavar="F", help="A file to send, in place of test data.")
    ] = None,
    antennas: Annotated[
        int,
        typer.Option(
            "--antennas", metavar="N", help="Write a channel for each of N antennas, with its beam weights."
        ),
    ] = 1,
    tx_device: Annotated[
        list[str] | None,
        typer.Option(
            "--tx-device", metavar="ID", help="Serial number or address of the radio that plays. Repeatable."
        ),
    ] = None,
    rx_radio: Annotated[
        str | None, typer.Option("--rx-radio", metavar="NAME", help="Capture with another kind of radio.")
    ] = None,
    rx_device: Annotated[
        str | None,
        typer.Option(
            "--rx-device", metavar="ID", help="Serial number or address of the radio that captures."
        ),
    ] = None,
    full_scale_dbm: Annotated[
        float | None,
        typer.Option(
            "--full-scale-dbm",
            metavar="DBM",
            help="The power of a full-scale tone, so that several exports play at one gain setting.",
        ),
    ] = None,
    settings: SetOption = None,
    seed: SeedOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier export.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write IQ files that an SDR plays.

    They are SigMF recordings. Prints their PAPR, back-off and occupied bandwidth, and each stream's MCS.
    """
    loaded = scenario_from(scenario, settings, seed)
    from swipt_phy.sdr.export import exporting

    with progress("Exporting") as advance:
        result = exporting.export(
            loaded,
            radio,
            out,
            payload=payload,
            antennas=antennas,
            force=force,
            progress=advance,
            tx_device=tx_device,
            rx_radio=rx_radio,
            rx_device=rx_device,
            full_scale_w=watts_from(full_scale_dbm, "--full-scale-dbm"),
        )
    print_warnings(result.warnings)
    show_result(result, as_json)
