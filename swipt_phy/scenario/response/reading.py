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
from swipt_phy.iq.arrays import container_of, open_arrays
from swipt_phy.iq.damage import errors_naming
from swipt_phy.scenario.response import touchstone, traces
from swipt_phy.scenario.response.arrays import as_complex, check_stack_shapes, read_arrays
from swipt_phy.scenario.response.frequencies import (
    join_segments,
    refuse_central_guard_band,
    waveform_offsets_hz,
)
from swipt_phy.scenario.response.record import AXES, RESPONSE_KEYS, Response
from swipt_phy.scenario.response.sweep import (
    Sweep,
    between_ports,
    by_mobile,
    frequencies_last,
    is_square,
    looks_like_s_matrix,
    parameters_of,
)
from swipt_phy.scenario.snapshots.record import N_STACK_AXES, Snapshots, Stack
from swipt_phy.scenario.snapshots.sources import file_digest

_HEAD_BYTES = 2**20  # enough for a solver's comments above a Touchstone file's first point
_BINARY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".ntwk", ".pkl")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the rest of the scenario says of its response."""

    carrier_hz: float
    numerology: Numerology
    antennas: int | None  # of each of many mobiles; None if there is one
    station_ports: tuple[int, ...]
    mobile_ports: tuple[int, ...]
    frequencies_hz: tuple[float, ...] | None  # all of them, or the first and the last

    @property
    def names_ports(self) -> bool:
        return bool(self.station_ports or self.mobile_ports)


def read_response(key: str, source: Any, options: ReadOptions) -> tuple[Response, Snapshots | None]:
    """Return the response; or of a stack, its first snapshot and where all of them are.

    `source` is a path, an array, a scikit-rf `Network`, or a mapping of frequencies and arrays.
    """
    file_name = f"{shown(Path(source))}: " if isinstance(source, str | os.PathLike) else ""
    try:
        if isinstance(source, Mapping):
            sweep = _read_mapping(source)
        elif file_name:
            sweep = _read_file(Path(source), options)
        elif hasattr(source, "f") and hasattr(source, "s"):  # a Network's frequencies and S-matrices
            matrices = np.moveaxis(as_complex(source.s), 0, -1)
            sweep = Sweep(frequencies_hz=np.asarray(source.f, float), parameters=parameters_of(matrices))
        else:
            sweep = Sweep(frequencies_hz=None, gains=as_complex(source))
        sweep, snapshots = _first_snapshot(sweep, source)
        response = _response_of(sweep, options)
        if snapshots:
            _check_points_kept(response, sweep, options)
        return response, snapshots
    except InputError as error:
        raise InputError(f"{key}: {file_name}{str(error).removeprefix(file_name)}") from None


def refit_response(response: Response, options: ReadOptions) -> Response:
    """Return what its file would give with these options, which may have changed since it was read."""
    follows = response.follows or ()
    frequencies_hz = response.frequencies()
    downlink = response.gains()
    uplink = response.gains(uplink=True)
    try:
        if "waveform" in follows:
            frequencies_hz = waveform_offsets_hz(downlink, options.numerology)
        if "users" in follows:
            downlink = by_mobile(downlink, options.antennas)
            uplink = by_mobile(uplink, options.antennas)
    except InputError as error:
        raise InputError(f"{RESPONSE_KEYS}: {error}") from None
    notes = response.model_dump(exclude_none=True, include={"read_with", "follows", "may_be_s_matrix"})
    return Response.of(frequencies_hz, downlink, uplink if response.uplink else None, **notes)


def _first_snapshot(sweep: Sweep, source: Any) -> tuple[Sweep, Snapshots | None]:
    """Split a stack into its first snapshot and the record of all. Any other sweep stays as it is."""
    if sweep.stacked:
        fields = {
            "count": sweep.stacked[0].shape[0],
            "sha256": file_digest(Path(source)),
            "file": Path(source).absolute(),
            "arrays": [array.name for array in sweep.stacked],
        }
        return sweep, Snapshots.parse(fields)
    if sweep.gains is None or sweep.gains.ndim != N_STACK_AXES:
        return sweep, None
    directions = (sweep.gains,) if sweep.uplink is None else (sweep.gains, sweep.uplink)
    check_stack_shapes([gains.shape for gains in directions])
    first = replace(sweep, gains=sweep.gains[0], uplink=None if sweep.uplink is None else sweep.uplink[0])
    return first, Snapshots.of(Stack(directions=directions))


def _check_points_kept(response: Response, first: Sweep, options: ReadOptions) -> None:
    """Later snapshots take the first one's frequencies as they are, so none may be sorted or joined."""
    assert first.gains is not None
    stated_hz = _stated_frequencies_hz(first, first.gains, options)
    if stated_hz is not None and not np.array_equal(stated_hz, response.frequencies()):
        raise InputError("a stack's frequencies must rise, and none may repeat; sort its last axis")


def _read_file(path: Path, options: ReadOptions) -> Sweep:
    """Choose the reader by what the file holds: named arrays, Touchstone, or else a table."""
    with errors_naming(path):
        container = container_of(path)
        if container:
            arrays = open_arrays(path, container)
            if container == "hdf5":  # its scalars are a run's settings, and say nothing of the frequencies
                arrays = [array for array in arrays if array.shape]
            return read_arrays(arrays, options.carrier_hz, needs_frequencies=options.frequencies_hz is None)
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise InputError(
            "is not Touchstone, CSV or HDF5, nor a file from numpy.save or savez, nor a .mat file of "
            "version 5 to 7.3; save it in one of these formats"
        )
    with open_file(path) as file:
        head = file.read(_HEAD_BYTES)
    if touchstone.is_touchstone(path, head):
        return touchstone.read_touchstone(path)
    return traces.read_traces(path, options.carrier_hz)


def _read_mapping(source: Mapping[str, Any]) -> Sweep:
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


def _response_of(sweep: Sweep, options: ReadOptions) -> Response:
    """Give the sweep all four axes and its frequencies, and note which keys of the scenario did so."""
    if sweep.frequencies_hz is not None and options.frequencies_hz is not None:
        raise InputError("has frequencies of its own; leave out channel.response_frequencies_hz")
    downlink, uplink = _directions(sweep, sweep.gains, options)
    if sweep.uplink is not None:
        uplink, _ = _directions(sweep, sweep.uplink, options)
        if uplink.shape != downlink.shape:
            raise InputError(f"the uplink's shape is {uplink.shape}, but the downlink's is {downlink.shape}")

    follows = []
    has_ports = sweep.gains is None or options.names_ports
    n_mobile_antennas = downlink[..., 0, 0].size
    if has_ports and n_mobile_antennas > 1:
        follows.append("users")
    frequencies_hz = _stated_frequencies_hz(sweep, downlink, options)
    if frequencies_hz is None:
        frequencies_hz = waveform_offsets_hz(downlink, options.numerology)
        follows.append("waveform")
    if len(frequencies_hz) != downlink.shape[-1]:
        raise InputError(
            f"has {len(frequencies_hz):,} frequencies, but its last axis has {downlink.shape[-1]:,} points; "
            f"the axes are {AXES}"
        )

    is_reciprocal = np.array_equal(uplink, downlink)
    directions = np.array([downlink] if is_reciprocal else [downlink, uplink])
    frequencies_hz, directions = join_segments(frequencies_hz, directions)
    may_be_s_matrix = (
        sweep.gains is not None and not has_ports and looks_like_s_matrix(frequencies_last(sweep.gains))
    )
    # A note that does not apply is None, so that it is not stored.
    return Response.of(
        frequencies_hz,
        directions[0],
        None if is_reciprocal else directions[1],
        follows=follows or None,
        may_be_s_matrix=may_be_s_matrix or None,
    )


def _stated_frequencies_hz(sweep: Sweep, downlink: Complexes, options: ReadOptions) -> Floats | None:
    """Return the frequencies that the file or the scenario gives, or None if the waveform must."""
    if sweep.frequencies_hz is not None:
        return sweep.frequencies_hz
    if options.frequencies_hz is None:
        # All four axes with one point mean a flat channel, which is kept as a lone point at 0 Hz.
        is_flat = sweep.gains is not None and sweep.gains.shape[3:] == (1,)
        return np.zeros(1) if is_flat else None
    if len(options.frequencies_hz) == 2:
        refuse_central_guard_band(downlink)
        first_hz, last_hz = options.frequencies_hz
        return np.linspace(first_hz, last_hz, downlink.shape[-1])
    return np.array(options.frequencies_hz)


def _directions(sweep: Sweep, gains: Complexes | None, options: ReadOptions) -> tuple[Complexes, Complexes]:
    """Return the downlink and the uplink, each (n_mobiles, n_antennas, n_elements, n_points).

    They come from `gains`, or from the sweep's S-parameters if that is None. Where the scenario names ports,
    `gains` is read as an S-matrix; otherwise it serves both directions.
    """
    parameters = sweep.parameters or {}
    if gains is not None:
        gains = frequencies_last(gains)
        if not options.names_ports:
            gains = _with_all_axes(gains, sweep.frequencies_hz)
            return gains, gains
        if not is_square(gains):
            raise InputError(
                "has no numbered ports, and is not an S-matrix of the shape (ports, ports, frequencies); "
                "leave out channel.station_ports and channel.mobile_ports"
            )
        parameters = parameters_of(gains)
    downlink, uplink = between_ports(parameters, options.station_ports, options.mobile_ports)
    return by_mobile(downlink, options.antennas), by_mobile(uplink, options.antennas)


def _with_all_axes(gains: Complexes, frequencies_hz: Floats | None) -> Complexes:
    """Add the leading axes that were left out. -> (n_mobiles, n_antennas, n_elements, n_points)"""
    if not (1 <= gains.ndim <= 4 and gains.size):
        raise InputError(
            f"has the shape {gains.shape}; the axes are {AXES}, or the last of these. A stack has snapshots "
            "before all four"
        )
    n_points = None if frequencies_hz is None else len(frequencies_hz)
    if gains.ndim == 2:
        n_rows, n_columns = gains.shape
        # MATLAB has a trace in each column.
        if n_columns == 1 or (n_rows == n_points and n_columns != n_points):
            gains = gains.T
    return gains.reshape((1,) * (4 - gains.ndim) + gains.shape)
