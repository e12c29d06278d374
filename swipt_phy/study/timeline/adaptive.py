"""The policy `adaptive`: each mobile takes the option with the most rate + λ × (harvest − spending).

λ is a price of energy, in bit/J: the Lagrange multiplier of the limit that, on average, a mobile spends no
more than it harvests. With an endless store one fixed price is the best there is, that at which the two
balance. It is not known beforehand, so a mobile finds it as it goes:

1. For each price λ_i of a grid, it keeps the mean surplus S_i (harvest − spending) that it would have had so
   far at that price. S_i rises with λ_i.
2. It works out the surplus S* that leads its store back to a small reserve (`_target_surplus_w`).
3. It alternates between the two prices whose surpluses lie around S* (`_price_index`).
4. It takes the best option at that price (`_best_option`).

Nothing here knows a later slot, or the duration.

A mobile's *store* is its capacitor. It may run from when that reaches the voltage `on_v` until it falls to
`off_v`, and the store is full at `max_v`. Of the energy E in it, `usable_j` is E − E(off_v), and `room_j` is
E(max_v) − E.

An *option* is one way to spend a slot, such as a split ratio or an uplink power, and a *pick* is its index.
Under ASLEEP (0) a mobile only harvests; under ON_STORE (1) it runs on its store and harvests nothing. The
simpler policy `threshold` has just these two, and runs whenever it may.

The arrays, for one mobile:

    menu    (options, flows): in the present slot, each option's HARVEST and SPEND in W, its RATE in bit/s,
            and RUNS, which is 1 if the mobile runs
    levels  the energies ON, OFF and FULL at the three voltages in J, and the SLEEP power in W
"""

import math

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.channel.motion import doppler_hz
from swipt_phy.compute.jit import kernel
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import per_mobile
from swipt_phy.study.timeline.options import ASLEEP, ON_STORE
from swipt_phy.study.timeline.store import FULL, HARVEST, OFF, ON, RATE, RUNS, SLEEP, SPEND, STORED, Stores

# The grid of prices, in units of a typical rate over a typical power: the sample rate, taken as bit/s,
# over the greater of the mobile's spending and its harvest in the first slot.
_RELATIVE_PRICES = np.geomspace(1e-5, 1e4, 128)
_LEAST_TYPICAL_W = 1e-30  # keeps the prices finite for a mobile that has neither
_FADE_PERIODS = 0.4  # a fade lasts about this many periods of the Doppler shift
# The store returns to its reserve over this share of the time so far.
_RETURN_SHARE = 0.1
# Makes the reserve about two standard deviations of the stored energy; see `_target_surplus_w`.
_RESERVE_FACTOR = 0.5


class AdaptivePolicy:
    """Menus are (mobiles, options, flows). A mobile that does not adapt gets the pick of `threshold`."""

    def __init__(
        self, scenario: Scenario, stores: Stores, slot_s: float, snapshot_s: float | None, first_menus: Floats
    ) -> None:
        self._stores = stores
        self._slot_s = slot_s
        self._n_slots = 0.0
        shift_hz = doppler_hz(scenario)
        # A fade lasts at least a slot. A still channel has none, and so needs no reserve.
        self._fade_s = max(_FADE_PERIODS / shift_hz, slot_s) if shift_hz else 0.0
        if snapshot_s is not None:  # nothing is known of how they are correlated
            self._fade_s = max(snapshot_s, slot_s)
        # The menu of a mobile with a battery, or without data, is all zeros.
        has_menu = first_menus[:, ON_STORE, RUNS] > 0
        self._adapts = (per_mobile(scenario, "storage.policy") == "adaptive") & has_menu

        typical_w = np.maximum(first_menus[:, ON_STORE, SPEND], first_menus[:, ASLEEP, HARVEST])
        typical_w = np.maximum(typical_w, _LEAST_TYPICAL_W)
        typical_bps = scenario.resolved_waveform().sample_rate_hz
        self._prices = _RELATIVE_PRICES * typical_bps / typical_w[:, None]  # (mobiles, prices)
        self._mean_surpluses_w = np.zeros(self._prices.shape)
        self._mean_harvests_w = np.zeros(scenario.n_mobiles)  # had the mobile always slept
        self._dither_errors_w = np.zeros(scenario.n_mobiles)
        self._picks = np.zeros(scenario.n_mobiles, np.int64)

    def learn(self, menus: Floats, slot_share: float) -> None:
        """Take a new slot, or this share of one, into the means."""
        self._n_slots += slot_share
        weight = slot_share / self._n_slots
        _learn(
            self._mean_surpluses_w, self._mean_harvests_w, self._prices, menus, self._stores.levels, weight
        )

    def picks(self, menus: Floats) -> Ints:
        """Return each mobile's option, for the stores as they are now. The next call reuses the array."""
        # `may_run` is 1 or 0, which are ON_STORE and ASLEEP: the picks of `threshold`.
        self._picks[:] = self._stores.may_run
        _pick(
            self._picks,
            self._adapts,
            self._dither_errors_w,
            self._mean_surpluses_w,
            self._mean_harvests_w,
            self._prices,
            menus,
            self._stores.accounts,
            self._stores.levels,
            self._slot_s,
            self._fade_s,
            self._n_slots * self._slot_s,
        )
        return self._picks


@kernel
def _surplus_w(menu: Floats, levels: Floats, option: int) -> float:
    """Return harvest − load. SPEND holds only while a mobile runs; asleep, it draws its sleep power."""
    load_w = levels[SLEEP] if option == ASLEEP else menu[option, SPEND]
    return float(menu[option, HARVEST] - load_w)


@kernel
def _learn(
    mean_surpluses_w: Floats,
    mean_harvests_w: Floats,
    prices: Floats,
    menus: Floats,
    levels: Floats,
    weight: float,
) -> None:
    """Update the running means: S_i += weight × (the surplus of the best option at λ_i − S_i).

    With weight = 1 / n in the nth slot, that is the mean of all slots so far. The best option has the most
    rate + λ_i × surplus, whatever the store holds. `prices` and `mean_surpluses_w` are (mobiles, prices).
    """
    n_prices = prices.shape[1]
    best_scores = np.empty(n_prices)
    best_surpluses_w = np.empty(n_prices)
    for m in range(len(menus)):
        best_scores[:] = -math.inf
        for option in range(menus.shape[1]):
            rate_bps = menus[m, option, RATE]
            surplus_w = _surplus_w(menus[m], levels[m], option)
            for i in range(n_prices):
                # Without a branch, this loop runs in vectors.
                score = rate_bps + prices[m, i] * surplus_w
                best_surpluses_w[i] = surplus_w if score > best_scores[i] else best_surpluses_w[i]
                best_scores[i] = max(score, best_scores[i])
        for i in range(n_prices):
            mean_surpluses_w[m, i] += weight * (best_surpluses_w[i] - mean_surpluses_w[m, i])
        mean_harvests_w[m] += weight * (menus[m, ASLEEP, HARVEST] - mean_harvests_w[m])


@kernel
def _target_surplus_w(
    usable_j: float,
    room_j: float,
    harvest_w: float,
    spend_w: float,
    slot_s: float,
    fade_s: float,
    elapsed_s: float,
) -> float:
    """Return S* = (reserve − usable energy) / τ, which leads the store to its reserve in about the time τ.

    With the mean harvest H, the spending P of a mobile that runs on its store, the time t so far and a
    fade's length T:

        reserve = 0.5 H √(t T) + P T, but at most half of the capacity between `off_v` and `max_v`
        τ = 0.1 t + one slot, but at most the time that H takes to fill the store from the reserve

    P T carries the mobile through one fade. The first term is a rule of thumb for the store's random swings.
    If each fade's harvest is independent, with a standard deviation of H T as in Rayleigh fading, a store
    that returns in the time τ = 0.1 t has the variance H² T τ / 2. Two standard deviations are 0.45 H √(t T).

    The limit on τ keeps a small store from overflowing. A store above its reserve is drained no faster than
    by P, as `threshold` would, or by H / 2 if that is more.
    """
    capacity_j = usable_j + room_j
    reserve_j = _RESERVE_FACTOR * harvest_w * math.sqrt(elapsed_s * fade_s) + spend_w * fade_s
    reserve_j = min(reserve_j, capacity_j / 2)
    inverse_tau = max(1 / (_RETURN_SHARE * elapsed_s + slot_s), harvest_w / (capacity_j - reserve_j))
    fastest_drain_w = max(spend_w, harvest_w / 2)
    return max((reserve_j - usable_j) * inverse_tau, -fastest_drain_w)


@kernel
def _price_index(mean_surpluses_w: Floats, target_w: float, dither_error_w: float) -> tuple[int, float]:
    """Return the lowest price whose mean surplus reaches the target, or the one below, and the new error.

    The two take turns as in a first-order sigma-delta modulator: the error sums S_i − S*, and while it is
    positive the lower price is taken. So their mean surplus is the target. Beyond the grid, its end is taken.
    """
    i = 0
    while i < mean_surpluses_w.size - 1 and mean_surpluses_w[i] < target_w:
        i += 1
    if i > 0 and mean_surpluses_w[i] >= target_w:
        if dither_error_w > 0:
            i -= 1
        dither_error_w += mean_surpluses_w[i] - target_w
    return i, dither_error_w


@kernel
def _best_option(
    menu: Floats, levels: Floats, price: float, usable_j: float, room_j: float, slot_s: float
) -> int:
    """Return the option with the most rate + price × min(surplus, room / slot), of those not barred.

    Barred are:

    - sleep, if the store is full and the mobile could carry data;
    - an option that would drain the store to `off_v` within the slot, since the mobile must then wait for
      `on_v`. But if a slot of it drains half of E(on_v) − E(off_v) or more, the store is too small to plan
      by slots, and the option is allowed.
    """
    best_option = ON_STORE
    best_score = -math.inf
    for option in range(len(menu)):
        surplus_w = _surplus_w(menu, levels, option)
        if option == ASLEEP:
            is_barred = room_j <= 0 and menu[ON_STORE, RATE] > 0
        else:
            drain_j = -surplus_w * slot_s
            is_barred = usable_j <= drain_j < (levels[ON] - levels[OFF]) / 2
        score = menu[option, RATE] + price * min(surplus_w, room_j / slot_s)
        if score > best_score and not is_barred:
            best_score = score
            best_option = option
    return best_option


@kernel
def _pick(
    picks: Ints,
    adapts: Bools,
    dither_errors_w: Floats,
    mean_surpluses_w: Floats,
    mean_harvests_w: Floats,
    prices: Floats,
    menus: Floats,
    accounts: Floats,
    levels: Floats,
    slot_s: float,
    fade_s: float,
    elapsed_s: float,
) -> None:
    """Replace the pick of each mobile that may run, and adapts, by its best option: steps 2 to 4 above.

    Every array has a first axis of mobiles. Of `accounts`, only the energy STORED is read.
    """
    for m in range(picks.size):
        if picks[m] == ASLEEP or not adapts[m]:
            continue
        usable_j = accounts[m, STORED] - levels[m, OFF]
        room_j = levels[m, FULL] - accounts[m, STORED]
        spend_w = menus[m, ON_STORE, SPEND]
        target_w = _target_surplus_w(usable_j, room_j, mean_harvests_w[m], spend_w, slot_s, fade_s, elapsed_s)
        i, dither_errors_w[m] = _price_index(mean_surpluses_w[m], target_w, dither_errors_w[m])
        picks[m] = _best_option(menus[m], levels[m], prices[m, i], usable_j, room_j, slot_s)
