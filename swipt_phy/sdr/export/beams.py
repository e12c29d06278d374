"""The weights of a recording's channels.

With a channel for each of the array's elements, the samples hold the design's beams. With any other count
they stand for the signal ahead of the array, which must then be able to steer it by itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.plan.planning import Plan
from swipt_phy.rf.array import PlanarArray
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of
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
        """Return that of one channel, which carries every stream and tone as it is."""
        first_beam = np.zeros(n_streams, np.int64)
        return cls(np.ones((1, 1), np.complex128), data_beams=first_beam, tone_beams=first_beam)


def beamformer(plan: Plan, antennas: int) -> Beamformer:
    """Return the weights of the base station's channels."""
    channel = plan.channel
    streams = plan.design.streams
    n_elements = count_elements(channel)
    cause = None  # why the array cannot steer the signal by itself
    if len(channel.layer_streams) > 1:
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
    return _steered(plan, antennas)


def _steered(plan: Plan, antennas: int) -> Beamformer:
    """Return a beam for each mobile from an array of so many antennas: w = a* / √N, for its response a."""
    scenario = plan.scenario
    streams = plan.design.streams
    array = PlanarArray.grid(*antenna_shape(scenario, antennas), scenario.channel.wavelength_m)
    geometry = geometry_of(scenario)
    bearings = np.c_[geometry.distances_m, geometry.azimuths_deg, geometry.elevations_deg].tolist()
    responses = np.array([array.spherical_response(*bearing) for bearing in bearings])
    weights = np.asarray(responses.T.conj() / math.sqrt(antennas), np.complex128)
    data_beams = streams.owners if plan.design.has_tones else streams.beam_targets
    return Beamformer(weights, data_beams, tone_beams=streams.beam_targets)


def antenna_shape(scenario: Scenario, antennas: int) -> tuple[int, int]:
    """Return rows and columns: the scenario's own array if it has that many elements, else a line."""
    return scenario.array_shape if math.prod(scenario.array_shape) == antennas else (1, antennas)


def _of_elements(plan: Plan) -> Beamformer:
    """Return the design's own beams, one for each stream, and the paths on which the streams are received."""
    design = plan.design
    channel = plan.channel
    # The ceilings are measured on the data, if the base station sends any, and else on the tones.
    is_tones = design.is_uplink or not design.powers_w.any()
    beams = channel.beam_weights(tones=is_tones)  # (n_streams, n_elements)
    powers_w = design.tones_w if is_tones else design.powers_w
    combiners = channel.antenna_weights(tones=is_tones, powers_w=powers_w)
    receivers = design.streams.beam_targets if is_tones else design.owners
    bins = channel.responses.layout.subcarriers[channel.subchannels]
    # A stream that nobody receives is measured along its own beam.
    paths = np.repeat(beams.conj()[..., None], bins.shape[1], -1)
    for stream in np.flatnonzero(design.tones_w if is_tones else plan.prediction.snrs):
        paths[stream] = channel.responses.element_gains(receivers[stream], combiners)[:, bins[stream]]

    indices = np.arange(design.owners.size)
    if is_tones or not design.has_tones:
        return Beamformer(beams.T, indices, indices, paths)
    # The tones have beams of their own, which follow the data's.
    all_beams = np.concatenate([beams, channel.beam_weights(tones=True)])
    return Beamformer(all_beams.T, indices, indices + indices.size, paths)
