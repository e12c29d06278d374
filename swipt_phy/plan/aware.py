"""Power control for real parts: predict, solve the problem that holds nearby, and predict again."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.units import from_db, to_db
from swipt_phy.control import sharing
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
_LEVELLING_STEPS, _LONE_TRIES = 4, 8
_PROBE = 1e-4  # of the data's power, added to each stream in turn to find how it disturbs the others
_MOST_EXCESS = 1 + RealLink.power_error / 4  # real parts may send this much more than was planned
# Even tones that leak are also tried weaker, at whole multiples of this, and taken if they gain this much.
_BACKOFF_STEP_DB, _WORTHWHILE, _WEAKEST_DB = 0.5, 1.002, -90


def solve(link: RealLink, tone_gains: Floats) -> Design:
    """Start from the plan for ideal parts, which also settles the owners and the beams."""
    budget_w, scenario = link.problem.power_w, link.channel.scenario
    if scenario.policy == "equal":
        return _equal_within(link).design
    ideal = LinkModel(link.channel, link.problem, link.counts_all, link.tone_shape)
    start = _ideal_design(ideal, tone_gains, budget_w)
    plans = [_refined(link, start)]
    if link.counts_all and ((hoped := predict(ideal, start)).active > plans[0].active).any():
        # Real parts turned a mobile off, so the owners are chosen again for an ideal link that is as weak.
        kept = predict(link, start).arrival.counted_w * link.trusted / (hoped.arrival.counted_w + 1e-300)
        weaker_w = budget_w * np.min(kept, where=kept > 0, initial=1) / _MOST_EXCESS
        plans.append(_refined(link, _ideal_design(ideal, tone_gains, weaker_w)))
    if scenario.coding == "fixed" and not scenario.divides_slot:
        # A step at the threshold can hide from the rounds what even powers reach.
        plans.append(_equal(link, budget_w))
    if scenario.coding == "fixed" and np.min(link.problem.snr_threshold) < link.findable_snr:
        # A stream at so low a threshold may be too faint to find, unless it is sent above it.
        aims = replace(link.problem, snr_threshold=np.maximum(link.problem.snr_threshold, link.findable_snr))
        plans.append(predict(link, _refined(replace(link, problem=aims), start).design))
    if scenario.coding == "fixed" and not (scenario.has_tones or any(each.merit[1] for each in plans)):
        # Near a ceiling the rounds wander from set to set, where one stream alone may still reach it.
        # The rounds' own lone start covers links with tones, and only a first round that finds nothing.
        best = np.argsort(-link.channel.data_gains)[:_LONE_TRIES, None] == np.arange(link.channel.owners.size)
        lone = (predict(link, link.design(budget_w * row, 0.0 * row)) for row in best)
        plans += [each for each in lone if each.excess <= _MOST_EXCESS and each.merit[1]]
    return max(plans, key=lambda each: each.merit).design


def _ideal_design(link: LinkModel, tone_gains: Floats, budget_w: float) -> Design:
    """Echoes can help, so what ideal parts cannot serve is still tried, as if with more power."""
    planner = shared_links if link.counts_all else ideal_parts
    for tried_w in (budget_w, 100 * budget_w):
        design: Design = planner.solve(
            replace(link, problem=replace(link.problem, power_w=tried_w)), tone_gains
        )
        if design.powers_w.any() or design.tones_w.any():
            break
    return design


def _refined(link: RealLink, start: Design) -> Prediction:
    link, scenario = link.under(start.streams), link.channel.scenario
    best = _Rounds(link, start, float(scenario.divides_slot)).best()
    if scenario.policy == "time-switching":
        return max(best, _Rounds(link, start, None).best(), key=lambda each: each.merit)
    return best


def _equal(link: RealLink, budget_w: float) -> Prediction:
    even = predict(link, shared_links.equal(link, budget_w))
    is_within = even.excess <= _MOST_EXCESS
    return even if is_within else predict(link, shared_links.equal(link, budget_w / even.excess))


def _equal_within(link: RealLink) -> Prediction:
    """The steps down do not depend on the budget, so a larger budget tries all that a smaller one does."""
    best = last = _equal(link, link.problem.power_w)
    level_db = _BACKOFF_STEP_DB * math.ceil(to_db(link.problem.power_w or 1e-30) / _BACKOFF_STEP_DB)
    while (
        link.leaks
        and level_db > _WEAKEST_DB
        and last.reception.noise_share("ADC", "tone leakage").max() > 0.01
    ):
        last = _equal(link, from_db(level_db := level_db - _BACKOFF_STEP_DB))
        best = last if last.merit > (best.merit[0], best.merit[1] * _WORTHWHILE) else best
        if not last.design.powers_w.any():
            break
    return best


class _Rounds:
    """Without `tone_odds`, each round chooses those too."""

    def __init__(self, link: RealLink, start: Design, tone_odds: float | None) -> None:
        self._link, self._start, self._tone_odds = link, start, tone_odds
        self._is_fixed, mobiles = link.problem.coding == "fixed", np.arange(start.n_mobiles)
        self._may_own = shared_links.may_own(link.channel.scenario) & (start.owners == mobiles[:, None])

    def best(self) -> Prediction:
        """Return the best round that keeps the budget."""
        link, start, odds = self._link, self._start, self._tone_odds
        problem = link.supply(odds or 0)
        nothing = best = predict(link, shared_links.design_of(link, None, 1.0 if odds is None else odds))
        if not (start.powers_w.any() or start.tones_w.any()):
            return nothing
        last = self._predict(start)
        is_findable = np.ones(start.owners.size, np.bool_)
        for number, overshoot_db in enumerate(_OVERSHOOTS_DB):
            near = self._linearised(last, reserve=from_db(overshoot_db / 10))
            threshold = problem.snr_threshold * from_db(overshoot_db)
            aims = replace(problem, power_w=problem.power_w / max(last.excess, 1.0), snr_threshold=threshold)
            near = replace(near, gains=near.gains * is_findable)
            if self._tone_odds is None:
                found, odds = sharing.solve_switching(aims, near, odds or 0.0)
            else:
                found = sharing.solve(aims, near)
            if found is None or not (found.nats or found.needed_w):
                if number or not self._is_fixed:
                    break
                # What one stream can reach alone shows only near that stream alone.
                alone = np.arange(start.owners.size) == (near.gains.max(axis=0) / near.noise_w).argmax()
                last = self._predict(replace(last.design, powers_w=alone * start.powers_w.sum()))
                continue
            before_w, design = last.design.powers_w, shared_links.design_of(link, found, odds or 0.0)
            last = self._predict(design)
            is_findable &= ~last.reception.is_faint
            sent_w = last.excess * max(design.tones_w.sum(), design.downlink_w.sum())
            if sent_w > problem.power_w * _MOST_EXCESS:
                continue
            best = last if last.merit >= best.merit else best
            is_as_planned = last.is_feasible and (last.served == (found.owners >= 0)).all()
            is_settled = (design.powers_w <= _SETTLED * before_w) & (before_w <= _SETTLED * design.powers_w)
            if is_as_planned and (number or is_settled.all()):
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
        # A probe far below the link's own scale would be lost in the rounding of the noise.
        data_w = design.powers_w
        probe_w = float(_PROBE * (data_w.sum() or self._start.powers_w.sum())) or 1e-30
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
            late_noise_w=late_w * design.stream_splits,
            rf_gains=at.arrival.gains * link.trusted[:, None] / reserve,
            coupling=coupling,
            leak=leak,
            takes_turns=design.tone_odds > 0,
        )
