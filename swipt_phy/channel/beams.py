"""The array's steering vectors toward the mobiles, and the beams that it steers at them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SHARING_MOBILES, MAX_STEERING_WEIGHTS
from swipt_phy.base.seeds import Purpose
from swipt_phy.channel.draws import DOWN, angles_deg
from swipt_phy.rf.array import PlanarArray
from swipt_phy.rf.beams import ArrayBeams
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import has_gain_list, has_gain_table

# A sweep asks for the same steering vectors at every draw. Those with up to this many entries are cached.
_MOST_CACHED_WEIGHTS = 2**16
# A beam that brings another mobile more than this share of its peak power overlaps that mobile's.
_OVERLAP = 0.01


class _Geometry(NamedTuple):
    shape: tuple[int, int]  # rows and columns of the whole array
    wavelength_m: float
    half: int | None  # in full duplex, the half that is meant: DOWN or UP


class _Focus(NamedTuple):
    distance_m: float | None  # None: infinitely far, so a plane wave
    azimuth_deg: float
    elevation_deg: float


def has_own_elements(scenario: Scenario) -> bool:
    """Whether each element has paths of its own, rather than the same but for their phase."""
    if scenario.channel.response is not None:
        return True
    return scenario.channel.scatterers == "array" and scenario.has_geometry


def array_of(scenario: Scenario, direction: int = DOWN) -> PlanarArray:
    """Return the elements that serve a direction: in full duplex, half of them."""
    return _array(_geometry(scenario, direction))


def steering_vectors(scenario: Scenario, direction: int = DOWN) -> Complexes:
    """Return the unit-norm steering vector to each mobile's position. -> (n_mobiles, n_elements)."""
    return _checked_steering(scenario, direction, _mobile_positions(scenario))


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
    foci = tuple(
        _Focus(
            None if impairments.beam == "plane" else position.distance_m,
            position.azimuth_deg + azimuth_error_deg,
            position.elevation_deg + elevation_error_deg,
        )
        for position, (azimuth_error_deg, elevation_error_deg) in zip(
            _mobile_positions(scenario), errors_deg, strict=True
        )
    )
    return ArrayBeams(
        steering_vectors(scenario, direction), _checked_steering(scenario, direction, foci).conj()
    )


def beams_overlap(scenario: Scenario) -> bool:
    """Whether a mobile gets enough of another's beam that a plan should count it."""
    if scenario.n_mobiles == 1 or has_gain_list(scenario):
        return False
    if has_own_elements(scenario) or has_gain_table(scenario) or scenario.n_mobiles > MAX_SHARING_MOBILES:
        return True
    return _any_overlap(_geometry(scenario, DOWN), _mobile_positions(scenario))


@functools.lru_cache(maxsize=8)
def _any_overlap(geometry: _Geometry, positions: tuple[_Focus, ...]) -> bool:
    steering = _steering(geometry, positions)
    cross_gains = abs_squared(steering @ steering.conj().T)
    return bool(np.triu(cross_gains, 1).max() > _OVERLAP)


def _geometry(scenario: Scenario, direction: int) -> _Geometry:
    half = direction if scenario.is_full_duplex else None
    return _Geometry(scenario.array_shape, scenario.channel.wavelength_m, half)


def _mobile_positions(scenario: Scenario) -> tuple[_Focus, ...]:
    positions = zip(scenario.mobile.distances_m, angles_deg(scenario), strict=True)
    return tuple(_Focus(distance_m, azimuth_deg, 0.0) for distance_m, azimuth_deg in positions)


@functools.lru_cache(maxsize=4)
def _array(geometry: _Geometry) -> PlanarArray:
    array = PlanarArray.grid(*geometry.shape, geometry.wavelength_m)
    if geometry.half is None or array.n_elements == 1:
        return array
    return array.halves()[geometry.half]


def _checked_steering(scenario: Scenario, direction: int, foci: tuple[_Focus, ...]) -> Complexes:
    geometry = _geometry(scenario, direction)
    n_elements = _array(geometry).n_elements
    n_weights = scenario.n_mobiles * n_elements
    if n_weights > MAX_STEERING_WEIGHTS:
        raise InputError(
            f"base_station.elements: {n_elements} elements for each of {scenario.n_mobiles} mobiles "
            f"exceed the limit of {MAX_STEERING_WEIGHTS:,} beam weights; use fewer elements or mobiles"
        )
    if n_weights <= _MOST_CACHED_WEIGHTS:
        return _cached_steering(geometry, foci)
    return _steering(geometry, foci)


def _steering(geometry: _Geometry, foci: tuple[_Focus, ...]) -> Complexes:
    """Return the unit-norm steering vector to each focus. -> (n_foci, n_elements)."""
    array = _array(geometry)
    responses = []
    for distance_m, azimuth_deg, elevation_deg in foci:
        if distance_m is None:
            responses.append(array.plane_response(azimuth_deg, elevation_deg))
        else:
            responses.append(array.spherical_response(distance_m, azimuth_deg, elevation_deg))
    return np.array(responses) / math.sqrt(array.n_elements)


_cached_steering = functools.lru_cache(maxsize=8)(_steering)
