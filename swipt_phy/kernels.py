"""The simulator's own inner loops, for building other OFDM chains."""

from swipt_phy.dsp.grid import BinSet
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.dsp.ofdm import demodulate as ofdm_demodulate
from swipt_phy.dsp.ofdm import modulate as ofdm_modulate
from swipt_phy.dsp.qam import bit_errors, random_labels
from swipt_phy.dsp.qam import decide as qam_decide
from swipt_phy.dsp.qam import modulate as qam_modulate

__all__ = [
    "BinSet",
    "NoiseSource",
    "bit_errors",
    "ofdm_demodulate",
    "ofdm_modulate",
    "qam_decide",
    "qam_modulate",
    "random_labels",
]
