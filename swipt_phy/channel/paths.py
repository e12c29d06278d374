"""One draw of the paths between the base station's elements and the mobiles' antennas.

This is the one place that chooses how the array's channel is held: see `rf/array_channel.py`.
If each element has paths of its own (a measured response, or scatterers round the array), an `ElementChannel`
holds them all. Otherwise they differ only in phase, and a `CompactChannel` holds a *common path* to each
antenna, and a steering vector for each mobile.

A path is a complex amplitude. A `direction` is `DOWN` (0) or `UP` (1), and M is the count of mobiles.
`move` takes fading as drawn, with its mean and variance, to a later time; `still` leaves it as drawn.
Measured power gains are a *table*, (n_mobiles, n_subchannels), or a *list*, which gives sub-channel k's gain
to mobile k mod M alone.

A *stack* is several draws of a modelled channel, held as one link with more mobiles: mobile m of its draw d
is number d M + m. No path joins two draws. So whatever works mobile by mobile does all draws in one step.
"""

import functools

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints
from swipt_phy.base.seeds import Purpose
from swipt_phy.channel.beams import has_own_elements, steering_vectors
from swipt_phy.channel.draws import (
    DOWN,
    UP,
    draw_coefficients,
    given_gains,
    passive,
    random_streams,
    shadowed_gains,
)
from swipt_phy.channel.layout import equal_frames
from swipt_phy.channel.motion import Fade, Move, still
from swipt_phy.channel.multipath import common_responses, draw_common_taps, draw_elements
from swipt_phy.rf.array_channel import ArrayChannel
from swipt_phy.rf.compact_channel import CompactChannel
from swipt_phy.rf.element_channel import ElementChannel
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import has_gain_table


class Paths:
    """Both directions of a draw. Their frequencies are the FFT's bins, or the sub-channels if those are flat.

    Everything is made on first use: the paper's power control takes more mobiles and elements than a table of
    all their paths could hold. With `n_draws`, it is the stack that begins at the scenario's draw.
    """

    def __init__(self, scenario: Scenario, move: Move = still, n_draws: int = 1) -> None:
        assert n_draws == 1 or scenario.has_geometry
        self.scenario = scenario
        self.n_draws = n_draws
        self._move = move
        self._arrays: dict[int, ArrayChannel] = {}  # by direction
        self._arrays_on_bins: dict[int, ArrayChannel] = {}
        self._responses: dict[int, Complexes] = {}

    def array(self, direction: int) -> ArrayChannel:
        """Return the paths between every element and every antenna, at every frequency."""
        if direction not in self._arrays:
            self._arrays[direction] = self._draw_array(direction)
        return self._arrays[direction]

    def array_on_bins(self, direction: int) -> ArrayChannel:
        """Return `array(direction)` with a value for each of the FFT's bins."""
        if self.scenario.is_selective:
            return self.array(direction)
        if direction not in self._arrays_on_bins:
            layout, _ = equal_frames(self.scenario)
            self._arrays_on_bins[direction] = self.array(direction).on_bins(layout)
        return self._arrays_on_bins[direction]

    def best_paths(self, direction: int) -> Complexes:
        """Return amplitudes under each mobile's best beams. -> (n_mobiles, n_antennas, n_frequencies).

        This is `array(direction).best_paths`, without making steering vectors that it does not need.
        """
        if has_own_elements(self.scenario):
            return self.array(direction).best_paths
        return self._common_paths(direction)

    @functools.cached_property
    def coefficients(self) -> Complexes | None:
        """Sub-channel k's path to mobile k mod M, or None unless `is_flat_model`.

        -> (n_draws, direction, n_subchannels, n_antennas)
        """
        if not is_flat_model(self.scenario):
            return None
        return draw_coefficients(self.scenario, self.scenario.channel.draw, self.n_draws, self._move)

    def in_each_draw(self, mobiles: Ints) -> Ints:
        """Return the numbers that these mobiles have in a stack. (n,) -> (n_draws, n)."""
        return mobiles + self.scenario.n_mobiles * np.arange(self.n_draws)[:, None]

    def frequencies(self, *, tones: bool) -> Ints:
        """Return the indices of each sub-channel's tone, or of its subcarriers. -> (n_subchannels, n)."""
        if not self.scenario.is_selective:
            return np.arange(self.scenario.channel.subchannels)[:, None]
        layout, _ = equal_frames(self.scenario)
        return layout.tone_subcarriers[:, None] if tones else layout.subcarriers

    def _draw_array(self, direction: int) -> ArrayChannel:
        scenario = self.scenario
        if not has_own_elements(scenario):
            common_paths = self._common_paths(direction)
            steering = steering_vectors(scenario, direction)
            if self.n_draws > 1:
                steering = np.tile(steering, (self.n_draws, 1))
            return CompactChannel(common_paths, steering)
        paths = draw_elements(scenario, direction, self._move, self.n_draws)
        # A best beam suits what is sent: in an uplink scenario the base station sends only tones.
        carries_only_tones = direction == DOWN and scenario.link == "uplink"
        if scenario.is_selective:
            subchannel_of = equal_frames(scenario)[0].subchannel_of_bins
        else:
            subchannel_of = np.arange(scenario.channel.subchannels)
        # Budgets limit only what is sent. In an uplink, the sites receive as one array.
        n_sites = scenario.n_sites if direction == DOWN else 1
        return ElementChannel(paths, self.frequencies(tones=carries_only_tones), subchannel_of, n_sites)

    def _common_paths(self, direction: int) -> Complexes:
        """Return the amplitudes under a perfect beam. -> (n_mobiles, n_antennas, n_frequencies)."""
        if not self.scenario.is_selective:
            return np.asarray(self._flat_paths[direction])
        if direction not in self._responses:
            self._responses[direction] = common_responses(self.scenario, self._common_taps, direction)
        return self._responses[direction]

    @functools.cached_property
    def _common_taps(self) -> Complexes:
        return draw_common_taps(self.scenario, self._move, self.n_draws)

    @functools.cached_property
    def _flat_paths(self) -> Complexes:
        """The common paths of flat sub-channels, (direction, n_mobiles, n_antennas, n_subchannels)."""
        scenario = self.scenario
        if has_gain_table(scenario):
            # The antennas share each gain evenly.
            amplitudes = np.sqrt(given_gains(scenario)[:, :, None] / scenario.n_antennas)
            return np.repeat(amplitudes, scenario.n_antennas, 2).astype(np.complex128)
        return self._plain_paths()

    def _plain_paths(self) -> Complexes:
        """Return `coefficients`, and beside them each mobile's paths on the other mobiles' sub-channels.

        Those fade independently, as √(path gain) · Z with Z ~ CN(1, fading variance). A list of gains says
        nothing of them, so there they are 0. -> (direction, n_mobiles, n_antennas, n_subchannels)
        """
        scenario = self.scenario
        assert self.coefficients is not None
        shape = (scenario.n_mobiles, scenario.channel.subchannels, scenario.n_antennas)
        paths = np.zeros((2, self.n_draws * scenario.n_mobiles, *shape[1:]), np.complex128)
        if not scenario.has_measured_gains:
            rngs = random_streams(scenario, self.n_draws, Purpose.SIDELOBES)
            fading = scenario.channel.flat_fading
            for direction, fade in ((DOWN, Fade.OTHERS_DOWN), (UP, Fade.OTHERS_UP)):
                amplitudes = np.sqrt(shadowed_gains(scenario, direction, self.n_draws))
                drawn = np.concatenate([fading.draw(shape, rng) for rng in rngs])
                faded = self._move(fade, drawn, *fading)
                paths[direction] = passive(faded * amplitudes[..., None], antenna_axis=-1)
        subchannels = np.arange(scenario.channel.subchannels)
        mobiles = self.in_each_draw(subchannels % scenario.n_mobiles)
        paths[:, mobiles, subchannels] = self.coefficients.swapaxes(0, 1)
        return paths.swapaxes(2, 3)


def count_paths(scenario: Scenario) -> int:
    """Return how many amplitudes one direction of a draw holds, for one antenna of each mobile."""
    n_frequencies = (
        scenario.resolved_waveform().fft_size if scenario.is_selective else scenario.channel.subchannels
    )
    if has_own_elements(scenario):
        return scenario.n_mobiles * scenario.n_elements * n_frequencies
    return scenario.n_mobiles * (scenario.n_elements + n_frequencies)


def is_flat_model(scenario: Scenario) -> bool:
    """Whether the channel is the paper's, or a list of gains: flat, and with one beam for a mobile."""
    return not (scenario.is_selective or has_gain_table(scenario) or has_own_elements(scenario))
