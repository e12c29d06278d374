"""The paper's power control on a drawn channel, and what it achieves with ideal parts."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.arrays import Floats
from swipt_phy.channel import Channel
from swipt_phy.control.problem import ROUNDING
from swipt_phy.plan.forecast import Forecast, effective

_NEWTON_STEPS = 30
_REFINEMENTS = 8


def solve(
    channel: Channel, problem: control.Problem, tone_gains: Floats
) -> tuple[control.Allocations, Forecast]:
    """A sub-channel counts with its mean gain or, at a fixed rate, the flat one that reaches θ alike."""
    policy, is_uplink = channel.scenario.policy, problem.link == "uplink"
    gains = channel.downlink_gains if channel.uplink_gains is None else channel.uplink_gains
    worth = np.ones(1)
    if channel.unevenness is not None and problem.coding == "fixed":
        worth = np.minimum(problem.snr_threshold / _needed_mean(channel.unevenness, problem.snr_threshold), 1)
    if is_uplink:
        found = control.solve(problem, policy, tone_gains, gains * worth)
    else:
        found = control.solve(problem, policy, gains * worth, tone_gains=tone_gains)
    if channel.unevenness is None:
        return found, Forecast(subcarrier_snrs=found.snr.T)
    if channel.scenario.has_tones:
        return with_subcarriers(channel, problem, replace(found, snr=found.snr / np.maximum(worth, 1e-300)))
    best = None
    for _ in range(_REFINEMENTS if problem.coding == "fixed" and policy != "equal" else 1):
        flat = control.evaluate(problem, gains, None, downlink_power_w=found.downlink_power_w)
        allocations, forecast = with_subcarriers(channel, problem, flat)
        if best and allocations.served.sum() < max(best[0].served.sum(), np.count_nonzero(allocations.snr)):
            break
        best = allocations, forecast
        # The rectenna gets the mean gain, so the splitter passes more than was counted on: count on half of
        # that.
        worth = worth * np.sqrt(np.maximum(forecast.effective_snrs / problem.snr_threshold, 1))
        found = control.solve(problem, policy, gains * np.minimum(worth, 1))
    assert best
    return best


def with_subcarriers(
    channel: Channel, problem: control.Problem, flat: control.Allocations
) -> tuple[control.Allocations, Forecast]:
    """Turn what the mean gains would achieve into what the subcarriers do."""
    if channel.unevenness is None:
        return flat, Forecast(subcarrier_snrs=flat.snr.T)
    snrs = flat.snr.T * channel.unevenness
    reached = effective(snrs)
    served = (
        reached * (1 + 1e3 * ROUNDING) >= problem.snr_threshold if problem.coding == "fixed" else reached > 0
    )
    nats = np.log1p(served * problem.snr_threshold if problem.coding == "fixed" else reached).mean()
    allocations = replace(
        flat,
        snr=snrs.mean(axis=1)[None],
        served=served[None],
        spectral_efficiency=flat.time_share * np.array([nats / math.log(2)]),
        optimality_gap=np.full(1, np.nan),
    )
    return allocations, Forecast(subcarrier_snrs=snrs)


def _needed_mean(unevenness: Floats, threshold: float) -> Floats:
    """Return the SNR at a gain of 1 that gives these subcarriers the threshold's capacity."""
    gains, logs = np.maximum(unevenness, 1e-30), np.full(len(unevenness), math.log(threshold))
    for _ in range(_NEWTON_STEPS):
        snrs = np.exp(logs)[:, None] * gains
        excess = np.log1p(snrs).mean(axis=1) - math.log1p(threshold)
        logs -= np.clip(excess / (snrs / (1 + snrs)).mean(axis=1), -5, 5)
        if abs(excess).max() < 1e-13 * math.log1p(threshold):
            break
    return np.asarray(np.exp(logs))
