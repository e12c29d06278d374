"""A sweep cut into tasks. The cut depends on the sweep alone, so any workers give the same sums."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from swipt_phy import __version__
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep.axis import Axes, Point, points_of
from swipt_phy.study.sweep.policies import Policy

# Sizes that keep an analytic task to a fraction of a second, and its memory small. Sweeps that
# releases 0.1.0 and 0.2.0 saved do not say how they were cut, and rely on the first two.
_TASK_SUBCHANNELS = 2**15
_TASK_POINTS = 16
_MOST_LONE_DRAWS = 32  # where each is planned by itself, in some milliseconds


@dataclass(frozen=True, kw_only=True)
class Task:
    """Some draws, at some neighbouring points, under one policy."""

    scenario: Scenario
    first_point: int
    points: list[Point]
    policy: Policy
    first_draw: int
    draws: int
    level: str
    parts: tuple[Policy, ...] = ()
    version: str = __version__


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that decides a sweep's results."""

    scenario: Scenario
    axes: Axes
    policies: tuple[Policy, ...]
    draws: int
    level: str
    parts: tuple[Policy, ...] = ()  # named functions like policies, which travel and are compared alike
    cut: tuple[int, int] = (1, 1)  # the most points and draws in a task

    def tasks(self) -> Iterator[Task]:
        points, (most_points, most_draws) = points_of(self.axes), self.cut
        for start in range(0, len(points), most_points):
            for policy in self.policies:
                # A function may be slow. Its draws are still cut alike, so that equal plans give equal sums.
                count = 1 if policy.is_own else most_points
                for first_point in range(start, min(start + most_points, len(points)), count):
                    for first_draw in range(0, self.draws, most_draws):
                        yield Task(
                            scenario=self.scenario,
                            first_point=first_point,
                            points=points[first_point : first_point + count],
                            policy=policy,
                            first_draw=first_draw,
                            draws=min(most_draws, self.draws - first_draw),
                            level=self.level,
                            parts=self.parts,
                        )

    def best_cut(self, plans_each_draw: bool) -> tuple[int, int]:
        draws = self.released_cut()[1]
        return (1, min(draws, _MOST_LONE_DRAWS)) if plans_each_draw else self.released_cut()

    def released_cut(self) -> tuple[int, int]:
        if self.level == "waveform":
            return 1, 1
        sizes = self.axes.get("channel.subchannels", [self.scenario.channel.subchannels])
        draws = math.ceil(_TASK_SUBCHANNELS / max(map(float, sizes)))
        if self.scenario.is_selective or self._is_ever_aware("impairments"):
            return 1, math.ceil(draws / 64)
        # The search for a real rectenna takes a hundred times as long as the paper's algorithms.
        if self._is_ever_aware("rectenna"):
            return 1, math.ceil(draws / 8)
        return _TASK_POINTS, draws

    def _is_ever_aware(self, section: str) -> bool:
        swept = self.axes.get(f"{section}.aware", ())
        return getattr(self.scenario, section).aware or any(value is True for value in swept)
