"""Whom `sdma` serves when the budget does not reach for all: the data users of the most weighted rate.

The greedy choice drops the user that costs most for its rate until the others fit, and takes back any that
still do. By itself it can choose worse with more power. So among few users every set of a higher rate is
tried as well, and among many, the greedy choice for every smaller budget.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from swipt_phy.base.arrays import Floats
from swipt_phy.plan.design import Design

Users = frozenset[int]

_MAX_EXHAUSTIVE = 6  # users; they form 64 sets


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """The outcome of planning for one set of data users, whatever the budget."""

    design: Design | None = None
    power_w: float = math.inf  # that the design needs; infinite without one
    costs_w: Floats  # by mobile; in proportion to its part in the power


def admit(
    attempt: Callable[[Users], Attempt], lone_powers_w: dict[int, float], rates: Floats, budget_w: float
) -> Design | None:
    """Return the design of the best set found; None if the budget is short even without a data user.

    `lone_powers_w` has for each data user a power below which it cannot be served. `rates` are weighted.
    """
    search = _Search(attempt, lone_powers_w, rates)
    served = search.greedy(budget_w)
    if served is None:
        return None
    if len(lone_powers_w) <= _MAX_EXHAUSTIVE:
        served = search.best_of_all(served, budget_w)
    else:
        served = search.best_of_smaller_budgets(served, budget_w)
    design = search.attempt(served).design
    return attempt(served).design if design is None else design


class _Search:
    def __init__(
        self, attempt: Callable[[Users], Attempt], lone_powers_w: dict[int, float], rates: Floats
    ) -> None:
        self._lone_powers_w = lone_powers_w
        self._rates = rates
        self._plan = attempt
        self._attempts: dict[Users, Attempt] = {}

    def attempt(self, users: Users) -> Attempt:
        """Plan each set once. Beams take much memory, so only the latest set keeps its design."""
        if users not in self._attempts:
            for tried, outcome in self._attempts.items():
                self._attempts[tried] = replace(outcome, design=None)
            self._attempts[users] = self._plan(users)
        return self._attempts[users]

    def greedy(self, budget_w: float) -> Users | None:
        served = self._candidates(budget_w)
        dropped = []
        while (outcome := self.attempt(served)).power_w > budget_w:
            if not served:
                return None
            costs_per_rate = outcome.costs_w / self._rates
            dropped.append(max(sorted(served), key=costs_per_rate.item))
            served -= {dropped[-1]}
        for user in reversed(dropped):
            if self._fits(served | {user}, budget_w):
                served |= {user}
        return served

    def best_of_all(self, served: Users, budget_w: float) -> Users:
        # From the lowest rate up, since a set that fails rules out all that contain it.
        for users in sorted(_subsets(self._candidates(budget_w)), key=self._rate):
            if self._rate(users) > self._rate(served) and self._fits(users, budget_w):
                served = users
        return served

    def best_of_smaller_budgets(self, served: Users, budget_w: float) -> Users:
        """The greedy choice changes only where the budget passes the power of a set or of a lone user."""
        while self._rate(self._candidates(budget_w)) > self._rate(served):
            powers_w = [outcome.power_w for outcome in self._attempts.values()]
            powers_w += self._lone_powers_w.values()
            budget_w = math.nextafter(max(power_w for power_w in powers_w if power_w <= budget_w), -1)
            users = self.greedy(budget_w)
            if not users:
                break
            served = max(served, users, key=self._rate)
        return served

    def _candidates(self, budget_w: float) -> Users:
        return frozenset(user for user, power_w in self._lone_powers_w.items() if power_w <= budget_w)

    def _fits(self, users: Users, budget_w: float) -> bool:
        # One more user never makes a set cheaper.
        if any(tried <= users and outcome.power_w > budget_w for tried, outcome in self._attempts.items()):
            return False
        return self.attempt(users).power_w <= budget_w

    def _rate(self, users: Users) -> float:
        return math.fsum(self._rates[user] for user in users)


def _subsets(users: Users) -> Iterator[Users]:
    for size in range(len(users) + 1):
        yield from map(frozenset, itertools.combinations(sorted(users), size))
