"""Power control for ideal hardware and private beams: the paper's algorithms, and the exact optima."""

from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.channel.beams import beams_overlap
from swipt_phy.control import multi_downlink, single_downlink
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel

_NEWTON_STEPS = 30
_MAX_NEWTON_STEP = 5  # in ln SNR
_NEWTON_TOLERANCE = 1e-13  # of the capacity
_MIN_RELATIVE_GAIN = 1e-30  # stands for a perfect null, which would leave Newton's method no slope


def solve(link: LinkModel, tone_gains: Floats, policy: str | None = None) -> Design:
    """Plan by `policy`, or else by the scenario's. `tone_gains` are power gains, (n_subchannels,).

    A sub-channel counts with its mean gain. At a fixed rate, a frequency-selective one needs a mean SNR
    above the threshold, by `needed_rise`.
    """
    channel = link.channel
    problem = link.problem
    policy = policy or channel.scenario.policy
    gains = channel.data_gains
    if channel.relative_subcarrier_gains is not None and problem.coding == "fixed" and policy != "equal":
        rises = needed_rise(channel.relative_subcarrier_gains, np.array(problem.snr_threshold))
        if not channel.scenario.has_tones:
            data_w = selective_fixed_rate_w(problem, policy, gains, rises)
            return link.design(data_w, tones_w=np.zeros_like(gains))
        # The data's gains do not bear on the harvest here, so they can carry the rise.
        gains = gains / rises

    # `control` solves many draws at once, and this is a batch of one.
    if problem.link == "uplink":
        solution = control.solve(problem, policy, tone_gains[None], gains[None])
        data_w = solution.uplink_power_w[0]
    else:
        solution = control.solve(problem, policy, gains[None], tone_gains=tone_gains[None])
        data_w = solution.downlink_power_w[0]
    design = link.design(data_w, solution.tone_power_w[0], float(np.mean(solution.time_ratio)))
    if not _proofs_apply(link):
        return design
    return replace(design, optimality_gap=float(solution.optimality_gap[0]))


def selective_fixed_rate_w(problem: control.Problem, policy: str, gains: Floats, rises: Floats) -> Floats:
    """Return one draw's downlink powers, where each sub-channel needs its `needed_rise`."""
    if problem.users == "single":
        return single_downlink.uneven_fixed_rate(problem, gains, rises, exact=policy == "optimal")
    return np.asarray(multi_downlink.fixed_rate(problem, gains[None], rises)[0])


def _proofs_apply(link: LinkModel) -> bool:
    """The proofs of optimality assume private beams, flat sub-channels, and tones whose shape is no help."""
    channel = link.channel
    could_shape_tones = channel.data_gains.size > 1 and channel.scenario.shapes_tones(is_own=True)
    if link.tone_shape is not None or could_shape_tones:
        return False
    return channel.relative_subcarrier_gains is None and not beams_overlap(channel.scenario)


def needed_rise(relative_subcarrier_gains: Floats, thresholds: Floats) -> Floats:
    """Return the mean SNR, over the threshold θ, that gives a selective sub-channel the capacity of θ.

    With u_n each subcarrier's gain over their mean, Newton's method on ln γ solves

        mean_n ln(1 + γ u_n) = ln(1 + θ).

    The result γ / θ is at least 1, by Jensen's inequality. (..., n_subcarriers) -> (...).
    """
    gains = np.maximum(relative_subcarrier_gains, _MIN_RELATIVE_GAIN)
    needed_nats = np.log1p(thresholds)
    log_mean_snrs = np.log(thresholds) + np.zeros(relative_subcarrier_gains.shape[:-1])
    for _ in range(_NEWTON_STEPS):
        snrs = np.exp(log_mean_snrs)[..., None] * gains
        residuals = np.log1p(snrs).mean(axis=-1) - needed_nats
        slopes = (snrs / (1 + snrs)).mean(axis=-1)
        log_mean_snrs -= np.clip(residuals / slopes, -_MAX_NEWTON_STEP, _MAX_NEWTON_STEP)
        if (abs(residuals) < _NEWTON_TOLERANCE * needed_nats).all():
            break
    return np.asarray(np.maximum(np.exp(log_mean_snrs) / thresholds, 1))
