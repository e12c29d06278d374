"""Power control where the noise grows with the power sent, as it does with real parts.

With d the data's powers, stream k has SINR = g_k d_k / (n_k + l_k / β + Σ_j C_kj d_j), and β is the largest
split that powers its mobile. A variable rate is then no longer concave, so what is found is a local optimum.
"""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Bools, Floats
from swipt_phy.control.filling import cheapest, on_strongest
from swipt_phy.control.problem import MIN_SPLIT, Problem, inverted
from swipt_phy.control.uplink import surplus_w
from swipt_phy.jit import kernel

_MAX_STEPS = 400
_MAX_SWEEPS = 3000
# A stream that adds less than this many nats is switched off.
_WORTHLESS = 1e-4


@dataclass(frozen=True, kw_only=True)
class Interference:
    """One draw. Arrays are by sub-channel."""

    gains: Floats  # g
    noise_w: Floats  # n
    late_noise_w: Floats  # l, from behind the splitter
    coupling: Floats  # C
    rf_gains: Floats  # from the base station's power to the mobile's combiner


@dataclass(frozen=True, kw_only=True)
class Powers:
    data_w: Floats
    tones_w: Floats


@np.errstate(all="ignore")
def improve(problem: Problem, policy: str, link: Interference, start: Powers) -> Powers:
    """Return the policy's powers on this link. A variable rate is climbed from `start`."""
    if problem.coding == "fixed":
        return _most_streams(problem, policy, link)
    single, costs_w = problem.users == "single", inverted(problem.turn_on_w, link.rf_gains)
    nothing, usable = np.zeros(costs_w.size), link.gains > 0
    if problem.link == "uplink" and single:
        tones_w = on_strongest(link.rf_gains[None], problem.power_w)[0]
        budget_w = float(surplus_w(problem, tones_w @ link.rf_gains))
        data_w, _ = _climbed(link, usable, nothing, start.data_w, budget_w)
        return Powers(data_w=data_w, tones_w=tones_w * data_w.any())
    if problem.link == "uplink":
        return _share_tones(problem, link, start, costs_w)
    if policy == "td-ipt":
        powered = cheapest((costs_w.min(keepdims=True) if single else costs_w)[None], problem.power_w)[0]
        data_w, _ = _climbed(link, usable & powered, nothing, start.data_w, problem.power_w)
        return Powers(data_w=data_w, tones_w=_charging_w(problem, link, data_w > 0))
    if single:
        data_w, _ = _climbed(
            link, usable, nothing, start.data_w, problem.power_w, problem.turn_on_w, shared=True
        )
        return Powers(data_w=data_w, tones_w=nothing)
    tries = [
        _climbed(link, chosen, costs_w, start.data_w - costs_w, problem.power_w, problem.turn_on_w)
        for chosen in _prefixes(np.where(usable, costs_w, np.inf), problem.power_w)
    ]
    return Powers(data_w=max(tries, key=lambda each: each[1], default=(nothing,))[0], tones_w=nothing)


def _prefixes(costs_w: Floats, budget_w: float) -> list[Bools]:
    order = np.argsort(costs_w, kind="stable")
    ranks, n_affordable = np.argsort(order), int((np.cumsum(costs_w[order]) < budget_w).sum())
    return [ranks <= last for last in range(n_affordable)]


def _charging_w(problem: Problem, link: Interference, is_served: Bools) -> Floats:
    costs_w = inverted(problem.turn_on_w, link.rf_gains)
    if problem.users == "single":
        return on_strongest(link.rf_gains[None], costs_w.min() if is_served.any() else 0.0).ravel()
    return np.where(is_served, costs_w, 0.0)


def _share_tones(problem: Problem, link: Interference, start: Powers, costs_w: Floats) -> Powers:
    """Many uplink mobiles, each with its surplus as a straight line from its turn-on through `start`."""
    spare_w = np.where(start.data_w > 0, start.tones_w - costs_w, (problem.power_w - costs_w) / costs_w.size)
    slopes = np.where(spare_w > 0, surplus_w(problem, (costs_w + spare_w) * link.rf_gains) / spare_w, 0.0)
    usable, best = slopes * link.gains > 0, (np.zeros(costs_w.size), 0.0)
    for chosen in [
        usable & (start.data_w > 0),
        *_prefixes(np.where(usable, costs_w, np.inf), problem.power_w),
    ]:
        best = max(
            best,
            _climbed(link, chosen, costs_w, spare_w, problem.power_w, slopes=slopes),
            key=lambda each: each[1],
        )
    return Powers(data_w=surplus_w(problem, best[0] * link.rf_gains), tones_w=best[0])


def _climbed(
    link: Interference,
    chosen: Bools,
    entries_w: Floats,
    start_w: Floats,
    budget_w: float,
    turn_on_w: float = 0.0,
    *,
    shared: bool = False,
    slopes: Floats | None = None,
) -> tuple[Floats, float]:
    """Return the best powers and their nats. Each chosen stream pays its entry, and the rest is shared.

    A share adds to a stream's entry; or, with `slopes`, that multiple of it is all that the stream sends.
    """
    entries_w = np.where(chosen, entries_w, 0.0)
    spare_w = budget_w - entries_w.sum()
    if not (chosen.any() and spare_w > 0):
        return np.zeros(chosen.size), 0.0
    shares_w = np.where(chosen, np.maximum(start_w, 0), 0.0)
    lines = np.array([entries_w, np.ones(chosen.size)] if slopes is None else [0 * slopes, slopes])
    table = np.array([link.gains, link.noise_w, link.late_noise_w, link.rf_gains])
    rate = _climb(table, link.coupling, lines, chosen, turn_on_w, shared, spare_w, shares_w)
    return np.where(shares_w > 0, entries_w + shares_w, 0.0), rate


@kernel
def _rate(
    table: Floats,
    coupling: Floats,
    lines: Floats,
    turn_on_w: float,
    shared: bool,
    shares_w: Floats,
    pulls: Floats,
) -> float:
    """Return the sum rate in nats. `pulls` gets the gain and the harm of a watt more on each share."""
    size = shares_w.size
    data_w, all_rf_w, rate, shared_pull = np.empty(size), 0.0, 0.0, 0.0
    for k in range(size):
        data_w[k] = lines[0, k] + lines[1, k] * shares_w[k] if shares_w[k] > 0 else 0.0
        all_rf_w += table[3, k] * data_w[k]
        pulls[0, k] = pulls[1, k] = pulls[2, k] = 0.0
    for k in range(size):
        if data_w[k] == 0:
            continue
        rf_w = all_rf_w if shared else table[3, k] * data_w[k]
        split = 1 - turn_on_w / rf_w if turn_on_w > 0 else 1.0
        if not split >= MIN_SPLIT:
            return -1.0
        noise_w, signal_w = table[1, k] + table[2, k] / split, table[0, k] * data_w[k]
        for j in range(size):
            noise_w += coupling[k, j] * data_w[j]
        pulls[2, k] = math.log1p(signal_w / noise_w)
        rate += pulls[2, k]
        hurt = signal_w / (noise_w * (noise_w + signal_w))
        # More power also lets the splitter pass more.
        relief = hurt * table[2, k] * turn_on_w / (split * rf_w) ** 2 if turn_on_w > 0 else 0.0
        shared_pull += relief
        pulls[0, k] = table[0, k] / (noise_w + signal_w) + (0.0 if shared else relief * table[3, k])
        for j in range(size):
            pulls[1, j] += hurt * coupling[k, j] * lines[1, j]
    for k in range(size):
        pulls[0, k] = lines[1, k] * (pulls[0, k] + (shared_pull * table[3, k] if shared else 0.0))
    return rate


@kernel
def _climb(
    table: Floats,
    coupling: Floats,
    lines: Floats,
    chosen: Bools,
    turn_on_w: float,
    shared: bool,
    spare_w: float,
    shares_w: Floats,
) -> float:
    """Scale each share by its gain over its price, in steps that grow for as long as the rate does."""
    size = shares_w.size
    pulls, trial_pulls, trial_w = np.empty((3, size)), np.empty((3, size)), np.empty(size)
    total_w, rate, step = 0.0, -1.0, 1.0
    for k in range(size):
        total_w += shares_w[k]
    # A share of nothing could never grow, so each gets a little, if the mobile can spare it.
    for seed in (1e-2, 1e-8):
        for k in range(size):
            trial_w[k] = (shares_w[k] / total_w + seed if total_w > 0 else 1.0) * chosen[k]
        _spend(trial_w, spare_w)
        rate = _rate(table, coupling, lines, turn_on_w, shared, trial_w, pulls)
        if rate >= 0:
            break
    for k in range(size):
        shares_w[k] = trial_w[k] if rate >= 0 else 0.0
    for _ in range(_MAX_STEPS if rate > 0 else 0):
        price = 0.0
        for k in range(size):
            price += shares_w[k] * (pulls[0, k] - pulls[1, k]) / spare_w
        for k in range(size):
            ratio = pulls[0, k] / (max(price, 0.0) + pulls[1, k]) if shares_w[k] > 0 else 1.0
            trial_w[k] = shares_w[k] * min(max(ratio**step, 0.1), 10.0)
        _spend(trial_w, spare_w)
        more = _rate(table, coupling, lines, turn_on_w, shared, trial_w, trial_pulls) - rate
        if more > 0:
            rate, step, pulls, trial_pulls = rate + more, min(2 * step, 1e6), trial_pulls, pulls
            for k in range(size):
                shares_w[k] = trial_w[k]
        else:
            step /= 4
        if abs(more) < 1e-9 * rate or step < 1e-4:
            break
    for k in range(size):
        if pulls[2, k] < _WORTHLESS * min(rate, 1.0) and shares_w[k] < _WORTHLESS * spare_w:
            shares_w[k] = 0.0
    return max(rate, 0.0)


@kernel
def _spend(shares_w: Floats, budget_w: float) -> None:
    total = 0.0
    for share in shares_w:
        total += share
    for k in range(shares_w.size):
        shares_w[k] *= budget_w / total


def _most_streams(problem: Problem, policy: str, link: Interference) -> Powers:
    """Take streams in the order of what each costs alone, for as long as all still reach the threshold."""
    size = link.gains.size
    alone_w = [_cheapest_powers(problem, policy, link, np.arange(size) == k)[1] for k in range(size)]
    chosen, best = np.zeros(size, np.bool_), Powers(data_w=np.zeros(size), tones_w=np.zeros(size))
    for k in np.argsort(alone_w, kind="stable"):
        # Streams share one mobile's circuit, so one that is too dear alone may still fit beside others.
        if alone_w[k] == math.inf:
            break
        chosen[k] = True
        powers, cost_w = _cheapest_powers(problem, policy, link, chosen)
        chosen[k] = cost_w <= problem.power_w
        best = powers if chosen[k] else best
    return best


def _cheapest_powers(
    problem: Problem, policy: str, link: Interference, chosen: Bools
) -> tuple[Powers, float]:
    """Return the least powers that bring these streams to the threshold, and the budget that they need."""
    nothing, single = np.zeros(chosen.size), problem.users == "single"

    def least_w(noise_w: Floats, late_w: Floats = nothing, entries_w: Floats = nothing) -> Floats:
        powers_w = np.zeros(chosen.size)
        _least(
            link.gains / problem.snr_threshold, link.coupling, noise_w, late_w, entries_w, chosen, powers_w
        )
        return powers_w

    if problem.link == "uplink":
        data_w = least_w(link.noise_w)
        needs_w = problem.circuit_power_w + (data_w.sum(keepdims=True) if single else data_w)
        if single:
            cost_w = float(inverted(problem.needed_input_w(needs_w), link.rf_gains).min())
            return Powers(
                data_w=data_w, tones_w=on_strongest(link.rf_gains[None], problem.power_w)[0]
            ), cost_w
        tones_w = np.where(chosen, inverted(problem.needed_input_w(needs_w), link.rf_gains), 0.0)
    elif policy == "td-ipt":
        data_w, tones_w = least_w(link.noise_w + link.late_noise_w), _charging_w(problem, link, chosen)
        return Powers(data_w=data_w, tones_w=tones_w), float(max(data_w.sum(), tones_w.sum()))
    elif single and problem.turn_on_w > 0:
        strongest = on_strongest((link.rf_gains * chosen)[None], 1.0)[0]
        parts_w = (least_w(link.noise_w), least_w(link.late_noise_w), least_w(strongest))
        data_w, tones_w = _one_splitter(problem, link, *parts_w, exact=policy == "optimal"), nothing
    else:
        entries_w = inverted(problem.turn_on_w, link.rf_gains)
        data_w, tones_w = least_w(link.noise_w, link.late_noise_w, entries_w), nothing
    cost_w = float((tones_w if problem.link == "uplink" else data_w).sum())
    return Powers(data_w=data_w, tones_w=tones_w), cost_w if cost_w >= 0 else math.inf


def _one_splitter(
    problem: Problem, link: Interference, base_w: Floats, late_w: Floats, extra_w: Floats, *, exact: bool
) -> Floats:
    """Return base + late / β + t × extra, where `extra_w` raises the strongest stream and keeps the rest.

    As in Proposition 1, β just powers the circuit with t = 0; if `exact`, it is larger where that costs less.
    """
    needed_w, (base, late, extra) = (
        problem.turn_on_w,
        (each @ link.rf_gains for each in (base_w, late_w, extra_w)),
    )
    middle = needed_w + late - base
    root = np.sqrt(middle**2 + 4 * base * late)
    split = 2 * late / (middle + root) if middle > 0 else (root - middle) / (2 * base)
    if exact:
        odds = np.sqrt(np.maximum(late_w.sum() * extra / extra_w.sum() - late, 0.0) / needed_w)
        split = np.maximum(split, odds / (1 + odds))
    split = np.maximum(split, 2 * MIN_SPLIT)
    missing_w = np.maximum(needed_w / (1 - split) - base - late / split, 0.0)
    return np.asarray(base_w + late_w / split + missing_w / extra * extra_w)


@kernel
def _least(
    gains: Floats,
    coupling: Floats,
    noise_w: Floats,
    late_w: Floats,
    entries_w: Floats,
    chosen: Bools,
    powers_w: Floats,
) -> None:
    """Raise each power to its threshold in turn (Yates). They settle on the least powers, if any exist.

    A stream needs (g - C_kk) d = n + l d / (d - entry) + the others' share.
    """
    for _ in range(_MAX_SWEEPS):
        change = 0.0
        for k in range(powers_w.size):
            if chosen[k]:
                slope, rest_w = gains[k] - coupling[k, k], noise_w[k]
                for j in range(powers_w.size):
                    rest_w += coupling[k, j] * powers_w[j] * (j != k)
                own_w = slope * entries_w[k]
                root_w = math.sqrt((own_w - rest_w) ** 2 + late_w[k] * (late_w[k] + 2 * (own_w + rest_w)))
                needed_w = max(
                    (own_w + rest_w + late_w[k] + root_w) / (2 * slope), entries_w[k] / (1 - 2 * MIN_SPLIT)
                )
                change = max(change, needed_w / powers_w[k] - 1 if needed_w > 0 else 0.0)
                powers_w[k] = needed_w
                if not (slope > 0 and needed_w < 1e30):
                    powers_w[k] = math.inf
                    return
        if change < 1e-10:
            return
    for k in range(powers_w.size):
        powers_w[k] = math.inf
