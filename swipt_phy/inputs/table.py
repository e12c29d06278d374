"""Columns of numbers from a table as a spreadsheet, an instrument or a person saved it."""

import csv
import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SETTINGS_BYTES, MAX_TABLE_ROWS
from swipt_phy.inputs.text import read_text
from swipt_phy.inputs.words import DecimalMark, StrPath, decimal_mark_of, nearest, parse_number, shown, tidy

_ONE_COLUMN = "\0"  # a delimiter that text cannot hold
_DELIMITERS = (_ONE_COLUMN, "\t", ";", ",", "|", " ")
_HEADER_SEARCH_LINES = 1000
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "end"}
_POWER_UNITS = {"db", "dbm", "dbw", "w", "mw", "uw", "nw", "pw"}
_CELL_UNITS = {*_POWER_UNITS, "hz", "khz", "mhz", "ghz", "deg", "rad"}
_BLANKS = {"", "-", "na", "n/a", "#n/a", "null", "none", "nan"}
_COMMENT = re.compile(r"\s*+#(?![A-Z/]++[!?0]|N/A)")  # but not a spreadsheet's #DIV/0!
_PROSE = re.compile(r"\W*+[^\W\d]{2,}+:? ++\S")

_Row = tuple[int, list[str]]  # line number, cells
_Table = tuple[dict[str, Floats], dict[str, list[str]]]  # numbers by name; text by `squeezed` heading
_Namer = Callable[[list[str]], list[str | None]]  # from a line's headings to the names of those wanted


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    cells: list[str]
    wanted: list[tuple[str, int]]  # name, position


def read_labelled_table(path: StrPath, columns: Collection[str]) -> _Table:
    """Return those of the wanted numeric columns that the file has, at least one, and the others' text.

    Headings match on letters and digits alone: "Downlink gain (dB)" is `downlink_gain_db` and
    "Efficiency %" is `efficiency_percent`. A column with no values counts as absent. Values are
    finite, except that a `_db` column may hold minus infinity.
    """
    names = {squeezed(name): name for name in columns}
    complaint = partial(_missing_header, columns=columns)
    return _read(path, lambda cells: [names.get(squeezed(cell)) for cell in cells], 1, complaint)


def read_recognised_table(path: StrPath, name_of: _Namer, complaint: Callable[[list[str]], str]) -> _Table:
    """Like `read_labelled_table`, for headings too many to list.

    The header has two or more that `name_of` names. Without one, `complaint` gets any name that was found.
    """

    def lacking(lines: list[str]) -> str:
        header = _find_header(lines, name_of, 1)
        return complaint([name for name, _ in header.wanted] if header else [])

    return _read(path, name_of, 2, lacking)


def _read(path: StrPath, name_of: _Namer, fewest: int, complaint: Callable[[list[str]], str]) -> _Table:
    lines = read_text(path).split("\n")
    try:
        if (header := _find_header(lines, name_of, fewest)) is None:
            raise InputError(complaint(lines))
        rows = list(_data_rows(lines, header))
        _check_format(header, rows)
        mark = _decimal_mark(header, rows)
        table = {
            name: np.array([_value(cells[at], name, line, mark) for line, cells in rows])
            for name, at in header.wanted
            if any(cells[at].lower() not in _BLANKS for _, cells in rows)
        }
        if not table:
            raise InputError(f"has no numbers below the header on line {header.line}")
    except InputError as error:
        raise InputError(f"{shown(Path(path))}: {error}") from None
    others = sorted(set(range(len(header.cells))) - {at for _, at in header.wanted})
    return table, {squeezed(header.cells[at]): [cells[at] for _, cells in rows] for at in others}


def squeezed(heading: str) -> str:
    return re.sub(r"[\W_]", "", tidy(heading).lower().replace("%", "percent").replace("μ", "u"))


def _reader(lines: list[str], delimiter: str) -> Iterator[_Row]:
    if delimiter == " ":
        lines = [line.strip("# ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, [tidy(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError("a cell is far too long; look for a quote that is never closed") from None


def _as_header(line: int, text: str, name_of: _Namer, fewest: int) -> _Header | None:
    options = []
    for delimiter in _DELIMITERS:
        if delimiter == _ONE_COLUMN or delimiter in text:
            _, cells = next(_reader([text], delimiter), (0, []))
            cells = _with_whole_brackets(cells, delimiter)
            wanted = [(name, at) for at, name in enumerate(name_of(cells)) if name]
            # Split at spaces, "downlink_gain (dB)" would lose its unit.
            if len(wanted) >= fewest and not (delimiter == " " and _has_loose_unit(cells)):
                options.append(_Header(line, delimiter, cells, wanted))
    return max(options, key=lambda h: (len(h.wanted), h.delimiter != " ", len(h.cells)), default=None)


def _with_whole_brackets(cells: list[str], delimiter: str) -> list[str]:
    """Join what was split within a heading that has no quotes: S(2,1) at a comma, Pin (dBm) at a space."""
    joined: list[str] = []
    for cell in cells:
        is_open = (
            joined and joined[-1].count("(") > joined[-1].count(")") and cell.count(")") > cell.count("(")
        )
        if is_open or (joined and delimiter == " " and re.fullmatch(r"[(\[{]\S*[)\]}]", cell)):
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return joined


def _has_loose_unit(cells: list[str]) -> bool:
    return any(re.fullmatch(r"[(\[].*|dbm?|[mu]?w|%", cell.lower()) for cell in cells)


def _find_header(lines: list[str], name_of: _Namer, fewest: int) -> _Header | None:
    """Take the last line with a wanted name above the first numbers; a title may hold one too."""
    header = None
    for number, text in enumerate(lines[:_HEADER_SEARCH_LINES], start=1):
        if header and _holds_numbers(text, header):
            break
        found = _as_header(number, text, name_of, fewest)
        if found and not (
            header and text.lstrip().startswith("#") and len(found.wanted) < len(header.wanted)
        ):
            header = found
    if header is None:
        return None
    seen = [name for name, _ in header.wanted]
    if twice := next((name for name in seen if seen.count(name) > 1), None):
        raise InputError(f"line {header.line}: the column {twice} appears twice; keep one")
    return header


def _holds_numbers(text: str, header: _Header) -> bool:
    if text.lstrip().startswith("#"):
        return False
    _, cells = next(_reader([text], header.delimiter), (0, []))
    return any(
        at < len(cells) and re.fullmatch(r"[-+.,\deE %]*\d[ %]*", cells[at][:50]) for _, at in header.wanted
    )


def _missing_header(lines: list[str], columns: Collection[str]) -> str:
    message = f"has no header line with one of the columns {', '.join(columns)}"
    for line in lines[:20]:
        for cell in re.split(r"[,;\t|]", line)[:50]:
            if guess := nearest(cell.strip('" '), columns):
                return f"{message}; is {shown(cell.strip())} meant as {guess}?"
    return message


def _data_rows(lines: list[str], header: _Header) -> Iterator[_Row]:
    rows = _filled_rows(lines, header)
    if rows and _is_units_row(rows[0][1], header):
        del rows[0]
    headings = [squeezed(cell) for cell in header.cells]
    for line, cells in _without_footnotes(rows, header):
        cells += [""] * (len(header.cells) - len(cells))
        is_repeat = all(squeezed(cells[at]) == headings[at] for _, at in header.wanted)
        if not is_repeat and cells[0].lower().rstrip(":") not in _SUMMARIES:
            _check_width(line, cells, header)
            yield line, cells


def _filled_rows(lines: list[str], header: _Header) -> list[_Row]:
    # Comments go before the CSV reader sees them, since a quote in one would swallow the next lines.
    body = ["" if _COMMENT.match(line) else line for line in lines[header.line :]]
    most_rows = min(MAX_TABLE_ROWS, MAX_SETTINGS_BYTES // len(header.cells))
    rows = []
    for line, cells in _reader([*body, ""], header.delimiter):
        if cells and not _is_blank_or_rule(cells, header, body[line - 1]):
            rows.append((header.line + line, cells))
        if len(rows) > most_rows:
            raise InputError(f"has more rows than the limit of {most_rows:,}")
    if cells:  # the added empty line was swallowed
        raise InputError(f"line {header.line + line}: a quote is never closed")
    return rows


def _is_blank_or_rule(cells: list[str], header: _Header, text: str) -> bool:
    if len(header.cells) == 1 and text.strip() == '""':
        return False  # how CSV writers tell a missing value from a blank row
    content = "".join(cells).strip(",; ")
    return not content or (not content.strip("-=|:+ ") and any(len(cell) > 1 for cell in cells))


def _is_units_row(cells: list[str], header: _Header) -> bool:
    """Say whether a row only repeats the units that the headings name. Any other unit is an error."""
    units = [squeezed(cell) for cell in cells] + [""] * len(header.cells)
    if not any(units):  # dashes, which under the wanted columns alone may be missing values
        return cells.count("-") > len(header.wanted)
    is_own = all(units[at] in ("", "linear", name.rpartition("_")[2]) for name, at in header.wanted)
    return is_own and any(units[at] for _, at in header.wanted)


def _without_footnotes(rows: list[_Row], header: _Header) -> list[_Row]:
    """Drop closing lines of prose that stand apart: after a blank row, or without the table's cells."""
    end = len(rows)
    for index in range(len(rows) - 1, 0, -1):
        line, cells = rows[index]
        if any(cells[1:]) or not _PROSE.match(cells[0]):
            break
        if line > rows[index - 1][0] + 1 or len(cells) < len(header.cells):
            end = index
    return rows[:end]


def _check_width(line: int, cells: list[str], header: _Header) -> None:
    """Numbers past the header's end mean that cells were split or shifted."""
    width = len(header.cells)
    if header.delimiter == ",":
        width = max(at for at, cell in enumerate(header.cells) if cell) + 1
    if any(re.fullmatch(r"[-+.,\d][-+.,\deE%]*", cell) for cell in cells[width:]):
        fix = (
            "use decimal points, or semicolons between cells"
            if header.delimiter == ","
            else "name each column"
        )
        row = header.delimiter.join(cells)
        raise InputError(f"line {line}: {shown(row)} has more values than the header has names; {fix}")
    if header.delimiter == " " and not all(cells[:width]):
        raise InputError(f"line {line}: has fewer values than the header has names; separate cells by commas")


def _check_format(header: _Header, rows: list[_Row]) -> None:
    for at, heading in enumerate(header.cells):
        if squeezed(heading) == "format":
            for line, cells in rows:
                if re.fullmatch(r"[\d.,]+", cells[at]) and not re.fullmatch(r"0*1([.,]0*)?", cells[at]):
                    raise InputError(
                        f"line {line}: format {shown(cells[at])} is unknown; this version reads 1"
                    )


def _decimal_mark(header: _Header, rows: list[_Row]) -> DecimalMark | None:
    marks = {decimal_mark_of(cells[at]) for _, cells in rows for _, at in header.wanted} - {None}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Spreadsheets turn to semicolons where the comma is the decimal mark.
    has_point = any("." in cells[at] for _, cells in rows for _, at in header.wanted)
    return "," if header.delimiter == ";" and not has_point else None


def _value(cell: str, name: str, line: int, mark: DecimalMark | None) -> float:
    place = f"line {line}: {name}"
    if not cell:
        raise InputError(f"{place} has no value; fill it in or delete the row")
    number, scale = _without_unit(cell.strip("'").rstrip(",;"), name)
    if name.endswith(("_db", "_dbm", "_dbw", "_percent")):  # these never run to thousands
        mark = "," if "," in number else "."
    try:
        value = float(parse_number(number, mark)) / scale
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if not (math.isfinite(value) or (value == -math.inf and name.endswith("_db"))):
        raise InputError(f"{place}: {shown(cell)} is not a finite number")
    return value


def _without_unit(cell: str, name: str) -> tuple[str, float]:
    """Drop a unit that repeats the column's own. Returns the number and what to divide it by."""
    unit = name.rpartition("_")[2]
    if cell.endswith("%") and unit not in _POWER_UNITS:
        return cell[:-1], 1.0 if unit in ("percent", "pct") else 100.0
    if (
        unit in _CELL_UNITS
        and cell.lower().replace("μ", "u").endswith(unit)
        and not cell[: -len(unit)][-1:].isalpha()
    ):
        return cell[: -len(unit)], 1.0
    return cell, 1.0
