"""Terminal output: at most 80 columns, and nothing that needs colour."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table

from swipt_phy.units import w_to_dbm

WIDTH = 80
_RULE_UNDER_HEAD = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class Rows(NamedTuple):
    headings: list[str]
    rows: list[list[str]]


def console() -> Console:
    """Return a console that prints users' text as it is."""
    return Console(width=WIDTH, markup=False, emoji=False, highlight=False)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> Table:
    """Return a table whose first `left` columns are text. A heading's second line holds its unit."""
    grid = Table(box=_RULE_UNDER_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, heading in enumerate(headings):
        grid.add_column(heading, justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def number(value: float | None, spec: str = ".2f") -> str:
    """Format a value; one that does not apply is a dash."""
    return "-" if value is None or not math.isfinite(value) else format(value, spec)


def dbm(power_w: float | None) -> str:
    return number(None if power_w is None else w_to_dbm(power_w))
