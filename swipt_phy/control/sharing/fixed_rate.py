"""For given owners and beams: the least power that brings each stream to its threshold and keeps mobiles on.

With α_k = θ / g_k, stream k reaches its owner's threshold θ if d_k ≥ α_k (N_k + Σ_j C[k, j] d_j), where
N_k = n_k + l_k / β + e_k T is its noise without the interference. In the unknowns y = (I − diag(α) C) d,
which are the powers net of the interference, that reads

    y_k ≥ α_k N_k,      d = G y,      G = (I − diag(α) C)⁻¹.

Without interference G = I. The symbols are those of `SharedLink`.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import TINY, Floats, Ints
from swipt_phy.control.sharing.link import NOBODY, SharedPlan, SharedProblem
from swipt_phy.control.sharing.simplex import StreamFloors, Supply, least_supply

_ROUNDING_MARGIN = 1e-9  # a mobile is supplied for this share more than it sends
_MAX_SECANT_STEPS = 12
_LEAST_SECANT_SLOPE = 0.01  # so a step is at most a hundred times the shortfall
_SECANT_OVERSHOOT = 1e-4  # each step goes this share further, so as to end just past the root


class _Powers(NamedTuple):
    supply: Supply
    data_w: Floats
    data_prices: Floats


def least_power(
    shared: SharedProblem, owners: Ints, beam_targets: Ints, tolerance: float
) -> SharedPlan | None:
    """Return the plan of least power, to the share `tolerance`, whatever the budget.

    If no power will do, return None or a plan whose `used_w` is not finite.
    """
    link = shared.link
    has_owner = owners != NOBODY
    stream_gains = link.gains[owners, shared.subchannels]
    power_per_noise = np.where(has_owner, shared.thresholds[owners] / stream_gains, 0.0)  # α
    interference_map: Floats | None = None  # G
    if link.coupling is not None:
        net_of_interference = np.eye(shared.n_subchannels) - power_per_noise[:, None] * link.coupling
        interference_map = np.asarray(np.linalg.inv(net_of_interference))
        # If the thresholds can be met together, G = I + αC + (αC)² + …, so each row sums to 1 or more.
        # If not, some row sums to 0 or less.
        if not (interference_map.sum(axis=1) > 0.5).all():
            return None

    rf_gains = link.rf_gains_under(beam_targets)
    solve = _under_power_splitting if shared.is_power_split else _with_tones
    powers = solve(shared, owners, rf_gains, power_per_noise, interference_map, tolerance)
    if powers is None:
        return None
    return SharedPlan(
        owners=owners,
        beam_targets=beam_targets,
        supply_w=powers.supply.powers_w,
        data_w=powers.data_w,
        rate_nats=float(shared.stream_nats[owners] @ has_owner),
        used_w=shared.used_w(powers.supply.powers_w, powers.data_w),
        rf_prices=powers.supply.rf_prices,
        data_prices=powers.data_prices,
        splits=powers.supply.splits,
    )


def _under_power_splitting(
    shared: SharedProblem,
    owners: Ints,
    rf_gains: Floats,
    power_per_noise: Floats,
    interference_map: Floats | None,
    tolerance: float,
) -> _Powers:
    """Solve for powers that are both the data and the supply.

    With κ the column sums of G, the total power is Σ_k κ_k y_k. So `simplex` is given the unknowns x = κ y,
    the floors x_k ≥ κ_k α_k (n_k + l_k / β), and the RF gains H G / κ.
    """
    link = shared.link
    needs_w = np.where(shared.is_on(owners), shared.turn_on_w, 0.0)
    column_sums = 1.0 if interference_map is None else interference_map.sum(axis=0)
    floors = StreamFloors(
        owners=owners,
        antenna_w=column_sums * power_per_noise * link.noise_w,
        processing_w=column_sums * power_per_noise * link.processing_noise_w,
    )
    if interference_map is None:
        supply = least_supply(rf_gains, needs_w, tolerance, floors)
    else:
        supply = least_supply(rf_gains @ interference_map / column_sums, needs_w, tolerance, floors)
        # A sub-channel with x = 0 has no stream, so what G gives it is only rounding.
        powers_w = np.where(supply.powers_w > 0, interference_map @ (supply.powers_w / column_sums), 0.0)
        supply = supply._replace(powers_w=powers_w)
    return _Powers(supply, data_w=supply.powers_w, data_prices=np.ones(shared.n_mobiles))


def _with_tones(
    shared: SharedProblem,
    owners: Ints,
    rf_gains: Floats,
    power_per_noise: Floats,
    interference_map: Floats | None,
    tolerance: float,
) -> _Powers | None:
    """Solve an uplink or a time-switched downlink: first the data, d = G (α N), and then the least tones.

    Tones that leak raise N, so the data needs more power, and so more tones. With T the total that is assumed
    to leak, the secant method finds where the shortfall, Σ tones − T, reaches zero. Returns None if it does
    not, or if a battery is too weak.
    """
    problem = shared.problem
    link = shared.link
    assumed_w = 0.0  # T
    last_assumed_w = last_shortfall_w = math.nan
    for step in range(_MAX_SECANT_STEPS):
        noise_w = link.noise_w + link.processing_noise_w
        if link.leak is not None:
            noise_w = noise_w + link.leak * assumed_w
        data_w = power_per_noise * noise_w
        if interference_map is not None:
            data_w = np.where(owners != NOBODY, interference_map @ data_w, 0.0)
        sent_w = shared.sent_by_mobiles_w(owners, data_w) * (1 + _ROUNDING_MARGIN)
        if (shared.has_battery & (sent_w > problem.battery_w)).any():
            return None
        needs_w = shared.needed_input_w(owners, sent_w)
        tones = least_supply(rf_gains, needs_w, tolerance)

        shortfall_w = tones.powers_w.sum() - assumed_w
        if link.leak is None or not 0 < shortfall_w < math.inf:
            data_prices = np.ones(shared.n_mobiles)
            if shared.is_uplink:
                # A watt of data costs the RF input that yields it, at the rectenna's mean efficiency.
                data_prices = tones.rf_prices * needs_w / (problem.circuit_power_w + sent_w + TINY)
            return _Powers(tones, data_w, data_prices)

        # How fast the shortfall falls with T. The first step takes the tones as independent of T.
        slope = 1.0 if step == 0 else (last_shortfall_w - shortfall_w) / (assumed_w - last_assumed_w)
        last_assumed_w = assumed_w
        last_shortfall_w = shortfall_w
        assumed_w = (assumed_w + shortfall_w / max(slope, _LEAST_SECANT_SLOPE)) * (1 + _SECANT_OVERSHOOT)
    return None
