"""`power_map`: the power density of a plan at any points."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.link.power_density import densities_at_points, emissions_of
from swipt_phy.link.results import AllocationResult, channel_of, design_of, trained_weights_of
from swipt_phy.rf.sites import Sites
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of


def power_map(result: AllocationResult, points_m: ArrayLike) -> Floats:
    """Return the power density in free space, under the beams that a plan really forms.

    Where tones and data take turns, it is that of the stronger at each point. A run has the beams that
    it trained, and a plan their mean over trainings.

    Args:
        result: the result of `allocate` or `run`.
        points_m: (x, y, z) in metres, along the last axis. Without `base_station.positions_m` and
            `facing_deg`, the array stands at the origin and faces +x, and angles grow toward +y.

    Returns:
        The density in W/m², shaped as the points without their last axis. It is NaN within half a
        wavelength of an element, and in the near field of one whose gain is given.

    Example:
        >>> result = sp.allocate("single-downlink-variable")
        >>> sp.power_map(result, [[100, 0, 0], [100, 3, 0]]).round(2).tolist()
        [0.37, 0.1]
    """
    if not isinstance(result, AllocationResult):
        raise InputError(f"result: a power map needs that of allocate or run, not a {type(result).__name__}")
    scenario = result.scenario
    if not scenario.has_geometry:
        raise InputError("result: its channel was measured, so it has no geometry to map the power in")
    checked_m = _checked_points(points_m)
    rows_m = checked_m.reshape(-1, 3)
    sites = geometry_of(scenario).sites
    is_valid = _nearest_element_m(sites, rows_m) >= _least_distance_m(scenario, sites)
    emissions = emissions_of(channel_of(result), design_of(result), trained_weights_of(result))
    densities_w_per_m2 = np.full(len(rows_m), np.nan)
    densities_w_per_m2[is_valid] = densities_at_points(emissions, sites, rows_m[is_valid])
    return densities_w_per_m2.reshape(checked_m.shape[:-1])


def _checked_points(points_m: ArrayLike) -> Floats:
    wanted = "points_m: give (x, y, z) in metres for each point"
    try:
        points = np.asarray(points_m)
    except ValueError:
        raise InputError(f"{wanted}; these differ in length") from None
    if points.shape[-1:] != (3,):
        raise InputError(f"{wanted}, along the last axis; the shape is {points.shape}")
    if points.dtype.kind not in "iuf" or not np.isfinite(points).all():
        raise InputError(f"{wanted}, as finite real numbers")
    return points.astype(np.float64)


def _nearest_element_m(sites: Sites, points_m: Floats) -> Floats:
    """(n_points, 3) -> (n_points,)."""
    from scipy.spatial import KDTree

    distances_m, _ = KDTree(sites.element_positions_m.reshape(-1, 3)).query(points_m)
    return np.asarray(distances_m)


def _least_distance_m(scenario: Scenario, sites: Sites) -> float:
    """Return how near an element's field holds. A mobile is refused any nearer."""
    half_wavelength_m = sites.wavelength_m / 2
    if not scenario.base_station.element_gain_dbi:
        return half_wavelength_m
    return max(half_wavelength_m, sites.element_area_m2 / sites.wavelength_m)
