"""An array's amplifiers in a link's account. Each has its own drive, against a saturation that all share."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, squared
from swipt_phy.channel import Channel
from swipt_phy.plan.costs import amplifier, beam_products
from swipt_phy.plan.costs.amplifier import Elements
from swipt_phy.plan.costs.cross_spectra import CrossSpectra
from swipt_phy.plan.costs.ledger import NULL, Ledger, concentration, of_all_layers
from swipt_phy.rf.responses import Beams, Responses

# The share of a third-order product's scatter that falls in band; by trial, at back-offs of 6 to 14 dB.
_IN_BAND = 0.7
# Averaged over many elements, the distortion is no more impulsive than a third-order product,
# x (|x|² − 2) of a unit Gaussian x, whose E|·|⁴ / (E|·|²)² is 88 / 4.
_THIRD_ORDER_KURTOSIS = 22.0
_SMALL_ARRAY = 16  # beyond this many elements, the products of a few beams are quicker than all pairs


class Amplifying:
    def __init__(
        self,
        channel: Channel,
        layers: Sequence[Responses],
        beams: Sequence[Beams],
        antennas: Complexes,
        backoff: float,
    ) -> None:
        """`antennas` are the mobiles' weights, which matter where elements have paths of their own."""
        responses, self._places = layers[0], channel.layer_streams
        self._layout, self._rapp = responses.layout, (backoff, channel.parts.pa_smoothness)
        self.guessed_share = 0.0  # of the distortion, in terms that are not worked out
        weights = np.array([each.weights[layer.beam_of] for each, layer in zip(beams, layers, strict=True)])
        paths, own = beams[0].responses[..., None], channel.streams.beams
        if responses.elements is not None:
            weights = np.array([layer.element_weights for layer in layers])
            paths = np.einsum(
                "maf,maef->mef", antennas[..., self._layout.subchannel_of_bins], responses.elements
            )
        elif responses.has_one_envelope and len(layers) == 1 and weights.shape[-1] > 1:
            weights, paths = np.ones_like(weights[..., :1]), beams[0].coupling[:, responses.beam_of[:1], None]
        is_steered = responses.elements is None and (
            own is None or not np.array_equal(weights, own[self._places])
        )
        self._is_even = is_steered and weights.shape[-1] > _SMALL_ARRAY
        scale = math.sqrt(weights.shape[-1])
        if self._is_even:
            kept, counts = beam_products.thinned(beams[0], channel.scenario.array_shape[0])
            weights, paths = weights[..., kept], paths[:, kept] * counts[:, None]
        self.array = Elements(weights * scale, paths / scale)

    def apply(self, ledger: Ledger, driving_w: Floats, onward: Complexes, kept: Floats) -> None:
        """`driving_w` is (..., n_layers, 1, n_bins).

        Past the array's own paths lie the amplitudes `onward`, and the share `kept` of trained beams' gain.
        """
        powers_w, before = self._by_subchannel(driving_w), ledger.amplitudes
        narrowness = concentration(driving_w.reshape(*driving_w.shape[:-3], 1, 1, -1))
        if self._products:
            series, together = amplifier.series_of(*self._rapp), np.zeros(())
            distortion_w, kurtosis = self._layout.bin_powers_w(self._products(powers_w)), series.kurtosis
            ledger.sent_w = ledger.sent_w * (series.gain**2 + series.terms.sum())
            ledger.amplitudes, wander = before * series.gain, series.terms[0] * narrowness * squared(before)
        else:
            pairs, shares = self._pairs, squared(self.array.weights)
            drives_w = np.tensordot(powers_w, shares, 2) + 1e-150
            series = amplifier.series_at(drives_w / drives_w.mean(axis=-1, keepdims=True), *self._rapp)
            distortion_w, together = pairs(powers_w, series)
            each_w = drives_w * series.terms.sum(axis=-1) + 1e-300
            kurtosis = np.average(series.kurtosis, axis=-1, weights=each_w)
            ledger.sent_w = (drives_w * series.gain**2 + each_w).mean(axis=-1)
            deviations = np.tensordot(self._by_subchannel(driving_w**2), shares**2, 2) ** 0.5 / drives_w
            ledger.amplitudes = np.tensordot(series.gain, self._each, 1) * onward
            wander = squared(np.tensordot(series.amplitudes[..., 0] * deviations, self._each, 1) * onward)
        ledger.scale("amplifier", (squared(ledger.amplitudes) + NULL) / (squared(before) + NULL))
        # A Gaussian model has each symbol's power, and with it the gain, wander more than QAM's does.
        spared_w = 2 * amplifier.STEADIER * of_all_layers(wander * driving_w)
        distortion_w = np.maximum(distortion_w[..., None, :, :] * squared(onward) - spared_w, 0) * kept
        kurtosis = np.maximum(np.minimum(kurtosis, _THIRD_ORDER_KURTOSIS), kurtosis * together)
        ledger.add("amplifier", distortion_w, _IN_BAND * kurtosis[..., None, None, None] * narrowness)

    def _by_subchannel(self, spectra: Floats) -> Floats:
        """Sum over the bins that take each sub-channel's beam. -> (..., n_layers, n_subchannels)."""
        layout = self._layout
        return np.asarray(
            spectra[..., 0, :] @ (layout.subchannel_of_bins[:, None] == np.arange(layout.n_subchannels))
        )

    @functools.cached_property
    def _each(self) -> Complexes:
        """What each element brings to each mobile, (n_elements, n_layers, n_mobiles, n_bins)."""
        weights = self.array.weights[:, self._layout.subchannel_of_bins].transpose(2, 0, 1)
        return np.ascontiguousarray(weights[:, :, None] * self.array.paths.swapaxes(0, 1)[:, None])

    @functools.cached_property
    def _pairs(self) -> CrossSpectra:
        return CrossSpectra(self.array, self._layout)

    @functools.cached_property
    def _products(self) -> beam_products.BeamProducts | None:
        """The form for large arrays, whose pairs of elements are too many for `CrossSpectra`."""
        n_beams, series = int((self._places >= 0).sum()), amplifier.series_of(*self._rapp)
        if not (self._is_even and beam_products.orders_of(n_beams, len(self.array.paths))):
            return None
        products = beam_products.BeamProducts(series, self.array, self._places, self._layout)
        self.guessed_share = products.guessed_share
        return products
