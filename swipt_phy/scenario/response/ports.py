"""From S-parameters to the paths between the base station's ports and the mobiles'."""

from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Complexes
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.scenario.response.record import CHOOSE_PORTS


def between_ports(
    parameters: dict[tuple[int, int], Complexes], station_ports: Sequence[int], mobile_ports: Sequence[int]
) -> tuple[Complexes, Complexes]:
    """Return the downlink and the uplink, each (n_mobile_ports, n_station_ports, n_points)."""
    known = sorted({port for pair in parameters for port in pair})
    stations, mobiles = _ends(known, list(station_ports), list(mobile_ports))
    both = np.array([[_both_ways(parameters, station, mobile) for station in stations] for mobile in mobiles])
    return both[..., 0, :], both[..., 1, :]


def by_mobile(gains: Complexes, antennas: int | None) -> Complexes:
    """Deal the mobiles' ports out to mobiles of so many antennas, or all to one. -> all four axes."""
    n_ports = gains[..., 0, 0].size
    n_antennas = antennas or n_ports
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


def _ends(known: list[int], stations: list[int], mobiles: list[int]) -> tuple[list[int], list[int]]:
    """Return the base station's ports and the mobiles'. A side that is not named takes the other ports."""
    if unknown := [port for port in stations + mobiles if port not in known]:
        raise InputError(f"has no port {unknown[0]}; its ports are {shown(known)}")
    if len(known) == 1:
        if stations == mobiles == known:
            return stations, mobiles
        raise InputError(
            "has one port, so it holds a reflection, not a link; measure S21. If this trace is the link, set "
            f"channel.station_ports and channel.mobile_ports both to {known[0]}"
        )
    if not stations:
        stations = [port for port in known if port not in mobiles] if mobiles else known[:1]
    mobiles = mobiles or [port for port in known if port not in stations]
    if not (stations and mobiles) or len({*stations, *mobiles}) < len(stations + mobiles):
        raise InputError(f"each side needs a port, and no port can serve twice; {CHOOSE_PORTS}")
    return stations, mobiles


def _both_ways(
    parameters: dict[tuple[int, int], Complexes], station: int, mobile: int
) -> tuple[Complexes, Complexes]:
    """A direction that was not measured is the same as the other, by reciprocity."""
    down, up = parameters.get((mobile, station)), parameters.get((station, mobile))
    if down is None or up is None:
        if (either := up if down is None else down) is None:
            raise InputError(f"has no trace between ports {station} and {mobile}; {CHOOSE_PORTS}")
        return either, either
    if _is_filler(up):
        return down, down
    return up if _is_filler(down) else down, up


def _is_filler(trace: Complexes) -> bool:
    """An analyser that measures one way fills the other with zeros: in dB, a gain of 1 or next to none."""
    return bool((trace == 1).all() or (abs(trace) < 1e-9).all())
