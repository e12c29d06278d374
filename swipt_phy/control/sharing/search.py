"""The search for who is on, and who owns what. Nothing here is a proof.

Sets of mobiles are tried from the cheapest outward. Within a set, sub-channels go to those who would pay most
at the present prices (Zhou, Zhang and Ho, IEEE TWC 13(4), 2014), in batches that shrink until none helps. On
few sub-channels prices say little, so there single changes and pairs are tried too.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from swipt_phy.base.arrays import Bools, Ints
from swipt_phy.control.problem import Problem
from swipt_phy.control.sharing.bids import bids, first_choices, tone_aims
from swipt_phy.control.sharing.fixed_rate import least_power
from swipt_phy.control.sharing.link import NOBODY, Setting, SharedLink, Solution
from swipt_phy.control.sharing.variable_rate import highest_rate, tidied

# These trade time against rate. They were set on the cases of benchmarks.accuracy.sharing, up to 16 mobiles.
_TOLERANCE, _FINAL_TOLERANCE = 1e-4, 1e-10  # of each try's rate or power, and of the last one's
_TRIES_A_MOBILE, _MOST_TRIES = 16, 400  # after which no further set of mobiles is begun
_FIRST_COUNTS = 6
_FEW_CHOICES, _MOST_CHANGES = 40, 400  # single changes and pairs: up to this many owners' choices, and tries
_Change = tuple[int, int, int]  # a sub-channel, its new owner and its beam's new aim


def solve(problem: Problem, link: SharedLink) -> Solution | None:
    """Return the best plan found; None if the budget cannot power the mobiles that must run."""
    search = Search(Setting(problem, link))
    return search.finished(search.best())


@np.errstate(all="ignore")
def powers(setting: Setting, owners: Ints, aims: Ints, tolerance: float) -> Solution | None:
    """Return the best powers for these owners and beams, if the budget reaches."""
    found = (least_power if setting.is_fixed or owners.max() < 0 else highest_rate)(
        setting, owners, aims, tolerance
    )
    return found if found and found.needed_w <= setting.budget_w else None


class Search:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._link = setting, setting.link
        self._solved: dict[bytes, Solution | None] = {}
        self._sets: dict[bytes, Solution | None] = {}
        self._may_own = (setting.link.gains > 0) & (setting.costs_w <= setting.budget_w)[:, None]

    @np.errstate(all="ignore")
    def best(self) -> Solution | None:
        by_cost = np.lexsort((-self._link.gains.max(axis=1), self._setting.costs_w))
        order = by_cost[self._may_own[by_cost].any(axis=1)].tolist()
        if not (best := self._for_set([])):
            return None
        # The best count of the cheapest mobiles, in ever finer steps.
        count, step = 0, math.ceil(len(order) / _FIRST_COUNTS) or 1
        counts: Iterable[int] = range(len(order), 0, -step)
        while step:
            for each in counts:
                if better := self._better(self._for_set(order[: max(each, 0)], best), best):
                    best, count = better, each
            step //= 2
            counts = (count - step, count + step)
        # Then one mobile more, one fewer, or one for another, for as long as that helps.
        chosen, most_tries = set(order[:count]), min(_TRIES_A_MOBILE * len(order), _MOST_TRIES)
        while True:
            swaps = ({m, other} for m in order[::-1] if m in chosen for other in order if other not in chosen)
            for changed in itertools.chain(({m} for m in order), swaps):
                if len(self._solved) > most_tries:
                    return best
                if better := self._better(self._for_set(chosen ^ changed, best), best):
                    best, chosen = better, chosen ^ changed
                    break
            else:
                return best

    @np.errstate(all="ignore")
    def finished(self, best: Solution | None) -> Solution | None:
        """Polish a small plan, and solve its powers closely."""
        if best is None:
            return None
        best = self._polished(best) if np.count_nonzero(self._may_own) <= _FEW_CHOICES else best
        best = powers(self._setting, best.owners, best.aims, _FINAL_TOLERANCE) or best
        return (
            best if self._setting.is_fixed or not best.nats else tidied(self._setting, best, _FINAL_TOLERANCE)
        )

    def _better(self, found: Solution | None, best: Solution | None) -> Solution | None:
        """Return `found` if it beats `best`. At equal fixed rates less power does: it may make room."""
        if not (found and best):
            return found
        if self._setting.is_fixed and math.isclose(found.nats, best.nats):
            return found if found.needed_w < best.needed_w * (1 - _TOLERANCE) else None
        return found if found.nats > best.nats * (1 + _TOLERANCE / 10) else None

    def _solve(self, owners: Ints, aims: Ints) -> Solution | None:
        """A split downlink's beams follow its data. Tones have beams of their own."""
        if self._setting.is_split and self._link.spill is not None:
            aims = np.where(owners >= 0, owners, aims)
        else:
            aims = tone_aims(self._setting, self._setting.on(owners))
        if (key := owners.tobytes() + aims.tobytes()) not in self._solved:
            self._solved[key] = powers(self._setting, owners, aims, _TOLERANCE)
        return self._solved[key]

    def _for_set(self, mobiles: Iterable[int], rival: Solution | None = None) -> Solution | None:
        """Return the best plan in which these mobiles have data, unless it cannot beat its rival."""
        setting, talkers = self._setting, np.array(sorted(mobiles), np.int64)
        if rival and setting.is_fixed:
            most_nats = np.max(
                self._may_own[talkers] * setting.stream_nats[talkers, None], axis=0, initial=0
            ).sum()
            if most_nats < rival.nats * (1 + 1e-9):
                return None
        if (key := talkers.tobytes()) not in self._sets:
            best = None
            for owners, aims in first_choices(setting, talkers):
                best = self._better(self._solve(owners, aims), best) or best
            self._sets[key] = self._traded(best, talkers) if best and talkers.size else best
        return self._sets[key]

    def _traded(self, best: Solution, talkers: Ints) -> Solution:
        """Hand over the sub-channels with the highest bids, in batches."""
        setting, is_open = self._setting, np.zeros(self._may_own.shape, np.bool_)
        is_open[talkers] = self._may_own[talkers]
        # An uplink's prices move as soon as a mobile's own power is spread more thinly.
        size = math.ceil(best.owners.size / (4 if setting.is_uplink and talkers.size > 1 else 1))
        offers, failures = np.where(is_open, bids(setting, best, _TOLERANCE), 0.0), 0
        while failures < (3 if setting.is_fixed else 1):
            highest, bidders = offers.max(axis=0), offers.argmax(axis=0)
            batch = np.argsort(-highest, kind="stable")[: min(size, np.count_nonzero(highest > 0))]
            if not batch.size:
                break
            if better := self._better(self._solve(_handed(best.owners, batch, bidders), best.aims), best):
                best, offers = better, np.where(is_open, bids(setting, better, _TOLERANCE), 0.0)
            elif (size := batch.size // 2) == 0:
                is_open[bidders[batch], batch] = offers[bidders[batch], batch] = 0
                size, failures = 1, failures + 1
        return best

    def _polished(self, best: Solution) -> Solution:
        """Take any single change, or pair of them, that helps."""
        most_tries = len(self._solved) + _MOST_CHANGES
        while True:
            for changes in self._neighbours(best):
                owners, aims = best.owners.copy(), best.aims.copy()
                for k, owner, aim in changes:
                    owners[k], aims[k] = owner, aim
                if len(self._solved) > most_tries:
                    return best
                if better := self._better(self._solve(owners, aims), best):
                    best = better
                    break
            else:
                return best

    def _neighbours(self, at: Solution) -> Iterator[tuple[_Change, ...]]:
        """At a fixed rate, a change must not lose rate and a pair must gain some. Else a pair is a swap."""
        changes, owners = list(self._changes(at)), at.owners.tolist()
        nats = [*self._setting.stream_nats.tolist(), 0.0]
        gains = {change: nats[change[1]] - nats[owners[change[0]]] for change in changes}
        yield from ((change,) for change in changes if not self._setting.is_fixed or gains[change] > -1e-9)
        for one, other in itertools.combinations(changes, 2):
            is_swap = (one[1], other[1]) == (owners[other[0]], owners[one[0]])
            if one[0] != other[0] and (
                gains[one] + gains[other] > 1e-9 if self._setting.is_fixed else is_swap
            ):
                yield one, other

    def _changes(self, at: Solution) -> Iterator[_Change]:
        setting, owners, aims = self._setting, at.owners.tolist(), at.aims.tolist()
        needy = np.flatnonzero(setting.on(at.owners) & (setting.turn_on_w > 0)).tolist()
        for k, owner in enumerate(owners):
            yield from ((k, m, m) for m in np.flatnonzero(self._may_own[:, k]).tolist() if m != owner)
            if owner >= 0 and (setting.is_fixed or owners.count(owner) == 1):
                yield k, NOBODY, aims[k]
            # A sub-channel may carry power only to feed a mobile.
            for m in needy if setting.is_split and self._link.spill is not None else ():
                if m != aims[k] and (owner < 0 or setting.must_run[m]):
                    yield k, NOBODY, m


def _handed(owners: Ints, batch: Ints, bidders: Ints) -> Ints:
    """A mobile without a sub-channel would have no price, so each keeps the one least bid for."""
    handed = owners.copy()
    handed[batch] = bidders[batch]
    has_any: Bools = np.bincount(handed + 1, minlength=owners.max() + 2) > 0
    for k in batch[::-1][~has_any[owners[batch[::-1]] + 1]]:
        if owners[k] >= 0 and not (handed == owners[k]).any():
            handed[k] = owners[k]
    return handed
