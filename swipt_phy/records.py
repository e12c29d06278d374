"""What every result can do: become strict JSON, and show itself in a notebook."""

import dataclasses
import html
import json
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

# Field metadata for bulk data (samples, payloads) that stays out of JSON and tables.
NOT_STORED = {"stored": False}


def plain(value: Any) -> Any:
    """Return `value` as strict JSON types; a number that is not finite becomes None."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
    """Base of all results."""

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as `--json` prints them."""
        stored = (field.name for field in dataclasses.fields(self) if field.metadata.get("stored", True))
        return {name: plain(getattr(self, name)) for name in stored}

    def _repr_html_(self) -> str:
        fields = self.to_dict()
        names = sorted(fields, key=lambda name: name not in ("verdict", "failures"))
        rows = (
            f"<tr><th>{name}</th><td style='text-align:left'>{_html(fields[name])}</td></tr>"
            for name in names
        )
        return f"<table>{''.join(rows)}</table>"


def _html(value: Any) -> str:
    if isinstance(value, dict):
        return f"<details><summary>show</summary><pre>{html.escape(to_json(value))}</pre></details>"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        head = "".join(f"<th>{html.escape(name)}</th>" for name in value[0])
        body = "".join(f"<tr>{''.join(f'<td>{_html(c)}</td>' for c in row.values())}</tr>" for row in value)
        return f"<table><tr>{head}</tr>{body}</table>"
    if isinstance(value, list):
        return "<br>".join(map(_html, value))
    if isinstance(value, float):
        return f"{value:.5g}"
    return "–" if value is None else html.escape(str(value))
