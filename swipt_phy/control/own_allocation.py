"""A user's own allocation: its checks, the defaults for what it leaves open, and its outcome."""

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.control.outcome import (
    Allocations,
    affordable_shares,
    downlink_outcome,
    settled_splits,
    uplink_outcome,
)
from swipt_phy.control.problem import Problem, checked_gains, non_negative
from swipt_phy.control.uplink import spread_surplus_w


def evaluate(
    problem: Problem,
    downlink_gains: npt.ArrayLike,
    uplink_gains: npt.ArrayLike | None,
    *,
    tolerance: float = 0.0,
    **allocation: npt.ArrayLike | None,
) -> Allocations:
    """Return what an allocation achieves. Its arguments are those of `checked_allocation`.

    By default β is the largest that powers the circuit, and a mobile spreads its surplus evenly.
    A mobile asked for more than its surplus scales its streams down to it. The base station's
    budget is not enforced here.

    A threshold or a circuit power counts as met if it is missed by no more than the share `tolerance`.
    The defaults are chosen for the circuit's exact need, unless the tolerance saves a stream.
    """
    downlink, uplink = checked_gains(problem, downlink_gains, uplink_gains)
    mobiles_shape = problem.per_mobile(downlink).shape
    powers_w, sent_w, splits = checked_allocation(problem, downlink.shape, mobiles_shape, **allocation)
    if problem.link == "downlink":
        if splits is None:
            return _with_default_splits(problem, downlink, powers_w, tolerance)
        return downlink_outcome(problem, downlink, powers_w, splits, tolerance)
    if sent_w is None:
        return _with_default_uplink_powers(problem, downlink, uplink, powers_w, tolerance)
    rf_w = problem.per_mobile(powers_w * downlink)
    sent_w *= affordable_shares(problem, rf_w, problem.per_mobile(sent_w), tolerance)
    return uplink_outcome(problem, downlink, uplink, powers_w, sent_w, tolerance)


def _with_default_splits(problem: Problem, gains: Floats, powers_w: Floats, tolerance: float) -> Allocations:
    exact = downlink_outcome(problem, gains, powers_w, None, tolerance)
    if problem.coding == "variable" or not tolerance:
        return exact
    eased_splits = settled_splits(problem.eased(tolerance), problem.per_mobile(powers_w * gains), None)
    eased = downlink_outcome(problem, gains, powers_w, eased_splits, tolerance)
    splits = np.where(_saves_a_stream(problem, exact, eased), eased_splits, exact.split_ratio)
    return downlink_outcome(problem, gains, powers_w, splits, tolerance)


def _with_default_uplink_powers(
    problem: Problem, downlink: Floats, uplink: Floats, tones_w: Floats, tolerance: float
) -> Allocations:
    received_w = tones_w * downlink
    exact_w = spread_surplus_w(problem, received_w)
    exact = uplink_outcome(problem, downlink, uplink, tones_w, exact_w, tolerance)
    if problem.coding == "variable" or not tolerance:
        return exact
    eased_w = spread_surplus_w(problem.eased(tolerance), received_w)
    eased = uplink_outcome(problem, downlink, uplink, tones_w, eased_w, tolerance)
    sent_w = np.where(_saves_a_stream(problem, exact, eased), eased_w, exact.uplink_power_w)
    return uplink_outcome(problem, downlink, uplink, tones_w, sent_w, tolerance)


def _saves_a_stream(problem: Problem, exact: Allocations, eased: Allocations) -> Bools:
    """Return which mobiles have one of the `saved_streams`, (n_draws, n_mobiles)."""
    return problem.per_mobile(saved_streams(exact.snr, exact.served, eased.snr, eased.served)) > 0


def saved_streams(snrs: Floats, served: Bools, eased_snrs: Floats, eased_served: Bools) -> Floats:
    """Return 1 for each stream that is served, or sent at all, only once its owner's circuit needs less."""
    is_first_sent = (eased_snrs > 0) & (snrs == 0)
    return np.where((eased_served & ~served) | is_first_sent, 1.0, 0.0)


def checked_allocation(
    problem: Problem,
    shape: tuple[int, ...],
    mobiles_shape: tuple[int, ...],
    downlink_power_w: npt.ArrayLike | None,
    uplink_power_w: npt.ArrayLike | None = None,
    split_ratio: npt.ArrayLike | None = None,
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the last three arguments with a row for each draw, or None where they are left open.

    Each may be given per draw, or once for all. The powers get the `shape` (n_draws, K), and the split
    ratios the `mobiles_shape` (n_draws, n_mobiles).
    """
    powers_w = _broadcast("downlink_power_w", downlink_power_w, shape)
    sent_w = splits = None
    if split_ratio is not None and problem.link == "uplink":
        raise InputError("split_ratio: there is no splitter in an uplink; leave it out")
    if uplink_power_w is not None:
        if problem.link == "uplink":
            sent_w = _broadcast("uplink_power_w", uplink_power_w, shape)
        elif non_negative("uplink_power_w", uplink_power_w).any():
            raise InputError(
                'uplink_power_w: mobiles send nothing in a downlink; leave it out, or set link = "uplink"'
            )
    if split_ratio is not None:
        splits = _broadcast("split_ratio", split_ratio, mobiles_shape)
        if (splits > 1).any():
            raise InputError("split_ratio: must be from 0 to 1")
    return powers_w, sent_w, splits


def _broadcast(name: str, values: npt.ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    array = non_negative(name, values)
    if array.shape not in (shape, shape[1:], (1, shape[1]), ()):
        raise InputError(
            f"{name}: needs {shape[1]} value(s), or one for all, but has the shape {array.shape}"
        )
    return np.full(shape, array)
