"""The per-element path: every array element's own samples, a few elements at a time."""

from collections.abc import Iterator

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Samples
from swipt_phy.chain.responses import Beams
from swipt_phy.chain.stages import Amplifier
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import symbol_powers_w
from swipt_phy.dsp.mixing import Mixer
from swipt_phy.dsp.noise import NoiseSource

# At twice the rate, third-order products do not alias into the band.
_AMPLIFIER_OVERSAMPLING = 2
_BLOCK_ELEMENTS = 64
_BLOCK_SAMPLES = 512
_ONE_ELEMENT = Beams(np.ones((1, 1), np.complex128), np.ones((1, 1), np.complex128))


def radiate(
    beam_grids: Samples, beams: Beams, amplifier: Amplifier | None, power_w: float
) -> tuple[list[Samples], Floats]:
    """Return the grid that reaches each mobile's position, and each symbol's radiated power.

    `beam_grids` is (n_mobiles, n_symbols, fft_size). `power_w` is the mean input of the whole array. The
    amplifiers have no memory, so the prefix can be left out.
    """
    _, n_symbols, fft_size = beam_grids.shape
    width = fft_size * (_AMPLIFIER_OVERSAMPLING if amplifier else 1)
    streams = ofdm.modulate(ofdm.oversample(beam_grids, width // fft_size), 0)
    arrivals, powers_w = np.zeros_like(streams), np.zeros(n_symbols)
    for feed, propagate in _element_blocks(beams.weights, beams.responses):
        for symbol in range(n_symbols):
            window = slice(symbol * width, (symbol + 1) * width)
            elements = feed(streams[:, window])
            if amplifier:
                elements = amplifier(elements, power_w / beams.weights.shape[1])
            powers_w[symbol] += symbol_powers_w(elements).sum() / width
            arrivals[:, window] += propagate(elements)
    grids = ofdm.demodulate(arrivals, width, 0)[..., ofdm.signed_bins(fft_size)]
    return list(np.ascontiguousarray(grids)), powers_w


def radiate_one(grid: Samples, amplifier: Amplifier | None, power_w: float) -> tuple[Samples, Floats]:
    """Like `radiate`, where all elements have the same envelope and one stands for them all."""
    if amplifier is None:
        return grid, symbol_powers_w(grid)
    (amplified,), powers_w = radiate(grid[None], _ONE_ELEMENT, amplifier, power_w)
    return amplified, powers_w


def collect(
    signals: Samples, arrivals: Complexes, beams: Beams, noise: NoiseSource, noise_w: float
) -> Samples:
    """Return each beam's output when the elements, each with its own noise, receive `signals`.

    `signals` is (n_signals, n_samples), and `arrivals` their amplitudes, (n_signals, n_elements).
    """
    outputs = np.zeros((len(beams.weights), signals.shape[1]), np.complex64)
    for propagate, combine in _element_blocks(arrivals, beams.weights):
        for start in range(0, signals.shape[1], _BLOCK_SAMPLES):
            window = slice(start, start + _BLOCK_SAMPLES)
            elements = propagate(signals[:, window])
            noise.add(elements, noise_w)
            outputs[:, window] += combine(elements)
    return outputs


def _element_blocks(inward: Complexes, outward: Complexes) -> Iterator[tuple[Mixer, Mixer]]:
    """Yield the mixers into and out of each block of elements, which both arrays have as columns."""
    for start in range(0, inward.shape[1], _BLOCK_ELEMENTS):
        block = slice(start, start + _BLOCK_ELEMENTS)
        yield Mixer(inward[:, block].T), Mixer(outward[:, block])
