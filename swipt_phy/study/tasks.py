"""A sweep cut into tasks. The cut depends on the sweep alone, so any workers give the same sums."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from swipt_phy import __version__, control
from swipt_phy.channel import draw_gains
from swipt_phy.errors import InputError
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.study.axis import scenario_at
from swipt_phy.study.moments import Moments

# The moments of each quantity, by name, at one point.
Tally = dict[str, Moments]

# Sizes that keep an analytic task to a fraction of a second, and its memory small. Saved
# progress is by task number, so changing them needs a new journal format.
_TASK_SUBCHANNELS = 2**15
_TASK_POINTS = 16
# Along these keys the gains stay the same, so a task draws them once.
_SAME_GAINS = ("mobile.circuit_power_", "base_station.power_", "channel.noise_", "rate.", "rectenna.")
_RUN_FIELDS = ("spectral_efficiency", "measured_spectral_efficiency", "goodput", "throughput_bps")


@dataclass(frozen=True, kw_only=True)
class Task:
    """Some draws, at some neighbouring points, under one policy."""

    scenario: Scenario
    key: str
    first_point: int
    values: tuple[float, ...]
    policy: str
    first_draw: int
    draws: int
    level: str
    version: str = __version__


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that decides a sweep's results."""

    scenario: Scenario
    key: str
    values: tuple[float, ...]
    policies: tuple[str, ...]
    draws: int
    level: str

    def tasks(self) -> Iterator[Task]:
        points, draws = self._task_size()
        for first_point in range(0, len(self.values), points):
            for policy in self.policies:
                for first_draw in range(0, self.draws, draws):
                    yield Task(
                        scenario=self.scenario,
                        key=self.key,
                        first_point=first_point,
                        values=self.values[first_point : first_point + points],
                        policy=policy,
                        first_draw=first_draw,
                        draws=min(draws, self.draws - first_draw),
                        level=self.level,
                    )

    def _task_size(self) -> tuple[int, int]:
        if self.level == "waveform":
            return 1, 1
        size = max(self.values) if self.key == "channel.subchannels" else self.scenario.channel.subchannels
        draws = math.ceil(_TASK_SUBCHANNELS / size)
        # The search for a real rectenna takes a hundred times as long.
        return (1, math.ceil(draws / 8)) if self.scenario.rectenna.aware else (_TASK_POINTS, draws)


def perform(task: Task) -> list[Tally]:
    """Return a tally for each of the task's points. This is all that a worker runs."""
    if task.version != __version__:
        raise InputError(f"scheduler: a worker has swipt-phy {__version__}, but this is {task.version}")
    scenarios = [scenario_at(task.scenario, task.key, value, task.policy) for value in task.values]
    if task.level == "waveform":
        return [_simulate(scenario, scenario.channel.draw + task.first_draw) for scenario in scenarios]
    tallies, gains = [], None
    for scenario in scenarios:
        if gains is None or not task.key.startswith(_SAME_GAINS):
            gains = draw_gains(scenario, scenario.channel.draw + task.first_draw, task.draws)
        rates = control.solve(problem_of(scenario), task.policy, *gains).spectral_efficiency
        tallies.append({"spectral_efficiency": Moments.of(rates)})
    return tallies


def _simulate(scenario: Scenario, draw: int) -> Tally:
    from swipt_phy.link.runs import run

    result = run(load_scenario(scenario, {"channel.draw": draw}))
    values = {name: getattr(result, name) for name in _RUN_FIELDS}
    values["passed"] = result.verdict == "pass"
    for name in ("bits", "bit_errors", "blocks", "block_errors"):
        values[name] = sum(getattr(subchannel, name) or 0 for subchannel in result.subchannels)
    return {name: Moments.of([value]) for name, value in values.items()}
