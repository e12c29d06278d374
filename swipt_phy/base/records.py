"""What every result can do: become strict JSON, plot itself, and show itself in a notebook."""

from __future__ import annotations

import base64
import dataclasses
import html
import importlib
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Field metadata for bulk data (samples, payloads) that stays out of JSON and tables.
NOT_STORED = {"stored": False}
_FEW, _MOST_SHOWN = 8, 50
_LEFT = "style='text-align:left'"
_INDENT = "<div style='margin-left:1em;overflow-x:auto'>"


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
    return str(value) if isinstance(value, PurePath | Notice) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
    """Base of all results."""

    def __post_init__(self) -> None:
        if "warnings" in vars(self):
            vars(self)["warnings"] = tuple(map(Notice, vars(self)["warnings"]))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as `--json` prints them."""
        stored = (field.name for field in dataclasses.fields(self) if field.metadata.get("stored", True))
        return {name: plain(getattr(self, name)) for name in stored}

    def plot(self) -> Figure:
        """Draw the result's usual plots. `swipt_phy.plots` has these and others, for Axes of your own.

        Returns:
            A new matplotlib `Figure`, which pyplot does not hold. Save it with `savefig`.

        Example:
            >>> figure = sp.allocate("multi-downlink-variable").plot()
            >>> figure.savefig("plan.png")
        """
        # By name, since the plots import the results, and matplotlib is slow to load.
        figure: Figure = importlib.import_module("swipt_phy.report.plots.figures").figure_of(self)
        return figure

    def _html_figure(self) -> str:
        try:
            figure: Any = self.plot()
        except InputError:
            # A row has no plot, nor has a timeline without traces.
            return ""
        png = base64.b64encode(figure._repr_png_()).decode()
        return f"<img alt='Plots of this result' style='max-width:100%' src='data:image/png;base64,{png}'>"

    def _repr_html_(self) -> str:
        fields = self.to_dict()
        verdict = str(fields.pop("verdict", "")).upper()
        heading = f"<p><b>{type(self).__name__}{verdict and ': '}{html.escape(verdict)}</b></p>"
        return f"<div>{heading}{html_fields(fields, self._html_figure())}</div>"


def html_fields(fields: dict[str, Any], figure: str = "") -> str:
    """Lay out what went wrong, a figure, single values and each table. What does not apply is left out."""
    shown = {name: value for name, value in fields.items() if value not in (None, []) and name != "format"}
    alerts = [f"<p>{_html(shown.pop(name))}</p>" for name in ("failures", "warnings") if name in shown]
    parts = []
    for name, value in list(shown.items()):
        is_rows = isinstance(value, list) and isinstance(value[0], dict)
        if is_rows or isinstance(value, dict):
            body = _html_rows(value) if is_rows else html_fields(value)
            opened = " open" if is_rows and len(value) <= _MOST_SHOWN else ""
            parts.append(
                f"<details{opened}><summary>{html.escape(name)}</summary>{_INDENT}{body}</div></details>"
            )
            del shown[name]
    pairs = [[_heading(name), f"<td {_LEFT}>{_html(value)}</td>"] for name, value in shown.items()]
    return "".join([*alerts, figure, _html_table(pairs), *parts])


def _html_rows(rows: list[dict[str, Any]]) -> str:
    """A few records stand side by side, since they have more fields than a notebook is wide."""
    names = [name for name in rows[0] if any(row.get(name) is not None for row in rows)]
    cells = [["<th></th>", *map(_heading, names)]]
    for index, row in enumerate(rows[:_MOST_SHOWN]):
        cells.append([f"<th>{index}</th>", *(f"<td>{_html(row.get(name))}</td>" for name in names)])
    return _html_table(zip(*cells, strict=True) if len(rows) <= _FEW else cells) + _rest(rows)


def _html_table(rows: Iterable[Iterable[str]]) -> str:
    return "<table>" + "".join(f"<tr>{''.join(row)}</tr>" for row in rows) + "</table>"


def _heading(name: str) -> str:
    return f"<th {_LEFT}>{html.escape(name)}</th>"


def _rest(items: list[Any]) -> str:
    return f" … and {len(items) - _MOST_SHOWN} more" if len(items) > _MOST_SHOWN else ""


def _html(value: Any) -> str:
    if isinstance(value, dict):
        return f"<details><summary>show</summary>{html_fields(value)}</details>"
    if isinstance(value, list):
        is_flat = all(isinstance(item, int | float) for item in value)
        items = (", " if is_flat else "<br>").join(map(_html, value[:_MOST_SHOWN])) + _rest(value)
        is_long = is_flat and len(value) > _FEW
        return f"<details><summary>{len(value):,} values</summary>{items}</details>" if is_long else items
    if isinstance(value, float):
        return f"{value:.5g}"
    # A notebook would set what lies between two dollar signs as mathematics.
    return "–" if value is None else html.escape(str(value)).replace("$", "<span>$</span>")
