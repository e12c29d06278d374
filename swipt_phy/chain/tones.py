"""Power tones: from the base station to each mobile's rectenna."""

import numpy as np

from swipt_phy.chain.air import Air
from swipt_phy.chain.harvesting import Harvester
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.responses import Responses
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.transmitter import tone_grid
from swipt_phy.seeds import Purpose


class ToneChain:
    purpose = Purpose.TONE_FRAME

    def __init__(self, settings: RadioSettings, responses: Responses) -> None:
        self._air = Air(settings, responses, is_tones=True)
        self.harvester = Harvester(
            settings.rectenna, responses.layout, self._air, np.ones(responses.n_mobiles)
        )
        self._grid = tone_grid(responses.layout, settings.tone_powers_w, responses.layout.n_symbols)

    def __call__(self, frame: Frame) -> None:
        for mobile, arrival in enumerate(self._air.radiate(self._grid, frame)):
            self.harvester.feed(self._air.collect(arrival, mobile, frame), self._grid, mobile, frame)
