"""The least power that brings given streams to their thresholds, and powers the mobiles that are on."""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.control.sharing.link import Setting, Solution

_LEAK_STEPS = 12


def least_power(setting: Setting, owners: Ints, aims: Ints, tolerance: float) -> Solution | None:
    """Return None if no power will do."""
    link, has_owner = setting.link, owners >= 0
    # The power that a stream needs for each watt of its noise.
    per_noise = np.where(has_owner, setting.thresholds[owners] / link.gains[owners, setting.subchannels], 0.0)
    # Its power must also cover the interference of all, which this linear map adds.
    spread: Floats | None = None
    if link.coupling is not None:
        spread = np.asarray(np.linalg.inv(np.eye(owners.size) - per_noise[:, None] * link.coupling))
        if not (spread.sum(axis=1) > 0.5).all():
            return None
    solve = _split if setting.is_split else _with_tones
    if (found := solve(setting, owners, link.under(aims), per_noise, spread, tolerance)) is None:
        return None
    feeding_w, data_w, rf_prices, data_prices, splits = found
    return Solution(
        owners=owners,
        aims=aims,
        feeding_w=feeding_w,
        data_w=data_w,
        nats=float(setting.stream_nats[owners] @ has_owner),
        needed_w=float(max(feeding_w.sum(), 0.0 if setting.is_uplink else data_w.sum())),
        rf_prices=rf_prices,
        data_prices=data_prices,
        splits=splits,
    )


def _split(
    setting: Setting, owners: Ints, gains: Floats, per_noise: Floats, spread: Floats | None, tolerance: float
) -> tuple[Floats, ...]:
    """The data also feeds the mobiles. With interference, the unknowns are the powers before the map."""
    link, needs_w = setting.link, np.where(setting.on(owners), setting.turn_on_w, 0.0)
    costs = 1.0 if spread is None else spread.sum(axis=0)
    data = owners, costs * per_noise * link.noise_w, costs * per_noise * link.late_noise_w
    gains = gains if spread is None else gains @ spread / costs
    powers_w, prices, splits = setting.feed(gains, needs_w, tolerance, data)
    if spread is not None:
        powers_w = np.where(powers_w > 0, spread @ (powers_w / costs), 0.0)
    return powers_w, powers_w, prices, np.ones(needs_w.size), splits


def _with_tones(
    setting: Setting, owners: Ints, gains: Floats, per_noise: Floats, spread: Floats | None, tolerance: float
) -> tuple[Floats, ...] | None:
    """Tones that leak make the data need more, and so more tones. The secant method finds where that ends."""
    link, leaking_w, last = setting.link, 0.0, None
    for _ in range(_LEAK_STEPS):
        noise_w = link.noise_w + link.late_noise_w + (0 if link.leak is None else link.leak * leaking_w)
        data_w = per_noise * noise_w if spread is None else spread @ (per_noise * noise_w) * (owners >= 0)
        sent_w = setting.per_mobile(owners, data_w) * (1 + 1e-9) * setting.is_uplink
        if (setting.has_battery & (sent_w > setting.problem.battery_w)).any():
            return None
        needs_w = setting.needed_input_w(owners, sent_w)
        tones_w, prices, splits = setting.feed(gains, needs_w, tolerance)
        missing_w = tones_w.sum() - leaking_w
        if link.leak is None or not 0 < missing_w < math.inf:
            # In an uplink, a watt of data costs what the tones that bring it do.
            per_sent = prices * needs_w / (setting.problem.circuit_power_w + sent_w + 1e-300)
            return tones_w, data_w, prices, per_sent if setting.is_uplink else np.ones(prices.size), splits
        slope = (last[1] - missing_w) / (leaking_w - last[0]) if last else 1.0
        last = leaking_w, missing_w
        leaking_w = (leaking_w + missing_w / max(slope, 0.01)) * (1 + 1e-4)
    return None
