"""The refinement loop: how a solver that knows a simple model plans for the whole one.

Solvers assume flat sub-channels and noise that is linear in the powers. Hardware impairments and multipath
break that, so their designs can miss a limit, or waste power. This is successive approximation:

    1. correct the solver's model so that it agrees with the prediction of the last design;
    2. solve it, aiming a small margin above the limits;
    3. predict the new design.

The margin grows while designs keep missing their limits, which ends a slow approach from below.
The loop returns its best round, so it trades time against rate, and never against truth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from swipt_phy.base.units import from_db
from swipt_phy.plan.prediction import Prediction

# The margin on an SINR after 0, 1, 2, ... rounds in a row that missed a limit.
_MARGINS_DB = (0.02, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1.0)
LEAST_MARGIN = from_db(_MARGINS_DB[0])
_MOST_ROUNDS = 16


@dataclass(frozen=True)
class Round:
    prediction: Prediction
    merit: tuple[float, ...]  # the higher the better, compared in order
    is_confirmed: bool  # the prediction meets every limit that the solver aimed at


R = TypeVar("R", bound=Round)


def refine(solve: Callable[[R, float], R | None], start: R) -> R:
    """Return the round of the highest merit, which may be `start`, and may be unconfirmed.

    `solve` takes the last round and the margin, as a power ratio. It returns None when it is done.
    """
    best = latest = start
    n_misses = 0
    for _ in range(_MOST_ROUNDS):
        following = solve(latest, from_db(_MARGINS_DB[n_misses]))
        if following is None:
            break
        latest = following
        if latest.merit > best.merit:
            best = latest
        n_misses = 0 if latest.is_confirmed else n_misses + 1
        if n_misses == len(_MARGINS_DB):
            break
    return best
