"""The base station's beams, and how each couples to each mobile."""

import functools
import math
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Complexes, squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SHARING_MOBILES, MAX_STEERING_WEIGHTS
from swipt_phy.base.seeds import Purpose
from swipt_phy.channel.draws import DOWN, angles_deg
from swipt_phy.rf.array import PlanarArray
from swipt_phy.rf.responses import Beams
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import has_gain_list, has_gain_table

_MOST_KEPT_WEIGHTS = 2**16
_OVERLAP = 0.01  # of a beam's peak, at another mobile


def array_of(scenario: Scenario, direction: int = DOWN) -> PlanarArray:
    return _array(*_geometry(scenario, direction))


@functools.lru_cache(maxsize=4)
def _array(shape: tuple[int, int], wavelength_m: float, half: int | None) -> PlanarArray:
    array = PlanarArray.grid(*shape, wavelength_m)
    return array if half is None or array.n_elements == 1 else array.halves()[half]


def steer(scenario: Scenario, direction: int = DOWN) -> Beams:
    if has_own_elements(scenario):  # the beams are folded into the paths, which leaves one element
        return Beams(*np.ones((2, scenario.n_mobiles, 1), np.complex128))
    impairments, places = scenario.impairments, _places(scenario)
    errors_deg = impairments.pointing_error_deg * scenario.seeds.stream(Purpose.POINTING).standard_normal(
        (len(places), 2)
    )
    aims = tuple(
        (None if impairments.beam == "plane" else distance_m, angle_deg + across_deg, up_deg + 0.0)
        for (distance_m, angle_deg), (across_deg, up_deg) in zip(places, errors_deg.tolist(), strict=True)
    )
    return Beams(directions(scenario, direction), _responses(scenario, direction, aims).conj())


def has_own_elements(scenario: Scenario) -> bool:
    """Whether each element has paths of its own, rather than the same but for their phase."""
    return scenario.channel.response is not None or (
        scenario.channel.scatterers == "array" and scenario.has_geometry
    )


def directions(scenario: Scenario, direction: int = DOWN) -> Complexes:
    """Return the array's unit-norm response to each mobile's place. -> (n_mobiles, n_elements)."""
    return _responses(scenario, direction, tuple((*place, 0.0) for place in _places(scenario)))


def overlap(scenario: Scenario) -> bool:
    """Whether a mobile gets enough of another's beam that a plan should count it."""
    if scenario.n_mobiles == 1 or has_gain_list(scenario):
        return False
    if has_own_elements(scenario) or has_gain_table(scenario) or scenario.n_mobiles > MAX_SHARING_MOBILES:
        return True
    return _overlap(*_geometry(scenario, DOWN), tuple((*place, 0.0) for place in _places(scenario)))


@functools.lru_cache(maxsize=8)
def _overlap(*where: Any) -> bool:
    responses = _toward(*where)
    return bool(np.triu(squared(responses @ responses.conj().T), 1).max() > _OVERLAP)


def _places(scenario: Scenario) -> tuple[tuple[float, float], ...]:
    return tuple(zip(scenario.mobile.distances_m, angles_deg(scenario), strict=True))


def _geometry(scenario: Scenario, direction: int) -> tuple[tuple[int, int], float, int | None]:
    return scenario.array_shape, scenario.channel.wavelength_m, direction if scenario.is_full_duplex else None


def _responses(
    scenario: Scenario, direction: int, aims: tuple[tuple[float | None, float, float], ...]
) -> Complexes:
    n_elements = array_of(scenario, direction).n_elements
    if scenario.n_mobiles * n_elements > MAX_STEERING_WEIGHTS:
        raise InputError(
            f"base_station.elements: {n_elements} elements for each of {scenario.n_mobiles} mobiles "
            f"exceed the limit of {MAX_STEERING_WEIGHTS:,} beam weights; use fewer elements or mobiles"
        )
    # A sweep asks for the same responses at every draw; only small ones are worth keeping.
    toward = _kept_toward if len(aims) * n_elements <= _MOST_KEPT_WEIGHTS else _toward
    return toward(*_geometry(scenario, direction), aims)


def _toward(
    shape: tuple[int, int],
    wavelength_m: float,
    half: int | None,
    aims: tuple[tuple[float | None, float, float], ...],
) -> Complexes:
    """Return the unit-norm response to each distance, azimuth and elevation. No distance: a plane wave."""
    array = _array(shape, wavelength_m, half)
    responses = [
        array.plane_response(*angles) if distance_m is None else array.spherical_response(distance_m, *angles)
        for distance_m, *angles in aims
    ]
    return np.array(responses) / math.sqrt(array.n_elements)


_kept_toward = functools.lru_cache(maxsize=8)(_toward)
