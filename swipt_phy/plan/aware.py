"""Power control for real parts: predict, solve the problem that holds nearby, and predict again."""

import copy
import functools
from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.arrays import Floats
from swipt_phy.control import switching
from swipt_phy.control.interference import Interference, Powers, improve
from swipt_phy.control.uplink import spread_surplus_w
from swipt_phy.plan.forecast import Forecast, effective
from swipt_phy.plan.prediction import POWER_ERROR, Prediction, Predictor, probe_w
from swipt_phy.plan.tones import useful_shares
from swipt_phy.units import from_db

# Each round of a fixed rate aims this far above the threshold, until the prediction confirms it.
_OVERSHOOTS_DB = (0.02, 0.02, 0.03, 0.05, 0.1, 0.3, 1.0)
# A plan is final once no power moves by more than this factor in a round.
_SETTLED = 2.0
_LEVELLING_STEPS = 4

# Time switching tries these multiples of the odds that suit ideal parts, then narrows them down.
_ODDS_FACTORS = 4.0 ** np.arange(-1, 5)
_ODDS_STEPS = 14


def solve(predictor: Predictor) -> tuple[control.Allocations, Forecast]:
    """Plan by the scenario's policy. Tones and data that take turns each get half of the slot."""
    scenario = predictor.channel.scenario
    policy = "td-ipt" if scenario.divides_slot else scenario.policy
    found = _equal(predictor) if policy == "equal" else _best(predictor, policy)
    if scenario.may_overdrive:
        shares = useful_shares(predictor.channel, found.arrival.own_w)
        found = predictor.predict(replace(found.powers, tones_w=found.powers.tones_w * shares))
    return predictor.outcome(found)


def solve_switching(predictor: Predictor, ideal_odds: float) -> tuple[control.Allocations, Forecast]:
    @functools.cache
    def at(odds: float) -> tuple[control.Allocations, Forecast]:
        stretched = copy.copy(predictor)
        stretched.problem = switching.stretched(predictor.problem, odds)
        return solve(stretched)

    first_odds = np.unique(
        [1.0, *np.clip(ideal_odds * _ODDS_FACTORS, 1 / switching.MOST_ODDS, switching.MOST_ODDS)]
    )[None]
    odds = np.ones(1)
    if any(at(each)[0].served.any() for each in (1.0, first_odds.max())):
        odds = switching.best_odds(lambda odds: at(odds[0])[0].spectral_efficiency, first_odds, _ODDS_STEPS)
    half_slots, forecast = at(odds[0])
    return switching.shared(predictor.problem, half_slots, odds, half_slots.rf_input_w), forecast


def _equal(predictor: Predictor) -> Prediction:
    powers_w = np.full(
        predictor.channel.owners.size, predictor.problem.power_w / predictor.channel.owners.size
    )
    even = spread_evenly(predictor, powers_w)
    return spread_evenly(predictor, powers_w / even.excess) if even.excess > 1 + POWER_ERROR / 4 else even


def _best(predictor: Predictor, policy: str) -> Prediction:
    channel, problem = predictor.channel, predictor.problem
    budget_w, nothing = problem.power_w, np.zeros(channel.owners.size)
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
        worths = link.gains / (link.noise_w + link.late_noise_w)
        threshold = problem.snr_threshold * from_db(overshoot_db)
        near = replace(problem, power_w=budget_w / max(last.excess, 1.0), snr_threshold=threshold)
        if not is_fixed:
            start = _papers(near, policy, link.rf_gains, (worths * near.noise_w)[None])
        powers = improve(near, policy, link, start)
        if not powers.data_w.any():
            if number or not is_fixed:
                break
            # What one stream can reach alone shows only near that stream alone.
            alone = np.arange(nothing.size) == worths.argmax()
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
    if is_fixed and best:
        best = _levelled(predictor, best)
    if is_fixed and policy != "td-ipt":
        # A step at the threshold can hide from the rounds what even powers reach.
        even = _equal(predictor)
        best = even if predictor.nats(even) > (predictor.nats(best) if best else 0) else best
    return (
        best if best and predictor.nats(best) else predictor.predict(Powers(data_w=nothing, tones_w=nothing))
    )


def _levelled(predictor: Predictor, best: Prediction) -> Prediction:
    """Near a ceiling the rounds overshoot.

    Move power to the streams just short of the threshold, or drop them.
    """
    threshold, last = predictor.problem.snr_threshold, best
    for _ in range(_LEVELLING_STEPS):
        data_w, snrs = last.powers.data_w, last.effective_snrs
        if ((snrs >= threshold) == (data_w > 0)).all() or not snrs.any():
            break
        level_w = np.divide(data_w, snrs, out=0 * data_w, where=snrs > 0)
        last = predictor.predict(replace(last.powers, data_w=level_w * data_w.sum() / level_w.sum()))
        best = last if predictor.nats(last) > predictor.nats(best) else best
    is_met = best.effective_snrs >= threshold
    if (is_met == (best.powers.data_w > 0)).all():
        return best
    fewer = predictor.predict(replace(best.powers, data_w=best.powers.data_w * is_met))
    return fewer if predictor.nats(fewer) >= predictor.nats(best) else best


def spread_evenly(predictor: Predictor, powers_w: Floats) -> Prediction:
    """Predict the base station's powers. An uplink mobile spreads what they really leave it."""
    if predictor.problem.link == "downlink":
        return predictor.predict(Powers(data_w=powers_w, tones_w=0 * powers_w))
    powers_w = predictor.model.shaped_w(powers_w)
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
