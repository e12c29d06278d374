"""The paper's power control on a drawn channel, and what it achieves with ideal parts."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.channel import Channel
from swipt_phy.control.problem import MIN_SPLIT, ROUNDING, inverted
from swipt_phy.control.single_downlink import balanced_reception_w
from swipt_phy.control.water_filling import invert_greedily
from swipt_phy.plan.forecast import Forecast, effective

_NEWTON_STEPS = 30
# What a stream's received power may be worth to the rectenna, from nothing to all that it could save.
_CREDITS = np.linspace(0, 1, 5)[:, None]


def solve(
    channel: Channel, problem: control.Problem, tone_gains: Floats
) -> tuple[control.Allocations, Forecast]:
    """A sub-channel counts with its mean gain. At a fixed rate, an uneven one needs a mean SNR above θ."""
    policy = channel.scenario.policy
    gains = channel.downlink_gains if channel.uplink_gains is None else channel.uplink_gains
    needs = np.ones(1)
    if channel.unevenness is not None and problem.coding == "fixed" and policy != "equal":
        needs = np.maximum(_needed_mean(channel.unevenness, problem.snr_threshold) / problem.snr_threshold, 1)
        if not channel.scenario.has_tones:
            powers_w = _split_fixed_rate_w(problem, gains[0], needs, exact=policy == "optimal")
            flat = control.evaluate(problem, gains, None, downlink_power_w=powers_w)
            return with_subcarriers(channel, problem, flat)
    if problem.link == "uplink":
        found = control.solve(problem, policy, tone_gains, gains / needs)
    else:
        found = control.solve(problem, policy, gains / needs, tone_gains=tone_gains)
    return with_subcarriers(channel, problem, replace(found, snr=found.snr * needs))


@np.errstate(all="ignore")
def _split_fixed_rate_w(problem: control.Problem, gains: Floats, needs: Floats, *, exact: bool) -> Floats:
    """Solve P2 or P6 where each stream needs its own multiple of θ, while the rectenna gets the mean gain.

    This is `single_downlink.fixed_rate` with each stream counted `needs` times. The cheapest streams then
    depend on how far the harvest binds, so several orders are tried.
    """
    turn_on_w, losses = problem.turn_on_w, inverted(1.0, gains)
    if problem.users == "multi":
        costs_w = needs * losses * balanced_reception_w(problem, turn_on_w / needs)
        return np.asarray(invert_greedily(costs_w[None], problem.power_w)[0])
    least_loss = losses.min()
    orders = np.argsort(needs * (losses - _CREDITS * least_loss), kind="stable")
    counts, total_losses = needs[orders].cumsum(axis=1), (needs * losses)[orders].cumsum(axis=1)
    each_w, missing_w = balanced_reception_w(problem, turn_on_w / counts), np.zeros(counts.shape)
    if exact and turn_on_w > 0:
        late_w = problem.threshold_w * (1 - problem.noise_before_splitter)
        spreads = np.maximum(total_losses / least_loss - counts, 0)
        odds = np.maximum(np.sqrt(late_w * spreads / turn_on_w), MIN_SPLIT / (1 - MIN_SPLIT))
        raised_w = problem.threshold_w + late_w / odds
        missing_w = np.maximum(turn_on_w * (1 + odds) - counts * raised_w, 0) * (raised_w < each_w)
        each_w = np.minimum(raised_w, each_w)
    totals_w, powers_w = each_w * total_losses + missing_w * least_loss, np.zeros(gains.size)
    if (fitting := np.flatnonzero((totals_w <= problem.power_w).any(axis=0))).size:
        last = fitting[-1]
        best = totals_w[:, last].argmin()
        chosen = orders[best, : last + 1]
        powers_w[chosen] = each_w[best, last] * (needs * losses)[chosen]
        powers_w[losses.argmin()] += missing_w[best, last] * least_loss
    return powers_w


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
