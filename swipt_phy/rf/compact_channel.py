"""The array's channel where all paths to a mobile leave in one direction: H[m,a,e,f] = C[m,a,f] · a[m,e].

The steering vector a_m has unit norm, so a mobile's best beam is a_m* at every frequency, and C is its
channel under that beam. `array_channel.py` says what each method returns.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, abs_squared
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.power_meter import symbol_powers_w
from swipt_phy.rf import amplifying, combiner
from swipt_phy.rf.amplifying import Amplify
from swipt_phy.rf.array_channel import ALL_MOBILES, ArrayChannel, Beamformed, Radiated, Radiator
from swipt_phy.rf.beams import ArrayBeams, Precoder, Resample, element_blocks

# Samples added to each row. Rows whose length is a power of two would all share a few lines of the cache.
ROW_PADDING = 16
# Weights count as having one magnitude up to this ratio of the largest to the least, as far from the array.
_EVEN_MAGNITUDES = 1.02


@dataclass(frozen=True, eq=False)
class CompactChannel(ArrayChannel):
    paths: Complexes  # C, (n_mobiles, n_antennas, n_frequencies)
    steering: Complexes  # a, (n_mobiles, n_elements)

    @property
    def n_elements(self) -> int:
        return int(self.steering.shape[1])

    @property
    def best_paths(self) -> Complexes:
        return self.paths

    def best_beams(self, mobiles: Ints, subchannels: Ints) -> Complexes:
        return self.steering[mobiles].conj()

    def amplitudes(self, indices: Ints, mobiles: slice = ALL_MOBILES) -> Complexes:
        products = self.paths[mobiles][:, :, None, indices.ravel()] * self.steering[mobiles, None, :, None]
        return np.reshape(products, (*products.shape[:3], *indices.shape))

    def received(
        self, antenna_weights: Complexes, frequencies: Ints, subchannels: Ints, beams: Complexes
    ) -> Complexes:
        draw_beams = beams.reshape(-1, subchannels.size, self.n_elements)
        draw_steering = self.steering.reshape(len(draw_beams), -1, self.n_elements)
        coupling = (draw_steering @ draw_beams.mT).reshape(-1, subchannels.size)
        return np.asarray(self._combined(antenna_weights, frequencies)[:, subchannels] * coupling[..., None])

    def cross_gains(self, antenna_weights: Complexes, frequencies: Ints, own_gains: Floats) -> Floats:
        """C cancels, and leaves |a_bᴴ a_m|²."""
        return abs_squared(self.steering.conj() @ self.steering.T)[..., None]

    def covariance_factors(self, antenna_weights: Complexes, frequencies: Ints) -> Complexes:
        """There is one row: the steering vector, times the RMS of Σ_a v_a C over the sub-channel."""
        rms_amplitudes = np.sqrt(abs_squared(self._combined(antenna_weights, frequencies)).mean(axis=2))
        return np.asarray(rms_amplitudes[..., None, None] * self.steering[:, None, None])

    def most_rows(self, n_subcarriers: int) -> int:
        return 1

    def on_bins(self, layout: FrameLayout) -> "CompactChannel":
        return CompactChannel(self.paths[..., layout.subchannel_of_bins], self.steering)

    def beamform(
        self,
        layout: FrameLayout,
        steered: ArrayBeams,
        targets: Ints,
        subchannels: Ints,
        given_weights: Complexes | None,
    ) -> Beamformed:
        if given_weights is None:
            beams = steered
            beam_of_subchannels = targets
        else:
            beams = ArrayBeams(self.steering, given_weights)
            beam_of_subchannels = np.arange(layout.n_subchannels)
        magnitudes = abs(beams.weights)
        is_even = bool(magnitudes.max() <= _EVEN_MAGNITUDES * magnitudes.min())
        precoder = Precoder(
            weights=beams.weights,
            beam_of_subchannels=beam_of_subchannels,
            subchannel_of_bins=layout.subchannel_of_bins,
            is_steered=given_weights is None and is_even,
        )
        return Beamformed(self.paths, beams, beam_of_subchannels, precoder)

    def has_one_envelope(self, precoder: Precoder) -> bool:
        if self.n_elements == 1:
            return True
        magnitudes = abs(precoder.weights[np.unique(precoder.beam_of_subchannels)])
        return len(magnitudes) == 1 and np.allclose(magnitudes, magnitudes[0, 0], rtol=1e-9, atol=0)

    @property
    def common_paths(self) -> Complexes:
        return self.paths

    def element_paths(self, antenna_weights: Complexes) -> Complexes:
        return self.steering[..., None]

    def common_gains(self, antenna_weights: Complexes) -> Complexes:
        return np.asarray((antenna_weights * self.paths).sum(axis=1))

    def element_gains(self, mobile: int, antenna_weights: Complexes) -> Complexes:
        return np.outer(self.steering[mobile], self.common_gains(antenna_weights)[mobile])

    def beam_gains(self, precoder: Precoder) -> Complexes:
        return ArrayBeams(self.steering, precoder.weights).coupling[:, precoder.beam_of_bins]

    def propagate(self, element_grids: Iterable[Samples]) -> list[Samples]:
        return list(np.tensordot(self.steering.astype(np.complex64), np.array(list(element_grids)), 1))

    def radiator(
        self, precoders: Sequence[Precoder], amplifier: Amplify | None, site_powers_w: Floats
    ) -> Radiator:
        weights = np.concatenate([precoder.weights for precoder in precoders])
        masks = [precoder.beam_masks for precoder in precoders]
        return _BeamRadiator(masks, ArrayBeams(self.steering, weights), amplifier, site_powers_w.item())

    def toward(self, mobile: int, antenna_weights: Complexes, resample: Resample) -> "CompactChannel":
        gains = resample(self.common_gains(antenna_weights)[mobile, None])
        return CompactChannel(gains[None].astype(np.complex128), self.steering[mobile, None])

    def _combined(self, antenna_weights: Complexes, frequencies: Ints) -> Complexes:
        """Return Σ_a v_a C. -> (n_mobiles, n_subchannels, n)."""
        return np.asarray((antenna_weights[..., None] * self.paths[..., frequencies]).sum(axis=1))


@dataclass(frozen=True, eq=False)
class _BeamRadiator:
    masks: list[Samples]  # by layer: 1 at each of its beams' frequencies
    beams: ArrayBeams  # those of all layers, in order
    amplifier: Amplify | None
    power_w: float

    def __call__(self, grids: Sequence[Samples]) -> Radiated:
        beam_grids = [
            combiner.apply_channels(grid, masks) for grid, masks in zip(grids, self.masks, strict=True)
        ]
        return radiate_beams(np.concatenate(beam_grids), self.beams, self.amplifier, self.power_w)


def radiate_beams(
    beam_grids: Samples, beams: ArrayBeams, amplifier: Amplify | None, power_w: float
) -> Radiated:
    """Return y_m = Σ_e a_me PA(Σ_b w_be s_b), for the beams' grids s, (n_beams, n_symbols, fft_size).

    Neither w nor a changes with frequency, so both are applied to time samples. That takes an FFT for each
    beam and each mobile, and none for the elements.
    """
    n_beams, n_symbols, fft_size = beam_grids.shape
    n_mobiles = len(beams.steering)
    n_samples = fft_size * amplifying.OVERSAMPLING if amplifier else fft_size
    mean_input_w = power_w / beams.weights.shape[1]

    is_on = beam_grids.any(axis=(1, 2))
    inputs = np.zeros((n_symbols, n_beams, n_samples + ROW_PADDING), np.complex64)
    inputs[..., :n_samples] = amplifying.to_periods(beam_grids, n_samples).swapaxes(0, 1)
    inputs = np.ascontiguousarray(inputs[:, is_on])

    outputs = np.zeros((n_symbols, n_mobiles, n_samples + ROW_PADDING), np.complex64)
    powers_w = np.zeros(n_symbols)
    distinct, multiplicities = beams.merged
    for block, to_elements, to_mobiles in element_blocks(distinct.weights[is_on], distinct.steering):
        element_energies = []  # by symbol, then by element
        for symbol_input, symbol_output in zip(inputs, outputs, strict=True):
            element_samples = to_elements(symbol_input)
            if amplifier:
                element_samples = amplifier(element_samples, mean_input_w)
            element_energies.append(symbol_powers_w(element_samples))
            symbol_output += to_mobiles(element_samples)
        powers_w += (np.array(element_energies) * multiplicities[block]).sum(axis=1) / n_samples
    arrivals = amplifying.to_grids(outputs[..., :n_samples].swapaxes(0, 1), fft_size)
    return Radiated(list(arrivals), powers_w[None])
