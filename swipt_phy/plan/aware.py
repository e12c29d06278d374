"""Power control for real parts: predict, solve the problem that holds nearby, and predict again."""

import copy
import functools
from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.base.units import from_db
from swipt_phy.control import time_switching
from swipt_phy.control.admission import most_streams
from swipt_phy.control.interference import Interference, Powers
from swipt_phy.control.sum_rate import highest_rate
from swipt_phy.control.uplink import spread_surplus_w
from swipt_phy.plan.forecast import Forecast, effective
from swipt_phy.plan.prediction import POWER_ERROR, Prediction, Predictor, probe_w
from swipt_phy.plan.tones import useful_shares

# Each round of a fixed rate aims this far above the threshold, until the prediction confirms it.
_OVERSHOOTS_DB = (0.02, 0.02, 0.03, 0.05, 0.1, 0.3, 1.0)
# A plan is final once no power moves by more than this factor in a round.
_SETTLED = 2.0
_LEVELLING_STEPS = 4
# Real parts may send this much more than was planned.
_MOST_EXCESS = 1 + POWER_ERROR / 4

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
    """Plan with the best share of the slot, searched near `ideal_odds` of tones to data."""

    @functools.cache
    def at(odds: float) -> tuple[control.Allocations, Forecast]:
        stretched = copy.copy(predictor)
        stretched.problem = time_switching.stretched(predictor.problem, odds)
        return solve(stretched)

    near_odds = np.clip(ideal_odds * _ODDS_FACTORS, 1 / time_switching.MOST_ODDS, time_switching.MOST_ODDS)
    first_odds = np.unique([1.0, *near_odds])[None]
    odds = np.ones(1)
    if any(at(each)[0].served.any() for each in (1.0, first_odds.max())):
        odds = time_switching.best_odds(
            lambda odds: at(odds[0])[0].spectral_efficiency, first_odds, _ODDS_STEPS
        )
    half_slots, forecast = at(odds[0])
    return time_switching.shared(predictor.problem, half_slots, odds, half_slots.rf_input_w), forecast


def _equal(predictor: Predictor) -> Prediction:
    size = predictor.channel.owners.size
    powers_w = np.full(size, predictor.problem.power_w / size)
    even = spread_evenly(predictor, powers_w)
    return spread_evenly(predictor, powers_w / even.excess) if even.excess > _MOST_EXCESS else even


def _best(predictor: Predictor, policy: str) -> Prediction:
    best = _best_round(predictor, policy)
    if predictor.problem.coding == "fixed":
        best = _levelled(predictor, best) if best else None
        if policy != "td-ipt":
            # A step at the threshold can hide from the rounds what even powers reach.
            even = _equal(predictor)
            best = even if predictor.nats(even) > (predictor.nats(best) if best else 0) else best
    if best and predictor.nats(best):
        return best
    nothing = np.zeros(predictor.channel.owners.size)
    return predictor.predict(Powers(data_w=nothing, tones_w=nothing))


def _best_round(predictor: Predictor, policy: str) -> Prediction | None:
    """Start from the plan for ideal parts, and return the best round that keeps the budget."""
    channel, problem = predictor.channel, predictor.problem
    budget_w, gains = problem.power_w, (channel.downlink_gains[0], channel.uplink_gains)
    start = _papers(problem, policy, *gains)
    if not start.data_w.any():
        # Echoes can help, so what ideal parts cannot serve is still tried.
        start = _papers(replace(problem, power_w=100 * budget_w), policy, *gains)
    if not start.data_w.any():
        return None
    last, best = predictor.predict(start, probes=True), None
    is_fixed, is_findable = problem.coding == "fixed", np.ones(channel.owners.size, np.bool_)
    for number, overshoot_db in enumerate(_OVERSHOOTS_DB):
        link = _linearised(last, predictor, reserve=from_db(overshoot_db / 10))
        link = replace(link, gains=link.gains * is_findable)
        snrs_per_w = link.gains / (link.noise_w + link.late_noise_w)
        threshold = problem.snr_threshold * from_db(overshoot_db)
        near = replace(problem, power_w=budget_w / max(last.excess, 1.0), snr_threshold=threshold)
        if is_fixed:
            powers = most_streams(near, policy, link)
        else:
            start = _papers(near, policy, link.rf_gains, (snrs_per_w * near.noise_w)[None])
            powers = highest_rate(near, policy, link, start)
        if not powers.data_w.any():
            if number or not is_fixed:
                break
            # What one stream can reach alone shows only near that stream alone.
            alone = np.arange(snrs_per_w.size) == snrs_per_w.argmax()
            last = predictor.predict(replace(start, data_w=alone * start.data_w.sum()), probes=True)
            continue
        before_w, last = last.powers.data_w, predictor.predict(powers, probes=True)
        is_findable &= ~last.is_faint
        planned_w = max(powers.tones_w.sum(), powers.data_w.sum() if problem.link == "downlink" else 0.0)
        if last.excess * planned_w > budget_w * _MOST_EXCESS:
            continue
        best = last if best is None or predictor.nats(last) >= predictor.nats(best) else best
        is_served = last.effective_snrs > (problem.snr_threshold if is_fixed else 0.0)
        is_settled = (powers.data_w <= _SETTLED * before_w) & (before_w <= _SETTLED * powers.data_w)
        if (is_served == (powers.data_w > 0)).all() and (number or is_settled.all()):
            break
    return best


def _levelled(predictor: Predictor, best: Prediction) -> Prediction:
    """Move power to the streams just short of the threshold, or drop them: near a ceiling, rounds miss."""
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
    tones, _ = predictor.model.tones(powers_w)
    received_w = tones.gains * powers_w * predictor.trusted[predictor.channel.owners]
    data_w = spread_surplus_w(predictor.problem, received_w[None])[0]
    return predictor.predict(Powers(data_w=data_w, tones_w=powers_w))


def powers_of(allocations: control.Allocations, problem: control.Problem) -> Powers:
    data_w = allocations.uplink_power_w if problem.link == "uplink" else allocations.downlink_power_w
    return Powers(data_w=data_w[0], tones_w=allocations.tone_power_w[0])


def _papers(problem: control.Problem, policy: str, rf_gains: Floats, uplink_gains: Floats | None) -> Powers:
    return powers_of(control.solve(problem, policy, rf_gains[None], uplink_gains), problem)


def _linearised(at: Prediction, predictor: Predictor, reserve: float) -> Interference:
    """Return the link near a prediction, whose row 1 + k has a probe on stream k."""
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
