"""Where a capture's values lie in a stream of bytes, and reading them from there."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from swipt_phy.base.arrays import Samples, Singles
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_IQ_CHANNELS
from swipt_phy.iq.formats import SampleFormat

# Each call gives a seekable stream of its own, so threads need no lock.
Opener = Callable[[], AbstractContextManager[IO[bytes]]]

RETUNED = "the radio was retuned during the recording"
_CHUNK_VALUES = 2**17  # small enough to stay in the cache while it is converted and inspected


@dataclass(frozen=True)
class Rail:
    """The I or the Q values. Sample n of channel c is value `n * step + c * channel_step` from `offset`."""

    open: Opener
    format: SampleFormat
    offset: int  # bytes
    step: int
    channel_step: int = 0


@dataclass(kw_only=True)
class Stored:
    """What a reader found out about a file."""

    in_phase: Rail
    quadrature: Rail | None = None  # None when each Q follows its I
    n_samples: int
    n_channels: int = 1
    gaps: list[tuple[int, int]] = field(default_factory=list)  # (sample, bytes to skip before it), ascending
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    is_format_fixed: bool = False  # by a header, which --format cannot override
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # worth saying only if no signal is found


def interleaved(
    opener: Opener, sample_format: SampleFormat, offset: int, n_bytes: int, n_channels: int = 1
) -> Stored:
    """Describe `n_bytes` of I, Q pairs, with the channels side by side at each instant."""
    check_channels(n_channels)
    n_samples, spare = divmod(max(n_bytes, 0), 2 * n_channels * sample_format.dtype.itemsize)
    return Stored(
        in_phase=Rail(opener, sample_format, offset, 2 * n_channels, 2),
        n_samples=n_samples,
        n_channels=n_channels,
        warnings=[f"the file is truncated: it ends {spare} bytes into a sample"] if spare else [],
    )


def check_channels(n_channels: int) -> None:
    if not 1 <= n_channels <= MAX_IQ_CHANNELS:
        raise InputError(f"has {n_channels} channels, but only 1 to {MAX_IQ_CHANNELS} can be read")


def read_chunks(stored: Stored, channel: int) -> Iterator[Samples]:
    """Yield a channel's samples in new arrays. Plain reads keep the file out of resident memory."""
    rails = [rail for rail in (stored.in_phase, stored.quadrature) if rail is not None]
    with ExitStack() as stack:
        streams = [stack.enter_context(rail.open()) for rail in rails]
        for first, count, skipped in _pieces(stored):
            values = np.empty((count, 2), np.float32)
            targets = [values] if len(rails) == 1 else [values[:, :1], values[:, 1:]]
            for rail, stream, target in zip(rails, streams, targets, strict=True):
                index = first * rail.step + channel * rail.channel_step
                stream.seek(rail.offset + skipped + index * rail.format.dtype.itemsize)
                _read_into(target, stream, rail)
            yield values.view(np.complex64)[:, 0]


def read_exactly(stream: IO[bytes], n_bytes: int) -> bytes:
    if len(data := stream.read(n_bytes)) < n_bytes:
        raise EOFError("it ends in the middle of its data")
    return data


def _pieces(stored: Stored) -> Iterator[tuple[int, int, int]]:
    """Cut the samples into (first sample, count, bytes skipped so far), none across a gap."""
    size = max(1, _CHUNK_VALUES // max(stored.in_phase.step, 2))
    start, stop, skipped = 0, stored.n_samples, 0
    for edge, gap_bytes in [*stored.gaps, (stop, 0)]:
        while start < min(edge, stop):
            count = min(size, min(edge, stop) - start)
            yield start, count, skipped
            start += count
        skipped += gap_bytes


def _read_into(target: Singles, stream: IO[bytes], rail: Rail) -> None:
    count, width = target.shape
    size = rail.format.dtype.itemsize
    n_bytes = ((count - 1) * rail.step + width) * size
    data = read_exactly(stream, n_bytes)
    strides = (rail.step * size, size)
    if size == 3:
        # NumPy has no 24-bit type: read each value with the byte before it, and shift that out.
        target[...] = np.ndarray(target.shape, "<i4", b"\0" + data, strides=strides) >> 8
    else:
        with np.errstate(all="ignore"):  # the caller deals with what overflows or is NaN
            target[...] = np.ndarray(target.shape, rail.format.dtype, data, strides=strides)
    if rail.format.zero:
        target -= np.float32(rail.format.zero)
    if rail.format.step != 1:
        target *= np.float32(rail.format.step)
