"""What a reader finds in a file, and the paths in it between the base station's ports and the mobiles'."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.iq.arrays import Array
from swipt_phy.scenario.response.record import CHOOSE_PORTS

SParameters = dict[tuple[int, int], Complexes]  # S21 is at (2, 1); each is (n_points,)

_RECIPROCITY_TOLERANCE = 0.25  # how far a measured S12 may be from S21, relative to its amplitude
_MAX_FILLER_AMPLITUDE = 1e-9  # −180 dB, below any analyser's noise


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Either `parameters`, between ports that are still to be chosen, or `gains`."""

    frequencies_hz: Floats | None
    parameters: SParameters | None = None
    gains: Complexes | None = None  # (n_mobiles, n_antennas, n_elements, n_points), or its last axes
    uplink: Complexes | None = None  # like `gains`, if it differs
    # The directions of a stack that stays in its file. `gains` and `uplink` are then its first snapshot.
    stacked: tuple[Array, ...] = ()


def is_square(gains: Complexes) -> bool:
    """Whether the shape is that of S-matrices, (n_ports, n_ports, n_points)."""
    return gains.ndim == 3 and gains.shape[0] == gains.shape[1]


def frequencies_last(gains: Complexes) -> Complexes:
    """Move the first axis last if the shape is scikit-rf's for S-matrices, (n_points, n_ports, n_ports)."""
    has_frequencies_first = gains.ndim == 3 and 1 < gains.shape[1] == gains.shape[2] < gains.shape[0]
    return np.moveaxis(gains, 0, -1) if has_frequencies_first else gains


def parameters_of(matrices: Complexes) -> SParameters:
    """Split (n_ports, n_ports, n_points) into its S-parameters. Ports count from 1."""
    return {(row + 1, column + 1): matrices[row, column] for row, column in np.ndindex(matrices.shape[:2])}


def looks_like_s_matrix(gains: Complexes) -> bool:
    """Whether it is square, and reciprocal or empty on one side of its diagonal, as if measured one way."""
    if not (is_square(gains) and len(gains) > 1):
        return False
    rows, columns = np.triu_indices(len(gains), 1)
    upper = gains[rows, columns]
    lower = gains[columns, rows]
    with np.errstate(all="ignore"):
        is_reciprocal = np.linalg.norm(upper - lower) <= _RECIPROCITY_TOLERANCE * np.linalg.norm(upper)
    is_one_way = not (upper.any() and lower.any())
    return bool(is_reciprocal or is_one_way)


def between_ports(
    parameters: SParameters, station_ports: Sequence[int], mobile_ports: Sequence[int]
) -> tuple[Complexes, Complexes]:
    """Return the downlink and the uplink, each (n_mobile_ports, n_station_ports, n_points)."""
    ports = sorted({port for pair in parameters for port in pair})
    stations, mobiles = _ports_of_both_sides(ports, list(station_ports), list(mobile_ports))
    paths = np.array(
        [[_both_directions(parameters, station, mobile) for station in stations] for mobile in mobiles]
    )
    return paths[..., 0, :], paths[..., 1, :]


def by_mobile(gains: Complexes, antennas: int | None) -> Complexes:
    """Group successive ports into mobiles of so many antennas, or for None into one mobile.

    (..., n_elements, n_points) -> (n_mobiles, n_antennas, n_elements, n_points)
    """
    n_ports = gains[..., 0, 0].size
    n_antennas = n_ports if antennas is None else antennas
    if n_antennas > 2:
        raise InputError(
            f"its ports would be {n_antennas} antennas of one mobile, which has one or two; "
            f'{CHOOSE_PORTS}, or set users = "multi"'
        )
    if n_ports % n_antennas:
        raise InputError(
            f"its {n_ports} mobile port(s) cannot be divided among mobiles of {n_antennas} antennas; set "
            f"mobile.antennas, or {CHOOSE_PORTS}"
        )
    return gains.reshape(-1, n_antennas, *gains.shape[-2:])


def _ports_of_both_sides(
    ports: list[int], stations: list[int], mobiles: list[int]
) -> tuple[list[int], list[int]]:
    """Return the base station's ports and the mobiles'.

    A side that is not named takes the other ports. If neither is, the base station has the first port.
    """
    missing = [port for port in stations + mobiles if port not in ports]
    if missing:
        raise InputError(f"has no port {missing[0]}; its ports are {shown(ports)}")
    if len(ports) == 1:
        if stations == mobiles == ports:
            return stations, mobiles
        raise InputError(
            "has one port, so it holds a reflection, not a link; measure S21. If this trace is the link, set "
            f"channel.station_ports and channel.mobile_ports both to {ports[0]}"
        )
    if not stations:
        stations = [port for port in ports if port not in mobiles] if mobiles else ports[:1]
    if not mobiles:
        mobiles = [port for port in ports if port not in stations]
    has_repeats = len({*stations, *mobiles}) < len(stations + mobiles)
    if not stations or not mobiles or has_repeats:
        raise InputError(f"each side needs a port, and no port can serve twice; {CHOOSE_PORTS}")
    return stations, mobiles


def _both_directions(parameters: SParameters, station: int, mobile: int) -> tuple[Complexes, Complexes]:
    """Return one path's downlink and uplink. By reciprocity, one that was not measured equals the other."""
    downlink = parameters.get((mobile, station))
    uplink = parameters.get((station, mobile))
    if downlink is not None and (uplink is None or _is_filler(uplink)):
        return downlink, downlink
    if uplink is None:
        raise InputError(f"has no trace between ports {station} and {mobile}; {CHOOSE_PORTS}")
    if downlink is None or _is_filler(downlink):
        return uplink, uplink
    return downlink, uplink


def _is_filler(trace: Complexes) -> bool:
    """Whether the trace only fills the place of a direction that the analyser did not measure.

    It writes zeros there. They read as a gain of exactly 1 in a file in dB, and of 0 in a linear one.
    Some write a level far below any noise instead.
    """
    return bool((trace == 1).all() or (abs(trace) < _MAX_FILLER_AMPLITUDE).all())
