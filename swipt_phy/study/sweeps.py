"""`sweep`: Monte Carlo over one key of a scenario."""

import numbers
import os
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from swipt_phy.control import POLICIES
from swipt_phy.errors import InputError
from swipt_phy.inputs import nearest, normal_key, shown, write_atomically
from swipt_phy.limits import MAX_DRAWS
from swipt_phy.parallel import Progress, check_workers, ordered_map
from swipt_phy.records import Record
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.study.axis import checked_axis, scenario_at
from swipt_phy.study.cluster import cluster_map
from swipt_phy.study.journal import RESULTS_CSV, Journal
from swipt_phy.study.moments import Moments
from swipt_phy.study.tables import to_csv
from swipt_phy.study.tasks import Job, Tally, perform

_SEEN_ONLY_IN_SAMPLES = ("impairments.", "run.", "rate.max_qam", "rate.margin_db", "mobile.angles_deg")
_REPLACED_BY_GAINS = (
    "base_station.aperture_m2",
    "base_station.elements",
    "mobile.aperture_m2",
    "mobile.distances_m",
    "channel.carrier_hz",
    "channel.fading_variance",
    "channel.draw",
    "seed",
)


@dataclass(frozen=True, kw_only=True)
class SweepRow(Record):
    """One policy at one value. Rates are means over the draws; each interval is a 95 % half-width."""

    value: float
    policy: str
    draws: int
    spectral_efficiency: float  # as power control predicts it
    ci95: float | None
    # At waveform level only:
    measured_spectral_efficiency: float | None = None
    measured_ci95: float | None = None
    goodput: float | None = None
    goodput_ci95: float | None = None
    throughput_bps: float | None = None
    bit_error_rate: float | None = None  # before decoding
    block_error_rate: float | None = None
    passed: int | None = None  # draws whose verdict was "pass"


@dataclass(frozen=True, kw_only=True)
class SweepResult(Record):
    format: int = 1
    scenario: Scenario = field(repr=False)
    key: str
    level: str
    rows: tuple[SweepRow, ...]
    warnings: tuple[str, ...] = ()

    def curve(self, policy: str) -> tuple[SweepRow, ...]:
        """Return one policy's rows, in the order of the values."""
        return tuple(row for row in self.rows if row.policy == policy)

    def to_csv(self) -> str:
        columns = list(vars(self.rows[0]))[1 : None if self.level == "waveform" else 5]
        return to_csv(
            [{self.key: row.value} | {name: getattr(row, name) for name in columns} for row in self.rows]
        )


def sweep(
    scenario: ScenarioSource,
    key: str,
    values: Iterable[float],
    *,
    policies: Iterable[str] | None = None,
    draws: int | None = None,
    level: str = "analytic",
    workers: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Average over channel draws at each value of a numeric `key`, for each policy.

    Every policy and value sees the same draws: by default the scenario's policy, and 1,000 draws at
    the "analytic" level or 10 at "waveform", where each is a whole `run`. The result is the same for
    any number of `workers` and on the Dask cluster at `scheduler`. With `out`, work is saved
    there as it ends, the same call resumes it, and results.csv is written. `progress` gets (done, total).
    """
    job = _checked_job(load_scenario(scenario), key, values, policies, draws, level)
    check_workers(workers)
    if scheduler is not None and workers != 1:
        raise InputError("workers: a scheduler has its own; give one or the other")
    journal = None if out is None else Journal(Path(out), job)

    with closing(_results(job, journal, workers, scheduler)) as results:
        totals = _add_up(job, results, progress)
    rows = (
        _row(value, policy, totals[point, policy])
        for point, value in enumerate(job.values)
        for policy in job.policies
    )
    result = SweepResult(
        scenario=job.scenario, key=job.key, level=job.level, rows=tuple(rows), warnings=tuple(_warnings(job))
    )
    if out is not None:
        write_atomically(Path(out) / RESULTS_CSV, result.to_csv().encode())
    return result


def check_draws(draws: int, least: int = 1) -> None:
    if isinstance(draws, bool) or not isinstance(draws, numbers.Integral) or not least <= draws <= MAX_DRAWS:
        raise InputError(f"draws: must be a whole number from {least} to {MAX_DRAWS}, not {shown(draws)}")


def _add_up(
    job: Job, results: Iterable[list[Tally]], progress: Progress | None
) -> dict[tuple[int, str], Tally]:
    """Return the tally of each point and policy."""
    totals: dict[tuple[int, str], Tally] = defaultdict(lambda: defaultdict(Moments))
    done = 0
    for task, tallies in zip(job.tasks(), results, strict=True):
        for point, tally in enumerate(tallies, task.first_point):
            sums = totals[point, task.policy]
            sums |= {name: sums[name].joined(moments) for name, moments in tally.items()}
        done += len(task.values) * task.draws
        if progress:
            progress(done, len(job.values) * len(job.policies) * job.draws)
    return totals


def _results(
    job: Job, journal: Journal | None, workers: int, scheduler: str | None
) -> Generator[list[Tally], None, None]:
    """Yield every task's result in order: first those saved, then new ones."""
    saved = 0
    for _, tallies in zip(job.tasks(), journal.replay() if journal else (), strict=False):
        saved += 1
        yield tallies
    tasks = islice(job.tasks(), saved, None)
    fresh = (
        ordered_map(perform, tasks, workers) if scheduler is None else cluster_map(perform, tasks, scheduler)
    )
    try:
        for number, tallies in enumerate(fresh, saved):
            if journal:
                journal.add(number, tallies)
            yield tallies
    except InputError:
        if journal:
            journal.release_if_empty()
        raise


def _checked_job(
    scenario: Scenario,
    key: str,
    values: Iterable[float],
    policies: Iterable[str] | None,
    draws: int | None,
    level: str,
) -> Job:
    """Refuse whatever can be refused before any work is done."""
    key, points = checked_axis(key, values)
    level = _choice("level", level, ("analytic", "waveform"))
    names = (
        [scenario.policy]
        if policies is None
        else policies.split(",")
        if isinstance(policies, str)
        else policies
    )
    chosen = tuple(dict.fromkeys(_choice("policies", name, POLICIES) for name in names))
    if not chosen:
        raise InputError(f"policies: needs one or more of {', '.join(POLICIES)}")
    draws = (1000 if level == "analytic" else 10) if draws is None else draws
    check_draws(draws)
    for value in points:
        scenario_at(scenario, key, value, chosen[0])
    for end in (scenario_at(scenario, key, pick(points), policy) for pick in (min, max) for policy in chosen):
        if end.channel.draw + draws - 1 > MAX_DRAWS:
            raise InputError(f"draws: counted from channel.draw, they pass the limit of {MAX_DRAWS}")
        if level == "waveform":
            from swipt_phy.channel import equal_frames

            equal_frames(end)
    return Job(scenario=scenario, key=key, values=points, policies=chosen, draws=int(draws), level=level)


def _choice(name: str, written: str, choices: tuple[str, ...]) -> str:
    choice = normal_key(written).replace("_", "-")
    if choice not in choices:
        hint = f"; did you mean {guess}?" if (guess := nearest(choice, choices)) else ""
        raise InputError(f"{name}: {shown(written)} is not one of {', '.join(choices)}{hint}")
    return choice


def _row(value: float, policy: str, tally: Tally) -> SweepRow:
    predicted = tally["spectral_efficiency"]
    row = SweepRow(
        value=value,
        policy=policy,
        draws=predicted.size,
        spectral_efficiency=predicted.mean,
        ci95=predicted.ci95,
    )
    if "goodput" not in tally:
        return row
    bits, blocks = tally["bits"].mean, tally["blocks"].mean
    measured = {
        "measured_spectral_efficiency": tally["measured_spectral_efficiency"].mean,
        "measured_ci95": tally["measured_spectral_efficiency"].ci95,
        "goodput": tally["goodput"].mean,
        "goodput_ci95": tally["goodput"].ci95,
        "throughput_bps": tally["throughput_bps"].mean,
        "bit_error_rate": tally["bit_errors"].mean / bits if bits else None,
        "block_error_rate": tally["block_errors"].mean / blocks if blocks else None,
        "passed": round(tally["passed"].total),
    }
    return SweepRow(**vars(row) | measured)


def _warnings(job: Job) -> Iterator[str]:
    """Name what the sweep leaves out, so that a flat or ideal curve is not taken for a finding."""
    scenario, rectenna = job.scenario, job.scenario.rectenna
    is_curved = rectenna.aware and rectenna.model not in ("ideal", "linear")
    if is_curved and scenario.configuration == "multi-uplink-variable" and "optimal" in job.policies:
        yield "With this rectenna, optimal is the best plan found and is not proven optimal."
    if job.key == "rate.snr_threshold_db" and scenario.coding == "variable":
        yield f'{job.key} has no effect unless coding = "fixed".'
    if job.level == "waveform":
        return
    if rectenna.model != "ideal" and not rectenna.aware:
        yield "These rates assume an ideal rectenna: set rectenna.aware, or use the waveform level."
    # A diode's plan depends on the waveform's shape.
    is_waveform_unseen = job.key.startswith("waveform.") and not (is_curved and rectenna.model == "diode")
    if job.key.startswith(_SEEN_ONLY_IN_SAMPLES) or is_waveform_unseen:
        yield f"{job.key} acts only on samples: use the waveform level to see its effect."
    elif scenario.impairments != type(scenario.impairments)():
        yield "These rates leave out the impairments: use the waveform level to see their effect."
    if scenario.has_measured_gains and job.key.startswith(_REPLACED_BY_GAINS):
        yield f"{job.key} has no effect on these rates: the measured gains replace the channel model."
