"""From the samples that are played to those that a radio captures, and the harvest. No file is touched."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Samples
from swipt_phy.base.notices import Notice
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import to_db
from swipt_phy.chain.stages import Signal, apply_stages
from swipt_phy.channel import Channel
from swipt_phy.iq.formats import parse_format
from swipt_phy.radios import Radio
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.response.warnings import recording_warnings
from swipt_phy.scenario.scenario import has_fading
from swipt_phy.sdr.block_rectenna import BlockRectenna, energy, envelope_warnings
from swipt_phy.sdr.emulate.playback import Playback, spectrum
from swipt_phy.sdr.emulate.radios import EmulatedLink
from swipt_phy.sdr.emulate.steps import ClippingCount, Regrouping
from swipt_phy.sdr.results import EmulateResult

_NOTABLE_NOISE = 0.01  # of the rectenna's input

Stored = npt.NDArray[Any]  # I, Q, I, ... in the radio's sample format


class Emulation:
    """One pass through the link and the receiving radio, with all levels fixed beforehand.

    Files, arrays and pipes all come this way.

    Attributes:
        setup_warnings: what was known before the first sample.
        sample_format: in which the radio stores its samples.
        stored_full_scale: the value in the radio's sample format that its full scale has.
        full_scale_w: the power at the radio's input of a sample that a reader sees with magnitude 1.
        calibration_db: what `receive` needs for absolute gains, if an export is played.
    """

    def __init__(
        self,
        channel: Channel,
        playback: Playback,
        radio: Radio,
        *,
        mobile: int,
        power_w: float,
        split_ratio: float | None,
        setup_warnings: Sequence[str],
    ) -> None:
        """`power_w` is the mean power to send. Without `split_ratio`, the plan's is taken."""
        self.scenario = channel.scenario
        self.playback = playback
        self.radio = radio
        self.mobile = mobile
        self.setup_warnings = setup_warnings
        self.sample_format = parse_format(radio.sample_format)
        self._power_w = power_w
        self._is_split_planned = split_ratio is None
        self._link = EmulatedLink(channel, playback, mobile, power_w, split_ratio)
        self._stages, self._full_scale_sqrt_w, self.stored_full_scale = self._link.receiver(radio)
        full_scale_as_read = self.stored_full_scale * self.sample_format.step
        self.full_scale_w = (self._full_scale_sqrt_w / full_scale_as_read) ** 2
        reference = playback.reference
        self.calibration_db = to_db(reference.power_per_w * self.full_scale_w) if reference else None
        self._rectenna = None
        if not self._link.is_uplink:
            self._rectenna = BlockRectenna(self.scenario, playback.sample_rate_hz)
        self._regrouping = Regrouping(playback.n_channels, playback.block_lengths())
        self._rng = self.scenario.seeds.stream(Purpose.DATA_FRAME)
        self._pass = self._link.start(self._rng, self._rectenna)
        self._n_played = 0
        self._played_energy = 0.0
        self._loudest = playback.loudest
        self._loudest_energy = 0.0
        self.n_captured = 0
        self._captured_energy = 0.0
        self._adc_clipping = ClippingCount()

    def process(self, samples: Samples) -> Iterator[Stored]:
        """Take (n_channels, n) in the recording's units, and yield what the radio has captured by then."""
        for block in self._regrouping.process(samples[: self.playback.n_channels]):
            yield from self._play(block)

    def finish(self) -> Iterator[Stored]:
        """Yield the rest of the capture."""
        for block in self._regrouping.finish():
            yield from self._play(block)
        yield from map(self._capture, self._pass.finish())

    def _play(self, block: Samples) -> Iterator[Stored]:
        if self.playback.is_stream:
            self._measure(block)
        yield from map(self._capture, self._pass.process(block))

    def _measure(self, block: Samples) -> None:
        """Learn of a stream, as it plays, what the first pass through a file tells."""
        block_energy = sum(energy(channel) for channel in block)
        self._n_played += block.shape[1]
        self._played_energy += block_energy
        if block_energy > self._loudest_energy:
            self._loudest = block
            self._loudest_energy = block_energy

    def _capture(self, received: Samples) -> Stored:
        """Pass the radio's input, in √W, through its receiver, and round it to its format."""
        self._captured_energy += energy(received)
        self.n_captured += received.size
        signal = apply_stages(self._stages, Signal(received, 0), self._rng)
        samples = signal.values * np.float32(1 / self._full_scale_sqrt_w)
        stored, n_clipped = self.sample_format.encode(samples, self.stored_full_scale)
        if signal.clipped is not None:  # by an ADC that is coarser than the format
            n_clipped = max(n_clipped, signal.clipped.size)
        self._adc_clipping.add(n_clipped, stored.size)
        return stored

    def _as_played(self) -> tuple[Playback, float]:
        """Return the playback with the level that the samples so far have had, and their mean power in W."""
        if not self.playback.is_stream:
            return self.playback, self._power_w
        mean_power = self._played_energy / max(self.playback.sounding_among(self._n_played), 1)
        played = replace(self.playback, mean_power=mean_power, loudest=self._loudest)
        return played, self._power_w * mean_power / self.playback.mean_power

    def result(self, recording: Path) -> EmulateResult:
        """Return the result so far, without samples or the capture's paths."""
        played, power_w = self._as_played()
        input_w = None
        harvest_w = None
        rectenna_warnings: list[Notice] = []
        if self._rectenna:
            # Finishing uses up the samples that it holds back, which the stream may still need.
            input_w, harvest_w, rectenna_warnings = copy.copy(self._rectenna).finish()
        return EmulateResult(
            scenario=self.scenario,
            recording=recording,
            data_path=None,
            meta_path=None,
            radio=self.radio.name,
            direction="uplink" if self._link.is_uplink else "downlink",
            mobile=self.mobile,
            samples=self.n_captured,
            sample_rate_hz=self.playback.sample_rate_hz,
            power_w=power_w,
            split_ratio=self._link.split_ratio,
            rf_input_w=input_w,
            measured_harvest_w=harvest_w,
            captured_w=self._captured_energy / max(self.n_captured, 1),
            full_scale_w=self.full_scale_w,
            calibration_db=self.calibration_db,
            warnings=(*self.setup_warnings, *self._warnings(played, power_w, input_w), *rectenna_warnings),
        )

    def running_warnings(self) -> Iterator[Notice]:
        """Yield the warnings that a stream's user must hear at once. They cost next to nothing to ask for."""
        yield from self._pass.warnings()
        amount = self._adc_clipping.notable_amount()
        if amount:
            yield Notice(
                f"the ADC clips {amount}; "
                "raise impairments.adc_headroom_db, which acts once impairments.adc_bits is set",
                code="emulated-adc-clips",
            )

    def _warnings(self, played: Playback, power_w: float, input_w: float | None) -> Iterator[Notice]:
        is_own_signal = played.reference is None and power_w > 0
        if is_own_signal and played.is_stream and self.scenario.channel.response:
            yield from recording_warnings(self.scenario, *spectrum([played.loudest], played.sample_rate_hz))
        if is_own_signal and self._link.rings(played.loudest[0], power_w):
            yield _ringing_warning(self.scenario)
        yield from self.running_warnings()
        if is_own_signal and input_w is not None:
            yield from self._harvest_warnings(played, input_w)
        if self._link.split_ratio == 0 and self._is_split_planned:
            yield Notice(
                "the plan's split ratio is 0, so all power goes to the rectenna and the capture holds only "
                "noise; give --split-ratio",
                code="zero-split-ratio",
            )
        file_carrier_hz = self.playback.carrier_hz
        carrier_hz = self.scenario.channel.carrier_hz
        if file_carrier_hz and not math.isclose(file_carrier_hz, carrier_hz):
            yield Notice(
                f"the file's carrier is {file_carrier_hz / 1e6:.7g} MHz, but it is played at the scenario's "
                f"{carrier_hz / 1e6:.7g} MHz; channel.carrier_hz sets that",
                code="played-on-other-carrier",
            )

    def _harvest_warnings(self, played: Playback, input_w: float) -> Iterator[Notice]:
        """Say where the harvest is not that of the recording's own waveform."""
        if not played.is_steady:
            yield from envelope_warnings(self.scenario)
        noise_w = self._link.harvested_noise_w
        if input_w and noise_w > _NOTABLE_NOISE * input_w:
            yield Notice(
                f"{min(100 * noise_w / input_w, 100):.0f} % of the rectenna's input is noise and not signal, "
                "because it takes in the scenario's noise over the file's whole bandwidth",
                code="harvest-of-noise",
            )


def _ringing_warning(scenario: Scenario) -> Notice:
    cure = "channel.subchannels = 1"
    if scenario.n_mobiles > 1:
        cure = f'users = "single" and {cure}'
    elif has_fading(scenario) and not (scenario.is_selective or scenario.channel.has_k_factor):
        cure += " or channel.fading_variance = 0"
    return Notice(
        "the channel's gain steps between sub-channels, and each step rings for longer than a cyclic prefix, "
        "so OFDM or other symbols suffer ISI that no real channel would cause; if these are an export's "
        f"samples, name it in --reference (reference= in Python), and else remove the steps with {cure}",
        code="channel-steps-ring",
    )
