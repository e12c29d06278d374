"""Power control for real parts: predict, solve the problem that holds nearby, and predict again."""

import functools
import math
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.units import from_db, to_db
from swipt_phy.control import sharing
from swipt_phy.control.time_switching import MOST_ODDS, best_odds
from swipt_phy.plan import ideal_parts, shared_links
from swipt_phy.plan.costs.link import RealLink
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import Prediction, predict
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
# Even tones that leak are also tried weaker, at whole multiples of this, and taken if they gain this much.
_BACKOFF_STEP_DB, _WORTHWHILE = 0.5, 1.002


def solve(link: RealLink, tone_gains: Floats) -> Design:
    """Start from the plan for ideal parts, which also settles the owners and the beams."""
    if link.channel.scenario.policy == "equal":
        return _equal(link).design
    ideal = LinkModel(link.channel, link.problem, link.counts_all, link.tone_shape)
    best = _refined(link, start := _ideal_design(ideal, tone_gains))
    # Where real parts turn a mobile off, the owners are chosen again for a link as much weaker as this one.
    if link.counts_all and (predict(ideal, start).active > best.active).any():
        here = predict(link, start)
        kept = np.min(
            here.arrival.counted_w * link.trusted / (predict(ideal, start).arrival.counted_w + 1e-300),
            where=here.arrival.counted_w > 0,
            initial=1,
        )
        weaker = replace(
            ideal, problem=replace(link.problem, power_w=link.problem.power_w * kept / _MOST_EXCESS)
        )
        best = max(best, _refined(link, _ideal_design(weaker, tone_gains)), key=lambda each: each.merit)
    if link.problem.coding == "fixed" and not link.channel.scenario.divides_slot:
        # A step at the threshold can hide from the rounds what even powers reach.
        best = max(best, _equal(link), key=lambda each: each.merit)
    return best.design


def _ideal_design(link: LinkModel, tone_gains: Floats) -> Design:
    """Echoes can help, so what ideal parts cannot serve is still tried, as if with more power."""
    for budget_w in (link.problem.power_w, 100 * link.problem.power_w):
        richer = replace(link, problem=replace(link.problem, power_w=budget_w))
        design = (
            shared_links.solve(richer, tone_gains)
            if link.counts_all
            else ideal_parts.solve(richer, tone_gains)
        )
        if design.powers_w.any() or design.tones_w.any():
            break
    return design


def _refined(link: RealLink, start: Design) -> Prediction:
    """Time switching searches near the odds that suit ideal parts."""
    link = link.under(start.streams)
    if link.channel.scenario.policy != "time-switching":
        return _Rounds(link, start, float(link.channel.scenario.divides_slot)).best()
    at = functools.cache(lambda odds: _Rounds(link, start, float(odds)).best())
    first_odds = np.unique([1.0, *np.clip(start.tone_odds * _ODDS_FACTORS, 1 / MOST_ODDS, MOST_ODDS)])
    if not at(first_odds[-1]).weighted_nats:
        return max(at(1.0), at(first_odds[-1]), key=lambda each: each.merit)
    odds = best_odds(lambda odds: np.array([at(odds[0]).weighted_nats]), first_odds[None], _ODDS_STEPS)
    return at(odds[0])


def _equal(link: RealLink) -> Prediction:
    def spread(budget_w: float) -> Prediction:
        even = predict(link, shared_links.equal(link, budget_w))
        return (
            predict(link, shared_links.equal(link, budget_w / even.excess))
            if even.excess > _MOST_EXCESS
            else even
        )

    best = last = spread(link.problem.power_w)
    # The steps do not depend on the budget, so a larger budget tries all that a smaller one does.
    level_db = _BACKOFF_STEP_DB * math.floor(to_db(link.problem.power_w or 1e-30) / _BACKOFF_STEP_DB)
    while (
        link.leaks
        and last.design.powers_w.any()
        and last.reception.noise_share("ADC", "tone leakage").max() > 0.01
    ):
        last = spread(from_db(level_db := level_db - _BACKOFF_STEP_DB))
        best = last if last.merit > (best.merit[0], best.merit[1] * _WORTHWHILE) else best
    return best


class _Rounds:
    def __init__(self, link: RealLink, start: Design, tone_odds: float) -> None:
        self._link, self._start, self._tone_odds = link, start, tone_odds
        self._problem, scenario = link.supply(tone_odds), link.channel.scenario
        self._is_fixed = self._problem.coding == "fixed"
        self._may_own = shared_links.may_own(scenario) & (start.owners == np.arange(start.n_mobiles)[:, None])
        self._may_own &= start.has_tones | (start.streams.aims == start.owners)

    def best(self) -> Prediction:
        """Return the best round that keeps the budget."""
        link, problem, start = self._link, self._problem, self._start
        nothing = best = predict(link, shared_links.design_of(link, None, self._tone_odds))
        if not (start.powers_w.any() or start.tones_w.any()):
            return nothing
        last = self._predict(replace(start, tone_odds=self._tone_odds))
        is_findable = np.ones(start.owners.size, np.bool_)
        for number, overshoot_db in enumerate(_OVERSHOOTS_DB):
            near = self._linearised(last, reserve=from_db(overshoot_db / 10))
            threshold = problem.snr_threshold * from_db(overshoot_db)
            aims = replace(problem, power_w=problem.power_w / max(last.excess, 1.0), snr_threshold=threshold)
            found = sharing.solve(aims, replace(near, gains=near.gains * is_findable))
            if found is None or not (found.nats or found.needed_w):
                if number or not self._is_fixed:
                    break
                # What one stream can reach alone shows only near that stream alone.
                alone = np.arange(start.owners.size) == (near.gains.max(axis=0) / near.noise_w).argmax()
                last = self._predict(replace(last.design, powers_w=alone * start.powers_w.sum()))
                continue
            before_w, design = last.design.powers_w, shared_links.design_of(link, found, self._tone_odds)
            last = self._predict(design)
            is_findable &= ~last.reception.is_faint
            if (
                last.excess * max(design.tones_w.sum(), design.downlink_w.sum())
                > problem.power_w * _MOST_EXCESS
            ):
                continue
            best = last if last.merit >= best.merit else best
            is_settled = (design.powers_w <= _SETTLED * before_w) & (before_w <= _SETTLED * design.powers_w)
            if (
                last.is_feasible
                and (last.served == (found.owners >= 0)).all()
                and (number or is_settled.all())
            ):
                break
        best = self._levelled(best) if self._is_fixed else best
        return best if best.is_feasible else nothing

    def _predict(self, design: Design) -> Prediction:
        return predict(self._link, replace(design, split_ratios=None))

    def _levelled(self, best: Prediction) -> Prediction:
        """Move power to streams just short of the threshold, or drop them: near a ceiling, rounds miss."""
        last, is_sent = best, (best.design.powers_w > 0) & best.design.has_data
        for _ in range(_LEVELLING_STEPS):
            data_w, reached = last.design.powers_w, last.effective_snrs / last.thresholds
            if (last.served == is_sent).all() or not reached.any():
                break
            level_w = np.divide(data_w, reached, out=0 * data_w, where=reached > 0)
            level_w = np.where(is_sent, level_w * data_w[is_sent].sum() / level_w.sum(), data_w)
            last = self._predict(replace(last.design, powers_w=level_w))
            best = last if last.merit > best.merit else best
        if (best.served == is_sent).all():
            return best
        fewer = self._predict(replace(best.design, powers_w=best.design.powers_w * (best.served | ~is_sent)))
        return fewer if fewer.merit >= best.merit else best

    def _linearised(self, at: Prediction, reserve: float) -> sharing.SharedLink:
        """Return the link near a prediction, from a probe on each stream in turn, and one on the tones."""
        link, design, here, streams = self._link, at.design, at.reception, np.arange(at.design.owners.size)
        data_w, probe_w = design.powers_w, float(_PROBE * design.powers_w.sum()) or 1e-30
        probed = link.probed(design, at.arrival, here, data_w + probe_w * np.eye(streams.size))
        coupling = np.maximum(probed.mean_noise_w - here.mean_noise_w, 0).T / probe_w
        own, late_w = (streams, streams), here.late_w.mean(axis=-1)
        noise_w, leak = here.mean_noise_w - late_w - coupling @ data_w, None
        if link.leaks and design.tones_w.any():
            louder = link.arrival(replace(design, tones_w=design.tones_w * (1 + _PROBE)))
            more_w = link.probed(design, louder, here, data_w).mean_noise_w - here.mean_noise_w
            leak = np.maximum(more_w, 0) / (_PROBE * design.tones_w.sum())
            noise_w -= leak * design.tones_w.sum()
        # With its own probe, even a stream that is off has a signal. The gain takes in its unevenness.
        signal_w = effective(probed.signal_w[own] / probed.noise_w[own]) * probed.mean_noise_w[own]
        assert at.arrival.gains is not None
        return sharing.SharedLink(
            gains=self._may_own * signal_w / (data_w + probe_w),
            noise_w=np.maximum(noise_w, here.early_w.mean(axis=-1)),
            late_noise_w=late_w * np.where(design.splits > 0, design.splits, 1.0)[design.owners],
            rf_gains=at.arrival.gains * link.trusted[:, None] / reserve,
            coupling=coupling,
            leak=leak,
            takes_turns=self._tone_odds > 0,
        )
