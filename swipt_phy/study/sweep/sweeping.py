"""`sweep`: Monte Carlo over a grid of a scenario's keys."""

from __future__ import annotations

import logging
import numbers
import os
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import islice, product
from pathlib import Path
from typing import Any

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_DRAWS
from swipt_phy.base.notices import Notice
from swipt_phy.chain.own_parts import Parts, checked_parts
from swipt_phy.compute.parallel import Progress, check_workers, ordered_map
from swipt_phy.inputs import shown, write_atomically
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.study.journal import RESULTS_CSV, Journal
from swipt_phy.study.sweep.axis import (
    Axes,
    Value,
    as_read,
    checked_axes,
    first_point,
    is_numeric,
    points_of,
    scenario_at,
)
from swipt_phy.study.sweep.cluster import cluster_map
from swipt_phy.study.sweep.jobs import Job, Task
from swipt_phy.study.sweep.kept_draws import DrawsInFile, DrawsInMemory, KeptDraws, Layout
from swipt_phy.study.sweep.moments import Moments, Tally
from swipt_phy.study.sweep.policies import Policy, PolicyFunction, checked_policies, choice
from swipt_phy.study.sweep.results import SweepResult, row_of
from swipt_phy.study.sweep.survey import Survey
from swipt_phy.study.sweep.tasks import perform
from swipt_phy.study.sweep.warnings import of_energy_mobiles, of_own_plans, of_runs

# By level.
_DEFAULT_DRAWS = {"analytic": 1000, "waveform": 10}


def sweep(
    scenario: ScenarioSource,
    key: str | Mapping[str, Iterable[Value]],
    values: Iterable[Value] | None = None,
    *,
    policies: Iterable[str | PolicyFunction] | None = None,
    draws: int | None = None,
    level: str = "analytic",
    workers: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    parts: Parts | None = None,
    keep_draws: bool = False,
) -> SweepResult:
    """Average over channel draws at each of a key's `values`, or on the grid of a mapping {key: values}.

    Every policy and point sees the same draws, and the result is the same on any workers.

    Args:
        scenario: a `Scenario`, a preset's name, a TOML file's path or a mapping.
        key: a scenario's key, such as "mobile.circuit_power_dbm"; or the mapping of a grid.
        values: that key's values, in its unit.
        policies: built-in names, or functions f(scenario, downlink_gains, uplink_gains) that return one
            draw's `Allocation` from its power gains, (subchannels,). By default the scenario's policy.
        draws: channel draws at each point; by default 1,000, or 10 at the "waveform" level. Snapshots are
            each taken once, and by default all from `channel.draw` onward.
        level: "analytic", or "waveform" to make each draw a whole `run`.
        workers: how many cores to use.
        scheduler: the address of a Dask cluster, to use in their place.
        out: a folder. Work is saved there as it ends, the same call resumes it, and results.csv is written.
        progress: a function of (done, total).
        parts: your own parts, as `run` takes them; only at the "waveform" level.
        keep_draws: whether to keep what each mobile gets on every draw, as `result.per_draw` and, in `out`,
            as draws.csv.

    Returns:
        A row of means and confidence intervals for each point and policy.

    Example:
        >>> result = sp.sweep("single-downlink-variable", "mobile.circuit_power_dbm", [0, 10], draws=20)
        >>> len(result.rows)
        2
    """
    if isinstance(key, Mapping) and values is not None:
        raise InputError("values: must be left out for a grid, whose mapping gives each key's values")
    axes = checked_axes(key.items() if isinstance(key, Mapping) else [(key, values)])
    scenario = base_scenario(scenario, axes, {})
    checked = checked_policies(scenario.policy if policies is None else policies)
    if keep_draws not in (True, False):
        raise InputError(f"keep_draws: must be True or False, not {shown(keep_draws)}")
    job = replace(checked_job(scenario, axes, checked, draws, level), keep_draws=bool(keep_draws))
    survey = Survey(job)
    job = survey.checked(job)
    # A cluster asks of the parts what any second worker does.
    job = _with_parts(job, checked_parts(parts, workers if scheduler is None else 2))
    check_workers(workers)
    if scheduler is not None and workers != 1:
        raise InputError("workers: a Dask scheduler has its own workers; give either workers or a scheduler")

    # Packing may refuse a function, and must do so before the folder is claimed.
    is_local = workers == 1 and scheduler is None
    job_to_send = job if is_local else _packed(job)
    kept: KeptDraws | None = None
    if keep_draws:
        layout = Layout(job, survey.mobile_counts)
        kept = DrawsInMemory(layout) if out is None else DrawsInFile(layout, Path(out))
    journal = None
    if out is not None:
        journal = Journal(Path(out), job, kept if isinstance(kept, DrawsInFile) else None)
        job_to_send = replace(job_to_send, task_size=journal.job.task_size)
    with closing(_task_results(job_to_send, journal, kept, workers, scheduler)) as results:
        totals = add_up(job_to_send, results, progress)

    warnings = [*survey.warnings, *_job_warnings(job, journal)]
    result = replace(result_of(job, totals, warnings, survey.fades), _kept_draws=kept)
    if out is not None:
        write_atomically(Path(out) / RESULTS_CSV, result.to_csv().encode())
    return result


def check_draws(draws: int, least: int = 1) -> None:
    if isinstance(draws, bool) or not isinstance(draws, numbers.Integral) or not least <= draws <= MAX_DRAWS:
        raise InputError(f"draws: must be a whole number from {least} to {MAX_DRAWS}, not {shown(draws)}")


def base_scenario(
    source: ScenarioSource, axes: Axes, overrides: Mapping[str, Any], seed: int | None = None
) -> Scenario:
    """Load the scenario that a sweep varies."""
    try:
        return load_scenario(source, overrides, seed)
    except InputError:
        # It may be whole only with the swept keys, as is a code rate with `rate.qam`.
        unswept = {key: value for key, value in overrides.items() if key not in axes}
        return load_scenario(source, unswept | first_point(axes), seed)


def checked_job(
    scenario: Scenario, axes: Axes, policies: tuple[Policy, ...], draws: int | None, level: str
) -> Job:
    """Return the job, once its level, its draws and the scenarios at the corners of its grid are valid."""
    level = choice("level", level, tuple(_DEFAULT_DRAWS))
    if draws is not None:
        check_draws(draws)
    axes = as_read(scenario, axes, policies[0].built_in)
    extremes = {key: _extremes(values) for key, values in axes.items()}
    first_draws = set()
    snapshot_counts = set()  # from channel.draw onward
    for corner, policy in product(points_of(extremes), policies):
        channel = scenario_at(scenario, corner, policy.built_in).channel
        first_draws.add(channel.draw)
        if channel.snapshots:
            snapshot_counts.add(channel.snapshots.count - channel.draw)
    if snapshot_counts:
        draws = _draws_of_snapshots(draws, snapshot_counts)
    elif draws is None:
        draws = _DEFAULT_DRAWS[level]
    if max(first_draws) + draws - 1 > MAX_DRAWS:
        raise InputError(
            f"draws: counted from channel.draw, they pass the limit of {MAX_DRAWS}; lower one of the two"
        )
    return Job(scenario=scenario, axes=axes, policies=policies, draws=int(draws), level=level)


def add_up(job: Job, results: Iterable[list[Tally]], progress: Progress | None) -> dict[str, list[Tally]]:
    """Join the results of the job's tasks, in their order, to each policy's tally at each point."""
    n_points = len(points_of(job.axes))
    totals: dict[str, list[Tally]] = {policy.name: [{} for _ in range(n_points)] for policy in job.policies}
    n_plans = n_points * len(job.policies) * job.draws
    n_done = 0
    for task, tallies in zip(job.tasks(), results, strict=True):
        for point_index, tally in enumerate(tallies, task.first_point):
            total = totals[task.policy.name][point_index]
            for name, moments in tally.items():
                total[name] = total.get(name, Moments()).joined(moments)
        n_done += len(task.points) * task.draws
        if progress:
            progress(n_done, n_plans)
    return totals


def result_of(
    job: Job, totals: dict[str, list[Tally]], warnings: list[Notice], fades: list[bool]
) -> SweepResult:
    """Make the rows from `add_up`'s totals, and add the warnings that are counted from those."""
    rows = tuple(
        row_of(point, policy, tallies[index], fades[index])
        for index, point in enumerate(points_of(job.axes))
        for policy, tallies in totals.items()
    )
    counted: list[Notice] = []
    for count in (of_own_plans, of_energy_mobiles):
        for policy, tallies in totals.items():
            counted.extend(count(policy, tallies))
    for warning in counted:
        # A script may never read the result's warnings, and these change its numbers.
        logging.getLogger(__name__).warning(warning)
    for policy, tallies in totals.items():
        counted.extend(of_runs(policy, tallies))
    if any(row.outage is None for row in rows):
        lacks_harvest = any(row.harvest_w is None for row in rows)
        lacking = "outage, harvest, SNR or error-rate interval" if lacks_harvest else "outage"
        counted.append(
            Notice(
                f"Work saved by an earlier release has no {lacking}, so its rows leave those columns "
                "empty. To get them, run the sweep in a new folder.",
                "other",
                code="saved-work-lacks-columns",
            )
        )
    return SweepResult(
        scenario=job.scenario,
        key=next(iter(job.axes)),
        level=job.level,
        rows=rows,
        warnings=(*warnings, *counted),
    )


def _draws_of_snapshots(draws: int | None, counts: set[int]) -> int:
    """Return how many snapshots to take, where the grid's points have these counts of them."""
    fewest = min(counts)
    if draws is None and len(counts) > 1:
        raise InputError(
            f"draws: the points have from {fewest:,} to {max(counts):,} snapshots from channel.draw onward, "
            f"but must all take the same count; set draws to {fewest} or fewer"
        )
    if draws is not None and draws > fewest:
        raise InputError(
            f"draws: is {draws:,}, but there are only {fewest:,} snapshots from channel.draw onward, and "
            "none is used twice; ask for fewer, or leave draws out to take all"
        )
    return fewest if draws is None else draws


def _extremes(values: tuple[Value, ...]) -> tuple[Value, ...]:
    """Return the lowest and the highest of numbers, and all of any other values."""
    if not is_numeric(values):
        return values
    return tuple(dict.fromkeys((min(values), max(values))))


def _with_parts(job: Job, parts: Parts) -> Job:
    if not parts:
        return job
    if job.level != "waveform":
        raise InputError('parts: your own parts act on samples, so they need level="waveform"')
    return replace(job, parts=tuple(Policy(name, function) for name, function in parts.items()))


def _packed(job: Job) -> Job:
    """Return the job with the user's functions in a form that reaches other processes."""
    policies = tuple(policy.packed() for policy in job.policies)
    parts = tuple(part.packed() for part in job.parts)
    return replace(job, policies=policies, parts=parts)


def _task_results(
    job: Job, journal: Journal | None, kept: KeptDraws | None, workers: int, scheduler: str | None
) -> Generator[list[Tally], None, None]:
    """Yield every task's result in order: first those saved, then new ones."""
    n_done = 0
    saved = journal.replay() if journal else ()
    # `saved` comes first, so that it runs to its end even if every task is done.
    for tallies, _ in zip(saved, job.tasks(), strict=False):
        n_done += 1
        yield tallies
    remaining: Iterator[Task] = islice(job.tasks(), n_done, None)
    if workers > 1 or scheduler is not None:
        remaining = map(Task.for_sending, remaining)
    if scheduler is None:
        new_results = ordered_map(perform, remaining, workers)
    else:
        new_results = cluster_map(perform, remaining, scheduler)
    try:
        for (tallies, kept_lines), task in zip(new_results, islice(job.tasks(), n_done, None), strict=True):
            if kept and kept_lines:
                kept.add(task, kept_lines)
            if journal:
                journal.add(n_done, tallies)
            n_done += 1
            yield tallies
    except InputError:
        if journal:
            journal.release_unused({task.policy.name for task in islice(job.tasks(), n_done)})
        raise
    finally:
        new_results.close()
        if journal:
            journal.forget_state()


def _job_warnings(job: Job, journal: Journal | None) -> Iterator[Notice]:
    if job.parts:
        names = " or ".join(part.name for part in job.parts)
        yield Notice(
            f"The plans and predictions do not know your {names}; only the measured columns include your "
            "parts.",
            "model",
            code="plan-ignores-own-parts",
        )
    if journal and journal.has_outdated_work:
        yield Notice(
            "Work saved by an earlier release was done again, since plans for overlapping beams, hardware "
            "impairments and shaped tones have been corrected. All rows are of this release's plans.",
            "model",
            code="saved-work-redone",
        )
