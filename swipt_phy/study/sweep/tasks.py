"""What a worker does with a task: allocate power on its draws, or run one of them, and tally the outcome."""

import functools
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from swipt_phy import __version__, control
from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.base.units import from_db
from swipt_phy.chain.own_parts import Parts
from swipt_phy.channel import at_draw, draw_channel, draw_gains
from swipt_phy.control.problem import OWN_TOLERANCE
from swipt_phy.inputs import shown
from swipt_phy.link.own_allocation import asked_uplink_w, harvest_shortfalls, snr_shortfalls_db
from swipt_phy.link.warnings import cure_for_off_mobiles
from swipt_phy.plan.allocation import Allocation, is_over_budget
from swipt_phy.plan.planning import Plan, make_plan, scenario_for
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep.axis import Point, described, scenario_at
from swipt_phy.study.sweep.jobs import Task
from swipt_phy.study.sweep.moments import Tally, tally_of
from swipt_phy.study.sweep.warnings import LEFT_OFF, SHORT_MOBILE, SHORT_STREAM

# What some draws give of each quantity: any count of values.
Figures = dict[str, Any]

_RUN_FIELDS = ("spectral_efficiency", "measured_spectral_efficiency", "goodput", "throughput_bps")
# Along these keys the gains stay the same, so neighbouring points draw them once.
_NOT_IN_GAINS: dict[str, Any] = {
    "mobile": {"circuit_power_w", "power_margin_db"},
    "base_station": {"power_w"},
    "channel": {"noise_w", "noise_before_splitter"},
    "coding": True,
    "rate": True,
    "rectenna": True,
}


def solve_draws(scenario: Scenario, draws: range) -> control.Allocations:
    """Return what the policy achieves on each draw, where the link is of the paper's kind."""
    return control.solve(problem_of(scenario), scenario.policy, *_gains(scenario, draws))


def perform(task: Task) -> list[Tally]:
    """Return a tally for each of the task's points. This is all that a worker runs."""
    if task.version != __version__:
        raise InputError(
            f"scheduler: a worker has swipt-phy {__version__}, but the sweep was started with "
            f"{task.version}; install the same version on both"
        )
    with ExitStack() as stack:
        own_parts = {part.name: stack.enter_context(part.lent()) for part in task.parts}
        return [_tally(_perform_at(task, point, own_parts)) for point in task.points]


def _tally(parts: Iterable[Figures]) -> Tally:
    values = defaultdict(list)
    for figures in parts:
        for name, each in figures.items():
            values[name].append(np.ravel(each))
    return tally_of(**{name: np.concatenate(each) for name, each in values.items()})


def _perform_at(task: Task, point: Point, own_parts: Parts) -> Iterable[Figures]:
    scenario = scenario_at(task.scenario, point, task.policy.built_in)
    first = scenario.channel.draw + task.first_draw
    draws, is_analytic = range(first, first + task.draws), task.level == "analytic"
    is_batch = is_analytic and not task.policy.plans_each_draw(scenario)
    if not task.policy.is_own:
        if is_batch:
            return [_of_batch(solve_draws(scenario, draws))]
        drawn = (at_draw(scenario, draw) for draw in draws)
        return (
            _of_plan(make_plan(draw_channel(each))) if is_analytic else _of_run(each, own_parts)
            for each in drawn
        )

    batch, parts = _Batch(scenario, draws), []

    def take(drawn: Scenario, allocation: Allocation) -> None:
        if not (is_batch and batch.takes(drawn.channel.draw, allocation)):
            parts.append(_of_own(drawn, allocation, is_analytic, own_parts))

    task.policy.propose(scenario, draws, _gains(scenario, draws), described(point), take)
    return [*parts, *batch.figures()]


class _Batch:
    """Gathers allocations that hold only the paper's powers and splits, to score them at once."""

    def __init__(self, scenario: Scenario, draws: range) -> None:
        self._scenario, self._draws, n_subchannels = scenario, draws, scenario.channel.subchannels
        self._optional = "uplink_power_w" if scenario.link == "uplink" else "split_ratio"
        widths = n_subchannels, n_subchannels if scenario.link == "uplink" else scenario.n_mobiles
        self._fields = {
            name: np.full((len(draws), width), np.nan)
            for name, width in zip(("downlink_power_w", self._optional), widths, strict=True)
        }

    def takes(self, draw: int, allocation: Allocation) -> bool:
        given = {name: each for name, each in vars(allocation).items() if each is not None}
        if (
            "uplink_power_w" in given
            and self._optional == "split_ratio"
            and np.any(given.pop("uplink_power_w"))
        ):
            raise InputError("uplink_power_w: has no use in a downlink; leave it out")
        if "downlink_power_w" not in given or not given.keys() <= self._fields.keys():
            return False
        for name, each in given.items():
            values, width = np.asarray(each), self._fields[name].shape[1]
            if values.dtype.kind not in "fiub":
                raise InputError(f"{name}: must be real numbers, not {shown(each)}")
            if values.shape not in ((width,), (1, width), ()):
                raise InputError(f"{name}: needs {width} value(s), got shape {values.shape}")
            most = 1 if name == "split_ratio" else MAX_POWER_W
            if not (values.min() >= 0 and values.max() <= most):
                raise InputError(f"{name}: must be from 0 to {most:g}, not {shown(values.tolist())}")
            self._fields[name][draw - self._draws.start] = values
        return True

    def figures(self) -> Iterable[Figures]:
        scenario, (powers_w, optional) = self._scenario, self._fields.values()
        problem, (downs, ups) = problem_of(scenario), _gains(scenario, self._draws)
        totals_w, is_given = powers_w.sum(axis=1), ~np.isnan(optional[:, 0])
        # Such a plan sends nothing: the draw stays in the mean, and no policy gains by breaking the budget.
        is_over = is_over_budget(totals_w, problem.power_w)
        powers_w[is_over] = 0
        yield {"over_budget_w": totals_w[is_over]}
        for rows, name in ((~np.isnan(totals_w) & ~is_given, None), (is_given, self._optional)):
            if rows.any():
                own = {"downlink_power_w": powers_w[rows]} | ({name: optional[rows]} if name else {})
                gains = downs[rows], None if ups is None else ups[rows]
                outcome = control.evaluate(problem, *gains, tolerance=OWN_TOLERANCE, **own)
                yield _of_batch(outcome)
                yield _faults_of_batch(problem, outcome, own, ~is_over[rows])


def _faults_of_batch(
    problem: control.Problem, outcome: control.Allocations, own: dict[str, Floats], is_sent: Bools
) -> Figures:
    """What `link.own_allocation` finds of one plan, for all that were sent."""
    is_short = (outcome.snr > 0) & ~outcome.served
    threshold = problem.snr_threshold
    shortfalls_db = 10 * np.log10(threshold / np.where(is_short, outcome.snr, threshold))

    asked_w = own.get("uplink_power_w", np.zeros_like(outcome.snr))
    is_left_off = (problem.per_mobile(own["downlink_power_w"] + asked_w) > 0) & ~outcome.active
    harvest_w = problem.harvest_w((1 - own.get("split_ratio", 0.0)) * outcome.rf_input_w)
    lacking_w = np.maximum(problem.circuit_power_w - harvest_w, 0)
    lacking = np.where(is_left_off, lacking_w / (problem.circuit_power_w or 1.0), 0.0)
    is_lowered = outcome.uplink_power_w < asked_w
    return _faults(shortfalls_db[is_sent], lacking[is_sent], is_lowered[is_sent])


def _faults(streams_short_db: Floats, mobiles_short: Floats, is_lowered: Bools) -> Figures:
    """Each has a row for each plan. A stream or mobile gets a figure only where it falls short."""
    is_scaled = is_lowered.any(axis=1)
    figures = {"scaled_down": np.ones(np.count_nonzero(is_scaled))}
    for prefix, shortfalls in ((SHORT_STREAM, streams_short_db), (SHORT_MOBILE, mobiles_short)):
        for index in np.flatnonzero(shortfalls.any(axis=0)):
            column = shortfalls[:, index]
            figures[f"{prefix}{index}"] = column[column > 0]
    return figures


def _of_own(scenario: Scenario, own: Allocation, is_analytic: bool, own_parts: Parts) -> Figures:
    channel = draw_channel(scenario_for(scenario, own))
    design = (plan := make_plan(channel, own)).design
    if is_over_budget(design.peak_w, scenario.base_station.power_w):
        powers = [name for name, each in vars(own).items() if name.endswith("_w") and each is not None]
        nothing: dict[str, Any] = dict.fromkeys([*powers, "uplink_power_w"], 0 * design.powers_w)
        own = replace(own, **nothing)
        plan, faults = make_plan(channel, own), Figures(over_budget_w=design.peak_w)
    else:
        is_lowered = design.powers_w < asked_uplink_w(plan)
        faults = _faults(snr_shortfalls_db(plan)[None], harvest_shortfalls(plan)[None], is_lowered[None])
    if is_analytic:
        return _of_plan(plan) | faults
    return (
        _of_run(scenario, own_parts, own) | faults | ({"passed": False} if "over_budget_w" in faults else {})
    )


def _of_batch(outcome: control.Allocations) -> Figures:
    # Harvests are means over the slot, or policies that divide it could not be compared with the others.
    tone_share = np.where(outcome.time_ratio, 1 - outcome.time_share, 1)
    return {
        "spectral_efficiency": outcome.spectral_efficiency,
        "harvest_w": tone_share * np.einsum("ij->i", outcome.harvest_w) / outcome.harvest_w.shape[1],
        "snr": outcome.snr[outcome.snr > 0],
    }


def _of_plan(plan: Plan) -> Figures:
    predicted, tone_share = plan.prediction, 1 - plan.design.data_share or 1
    return {
        "spectral_efficiency": predicted.spectral_efficiency,
        "harvest_w": tone_share * predicted.harvest_w.mean(),
        "snr": predicted.snrs[predicted.snrs > 0],
        "unpowered": [predicted.starved.any()] * ("energy" in plan.scenario.mobile.roles),
    }


def _of_run(scenario: Scenario, own_parts: Parts, allocation: Allocation | None = None) -> Figures:
    from swipt_phy.link.runs import run

    result = run(scenario, allocation=allocation, parts=own_parts)
    values = {name: getattr(result, name) for name in _RUN_FIELDS}
    values["passed"] = result.verdict == "pass"
    if not own_parts and (cure := cure_for_off_mobiles(result)):
        values[LEFT_OFF + cure] = 1
    tone_share = result.tone_share or 1
    values["harvest_w"] = tone_share * np.mean([m.predicted_harvest_w for m in result.mobiles])
    values["measured_harvest_w"] = tone_share * np.mean([m.measured_harvest_w for m in result.mobiles])
    for trials, errors in (("bits", "bit_errors"), ("blocks", "block_errors")):
        for name in (trials, errors):
            values[name] = sum(getattr(stream, name) or 0 for stream in result.subchannels)
        # The spread of the sum gives the covariance, which an error rate's interval needs.
        values[f"{trials}_plus_errors"] = values[trials] + values[errors]
    if fed := [m.active and m.powered for m in result.mobiles if m.role == "energy"]:
        values["unpowered"] = not all(fed)
    streams = result.subchannels
    return values | {
        "snr": [from_db(s.predicted_snr_db) for s in streams if s.predicted_snr_db is not None],
        "measured_snr": [from_db(s.measured_snr_db) for s in streams if s.measured_snr_db is not None],
    }


@dataclass(frozen=True)
class _Fading:
    """A scenario that equals any other with the same gains."""

    settings: str
    scenario: Scenario = field(compare=False)


def _gains(scenario: Scenario, draws: range) -> tuple[Floats, Floats | None]:
    return _last_gains(_Fading(scenario.model_dump_json(exclude=_NOT_IN_GAINS), scenario), draws)


@functools.lru_cache(maxsize=1)
def _last_gains(fading: _Fading, draws: range) -> tuple[Floats, Floats | None]:
    return draw_gains(fading.scenario, draws.start, len(draws))
