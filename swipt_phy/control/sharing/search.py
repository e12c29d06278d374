"""Who is on, who owns each sub-channel, and where the beams point.

For a set of mobiles, sub-channels go to those who would pay most at the present prices (Zhou, Zhang and Ho,
IEEE TWC 13(4), 2014), in batches that shrink until none helps. The sets are tried from the cheapest mobiles
outward. On few sub-channels prices say little, so there single changes and pairs are tried too. Nothing here
is a proof.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.control.problem import Problem, inverted
from swipt_phy.control.sharing.powers import NOBODY, Powers, SharedLink, Solution
from swipt_phy.control.time_switching import MOST_ODDS, best_odds, stretched

# These trade time against rate. They were set on benchmarks.accuracy.sharing, and on up to 16 mobiles.
_TOLERANCE = 1e-4  # of each try's rate or power
_TRIES = 40, 10  # after which no further set of mobiles is begun: always, and for each mobile
_MOST_PREFIXES = 6
_FEW_CHOICES, _MOST_CHANGES = 40, 400  # single changes and pairs: where, and how many
_LEAST_PRICE = 0.05  # of a watt that feeds a mobile, over the price of one that does not
_FIRST_ODDS = np.array([1 / MOST_ODDS, 1e-3, 0.03, 0.2, 1, 5, 30, 1e3, MOST_ODDS])
_ODDS_STEPS, _GOLDEN_STEPS = 8, 40


def solve(problem: Problem, link: SharedLink) -> Solution | None:
    """Return the best plan found; None if the budget cannot power the mobiles that must run."""
    search = _Search(problem, link)
    found = search.best()
    return search.powers.tidied(found) if found else None


def solve_switching(problem: Problem, link: SharedLink) -> tuple[Solution | None, float]:
    """Return the plan and the tones' time over the data's."""
    plans: dict[float, Solution | None] = {}

    def at(odds: float) -> float:
        if odds not in plans:
            plans[odds] = _Search(stretched(problem, odds), link).best()
        return _nats(plans[odds])

    if not at(MOST_ODDS):
        odds = 1.0 if at(1.0) or plans[1.0] or not plans[MOST_ODDS] else MOST_ODDS
        return solve(stretched(problem, odds), link), odds
    odds = float(best_odds(lambda odds: np.array([at(float(odds[0]))]), _FIRST_ODDS[None], _ODDS_STEPS)[0])
    found = plans[odds]
    for _ in range(2):
        assert found is not None
        odds, found = _best_odds_for(problem, link, found, odds)
        found = max(found, _Search(stretched(problem, odds), link).best(), key=_nats)
    assert found is not None
    return Powers(stretched(problem, odds), link).tidied(found), odds


def _best_odds_for(
    problem: Problem, link: SharedLink, found: Solution, odds: float
) -> tuple[float, Solution]:
    """With the owners settled, the rate has one peak, or an edge below which a mobile goes off."""
    tried = {odds: found}

    def rate(log_odds: float) -> float:
        odds = math.exp(log_odds)
        if solution := Powers(stretched(problem, odds), link)(found.owners, found.aims, 1e-7):
            tried[odds] = solution
        return _nats(solution) / (1 + odds)

    low, high, golden = math.log(max(odds / 30, 1 / MOST_ODDS)), math.log(min(odds * 30, MOST_ODDS)), 0.381966
    inner = math.log(odds)
    best = rate(inner)
    for _ in range(_GOLDEN_STEPS):
        probe = inner + golden * (high - inner if high - inner > inner - low else low - inner)
        if (value := rate(probe)) > best:
            low, high = (inner, high) if probe > inner else (low, inner)
            inner, best = probe, value
        else:
            low, high = (low, probe) if probe > inner else (probe, high)
    return max(tried.items(), key=lambda each: each[1].nats / (1 + each[0]))


def _nats(found: Solution | None) -> float:
    return found.nats if found else 0.0


class _Search:
    def __init__(self, problem: Problem, link: SharedLink) -> None:
        self.powers, self._link, self._is_fixed = Powers(problem, link), link, problem.coding == "fixed"
        self._budget_w, self._subchannels = self.powers.budget_w, np.arange(link.gains.shape[1])
        self._solved: dict[bytes, Solution | None] = {}
        self._sets: dict[bytes, Solution | None] = {}
        # What a watt sent can bring to each mobile at best, and what it then costs to turn it on.
        self._best_gains = link.rf_gains.max(axis=1)
        self._costs_w = np.where(
            self.powers.turn_on_w > 0, inverted(self.powers.turn_on_w, self._best_gains), 0
        )

    @np.errstate(all="ignore")
    def best(self) -> Solution | None:
        nobody = np.zeros(self._costs_w.size, np.bool_)
        if not (best := self._for_set(nobody)):
            return None
        can_talk = self._link.gains.any(axis=1) & (self._costs_w <= self._budget_w)
        order = [m for m in np.lexsort((-self._link.gains.max(axis=1), self._costs_w)) if can_talk[m]]
        is_on, most_tries = nobody, _TRIES[0] + _TRIES[1] * min(len(order), 16)
        # The best count of the cheapest mobiles, in ever finer steps.
        count, step = 0, math.ceil(len(order) / _MOST_PREFIXES) or 1
        counts: Iterable[int] = range(len(order), 0, -step)
        while step:
            for each in counts:
                chosen = np.isin(np.arange(nobody.size), order[: max(each, 0)])
                if self._is_better(found := self._for_set(chosen), best):
                    best, is_on, count = found, chosen, each
            step //= 2
            counts = (count - step, count + step)
        # Then one mobile more, one fewer, or one for another.
        is_moving = True
        while is_moving:
            is_moving = False
            pairs = ([m, other] for m in order[::-1] if is_on[m] for other in order if not is_on[other])
            for changed in itertools.chain(([m] for m in order), pairs):
                if len(self._solved) > most_tries:
                    break
                chosen = is_on.copy()
                chosen[changed] ^= True
                if is_moving := self._is_better(found := self._for_set(chosen), best):
                    best, is_on = found, chosen
                    break
        assert best is not None
        return self._polished(best) if np.count_nonzero(self._link.gains) <= _FEW_CHOICES else best

    def _is_better(self, found: Solution | None, best: Solution | None) -> bool:
        """At equal fixed rates, less power is better: it may make room for a stream."""
        if not (found and best):
            return bool(found)
        if self._is_fixed and math.isclose(found.nats, best.nats):
            return found.needed_w < best.needed_w * (1 - _TOLERANCE)
        return found.nats > best.nats * (1 + (0 if self._is_fixed else _TOLERANCE / 10))

    def _solve(self, owners: Ints, aims: Ints) -> Solution | None:
        """A downlink's beams follow its data. Tones have beams of their own."""
        if self._link.spill is None:
            aims = 0 * aims
        elif self.powers.is_split:
            aims = np.where(owners >= 0, owners, aims)
        else:
            is_needy = self.powers.must_run | np.isin(np.arange(self._costs_w.size), owners)
            aims = self._tone_aims(is_needy & ~self.powers.has_battery)
        if (key := owners.tobytes() + aims.tobytes()) not in self._solved:
            self._solved[key] = self.powers(owners, aims, _TOLERANCE)
        return self._solved[key]

    def _tone_aims(self, is_needy: Bools) -> Ints:
        """Each needy mobile gets a good sub-channel for a tone; the others go where they serve all best."""
        aims: Ints = self._link.worths(np.nan_to_num(is_needy / self._best_gains, posinf=0)).argmax(axis=0)
        needy = np.flatnonzero(is_needy)
        rows, columns = linear_sum_assignment(np.log(self._link.rf_gains[needy] + 1e-300), maximize=True)
        aims[columns] = needy[rows]
        return aims

    def _for_set(self, is_on: Bools) -> Solution | None:
        if (key := is_on.tobytes()) not in self._sets:
            best = None
            for found in itertools.starmap(self._solve, self._starts(is_on)):
                best = found if self._is_better(found, best) else best
            self._sets[key] = self._traded(best, is_on) if best and is_on.any() else best
        return self._sets[key]

    def _starts(self, is_on: Bools) -> Iterator[tuple[Ints, Ints]]:
        """Give each mobile a sub-channel. At a variable rate, share out the others too."""
        link, powers, talkers = self._link, self.powers, np.flatnonzero(is_on)
        snrs = link.gains[talkers] / (link.noise_w + link.late_noise_w)
        if self._is_fixed:
            merits = (
                -powers.thresholds[talkers, None]
                / snrs
                * (1 + powers.is_uplink / self._best_gains[talkers, None])
            )
            merits = -np.log(-np.nan_to_num(merits, neginf=-1e300))
        elif powers.is_uplink:
            # Each mobile has its own power to spread, so each gets what is good for it; of equal ones, in
            # turn.
            turns = self._subchannels % max(talkers.size, 1) == np.arange(talkers.size)[:, None]
            merits = snrs / snrs.max(axis=1, keepdims=True) + 1e-9 * turns
        else:
            merits = powers.weights[talkers, None] * np.log1p(snrs * self._budget_w / self._subchannels.size)
        merits = np.where(snrs > 0, merits, -1e9)
        rest, losses = np.full(self._subchannels.size, NOBODY), merits
        if talkers.size and not self._is_fixed:
            rest = np.where(snrs.any(axis=0), talkers[merits.argmax(axis=0)], NOBODY)
            losses = merits - np.maximum(merits.max(axis=0), 0)
        aims = (
            self._tone_aims(powers.must_run | is_on & ~powers.has_battery)
            if link.spill is not None
            else 0 * rest
        )
        # A mobile that must run may need a beam to itself, or do better on what spills from the others'.
        fed = np.flatnonzero(powers.must_run & (powers.is_split and link.spill is not None))
        for beamed in (fed, fed[:0])[: 1 + bool(fed.size)]:
            feeding = np.log(link.rf_gains[beamed] + 1e-300) - (rest >= 0) * np.max(merits, axis=0, initial=0)
            rows, columns = linear_sum_assignment(np.vstack([losses, feeding]), maximize=True)
            owners, pointed = rest.copy(), aims.copy()
            pointed[columns] = np.append(talkers, beamed)[rows]
            owners[columns] = np.where(link.gains[pointed[columns], columns] > 0, pointed[columns], NOBODY)
            yield owners, pointed

    def _traded(self, best: Solution, is_on: Bools) -> Solution:
        """Hand over the sub-channels with the best bids, in batches."""
        is_open = (self._link.gains > 0) & is_on[:, None]
        size = math.ceil(self._subchannels.size / (4 if self.powers.is_uplink else 1))
        bids, failures = None, 0
        while failures < (3 if self._is_fixed else 1):
            bids = np.where(is_open, self._bids(best), 0.0) if bids is None else bids
            highest, bidders = bids.max(axis=0), bids.argmax(axis=0)
            batch = np.argsort(-highest, kind="stable")[: min(size, np.count_nonzero(highest > 0))]
            if not batch.size:
                break
            owners = best.owners.copy()
            owners[batch] = bidders[batch]
            # A mobile without a sub-channel has no price, so each keeps one here.
            for k in batch[::-1] if np.unique(owners[owners >= 0]).size < is_on.sum() else ():
                owners[k] = (
                    owners[k] if (owners == best.owners[k]).any() or best.owners[k] < 0 else best.owners[k]
                )
            if self._is_better(found := self._solve(owners, best.aims), best):
                assert found is not None
                best, bids = found, None
            elif (size := batch.size // 2) == 0:
                is_open[bidders[batch], batch] = bids[bidders[batch], batch] = 0
                size, failures = 1, failures + 1
        return best

    def _bids(self, at: Solution) -> Floats:
        """Return how much each mobile would gain the plan on each sub-channel, over its present owner."""
        link, powers, has_owner = self._link, self.powers, at.owners >= 0
        noise_w = link.noise_w + (0 if link.coupling is None else link.coupling @ at.data_w)
        floors_w = (noise_w + link.late_noise_w / at.splits[:, None]) / link.gains
        worths = link.worths(at.rf_prices) * powers.is_split
        prices = at.data_prices[:, None] - worths
        here = (at.owners, self._subchannels)
        if not self._is_fixed:
            # Each would water-fill at its price, but can spend no more than there is.
            most_w = (
                np.bincount(at.owners[has_owner], at.data_w[has_owner], len(prices))[:, None]
                if powers.is_uplink
                else self._budget_w
            )
            weights = powers.weights[:, None]
            sent_w = np.clip(np.where(prices > 0, weights / prices, math.inf) - floors_w, 0, most_w)
            profits = np.nan_to_num(weights * np.log1p(sent_w / floors_w) - prices * sent_w)
            gains: Floats = profits - np.where(has_owner, profits[here], 0)
            return gains * (gains > _TOLERANCE * at.nats / self._subchannels.size)
        # At a fixed rate the bid is the rate gained for a watt.
        sent_w = powers.thresholds[:, None] * floors_w
        alone = np.where(powers.has_battery, self._budget_w / powers.problem.battery_w, 1 / self._best_gains)
        costs_w = sent_w * (
            np.maximum(prices, 0) + _LEAST_PRICE * (alone[:, None] if powers.is_uplink else 1)
        )
        more_w = costs_w - np.where(has_owner, costs_w[here], 0)
        more_w += at.feeding_w * np.maximum(worths[at.aims, self._subchannels] - worths, 0)
        more_nats = powers.stream_nats[:, None] - np.where(has_owner, powers.stream_nats[at.owners], 0)
        is_saving = (more_nats >= 0) & (more_w < -_TOLERANCE * at.needed_w)
        bids = np.where(
            is_saving,
            1e6 * at.nats / self._budget_w * (1 - more_w / self._budget_w),
            more_nats / np.maximum(more_w, 1e-300),
        )
        if powers.is_uplink:
            left_w = powers.problem.battery_w - np.bincount(
                at.owners[has_owner], at.data_w[has_owner], len(prices)
            )
            bids[powers.has_battery[:, None] & (sent_w > left_w[:, None])] = 0
        return np.asarray(np.nan_to_num(bids))

    def _polished(self, best: Solution) -> Solution:
        """Take any single change, or pair of them, that helps."""
        most_tries = len(self._solved) + _MOST_CHANGES
        while True:
            for owners, aims in self._neighbours(best):
                if len(self._solved) > most_tries:
                    return best
                if self._is_better(found := self._solve(owners, aims), best):
                    assert found is not None
                    best = found
                    break
            else:
                return best

    def _neighbours(self, at: Solution) -> Iterator[tuple[Ints, Ints]]:
        """A change is a sub-channel, its owner and its beam."""
        link, powers, owners = self._link, self.powers, at.owners.tolist()
        can_own = (link.gains.T > 0) & (self._costs_w <= self._budget_w)
        changes = [(k, m, m) for k, m in np.argwhere(can_own).tolist() if m != owners[k]]
        changes += [
            (k, NOBODY, at.aims[k])
            for k, m in enumerate(owners)
            if m >= 0 and (self._is_fixed or owners.count(m) == 1)
        ]
        if powers.is_split and link.spill is not None:
            needy = [
                m
                for m in np.flatnonzero(powers.must_run | np.isin(np.arange(len(can_own.T)), owners))
                if powers.turn_on_w[m]
            ]
            changes += [
                (k, NOBODY, int(m))
                for k in range(len(owners))
                for m in needy
                if m != at.aims[k] and (owners[k] < 0 or powers.must_run[m])
            ]
        nats = [*powers.stream_nats.tolist(), 0.0]
        for batch in itertools.chain(zip(changes), itertools.combinations(changes, 2)):
            (first, owner, _), (last, other, _) = batch[0], batch[-1]
            if self._is_fixed:
                # Only a higher rate is worth a pair.
                is_worth = sum(nats[m] - nats[owners[k]] for k, m, _ in batch) > (
                    1e-9 if batch[1:] else -1e-9
                )
            else:
                is_worth = not batch[1:] or (owner, other) == (owners[last], owners[first])
            if is_worth and (first != last or not batch[1:]):
                new_owners, aims = at.owners.copy(), at.aims.copy()
                for k, m, aim in batch:
                    new_owners[k], aims[k] = m, aim
                yield new_owners, aims
