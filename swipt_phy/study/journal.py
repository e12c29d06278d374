"""A sweep's folder: what was asked for, and a line for each finished task."""

import hashlib
import json
import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from swipt_phy import __version__
from swipt_phy.base.errors import InputError
from swipt_phy.base.records import plain, to_json
from swipt_phy.inputs import check_room, shown, write_atomically
from swipt_phy.inputs.words import one_line
from swipt_phy.plan.problem import counts_all
from swipt_phy.radios import load_radio
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep.axis import first_point, points_of, scenario_at
from swipt_phy.study.sweep.fingerprint import fingerprint
from swipt_phy.study.sweep.jobs import Job, Task
from swipt_phy.study.sweep.moments import Moments, Tally

FORMAT = 1
# Of the planners. Work saved without it is from release 0.1.0 or 0.2.0.
REVISION = 1
RESULTS_CSV = "results.csv"
RESULTS_PNG = "results.png"


class Journal:
    """Claims a folder for one job. Lines are only ever added, so a kill can spoil at most the last."""

    def __init__(self, folder: Path, job: Job) -> None:
        self._folder = folder
        self._job_file, self._lines_file = folder / "sweep.json", folder / "progress.jsonl"
        self._asked, self.job = _description(job), job  # as it was cut when it began
        self.has_outdated_work = False
        self._is_room_checked = False
        self._functions = {each.name: each.function for each in job.policies if callable(each.function)}
        self._functions |= {
            f"parts.{each.name}": each.function for each in job.parts if callable(each.function)
        }
        self._prints = {name: fingerprint(function) for name, function in self._functions.items()}
        try:
            if self._job_file.exists():
                self._check_same()
            else:
                self._check_free()
            if self._functions or not self._job_file.exists():
                self._save()
            self._end_last_line()
        except OSError as error:
            raise self._unusable(error) from None

    def replay(self) -> Iterator[list[Tally]]:
        """Yield the saved results of the first tasks, in order. What is damaged or outdated is redone."""
        tasks, expected = self.job.tasks(), 0
        task = next(tasks)
        with self._lines_file.open("rb") as file:
            for line in file:
                if (entry := _parsed(line, expected)) is None:
                    continue
                tallies, revision = entry
                if revision != REVISION and _is_corrected(task):
                    self.has_outdated_work = True
                    continue
                yield tallies
                task, expected = next(tasks, task), expected + 1

    def add(self, number: int, tallies: list[Tally]) -> None:
        line = json.dumps({"format": FORMAT, "revision": REVISION, "task": number, "tallies": tallies})
        if not self._is_room_checked:
            self._check_room(len(line) / len(tallies))
        try:
            with self._lines_file.open("ab") as file:
                file.write(line.encode() + b"\n")
        except OSError as error:
            raise self._unusable(error) from None

    def release_unused(self, used: Collection[str]) -> None:
        """After an error, free what no saved work depends on, to be mended. `used` names policies."""
        if self._lines_file.exists() and self._lines_file.stat().st_size == 0:
            self._lines_file.unlink()
            self._job_file.unlink()
        elif self._functions:
            self._prints = {
                name: parts if name in used or name.startswith("parts.") else {}
                for name, parts in self._prints.items()
            }
            self._save()

    def forget_state(self) -> None:
        """Stop comparing what the functions changed as they ran: a cache or a log is not a setting."""
        if self._functions and self._job_file.exists():
            for name, function in self._functions.items():
                now = fingerprint(function)
                self._prints[name] = {
                    key: old for key, old in self._prints[name].items() if now.get(key) == old
                }
            self._save()

    def _check_room(self, tally_bytes: float) -> None:
        """Judge the whole file by its first new line. A tally is of one point, policy and batch of draws."""
        job = self.job
        n_tallies = len(points_of(job.axes)) * len(job.policies) * math.ceil(job.draws / job.cut[1])
        check_room(self._folder, n_tallies * tally_bytes - self._lines_file.stat().st_size)
        self._is_room_checked = True

    def _end_last_line(self) -> None:
        """A line that a kill cut short must not swallow the next."""
        with self._lines_file.open("ab+") as file:
            file.seek(max(file.tell() - 1, 0))
            if file.read(1) not in (b"", b"\n"):
                file.write(b"\n")

    def _save(self) -> None:
        saved = self._asked | {"cut": self.job.cut, "functions": self._prints}
        write_atomically(self._job_file, to_json(saved).encode())

    def _check_same(self) -> None:
        try:
            found = json.loads(self._job_file.read_bytes())
        except (ValueError, RecursionError):
            found = None
        if not (
            isinstance(found, dict)
            and isinstance(prints := found.get("functions", {}), dict)
            and isinstance(cut := found.get("cut", [*self.job.released_cut()]), list)
            and [type(size) is int and size > 0 for size in cut] == [True, True]
        ):
            raise InputError(f"{shown(self._job_file)}: is damaged or not a sweep's; use another folder")
        # A later release resumes the sweep: keys added since take their defaults.
        added = {"more_keys": [], "files": [], "radios": self._asked["radios"]}
        found = added | found | {"version": self._asked["version"]}
        stored: object = found.get("scenario")
        if isinstance(stored, dict):
            with suppress(InputError):
                found["scenario"] = Scenario.parse(stored).to_dict()
        if difference := _first_difference(found, self._asked) or self._changed_function(prints):
            raise InputError(
                f"{shown(self._folder)}: holds a different sweep (it differs in {difference}); "
                "repeat its command to resume it, or use another folder"
            )
        self.job = replace(self.job, cut=(cut[0], cut[1]))
        self._prints = {name: prints[name] or parts for name, parts in self._prints.items()}

    def _changed_function(self, saved: dict[str, Any]) -> str | None:
        is_whole = all(isinstance(parts, dict) for parts in saved.values())
        if not is_whole or saved.keys() != self._prints.keys():
            return "the names of your own policies or parts"
        for name, parts in saved.items():
            for part, digest in parts.items():
                if self._prints[name].get(part) != digest:
                    return f"policy {name}: {one_line(part)} has changed"
        return None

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


def _description(job: Job) -> dict[str, Any]:
    (key, values), *more_keys = job.axes.items()
    asked = {
        "format": FORMAT,
        "version": __version__,
        "scenario": job.scenario.model_dump(mode="json", exclude=_unused(job)) | {"replaced": []},
        "key": key,
        "values": values,
        "more_keys": more_keys,
        "files": list(_file_digests(job)),
        "radios": _radios(job),
        "policies": [policy.name for policy in job.policies],
        "draws": job.draws,
        "level": job.level,
    }
    return dict(plain(asked))


def _unused(job: Job) -> dict[str, Any]:
    """Name what a scenario keeps but no point's result depends on. Earlier releases saved none of it."""
    chooses_again = any(key.startswith(("users", "mobile.antennas", "waveform")) for key in job.axes)
    return {
        "replaced": True,
        "channel": {"response": {"may_be_s_matrix"} | (set() if chooses_again else {"follows"})},
        "rectenna": set() if "channel.carrier_hz" in job.axes else {"curves"},
    }


def _file_digests(job: Job) -> Iterator[str]:
    """A swept file's name does not say what it holds, but the scenario that has read it does."""
    for key, values in job.axes.items():
        for value in values if key == "waveform" or key.endswith("_file") else ():
            point = first_point(job.axes) | {key: value}
            scenario = scenario_at(job.scenario, point, job.policies[0].built_in)
            given = scenario.model_dump(mode="json", exclude_unset=True, exclude=_unused(job))
            text = json.dumps(given, sort_keys=True)
            yield hashlib.sha256(text.encode()).hexdigest()[:16]


def _radios(job: Job) -> dict[str, Any]:
    """A scenario holds only the name or path of its radio. Return what a link takes from each profile."""
    key, point = "impairments.radio", first_point(job.axes)
    swept = [
        scenario_at(job.scenario, point | {key: v}, job.policies[0].built_in) for v in job.axes.get(key, ())
    ]
    names = filter(None, (scenario.impairments.radio for scenario in swept or [job.scenario]))
    return {
        name: load_radio(name).model_dump(include={"dac_bits", "adc_bits", "clock_error_ppm"})
        for name in names
    }


def _parsed(line: bytes, number: int) -> tuple[list[Tally], object] | None:
    try:
        entry = json.loads(line)
        if entry["format"] != FORMAT or entry["task"] != number:
            return None
        tallies = [{name: Moments(*parts) for name, parts in each.items()} for each in entry["tallies"]]
        is_whole = all(math.isfinite(sum(m)) and m.size > 0 for each in tallies for m in each.values())
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
    return (tallies, entry.get("revision")) if is_whole else None


def _is_corrected(task: Task) -> bool:
    """Whether release 0.2.0 planned any of its points otherwise."""
    scenarios = (scenario_at(task.scenario, point, task.policy.built_in) for point in task.points)
    return any(
        each.plans_for_parts
        or counts_all(each, is_own=task.policy.is_own)
        or (each.configuration == "single-uplink-fixed" and each.shapes_tones(is_own=task.policy.is_own))
        for each in scenarios
    )


def _first_difference(found: Any, wanted: Any, place: str = "") -> str | None:
    if not (isinstance(found, dict) and isinstance(wanted, dict)):
        return None if found == wanted else place
    inner = (_first_difference(found.get(key), wanted[key], f"{place}.{key}".lstrip(".")) for key in wanted)
    return next(filter(None, inner), None)
