"""Opening what `emulate` is to play: the samples, the export that they are from, and the scenario."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.channel import Channel, draw_channel
from swipt_phy.inputs import StrPath, shown
from swipt_phy.iq import Capture, open_capture
from swipt_phy.iq.memory import ARRAY_NAME, PathOrSamples
from swipt_phy.scenario import PRESETS, Scenario, ScenarioSource, load_scenario
from swipt_phy.sdr.elements import check_one_site, count_elements, misses_beams
from swipt_phy.sdr.emulate.playback import reference_of
from swipt_phy.sdr.emulate.streaming import Slots
from swipt_phy.sdr.reference import Reference
from swipt_phy.sdr.stored_plan import check_fit, reference_with_plan, scenario_to_play


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What is known before any sample is read."""

    scenario: Scenario
    reference: Reference | None  # None: the samples are not an export's
    slots: Slots | None  # where the export's symbols lie
    warnings: list[Notice]

    @classmethod
    def load(
        cls,
        path: Path | None,
        scenario: ScenarioSource | None,
        overrides: Mapping[str, Any] | None,
        *,
        must_be_export: bool,
    ) -> "Setup":
        """Take the export that `path` describes, if any, and the user's scenario or else the export's."""
        reference, slots = reference_of(path) if path else (None, None)
        where: StrPath = path or ARRAY_NAME
        if reference is None:
            if must_be_export:
                raise InputError(
                    f"reference: {shown(where)} is not the .sigmf-meta or the folder of an export"
                )
            loaded = load_scenario(PRESETS[0] if scenario is None else scenario, overrides)
            return cls(scenario=loaded, reference=None, slots=None, warnings=[])
        reference, plan_warnings = reference_with_plan(reference, where)
        loaded, scenario_warnings = scenario_to_play(reference, where, scenario, overrides)
        return cls(
            scenario=loaded, reference=reference, slots=slots, warnings=plan_warnings + scenario_warnings
        )

    @property
    def feeds_elements(self) -> bool:
        return self.reference is not None and self.reference.feeds_elements

    def open(self, source: PathOrSamples, sample_format: str | None, sample_rate_hz: float | None) -> Capture:
        """Open the recording's first channel."""
        return open_capture(
            source,
            sample_format,
            sample_rate_hz,
            default_rate_hz=self.reference.waveform.sample_rate_hz if self.reference else None,
            channel=0 if self.feeds_elements else None,
        )

    def channel_for(self, rate_hz: float) -> Channel:
        """Draw the channel, under the export's streams. Refuse a scenario or a rate that does not fit."""
        check_one_site(self.scenario)
        if self.reference is None:
            if rate_hz > self.scenario.channel.carrier_hz:
                raise InputError(f"channel.carrier_hz: must be above the file's sample rate, {rate_hz:g} Hz")
            return draw_channel(self.scenario)
        check_fit(self.scenario, self.reference, "--scenario")
        if not math.isclose(rate_hz, self.reference.waveform.sample_rate_hz):
            raise InputError(
                f"--sample-rate: this export was made for {self.reference.waveform.sample_rate_hz:.10g} "
                f"samples/s, and cannot be played at {rate_hz:.10g}"
            )
        return draw_channel(self.scenario).with_streams(self.reference.streams)

    def played_channels(self, channel: Channel, capture: Capture) -> tuple[list[Capture], list[Notice]]:
        """Return the channels that are played, the first or one for each element; and warnings."""
        if not self.feeds_elements:
            return [capture], []
        n_elements = count_elements(channel)
        if n_elements != capture.n_channels:
            raise InputError(
                f"base_station.elements: the array transmits on {n_elements} elements, but the export has a "
                f"channel for each of {capture.n_channels}; use the export's array, or export again with "
                f"--antennas {n_elements}"
            )
        warnings = []
        if misses_beams(channel):
            warnings.append(
                Notice(
                    "the export is already beamformed, so impairments.beam and pointing_error_deg do nothing",
                    code="already-beamformed",
                )
            )
        return [capture, *(capture.of_channel(index) for index in range(1, n_elements))], warnings

    def mobile(self, asked: int | None) -> int:
        """Return the mobile at the link's other end: by default, the first that the recording serves."""
        served = self.reference.mobiles if self.reference else [0]
        if asked is None:
            return served[0]
        if asked >= self.scenario.n_mobiles:
            raise InputError(f"--mobile: must be from 0 to {self.scenario.n_mobiles - 1}, not {asked}")
        if self.reference and self.reference.direction == "uplink" and asked not in served:
            raise InputError(
                f"--mobile: this is mobile {served[0]}'s recording; play mobile{asked}.sigmf-meta"
            )
        return asked
