"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header.

A header is two serialised PMT dictionaries: the sink's fixed fields, then the stream's other tags. The
headers stand before their segments (inline) or, detached, in a row in `FILE.hdr`. Only GNU Radio itself,
which is GPL and not on PyPI, reads PMT; but a number follows its key, and that is all that is needed here.

The sink begins a new segment when the last is full, and whenever a tag arrives. An *item* is GNU Radio's
unit of a stream: here, one I, Q pair.
"""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import IO, NamedTuple

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SEGMENTS
from swipt_phy.base.notices import Notice
from swipt_phy.inputs import open_file
from swipt_phy.iq.archive import Member, plain_member
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.layout import (
    RETUNED,
    CaptureLayout,
    dropped_samples_warning,
    interleaved,
    truncation_warning,
)

_FIXED_BYTES = 149  # of the first dictionary
_LONGEST_HEADER_READ_BYTES = 2**16
_LARGEST_OFFSET = 2**62  # a damaged header may point past where a file can seek
_DTYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}  # by `gr_file_types`
_KEY_MARK = b"\7\2"  # PMT's tags for a pair and for a symbol, which stand before each key
_NUMBER_FORMATS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}  # by PMT's tags
_LONGEST_NUMBER_BYTES = 9  # with its tag
_TIME = re.compile(rb"rx_time\x0c\0\0\0\x02\x0b(.{8})\x04(.{8})", re.DOTALL)
_OPENING_SEGMENTS = 64  # whose time stamps give the rate
_LONGEST_TAG_DELAY_BYTES = 2**16  # by which a filter may delay the radio's first tags
# A resampler's ratio is taken to be a fraction within these.
_LARGEST_RATIO = 1e9
_LARGEST_DENOMINATOR = 10_000

_DROPPED = dropped_samples_warning("the time stamps show")
_UNCHECKED_RATE = Notice(
    "the rate in a GNU Radio File Meta Sink's header may be the one before resampling; "
    "if the sink's relative_rate was not 1, pass --sample-rate",
    "other",
    code="sample-rate-unconfirmed",
)


class _TimeStamp(NamedTuple):
    """In two parts, since one float would not resolve a sample's time since 1970."""

    whole_s: int
    fraction_s: float


_UNSTAMPED = _TimeStamp(0, 0.0)  # the sink's clock starts here, unless a tag sets it


class _ItemType(NamedTuple):
    code: float | None  # a key of `_DTYPES`
    n_bytes: float | None
    is_complex: bool


@dataclass(frozen=True)
class _SegmentHeader:
    n_bytes: int  # of the header itself
    segment_bytes: int  # 0 until the sink finishes the segment
    item: _ItemType
    rate_hz: float | None
    carrier_hz: float | None
    time: _TimeStamp | None  # of the segment's first item


class _Segment(NamedTuple):
    header: _SegmentHeader
    start: int  # in bytes, in the file of samples
    stop: int


def read_meta_sink(path: Path, head: bytes, given: SampleFormat | None) -> CaptureLayout | None:
    """Describe the recording, of which `path` is either file; return None if it is not of this kind."""
    if _is_header(head):
        header_path = path
        sample_path = path.with_suffix("") if path.suffix.lower() == ".hdr" else path
    else:
        header_path = path.with_name(f"{path.name}.hdr")
        sample_path = path
        if not _begins_with_header(header_path):
            return None
    samples = plain_member(sample_path)
    with open_file(header_path) as header_file:
        return _describe(header_file, samples, given, is_inline=header_path == sample_path)


def _is_header(data: bytes) -> bool:
    return data[1:3] == _KEY_MARK and all(key in data[: 2 * _FIXED_BYTES] for key in (b"strt", b"rx_rate"))


def _begins_with_header(path: Path) -> bool:
    try:
        with open_file(path) as file:
            return _is_header(file.read(_FIXED_BYTES))
    except InputError:
        return False


def _read_header(file: IO[bytes], offset: int) -> _SegmentHeader | None:
    """Return the header at `offset`; None if the file ends there, or holds something else."""
    file.seek(offset)
    fixed = file.read(_FIXED_BYTES)
    if len(fixed) < _FIXED_BYTES or not _is_header(fixed):
        return None
    n_bytes = _number(fixed, b"strt")
    segment_bytes = _number(fixed, b"bytes")
    if not (isinstance(n_bytes, int) and isinstance(segment_bytes, int)) or n_bytes < _FIXED_BYTES:
        return None
    tags = file.read(min(n_bytes, _LONGEST_HEADER_READ_BYTES) - _FIXED_BYTES)
    time = _TIME.search(fixed)
    return _SegmentHeader(
        n_bytes=n_bytes,
        segment_bytes=segment_bytes,
        # PMT writes True as a zero byte.
        item=_ItemType(_number(fixed, b"type"), _number(fixed, b"size"), is_complex=b"cplx\0" in fixed),
        rate_hz=_number(fixed, b"rx_rate") or None,
        carrier_hz=_number(tags, b"rx_freq") or None,
        time=_TimeStamp(*struct.unpack(">Qd", time[1] + time[2])) if time else None,
    )


def _number(dictionary: bytes, key: bytes) -> float | None:
    """Return the key's value, if that is a finite number and not negative."""
    serialised_key = _KEY_MARK + struct.pack(">H", len(key)) + key
    _, _, after_key = dictionary.partition(serialised_key)
    value = after_key[:_LONGEST_NUMBER_BYTES]
    if not value or value[0] not in _NUMBER_FORMATS:
        return None
    number: float = struct.unpack_from(_NUMBER_FORMATS[value[0]], value, 1)[0]
    return number if 0 <= number < math.inf else None


def _segments(
    header_file: IO[bytes], file_bytes: int, is_inline: bool, warnings: list[str]
) -> Iterator[_Segment]:
    """Yield each segment that has samples, within a file of samples of `file_bytes`. Add to `warnings`."""
    header_offset = 0
    header = _read_header(header_file, header_offset)
    stop = 0
    for _ in range(MAX_SEGMENTS):
        if header is None:
            raise InputError("is damaged: its GNU Radio header cannot be read")
        start = stop + header.n_bytes if is_inline else stop
        stop = start + header.segment_bytes
        header_offset = stop if is_inline else header_offset + header.n_bytes
        next_header = None
        if stop <= file_bytes and header_offset < _LARGEST_OFFSET:
            next_header = _read_header(header_file, header_offset)
        if stop > file_bytes:
            warnings.append(truncation_warning(f"it has {file_bytes:,} of {stop:,} bytes"))
            stop = file_bytes
        elif next_header is None and stop < file_bytes:
            if is_inline and header.segment_bytes:
                text = f"the header at byte {stop:,} is damaged or cut short; the rest is not read"
                warnings.append(Notice(text, "other", code="segment-header-damaged"))
            else:
                stop = file_bytes  # the flowgraph was killed before the sink wrote the last length
        if start < stop:
            yield _Segment(header, start, stop)
        if next_header is None:
            return
        header = next_header
    raise InputError(f"has more segments than the limit of {MAX_SEGMENTS:,}")


def _describe(
    header_file: IO[bytes], samples: Member, given: SampleFormat | None, is_inline: bool
) -> CaptureLayout:
    """Join the segments into one capture, for as long as their rate and format stay those of the first."""
    warnings: list[str] = []
    segments = _segments(header_file, samples.n_bytes, is_inline, warnings)
    opening = list(islice(segments, _OPENING_SEGMENTS))
    if not opening:
        raise InputError("holds no samples")
    opening_headers = [segment.header for segment in opening]
    first = _first_header(opening_headers)
    stamped_rate_hz = _rate_from_time_stamps_hz(first, opening_headers, warnings)
    rate_hz = stamped_rate_hz or first.rate_hz
    carrier_hz = first.carrier_hz
    sample_format = _sample_format(first, given, warnings)
    sample_bytes = 2 * sample_format.dtype.itemsize

    gaps = []
    previous_stop = opening[0].stop
    n_bytes = opening[0].stop - opening[0].start  # of samples so far
    for header, start, stop in chain(opening[1:], segments):
        n_samples, spare_bytes = divmod(n_bytes, sample_bytes)
        if header.item != first.item or header.rate_hz != first.rate_hz:
            text = f"the sample rate or format changes after {n_samples:,} samples; the rest is not read"
            warnings.append(Notice(text, "other", code="segment-format-changes"))
            break
        if start > previous_stop:
            if spare_bytes:
                raise InputError("has a GNU Radio header between an I and its Q; record complex items")
            gaps.append((n_samples, start - previous_stop))
        carrier_hz = carrier_hz or header.carrier_hz  # the segments before the first tag have none
        if header.carrier_hz not in (None, carrier_hz) and RETUNED not in warnings:
            warnings.append(RETUNED)
        if _DROPPED not in warnings and _is_late(header, first, n_bytes, rate_hz):
            warnings.append(_DROPPED)
        n_bytes += stop - start
        previous_stop = stop

    layout = interleaved(samples.open, sample_format, opening[0].start, n_bytes)
    layout.gaps = gaps
    layout.sample_rate_hz = rate_hz
    layout.carrier_hz = carrier_hz
    layout.no_signal_hints = [] if stamped_rate_hz else [_UNCHECKED_RATE]
    layout.warnings = warnings or layout.warnings  # ours name the cause of a last sample that is cut
    return layout


def _first_header(headers: list[_SegmentHeader]) -> _SegmentHeader:
    """Return the header that describes the recording's start.

    A filter delays the radio's first tags, so a brief segment with only the sink's defaults comes before
    them. Then the second header counts, with its time set back by the first segment's duration.
    """
    first = headers[0]
    if len(headers) == 1:
        return first
    second = headers[1]
    is_brief = first.segment_bytes < min(second.segment_bytes, _LONGEST_TAG_DELAY_BYTES)
    if not (is_brief and first.time == _UNSTAMPED and first.item == second.item):
        return first
    if not (second.time and second.rate_hz and first.item.n_bytes):
        return first
    if second.time == _UNSTAMPED:
        return second
    delay_s = first.segment_bytes / first.item.n_bytes / second.rate_hz
    return replace(second, time=_TimeStamp(second.time.whole_s, second.time.fraction_s - delay_s))


def _rate_from_time_stamps_hz(
    first: _SegmentHeader, headers: list[_SegmentHeader], warnings: list[str]
) -> float | None:
    """Return the rate at which the time stamps run, if they show it.

    The sink's clock counts its `relative_rate`, but its `rx_rate` does so only if a tag has set it. So

        relative rate = items in a full segment / (its duration × rx_rate).

    The shortest duration counts, since dropped samples add time. The result is believed if it is a simple
    fraction, and also is 1, or comes from the sink's own clock, or is shown by more than one segment.
    """
    full_bytes = max(header.segment_bytes for header in headers)
    steps_s = (_elapsed_s(a, b) for a, b in pairwise(headers) if a.segment_bytes == full_bytes)
    durations_s = [step_s for step_s in steps_s if step_s > 0]
    if not (durations_s and first.item.n_bytes and first.rate_hz):
        return None
    shortest_s = min(durations_s)
    ratio = full_bytes / first.item.n_bytes / shortest_s / first.rate_hz
    relative_rate = Fraction(min(ratio, _LARGEST_RATIO)).limit_denominator(_LARGEST_DENOMINATOR)
    is_simple_fraction = relative_rate != 0 and math.isclose(relative_rate, ratio, rel_tol=1e-9)
    is_sink_clock = first.time == _UNSTAMPED
    n_agreeing = sum(math.isclose(duration_s, shortest_s, rel_tol=1e-6) for duration_s in durations_s)
    if not (is_simple_fraction and (relative_rate == 1 or is_sink_clock or n_agreeing > 1)):
        return None
    rate_hz = first.rate_hz * relative_rate.numerator / relative_rate.denominator
    if relative_rate != 1 and not is_sink_clock:
        text = (
            f"the file is read at {rate_hz:.10g} samples/s, because its time stamps show "
            f"{float(relative_rate):g} times the rate in its header; "
            f"if the radio paused between segments instead, pass --sample-rate {first.rate_hz:.10g}"
        )
        warnings.append(Notice(text, "other", code="sample-rate-from-time-stamps"))
    return rate_hz


def _elapsed_s(earlier: _SegmentHeader, later: _SegmentHeader) -> float:
    if not (earlier.time and later.time):
        return 0.0
    return later.time.whole_s - earlier.time.whole_s + (later.time.fraction_s - earlier.time.fraction_s)


def _is_late(
    header: _SegmentHeader, first: _SegmentHeader, bytes_between: int, rate_hz: float | None
) -> bool:
    """Say whether a segment is stamped over one sample later than the samples before it account for.

    After an overflow the radio stamps the time anew. Other tags make the sink's clock lag, never lead.
    """
    if not (rate_hz and first.item.n_bytes):
        return False
    n_expected = _elapsed_s(first, header) * rate_hz
    n_recorded = bytes_between / first.item.n_bytes
    return n_expected > n_recorded + 1


def _sample_format(header: _SegmentHeader, given: SampleFormat | None, warnings: list[str]) -> SampleFormat:
    """Complex items have the header's format. Real ones are read as pairs only in a format that is given."""
    item = header.item
    if item.code not in _DTYPES:
        raise InputError(f"has GNU Radio items of type {item.code}, which is not supported")
    if item.is_complex:
        sample_format = SampleFormat.of(_DTYPES[int(item.code)])
    elif given is not None:
        sample_format = given
    else:
        raise InputError(
            "is it IQ? Its GNU Radio header says real samples; if they are I, Q pairs, pass --format"
        )
    if item.n_bytes != 2 * sample_format.dtype.itemsize:
        text = (
            "each GNU Radio item is not exactly one I, Q pair; the items are read as one stream of "
            "pairs, so check the sample rate"
        )
        warnings.append(Notice(text, "other", code="items-not-pairs"))
    return sample_format
