"""Results and scenarios in a notebook: every field by its name in Python, so that a script can ask for it.

The layout follows the types of the fields, so a new field shows with no change here.
"""

import base64
import html
from collections.abc import Iterable
from typing import Any

from swipt_phy.base.errors import InputError
from swipt_phy.base.records import Record
from swipt_phy.scenario import Scenario

_FEW_ITEMS = 8  # so many records stand side by side, and so many numbers are not folded away
_MOST_ITEMS = 50  # that are shown of a list
_ALIGN_LEFT = "style='text-align:left'"


def record_html(record: Record) -> str:
    fields = record.to_dict()
    heading = type(record).__name__
    verdict = str(fields.pop("verdict", "")).upper()
    if verdict:
        heading += f": {verdict}"
    return f"<div><p><b>{html.escape(heading)}</b></p>{_fields(fields, _figure(record))}</div>"


def scenario_html(scenario: Scenario) -> str:
    """Show a table of the keys that differ from the defaults, above each whole section, folded."""
    fields = scenario.to_dict()
    for section, changed in scenario.model_dump(mode="json", exclude_defaults=True).items():
        if isinstance(changed, dict):
            fields |= {f"{section}.{key}": value for key, value in changed.items()}
    return f"<div><p><b>Scenario: {scenario.configuration}</b></p>{_fields(fields)}</div>"


def _figure(record: Record) -> str:
    try:
        figure: Any = record.plot()
    except InputError:
        # A row of a result has no plot, nor has a timeline without traces.
        return ""
    png = base64.b64encode(figure._repr_png_()).decode()
    return f"<img alt='Plots of this result' style='max-width:100%' src='data:image/png;base64,{png}'>"


def _fields(fields: dict[str, Any], figure: str = "") -> str:
    """Lay out what went wrong, a figure, single values and each table. What does not apply is left out."""
    shown = {name: value for name, value in fields.items() if value not in (None, []) and name != "format"}
    alerts = [f"<p>{_value(shown.pop(name))}</p>" for name in ("failures", "warnings") if name in shown]
    single_values = []
    folds = []
    for name, value in shown.items():
        if isinstance(value, dict):
            folds.append(_fold(name, _fields(value), is_open=False))
        elif isinstance(value, list) and isinstance(value[0], dict):
            folds.append(_fold(name, _records(value), is_open=len(value) <= _MOST_ITEMS))
        else:
            single_values.append([_heading_cell(name), f"<td {_ALIGN_LEFT}>{_value(value)}</td>"])
    return "".join([*alerts, figure, _table(single_values), *folds])


def _fold(name: str, body: str, *, is_open: bool) -> str:
    indented = f"<div style='margin-left:1em;overflow-x:auto'>{body}</div>"
    return f"<details{' open' if is_open else ''}><summary>{html.escape(name)}</summary>{indented}</details>"


def _records(records: list[dict[str, Any]]) -> str:
    """Return a table with a row for each record, without the fields that are None in all."""
    names = [name for name in records[0] if any(record.get(name) is not None for record in records)]
    rows = [["<th></th>", *map(_heading_cell, names)]]
    for index, record in enumerate(records[:_MOST_ITEMS]):
        rows.append([f"<th>{index}</th>", *(f"<td>{_value(record.get(name))}</td>" for name in names)])
    if len(records) <= _FEW_ITEMS:
        # A column for each instead, since they have more fields than a notebook is wide.
        return _table(zip(*rows, strict=True))
    return _table(rows) + _omission(records)


def _value(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, dict):
        return f"<details><summary>show</summary>{_fields(value)}</details>"
    if isinstance(value, list):
        return _list(value)
    if isinstance(value, float):
        return f"{value:.5g}"
    # A notebook would set what lies between two dollar signs as mathematics.
    return html.escape(str(value)).replace("$", "<span>$</span>")


def _list(items: list[Any]) -> str:
    are_numbers = all(isinstance(item, int | float) for item in items)
    separator = ", " if are_numbers else "<br>"
    text = separator.join(map(_value, items[:_MOST_ITEMS])) + _omission(items)
    if are_numbers and len(items) > _FEW_ITEMS:
        return f"<details><summary>{len(items):,} values</summary>{text}</details>"
    return text


def _omission(items: list[Any]) -> str:
    return f" … and {len(items) - _MOST_ITEMS} more" if len(items) > _MOST_ITEMS else ""


def _table(rows: Iterable[Iterable[str]]) -> str:
    return "<table>" + "".join(f"<tr>{''.join(row)}</tr>" for row in rows) + "</table>"


def _heading_cell(name: str) -> str:
    return f"<th {_ALIGN_LEFT}>{html.escape(name)}</th>"
