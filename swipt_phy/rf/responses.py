"""The channel between the radios, as a chain is given it: gains on each FFT bin, beams, echoes and noise."""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints, Samples
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.rf.echoes import Taps


@dataclass(frozen=True)
class Beams:
    """The array's beams. Where they are steered, each mobile has one, which all its sub-channels use."""

    responses: Complexes  # each mobile's steering vector over √n_elements, (n_mobiles, n_elements)
    weights: Complexes  # unit norm, (n_beams, n_elements); a perfect beam is the response's conjugate

    @functools.cached_property
    def coupling(self) -> Complexes:
        """The amplitude at each mobile (row) of each beam (column): 1 for its own perfect beam."""
        return self.responses @ self.weights.T

    @functools.cached_property
    def merged(self) -> tuple["Beams", Ints]:
        """The same beams on a smaller array, and how many elements each of its elements stands for.

        Elements with the same weight in every beam send the same signal. They become one, whose response is
        the sum of theirs.
        """
        weights, group_of_element, counts = np.unique(
            self.weights, axis=1, return_inverse=True, return_counts=True
        )
        responses = np.zeros((len(self.responses), weights.shape[1]), np.complex128)
        np.add.at(responses.T, group_of_element.ravel(), self.responses.T)
        return Beams(responses, weights), counts


@dataclass(frozen=True, kw_only=True)
class Responses:
    """The channel of one layer of streams, which has at most one on each sub-channel."""

    layout: FrameLayout
    owners: Ints  # the mobile that each sub-channel serves
    beam_of: Ints  # which of `downlink_beams` it takes
    downlink: Complexes  # amplitudes under a perfect beam, (n_mobiles, n_antennas, fft_size)
    uplink: Complexes  # likewise
    downlink_beams: Beams
    uplink_beams: Beams
    # Where each element has paths of its own, `downlink` and `uplink` include the beams. These two fields
    # then give the paths and the beams separately.
    elements: Complexes | None = None  # (n_mobiles, n_antennas, n_elements, fft_size)
    element_weights: Complexes | None = None  # (n_subchannels, n_elements)
    echoes: tuple[Taps, ...]  # by mobile
    is_uplink: bool  # the data goes from the mobiles to the base station
    excess_gain: float  # on the data's power, from `excess_loss_db`; no plan may look at it
    leak_gain: float  # of the tones' power, from the base station's transmitter into its receiver
    noise_w: float  # in a sub-channel
    noise_before_splitter: (
        float  # the share of `noise_w` that is antenna noise; the remainder is processing noise
    )

    @property
    def n_mobiles(self) -> int:
        return len(self.downlink)

    @functools.cached_property
    def masks(self) -> Samples:
        """1 on each mobile's own bins and 0 elsewhere, (n_mobiles, fft_size)."""
        mobile_of_bins = self.owners[self.layout.subchannel_of_bins]
        masks: Samples = (mobile_of_bins == np.arange(self.n_mobiles)[:, None]).astype(np.complex64)
        return masks

    @functools.cached_property
    def echo_responses(self) -> Complexes:
        """What the echoes make of a steady tone on each bin, (n_mobiles, fft_size)."""
        return np.array([taps.response(self.layout.numerology.fft_size) for taps in self.echoes])

    def echo_copies(self, mobile: int) -> dict[int, Samples] | None:
        """Return the responses, by lag, whose sum is a mobile's echoes; None if it has none."""
        taps = self.echoes[mobile]
        if taps.gains.size <= 1:
            return None
        responses = taps.by_lag(self.layout.numerology.fft_size)
        return {lag: response.astype(np.complex64) for lag, response in responses.items()}

    @functools.cached_property
    def beam_of_bins(self) -> Ints:
        return self.beam_of[self.layout.subchannel_of_bins]

    @functools.cached_property
    def beam_masks(self) -> Samples:
        """1 on each beam's bins, (n_beams, fft_size)."""
        beams = np.arange(len(self.downlink_beams.weights))
        return np.asarray(self.beam_of_bins == beams[:, None], np.complex64)

    @functools.cached_property
    def coupling(self) -> Complexes:
        """The amplitude at each mobile of the beam on each bin, (n_mobiles, fft_size)."""
        return self.downlink_beams.coupling[:, self.beam_of_bins]

    @functools.cached_property
    def has_one_envelope(self) -> bool:
        """Whether all elements send the same but for its phase, so that one amplifier stands for them all."""
        if self.elements is not None:
            return bool(self.elements.shape[2] == 1)
        weights = self.downlink_beams.weights[np.unique(self.beam_of)]
        n_beams, n_elements = weights.shape
        has_equal_magnitudes = np.allclose(abs(weights), abs(weights[0, 0]), rtol=1e-9, atol=0)
        return n_elements == 1 or (n_beams == 1 and has_equal_magnitudes)

    @functools.cached_property
    def beamed_downlink(self) -> Complexes:
        """`downlink` under the beams that are really formed."""
        return self.downlink * self.coupling[:, None]

    def combined(self, weights: Complexes, *, uplink: bool) -> Complexes:
        """Return the amplitude through each mobile's antennas, without beams. -> (n_mobiles, fft_size)."""
        paths = self.uplink if uplink else self.downlink
        return np.asarray((weights[..., self.layout.subchannel_of_bins] * paths).sum(axis=1))

    def sample_noise_w(self, share: float = 1.0) -> float:
        """Return the power in a time sample of this share of the noise."""
        return self.layout.sample_noise_w(share * self.noise_w)
