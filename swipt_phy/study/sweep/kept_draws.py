"""Every draw of a sweep, with a line for each point, policy, draw and mobile: in memory, or in draws.csv.

With `keep_draws` a task has one point, so the tasks deliver their lines in just that order.
"""

import csv
import io
import math
import zlib
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import numpy.typing as npt

from swipt_phy.base.errors import InputError
from swipt_phy.compute.memory import available_bytes
from swipt_phy.inputs import check_room, shown
from swipt_phy.study.csv_text import FORMAT, as_text
from swipt_phy.study.sweep.axis import points_of
from swipt_phy.study.sweep.jobs import Job, Task
from swipt_phy.study.sweep.quantities import BY_MOBILE, Quantities

DRAWS_CSV = "draws.csv"
# By column, a value for each line.
Table = dict[str, npt.NDArray[Any]]

_PREDICTED_COLUMNS = ("outage", "spectral_efficiency", "snr_db", "rf_input_w", "harvest_w")
_WHOLE_COLUMNS = ("draw", "mobile", "outage", "measured_outage")
_BYTES_IN_MEMORY = 8  # of any cell: a number, or a reference to a text
_FLOAT_CHARACTERS = 23  # with all its digits, an exponent and a comma
_LINES_AT_ONCE = 2**14
_BYTES_AT_ONCE = 2**20


def table_of(batches: Iterable[Quantities]) -> Table:
    """Return the lines of one point's batches, which may have come in any order of the draws."""
    pieces = [batch[BY_MOBILE] for batch in batches if BY_MOBILE in batch]
    draws = np.hstack([piece["draw"] for piece in pieces])
    order = np.argsort(draws)
    names = [name for name in pieces[0] if name != "draw"]
    columns = {name: np.vstack([piece[name] for piece in pieces])[order] for name in names}
    n_mobiles = columns["outage"].shape[1]
    columns["draw"] = np.repeat(draws[order], n_mobiles)
    columns["mobile"] = np.tile(np.arange(n_mobiles), draws.size)
    return {name: values.ravel().astype(_type_of(name)) for name, values in columns.items()}


class Layout:
    """The table's columns, and how many lines each of the sweep's rows has in it.

    Attributes:
        labels: for each of the sweep's rows, its swept keys' values and its policy.
        line_counts: for each of them, draws × mobiles.
        number_columns: the names of the columns that follow the labels.
    """

    def __init__(self, job: Job, mobile_counts: Sequence[int]) -> None:
        points = points_of(job.axes)
        self.labels = [point | {"policy": policy.name} for point in points for policy in job.policies]
        self.line_counts = [job.draws * n_mobiles for n_mobiles in mobile_counts for _ in job.policies]
        self.number_columns = ["draw", "mobile", *_PREDICTED_COLUMNS]
        if job.level == "waveform":
            self.number_columns += [f"measured_{name}" for name in _PREDICTED_COLUMNS]

    def empty_table(self, cure: str) -> Table:
        """Return the table with its labels, and room for its numbers; or refuse one that would not fit."""
        n_lines = sum(self.line_counts)
        n_bytes = n_lines * (len(self.labels[0]) + len(self.number_columns)) * _BYTES_IN_MEMORY
        free_bytes = available_bytes()
        if n_bytes > free_bytes:
            raise InputError(
                f"keep_draws: {n_lines:,} rows need {n_bytes / 1e9:,.3g} GB of memory, but only "
                f"{free_bytes / 1e9:,.3g} GB is free; {cure}"
            )
        table = {
            name: np.repeat(_as_column([label[name] for label in self.labels]), self.line_counts)
            for name in self.labels[0]
        }
        return table | {name: np.empty(n_lines, _type_of(name)) for name in self.number_columns}

    def csv_bytes(self) -> int:
        """Return about the most that draws.csv can take."""
        n_floats = sum(name not in _WHOLE_COLUMNS for name in self.number_columns)
        # The whole numbers together are no longer than one float.
        numbers_bytes = (n_floats + 1) * _FLOAT_CHARACTERS
        return sum(
            n_lines * (len(_csv_cells(label.values()).encode()) + numbers_bytes)
            for label, n_lines in zip(self.labels, self.line_counts, strict=True)
        )


class DrawsInMemory:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._table = layout.empty_table("give a folder as out, or take fewer draws")
        self._n_lines = 0

    def add(self, task: Task, lines: Table) -> None:
        start = self._n_lines
        self._n_lines += lines["draw"].size
        for name, values in lines.items():
            self._table[name][start : self._n_lines] = values

    def table(self) -> Table:
        return self._table


class FileEnd(NamedTuple):
    """How far draws.csv reaches: its length, and the CRC-32 of all its bytes."""

    n_bytes: int = 0
    checksum: int = 0

    def after(self, data: bytes) -> "FileEnd":
        return FileEnd(self.n_bytes + len(data), zlib.crc32(data, self.checksum))


class DrawsInFile:
    """Appends each task's lines to draws.csv.

    The journal then notes the file's `end`. A resumed sweep keeps the file as far as those notes confirm it,
    so no line is missing or doubled, wherever a kill struck.
    """

    def __init__(self, layout: Layout, folder: Path) -> None:
        self.layout = layout
        self.end = FileEnd()
        self._path = folder.absolute() / DRAWS_CSV
        self._table: Table | None = None
        written_bytes = self._path.stat().st_size if self._path.is_file() else 0
        check_room(folder, layout.csv_bytes() - written_bytes)

    def confirm(self, saved_end: FileEnd) -> bool:
        """Move `end` on to a saved task's, if the file still holds that task's lines. Return whether so."""
        if not self._holds(self.end, saved_end):
            return False
        self.end = saved_end
        return True

    def cut_off_unconfirmed(self) -> None:
        if self._path.is_file() and self._path.stat().st_size > self.end.n_bytes:
            with self._opened() as file:
                file.truncate(self.end.n_bytes)

    def add(self, task: Task, lines: Table) -> None:
        (point,) = task.points
        label = _csv_cells([*point.values(), task.policy.name])
        names = self.layout.number_columns
        rows = zip(*(lines[name].tolist() for name in names), strict=True)
        text = "".join(f"{label},{','.join(map(_number_text, row))},{FORMAT}\n" for row in rows)
        if not self.end.n_bytes:
            text = _csv_cells([*point, "policy", *names, "format"]) + "\n" + text
        data = text.encode()
        try:
            with self._opened() as file:
                file.write(data)
        except OSError as error:
            raise self._unwritable(error) from None
        self.end = self.end.after(data)

    def table(self) -> Table:
        """Read the file, when first asked to."""
        if self._table is None:
            self._table = self._read()
        return self._table

    def _read(self) -> Table:
        table = self.layout.empty_table(f"read {shown(self._path)} in pieces")
        if not self._holds(FileEnd(), self.end):
            raise InputError(
                f"{shown(self._path)}: is gone or has changed since the sweep; repeat the sweep to restore it"
            )
        numbers = slice(len(self.layout.labels[0]), -1)
        n_lines = sum(self.layout.line_counts)
        with self._path.open(encoding="utf-8", newline="") as file:
            lines = islice(csv.reader(file), 1, 1 + n_lines)
            for start in range(0, n_lines, _LINES_AT_ONCE):
                cells = [line[numbers] for line in islice(lines, _LINES_AT_ONCE)]
                for name, texts in zip(self.layout.number_columns, zip(*cells, strict=True), strict=True):
                    values = [float(text) if text else math.nan for text in texts]
                    table[name][start : start + len(values)] = values
        return table

    def _holds(self, start: FileEnd, stop: FileEnd) -> bool:
        """Return whether the file's bytes lead from one end to the other."""
        reached = start
        try:
            with self._path.open("rb") as file:
                file.seek(start.n_bytes)
                for offset in range(start.n_bytes, stop.n_bytes, _BYTES_AT_ONCE):
                    data = file.read(min(_BYTES_AT_ONCE, stop.n_bytes - offset))
                    if not data:
                        break
                    reached = reached.after(data)
        except OSError:
            return False
        return reached == stop and stop != start

    def _opened(self) -> BinaryIO:
        try:
            return self._path.open("ab")
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"{shown(self._path)}: cannot be written: {error.strerror or error}")


KeptDraws = DrawsInMemory | DrawsInFile


def _type_of(column: str) -> type:
    return np.int64 if column in _WHOLE_COLUMNS else np.float64


def _as_column(values: list[Any]) -> npt.NDArray[Any]:
    """Return numbers as such, and words or lists as objects, one in each cell."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))


def _csv_cells(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(as_text, cells))
    return text.getvalue().removesuffix("\n")


def _number_text(number: float) -> str:
    return "" if math.isnan(number) else repr(number)
