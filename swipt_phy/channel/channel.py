"""One draw of everything between the radios, as a design's streams meet it.

Many methods take `tones`. True asks about the power tones, which go down, at each sub-channel's centre. False
asks about the data, in its own direction and on all of a sub-channel's subcarriers. In shapes, n counts those
frequencies: 1 for a tone or a flat sub-channel.

In a stack of draws (see `paths.py`) the streams follow each other like the mobiles, draw after draw. Every
draw has its streams on the same sub-channels. A stack has gains for a plan, but no responses for a chain.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import from_db
from swipt_phy.channel.beams import has_own_elements, steered_beams
from swipt_phy.channel.draws import DOWN, UP, draw_coefficients, gains_of
from swipt_phy.channel.layout import equal_frames
from swipt_phy.channel.motion import Move, still
from swipt_phy.channel.paths import Paths, count_paths
from swipt_phy.channel.validity import DELAY_DECIMALS, check_energy, check_waveform
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.rf import combiner
from swipt_phy.rf.array_channel import ArrayChannel, Beamformed
from swipt_phy.rf.beams import ArrayBeams
from swipt_phy.rf.echoes import Taps
from swipt_phy.rf.responses import Responses
from swipt_phy.rf.streams import Streams, layers_of
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.headroom import auto_headroom_keys, impairments_with_headroom
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.scenario.mobiles import default_owners, has_one_subchannel_per_mobile
from swipt_phy.scenario.snapshots.picking import at_snapshot, stacked_gains

_Values = TypeVar("_Values", Floats, Complexes, Ints)
_LEAST_DIVISOR = 1e-300  # keeps 0 / 0 at 0, for a stream that no path carries
_STACK_PATHS = 2**17  # to one antenna of each mobile, in all draws of a stack


@dataclass(frozen=True)
class Channel:
    """Gains are of power, by stream and to its owner, without pointing or training errors.

    A combiner does not depend on the design: on each sub-channel it suits its mobile's own best beam.
    """

    paths: Paths
    streams: Streams

    @property
    def scenario(self) -> Scenario:
        return self.paths.scenario

    @property
    def owners(self) -> Ints:
        return self.streams.owners

    @property
    def subchannels(self) -> Ints:
        return self.streams.subchannels

    @property
    def n_draws(self) -> int:
        return self.paths.n_draws

    @property
    def n_mobiles(self) -> int:
        """Of all its draws together."""
        return self.n_draws * self.scenario.n_mobiles

    @property
    def draw_subchannels(self) -> Ints:
        """The sub-channels of one draw's streams."""
        return self.subchannels[: self.subchannels.size // self.n_draws]

    @property
    def array(self) -> ArrayChannel:
        """The channel of the transmitting elements."""
        return self.paths.array(DOWN)

    @property
    def steers_by_position(self) -> bool:
        """Whether a mobile's best beam follows from where it stands, and so serves on every sub-channel."""
        return not has_own_elements(self.scenario)

    @cached_property
    def layer_streams(self) -> Ints:
        """The stream on each sub-channel of each layer, or -1 for none, (n_layers, n_subchannels)."""
        return layers_of(self.draw_subchannels, self.scenario.channel.subchannels)

    @cached_property
    def impairments(self) -> Impairments:
        """The hardware impairments. Headroom is set for the default streams, and so for all designs."""
        if not auto_headroom_keys(self.scenario):
            return self.scenario.resolved_impairments()
        default = Channel(self.paths, _default_streams(self.scenario))
        return impairments_with_headroom(
            self.scenario, float(default.downlink_gains.max() * default.data_gains.max())
        )

    def with_streams(self, streams: Streams) -> "Channel":
        """Return the same draw, as other streams meet it."""
        return self if streams is self.streams else Channel(self.paths, streams)

    def in_each_draw(self, streams: Streams, beams: Complexes | None = None) -> "Channel":
        """Return the stack with one draw's streams in every draw. `beams` are those of all draws."""
        stacked = Streams(
            subchannels=np.tile(streams.subchannels, self.n_draws),
            owners=self.paths.in_each_draw(streams.owners).ravel(),
            beam_targets=self.paths.in_each_draw(streams.beam_targets).ravel(),
            beams=beams,
        )
        return Channel(self.paths, stacked)

    # Each stream's gain to its owner.

    @cached_property
    def tone_paths(self) -> Complexes:
        """The amplitude of each tone at its owner's combiner output."""
        return self._to_owners(tones=True)[:, 0]

    @cached_property
    def tone_gains(self) -> Floats:
        if self._points_aside(tones=True) or self._plain_gains is None:
            return abs_squared(self.tone_paths)
        return np.asarray(self._plain_gains[DOWN])

    @cached_property
    def data_gains(self) -> Floats:
        """The mean over a sub-channel."""
        if self._plain_gains is None:
            return np.asarray(self._subcarrier_gains.mean(axis=1))
        return np.asarray(self._plain_gains[self._data_direction])

    @property
    def downlink_gains(self) -> Floats:
        """Of the data; in an uplink, of the tones."""
        return self.tone_gains if self._data_direction == UP else self.data_gains

    @cached_property
    def relative_subcarrier_gains(self) -> Floats | None:
        """Where subcarriers differ, the data's gains over their mean, (n_streams, n_data_subcarriers)."""
        if not self.scenario.is_selective:
            return None
        return (
            self.on_data_subcarriers(self._subcarrier_gains)
            / np.maximum(self.data_gains, _LEAST_DIVISOR)[:, None]
        )

    def on_data_subcarriers(self, values: _Values) -> _Values:
        """Leave out the pilots' subcarriers, on the last axis."""
        if not self.scenario.is_selective:
            return values
        layout, _ = equal_frames(self.scenario)
        return values[..., layout.data_columns]

    # What every mobile gets.

    def best_paths(self, *, tones: bool) -> Complexes:
        """Return each antenna's amplitudes under its mobile's own best beam.

        -> (n_mobiles, n_antennas, n_subchannels, n)
        """
        direction = DOWN if tones else self._data_direction
        return self.paths.best_paths(direction)[..., self.paths.frequencies(tones=tones)]

    def combined_best_paths(self, *, tones: bool) -> Complexes:
        """Return `best_paths` through each mobile's combiner. -> (n_mobiles, n_subchannels, n)."""
        paths = self.best_paths(tones=tones)
        weights = self._weights_to_suit(paths, tones=tones, powers_w=None)
        return np.asarray((weights[..., None] * paths).sum(axis=1))

    def received_amplitudes(self, *, tones: bool) -> Complexes:
        """Return what each mobile gets of each tone or downlink stream of its draw.

        -> (n_mobiles, n_streams of a draw, n)
        """
        antenna_weights = self.antenna_weights(tones=tones)
        frequencies = self.paths.frequencies(tones=tones)
        return self.array.received(
            antenna_weights, frequencies, self.draw_subchannels, self.beam_weights(tones=tones)
        )

    def cross_gains(self, own_gains: Floats) -> Floats:
        """Return `ArrayChannel.cross_gains` of what powers the mobiles: the tones, or else the data."""
        tones = self.scenario.has_tones
        frequencies = self.paths.frequencies(tones=tones)
        return self.array.cross_gains(self.antenna_weights(tones=tones), frequencies, own_gains)

    def beam_weights(self, *, tones: bool) -> Complexes:
        """Return the intended beams of the tones or of downlink data. -> (n_streams, n_elements).

        Those that are really formed, with pointing errors, are each layer's `precoder`.
        """
        if self._has_given_beams(tones=tones):
            return np.asarray(self.streams.beams)
        return self.array.best_beams(self._beam_targets(tones=tones), self.subchannels)

    def antenna_weights(self, *, tones: bool, powers_w: Floats | None = None) -> Complexes:
        """Return the mobiles' weights, to receive or send. -> (n_mobiles, n_antennas, n_subchannels).

        An analogue combiner has one pair for the whole band, to suit `powers_w`; without them it is ideal.
        """
        return self._weights_to_suit(self.best_paths(tones=tones), tones=tones, powers_w=powers_w)

    def _weights_to_suit(self, paths: Complexes, *, tones: bool, powers_w: Floats | None) -> Complexes:
        n_mobiles, n_antennas, n_subchannels, n_frequencies = paths.shape
        # Each set of weights suits one group of paths, (n_groups, n_antennas, ...).
        if self._has_one_subchannel_per_mobile:
            # As in the paper, such a mobile takes its own sub-channel's weights for the whole band.
            groups = self._on_own_subchannel(paths)
        elif self.scenario.impairments.combiner == "analogue" and powers_w is not None:
            groups = paths * np.sqrt(self._wanted_powers_w(powers_w, tones=tones))[:, None, :, None]
        else:
            groups = paths.swapaxes(1, 2).reshape(-1, n_antennas, n_frequencies)
        weights = combiner.subchannel_weights(groups.swapaxes(0, 1).reshape(n_antennas, len(groups), -1))
        by_mobile = weights.reshape(n_antennas, n_mobiles, -1).swapaxes(0, 1)
        return np.broadcast_to(by_mobile, (n_mobiles, n_antennas, n_subchannels))

    # What a chain is given.

    @property
    def responses(self) -> Responses:
        """Of the first layer."""
        return self.layers[0]

    @cached_property
    def layers(self) -> tuple[Responses, ...]:
        """Made on first use: the paper's power control takes sizes that no waveform or array could hold."""
        sends_only_tones = self._data_direction == UP
        return tuple(self._layer_responses(streams, tones=sends_only_tones) for streams in self.layer_streams)

    @cached_property
    def tone_responses(self) -> Responses:
        if self._data_direction == UP:
            return self.responses
        if self.streams.beams is None and np.array_equal(
            self.streams.beam_targets, self._beam_targets(tones=False)
        ):
            return self.responses
        return self._layer_responses(self.layer_streams[0], tones=True)

    @property
    def _data_direction(self) -> int:
        return UP if self.scenario.link == "uplink" else DOWN

    @cached_property
    def _has_one_subchannel_per_mobile(self) -> bool:
        """Whether each mobile has one sub-channel to itself, and these streams keep to that."""
        if not has_one_subchannel_per_mobile(self.scenario):
            return False
        owners_in_draw = self.owners % self.scenario.n_mobiles
        return np.array_equal(owners_in_draw, default_owners(self.scenario)[self.subchannels])

    def _on_own_subchannel(self, paths: Complexes) -> Complexes:
        """Where each mobile has one: (n_mobiles, n_antennas, n_subchannels, ...) loses its third axis."""
        subchannel_of_mobile = np.tile(np.argsort(default_owners(self.scenario)), self.n_draws)
        return paths[np.arange(self.n_mobiles), :, subchannel_of_mobile]

    def _wanted_powers_w(self, powers_w: Floats, *, tones: bool) -> Floats:
        """Return the power that is beamed at each mobile; if there is none, all that is sent.

        (n_streams,) -> (n_mobiles, n_subchannels)
        """
        is_target = self._beam_targets(tones=tones) == np.arange(self.scenario.n_mobiles)[:, None]
        beamed_w = np.where(is_target, powers_w, 0.0)
        wanted_w = np.where(beamed_w.any(axis=1, keepdims=True), beamed_w, powers_w)
        is_on_subchannel = self.subchannels[:, None] == np.arange(self.scenario.channel.subchannels)
        return np.asarray(wanted_w @ is_on_subchannel)

    def _has_given_beams(self, *, tones: bool) -> bool:
        """A design's own weights are those of the tones or, on a link without tones, of the data."""
        return self.streams.beams is not None and tones == self.scenario.has_tones

    def _beam_targets(self, *, tones: bool) -> Ints:
        """Return the mobile at which each beam points. Beside tones, data is always beamed at its owner."""
        if self.scenario.has_tones and not tones:
            return self.owners
        return self.streams.beam_targets

    def _points_aside(self, *, tones: bool) -> bool:
        """Whether a beam points at a mobile that does not own its stream."""
        return bool((self._beam_targets(tones=tones) != self.owners).any())

    @cached_property
    def _plain_gains(self) -> Floats | None:
        """The streams' gains, (direction, n_streams), if they can be had without a table of all mobiles.

        They can where the channel is the paper's, and sub-channel k is beamed at its owner, mobile k mod M.
        """
        coefficients = self.paths.coefficients
        if coefficients is None or self.streams.beams is not None:
            return None
        draws, owners = np.divmod(self.owners, self.scenario.n_mobiles)
        if (owners != self.subchannels % self.scenario.n_mobiles).any() or self._points_aside(tones=False):
            return None
        return np.asarray(gains_of(self.scenario, coefficients).swapaxes(0, 1)[:, draws, self.subchannels])

    @cached_property
    def _subcarrier_gains(self) -> Floats:
        return abs_squared(self._to_owners(tones=False))

    def _to_owners(self, *, tones: bool) -> Complexes:
        """Return each stream's amplitudes at its owner's combiner output. -> (n_streams, n)."""
        if self._has_given_beams(tones=tones) or self._points_aside(tones=tones):
            streams_in_draw = np.arange(self.owners.size) % self.draw_subchannels.size
            return self.received_amplitudes(tones=tones)[self.owners, streams_in_draw]
        return self.combined_best_paths(tones=tones)[self.owners, self.subchannels]

    def _layer_responses(self, streams: Ints, *, tones: bool) -> Responses:
        """Return a layer's responses under the beams of its tones, or of its data.

        `streams` is a row of `layer_streams`. Its -1 picks the last stream, which is harmless: nothing is
        sent there.
        """
        scenario = self.scenario
        impairments = self.impairments
        layout, _ = equal_frames(scenario)
        check_waveform(scenario, layout)
        owners = self.owners[streams]

        array = self.paths.array_on_bins(DOWN)
        steered = steered_beams(scenario, DOWN)
        given_weights = (
            self.beam_weights(tones=tones)[streams] if self._has_given_beams(tones=tones) else None
        )
        targets = self._beam_targets(tones=tones)[streams]
        downlink = array.beamform(layout, steered, targets, self.subchannels[streams], given_weights)
        uplink = self._listening(
            layout, steered_beams(scenario, UP) if scenario.is_full_duplex else steered, owners
        )

        responses = Responses(
            layout=layout,
            owners=owners,
            beam_of_subchannels=downlink.beam_of_subchannels,
            downlink=downlink.paths,
            uplink=uplink.paths,
            downlink_beams=downlink.beams,
            uplink_beams=uplink.beams,
            array=array,
            precoder=downlink.precoder,
            echoes=self._echoes(layout),
            is_uplink=scenario.link == "uplink",
            excess_gain=from_db(-impairments.excess_loss_db),
            leak_gain=from_db(-impairments.tone_isolation_db) if scenario.is_full_duplex else 0.0,
            noise_w=scenario.channel.noise_w,
            noise_before_splitter=scenario.channel.noise_before_splitter,
        )
        check_energy(scenario, responses)
        return responses

    def _listening(self, layout: FrameLayout, steered: ArrayBeams, owners: Ints) -> Beamformed:
        """Return the data's channel with each sub-channel's beam on its owner, as an uplink is received."""
        array = self.paths.array_on_bins(self._data_direction)
        listening = array.beamform(layout, steered, owners, np.arange(owners.size), None)
        if not self._has_one_subchannel_per_mobile or self.paths.coefficients is None:
            return listening
        # What such a mobile spills on to the others' sub-channels takes the path of its own.
        own_paths = self._on_own_subchannel(self.paths.best_paths(self._data_direction))
        return listening._replace(paths=np.repeat(own_paths[..., None], layout.numerology.fft_size, -1))

    def _echoes(self, layout: FrameLayout) -> tuple[Taps, ...]:
        rate_hz = layout.numerology.sample_rate_hz
        delays_samples = [
            round(delay_s * rate_hz, DELAY_DECIMALS) for delay_s in self.impairments.echo_delays_s
        ]
        seeds = self.scenario.seeds
        return tuple(
            Taps.of_echoes(
                delays_samples, self.impairments.echo_gains_db, seeds.stream(Purpose.ECHOES, mobile)
            )
            for mobile in range(self.scenario.n_mobiles)
        )


def draw_channel(scenario: Scenario, move: Move = still) -> Channel:
    """Return the scenario's draw, with a stream on each sub-channel for its default owner."""
    return Channel(Paths(scenario, move), _default_streams(scenario))


def draw_stacks(scenario: Scenario, draws: range) -> Iterator[Channel]:
    """Yield these draws of a modelled channel in stacks that are small enough to work on, in order."""
    most_draws = max(_STACK_PATHS // count_paths(scenario), 1)
    streams = _default_streams(scenario)
    for first_draw in draws[::most_draws]:
        paths = Paths(at_draw(scenario, first_draw), n_draws=min(most_draws, draws.stop - first_draw))
        yield Channel(paths, streams).in_each_draw(streams)


def _default_streams(scenario: Scenario) -> Streams:
    owners = default_owners(scenario)
    return Streams(subchannels=np.arange(owners.size), owners=owners, beam_targets=owners)


def at_draw(scenario: Scenario, draw: int) -> Scenario:
    if scenario.channel.snapshots:
        return at_snapshot(scenario, draw)
    return scenario.model_copy(update={"channel": scenario.channel.model_copy(update={"draw": draw})})


def draw_gains(scenario: Scenario, first_draw: int, n_draws: int) -> tuple[Floats, Floats | None]:
    """Return the gains of many draws, each (n_draws, n_subchannels): downlink, and uplink if data goes up."""
    is_plain = draw_channel(scenario)._plain_gains is not None
    if is_plain and scenario.channel.snapshots:
        gains = stacked_gains(scenario.channel.snapshots, range(first_draw, first_draw + n_draws))
    elif is_plain:
        gains = gains_of(scenario, draw_coefficients(scenario, first_draw, n_draws))
    else:
        draws = range(first_draw, first_draw + n_draws)
        if scenario.has_geometry:
            channels = draw_stacks(scenario, draws)
        else:
            channels = (draw_channel(at_draw(scenario, draw)) for draw in draws)
        by_direction = np.hstack([(channel.downlink_gains, channel.data_gains) for channel in channels])
        gains = by_direction.reshape(2, n_draws, -1).swapaxes(0, 1)
    uplink_gains = gains[:, UP].copy() if scenario.link == "uplink" else None
    return gains[:, DOWN].copy(), uplink_gains
