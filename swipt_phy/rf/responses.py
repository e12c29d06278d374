"""The channel between the radios, as a chain is given it: gains on each FFT bin, beams, echoes and noise."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints, Samples
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.rf.array_channel import ArrayChannel
from swipt_phy.rf.beams import ArrayBeams, Precoder
from swipt_phy.rf.echoes import Taps


@dataclass(frozen=True, kw_only=True)
class Responses:
    """The channel of one layer of streams, which has at most one on each sub-channel.

    Through linear hardware, antenna a of mobile m gets this amplitude on bin f of sub-channel k:

        downlink[m, a, f] · downlink_beams.coupling[m, beam_of_subchannels[k]] · echo_responses[m, f]

    The uplink is alike. Amplifiers lie between the weights and the channel, so for them `precoder` and
    `array` hold the two apart.
    """

    layout: FrameLayout
    owners: Ints  # the mobile that each sub-channel serves
    beam_of_subchannels: Ints  # which of `downlink_beams` it takes
    downlink: Complexes  # (n_mobiles, n_antennas, fft_size)
    uplink: Complexes  # likewise
    downlink_beams: ArrayBeams
    uplink_beams: ArrayBeams
    array: ArrayChannel  # of the downlink, on the FFT's bins
    precoder: Precoder
    echoes: tuple[Taps, ...]  # by mobile
    is_uplink: bool  # the data goes from the mobiles to the base station
    excess_gain: float  # on the data's power, from `excess_loss_db`; no plan may look at it
    leak_gain: float  # of the tones' power, from the base station's transmitter into its receiver
    noise_w: float  # in a sub-channel
    # The share of `noise_w` that is antenna noise. The remainder is processing noise.
    noise_before_splitter: float

    @property
    def n_mobiles(self) -> int:
        return len(self.downlink)

    @functools.cached_property
    def mobile_masks(self) -> Samples:
        """1 on each mobile's own bins and 0 elsewhere, (n_mobiles, fft_size)."""
        mobile_of_bins = self.owners[self.layout.subchannel_of_bins]
        masks: Samples = (mobile_of_bins == np.arange(self.n_mobiles)[:, None]).astype(np.complex64)
        return masks

    @functools.cached_property
    def echo_responses(self) -> Complexes:
        """The echoes' frequency response on each bin, (n_mobiles, fft_size)."""
        return np.array([taps.response(self.layout.numerology.fft_size) for taps in self.echoes])

    def echoes_by_lag(self, mobile: int) -> dict[int, Samples] | None:
        """Return a mobile's echoes as a frequency response for each whole delay; None if it has no echoes."""
        taps = self.echoes[mobile]
        if taps.gains.size <= 1:
            return None
        responses = taps.by_lag(self.layout.numerology.fft_size)
        return {lag: response.astype(np.complex64) for lag, response in responses.items()}

    @functools.cached_property
    def beam_of_bins(self) -> Ints:
        return self.beam_of_subchannels[self.layout.subchannel_of_bins]

    @functools.cached_property
    def coupling(self) -> Complexes:
        """The amplitude at each mobile of the beam on each bin, (n_mobiles, fft_size)."""
        return self.downlink_beams.coupling[:, self.beam_of_bins]

    @functools.cached_property
    def beamed_downlink(self) -> Complexes:
        """Σ_e H w_e under the beams that are really formed, (n_mobiles, n_antennas, fft_size)."""
        return self.downlink * self.coupling[:, None]

    @functools.cached_property
    def has_one_envelope(self) -> bool:
        """Whether all elements send the same but for its phase, so that one amplifier stands for them all."""
        return self.array.has_one_envelope(self.precoder)

    def with_beams(self, downlink_beams: ArrayBeams, uplink_beams: ArrayBeams) -> "Responses":
        """Return the responses with other beams in place of the steered ones, such as trained beams."""
        assert downlink_beams.weights.shape == self.precoder.weights.shape
        precoder = replace(self.precoder, weights=downlink_beams.weights)
        return replace(self, downlink_beams=downlink_beams, uplink_beams=uplink_beams, precoder=precoder)

    def on_bins(self, by_subchannel: Complexes) -> Complexes:
        """Repeat each sub-channel's value on its bins. (..., n_subchannels) -> (..., fft_size)."""
        return by_subchannel[..., self.layout.subchannel_of_bins]

    def combined(self, antenna_weights: Complexes, *, uplink: bool) -> Complexes:
        """Return `downlink` or `uplink` summed over each mobile's antennas. -> (n_mobiles, fft_size).

        `antenna_weights` is (n_mobiles, n_antennas, n_subchannels).
        """
        paths = self.uplink if uplink else self.downlink
        return np.asarray((self.on_bins(antenna_weights) * paths).sum(axis=1))

    def element_gains(self, mobile: int, antenna_weights: Complexes) -> Complexes:
        """Return the amplitude from each element to a mobile's combiner output. -> (n_elements, fft_size)."""
        return self.array.element_gains(mobile, self.on_bins(antenna_weights))

    def sample_noise_w(self, share: float = 1.0) -> float:
        """Return the power in a time sample of this share of the noise."""
        return self.layout.sample_noise_w(share * self.noise_w)
