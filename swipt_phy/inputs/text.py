"""Files to text, whatever saved them."""

import codecs
import os
import re
import stat
from pathlib import Path
from typing import BinaryIO

from swipt_phy.base.errors import InputError
from swipt_phy.base.input_files import note_input
from swipt_phy.base.limits import MAX_SETTINGS_BYTES
from swipt_phy.inputs.words import StrPath, shown

# The UTF-32 little-endian mark begins with the UTF-16 one, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOCUMENT_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet or zip file",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
    b"\x1f\x8b": "a compressed file",
}
# Which of every four bytes are zero, where the text is mostly ASCII.
_ENCODING_BY_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")

# Windows-1252 with its five gaps filled, so that any code page's bytes can be had back.
WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def open_file(path: StrPath) -> BinaryIO:
    """Open a regular file for reading, or say in one line why not."""
    path = Path(path)
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            note_input(path)
            return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{shown(path)}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{shown(path)}: cannot be read: {getattr(error, 'strerror', error)}") from None
    kind = "a folder" if stat.S_ISDIR(mode) else "a device or pipe"
    raise InputError(f"{shown(path)}: is {kind}, not a file")


def read_text(path: StrPath, most_bytes: int = MAX_SETTINGS_BYTES) -> str:
    """Return a file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    name = shown(Path(path))
    with open_file(path) as file:
        if os.fstat(file.fileno()).st_size > most_bytes:
            raise InputError(f"{name}: is larger than the limit of {most_bytes // 2**20} MiB")
        return decode_text(file.read(most_bytes), name)


def decode_text(data: bytes, name: str) -> str:
    """Like `read_text`, for bytes in hand; `name` heads any message."""
    for signature, kind in _DOCUMENT_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{name}: is {kind}; save it as plain text (CSV for a table)")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_narrow(data)
    except UnicodeDecodeError:
        raise InputError(f"{name}: is binary, or damaged {str(encoding).upper()} text") from None
    # DOS ends a file with Ctrl-Z, and joined files have marks in the middle.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    text = re.sub(r"\r\r?\n|[\r\x0b\x0c\u2028\u2029]", "\n", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}: is binary, not text: line {line} has the control code {control[0]!r}")
    # Text copied from a Markdown page brings its fence along.
    return re.sub(r"(?m)^```\w*+ *+$", "", text)


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32, by its byte order mark or else by where its zero bytes lie."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    every_fourth = [head[start::4] for start in range(4)]
    are_mostly_zero = tuple(part.count(0) > len(part) / 2 for part in every_fourth)
    return _ENCODING_BY_ZEROS.get(are_mostly_zero)


def _decode_narrow(data: bytes) -> str:
    # Keys and numbers are ASCII in every code page. Only a path can depend on which one it is,
    # and `resolve_path` settles that by looking at which file exists.
    # Lines are decoded apart, since two editors may have saved parts of one file.
    return "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))


def _decode_line(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1").translate(WESTERN)
