"""Turning a value as written into the type that its key declares."""

import math
import numbers
import os
import re
import types
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from swipt_phy.base.errors import InputError
from swipt_phy.inputs.words import nearest, normal_key, parse_number, plain_characters, shown

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LARGEST_INTEGER = 2**128  # the size of a NumPy seed
_DECIMAL_COMMA_BELOW_ONE = re.compile(r"[+-]?0,\d+(e[+-]?\d+)?", re.IGNORECASE)  # 0,5
_ONE_NUMBER_OR_TWO = re.compile(r"[+-]?\d+[, ]\d[\de+-]*", re.IGNORECASE)  # 50,100 or 50 100


def alternatives(annotation: Any) -> list[Any]:
    """Return the plain types that an annotation allows, None aside."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, types.UnionType):
        return [kind for member in get_args(annotation) for kind in alternatives(member)]
    return [] if annotation is type(None) else [annotation]


def coerce(value: Any, annotation: Any) -> Any:
    """Return `value` in the first type that fits. Ranges are left to pydantic.

    If none fits, the error is that of the first type; but for a list it is that of the list type.
    """
    if hasattr(value, "tolist"):  # a NumPy array or scalar
        value = value.tolist()
    if value is None:
        return None
    failure = None
    kinds = alternatives(annotation)
    for kind in kinds:
        try:
            return _as_kind(value, kind)
        except InputError as error:
            is_list_as_list = isinstance(value, list | tuple) and get_origin(kind) is tuple
            if failure is None or (is_list_as_list and get_origin(kinds[0]) is not tuple):
                failure = error
    raise failure or InputError("takes no value")


def _as_kind(value: Any, kind: Any) -> Any:
    if get_origin(kind) is Literal:
        return _as_choice(value, get_args(kind))
    if get_origin(kind) in (tuple, list):
        return _as_sequence(value, kind)
    convert = {float: _as_float, int: _as_integer, bool: _as_boolean, str: _as_text}.get(kind)
    return convert(value) if convert else value


def _as_number(value: Any) -> int | float:
    if isinstance(value, list | tuple) and len(value) == 1 and not isinstance(value[0], list | tuple):
        value = value[0]
    if isinstance(value, str):
        value = parse_number(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"must be one number, not {shown(value)}")
    if isinstance(value, numbers.Integral):
        if abs(int(value)) > _LARGEST_INTEGER:
            raise InputError("the number is too large")
        return int(value)
    if not math.isfinite(value):
        raise InputError(f"must be a finite number, not {value}")
    return float(value)


def _as_float(value: Any) -> float:
    return float(_as_number(value))


def _as_integer(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value.strip()):
        parse_number(value, ",")  # refuses: a count of "4.000" is more likely 4000 than 4
    number = _as_number(value)
    if number != int(number):
        raise InputError(f"must be a whole number, not {shown(value)}")
    return int(_as_number(int(number)))  # a float such as 1e300 must pass the limit on integers too


def _as_boolean(value: Any) -> bool:
    if isinstance(value, int) and value in (0, 1):
        return bool(value)
    if isinstance(value, str) and normal_key(value) in _BOOLEANS:
        return _BOOLEANS[normal_key(value)]
    raise InputError(f"must be true or false, not {shown(value)}")


def _as_text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"must be text in quotes, not {shown(value)}")
    return str(os.fspath(value)).strip(" \u00a0")


def _as_choice(value: Any, choices: tuple[Any, ...]) -> Any:
    """Return the member of a `Literal` that `value` spells, in any letter case."""
    words = [str(choice) for choice in choices]
    guess = None
    if all(isinstance(choice, int) for choice in choices):
        number = _as_integer(value)
        if number in choices:
            return number
    elif isinstance(value, str):
        for choice in choices:
            if normal_key(choice) == normal_key(value):
                return choice
        guess = nearest(value, words)
    allowed = words[0] if len(words) == 1 else f"one of {', '.join(words)}"
    raise InputError(f"must be {allowed}, not {shown(value)}" + (f"; did you mean {guess}?" if guess else ""))


def _as_sequence(value: Any, kind: Any) -> tuple[Any, ...]:
    """Return a tuple of the members' types, from a list, from text, or from one value that stands alone."""
    members = get_args(kind)
    if isinstance(value, str):
        value = _split(value, alternatives(members[0]))
    elif isinstance(value, Mapping) or not isinstance(value, list | tuple | range):
        value = [value]
    if get_origin(kind) is list or members[-1] is Ellipsis:
        members = (members[0],) * len(value)
    if len(value) != len(members):
        raise InputError(f"must be a list of {len(members)} values, not {shown(value)}")
    return tuple(coerce(item, member) for item, member in zip(value, members, strict=True))


def _split(text: str, kinds: list[Any]) -> list[str]:
    """Read a list that is not valid TOML: 50, 100 or [0,5; 0,25] or 8x8."""
    if any(kind is bool or get_origin(kind) is Literal for kind in kinds):
        return re.split(r"\s*[,;]\s*|\s+", text.strip("[]() "))
    if float not in kinds and int not in kinds:
        return [text]
    inner = plain_characters(text).strip("[]() ")
    if ";" in inner:
        return [item for item in inner.split(";") if item.strip()]
    if float not in kinds:  # whole numbers have no decimal comma
        return re.split(r"\s*[,x×]\s*|\s+", inner)
    if _DECIMAL_COMMA_BELOW_ONE.fullmatch(inner):
        return [inner]
    if _ONE_NUMBER_OR_TWO.fullmatch(inner):
        first, second = re.split("[, ]", inner)
        single = f"{first}.{second}" if "," in inner else first + second
        raise InputError(f"{shown(text)} can be read in two ways; write [{first}, {second}] or {single}")
    if ", " in inner:
        return re.split(r",\s+", inner)
    if "," in inner and " " not in inner:
        return inner.split(",")
    return re.split(r"\s+", inner)
