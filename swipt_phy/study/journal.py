"""A sweep's folder: what was asked for, and a line for each finished task."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from swipt_phy import __version__
from swipt_phy.errors import InputError
from swipt_phy.inputs import shown, write_atomically
from swipt_phy.records import plain, to_json
from swipt_phy.scenario import Scenario
from swipt_phy.study.moments import Moments
from swipt_phy.study.tasks import Job, Tally

FORMAT = 1
RESULTS_CSV = "results.csv"
RESULTS_PNG = "results.png"


class Journal:
    """Claims a folder for one job. Lines are only ever added, so a kill can spoil at most the last."""

    def __init__(self, folder: Path, job: Job) -> None:
        self._folder = folder
        self._job_file, self._lines_file = folder / "sweep.json", folder / "progress.jsonl"
        wanted = plain({"format": FORMAT, "version": __version__} | vars(job))
        try:
            if self._job_file.exists():
                self._check_same(wanted)
            else:
                self._check_free()
                write_atomically(self._job_file, to_json(wanted).encode())
            with self._lines_file.open("ab+") as file:
                if file.tell() and file.seek(-1, 2) >= 0 and file.read(1) != b"\n":
                    file.write(b"\n")
        except OSError as error:
            raise self._unusable(error) from None

    def replay(self) -> Iterator[list[Tally]]:
        """Yield the saved results of the first tasks, in order. What is damaged will be done again."""
        expected = 0
        with self._lines_file.open("rb") as file:
            for line in file:
                if (tallies := _parsed(line, expected)) is not None:
                    yield tallies
                    expected += 1

    def add(self, number: int, tallies: list[Tally]) -> None:
        line = json.dumps({"format": FORMAT, "task": number, "tallies": tallies})
        try:
            with self._lines_file.open("ab") as file:
                file.write(line.encode() + b"\n")
        except OSError as error:
            raise self._unusable(error) from None

    def release_if_empty(self) -> None:
        """Give the folder back if nothing was saved, so that a mended command may use it."""
        if self._lines_file.exists() and self._lines_file.stat().st_size == 0:
            self._lines_file.unlink()
            self._job_file.unlink()

    def _check_same(self, wanted: dict[str, Any]) -> None:
        try:
            found = json.loads(self._job_file.read_bytes())
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict):
            raise InputError(f"{shown(self._job_file)}: is damaged or not a sweep's; use another folder")
        # A later release resumes the sweep: keys added since take their defaults.
        found["version"] = wanted["version"]
        if isinstance(found.get("scenario"), dict):
            with suppress(InputError):
                found["scenario"] = Scenario.parse(found["scenario"]).to_dict()
        if difference := _first_difference(found, wanted):
            raise InputError(
                f"{shown(self._folder)}: holds a different sweep (it differs in {difference}); "
                "repeat its command to resume it, or use another folder"
            )

    def _check_free(self) -> None:
        if self._folder.is_file():
            raise InputError(f"{shown(self._folder)}: is a file; the output needs a folder")
        for path in (self._lines_file, self._folder / RESULTS_CSV, self._folder / RESULTS_PNG):
            if path.exists():
                raise InputError(
                    f"{shown(path)}: already exists and is not from this sweep; use another folder"
                )

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"{shown(self._folder)}: cannot hold the sweep: {error.strerror or error}")


def _parsed(line: bytes, number: int) -> list[Tally] | None:
    try:
        entry = json.loads(line)
        if entry["format"] != FORMAT or entry["task"] != number:
            return None
        tallies = [{name: Moments(*parts) for name, parts in each.items()} for each in entry["tallies"]]
        is_whole = all(math.isfinite(sum(m)) and m.size > 0 for each in tallies for m in each.values())
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
    return tallies if is_whole else None


def _first_difference(found: Any, wanted: Any, place: str = "") -> str | None:
    if not (isinstance(found, dict) and isinstance(wanted, dict)):
        return None if found == wanted else place
    inner = (_first_difference(found.get(key), wanted[key], f"{place}.{key}".lstrip(".")) for key in wanted)
    return next(filter(None, inner), None)
