"""Propagation between two apertures: Friis's formula, a path-loss exponent, and Rician fading."""

import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats


def path_gain(transmit_m2: float, receive_m2: float, wavelength_m: float, distances_m: Floats) -> Floats:
    """Return Friis's power gain A_t A_r / (λ r)², which holds while it is well below 1."""
    return transmit_m2 * receive_m2 / (wavelength_m * distances_m) ** 2


def aperture_gain(aperture_m2: float, wavelength_m: float) -> float:
    """Return the gain over an isotropic antenna, 4π A / λ²."""
    return 4 * math.pi * aperture_m2 / wavelength_m**2


def exponent_gain(distances_m: Floats, exponent: float, reference_m: float) -> Floats:
    """Return the gain over free space under the path-loss exponent n: (r₀ / r)^(n − 2) beyond r₀, else 1."""
    return np.asarray(np.minimum(reference_m / distances_m, 1) ** (exponent - 2))


class Rician(NamedTuple):
    """The fading Z ~ CN(mean, variance) of a path's amplitude."""

    mean: float
    variance: float

    @classmethod
    def of_unit_power(cls, k_factor: float) -> "Rician":
        """K is the direct ray's power over the scattered power. 0 gives Rayleigh fading."""
        return cls(math.sqrt(k_factor / (k_factor + 1)), 1 / (k_factor + 1))

    @property
    def mean_power(self) -> float:
        return self.mean**2 + self.variance

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
        pairs = rng.standard_normal((*shape, 2))
        gaussians = pairs.view(np.complex128)[..., 0]  # CN(0, 2)
        return self.mean + math.sqrt(self.variance / 2) * gaussians
