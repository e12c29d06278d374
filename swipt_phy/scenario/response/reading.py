"""From a file or an array, and the keys that say how to read it, to a `Response`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs import open_file, shown
from swipt_phy.iq.mat import is_mat
from swipt_phy.iq.npy import is_npy
from swipt_phy.scenario.response import arrays, touchstone, traces
from swipt_phy.scenario.response.record import AXES, Response
from swipt_phy.scenario.response.sweep import Sweep, parameters_of

_CHOOSE = "choose with channel.station_ports and channel.mobile_ports"


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """What the rest of the scenario says of its response."""

    carrier_hz: float
    numerology: Numerology
    has_many_mobiles: bool
    antennas: int  # of each of many mobiles
    station_ports: tuple[int, ...] | None
    mobile_ports: tuple[int, ...] | None
    frequencies_hz: tuple[float, ...] | None


def read_response(key: str, source: Any, wishes: Wishes) -> Response:
    """`source` is a path, an array, a scikit-rf `Network`, or a mapping of frequencies and arrays."""
    name = f"{shown(Path(source))}: " if isinstance(source, str | os.PathLike) else ""
    try:
        if isinstance(source, Mapping):
            return _of_mapping(source, wishes)
        if name:
            sweep = _read_file(Path(source), wishes.carrier_hz)
        elif hasattr(source, "f") and hasattr(source, "s"):
            matrices = np.moveaxis(arrays.as_complex(source.s), 0, -1)
            sweep = Sweep(frequencies_hz=np.asarray(source.f, float), parameters=parameters_of(matrices))
        else:
            sweep = Sweep(frequencies_hz=None, gains=arrays.as_complex(source))
        return _response(*_directions(sweep, wishes))
    except InputError as error:
        raise InputError(f"{key}: {name}{str(error).removeprefix(name)}") from None


def _read_file(path: Path, carrier_hz: float) -> Sweep:
    with open_file(path) as file:
        head = file.read(128)
    if is_npy(head):
        return arrays.read_npy(path)
    if is_mat(head):
        return arrays.read_mat(path, head, carrier_hz)
    if path.suffix.lower() in (".npy", ".npz", ".mat", ".ntwk", ".pkl"):
        raise InputError(
            "is not Touchstone, CSV, one array from numpy.save, or a .mat file of version 5 to 7.3"
        )
    if touchstone.SUFFIX.fullmatch(path.suffix):
        return touchstone.read_touchstone(path)
    return traces.read_traces(path, carrier_hz)


def _of_mapping(source: Mapping[str, Any], wishes: Wishes) -> Response:
    if "downlink" not in source or source.keys() - {"frequencies_hz", "downlink", "uplink"}:
        raise InputError("as a mapping it has the array downlink, and may have uplink and frequencies_hz")
    frequencies_hz = None
    if source.get("frequencies_hz") is not None:
        try:
            frequencies_hz = np.asarray(source["frequencies_hz"], float).ravel()
        except (ValueError, TypeError):
            raise InputError("frequencies_hz must be a list of numbers") from None
    sweep = Sweep(frequencies_hz=frequencies_hz, gains=arrays.as_complex(source["downlink"]))
    frequencies_hz, downlink, uplink = _directions(sweep, wishes)
    if source.get("uplink") is not None:
        _, uplink, _ = _directions(replace(sweep, gains=arrays.as_complex(source["uplink"])), wishes)
        if uplink.shape != downlink.shape:
            raise InputError(f"the uplink's shape is {uplink.shape}, but the downlink's is {downlink.shape}")
    return _response(frequencies_hz, downlink, uplink)


def _response(frequencies_hz: Floats, downlink: Complexes, uplink: Complexes | None) -> Response:
    order = np.argsort(frequencies_hz)
    is_reciprocal = uplink is None or np.array_equal(uplink, downlink)
    other = None if uplink is None or is_reciprocal else uplink[..., order]
    return Response.of(frequencies_hz[order], downlink[..., order], other)


def _directions(sweep: Sweep, wishes: Wishes) -> tuple[Floats, Complexes, Complexes | None]:
    """Return the frequencies, the downlink's gains and, if the sweep has them, the uplink's."""
    gains, parameters, uplink = sweep.gains, sweep.parameters or {}, None
    if sweep.frequencies_hz is not None and wishes.frequencies_hz is not None:
        raise InputError("has frequencies of its own; leave out channel.response_frequencies_hz")
    if gains is not None and (wishes.station_ports or wishes.mobile_ports):
        if not arrays.is_square(gains):
            raise InputError(
                "has no numbered ports, and is no S-matrix of (ports, ports, frequencies); "
                "leave out channel.station_ports and channel.mobile_ports"
            )
        parameters = parameters_of(gains)
        gains = None
    if gains is None:
        gains, uplink = _between_ports(parameters, wishes)
    else:
        gains = _with_all_axes(gains, sweep.frequencies_hz)
    frequencies_hz = sweep.frequencies_hz
    if frequencies_hz is None:
        frequencies_hz = _implied_hz(gains, wishes)
    if len(frequencies_hz) != gains.shape[-1]:
        raise InputError(
            f"has {len(frequencies_hz):,} frequencies, but its last axis has {gains.shape[-1]:,} points; "
            f"the axes are {AXES}"
        )
    return frequencies_hz, gains, uplink


def _with_all_axes(gains: Complexes, frequencies_hz: Floats | None) -> Complexes:
    if not (1 <= gains.ndim <= 4 and gains.size):
        raise InputError(f"has the shape {gains.shape}; the axes are {AXES}, or the last of these")
    n_points = None if frequencies_hz is None else len(frequencies_hz)
    if gains.ndim == 2 and (gains.shape[1] == 1 or gains.shape[1] != n_points == gains.shape[0]):
        gains = gains.T  # columns, as MATLAB has them
    return gains.reshape((1,) * (4 - gains.ndim) + gains.shape)


def _implied_hz(gains: Complexes, wishes: Wishes) -> Floats:
    given, numerology, n_points = wishes.frequencies_hz, wishes.numerology, gains.shape[-1]
    if given is not None:
        return np.linspace(*given, n_points) if len(given) == 2 else np.array(given)
    if n_points == numerology.fft_size:
        _check_order(gains)
        return np.asarray((np.arange(n_points) - n_points // 2) * numerology.spacing_hz)
    if n_points == numerology.used_subcarriers:
        subcarriers = np.arange(n_points + 1, dtype=np.float64) - n_points // 2
        return np.asarray(subcarriers[subcarriers != 0] * numerology.spacing_hz)
    raise InputError(
        f"its last axis has {n_points:,} points, which are neither the waveform's {numerology.fft_size} bins "
        f"nor its {numerology.used_subcarriers} subcarriers; set channel.response_frequencies_hz = "
        f"[first, last]. The axes are {AXES}"
    )


def _check_order(gains: Complexes) -> None:
    """In FFT order the band's edges meet in the middle, which shows unless every delay is a whole sample."""
    with np.errstate(all="ignore"):
        steps = abs(np.roll(gains, -1, axis=-1) - gains).sum(axis=(0, 1, 2))
    middle = (len(steps) - 1) // 2
    if steps[middle] > max(3 * np.delete(steps, middle).max(), 1e-6 * abs(gains).max()):
        raise InputError("jumps at its middle, as in FFT order; the frequencies must rise, so apply fftshift")


def _between_ports(
    parameters: dict[tuple[int, int], Complexes], wishes: Wishes
) -> tuple[Complexes, Complexes]:
    stations, mobiles = _ports(sorted({port for pair in parameters for port in pair}), wishes)
    n_antennas = wishes.antennas if wishes.has_many_mobiles else len(mobiles)
    if n_antennas > 2:
        raise InputError(
            f"the ports {mobiles} would be {n_antennas} antennas of one mobile, which has one or two; "
            f'{_CHOOSE}, or set users = "multi"'
        )
    if len(mobiles) % n_antennas:
        raise InputError(f"the ports {mobiles} do not make mobiles of {n_antennas} antennas; {_CHOOSE}")
    paths = [_both_ways(parameters, station, mobile) for mobile in mobiles for station in stations]
    both = np.array(paths).reshape(len(mobiles) // n_antennas, n_antennas, len(stations), 2, -1)
    return both[..., 0, :], both[..., 1, :]


def _ports(known: list[int], wishes: Wishes) -> tuple[list[int], list[int]]:
    """Return the base station's ports and the mobiles'. A side that is not named takes the other ports."""
    stations, mobiles = list(wishes.station_ports or ()), list(wishes.mobile_ports or ())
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
        raise InputError(f"each side needs a port, and no port can serve twice; {_CHOOSE}")
    return stations, mobiles


def _both_ways(
    parameters: dict[tuple[int, int], Complexes], station: int, mobile: int
) -> tuple[Complexes, Complexes]:
    """A direction that was not measured is the same as the other, by reciprocity."""
    down, up = parameters.get((mobile, station)), parameters.get((station, mobile))
    if down is None or up is None:
        if (either := up if down is None else down) is None:
            raise InputError(f"has no trace between ports {station} and {mobile}; {_CHOOSE}")
        return either, either
    if _is_filler(up):
        return down, down
    return up if _is_filler(down) else down, up


def _is_filler(trace: Complexes) -> bool:
    """An analyser that measures one way fills the other with zeros: in dB, a gain of 1 or next to none."""
    return bool((trace == 1).all() or (abs(trace) < 1e-9).all())
