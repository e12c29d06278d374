"""Power control for ideal parts on a drawn channel: the paper's algorithms, and the exact optima."""

from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.channel.beams import overlap
from swipt_phy.control import multi_downlink, single_downlink
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel

_NEWTON_STEPS = 30


def solve(link: LinkModel, tone_gains: Floats, policy: str | None = None) -> Design:
    """A sub-channel counts with its mean gain. At a fixed rate, an uneven one needs a mean SNR above θ."""
    channel, problem, policy = link.channel, link.problem, policy or link.channel.scenario.policy
    gains = channel.data_gains
    if channel.unevenness is not None and problem.coding == "fixed" and policy != "equal":
        needs = needed_rise(channel.unevenness, np.array(problem.snr_threshold))
        if not channel.scenario.has_tones:
            if problem.users == "single":
                data_w = single_downlink.uneven_fixed_rate(problem, gains, needs, exact=policy == "optimal")
            else:
                data_w = multi_downlink.fixed_rate(problem, gains[None], needs)[0]
            return link.design(data_w, 0 * gains)
        gains = gains / needs
    if problem.link == "uplink":
        found = control.solve(problem, policy, tone_gains[None], gains[None])
    else:
        found = control.solve(problem, policy, gains[None], tone_gains=tone_gains[None])
    data_w = found.uplink_power_w if problem.link == "uplink" else found.downlink_power_w
    design = link.design(data_w[0], found.tone_power_w[0], float(np.mean(found.time_ratio)))
    # The proofs know private beams and flat sub-channels, and of the tones only their power.
    has_waveform = link.tone_shape is not None or (
        gains.size > 1 and channel.scenario.shapes_tones(is_own=True)
    )
    if has_waveform or channel.unevenness is not None or overlap(channel.scenario):
        return design
    return replace(design, optimality_gap=float(found.optimality_gap[0]))


def needed_rise(unevenness: Floats, thresholds: Floats) -> Floats:
    """Return the mean SNR, over the threshold, that gives the subcarriers on the last axis its capacity."""
    gains, logs = np.maximum(unevenness, 1e-30), np.log(thresholds) + np.zeros(unevenness.shape[:-1])
    for _ in range(_NEWTON_STEPS):
        snrs = np.exp(logs)[..., None] * gains
        excess = np.log1p(snrs).mean(axis=-1) - np.log1p(thresholds)
        logs -= np.clip(excess / (snrs / (1 + snrs)).mean(axis=-1), -5, 5)
        if (abs(excess) < 1e-13 * np.log1p(thresholds)).all():
            break
    return np.asarray(np.maximum(np.exp(logs) / thresholds, 1))
