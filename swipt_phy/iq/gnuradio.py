"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header.

A header is two serialised PMT dictionaries: the sink's own fields, then the stream's other tags. The
headers stand before their segments or, detached, in a row in `FILE.hdr`. Only GNU Radio itself, which is
GPL and not on PyPI, reads PMT; but a number follows its key, and that is all that is needed here.
"""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import IO

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SEGMENTS
from swipt_phy.inputs import open_file
from swipt_phy.iq.archive import Member, plain_member
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.storage import RETUNED, Stored, interleaved

_OWN_BYTES = 149  # of the first dictionary
_LONGEST_HEADER_READ = 2**16
_DTYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}  # by `gr_file_types`
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}  # by PMT's tags
_TIME = re.compile(rb"rx_time\x0c\0\0\0\x02\x0b(.{8})\x04(.{8})", re.DOTALL)
_DROPPED = "the time stamps show that samples were dropped during the recording"
_UNCHECKED_RATE = (
    "the rate in a GNU Radio File Meta Sink's header may be the one before resampling; "
    "if the sink's relative_rate was not 1, pass --sample-rate"
)
_OPENING_SEGMENTS = 64  # whose time stamps give the rate
_LONGEST_DELAY = 2**16  # bytes by which a filter may delay the radio's first tags
_UNSTAMPED = (0, 0.0)  # the sink's clock starts here, unless a tag sets it


@dataclass(frozen=True)
class _Header:
    n_bytes: int
    segment_bytes: int  # 0 until the sink finishes the segment
    item: tuple[float | None, float | None, bool]  # type, size in bytes, is complex
    rate_hz: float | None
    carrier_hz: float | None
    time_s: tuple[int, float] | None  # whole seconds and their fraction


def read_meta_sink(path: Path, head: bytes, given: SampleFormat | None) -> Stored | None:
    """Describe the recording, of which `path` is either file; return None if it is not of this kind."""
    if _is_header(head):
        headers, samples = path, path.with_suffix("") if path.suffix.lower() == ".hdr" else path
    else:
        headers, samples = path.with_name(f"{path.name}.hdr"), path
        if not _begins_with_header(headers):
            return None
    member = plain_member(samples)
    with open_file(headers) as file:
        return _describe(file, member, headers == samples, given)


def _is_header(data: bytes) -> bool:
    return data[1:3] == b"\7\2" and all(key in data[: 2 * _OWN_BYTES] for key in (b"strt", b"rx_rate"))


def _begins_with_header(path: Path) -> bool:
    try:
        with open_file(path) as file:
            return _is_header(file.read(_OWN_BYTES))
    except InputError:
        return False


def _read_header(file: IO[bytes], offset: int) -> _Header | None:
    file.seek(offset)
    own = file.read(_OWN_BYTES)
    if len(own) < _OWN_BYTES or not _is_header(own):
        return None
    n_bytes, segment_bytes = _number(own, b"strt"), _number(own, b"bytes")
    if not (isinstance(n_bytes, int) and isinstance(segment_bytes, int)) or n_bytes < _OWN_BYTES:
        return None
    tags = file.read(min(n_bytes, _LONGEST_HEADER_READ) - _OWN_BYTES)
    time = _TIME.search(own)
    return _Header(
        n_bytes=n_bytes,
        segment_bytes=segment_bytes,
        item=(_number(own, b"type"), _number(own, b"size"), b"cplx\0" in own),
        rate_hz=_number(own, b"rx_rate") or None,
        carrier_hz=_number(tags, b"rx_freq") or None,
        time_s=struct.unpack(">Qd", time[1] + time[2]) if time else None,
    )


def _number(dictionary: bytes, key: bytes) -> float | None:
    """Return the key's value, if that is a finite number and not negative."""
    value = dictionary.partition(b"\7\2" + struct.pack(">H", len(key)) + key)[2][:9]
    if not value or value[0] not in _NUMBERS:
        return None
    number: float = struct.unpack_from(_NUMBERS[value[0]], value, 1)[0]
    return number if 0 <= number < math.inf else None


def _segments(
    headers: IO[bytes], n_bytes: int, is_inline: bool, warnings: list[str]
) -> Iterator[tuple[_Header, int, int]]:
    """Yield each segment that has samples: its header, and its start and stop in a file of `n_bytes`."""
    header, at, stop = _read_header(headers, 0), 0, 0
    for _ in range(MAX_SEGMENTS):
        if header is None:
            raise InputError("is damaged: its GNU Radio header cannot be read")
        start = stop + header.n_bytes * is_inline
        stop = start + header.segment_bytes
        at = stop if is_inline else at + header.n_bytes
        following = _read_header(headers, at) if stop <= n_bytes and at < 2**62 else None
        if stop > n_bytes:
            warnings.append(f"the file is truncated: it has {n_bytes:,} of {stop:,} bytes")
            stop = n_bytes
        elif following is None and stop < n_bytes:
            if is_inline and header.segment_bytes:
                warnings.append(f"the header at byte {stop:,} is damaged or cut short; the rest is not read")
            else:
                stop = n_bytes  # the flowgraph was killed before the sink wrote the last length
        if start < stop:
            yield header, start, stop
        if following is None:
            return
        header = following
    raise InputError(f"has more segments than the limit of {MAX_SEGMENTS:,}")


def _describe(headers: IO[bytes], member: Member, is_inline: bool, given: SampleFormat | None) -> Stored:
    warnings: list[str] = []
    segments = _segments(headers, member.n_bytes, is_inline, warnings)
    if not (opening := list(islice(segments, _OPENING_SEGMENTS))):
        raise InputError("holds no samples")
    headings = [header for header, _, _ in opening]
    first, (_, offset, end) = _first_header(headings), opening[0]
    clocked_hz = _clocked_rate_hz(first, headings, warnings)
    rate_hz, carrier_hz = clocked_hz or first.rate_hz, first.carrier_hz
    sample_format = _sample_format(first, given, warnings)
    sample_bytes = 2 * sample_format.dtype.itemsize
    n_bytes, gaps = end - offset, []
    for header, start, stop in chain(opening[1:], segments):
        if (header.item, header.rate_hz) != (first.item, first.rate_hz):
            warnings.append(
                f"the sample rate or format changes after {n_bytes // sample_bytes:,} samples; "
                "the rest is not read"
            )
            break
        if start > end:
            if n_bytes % sample_bytes:
                raise InputError("has a GNU Radio header between an I and its Q; record complex items")
            gaps.append((n_bytes // sample_bytes, start - end))
        carrier_hz = carrier_hz or header.carrier_hz  # the segments before the first tag have none
        if header.carrier_hz not in (None, carrier_hz) and RETUNED not in warnings:
            warnings.append(RETUNED)
        if _DROPPED not in warnings and _is_late(header, first, n_bytes, rate_hz):
            warnings.append(_DROPPED)
        n_bytes, end = n_bytes + stop - start, stop
    stored = interleaved(member.open, sample_format, offset, n_bytes)
    stored.gaps, stored.sample_rate_hz, stored.carrier_hz = gaps, rate_hz, carrier_hz
    stored.doubts = [] if clocked_hz else [_UNCHECKED_RATE]
    stored.warnings = warnings or stored.warnings
    return stored


def _first_header(headers: list[_Header]) -> _Header:
    """If the radio's first tags came a little late, return what they say of the recording's start."""
    first, second = headers[0], headers[min(1, len(headers) - 1)]
    is_brief = first.segment_bytes < min(second.segment_bytes, _LONGEST_DELAY)
    is_untagged = is_brief and first.time_s == _UNSTAMPED
    if not (is_untagged and second.time_s and second.rate_hz and first.item == second.item and first.item[1]):
        return first
    if second.time_s == _UNSTAMPED:
        return second
    early_s = first.segment_bytes / first.item[1] / second.rate_hz
    return replace(second, time_s=(second.time_s[0], second.time_s[1] - early_s))


def _clocked_rate_hz(first: _Header, headers: list[_Header], warnings: list[str]) -> float | None:
    """Return the rate at which the time stamps run, if they show it.

    The sink's clock counts its `relative_rate`, but its `rx_rate` does so only if a tag has set it.
    Only full segments tell, and of those the briefest, since dropped samples add time.
    """
    longest, item_bytes = max(header.segment_bytes for header in headers), first.item[1]
    spans_s = [_elapsed_s(a, b) for a, b in pairwise(headers) if a.segment_bytes == longest]
    if not ((spans_s := [span_s for span_s in spans_s if span_s > 0]) and item_bytes and first.rate_hz):
        return None
    ratio = longest / item_bytes / min(spans_s) / first.rate_hz
    relative = Fraction(min(ratio, 1e9)).limit_denominator(10_000)
    is_own_clock = first.time_s == _UNSTAMPED
    is_regular = sum(math.isclose(span_s, min(spans_s), rel_tol=1e-6) for span_s in spans_s) > 1
    is_exact = relative and math.isclose(relative, ratio, rel_tol=1e-9)
    if not (is_exact and (is_own_clock or is_regular or relative == 1)):
        return None
    rate_hz = first.rate_hz * relative.numerator / relative.denominator
    if relative != 1 and not is_own_clock:
        warnings.append(
            f"the file is read at {rate_hz:.10g} samples/s, because its time stamps show {float(relative):g} "
            "times the rate in its header; "
            f"if the radio paused between segments instead, pass --sample-rate {first.rate_hz:.10g}"
        )
    return rate_hz


def _elapsed_s(earlier: _Header, later: _Header) -> float:
    if not (earlier.time_s and later.time_s):
        return 0.0
    return later.time_s[0] - earlier.time_s[0] + (later.time_s[1] - earlier.time_s[1])


def _is_late(header: _Header, first: _Header, bytes_between: int, rate_hz: float | None) -> bool:
    """After an overflow the radio stamps the time anew. Other tags make the sink's clock lag, never lead."""
    item_bytes = first.item[1]
    return bool(
        rate_hz and item_bytes and _elapsed_s(first, header) * rate_hz > bytes_between / item_bytes + 1
    )


def _sample_format(header: _Header, given: SampleFormat | None, warnings: list[str]) -> SampleFormat:
    kind, item_bytes, is_complex = header.item
    if kind not in _DTYPES:
        raise InputError(f"has GNU Radio items of type {kind}, which is not supported")
    declared = SampleFormat.of(_DTYPES[int(kind)])
    if not is_complex and given is None:
        raise InputError(
            "is it IQ? Its GNU Radio header says real samples; if they are I, Q pairs, pass --format"
        )
    sample_format = declared if is_complex or given is None else given
    if item_bytes != 2 * sample_format.dtype.itemsize:
        warnings.append(
            "each GNU Radio item is not exactly one I, Q pair; the items are read as one stream of "
            "pairs, so check the sample rate"
        )
    return sample_format
