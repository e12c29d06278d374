"""The most streams that reach a fixed rate's threshold under `Interference`."""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.compute.jit import kernel
from swipt_phy.control.interference import Interference, Powers, charging_w
from swipt_phy.control.problem import MIN_SPLIT, Problem, inverted
from swipt_phy.control.water_filling import on_strongest

_MAX_SWEEPS = 3000


@np.errstate(all="ignore")
def most_streams(problem: Problem, policy: str, link: Interference) -> Powers:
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
        gains, powers_w = link.gains / problem.snr_threshold, np.zeros(chosen.size)
        _least(gains, link.coupling, noise_w, late_w, entries_w, chosen, powers_w)
        return powers_w

    if problem.link == "uplink":
        data_w = least_w(link.noise_w)
        needs_w = problem.circuit_power_w + (data_w.sum(keepdims=True) if single else data_w)
        costs_w = inverted(problem.needed_input_w(needs_w), link.rf_gains)
        if single:
            tones_w = on_strongest(link.rf_gains[None], problem.power_w)[0]
            return Powers(data_w=data_w, tones_w=tones_w), float(costs_w.min())
        tones_w = np.where(chosen, costs_w, 0.0)
    elif policy == "td-ipt":
        data_w, tones_w = least_w(link.noise_w + link.late_noise_w), charging_w(problem, link, chosen)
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
    needed_w = problem.turn_on_w
    base, late, extra = (each_w @ link.rf_gains for each_w in (base_w, late_w, extra_w))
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
                needed_w = (own_w + rest_w + late_w[k] + root_w) / (2 * slope)
                needed_w = max(needed_w, entries_w[k] / (1 - 2 * MIN_SPLIT))
                change = max(change, needed_w / powers_w[k] - 1 if needed_w > 0 else 0.0)
                powers_w[k] = needed_w
                if not (slope > 0 and needed_w < 1e30):
                    powers_w[k] = math.inf
                    return
        if change < 1e-10:
            return
    for k in range(powers_w.size):
        powers_w[k] = math.inf
