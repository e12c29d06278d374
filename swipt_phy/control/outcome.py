"""What an allocation achieves under the model: who is powered, each SNR, and the rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.control.problem import MIN_SPLIT, ROUNDING, Problem, checked_gains, non_negative
from swipt_phy.control.uplink import spread_surplus_w


@dataclass(frozen=True, kw_only=True, eq=False)
class Allocations:
    """One allocation for each of n draws, over K sub-channels and M = 1 or K mobiles."""

    downlink_power_w: Floats
    """(n, K) Downlink data; with uplink data, the power tones."""
    tone_power_w: Floats
    """(n, K) Power tones: an uplink's, or those that take turns with a downlink's data."""
    uplink_power_w: Floats
    """(n, K)"""
    snr: Floats
    """(n, K) Linear; 0 where no stream is received."""
    served: Bools
    """(n, K) The streams that earn a rate: at a fixed rate, those that reach the threshold."""
    split_ratio: Floats
    """(n, M) β; 0 for a mobile that is off, and with uplink data."""
    active: Bools
    """(n, M)"""
    rf_input_w: Floats
    """(n, M) The rectenna's input."""
    harvest_w: Floats
    """(n, M) The rectenna's output."""
    spectral_efficiency: Floats
    """(n,) bit/s/Hz"""
    optimality_gap: Floats
    """(n,) The optimum is proven at most this many bit/s/Hz higher; NaN where nothing is proven."""
    tone_odds: Floats | float = 0.0
    """Where tones and data take turns, the tones' time over the data's; `time-switching` has (n,)."""

    @property
    def time_share(self) -> Floats | float:
        """The share of the slot that carries data."""
        return 1 / (1 + self.tone_odds)


def stacked(parts: Sequence[Allocations]) -> Allocations:
    arrays: dict[str, Any] = {
        name: np.concatenate([vars(part)[name] for part in parts])
        for name, value in vars(parts[0]).items()
        if isinstance(value, np.ndarray)
    }
    return replace(parts[0], **arrays)


def evaluate(
    problem: Problem,
    downlink_gains: npt.ArrayLike,
    uplink_gains: npt.ArrayLike | None,
    *,
    tolerance: float = 0.0,
    **allocation: npt.ArrayLike | None,
) -> Allocations:
    """Return what a given allocation achieves. Each part is given per draw, or once for all draws.

    By default β is the largest that powers the circuit, and a mobile spreads its surplus evenly.
    A mobile asked for more than its surplus scales its streams down to it. The base station's
    budget is not enforced here.

    A threshold or a circuit power counts as met if it is missed by no more than the share `tolerance`.
    What is left open is settled for the circuit's exact need, unless the tolerance saves a stream.
    """
    downlink, uplink = checked_gains(problem, downlink_gains, uplink_gains)
    powers_w, sent_w, split = checked_allocation(
        problem, downlink.shape, problem.per_mobile(downlink).shape, **allocation
    )
    received_w = powers_w * downlink
    rf_w = problem.per_mobile(received_w)
    is_downlink = problem.link == "downlink"

    def outcome(choice: Floats | None) -> Allocations:
        """The mobiles choose their split ratios in a downlink, and their powers in an uplink."""
        if is_downlink:
            return downlink_outcome(problem, downlink, powers_w, choice, tolerance)
        assert choice is not None
        return uplink_outcome(problem, downlink, uplink, powers_w, choice, tolerance)

    if split is not None:
        return outcome(split)
    if sent_w is not None:
        return outcome(sent_w * affordable_shares(problem, rf_w, problem.per_mobile(sent_w), tolerance))
    exact = outcome(None if is_downlink else spread_surplus_w(problem, received_w))
    if problem.coding == "variable" or not tolerance:
        return exact
    eased = problem.eased(tolerance)
    eased_choice = settled_splits(eased, rf_w, None) if is_downlink else spread_surplus_w(eased, received_w)
    tried = outcome(eased_choice)
    saves = problem.per_mobile(saved_streams(exact.snr, exact.served, tried.snr, tried.served)) > 0
    return outcome(np.where(saves, eased_choice, exact.split_ratio if is_downlink else exact.uplink_power_w))


def saved_streams(snrs: Floats, served: Bools, eased_snrs: Floats, eased_served: Bools) -> Floats:
    """Return 1 for each stream that is served, or sent at all, only once its owner's circuit is eased."""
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
    """Return the three with a row for each draw. The shapes are (n_draws, K) and (n_draws, n_mobiles)."""
    powers_w = _given("downlink_power_w", downlink_power_w, shape)
    sent_w = split = None
    if split_ratio is not None and problem.link == "uplink":
        raise InputError("split_ratio: there is no splitter in an uplink; leave it out")
    if uplink_power_w is not None:
        if problem.link == "uplink":
            sent_w = _given("uplink_power_w", uplink_power_w, shape)
        elif non_negative("uplink_power_w", uplink_power_w).any():
            raise InputError(
                'uplink_power_w: mobiles send nothing in a downlink; leave it out, or set link = "uplink"'
            )
    if split_ratio is not None:
        split = _given("split_ratio", split_ratio, mobiles_shape)
        if (split > 1).any():
            raise InputError("split_ratio: must be from 0 to 1")
    return powers_w, sent_w, split


def affordable_shares(problem: Problem, rf_w: Floats, asked_w: Floats, tolerance: float = 0.0) -> Floats:
    """Return the share of what each mobile is asked to send that its RF input pays for.

    That is all of it, Q, if the harvest reaches (1 − tolerance) (p_c + Q).
    """
    too_much = asked_w * (1 - tolerance) > problem.eased(tolerance).surplus_w(rf_w * (1 + ROUNDING))
    return np.divide(problem.surplus_w(rf_w), asked_w, out=np.ones_like(rf_w), where=too_much)


@np.errstate(all="ignore")
def settled_splits(problem: Problem, rf_w: Floats, given: Floats | None, tolerance: float = 0.0) -> Floats:
    """Return β as given, or else the largest that powers the circuit, 1 − p_c / R; 0 where that is not on."""
    split = _largest_split(problem.turn_on_w / rf_w) if given is None else given
    least = MIN_SPLIT if given is None else given
    is_powered = rf_w * (1 - least + ROUNDING) >= problem.eased(tolerance).turn_on_w
    return np.where((rf_w > 0) & is_powered, split, 0.0)


@np.errstate(all="ignore")
def downlink_outcome(
    problem: Problem, gains: Floats, powers_w: Floats, split: Floats | None = None, tolerance: float = 0.0
) -> Allocations:
    """SNR = β P H / (N (β a + 1 - a)), and the rectenna gets (1 - β) Σ P H."""
    received_w = powers_w * gains
    total_w = problem.per_mobile(received_w)
    split = settled_splits(problem, total_w, split, tolerance)
    active = split > 0
    turn_on_w = problem.turn_on_w
    is_on_it = active & (total_w * (1 - split + ROUNDING) >= turn_on_w)
    rf_input_w = np.maximum((1 - split) * total_w, np.where(is_on_it, turn_on_w, 0.0))
    noise_before = problem.noise_before_splitter
    snr_per_w = np.where(active, split / (problem.noise_w * (split * noise_before + (1 - noise_before))), 0.0)
    # Rounding in the powers moves β by as much, which matters when β is small.
    rounding = ROUNDING / np.maximum(split, MIN_SPLIT)
    snr = snr_per_w * received_w
    no_tones_w = np.zeros_like(powers_w)
    return _assemble(problem, powers_w, no_tones_w, snr, split, active, rf_input_w, tolerance, rounding)


def uplink_outcome(
    problem: Problem,
    downlink: Floats,
    uplink: Floats,
    tones_w: Floats,
    sent_w: Floats,
    tolerance: float = 0.0,
) -> Allocations:
    """SNR = Q G / N, and the rectenna gets Σ P G'."""
    rf_input_w = problem.per_mobile(tones_w * downlink)
    active = (rf_input_w > 0) & (rf_input_w * (1 + ROUNDING) >= problem.eased(tolerance).turn_on_w)
    sent_w = sent_w * active
    snr = sent_w * uplink / problem.noise_w
    return _assemble(problem, sent_w, tones_w, snr, np.zeros(active.shape), active, rf_input_w, tolerance)


def time_division_outcome(
    problem: Problem, gains: Floats, tone_gains: Floats, tones_w: Floats, data_w: Floats
) -> Allocations:
    """The rectenna gets all the tones, then the receiver all the data. The rate is not yet halved."""
    active = problem.per_mobile(data_w) > 0
    rf_input_w = problem.per_mobile(tones_w * tone_gains)
    snr = data_w * gains / problem.noise_w
    return _assemble(problem, data_w, tones_w, snr, active.astype(float), active, rf_input_w)


def _largest_split(harvested_share: Floats) -> Floats:
    split = 1 - harvested_share
    # Round down: next to 1 a whole share could vanish.
    split = np.where(1 - split < harvested_share, split - 2.0**-53, split)
    return np.maximum(split, MIN_SPLIT)


def _assemble(
    problem: Problem,
    data_w: Floats,
    tones_w: Floats,
    snr: Floats,
    split: Floats,
    active: Bools,
    rf_input_w: Floats,
    tolerance: float = 0.0,
    rounding: Floats | float = ROUNDING,
) -> Allocations:
    """Score the streams. What misses its limit only by rounding is reported as on it."""
    if problem.coding == "fixed":
        rounded_snr = snr * (1 + rounding)
        served = rounded_snr >= problem.snr_threshold * (1 - tolerance)
        snr = np.maximum(snr, (rounded_snr >= problem.snr_threshold) * problem.snr_threshold)
        rate = served.sum(axis=1) * math.log1p(problem.snr_threshold)
    else:
        served = snr > 0
        rate = np.log1p(snr).sum(axis=1)
    is_on_it = active & (rf_input_w * (1 + ROUNDING) >= problem.turn_on_w)
    return Allocations(
        downlink_power_w=tones_w if problem.link == "uplink" else data_w,
        tone_power_w=tones_w,
        uplink_power_w=data_w if problem.link == "uplink" else np.zeros_like(data_w),
        snr=snr,
        served=served,
        split_ratio=split,
        active=active,
        rf_input_w=rf_input_w,
        harvest_w=np.maximum(problem.harvest_w(rf_input_w), is_on_it * problem.circuit_power_w),
        spectral_efficiency=rate / (math.log(2) * snr.shape[1]),
        optimality_gap=np.full(len(snr), np.nan),
    )


def _given(name: str, values: npt.ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    array = non_negative(name, values)
    if array.shape not in (shape, shape[1:], (1, shape[1]), ()):
        raise InputError(
            f"{name}: needs {shape[1]} value(s), or one for all, but has the shape {array.shape}"
        )
    return np.broadcast_to(array, shape).copy()
