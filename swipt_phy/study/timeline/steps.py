"""A timeline's steps: its slots, cut wherever one snapshot of the channel gives way to the next.

Within a step the channel is steady, so a harvest is the exact integral over the snapshots, whatever the slot.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.snapshots.record import Times
from swipt_phy.scenario.snapshots.sources import stack_around

# Two times that differ by less than this share do so by rounding.
ROUNDING = 1e-12


class Step(NamedTuple):
    slot: int
    draw: int  # the scenario's own, or else the snapshot
    start_s: float
    end_s: float
    slot_share: float  # 1, unless the slot is cut


class Clock:
    """Gives the steps of each slot in turn. The time is 0 where the snapshot of `channel.draw` begins."""

    def __init__(self, scenario: Scenario, seconds: float, slot_s: float) -> None:
        self._first_draw = scenario.channel.draw
        self._ends_s = _snapshot_ends_s(scenario, seconds, slot_s)
        self._n_ended = 0

    @property
    def mean_snapshot_s(self) -> float | None:
        """How long a snapshot lasts, or None if there are none."""
        return None if self._ends_s is None else float(self._ends_s[-1] / self._ends_s.size)

    def steps(self, slot: int, start_s: float, end_s: float) -> Iterator[Step]:
        ends_s = self._ends_s
        if ends_s is None:
            yield Step(slot, self._first_draw, start_s, end_s, 1.0)
            return
        length_s = end_s - start_s
        slack_s = ROUNDING * end_s
        while start_s < end_s:
            draw = self._first_draw + self._n_ended
            is_last = self._n_ended == ends_s.size - 1
            snapshot_end_s = math.inf if is_last else float(ends_s[self._n_ended])
            step_end_s = snapshot_end_s if snapshot_end_s < end_s - slack_s else end_s
            if snapshot_end_s <= end_s + slack_s:
                self._n_ended += 1
            if step_end_s > start_s:
                yield Step(slot, draw, start_s, step_end_s, (step_end_s - start_s) / length_s)
                start_s = step_end_s


def table_times(scenario: Scenario) -> Times | None:
    snapshots = scenario.channel.snapshots
    if snapshots is None or not snapshots.has_times:
        return None
    return stack_around(snapshots, snapshots.held).times


def _snapshot_ends_s(scenario: Scenario, seconds: float, slot_s: float) -> Floats | None:
    """Return when each snapshot ends, as far as `seconds` needs them. Refuse more time than they cover."""
    channel = scenario.channel
    if channel.snapshots is None:
        return None
    n_left = channel.snapshots.count - channel.draw
    times = table_times(scenario)
    if times:
        # The last lasts as long as the one before it.
        last_end_s = 2 * times.starts_s[-1] - times.starts_s[-2]
        ends_s = np.append(times.starts_s[channel.draw + 1 :], last_end_s) - times.starts_s[channel.draw]
        # The subtraction leaves the rounding error of the larger time.
        slack_s = ROUNDING * last_end_s
        cure = "shorten the timeline"
    else:
        snapshot_s = slot_s if channel.snapshot_s is None else channel.snapshot_s
        n_needed = min(math.ceil(seconds / snapshot_s), n_left)
        ends_s = snapshot_s * np.arange(1, n_needed + 1)
        slack_s = ROUNDING * seconds
        cure = f"shorten the timeline, or hold each for more than {snapshot_s:g} s with channel.snapshot_s"
    if seconds > ends_s[-1] + slack_s:
        raise InputError(
            f"seconds: is {seconds:.12g}, but the {n_left:,} snapshots from channel.draw onward last "
            f"{ends_s[-1]:.12g} s, and none is used twice; {cure}"
        )
    n_used = np.searchsorted(ends_s, seconds - slack_s) + 1
    return np.asarray(ends_s[:n_used], np.float64)
