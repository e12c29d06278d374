"""Sections and blocks as HTML. Every string is escaped unless it is `Markup`.

MarkupSafe does the escaping. A page is a short sequence of blocks, which mypy can check in Python but not
in a Jinja2 template. htpy would replace only `tag` and `_join`.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import assert_never

import matplotlib
from markupsafe import Markup

from swipt_phy import __version__
from swipt_phy.report import blocks
from swipt_phy.report.blocks import Block, Section, filled_sections
from swipt_phy.report.html.file import PAGE_START
from swipt_phy.report.plots import style

_MOST_UNFOLDED_ROWS = 20
_MOST_UNFOLDED_BULLETS = 8
_BULLETS_ABOVE_A_FOLD = 6
_VOID_ELEMENTS = ("img", "br")  # which have no end tag
# The browser is to load nothing from outside the page, and to run no script.
_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page_html(sections: Iterable[Section], result: object) -> str:
    """Return a result's page. The sections must open with a `Banner`."""
    filled = list(filled_sections(sections, result, "page"))
    _, (banner, *_) = filled[0]
    assert isinstance(banner, blocks.Banner)
    style_sheet = (resources.files(__package__) / "page.css").read_text("utf-8")
    footer = tag("footer", f"Made by swipt-phy {__version__}.")
    return "\n".join(
        [
            PAGE_START,
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_SECURITY_POLICY}">',
            tag("title", f"{banner.word}: {banner.heading}"),
            tag("style", Markup(style_sheet)),
            "</head>",
            tag("body", _sections(filled, level=1), footer),
            "</html>\n",
        ]
    )


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """Return an element. Write `class_` for the attribute `class`."""
    written = _join(Markup(' {}="{}"').format(key.rstrip("_"), value) for key, value in attributes.items())
    if name in _VOID_ELEMENTS:
        return Markup("<{}{}>").format(name, written)
    return Markup("<{0}{1}>{2}</{0}>").format(name, written, _join(children))


def blocks_html(content: Iterable[Block], level: int = 1) -> Markup:
    """Return the blocks that are not empty. `level` is that of their report's main heading."""
    return _join(_block(block, level) for block in content if block)


def _sections(filled: Iterable[tuple[str, list[Block]]], level: int) -> Markup:
    pieces = []
    for title, content in filled:
        body = blocks_html(content, level)
        pieces.append(tag("section", tag(f"h{level + 1}", title), body) if title else body)
    return Markup("\n").join(pieces)


def _block(block: Block, level: int) -> Markup:
    match block:
        case str():
            return tag("p", _lines(block))
        case blocks.Table():
            return _table(block)
        case blocks.Bullets():
            return _bullets(block.items)
        case blocks.ShellCommands():
            return blocks_html([block.lead, blocks.Listing("shell", "\n".join(block.lines)), *block.notes])
        case blocks.SideBySide():
            columns = [column if isinstance(column, list) else [column] for column in block.columns]
            return tag(
                "div", *(tag("div", blocks_html(column, level)) for column in columns), class_="beside"
            )
        case blocks.Banner():
            heading = tag(f"h{level}", tag("span", block.word, class_="verdict"), " ", block.heading)
            return tag("header", heading, blocks_html(block.details), class_=block.outcome)
        case blocks.Tiles():
            return tag("dl", *map(_tile, block.tiles), class_="tiles")
        case blocks.Facts():
            pairs = (tag("dt", name) + tag("dd", value) for name, value in block.pairs)
            return tag("dl", *pairs, class_="facts")
        case blocks.Note():
            return tag("p", block.text, class_="note")
        case blocks.Instructions():
            return tag("p", *map(_inline, block.pieces))
        case blocks.Listing():
            return tag("pre", block.text, class_=block.language)
        case blocks.Picture():
            return _picture(block)
        case blocks.Chapter():
            filled = filled_sections(block.sections, block.result, "page")
            return tag("article", _sections(filled, level + 1), id=block.anchor)
        case _:
            assert_never(block)


def _table(table: blocks.Table) -> Markup:
    """A long table is folded away under its name."""

    def row(cell_tag: str, cells: Sequence[str]) -> Markup:
        texts = [tag(cell_tag, cell, class_="text") for cell in cells[: table.n_text_columns]]
        numbers = [tag(cell_tag, cell) for cell in cells[table.n_text_columns :]]
        return tag("tr", *texts, *numbers)

    rows = [list(cells) for cells in table.rows]
    for cells, address in zip(rows, table.links, strict=False):
        cells[0] = tag("a", cells[0], href=address)
    head = tag("thead", row("th", [heading.strip() for heading in table.headings]))
    body = tag("tbody", *(row("td", cells) for cells in rows))
    element = tag("div", tag("table", head, body, **{"aria-label": table.name}), class_="table")
    if len(rows) <= _MOST_UNFOLDED_ROWS:
        return element
    return tag("details", tag("summary", f"{table.name}: {len(rows)} rows"), element)


def _bullets(items: Sequence[str]) -> Markup:
    """A long list's tail is folded away."""
    elements = [tag("li", item) for item in items]
    if len(elements) <= _MOST_UNFOLDED_BULLETS:
        return tag("ul", *elements)
    tail = elements[_BULLETS_ABOVE_A_FOLD:]
    fold = tag("details", tag("summary", f"{len(tail)} more"), tag("ul", *tail))
    return tag("ul", *elements[:_BULLETS_ABOVE_A_FOLD]) + fold


def _tile(tile: blocks.Tile) -> Markup:
    return tag("div", tag("dt", tile.name), tag("dd", tag("b", tile.value), tile.remark))


def _inline(piece: str | blocks.Download | blocks.InlineCode) -> Markup:
    if isinstance(piece, blocks.Download):
        address = _data_uri(piece.media_type, piece.data)
        return tag("a", piece.file_name, href=address, download=piece.file_name)
    if isinstance(piece, blocks.InlineCode):
        return tag("code", piece.text)
    return _lines(piece)


def _picture(picture: blocks.Picture) -> Markup:
    svg = io.BytesIO()
    # A fixed salt and no date: the same result gives the same bytes.
    with (
        style.figure(picture.width_in, picture.height_in) as figure,
        matplotlib.rc_context({"svg.hashsalt": "swipt"}),
    ):
        figure.set_layout_engine(None)
        picture.draw(figure)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    image = tag("img", src=_data_uri("image/svg+xml", svg.getvalue()), alt=picture.alt)
    return tag("figure", image, tag("figcaption", picture.caption) if picture.caption else "")


def _lines(text: str) -> Markup:
    return tag("br").join(text.split("\n"))


def _join(pieces: Iterable[str]) -> Markup:
    return Markup().join(pieces)


def _data_uri(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"
