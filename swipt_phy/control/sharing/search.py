"""The search for which mobiles have data, and who owns each sub-channel. It is a heuristic, in three stages.

1. Sets of data users are tried: the n that are cheapest to turn on, and then the best set's neighbours.
2. Within each set, sub-channels go to those who gain most at the present dual prices (Zhou, Zhang and Ho,
   IEEE TWC 13(4), 2014), in batches that shrink until none helps.
3. On few sub-channels prices say little, so there the best plan's single changes and pairs are tried too.

A trial is one solution of the powers, for given owners and beams.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Bools, Ints
from swipt_phy.control.problem import Problem
from swipt_phy.control.sharing.assignment import initial_assignments, marginal_gains, tone_targets
from swipt_phy.control.sharing.fixed_rate import least_power
from swipt_phy.control.sharing.link import NOBODY, SharedLink, SharedPlan, SharedProblem
from swipt_phy.control.sharing.variable_rate import highest_rate, without_idle_powers

# These trade time against rate. They were set on the cases of benchmarks.accuracy.sharing, up to 16 mobiles.
_TOLERANCE = 1e-4  # of a trial's rate or power
# The least relative rise in rate that counts. A trial may fall short of its optimum by the tolerance, but it
# does achieve its rate, so a smaller rise than that is still real.
_LEAST_RISE = _TOLERANCE / 10
_FINAL_TOLERANCE = 1e-10  # of the last trial's rate or power
_FIRST_SET_SIZES = 6  # how many sizes of set are tried before the step between them is halved
# No further set of mobiles is begun after this many trials: for each candidate, and in all.
_TRIALS_PER_MOBILE = 16
_MAX_TRIALS = 400
# Stage 2 ends once this many single sub-channels have been handed over in vain.
_FAILURES_AT_FIXED_RATE = 3
_FAILURES_AT_VARIABLE_RATE = 1
# An uplink's prices move as soon as a mobile spreads its power more thinly, so its batches start smaller.
_UPLINK_BATCH_DIVISOR = 4
# Stage 3 runs if there are at most this many allowed pairs of mobile and sub-channel, for so many trials.
_LOCAL_SEARCH_PAIRS = 40
_LOCAL_SEARCH_TRIALS = 400

_RATE_ROUNDING = 1e-9  # fixed rates that differ by less are the same


class _Change(NamedTuple):
    subchannel: int
    owner: int
    beam_target: int


def solve(problem: Problem, link: SharedLink) -> SharedPlan | None:
    """Return the best plan found; None if the budget cannot power the mobiles that are always on."""
    search = OwnerSearch(SharedProblem(problem, link))
    return search.finished(search.rough_plan())


@np.errstate(all="ignore")
def solve_powers(
    shared: SharedProblem, owners: Ints, beam_targets: Ints, tolerance: float
) -> SharedPlan | None:
    """Return the best powers for these owners and beams; None if the budget does not reach."""
    has_streams = owners.max() != NOBODY
    if has_streams and not shared.is_fixed_rate:
        plan = highest_rate(shared, owners, beam_targets, tolerance)
    else:
        plan = least_power(shared, owners, beam_targets, tolerance)
    return plan if plan is not None and plan.used_w <= shared.budget_w else None


class OwnerSearch:
    """The search on one problem. It remembers its trials, so that none is made twice."""

    def __init__(self, shared: SharedProblem) -> None:
        self._shared = shared
        self._trials: dict[bytes, SharedPlan | None] = {}  # by owners and beam targets
        self._best_by_set: dict[bytes, SharedPlan | None] = {}  # by data users
        is_affordable = shared.turn_on_costs_w <= shared.budget_w
        self._may_own = (shared.link.gains > 0) & is_affordable[:, None]  # (M, K)

    @np.errstate(all="ignore")
    def rough_plan(self) -> SharedPlan | None:
        """Return the best plan of stages 1 and 2; None if even the plan without data is beyond the budget."""
        without_data = self._best_for_set([])
        if without_data is None:
            return None
        # The cheapest to turn on come first, and among equals the strongest.
        order = np.lexsort((-self._shared.link.gains.max(axis=1), self._shared.turn_on_costs_w))
        candidates = order[self._may_own[order].any(axis=1)].tolist()
        best, n_users = self._best_prefix(candidates, without_data)
        return self._best_nearby_set(candidates, set(candidates[:n_users]), best)

    @np.errstate(all="ignore")
    def finished(self, plan: SharedPlan | None) -> SharedPlan | None:
        """Take a small plan through stage 3, and solve any plan's powers closely."""
        if plan is None:
            return None
        shared = self._shared
        if np.count_nonzero(self._may_own) <= _LOCAL_SEARCH_PAIRS:
            plan = self._local_search(plan)
        plan = solve_powers(shared, plan.owners, plan.beam_targets, _FINAL_TOLERANCE) or plan
        if shared.is_fixed_rate or plan.rate_nats == 0:
            return plan
        return without_idle_powers(shared, plan, _FINAL_TOLERANCE)

    def _trial(self, owners: Ints, beam_targets: Ints) -> SharedPlan | None:
        """Solve the powers. `beam_targets` counts only for a split downlink's sub-channels without data."""
        if self._shared.beams_follow_owners:
            beam_targets = np.where(owners != NOBODY, owners, beam_targets)
        else:
            beam_targets = tone_targets(self._shared, self._shared.is_on(owners))
        key = owners.tobytes() + beam_targets.tobytes()
        if key not in self._trials:
            self._trials[key] = solve_powers(self._shared, owners, beam_targets, _TOLERANCE)
        return self._trials[key]

    def _beats(self, plan: SharedPlan, best: SharedPlan) -> bool:
        """A higher rate wins. At equal fixed rates less power does, since it may make room for a stream."""
        if self._shared.is_fixed_rate and math.isclose(
            plan.rate_nats, best.rate_nats, rel_tol=_RATE_ROUNDING
        ):
            return plan.used_w < best.used_w * (1 - _TOLERANCE)
        return plan.rate_nats > best.rate_nats * (1 + _LEAST_RISE)

    # Stage 1: the set of data users.

    def _best_prefix(self, candidates: list[int], best: SharedPlan) -> tuple[SharedPlan, int]:
        """Give data to the first n candidates, and return the best plan and its n. Steps in n are halved."""
        best_size = 0
        step = max(math.ceil(len(candidates) / _FIRST_SET_SIZES), 1)
        sizes: Iterable[int] = range(len(candidates), 0, -step)
        while step:
            for size in sizes:
                plan = self._best_for_set(candidates[: max(size, 0)], rival=best)
                if plan is not None and self._beats(plan, best):
                    best = plan
                    best_size = size
            step //= 2
            sizes = (best_size - step, best_size + step)
        return best, best_size

    def _best_nearby_set(self, candidates: list[int], users: set[int], best: SharedPlan) -> SharedPlan:
        """Move to the first neighbouring set that does better, until none does or the trials run out."""
        max_trials = min(_TRIALS_PER_MOBILE * len(candidates), _MAX_TRIALS)
        while True:
            for neighbour in _neighbouring_sets(candidates, users):
                if len(self._trials) > max_trials:
                    return best
                plan = self._best_for_set(neighbour, rival=best)
                if plan is not None and self._beats(plan, best):
                    best = plan
                    users = neighbour
                    break
            else:
                return best

    # Stage 2: the owners within one set.

    def _best_for_set(self, mobiles: Iterable[int], rival: SharedPlan | None = None) -> SharedPlan | None:
        """Return the best plan in which these mobiles have data; None if none fits, or can beat `rival`."""
        shared = self._shared
        data_users = np.array(sorted(mobiles), np.int64)
        if rival is not None and shared.is_fixed_rate:
            # At best, every sub-channel carries the most valuable stream that it may.
            stream_nats = np.where(self._may_own[data_users], shared.stream_nats[data_users, None], 0.0)
            bound_nats = stream_nats.max(axis=0, initial=0).sum()
            if bound_nats < rival.rate_nats * (1 + _RATE_ROUNDING):
                return None
        key = data_users.tobytes()
        if key not in self._best_by_set:
            best = None
            for owners, beam_targets in initial_assignments(shared, data_users):
                plan = self._trial(owners, beam_targets)
                if plan is not None and (best is None or self._beats(plan, best)):
                    best = plan
            if best is not None and data_users.size:
                best = self._reassigned_by_prices(best, data_users)
            self._best_by_set[key] = best
        return self._best_by_set[key]

    def _reassigned_by_prices(self, best: SharedPlan, data_users: Ints) -> SharedPlan:
        """Hand over the sub-channels with the highest marginal gains, in batches.

        A batch that helps is kept, and the gains are computed anew. One that does not is halved. A single
        handover that does not help is ruled out, and counts as a failure.
        """
        shared = self._shared
        is_allowed = np.zeros(self._may_own.shape, np.bool_)
        is_allowed[data_users] = self._may_own[data_users]
        batch_size = shared.n_subchannels
        if shared.is_uplink and data_users.size > 1:
            batch_size = math.ceil(batch_size / _UPLINK_BATCH_DIVISOR)
        failures_left = _FAILURES_AT_FIXED_RATE if shared.is_fixed_rate else _FAILURES_AT_VARIABLE_RATE

        gains = np.where(is_allowed, marginal_gains(shared, best, _TOLERANCE), 0.0)
        while failures_left:
            best_gains = gains.max(axis=0)
            takers = gains.argmax(axis=0)
            n_handed = min(batch_size, np.count_nonzero(best_gains > 0))
            if n_handed == 0:
                break
            batch = np.argsort(-best_gains, kind="stable")[:n_handed]
            plan = self._trial(_handed_over(best.owners, batch, takers), best.beam_targets)
            if plan is not None and self._beats(plan, best):
                best = plan
                gains = np.where(is_allowed, marginal_gains(shared, best, _TOLERANCE), 0.0)
            elif batch.size > 1:
                batch_size = batch.size // 2
            else:
                is_allowed[takers[batch], batch] = False
                gains[takers[batch], batch] = 0
                batch_size = 1
                failures_left -= 1
        return best

    # Stage 3: local search.

    def _local_search(self, best: SharedPlan) -> SharedPlan:
        """Take the first single change or pair that helps, until none does or the trials run out."""
        max_trials = len(self._trials) + _LOCAL_SEARCH_TRIALS
        while True:
            for move in self._moves(best):
                if len(self._trials) > max_trials:
                    return best
                owners = best.owners.copy()
                beam_targets = best.beam_targets.copy()
                for change in move:
                    owners[change.subchannel] = change.owner
                    beam_targets[change.subchannel] = change.beam_target
                plan = self._trial(owners, beam_targets)
                if plan is not None and self._beats(plan, best):
                    best = plan
                    break
            else:
                return best

    def _moves(self, plan: SharedPlan) -> Iterator[tuple[_Change, ...]]:
        """Yield the single changes that are worth a trial, and then the pairs.

        At a fixed rate, a single change must not lose rate, and a pair must gain some. At a variable rate,
        all single changes are tried, and the pairs that swap two sub-channels' owners.
        """
        changes = list(self._single_changes(plan))
        owners = plan.owners.tolist()
        pairs = (
            (first, second)
            for first, second in itertools.combinations(changes, 2)
            if first.subchannel != second.subchannel
        )
        if self._shared.is_fixed_rate:
            nats = dict(enumerate(self._shared.stream_nats.tolist())) | {NOBODY: 0.0}
            gains = {change: nats[change.owner] - nats[owners[change.subchannel]] for change in changes}
            yield from ((change,) for change in changes if gains[change] > -_RATE_ROUNDING)
            yield from (
                (first, second) for first, second in pairs if gains[first] + gains[second] > _RATE_ROUNDING
            )
        else:
            yield from ((change,) for change in changes)
            for first, second in pairs:
                if first.owner == owners[second.subchannel] and second.owner == owners[first.subchannel]:
                    yield first, second

    def _single_changes(self, plan: SharedPlan) -> Iterator[_Change]:
        """Yield for each sub-channel: another owner, no owner, or a beam that only supplies a mobile."""
        shared = self._shared
        owners = plan.owners.tolist()
        beam_targets = plan.beam_targets.tolist()
        harvesting = np.flatnonzero(shared.is_on(plan.owners) & (shared.turn_on_w > 0)).tolist()
        for subchannel, owner in enumerate(owners):
            for mobile in np.flatnonzero(self._may_own[:, subchannel]).tolist():
                if mobile != owner:
                    yield _Change(subchannel, owner=mobile, beam_target=mobile)
            # At a variable rate the powers can fade a stream out. Only a mobile's last one has a fixed cost.
            if owner != NOBODY and (shared.is_fixed_rate or owners.count(owner) == 1):
                yield _Change(subchannel, owner=NOBODY, beam_target=beam_targets[subchannel])
            if shared.beams_follow_owners:
                for mobile in harvesting:
                    if mobile != beam_targets[subchannel] and (
                        owner == NOBODY or shared.is_always_on[mobile]
                    ):
                        yield _Change(subchannel, owner=NOBODY, beam_target=mobile)


def _neighbouring_sets(candidates: list[int], users: set[int]) -> Iterator[set[int]]:
    """Yield the sets with one mobile more or fewer, and then with one for another, the dearest out first."""
    for mobile in candidates:
        yield users ^ {mobile}
    for leaving in reversed(candidates):
        if leaving in users:
            for joining in candidates:
                if joining not in users:
                    yield (users - {leaving}) | {joining}


def _handed_over(owners: Ints, batch: Ints, takers: Ints) -> Ints:
    """Return the owners once each sub-channel k of `batch` has gone to `takers[k]`.

    `batch` is in falling order of gain. A mobile left without any sub-channel would have no price, so it
    keeps the one of its own that would gain least.
    """
    new_owners = owners.copy()
    new_owners[batch] = takers[batch]
    # Entry m + 1 is for mobile m, and entry 0 for `NOBODY`.
    has_any: Bools = np.bincount(new_owners + 1, minlength=owners.max() + 2) > 0
    least_gain_first = batch[::-1]
    is_owner_left_out = ~has_any[owners[least_gain_first] + 1]
    for subchannel in least_gain_first[is_owner_left_out]:
        owner = owners[subchannel]
        if owner != NOBODY and not (new_owners == owner).any():
            new_owners[subchannel] = owner
    return new_owners
