"""One draw of the paths between the base station's elements and the mobiles' antennas.

Where all paths to a mobile leave the array in one direction, one amplitude stands for all the elements.
"""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints
from swipt_phy.base.seeds import Purpose
from swipt_phy.channel.beams import has_own_elements
from swipt_phy.channel.draws import DOWN, UP, draw_coefficients, given_gains, path_gains
from swipt_phy.channel.layout import equal_frames
from swipt_phy.channel.motion import Fade, Move, still
from swipt_phy.channel.shapes import draw_elements, draw_shapes
from swipt_phy.rf.propagation import fading
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import has_gain_table


@dataclass(frozen=True)
class Way:
    """One direction. Its frequencies are the FFT's bins, or the sub-channels where each of those is flat."""

    paths: Complexes  # under each mobile's own best beam, (n_mobiles, n_antennas, n_frequencies)
    # Where elements differ: their paths, (n_mobiles, n_antennas, n_elements, n_frequencies),
    elements: Complexes | None = None
    beams: Complexes | None = None  # and those best beams, (n_mobiles, n_subchannels, n_elements).


class Paths:
    """Made on first use: the paper's power control takes more mobiles than a table of them all could hold."""

    def __init__(self, scenario: Scenario, move: Move = still) -> None:
        self.scenario, self._move = scenario, move
        self.way = functools.cache(self._way)

    @functools.cached_property
    def coefficients(self) -> Complexes | None:
        """On flat sub-channels, each one's path to mobile k mod M, (direction, n_subchannels, n_antennas)."""
        if not is_plain(self.scenario):
            return None
        return np.asarray(draw_coefficients(self.scenario, self.scenario.channel.draw, 1, self._move)[0])

    def places(self, *, tones: bool) -> Ints:
        """Return each sub-channel's frequencies: its tone's, or its subcarriers'. -> (n_subchannels, n)."""
        if not self.scenario.is_selective:
            return np.arange(self.scenario.channel.subchannels)[:, None]
        layout = equal_frames(self.scenario)[0]
        return layout.tone_subcarriers[:, None] if tones else layout.subcarriers

    @functools.cached_property
    def subchannel_of(self) -> Ints:
        """Of each frequency."""
        is_flat = not self.scenario.is_selective
        return self.places(tones=True)[:, 0] if is_flat else equal_frames(self.scenario)[0].subchannel_of_bins

    def _way(self, direction: int) -> Way:
        if (elements := draw_elements(self.scenario, direction, self._move)) is None:
            return Way(self._compact[direction])
        places = self.places(tones=direction == DOWN and self.scenario.link == "uplink")
        beams = _best_beams(elements[..., places])
        return Way(np.einsum("maef,mfe->maf", elements, beams[:, self.subchannel_of]), elements, beams)

    @functools.cached_property
    def _compact(self) -> Complexes:
        scenario, channel = self.scenario, self.scenario.channel
        if scenario.is_selective:
            return draw_shapes(scenario, channel.draw, self._move)
        if has_gain_table(scenario):
            each = np.sqrt(given_gains(scenario)[:, :, None] / scenario.n_antennas)
            return np.repeat(each, scenario.n_antennas, 2).astype(np.complex128)
        # A mobile hears every sub-channel, each with a fading of its own, which a list of gains leaves out.
        assert self.coefficients is not None
        subchannels = np.arange(channel.subchannels)
        paths = np.zeros((2, scenario.n_mobiles, *self.coefficients.shape[1:]), np.complex128)
        if not scenario.has_measured_gains:
            rng, amplitudes = scenario.seeds.stream(Purpose.SIDELOBES), np.sqrt(path_gains(scenario))
            for direction, fade in ((DOWN, Fade.OTHERS_DOWN), (UP, Fade.OTHERS_UP)):
                faded = fading(channel.fading_variance, paths.shape[1:], rng)
                moved = self._move(fade, faded, 1, channel.fading_variance)
                paths[direction] = moved * amplitudes[:, None, None]
        paths[:, subchannels % scenario.n_mobiles, subchannels] = self.coefficients
        return paths.swapaxes(2, 3)


def is_plain(scenario: Scenario) -> bool:
    """Whether the channel is the paper's, or a list of gains: flat, and with one beam for a mobile."""
    return not (scenario.is_selective or has_gain_table(scenario) or has_own_elements(scenario))


def _best_beams(elements: Complexes) -> Complexes:
    """Return the beams that bring most power: with one antenna on a flat sub-channel, MRT.

    (n_mobiles, n_antennas, n_elements, n_subchannels, n) -> (n_mobiles, n_subchannels, n_elements)
    """
    n_mobiles, _, n_elements, n_subchannels, n = elements.shape
    if n_elements == 1:
        return np.ones((n_mobiles, n_subchannels, 1), np.complex128)
    rows = elements.transpose(0, 3, 1, 4, 2).reshape(n_mobiles, n_subchannels, -1, n_elements)
    beams = np.linalg.svd(rows, full_matrices=False).Vh[:, :, 0].conj()
    # A beam's phase is free: the first antenna's mean gain is made real, so that tones arrive in phase.
    means = np.einsum("mkne,mke->mk", rows[:, :, :n], beams)
    return np.asarray(beams * np.exp(-1j * np.angle(means))[..., None])
