"""Power control that knows the hardware impairments: the general planner, inside the refinement loop.

The plan for ideal hardware is the start, and settles the owners and the beams. Each round solves the link
as linearised at the last design. That model is only local, so it is followed with care:

- A *selection* is who is served: the streams at a fixed rate, the mobiles at a variable one. While a design
  misses its limits, the next round may only shrink its selection. Once it holds, any new one may be tried.
- Where a selection stays and the rate rises less than the model promised, the step is halved.

A design *holds* (`is_confirmed`) if its prediction stays within the budget, serves just the streams that it
sends data on, and leaves no mobile short of energy. A *rate* is the weighted sum rate over the slot, in nats.
A prediction's `merit` is (is feasible, rate), compared in that order. Its `power_overshoot` is the power that
the hardware sends over the planned power. `margin` is the power ratio by which `refine` asks a round to aim
above the SINR limits. A stream is *faint* if the pilot receiver cannot find its frames.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.units import from_db, to_db
from swipt_phy.control import sharing
from swipt_phy.plan import shared_links
from swipt_phy.plan.costs.link import ImpairedLink
from swipt_phy.plan.design import Design
from swipt_phy.plan.impairment_names import ADC, TONE_LEAKAGE
from swipt_phy.plan.linearisation import linearised
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import Prediction, predict
from swipt_phy.plan.refinement import Round, refine

_MOST_EXCESS = 1 + ImpairedLink.power_error / 4  # the hardware may send this much more than was planned
_WORTHWHILE = 1.001  # a rise of the rate for which another round is made
_MOST_HALVINGS = 5  # of the budget, for other starts
_STEPS = (0.5, 0.25, 0.125)  # toward a design that disappoints
_SUFFICIENT_RISE = 0.3  # of what the model promised for a step: Armijo's rule
_HARVEST_MARGIN_EXPONENT = 0.1  # a harvest is predicted more closely than an SINR, so it gets less margin
# Equal tones that leak are also tried weaker, at whole multiples of this, and taken if they gain this much.
_BACKOFF_STEP_DB = 0.5
_WORTH_A_BACKOFF = 1.002
_WEAKEST_DBW = -90  # the search for that level ends here
_PAST_PEAK = 0.8  # of the best rate so far: the tones are now too weak for the mobiles


def solve(link: ImpairedLink, tone_gains: Floats) -> Design:
    """Return the best design found, or one that sends nothing if none is feasible.

    The candidates are the refined ideal plan, those refined from ideal plans for lower budgets, and equal
    powers. `tone_gains` are the tones' power gains, which only the ideal plans use.
    """
    scenario = link.channel.scenario
    if scenario.policy == "equal":
        return _best_equal(link).design
    budget_w = link.problem.power_w
    start = _ideal_plan(link, tone_gains, budget_w)
    best = _refined(link, start.design)

    # Where mobiles compete, an ideal plan for less power may have better owners or beams for this hardware.
    layouts = {_layout_of(start.design)}
    for share in _lower_budgets(link, start, best):
        if not _may_beat(start, best):
            break
        start = _ideal_plan(link, tone_gains, share * budget_w)
        if _may_beat(start, best) and _layout_of(start.design) not in layouts:
            layouts.add(_layout_of(start.design))
            best = _better(_refined(link, start.design), best)

    if not scenario.divides_slot:
        # Spreading the power also spreads its distortion, which the linear model cannot see.
        best = _better(_equal(link, link.problem.power_w), best)
    if scenario.coding == "fixed" and not _dithers_adc(best):
        best = _dithered(link, best)
    return best.design


def _ideal_plan(link: ImpairedLink, tone_gains: Floats, budget_w: float) -> Prediction:
    """Plan for ideal hardware and this budget, and predict that design on ideal hardware too."""
    problem = replace(link.problem, power_w=budget_w)
    ideal = LinkModel(link.channel, problem, link.accounting, link.tone_shape)
    return predict(ideal, replace(shared_links.solve_ideal(ideal, tone_gains), optimality_gap=math.nan))


def _lower_budgets(link: ImpairedLink, ideal: Prediction, refined: Prediction) -> list[float]:
    """Return shares of the budget, from the largest down; none where mobiles do not compete.

    They are 1/2, 1/4, and so on. If `refined` serves fewer streams than `ideal`, there is one more: the least
    ratio, over the mobiles, of the RF power that the ideal design surely brings with impairments to that
    without, and at most 1.
    """
    if not link.accounting.couples_mobiles or link.channel.scenario.n_mobiles == 1:
        return []
    halvings = [0.5**n for n in range(1, _MOST_HALVINGS + 1)]
    if refined.served.sum() >= ideal.served.sum():
        return halvings
    # The hardware cost a stream, so the first start is an ideal link that feeds its mobiles as poorly.
    link = link.under(ideal.design.streams)
    real_w = link.arrival(ideal.design).counted_w * link.input_derating
    is_fed = ideal.arrival.counted_w > 0
    kept = float(np.min(real_w[is_fed] / ideal.arrival.counted_w[is_fed], initial=1.0))
    return sorted([kept, *halvings], reverse=True)


def _refined(link: ImpairedLink, start: Design) -> Prediction:
    """Return the best round from `start`, on its streams; or silence, if no round is feasible."""
    link = link.under(start.streams)
    planner = _AwarePlanner(link, start)
    best = refine(planner.next_round, planner.round_of(start))
    is_feasible = best.merit[0]
    return best.prediction if is_feasible else predict(link, planner.silence)


def _dithers_adc(prediction: Prediction) -> bool:
    """Whether every served stream's receiver gets enough signal for the ADC's error to be white noise."""
    return not ((np.asarray(prediction.reception.dither_shortfalls) > 1) & prediction.served).any()


def _dithered(link: ImpairedLink, plan: Prediction) -> Prediction:
    """Return a fixed-rate plan with signals strong enough to dither the ADC, if that costs no rate.

    Such a plan sends only what its thresholds need. Under the tones' leak that may be a fraction of the
    ADC's step, where the prediction does not hold.
    """
    planner = _AwarePlanner(link.under(plan.design.streams), plan.design)
    start = planner.dithering_round_of(plan.design)
    best = refine(planner.next_dithering_round, start)
    return best.prediction if best.is_confirmed else plan


def _layout_of(design: Design) -> bytes:
    """What the rounds leave as it is: the owners, the beams, and where power is sent without data."""
    only_feeds = (design.powers_w > 0) & ~design.has_data
    return design.owners.tobytes() + design.streams.beam_targets.tobytes() + only_feeds.tobytes()


def _may_beat(ideal: Prediction, best: Prediction) -> bool:
    """Impairments only lower a plan's rate, and a plan that serves fewer mobiles seldom has a higher one."""
    return _is_better(ideal, best) and bool(ideal.active.sum() >= best.active.sum())


def _is_better(one: Prediction, other: Prediction, least_rise: float = _WORTHWHILE) -> bool:
    """Whether `one` wins by feasibility or, at a tie, by more than the factor `least_rise` in rate."""
    is_feasible, rate = other.merit
    return one.merit > (is_feasible, least_rise * rate)


def _better(candidate: Prediction, best: Prediction, least_rise: float = _WORTHWHILE) -> Prediction:
    return candidate if _is_better(candidate, best, least_rise) else best


@dataclass(frozen=True)
class _AwareRound(Round):
    asked: Design  # a mobile that lacks the power sends less than this
    is_final: bool = False  # no round follows this one


class _AwarePlanner:
    """The solver of the refinement loop, and what it remembers between rounds."""

    def __init__(self, link: ImpairedLink, start: Design) -> None:
        scenario = link.channel.scenario
        self._link = link
        self._is_fixed_rate = scenario.coding == "fixed"
        self._chooses_tone_share = scenario.policy == "time-switching"
        # The start's owners stay. (n_mobiles, n_streams)
        is_owner = start.owners == np.arange(start.n_mobiles)[:, None]
        self._may_own = shared_links.may_own(scenario) & is_owner
        self._was_faint = np.zeros(start.owners.size, np.bool_)
        self._tried_selections: set[bytes] = set()
        # Sends nothing. Where tones and data take turns, the tones' time ratio is 1; otherwise it is 0.
        self.silence = shared_links.design_of(link, None, float(scenario.divides_slot))

    def round_of(self, design: Design) -> _AwareRound:
        """Predict a design, with its split ratios chosen anew.

        The round's merit is (is feasible and within the budget, rate, holds). So of two designs that give the
        same rate, the one that holds is better.
        """
        prediction = predict(self._link, replace(design, split_ratios=None))
        is_within_budget = (
            prediction.power_overshoot * design.peak_w <= self._link.problem.power_w * _MOST_EXCESS
        )
        serves_all = (prediction.served == _data_streams(design)).all()
        is_confirmed = bool(is_within_budget and serves_all and not prediction.energy_outage.any())
        is_feasible, rate = prediction.merit
        merit = (is_feasible and is_within_budget, rate, is_confirmed)
        return _AwareRound(prediction, merit, is_confirmed, asked=design)

    def next_round(self, last: _AwareRound, margin: float) -> _AwareRound | None:
        """Return the round after `last`, or None to stop.

        1. If `last` does not hold, solve again within its selection.
        2. Otherwise solve on all streams. Take a new selection that promises a worthwhile rise, unless it was
           tried before: then solve within the old one.
        3. If no worthwhile rise is promised, stop: at once at a fixed rate, else after this design.
        4. Otherwise step toward the solution.
        """
        if last.is_final:
            return None
        self._was_faint |= last.prediction.reception.fails_acquisition
        model = self._model(last.prediction, margin)
        selection = self._selection(last.asked)
        if not last.is_confirmed:
            design, _ = self._solved(model, last.prediction, margin, selection)
            return self.round_of(design)

        design, promised_rate = self._solved(model, last.prediction, margin)
        new_selection = self._selection(design)
        rate = last.merit[1]
        if promised_rate > _WORTHWHILE * rate and (new_selection != selection).any():
            if new_selection.tobytes() not in self._tried_selections:
                self._tried_selections.add(new_selection.tobytes())
                return self.round_of(design)
            design, promised_rate = self._solved(model, last.prediction, margin, selection)
        if promised_rate <= _WORTHWHILE * rate:
            return None if self._is_fixed_rate else replace(self.round_of(design), is_final=True)
        return self._stepped(last, design, promised_rate)

    def dithering_round_of(self, design: Design) -> _AwareRound:
        """Like `round_of`, where a design holds only if it also dithers the ADC."""
        plain = self.round_of(design)
        is_confirmed = plain.is_confirmed and _dithers_adc(plain.prediction)
        is_feasible, rate, _ = plain.merit
        return replace(plain, merit=(is_feasible, rate, is_confirmed), is_confirmed=is_confirmed)

    def next_dithering_round(self, last: _AwareRound, margin: float) -> _AwareRound | None:
        """Solve again within the selection, with each stream's target raised to the SINR that dithers."""
        if last.is_confirmed:
            return None
        prediction = last.prediction
        self._was_faint |= prediction.reception.fails_acquisition
        dithering_snrs = prediction.effective_snrs * prediction.reception.dither_shortfalls
        target_rises = np.maximum(dithering_snrs / prediction.thresholds, 1.0)
        model = self._model(prediction, margin)
        model = replace(model, gains=model.gains / target_rises)
        design, _ = self._solved(model, prediction, margin, self._selection(last.asked))
        return self.dithering_round_of(design)

    def _selection(self, design: Design) -> Bools:
        """Return the streams that are selected; at a variable rate, all of each mobile that has data."""
        has_data = _data_streams(design)
        if self._is_fixed_rate:
            return has_data
        return np.isin(design.owners, design.owners[has_data])

    def _model(self, prediction: Prediction, margin: float) -> sharing.SharedLink:
        """Return the link as linearised at `prediction`, with no gain where a mobile may not own a stream.

        A stream that was ever faint is raised at a fixed rate, and left out at a variable one. The gains to
        the rectennas are lowered by their part of the margin.
        """
        if self._is_fixed_rate:
            model = linearised(self._link, prediction, must_be_raised=self._was_faint)
            may_own = self._may_own
        else:
            model = linearised(self._link, prediction, must_be_raised=np.zeros_like(self._was_faint))
            may_own = self._may_own & ~self._was_faint
        rf_gains = model.rf_gains / margin**_HARVEST_MARGIN_EXPONENT
        return replace(model, gains=model.gains * may_own, rf_gains=rf_gains)

    def _solved(
        self, model: sharing.SharedLink, last: Prediction, margin: float, within: Bools | None = None
    ) -> tuple[Design, float]:
        """Return the model's best design, on any streams or `within` these, and the rate that it promises.

        The budget is divided by the last overshoot, if that is above 1. At a fixed rate the data's gains are
        divided by `margin`, so that the solver aims that far above the threshold.
        """
        time_ratio = last.design.time_ratio if self._chooses_tone_share else self.silence.time_ratio
        problem = self._link.problem if self._chooses_tone_share else self._link.supply_problem(time_ratio)
        problem = replace(problem, power_w=problem.power_w / max(last.power_overshoot, 1.0))
        if self._is_fixed_rate:
            model = replace(model, gains=model.gains / margin)
        if within is not None:
            model = replace(model, gains=model.gains * within)
        if self._chooses_tone_share:
            # A design without data says nothing of where the best share lies.
            near_time_ratio = time_ratio if last.design.powers_w.any() else 0.0
            solution, time_ratio = sharing.solve_switching(problem, model, near_time_ratio)
        else:
            solution = sharing.solve(problem, model)
        design = shared_links.design_of(self._link, solution, time_ratio)
        return design, (design.data_share * solution.rate_nats if solution else 0.0)

    def _stepped(self, last: _AwareRound, target: Design, promised_rate: float) -> _AwareRound | None:
        """Go toward the target for as far as the model holds: a backtracking line search.

        The step s is halved from 1 until best rate − last rate ≥ `_SUFFICIENT_RISE` · s · (promised − last
        rate), or `_STEPS` ends. Return None if no step beats `last`. At a fixed rate, or if the target does
        not hold, the whole step is taken.
        """
        rate = last.merit[1]
        best = self.round_of(target)
        if self._is_fixed_rate or not best.is_confirmed:
            return best
        step = 1.0
        for shorter_step in _STEPS:
            if best.merit[1] - rate >= _SUFFICIENT_RISE * step * (promised_rate - rate):
                break
            step = shorter_step
            tried = self.round_of(_between(last.prediction.design, target, step))
            best = max(best, tried, key=lambda candidate: candidate.merit)
        return best if best.merit > last.merit else None


def _data_streams(design: Design) -> Bools:
    return design.has_data & (design.powers_w > 0)


def _between(start: Design, end: Design, step: float) -> Design:
    """Return the design that lies this share of the way from `start` to `end`."""
    return replace(
        end,
        has_data=_data_streams(start) | _data_streams(end),
        powers_w=start.powers_w + step * (end.powers_w - start.powers_w),
        tones_w=start.tones_w + step * (end.tones_w - start.tones_w),
        time_ratio=start.time_ratio + step * (end.time_ratio - start.time_ratio),
    )


def _equal(link: ImpairedLink, budget_w: float) -> Prediction:
    """Return equal powers, less what the hardware would send beyond the budget."""
    prediction = predict(link, shared_links.equal(link, budget_w))
    if prediction.power_overshoot <= _MOST_EXCESS:
        return prediction
    return predict(link, shared_links.equal(link, budget_w / prediction.power_overshoot))


def _best_equal(link: ImpairedLink) -> Prediction:
    """Step equal tones down for as long as their leak disturbs the data, and return the best level.

    The levels do not depend on the budget, so a larger budget tries all that a smaller one does.
    """
    best = latest = _equal(link, link.problem.power_w)
    if not (link.leaks and link.problem.power_w):
        return best
    level_dbw = _BACKOFF_STEP_DB * math.ceil(to_db(link.problem.power_w) / _BACKOFF_STEP_DB)
    # The leak disturbs while it and the ADC's noise are over 1 % of any stream's noise.
    while level_dbw > _WEAKEST_DBW and latest.reception.noise_share(ADC, TONE_LEAKAGE).max() > 0.01:
        level_dbw -= _BACKOFF_STEP_DB * _steps_to_next_stream(latest, best)
        latest = _equal(link, from_db(level_dbw))
        best = _better(latest, best, least_rise=_WORTH_A_BACKOFF)
        serves_all = link.problem.coding == "fixed" and (best.served == best.design.has_data).all()
        is_past_peak = latest.weighted_nats < _PAST_PEAK * best.weighted_nats
        if serves_all or is_past_peak or not latest.design.powers_w.any():
            break
    return best


def _steps_to_next_stream(latest: Prediction, best: Prediction) -> int:
    """Return how many steps the tones must fall, at least, before a stream that `best` lacks can be served.

    Tones that are x times weaker leave at least 1 / x of the noise N of the antenna, the ADC and the leak,
    and pay for no more signal S. So a fixed rate's threshold θ needs x ≥ θ N / S.
    """
    link = latest.link
    if link.problem.coding != "fixed" or link.channel.scenario.may_overdrive:
        return 1
    reception = latest.reception
    leak_noise_w = reception.noise_share(ADC, TONE_LEAKAGE) * reception.mean_noise_w
    snrs = reception.signal_w.mean(axis=-1) / (reception.thermal_w.mean(axis=-1) + leak_noise_w)
    nearest = np.max(snrs / latest.thresholds, where=~best.served, initial=0.0)
    if nearest == 0:
        return 1
    return max(math.floor(-to_db(nearest) / _BACKOFF_STEP_DB), 1)
