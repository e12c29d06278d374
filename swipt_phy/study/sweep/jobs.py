"""A sweep cut into tasks. The cut depends on the sweep alone, so any workers give the same sums."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from swipt_phy import __version__
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep.axis import Axes, Point, points_of
from swipt_phy.study.sweep.policies import Policy

# Sizes that keep an analytic task to a fraction of a second, and its memory small. Saved
# progress is by task number, so changing them needs a new journal format.
_TASK_SUBCHANNELS = 2**15
_TASK_POINTS = 16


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
    version: str = __version__


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that decides a sweep's results."""

    scenario: Scenario
    axes: Axes
    policies: tuple[Policy, ...]
    draws: int
    level: str

    def tasks(self) -> Iterator[Task]:
        points, (most_points, most_draws) = points_of(self.axes), self._task_size()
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
                        )

    def _task_size(self) -> tuple[int, int]:
        if self.level == "waveform":
            return 1, 1
        sizes = self.axes.get("channel.subchannels", [self.scenario.channel.subchannels])
        draws = math.ceil(_TASK_SUBCHANNELS / max(map(float, sizes)))
        # These plan each draw by itself, in up to some milliseconds.
        if self.scenario.is_selective or self._is_ever_aware("impairments"):
            return 1, math.ceil(draws / 64)
        # The search for a real rectenna takes a hundred times as long as the paper's algorithms.
        if self._is_ever_aware("rectenna"):
            return 1, math.ceil(draws / 8)
        return _TASK_POINTS, draws

    def _is_ever_aware(self, section: str) -> bool:
        swept = self.axes.get(f"{section}.aware", ())
        return getattr(self.scenario, section).aware or any(value is True for value in swept)
