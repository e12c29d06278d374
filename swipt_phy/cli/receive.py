"""The command receive."""

from pathlib import Path
from typing import Annotated

import typer

from swipt_phy.cli.options import (
    FormatOption,
    JsonOption,
    ReportOption,
    SampleRateOption,
    WorkersOption,
    check_report,
    print_warnings,
    progress,
    save_report,
    show_result,
)


def receive(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="SigMF, raw IQ, WAV, HDF5, .npy or .mat.")
    ],
    reference: Annotated[
        Path, typer.Option("--reference", metavar="F.sigmf-meta", help="The metadata of what was played.")
    ],
    sample_format: FormatOption = None,
    sample_rate_hz: SampleRateOption = None,
    offset_hz: Annotated[
        float | None,
        typer.Option(
            "--offset-hz",
            metavar="HZ",
            help="The signal's centre frequency minus the receiver's, if the file does not give it.",
        ),
    ] = None,
    channel: Annotated[
        int | None, typer.Option("--channel", help="Which of the capture's channels to read, from 0.")
    ] = None,
    recording: Annotated[
        str | None,
        typer.Option(
            "--recording",
            metavar="NAME",
            help="Which recording or variable to read, if the file has several.",
        ),
    ] = None,
    payload_out: Annotated[
        Path | None,
        typer.Option("--payload-out", metavar="F", help="Write the payload; missing bytes are zero."),
    ] = None,
    gains_out: Annotated[
        Path | None,
        typer.Option(
            "--gains-out", metavar="F.csv", help="Write the measured gains, for channel.gains_file."
        ),
    ] = None,
    calibration_db: Annotated[
        float | None,
        typer.Option(
            "--calibration-db",
            metavar="DB",
            help="Add this to the measured gains to make them absolute path gains.",
        ),
    ] = None,
    add_gains: Annotated[
        bool, typer.Option("--add-gains", help="Keep what --gains-out holds from other captures.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Compare the capture with the plan; exit with 1 if it fails.")
    ] = False,
    tolerance_db: Annotated[
        float,
        typer.Option(
            "--tolerance-db", metavar="DB", help="How far --check lets an SNR differ from the plan."
        ),
    ] = 1.0,
    mobile: Annotated[
        int | None, typer.Option("--mobile", metavar="M", help="Check only this mobile's streams.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace existing output files.")] = False,
    workers: WorkersOption = 1,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Decode and measure an SDR's capture of an export.

    Gives the payload, CFO and SFO, and each sub-channel's SNR, EVM, BLER and gain, beside the plan.
    """
    check_report(report, capture, reference, payload_out, gains_out)
    from swipt_phy.report.view.capture import reception_failure
    from swipt_phy.sdr.receive import receiving

    with progress("Receiving") as advance:
        result = receiving.receive(
            capture,
            reference,
            format=sample_format,
            sample_rate_hz=sample_rate_hz,
            offset_hz=offset_hz,
            channel=channel,
            recording=recording,
            payload_out=payload_out,
            gains_out=gains_out,
            calibration_db=calibration_db,
            add_gains=add_gains,
            force=force,
            workers=workers,
            progress=advance,
            check=check,
            tolerance_db=tolerance_db,
            mobile=mobile,
        )
    save_report(report, result)
    print_warnings(result.warnings)
    show_result(result, as_json)
    failure = reception_failure(result, needs_payload=payload_out is not None)
    if failure:
        if as_json:  # otherwise the summary has said it
            typer.echo(failure, err=True)
        raise typer.Exit(1)
