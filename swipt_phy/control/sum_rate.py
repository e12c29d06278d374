"""The highest sum rate under `Interference`. The rate is not concave, so the optimum is a local one."""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.compute.jit import kernel
from swipt_phy.control.interference import Interference, Powers, charging_w
from swipt_phy.control.problem import MIN_SPLIT, Problem, inverted
from swipt_phy.control.uplink import surplus_w
from swipt_phy.control.water_filling import cheapest, on_strongest

_MAX_STEPS = 400
# A stream that adds less than this many nats is switched off.
_WORTHLESS = 1e-4
# The kernels' rows. In `table`, the link; in `lines`, a stream's power as a function of its share;
_GAIN, _NOISE, _LATE_NOISE, _RF_GAIN = range(4)
_ENTRY, _SLOPE = range(2)
# and in `pulls`, what a watt more on a share gains its stream and takes from all, and the stream's rate.
_BENEFIT, _HARM, _NATS = range(3)


@np.errstate(all="ignore")
def highest_rate(problem: Problem, policy: str, link: Interference, start: Powers) -> Powers:
    """Return the policy's powers at a variable rate, climbed from `start`."""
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
        return Powers(data_w=data_w, tones_w=charging_w(problem, link, data_w > 0))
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
    """Return the cheapest mobile, the two cheapest, and so on while the budget turns them on."""
    order = np.argsort(costs_w, kind="stable")
    ranks, n_affordable = np.argsort(order), int((np.cumsum(costs_w[order]) < budget_w).sum())
    return [ranks <= last for last in range(n_affordable)]


def _share_tones(problem: Problem, link: Interference, start: Powers, costs_w: Floats) -> Powers:
    """Many uplink mobiles, each with its surplus as a straight line from its turn-on through `start`."""
    spare_w = np.where(start.data_w > 0, start.tones_w - costs_w, (problem.power_w - costs_w) / costs_w.size)
    slopes = np.where(spare_w > 0, surplus_w(problem, (costs_w + spare_w) * link.rf_gains) / spare_w, 0.0)
    usable = slopes * link.gains > 0
    choices = [usable & (start.data_w > 0), *_prefixes(np.where(usable, costs_w, np.inf), problem.power_w)]
    tries = [_climbed(link, chosen, costs_w, spare_w, problem.power_w, slopes=slopes) for chosen in choices]
    tones_w, _ = max([(np.zeros(costs_w.size), 0.0), *tries], key=lambda each: each[1])
    return Powers(data_w=surplus_w(problem, tones_w * link.rf_gains), tones_w=tones_w)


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
    With `shared`, all streams together power one mobile.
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
    """Return the sum rate in nats, or -1 if a mobile is not powered, and fill in `pulls`."""
    size = shares_w.size
    data_w, all_rf_w, rate, shared_pull = np.empty(size), 0.0, 0.0, 0.0
    for k in range(size):
        data_w[k] = lines[_ENTRY, k] + lines[_SLOPE, k] * shares_w[k] if shares_w[k] > 0 else 0.0
        all_rf_w += table[_RF_GAIN, k] * data_w[k]
        pulls[_BENEFIT, k] = pulls[_HARM, k] = pulls[_NATS, k] = 0.0
    for k in range(size):
        if data_w[k] == 0:
            continue
        rf_w = all_rf_w if shared else table[_RF_GAIN, k] * data_w[k]
        split = 1 - turn_on_w / rf_w if turn_on_w > 0 else 1.0
        if not split >= MIN_SPLIT:
            return -1.0
        noise_w, signal_w = table[_NOISE, k] + table[_LATE_NOISE, k] / split, table[_GAIN, k] * data_w[k]
        for j in range(size):
            noise_w += coupling[k, j] * data_w[j]
        pulls[_NATS, k] = math.log1p(signal_w / noise_w)
        rate += pulls[_NATS, k]
        hurt = signal_w / (noise_w * (noise_w + signal_w))
        # More power also lets the splitter pass more.
        relief = hurt * table[_LATE_NOISE, k] * turn_on_w / (split * rf_w) ** 2 if turn_on_w > 0 else 0.0
        shared_pull += relief
        own_pull = 0.0 if shared else relief * table[_RF_GAIN, k]
        pulls[_BENEFIT, k] = table[_GAIN, k] / (noise_w + signal_w) + own_pull
        for j in range(size):
            pulls[_HARM, j] += hurt * coupling[k, j] * lines[_SLOPE, j]
    for k in range(size):
        if shared:
            pulls[_BENEFIT, k] += shared_pull * table[_RF_GAIN, k]
        pulls[_BENEFIT, k] *= lines[_SLOPE, k]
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
    """Scale each share by its benefit over its price, in steps that grow for as long as the rate does."""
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
            price += shares_w[k] * (pulls[_BENEFIT, k] - pulls[_HARM, k]) / spare_w
        for k in range(size):
            ratio = pulls[_BENEFIT, k] / (max(price, 0.0) + pulls[_HARM, k]) if shares_w[k] > 0 else 1.0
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
        if pulls[_NATS, k] < _WORTHLESS * min(rate, 1.0) and shares_w[k] < _WORTHLESS * spare_w:
            shares_w[k] = 0.0
    return max(rate, 0.0)


@kernel
def _spend(shares_w: Floats, budget_w: float) -> None:
    total = 0.0
    for share in shares_w:
        total += share
    for k in range(shares_w.size):
        shares_w[k] *= budget_w / total
