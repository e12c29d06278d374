"""`emulate`: opens a recording, has it played through a scenario's link, and writes the capture."""

from __future__ import annotations

import glob
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Annotated, Any

from pydantic import Field

from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import protecting_inputs
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.base.notices import Notice
from swipt_phy.compute.parallel import Progress
from swipt_phy.inputs import Settings, StrPath, check_room, output_folder, shown
from swipt_phy.iq import Capture, Extension, RecordingWriter, open_capture
from swipt_phy.iq.formats import parse_format
from swipt_phy.iq.memory import PathOrSamples, path_of
from swipt_phy.iq.recordings import SIGMF_SUFFIXES, files_named
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.radios import Radio, load_radio
from swipt_phy.scenario import Scenario, ScenarioSource
from swipt_phy.scenario.response.warnings import recording_warnings
from swipt_phy.sdr.emulate.capturing import Emulation
from swipt_phy.sdr.emulate.opening import Setup
from swipt_phy.sdr.emulate.playback import Playback
from swipt_phy.sdr.reference import EMULATED, EXTENSION, EXTENSION_VERSION, metadata_path
from swipt_phy.sdr.results import EmulateResult

_Watts = Annotated[float, Field(ge=1e-24, le=MAX_POWER_W)]
_AS_EXPORTED = 1.2  # ramps and the data's scatter move an export's mean power by less than this ratio


class _Options(Settings):
    power_w: _Watts | None
    full_scale_w: _Watts | None
    split_ratio: Annotated[float, Field(ge=0, le=1)] | None
    mobile: Annotated[int, Field(ge=0)] | None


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
            or (channels, samples).
        out: the `.sigmf-meta` of the pair to write; without it the result holds the samples.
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
    options = _Options.parse(
        {"power_w": power_w, "full_scale_w": full_scale_w, "split_ratio": split_ratio, "mobile": mobile}
    )
    target = None if out is None else Path(out)
    file = path_of(recording)
    source = metadata_path(file) if file else recording
    reference_path = path_of(source) if reference is None else metadata_path(reference)
    for path in (path_of(source), reference_path):
        _check_target(path, target)

    setup = Setup.load(reference_path, scenario, overrides, must_be_export=reference is not None)
    capture = setup.open(source, format, sample_rate_hz)
    rate_hz = capture.sample_rate_hz
    profile = load_radio(radio or setup.scenario.impairments.radio or "generic")
    profile.check(setup.scenario.channel.carrier_hz, rate_hz)
    channel = setup.channel_for(rate_hz)
    played, array_warnings = setup.played_channels(channel, capture)
    mobile = setup.mobile(options.mobile)

    n_bytes = 2 * capture.n_samples * parse_format(profile.sample_format).dtype.itemsize
    with _folder_for(target, force, n_bytes) as staging:
        playback = Playback.survey(played, setup.reference, setup.slots)
        warnings = [*setup.warnings, *array_warnings, *_playback_warnings(setup, playback)]
        mean_w = _mean_power_w(playback, setup.scenario, options)
        emulation = Emulation(
            channel, playback, profile, mobile=mobile, power_w=mean_w, split_ratio=options.split_ratio
        )
        stem = Path(staging, target.stem if target else "capture")
        with _capture_writer(stem, emulation, setup.scenario, profile, mobile, rate_hz) as writer:
            for samples in emulation.captured(playback.blocks()):
                writer.write(samples)
                if progress:
                    progress(min(writer.n_samples, capture.n_samples), capture.n_samples)
        result = emulation.finish(capture.path, writer.clipped_values)
        if target is None:
            result = replace(result, capture=next(open_capture(writer.meta_path).blocks(writer.n_samples)))
        else:
            data_path = target.absolute().with_suffix(".sigmf-data")
            result = replace(result, data_path=data_path, meta_path=data_path.with_suffix(".sigmf-meta"))
    file_warnings = _file_warnings(capture, is_export=setup.reference is not None)
    return replace(result, warnings=(*file_warnings, *warnings, *result.warnings))


def _folder_for(target: Path | None, force: bool, n_bytes: int) -> AbstractContextManager[StrPath]:
    """Returned samples pass through a file too, so they are rounded as the radio stores them."""
    if target is None:
        check_room(gettempdir(), n_bytes)
        return TemporaryDirectory(prefix="swipt-")
    return output_folder(
        target.parent, force, [glob.escape(target.stem) + end for end in SIGMF_SUFFIXES], n_bytes
    )


def _playback_warnings(setup: Setup, playback: Playback) -> Iterator[str]:
    """Warn of what the first pass through the samples shows, and of the scenario."""
    if setup.slots and not playback.slots:
        yield Notice(
            "the samples are no longer the export's OFDM symbols, so the channel acts on them as a "
            "filter and not symbol by symbol, which may add ISI",
            code="symbols-altered",
        )
    yield from of_scenario(setup.scenario)
    if setup.scenario.channel.response and not setup.reference:
        yield from recording_warnings(setup.scenario, *playback.spectrum())


def _file_warnings(capture: Capture, is_export: bool) -> list[str]:
    """Return the reader's warnings. An export clips where its plan wants it to, which is no fault."""
    return [warning for warning in capture.warnings if not (is_export and Notice(warning).kind == "clipping")]


def _capture_writer(
    stem: Path, emulation: Emulation, scenario: Scenario, radio: Radio, mobile: int, rate_hz: float
) -> RecordingWriter:
    """Return the writer of a SigMF pair whose metadata tells `receive` the mobile and the calibration."""
    fields = {
        "mobile": mobile,
        "full_scale_w": emulation.full_scale_w,
        "calibration_db": emulation.calibration_db,
    }
    return RecordingWriter(
        stem,
        radio.sample_format,
        emulation.stored_full_scale,
        sample_rate_hz=rate_hz,
        carrier_hz=scenario.channel.carrier_hz,
        description=f"emulated: {scenario.configuration}, mobile {mobile}",
        hardware=f"none; as {radio.description or radio.name}",
        extension=Extension(name=EXTENSION, version=EXTENSION_VERSION, fields={EMULATED: fields}),
        checksum=False,  # it would take a third of the time
    )


def _check_target(recording: Path | None, target: Path | None) -> None:
    if target and target.suffix not in SIGMF_SUFFIXES:
        raise InputError(f"--out: {shown(target)} must end in .sigmf-meta")
    if recording and target and files_named(recording) & files_named(target):
        raise InputError(f"--out: {shown(target)} is the recording itself; write elsewhere")


def _mean_power_w(playback: Playback, scenario: Scenario, options: _Options) -> float:
    """Return the mean power to send: as the options say, else the export's, else the scenario's budget."""
    reference = playback.reference
    mean_power = playback.mean_power
    # Where the first channel is played for all, it has only its share of an export's power.
    total_power = mean_power * playback.capture.n_channels / len(playback.channels)
    if options.full_scale_w is not None:
        if options.power_w is not None:
            raise InputError("--power-dbm and --full-scale-dbm: both set the level; give one")
        if not reference:
            return mean_power * options.full_scale_w
        return total_power * options.full_scale_w / reference.full_scale**2
    if options.power_w is not None:
        return options.power_w
    if not reference:
        if not scenario.base_station.power_w:
            raise InputError("base_station.power_w: is 0, so nothing would be sent; give --power-dbm")
        return scenario.base_station.power_w
    # Data's mean is brought to the plan's, unless someone has scaled the samples.
    as_scaled_w = total_power / reference.power_per_w
    planned_w = reference.mean_power_w
    is_as_exported = 1 / _AS_EXPORTED < as_scaled_w / planned_w < _AS_EXPORTED
    return planned_w if is_as_exported and not reference.has_tones else as_scaled_w
