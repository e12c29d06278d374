"""The simulator's own blocks, with checked arguments, for building other links."""

from swipt_phy.kernels.frontend import NoiseSource, iq_imbalance, oscillator, quantise, rapp_amplifier
from swipt_phy.kernels.ldpc import Ldpc
from swipt_phy.kernels.ofdm import BinSet, ofdm_demodulate, ofdm_modulate
from swipt_phy.kernels.qam import bit_errors, qam_decide, qam_demap, qam_map, qam_modulate, random_labels

__all__ = [
    "BinSet",
    "Ldpc",
    "NoiseSource",
    "bit_errors",
    "iq_imbalance",
    "ofdm_demodulate",
    "ofdm_modulate",
    "oscillator",
    "qam_decide",
    "qam_demap",
    "qam_map",
    "qam_modulate",
    "quantise",
    "random_labels",
    "rapp_amplifier",
]
