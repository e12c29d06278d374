"""Whom `sdma` serves when the budget does not reach for all: the data users of the most weighted rate."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.plan.design import Design

_MAX_EXHAUSTIVE = 6  # candidates; they form 64 sets
_TIE = 1 + 1e-9  # sums of rates that differ by rounding alone are equal


@dataclass(frozen=True)
class Attempt:
    """The outcome of planning for one set of data users."""

    design: Design | None  # None if the budget cannot serve them all
    costs_w: Floats  # by mobile; in proportion to its part in the power


def admit(attempt: Callable[[Bools], Attempt], candidates: Bools, rates: Floats) -> Design | None:
    """Return the design of the best set found; None if even the empty set fails. `rates` are weighted.

    Drop the user that costs most for its rate until the others fit, and take back any that still do. Among
    few candidates, then try every set with a higher rate, so that more power never plans less.
    """
    failed_sets: list[Bools] = []
    dropped = []
    served = candidates
    outcome = attempt(served)
    while outcome.design is None:
        if not served.any():
            return None
        failed_sets.append(served)
        costliest = int(np.where(served, outcome.costs_w / rates, -np.inf).argmax())
        dropped.append(costliest)
        served = _with(served, costliest, False)
        outcome = attempt(served)
    design = outcome.design

    def design_for(users: Bools) -> Design | None:
        # One more user never makes a set cheaper.
        if any(users[failed].all() for failed in failed_sets):
            return None
        if (tried := attempt(users).design) is None:
            failed_sets.append(users)
        return tried

    for mobile in reversed(dropped):
        more_users = _with(served, mobile, True)
        if (larger := design_for(more_users)) is not None:
            served = more_users
            design = larger
    if candidates.sum() <= _MAX_EXHAUSTIVE:
        # From the lowest rate up, since a set that fails rules out all that contain it.
        for users in sorted(_subsets(candidates), key=lambda users: rates[users].sum()):
            is_better = rates[users].sum() > _TIE * rates[served].sum()
            if is_better and (better := design_for(users)) is not None:
                served = users
                design = better
    return design


def _with(users: Bools, mobile: int, is_served: bool) -> Bools:
    changed = users.copy()
    changed[mobile] = is_served
    return changed


def _subsets(candidates: Bools) -> Iterator[Bools]:
    for choices in itertools.product([False, True], repeat=int(candidates.sum())):
        users = candidates.copy()
        users[candidates] = choices
        yield users
