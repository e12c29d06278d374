"""Downlink data: through the air to each mobile's splitter, rectenna and receiver."""

from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Bytes, Samples
from swipt_phy.base.seeds import Purpose
from swipt_phy.chain.air import Air
from swipt_phy.chain.cancellation import canceller_of
from swipt_phy.chain.detection import detectors_of
from swipt_phy.chain.harvesting import Harvester
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import Signal, apply_stages
from swipt_phy.rf import combiner
from swipt_phy.rf.responses import Responses


class DownlinkChain:
    """Without `harvests`, tones have powered the mobiles and the rectennas are left alone."""

    purpose = Purpose.DATA_FRAME

    def __init__(
        self, settings: RadioSettings, layers: Sequence[Responses], payload: Bytes | None, *, harvests: bool
    ) -> None:
        responses = layers[0]
        self._settings = settings
        self._payload = payload
        self._harvests = harvests
        self.transmitter = settings.transmitter(responses.layout)
        self._air = Air(settings, layers, is_tones=False)
        self.harvester = Harvester(settings.rectenna, responses.layout, self._air, 1 - settings.split_ratios)
        self._processing_noise_w = responses.sample_noise_w(1 - responses.noise_before_splitter)
        self._detectors = []  # a list for each mobile
        self._cancellers = []  # one for each mobile, or None
        for mobile, split_ratio in enumerate(settings.split_ratios):
            gains = self._air.gains[:, mobile] * np.sqrt(split_ratio)
            self._detectors.append(detectors_of(settings, layers, self.transmitter, mobile, gains))
            self._cancellers.append(canceller_of(settings, layers, self.transmitter, mobile, gains))

    def __call__(self, frame: Frame) -> None:
        sent = self.transmitter.frame(frame.number, self._payload)  # code, QAM, pilots
        arrivals = self._air.radiate(sent.grids, frame)  # DAC, modulator, beams, amplifiers
        for mobile, detectors in enumerate(self._detectors):
            combined = self._air.collect(arrivals[mobile], mobile, frame)  # channel, noise, combiner
            if self._harvests:
                self.harvester.feed(combined, sent.grids, mobile, frame)  # the splitter's one branch
            if detectors:
                combiner.attenuate(combined, self._settings.split_ratios[mobile])  # and its other
                signal = self._digitise(combined, mobile, frame)  # offsets, noise, demodulator, ADC
                cancel = self._cancellers[mobile]
                cancelled = cancel(signal, frame.number) if cancel else None  # decode others, subtract
                for detector in detectors:
                    detector.receive(signal, sent, frame, cancelled)  # equalise, decode, count

    def _digitise(self, grid: Samples, mobile: int, frame: Frame) -> Signal:
        front_ends = self._settings.front_ends
        signal = apply_stages(front_ends.offsets[mobile], Signal(grid, self._air.prefix), frame.rng)
        if signal.clock:
            # The antennas' noise goes on before and after the frame.
            padding = signal.clock.padding
            antenna_noise_w = self._settings.split_ratios[mobile] * self._air.noise_w
            frame.noise.add(signal.values[:padding], antenna_noise_w)
            frame.noise.add(signal.values[-padding:], antenna_noise_w)
        signal.add_noise(frame.noise, self._processing_noise_w)
        signal = apply_stages(front_ends.receiver, signal, frame.rng)
        if frame.keeps_samples:
            frame.keep(f"mobile{mobile}/receiver", signal.samples)
        return signal
