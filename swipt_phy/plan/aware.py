"""Power control for real parts: predict, solve the problem that holds nearby, and predict again."""

from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.arrays import Floats
from swipt_phy.control.interference import Interference, Powers, improve
from swipt_phy.control.uplink import spread_surplus_w
from swipt_phy.plan.forecast import Forecast, effective
from swipt_phy.plan.prediction import POWER_ERROR, Prediction, Predictor, probe_w
from swipt_phy.units import from_db

# Each round of a fixed rate aims this far above the threshold, until the prediction confirms it.
_OVERSHOOTS_DB = (0.02, 0.02, 0.03, 0.05, 0.1, 0.3, 1.0)
# A plan is final once no power moves by more than this factor in a round.
_SETTLED = 2.0


def solve(predictor: Predictor, budget_w: float) -> tuple[control.Allocations, Forecast]:
    """Plan by the scenario's policy."""
    channel, problem = predictor.channel, replace(predictor.problem, power_w=budget_w)
    policy, nothing = channel.scenario.policy, np.zeros(channel.owners.size)
    if policy == "equal":
        even = spread_evenly(predictor, nothing + budget_w / nothing.size)
        if even.excess > 1 + POWER_ERROR / 4:
            even = spread_evenly(predictor, nothing + budget_w / nothing.size / even.excess)
        return predictor.outcome(even)

    start = _papers(problem, policy, channel.downlink_gains[0], channel.uplink_gains)
    if not start.data_w.any():
        # Echoes can help, so what ideal parts cannot serve is still tried.
        start = _papers(
            replace(problem, power_w=100 * budget_w), policy, channel.downlink_gains[0], channel.uplink_gains
        )
    last, best = predictor.predict(start, probes=True), None
    is_fixed, is_findable = problem.coding == "fixed", np.ones(nothing.size, np.bool_)
    for number, overshoot_db in enumerate(_OVERSHOOTS_DB if start.data_w.any() else ()):
        link = _linearised(last, predictor, from_db(overshoot_db / 10))
        link = replace(link, gains=link.gains * is_findable)
        threshold = problem.snr_threshold * from_db(overshoot_db)
        near = replace(problem, power_w=budget_w / max(last.excess, 1.0), snr_threshold=threshold)
        if not is_fixed:
            start = _papers(near, policy, link.rf_gains, (link.gains / link.noise_w * near.noise_w)[None])
        powers = improve(near, policy, link, start)
        if not powers.data_w.any():
            if number or not is_fixed:
                break
            # What one stream can reach alone shows only near that stream alone.
            alone = np.arange(nothing.size) == (link.gains / link.noise_w).argmax()
            last = predictor.predict(replace(start, data_w=alone * start.data_w.sum()), probes=True)
            continue
        before_w, last = last.powers.data_w, predictor.predict(powers, probes=True)
        is_findable &= ~last.is_faint
        sent_w = last.excess * max(powers.tones_w.sum(), powers.data_w.sum() * (problem.link == "downlink"))
        if sent_w > budget_w * (1 + POWER_ERROR / 4):
            continue
        best = last if best is None or predictor.nats(last) >= predictor.nats(best) else best
        is_met = ((last.effective_snrs > is_fixed * problem.snr_threshold) == (powers.data_w > 0)).all()
        is_settled = (powers.data_w <= _SETTLED * before_w).all() and (
            before_w <= _SETTLED * powers.data_w
        ).all()
        if is_met and (is_settled or number):
            break
    if best and predictor.nats(best):
        return predictor.outcome(best)
    return predictor.outcome(predictor.predict(Powers(data_w=nothing, tones_w=nothing)))


def spread_evenly(predictor: Predictor, powers_w: Floats) -> Prediction:
    """Predict the base station's powers. An uplink mobile spreads what they really leave it."""
    if predictor.problem.link == "downlink":
        return predictor.predict(Powers(data_w=powers_w, tones_w=0 * powers_w))
    received_w = (
        predictor.model.tones(powers_w)[0].gains * powers_w * predictor.trusted[predictor.channel.owners]
    )
    return predictor.predict(
        Powers(data_w=spread_surplus_w(predictor.problem, received_w[None])[0], tones_w=powers_w)
    )


def powers_of(allocations: control.Allocations, problem: control.Problem) -> Powers:
    data_w = allocations.uplink_power_w if problem.link == "uplink" else allocations.downlink_power_w
    return Powers(data_w=data_w[0], tones_w=allocations.tone_power_w[0])


def _papers(problem: control.Problem, policy: str, rf_gains: Floats, uplink_gains: Floats | None) -> Powers:
    return powers_of(control.solve(problem, policy, rf_gains[None], uplink_gains), problem)


def _linearised(at: Prediction, predictor: Predictor, reserve: float) -> Interference:
    streams, data_w, owners = at.streams, at.powers.data_w, predictor.channel.owners
    noises_w, own = streams.noise_w, (1 + np.arange(owners.size), np.arange(owners.size))
    totals_w, late_w = noises_w.mean(axis=-1), streams.late_w[0].mean(axis=-1)
    coupling = np.maximum(totals_w[1:] - totals_w[0], 0).T / probe_w(data_w)
    return Interference(
        # With its own probe, even a stream that is off has a signal. The gain takes in its unevenness.
        gains=effective(streams.signal_w[own] / noises_w[own]) * totals_w[own] / (data_w + probe_w(data_w)),
        noise_w=np.maximum(totals_w[0] - late_w - coupling @ data_w, streams.early_w[0].mean(axis=-1)),
        late_noise_w=late_w * np.where(at.split_ratios > 0, at.split_ratios, 1.0)[owners],
        coupling=np.ascontiguousarray(coupling),
        rf_gains=at.arrival.gains * predictor.trusted[owners] / reserve,
    )
