"""A sweep cut into tasks. The cut depends on the sweep alone, so any workers give the same sums."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from swipt_phy import __version__
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.snapshots.picking import keeping_only
from swipt_phy.study.sweep.axis import Axes, Point, points_of
from swipt_phy.study.sweep.policies import Planning, Policy

# Sizes that keep an analytic task to a fraction of a second, and its memory small. Sweeps that
# releases 0.1.0 and 0.2.0 saved do not say how they were cut, and rely on these four.
_TASK_SUBCHANNELS = 2**15  # draws × sub-channels, at each point
_TASK_POINTS = 16
_SELECTIVE_SLOWDOWN = 64  # fewer draws, by this factor, for a selective channel or hardware impairments
_RECTENNA_SLOWDOWN = 8  # and by this one, for a non-linear rectenna
# The most draws in a task where each is planned by itself, in some milliseconds.
_MOST_LONE_DRAWS = 32
# And where they are planned in stacks. More would be no quicker, and would share out a slow function badly.
_MOST_STACKED_DRAWS = 256


class TaskSize(NamedTuple):
    """The most points and draws in one task."""

    points: int
    draws: int


_ONE_RUN = TaskSize(points=1, draws=1)


@dataclass(frozen=True, kw_only=True)
class Task:
    """Some draws, at some neighbouring points, under one policy."""

    scenario: Scenario
    first_point: int  # the index of `points[0]` in the grid
    points: list[Point]
    policy: Policy
    first_draw: int  # counted from the scenario's own draw
    draws: int
    level: str
    parts: tuple[Policy, ...] = ()
    keep_draws: bool = False
    version: str = __version__

    def for_sending(self) -> "Task":
        """Return the task without the snapshots in memory that other tasks are for."""
        if "channel.draw" in self.points[0]:  # each point then has its own
            return self
        first = self.scenario.channel.draw + self.first_draw
        return replace(self, scenario=keeping_only(self.scenario, range(first, first + self.draws)))


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that decides a sweep's results."""

    scenario: Scenario
    axes: Axes
    policies: tuple[Policy, ...]
    draws: int
    level: str
    parts: tuple[Policy, ...] = ()  # named functions like policies, which travel and are compared alike
    keep_draws: bool = False
    task_size: TaskSize = _ONE_RUN

    def tasks(self) -> Iterator[Task]:
        """Yield the tasks by group of points, policy and draws. A journal relies on that order."""
        points = points_of(self.axes)
        for start in range(0, len(points), self.task_size.points):
            group = points[start : start + self.task_size.points]
            for policy in self.policies:
                if not policy.is_own:
                    yield from self._tasks_at(start, group, policy)
                    continue
                # A function may be slow. Its draws are still cut alike, so that equal plans give equal sums.
                for index, point in enumerate(group, start):
                    yield from self._tasks_at(index, [point], policy)

    def best_task_size(self, slowest: Planning) -> TaskSize:
        """Return the size for a new sweep, given the slowest way in which any of its draws are planned."""
        released = self.released_task_size()
        if slowest is Planning.IN_STACKS:
            return TaskSize(points=1, draws=min(released.draws, _MOST_STACKED_DRAWS))
        if slowest is Planning.ONE_BY_ONE:
            return TaskSize(points=1, draws=min(released.draws, _MOST_LONE_DRAWS))
        if self.keep_draws:
            # The draws then come in the order of the sweep's rows, and a task's result stays small.
            return TaskSize(points=1, draws=released.draws)
        return released

    def released_task_size(self) -> TaskSize:
        """Return the size that releases 0.1.0 and 0.2.0 chose."""
        if self.level == "waveform":
            return _ONE_RUN
        subchannel_counts = self.axes.get("channel.subchannels", [self.scenario.channel.subchannels])
        draws = math.ceil(_TASK_SUBCHANNELS / max(map(float, subchannel_counts)))
        if self.scenario.is_selective or self._is_ever_aware("impairments"):
            return TaskSize(points=1, draws=math.ceil(draws / _SELECTIVE_SLOWDOWN))
        if self._is_ever_aware("rectenna"):
            return TaskSize(points=1, draws=math.ceil(draws / _RECTENNA_SLOWDOWN))
        return TaskSize(points=_TASK_POINTS, draws=draws)

    def _tasks_at(self, first_point: int, points: list[Point], policy: Policy) -> Iterator[Task]:
        for first_draw in range(0, self.draws, self.task_size.draws):
            yield Task(
                scenario=self.scenario,
                first_point=first_point,
                points=points,
                policy=policy,
                first_draw=first_draw,
                draws=min(self.task_size.draws, self.draws - first_draw),
                level=self.level,
                parts=self.parts,
                keep_draws=self.keep_draws,
            )

    def _is_ever_aware(self, section: str) -> bool:
        """Return whether the section's key `aware` is on at any point."""
        swept = self.axes.get(f"{section}.aware", ())
        return getattr(self.scenario, section).aware or any(value is True for value in swept)
