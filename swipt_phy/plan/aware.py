"""Power control for real parts: predict, solve the problem that holds nearby, and predict again."""

import functools
from dataclasses import replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.base.units import from_db
from swipt_phy.control.admission import most_streams
from swipt_phy.control.interference import Interference, Powers
from swipt_phy.control.sum_rate import highest_rate
from swipt_phy.control.time_switching import MOST_ODDS, best_odds
from swipt_phy.plan import ideal_parts
from swipt_phy.plan.costs.link import RealLink
from swipt_phy.plan.design import Design
from swipt_phy.plan.prediction import Prediction, predict, with_even_surplus
from swipt_phy.plan.reception import effective

# These were set by trial; `costs` says over what range. They trade time against rate, never against truth:
# the last prediction decides what a plan reports.
# Each round of a fixed rate aims this far above the threshold, until the prediction confirms it.
_OVERSHOOTS_DB = (0.02, 0.02, 0.03, 0.05, 0.1, 0.3, 1.0)
_SETTLED = 2.0  # a plan is final once no power moves by more than this factor in a round
_LEVELLING_STEPS = 4
_PROBE = 1e-4  # of the data's power, added to each stream in turn to find how it disturbs the others
_MOST_EXCESS = 1 + RealLink.power_error / 4  # real parts may send this much more than was planned
# Time switching tries these multiples of the odds that suit ideal parts, then narrows them down.
_ODDS_FACTORS = 4.0 ** np.arange(-1, 5)
_ODDS_STEPS = 14


def solve(link: RealLink, tone_gains: Floats) -> Design:
    """Plan by the scenario's policy. Time switching searches near the odds that suit ideal parts."""
    policy = link.channel.scenario.policy
    if policy != "time-switching":
        return _Planner(link, policy, float(policy == "td-ipt")).solve().design
    at = functools.cache(lambda odds: _Planner(link, "td-ipt", float(odds)).solve())
    ideal_odds = ideal_parts.solve(link, tone_gains).tone_odds
    first_odds = np.unique([1.0, *np.clip(ideal_odds * _ODDS_FACTORS, 1 / MOST_ODDS, MOST_ODDS)])
    if not (at(1.0).nats or at(first_odds[-1]).nats):
        return at(1.0).design
    return at(best_odds(lambda odds: np.array([at(odds[0]).nats]), first_odds[None], _ODDS_STEPS)[0]).design


class _Planner:
    def __init__(self, link: RealLink, policy: str, tone_odds: float) -> None:
        self._link, self._policy, self._tone_odds = link, policy, tone_odds
        self._problem, self._nothing = link.supply(tone_odds), np.zeros(link.channel.owners.size)

    def solve(self) -> Prediction:
        if self._policy == "equal":
            return self._equal()
        best = self._best_round()
        if self._problem.coding == "fixed":
            best = self._levelled(best) if best else None
            if not self._tone_odds:
                # A step at the threshold can hide from the rounds what even powers reach.
                even = self._equal()
                best = even if even.nats > (best.nats if best else 0) else best
        return best if best and best.nats else self._predict(self._nothing, self._nothing)

    def _predict(self, data_w: Floats, tones_w: Floats) -> Prediction:
        return predict(self._link, self._link.design(data_w, tones_w, self._tone_odds))

    def _equal(self) -> Prediction:
        def spread(each_w: float) -> Prediction:
            if self._problem.link == "downlink":
                return self._predict(self._nothing + each_w, self._nothing)
            design = self._link.design(self._nothing, self._nothing + each_w)
            return predict(self._link, with_even_surplus(self._link, design))

        even = spread(each_w := self._problem.power_w / self._nothing.size)
        return spread(each_w / even.excess) if even.excess > _MOST_EXCESS else even

    def _ideal(self, problem: control.Problem, rf_gains: Floats, uplink_gains: Floats) -> Powers:
        return ideal_parts.solve_one(
            problem, self._policy, rf_gains, uplink_gains if problem.link == "uplink" else rf_gains
        )[0]

    def _best_round(self) -> Prediction | None:
        """Start from the plan for ideal parts, and return the best round that keeps the budget."""
        channel, problem = self._link.channel, self._problem
        budget_w, gains = problem.power_w, (channel.downlink_gains, channel.data_gains)
        start = self._ideal(problem, *gains)
        if not start.data_w.any():
            # Echoes can help, so what ideal parts cannot serve is still tried.
            start = self._ideal(replace(problem, power_w=100 * budget_w), *gains)
        if not start.data_w.any():
            return None
        last, best = self._predict(start.data_w, start.tones_w), None
        is_fixed, is_findable = problem.coding == "fixed", np.ones(channel.owners.size, np.bool_)
        for number, overshoot_db in enumerate(_OVERSHOOTS_DB):
            link = self._linearised(last, reserve=from_db(overshoot_db / 10))
            link = replace(link, gains=link.gains * is_findable)
            snrs_per_w = link.gains / (link.noise_w + link.late_noise_w)
            threshold = problem.snr_threshold * from_db(overshoot_db)
            near = replace(problem, power_w=budget_w / max(last.excess, 1.0), snr_threshold=threshold)
            if is_fixed:
                powers = most_streams(near, self._policy, link)
            else:
                start = self._ideal(near, link.rf_gains, snrs_per_w * near.noise_w)
                powers = highest_rate(near, self._policy, link, start)
            if not powers.data_w.any():
                if number or not is_fixed:
                    break
                # What one stream can reach alone shows only near that stream alone.
                alone = np.arange(snrs_per_w.size) == snrs_per_w.argmax()
                last = self._predict(alone * start.data_w.sum(), start.tones_w)
                continue
            before_w, last = last.design.powers_w, self._predict(powers.data_w, powers.tones_w)
            is_findable &= ~last.reception.is_faint
            if (
                last.excess * max(last.design.tones_w.sum(), last.design.downlink_w.sum())
                > budget_w * _MOST_EXCESS
            ):
                continue
            best = last if best is None or last.nats >= best.nats else best
            is_settled = (powers.data_w <= _SETTLED * before_w) & (before_w <= _SETTLED * powers.data_w)
            if (last.served == (powers.data_w > 0)).all() and (number or is_settled.all()):
                break
        return best

    def _levelled(self, best: Prediction) -> Prediction:
        """Move power to streams just short of the threshold, or drop them: near a ceiling, rounds miss."""
        last = best
        for _ in range(_LEVELLING_STEPS):
            data_w, snrs = last.design.powers_w, last.effective_snrs
            if (last.served == (data_w > 0)).all() or not snrs.any():
                break
            level_w = np.divide(data_w, snrs, out=0 * data_w, where=snrs > 0)
            last = self._predict(level_w * data_w.sum() / level_w.sum(), last.design.tones_w)
            best = last if last.nats > best.nats else best
        if (best.served == (best.design.powers_w > 0)).all():
            return best
        fewer = self._predict(best.design.powers_w * best.served, best.design.tones_w)
        return fewer if fewer.nats >= best.nats else best

    def _linearised(self, at: Prediction, reserve: float) -> Interference:
        """Return the link near a prediction, from a probe on each stream in turn."""
        design, here, streams = at.design, at.reception, np.arange(self._nothing.size)
        data_w, probe_w = design.powers_w, float(_PROBE * design.powers_w.sum()) or 1e-30
        probed = self._link.probed(design, at.arrival, here, data_w + probe_w * np.eye(streams.size))
        coupling = np.maximum(probed.mean_noise_w - here.mean_noise_w, 0).T / probe_w
        own, late_w = (streams, streams), here.late_w.mean(axis=-1)
        # With its own probe, even a stream that is off has a signal. The gain takes in its unevenness.
        signal_w = effective(probed.signal_w[own] / probed.noise_w[own]) * probed.mean_noise_w[own]
        return Interference(
            gains=signal_w / (data_w + probe_w),
            noise_w=np.maximum(here.mean_noise_w - late_w - coupling @ data_w, here.early_w.mean(axis=-1)),
            late_noise_w=late_w * np.where(design.splits > 0, design.splits, 1.0)[design.owners],
            coupling=np.ascontiguousarray(coupling),
            rf_gains=at.arrival.gains * self._link.trusted[design.owners] / reserve,
        )
