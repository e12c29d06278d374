"""An array's amplifiers in a link's account. Each has its own drive, against its site's saturation.

`amplifier.py` splits one amplifier's output into a linear gain c_0 and distortion. How the distortion of many
adds up at a mobile is worked out by `cross_spectra.py` or, on a large steered array, by `beam_products.py`.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.channel import Channel
from swipt_phy.plan.costs import amplifier, beam_products
from swipt_phy.plan.costs.amplifier import LEAST_POWER, AmplifierArray
from swipt_phy.plan.costs.cross_spectra import CrossSpectra
from swipt_phy.plan.costs.ledger import NULL, Ledger, concentration, of_all_layers
from swipt_phy.plan.impairment_names import AMPLIFIER
from swipt_phy.rf.responses import Responses

# The share of the variance of a third-order product's power that falls in band. It was fitted to samples, at
# back-offs of 6 to 14 dB.
_IN_BAND = 0.7
# Averaged over many elements, the distortion is no more impulsive than a third-order product,
# x (|x|² − 2) of a unit Gaussian x, whose E|·|⁴ / (E|·|²)² is 88 / 4.
_THIRD_ORDER_KURTOSIS = 22.0
_SMALL_ARRAY = 16  # beyond this many elements, the products of a few beams are quicker than all pairs
_IDLE_DRIVE_W = 1e-150  # keeps ratios finite for an element that gets nothing; its square is still above 0


class _Output(NamedTuple):
    """What the amplifiers make of their drive. Leading axes hold a planner's probes."""

    sent_w: Floats
    amplitudes: Complexes  # of the linear part at each combiner, (..., n_layers, n_mobiles, n_bins)
    distortion_w: Floats  # ahead of the channel's common factor, (..., n_mobiles, n_bins)
    # Half the variance of `amplitudes` from symbol to symbol, as the power of a Gaussian symbol changes.
    half_gain_variances: Floats
    kurtosis: Floats  # of one amplifier's distortion
    coherence: Floats  # how far the elements' peaks coincide, from 0 to 1


class AmplifierCost:
    """The amplifiers under fixed beams and combiners.

    Args:
        channel: with the design's streams.
        layers: the responses of each layer, under the beams that are expected.
        antenna_weights: the mobiles' combiners, (n_mobiles, n_antennas, n_subchannels).
        backoff: the saturation power over the mean input power of a site's elements.
    """

    array: AmplifierArray
    guessed_share: float  # of the distortion, in terms that are not worked out

    def __init__(
        self, channel: Channel, layers: Sequence[Responses], antenna_weights: Complexes, backoff: float
    ) -> None:
        responses = layers[0]
        self._responses = responses
        self._layout = responses.layout
        self._layer_streams = channel.layer_streams
        self._backoff = backoff
        self._smoothness = channel.impairments.pa_smoothness
        self._antenna_weights = antenna_weights
        self._element_paths = responses.array.element_paths(responses.on_bins(antenna_weights))
        self.guessed_share = 0.0

        weights = np.array([layer.precoder.subchannel_weights for layer in layers])
        paths = self._element_paths
        if len(layers) == 1 and responses.has_one_envelope and weights.shape[-1] > 1:
            # One amplifier stands for all, and its path to each mobile is the beam's gain there.
            weights = np.ones_like(weights[..., :1])
            paths = responses.coupling[:, :1, None]
        n_elements = weights.shape[-1]
        self._is_large_and_steered = responses.precoder.is_steered and n_elements > _SMALL_ARRAY
        if self._is_large_and_steered:
            n_rows = channel.scenario.array_shape[0]
            chosen, multiplicities = beam_products.thinned(responses.downlink_beams, n_rows)
            weights = weights[..., chosen]
            paths = paths[:, chosen] * multiplicities[:, None]
        self.array = AmplifierArray(weights * math.sqrt(n_elements), paths / math.sqrt(n_elements))

    def holds_for(self, antenna_weights: Complexes) -> bool:
        """Whether other combiners leave the elements' paths as they are, and change only a common factor."""
        if antenna_weights is self._antenna_weights or np.array_equal(antenna_weights, self._antenna_weights):
            return True
        paths = self._responses.array.element_paths(self._responses.on_bins(antenna_weights))
        return np.array_equal(paths, self._element_paths)

    def apply(
        self, ledger: Ledger, driving_w: Floats, common_gains: Complexes, training_gains: Floats
    ) -> None:
        """Enter the amplifiers in a ledger that has already passed the beams, the channel and the combiners.

        Args:
            ledger: is changed in place.
            driving_w: the spectrum that enters the beams, (..., n_layers, 1, n_bins).
            common_gains: the amplitudes that follow `array.paths`, up to the combiners' outputs.
            training_gains: the share of the power that trained beams keep, on each bin.
        """
        # The relative variance of a Gaussian symbol's power.
        power_variance = concentration(driving_w.reshape(*driving_w.shape[:-3], 1, 1, -1))
        if self._beam_products:
            output = self._with_equal_drives(self._beam_products, ledger, driving_w, power_variance)
        else:
            output = self._with_own_drives(driving_w, common_gains)

        gains = (abs_squared(output.amplitudes) + NULL) / (abs_squared(ledger.amplitudes) + NULL)
        ledger.sent_w = output.sent_w
        ledger.amplitudes = output.amplitudes
        ledger.scale(AMPLIFIER, gains)

        # The Gaussian model counts the gain's change from symbol to symbol as distortion. The power of QAM
        # symbols is steadier, which spares a share of that.
        spared_w = 2 * amplifier.QAM_VARIANCE_DEFICIT * of_all_layers(output.half_gain_variances * driving_w)
        distortion_w = output.distortion_w[..., None, :, :] * abs_squared(common_gains)
        distortion_w = np.maximum(distortion_w - spared_w, 0) * training_gains
        averaged_kurtosis = np.minimum(output.kurtosis, _THIRD_ORDER_KURTOSIS)
        kurtosis = np.maximum(averaged_kurtosis, output.kurtosis * output.coherence)
        ledger.add(AMPLIFIER, distortion_w, _IN_BAND * kurtosis[..., None, None, None] * power_variance)

    def _with_equal_drives(
        self, products: beam_products.BeamProducts, ledger: Ledger, driving_w: Floats, power_variance: Floats
    ) -> _Output:
        """Steered beams drive all elements alike, so all have one series c_n.

        A relative change δ of a symbol's power changes c_0 by −√2 c_1 δ.
        """
        series = amplifier.series_of(self._backoff, self._smoothness)
        return _Output(
            sent_w=ledger.sent_w * (series.gain**2 + series.terms.sum()),
            amplitudes=ledger.amplitudes * series.gain,
            distortion_w=self._layout.bin_powers_w(products(self._by_subchannel(driving_w))),
            half_gain_variances=series.terms[0] * power_variance * abs_squared(ledger.amplitudes),
            kurtosis=series.kurtosis,
            coherence=np.zeros(()),
        )

    def _with_own_drives(self, driving_w: Floats, common_gains: Complexes) -> _Output:
        """Element e is driven by Σ_lk P_lk |w_lke|², and has the series c_en of that drive.

        The linear part is then Σ_e c_e0 w_e h_e, where h_e is the element's path.
        """
        cross_spectra = self._cross_spectra
        powers_w = self._by_subchannel(driving_w)
        weight_powers = abs_squared(self.array.weights)
        drives_w = np.tensordot(powers_w, weight_powers, 2) + _IDLE_DRIVE_W
        site_drives_w = drives_w.reshape(*drives_w.shape[:-1], self._responses.array.n_sites, -1)
        relative_drives = (site_drives_w / site_drives_w.mean(axis=-1, keepdims=True)).reshape(drives_w.shape)
        series = amplifier.series_at(relative_drives, self._backoff, self._smoothness)
        distortion_w, coherence = cross_spectra(powers_w, series)
        element_distortions_w = drives_w * series.terms.sum(axis=-1) + LEAST_POWER

        # The standard deviation of each element's power from symbol to symbol, over its mean.
        drive_variances_w2 = np.tensordot(self._by_subchannel(driving_w**2), weight_powers**2, 2)
        deviations = drive_variances_w2**0.5 / drives_w
        gain_changes = np.tensordot(series.amplitudes[..., 0] * deviations, self._element_amplitudes, 1)
        return _Output(
            sent_w=(drives_w * series.gain**2 + element_distortions_w).mean(axis=-1),
            amplitudes=np.tensordot(series.gain, self._element_amplitudes, 1) * common_gains,
            distortion_w=distortion_w,
            half_gain_variances=abs_squared(gain_changes * common_gains),
            kurtosis=np.average(series.kurtosis, axis=-1, weights=element_distortions_w),
            coherence=coherence,
        )

    def _by_subchannel(self, spectra: Floats) -> Floats:
        """Sum over the bins that take each sub-channel's beam. -> (..., n_layers, n_subchannels)."""
        is_in_subchannel = self._layout.subchannel_of_bins[:, None] == np.arange(self._layout.n_subchannels)
        return np.asarray(spectra[..., 0, :] @ is_in_subchannel)

    @functools.cached_property
    def _element_amplitudes(self) -> Complexes:
        """w_e h_e: what each element brings to each mobile, (n_elements, n_layers, n_mobiles, n_bins)."""
        weights = self.array.weights[:, self._layout.subchannel_of_bins].transpose(2, 0, 1)
        return np.ascontiguousarray(weights[:, :, None] * self.array.paths.swapaxes(0, 1)[:, None])

    @functools.cached_property
    def _cross_spectra(self) -> CrossSpectra:
        return CrossSpectra(self.array, self._layout)

    @functools.cached_property
    def _beam_products(self) -> beam_products.BeamProducts | None:
        """The form for large arrays, whose pairs of elements are too many for `CrossSpectra`."""
        n_beams = int((self._layer_streams >= 0).sum())
        n_mobiles = len(self.array.paths)
        if not (self._is_large_and_steered and beam_products.affordable_terms(n_beams, n_mobiles)):
            return None
        series = amplifier.series_of(self._backoff, self._smoothness)
        products = beam_products.BeamProducts(series, self.array, self._layer_streams, self._layout)
        self.guessed_share = products.guessed_share
        return products
