"""Line-of-sight propagation between two apertures (Huang and Larsson, section VIII)."""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats


def path_gain(transmit_m2: float, receive_m2: float, wavelength_m: float, distances_m: Floats) -> Floats:
    """Return Friis's power gain A_t A_r / (λ r)², which holds while it is well below 1."""
    return transmit_m2 * receive_m2 / (wavelength_m * distances_m) ** 2


def aperture_gain(aperture_m2: float, wavelength_m: float) -> float:
    """Return the gain over an isotropic antenna, 4π A / λ²."""
    return 4 * math.pi * aperture_m2 / wavelength_m**2


def fading(variance: float, shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    """Draw Z ~ CN(1, variance). Its mean square is 1 + variance, as in the paper."""
    pairs = rng.standard_normal((*shape, 2))
    gaussians = pairs.view(np.complex128)[..., 0]  # CN(0, 2)
    return 1 + math.sqrt(variance / 2) * gaussians
