"""Names and numbers as people type them, and how to quote them back in a message."""

import difflib
import os
import re
import reprlib
import unicodedata
from collections.abc import Iterable
from typing import Literal

from swipt_phy.base.errors import InputError

DecimalMark = Literal[".", ","]
StrPath = str | os.PathLike[str]

# The minus sign, and typographic hyphens and dashes.
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
# The byte order mark, marks of zero width or of direction, and the soft hyphen. All are deleted.
_INVISIBLE = str.maketrans(dict.fromkeys("\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_PLAIN_NUMBER = re.compile(r"[+-]?(\d++(\.\d*+)?|\.\d++)(e[+-]?\d++)?|[+-]?(inf|infinity|nan)", re.ASCII)
# 1 234 567,8 or 1,234,567.8: the whole part, its separator, and the decimals after another mark.
_GROUPED_THOUSANDS = re.compile(
    r"([+-]?[1-9]\d{0,2}([ '\u2019_.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # 1,500 or 1.500
# All in characters.
_LONGEST_NUMBER = 400
_LONGEST_INTEGER = 39  # as 2**128, the largest seed; a longer one is read as a float


def plain_characters(text: str) -> str:
    """Undo what word processors do: odd spaces, dashes, wide digits and invisible marks."""
    if not text.isascii():
        # NFKC would turn the exponent of 10² into one more digit.
        text = "".join(c if c.isdigit() and not c.isdecimal() else _compatible(c) for c in text)
    return text.strip()


def _compatible(character: str) -> str:
    return unicodedata.normalize("NFKC", character).translate(_DASHES).translate(_INVISIBLE)


def normal_key(key: object) -> str:
    """Return a key or choice as it is compared: lower case, with `_` for spaces and hyphens."""
    text = str(key)
    is_plain = text.isascii() and text.isidentifier()  # as nearly all are, and each load reads a hundred
    return text.lower() if is_plain else re.sub(r"[\s-]+", "_", plain_characters(text).lower())


def dotted_key(key: object) -> str:
    """Return `section.key` with each part as `normal_key` gives it."""
    return ".".join(map(normal_key, str(key).split(".")))


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `word` is most likely a slip for, if any is close."""
    matches = difflib.get_close_matches(word[:100].lower(), list(choices), n=1, cutoff=0.6)
    return matches[0] if matches else None


def shown(value: object) -> str:
    """Return a user's value or path as it can stand in a one-line message."""
    if isinstance(value, os.PathLike):
        return one_line(os.fspath(value))
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    try:
        return one_line(reprlib.repr(value))
    except ValueError:  # Python refuses to print a huge integer.
        return "a huge number"


def one_line(text: str) -> str:
    """Shorten a long text in the middle, and write its control characters as escapes."""
    text = text if len(text) <= 300 else f"{text[:100]}...{text[-150:]}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def decimal_mark_of(text: str) -> DecimalMark | None:
    """Return the decimal mark that a number proves to be in use: 0,5 does, 1,500 does not."""
    text = plain_characters(text).rstrip("% ").lower()
    if _AMBIGUOUS.fullmatch(text) or not _PLAIN_NUMBER.fullmatch(text.replace(",", ".")):
        return None
    if "," in text:
        return ","
    return "." if "." in text else None


def parse_number(text: str, decimal_mark: DecimalMark | None = None) -> int | float:
    """Read a number with a decimal point or comma, or grouped thousands. NaN and infinity pass.

    `decimal_mark` is what the numbers around it use; it settles 1,500, which is otherwise refused.
    """
    number = plain_characters(text).lower()
    if len(number) > _LONGEST_NUMBER:
        raise InputError(f"{shown(text)} is too long for a number")
    if _AMBIGUOUS.fullmatch(number):
        written_mark = "," if "," in number else "."
        if written_mark != (decimal_mark or "."):
            fraction = number.replace(",", ".") + "0"
            whole = re.sub("[.,]", "", number)
            raise InputError(f"{shown(text)} can be read in two ways; write {fraction} or {whole}")
    elif grouped := _GROUPED_THOUSANDS.fullmatch(number):
        whole, separator, decimals = grouped.groups()
        number = whole.replace(separator, "")
        if decimals:
            number += f".{decimals}"
    number = number.replace(",", ".")
    if not _PLAIN_NUMBER.fullmatch(number):
        has_unit = re.fullmatch(r"[-+\d.,e]*\d ?[a-zμ%][a-z/2²]*", number)
        raise InputError(f"{shown(text)} is not a number" + ("; leave out the unit" if has_unit else ""))
    is_integer = number.lstrip("+-").isdigit() and len(number) <= _LONGEST_INTEGER
    return int(number) if is_integer else float(number)
