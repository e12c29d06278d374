"""TOML, forgiving the slips that have only one meaning.

A value that is not valid TOML (a bare word, 0,5, a Windows path) is passed on as a string.
`Settings` knows the key's type, and so whether 50,100 can be a list.
"""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from swipt_phy.base.errors import InputError
from swipt_phy.inputs.text import read_text
from swipt_phy.inputs.words import StrPath, one_line, parse_number, plain_characters, shown

_MAX_DEPTH = 32  # of nested keys, lists and tables
# Any of TOML's four kinds of string, closed or not, or a comment.
_STRING_OR_COMMENT = re.compile(
    r'"""(?s:.*?)(?:"""|\Z)' r"|'''(?s:.*?)(?:'''|\Z)" r'|"(?:[^"\\\n]|\\.)*+"?' r"|'[^'\n]*+'?|#.*"
)
# key = value, or key: value
_ASSIGNMENT = re.compile(r"""([^=:#\[{"']++|"[^"]*+"\s*+)[=:](.*)""")
# Text in straight or typographic quotes, and perhaps a comment or comma after it.
_QUOTED = re.compile(r"""["“”„«](.*?)["“”»]\s*+(?:[#;].*|//.*|,)?|['‘’‚](.*?)['‘’]\s*+(?:[#;].*|//.*|,)?""")
_COMMA_DECIMAL = r"[+-]?\d++,\d++(?:[eE][+-]?\d++)?"
# A list with a comma between two digits: [0,5, 1,5] is valid TOML, but for four integers.
_COMMA_DECIMALS = re.compile(
    rf"=\s*+(\[\s*+(?:(?:[+-]?\d++,\s++)*+{_COMMA_DECIMAL}(?:,\s++(?:{_COMMA_DECIMAL}|[+-]?\d++))*+),?\s*+\])"
)


def read_toml(path: StrPath) -> dict[str, Any]:
    """Return a TOML file's content, with keys in lower case."""
    text = read_text(path)
    try:
        return _lower_keys(_parse(text), "", 0)  # type: ignore[no-any-return]
    except InputError as error:
        raise InputError(f"{shown(Path(path))}: {error}") from None


def parse_value(text: str) -> Any:
    """Return the right side of `--set key=value`: a TOML value, else the text as a string."""
    for attempt in (text, _repair_value(text)):
        if _is_value(attempt):
            return tomllib.loads(f"value = {attempt}")["value"]
    return text.strip()


def _parse(text: str) -> dict[str, Any]:
    """Parse the text as it stands, and only if that fails, with its slips repaired."""
    _check_shape(text)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_repair(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except InputError:
        raise
    except ValueError:  # Python's limit on the digits of an integer
        raise InputError("holds a number with thousands of digits") from None


def _check_shape(text: str) -> None:
    """Refuse what the parser would take silently for something else, or take minutes over."""
    code = _STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if deep := _deep_key(code):
        raise InputError(f"line {_line_at(code, deep.start())}: the key is nested too deeply")
    for match in _COMMA_DECIMALS.finditer(code):
        # Commas both with and without a space, or a zero before the only one, hint at decimals.
        if re.search(r",\s++[+\d-]|^\[\s*-?0,\d++\s*\]", match[1]):
            raise InputError(
                f"line {_line_at(code, match.start())}: in {shown(match[1])} a comma may be a decimal mark; "
                "use decimal points, and a space after each comma that separates numbers"
            )


def _deep_key(code: str) -> re.Match[str] | None:
    """Find a dotted key with `_MAX_DEPTH` dots or more. `code` is TOML without its strings and comments."""
    return re.search(rf"(?:\.[^.,;=\n]*+){{{_MAX_DEPTH}}}", code)


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _is_value(text: str) -> bool:
    if _deep_key(_STRING_OR_COMMENT.sub("", text)):
        return False
    try:
        return len(tomllib.loads(f"value = {text}")) == 1
    except (ValueError, RecursionError):
        return False


def _repair(text: str) -> str:
    """Mend each line by itself, so that line numbers in messages stay true."""
    lines = text.split("\n")
    open_quotes = ""  # the triple quotes of a string that has not ended yet
    for index, line in enumerate(lines):
        if open_quotes:
            if open_quotes in line:
                open_quotes = ""
        elif plain_characters(line).startswith((";", "//", "#")):
            lines[index] = ""
        elif assignment := _ASSIGNMENT.fullmatch(line):
            key = plain_characters(assignment[1])
            value = assignment[2].strip()
            if value[:3] in ('"""', "'''") and value.count(value[:3]) == 1:
                open_quotes = value[:3]
            elif not _is_value(value):
                _check_thousands(value, key, index + 1)
                value = _repair_value(value)
            lines[index] = f"{key} = {value}"
        else:
            lines[index] = plain_characters(line)
    return "\n".join(lines)


def _check_thousands(value: str, key: str, line: int) -> None:
    """Refuse 1,500 here, where its line is still known: it may mean 1.5 or 1500."""
    if number := re.fullmatch(r"([+-]?\d+,\d{3})\s*(#.*)?", value):
        try:
            parse_number(number[1])
        except InputError as error:
            raise InputError(f"line {line}: {one_line(key)}: {error}") from None


def _repair_value(value: str) -> str:
    """Return a value as valid TOML, mostly by quoting it. What is beyond repair comes back unchanged."""
    value = value.strip()
    if quoted := _QUOTED.fullmatch(value):
        return _string(quoted[1] or quoted[2] or "")
    # Cut off a comment. A semicolon before a number separates values instead.
    bare = re.split(r"\s(?:#|//|;\s*+[^\s\d+.-])", value, maxsplit=1)[0].strip()
    if bare.startswith("[") and bare.endswith("]") and bare.count("[") == 1:
        return plain_characters(bare) if _is_value(plain_characters(bare)) else _string(bare)
    if not bare or bare[0] in "[{\"'#" or "=" in bare:
        return value
    return _string(bare.rstrip(";,"))


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _explain(message: str, text: str) -> str:
    """Turn `tomllib`'s message into one that quotes the line at fault."""
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    cause = message[: place.start()] if place else message
    if cause.startswith("Cannot overwrite"):
        cause = "the key is set twice; keep one"
    elif cause.startswith(("Expected '='", "Invalid statement")):
        cause = "expected key = value, a [section] or a # comment"
    return f"line {number}: {shown(lines[number - 1].strip())}: {one_line(cause[:1].lower() + cause[1:])}"


def _lower_keys(value: Any, place: str, depth: int) -> Any:
    """Return `value` with all keys within it in lower case. `place` is its dotted key, for messages."""
    if depth > _MAX_DEPTH:
        raise InputError("lists or tables are nested too deeply")
    if isinstance(value, list):
        return [_lower_keys(item, place, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for written, item in value.items():
        key = plain_characters(written).lower()
        if key in lowered:
            raise InputError(f"{one_line(place + key)}: is set twice, in different letter case; keep one")
        lowered[key] = _lower_keys(item, f"{place}{key}.", depth + 1)
    return lowered
