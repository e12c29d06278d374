"""Finding the file that a name or a path means."""

import os
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.inputs.text import WESTERN
from swipt_phy.inputs.words import StrPath, nearest, normal_key, shown

_PACKAGE = Path(__file__).resolve().parent.parent
# The encodings in which a file that names a path may have been saved.
_CODE_PAGES = "cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp932 cp936 cp949 cp950 cp850 mac_roman utf-8"
# In "data\tables\new.csv", TOML has already turned \t and \n into control characters.
_UNESCAPE = str.maketrans({"\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f", "\\": "/"})


def bundled_names(folder: str) -> list[str]:
    """Return the names of the files that ship in "waveforms" or "hw_configs"."""
    return sorted(path.stem for path in _bundled(folder).glob("*.toml"))


def find_file(name_or_path: StrPath, folder: str, key: str, base_dir: StrPath | None = None) -> Path:
    """Return the bundled file of that name, or else the user's file. `key` heads any message."""
    written = os.fspath(name_or_path)
    names = bundled_names(folder)
    for name in names:
        if _without_separators(name) == _without_separators(written):
            return _bundled(folder) / f"{name}.toml"
    for path in (resolve_path(written, base_dir), resolve_path(written + ".toml", base_dir)):
        if _exists(path) and not path.is_dir():
            return path
    if any(mark in written for mark in "/\\."):
        raise InputError(f"{key}: no such file: {shown(resolve_path(written, base_dir))}")
    with_that_word = (name for name in names if normal_key(written) in name.split("-"))
    guess = nearest(written, names) or next(with_that_word, None)
    hint = f"did you mean {guess}?" if guess else f"choose {', '.join(names)} or a TOML file"
    raise InputError(f"{key}: unknown name {shown(written)}; {hint}")


def _without_separators(name: str) -> str:
    return normal_key(name).replace("_", "")


def resolve_path(written: StrPath, base_dir: StrPath | None = None) -> Path:
    """Return the path that `written` means inside a file that lies in `base_dir`.

    If nothing is there, it may have been written on another system: with backslashes, in another
    letter case, Unicode form or code page. Failing those too, the plain reading is returned.
    """
    text = os.fspath(written)
    base = Path(base_dir or "")
    plain = base / _expand_home(text)
    if _exists(plain):
        return plain
    candidates = (_match(base, spelling) for spelling in _spellings(text.strip(" ")))
    matches = {path for path in candidates if path is not None}
    if len(matches) > 1:
        first, second = sorted(matches)[:2]
        raise InputError(
            f"the path {shown(text)} may mean {shown(first)} or {shown(second)}; "
            "save the file that names it as UTF-8"
        )
    return matches.pop() if matches else base / _expand_home(text.translate(_UNESCAPE))


def _bundled(folder: str) -> Path:
    """Return a folder of data: inside the package when installed, and beside it in a checkout."""
    installed = _PACKAGE / "_data" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises on a name that is too long)


def _expand_home(text: str) -> Path:
    try:
        return Path(text).expanduser()
    except (RuntimeError, ValueError):
        return Path(text)


def _spellings(text: str) -> Iterator[Path]:
    """Yield the path as it was read, and as it would read had its file been saved in another code page."""
    yield _expand_home(text.translate(_UNESCAPE))
    if not text.isascii() and set(text) <= set(WESTERN):
        # `read_text` decodes what is not UTF-8 by the table `WESTERN`. This gets the file's bytes back.
        data = bytes(map(WESTERN.index, text))
        for code_page in _CODE_PAGES.split():
            with suppress(UnicodeDecodeError):
                yield _expand_home(data.decode(code_page).translate(_UNESCAPE))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _match(folder: Path, path: Path) -> Path | None:
    """Follow `path` from `folder`, taking the only entry that differs in no more than case and form."""
    for part in path.parts:
        if _exists(folder / part):
            folder /= part
            continue
        try:
            entries = [entry for entry in folder.iterdir() if _folded(entry.name) == _folded(part)]
        except (OSError, ValueError):
            return None
        if len(entries) != 1:
            return None
        folder = entries[0]
    return folder
