"""`receive`: opens a capture and its reference, has them measured, and writes the payload and the gains."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import forget_input, protecting_inputs
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.compute.parallel import Progress, check_workers
from swipt_phy.inputs import StrPath, check_free, check_room, shown, write_atomically
from swipt_phy.iq import open_capture
from swipt_phy.iq.memory import PathOrSamples, path_of
from swipt_phy.iq.recordings import files_named
from swipt_phy.sdr.receive.gains import GainTable
from swipt_phy.sdr.receive.measuring import Measurement, find_signal
from swipt_phy.sdr.receive.power import with_power
from swipt_phy.sdr.receive.tuning import candidate_tunings
from swipt_phy.sdr.receive.verdict import PlanCheck
from swipt_phy.sdr.reference import EMULATED, Reference, fields_of, metadata_path, read_reference
from swipt_phy.sdr.results import ReceiveResult
from swipt_phy.sdr.stored_plan import reference_with_plan

_MAX_CALIBRATION_DB = 300.0
_MAX_FULL_SCALE_W = 1e100  # metadata beyond this, or below its inverse, is ignored


@protecting_inputs()
def receive(
    capture: PathOrSamples,
    reference: StrPath,
    *,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    offset_hz: float | None = None,
    channel: int | None = None,
    recording: str | None = None,
    payload_out: StrPath | None = None,
    gains_out: StrPath | None = None,
    calibration_db: float | None = None,
    add_gains: bool = False,
    force: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
    check: bool = False,
    tolerance_db: float = 1.0,
    mobile: int | None = None,
) -> ReceiveResult:
    """Decode and measure a capture of an exported recording.

    Args:
        capture: a file's path, or complex samples of shape (samples,) or (channels, samples).
        reference: the export's `.sigmf-meta`, or its folder.
        format: the sample format, such as "cs16", of a file that does not say.
        sample_rate_hz: the capture's rate, in Hz; needed for an array.
        offset_hz: how far the signal's centre lies above the capture's, in Hz; by default, the
            difference of their carriers.
        channel: which of several channels to read, from 0.
        recording: which of several recordings in the file to read, by name.
        payload_out: a file for the payload, written if anything is found.
        gains_out: a CSV file for the sub-channels' gains, likewise.
        calibration_db: turns the ratio of captured to exported sample power into the channel's gain, in dB.
        add_gains: update `gains_out` if it exists.
        force: replace files that exist.
        workers: how many cores to use; the result does not depend on it.
        progress: a function that gets (done, total).
        check: judge the streams against the export's plan.
        tolerance_db: how far from the plan `check` lets an SNR or a gain lie, in dB.
        mobile: whose streams to judge, from 0; by default all, or the one that an emulated file names.
            Where streams share a sub-channel, only this mobile's are received.

    Returns:
        A `ReceiveResult`, with the payload and each stream's SNR and gain.

    Example:
        >>> link = sp.load_scenario("single-downlink-variable", {"run.symbols": 100, "rate.max_qam": 16})
        >>> sent = sp.export(link, "generic", "bench", payload=b"hello")
        >>> air = sp.emulate("bench")
        >>> sp.receive(air.capture, "bench", sample_rate_hz=air.sample_rate_hz).payload
        b'hello'
    """
    check_workers(workers)
    if calibration_db is not None and not abs(calibration_db) <= _MAX_CALIBRATION_DB:
        raise InputError(f"--calibration-db: must be within ±{_MAX_CALIBRATION_DB:g}, not {calibration_db}")
    exported, transmitter, carrier_hz = read_reference(reference)
    plan_warnings: list[Notice] = []
    try:
        exported, plan_warnings = reference_with_plan(exported, reference)
    except InputError:
        # Decoding needs no plan.
        if check:
            raise
    path = path_of(capture)
    mobile, stored_calibration_db = _capture_origin(path, recording, exported, mobile)
    plan_check = PlanCheck(exported, mobile, tolerance_db) if check else None
    if payload_out is not None and exported.payload_bytes is None:
        raise InputError(f"--payload-out: the recording of {shown(Path(reference))} carries no payload")
    table = _starting_gain_table(transmitter, gains_out, add_gains, calibrated=calibration_db is not None)

    rate_hz = exported.waveform.sample_rate_hz
    source = open_capture(
        capture, format, sample_rate_hz, default_rate_hz=rate_hz, channel=channel, recording=recording
    )
    _check_outputs(
        [file for file in (path, metadata_path(reference)) if file],
        [(payload_out, force), (gains_out, force or add_gains)],
    )
    if payload_out is not None:
        check_room(payload_out, exported.payload_bytes or 0)

    candidates = candidate_tunings(source, transmitter.layout.numerology, offset_hz, carrier_hz)
    scans, tuning_warnings = find_signal(candidates, exported, transmitter, mobile, workers, progress)
    measurement = Measurement.of(scans, exported, carrier_hz, calibration_db)
    result = measurement.result(Path(reference), mobile)
    if not result.found and ".sigmf" in source.path.name.lower():
        # If the metadata has no rate, assuming the reference's did not work: this asks for it.
        open_capture(capture, format, sample_rate_hz, channel=channel, recording=recording)
    result = replace(result, warnings=(*source.warnings, *tuning_warnings, *result.warnings))

    result = _with_gain_table(result, measurement, table, gains_out, force or add_gains)
    if result.found and payload_out is not None and result.payload is not None:
        write_atomically(payload_out, result.payload, force=force)

    if check:
        result = replace(result, warnings=(*result.warnings, *plan_warnings))
    if calibration_db is not None:
        result = with_power(result, measurement.best_scan.tuning, exported, calibration_db)
    if plan_check is None:
        return result
    # The user's calibration is in the gains already, and one from the metadata is not.
    return plan_check.judged(result, stored_calibration_db if calibration_db is None else 0.0)


def _capture_origin(
    capture: Path | None, recording: str | None, reference: Reference, mobile: int | None
) -> tuple[int | None, float | None]:
    """Return whose capture it is, and its calibration in dB. One that `emulate` wrote says so itself."""
    mobiles = range(reference.n_mobiles)
    if mobile is not None and mobile not in mobiles:
        raise InputError(f"--mobile: must be from 0 to {max(mobiles)}, not {mobile}")
    fields = fields_of(capture, recording).get(EMULATED) if capture else None
    if not isinstance(fields, dict):
        return mobile, None
    if mobile is None and fields.get("mobile") in mobiles:
        mobile = int(fields["mobile"])
    full_scale_w = fields.get("full_scale_w")
    if isinstance(full_scale_w, float | int) and 1 / _MAX_FULL_SCALE_W < full_scale_w < _MAX_FULL_SCALE_W:
        return mobile, to_db(reference.power_per_w * full_scale_w)
    return mobile, None


def _starting_gain_table(
    transmitter: Transmitter, gains_out: StrPath | None, add_gains: bool, *, calibrated: bool
) -> GainTable:
    """Return an empty table or, with `add_gains`, the one that the file holds."""
    if gains_out is not None and len(transmitter.layers) > 1:
        raise InputError(
            "--gains-out: streams share a sub-channel in this export, each with a gain of its own; "
            "measure the gains with an export that has one stream on each sub-channel"
        )
    table = GainTable.empty(transmitter.layout.n_subchannels, calibrated)
    if not add_gains:
        return table
    if gains_out is None:
        raise InputError("--add-gains: needs --gains-out, the file to add to")
    if Path(gains_out).exists():
        table = table.with_file(Path(gains_out))
    forget_input(Path(gains_out))
    return table


def _with_gain_table(
    result: ReceiveResult, measurement: Measurement, table: GainTable, gains_out: StrPath | None, force: bool
) -> ReceiveResult:
    """Enter the gains in the table, write it if asked to, and put the result's noise on the table's scale."""
    reference = measurement.reference
    gains = measurement.gains
    if gains_out is not None and result.mobile is not None:
        # What a mobile overhears of the beams to the others is no gain of their sub-channels.
        is_mobiles = [served == result.mobile for served in reference.served]
        gains = np.where(is_mobiles, gains, 0.0)
    table = table.updated(reference.direction, reference.by_subchannel(gains))
    if result.noise_w is not None:
        result = replace(result, noise_w=result.noise_w * table.scale(reference.direction))

    if gains_out is None or not measurement.gains.any():
        return result
    if not gains.any():
        warning = Notice(
            f"no stream of mobile {result.mobile} was measured, so --gains-out was not written",
            code="gains-not-written",
        )
        return replace(result, warnings=(*result.warnings, warning))
    content, warnings = table.csv(reference.link == "uplink")
    write_atomically(Path(gains_out), content, force=force)
    return replace(result, gains_path=Path(gains_out), warnings=(*result.warnings, *warnings))


def _check_outputs(inputs: list[StrPath], outputs: list[tuple[StrPath | None, bool]]) -> None:
    """Refuse now the outputs that could not be written later. Each comes with whether it may be replaced."""
    taken = {file for path in inputs for file in files_named(path)}
    for name, may_replace in outputs:
        if name is None:
            continue
        path = Path(name)
        if os.path.realpath(path) in taken:
            raise InputError(
                f"{shown(path)}: is named twice, as an output and as an input or another output; "
                "each output needs a file of its own"
            )
        taken.add(os.path.realpath(path))
        if os.path.isdir(path):  # noqa: PTH112, since Path.is_dir raises on a name that is too long
            raise InputError(f"{shown(path)}: is a folder; name a file")
        if os.path.isfile(path):  # noqa: PTH113
            check_free(path, may_replace)
