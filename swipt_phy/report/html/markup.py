"""The parts of a self-contained page. Every string is escaped unless it is `Markup`.

MarkupSafe does the escaping. The pages are short sequences of these parts, chosen by tests on a result,
which mypy can check in Python but not in a Jinja2 template. htpy would replace only `tag` and `join`.
"""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from importlib import resources
from typing import TypeVar

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swipt_phy import __version__
from swipt_phy.report.html.file import PAGE_START
from swipt_phy.report.plots import style
from swipt_phy.report.tables.rows import Rows

HALF_WIDTH_IN, FULL_WIDTH_IN = 4.7, 9.6
_MARGINS_IN = {"left": 0.78, "right": 0.16, "bottom": 0.46, "top": 0.26}
_LONG_TABLE_ROWS = 20
_LONG_LIST_ITEMS = 6
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
R = TypeVar("R")


def join(*parts: str) -> Markup:
    return Markup().join(parts)


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """Return an element. Write `class_` for the attribute `class`."""
    written = join(*(Markup(' {}="{}"').format(key.rstrip("_"), value) for key, value in attributes.items()))
    element = Markup("<{0}{1}>" if name in ("img", "br") else "<{0}{1}>{2}</{0}>")
    return element.format(name, written, join(*children))


def page(title: str, *body: str) -> str:
    footer = tag("footer", f"Made by swipt-phy {__version__}.")
    return "\n".join(
        [
            PAGE_START,
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            tag("title", title),
            tag("style", Markup((resources.files(__package__) / "page.css").read_text("utf-8"))),
            "</head>",
            tag("body", *(join(part, "\n") for part in body), footer),
            "</html>\n",
        ]
    )


def banner(word: str, tone: str, heading: str, *details: str, level: int = 1) -> Markup:
    """Return a verdict. `tone` is "good", "mixed" or "bad"."""
    title = tag(f"h{level}", tag("span", word, class_="verdict"), " ", heading)
    return tag("header", title, *details, class_=tone)


def section(heading: str, *children: str, level: int = 2) -> Markup:
    return tag("section", tag(f"h{level}", heading), *children)


def side_by_side(*children: str) -> Markup:
    return tag("div", *children, class_="beside")


def note(*text: str) -> Markup:
    return tag("p", *text, class_="note")


def tiles(figures: Iterable[tuple[str, str, str]]) -> Markup:
    """Return headline figures, each a name, a value and a remark."""
    boxes = (
        tag("div", tag("dt", name), tag("dd", tag("b", value), remark)) for name, value, remark in figures
    )
    return tag("dl", *boxes, class_="tiles")


def facts(pairs: Iterable[tuple[str, str]]) -> Markup:
    return tag("dl", *(join(tag("dt", name), tag("dd", value)) for name, value in pairs), class_="facts")


def bullets(items: Sequence[str]) -> Markup:
    """Return a list, of which a long one's tail is folded away."""
    if len(items) <= _LONG_LIST_ITEMS + 2:
        return tag("ul", *(tag("li", item) for item in items)) if items else Markup()
    tail = [tag("li", item) for item in items[_LONG_LIST_ITEMS:]]
    folded = tag("details", tag("summary", f"{len(tail)} more"), tag("ul", *tail))
    return join(bullets(items[:_LONG_LIST_ITEMS]), folded)


def table(content: Rows, name: str) -> Markup:
    """Return a table. A long one is folded away under its `name`."""

    def row(kind: str, cells: Iterable[str]) -> Markup:
        looks = ({"class_": "text"} if index < content.left else {} for index in range(len(content.headings)))
        return tag("tr", *(tag(kind, cell, **look) for cell, look in zip(cells, looks, strict=True)))

    head = tag("thead", row("th", (heading.strip() for heading in content.headings)))
    body = tag("tbody", *(row("td", cells) for cells in content.rows))
    whole = tag("div", tag("table", head, body, **{"aria-label": name}), class_="table")
    if len(content.rows) <= _LONG_TABLE_ROWS:
        return whole
    return tag("details", tag("summary", f"{name}: {len(content.rows)} rows"), whole)


def plot(
    draw: Callable[[Axes, R], object],
    result: R,
    alt: str,
    caption: str = "",
    width_in: float = HALF_WIDTH_IN,
    height_in: float = 2.9,
    **margins_in: float,
) -> Markup:
    """Return one plot. Fixed margins line plots up, and take half the time of a layout engine."""
    left, right, bottom, top = (_MARGINS_IN | margins_in).values()
    box = (left / width_in, bottom / height_in, 1 - (left + right) / width_in, 1 - (bottom + top) / height_in)
    return picture(lambda drawing: draw(drawing.add_axes(box), result), alt, caption, width_in, height_in)


def picture(
    draw: Callable[[Figure], object], alt: str, caption: str, width_in: float, height_in: float
) -> Markup:
    buffer = io.BytesIO()
    # A fixed salt and no date: the same result gives the same bytes.
    with style.figure(width_in, height_in) as drawing, matplotlib.rc_context({"svg.hashsalt": "swipt"}):
        drawing.set_layout_engine(None)
        draw(drawing)
        drawing.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    image = tag("img", src=data_uri("image/svg+xml", buffer.getvalue()), alt=alt)
    return tag("figure", image, tag("figcaption", caption) if caption else "")


def data_uri(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"
