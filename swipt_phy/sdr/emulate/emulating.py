"""`emulate`: any recording through a scenario's air, to what the receiving radio would capture."""

from __future__ import annotations

import glob
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import protecting_inputs
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.base.notices import Notice
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import to_db
from swipt_phy.chain.stages import Signal, apply_stages
from swipt_phy.channel import Channel, draw_channel
from swipt_phy.compute.parallel import Progress
from swipt_phy.inputs import Settings, StrPath, check_room, output_folder, shown
from swipt_phy.iq import Capture, Extension, RecordingWriter, open_capture
from swipt_phy.iq.formats import parse_format
from swipt_phy.iq.memory import ARRAY_NAME, PathOrSamples, path_of
from swipt_phy.iq.recordings import SIGMF_SUFFIXES, files_named
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.radios import load_radio
from swipt_phy.scenario import PRESETS, Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.response.warnings import recording_warnings
from swipt_phy.sdr.block_rectenna import BlockRectenna, energy, envelope_warnings
from swipt_phy.sdr.elements import count_elements, misses_beams
from swipt_phy.sdr.emulate.playback import Playback, reference_of
from swipt_phy.sdr.emulate.radios import EmulatedLink
from swipt_phy.sdr.reference import EMULATED, EXTENSION, EXTENSION_VERSION, Reference, metadata_path
from swipt_phy.sdr.results import EmulateResult
from swipt_phy.sdr.stored_plan import check_fit, reference_with_plan, scenario_to_play

_Watts = Annotated[float, Field(ge=1e-24, le=MAX_POWER_W)]
_AS_EXPORTED = 1.2  # ramps and the data's scatter move an export's mean power by less than this ratio
_MUCH_CLIPPING = 1e-3  # of the I and Q values
_MUCH_NOISE = 0.01  # of the rectenna's input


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
    file, target = path_of(recording), None if out is None else Path(out)
    source = metadata_path(file) if file else recording
    path = path_of(source) if reference is None else metadata_path(reference)
    for played_from in (path_of(source), path):
        _check_target(played_from, target)
    exported, slots = reference_of(path) if path else (None, None)
    path, warnings = path or ARRAY_NAME, list[str]()
    if reference is not None and not exported:
        raise InputError(f"reference: {shown(path)} is not the .sigmf-meta or the folder of an export")
    if exported:
        exported, plan_warnings = reference_with_plan(exported, path)
        warnings += plan_warnings
        loaded, unheeded = scenario_to_play(exported, path, scenario, overrides)
        warnings += unheeded
    else:
        loaded = load_scenario(PRESETS[0] if scenario is None else scenario, overrides)
    is_beamed = bool(exported and exported.feeds_elements)
    capture = open_capture(
        source,
        format,
        sample_rate_hz,
        default_rate_hz=exported.waveform.sample_rate_hz if exported else None,
        channel=0 if is_beamed else None,
    )
    rate_hz, carrier_hz = capture.sample_rate_hz, loaded.channel.carrier_hz
    profile = load_radio(radio or loaded.impairments.radio or "generic")
    profile.check(carrier_hz, rate_hz)
    _check_recording(loaded, exported, rate_hz)
    channel = draw_channel(loaded)
    channel, played = channel.with_streams(exported.streams) if exported else channel, [capture]
    if is_beamed:
        warnings += _check_elements(channel, capture)
        played += [capture.of_channel(n) for n in range(1, capture.n_channels)]
    listener = _mobile(loaded, exported, options.mobile)

    n_bytes = 2 * capture.n_samples * parse_format(profile.sample_format).dtype.itemsize
    with _folder_for(target, force, n_bytes) as staging:
        playback = Playback.survey(played, exported, slots)
        if slots and not playback.slots:
            warnings.append(
                "the samples are no longer the export's OFDM symbols, so the channel acts on them as a "
                "filter and not symbol by symbol, which may add ISI"
            )
        warnings += of_scenario(loaded)
        if loaded.channel.response and not exported:
            warnings += recording_warnings(loaded, *playback.spectrum())
        mean_w = _mean_power_w(playback, loaded, options)
        link = EmulatedLink(channel, playback, listener, mean_w, options.split_ratio)
        if not exported and link.rings(mean_w):
            warnings.append(_on_ringing(loaded))
        stages, full_scale, stored_scale = link.receiver(profile)
        unit_w = (full_scale / (stored_scale * parse_format(profile.sample_format).step)) ** 2
        calibration_db = to_db(exported.power_per_w * unit_w) if exported else None
        fields = {"mobile": listener, "full_scale_w": unit_w, "calibration_db": calibration_db}
        rectenna, total_w = None if link.is_uplink else BlockRectenna(loaded, rate_hz), 0.0
        with RecordingWriter(
            Path(staging, target.stem if target else "capture"),
            profile.sample_format,
            stored_scale,
            sample_rate_hz=rate_hz,
            carrier_hz=carrier_hz,
            description=f"emulated: {loaded.configuration}, mobile {listener}",
            hardware=f"none; as {profile.description or profile.name}",
            extension=Extension(name=EXTENSION, version=EXTENSION_VERSION, fields={EMULATED: fields}),
            checksum=False,  # it would take a third of the time
        ) as writer:
            rng = loaded.seeds.stream(Purpose.DATA_FRAME)
            for block in link.received(playback.blocks(), rng, rectenna):
                total_w += energy(block)
                writer.write(apply_stages(stages, Signal(block, 0), rng).values * np.float32(1 / full_scale))
                if progress:
                    progress(min(writer.n_samples, capture.n_samples), capture.n_samples)
        input_w, dc_w, doubts = rectenna.finish() if rectenna else (None, None, [])
        captured = None if target else next(open_capture(writer.meta_path).blocks(writer.n_samples))

    warnings += _on_clipping(writer)
    if not exported and input_w is not None:
        warnings += _on_foreign(loaded, playback, link, input_w)
    if link.split_ratio == 0 and split_ratio is None:
        warnings.append(
            "the plan's split ratio is 0, so all power goes to the rectenna and the capture holds only "
            "noise; give --split-ratio"
        )
    if capture.carrier_hz and not math.isclose(capture.carrier_hz, carrier_hz):
        warnings.append(
            f"the file's carrier is {capture.carrier_hz / 1e6:.7g} MHz, but it is played at the scenario's "
            f"{carrier_hz / 1e6:.7g} MHz; channel.carrier_hz sets that"
        )
    # An export clips where its plan wants it to.
    of_file = [line for line in capture.warnings if not (exported and Notice(line).kind == "clipping")]
    return EmulateResult(
        scenario=loaded,
        recording=capture.path,
        data_path=target.absolute().with_suffix(".sigmf-data") if target else None,
        meta_path=target.absolute().with_suffix(".sigmf-meta") if target else None,
        radio=profile.name,
        direction="uplink" if link.is_uplink else "downlink",
        mobile=listener,
        samples=writer.n_samples,
        sample_rate_hz=rate_hz,
        power_w=mean_w,
        split_ratio=link.split_ratio,
        rf_input_w=input_w,
        measured_harvest_w=dc_w,
        captured_w=total_w / writer.n_samples,
        full_scale_w=unit_w,
        calibration_db=calibration_db,
        warnings=(*of_file, *warnings, *doubts),
        capture=captured,
    )


def _folder_for(target: Path | None, force: bool, n_bytes: int) -> AbstractContextManager[StrPath]:
    """Returned samples pass through a file too, so they are rounded as the radio stores them."""
    if target is None:
        check_room(gettempdir(), n_bytes)
        return TemporaryDirectory(prefix="swipt-")
    return output_folder(
        target.parent, force, [glob.escape(target.stem) + end for end in SIGMF_SUFFIXES], n_bytes
    )


def _on_clipping(writer: RecordingWriter) -> list[str]:
    share = writer.clipped_values / (2 * writer.n_samples)
    if share <= _MUCH_CLIPPING:
        return []
    return [
        f"the ADC clips {100 * share:.2g} % of the I and Q values; "
        "raise impairments.adc_headroom_db, which acts once impairments.adc_bits is set"
    ]


def _on_ringing(scenario: Scenario) -> str:
    cure = "channel.subchannels = 1"
    if scenario.n_mobiles > 1:
        cure = f'users = "single" and {cure}'
    elif (
        scenario.channel.fading_variance and not scenario.is_selective and not scenario.channel.downlink_gains
    ):
        cure += " or channel.fading_variance = 0"
    return (
        "the channel's gain steps between sub-channels, and each step rings for longer than a cyclic prefix, "
        "so OFDM or other symbols suffer ISI that no real channel would cause; if these are an export's "
        f"samples, name it in --reference (reference= in Python), and else remove the steps with {cure}"
    )


def _on_foreign(scenario: Scenario, playback: Playback, link: EmulatedLink, input_w: float) -> list[str]:
    """Say where the harvest is not that of the file's own waveform."""
    found: list[str] = [] if playback.is_steady else list(envelope_warnings(scenario))
    if link.harvested_noise_w > _MUCH_NOISE * input_w:
        found.append(
            f"{min(100 * link.harvested_noise_w / input_w, 100):.0f} % of the rectenna's input is "
            "noise and not signal, because it takes in the scenario's noise over the file's whole bandwidth"
        )
    return found


def _check_target(recording: Path | None, target: Path | None) -> None:
    if target and target.suffix not in SIGMF_SUFFIXES:
        raise InputError(f"--out: {shown(target)} must end in .sigmf-meta")
    if recording and target and files_named(recording) & files_named(target):
        raise InputError(f"--out: {shown(target)} is the recording itself; write elsewhere")


def _check_recording(scenario: Scenario, reference: Reference | None, rate_hz: float) -> None:
    if reference:
        check_fit(scenario, reference, "--scenario")
        if not math.isclose(rate_hz, reference.waveform.sample_rate_hz):
            raise InputError(
                f"--sample-rate: this export was made for {reference.waveform.sample_rate_hz:.10g} "
                f"samples/s, and cannot be played at {rate_hz:.10g}"
            )
    elif rate_hz > scenario.channel.carrier_hz:
        raise InputError(f"channel.carrier_hz: must be above the file's sample rate, {rate_hz:g} Hz")


def _check_elements(channel: Channel, capture: Capture) -> list[str]:
    """Refuse an array that the export's channels do not fit, and return warnings."""
    if (n_elements := count_elements(channel)) != capture.n_channels:
        raise InputError(
            f"base_station.elements: the array transmits on {n_elements} elements, but the export has a "
            f"channel for each of {capture.n_channels}; use the export's array, or export again with "
            f"--antennas {n_elements}"
        )
    idle = "the export is already beamformed, so impairments.beam and pointing_error_deg do nothing"
    return [idle] * misses_beams(channel)


def _mobile(scenario: Scenario, reference: Reference | None, asked: int | None) -> int:
    """By default, the first that the recording serves."""
    served = reference.mobiles if reference else [0]
    if asked is None:
        return served[0]
    if asked >= scenario.n_mobiles:
        raise InputError(f"--mobile: must be from 0 to {scenario.n_mobiles - 1}, not {asked}")
    if reference and reference.direction == "uplink" and asked not in served:
        raise InputError(f"--mobile: this is mobile {served[0]}'s recording; play mobile{asked}.sigmf-meta")
    return asked


def _mean_power_w(playback: Playback, scenario: Scenario, options: _Options) -> float:
    reference, mean_power = playback.reference, playback.mean_power
    of_all = mean_power * playback.capture.n_channels / len(playback.channels)
    if options.full_scale_w is not None:
        if options.power_w is not None:
            raise InputError("--power-dbm and --full-scale-dbm: both set the level; give one")
        if not reference:
            return mean_power * options.full_scale_w
        return of_all * options.full_scale_w / reference.full_scale**2
    if options.power_w is not None:
        return options.power_w
    if not reference:
        if not scenario.base_station.power_w:
            raise InputError("base_station.power_w: is 0, so nothing would be sent; give --power-dbm")
        return scenario.base_station.power_w
    # Data's mean is brought to the plan's, unless someone has scaled the samples.
    as_scaled_w = of_all / reference.power_per_w
    planned_w = reference.mean_power_w
    is_as_exported = 1 / _AS_EXPORTED < as_scaled_w / planned_w < _AS_EXPORTED
    return planned_w if is_as_exported and not reference.has_tones else as_scaled_w
