"""What a worker does with a task: plan or run its draws at each of its points, and tally the outcome."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np

from swipt_phy import __version__
from swipt_phy.base.errors import InputError
from swipt_phy.chain.own_parts import Parts
from swipt_phy.channel import at_draw, draw_stacks
from swipt_phy.plan import stacks
from swipt_phy.plan.allocation import Allocation
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep import outcomes, own_stack
from swipt_phy.study.sweep.axis import Point, described, scenario_at
from swipt_phy.study.sweep.jobs import Task
from swipt_phy.study.sweep.kept_draws import Table, table_of
from swipt_phy.study.sweep.moments import Tally
from swipt_phy.study.sweep.own_batch import OwnBatch
from swipt_phy.study.sweep.policies import Planning
from swipt_phy.study.sweep.quantities import Quantities, tally_of


class TaskResult(NamedTuple):
    tallies: list[Tally]  # one for each of the task's points
    kept_lines: Table | None = None  # if draws are kept, for which a task has one point


def perform(task: Task) -> TaskResult:
    """Plan or run the task's draws. This is all that a worker runs."""
    if task.version != __version__:
        raise InputError(
            f"scheduler: a worker has swipt-phy {__version__}, but the sweep was started with "
            f"{task.version}; install the same version on both"
        )
    with ExitStack() as stack:
        own_parts = {part.name: stack.enter_context(part.unpacked()) for part in task.parts}
        if task.keep_draws:
            (point,) = task.points
            batches = list(_quantities_at(task, point, own_parts))
            return TaskResult([tally_of(batches)], table_of(batches))
        return TaskResult([tally_of(_quantities_at(task, point, own_parts)) for point in task.points])


def _quantities_at(task: Task, point: Point, own_parts: Parts) -> Iterable[Quantities]:
    scenario = scenario_at(task.scenario, point, task.policy.built_in)
    first_draw = scenario.channel.draw + task.first_draw
    draws = range(first_draw, first_draw + task.draws)
    planning = task.policy.planning(scenario) if task.level == "analytic" else Planning.ONE_BY_ONE
    if planning is Planning.IN_STACKS:
        return _in_stacks(task, point, scenario, draws)
    can_batch = planning is Planning.ON_GAINS
    if task.policy.is_own:
        return _under_own_policy(task, point, scenario, draws, own_parts, can_batch)
    if can_batch:
        outcome = outcomes.solve_draws(scenario, draws)
        return [outcomes.of_batch(scenario, outcome, np.arange(draws.start, draws.stop), task.keep_draws)]
    return (
        outcomes.of_draw(at_draw(scenario, draw), task.level, own_parts, task.keep_draws) for draw in draws
    )


def _in_stacks(task: Task, point: Point, scenario: Scenario, draws: range) -> Iterator[Quantities]:
    for stack in draw_stacks(scenario, draws):
        if task.policy.is_own:
            yield from own_stack.quantities_of(task.policy, stack, described(point), task.keep_draws)
        else:
            yield outcomes.of_plan(stacks.plan_by_policy(stack), task.keep_draws)


def _under_own_policy(
    task: Task, point: Point, scenario: Scenario, draws: range, own_parts: Parts, can_batch: bool
) -> list[Quantities]:
    """Score together the allocations that the batch accepts, and the others one by one."""
    batch = OwnBatch(scenario, draws)
    one_by_one = []

    def score(at_one_draw: Scenario, allocation: Allocation) -> None:
        if can_batch and batch.accept(at_one_draw.channel.draw, allocation):
            return
        one_by_one.append(
            outcomes.of_own_allocation(at_one_draw, allocation, task.level, own_parts, task.keep_draws)
        )

    gains = outcomes.power_gains(scenario, draws)
    task.policy.call_on_draws(partial(at_draw, scenario), draws, gains, described(point), score)
    return [*one_by_one, *batch.quantities(task.keep_draws)]
