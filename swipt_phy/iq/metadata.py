"""SigMF metadata, read leniently: few recorders write it to the letter.

The `sigmf` package takes only strict metadata, unpacks compressed archives into memory and returns the
headers between captures as samples. It serves in the tests, to check what is written and read here.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.inputs import normal_key, parse_number, shown
from swipt_phy.iq.formats import SampleFormat, find_format, names_real_samples
from swipt_phy.iq.layout import (
    RETUNED,
    CaptureLayout,
    Opener,
    dropped_samples_warning,
    interleaved,
    truncation_warning,
)

_MOST_WARNINGS = 5  # the metadata may require any number of extensions

# Each pattern's group is what must stay as it is, such as a whole string; the rest is what is mended.
_STRING = r'"(?:[^"\\]|\\.)*+(?:"|\\?\Z)'
_COMMENT = re.compile(rf"({_STRING})|(?://|#)[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_ESCAPE = re.compile(r'(\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})|\\')
_TRAILING_COMMA = re.compile(rf"({_STRING})|,(?=\s*+[\]}}])", re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """One recording's metadata. Keys are in lower case, and those of the core have no prefix."""

    fields: dict[str, Any]  # the `global` object
    captures: list[dict[str, Any]]
    annotations: list[dict[str, Any]]

    @property
    def sample_rate_hz(self) -> float | None:
        return _first_positive([self.fields, *self.captures], "sample_rate")

    @property
    def carrier_hz(self) -> float | None:
        return _first_positive([*self.captures, self.fields], "frequency")

    def extension(self, name: str) -> dict[str, Any]:
        """Return an extension's global fields without their prefix; empty if it has none."""
        prefix = f"{name}:"
        return {
            key.removeprefix(prefix): value for key, value in self.fields.items() if key.startswith(prefix)
        }

    def extension_version(self, name: str) -> str | None:
        """Return the version under which an extension is declared, if it is."""
        declared = _sections(self.fields.get("extensions"))
        return next((str(item.get("version")) for item in declared if item.get("name") == name), None)


def _parse_json(text: str) -> dict[str, Any]:
    """Return the top-level object, forgiving comments, trailing commas and lone backslashes."""
    if not text.strip():
        raise InputError("the metadata is empty")
    try:
        try:
            document = json.loads(text, strict=False)
        except json.JSONDecodeError:
            text = _ESCAPE.sub(lambda match: match[1] or "\\\\", text)
            text = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
            document = json.loads(_TRAILING_COMMA.sub(lambda match: match[1] or "", text), strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} of the metadata is not JSON: {error.msg.lower()}") from None
    except (RecursionError, ValueError):
        raise InputError(
            "the metadata is nested too deeply, or holds a number with thousands of digits"
        ) from None
    if not isinstance(document, dict):
        raise InputError("the metadata is not a JSON object")
    return _normalised(document)


def parse_metadata(text: str) -> Metadata:
    document = _parse_json(text)
    if not isinstance(document.get("global"), dict):
        raise InputError('is not SigMF metadata: it has no "global" object')
    return Metadata(
        fields=_normalised(document["global"]),
        captures=_sections(document.get("captures")),
        annotations=_sections(document.get("annotations")),
    )


def stream_names(text: str) -> list[str]:
    """Return the recordings that a collection lists, in either of its two spellings."""
    collections = _sections(_parse_json(text).get("collection"))
    streams = collections[0].get("streams") if collections else None
    names = []
    for stream in streams if isinstance(streams, list) else []:
        if isinstance(stream, dict):
            stream = _normalised(stream).get("name")
        elif isinstance(stream, list) and stream:
            stream = stream[0]
        if isinstance(stream, str):
            names.append(stream.removesuffix(".sigmf-meta"))
    if not names:
        raise InputError("the collection lists no recordings")
    return names


def describe_dataset(
    metadata: Metadata, opener: Opener, n_bytes: int, given: SampleFormat | None
) -> CaptureLayout:
    """Lay the metadata over a dataset of `n_bytes`. A format that the user gave wins."""
    warnings: list[str] = []
    sample_format = _sample_format(metadata, given, warnings)
    n_channels = _count(metadata.fields, "num_channels") or 1
    sample_bytes = 2 * n_channels * sample_format.dtype.itemsize
    n_bytes -= _count(metadata.fields, "trailing_bytes")
    gaps, n_bytes = _without_headers(metadata, n_bytes, sample_bytes)
    layout = interleaved(opener, sample_format, 0, n_bytes, n_channels)
    layout.gaps = gaps
    layout.sample_rate_hz = metadata.sample_rate_hz
    layout.carrier_hz = metadata.carrier_hz
    n_described = _samples_described(metadata)
    if n_described > layout.n_samples:
        layout.warnings = [truncation_warning(f"it has {layout.n_samples:,} of {n_described:,.0f} samples")]
    layout.warnings += warnings
    layout.warnings += islice(_recording_warnings(metadata), _MOST_WARNINGS)
    return layout


def _without_headers(
    metadata: Metadata, n_bytes: int, sample_bytes: int
) -> tuple[list[tuple[int, int]], int]:
    """Return the captures' headers as (sample, bytes before it), and how many of `n_bytes` are samples."""
    first_index = _first_index(metadata)
    with_header = [capture for capture in metadata.captures if _count(capture, "header_bytes")]
    gaps = []
    for capture in sorted(with_header, key=_start):
        start = max(_start(capture) - first_index, 0)
        if start * sample_bytes < n_bytes:
            header_bytes = _count(capture, "header_bytes")
            gaps.append((start, header_bytes))
            n_bytes = max(n_bytes - header_bytes, start * sample_bytes)  # the file may end within it
    return gaps, n_bytes


def _samples_described(metadata: Metadata) -> float:
    """Return how far into the dataset the annotations and captures reach."""
    sections = metadata.annotations + metadata.captures
    ends = [_start(section) + (_number(section.get("sample_count")) or 0) for section in sections]
    return max(ends, default=0) - _first_index(metadata)


def _sample_format(metadata: Metadata, given: SampleFormat | None, warnings: list[str]) -> SampleFormat:
    """Return the format that the user gave, or else that of `core:datatype`. Warn if they differ."""
    datatype = metadata.fields.get("datatype")
    declared = find_format(datatype) if isinstance(datatype, str) else None
    if given:
        if datatype and declared != given:
            text = (
                f"the file is read as {given.datatype}, as --format asks, "
                f"although its metadata says {shown(datatype)}"
            )
            warnings.append(Notice(text, "other", code="format-overridden"))
        return given
    if declared:
        return declared
    if isinstance(datatype, str) and names_real_samples(datatype):
        raise InputError(f"is not IQ: it holds real samples ({shown(datatype)}), such as audio")
    cause = f"core:datatype {shown(datatype)} is unknown" if datatype else "the metadata has no core:datatype"
    raise InputError(f"which sample format is it? {cause}; pass --format cf32, cs16, cs8 or cu8")


def _recording_warnings(metadata: Metadata) -> Iterator[Notice]:
    """Yield what keeps the samples from being one plain, unbroken recording."""
    carriers_hz = {_number(capture.get("frequency")) for capture in metadata.captures} - {None}
    if len(carriers_hz) > 1:
        yield RETUNED
    # The radio's count of samples keeps a constant lead on the file's, unless some were dropped.
    leads = set()
    for capture in metadata.captures:
        global_index = _number(capture.get("global_index"))
        if global_index is not None:
            leads.add(global_index - _start(capture))
    if len(leads) > 1:
        yield dropped_samples_warning("the metadata shows")
    for extension in _sections(metadata.fields.get("extensions")):
        if extension.get("optional") is False:
            text = (
                f"the metadata requires the SigMF extension {shown(extension.get('name'))}, which is "
                "not supported and is ignored"
            )
            yield Notice(text, "other", code="sigmf-extension-ignored")


def _first_index(metadata: Metadata) -> int:
    """Return the index that the metadata gives to the dataset's first sample.

    By the specification that is `core:offset`, but many writers count from the file's start.
    """
    offset = int(_number(metadata.fields.get("offset")) or 0)
    return offset if all(_start(item) >= offset for item in metadata.captures + metadata.annotations) else 0


def _normalised(section: Mapping[str, Any]) -> dict[str, Any]:
    return {normal_key(key).removeprefix("core:"): value for key, value in section.items()}


def _sections(value: Any) -> list[dict[str, Any]]:
    """Return the objects in a list, or a lone object, with normalised keys. Anything else is left out."""
    items = value if isinstance(value, list) else [value]
    return [_normalised(item) for item in items if isinstance(item, dict)]


def _number(value: Any) -> float | None:
    """Return a usable number, also from quotes; anything else counts as absent."""
    try:
        number = parse_number(value) if isinstance(value, str) else value
    except InputError:
        return None
    is_number = isinstance(number, int | float) and not isinstance(number, bool)
    return number if is_number and abs(number) < 2**63 else None  # NaN fails this too


def _first_positive(sections: list[dict[str, Any]], key: str) -> float | None:
    numbers = (_number(section.get(key)) for section in sections)
    return next((float(number) for number in numbers if number and number > 0), None)


def _start(section: Mapping[str, Any]) -> int:
    return int(_number(section.get("sample_start")) or 0)


def _count(section: Mapping[str, Any], key: str) -> int:
    """Read a field that moves the samples, and so cannot be passed over when it is wrong."""
    value = section.get(key)
    number = 0 if value in (None, "") else _number(value)
    if number is None or number < 0 or number % 1:
        raise InputError(f"core:{key} must be a whole number, not {shown(value)}")
    return int(number)
