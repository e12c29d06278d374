"""Reading the manual's Markdown."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "docs" / "reference"
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(page for page in (ROOT / "docs").rglob("*.md") if "_build" not in page.parts),
]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text(page))


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", text(page))


def spans(markdown):
    """Return what stands between backticks."""
    return re.findall(r"`([^`\n]+)`", markdown)


def rows(page, first_column):
    """Yield the section's heading and the cells of each row, in the tables that have this first column."""
    heading, column = "", None
    for line in prose(page).splitlines():
        if line.startswith("#"):
            heading = line.lstrip("# ")
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if not line.startswith("|"):
            column = None
        elif column is None:
            column = cells[0]
        elif column == first_column and not line.startswith("|--"):
            yield heading, cells
