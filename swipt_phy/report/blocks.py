"""What a report is made of. A report is a list of sections, and a section yields blocks.

A terminal prints the text blocks. A page shows those, and the illustrations too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HALF_WIDTH_IN = 4.7
FULL_WIDTH_IN = 9.6  # of a page

Item = TypeVar("Item")
# Each column's heading, and what makes its cell of an item. A fixed unit is the heading's second line.
Columns = dict[str, Callable[[Item], str]]
Medium = Literal["terminal", "page"]
Outcome = Literal["good", "mixed", "bad"]


@dataclass(frozen=True)
class Section:
    """A part of a report. One that yields no block is left out, with its title."""

    blocks: Callable[[Any], Iterable[Block | None]]  # of a result; None and empty text are skipped
    title: str = ""  # its heading on a page; a terminal prints none
    only: Medium | None = None


def filled_sections(
    sections: Iterable[Section], result: object, medium: Medium
) -> Iterator[tuple[str, list[Block]]]:
    """Yield the title and the blocks of each section that has something to show in this medium."""
    for section in sections:
        if section.only in (None, medium):
            blocks = [block for block in section.blocks(result) if block]
            if blocks:
                yield section.title, blocks


# Text blocks, which both media show. A `str` is one too: a paragraph.


@dataclass(frozen=True)
class Table:
    name: str  # for screen readers, and for the fold that holds a long table on a page
    headings: list[str]
    rows: list[list[str]]
    n_text_columns: int = 1  # the first ones, which are set left; the others hold numbers
    is_spaced: bool = False  # a blank line between the rows on a terminal, for cells that wrap
    links: Sequence[str] = ()  # on a page, the address to which each row's first cell leads


def tabulate(name: str, items: Iterable[Item], columns: Mapping[str, Callable[[Item], str]]) -> Table:
    """Return a table with a row for each item."""
    return Table(name, list(columns), [[cell(item) for cell in columns.values()] for item in items])


def numbered(
    name: str, noun: str, items: Iterable[Item], columns: Mapping[str, Callable[[Item], str]]
) -> Table:
    """Return a table whose first column, headed by `noun`, counts the items from 0."""
    rows = [[str(index), *row] for index, row in enumerate(tabulate(name, items, columns).rows)]
    return Table(name, [f"{noun}\n", *columns], rows)


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.items)


@dataclass(frozen=True)
class ShellCommands:
    """Lines to be pasted, which are therefore never wrapped."""

    lead: str
    lines: Sequence[str]
    notes: Sequence[str]


@dataclass(frozen=True)
class SideBySide:
    """Columns on a page. A terminal prints their text blocks one below the other."""

    columns: Sequence[Block | list[Block]]


# Illustrations, which a terminal skips.


@dataclass(frozen=True)
class Banner:
    """The verdict with which a page opens, and which gives it its title."""

    word: str
    outcome: Outcome
    heading: str
    details: Sequence[str | Bullets]  # empty ones are skipped


class Tile(NamedTuple):
    name: str
    value: str
    remark: str


@dataclass(frozen=True)
class Tiles:
    """Headline figures."""

    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]  # a name and a value


@dataclass(frozen=True)
class Note:
    """Small print, which explains the blocks above it."""

    text: str


@dataclass(frozen=True)
class Download:
    """A link, within `Instructions`, that saves a file which the page holds."""

    file_name: str
    media_type: str
    data: bytes


@dataclass(frozen=True)
class InlineCode:
    """A command, within `Instructions`."""

    text: str


@dataclass(frozen=True)
class Instructions:
    """A paragraph with downloads and commands in it."""

    pieces: Sequence[str | Download | InlineCode]


@dataclass(frozen=True)
class Listing:
    language: str
    text: str


@dataclass(frozen=True)
class Picture:
    draw: Callable[[Figure], object]  # called only for a page
    alt: str  # for screen readers
    caption: str
    width_in: float
    height_in: float


def plot(
    draw: Callable[[Axes, Item], object],
    result: Item,
    alt: str,
    caption: str = "",
    *,
    width_in: float = FULL_WIDTH_IN,
    height_in: float = 2.9,
    left_in: float = 0.78,
    right_in: float = 0.16,
    bottom_in: float = 0.46,
    top_in: float = 0.26,
) -> Picture:
    """Return a picture of one plot. Fixed margins line plots up, in half the time of a layout engine."""
    axes_box = (
        left_in / width_in,
        bottom_in / height_in,
        1 - (left_in + right_in) / width_in,
        1 - (bottom_in + top_in) / height_in,
    )
    return Picture(lambda figure: draw(figure.add_axes(axes_box), result), alt, caption, width_in, height_in)


@dataclass(frozen=True)
class Chapter:
    """Another result's whole report, within this one's page."""

    anchor: str
    sections: Sequence[Section]
    result: object


Block = (
    str
    | Table
    | Bullets
    | ShellCommands
    | SideBySide
    | Banner
    | Tiles
    | Facts
    | Note
    | Instructions
    | Listing
    | Picture
    | Chapter
)
