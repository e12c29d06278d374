"""The highest weighted rate of given streams that powers the mobiles that are on."""

from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.control.sharing.interior_point import Programme, climb
from swipt_phy.control.sharing.link import NOBODY, Setting, Solution

# Powers clear each mobile's need by this share, so that those which are next to nothing can be set to
# nothing.
_CLEARANCE = 1e-6
_WORTHLESS = 1e-7  # of the rate
_LINE = np.array([[0, 1e30], [0, 1e30]])


def highest_rate(setting: Setting, owners: Ints, aims: Ints, tolerance: float) -> Solution | None:
    """Return None if the budget cannot power them."""
    gains, is_on, streams = setting.link.under(aims), setting.on(owners), np.flatnonzero(owners >= 0)
    needs_w = np.where(is_on, setting.turn_on_w * (1 + _CLEARANCE), 0.0)
    least_w = setting.feed(gains, needs_w, 1e-9)[0]
    if not (spare_w := setting.budget_w - least_w.sum()) > 0:
        return None
    # The method starts well within all limits.
    powers_w = least_w * (1 + 0.3 * spare_w / (least_w.sum() or 1.0)) + 0.6 * spare_w / owners.size
    if setting.is_uplink:
        surplus_w = setting.problem.surplus_w(gains @ powers_w / (1 + _CLEARANCE))
        shares_w = surplus_w / (1 + np.bincount(owners[streams], minlength=is_on.size))
        powers_w = np.append(powers_w, shares_w[owners[streams]])
    elif not setting.is_split:
        powers_w = np.full(streams.size, setting.budget_w / (1 + streams.size))
    limited = np.flatnonzero(is_on if setting.is_uplink else needs_w * setting.is_split)
    programme, prices = _programme(setting, gains, owners, limited, needs_w), np.zeros(1 + limited.size)
    if not (powers_w.all() and (nats := climb(programme, powers_w, tolerance, prices)) > 0):
        return None

    data_w, row_prices, splits = np.zeros(owners.size), np.zeros(is_on.size), np.ones(is_on.size)
    data_w[streams], row_prices[limited] = powers_w[programme.places], prices[1:]
    feeding_w = powers_w[: owners.size] if setting.is_split or setting.is_uplink else least_w
    if setting.is_split:
        data_w, splits[limited] = feeding_w, 1 - needs_w[limited] / (gains[limited] @ feeding_w)
    return Solution(
        owners=owners,
        aims=aims,
        feeding_w=feeding_w,
        data_w=data_w,
        nats=nats,
        needed_w=float(max(feeding_w.sum(), 0.0 if setting.is_uplink else data_w.sum())),
        rf_prices=row_prices * setting.is_split,
        data_prices=row_prices if setting.is_uplink else np.full(is_on.size, prices[0]),
        splits=splits,
    )


def _programme(setting: Setting, gains: Floats, owners: Ints, limited: Ints, needs_w: Floats) -> Programme:
    """Row 0 is the budget, and the others are the mobiles that are `limited`.

    The powers are a split downlink's sub-channels; a divided one's streams; or an uplink's tones, then
    streams.
    """
    problem, link, streams = setting.problem, setting.link, np.flatnonzero(owners >= 0)
    n_feeding, mobiles = owners.size * (setting.is_split or setting.is_uplink), owners[streams]
    places = streams if setting.is_split else n_feeding + np.arange(streams.size)
    row_of = np.full(needs_w.size, NOBODY)
    row_of[limited] = 1 + np.arange(limited.size)
    feeds, spends = np.zeros((2, 1 + limited.size, max(n_feeding, places[-1] + 1)))
    feeds[1:, :n_feeding], spends[0, : n_feeding or None] = gains[limited, :n_feeding], 1
    offsets_w, scales, curve = -needs_w, np.ones(needs_w.size), _LINE
    if setting.is_uplink:
        spends[row_of[mobiles], places] = 1
        feeds /= 1 + _CLEARANCE
        offsets_w = np.where(setting.has_battery, problem.battery_w, -problem.circuit_power_w)
        scales = scales * problem.output_scale * ~setting.has_battery
        if problem.harvester:
            curve = np.array([problem.harvester.input_w, problem.harvester.output_w])
    coupling = np.zeros((0 if link.coupling is None else streams.size, feeds.shape[1]))
    if link.coupling is not None:
        sent = setting.subchannels if setting.is_split else streams
        coupling[:, -sent.size :] = link.coupling[np.ix_(streams, sent)]
    if link.leak is not None:
        coupling[:, :n_feeding] = link.leak[streams, None]
    return Programme(
        weights=setting.weights[mobiles],
        gains=link.gains[mobiles, streams],
        noise_w=link.noise_w[streams],
        late_w=link.late_noise_w[streams],
        places=places,
        rows=row_of[mobiles] if setting.is_split else np.full(streams.size, NOBODY),
        coupling=coupling,
        offsets_w=np.append(setting.budget_w, offsets_w[limited]),
        scales=np.append(0.0, scales[limited]),
        feeds=feeds,
        spends=spends,
        curve=curve,
    )


def tidied(setting: Setting, found: Solution, tolerance: float) -> Solution:
    """Switch off what the interior-point method left just above nothing."""
    link, gains = setting.link, setting.link.under(found.aims)
    snrs = found.data_w * link.gains[found.owners, setting.subchannels] / (link.noise_w + link.late_noise_w)
    nats = np.log1p(snrs * (found.owners >= 0))
    owners = np.where(nats > _WORTHLESS * nats.sum(), found.owners, NOBODY)
    if (owners != found.owners).any():
        found = highest_rate(setting, owners, found.aims, tolerance) or found
    if setting.is_split:
        is_idle = (found.owners < 0) & (found.feeding_w < _CLEARANCE * found.needed_w)
        needy = gains[setting.on(found.owners) & (setting.turn_on_w > 0)]
        is_idle &= (needy @ (found.feeding_w * is_idle) < _CLEARANCE * needy @ found.feeding_w).all()
        return replace(found, feeding_w=found.feeding_w * ~is_idle, data_w=found.data_w * ~is_idle)
    # The fewest and weakest tones that pay for this data. More could only leak, or overdrive a rectenna.
    sent_w = setting.per_mobile(found.owners, found.data_w) * setting.is_uplink
    tones_w = setting.feed(gains, setting.needed_input_w(found.owners, sent_w), tolerance)[0] * (1 + 1e-9)
    return replace(found, feeding_w=tones_w) if tones_w.sum() <= setting.budget_w else found
