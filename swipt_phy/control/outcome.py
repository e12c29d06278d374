"""What an allocation achieves under the paper's model: who is powered, each SNR, and the rate.

A mobile that receives the RF power R gives the share β to its receiver, and is on if (1 − β) R reaches the
turn-on input q, which yields the circuit power p_c. Of the noise N, the share a enters ahead of the splitter.

Two allowances apply to every limit. What misses it only by `ROUNDING` is reported as on it. What misses it by
no more than the share `tolerance` counts as meeting it, and is reported as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.control.problem import MIN_SPLIT, ROUNDING, Problem

_SPACING_BELOW_ONE = 2.0**-53  # of float64


@dataclass(frozen=True, kw_only=True, eq=False)
class Allocations:
    """One allocation for each of n draws, over K sub-channels and M = 1 or K mobiles."""

    downlink_power_w: Floats
    """(n, K) Downlink data; with uplink data, the power tones."""
    tone_power_w: Floats
    """(n, K) Power tones: an uplink's, or those that take turns with a downlink's data."""
    uplink_power_w: Floats
    """(n, K) Uplink data."""
    snr: Floats
    """(n, K) Linear; 0 where no stream is received."""
    served: Bools
    """(n, K) The streams that earn a rate: at a fixed rate, those that reach the threshold."""
    split_ratio: Floats
    """(n, M) β; 0 for a mobile that is off, and with uplink data."""
    active: Bools
    """(n, M) The mobiles that are on."""
    rf_input_w: Floats
    """(n, M) The rectenna's input."""
    harvest_w: Floats
    """(n, M) The rectenna's output."""
    spectral_efficiency: Floats
    """(n,) bit/s/Hz"""
    optimality_gap: Floats
    """(n,) The optimum is proven at most this many bit/s/Hz higher; NaN where nothing is proven."""
    time_ratio: Floats | float = 0.0
    """Where tones and data take turns, the tones' time over the data's; `time-switching` has (n,)."""

    @property
    def time_share(self) -> Floats | float:
        """The share of the slot that carries data."""
        return 1 / (1 + self.time_ratio)


def stacked(batches: Sequence[Allocations]) -> Allocations:
    """Join batches along the axis of draws. A field that is no array is taken from the first."""
    arrays: dict[str, Any] = {
        name: np.concatenate([vars(batch)[name] for batch in batches])
        for name, value in vars(batches[0]).items()
        if isinstance(value, np.ndarray)
    }
    return replace(batches[0], **arrays)


def affordable_shares(problem: Problem, rf_w: Floats, asked_w: Floats, tolerance: float = 0.0) -> Floats:
    """Return the share of the power Q that each mobile is asked to send which its RF input pays for.

    That is 1 if the harvest reaches (1 − tolerance) (p_c + Q), and otherwise the surplus over Q.
    """
    eased_surplus_w = problem.eased(tolerance).surplus_w(rf_w * (1 + ROUNDING))
    is_too_much = asked_w * (1 - tolerance) > eased_surplus_w
    return np.divide(problem.surplus_w(rf_w), asked_w, out=np.ones_like(rf_w), where=is_too_much)


@np.errstate(all="ignore")
def settled_splits(problem: Problem, rf_w: Floats, given: Floats | None, tolerance: float = 0.0) -> Floats:
    """Return β as given, or else the largest that powers the circuit, 1 − q / R; 0 if the mobile is off."""
    splits = _largest_splits(problem.turn_on_w / rf_w) if given is None else given
    least_split = MIN_SPLIT if given is None else given
    is_powered = rf_w * (1 - least_split + ROUNDING) >= problem.eased_turn_on_w(tolerance)
    return np.where((rf_w > 0) & is_powered, splits, 0.0)


def _largest_splits(harvested_shares: Floats) -> Floats:
    splits = 1 - harvested_shares
    # Round down: next to 1 a whole share could vanish.
    splits = np.where(1 - splits < harvested_shares, splits - _SPACING_BELOW_ONE, splits)
    return np.maximum(splits, MIN_SPLIT)


@np.errstate(all="ignore")
def downlink_outcome(
    problem: Problem, gains: Floats, powers_w: Floats, splits: Floats | None = None, tolerance: float = 0.0
) -> Allocations:
    """Score the data powers P on the gains H: SNR = β P H / (N (β a + 1 − a)), and R = Σ P H.

    The rectenna gets (1 − β) R. Without `splits`, each β is the largest that powers the circuit.
    """
    received_w = powers_w * gains
    total_w = problem.per_mobile(received_w)
    splits = settled_splits(problem, total_w, splits, tolerance)
    active = splits > 0
    turn_on_w = problem.turn_on_w
    meets_need = active & (total_w * (1 - splits + ROUNDING) >= turn_on_w)
    rf_input_w = np.maximum((1 - splits) * total_w, np.where(meets_need, turn_on_w, 0.0))
    a = problem.noise_before_splitter
    snr_per_w = np.where(active, splits / (problem.noise_w * (splits * a + (1 - a))), 0.0)
    return _scored(
        problem,
        data_w=powers_w,
        tones_w=np.zeros_like(powers_w),
        snr=snr_per_w * received_w,
        splits=splits,
        active=active,
        rf_input_w=rf_input_w,
        tolerance=tolerance,
        # Rounding in the powers moves β by as much, which matters when β is small.
        snr_rounding=ROUNDING / np.maximum(splits, MIN_SPLIT),
    )


def uplink_outcome(
    problem: Problem,
    downlink: Floats,
    uplink: Floats,
    tones_w: Floats,
    sent_w: Floats,
    tolerance: float = 0.0,
) -> Allocations:
    """Score the tones P on the gains G′, and the data Q on G: the rectenna gets Σ P G′, and SNR = Q G / N.

    A mobile that is off sends nothing. That the others can afford their Q is for the caller to see to.
    """
    rf_input_w = problem.per_mobile(tones_w * downlink)
    active = (rf_input_w > 0) & (rf_input_w * (1 + ROUNDING) >= problem.eased_turn_on_w(tolerance))
    sent_w = np.where(active, sent_w, 0.0)
    return _scored(
        problem,
        data_w=sent_w,
        tones_w=tones_w,
        snr=sent_w * uplink / problem.noise_w,
        splits=np.zeros(active.shape),
        active=active,
        rf_input_w=rf_input_w,
        tolerance=tolerance,
    )


def time_division_outcome(
    problem: Problem, gains: Floats, tone_gains: Floats, tones_w: Floats, data_w: Floats
) -> Allocations:
    """Score a downlink whose rectenna gets all of the tones, and whose receiver then gets all of the data.

    Every mobile with data is taken to be on. The rate is that during the data, not yet over the slot.
    """
    active = problem.per_mobile(data_w) > 0
    return _scored(
        problem,
        data_w=data_w,
        tones_w=tones_w,
        snr=data_w * gains / problem.noise_w,
        splits=np.where(active, 1.0, 0.0),
        active=active,
        rf_input_w=problem.per_mobile(tones_w * tone_gains),
    )


def _scored(
    problem: Problem,
    *,
    data_w: Floats,
    tones_w: Floats,
    snr: Floats,
    splits: Floats,
    active: Bools,
    rf_input_w: Floats,
    tolerance: float = 0.0,
    snr_rounding: Floats | float = ROUNDING,
) -> Allocations:
    """Add the harvest and the spectral efficiency, Σ log₂(1 + SNR) / K.

    At a fixed rate, a stream earns log₂(1 + θ) if it reaches θ, and otherwise nothing.
    """
    if problem.coding == "fixed":
        threshold = problem.snr_threshold
        rounded_up_snr = snr * (1 + snr_rounding)
        served = rounded_up_snr >= threshold * (1 - tolerance)
        snr = np.where(rounded_up_snr >= threshold, np.maximum(snr, threshold), snr)
        rate_nats = served.sum(axis=1) * math.log1p(threshold)
    else:
        served = snr > 0
        rate_nats = np.log1p(snr).sum(axis=1)
    meets_need = active & (rf_input_w * (1 + ROUNDING) >= problem.turn_on_w)
    harvest_w = np.maximum(problem.harvest_w(rf_input_w), np.where(meets_need, problem.circuit_power_w, 0.0))
    is_uplink = problem.link == "uplink"
    return Allocations(
        downlink_power_w=tones_w if is_uplink else data_w,
        tone_power_w=tones_w,
        uplink_power_w=data_w if is_uplink else np.zeros_like(data_w),
        snr=snr,
        served=served,
        split_ratio=splits,
        active=active,
        rf_input_w=rf_input_w,
        harvest_w=harvest_w,
        spectral_efficiency=rate_nats / (math.log(2) * snr.shape[1]),
        optimality_gap=np.full(len(snr), np.nan),
    )
