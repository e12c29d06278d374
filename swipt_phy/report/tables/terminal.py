"""Terminal output: at most 80 columns, and nothing that needs colour."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table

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
