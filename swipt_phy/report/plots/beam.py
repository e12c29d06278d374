"""The pattern of the base station's beams."""

import math

import numpy as np
from matplotlib.axes import Axes

from swipt_phy.arrays import Complexes, Floats
from swipt_phy.errors import InputError
from swipt_phy.link.beams import angles_deg, array_of, steer
from swipt_phy.link.results import AllocationResult
from swipt_phy.report.plots.drawing import legend_above, require, spread_picks
from swipt_phy.report.plots.style import COLOURS, GREY
from swipt_phy.rf.array import PlanarArray

_MOST_BEAMS = 6
_FLOOR_DB = -40.0
_POINTS_PER_COLUMN = 24
_MOST_TERMS = 2**21  # angles times columns, for each beam


def beam_pattern(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each transmit beam over azimuth, at its mobile's distance. 0 dB is a perfect beam."""
    scenario = require(result, AllocationResult).scenario
    if scenario.has_measured_gains:
        raise InputError("result: its gains were measured, so it has no geometry to draw a beam from")
    array, beams, azimuths_deg = array_of(scenario), steer(scenario), angles_deg(scenario)
    n_columns = np.unique(array.across_m).size
    n_angles = max(min(max(_POINTS_PER_COLUMN * n_columns, 361), _MOST_TERMS // n_columns, 4001), 9)
    own_db = _decibels((beams.responses * beams.weights).sum(axis=1))
    shown = _shown_beams(result)
    for colour, mobile in zip(COLOURS, shown, strict=False):
        azimuth_deg, distance_m = azimuths_deg[mobile], scenario.mobile.distances_m[mobile]
        axis_deg = np.union1d(np.linspace(-90, 90, n_angles), [azimuth_deg])
        cut = _azimuth_cut(array, beams.weights[mobile], distance_m, azimuth_deg, axis_deg)
        ax.plot(axis_deg, _decibels(cut), color=colour, lw=0.8, label=f"mobile {mobile}")
        ax.plot(azimuth_deg, own_db[mobile], "o", color=colour, ms=4.5, zorder=3)
    if others := sorted(set(range(scenario.n_mobiles)) - set(shown)):
        size = 4.5 if len(others) < 20 else 1.5
        places_deg = np.array(azimuths_deg)[others]
        ax.plot(places_deg, own_db[others], "o", color=GREY, mfc="none", ms=size, label="other mobiles")
    ax.set_xlim(-90, 90)
    ax.set_xticks(range(-90, 91, 30))
    ax.set_ylim(max(min(_FLOOR_DB, own_db.min() - 3), 2 * _FLOOR_DB), 2.5)
    ax.set_xlabel("Azimuth (degrees from broadside)")
    ax.set_ylabel("Relative gain (dB)")
    legend_above(ax)
    return ax


def _shown_beams(result: AllocationResult) -> list[int]:
    """Return a few of the mobiles whose beams carry power, or of all if none does."""
    powered = {s.mobile for s in result.subchannels if s.downlink_power_w or s.tone_power_w}
    return spread_picks(sorted(powered or range(len(result.mobiles))), _MOST_BEAMS)


def _azimuth_cut(
    array: PlanarArray, weights: Complexes, distance_m: float, azimuth_deg: float, axis_deg: Floats
) -> Complexes:
    """Return a beam's amplitude along the horizon.

    Each column of elements acts as one, with the sum that it has toward the mobile. That is exact
    there, and elsewhere within the Fresnel approximation.
    """
    across_m, column_of = np.unique(array.across_m, return_inverse=True)
    line = PlanarArray(across_m=across_m, up_m=np.zeros_like(across_m), wavelength_m=array.wavelength_m)
    columns = np.zeros(across_m.size, np.complex128)
    np.add.at(columns, column_of, weights * array.spherical_response(distance_m, azimuth_deg))
    columns /= line.spherical_response(distance_m, azimuth_deg) * math.sqrt(array.n_elements)
    return np.array([line.spherical_response(distance_m, angle_deg) @ columns for angle_deg in axis_deg])


def _decibels(amplitudes: Complexes) -> Floats:
    levels_db: Floats = 20 * np.log10(np.maximum(abs(amplitudes), 1e-6))
    return levels_db
