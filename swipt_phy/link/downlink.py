"""Downlink data: through the air to each mobile's splitter, rectenna and receiver."""

from collections.abc import Sequence

import numpy as np

from swipt_phy.arrays import Bytes, Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.link.air import DownlinkAir
from swipt_phy.link.channel import Purpose, random_stream
from swipt_phy.link.detection import Detector
from swipt_phy.link.hardware import Hardware
from swipt_phy.link.harvesting import Harvester
from swipt_phy.link.layout import noise_per_bin_w
from swipt_phy.link.measurement import FrameOutcome
from swipt_phy.link.transmitter import SentFrame, Transmitter
from swipt_phy.rf import combiner
from swipt_phy.scenario import Scenario


class DownlinkChain:
    """`heard` lists each mobile's sub-channels to receive. Without a harvester, tones power the mobiles."""

    def __init__(
        self,
        scenario: Scenario,
        hardware: Hardware,
        transmitter: Transmitter,
        heard: Sequence[Sequence[int]],
        split_ratios: Floats,
        harvester: Harvester | None,
    ) -> None:
        self._scenario, self._hardware, self._transmitter = scenario, hardware, transmitter
        self._split_ratios, self._harvester = split_ratios, harvester
        self.air = DownlinkAir(scenario, hardware, transmitter.powers_w, is_tones=False)
        self._detectors = [
            Detector(transmitter, hardware, m, heard[m], self.air.gains[m] * np.sqrt(ratio))
            for m, ratio in enumerate(split_ratios)
        ]
        channel = scenario.channel
        self._late_noise_w = noise_per_bin_w(
            hardware.layout, (1 - channel.noise_before_splitter) * channel.noise_w
        )

    def simulate(self, outcome: FrameOutcome, payload: Bytes | None) -> None:
        rng = random_stream(self._scenario, Purpose.DATA_FRAME, outcome.number)
        noise, sent = NoiseSource(rng), self._transmitter.frame(outcome.number, payload)
        for mobile, combined in enumerate(self.air.carry(sent.grid, noise, outcome)):
            to_receiver, to_rectenna = combiner.split(combined, self._split_ratios[mobile])
            if self._harvester:
                self._harvester.feed(to_rectenna, self.air, mobile, outcome)
            if self._detectors[mobile].subchannels:
                self._receive(to_receiver, mobile, sent, rng, noise, outcome)

    def _receive(
        self,
        grid: Samples,
        mobile: int,
        sent: SentFrame,
        rng: np.random.Generator,
        noise: NoiseSource,
        outcome: FrameOutcome,
    ) -> None:
        hardware, detector, stage = self._hardware, self._detectors[mobile], f"mobile{mobile}/receiver"
        if not hardware.receives_in_time:
            noise.add(grid, self._late_noise_w)
            outcome.keep_grid(stage, grid, self.air.cyclic_prefix)
            detector.receive_grid(grid, sent, outcome)
            return
        samples, phase_rad = hardware.offset(ofdm.modulate(grid, self.air.cyclic_prefix), mobile, rng)
        for silence in (samples[: hardware.padding], samples[-hardware.padding :]):
            noise.add(silence, self._split_ratios[mobile] * self.air.noise_w)
        noise.add(samples, self._late_noise_w * grid.shape[1])
        samples = hardware.digitise(samples)
        outcome.keep(stage, samples)
        detector.receive_samples(samples, phase_rad, sent, outcome)
