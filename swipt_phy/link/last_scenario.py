"""What `allocate` keeps of the last scenario, which a user's own solver passes again at every step."""

from collections.abc import Callable
from typing import Generic, TypeVar

from swipt_phy.scenario import Scenario

T = TypeVar("T")


class KeptForLastScenario(Generic[T]):
    """A function of a scenario that keeps its last result. A scenario is frozen, so that stays right.

    Only the very same object counts: to compare two scenarios takes long, and leaves out their `file_notes`.
    """

    def __init__(self, function: Callable[[Scenario], T]) -> None:
        self._function = function
        self._last: tuple[Scenario, T] | None = None

    def __call__(self, scenario: Scenario) -> T:
        last = self._last  # read once, as another thread may replace it
        if last is None or last[0] is not scenario:
            last = (scenario, self._function(scenario))
            self._last = last
        return last[1]
