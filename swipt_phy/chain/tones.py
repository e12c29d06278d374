"""Power tones: from the base station to each mobile's rectenna."""

import math

import numpy as np

from swipt_phy.base.seeds import Purpose
from swipt_phy.chain.air import Air
from swipt_phy.chain.harvesting import Harvester
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.transmitter import tone_grid
from swipt_phy.rf.responses import Responses


class ToneChain:
    """Plays `n_periods` FFT periods of the tones. The last frame may be shorter than the others."""

    purpose = Purpose.TONE_FRAME

    def __init__(self, settings: RadioSettings, responses: Responses, n_periods: int) -> None:
        layout = responses.layout
        self._n_periods = n_periods
        self.n_frames = math.ceil(n_periods / layout.n_symbols)
        self._air = Air(settings, [responses], is_tones=True)
        self.harvester = Harvester(settings.rectenna, layout, self._air, np.ones(responses.n_mobiles))
        self._grid = tone_grid(layout, settings.tone_powers_w, layout.n_symbols, settings.tone_phases_rad)

    def __call__(self, frame: Frame) -> None:
        n_periods_left = self._n_periods - frame.number * len(self._grid)
        grid = self._grid[:n_periods_left]
        for mobile, arrival in enumerate(self._air.radiate([grid], frame)):
            combined = self._air.collect(arrival, mobile, frame)
            self.harvester.feed(combined, [grid], mobile, frame)
