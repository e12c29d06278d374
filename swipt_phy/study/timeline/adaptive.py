"""The policy `adaptive`: each mobile takes the option with the most rate + price × (harvest − spending).

With an endless store, one fixed price is the best there is: that at which harvest and spending balance. So
for each of many prices, a mobile keeps the mean surplus that it would have had so far. It takes the lowest
price whose surplus leads its store back to a small reserve. Nothing here knows a later slot, or the duration.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.channel.motion import doppler_hz
from swipt_phy.compute.jit import kernel
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import per_mobile
from swipt_phy.study.timeline.options import ASLEEP, ON_STORE
from swipt_phy.study.timeline.store import FULL, HARVEST, OFF, ON, RATE, SLEEP, SPEND, STORED, Stores

# Over the sample rate, which is about a rate in bit/s, for each watt of the circuit or of the first harvest.
_PRICES = np.geomspace(1e-5, 1e4, 128)
_FADE_TURNS = 0.4  # a fade lasts about this many periods of the Doppler shift
# The store returns to its reserve over this share of the time so far. The reserve is about two standard
# deviations of the swings that this leaves: so many fades' harvests, times the root of their count.
_PATIENCE, _RESERVE_FADES = 0.1, 0.5


class Adaptive:
    def __init__(self, scenario: Scenario, stores: Stores, slot_s: float, first_menu: Floats) -> None:
        self._stores, self._slot_s, self._n_slots = stores, slot_s, 0
        shift_hz = doppler_hz(scenario)
        self._fade_s = max(_FADE_TURNS / shift_hz, slot_s) if shift_hz else 0.0
        self._adapts = (per_mobile(scenario, "storage.policy") == "adaptive") & (
            first_menu[:, ON_STORE, -1] > 0
        )
        scales_w = np.maximum(first_menu[:, ON_STORE, SPEND], first_menu[:, ASLEEP, HARVEST]).clip(1e-30)
        self._prices = _PRICES * scenario.resolved_waveform().sample_rate_hz / scales_w[:, None]
        self._means_w = np.zeros((scenario.n_mobiles, _PRICES.size + 1))  # and last, of the harvest asleep
        self._ahead_w = np.zeros(scenario.n_mobiles)
        self._picks = np.zeros(scenario.n_mobiles, np.int64)

    def learn(self, menu: Floats) -> None:
        self._n_slots += 1
        _learn(self._means_w, self._prices, menu, self._stores.levels, 1 / self._n_slots)

    def picks(self, menu: Floats) -> Ints:
        stores, times_s = self._stores, (self._slot_s, self._fade_s, self._n_slots * self._slot_s)
        self._picks[:] = stores.may_run
        _pick(
            self._picks,
            self._adapts,
            self._ahead_w,
            self._means_w,
            self._prices,
            menu,
            stores.accounts,
            stores.levels,
            times_s,
        )
        return self._picks


@kernel
def _net_w(menu: Floats, levels: Floats, option: int) -> float:
    return float(menu[option, HARVEST] - (levels[SLEEP] if option == ASLEEP else menu[option, SPEND]))


@kernel
def _learn(means_w: Floats, prices: Floats, menus: Floats, levels: Floats, weight: float) -> None:
    values, nets_w = np.empty(prices.shape[1]), np.empty(prices.shape[1])
    for m in range(len(menus)):
        values[:] = -math.inf
        for option in range(menus.shape[1]):
            rate_bps, net_w = menus[m, option, RATE], _net_w(menus[m], levels[m], option)
            for i in range(values.size):
                value = rate_bps + prices[m, i] * net_w
                nets_w[i] = net_w if value > values[i] else nets_w[i]
                values[i] = max(value, values[i])
        for i in range(values.size):
            means_w[m, i] += weight * (nets_w[i] - means_w[m, i])
        means_w[m, -1] += weight * (menus[m, ASLEEP, HARVEST] - means_w[m, -1])


@kernel
def _pick(
    picks: Ints,
    adapts: Ints,
    ahead_w: Floats,
    means_w: Floats,
    prices: Floats,
    menus: Floats,
    accounts: Floats,
    levels: Floats,
    times_s: tuple[float, float, float],
) -> None:
    slot_s, fade_s, so_far_s = times_s
    for m in range(picks.size):
        if not (picks[m] and adapts[m]):
            continue
        menu, level, harvest_w = menus[m], levels[m], means_w[m, -1]
        spare_j, room_j = accounts[m, STORED] - level[OFF], level[FULL] - accounts[m, STORED]
        reserve_j = _RESERVE_FADES * harvest_w * math.sqrt(so_far_s * fade_s) + menu[ON_STORE, SPEND] * fade_s
        reserve_j = min(reserve_j, (spare_j + room_j) / 2)
        # A small store must be quicker, lest it overflow. A surplus is spent no faster than `threshold`
        # would.
        quickness = max(1 / (_PATIENCE * so_far_s + slot_s), harvest_w / (spare_j + room_j - reserve_j))
        wanted_w = max((reserve_j - spare_j) * quickness, -max(menu[ON_STORE, SPEND], harvest_w / 2))
        i = 0
        while i < prices.shape[1] - 1 and means_w[m, i] < wanted_w:
            i += 1
        if i and means_w[m, i] >= wanted_w:
            # The two prices around it take turns, so that their mean surplus is the one wanted.
            i -= ahead_w[m] > 0
            ahead_w[m] += means_w[m, i] - wanted_w
        best = -math.inf
        for option in range(len(menu)):
            net_w = _net_w(menu, level, option)
            # To fall to off_v costs the wait for on_v, which is short only where a slot can drain the store.
            is_rash = spare_j <= -net_w * slot_s < (level[ON] - level[OFF]) / 2 and option != ASLEEP
            value = menu[option, RATE] + prices[m, i] * min(net_w, room_j / slot_s)
            is_waste = option == ASLEEP and room_j <= 0 < menu[ON_STORE, RATE]
            if value > best and not (is_rash or is_waste):
                best, picks[m] = value, option
