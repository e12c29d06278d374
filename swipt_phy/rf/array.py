"""A planar array at half-wavelength spacing, and its response to a point in front of it."""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats


@dataclass(frozen=True, kw_only=True, slots=True)
class PlanarArray:
    """Elements in a vertical plane. Azimuth and elevation count from broadside, seen from the origin."""

    across_m: Floats  # each element's horizontal position, (n_elements,)
    up_m: Floats  # and its height
    wavelength_m: float

    @classmethod
    def grid(cls, rows: int, columns: int, wavelength_m: float) -> "PlanarArray":
        """Return a grid centred on the origin. Its elements count up each column in turn."""
        column, row = np.divmod(np.arange(rows * columns), rows)
        return cls(
            across_m=(column - (columns - 1) / 2) * wavelength_m / 2,
            up_m=(row - (rows - 1) / 2) * wavelength_m / 2,
            wavelength_m=wavelength_m,
        )

    @property
    def n_elements(self) -> int:
        return self.across_m.size

    def halves(self) -> tuple["PlanarArray", "PlanarArray"]:
        """Return the left and right halves; of an odd count, the middle element is in neither."""
        half = self.n_elements // 2
        return self._subarray(slice(half)), self._subarray(slice(-half, None))

    def spherical_response(
        self, distance_m: float, azimuth_deg: float, elevation_deg: float = 0
    ) -> Complexes:
        """Return exp(−j 2π (r_e − r) / λ), where r_e is the path from element e. -> (n_elements,).

        For an element at p and a point at the distance r in the direction u, r_e² − r² = |p|² − 2 r p·u.
        """
        projections_m = self._projections_m(azimuth_deg, elevation_deg)
        square_differences_m2 = self.across_m**2 + self.up_m**2 - 2 * distance_m * projections_m
        paths_m = np.sqrt(distance_m**2 + square_differences_m2)
        # r_e − r = (r_e² − r²) / (r_e + r), which keeps its digits far away.
        return self._phasors(square_differences_m2 / (paths_m + distance_m))

    def plane_response(self, azimuth_deg: float, elevation_deg: float = 0) -> Complexes:
        """Return exp(j 2π p·u / λ), the limit of the spherical response at a great distance."""
        return self._phasors(-self._projections_m(azimuth_deg, elevation_deg))

    def _subarray(self, elements: slice) -> "PlanarArray":
        return PlanarArray(
            across_m=self.across_m[elements], up_m=self.up_m[elements], wavelength_m=self.wavelength_m
        )

    def _projections_m(self, azimuth_deg: float, elevation_deg: float) -> Floats:
        """Return p·u: each element's position, projected on the unit vector of this direction."""
        azimuth = math.radians(azimuth_deg)
        elevation = math.radians(elevation_deg)
        return self.across_m * math.sin(azimuth) * math.cos(elevation) + self.up_m * math.sin(elevation)

    def _phasors(self, extra_path_m: Floats) -> Complexes:
        angles_rad = extra_path_m * (-2 * np.pi / self.wavelength_m)
        phasors = np.empty(extra_path_m.size, np.complex128)
        phasors.real = np.cos(angles_rad)
        phasors.imag = np.sin(angles_rad)
        return phasors
