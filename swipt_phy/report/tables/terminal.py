"""Terminal output: 80 columns unless a table's numbers need more, and nothing that needs colour."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from swipt_phy.report.tables.rows import Rows

WIDTH = 80
_MOST_WIDTH = 100
_RULE_UNDER_HEAD = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def console(width: int = WIDTH) -> Console:
    """Return a console that prints users' text as it is."""
    return Console(width=width, markup=False, emoji=False, highlight=False)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> Table:
    """Return a table whose first `left` columns are text."""
    grid = Table(box=_RULE_UNDER_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, heading in enumerate(headings):
        grid.add_column(heading, justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def show(*parts: str | Rows) -> None:
    """Print paragraphs and tables, with a blank line between them. Empty text is left out."""
    out = console()
    for index, part in enumerate(part for part in parts if part):
        if index:
            out.print()
        if isinstance(part, str):
            out.print(part)
            continue
        # Sentences can wrap, but a number that is folded reads as two.
        grid, wide = table(*part), console(_MOST_WIDTH)
        (wide if any(WIDTH < width < _MOST_WIDTH for width in wide.measure(grid)) else out).print(grid)
