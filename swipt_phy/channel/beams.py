"""The base station's beams, and how each couples to each mobile."""

import functools
import math

import numpy as np

from swipt_phy.base.arrays import Complexes
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_STEERING_WEIGHTS
from swipt_phy.base.seeds import Purpose
from swipt_phy.channel.draws import DOWN, angles_deg
from swipt_phy.rf.array import PlanarArray
from swipt_phy.rf.responses import Beams
from swipt_phy.scenario import Scenario

_MOST_KEPT_WEIGHTS = 2**16


def array_of(scenario: Scenario, direction: int = DOWN) -> PlanarArray:
    return _array(
        scenario.array_shape, scenario.channel.wavelength_m, direction if scenario.is_full_duplex else None
    )


@functools.lru_cache(maxsize=4)
def _array(shape: tuple[int, int], wavelength_m: float, half: int | None) -> PlanarArray:
    array = PlanarArray.grid(*shape, wavelength_m)
    return array if half is None or array.n_elements == 1 else array.halves()[half]


def steer(scenario: Scenario, direction: int = DOWN) -> Beams:
    if scenario.channel.response:  # its beams are folded into it, which leaves one element
        return Beams(*np.ones((2, scenario.n_mobiles, 1), np.complex128))
    array, impairments = array_of(scenario, direction), scenario.impairments
    if scenario.n_mobiles * array.n_elements > MAX_STEERING_WEIGHTS:
        raise InputError(
            f"base_station.elements: {array.n_elements} elements for each of {scenario.n_mobiles} mobiles "
            f"pass the limit of {MAX_STEERING_WEIGHTS} beam weights"
        )
    places = tuple(zip(scenario.mobile.distances_m, angles_deg(scenario), strict=True))
    geometry = (
        scenario.array_shape,
        scenario.channel.wavelength_m,
        direction if scenario.is_full_duplex else None,
    )
    # A sweep asks for the same responses at every draw; only small ones are worth keeping.
    toward = _kept_toward if len(places) * array.n_elements <= _MOST_KEPT_WEIGHTS else _toward
    responses = toward(*geometry, tuple((*place, 0.0) for place in places))
    errors_deg = impairments.pointing_error_deg * scenario.seeds.stream(Purpose.POINTING).standard_normal(
        (len(places), 2)
    )
    aims = tuple(
        (None if impairments.beam == "plane" else distance_m, angle_deg + across_deg, up_deg + 0.0)
        for (distance_m, angle_deg), (across_deg, up_deg) in zip(places, errors_deg.tolist(), strict=True)
    )
    return Beams(responses, toward(*geometry, aims).conj())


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
