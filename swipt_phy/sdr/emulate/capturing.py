"""From the samples that are played to those that a radio captures, and the harvest. No file is touched."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.notices import Notice
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import to_db
from swipt_phy.chain.stages import Signal, apply_stages
from swipt_phy.channel import Channel
from swipt_phy.iq.formats import parse_format
from swipt_phy.radios import Radio
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.scenario import has_fading
from swipt_phy.sdr.block_rectenna import BlockRectenna, energy, envelope_warnings
from swipt_phy.sdr.emulate.playback import Playback
from swipt_phy.sdr.emulate.radios import EmulatedLink
from swipt_phy.sdr.results import EmulateResult

_NOTABLE_CLIPPING = 1e-3  # of the I and Q values
_NOTABLE_NOISE = 0.01  # of the rectenna's input


class Emulation:
    """One pass through the link and the receiving radio, with all levels fixed beforehand.

    Attributes:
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
    ) -> None:
        """`power_w` is the mean power to send. Without `split_ratio`, the plan's is taken."""
        self._scenario = channel.scenario
        self._playback = playback
        self._radio = radio
        self._mobile = mobile
        self._power_w = power_w
        self._is_split_planned = split_ratio is None
        self._link = EmulatedLink(channel, playback, mobile, power_w, split_ratio)
        self._stages, self._full_scale_sqrt_w, self.stored_full_scale = self._link.receiver(radio)
        full_scale_as_read = self.stored_full_scale * parse_format(radio.sample_format).step
        self.full_scale_w = (self._full_scale_sqrt_w / full_scale_as_read) ** 2
        reference = playback.reference
        self.calibration_db = to_db(reference.power_per_w * self.full_scale_w) if reference else None
        self._rectenna = None
        if not self._link.is_uplink:
            self._rectenna = BlockRectenna(self._scenario, playback.capture.sample_rate_hz)
        self._n_samples = 0
        self._captured_energy = 0.0

    def captured(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Take blocks of (n_channels, n) in the recording's units, and yield (n,) with a full scale of 1."""
        rng = self._scenario.seeds.stream(Purpose.DATA_FRAME)
        for block in self._link.received(blocks, rng, self._rectenna):
            self._captured_energy += energy(block)
            samples = apply_stages(self._stages, Signal(block, 0), rng).values
            self._n_samples += samples.size
            yield samples * np.float32(1 / self._full_scale_sqrt_w)

    def finish(self, recording: Path, clipped_values: int) -> EmulateResult:
        """Return the result, without samples or paths. `clipped_values` were clipped in storing them."""
        input_w = None
        harvest_w = None
        rectenna_warnings: list[Notice] = []
        if self._rectenna:
            input_w, harvest_w, rectenna_warnings = self._rectenna.finish()
        return EmulateResult(
            scenario=self._scenario,
            recording=recording,
            data_path=None,
            meta_path=None,
            radio=self._radio.name,
            direction="uplink" if self._link.is_uplink else "downlink",
            mobile=self._mobile,
            samples=self._n_samples,
            sample_rate_hz=self._playback.capture.sample_rate_hz,
            power_w=self._power_w,
            split_ratio=self._link.split_ratio,
            rf_input_w=input_w,
            measured_harvest_w=harvest_w,
            captured_w=self._captured_energy / self._n_samples,
            full_scale_w=self.full_scale_w,
            calibration_db=self.calibration_db,
            warnings=(*self._warnings(clipped_values, input_w), *rectenna_warnings),
        )

    def _warnings(self, clipped_values: int, input_w: float | None) -> Iterator[Notice]:
        is_export = self._playback.reference is not None
        if not is_export and self._link.rings(self._power_w):
            yield _ringing_warning(self._scenario)
        clipped_share = clipped_values / (2 * self._n_samples)
        if clipped_share > _NOTABLE_CLIPPING:
            yield Notice(
                f"the ADC clips {100 * clipped_share:.2g} % of the I and Q values; "
                "raise impairments.adc_headroom_db, which acts once impairments.adc_bits is set",
                code="emulated-adc-clips",
            )
        if not is_export and input_w is not None:
            yield from self._harvest_warnings(input_w)
        if self._link.split_ratio == 0 and self._is_split_planned:
            yield Notice(
                "the plan's split ratio is 0, so all power goes to the rectenna and the capture holds only "
                "noise; give --split-ratio",
                code="zero-split-ratio",
            )
        file_carrier_hz = self._playback.capture.carrier_hz
        carrier_hz = self._scenario.channel.carrier_hz
        if file_carrier_hz and not math.isclose(file_carrier_hz, carrier_hz):
            yield Notice(
                f"the file's carrier is {file_carrier_hz / 1e6:.7g} MHz, but it is played at the scenario's "
                f"{carrier_hz / 1e6:.7g} MHz; channel.carrier_hz sets that",
                code="played-on-other-carrier",
            )

    def _harvest_warnings(self, input_w: float) -> Iterator[Notice]:
        """Say where the harvest is not that of the recording's own waveform."""
        if not self._playback.is_steady:
            yield from envelope_warnings(self._scenario)
        noise_w = self._link.harvested_noise_w
        if noise_w > _NOTABLE_NOISE * input_w:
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
