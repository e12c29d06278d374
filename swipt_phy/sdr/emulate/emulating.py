"""`emulate`: opens a recording or a pipe, has it played through a scenario's link, and writes the capture."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import protecting_inputs
from swipt_phy.compute.parallel import Progress
from swipt_phy.inputs import StrPath, check_room, output_folder, shown
from swipt_phy.iq import Extension, RecordingWriter, open_capture
from swipt_phy.iq.formats import parse_format
from swipt_phy.iq.memory import PathOrSamples, path_of
from swipt_phy.iq.pipes import STANDARD_STREAM, PipeReader, PipeWriter, by_channel, is_pipe
from swipt_phy.iq.recordings import SIGMF_SUFFIXES, files_named
from swipt_phy.scenario import ScenarioSource
from swipt_phy.sdr.emulate.capturing import Emulation, Stored
from swipt_phy.sdr.emulate.opening import Setup
from swipt_phy.sdr.emulate.playback import blocks_of
from swipt_phy.sdr.emulate.preparing import EmulateOptions, Preparation, emulation_of_stream, reading_warnings
from swipt_phy.sdr.reference import EMULATED, EXTENSION, EXTENSION_VERSION, metadata_path
from swipt_phy.sdr.results import EmulateResult

_CF32 = parse_format("cf32")


@protecting_inputs()
def emulate(
    recording: PathOrSamples,
    out: StrPath | None = None,
    *,
    reference: StrPath | None = None,
    scenario: ScenarioSource | None = None,
    overrides: Mapping[str, Any] | None = None,
    radio: StrPath | None = None,
    mobile: int | None = None,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    power_w: float | None = None,
    full_scale_w: float | None = None,
    split_ratio: float | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> EmulateResult:
    """Play a recording through a scenario's air, to what the receiving radio would capture.

    An export brings its scenario, level and split ratio. Other samples are sent by the base station of
    `scenario`, at its budget and with its plan's split ratio.

    Args:
        recording: the path of an IQ file or an export's folder, or complex samples of shape (samples,)
            or (channels, samples). "-" or a named pipe holds raw samples, which play as in an `Emulator`.
        out: the `.sigmf-meta` of the pair to write, or "-" or a named pipe for raw samples.
            Without it the result holds the samples.
        reference: the export whose samples these are, changed or not, on its scale. They are then played
            as that export.
        scenario: a `Scenario`, or what `load_scenario` takes; by default the export's, or the first preset.
        overrides: changes to that scenario, as in `load_scenario`.
        radio: the name or path of the capturing radio's profile; by default the scenario's, or "generic".
        mobile: who receives and harvests, from 0; by default the first that the recording serves.
        format: the sample format, such as "cs16", of a file that does not say.
        sample_rate_hz: the recording's rate, in Hz; needed for an array, and a file that does not say.
        power_w: the mean power to send, in W.
        full_scale_w: instead, the power of a full-scale tone, in W.
        split_ratio: the receiver's share of the power, from 0 to 1.
        force: replace `out` if it exists.
        progress: a function that gets (done, total).

    Returns:
        An `EmulateResult`, with the harvest. Without `out`, its `capture` is complex64 of shape (samples,),
        in which a magnitude of 1 stands for its `full_scale_w`.

    Example:
        >>> import numpy as np
        >>> tone = np.exp(2j * np.pi * 0.05 * np.arange(4096))
        >>> sp.emulate(tone, sample_rate_hz=20e6, power_w=1.0).capture.shape
        (4096,)
    """
    options = EmulateOptions(
        reference=reference,
        scenario=scenario,
        overrides=overrides,
        radio=radio,
        mobile=mobile,
        sample_rate_hz=sample_rate_hz,
        power_w=power_w,
        full_scale_w=full_scale_w,
        split_ratio=split_ratio,
    )
    return play(recording, out, options, sample_format=format, force=force, progress=progress)


def play(
    recording: PathOrSamples,
    out: StrPath | None,
    options: EmulateOptions,
    *,
    sample_format: str | None,
    force: bool,
    progress: Progress | None = None,
    warn: Callable[[str], None] | None = None,
) -> EmulateResult:
    """Do `emulate`. While a pipe is read, `warn` gets each warning as soon as its cause is seen."""
    options.numbers()  # bad ones are refused before anything is opened
    target = None if out is None else Path(out)
    file = path_of(recording)
    if file and is_pipe(file):
        return _play_pipe(file, target, options, sample_format, force, warn)
    source = metadata_path(file) if file else recording
    reference_path = options.reference_path or path_of(source)
    for path in (path_of(source), reference_path):
        _check_target(path, target)

    setup = Setup.load(
        reference_path, options.scenario, options.overrides, must_be_export=options.reference is not None
    )
    capture = setup.open(source, sample_format, options.sample_rate_hz)
    preparation = Preparation(setup, options, capture.sample_rate_hz)
    channels, array_warnings = setup.played_channels(preparation.channel, capture)

    def after_block() -> None:
        if progress:
            progress(min(emulation.n_captured, capture.n_samples), capture.n_samples)

    n_bytes = 2 * capture.n_samples * parse_format(preparation.radio.sample_format).dtype.itemsize
    with _folder_for(target, force, n_bytes) as staging:
        emulation = preparation.for_file(channels, array_warnings)
        captured = _captured(emulation, blocks_of(channels, emulation.playback.slots), after_block)
        fields = _write(captured, emulation, options, target, staging, is_interrupted=lambda: False)
        result = emulation.result(capture.path)
    file_warnings = reading_warnings(capture.warnings, is_export=setup.reference is not None)
    return replace(result, **fields, warnings=(*file_warnings, *result.warnings))


def _play_pipe(
    pipe: Path,
    target: Path | None,
    options: EmulateOptions,
    sample_format: str | None,
    force: bool,
    warn: Callable[[str], None] | None,
) -> EmulateResult:
    """Play until the input ends, Ctrl-C is pressed, or the output's reader leaves."""
    _check_target(options.reference_path, target)
    is_named = os.fspath(pipe) != STANDARD_STREAM
    if is_named and target and target.exists() and pipe.samefile(target):
        raise InputError(f"--out: {shown(target)} is the input itself; write to another pipe")
    emulation = emulation_of_stream(options)
    playback = emulation.playback
    reader = PipeReader(pipe, sample_format, playback.sample_rate_hz)
    told_codes: set[str | None] = set()

    def tell_new_warnings() -> None:
        for warning in emulation.running_warnings():
            if warn and warning.code not in told_codes:
                told_codes.add(warning.code)
                warn(warning)

    with _folder_for(target, force, 0) as staging, reader.ending_on_interrupt():
        if warn:
            for warning in emulation.result(reader.path).warnings:
                warn(warning)
        blocks = by_channel(reader.blocks(), playback.n_stored_channels)
        captured = _captured(emulation, blocks, tell_new_warnings)
        fields = _write(captured, emulation, options, target, staging, lambda: reader.is_interrupted)
        result = emulation.result(reader.path)
    pipe_warnings = reading_warnings(reader.warnings, is_export=playback.reference is not None)
    return replace(result, **fields, warnings=(*pipe_warnings, *result.warnings))


def _captured(
    emulation: Emulation, blocks: Iterable[Samples], after_block: Callable[[], None]
) -> Iterator[Stored]:
    for block in blocks:
        yield from emulation.process(block)
        after_block()
    yield from emulation.finish()
    after_block()


def _write(
    captured: Iterable[Stored],
    emulation: Emulation,
    options: EmulateOptions,
    target: Path | None,
    staging: StrPath,
    is_interrupted: Callable[[], bool],
) -> dict[str, Any]:
    """Write the capture as it is made. Return the fields of the result that say where it is."""
    if target and is_pipe(target):
        # Only the option chooses a pipe's format, so that a scenario cannot change it unseen.
        needs_floats = options.radio is None and emulation.sample_format != _CF32
        with closing(PipeWriter(target, is_interrupted)) as pipe, suppress(BrokenPipeError):
            for stored in captured:
                pipe.write_stored(emulation.sample_format.decode(stored) if needs_floats else stored)
        return {"data_path": pipe.path}
    with _capture_writer(Path(staging, target.stem if target else "capture"), emulation) as writer:
        for stored in captured:
            writer.write_stored(stored)
        if not writer.n_samples:
            raise InputError("no samples came through the pipe, so there is no capture")
    if target is None:
        return {"capture": next(open_capture(writer.meta_path).blocks(writer.n_samples))}
    data_path = target.absolute().with_suffix(".sigmf-data")
    return {"data_path": data_path, "meta_path": data_path.with_suffix(".sigmf-meta")}


def _folder_for(target: Path | None, force: bool, n_bytes: int) -> AbstractContextManager[StrPath]:
    """Return the folder in which the capture is written. Returned samples wait there too."""
    if target and is_pipe(target):
        return nullcontext("")  # a pipe needs none
    if target is None:
        check_room(gettempdir(), n_bytes)
        return TemporaryDirectory(prefix="swipt-")
    return output_folder(
        target.parent, force, [glob.escape(target.stem) + end for end in SIGMF_SUFFIXES], n_bytes
    )


def _capture_writer(stem: Path, emulation: Emulation) -> RecordingWriter:
    """Return the writer of a SigMF pair whose metadata tells `receive` the mobile and the calibration."""
    scenario = emulation.scenario
    radio = emulation.radio
    mobile = emulation.mobile
    fields = {
        "mobile": mobile,
        "full_scale_w": emulation.full_scale_w,
        "calibration_db": emulation.calibration_db,
    }
    return RecordingWriter(
        stem,
        radio.sample_format,
        emulation.stored_full_scale,
        sample_rate_hz=emulation.playback.sample_rate_hz,
        carrier_hz=scenario.channel.carrier_hz,
        description=f"emulated: {scenario.configuration}, mobile {mobile}",
        hardware=f"none; as {radio.description or radio.name}",
        extension=Extension(name=EXTENSION, version=EXTENSION_VERSION, fields={EMULATED: fields}),
        checksum=False,  # it would take a third of the time
    )


def _check_target(recording: Path | None, target: Path | None) -> None:
    if target is None or is_pipe(target):
        return
    if target.suffix not in SIGMF_SUFFIXES:
        raise InputError(f"--out: {shown(target)} must end in .sigmf-meta, or be - or a named pipe")
    if recording and files_named(recording) & files_named(target):
        raise InputError(f"--out: {shown(target)} is the recording itself; write elsewhere")
