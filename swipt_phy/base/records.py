"""What every result can do: become strict JSON, plot itself, and show itself in a notebook."""

from __future__ import annotations

import dataclasses
import importlib
import json
import math
from collections.abc import Mapping
from pathlib import PurePath
from types import ModuleType
from typing import TYPE_CHECKING, Any

from swipt_phy.base.notices import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Field metadata for bulk data (samples, payloads) that stays out of JSON and tables.
NOT_STORED = {"stored": False}


def plain(value: Any) -> Any:
    """Return `value` as strict JSON types; a number that is not finite becomes None.

    Records, arrays, mappings and sequences are converted item by item, and paths and warnings become text.
    Anything else comes back as it is, so `to_json` raises on a complex number, say.
    """
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if hasattr(value, "tolist"):  # a NumPy array or scalar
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
    """Base of all results: a frozen dataclass. In examples, `sp` is `swipt_phy`."""

    def __post_init__(self) -> None:
        """Make each of a result's `warnings`, if it has that field, a `Notice`: a string with a code."""
        # Set through `vars`, since a record is frozen.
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
        figure: Figure = report_module("plots.figures").figure_of(self)
        return figure

    def _repr_html_(self) -> str:
        """Jupyter calls this to show the result."""
        html: str = report_module("notebook").record_html(self)
        return html


def report_module(name: str) -> ModuleType:
    """Import a module of `report` when a result is first shown.

    By name, since `report` imports the results, and matplotlib is slow to load.
    """
    return importlib.import_module(f"swipt_phy.report.{name}")
