"""A planar array at half-wavelength spacing, and its response to a point in front of it."""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats


@dataclass(frozen=True, kw_only=True, slots=True)
class PlanarArray:
    """Elements on a vertical grid. Azimuth and elevation count from broadside, seen from the origin."""

    across_m: Floats  # (n_elements,)
    up_m: Floats
    wavelength_m: float

    @classmethod
    def grid(cls, rows: int, columns: int, wavelength_m: float) -> "PlanarArray":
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
        left, right = (
            PlanarArray(across_m=self.across_m[part], up_m=self.up_m[part], wavelength_m=self.wavelength_m)
            for part in (slice(half), slice(-half, None))
        )
        return left, right

    def spherical_response(
        self, distance_m: float, azimuth_deg: float, elevation_deg: float = 0
    ) -> Complexes:
        """Return exp(-j 2π (r_e - r) / λ), where r_e is the path from element e. -> (n_elements,)."""
        squares_m2 = (
            self.across_m**2 + self.up_m**2 - 2 * distance_m * self._along_m(azimuth_deg, elevation_deg)
        )
        # r_e - r, in a form that keeps its digits far away.
        return self._phasors(squares_m2 / (np.sqrt(distance_m**2 + squares_m2) + distance_m))

    def plane_response(self, azimuth_deg: float, elevation_deg: float = 0) -> Complexes:
        """Return the limit of the spherical response at a great distance."""
        return self._phasors(-self._along_m(azimuth_deg, elevation_deg))

    def _along_m(self, azimuth_deg: float, elevation_deg: float) -> Floats:
        azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
        return self.across_m * math.sin(azimuth) * math.cos(elevation) + self.up_m * math.sin(elevation)

    def _phasors(self, extra_path_m: Floats) -> Complexes:
        angles_rad = extra_path_m * (-2 * np.pi / self.wavelength_m)
        phasors = np.empty(extra_path_m.size, np.complex128)
        phasors.real, phasors.imag = np.cos(angles_rad), np.sin(angles_rad)
        return phasors
