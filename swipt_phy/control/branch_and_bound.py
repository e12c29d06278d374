"""P7 exactly: the best subset of uplink mobiles, by branch and bound.

A mobile costs c to turn on and then earns log(w / f) at water level w over its floor f. With power
priced at 1 / w its profit is log(w / f) - (c + w - f) / w, which turns positive at its entry level.
Searching in order of entry level makes each Lagrangian bound a bisection over running sums.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.compute.jit import kernel

# Up to this many mobiles the search always runs to its end. With more it may stop at MAX_NODES.
EXACT_MOBILES = 24
MAX_NODES = 2_000_000


def best_subset(costs_w: Floats, floors_w: Floats, power_w: float) -> tuple[Bools, Floats]:
    """Return the mobiles to serve (n_draws, K), and a bound in nats on what a better set could add."""
    n_draws, size = costs_w.shape
    entries_w = np.empty(costs_w.shape)
    _entry_levels(costs_w, floors_w, power_w, entries_w)
    order = np.lexsort((floors_w, costs_w, entries_w))
    chosen = np.zeros(costs_w.shape, dtype=np.bool_)
    gaps = np.zeros(n_draws)
    in_order = (np.take_along_axis(each_w, order, axis=1) for each_w in (costs_w, floors_w, entries_w))
    costs_w, floors_w, entries_w = in_order
    _search(costs_w, floors_w, entries_w, power_w, MAX_NODES if size > EXACT_MOBILES else 2**62, chosen, gaps)
    return np.take_along_axis(chosen, np.argsort(order), axis=1), gaps


@kernel
def _entry_levels(costs_w: Floats, floors_w: Floats, power_w: float, entries_w: Floats) -> None:
    """Solve (1 + x) log(1 + x) - x = c / f for the SNR x at entry, by Newton's method from above."""
    for draw in range(costs_w.shape[0]):
        for n in range(costs_w.shape[1]):
            entries_w[draw, n] = math.inf
            if not (costs_w[draw, n] < power_w and floors_w[draw, n] < math.inf):
                continue
            ratio = costs_w[draw, n] / floors_w[draw, n]
            snr = math.sqrt(2 * ratio) + ratio / 3
            for _ in range(50 if ratio > 1e-12 else 0):
                better = (snr + ratio) / math.log1p(snr) - 1
                done = abs(better - snr) <= 1e-7 * better
                snr = better
                if done:
                    break
            entries_w[draw, n] = floors_w[draw, n] * (1 + snr)


@kernel
def _search(
    costs_w: Floats,
    floors_w: Floats,
    entries_w: Floats,
    power_w: float,
    max_nodes: int,
    chosen: Bools,
    gaps: Floats,
) -> None:
    """Go depth first, taking a mobile before leaving it out."""
    # Running sums of f - c and of log f: over all mobiles, and over those taken.
    all_w, all_logs, taken_w, taken_logs, highest_w = np.zeros((5, costs_w.shape[1] + 1))
    taken, best = np.zeros((2, costs_w.shape[1]), np.int64)
    for draw in range(costs_w.shape[0]):
        cost_w, floor_w, entry_w = costs_w[draw], floors_w[draw], entries_w[draw]
        size = 0
        while size < cost_w.size and entry_w[size] < math.inf:
            all_w[size + 1] = all_w[size] + (floor_w[size] - cost_w[size])
            all_logs[size + 1] = all_logs[size] + math.log(floor_w[size])
            size += 1
        taken_w[0] = power_w
        count = first_free = best_count = unchanged = nodes = 0
        best_rate, root_bound = -1.0, 0.0
        while nodes < max_nodes:
            bound = -math.inf
            if first_free < size:
                bound = _bound(entry_w, all_w, all_logs, first_free, size, count, taken_w[count])
                bound -= taken_logs[count]
            if nodes == 0:
                root_bound = bound
            nodes += 1
            if bound > best_rate + 1e-13 * abs(best_rate):
                mobile = first_free
                first_free += 1
                taken_w[count + 1] = taken_w[count] + (floor_w[mobile] - cost_w[mobile])
                highest_w[count + 1] = max(highest_w[count], floor_w[mobile])
                level_w = taken_w[count + 1] / (count + 1)
                # A set with a dry mobile is beaten by the set without it, as are all its supersets.
                if count == 0 or level_w > highest_w[count + 1]:
                    taken_logs[count + 1] = taken_logs[count] + math.log(floor_w[mobile])
                    taken[count] = mobile
                    count += 1
                    rate = count * math.log(level_w) - taken_logs[count]
                    if rate > best_rate:
                        for place in range(unchanged, count):
                            best[place] = taken[place]
                        best_rate, best_count, unchanged = rate, count, count
            elif count == 0:
                break
            else:
                count -= 1
                unchanged = min(unchanged, count)
                left_out = taken[count]
                first_free = left_out + 1
                # No need to try in its place a mobile that is no better in either respect.
                while (
                    first_free < size
                    and cost_w[first_free] >= cost_w[left_out]
                    and floor_w[first_free] >= floor_w[left_out]
                ):
                    first_free += 1
        if nodes >= max_nodes:
            gaps[draw] = max(root_bound - best_rate, 0.0)
        for place in range(best_count):
            chosen[draw, best[place]] = True


@kernel
def _bound(
    entry_w: Floats, all_w: Floats, all_logs: Floats, first_free: int, size: int, count: int, volume_w: float
) -> float:
    """Return the least Lagrangian of a node, but for the log floors of the `count` mobiles taken."""
    low, high = first_free, size
    while low < high:
        end = (low + high + 1) // 2
        if entry_w[end - 1] * (count + end - first_free) < volume_w + (all_w[end] - all_w[first_free]):
            low = end
        else:
            high = end - 1
    wet = count + low - first_free
    volume_w += all_w[low] - all_w[first_free]
    level_w = volume_w / wet
    if low < size:
        level_w = min(level_w, entry_w[low])
    return float(volume_w / level_w - wet + wet * math.log(level_w) - (all_logs[low] - all_logs[first_free]))
