"""A capture among the arrays of a .npy, .mat or HDF5 file.

This settles which array it is, which of its axes is time, where I and Q are, and which other arrays give
its rate and carrier.
"""

import dataclasses
import math
import re
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.iq.arrays import Array, Container, open_arrays
from swipt_phy.iq.layout import CaptureLayout, Rail, check_channels, truncation_warning

_RATE_NAMES = re.compile(r"(fs|samp(le|ling)?(rate|freq|frequency))(hz)?")
_CARRIER_NAMES = re.compile(r"(fc|carrier|(carrier|center|centre)(freq|frequency))(hz)?")


def read_variables(path: Path, container: Container, wanted: str | None) -> CaptureLayout:
    variables = open_arrays(path, container)
    chosen = variables[0] if container == "npy" else _choose(variables, wanted)
    layout = _describe_matrix(chosen)
    if chosen.is_in_place:
        _fit_to_size(layout, path.stat().st_size)
    layout.sample_rate_hz = _scalar(variables, _RATE_NAMES)
    layout.carrier_hz = _scalar(variables, _CARRIER_NAMES)
    return layout


def _choose(variables: list[Array], wanted: str | None) -> Array:
    """Return the named array; or else the complex one, the arrays I and Q, or the one of real pairs."""
    arrays = [variable for variable in variables if variable.size > 1]
    by_name = {variable.name.lower(): variable for variable in arrays}
    if wanted is not None:
        if wanted.lower() not in by_name:
            raise InputError(f"has no numeric array {shown(wanted)}")
        return by_name[wanted.lower()]
    options = [variable for variable in arrays if variable.is_complex]
    i = by_name.get("i")
    q = by_name.get("q")
    if not options and i and q and i.shape == q.shape:
        is_in_place = i.is_in_place and q.is_in_place
        return dataclasses.replace(i, name="I, Q", is_complex=True, imag=q.real, is_in_place=is_in_place)
    options = options or [variable for variable in arrays if _is_real_pairs(variable.shape)]
    if not options:
        raise InputError("is not IQ: it has no complex array outside a struct or cell, and no arrays I and Q")
    if len(options) > 1:
        names = ", ".join(shown(variable.name) for variable in options[:8])
        raise InputError(f"which of {names} is the capture? Name it with --recording, or save it alone")
    return options[0]


def _scalar(variables: list[Array], names: re.Pattern[str]) -> float | None:
    """Return the first single number with such a name, if it is positive and finite."""
    for variable in variables:
        name = variable.name.rpartition("/")[2]  # without an HDF5 group
        if variable.size == 1 and names.fullmatch(name.lower().replace("_", "")):
            value = float(variable.values().real.item())
            return value if 0 < value < math.inf else None
    return None


def _is_real_pairs(shape: tuple[int, ...]) -> bool:
    """Say whether a real array has just two rows or columns, to be taken as I and Q."""
    axes = sorted(length for length in shape if length != 1)
    return len(axes) == 2 and axes[0] == 2 and axes[1] > 2


def _describe_matrix(array: Array) -> CaptureLayout:
    """Take the longer axis for time. The shorter holds the channels, or in a real array I and Q."""
    shape = array.stored_shape
    axes = [length for length in shape if length != 1]
    if len(axes) > 2:
        raise InputError(f"holds an array of shape {shape[:8]}; save a vector, or one row for each channel")
    if array.size == 0:
        raise InputError("holds no samples")
    if not array.is_complex and not _is_real_pairs(shape):
        raise InputError("is not IQ: it holds real numbers; save a complex array, or two columns I and Q")
    n_rows, n_columns = [1, 1, *axes][-2:]  # a vector is one row
    n_samples = max(n_rows, n_columns)
    n_channels = min(n_rows, n_columns)
    check_channels(n_channels)
    # In elements: the next in a row is 1 further on, and the next in a column `n_columns`.
    is_time_along_rows = n_columns >= n_rows
    time_step = 1 if is_time_along_rows else n_columns
    channel_step = n_columns if is_time_along_rows else 1

    def along_time(rail: Rail) -> Rail:
        return dataclasses.replace(rail, step=rail.step * time_step, channel_step=rail.step * channel_step)

    in_phase = along_time(array.real)
    if array.is_complex:
        quadrature = along_time(array.imag) if array.imag else None
        return CaptureLayout(
            in_phase=in_phase, quadrature=quadrature, n_samples=n_samples, n_channels=n_channels
        )
    if channel_step == 1:  # each Q follows its I
        return CaptureLayout(in_phase=in_phase, n_samples=n_samples)
    second_row = in_phase.offset + channel_step * in_phase.format.dtype.itemsize
    quadrature = dataclasses.replace(in_phase, offset=second_row)
    return CaptureLayout(in_phase=in_phase, quadrature=quadrature, n_samples=n_samples)


def _fit_to_size(layout: CaptureLayout, n_bytes: int) -> None:
    """Keep the samples that are whole in a stream of `n_bytes`, on every channel."""
    n_samples = layout.n_samples
    for rail in filter(None, (layout.in_phase, layout.quadrature)):
        n_values = (n_bytes - rail.offset) // rail.format.dtype.itemsize
        # Sample n is whole if its last value, number n * step + last_value, is below n_values.
        last_value = (layout.n_channels - 1) * rail.channel_step
        if layout.quadrature is None:
            last_value += 1  # the Q after the I
        n_whole = (n_values - 1 - last_value) // rail.step + 1
        n_samples = min(n_samples, max(n_whole, 0))
    if n_samples == 0:
        raise InputError("is truncated before its first whole sample")
    if n_samples < layout.n_samples:
        layout.warnings.append(truncation_warning(f"it has {n_samples:,} of {layout.n_samples:,} samples"))
        layout.n_samples = n_samples
