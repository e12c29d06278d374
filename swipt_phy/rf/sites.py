"""Where the base station's elements stand in a room, and what they radiate toward any point.

Every site has the same upright array, centred on its position. Coordinates are (x, y, z), with z upward. A
site that faces 0° has its broadside along +x, and azimuths grow from there toward +y. An axis of elements
holds all sites' elements, site after site.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.rf.array import PlanarArray
from swipt_phy.rf.propagation import aperture_gain

Point = tuple[float, float, float]
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, kw_only=True)
class Sites:
    positions_m: tuple[Point, ...]
    facings_deg: tuple[float, ...]  # each site's broadside
    shape: tuple[int, int]  # rows and columns of one site's whole array
    half: int | None  # in full duplex, the half of it that is meant: 0 sends, and 1 receives
    area_m2: float  # of what is meant, at one site
    has_scan_loss: bool  # an element's power pattern is cos θ in front, and 0 behind; otherwise it is 1
    wavelength_m: float

    @property
    def n_sites(self) -> int:
        return len(self.positions_m)

    @functools.cached_property
    def array(self) -> PlanarArray:
        """One site's elements, in its own plane."""
        array = PlanarArray.grid(*self.shape, self.wavelength_m)
        if self.half is None or array.n_elements == 1:
            return array
        return array.halves()[self.half]

    @property
    def element_area_m2(self) -> float:
        return self.area_m2 / self.array.n_elements

    @functools.cached_property
    def element_positions_m(self) -> Floats:
        """(n_sites, n_elements of a site, 3)."""
        array = self.array
        offsets_m = array.across_m[:, None] * self._axes[:, None, 1] + array.up_m[:, None] * _UP
        return np.asarray(np.array(self.positions_m)[:, None] + offsets_m)

    def bearings(self, points_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each point's distance from each site, and its azimuth and elevation there in degrees.

        (n_points, 3) -> (n_points, n_sites) each
        """
        ahead_m, across_m, up_m = self._in_own_axes(points_m)
        level_m = np.hypot(ahead_m, across_m)
        azimuths_deg = np.degrees(np.arctan2(across_m, ahead_m))
        elevations_deg = np.degrees(np.arctan2(up_m, level_m))
        return np.hypot(level_m, up_m), azimuths_deg, elevations_deg

    def point_m(self, distance_m: float, azimuth_deg: float, elevation_deg: float = 0.0) -> Floats:
        """Return the point with this bearing from the first site. -> (3,)."""
        azimuth = math.radians(azimuth_deg)
        elevation = math.radians(elevation_deg)
        level = math.cos(elevation)
        direction = np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])
        return np.asarray(self.positions_m[0] + distance_m * direction @ self._axes[0])

    def distances_m(self, points_m: Floats) -> Floats:
        """Return r, from each element to each point. (n_points, 3) -> (n_points, n_sites, n_elements)."""
        return np.asarray(np.linalg.norm(points_m[:, None, None] - self.element_positions_m, axis=-1))

    def patterns(self, points_m: Floats, distances_m: Floats) -> Floats:
        """Return each element's power pattern F toward each point, given their `distances_m`."""
        if not self.has_scan_loss:
            return np.ones_like(distances_m)
        ahead_m, _, _ = self._in_own_axes(points_m)
        return np.asarray(np.maximum(ahead_m, 0)[..., None] / distances_m)

    def fields(self, points_m: Floats) -> Complexes:
        """Return √(G F / 4π) exp(−j 2π r / λ) / r, for elements of the gain G in free space.

        Under a beam w of the power P, a point has the power density P |Σ_e field_e w_e|² in W/m².
        (n_points, 3) -> (n_points, n_sites, n_elements)
        """
        distances_m = self.distances_m(points_m)
        gains = aperture_gain(self.element_area_m2, self.wavelength_m) * self.patterns(points_m, distances_m)
        phasors = np.exp(-2j * np.pi * distances_m / self.wavelength_m)
        return np.asarray(np.sqrt(gains / (4 * np.pi)) * phasors / distances_m)

    @functools.cached_property
    def _axes(self) -> Floats:
        """Each site's unit vectors ahead, across and up, as rows. (n_sites, 3, 3)."""
        facings = np.radians(self.facings_deg)
        return np.array(
            [[(cos, sin, 0), (-sin, cos, 0), _UP] for cos, sin in np.c_[np.cos(facings), np.sin(facings)]]
        )

    def _in_own_axes(self, points_m: Floats) -> Floats:
        """Return each point's coordinates ahead, across and up from each site. -> (3, n_points, n_sites)."""
        offsets_m = points_m[:, None] - np.array(self.positions_m)
        return np.asarray(np.einsum("sac,psc->aps", self._axes, offsets_m))
