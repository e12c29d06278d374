"""A table as text, which the terminal and the pages both lay out."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

T = TypeVar("T")
# A heading, whose second line holds its unit, and what makes a cell of an item.
Columns = dict[str, Callable[[T], str]]


class Rows(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    left: int = 1  # so many columns are text; the rest are numbers


def tabulate(items: Sequence[T], columns: Mapping[str, Callable[[T], str]]) -> Rows:
    return Rows(list(columns), [[cell(item) for cell in columns.values()] for item in items])


def numbered(noun: str, items: Sequence[T], columns: Mapping[str, Callable[[T], str]]) -> Rows:
    """Return a table whose first column counts the items from 0."""
    rows = [[str(n), *row] for n, row in enumerate(tabulate(items, columns).rows)]
    return Rows([f"{noun}\n", *columns], rows)
