"""The least budget at which a policy serves a stream, in the paper's problems.

A stream is served once its mobile is on and, at a fixed rate, its SNR reaches θ. Under `equal`, each of the K
sub-channels gets only 1 / K of the budget.
"""

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Floats
from swipt_phy.control.problem import MIN_SPLIT, POLICIES, Problem, check_choice, checked_gains, over_gain
from swipt_phy.control.single_downlink import balanced_reception_w
from swipt_phy.control.time_switching import MAX_TIME_RATIO, with_time_ratio


@np.errstate(all="ignore")
def least_power_w(
    problem: Problem, policy: str, downlink_gains: npt.ArrayLike, uplink_gains: npt.ArrayLike | None = None
) -> Floats:
    """Return the budget above which the policy serves a stream, or infinity. (n_draws, K) -> (n_draws,)."""
    check_choice("policy", policy, POLICIES)
    downlink, uplink = checked_gains(problem, downlink_gains, uplink_gains)
    if policy == "time-switching":
        # The longest tones need the least power.
        return least_power_w(with_time_ratio(problem, MAX_TIME_RATIO), "td-ipt", downlink_gains, uplink_gains)
    n_shares = downlink.shape[1] if policy == "equal" else 1
    if problem.link == "downlink":
        return n_shares * _least_data_power_w(problem, policy, downlink)
    return n_shares * _least_tone_power_w(problem, policy, downlink, uplink)


def _least_data_power_w(problem: Problem, policy: str, gains: Floats) -> Floats:
    """Return the power that a downlink needs on its strongest sub-channel."""
    strongest = gains.max(axis=1)
    is_fixed_rate = problem.coding == "fixed"
    if policy == "td-ipt":
        # The tone and the data each have the whole budget.
        received_w = max(problem.turn_on_w, problem.threshold_w) if is_fixed_rate else problem.turn_on_w
        return over_gain(received_w, strongest)
    # What the strongest sub-channel must bring to the rectenna.
    rf_share_w = np.full(len(gains), problem.turn_on_w)
    if policy == "equal" and problem.users == "single":
        rf_share_w *= strongest / gains.sum(axis=1)
    if is_fixed_rate:
        return over_gain(balanced_reception_w(problem, rf_share_w), strongest)
    return over_gain(rf_share_w / (1 - MIN_SPLIT), strongest)


def _least_tone_power_w(problem: Problem, policy: str, downlink: Floats, uplink: Floats) -> Floats:
    """Return the least tone that yields p_c and, at a fixed rate, the θN / G that a stream must send."""
    if problem.users == "single" and policy == "equal":
        # The mobile harvests all K tones, and puts 1 / K of its surplus on each sub-channel.
        downlink = downlink.sum(axis=1, keepdims=True)
        uplink = uplink.max(axis=1, keepdims=True) / uplink.shape[1]
    elif problem.users == "single":
        downlink = downlink.max(axis=1, keepdims=True)
        uplink = uplink.max(axis=1, keepdims=True)
    sent_w = over_gain(problem.threshold_w if problem.coding == "fixed" else 0.0, uplink)
    # The harvest must pass the circuit's need, which on a flat part of a curve is further on.
    harvest_w = np.maximum(problem.circuit_power_w + sent_w, np.nextafter(problem.circuit_power_w, np.inf))
    return np.asarray(over_gain(problem.needed_input_w(harvest_w), downlink).min(axis=1))
