"""Results as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Return a header and the rows, with the format's version as the last column. None is left empty."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*rows[0], "format"], lineterminator="\n")
    writer.writeheader()
    writer.writerows({**row, "format": FORMAT} for row in rows)
    return text.getvalue()


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from taking a user's name for a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
