"""The one interface to the channel between the base station's elements and the mobiles' antennas.

In one direction the channel is H[m, a, e, f]: the amplitude between element e and antenna a of mobile m, at
frequency f. Under a beam w and a mobile's antenna weights v, the combiner gives Σ_a Σ_e v_a H[m,a,e,f] w_e.

An implementation splits it as H[m, a, e, f] = C[m, a, f] · G[m, a, e, f]. The *common* factor C is the same
for all elements, so it can be applied once, after the elements' signals have been added up through G.

    rf/compact_channel.py    G is a steering vector, with no axis a or f; C holds path loss and fading
    rf/element_channel.py    G is all of H, and C is 1

`channel/paths.py` chooses between them, and no caller needs to know which one it has.

The axis e holds the elements of all sites, site after site, and each site has as many.

The axis f holds the FFT's bins or, where each sub-channel is flat, the sub-channels. An argument called
`frequencies` is (n_subchannels, n): for each sub-channel, n indices into that axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, abs_squared
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.rf.amplifying import Amplify
from swipt_phy.rf.beams import ArrayBeams, Precoder, Resample

ALL_MOBILES = slice(None)


class Radiated(NamedTuple):
    """What an array sends. The common factor C is still to be applied."""

    # For each mobile a grid, (n_symbols, n_frequencies), or one for each antenna if those get different ones.
    arrivals: list[Samples]
    powers_w: Floats  # of each site's elements together, (n_sites, n_symbols)


# Takes a grid for each layer.
Radiator = Callable[[Sequence[Samples]], Radiated]


class Beamformed(NamedTuple):
    """A channel under one layer's beams.

    Mobile m gets paths[m, a, f] · beams.coupling[m, beam_of_subchannels[k]].

    Any channel can be written so. If no steering vector describes it, the weights are folded into `paths`,
    and `beams` is that of a single element.
    """

    paths: Complexes  # (n_mobiles, n_antennas, fft_size)
    beams: ArrayBeams
    beam_of_subchannels: Ints  # (n_subchannels,)
    precoder: Precoder


class ArrayChannel(ABC):
    """H, for one direction of one draw."""

    @property
    def n_sites(self) -> int:
        """How many groups of elements have a power budget, and a drive level, of their own."""
        return 1

    def site_shares(self, beams: Complexes) -> Floats:
        """Return each site's share of each beam's power. (..., n_elements) -> (n_sites, ...)."""
        if self.n_sites == 1:
            return np.ones((1, *beams.shape[:-1]))
        by_site = abs_squared(beams).reshape(*beams.shape[:-1], self.n_sites, -1).sum(axis=-1)
        return np.asarray(np.moveaxis(by_site, -1, 0))

    def site_powers_w(self, beams: Complexes, powers_w: Floats) -> Floats:
        """Return what each site sends of beams with these powers. -> (n_sites,)."""
        return np.array([(shares * powers_w).sum() for shares in self.site_shares(beams)])

    # For a plan. In these methods `antenna_weights` is v, (n_mobiles, n_antennas, n_subchannels).

    @property
    @abstractmethod
    def n_elements(self) -> int: ...

    @property
    @abstractmethod
    def best_paths(self) -> Complexes:
        """Σ_e H w_e under each mobile's own best beams, (n_mobiles, n_antennas, n_frequencies)."""

    @abstractmethod
    def best_beams(self, mobiles: Ints, subchannels: Ints) -> Complexes:
        """Return the beam that brings each mobile most power on its sub-channel. -> (n_pairs, n_elements).

        Every site sends the same share of it, so a plan within the sum of their budgets is within each.
        """

    @abstractmethod
    def amplitudes(self, indices: Ints, mobiles: slice = ALL_MOBILES) -> Complexes:
        """Return H[mobiles, :, :, indices]. -> (n_mobiles, n_antennas, n_elements, *indices.shape)."""

    def combiner_rows(self, mobile: int, antenna_weights: Complexes, frequencies: Ints) -> Complexes:
        """Return h = Σ_a v_a H, from each element to one combiner. -> (n_subchannels, n_elements, n)."""
        (by_antenna,) = self.amplitudes(frequencies, slice(mobile, mobile + 1))
        return np.asarray(np.einsum("ak,aekn->ken", antenna_weights[mobile], by_antenna))

    @abstractmethod
    def received(
        self, antenna_weights: Complexes, frequencies: Ints, subchannels: Ints, beams: Complexes
    ) -> Complexes:
        """Return each combiner's output for streams on `subchannels` with `beams`, (n_streams, n_elements).

        In a stack of draws, `subchannels` are those of one draw and `beams` those of all. A mobile gets only
        the streams of its own draw. -> (n_mobiles, n_streams of a draw, n)
        """

    @abstractmethod
    def cross_gains(self, antenna_weights: Complexes, frequencies: Ints, own_gains: Floats) -> Floats:
        """Return each mobile's power gain under each mobile's best beam, over that under its own.

        `own_gains` is the latter, (n_mobiles, n_subchannels). -> (n_beams, n_mobiles, n_subchannels or 1)
        """

    @abstractmethod
    def covariance_factors(self, antenna_weights: Complexes, frequencies: Ints) -> Complexes:
        """Return matrices A for which ‖A w‖² is the mean power gain of a beam w over a sub-channel.

        Their rows are orthogonal, and in order of strength. -> (n_mobiles, n_subchannels, n_rows, n_elements)
        """

    @abstractmethod
    def most_rows(self, n_subcarriers: int) -> int:
        """Return how many rows `covariance_factors` can have on a sub-channel of this width."""

    # For a layer of streams.

    @abstractmethod
    def on_bins(self, layout: FrameLayout) -> "ArrayChannel":
        """Return the channel with each flat sub-channel's value repeated on its FFT bins."""

    @abstractmethod
    def beamform(
        self,
        layout: FrameLayout,
        steered: ArrayBeams,
        targets: Ints,
        subchannels: Ints,
        given_weights: Complexes | None,
    ) -> Beamformed:
        """Form a beam for each sub-channel of a channel that is on the FFT's bins.

        Args:
            layout: of the frame.
            steered: the beams that the array forms when it is steered at each mobile.
            targets: the mobile at which each stream's beam points, (n_subchannels,).
            subchannels: the sub-channel for which each stream's beam was made.
            given_weights: if any, they are sent instead, (n_subchannels, n_elements).
        """

    # For the amplifiers, which lie between w and H. Here `antenna_weights` has a value for each frequency.

    @abstractmethod
    def has_one_envelope(self, precoder: Precoder) -> bool:
        """Whether one amplifier can stand for all, because they get one signal but for its phase."""

    @property
    @abstractmethod
    def common_paths(self) -> Complexes:
        """C, (n_mobiles, n_antennas, n_frequencies)."""

    @abstractmethod
    def element_paths(self, antenna_weights: Complexes) -> Complexes:
        """Return the factor of Σ_a v_a H that differs by element. -> (n_mobiles, n_elements, n_bins or 1)."""

    @abstractmethod
    def common_gains(self, antenna_weights: Complexes) -> Complexes:
        """Return the other factor of Σ_a v_a H, which broadcasts to (n_mobiles, n_bins)."""

    @abstractmethod
    def element_gains(self, mobile: int, antenna_weights: Complexes) -> Complexes:
        """Return Σ_a v_a H for one mobile. -> (n_elements, n_bins)."""

    @abstractmethod
    def beam_gains(self, precoder: Precoder) -> Complexes:
        """Return Σ_e G w_e. -> (n_mobiles, n_bins), or (n_mobiles, n_antennas, n_bins) if G has that axis."""

    # For samples.

    @abstractmethod
    def propagate(self, element_grids: Iterable[Samples]) -> list[Samples]:
        """Return Σ_e G x_e for each mobile, like `Radiated.arrivals`, given each element's grid x_e."""

    @abstractmethod
    def radiator(
        self, precoders: Sequence[Precoder], amplifier: Amplify | None, site_powers_w: Floats
    ) -> Radiator:
        """Return the way of the layers' grids through the weights, each element's amplifier, and G.

        Each amplifier is set for an even share of its site's mean input, `site_powers_w`.
        """

    @abstractmethod
    def toward(self, mobile: int, antenna_weights: Complexes, resample: Resample) -> "ArrayChannel":
        """Return the channel to one combiner's output, as to a lone antenna, at other frequencies."""
