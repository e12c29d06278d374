"""WAV and RF64 with I on the left and Q on the right, as SDR programs write them.

An interrupted recording, or one above 4 GiB, has a wrong length in its header. SciPy and libsndfile
trust it, and return a part of the samples or none, in silence. So only the header is parsed here, to
find where the samples lie.
"""

import io
import re
import struct
from functools import partial
from pathlib import Path
from typing import BinaryIO

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.inputs import open_file
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.layout import CaptureLayout, interleaved, truncation_warning
from swipt_phy.iq.names import carrier_in_name

# The encodings that the format chunk may name.
_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE  # the true one follows, at `_SUBFORMAT_OFFSET`
_SUBFORMAT_OFFSET = 24
# By encoding and bytes for each value.
_DTYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "<i2",
    (_PCM, 3): "V3",
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
}
_RIFF_HEADER_BYTES = 12
_CHUNK_HEADER_BYTES = 8  # a name and a size; the content is padded to an even length
_UNKNOWN_SIZE = 0xFFFFFFFF  # RF64 then has the size in its chunk ds64
_MAX_CHUNKS = 1000
_LONGEST_CHUNK_READ_BYTES = 2**16


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(path: Path) -> CaptureLayout:
    with open_file(path) as file:
        chunks, declared = _chunks_before_data(file)
        offset = file.tell()
        if declared == _UNKNOWN_SIZE and b"ds64" in chunks:
            (declared,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        n_bytes, warnings = _data_size(file, offset, declared)
    if b"fmt " not in chunks:
        raise InputError("is a WAV file without a format chunk")
    sample_format, n_rails, rate_hz = _parse_format(chunks[b"fmt "])
    layout = interleaved(partial(open_file, path), sample_format, offset, n_bytes, n_rails // 2)
    layout.warnings = warnings or layout.warnings
    layout.sample_rate_hz = float(rate_hz) or None
    layout.carrier_hz = carrier_in_name(path.name) or _carrier_in_auxi(chunks.get(b"auxi", b""))
    return layout


def _chunks_before_data(file: BinaryIO) -> tuple[dict[bytes, bytes], int]:
    """Leave the file at the first sample, and return the chunks passed and the declared data size."""
    chunks: dict[bytes, bytes] = {}
    file.seek(_RIFF_HEADER_BYTES)
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack("<4sI", file.read(_CHUNK_HEADER_BYTES))
        if name == b"data":
            return chunks, size
        end = file.tell() + size + size % 2
        if name in (b"fmt ", b"ds64", b"auxi"):
            chunks[name] = file.read(min(size, _LONGEST_CHUNK_READ_BYTES))
        file.seek(end)
    raise InputError("is a WAV file without a data chunk")


def _data_size(file: BinaryIO, offset: int, declared: int) -> tuple[int, list[str]]:
    """Return how many bytes of samples follow `offset`, and any warning.

    The declared size holds only if the file ends there, or another chunk begins.
    """
    present = file.seek(0, io.SEEK_END) - offset
    if declared > present:
        if declared == _UNKNOWN_SIZE:
            return present, []
        return present, [truncation_warning(f"it has {present:,} of {declared:,} bytes of samples")]
    padded = declared + declared % 2
    if declared and _is_end_or_chunk(file, offset + padded, present - padded):
        return declared, []
    text = (
        "the WAV header's length is wrong, as after an interrupted or very long recording, "
        "so the file is read to its end"
    )
    return present, [Notice(text, "other", code="wav-length-wrong")]


def _is_end_or_chunk(file: BinaryIO, offset: int, bytes_left: int) -> bool:
    """Say whether what lies at `offset` is no samples: a scrap, a chunk, or an ID3 tag."""
    if bytes_left < _CHUNK_HEADER_BYTES:
        return True
    file.seek(offset)
    name, size = struct.unpack("<4sI", file.read(_CHUNK_HEADER_BYTES))
    has_name = re.fullmatch(rb"[\w ]{4}|ID3.|TAG.", name) is not None
    return has_name and (size <= bytes_left or bytes_left < _LONGEST_CHUNK_READ_BYTES)


def _parse_format(chunk: bytes) -> tuple[SampleFormat, int, int]:
    """Return the sample format, the count of audio channels (each an I or a Q), and the sample rate."""
    kind, n_rails, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if kind == _EXTENSIBLE:
        (kind,) = struct.unpack_from("<H", chunk, _SUBFORMAT_OFFSET)
    if n_rails == 0 or n_rails % 2:
        raise InputError(f"is not IQ: the WAV has {n_rails} channel(s), and I and Q need two")
    dtype = _DTYPES.get((kind, (bits + 7) // 8))
    if dtype is None:
        raise InputError(f"WAV encoding {kind} with {bits} bits is not supported; save it as PCM or float")
    return SampleFormat.of(dtype), n_rails, rate_hz


def _carrier_in_auxi(chunk: bytes) -> float | None:
    """Only the XML form counts: the binary form's 32 bits wrap 5.8 GHz to a plausible 1.505 GHz."""
    match = re.search(rb'RadioCenterFreq="(\d{1,15})"', chunk.replace(b"\0", b""))
    if match is None or int(match[1]) == 0:
        return None
    return float(match[1])
