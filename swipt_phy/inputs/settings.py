"""The base of every record that users fill in."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import pydantic
from pydantic_core import ErrorDetails

from swipt_phy.base.errors import InputError
from swipt_phy.base.units import dbm_to_w
from swipt_phy.inputs.coerce import alternatives, coerce
from swipt_phy.inputs.prefixes import prefix_hint
from swipt_phy.inputs.words import nearest, normal_key, one_line, shown

_MAX_DBM = 1000.0  # far beyond any real power, and far from overflow
# pydantic's type of error: where it keeps the bound, and our words for it
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}


class _BadKeyError(ValueError):
    """A fault in one key of a section; `parse` adds the section's place."""

    def __init__(self, key: str, cause: str | None) -> None:
        super().__init__(f"{key}: {cause or 'unknown key'}")
        self.key = key
        self.cause = cause  # None when the key is unknown


class Settings(pydantic.BaseModel):
    """A frozen record that takes values as people write them and refuses what it does not know.

    Keys and choices may be in any letter case, a number may be in quotes or have a decimal comma,
    one value may stand for a list, and a power `x_w` may be given as `x_dbm`.
    """

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, data: Mapping[str, Any], source: str | None = None) -> Self:
        """Build the record, or raise `InputError` naming `source` and the first key at fault."""
        try:
            return cls.model_validate(data)
        except pydantic.ValidationError as error:
            # A key that takes a value or a list fails as both. Report the form that the user meant.
            first, *others = error.errors()
            more_specific = (other for other in others if _is_more_specific(other, first))
            message = _explain(next(more_specific, first), cls)
        raise InputError(f"{one_line(str(source))}: {message}" if source else message)

    def to_dict(self) -> dict[str, Any]:
        """Return the record as JSON types, which `parse` takes back."""
        return self.model_dump(mode="json")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _read_as_written(cls, data: Any) -> Any:
        """Normalise each key, coerce its value, and turn dBm into watts. pydantic then checks ranges."""
        if not isinstance(data, Mapping):
            return data
        values: dict[str, Any] = {}
        spellings: dict[str, str] = {}
        fields = cls.model_fields
        for written, value in data.items():
            key = normal_key(written)
            field = key
            if key not in fields and key.endswith("_dbm"):
                field = key.removesuffix("_dbm") + "_w"
            if field not in fields:
                raise _BadKeyError(key, None)
            if field in spellings:
                raise _BadKeyError(key, f"is also given as {spellings[field]}; keep one")
            spellings[field] = key
            try:
                value = coerce(value, fields[field].annotation)
                values[field] = value if field == key else _in_watts(value)
            except InputError as error:
                raise _BadKeyError(key, str(error)) from None
        return values


def _in_watts(power_dbm: Any) -> Any:
    if isinstance(power_dbm, tuple):
        return tuple(map(_in_watts, power_dbm))
    if power_dbm is None:
        return None
    if abs(power_dbm) > _MAX_DBM:
        raise InputError(f"must be within ±{_MAX_DBM:g} dBm, not {power_dbm:g}")
    return dbm_to_w(power_dbm)


def _is_more_specific(error: ErrorDetails, first: ErrorDetails) -> bool:
    """Say whether `first` only finds a key's value to be of another type, and `error` a real fault in it."""
    wrong_form = ("float_type", "literal_error")
    return (
        first["type"] in wrong_form
        and error["type"] not in (*wrong_form, "tuple_type", "too_short")
        and error["loc"][:2] == first["loc"][:2]
    )


def _explain(error: ErrorDetails, root: type[Settings]) -> str:
    """Return one of pydantic's errors as a line that starts with the dotted key at fault."""
    keys = list(_dotted_keys(root))
    place = _dotted_place(error["loc"], keys)
    context = error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, _BadKeyError):
        key = f"{place}.{cause.key}" if place else cause.key
        return f"{one_line(key)}: {cause.cause or _unknown_key(key, keys)}"
    if isinstance(cause, InputError):
        return str(cause)
    text = str(cause) if cause is not None else _describe(error)
    hint = prefix_hint(place, error["input"]) if error["type"] in _BOUNDS else ""
    if hint:
        text += f"; {hint}"
    return f"{place}: {text}" if place else text


def _dotted_place(location: tuple[int | str, ...], keys: list[str]) -> str:
    """Join a pydantic location, leaving out list positions and its names for a union's members."""
    place = ""
    for part in location:
        longer = f"{place}.{part}" if place else str(part)
        place = longer if longer in keys else place
    return place


def _describe(error: ErrorDetails) -> str:
    """Reword one of pydantic's errors, to follow the key's name in a message."""
    kind = error["type"]
    value = shown(error["input"])
    context = error.get("ctx", {})
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        return f"must be {words} {context[name]:.12g}, not {value}"
    if kind == "missing":
        return "is missing"
    if kind == "model_type":
        return f"must be a section of keys, not {value}"
    if kind == "too_long":
        return f"has more values than the limit of {context['max_length']}"
    if kind == "too_short":
        return f"needs {context['min_length']} or more values"
    return f"{error['msg'].replace('Input should', 'must')}, not {value}"


def _dotted_keys(record: type[Settings], prefix: str = "") -> Iterator[str]:
    for name, field in record.model_fields.items():
        yield prefix + name
        if name.endswith("_w"):
            yield f"{prefix}{name.removesuffix('_w')}_dbm"
        for kind in alternatives(field.annotation):
            if isinstance(kind, type) and issubclass(kind, Settings):
                yield from _dotted_keys(kind, f"{prefix}{name}.")


def _unknown_key(key: str, keys: list[str]) -> str:
    """Return the complaint about `key`, with the known key that was probably meant.

    That is the same name in another section, or else the name with a unit added, or else a similar name.
    """
    section, _, name = key.rpartition(".")
    # Names in the key's own section come last, and so win over the same name elsewhere.
    ranked = sorted(keys, key=lambda known: known.rpartition(".")[0] == section)
    key_by_name = {known.rpartition(".")[2]: known for known in ranked}
    siblings = [leaf for leaf, known in key_by_name.items() if known.rpartition(".")[0] == section]
    guess: str | None = name
    if name not in key_by_name:
        with_unit = next((leaf for leaf in siblings if leaf.startswith(name + "_")), None)
        guess = with_unit or nearest(name, siblings) or nearest(name, key_by_name)
    if guess:
        return f"unknown key; did you mean {key_by_name[guess]}?"
    return "unknown key" + (f"; the keys here are {', '.join(siblings)}" if siblings else "")
