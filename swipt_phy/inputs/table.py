"""Columns of numbers from a table as a spreadsheet, an instrument or a person saved it.

1. Find the header: try each delimiter on each line, and see which gives the most wanted headings.
2. Collect the rows below it, without comments, rules, a row of units, totals and footnotes.
3. Settle the decimal mark from all wanted cells together, and read them as numbers.

A *heading* is a column's title as the file has it. A column is *wanted* if the caller has a *name* for its
heading. A name's last word is its unit, if it has one: `gain_db`, `input_w`, `efficiency_percent`.
"""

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
from swipt_phy.inputs.words import (
    DecimalMark,
    StrPath,
    decimal_mark_of,
    nearest,
    parse_number,
    plain_characters,
    shown,
)

_ONE_COLUMN = "\0"  # a delimiter that text cannot hold
_DELIMITERS = (_ONE_COLUMN, "\t", ";", ",", "|", " ")
_HEADER_SEARCH_LINES = 1000
_SUMMARY_LABELS = {"total", "totals", "sum", "mean", "average", "end"}
_POWER_UNITS = {"db", "dbm", "dbw", "w", "mw", "uw", "nw", "pw"}
_CELL_UNITS = {*_POWER_UNITS, "hz", "khz", "mhz", "ghz", "deg", "rad"}
_BLANKS = {"", "-", "na", "n/a", "#n/a", "null", "none", "nan"}
# A line that starts with #, unless that begins a spreadsheet's error, such as #DIV/0!, #NAME? or #N/A.
_COMMENT = re.compile(r"\s*+#(?![A-Z/]++[!?0]|N/A)")
_PROSE = re.compile(r"\W*+[^\W\d]{2,}+:? ++\S")  # a word, and more after a space

_Row = tuple[int, list[str]]  # line number, cells
_Table = tuple[dict[str, Floats], dict[str, list[str]]]  # numbers by name; text by `normal_heading` heading
_Namer = Callable[[list[str]], list[str | None]]  # from a line's headings to the names of those wanted


@dataclass(frozen=True)
class _TableHeader:
    line: int  # counted from 1
    delimiter: str
    cells: list[str]
    wanted: list[tuple[str, int]]  # a wanted column's name, and its index among the cells


def read_labelled_table(path: StrPath, columns: Collection[str]) -> _Table:
    """Return those of the wanted numeric columns that the file has, at least one, and the others' text.

    Headings match on letters and digits alone: "Downlink gain (dB)" is `downlink_gain_db` and
    "Efficiency %" is `efficiency_percent`. A column with no values counts as absent. Values are
    finite, except that a `_db` column may hold minus infinity.
    """
    names = {normal_heading(name): name for name in columns}
    complaint = partial(_missing_header, columns=columns)
    return _read(path, lambda cells: [names.get(normal_heading(cell)) for cell in cells], 1, complaint)


def read_recognised_table(path: StrPath, name_of: _Namer, complaint: Callable[[list[str]], str]) -> _Table:
    """Like `read_labelled_table`, for headings too many to list.

    The header must have two or more headings that `name_of` names. If no line has, `complaint` words the
    error, from a list of the one name that was found, or an empty list.
    """

    def lacking(lines: list[str]) -> str:
        header = _find_header(lines, name_of, 1)
        return complaint([name for name, _ in header.wanted] if header else [])

    return _read(path, name_of, 2, lacking)


def _read(path: StrPath, name_of: _Namer, fewest: int, complaint: Callable[[list[str]], str]) -> _Table:
    """Read a table whose header has at least `fewest` wanted columns.

    If there is none, `complaint` words the error from the file's lines.
    """
    lines = read_text(path).split("\n")
    try:
        header = _find_header(lines, name_of, fewest)
        if header is None:
            raise InputError(complaint(lines))
        rows = list(_data_rows(lines, header))
        _check_format(header, rows)
        numbers = _numeric_columns(header, rows)
    except InputError as error:
        raise InputError(f"{shown(Path(path))}: {error}") from None
    wanted = {column for _, column in header.wanted}
    texts = {
        normal_heading(heading): [cells[column] for _, cells in rows]
        for column, heading in enumerate(header.cells)
        if column not in wanted
    }
    return numbers, texts


def _numeric_columns(header: _TableHeader, rows: list[_Row]) -> dict[str, Floats]:
    """Return each wanted column's numbers by its name, leaving out a column that is blank throughout."""
    mark = _decimal_mark(header, rows)
    numbers = {}
    for name, column in header.wanted:
        if any(cells[column].lower() not in _BLANKS for _, cells in rows):
            numbers[name] = np.array([_value(cells[column], name, line, mark) for line, cells in rows])
    if not numbers:
        raise InputError(f"has no numbers below the header on line {header.line}")
    return numbers


def normal_heading(heading: str) -> str:
    """Return a heading as it is compared: its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", plain_characters(heading).lower().replace("%", "percent").replace("μ", "u"))


def _split_rows(lines: list[str], delimiter: str) -> Iterator[_Row]:
    """Yield each CSV row with the line on which it begins, from 1. A quoted cell may span lines."""
    if delimiter == " ":
        # A header may be written as a comment, as by numpy.savetxt. Its # must not count as a cell.
        lines = [line.strip("# ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, [plain_characters(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError("a cell is far too long; look for a quote that is never closed") from None


def _as_header(line: int, text: str, name_of: _Namer, fewest: int) -> _TableHeader | None:
    """Split a line at the delimiter that gives the most wanted columns; None if none gives `fewest`."""
    options = []
    for delimiter in _DELIMITERS:
        if delimiter == _ONE_COLUMN or delimiter in text:
            _, cells = next(_split_rows([text], delimiter), (0, []))
            cells = _with_whole_brackets(cells, delimiter)
            wanted = [(name, column) for column, name in enumerate(name_of(cells)) if name]
            # Split at spaces, "downlink_gain (dB)" would lose its unit.
            if len(wanted) >= fewest and not (delimiter == " " and _has_loose_unit(cells)):
                options.append(_TableHeader(line, delimiter, cells, wanted))
    return max(options, key=_preference, default=None)


def _preference(header: _TableHeader) -> tuple[int, bool, int]:
    """Prefer more wanted columns, then any delimiter to spaces, then more cells."""
    return len(header.wanted), header.delimiter != " ", len(header.cells)


def _with_whole_brackets(cells: list[str], delimiter: str) -> list[str]:
    """Join what was split within a heading that has no quotes: S(2,1) at a comma, Pin (dBm) at a space."""
    joined: list[str] = []
    for cell in cells:
        closes_bracket = joined and _open_brackets(joined[-1]) > 0 and _open_brackets(cell) < 0
        is_bracketed_unit = joined and delimiter == " " and re.fullmatch(r"[(\[{]\S*[)\]}]", cell)
        if closes_bracket or is_bracketed_unit:
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return joined


def _open_brackets(text: str) -> int:
    return text.count("(") - text.count(")")


def _has_loose_unit(cells: list[str]) -> bool:
    """Say whether a cell is a unit and no heading: it opens with a bracket, or is dB, dBm, W, mW, uW or %."""
    return any(re.fullmatch(r"[(\[].*|dbm?|[mu]?w|%", cell.lower()) for cell in cells)


def _find_header(lines: list[str], name_of: _Namer, fewest: int) -> _TableHeader | None:
    """Take the last line with a wanted name above the first numbers; a title may hold one too."""
    header = None
    for number, text in enumerate(lines[:_HEADER_SEARCH_LINES], start=1):
        if header and _holds_numbers(text, header):
            break
        candidate = _as_header(number, text, name_of, fewest)
        if candidate is None:
            continue
        # A comment below the header may mention some of its columns.
        is_remark = header and text.lstrip().startswith("#") and len(candidate.wanted) < len(header.wanted)
        if not is_remark:
            header = candidate
    if header is None:
        return None
    seen = [name for name, _ in header.wanted]
    for name in seen:
        if seen.count(name) > 1:
            raise InputError(f"line {header.line}: the column {name} appears twice; keep one")
    return header


def _holds_numbers(text: str, header: _TableHeader) -> bool:
    """Say whether a line has something like a number, such as -1,5e3 or 40 %, in a wanted column.

    Only the start of a cell is matched, to bound the time that a very long one takes.
    """
    if text.lstrip().startswith("#"):
        return False
    _, cells = next(_split_rows([text], header.delimiter), (0, []))
    return any(
        column < len(cells) and re.fullmatch(r"[-+.,\deE %]*\d[ %]*", cells[column][:50])
        for _, column in header.wanted
    )


def _missing_header(lines: list[str], columns: Collection[str]) -> str:
    """Word the error, with a guess if one of the first cells of the first lines resembles a wanted name."""
    message = f"has no header line with one of the columns {', '.join(columns)}"
    for line in lines[:20]:
        for cell in re.split(r"[,;\t|]", line)[:50]:
            if guess := nearest(cell.strip('" '), columns):
                return f"{message}; is {shown(cell.strip())} meant as {guess}?"
    return message


def _data_rows(lines: list[str], header: _TableHeader) -> Iterator[_Row]:
    """Yield the rows of values, padded to the header's width. Repeated headers and totals are left out."""
    rows = _filled_rows(lines, header)
    if rows and _is_units_row(rows[0][1], header):
        del rows[0]
    headings = [normal_heading(cell) for cell in header.cells]
    for line, cells in _without_footnotes(rows, header):
        cells += [""] * (len(header.cells) - len(cells))
        is_repeat = all(normal_heading(cells[column]) == headings[column] for _, column in header.wanted)
        if not is_repeat and cells[0].lower().rstrip(":") not in _SUMMARY_LABELS:
            _check_width(line, cells, header)
            yield line, cells


def _filled_rows(lines: list[str], header: _TableHeader) -> list[_Row]:
    """Return every row below the header that is not blank, a comment or a ruled line."""
    # Comments go before the CSV reader sees them, since a quote in one would swallow the next lines.
    body = ["" if _COMMENT.match(line) else line for line in lines[header.line :]]
    # Short rows will be padded. So allow no more cells than the largest file could hold, at a byte each.
    most_rows = min(MAX_TABLE_ROWS, MAX_SETTINGS_BYTES // len(header.cells))
    rows = []
    # The added empty line comes out as a last row without cells, unless an open quote swallows it.
    for line, cells in _split_rows([*body, ""], header.delimiter):
        if cells and not _is_blank_or_rule(cells, header, body[line - 1]):
            rows.append((header.line + line, cells))
        if len(rows) > most_rows:
            raise InputError(f"has more rows than the limit of {most_rows:,}")
    if cells:  # of the last row
        raise InputError(f"line {header.line + line}: a quote is never closed")
    return rows


def _is_blank_or_rule(cells: list[str], header: _TableHeader, text: str) -> bool:
    """Say whether a row is empty, or a ruled line such as ---|---. A lone dash is a missing value."""
    if len(header.cells) == 1 and text.strip() == '""':
        return False  # how CSV writers tell a missing value from a blank row
    content = "".join(cells).strip(",; ")
    return not content or (not content.strip("-=|:+ ") and any(len(cell) > 1 for cell in cells))


def _is_units_row(cells: list[str], header: _TableHeader) -> bool:
    """Say whether a row only repeats the units that the headings name.

    A row with any other unit stays among the data, and is refused there as not a number.
    """
    units = [normal_heading(cell) for cell in cells] + [""] * len(header.cells)
    if not any(units):
        # A dash may stand for "no unit", or for a missing value. The row is taken for units only if it has
        # more dashes than there are wanted columns.
        return cells.count("-") > len(header.wanted)
    are_expected = all(
        units[column] in ("", "linear", name.rpartition("_")[2]) for name, column in header.wanted
    )
    return are_expected and any(units[column] for _, column in header.wanted)


def _without_footnotes(rows: list[_Row], header: _TableHeader) -> list[_Row]:
    """Drop closing lines of prose that stand apart: after a blank row, or without the table's cells."""
    end = len(rows)
    for index in range(len(rows) - 1, 0, -1):
        line, cells = rows[index]
        if any(cells[1:]) or not _PROSE.match(cells[0]):
            break
        if line > rows[index - 1][0] + 1 or len(cells) < len(header.cells):
            end = index
    return rows[:end]


def _check_width(line: int, cells: list[str], header: _TableHeader) -> None:
    """Refuse a row whose cells were split or shifted, as numbers past the header's end show."""
    width = len(header.cells)
    if header.delimiter == ",":
        # Empty headings at the end do not count: a number split at its decimal comma would hide there.
        width = max(column for column, cell in enumerate(header.cells) if cell) + 1
    if any(re.fullmatch(r"[-+.,\d][-+.,\deE%]*", cell) for cell in cells[width:]):
        fix = (
            "use decimal points, or semicolons between cells"
            if header.delimiter == ","
            else "name each column"
        )
        row = header.delimiter.join(cells)
        raise InputError(f"line {line}: {shown(row)} has more values than the header has names; {fix}")
    # Spaces cannot show which of the values is missing.
    if header.delimiter == " " and not all(cells[:width]):
        raise InputError(f"line {line}: has fewer values than the header has names; separate cells by commas")


def _check_format(header: _TableHeader, rows: list[_Row]) -> None:
    """Refuse a table whose column `format` names a later version of our own files."""
    for column, heading in enumerate(header.cells):
        if normal_heading(heading) == "format":
            # Refuse any number but 1, which a spreadsheet may have written as 1.0 or 1,00.
            for line, cells in rows:
                if re.fullmatch(r"[\d.,]+", cells[column]) and not re.fullmatch(
                    r"0*1([.,]0*)?", cells[column]
                ):
                    raise InputError(
                        f"line {line}: format {shown(cells[column])} is unknown; this version reads 1"
                    )


def _decimal_mark(header: _TableHeader, rows: list[_Row]) -> DecimalMark | None:
    """Return the decimal mark that the wanted cells prove: 0,5 proves a comma, but 1,500 proves nothing.

    If they prove both, return None. If neither, return None too, unless the delimiter suggests a comma.
    Under None, `parse_number` reads 1.500 as 1.5, and refuses 1,500.
    """
    marks = {decimal_mark_of(cells[column]) for _, cells in rows for _, column in header.wanted} - {None}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Spreadsheets turn to semicolons where the comma is the decimal mark.
    has_point = any("." in cells[column] for _, cells in rows for _, column in header.wanted)
    return "," if header.delimiter == ";" and not has_point else None


def _value(cell: str, name: str, line: int, mark: DecimalMark | None) -> float:
    """Read one cell of the column `name`, in that column's unit. `mark` is the table's decimal mark."""
    place = f"line {line}: {name}"
    if not cell:
        raise InputError(f"{place} has no value; fill it in or delete the row")
    number, scale = _without_unit(cell.strip("'").rstrip(",;"), name)
    if name.endswith(("_db", "_dbm", "_dbw", "_percent")):
        # These never run to thousands, so 1,500 and 1.500 both mean 1.5, whatever the table's mark.
        mark = "," if "," in number else "."
    try:
        value = float(parse_number(number, mark)) / scale
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if not (math.isfinite(value) or (value == -math.inf and name.endswith("_db"))):
        raise InputError(f"{place}: {shown(cell)} is not a finite number")
    return value


def _without_unit(cell: str, name: str) -> tuple[str, float]:
    """Drop a unit that repeats the column's own. Returns the number and what to divide it by.

    Outside a column of percent, 40 % is 0.4. Any other unit stays, for `parse_number` to refuse.
    """
    unit = name.rpartition("_")[2]
    if cell.endswith("%") and unit not in _POWER_UNITS:
        return cell[:-1], 1.0 if unit in ("percent", "pct") else 100.0
    if unit in _CELL_UNITS and cell.lower().replace("μ", "u").endswith(unit):
        number = cell[: -len(unit)]
        has_prefix = number[-1:].isalpha()  # "5 mW" in a column of watts
        if not has_prefix:
            return number, 1.0
    return cell, 1.0
