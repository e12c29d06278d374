"""What a reader finds in a file."""

from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats

_HIGHEST_SWEPT_HZ = 2e11


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Either `parameters`, between ports that are still to be chosen, or `gains`."""

    frequencies_hz: Floats | None
    parameters: dict[tuple[int, int], Complexes] | None = None  # S21 is at (2, 1); each is (n_points,)
    gains: Complexes | None = None  # (n_mobiles, n_antennas, n_elements, n_points), or its last axes
    uplink: Complexes | None = None  # like `gains`, if it differs


def is_square(gains: Complexes) -> bool:
    return gains.ndim == 3 and gains.shape[0] == gains.shape[1]


def frequencies_last(gains: Complexes) -> Complexes:
    """scikit-rf keeps S-matrices as (n_points, n_ports, n_ports)."""
    is_first = gains.ndim == 3 and 1 < gains.shape[1] == gains.shape[2] < gains.shape[0]
    return np.moveaxis(gains, 0, -1) if is_first else gains


def parameters_of(matrices: Complexes) -> dict[tuple[int, int], Complexes]:
    """(n_ports, n_ports, n_points) -> each S-parameter."""
    return {(to + 1, start + 1): matrices[to, start] for to, start in np.ndindex(matrices.shape[:2])}


def in_hz(frequencies: Floats, carrier_hz: float) -> Floats:
    """Give frequencies of no stated unit the one that brings them nearest the carrier."""
    low, high = float(frequencies.min()), float(frequencies.max())
    if not (low >= 0 and high > 0):  # offsets from the carrier
        return frequencies
    # A wide sweep in hertz, or a baseband one from 0, would span any carrier in a larger unit.
    units = [unit for unit in (1e3, 1e6, 1e9) if high * unit < max(_HIGHEST_SWEPT_HZ, 10 * carrier_hz)]
    units = [1.0, *(unit for unit in units if unit > 1e3 or low > high / 10)]
    return frequencies * min(
        units, key=lambda unit: max(low * unit / carrier_hz, carrier_hz / (high * unit), 1)
    )
