"""How much power the base station needs before anything is served."""

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Floats
from swipt_phy.control.problem import MIN_SPLIT, POLICIES, Problem, check_choice, checked_gains, inverted
from swipt_phy.control.single_downlink import balanced_reception_w
from swipt_phy.control.time_switching import MOST_ODDS, stretched


@np.errstate(all="ignore")
def least_power_w(
    problem: Problem, policy: str, downlink_gains: npt.ArrayLike, uplink_gains: npt.ArrayLike | None = None
) -> Floats:
    """Return for each draw the power above which the policy serves a stream; infinity if it never does."""
    check_choice("policy", policy, POLICIES)
    downlink, uplink = checked_gains(problem, downlink_gains, uplink_gains)
    if policy == "time-switching":
        return least_power_w(stretched(problem, MOST_ODDS), "td-ipt", downlink_gains, uplink_gains)
    spread_over = downlink.shape[1] if policy == "equal" else 1
    if problem.link == "downlink":
        return spread_over * _downlink_w(problem, policy, downlink)
    if problem.users == "single":
        downlink = (np.sum if policy == "equal" else np.max)(downlink, axis=1, keepdims=True)
        uplink = uplink.max(axis=1, keepdims=True) / spread_over
    sent_w = inverted(problem.threshold_w if problem.coding == "fixed" else 0.0, uplink)
    # The harvest must pass the circuit's need, which on a flat part of a curve is further on.
    harvest_w = np.maximum(problem.circuit_power_w + sent_w, np.nextafter(problem.circuit_power_w, np.inf))
    return np.asarray(spread_over * inverted(problem.needed_input_w(harvest_w), downlink).min(axis=1))


def _downlink_w(problem: Problem, policy: str, gains: Floats) -> Floats:
    """Return the power needed on the strongest sub-channel."""
    strongest = gains.max(axis=1)
    fixed = problem.coding == "fixed"
    if policy == "td-ipt":
        return inverted(max(problem.turn_on_w, fixed * problem.threshold_w), strongest)
    rf_share_w = np.full(len(gains), problem.turn_on_w)
    if policy == "equal" and problem.users == "single":
        rf_share_w *= strongest / gains.sum(axis=1)
    received_w = balanced_reception_w(problem, rf_share_w) if fixed else rf_share_w / (1 - MIN_SPLIT)
    return inverted(received_w, strongest)
