"""The array's steering vectors toward the mobiles, and the beams that it steers at them. For one site."""

import functools
import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SHARING_MOBILES, MAX_STEERING_WEIGHTS
from swipt_phy.base.seeds import Purpose
from swipt_phy.channel.draws import DOWN
from swipt_phy.rf.beams import ArrayBeams
from swipt_phy.rf.geometry import Geometry
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of
from swipt_phy.scenario.mobiles import has_gain_list, has_gain_table

# A sweep asks for the same steering vectors at every draw. Those with up to this many entries are cached.
_MOST_CACHED_WEIGHTS = 2**16
# A beam that brings another mobile more than this share of its peak power overlaps that mobile's.
_OVERLAP = 0.01


class Focus(NamedTuple):
    distance_m: float | None  # None: infinitely far, so a plane wave
    azimuth_deg: float
    elevation_deg: float
    has_element_distances: bool  # they then set each element's amplitude, and not only its phase


def has_own_elements(scenario: Scenario) -> bool:
    """Whether each element has paths of its own, rather than the same but for their phase."""
    if scenario.channel.response is not None or scenario.n_sites > 1:
        return True
    return scenario.channel.scatterers == "array" and scenario.has_geometry


def steering_vectors(scenario: Scenario, direction: int = DOWN) -> Complexes:
    """Return the unit-norm steering vector to each mobile's position. -> (n_mobiles, n_elements)."""
    geometry = geometry_of(scenario, direction)
    return _checked_steering(geometry, mobile_foci(geometry))


def steered_beams(scenario: Scenario, direction: int = DOWN) -> ArrayBeams:
    """Return a beam for each mobile, as the array really forms it.

    It is the conjugate of the steering vector to where the mobile is thought to be. That is off by a Gaussian
    pointing error in azimuth and in elevation, and infinitely far for a plane-wave beam.
    """
    if has_own_elements(scenario):  # the beams are folded into the paths, which leaves one element
        ones = np.ones((scenario.n_mobiles, 1), np.complex128)
        return ArrayBeams(steering=ones, weights=ones.copy())
    impairments = scenario.impairments
    normals = scenario.seeds.stream(Purpose.POINTING).standard_normal((scenario.n_mobiles, 2))
    errors_deg = (impairments.pointing_error_deg * normals).tolist()
    geometry = geometry_of(scenario, direction)
    foci = tuple(
        focus._replace(
            distance_m=None if impairments.beam == "plane" else focus.distance_m,
            azimuth_deg=focus.azimuth_deg + azimuth_error_deg,
            elevation_deg=focus.elevation_deg + elevation_error_deg,
        )
        for focus, (azimuth_error_deg, elevation_error_deg) in zip(
            mobile_foci(geometry), errors_deg, strict=True
        )
    )
    return ArrayBeams(steering_vectors(scenario, direction), _checked_steering(geometry, foci).conj())


def beams_overlap(scenario: Scenario) -> bool:
    """Whether a mobile gets enough of another's beam that a plan should count it."""
    if scenario.n_mobiles == 1 or has_gain_list(scenario):
        return False
    if has_own_elements(scenario) or has_gain_table(scenario) or scenario.n_mobiles > MAX_SHARING_MOBILES:
        return True
    return _any_overlap(geometry_of(scenario))


@functools.lru_cache(maxsize=8)
def mobile_foci(geometry: Geometry) -> tuple[Focus, ...]:
    """Return where the array sees each mobile."""
    columns = (
        geometry.distances_m,
        geometry.azimuths_deg,
        geometry.elevations_deg,
        geometry.has_element_distances,
    )
    return tuple(map(Focus, *(column.ravel().tolist() for column in columns)))


def steering_toward(geometry: Geometry, foci: tuple[Focus, ...]) -> Complexes:
    """Return the unit-norm steering vector to each focus. -> (n_foci, n_elements)."""
    assert geometry.sites.n_sites == 1
    array = geometry.sites.array
    responses = []
    for distance_m, azimuth_deg, elevation_deg, has_element_distances in foci:
        if distance_m is None:
            responses.append(array.plane_response(azimuth_deg, elevation_deg))
            continue
        response = array.spherical_response(distance_m, azimuth_deg, elevation_deg)
        if has_element_distances:
            (gains,) = geometry.element_gains(geometry.sites.point_m(distance_m, azimuth_deg, elevation_deg))
            if gains.any():  # behind elements with scan loss there is none, and any beam will do
                response *= np.sqrt(gains / gains.mean())
        responses.append(response)
    return np.array(responses) / math.sqrt(array.n_elements)


_cached_steering = functools.lru_cache(maxsize=8)(steering_toward)


@functools.lru_cache(maxsize=8)
def _any_overlap(geometry: Geometry) -> bool:
    steering = steering_toward(geometry, mobile_foci(geometry))
    cross_gains = abs_squared(steering @ steering.conj().T)
    return bool(np.triu(cross_gains, 1).max() > _OVERLAP)


def _checked_steering(geometry: Geometry, foci: tuple[Focus, ...]) -> Complexes:
    n_elements = geometry.sites.array.n_elements
    n_weights = len(foci) * n_elements
    if n_weights > MAX_STEERING_WEIGHTS:
        raise InputError(
            f"base_station.elements: {n_elements} elements for each of {len(foci)} mobiles "
            f"exceed the limit of {MAX_STEERING_WEIGHTS:,} beam weights; use fewer elements or mobiles"
        )
    if n_weights <= _MOST_CACHED_WEIGHTS:
        return _cached_steering(geometry, foci)
    return steering_toward(geometry, foci)
