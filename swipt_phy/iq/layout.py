"""Where a capture's values lie in a stream of bytes, and reading them from there.

The reader of each kind of file only parses its headers, and returns a `CaptureLayout`. From that,
`read_chunks` reads the samples of any kind.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from swipt_phy.base.arrays import Samples, Singles
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_IQ_CHANNELS
from swipt_phy.base.notices import Notice
from swipt_phy.iq.formats import SampleFormat

# Each call gives a seekable stream of its own, so threads need no lock.
Opener = Callable[[], AbstractContextManager[IO[bytes]]]

RETUNED = Notice("the radio was retuned during the recording", "other", code="retuned")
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
class CaptureLayout:
    """Where a file's samples lie, and what else its reader has found out."""

    in_phase: Rail
    quadrature: Rail | None = None  # None when each Q follows its I
    n_samples: int
    n_channels: int = 1
    gaps: list[tuple[int, int]] = field(default_factory=list)  # (sample, bytes to skip before it), ascending
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    is_format_fixed: bool = False  # by a header, which --format cannot override
    warnings: list[str] = field(default_factory=list)
    no_signal_hints: list[str] = field(default_factory=list)  # possible causes, if no signal is found


def interleaved(
    opener: Opener, sample_format: SampleFormat, offset: int, n_bytes: int, n_channels: int = 1
) -> CaptureLayout:
    """Describe `n_bytes` of I, Q pairs, with the channels side by side at each instant."""
    check_channels(n_channels)
    sample_bytes = 2 * n_channels * sample_format.dtype.itemsize
    n_samples, spare_bytes = divmod(max(n_bytes, 0), sample_bytes)
    return CaptureLayout(
        in_phase=Rail(opener, sample_format, offset, step=2 * n_channels, channel_step=2),
        n_samples=n_samples,
        n_channels=n_channels,
        warnings=[truncation_warning(f"it ends {spare_bytes} bytes into a sample")] if spare_bytes else [],
    )


def truncation_warning(evidence: str) -> Notice:
    return Notice(f"the file is truncated: {evidence}", "other", code="truncated-file")


def dropped_samples_warning(evidence: str) -> Notice:
    """`evidence` begins the sentence, as in "the metadata shows"."""
    return Notice(
        f"{evidence} that samples were dropped during the recording", "other", code="dropped-samples"
    )


def check_channels(n_channels: int) -> None:
    if not 1 <= n_channels <= MAX_IQ_CHANNELS:
        raise InputError(f"has {n_channels} channels, but only 1 to {MAX_IQ_CHANNELS} can be read")


def read_chunks(layout: CaptureLayout, channel: int) -> Iterator[Samples]:
    """Yield a channel's samples in new arrays. Plain reads keep the file out of resident memory."""
    rails = [rail for rail in (layout.in_phase, layout.quadrature) if rail is not None]
    with ExitStack() as stack:
        streams = [stack.enter_context(rail.open()) for rail in rails]
        for first, count, skipped_bytes in _pieces(layout):
            values = np.empty((count, 2), np.float32)
            targets = [values] if len(rails) == 1 else [values[:, :1], values[:, 1:]]
            for rail, stream, target in zip(rails, streams, targets, strict=True):
                index = first * rail.step + channel * rail.channel_step
                stream.seek(rail.offset + skipped_bytes + index * rail.format.dtype.itemsize)
                _read_into(target, stream, rail)
            yield values.view(np.complex64)[:, 0]


def read_exactly(stream: IO[bytes], n_bytes: int) -> bytes:
    data = stream.read(n_bytes)
    if len(data) < n_bytes:
        raise EOFError("it ends in the middle of its data")
    return data


def _pieces(layout: CaptureLayout) -> Iterator[tuple[int, int, int]]:
    """Cut the samples into (first sample, count, bytes skipped so far), none across a gap."""
    most_samples = max(1, _CHUNK_VALUES // max(layout.in_phase.step, 2))
    start = 0
    skipped_bytes = 0
    for gap_sample, gap_bytes in [*layout.gaps, (layout.n_samples, 0)]:
        stop = min(gap_sample, layout.n_samples)
        while start < stop:
            count = min(most_samples, stop - start)
            yield start, count, skipped_bytes
            start += count
        skipped_bytes += gap_bytes


def _read_into(target: Singles, stream: IO[bytes], rail: Rail) -> None:
    """Fill `target` from the stream's position on, scaled as the rail's format says.

    `target` is (n_samples, 2) where each Q follows its I, and (n_samples, 1) for I or Q alone.
    """
    count, width = target.shape
    value_bytes = rail.format.dtype.itemsize
    n_bytes = ((count - 1) * rail.step + width) * value_bytes
    data = read_exactly(stream, n_bytes)
    strides = (rail.step * value_bytes, value_bytes)
    if value_bytes == 3:
        # NumPy has no 24-bit type: read each value with the byte before it, and shift that out.
        target[...] = np.ndarray(target.shape, "<i4", b"\0" + data, strides=strides) >> 8
    else:
        with np.errstate(all="ignore"):  # the caller deals with what overflows or is NaN
            target[...] = np.ndarray(target.shape, rail.format.dtype, data, strides=strides)
    if rail.format.zero:
        target -= np.float32(rail.format.zero)
    if rail.format.step != 1:
        target *= np.float32(rail.format.step)
