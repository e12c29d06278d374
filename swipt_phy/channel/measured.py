"""A measured response under the base station's beams, one for each sub-channel."""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.channel.draws import DOWN, UP, owners
from swipt_phy.channel.layout import equal_frames
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.response.subcarriers import OnBins

_MOST_VALUES = 2**22  # that are interpolated at once


def measured_shapes(scenario: Scenario) -> Complexes:
    """-> (direction, n_mobiles, n_antennas, fft_size). Data that goes down leaves the uplink unused."""
    directions = (DOWN, UP if scenario.link == "uplink" else DOWN)
    return np.array([_under_beams(_way(scenario, direction)) for direction in directions])


def measured_gain(
    scenario: Scenario, direction: int, mobile: int, weights: Complexes, offsets_hz: Floats
) -> Complexes:
    """Return the amplitude through the beams and a mobile's combiner, at any offsets from the carrier.

    `weights` is (n_antennas, n_subchannels). Between two bins, one's beam and weights fade into the other's.
    Beyond the band, those of its edges hold. The strongest path has no delay: a receiver locks on to it, and
    an export's symbols keep their places.
    """
    way, gains = _way(scenario, direction), np.zeros(offsets_hz.size, np.complex128)
    numerology = way.layout.numerology
    bins_hz = np.fft.fftshift(np.fft.fftfreq(numerology.fft_size, 1 / numerology.sample_rate_hz))
    places = np.interp(offsets_hz, bins_hz, np.arange(bins_hz.size))
    by_bin = (weights.T[:, :, None] * _beams(way)[:, None])[np.fft.fftshift(way.layout.subchannel_of_bins)]
    n_parts = 1 + offsets_hz.size * way.on_bins.gains[..., 0].size // _MOST_VALUES
    for part in np.array_split(np.arange(offsets_hz.size), n_parts):
        below, above = (by_bin[rounded(places[part]).astype(int)] for rounded in (np.floor, np.ceil))
        faded = below + (places[part] % 1)[:, None, None] * (above - below)
        gains[part] = np.einsum("fae,aef->f", faded, way.used(way.on_bins.at(offsets_hz[part]))[mobile])
    fit = way.on_bins.fits[mobile]
    return np.asarray(gains * np.exp(2j * np.pi * offsets_hz * (fit.strongest_s - fit.first_s)))


@dataclass(frozen=True)
class _Way:
    """One direction of a link: all that its beams depend on."""

    on_bins: OnBins
    direction: int
    layout: FrameLayout
    mobiles: tuple[int, ...]  # of each sub-channel
    carries_tones: bool
    is_full_duplex: bool

    def used(self, gains: Complexes) -> Complexes:
        """Keep the antennas and elements that serve this direction."""
        if not self.is_full_duplex:
            return gains
        if self.direction == DOWN:
            return gains[:, :1, : (gains.shape[2] + 1) // 2]
        return gains[:, -1:, -max(gains.shape[2] // 2, 1) :]


def _way(scenario: Scenario, direction: int) -> _Way:
    return _Way(
        scenario.response_on_bins(uplink=direction == UP),
        direction,
        equal_frames(scenario)[0],
        tuple(owners(scenario).tolist()),
        scenario.link == "uplink" and direction == DOWN,
        scenario.is_full_duplex,
    )


@functools.lru_cache(maxsize=4)
def _under_beams(way: _Way) -> Complexes:
    """Fold each sub-channel's beam into its bins. Every mobile hears it."""
    beams = _beams(way)[way.layout.subchannel_of_bins]
    return np.asarray(np.einsum("fe,maef->maf", beams, way.used(way.on_bins.gains)))


def _beams(way: _Way) -> Complexes:
    """Return the beam that brings most power to each sub-channel's mobile. -> (n_subchannels, n_elements).

    On a flat sub-channel with one antenna, that is the maximum-ratio beam.
    """
    gains = way.used(way.on_bins.gains)
    aims = way.layout.tone_subcarriers[:, None] if way.carries_tones else way.layout.subcarriers
    beams = np.ones((len(way.mobiles), gains.shape[2]), np.complex128)
    for k, mobile in enumerate(way.mobiles if gains.shape[2] > 1 else ()):
        rows = gains[mobile][..., aims[k]].transpose(0, 2, 1).reshape(-1, gains.shape[2])
        beam = np.linalg.svd(rows, full_matrices=False).Vh[0].conj()
        # Its phase is free: the first antenna's mean gain is made real, so that tones arrive in phase.
        beams[k] = beam * np.exp(-1j * np.angle((rows[: aims.shape[1]] @ beam).sum()))
    return beams
