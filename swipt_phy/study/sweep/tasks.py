"""What a worker does with a task: allocate power on its draws, or run one of them, and tally the outcome."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swipt_phy import __version__, control
from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db
from swipt_phy.channel import at_draw, draw_channel, draw_gains
from swipt_phy.link.warnings import cure_for_off_mobiles
from swipt_phy.plan.allocation import Allocation
from swipt_phy.plan.planning import make_plan
from swipt_phy.plan.problem import counts_all, problem_of
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.scenario.mobiles import beyond_paper
from swipt_phy.study.sweep.axis import Point, described, scenario_at
from swipt_phy.study.sweep.jobs import Task
from swipt_phy.study.sweep.moments import Tally, tally_of
from swipt_phy.study.sweep.warnings import LEFT_OFF

# A function's plan may pass a limit by this share: a numerical solver's own tolerance.
_BUDGET_SLACK = 1e-6
_OUTCOME = tuple(control.Allocations.__annotations__)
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


def solve_draws(scenario: Scenario, draws: range, own: Allocation | None = None) -> control.Allocations:
    """Return what the policy achieves on each draw, or a user's allocation that has a row for each."""
    if scenario.plans_each_draw or beyond_paper(scenario) or counts_all(scenario, is_own=bool(own)):
        return _plan_each(scenario, draws, own)
    if own:
        return control.evaluate(problem_of(scenario), *_gains(scenario, draws), **vars(own))
    return control.solve(problem_of(scenario), scenario.policy, *_gains(scenario, draws))


def _plan_each(scenario: Scenario, draws: range, allocation: Allocation | None) -> control.Allocations:
    given, rows = vars(allocation) if allocation else {}, []
    for row, draw in enumerate(draws):
        own = {name: np.asarray(each)[row] for name, each in given.items() if each is not None}
        plan = make_plan(draw_channel(at_draw(scenario, draw)), Allocation(**own) if own else None)
        design, predicted = plan.design, plan.prediction
        fields = vars(design) | {
            "downlink_power_w": design.downlink_w,
            "tone_power_w": design.tones_w,
            "uplink_power_w": design.powers_w * design.is_uplink,
            "split_ratio": design.splits,
            "snr": predicted.snrs,
        }
        rows.append([fields[name] if name in fields else getattr(predicted, name) for name in _OUTCOME])
    return control.Allocations(**dict(zip(_OUTCOME, map(np.array, zip(*rows, strict=True)), strict=True)))


def perform(task: Task) -> list[Tally]:
    """Return a tally for each of the task's points. This is all that a worker runs."""
    if task.version != __version__:
        raise InputError(f"scheduler: a worker has swipt-phy {__version__}, but this is {task.version}")
    return [_perform_at(task, point) for point in task.points]


def _perform_at(task: Task, point: Point) -> Tally:
    scenario = scenario_at(task.scenario, point, task.policy.built_in)
    first = scenario.channel.draw + task.first_draw
    draws, is_analytic = range(first, first + task.draws), task.level == "analytic"
    if not task.policy.is_own:
        if is_analytic:
            return _predicted(solve_draws(scenario, draws))
        return _simulated(scenario, first)

    fields = task.policy.propose(scenario, draws, *_gains(scenario, draws), described(point))
    totals_w = fields["downlink_power_w"].sum(axis=1)
    is_over = totals_w > scenario.base_station.power_w * (1 + _BUDGET_SLACK)
    # Sending nothing keeps the draw in the mean, and lets no policy gain by breaking the budget.
    fields["downlink_power_w"][is_over] = 0
    allocation = _completed(scenario, draws, fields)
    outcome = solve_draws(scenario, draws, allocation)
    asked_w = fields.get("uplink_power_w", outcome.uplink_power_w)
    is_scaled = (asked_w > outcome.uplink_power_w * (1 + _BUDGET_SLACK)).any(axis=1) & ~is_over
    faults = tally_of(over_budget_w=totals_w[is_over], scaled_down=is_scaled[is_scaled])
    if is_analytic:
        return _predicted(outcome) | faults
    return _simulated(scenario, first, allocation) | faults | tally_of(passed=[False] * int(is_over[0]))


def _completed(scenario: Scenario, draws: range, fields: dict[str, Floats]) -> Allocation:
    """Return one allocation for all draws, though the function gave its optional field only for some."""
    plain = Allocation(downlink_power_w=fields["downlink_power_w"])
    name = "split_ratio" if "split_ratio" in fields else "uplink_power_w"
    values = fields[name]
    is_missing: Bools = np.isnan(values)
    if is_missing.all():
        return plain
    if is_missing.any():
        values = np.where(is_missing, getattr(solve_draws(scenario, draws, plain), name), values)
    given: dict[str, Any] = fields | {name: values}
    return Allocation(**given)


def _predicted(outcome: control.Allocations) -> Tally:
    # Harvests are means over the slot, or policies that divide it could not be compared with the others.
    tone_share = np.where(outcome.tone_odds, 1 - outcome.time_share, 1)
    return tally_of(
        spectral_efficiency=outcome.spectral_efficiency,
        harvest_w=tone_share * np.einsum("ij->i", outcome.harvest_w) / outcome.harvest_w.shape[1],
        snr=outcome.snr[outcome.snr > 0],
    )


def _simulated(scenario: Scenario, draw: int, allocation: Allocation | None = None) -> Tally:
    from swipt_phy.link.runs import run

    result = run(load_scenario(scenario, {"channel.draw": draw}), allocation=allocation)
    values = {name: getattr(result, name) for name in _RUN_FIELDS}
    values["passed"] = result.verdict == "pass"
    if cure := cure_for_off_mobiles(result):
        values[LEFT_OFF + cure] = 1
    tone_share = result.tone_share or 1
    values["harvest_w"] = tone_share * np.mean([m.predicted_harvest_w for m in result.mobiles])
    values["measured_harvest_w"] = tone_share * np.mean([m.measured_harvest_w for m in result.mobiles])
    for trials, errors in (("bits", "bit_errors"), ("blocks", "block_errors")):
        for name in (trials, errors):
            values[name] = sum(getattr(stream, name) or 0 for stream in result.subchannels)
        # The spread of the sum gives the covariance, which an error rate's interval needs.
        values[f"{trials}_plus_errors"] = values[trials] + values[errors]
    streams = result.subchannels
    return tally_of(
        **{name: [value] for name, value in values.items()},
        snr=[from_db(s.predicted_snr_db) for s in streams if s.predicted_snr_db is not None],
        measured_snr=[from_db(s.measured_snr_db) for s in streams if s.measured_snr_db is not None],
    )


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
