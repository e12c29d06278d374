"""How a scenario's symbols and sub-channels fit its waveform."""

import functools
import math

from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.scenario import Scenario

# A sweep asks for the same layout at every draw.
_cached_layout = functools.lru_cache(maxsize=4)(FrameLayout)


def frame_layout(scenario: Scenario, data_symbols: int | None = None) -> FrameLayout:
    """Return the layout of a frame; by default, of the waveform's full length."""
    waveform = scenario.resolved_waveform()
    if not data_symbols:
        data_symbols = waveform.frame_symbols
    return _cached_layout(waveform.numerology, scenario.channel.subchannels, data_symbols)


def equal_frames(scenario: Scenario) -> tuple[FrameLayout, int]:
    """Return the layout and the count of the fewest equal frames that hold `run.symbols`."""
    n_frames = math.ceil(scenario.run.symbols / scenario.resolved_waveform().frame_symbols)
    return frame_layout(scenario, math.ceil(scenario.run.symbols / n_frames)), n_frames
