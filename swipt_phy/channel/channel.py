"""One draw of everything between the radios, as a design's streams meet it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import from_db
from swipt_phy.channel.beams import directions, steer
from swipt_phy.channel.draws import DOWN, UP, draw_coefficients, gains_of
from swipt_phy.channel.layout import equal_frames
from swipt_phy.channel.motion import Move, still
from swipt_phy.channel.paths import Paths
from swipt_phy.channel.validity import check_energy, check_waveform
from swipt_phy.rf import combiner
from swipt_phy.rf.echoes import Taps
from swipt_phy.rf.responses import Beams, Responses
from swipt_phy.rf.streams import Streams, layers_of
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.headroom import with_headroom
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.scenario.mobiles import default_owners, has_one_each

_Values = TypeVar("_Values", Floats, Complexes)


@dataclass(frozen=True)
class Channel:
    """Gains are of power, by stream and to its owner, under perfect beams and combiners.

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

    @cached_property
    def layer_streams(self) -> Ints:
        return layers_of(self.subchannels, self.scenario.channel.subchannels)

    def under(self, streams: Streams) -> "Channel":
        return self if streams is self.streams else Channel(self.paths, streams)

    @cached_property
    def tone_paths(self) -> Complexes:
        return self._own(tones=True)[:, 0]

    @cached_property
    def tone_gains(self) -> Floats:
        plain = None if self._points_aside(tones=True) else self._plain_gains
        return squared(self.tone_paths) if plain is None else plain[DOWN]

    @cached_property
    def data_gains(self) -> Floats:
        """The mean over a sub-channel."""
        plain = self._plain_gains
        return np.asarray(self._bin_gains.mean(axis=1) if plain is None else plain[self._data_way])

    @property
    def downlink_gains(self) -> Floats:
        """Of the data; in an uplink, of the tones."""
        return self.tone_gains if self._data_way == UP else self.data_gains

    @cached_property
    def unevenness(self) -> Floats | None:
        """Where subcarriers differ, the data's gains over their mean, (n_streams, n_data_subcarriers)."""
        if not self.scenario.is_selective:
            return None
        return self.on_data(self._bin_gains) / np.maximum(self.data_gains, 1e-300)[:, None]

    def on_data(self, values: _Values) -> _Values:
        """Leave out the pilots' subcarriers, on the last axis."""
        return (
            values[..., equal_frames(self.scenario)[0].data_columns] if self.scenario.is_selective else values
        )

    def combined(self, *, tones: bool) -> Complexes:
        """Return each mobile's amplitudes under its own best beam. -> (n_mobiles, n_subchannels, n)."""
        paths = self.paths.way(DOWN if tones else self._data_way).paths[..., self.paths.places(tones=tones)]
        return np.asarray((self.antenna_weights(tones=tones)[..., None] * paths).sum(axis=1))

    def arriving(self, *, tones: bool) -> Complexes:
        """Return what each mobile gets of each tone or downlink stream. -> (n_mobiles, n_streams, n)."""
        if (elements := self.paths.way(DOWN).elements) is None:
            coupling = directions(self.scenario) @ self.beam_weights(tones=tones).T
            return np.asarray(self.combined(tones=tones)[:, self.subchannels] * coupling[..., None])
        weights, places = self.antenna_weights(tones=tones), self.paths.places(tones=tones)
        combined = np.einsum("mak,maekn->mken", weights, elements[..., places])
        beams = self.beam_weights(tones=tones)
        # One mobile at a time: all at once would take gigabytes where many streams share a sub-channel.
        return np.array([np.einsum("sen,se->sn", paths[self.subchannels], beams) for paths in combined])

    def beam_weights(self, *, tones: bool) -> Complexes:
        """Return the perfect beams of the tones or of downlink data. -> (n_streams, n_elements)."""
        if self._has_own_beams(tones=tones):
            return np.asarray(self.streams.beams)
        aims, beams = self._aims(tones=tones), self.paths.way(DOWN).beams
        return directions(self.scenario)[aims].conj() if beams is None else beams[aims, self.subchannels]

    def antenna_weights(self, *, tones: bool, powers_w: Floats | None = None) -> Complexes:
        """Return the mobiles' weights, to receive or send. -> (n_mobiles, n_antennas, n_subchannels).

        An analogue combiner has one pair for the whole band, to suit `powers_w`; without them it is ideal.
        """
        own = self.paths.way(DOWN if tones else self._data_way).paths[..., self.paths.places(tones=tones)]
        n_mobiles, n_antennas, n_subchannels, n = own.shape
        if self._has_one_each:
            # As in the paper, such a mobile takes its own sub-channel's weights for the whole band.
            own = own[np.arange(n_mobiles), :, np.argsort(default_owners(self.scenario))]
        elif self.scenario.impairments.combiner == "analogue" and powers_w is not None:
            own_w = powers_w * (self._aims(tones=tones) == np.arange(n_mobiles)[:, None])
            own_w = np.where(own_w.any(axis=1, keepdims=True), own_w, powers_w)
            bands_w = own_w @ (self.subchannels[:, None] == np.arange(n_subchannels))
            own = own * np.sqrt(bands_w)[:, None, :, None]
        else:
            own = own.swapaxes(1, 2).reshape(-1, n_antennas, n)
        weights = combiner.subchannel_weights(own.swapaxes(0, 1).reshape(n_antennas, len(own), -1))
        by_mobile = weights.reshape(n_antennas, n_mobiles, -1).swapaxes(0, 1)
        return np.broadcast_to(by_mobile, (n_mobiles, n_antennas, n_subchannels))

    @cached_property
    def parts(self) -> Impairments:
        plain = Channel(self.paths, _default_streams(self.scenario))  # every design meets the same parts
        return with_headroom(self.scenario, float(plain.downlink_gains.max() * plain.data_gains.max()))

    @property
    def responses(self) -> Responses:
        return self.layers[0]

    @cached_property
    def layers(self) -> tuple[Responses, ...]:
        """Made on first use: the paper's power control takes sizes that no waveform or array could hold."""
        return tuple(self._responses(rows, tones=self._data_way == UP) for rows in self.layer_streams)

    @cached_property
    def tone_responses(self) -> Responses:
        is_alike = self._data_way == UP or (
            self.streams.beams is None and np.array_equal(self.streams.aims, self._aims(tones=False))
        )
        return self.responses if is_alike else self._responses(self.layer_streams[0], tones=True)

    @property
    def _data_way(self) -> int:
        return UP if self.scenario.link == "uplink" else DOWN

    @cached_property
    def _has_one_each(self) -> bool:
        return has_one_each(self.scenario) and np.array_equal(
            self.owners, default_owners(self.scenario)[self.subchannels]
        )

    def _has_own_beams(self, *, tones: bool) -> bool:
        return self.streams.beams is not None and tones == self.scenario.has_tones

    def _aims(self, *, tones: bool) -> Ints:
        return self.streams.aims if tones or not self.scenario.has_tones else self.owners

    def _points_aside(self, *, tones: bool) -> bool:
        """Whether a beam points at a mobile that does not own its stream."""
        return bool((self._aims(tones=tones) != self.owners).any())

    @cached_property
    def _plain_gains(self) -> Floats | None:
        """Where mobiles take the sub-channels in turn, the gains need no table of all mobiles."""
        coefficients, in_turn = self.paths.coefficients, self.subchannels % self.scenario.n_mobiles
        if coefficients is None or self.streams.beams is not None or (self.owners != in_turn).any():
            return None
        if self._points_aside(tones=False):
            return None
        return np.asarray(gains_of(self.scenario, coefficients[None])[0][:, self.subchannels])

    @cached_property
    def _bin_gains(self) -> Floats:
        return squared(self._own(tones=False))

    def _own(self, *, tones: bool) -> Complexes:
        if not (self._has_own_beams(tones=tones) or self._points_aside(tones=tones)):
            return self.combined(tones=tones)[self.owners, self.subchannels]
        return self.arriving(tones=tones)[self.owners, np.arange(self.owners.size)]

    def _responses(self, rows: Ints, *, tones: bool) -> Responses:
        """`rows` are a layer's streams; an empty place takes any. `tones` says which beams they take."""
        scenario, parts = self.scenario, self.parts
        layout, _ = equal_frames(scenario)
        check_waveform(scenario, layout)
        owners, beam_of = self.owners[rows], self._aims(tones=tones)[rows]
        bins = slice(None) if scenario.is_selective else layout.subchannel_of_bins
        down, up = self.paths.way(DOWN), self.paths.way(self._data_way)
        downlink, uplink, elements, weights = down.paths[..., bins], up.paths[..., bins], None, None
        downlink_beams = steer(scenario, DOWN)
        uplink_beams = steer(scenario, UP) if scenario.is_full_duplex else downlink_beams
        if down.elements is not None:
            # Each sub-channel's beam is folded into its bins, and every mobile hears it.
            elements, weights = down.elements[..., bins], self.beam_weights(tones=tones)[rows]
            downlink = np.einsum("maef,fe->maf", elements, weights[layout.subchannel_of_bins])
            assert up.elements is not None
            assert up.beams is not None
            listening = up.beams[owners, np.arange(owners.size)][layout.subchannel_of_bins]
            uplink = np.einsum("maef,fe->maf", up.elements[..., bins], listening)
        elif self._has_own_beams(tones=tones):
            downlink_beams = Beams(downlink_beams.responses, self.beam_weights(tones=tones)[rows])
            beam_of = np.arange(owners.size)
        if self._has_one_each and self.paths.coefficients is not None:
            # What such a mobile spills on to the others' sub-channels takes the path of its own.
            own = up.paths[np.arange(scenario.n_mobiles), :, np.argsort(default_owners(scenario))]
            uplink = np.repeat(own[..., None], uplink.shape[2], -1)
        delays = [round(delay_s * layout.numerology.sample_rate_hz, 6) for delay_s in parts.echo_delays_s]
        responses = Responses(
            layout=layout,
            owners=owners,
            beam_of=beam_of,
            downlink=downlink,
            uplink=uplink,
            downlink_beams=downlink_beams,
            uplink_beams=uplink_beams,
            elements=elements,
            element_weights=weights,
            echoes=tuple(
                Taps.of_echoes(delays, parts.echo_gains_db, scenario.seeds.stream(Purpose.ECHOES, mobile))
                for mobile in range(scenario.n_mobiles)
            ),
            is_uplink=scenario.link == "uplink",
            excess_gain=from_db(-parts.excess_loss_db),
            leak_gain=from_db(-parts.tone_isolation_db) * scenario.is_full_duplex,
            noise_w=scenario.channel.noise_w,
            noise_before_splitter=scenario.channel.noise_before_splitter,
        )
        check_energy(responses)
        return responses


def draw_channel(scenario: Scenario, move: Move = still) -> Channel:
    """Return the scenario's draw, with a stream on each sub-channel for its default owner."""
    return Channel(Paths(scenario, move), _default_streams(scenario))


def _default_streams(scenario: Scenario) -> Streams:
    owners = default_owners(scenario)
    return Streams(subchannels=np.arange(owners.size), owners=owners, aims=owners)


def at_draw(scenario: Scenario, draw: int) -> Scenario:
    return scenario.model_copy(update={"channel": scenario.channel.model_copy(update={"draw": draw})})


def draw_gains(scenario: Scenario, first_draw: int, n_draws: int) -> tuple[Floats, Floats | None]:
    """Return the gains of many draws, each (n_draws, n_subchannels): downlink, and uplink if data goes up."""
    if draw_channel(scenario)._plain_gains is not None:
        gains = gains_of(scenario, draw_coefficients(scenario, first_draw, n_draws))
    else:
        channels = (draw_channel(at_draw(scenario, first_draw + draw)) for draw in range(n_draws))
        gains = np.array([(each.downlink_gains, each.data_gains) for each in channels])
    return gains[:, DOWN].copy(), gains[:, UP].copy() if scenario.link == "uplink" else None
