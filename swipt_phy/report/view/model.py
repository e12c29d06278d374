"""What a result does not hold, asked of the model again. The rest of `report` reads only results."""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.units import to_db
from swipt_phy.channel import equal_frames, frame_layout
from swipt_phy.channel.beams import array_of, steer
from swipt_phy.channel.draws import angles_deg, scan_gains
from swipt_phy.link.verdict import FALSE_ALARM_CHANCE
from swipt_phy.rf.array import PlanarArray
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario import Scenario

RUNS_PER_FALSE_ALARM = 1 / FALSE_ALARM_CHANCE
_POINTS_PER_COLUMN = 24
_MOST_TERMS = 2**21  # angles times columns, for each beam


def frame_samples(scenario: Scenario) -> int:
    return equal_frames(scenario)[0].n_samples


def combined_noise_w(scenario: Scenario) -> float:
    """Return the noise out of one mobile's combiner, over the whole sampled band."""
    channel = scenario.channel
    return frame_layout(scenario).sample_noise_w(channel.noise_before_splitter * channel.noise_w)


def antenna_gains_db(scenario: Scenario, mobile: int) -> dict[str, float]:
    """Return the terms of Friis's formula, from the base station to one antenna of a mobile."""
    wavelength_m = scenario.channel.wavelength_m
    return {
        "array gain": to_db(aperture_gain(scenario.array_area_m2, wavelength_m)),
        "scan loss": to_db(scan_gains(scenario)[mobile]),
        "free-space loss": -2 * to_db(4 * math.pi * scenario.mobile.distances_m[mobile] / wavelength_m),
        "mobile's antenna gain": to_db(aperture_gain(scenario.mobile.aperture_m2, wavelength_m)),
    }


class Beams:
    """The transmit beams, one for each mobile. An amplitude of 1 is a perfect beam."""

    def __init__(self, scenario: Scenario) -> None:
        steered = steer(scenario)
        self._array, self._weights = array_of(scenario), steered.weights
        self._distances_m = scenario.mobile.distances_m
        self.azimuths_deg: Floats = np.array(angles_deg(scenario))
        self.own_amplitudes: Complexes = (steered.responses * steered.weights).sum(axis=1)

    def azimuth_cut(self, mobile: int) -> tuple[Floats, Complexes]:
        """Return azimuths along the horizon, and a mobile's beam at each, at that mobile's distance.

        Each column of elements acts as one, with the sum that it has toward the mobile. That is exact
        there, and elsewhere within the Fresnel approximation.
        """
        array, distance_m, azimuth_deg = self._array, self._distances_m[mobile], self.azimuths_deg[mobile]
        across_m, column_of = np.unique(array.across_m, return_inverse=True)
        n_angles = min(max(_POINTS_PER_COLUMN * across_m.size, 361), _MOST_TERMS // across_m.size, 4001)
        axis_deg = np.union1d(np.linspace(-90, 90, max(n_angles, 9)), [azimuth_deg])
        line = PlanarArray(across_m=across_m, up_m=np.zeros_like(across_m), wavelength_m=array.wavelength_m)
        columns = np.zeros(across_m.size, np.complex128)
        terms = self._weights[mobile] * array.spherical_response(distance_m, azimuth_deg)
        np.add.at(columns, column_of, terms)
        columns /= line.spherical_response(distance_m, azimuth_deg) * math.sqrt(array.n_elements)
        cut = [line.spherical_response(distance_m, angle_deg) @ columns for angle_deg in axis_deg]
        return axis_deg, np.array(cut)
