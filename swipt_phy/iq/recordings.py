"""Finding a SigMF recording's two files: as a pair, in a collection or in an archive."""

import dataclasses
import os
import posixpath
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import note_input
from swipt_phy.base.limits import MAX_METADATA_BYTES
from swipt_phy.base.notices import Notice
from swipt_phy.inputs import StrPath, decode_text, resolve_path, shown
from swipt_phy.iq.archive import Member, list_members, plain_member
from swipt_phy.iq.damage import errors_naming
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.layout import CaptureLayout
from swipt_phy.iq.metadata import Metadata, describe_dataset, parse_metadata, stream_names

_META = ".sigmf-meta"
_DATA = ".sigmf-data"
_COLLECTION = ".sigmf-collection"
SIGMF_SUFFIXES = (_META, _DATA)
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".zip", ".tar", ".tar.gz", ".tar.xz", ".tgz")
_MOST_NAMES_SHOWN = 8


@dataclass(frozen=True)
class _SigmfRecording:
    name: str  # without extension
    metadata: Metadata
    find_beside: Callable[[str], Member | None]  # a file in the metadata's folder, by its name
    warnings: list[str]


def is_sigmf(path: Path) -> bool:
    """Say whether `path` is SigMF metadata, a collection or an archive, or has metadata beside it."""
    return path.name.lower().endswith((_META, _COLLECTION, *_ARCHIVES)) or _metadata_beside(path) is not None


def files_named(path: StrPath) -> set[str]:
    """Return the real paths that `path` may stand for. Either half, or the bare name, is a whole pair."""
    name = os.fspath(path)
    base = name[: -len(_META)] if name.lower().endswith(SIGMF_SUFFIXES) else name
    return {os.path.realpath(file) for file in (name, base + _META, base + _DATA)}


def read_metadata(path: StrPath, recording: str | None = None) -> Metadata:
    """Return the metadata of a SigMF pair, collection or archive. The samples need not be there.

    Of several recordings, the one named is taken, or else the first.
    """
    path = Path(path)
    with errors_naming(path):
        return _find(path, recording).metadata


def read_sigmf(path: Path, given: SampleFormat | None, recording: str | None) -> CaptureLayout:
    located = _find(path, recording)
    names = _dataset_names(located.name, located.metadata)
    member = next(filter(None, map(located.find_beside, names)), None)
    if member is None:
        raise InputError(f"its samples are missing: there is no {shown(names[0])} beside the metadata")
    layout = describe_dataset(located.metadata, member.open, member.n_bytes, given)
    layout.in_phase = dataclasses.replace(layout.in_phase, offset=member.offset)
    layout.warnings += located.warnings
    if member.is_cut_short:
        layout.warnings.append(Notice("the archive is truncated", "other", code="truncated-archive"))
    return layout


def _dataset_names(name: str, metadata: Metadata) -> list[str]:
    """Return the names that the file of samples may have: the one that the metadata gives, then the usual."""
    dataset = metadata.fields.get("dataset")
    # The specification allows only a bare name, which also keeps the reader in this folder.
    named = [posixpath.basename(dataset.replace("\\", "/"))] if isinstance(dataset, str) else []
    return [*named, name + _DATA]


def _read_noting_dataset(meta: Path) -> Metadata:
    """A recording is an input as a whole, even where its samples are not read or its metadata is damaged."""
    note_input(meta.parent / (meta.stem + _DATA))
    metadata = parse_metadata(_text(plain_member(meta)))
    for name in _dataset_names(meta.stem, metadata):
        with suppress(InputError):
            note_input(resolve_path(name, meta.parent))
    return metadata


def _metadata_beside(path: Path) -> Path | None:
    """Take a dataset, or a recording's name without extension, to its metadata."""
    if path.name.lower().endswith(_DATA):
        meta = resolve_path(path.name[: -len(_DATA)] + _META, path.parent)
    elif not os.path.lexists(path):
        meta = Path(f"{path}{_META}")
    else:
        return None
    return meta if os.path.lexists(meta) else None


def _find(path: Path, wanted: str | None) -> _SigmfRecording:
    """Return the recording that `path` stands for; of several, the one `wanted` or else the first."""
    if path.name.lower().endswith(_ARCHIVES):
        return _find_in_archive(path, wanted)
    warnings: list[str] = []
    if path.name.lower().endswith(_COLLECTION):
        names = stream_names(_text(plain_member(path)))
        for name in set(names):  # output must not replace the other recordings either
            with suppress(InputError):
                _read_noting_dataset(resolve_path(name + _META, path.parent))
        name, warnings = _choose(names, wanted)
        meta = resolve_path(name + _META, path.parent)
    else:
        meta = _metadata_beside(path) or path

    def find_beside(name: str) -> Member | None:
        file = resolve_path(name, meta.parent)
        return plain_member(file) if name and os.path.lexists(file) else None

    return _SigmfRecording(meta.stem, _read_noting_dataset(meta), find_beside, warnings)


def _find_in_archive(path: Path, wanted: str | None) -> _SigmfRecording:
    """Names match in any letter case. If the archive holds a collection, that says which comes first."""
    members = list_members(path)
    by_folded_name = {name.lower(): member for name, member in members.items()}
    names = [name[: -len(_META)] for name in members if name.lower().endswith(_META)]
    if not names:
        raise InputError(f"the archive has no {_META} file; if it is cut short or not SigMF, unpack it first")
    collection = next((member for name, member in members.items() if name.endswith(_COLLECTION)), None)
    if collection is not None:
        first = posixpath.basename(stream_names(_text(collection))[0])
        names.sort(key=lambda name: posixpath.basename(name) != first)
    chosen, warnings = _choose(names, wanted)
    folder, name = posixpath.split(chosen)

    def find_beside(file: str) -> Member | None:
        full = posixpath.join(folder, file)
        return members.get(full) or by_folded_name.get(full.lower())

    meta = members.get(chosen + _META) or by_folded_name[(chosen + _META).lower()]
    return _SigmfRecording(name, parse_metadata(_text(meta)), find_beside, warnings)


def _choose(names: list[str], wanted: str | None) -> tuple[str, list[str]]:
    """Return the name that is `wanted`, or else the first; and a warning if others are passed over."""
    listed = ", ".join(shown(posixpath.basename(name)) for name in names[:_MOST_NAMES_SHOWN])
    if len(names) > _MOST_NAMES_SHOWN:
        listed += ", ..."
    if wanted is None:
        if len(names) == 1:
            return names[0], []
        text = f"the file holds {len(names)} recordings ({listed}), and only the first is read"
        return names[0], [Notice(text, "other", code="first-recording-only")]
    for name in names:
        if wanted.lower() in (name.lower(), posixpath.basename(name).lower()):
            return name, []
    raise InputError(f"has no recording {shown(wanted)}, only {listed}")


def _text(member: Member) -> str:
    if member.n_bytes > MAX_METADATA_BYTES:
        raise InputError(f"the metadata is larger than the limit of {MAX_METADATA_BYTES // 2**20} MiB")
    with member.open() as stream:
        stream.seek(member.offset)
        return decode_text(stream.read(max(member.n_bytes, 0)), "the metadata")
