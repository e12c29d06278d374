"""Which axis of a saved array is time, and where I and Q are."""

import dataclasses
import math

from swipt_phy.base.errors import InputError
from swipt_phy.iq.storage import Rail, Stored, check_channels


def is_real_pairs(shape: tuple[int, ...]) -> bool:
    """Say whether a real array has just two rows or columns, to be taken as I and Q."""
    axes = sorted(length for length in shape if length != 1)
    return len(axes) == 2 and axes[0] == 2 and axes[1] > 2


def describe_matrix(shape: tuple[int, ...], first: Rail, second: Rail | None, *, is_complex: bool) -> Stored:
    """Describe an array whose last axis runs fastest; its longer axis is time.

    `first.step` is the distance between elements. `second` holds the imaginary parts, if apart.
    """
    axes = [length for length in shape if length != 1]
    if len(axes) > 2:
        raise InputError(f"holds an array of shape {shape[:8]}; save a vector, or one row for each channel")
    if math.prod(shape) == 0:
        raise InputError("holds no samples")
    if not is_complex and not is_real_pairs(shape):
        raise InputError("is not IQ: it holds real numbers; save a complex array, or two columns I and Q")
    rows, columns = [1, 1, *axes][-2:]
    n_samples, n_across = max(rows, columns), min(rows, columns)
    time_step, across_step = (1, columns) if columns >= rows else (columns, 1)
    check_channels(n_across)

    def laid_out(rail: Rail) -> Rail:
        return dataclasses.replace(rail, step=rail.step * time_step, channel_step=rail.step * across_step)

    in_phase = laid_out(first)
    if is_complex:
        quadrature = laid_out(second) if second else None
        return Stored(in_phase=in_phase, quadrature=quadrature, n_samples=n_samples, n_channels=n_across)
    offset = first.offset + across_step * first.format.dtype.itemsize
    quadrature = None if across_step == 1 else dataclasses.replace(in_phase, offset=offset)
    return Stored(in_phase=in_phase, quadrature=quadrature, n_samples=n_samples)


def fit_to_size(stored: Stored, n_bytes: int) -> None:
    """Keep the samples that are whole in a stream of `n_bytes`, on every channel."""
    n_samples = stored.n_samples
    for rail in filter(None, (stored.in_phase, stored.quadrature)):
        n_values = (n_bytes - rail.offset) // rail.format.dtype.itemsize
        last = (stored.n_channels - 1) * rail.channel_step + (stored.quadrature is None)
        n_samples = min(n_samples, max((n_values - 1 - last) // rail.step + 1, 0))
    if n_samples == 0:
        raise InputError("is truncated before its first whole sample")
    if n_samples < stored.n_samples:
        stored.warnings.append(f"the file is truncated: it has {n_samples:,} of {stored.n_samples:,} samples")
        stored.n_samples = n_samples
