"""P7 exactly, for a linear rectenna: the best subset of uplink mobiles, by branch and bound.

A mobile costs c of the budget p_t to turn on, and any further power is water-filled over its floor f. If all
n mobiles of a set lie under water, the set has

    the level W = V / n, with the volume V = p_t + Σ (f − c),      and the rate n ln W − Σ ln f.

The bound is Lagrangian. With power priced at 1 / W, a mobile's profit is ln(W / f) − (c + W − f) / W, which
turns positive at its entry level. For any W, no set has a higher rate than p_t / W, plus the profits of the
mobiles that it must hold, plus the positive profits of those that it may. The search takes the mobiles in
order of entry level, so that the least such bound is a bisection over running sums.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.compute.jit import kernel

# Up to this many mobiles the search always runs to its end. With more it may stop at MAX_NODES.
EXACT_MOBILES = 24
MAX_NODES = 2_000_000
_UNLIMITED_NODES = 2**62
_RATE_ROUNDING = 1e-13  # a branch is searched only if its bound beats the best rate by more than this share
# Newton's method for an entry level: its steps, its relative tolerance, and the c / f below which the series
# that it starts from is already exact.
_MAX_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-7
_SERIES_LIMIT = 1e-12


def best_subset(costs_w: Floats, floors_w: Floats, budget_w: float) -> tuple[Bools, Floats]:
    """Return the mobiles to serve (n_draws, K), and a bound in nats on what a better set could add."""
    n_draws, n_mobiles = costs_w.shape
    entry_levels_w = np.empty(costs_w.shape)
    _entry_levels(costs_w, floors_w, budget_w, entry_levels_w)
    order = np.lexsort((floors_w, costs_w, entry_levels_w))
    is_chosen = np.zeros(costs_w.shape, dtype=np.bool_)
    gaps_nats = np.zeros(n_draws)
    _search(
        np.take_along_axis(costs_w, order, axis=1),
        np.take_along_axis(floors_w, order, axis=1),
        np.take_along_axis(entry_levels_w, order, axis=1),
        budget_w,
        MAX_NODES if n_mobiles > EXACT_MOBILES else _UNLIMITED_NODES,
        is_chosen,
        gaps_nats,
    )
    return np.take_along_axis(is_chosen, np.argsort(order), axis=1), gaps_nats


@kernel
def _entry_levels(costs_w: Floats, floors_w: Floats, budget_w: float, entry_levels_w: Floats) -> None:
    """Fill in the level W = f (1 + x) at which each profit is zero; infinity if the mobile cannot be served.

    The SNR x at entry solves (1 + x) ln(1 + x) − x = c / f. Newton's method starts from the series
    x = √(2 c / f) + c / (3 f), which lies above the root.
    """
    for draw in range(costs_w.shape[0]):
        for m in range(costs_w.shape[1]):
            entry_levels_w[draw, m] = math.inf
            if not (costs_w[draw, m] < budget_w and floors_w[draw, m] < math.inf):
                continue
            ratio = costs_w[draw, m] / floors_w[draw, m]
            snr = math.sqrt(2 * ratio) + ratio / 3
            if ratio > _SERIES_LIMIT:
                for _ in range(_MAX_NEWTON_STEPS):
                    last_snr = snr
                    snr = (snr + ratio) / math.log1p(snr) - 1
                    if abs(snr - last_snr) <= _NEWTON_TOLERANCE * snr:
                        break
            entry_levels_w[draw, m] = floors_w[draw, m] * (1 + snr)


@kernel
def _search(
    costs_w: Floats,
    floors_w: Floats,
    entry_levels_w: Floats,
    budget_w: float,
    max_nodes: int,
    is_chosen: Bools,
    gaps_nats: Floats,
) -> None:
    """Search depth first, taking a mobile before leaving it out. Each draw is in order of entry level.

    At a node, the mobiles before `first_free` are decided, and `taken[:n_taken]` are those in the set.
    """
    n_mobiles = costs_w.shape[1]
    # Entry i of these sums f − c and ln f over the first i of all mobiles.
    net_floor_sums_w = np.zeros(n_mobiles + 1)
    log_floor_sums = np.zeros(n_mobiles + 1)
    # Entry i of these holds V, Σ ln f and the highest floor of the first i mobiles taken.
    taken_volumes_w = np.zeros(n_mobiles + 1)
    taken_log_sums = np.zeros(n_mobiles + 1)
    highest_floors_w = np.zeros(n_mobiles + 1)
    taken = np.zeros(n_mobiles, np.int64)
    best_set = np.zeros(n_mobiles, np.int64)
    for draw in range(costs_w.shape[0]):
        cost_w = costs_w[draw]
        floor_w = floors_w[draw]
        entry_w = entry_levels_w[draw]
        n_usable = 0
        while n_usable < n_mobiles and entry_w[n_usable] < math.inf:
            net_floor_sums_w[n_usable + 1] = net_floor_sums_w[n_usable] + (
                floor_w[n_usable] - cost_w[n_usable]
            )
            log_floor_sums[n_usable + 1] = log_floor_sums[n_usable] + math.log(floor_w[n_usable])
            n_usable += 1

        taken_volumes_w[0] = budget_w
        n_taken = first_free = n_nodes = 0
        best_size = 0
        n_in_common = 0  # `taken` and `best_set` begin with this many mobiles alike, which need no copying
        best_rate = -1.0
        root_bound = 0.0
        while n_nodes < max_nodes:
            bound = -math.inf
            if first_free < n_usable:
                volume_w = taken_volumes_w[n_taken]
                bound = _bound(
                    entry_w, net_floor_sums_w, log_floor_sums, first_free, n_usable, n_taken, volume_w
                )
                bound -= taken_log_sums[n_taken]
            if n_nodes == 0:
                root_bound = bound
            n_nodes += 1

            if bound > best_rate + _RATE_ROUNDING * abs(best_rate):
                # Branch: take the next free mobile.
                mobile = first_free
                first_free += 1
                taken_volumes_w[n_taken + 1] = taken_volumes_w[n_taken] + (floor_w[mobile] - cost_w[mobile])
                highest_floors_w[n_taken + 1] = max(highest_floors_w[n_taken], floor_w[mobile])
                level_w = taken_volumes_w[n_taken + 1] / (n_taken + 1)
                # A set with a floor above the water loses to the set without it, as do all its supersets.
                if n_taken == 0 or level_w > highest_floors_w[n_taken + 1]:
                    taken_log_sums[n_taken + 1] = taken_log_sums[n_taken] + math.log(floor_w[mobile])
                    taken[n_taken] = mobile
                    n_taken += 1
                    rate = n_taken * math.log(level_w) - taken_log_sums[n_taken]
                    if rate > best_rate:
                        for i in range(n_in_common, n_taken):
                            best_set[i] = taken[i]
                        best_rate = rate
                        best_size = n_in_common = n_taken
            elif n_taken == 0:
                break
            else:
                # Backtrack: leave out the last mobile taken.
                n_taken -= 1
                n_in_common = min(n_in_common, n_taken)
                left_out = taken[n_taken]
                first_free = left_out + 1
                # No need to try in its place a mobile that is no better in either respect.
                while (
                    first_free < n_usable
                    and cost_w[first_free] >= cost_w[left_out]
                    and floor_w[first_free] >= floor_w[left_out]
                ):
                    first_free += 1

        if n_nodes >= max_nodes:
            gaps_nats[draw] = max(root_bound - best_rate, 0.0)
        for i in range(best_size):
            is_chosen[draw, best_set[i]] = True


@kernel
def _bound(
    entry_levels_w: Floats,
    net_floor_sums_w: Floats,
    log_floor_sums: Floats,
    first_free: int,
    n_usable: int,
    n_taken: int,
    taken_volume_w: float,
) -> float:
    """Return a node's least Lagrangian bound. The caller subtracts Σ ln f of the mobiles taken.

    At a level W, the n mobiles that count are those taken and the free ones whose entry level is below W.
    Their bound is V / W − n + n ln W − Σ ln f. It is least at W = V / n, or at the next mobile's entry level
    if that is lower.
    """
    # Find how far the free mobiles can be let in, with the last one's entry level still below V / n.
    low = first_free
    high = n_usable
    while low < high:
        end = (low + high + 1) // 2
        volume_w = taken_volume_w + (net_floor_sums_w[end] - net_floor_sums_w[first_free])
        if entry_levels_w[end - 1] * (n_taken + end - first_free) < volume_w:
            low = end
        else:
            high = end - 1
    end = low
    n_active = n_taken + end - first_free
    volume_w = taken_volume_w + (net_floor_sums_w[end] - net_floor_sums_w[first_free])
    level_w = volume_w / n_active
    if end < n_usable:
        level_w = min(level_w, entry_levels_w[end])
    free_log_sum = log_floor_sums[end] - log_floor_sums[first_free]
    return float(volume_w / level_w - n_active + n_active * math.log(level_w) - free_log_sum)
