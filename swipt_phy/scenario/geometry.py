"""A scenario's sites and mobiles as a `Geometry`, and the refusal of mobiles that are too near."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_STEERING_WEIGHTS
from swipt_phy.rf.geometry import Geometry
from swipt_phy.rf.sites import Point, Sites
from swipt_phy.scenario.last_scenario import KeptForLastScenario
from swipt_phy.scenario.sections import effective_area_m2

if TYPE_CHECKING:
    from swipt_phy.scenario.scenario import Scenario

_SECTOR_DEG = 50.0  # mobiles without given angles are spread evenly, this far to either side of broadside
_ORIGIN = ((0.0, 0.0),)
_LEAST_WAVELENGTHS = 0.5  # from an element; nearer, the fields that do not radiate are no longer small


def geometry_of(scenario: Scenario, direction: int = 0) -> Geometry:
    """Return the geometry of the downlink (0) or the uplink (1). They differ only in full duplex."""
    return _kept_geometries[direction](scenario)


def _make_geometry(scenario: Scenario, direction: int) -> Geometry:
    station = scenario.base_station
    mobile = scenario.mobile
    channel = scenario.channel
    facings_deg = station.facing_deg
    sites = Sites(
        positions_m=as_points(station.positions_m or _ORIGIN),
        facings_deg=facings_deg * scenario.n_sites if len(facings_deg) == 1 else facings_deg,
        shape=scenario.array_shape,
        half=direction if scenario.is_full_duplex else None,
        area_m2=scenario.array_area_m2,
        has_scan_loss=station.element_pattern == "cosine",
        wavelength_m=channel.wavelength_m,
    )
    geometry = Geometry(
        sites=sites,
        given_positions_m=None if mobile.positions_m is None else as_points(mobile.positions_m),
        given_distances_m=mobile.distances_m,
        given_azimuths_deg=mobile.angles_deg or _spread_angles_deg(scenario.n_mobiles),
        near_field_m=_near_field_m(scenario),
        antenna_area_m2=mobile.aperture_m2,
        exponent=channel.path_loss_exponent,
        reference_m=channel.reference_distance_m,
    )
    return _first_equal(geometry)


_kept_geometries = [
    KeptForLastScenario(functools.partial(_make_geometry, direction=direction)) for direction in (0, 1)
]


def geometries_of(scenario: Scenario) -> list[Geometry]:
    """Return the downlink's, and the uplink's too if that differs."""
    directions = (0, 1) if scenario.is_full_duplex else (0,)
    return [geometry_of(scenario, direction) for direction in directions]


def as_points(positions_m: tuple[tuple[float, ...], ...]) -> tuple[Point, ...]:
    """z is 0 unless it is given."""
    return tuple((x, y, z[0] if z else 0.0) for x, y, *z in positions_m)


def distances_from_first_site_m(scenario: Scenario) -> tuple[float, ...]:
    """Return those of the mobiles' `positions_m`."""
    assert scenario.mobile.positions_m is not None
    first_site_m = as_points(scenario.base_station.positions_m or _ORIGIN)[0]
    distances_m = tuple(math.dist(first_site_m, point) for point in as_points(scenario.mobile.positions_m))
    if 0 in distances_m:
        raise InputError(
            f"mobile.positions_m: mobile {distances_m.index(0)} stands where site 0 does; move it"
        )
    return distances_m


def diagonal_m(scenario: Scenario) -> float:
    """Return that of one site's array."""
    return math.hypot(*scenario.array_shape) * scenario.channel.wavelength_m / 2


def placing_key(scenario: Scenario) -> str:
    """Return the key that says where the mobiles are."""
    return "mobile.positions_m" if scenario.mobile.positions_m else "mobile.distances_m"


def mean_gain(scenario: Scenario) -> tuple[int, float]:
    """Return the mobile with the highest mean gain, and that gain: of all sites and antennas, unshadowed."""
    gains = np.max([geometry.path_gains.sum(axis=1) for geometry in geometries_of(scenario)], axis=0)
    # A delay profile is normalised. The paper's fading, CN(1, σ²), is not.
    fading_power = 1 if scenario.is_selective else scenario.channel.flat_fading.mean_power
    return int(gains.argmax()), float(gains.max()) * scenario.n_antennas * fading_power


def check_geometry(scenario: Scenario) -> None:
    """Refuse a mobile that is too near for Friis's formula, or that would receive more than is sent."""
    n_near = int(geometry_of(scenario).has_element_distances.sum())
    if n_near * scenario.n_elements > MAX_STEERING_WEIGHTS:
        raise InputError(
            f"{placing_key(scenario)}: the paths of {scenario.n_elements} elements to each of {n_near} "
            f"mobiles exceed the limit of {MAX_STEERING_WEIGHTS:,}; use fewer elements or mobiles"
        )
    for geometry in geometries_of(scenario):
        _check_distances(scenario, geometry)
    mobile, gain = mean_gain(scenario)
    if gain > 1:
        raise InputError(
            f"{placing_key(scenario)}: at {geometry_of(scenario).distances_m[mobile].min():g} m the path "
            f"gain passes 1, so mobile {mobile} would receive {gain:.3g} times what is sent; move it farther "
            "off, or use smaller antennas"
        )


def _check_distances(scenario: Scenario, geometry: Geometry) -> None:
    """An array is focused, but one antenna of the area A is not: at A / λ it is 0.5 dB short of its gain."""
    wavelength_m = scenario.channel.wavelength_m
    mobile = int(geometry.nearest_m.argmin())
    nearest_m = geometry.nearest_m[mobile]
    least_m = _LEAST_WAVELENGTHS * wavelength_m
    if nearest_m < least_m:
        raise InputError(
            f"{placing_key(scenario)}: mobile {mobile} is {nearest_m:.3g} m from an element, where no "
            f"path-gain formula holds; keep it half a wavelength away, {least_m:.3g} m"
        )
    gains_dbi = {
        "base_station.element_gain_dbi": scenario.base_station.element_gain_dbi,
        "mobile.antenna_gain_dbi": scenario.mobile.antenna_gain_dbi,
    }
    for key, gain_dbi in gains_dbi.items():
        if not gain_dbi:
            continue
        far_field_m = effective_area_m2(gain_dbi, wavelength_m) / wavelength_m
        if nearest_m < far_field_m:
            raise InputError(
                f"{placing_key(scenario)}: {nearest_m:g} m is in the near field of an antenna of "
                f"{gain_dbi:g} dBi ({key}), which has that gain only beyond {far_field_m:.3g} m"
            )


def _near_field_m(scenario: Scenario) -> float:
    """Return the distance up to which each element has a distance of its own."""
    if not scenario.has_geometry:
        return 0.0  # beside measured gains, the array only steers
    if scenario.base_station.positions_m or scenario.mobile.positions_m:
        return math.inf
    return diagonal_m(scenario)


@functools.lru_cache(maxsize=8)
def _spread_angles_deg(n_mobiles: int) -> tuple[float, ...]:
    if n_mobiles == 1:
        return (0.0,)
    return tuple(np.linspace(-_SECTOR_DEG, _SECTOR_DEG, n_mobiles).tolist())


@functools.lru_cache(maxsize=4)
def _first_equal(geometry: Geometry) -> Geometry:
    """A sweep asks for the same geometry at every draw, and the first one holds what has been worked out."""
    return geometry
