"""The weights of a recording's channels.

With a channel for each of the array's elements, the samples hold the design's beams. With any other count
they stand for the signal ahead of the array, which must then be able to steer it by itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.channel.draws import angles_deg
from swipt_phy.plan.planning import Plan
from swipt_phy.rf.array import PlanarArray
from swipt_phy.scenario import Scenario
from swipt_phy.sdr.elements import count_elements, misses_beams


@dataclass(frozen=True)
class Beamformer:
    weights: Complexes  # (n_channels, n_beams)
    data_beams: Ints  # which of them each stream takes
    tone_beams: Ints  # and each tone
    # Where the channels feed the array's elements: the gains with which each stream is heard,
    # (n_streams, n_channels, n_subcarriers).
    paths: Complexes | None = None

    @property
    def feeds_elements(self) -> bool:
        return self.paths is not None

    @classmethod
    def plain(cls, n_streams: int) -> "Beamformer":
        return cls(np.ones((1, 1), np.complex128), *np.zeros((2, n_streams), np.int64))


def beamformer(plan: Plan, antennas: int) -> Beamformer:
    """Return the weights of the base station's channels."""
    scenario, channel, streams = plan.scenario, plan.channel, plan.design.streams
    n_elements, is_shared = count_elements(channel), len(channel.layer_streams) > 1
    cause = None
    if is_shared:
        cause = "streams share a sub-channel"
    elif streams.beams is not None:
        cause = "the design has beams of its own"
    elif antennas > 1 and not channel.steers_by_position:
        cause = "each element of the array has its own propagation paths"
    if cause and antennas != n_elements:
        raise InputError(
            f"--antennas: {cause}, so the file needs a channel for each transmitting element; "
            f"give --antennas {n_elements}"
        )
    if cause and misses_beams(channel):
        raise InputError(
            f"--antennas: {cause}, so the file must hold the exact beam weights; "
            "leave out impairments.beam and impairments.pointing_error_deg"
        )
    if cause or (1 < antennas == n_elements and not misses_beams(channel)):
        return _of_elements(plan)
    if antennas == 1:
        return Beamformer.plain(streams.owners.size)
    array = PlanarArray.grid(*antenna_shape(scenario, antennas), scenario.channel.wavelength_m)
    places = zip(scenario.mobile.distances_m, angles_deg(scenario), strict=True)
    responses = np.array([array.spherical_response(*place) for place in places])
    weights = np.asarray(responses.T.conj() / math.sqrt(antennas), np.complex128)
    return Beamformer(
        weights, streams.owners if plan.design.has_tones else streams.beam_targets, streams.beam_targets
    )


def antenna_shape(scenario: Scenario, antennas: int) -> tuple[int, int]:
    """Return rows and columns: the scenario's own array if it has that many elements, else a line."""
    return scenario.array_shape if math.prod(scenario.array_shape) == antennas else (1, antennas)


def _of_elements(plan: Plan) -> Beamformer:
    design, channel, responses = plan.design, plan.channel, plan.channel.responses
    is_tones = design.is_uplink or not design.powers_w.any()  # the data is measured, if there is any
    beams, own = channel.beam_weights(tones=is_tones), np.arange(design.owners.size)
    combiners = channel.antenna_weights(
        tones=is_tones, powers_w=design.tones_w if is_tones else design.powers_w
    )
    bins = responses.layout.subcarriers[channel.subchannels]
    # A stream that nobody receives is measured along its own beam.
    paths = np.repeat(beams.conj()[..., None], bins.shape[1], -1)
    for s in np.flatnonzero(design.tones_w if is_tones else plan.prediction.snrs):
        listener = (design.streams.beam_targets if is_tones else design.owners)[s]
        paths[s] = responses.element_gains(listener, combiners)[:, bins[s]]
    if is_tones or not design.has_tones:
        return Beamformer(beams.T, own, own, paths)
    return Beamformer(np.concatenate([beams, channel.beam_weights(tones=True)]).T, own, own + own.size, paths)
