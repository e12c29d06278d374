"""Power control for ideal parts on a drawn channel: the paper's algorithms, and the exact optima."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.control.interference import Powers
from swipt_phy.control.problem import MIN_SPLIT, inverted
from swipt_phy.control.single_downlink import balanced_reception_w
from swipt_phy.control.water_filling import invert_greedily
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel

_NEWTON_STEPS = 30
# What a stream's received power may be worth to the rectenna, from nothing to all that it could save.
_CREDITS = np.linspace(0, 1, 5)[:, None]


def solve(link: LinkModel, tone_gains: Floats) -> Design:
    """A sub-channel counts with its mean gain. At a fixed rate, an uneven one needs a mean SNR above θ."""
    channel, problem, policy = link.channel, link.problem, link.channel.scenario.policy
    gains = channel.data_gains
    if channel.unevenness is not None and problem.coding == "fixed" and policy != "equal":
        needs = np.maximum(_needed_mean(channel.unevenness, problem.snr_threshold) / problem.snr_threshold, 1)
        if not channel.scenario.has_tones:
            return link.design(
                _split_fixed_rate_w(problem, gains, needs, exact=policy == "optimal"), 0 * gains
            )
        gains = gains / needs
    powers, found = solve_one(problem, policy, tone_gains, gains)
    design = link.design(powers.data_w, powers.tones_w, float(np.mean(found.tone_odds)))
    # The proofs know flat sub-channels, and of the tones only their power: another waveform may harvest more.
    has_waveform = link.tone_shape is not None or (
        gains.size > 1 and channel.scenario.shapes_tones(is_own=True)
    )
    if has_waveform or channel.unevenness is not None:
        return design
    return replace(design, optimality_gap=float(found.optimality_gap[0]))


def solve_one(
    problem: control.Problem, policy: str, tone_gains: Floats, data_gains: Floats
) -> tuple[Powers, control.Allocations]:
    """Solve one draw, with algorithms that take many."""
    if problem.link == "uplink":
        found = control.solve(problem, policy, tone_gains[None], data_gains[None])
        return Powers(data_w=found.uplink_power_w[0], tones_w=found.tone_power_w[0]), found
    found = control.solve(problem, policy, data_gains[None], tone_gains=tone_gains[None])
    return Powers(data_w=found.downlink_power_w[0], tones_w=found.tone_power_w[0]), found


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
