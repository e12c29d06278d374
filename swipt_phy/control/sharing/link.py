"""A link that mobiles share, what they need of it, and a plan for it."""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.control.problem import MIN_SPLIT, Problem, inverted
from swipt_phy.control.sharing.simplex import least_powers

NOBODY = -1


@dataclass(frozen=True, kw_only=True)
class SharedLink:
    """Mobile m on sub-channel k has SINR = g[m, k] d_k / (n_k + l_k / β_m + Σ_j C[k, j] d_j + e_k X).

    d is the data's power, X that of all the tones, and β the largest split that powers the mobile.
    """

    gains: Floats  # g; 0 where the mobile may not own the sub-channel
    noise_w: Floats  # n
    late_noise_w: Floats  # l, from behind the splitter
    rf_gains: Floats  # from the base station's power on k to m's combiner, under m's own beam
    # What is left of that under each mobile's beam, (aims, mobiles, K or 1). None: the beams are settled.
    spill: Floats | None = None
    coupling: Floats | None = None  # C, of real parts
    leak: Floats | None = None  # e
    takes_turns: bool = False

    def under(self, aims: Ints) -> Floats:
        """Return H: what each mobile gets of each sub-channel's power."""
        if self.spill is None:
            return self.rf_gains
        return self.rf_gains * self.spill[aims, :, np.arange(aims.size) % self.spill.shape[2]].T

    def worths(self, prices: Floats) -> Floats:
        """Return what the mobiles would pay for a watt on each sub-channel under each beam."""
        paid = prices[:, None] * self.rf_gains
        if self.spill is None:
            return np.broadcast_to(paid.sum(axis=0), paid.shape)
        is_flat = self.spill.shape[2] == 1
        return np.asarray(self.spill[..., 0] @ paid if is_flat else (self.spill * paid).sum(axis=1))


@dataclass(frozen=True, kw_only=True)
class Solution:
    owners: Ints  # by sub-channel: whose data it carries, or `NOBODY`
    aims: Ints  # the beams of the power that mobiles live on
    feeding_w: Floats  # that power: the tones, or else all that a downlink sends
    data_w: Floats
    nats: float  # weighted
    needed_w: float  # of the budget
    # By mobile. Prices are in nats, or at a fixed rate in watts of the budget.
    rf_prices: Floats  # of a watt at its combiner
    data_prices: Floats  # of a watt of its data
    splits: Floats  # 1 where it does not split


class Setting:
    """A problem on its link, with each mobile's figures in arrays."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, link: SharedLink) -> None:
        self.problem, self.link, zeros = problem, link, np.zeros(len(link.gains))
        self.is_uplink, self.is_fixed = problem.link == "uplink", problem.coding == "fixed"
        self.is_split = not (self.is_uplink or link.takes_turns)
        self.budget_w = max(problem.power_w, 1e-30)  # batteries need none
        self.subchannels = np.arange(link.gains.shape[1])
        self.weights, self.thresholds = problem.weights + zeros, problem.snr_threshold + zeros
        self.stream_nats = self.weights * np.log1p(self.thresholds)  # at a fixed rate
        self.must_run, self.has_battery = problem.has_data + zeros == 0, problem.has_battery + zeros > 0
        self.turn_on_w = (problem.turn_on_w + zeros) / (1 - 2 * MIN_SPLIT * self.is_split * ~self.must_run)
        # What a watt sent can bring to each mobile at best, and what it then costs to turn that one on.
        self.best_gains = link.rf_gains.max(axis=1)
        self.costs_w = np.where(self.turn_on_w > 0, inverted(self.turn_on_w, self.best_gains), 0.0)

    def on(self, owners: Ints) -> Bools:
        """Owners are on, and so is every mobile that must run."""
        is_on: Bools = self.must_run.copy()
        is_on[owners[owners >= 0]] = True
        return is_on

    def per_mobile(self, owners: Ints, values: Floats) -> Floats:
        return np.bincount(owners + 1, values, self.must_run.size + 1)[1:].astype(np.float64, copy=False)

    def needed_input_w(self, owners: Ints, sent_w: Floats) -> Floats:
        """Return the RF input that lets each mobile that is on send this much; none with a battery."""
        needed_w = self.problem.needed_input_w(self.problem.circuit_power_w + sent_w)
        return np.where(self.on(owners) & ~self.has_battery, needed_w, 0.0)

    def feed(
        self,
        gains: Floats,
        needs_w: Floats,
        tolerance: float,
        data: tuple[Ints, Floats, Floats] | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Return the least powers that meet the needs, and each mobile's price and split.

        `data` holds the owners, and the least power that each sub-channel needs: as it is, and over β.
        """
        needy, nothing = np.flatnonzero(needs_w), np.zeros(self.subchannels.size)
        prices, splits = np.zeros(needs_w.size), np.ones(needs_w.size)
        gains = gains[needy] / needs_w[needy, None]
        if not gains.any(axis=1).all():
            return nothing + math.inf, prices, splits
        rows, floors_w, late_w = np.full(nothing.size, NOBODY), nothing, nothing
        if data:
            row_of = np.full(needs_w.size + 1, NOBODY)
            row_of[needy] = np.arange(needy.size)
            rows = row_of[data[0]]
            floors_w, late_w = data[1] + data[2] * (rows < 0), data[2] * (rows >= 0)
        powers_w, row_prices, row_splits = least_powers(gains, floors_w, late_w, rows, tolerance)
        prices[needy], splits[needy] = row_prices / needs_w[needy], row_splits + (row_splits == 0)
        return powers_w, prices, splits
