"""The search of Algorithm 1 and Lemma 1: how many mobiles to serve, in a given order."""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.compute.jit import kernel


def best_prefix(
    costs_w: Floats, floors_w: Floats, order: Ints, power_w: float, entry_rate: float = 0.0
) -> Bools:
    """Mark the first k mobiles of `order`, for the k with the highest sum rate. (n_draws, K).

    Each of them takes its cost from the budget and earns `entry_rate` nats; what is left is
    water-filled over their floors. The time is K log K for all k together.
    """
    by_floor = np.argsort(floors_w)
    chosen = np.zeros(costs_w.shape, dtype=np.bool_)
    tree = np.empty((costs_w.shape[1] + 1, 3))
    _best_prefix(costs_w, floors_w, order, by_floor, np.argsort(by_floor), power_w, entry_rate, tree, chosen)
    return chosen


@kernel
def _best_prefix(
    costs_w: Floats,
    floors_w: Floats,
    order: Ints,
    by_floor: Ints,
    floor_ranks: Ints,
    power_w: float,
    entry_rate: float,
    tree: Floats,
    chosen: Bools,
) -> None:
    """`tree` is a Fenwick tree, by rank of floor, of the count, sum and log sum of the floors so far."""
    size = costs_w.shape[1]
    top_step = 1
    while 2 * top_step <= size:
        top_step *= 2
    for draw in range(costs_w.shape[0]):
        for node in range(size + 1):
            tree[node, 0] = tree[node, 1] = tree[node, 2] = 0.0
        spare_w = power_w
        best_count, best_rate = 0, -math.inf
        for k in range(size):
            mobile = order[draw, k]
            spare_w -= costs_w[draw, mobile]
            floor_w = floors_w[draw, mobile]
            if not spare_w > 0:
                break
            log_floor = math.log(floor_w)
            node = floor_ranks[draw, mobile] + 1
            while node <= size:
                tree[node, 0] += 1
                tree[node, 1] += floor_w
                tree[node, 2] += log_floor
                node += node & -node

            # Descend to the highest floor that the spare power covers.
            node, step = 0, top_step
            wet = sum_w = log_sum = 0.0
            while step:
                ahead = node + step
                if ahead <= size:
                    count, total_w = wet + tree[ahead, 0], sum_w + tree[ahead, 1]
                    if count * floors_w[draw, by_floor[draw, ahead - 1]] - total_w < spare_w:
                        node, wet, sum_w, log_sum = ahead, count, total_w, log_sum + tree[ahead, 2]
                step //= 2
            rate = wet * math.log((spare_w + sum_w) / wet) - log_sum + (k + 1) * entry_rate
            if rate > best_rate:
                best_count, best_rate = k + 1, rate
        for k in range(best_count):
            chosen[draw, order[draw, k]] = True
