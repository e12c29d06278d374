"""From the user's options to an `Emulation` whose levels are fixed, for a file or for a stream."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.base.notices import Notice
from swipt_phy.channel import Channel
from swipt_phy.inputs import Settings, StrPath
from swipt_phy.iq import Capture
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.radios import Radio, load_radio
from swipt_phy.scenario import Scenario, ScenarioSource
from swipt_phy.scenario.response.warnings import recording_warnings
from swipt_phy.sdr.emulate.capturing import Emulation
from swipt_phy.sdr.emulate.opening import Setup
from swipt_phy.sdr.emulate.playback import Playback, blocks_of, spectrum
from swipt_phy.sdr.emulate.streaming import SYMBOLS_ALTERED
from swipt_phy.sdr.reference import metadata_path

_Watts = Annotated[float, Field(ge=1e-24, le=MAX_POWER_W)]
_AS_EXPORTED = 1.2  # ramps and the data's scatter move an export's mean power by less than this ratio


class _Options(Settings):
    power_w: _Watts | None
    full_scale_w: _Watts | None
    split_ratio: Annotated[float, Field(ge=0, le=1)] | None
    sample_rate_hz: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None  # of a stream
    mobile: Annotated[int, Field(ge=0)] | None


@dataclass(frozen=True, kw_only=True)
class EmulateOptions:
    """The options that files and streams share, as `emulate` describes them."""

    reference: StrPath | None
    scenario: ScenarioSource | None
    overrides: Mapping[str, Any] | None
    radio: StrPath | None
    mobile: int | None
    sample_rate_hz: float | None
    power_w: float | None
    full_scale_w: float | None
    split_ratio: float | None

    @property
    def reference_path(self) -> Path | None:
        return None if self.reference is None else metadata_path(self.reference)

    def numbers(self, *more_keys: str) -> _Options:
        """Return the numeric options, checked."""
        keys = ("power_w", "full_scale_w", "split_ratio", "mobile", *more_keys)
        return _Options.parse({key: getattr(self, key) for key in keys})


class Preparation:
    """The channel, the mobile and the capturing radio, checked against each other before a sample is read."""

    def __init__(self, setup: Setup, options: EmulateOptions, sample_rate_hz: float) -> None:
        self._setup = setup
        self._numbers = options.numbers()
        self.radio: Radio = load_radio(options.radio or setup.scenario.impairments.radio or "generic")
        self.radio.check(setup.scenario.channel.carrier_hz, sample_rate_hz)
        self.channel: Channel = setup.channel_for(sample_rate_hz)
        self._mobile = setup.mobile(self._numbers.mobile)

    def for_file(self, channels: Sequence[Capture], warnings: Sequence[str]) -> Emulation:
        """Read the file once for its level, and once more for its spectrum if the response is measured."""
        setup = self._setup
        playback = Playback.survey(channels, setup.reference, setup.slots)
        all_warnings = [*setup.warnings, *warnings, *self._warnings(playback)]
        if setup.scenario.channel.response and not setup.reference:
            offsets_hz, shares = spectrum(blocks_of(channels), playback.sample_rate_hz)
            all_warnings += recording_warnings(setup.scenario, offsets_hz, shares)
        return self._emulation(playback, all_warnings)

    def for_stream(self, playback: Playback, warnings: Sequence[str]) -> Emulation:
        all_warnings = [*self._setup.warnings, *warnings, *self._warnings(playback)]
        return self._emulation(replace(playback, is_stream=True), all_warnings)

    def _warnings(self, playback: Playback) -> Iterator[str]:
        if self._setup.slots and not playback.slots:
            yield SYMBOLS_ALTERED
        yield from of_scenario(self._setup.scenario)

    def _emulation(self, playback: Playback, warnings: Sequence[str]) -> Emulation:
        return Emulation(
            self.channel,
            playback,
            self.radio,
            mobile=self._mobile,
            power_w=_mean_power_w(playback, self._setup.scenario, self._numbers),
            split_ratio=self._numbers.split_ratio,
            setup_warnings=warnings,
        )


def emulation_of_stream(options: EmulateOptions) -> Emulation:
    """A stream cannot be read ahead. So its export's own samples set the levels, or else its full scale."""
    numbers = options.numbers("sample_rate_hz")
    path = options.reference_path
    setup = Setup.load(path, options.scenario, options.overrides, must_be_export=path is not None)
    if path is None:
        if numbers.full_scale_w is None:
            raise InputError(
                "a stream's mean power is not known beforehand; give --full-scale-dbm or --reference "
                "(full_scale_w= or reference= in Python)"
            )
        if numbers.sample_rate_hz is None:
            raise InputError("--sample-rate: a stream needs it (sample_rate_hz= in Python), or a reference")
        preparation = Preparation(setup, options, numbers.sample_rate_hz)
        return preparation.for_stream(Playback.of_unknown_stream(setup.scenario, numbers.sample_rate_hz), [])
    try:
        export = setup.open(path, None, None)
    except InputError as error:
        raise InputError(
            f"--reference: the export's own samples set a stream's levels, but {error}"
        ) from None
    preparation = Preparation(setup, options, numbers.sample_rate_hz or export.sample_rate_hz)
    channels, array_warnings = setup.played_channels(preparation.channel, export)
    playback = Playback.survey(channels, setup.reference, setup.slots)
    return preparation.for_stream(
        playback, [*reading_warnings(export.warnings, is_export=True), *array_warnings]
    )


def reading_warnings(warnings: Sequence[str], *, is_export: bool) -> list[str]:
    """Return those of a reader's warnings that count. An export clips where its plan wants it to."""
    return [warning for warning in warnings if not (is_export and Notice(warning).kind == "clipping")]


def _mean_power_w(playback: Playback, scenario: Scenario, options: _Options) -> float:
    """Return the mean power to send: as the options say, else the export's, else the scenario's budget."""
    reference = playback.reference
    mean_power = playback.mean_power
    # Where the first channel is played for all, it has only its share of an export's power.
    total_power = mean_power * playback.n_stored_channels / playback.n_channels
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
