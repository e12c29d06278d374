"""The direct paths from the sites to the mobiles, without shadowing or fading.

An aperture A_t with the power pattern F reaches an antenna of the area A_r, at the distance r, with the gain

    g = F A_t A_r / (λ r)² · L(r),    L(r) = (r₀ / r)^(n − 2) beyond the reference distance r₀, and else 1.

That is Friis's formula up to r₀, and the path-loss exponent n from there on. Far from a site it is applied
once, to the whole array as seen from its centre. Where a mobile has *element distances*, it is applied to
each element, and the site's gain under a perfect beam is their sum.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Floats
from swipt_phy.rf.propagation import exponent_gain, path_gain
from swipt_phy.rf.sites import Point, Sites


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """Arrays are (n_mobiles, n_sites), unless they say otherwise. They must not be written to."""

    sites: Sites
    # The mobiles' positions; or else each one's distance and azimuth, level with the first site.
    given_positions_m: tuple[Point, ...] | None
    given_distances_m: tuple[float, ...]
    given_azimuths_deg: tuple[float, ...]
    near_field_m: float  # a mobile nearer than this to the first site has element distances
    antenna_area_m2: float
    exponent: float
    reference_m: float

    @functools.cached_property
    def positions_m(self) -> Floats:
        """Of the mobiles, (n_mobiles, 3)."""
        if self.given_positions_m is not None:
            return np.array(self.given_positions_m)
        bearings = zip(self.given_distances_m, self.given_azimuths_deg, strict=True)
        return np.array([self.sites.point_m(*bearing) for bearing in bearings])

    @property
    def distances_m(self) -> Floats:
        """From each site's centre."""
        return self._bearings[0]

    @property
    def azimuths_deg(self) -> Floats:
        return self._bearings[1]

    @property
    def elevations_deg(self) -> Floats:
        return self._bearings[2]

    @functools.cached_property
    def has_element_distances(self) -> Bools:
        """(n_mobiles,)."""
        return self.distances_m[:, 0] < self.near_field_m

    @functools.cached_property
    def scan_gains(self) -> Floats:
        """F at each site's centre."""
        if not self.sites.has_scan_loss:
            return np.ones_like(self.distances_m)
        cosines = np.cos(np.radians(self.azimuths_deg)) * np.cos(np.radians(self.elevations_deg))
        return np.asarray(np.maximum(cosines, 0))

    @property
    def exponent_gains(self) -> Floats:
        """L at each site's centre."""
        return exponent_gain(self.distances_m, self.exponent, self.reference_m)

    @functools.cached_property
    def far_field_gains(self) -> Floats:
        """g of each site's whole array, as if every element stood at its centre."""
        return self._gains(self.sites.area_m2, self.distances_m, self.scan_gains)

    @functools.cached_property
    def path_gains(self) -> Floats:
        """From each site to one antenna of each mobile, under a perfect beam."""
        gains = self.far_field_gains.copy()
        for mobile in np.flatnonzero(self.has_element_distances):
            gains[mobile] = self.element_gains(self.positions_m[mobile]).sum(axis=1)
        return gains

    @functools.cached_property
    def nearest_m(self) -> Floats:
        """Each mobile's least distance among those that its gain is worked out for, (n_mobiles,)."""
        nearest_m = self.distances_m.min(axis=1)
        for mobile in np.flatnonzero(self.has_element_distances):
            nearest_m[mobile] = self.sites.distances_m(self.positions_m[mobile, None]).min()
        return np.asarray(nearest_m)

    def element_gains(self, point_m: Floats) -> Floats:
        """Return g from each element to an antenna at a point. -> (n_sites, n_elements)."""
        distances_m = self.sites.distances_m(point_m[None])
        patterns = self.sites.patterns(point_m[None], distances_m)
        return self._gains(self.sites.element_area_m2, distances_m[0], patterns[0])

    @functools.cached_property
    def element_amplitudes(self) -> Complexes:
        """√g exp(−j 2π (r − d) / λ) of each element, where d is the mobile's distance from the first site.

        (n_mobiles, n_sites, n_elements)
        """
        gains = np.array([self.element_gains(point_m) for point_m in self.positions_m])
        extra_paths_m = self.sites.distances_m(self.positions_m) - self.distances_m[:, :1, None]
        return np.asarray(np.sqrt(gains) * np.exp(-2j * math.pi * extra_paths_m / self.sites.wavelength_m))

    @functools.cached_property
    def _bearings(self) -> tuple[Floats, Floats, Floats]:
        if self.given_positions_m is not None or self.sites.n_sites > 1:
            return self.sites.bearings(self.positions_m)
        distances_m = np.array(self.given_distances_m)[:, None]
        return distances_m, np.array(self.given_azimuths_deg)[:, None], np.zeros_like(distances_m)

    def _gains(self, area_m2: float, distances_m: Floats, patterns: Floats) -> Floats:
        free_space_gains = path_gain(area_m2, self.antenna_area_m2, self.sites.wavelength_m, distances_m)
        return free_space_gains * patterns * exponent_gain(distances_m, self.exponent, self.reference_m)
