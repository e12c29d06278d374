"""A link that M mobiles share on K sub-channels, what they need of it, and a plan for it.

The link works in one of three modes:

    power splitting   a downlink, whose data is also what the mobiles harvest
    time switching    a downlink, in which power tones and data take turns
    uplink            the base station sends power tones, and the mobiles send data from their harvest
"""

from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.control.problem import MIN_SPLIT, Problem, over_gain

NOBODY = -1  # the owner of a sub-channel without data
NO_ROW = -1  # for a solver: this stream's owner has no harvest constraint
# Mobiles with batteries need no budget, but the solvers divide by it.
_LEAST_BUDGET_W = 1e-30


@dataclass(frozen=True, kw_only=True)
class SharedLink:
    """The gains and the noise. If mobile m owns sub-channel k, its stream has

        SINR = g[m, k] d_k / (n_k + l_k / β_m + Σ_j C[k, j] d_j + e_k T),

    where d is the data's power, T the total power of the tones, and β_m the receiver's share at the
    splitter, or 1 without one. Mobile m has the RF input R_m = Σ_k H[m, k] s_k from the powers s that the
    base station supplies. H depends on where the beams point.
    """

    gains: Floats  # g, (M, K); 0 where the mobile may not own the sub-channel
    noise_w: Floats  # n, (K,): all noise that the splitter scales with the signal
    processing_noise_w: Floats  # l, (K,): the noise that enters behind the splitter
    rf_gains: Floats  # (M, K): H[m, k] if sub-channel k's beam points at mobile m itself
    # [b, m, k] is H[m, k] with the beam pointed at mobile b, over `rf_gains[m, k]`. The shape is (M, M, K),
    # or (M, M, 1) if all sub-channels are alike. None: the beams are settled, and H is `rf_gains`.
    cross_gains: Floats | None = None
    coupling: Floats | None = None  # C, (K, K): the interference that hardware impairments cause
    leak: Floats | None = None  # e, (K,): of an uplink's tones into its receiver; needs `coupling` too
    is_time_switched: bool = False

    def rf_gains_under(self, beam_targets: Ints) -> Floats:
        """Return H, (M, K), with each sub-channel's beam pointed at the given mobile, (K,)."""
        if self.cross_gains is None:
            return self.rf_gains
        columns = np.arange(beam_targets.size) % self.cross_gains.shape[2]
        return self.rf_gains * self.cross_gains[beam_targets, :, columns].T

    def harvest_values(self, rf_prices: Floats) -> Floats:
        """Return Σ_m λ_m H[m, k], what a watt sent is worth to all harvesters at their prices λ, (M,).

        Entry [b, k] of the result, (M, K), holds with sub-channel k's beam pointed at mobile b.
        """
        values = rf_prices[:, None] * self.rf_gains
        if self.cross_gains is None:
            return np.broadcast_to(values.sum(axis=0), values.shape)
        if self.cross_gains.shape[2] == 1:
            return np.asarray(self.cross_gains[..., 0] @ values)
        return np.asarray((self.cross_gains * values).sum(axis=1))


@dataclass(frozen=True, kw_only=True)
class SharedPlan:
    """Owners, beams and powers, with the dual prices that the search for better owners goes by.

    A price is a Lagrange multiplier. At a variable rate it is in nats per watt, and at a fixed rate in watts
    of the budget per watt. The search uses λ only under power splitting; elsewhere it may be left at 0.
    """

    owners: Ints  # (K,): whose data each sub-channel carries, or `NOBODY`
    beam_targets: Ints  # (K,): the mobile at which the beam of each supplied power points
    supply_w: Floats  # s, (K,): the tones or, under power splitting, all that the base station sends
    data_w: Floats  # d, (K,); under power splitting the same as s
    rate_nats: float  # the weighted sum rate
    used_w: float  # how much of the budget it takes, at most
    rf_prices: Floats  # λ, (M,): of a watt more of each mobile's RF input
    data_prices: Floats  # ν, (M,): of a watt of each mobile's data
    splits: Floats  # β, (M,); 1 for a mobile that does not split


class SharedProblem:
    """A `Problem` on a shared link. What the problem may give once for all mobiles is here an array, (M,)."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, link: SharedLink) -> None:
        self.problem = problem
        self.link = link
        self.n_mobiles, self.n_subchannels = link.gains.shape
        self.subchannels = np.arange(self.n_subchannels)
        self.is_uplink = problem.link == "uplink"
        self.is_power_split = not (self.is_uplink or link.is_time_switched)
        self.is_fixed_rate = problem.coding == "fixed"
        self.budget_w = max(problem.power_w, _LEAST_BUDGET_W)

        self.weights = np.full(self.n_mobiles, problem.weights, np.float64)
        self.thresholds = np.full(self.n_mobiles, problem.snr_threshold, np.float64)
        # What a stream earns at a fixed rate: w ln(1 + θ), for its mobile's weight and SINR threshold.
        self.stream_nats = self.weights * np.log1p(self.thresholds)
        self.has_battery = np.full(self.n_mobiles, problem.has_battery, np.bool_)
        self.is_always_on = np.full(self.n_mobiles, problem.must_be_powered, np.bool_)

        # q: the RF input that turns a mobile on. A splitter must leave the receiver `MIN_SPLIT` of it.
        # Twice that is set aside, so that a supply which meets q only to rounding still does.
        self.turn_on_w = np.full(self.n_mobiles, problem.turn_on_w, np.float64)
        if self.is_power_split:
            has_receiver = np.full(self.n_mobiles, problem.has_data, np.bool_)
            self.turn_on_w[has_receiver] /= 1 - 2 * MIN_SPLIT
        self.best_rf_gains = link.rf_gains.max(axis=1)
        # What the base station must send to turn one mobile on, with no regard for the others.
        self.turn_on_costs_w = np.where(
            self.turn_on_w > 0, over_gain(self.turn_on_w, self.best_rf_gains), 0.0
        )

    @property
    def beams_follow_owners(self) -> bool:
        """Whether a new owner changes H: only if the data is the supply, and its beams can be steered."""
        return self.is_power_split and self.link.cross_gains is not None

    def is_on(self, owners: Ints) -> Bools:
        """Return which mobiles must be powered, (M,): those among `owners`, and those always on."""
        is_on: Bools = self.is_always_on.copy()
        is_on[owners[owners != NOBODY]] = True
        return is_on

    def sum_by_owner(self, owners: Ints, values: Floats) -> Floats:
        """Sum over each mobile's sub-channels. (K,) -> (M,)."""
        # Bin 0 takes the sub-channels of `NOBODY`.
        sums = np.bincount(owners + 1, weights=values, minlength=self.n_mobiles + 1)
        return sums[1:].astype(np.float64, copy=False)

    def sent_by_mobiles_w(self, owners: Ints, data_w: Floats) -> Floats:
        """Return each mobile's transmit power, (M,), which is zero in a downlink."""
        return self.sum_by_owner(owners, data_w) if self.is_uplink else np.zeros(self.n_mobiles)

    def needed_input_w(self, owners: Ints, sent_w: Floats) -> Floats:
        """Return the RF input, (M,), that runs each circuit and pays for `sent_w`.

        It is zero for a mobile that is off or has a battery.
        """
        needed_w = self.problem.needed_input_w(self.problem.circuit_power_w + sent_w)
        return np.where(self.is_on(owners) & ~self.has_battery, needed_w, 0.0)

    def used_w(self, supply_w: Floats, data_w: Floats) -> float:
        """Return the base station's total power. If tones and data take turns, the budget binds each."""
        if self.is_uplink:
            return float(supply_w.sum())
        return float(max(supply_w.sum(), data_w.sum()))
