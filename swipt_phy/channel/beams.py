"""The base station's beams, and how each couples to each mobile."""

import math

import numpy as np

from swipt_phy.chain.responses import Beams
from swipt_phy.channel.draws import DOWN
from swipt_phy.errors import InputError
from swipt_phy.limits import MAX_STEERING_WEIGHTS
from swipt_phy.rf.array import PlanarArray
from swipt_phy.scenario import Scenario
from swipt_phy.seeds import Purpose

_SECTOR_DEG = 50.0


def angles_deg(scenario: Scenario) -> tuple[float, ...]:
    if scenario.mobile.angles_deg is not None:
        return scenario.mobile.angles_deg
    if scenario.n_mobiles == 1:
        return (0.0,)
    return tuple(np.linspace(-_SECTOR_DEG, _SECTOR_DEG, scenario.n_mobiles).tolist())


def array_of(scenario: Scenario, direction: int = DOWN) -> PlanarArray:
    array = PlanarArray.grid(*scenario.array_shape, scenario.channel.wavelength_m)
    return array.halves()[direction] if scenario.is_full_duplex else array


def steer(scenario: Scenario, direction: int = DOWN) -> Beams:
    array, impairments = array_of(scenario, direction), scenario.impairments
    if scenario.n_mobiles * array.n_elements > MAX_STEERING_WEIGHTS:
        raise InputError(
            f"base_station.elements: {array.n_elements} elements for each of {scenario.n_mobiles} mobiles "
            f"pass the limit of {MAX_STEERING_WEIGHTS} beam weights"
        )
    normals = scenario.seeds.stream(Purpose.POINTING).standard_normal((scenario.n_mobiles, 2))
    responses, aims = [], []
    for distance_m, angle_deg, (across_deg, up_deg) in zip(
        scenario.mobile.distances_m,
        angles_deg(scenario),
        impairments.pointing_error_deg * normals,
        strict=True,
    ):
        responses.append(array.spherical_response(distance_m, angle_deg))
        if impairments.beam == "plane":
            aims.append(array.plane_response(angle_deg + across_deg, up_deg))
        else:
            aims.append(array.spherical_response(distance_m, angle_deg + across_deg, up_deg))
    norm = math.sqrt(array.n_elements)
    return Beams(np.array(responses) / norm, np.array(aims).conj() / norm)
