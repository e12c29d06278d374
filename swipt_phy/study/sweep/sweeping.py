"""`sweep`: Monte Carlo over a grid of a scenario's keys."""

from __future__ import annotations

import logging
import numbers
import os
from collections import defaultdict
from collections.abc import Generator, Iterable, Mapping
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
from swipt_phy.study.sweep.jobs import Job
from swipt_phy.study.sweep.moments import Moments, Tally
from swipt_phy.study.sweep.policies import Policy, PolicyFunction, checked_policies, choice
from swipt_phy.study.sweep.results import SweepResult, row_of
from swipt_phy.study.sweep.tasks import perform
from swipt_phy.study.sweep.warnings import Survey, of_energy_mobiles, of_plans, of_runs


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
) -> SweepResult:
    """Average over channel draws at each of a key's `values`, or on the grid of a mapping {key: values}.

    Every policy and point sees the same draws, and the result is the same on any workers.

    Args:
        scenario: a `Scenario`, a preset's name, a TOML file's path or a mapping.
        key: a scenario's key, such as "mobile.circuit_power_dbm"; or the mapping of a grid.
        values: that key's values, in its unit.
        policies: built-in names, or functions f(scenario, downlink_gains, uplink_gains) that return one
            draw's `Allocation` from its power gains, (subchannels,). By default the scenario's policy.
        draws: channel draws at each point; by default 1,000, or 10 at the "waveform" level.
        level: "analytic", or "waveform" to make each draw a whole `run`.
        workers: how many cores to use.
        scheduler: the address of a Dask cluster, to use in their place.
        out: a folder. Work is saved there as it ends, the same call resumes it, and results.csv is written.
        progress: a function of (done, total).
        parts: your own parts, as `run` takes them; only at the "waveform" level.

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
    chosen = checked_policies(scenario.policy if policies is None else policies)
    job = checked_job(scenario, axes, chosen, draws, level)
    job = (survey := Survey(job)).checked(job)
    warnings = survey.warnings
    if parts := checked_parts(parts, workers if scheduler is None else 2):
        if job.level != "waveform":
            raise InputError('parts: your own parts act on samples, so they need level="waveform"')
        job = replace(job, parts=tuple(Policy(*part) for part in parts.items()))
        warnings.append(
            Notice(
                f"The plans and predictions do not know your {' or '.join(parts)}; only the measured "
                "columns include your parts.",
                "model",
            )
        )
    check_workers(workers)
    if scheduler is not None and workers != 1:
        raise InputError("workers: a Dask scheduler has its own workers; give either workers or a scheduler")
    is_local = workers == 1 and scheduler is None
    packed, own_parts = (
        named if is_local else tuple(each.packed() for each in named) for named in (job.policies, job.parts)
    )
    journal = None if out is None else Journal(Path(out), job)
    job = replace(journal.job if journal else job, policies=packed, parts=own_parts)

    with closing(_results(job, journal, workers, scheduler)) as results:
        totals = add_up(job, results, progress)
    if journal and journal.has_outdated_work:
        warnings.append(
            Notice(
                "Work saved by an earlier release was done again, since plans for overlapping beams, real "
                "parts and shaped tones have been corrected. All rows are of this release's plans.",
                "model",
            )
        )
    result = result_of(job, totals, warnings, survey.fades)
    if out is not None:
        write_atomically(Path(out) / RESULTS_CSV, result.to_csv().encode())
    return result


def check_draws(draws: int, least: int = 1) -> None:
    if isinstance(draws, bool) or not isinstance(draws, numbers.Integral) or not least <= draws <= MAX_DRAWS:
        raise InputError(f"draws: must be a whole number from {least} to {MAX_DRAWS}, not {shown(draws)}")


def base_scenario(
    source: ScenarioSource, axes: Axes, overrides: Mapping[str, Any], seed: int | None = None
) -> Scenario:
    try:
        return load_scenario(source, overrides, seed)
    except InputError:
        # It may be whole only with the swept keys, as is a code rate with `rate.qam`.
        others = {key: value for key, value in overrides.items() if key not in axes}
        return load_scenario(source, others | first_point(axes), seed)


def checked_job(
    scenario: Scenario, axes: Axes, chosen: tuple[Policy, ...], draws: int | None, level: str
) -> Job:
    """Refuse whatever can be refused before any work is done."""
    level = choice("level", level, ("analytic", "waveform"))
    draws = (1000 if level == "analytic" else 10) if draws is None else draws
    check_draws(draws)
    axes = as_read(scenario, axes, chosen[0].built_in)
    ends = {
        key: tuple(dict.fromkeys((min(values), max(values)))) if is_numeric(values) else values
        for key, values in axes.items()
    }
    for corner, policy in product(points_of(ends), chosen):
        if scenario_at(scenario, corner, policy.built_in).channel.draw + draws - 1 > MAX_DRAWS:
            raise InputError(
                f"draws: counted from channel.draw, they pass the limit of {MAX_DRAWS}; lower one of the two"
            )
    return Job(scenario=scenario, axes=axes, policies=chosen, draws=int(draws), level=level)


def _results(
    job: Job, journal: Journal | None, workers: int, scheduler: str | None
) -> Generator[list[Tally], None, None]:
    """Yield every task's result in order: first those saved, then new ones."""
    done = 0
    for _, tallies in zip(job.tasks(), journal.replay() if journal else (), strict=False):
        done += 1
        yield tallies
    tasks = islice(job.tasks(), done, None)
    fresh = (
        ordered_map(perform, tasks, workers) if scheduler is None else cluster_map(perform, tasks, scheduler)
    )
    try:
        for tallies in fresh:
            if journal:
                journal.add(done, tallies)
            done += 1
            yield tallies
    except InputError:
        if journal:
            journal.release_unused({task.policy.name for task in islice(job.tasks(), done)})
        raise
    finally:
        fresh.close()
        if journal:
            journal.forget_state()


def add_up(job: Job, results: Iterable[list[Tally]], progress: Progress | None) -> dict[str, list[Tally]]:
    """Return each policy's tally at each point."""
    n_points = len(points_of(job.axes))
    totals: dict[str, list[Tally]] = defaultdict(lambda: [{} for _ in range(n_points)])
    done = 0
    for task, tallies in zip(job.tasks(), results, strict=True):
        for point, tally in enumerate(tallies, task.first_point):
            sums = totals[task.policy.name][point]
            sums |= {name: sums.get(name, Moments()).joined(moments) for name, moments in tally.items()}
        done += len(task.points) * task.draws
        if progress:
            progress(done, n_points * len(job.policies) * job.draws)
    return totals


def result_of(
    job: Job, totals: dict[str, list[Tally]], warnings: list[Notice], fades: list[bool]
) -> SweepResult:
    rows = tuple(
        row_of(point, policy, tallies[index], fades[index])
        for index, point in enumerate(points_of(job.axes))
        for policy, tallies in totals.items()
    )
    faults: list[str] = [line for policy, each in totals.items() for line in of_plans(policy, each)]
    faults += [line for policy, each in totals.items() for line in of_energy_mobiles(policy, each)]
    for line in faults:
        # A script may never read the result's warnings, and these change its numbers.
        logging.getLogger(__name__).warning(line)
    faults += [line for policy, each in totals.items() for line in of_runs(policy, each)]
    if any(row.harvest_w is None for row in rows):
        faults.append(
            "Work saved by an earlier release has no harvest, SNR or error-rate interval, so its rows "
            "leave them empty. To get them, run the sweep in a new folder."
        )
    return SweepResult(
        scenario=job.scenario,
        key=next(iter(job.axes)),
        level=job.level,
        rows=rows,
        warnings=(*warnings, *faults),
    )
