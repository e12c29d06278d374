"""Who should own each sub-channel, and where the beams should point, once it is known who is on."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.control.sharing.link import NOBODY, Setting, Solution

# A watt that also feeds a mobile may be free at the margin, but not in bulk. It counts as this share of a
# watt.
_LEAST_PRICE = 0.05
_BARRED = -1e9


def tone_aims(setting: Setting, is_on: Bools) -> Ints:
    """Each mobile in need gets a good sub-channel for its tone. The others go where they serve all best."""
    link, is_needy = setting.link, is_on & ~setting.has_battery & (setting.best_gains > 0)
    if link.spill is None:
        return 0 * setting.subchannels
    aims: Ints = link.worths(np.where(is_needy, 1 / setting.best_gains, 0.0)).argmax(axis=0)
    rows, columns = scipy.optimize.linear_sum_assignment(
        np.log(link.rf_gains[is_needy] + 1e-300), maximize=True
    )
    aims[columns] = np.flatnonzero(is_needy)[rows]
    return aims


def first_choices(setting: Setting, talkers: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Yield owners and aims. Each talker gets a sub-channel; at a variable rate all are shared out."""
    link, size = setting.link, setting.subchannels.size
    snrs = link.gains[talkers] / (link.noise_w + link.late_noise_w)
    if setting.is_fixed:
        merits = np.log(snrs)
    elif setting.is_uplink:
        # Each has its own power to spread, so each gets what is good for it; and equal ones in turn.
        turns = setting.subchannels % max(talkers.size, 1) == np.arange(talkers.size)[:, None]
        merits = snrs / snrs.max(axis=1, keepdims=True) + 1e-9 * turns
    else:
        merits = setting.weights[talkers, None] * np.log1p(snrs * setting.budget_w / size)
    merits, rest, values = np.where(snrs > 0, merits, _BARRED), np.full(size, NOBODY), np.zeros(size)
    if talkers.size and not setting.is_fixed:
        rest = np.where(snrs.any(axis=0), talkers[merits.argmax(axis=0)], NOBODY)
        values = np.maximum(merits.max(axis=0), 0)
    aims = tone_aims(setting, setting.on(talkers))
    # A mobile that must run may need a beam to itself, or do better on what spills from the others'.
    fed = np.flatnonzero(setting.must_run & (setting.is_split and link.spill is not None))
    for beamed in (fed, fed[:0])[: 1 + bool(fed.size)]:
        gains = np.vstack([merits, np.log(link.rf_gains[beamed] + 1e-300)]) - values
        rows, columns = scipy.optimize.linear_sum_assignment(gains, maximize=True)
        owners, pointed, mobiles = rest.copy(), aims.copy(), np.append(talkers, beamed)[rows]
        owners[columns], pointed[columns] = (
            np.where(link.gains[mobiles, columns] > 0, mobiles, NOBODY),
            mobiles,
        )
        yield owners, pointed


def bids(setting: Setting, at: Solution, tolerance: float) -> Floats:
    """Return how much each mobile would gain the plan on each sub-channel, at the plan's own prices."""
    link = setting.link
    noise_w = link.noise_w + (0 if link.coupling is None else link.coupling @ at.data_w)
    floors_w = (noise_w + link.late_noise_w / at.splits[:, None]) / link.gains  # that give an SNR of 1
    worths = link.worths(at.rf_prices) if setting.is_split else np.zeros(floors_w.shape)
    offers = (_rate_per_watt if setting.is_fixed else _profits)(setting, at, floors_w, worths, tolerance)
    return np.where(offers > 0, offers, 0.0)


def _over_owners(setting: Setting, at: Solution, values: Floats) -> Floats:
    return values - np.where(at.owners >= 0, values[at.owners, setting.subchannels], 0.0)


def _profits(setting: Setting, at: Solution, floors_w: Floats, worths: Floats, tolerance: float) -> Floats:
    """Each would water-fill at its price, but can spend no more than there is."""
    prices, weights = at.data_prices[:, None] - worths, setting.weights[:, None]
    most_w = setting.per_mobile(at.owners, at.data_w)[:, None] if setting.is_uplink else setting.budget_w
    sent_w = np.fmin(np.fmax(np.where(prices > 0, weights / prices, math.inf) - floors_w, 0), most_w)
    gains = _over_owners(setting, at, weights * np.log1p(sent_w / floors_w) - prices * sent_w)
    return gains - tolerance * at.nats / at.owners.size


def _rate_per_watt(
    setting: Setting, at: Solution, floors_w: Floats, worths: Floats, tolerance: float
) -> Floats:
    """A change that saves power without losing rate outbids all that cost any."""
    sent_w, battery_w = setting.thresholds[:, None] * floors_w, setting.problem.battery_w
    alone = np.where(setting.has_battery, np.divide(setting.budget_w, battery_w), 1 / setting.best_gains)
    least = _LEAST_PRICE * (alone[:, None] if setting.is_uplink else 1)
    more_w = _over_owners(setting, at, sent_w * (np.maximum(at.data_prices[:, None] - worths, 0) + least))
    # Turning a beam away takes what it brought to the others.
    more_w += at.feeding_w * np.maximum(worths[at.aims, setting.subchannels] - worths, 0)
    more_nats = _over_owners(setting, at, np.broadcast_to(setting.stream_nats[:, None], sent_w.shape))
    saving = 1e6 * at.nats / setting.budget_w * (1 - more_w / setting.budget_w)
    is_saving = (more_nats >= 0) & (more_w < -tolerance * at.needed_w)
    offers = np.where(is_saving, saving, more_nats / np.maximum(more_w, 1e-300))
    if setting.is_uplink:
        left_w = np.where(setting.has_battery, battery_w - setting.per_mobile(at.owners, at.data_w), math.inf)
        offers[sent_w > left_w[:, None]] = 0
    return offers
