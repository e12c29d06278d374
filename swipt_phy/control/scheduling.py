"""How many mobiles to serve, in a given order: the search of the paper's Algorithm 1 and Lemma 1."""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.compute.jit import kernel

# The columns of the tree: the count of floors, their sum, and the sum of their logarithms.
_COUNT = 0
_SUM = 1
_LOG_SUM = 2


def best_prefix(
    costs_w: Floats, floors_w: Floats, order: Ints, budget_w: float, entry_nats: float = 0.0
) -> Bools:
    """Mark the first n mobiles of `order`, for the n with the highest sum rate. All are (n_draws, K).

    Each of them takes its cost from the budget and earns `entry_nats`. The spare power is water-filled over
    their floors f. If the j lowest floors lie under water, the level and the sum rate are

        W = (spare + Σ f) / j,      rate = j ln W − Σ ln f + n × entry_nats.

    The time is K log K for all n together.
    """
    by_floor = np.argsort(floors_w)
    floor_ranks = np.argsort(by_floor)
    is_chosen = np.zeros(costs_w.shape, dtype=np.bool_)
    tree = np.empty((costs_w.shape[1] + 1, 3))
    _best_prefix(costs_w, floors_w, order, by_floor, floor_ranks, budget_w, entry_nats, tree, is_chosen)
    return is_chosen


@kernel
def _best_prefix(
    costs_w: Floats,
    floors_w: Floats,
    order: Ints,
    by_floor: Ints,
    floor_ranks: Ints,
    budget_w: float,
    entry_nats: float,
    tree: Floats,
    is_chosen: Bools,
) -> None:
    """Add one mobile after another, and find each new water level in a Fenwick tree.

    The tree is indexed by a floor's rank among all K, from 1. Node i sums the mobiles added so far whose rank
    is above i − b and at most i, where b = i & −i is the lowest set bit of i.
    """
    n_mobiles = costs_w.shape[1]
    top_step = 1
    while 2 * top_step <= n_mobiles:
        top_step *= 2
    for draw in range(costs_w.shape[0]):
        for node in range(n_mobiles + 1):
            tree[node, _COUNT] = tree[node, _SUM] = tree[node, _LOG_SUM] = 0.0
        spare_w = budget_w
        best_count = 0
        best_rate = -math.inf
        for position in range(n_mobiles):
            mobile = order[draw, position]
            spare_w -= costs_w[draw, mobile]
            floor_w = floors_w[draw, mobile]
            if not spare_w > 0:
                break
            log_floor = math.log(floor_w)
            node = floor_ranks[draw, mobile] + 1
            while node <= n_mobiles:
                tree[node, _COUNT] += 1
                tree[node, _SUM] += floor_w
                tree[node, _LOG_SUM] += log_floor
                node += node & -node

            # Descend to the highest floor F up to which the spare power fills: j F − Σ f < spare.
            node = 0
            step = top_step
            n_active = floor_sum_w = log_sum = 0.0
            while step:
                ahead = node + step
                if ahead <= n_mobiles:
                    count_ahead = n_active + tree[ahead, _COUNT]
                    sum_ahead_w = floor_sum_w + tree[ahead, _SUM]
                    if count_ahead * floors_w[draw, by_floor[draw, ahead - 1]] - sum_ahead_w < spare_w:
                        node = ahead
                        n_active = count_ahead
                        floor_sum_w = sum_ahead_w
                        log_sum += tree[ahead, _LOG_SUM]
                step //= 2
            level_w = (spare_w + floor_sum_w) / n_active
            rate = n_active * math.log(level_w) - log_sum + (position + 1) * entry_nats
            if rate > best_rate:
                best_count = position + 1
                best_rate = rate
        for position in range(best_count):
            is_chosen[draw, order[draw, position]] = True
