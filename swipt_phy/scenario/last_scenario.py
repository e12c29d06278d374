"""What is kept of the last scenario, which a user's own solver passes again at every step."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from swipt_phy.scenario.scenario import Scenario

T = TypeVar("T")


class KeptForLastScenario(Generic[T]):
    """A function of a scenario that keeps its last result. A scenario is frozen, so that stays right.

    Only the very same object counts: to compare two scenarios takes long, and leaves out their `file_notes`.
    The reference to it is weak, since a scenario may hold large measurements.
    """

    def __init__(self, function: Callable[[Scenario], T]) -> None:
        self._function = function
        self._last: tuple[weakref.ref[Scenario], T] | None = None

    def __call__(self, scenario: Scenario) -> T:
        last = self._last  # read once, as another thread may replace it
        if last is None or last[0]() is not scenario:
            last = (weakref.ref(scenario), self._function(scenario))
            self._last = last
        return last[1]
