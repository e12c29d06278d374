"""Power control for ideal parts on a drawn channel: the paper's algorithms, and the exact optima."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.control import multi_downlink, single_downlink
from swipt_phy.control.interference import Powers
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel

_NEWTON_STEPS = 30


def solve(link: LinkModel, tone_gains: Floats) -> Design:
    """A sub-channel counts with its mean gain. At a fixed rate, an uneven one needs a mean SNR above θ."""
    channel, problem, policy = link.channel, link.problem, link.channel.scenario.policy
    gains = channel.data_gains
    if channel.unevenness is not None and problem.coding == "fixed" and policy != "equal":
        needs = np.maximum(_needed_mean(channel.unevenness, problem.snr_threshold) / problem.snr_threshold, 1)
        if not channel.scenario.has_tones:
            if problem.users == "single":
                data_w = single_downlink.uneven_fixed_rate(problem, gains, needs, exact=policy == "optimal")
            else:
                data_w = multi_downlink.fixed_rate(problem, gains[None], needs)[0]
            return link.design(data_w, 0 * gains)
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
