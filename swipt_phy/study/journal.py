"""A sweep's folder: what was asked for, and a line for each finished task.

sweep.json describes the job, and a sweep resumes only if its description is the same. progress.jsonl has a
line of tallies for each task, in the tasks' order. If draws are kept, the line also says where draws.csv
ended after that task.
"""

import json
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from swipt_phy import __version__
from swipt_phy.base.errors import InputError
from swipt_phy.base.records import plain, to_json
from swipt_phy.inputs import check_room, shown, write_atomically
from swipt_phy.inputs.words import one_line
from swipt_phy.radios import load_radio
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep.axis import Value, first_point, points_of, scenario_at
from swipt_phy.study.sweep.fingerprint import Fingerprint, fingerprint, short_hash
from swipt_phy.study.sweep.jobs import Job, Task, TaskSize
from swipt_phy.study.sweep.kept_draws import DRAWS_CSV, DrawsInFile, FileEnd
from swipt_phy.study.sweep.moments import Moments, Tally
from swipt_phy.study.sweep.public_names import EARLIER_RELEASES

FORMAT = 1
# Of the planners. Work saved without it is from release 0.1.0 or 0.2.0.
REVISION = 1
RESULTS_CSV = "results.csv"
RESULTS_PNG = "results.png"

# Sets the names of a user's own parts apart from those of policies.
_PART_PREFIX = "parts."
# How the keys begin that a file or an array of snapshots fills in.
_CHANNEL_VALUES = tuple(
    f"scenario.channel.{key}" for key in ("response", "downlink_gains", "uplink_gains", "snapshots")
)


class _SavedTask(NamedTuple):
    tallies: list[Tally]  # one for each of the task's points
    revision: object
    draws_end: FileEnd


class Journal:
    """Claims a folder for one job. Lines are only ever added, so a kill can spoil at most the last.

    Attributes:
        job: the job, with the size of task that it had when it began.
        has_outdated_work: whether `replay` has skipped work whose plans have been corrected since.
    """

    def __init__(self, folder: Path, job: Job, draws_file: DrawsInFile | None = None) -> None:
        self.job = job
        self._draws_file = draws_file
        self.has_outdated_work = False
        self._folder = folder
        self._job_file = folder / "sweep.json"
        self._progress_file = folder / "progress.jsonl"
        self._description = _description(job)
        self._is_room_checked = False
        self._functions = _users_functions(job)
        self._fingerprints = {name: fingerprint(function) for name, function in self._functions.items()}
        try:
            if self._job_file.exists():
                self._resume()
            else:
                self._check_folder_is_free()
            if self._functions or not self._job_file.exists():
                self._save_job()
            self._end_last_line()
        except OSError as error:
            raise self._unusable(error) from None

    def replay(self) -> Iterator[list[Tally]]:
        """Yield the saved results of the first tasks, in order. What is damaged or outdated is redone."""
        tasks = self.job.tasks()
        task = next(tasks)
        task_number = 0
        with self._progress_file.open("rb") as file:
            for line in file:
                saved = _parse_line(line, task_number)
                if saved is None:
                    continue
                if saved.revision != REVISION and _has_corrected_plans(task):
                    self.has_outdated_work = True
                    continue
                if self._draws_file and not self._draws_file.confirm(saved.draws_end):
                    continue
                yield saved.tallies
                task = next(tasks, task)
                task_number += 1
        if self._draws_file:
            self._draws_file.cut_off_unconfirmed()

    def add(self, task_number: int, tallies: list[Tally]) -> None:
        entry = {"format": FORMAT, "revision": REVISION, "task": task_number, "tallies": tallies}
        if self._draws_file:
            entry["draws_end"] = self._draws_file.end
        line = json.dumps(entry)
        if not self._is_room_checked:
            self._check_room(len(line) / len(tallies))
        try:
            with self._progress_file.open("ab") as file:
                file.write(line.encode() + b"\n")
        except OSError as error:
            raise self._unusable(error) from None

    def release_unused(self, used_policies: Collection[str]) -> None:
        """After an error, let the user change whatever no saved work depends on.

        With no work saved, that is the whole job. Otherwise it is the policies that have not run yet.
        """
        if self._progress_file.exists() and self._progress_file.stat().st_size == 0:
            self._progress_file.unlink()
            self._job_file.unlink()
        elif self._functions:
            for name in self._fingerprints:
                if name not in used_policies and not name.startswith(_PART_PREFIX):
                    self._fingerprints[name] = {}
            self._save_job()

    def forget_state(self) -> None:
        """Stop comparing what the functions changed as they ran: a cache or a log is not a setting."""
        if not (self._functions and self._job_file.exists()):
            return
        for name, function in self._functions.items():
            before = self._fingerprints[name]
            after = fingerprint(function)
            self._fingerprints[name] = {
                label: digest for label, digest in before.items() if after.get(label) == digest
            }
        self._save_job()

    def _check_room(self, tally_bytes: float) -> None:
        """Judge the whole file by its first new line. A tally is of one point, policy and batch of draws."""
        job = self.job
        n_batches = math.ceil(job.draws / job.task_size.draws)
        n_tallies = len(points_of(job.axes)) * len(job.policies) * n_batches
        check_room(self._folder, n_tallies * tally_bytes - self._progress_file.stat().st_size)
        self._is_room_checked = True

    def _end_last_line(self) -> None:
        """A line that a kill cut short must not swallow the next."""
        with self._progress_file.open("ab+") as file:
            file.seek(max(file.tell() - 1, 0))
            if file.read(1) not in (b"", b"\n"):
                file.write(b"\n")

    def _save_job(self) -> None:
        saved = self._description | {"cut": self.job.task_size, "functions": self._fingerprints}
        write_atomically(self._job_file, to_json(saved).encode())

    def _resume(self) -> None:
        """Refuse a folder that holds another sweep. Else go on with its size of task and its fingerprints."""
        saved = self._read_job_file()
        difference = _first_difference(self._as_described_today(saved), self._description)
        difference = difference or self._changed_function(saved["functions"])
        if difference and difference.startswith(_CHANNEL_VALUES) and self.job.scenario.channel.snapshots:
            difference = "the channel's snapshots, whose file or array has changed"
        if difference:
            raise InputError(
                f"{shown(self._folder)}: holds a different sweep (it differs in {difference}); "
                "repeat its command to resume it, or use another folder"
            )
        self.job = replace(self.job, task_size=TaskSize(*saved["cut"]))
        for name, labels in saved["functions"].items():
            # What `forget_state` left out stays out. A policy that was released has no labels, and is new.
            if labels:
                self._fingerprints[name] = {label: self._fingerprints[name][label] for label in labels}

    def _read_job_file(self) -> dict[str, Any]:
        try:
            saved = json.loads(self._job_file.read_bytes())
        except (ValueError, RecursionError):
            saved = None
        if isinstance(saved, dict):
            saved = {"functions": {}, "cut": list(self.job.released_task_size())} | saved
            if isinstance(saved["functions"], dict) and _is_task_size(saved["cut"]):
                return saved
        raise InputError(f"{shown(self._job_file)}: is damaged or not a sweep's; use another folder")

    def _as_described_today(self, saved: dict[str, Any]) -> dict[str, Any]:
        """Bring an earlier release's description up to date: keys added since take their defaults."""
        defaults = {"more_keys": [], "files": [], "keep_draws": False, "radios": self._description["radios"]}
        description = defaults | saved | {"version": self._description["version"]}
        scenario = saved.get("scenario")
        if isinstance(scenario, dict):
            with suppress(InputError):
                description["scenario"] = Scenario.parse(scenario).to_dict()
        return description

    def _changed_function(self, saved: dict[str, Any]) -> str | None:
        """Return what has changed in the user's functions since their fingerprints were `saved`."""
        is_intact = all(isinstance(digests, dict) for digests in saved.values())
        if not is_intact or saved.keys() != self._fingerprints.keys():
            return "the names of your own policies or parts"
        for name, digests in saved.items():
            changed = _changed_labels(digests, self._fingerprints[name])
            for release in EARLIER_RELEASES:
                if changed:
                    changed = _changed_labels(changed, fingerprint(self._functions[name], release))
            if changed:
                return f"policy {name}: {one_line(next(iter(changed)))} has changed"
        return None

    def _check_folder_is_free(self) -> None:
        if self._folder.is_file():
            raise InputError(f"{shown(self._folder)}: is a file; the output needs a folder")
        outputs = [self._progress_file, self._folder / RESULTS_CSV, self._folder / RESULTS_PNG]
        if self.job.keep_draws:
            outputs.append(self._folder / DRAWS_CSV)
        for path in outputs:
            if path.exists():
                raise InputError(
                    f"{shown(path)}: already exists and is not from this sweep; use another folder"
                )

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"{shown(self._folder)}: cannot hold the sweep: {error.strerror or error}")


def _users_functions(job: Job) -> dict[str, Callable[..., Any]]:
    policies = {policy.name: policy.function for policy in job.policies if callable(policy.function)}
    parts = {_PART_PREFIX + part.name: part.function for part in job.parts if callable(part.function)}
    return policies | parts


def _changed_labels(saved: Fingerprint, present: Fingerprint) -> Fingerprint:
    """Return those of the saved digests that are not the present ones."""
    return {
        label: digest for label, digest in saved.items() if label not in present or present[label] != digest
    }


def _is_task_size(value: object) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(type(n) is int and n > 0 for n in value)


def _description(job: Job) -> dict[str, Any]:
    """Return all that decides a job's results, but for the user's functions, as sweep.json holds it."""
    (key, values), *more_keys = job.axes.items()
    description = {
        "format": FORMAT,
        "version": __version__,
        "scenario": job.scenario.model_dump(mode="json", exclude=_unused_fields(job)) | {"replaced": []},
        "key": key,
        "values": values,
        "more_keys": more_keys,
        "files": list(_file_digests(job)),
        "radios": _radios(job),
        "policies": [policy.name for policy in job.policies],
        "draws": job.draws,
        "level": job.level,
        "keep_draws": job.keep_draws,
    }
    return dict(plain(description))


def _unused_fields(job: Job) -> dict[str, Any]:
    """Name what a scenario keeps but no point's result depends on. Earlier releases saved none of it."""
    of_response = {"may_be_s_matrix"}
    if not any(key.startswith(("users", "mobile.antennas", "waveform")) for key in job.axes):
        # Only along those keys is a measured response fitted to the scenario again.
        of_response.add("follows")
    of_rectenna = set() if "channel.carrier_hz" in job.axes else {"curves"}
    # Snapshots are known by their digest, so their file may move.
    of_channel = {"response": of_response, "snapshots": {"file"}}
    return {"replaced": True, "channel": of_channel, "rectenna": of_rectenna}


def _scenario_with(job: Job, key: str, value: Value) -> Scenario:
    """Return the scenario of the job's first point and policy, but for one key."""
    point = first_point(job.axes) | {key: value}
    return scenario_at(job.scenario, point, job.policies[0].built_in)


def _file_digests(job: Job) -> Iterator[str]:
    """A swept file's name does not say what it holds, but the scenario that has read it does."""
    for key, values in job.axes.items():
        if not (key == "waveform" or key.endswith("_file")):
            continue
        for value in values:
            scenario = _scenario_with(job, key, value)
            given = scenario.model_dump(mode="json", exclude_unset=True, exclude=_unused_fields(job))
            yield short_hash(json.dumps(given, sort_keys=True))


def _radios(job: Job) -> dict[str, Any]:
    """A scenario holds only the name or path of its radio. Return what a link takes from each profile."""
    key = "impairments.radio"
    scenarios = [job.scenario]
    if key in job.axes:
        scenarios = [_scenario_with(job, key, value) for value in job.axes[key]]
    names = [scenario.impairments.radio for scenario in scenarios if scenario.impairments.radio]
    return {
        name: load_radio(name).model_dump(include={"dac_bits", "adc_bits", "clock_error_ppm"})
        for name in names
    }


def _parse_line(line: bytes, task_number: int) -> _SavedTask | None:
    """Return a line's content, or None if it is damaged or is of another task."""
    try:
        entry = json.loads(line)
        if entry["format"] != FORMAT or entry["task"] != task_number:
            return None
        tallies = [{name: Moments(*saved) for name, saved in tally.items()} for tally in entry["tallies"]]
        draws_end = FileEnd(*map(int, entry.get("draws_end", ())))
        is_intact = all(
            math.isfinite(sum(moments)) and moments.size > 0
            for tally in tallies
            for moments in tally.values()
        )
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        return None
    return _SavedTask(tallies, entry.get("revision"), draws_end) if is_intact else None


def _has_corrected_plans(task: Task) -> bool:
    """Return whether release 0.2.0 planned any of the task's points otherwise."""
    policy = task.policy
    for point in task.points:
        scenario = scenario_at(task.scenario, point, policy.built_in)
        if scenario.plans_for_parts or policy.counts_all_streams(scenario):
            return True
        if scenario.configuration == "single-uplink-fixed" and scenario.shapes_tones(is_own=policy.is_own):
            return True
    return False


def _first_difference(saved: Any, wanted: Any, path: str = "") -> str | None:
    """Return the dotted key of the first value in `wanted` that `saved` does not share."""
    if not (isinstance(saved, dict) and isinstance(wanted, dict)):
        return None if saved == wanted else path
    for key in wanted:
        if difference := _first_difference(saved.get(key), wanted[key], f"{path}.{key}".lstrip(".")):
            return difference
    return None
