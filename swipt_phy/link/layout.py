"""How a scenario's symbols and sub-channels fit its waveform."""

import math

import numpy as np

from swipt_phy.arrays import Ints, Samples
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.link.channel import owners
from swipt_phy.scenario import Scenario


def frame_layout(scenario: Scenario, data_symbols: int | None = None) -> FrameLayout:
    """Return the layout of a frame; by default, of the waveform's full length."""
    waveform = scenario.resolved_waveform()
    return FrameLayout(
        waveform.numerology, scenario.channel.subchannels, data_symbols or waveform.frame_symbols
    )


def equal_frames(scenario: Scenario) -> tuple[FrameLayout, int]:
    """Return the layout and the count of the fewest equal frames that hold `run.symbols`."""
    n_frames = math.ceil(scenario.run.symbols / scenario.resolved_waveform().frame_symbols)
    return frame_layout(scenario, math.ceil(scenario.run.symbols / n_frames)), n_frames


def subchannel_of_bins(layout: FrameLayout) -> Ints:
    """Return each FFT bin's sub-channel; an unused bin counts with a neighbouring one."""
    above = np.searchsorted(layout.subcarriers[:, -1], signed_bins(layout.numerology.fft_size))
    return np.minimum(above, layout.n_subchannels - 1)


def mobile_masks(scenario: Scenario, layout: FrameLayout) -> Samples:
    """Return 1 on each mobile's own bins and 0 elsewhere. -> (n_mobiles, fft_size)."""
    mobile_of_bins = owners(scenario)[subchannel_of_bins(layout)]
    masks: Samples = (mobile_of_bins == np.arange(scenario.n_mobiles)[:, None]).astype(np.complex64)
    return masks


def noise_per_bin_w(layout: FrameLayout, subchannel_noise_w: float) -> float:
    """Return one bin's share of a sub-channel's noise. A time sample holds `fft_size` times as much."""
    return subchannel_noise_w / int(layout.subcarriers.shape[1])
