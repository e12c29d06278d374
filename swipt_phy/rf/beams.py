"""The weights of the base station's elements. Each beam has unit norm, so a stream's power is its total."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints, Samples
from swipt_phy.dsp.mixing import Mixer

_BLOCK_ELEMENTS = 48  # whose samples are held at once

# Takes rows of values on the waveform's FFT bins to the frequencies of a caller's grids.
Resample = Callable[[Complexes], Samples]


@dataclass(frozen=True)
class ArrayBeams:
    """Beams w_b on an array that reaches mobile m along one steering vector a_m."""

    steering: Complexes  # a, of unit norm, (n_mobiles, n_elements)
    weights: Complexes  # w, (n_beams, n_elements); the perfect beam for mobile m is a_m*

    @functools.cached_property
    def coupling(self) -> Complexes:
        """a_mᵀ w_b, the amplitude at mobile m of beam b: 1 for its perfect beam. (n_mobiles, n_beams)."""
        return self.steering @ self.weights.T

    @functools.cached_property
    def merged(self) -> tuple["ArrayBeams", Ints]:
        """The same beams on a smaller array, and how many elements each of its elements stands for.

        Elements with the same weight in every beam send the same signal. They become one, whose entry of
        `steering` is the sum of theirs.
        """
        weights, group_of_element, counts = np.unique(
            self.weights, axis=1, return_inverse=True, return_counts=True
        )
        steering = np.zeros((len(self.steering), weights.shape[1]), np.complex128)
        np.add.at(steering.T, group_of_element.ravel(), self.steering.T)
        return ArrayBeams(steering, weights), counts


def _on_own_bins(rows: Complexes) -> Samples:
    return np.ascontiguousarray(rows, np.complex64)


@dataclass(frozen=True, kw_only=True)
class Precoder:
    """The weights that the array really forms for one layer, with any pointing or training error."""

    weights: Complexes  # (n_beams, n_elements)
    beam_of_subchannels: Ints  # which of them each sub-channel takes, (n_subchannels,)
    subchannel_of_bins: Ints  # (fft_size,)
    is_steered: bool  # the weights have one magnitude, and phases that change smoothly over the array
    resample: Resample = _on_own_bins  # to the frequencies of the grids that it is applied to

    @property
    def subchannel_weights(self) -> Complexes:
        """(n_subchannels, n_elements)."""
        return self.weights[self.beam_of_subchannels]

    @functools.cached_property
    def beam_of_bins(self) -> Ints:
        return self.beam_of_subchannels[self.subchannel_of_bins]

    @functools.cached_property
    def beam_masks(self) -> Samples:
        """1 at each beam's frequencies and 0 elsewhere, (n_beams, n_frequencies)."""
        is_used = self.beam_of_bins == np.arange(len(self.weights))[:, None]
        return self.resample(is_used.astype(np.complex128))

    @functools.cached_property
    def element_weights(self) -> Samples:
        """(n_elements, n_frequencies)."""
        return self.resample(self.weights[self.beam_of_bins].T)


def precode(grids: Sequence[Samples], precoders: Sequence[Precoder]) -> Iterator[Samples]:
    """Yield each element's grid, x_e = Σ_l s_l w_le, for the grid s_l and the weights w_l of each layer."""
    for layer_weights in zip(*(precoder.element_weights for precoder in precoders), strict=True):
        element_grid = grids[0] * layer_weights[0]
        for grid, weights in zip(grids[1:], layer_weights[1:], strict=True):
            element_grid += grid * weights
        yield element_grid


def element_blocks(inward: Complexes, outward: Complexes) -> Iterator[tuple[slice, Mixer, Mixer]]:
    """Yield a few elements at a time, with the mixers from the inputs to them and from them to the outputs.

    `inward` is (n_inputs, n_elements), and `outward` (n_outputs, n_elements).
    """
    for start in range(0, inward.shape[1], _BLOCK_ELEMENTS):
        block = slice(start, start + _BLOCK_ELEMENTS)
        yield block, Mixer(inward[:, block].T), Mixer(outward[:, block])
