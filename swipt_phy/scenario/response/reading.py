"""From a file or an array, and the keys that say how to read it, to a `Response`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs import open_file, shown
from swipt_phy.iq.arrays import container_of, open_arrays
from swipt_phy.iq.damage import blaming
from swipt_phy.scenario.response import touchstone, traces
from swipt_phy.scenario.response.arrays import as_complex, read_arrays
from swipt_phy.scenario.response.ports import between_ports, by_mobile
from swipt_phy.scenario.response.record import AXES, Response
from swipt_phy.scenario.response.sweep import Sweep, frequencies_last, is_square, parameters_of

_HEAD_BYTES = 2**20  # enough for a solver's comments above a Touchstone file's first point
_BINARY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".ntwk", ".pkl")
_RECIPROCITY = 0.25  # how far a measured S12 may be from S21, in amplitude
_SAME_POINT = 1e-3  # of the steps on either side


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """What the rest of the scenario says of its response."""

    carrier_hz: float
    numerology: Numerology
    antennas: int | None  # of each of many mobiles; None if there is one
    station_ports: tuple[int, ...]
    mobile_ports: tuple[int, ...]
    frequencies_hz: tuple[float, ...] | None


def read_response(key: str, source: Any, wishes: Wishes) -> Response:
    """`source` is a path, an array, a scikit-rf `Network`, or a mapping of frequencies and arrays."""
    name = f"{shown(Path(source))}: " if isinstance(source, str | os.PathLike) else ""
    try:
        if isinstance(source, Mapping):
            sweep = _of_mapping(source)
        elif name:
            sweep = _read_file(Path(source), wishes)
        elif hasattr(source, "f") and hasattr(source, "s"):
            matrices = np.moveaxis(as_complex(source.s), 0, -1)
            sweep = Sweep(frequencies_hz=np.asarray(source.f, float), parameters=parameters_of(matrices))
        else:
            sweep = Sweep(frequencies_hz=None, gains=as_complex(source))
        return _response(sweep, wishes)
    except InputError as error:
        raise InputError(f"{key}: {name}{str(error).removeprefix(name)}") from None


def chosen_again(response: Response, wishes: Wishes) -> Response:
    """Return what its file would give with these wishes, which may have changed since it was read."""
    frequencies_hz, follows = response.frequencies(), response.follows or ()
    downlink, uplink = response.gains(), response.gains(uplink=True)
    try:
        if "waveform" in follows:
            frequencies_hz = _bins_hz(downlink, wishes.numerology)
        if "users" in follows:
            downlink, uplink = by_mobile(downlink, wishes.antennas), by_mobile(uplink, wishes.antennas)
    except InputError as error:
        raise InputError(f"channel.response_file: {error}") from None
    notes = response.model_dump(exclude_none=True, include={"read_with", "follows", "may_be_s_matrix"})
    return Response.of(frequencies_hz, downlink, uplink if response.uplink else None, **notes)


def _read_file(path: Path, wishes: Wishes) -> Sweep:
    with blaming(path):
        if container := container_of(path):
            arrays = open_arrays(path, container)
            if container == "hdf5":  # its scalars are a run's settings, and say nothing of the frequencies
                arrays = [array for array in arrays if array.shape]
            return read_arrays(arrays, wishes.carrier_hz, needs_frequencies=wishes.frequencies_hz is None)
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise InputError(
            "is not Touchstone, CSV or HDF5, nor a file from numpy.save or savez, nor a .mat file of "
            "version 5 to 7.3; save it in one of these formats"
        )
    with open_file(path) as file:
        head = file.read(_HEAD_BYTES)
    if touchstone.is_touchstone(path, head):
        return touchstone.read_touchstone(path)
    return traces.read_traces(path, wishes.carrier_hz)


def _of_mapping(source: Mapping[str, Any]) -> Sweep:
    if "downlink" not in source or source.keys() - {"frequencies_hz", "downlink", "uplink"}:
        raise InputError(
            "as a mapping it needs the key downlink, and may also have uplink and frequencies_hz"
        )
    frequencies_hz = None
    if source.get("frequencies_hz") is not None:
        try:
            frequencies_hz = np.asarray(source["frequencies_hz"], float).ravel()
        except (ValueError, TypeError):
            raise InputError("frequencies_hz must be a list of numbers") from None
    uplink = None if source.get("uplink") is None else as_complex(source["uplink"])
    return Sweep(frequencies_hz=frequencies_hz, gains=as_complex(source["downlink"]), uplink=uplink)


def _response(sweep: Sweep, wishes: Wishes) -> Response:
    if sweep.frequencies_hz is not None and wishes.frequencies_hz is not None:
        raise InputError("has frequencies of its own; leave out channel.response_frequencies_hz")
    downlink, uplink = _directions(sweep, sweep.gains, wishes)
    if sweep.uplink is not None:
        uplink = _directions(sweep, sweep.uplink, wishes)[0]
        if uplink.shape != downlink.shape:
            raise InputError(f"the uplink's shape is {uplink.shape}, but the downlink's is {downlink.shape}")
    has_ports = sweep.gains is None or bool(wishes.station_ports or wishes.mobile_ports)
    follows = ["users"] if has_ports and downlink[..., 0, 0].size > 1 else []
    if sweep.frequencies_hz is not None:
        frequencies_hz = sweep.frequencies_hz
    elif (
        (given := wishes.frequencies_hz) is None and sweep.gains is not None and sweep.gains.shape[3:] == (1,)
    ):
        frequencies_hz = np.zeros(1)
    elif given is None:
        frequencies_hz, follows = _bins_hz(downlink, wishes.numerology), [*follows, "waveform"]
    elif len(given) == 2:
        _check_guard_band(downlink)
        frequencies_hz = np.linspace(*given, downlink.shape[-1])
    else:
        frequencies_hz = np.array(given)
    if len(frequencies_hz) != downlink.shape[-1]:
        raise InputError(
            f"has {len(frequencies_hz):,} frequencies, but its last axis has {downlink.shape[-1]:,} points; "
            f"the axes are {AXES}"
        )
    both = np.array([downlink] if np.array_equal(uplink, downlink) else [downlink, uplink])
    frequencies_hz, both = _joined(frequencies_hz, both)
    is_doubtful = not has_ports and sweep.gains is not None and _like_s_matrix(frequencies_last(sweep.gains))
    notes = {"follows": follows or None, "may_be_s_matrix": is_doubtful or None}
    return Response.of(frequencies_hz, both[0], both[1] if len(both) > 1 else None, **notes)


def _directions(sweep: Sweep, gains: Complexes | None, wishes: Wishes) -> tuple[Complexes, Complexes]:
    """Return the downlink and the uplink that an array or else the sweep's parameters give, on all axes."""
    parameters = sweep.parameters or {}
    if gains is not None:
        gains = frequencies_last(gains)
        if not (wishes.station_ports or wishes.mobile_ports):
            gains = _with_all_axes(gains, sweep.frequencies_hz)
            return gains, gains
        if not is_square(gains):
            raise InputError(
                "has no numbered ports, and is not an S-matrix of the shape (ports, ports, frequencies); "
                "leave out channel.station_ports and channel.mobile_ports"
            )
        parameters = parameters_of(gains)
    downlink, uplink = between_ports(parameters, wishes.station_ports, wishes.mobile_ports)
    return by_mobile(downlink, wishes.antennas), by_mobile(uplink, wishes.antennas)


def _like_s_matrix(gains: Complexes) -> bool:
    """It is symmetric, or empty on one side of its diagonal, as where an analyser measures one way."""
    if not (is_square(gains) and len(gains) > 1):
        return False
    above, below = (each[np.triu_indices(len(gains), 1)] for each in (gains, gains.swapaxes(0, 1)))
    with np.errstate(all="ignore"):
        is_symmetric = np.linalg.norm(above - below) <= _RECIPROCITY * np.linalg.norm(above)
    return bool(is_symmetric or not (above.any() and below.any()))


def _joined(frequencies_hz: Floats, gains: Complexes) -> tuple[Floats, Complexes]:
    """Sort the points, and average the two readings where one segment ends and the next begins.

    Repeats in a row are several sweeps, or too few digits. They stay, and the record refuses them.
    """
    order = np.argsort(frequencies_hz, kind="stable")
    frequencies_hz, gains = frequencies_hz[order], gains[..., order]
    with np.errstate(all="ignore"):
        steps_hz = np.diff(frequencies_hz)
        shared = 1 + np.flatnonzero(steps_hz[1:-1] < _SAME_POINT * np.minimum(steps_hz[:-2], steps_hz[2:]))
        if not shared.size or (np.diff(shared) < 3).any():
            return frequencies_hz, gains
        # The two may differ as much as noise makes neighbours differ, or by a little drift.
        jumps = abs(np.diff(gains)).max(axis=(0, 1, 2, 3))
        if (apart := shared[jumps[shared] > max(4 * np.median(jumps), 0.25 * abs(gains).max())]).size:
            raise InputError(
                f"has two very different gains at {frequencies_hz[apart[0]] / 1e6:.9g} MHz, where its "
                "frequencies repeat; keep one sweep"
            )
        gains[..., shared] = (gains[..., shared] + gains[..., shared + 1]) / 2
    return np.delete(frequencies_hz, shared + 1), np.delete(gains, shared + 1, axis=-1)


def _with_all_axes(gains: Complexes, frequencies_hz: Floats | None) -> Complexes:
    if not (1 <= gains.ndim <= 4 and gains.size):
        raise InputError(f"has the shape {gains.shape}; the axes are {AXES}, or the last of these")
    n_points = None if frequencies_hz is None else len(frequencies_hz)
    if gains.ndim == 2 and (gains.shape[1] == 1 or gains.shape[1] != n_points == gains.shape[0]):
        gains = gains.T  # columns, as MATLAB has them
    return gains.reshape((1,) * (4 - gains.ndim) + gains.shape)


def _bins_hz(gains: Complexes, numerology: Numerology) -> Floats:
    n_points = gains.shape[-1]
    if n_points == numerology.fft_size:
        _check_order(gains)
        return np.asarray((np.arange(n_points) - n_points // 2) * numerology.spacing_hz)
    if n_points == numerology.used_subcarriers:
        subcarriers = np.arange(n_points + 1, dtype=np.float64) - n_points // 2
        return np.asarray(subcarriers[subcarriers != 0] * numerology.spacing_hz)
    raise InputError(
        f"its last axis has {n_points:,} points, which are neither the waveform's {numerology.fft_size} bins "
        f"nor its {numerology.used_subcarriers} subcarriers; set channel.response_frequencies_hz = "
        f"[first, last]. The axes are {AXES}; a flat channel has all four, the last of length 1"
    )


def _check_order(gains: Complexes) -> None:
    """In FFT order the band's edges meet in the middle, which shows unless every delay is a whole sample."""
    _check_guard_band(gains)
    is_measured = np.asarray(gains.any(axis=(0, 1, 2)))
    with np.errstate(all="ignore"):
        steps = abs(np.roll(gains, -1, axis=-1) - gains).sum(axis=(0, 1, 2))
        steps *= is_measured & np.roll(is_measured, -1)
    middle = (len(steps) - 1) // 2
    if steps[middle] > max(3 * np.delete(steps, middle).max(), 1e-6 * abs(gains).max()):
        raise InputError(
            "jumps in the middle of the band, as bins in FFT order do; the frequencies must rise, so apply "
            "fftshift"
        )


def _check_guard_band(gains: Complexes) -> None:
    """In FFT order the unused DC bin comes first, and the wider guard band lies in the middle."""
    is_measured = np.asarray(gains.any(axis=(0, 1, 2)))
    at_ends, in_middle = (
        each.argmax() + each[::-1].argmax() for each in (is_measured, np.fft.fftshift(is_measured))
    )
    if not is_measured[0] and in_middle > at_ends:
        raise InputError(
            "has its unused bins in the middle, as in FFT order; the frequencies must rise, so apply fftshift"
        )
