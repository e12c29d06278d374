"""The power density in free space, under the beams that a plan really forms.

Let f(p) be the elements' fields at the point p: see `Sites.fields`. Streams are uncorrelated, so beams w_b of
the powers P_b give

    S(p) = Σ_b P_b |f(p)ᵀ w_b|² + P_stray ‖f(p)‖²,

where P_stray is what each element sends in a random phase. Where tones and data take turns, a point has the
higher of their two densities.
"""

import functools
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.channel import Channel
from swipt_phy.channel.beams import steered_beams, steering_vectors
from swipt_phy.plan.design import Design
from swipt_phy.plan.training import training_of
from swipt_phy.rf.geometry import Geometry
from swipt_phy.rf.sites import Sites

_BLOCK_FIELDS = 2**16  # points times elements, whose fields are held at once


class Emission(NamedTuple):
    """What all sites send at one time: the tones, or the downlink data."""

    weights: Complexes  # w, of unit norm, (n_beams, n_elements)
    powers_w: Floats  # P, (n_beams,)
    stray_w: float = 0.0  # P_stray


def emissions_of(
    channel: Channel, design: Design, trained_weights: Complexes | None = None
) -> list[Emission]:
    """`channel` must have the design's streams.

    `trained_weights`, (n_mobiles, n_elements), are those that a run's training gave. Without them, trained
    beams count by their mean.
    """
    emissions = []
    if design.has_tones:
        emissions.append(_emission(channel, design.tones_w, trained_weights, tones=True))
    if not design.is_uplink:
        emissions.append(_emission(channel, design.powers_w, trained_weights, tones=False))
    return emissions


def densities_at_points(emissions: list[Emission], sites: Sites, points_m: Floats) -> Floats:
    """Return S in W/m². (n_points, 3) -> (n_points,)."""
    densities_w_per_m2 = np.empty(len(points_m))
    for block in _point_blocks(sites, len(points_m)):
        densities_w_per_m2[block] = _densities(emissions, _fields(sites, points_m[block]))
    return densities_w_per_m2


def densities_at_mobiles(emissions: list[Emission], geometry: Geometry) -> Floats:
    """Return S in W/m², (n_mobiles,)."""
    if len(_point_blocks(geometry.sites, len(geometry.positions_m))) == 1:
        return _densities(emissions, _fields_at_mobiles(geometry))
    return densities_at_points(emissions, geometry.sites, geometry.positions_m)


def _point_blocks(sites: Sites, n_points: int) -> list[slice]:
    """Split the points, so that the paths from every element to one block of them take little memory."""
    size = max(_BLOCK_FIELDS // (sites.n_sites * sites.array.n_elements), 1)
    return [slice(start, start + size) for start in range(0, n_points, size)]


def _emission(
    channel: Channel, powers_w: Floats, trained_weights: Complexes | None, *, tones: bool
) -> Emission:
    """Return the tones or the data, given each stream's power.

    Designed weights are sent exactly. Streams that are steered at one mobile share its beam.
    """
    scenario = channel.scenario
    # A design's weights and targets are those of the tones. Data beside tones is steered at its owners.
    is_beside_tones = scenario.has_tones and not tones
    has_given_beams = channel.streams.beams is not None and not is_beside_tones
    if has_given_beams or not channel.steers_by_position:
        return Emission(channel.beam_weights(tones=tones), powers_w)
    targets = channel.owners if is_beside_tones else channel.streams.beam_targets
    beam_powers_w = np.bincount(targets, powers_w, scenario.n_mobiles).astype(np.float64, copy=False)
    impairments = scenario.impairments
    if trained_weights is not None:
        return Emission(trained_weights, beam_powers_w)
    if impairments.beam == "trained":
        return _trained_emission(channel, beam_powers_w)
    if impairments.beam == "plane" or impairments.pointing_error_deg:
        return Emission(steered_beams(scenario).weights, beam_powers_w)
    return Emission(steering_vectors(scenario).conj(), beam_powers_w)


def _trained_emission(channel: Channel, beam_powers_w: Floats) -> Emission:
    """Return the mean over trainings.

    A trained beam keeps the share g of the perfect beam a*, and spreads the remainder evenly over the other
    M − 1 dimensions of the array. So E[w wᴴ] = (g − s) a* aᵀ + s I, with s = (1 − g) / (M − 1).
    """
    training = training_of(channel, uplink=False)
    stray_shares = (1 - training.gains) / max(training.n_elements - 1, 1)
    return Emission(
        weights=steering_vectors(channel.scenario).conj(),
        powers_w=beam_powers_w * (training.gains - stray_shares),
        stray_w=float(beam_powers_w @ stray_shares),
    )


def _densities(emissions: list[Emission], fields: Complexes) -> Floats:
    """(n_points, n_elements) -> (n_points,)."""
    highest_w_per_m2 = np.zeros(len(fields))
    for weights, powers_w, stray_w in emissions:
        densities_w_per_m2 = abs_squared(fields @ weights.T) @ powers_w
        if stray_w:
            densities_w_per_m2 += stray_w * abs_squared(fields).sum(axis=1)
        highest_w_per_m2 = np.maximum(highest_w_per_m2, densities_w_per_m2)
    return highest_w_per_m2


def _fields(sites: Sites, points_m: Floats) -> Complexes:
    """(n_points, 3) -> (n_points, n_elements of all sites)."""
    return sites.fields(points_m).reshape(len(points_m), -1)


@functools.lru_cache(maxsize=4)
def _fields_at_mobiles(geometry: Geometry) -> Complexes:
    """They are the same in every draw."""
    return _fields(geometry.sites, geometry.positions_m)
