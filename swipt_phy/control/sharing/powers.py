"""The best powers once it is known who is on, who owns what, and where the beams point."""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.control.problem import MIN_SPLIT, Problem
from swipt_phy.control.sharing.interior_point import Programme, climb
from swipt_phy.control.sharing.simplex import least_powers

NOBODY = -1
# Powers clear each limit by this share, which lets those that are next to nothing be set to nothing.
_CLEARANCE = 1e-6
_LEAK_STEPS = 12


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
        return np.asarray(
            self.spill[..., 0] @ paid if self.spill.shape[2] == 1 else (self.spill * paid).sum(axis=1)
        )


@dataclass(frozen=True, kw_only=True)
class Solution:
    owners: Ints  # by sub-channel: whose data it carries, or `NOBODY`
    aims: Ints  # the beams of the power that mobiles live on
    feeding_w: Floats  # that power: the tones, or else all that a downlink sends
    data_w: Floats
    nats: float  # weighted
    needed_w: float  # of the budget
    # Prices, by mobile: of a watt at its combiner, and of a watt of its data. In nats, or at a fixed rate in
    # watts.
    rf_prices: Floats
    data_prices: Floats
    splits: Floats


class Powers:
    def __init__(self, problem: Problem, link: SharedLink) -> None:
        self.problem, self.link, n_mobiles = problem, link, len(link.gains)
        self.is_uplink = problem.link == "uplink"
        self.is_split = not (self.is_uplink or link.takes_turns)
        zeros, self.budget_w = np.zeros(n_mobiles), max(problem.power_w, 1e-30)  # batteries need none
        self.weights, self.thresholds = problem.weights + zeros, problem.snr_threshold + zeros
        self.must_run, self.has_battery = (problem.has_data + zeros) == 0, (problem.has_battery + zeros) > 0
        self.turn_on_w = (problem.turn_on_w + zeros) / (1 - 2 * MIN_SPLIT * self.is_split * ~self.must_run)
        self.stream_nats = self.weights * np.log1p(self.thresholds)
        self._subchannels = np.arange(link.gains.shape[1])

    @np.errstate(all="ignore")
    def __call__(self, owners: Ints, aims: Ints, tolerance: float) -> Solution | None:
        """Return None if the budget does not reach. Owners are on, and so is every mobile that must run."""
        is_on, streams = self.must_run.copy(), np.flatnonzero(owners >= 0)
        is_on[owners[streams]] = True
        solve = self._least if self.problem.coding == "fixed" or not streams.size else self._most
        found = solve(owners, aims, streams, is_on, tolerance)
        return found if found and found.needed_w <= self.budget_w else None

    def _feed(
        self,
        gains: Floats,
        needs_w: Floats,
        tolerance: float,
        owners: Ints | None = None,
        parts_w: Floats | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Return the least powers that meet the needs, the mobiles' prices, and their splits.

        `parts_w` holds the least that each sub-channel needs for its data: as it is, and over its owner's β.
        """
        needy = np.flatnonzero(needs_w)
        gains, prices, splits = (
            gains[needy] / needs_w[needy, None],
            np.zeros(needs_w.size),
            np.ones(needs_w.size),
        )
        if not gains.any(axis=1).all():
            return np.full(self._subchannels.size, math.inf), prices, splits
        row_of = np.full(needs_w.size + 1, NOBODY)
        row_of[needy] = np.arange(needy.size)
        rows = row_of[NOBODY + 0 * self._subchannels if owners is None else owners]
        floors_w, late_w = np.zeros((2, rows.size)) if parts_w is None else parts_w
        is_split = rows >= 0
        powers_w, prices[needy], splits[needy] = least_powers(
            gains, floors_w + late_w * ~is_split, late_w * is_split, rows, tolerance
        )
        prices[needy] /= needs_w[needy]
        return powers_w, prices, np.where(splits > 0, splits, 1.0)

    def _least(
        self, owners: Ints, aims: Ints, streams: Ints, is_on: Bools, tolerance: float
    ) -> Solution | None:
        """The least power that brings the streams to their thresholds."""
        link, gains, needs_w = self.link, self.link.under(aims), np.where(is_on, self.turn_on_w, 0.0)
        per_noise, mobiles = np.zeros(owners.size), owners[streams]
        per_noise[streams] = self.thresholds[mobiles] / link.gains[mobiles, streams]
        # Each stream's power must also cover the interference of all, which a linear map takes care of.
        spread = None
        if link.coupling is not None:
            spread = np.linalg.inv(np.eye(owners.size) - per_noise[:, None] * link.coupling)
            if not (spread.sum(axis=1) > 0.5).all():
                return None
        data_prices = np.ones(is_on.size)
        if self.is_split:
            parts_w = per_noise * np.array([link.noise_w, link.late_noise_w])
            costs = 1.0 if spread is None else spread.sum(axis=0)
            gains = gains if spread is None else gains @ spread / costs
            feeding_w, prices, splits = self._feed(gains, needs_w, tolerance, owners, parts_w * costs)
            data_w = feeding_w = (
                feeding_w
                if spread is None
                else np.maximum(spread @ (feeding_w / costs), 0) * ((feeding_w > 0) | (per_noise > 0))
            )
        else:
            # The tones leak, so that the data needs more, and so more tones. The secant method finds where
            # that ends.
            leaking_w, last = 0.0, None
            for _ in range(_LEAK_STEPS):
                data_w = per_noise * (
                    link.noise_w + link.late_noise_w + (0 if link.leak is None else link.leak * leaking_w)
                )
                data_w = data_w if spread is None else spread @ data_w * (per_noise > 0)
                if self.is_uplink:
                    sent_w = np.bincount(mobiles, data_w[streams], is_on.size) * (1 + 1e-9)
                    if (self.has_battery & (sent_w > self.problem.battery_w)).any():
                        return None
                    spent_w = self.problem.circuit_power_w + sent_w
                    needs_w = np.where(is_on & ~self.has_battery, self.problem.needed_input_w(spent_w), 0.0)
                feeding_w, prices, splits = self._feed(gains, needs_w, tolerance)
                missing_w = feeding_w.sum() - leaking_w
                if link.leak is None or not 0 < missing_w < math.inf:
                    break
                slope = (last[1] - missing_w) / (leaking_w - last[0]) if last else 1.0
                last = leaking_w, missing_w
                leaking_w = (leaking_w + missing_w / max(slope, 0.01)) * (1 + 1e-4)
            else:
                return None
            if self.is_uplink:
                data_prices = np.nan_to_num(prices * needs_w / spent_w)
        return Solution(
            owners=owners,
            aims=aims,
            feeding_w=feeding_w,
            data_w=data_w,
            nats=float(self.stream_nats[mobiles].sum()),
            needed_w=float(max(feeding_w.sum(), 0.0 if self.is_uplink else data_w.sum())),
            rf_prices=prices,
            data_prices=data_prices,
            splits=splits,
        )

    def _most(
        self, owners: Ints, aims: Ints, streams: Ints, is_on: Bools, tolerance: float
    ) -> Solution | None:
        """The highest rate, from a start that powers everybody who is on."""
        problem, gains, budget_w = self.problem, self.link.under(aims), self.budget_w
        needs_w = np.where(is_on, self.turn_on_w * (1 + _CLEARANCE), 0.0)
        feeding_w, mobiles = self._feed(gains, needs_w, 1e-9)[0], owners[streams]
        if not (spare_w := budget_w - feeding_w.sum()) > 0:
            return None
        on = np.flatnonzero(is_on if self.is_uplink else (needs_w > 0) & self.is_split)
        programme = self._programme(gains, mobiles, streams, on, needs_w)
        start_w = feeding_w * (1 + 0.3 * spare_w / (feeding_w.sum() or 1.0)) + 0.6 * spare_w / owners.size
        if self.is_uplink:
            shares_w = problem.surplus_w(gains @ start_w / (1 + _CLEARANCE)) / (
                1 + np.bincount(mobiles, None, is_on.size)
            )
            start_w = np.append(start_w, shares_w[mobiles])
        elif not self.is_split:
            start_w = np.full(streams.size, budget_w / (1 + streams.size))
        prices, refusals = np.zeros(1 + on.size), np.zeros(start_w.size)
        if not (start_w.all() and (nats := climb(programme, start_w, tolerance, prices, refusals)) > 0):
            return None

        data_w, row_prices = np.zeros(owners.size), np.zeros(is_on.size)
        row_prices[on] = prices[1:]
        data_w[streams] = start_w[programme.places]
        if self.is_split:
            data_w = feeding_w = start_w
        elif self.is_uplink:
            feeding_w = start_w[: owners.size]
        splits = 1 - needs_w / (gains @ feeding_w) if self.is_split else np.ones(is_on.size)
        return Solution(
            owners=owners,
            aims=aims,
            feeding_w=feeding_w,
            data_w=data_w,
            nats=nats,
            needed_w=float(max(feeding_w.sum(), 0.0 if self.is_uplink else data_w.sum())),
            rf_prices=row_prices * self.is_split,
            data_prices=row_prices if self.is_uplink else np.full(is_on.size, prices[0]),
            splits=np.where(splits > 0, splits, 1.0),
        )

    def _programme(self, gains: Floats, mobiles: Ints, streams: Ints, on: Ints, needs_w: Floats) -> Programme:
        """Row 0 is the budget; the others are the mobiles `on`. An uplink's powers are tones, then data."""
        problem, link, n_subchannels = self.problem, self.link, self._subchannels.size
        n_feeding = n_subchannels * (self.is_split or self.is_uplink)
        places = streams if self.is_split else n_feeding + np.arange(streams.size)
        n_powers = n_feeding + streams.size * (not self.is_split)
        row_of = np.full(needs_w.size, NOBODY)
        row_of[on] = 1 + np.arange(on.size)
        feeds, spends = np.zeros((2, 1 + on.size, n_powers))
        feeds[1:, :n_feeding], spends[0, : n_feeding or None] = gains[on, :n_feeding], 1
        offsets_w, scales, curve = -needs_w, np.ones(needs_w.size), np.array([[0, 1e30], [0, 1e30]])
        if self.is_uplink:
            spends[row_of[mobiles], places] = 1
            feeds /= 1 + _CLEARANCE
            offsets_w = np.where(self.has_battery, problem.battery_w, -problem.circuit_power_w)
            scales = scales * problem.output_scale * ~self.has_battery
            if problem.harvester:
                curve = np.array([problem.harvester.input_w, problem.harvester.output_w])
        coupling = np.zeros((0 if link.coupling is None else streams.size, n_powers))
        if link.coupling is not None:
            coupling[:, n_feeding * self.is_uplink :] = link.coupling[streams][
                :, slice(None) if self.is_split else streams
            ]
        if link.leak is not None:
            coupling[:, :n_feeding] = link.leak[streams, None]
        return Programme(
            self.weights[mobiles],
            link.gains[mobiles, streams],
            link.noise_w[streams],
            link.late_noise_w[streams],
            places,
            row_of[mobiles] if self.is_split else NOBODY + 0 * streams,
            coupling,
            np.append(self.budget_w, offsets_w[on]),
            np.append(0.0, scales[on]),
            feeds,
            spends,
            curve,
        )

    @np.errstate(all="ignore")
    def tidied(self, found: Solution) -> Solution:
        """Solve closely, and switch off what the interior-point method left just above nothing."""
        found = self(found.owners, found.aims, 1e-10) or found
        if self.problem.coding == "fixed" or not found.nats:
            return found
        link, gains, owners = self.link, self.link.under(found.aims), found.owners
        nats = np.log1p(
            found.data_w * link.gains[owners, self._subchannels] / (link.noise_w + link.late_noise_w)
        )
        owners = np.where(nats * (owners >= 0) > 1e-7 * nats[owners >= 0].sum(), owners, NOBODY)
        if (owners != found.owners).any():
            found = self(owners, found.aims, 1e-10) or found
        is_on = self.must_run | np.isin(np.arange(self.must_run.size), found.owners)
        if self.is_split:
            shares = (gains * found.feeding_w / (gains @ found.feeding_w)[:, None])[
                is_on & (self.turn_on_w > 0)
            ]
            is_idle = (found.owners < 0) & (found.feeding_w < 1e-6 * found.needed_w)
            kept_w = found.feeding_w * ~(is_idle & (shares[:, is_idle].sum(axis=1) < _CLEARANCE).all())
            return replace(found, feeding_w=kept_w, data_w=kept_w)
        # The fewest and weakest tones that pay for this data. More could only leak, or overdrive a rectenna.
        sent_w = np.bincount(found.owners % is_on.size, found.data_w * self.is_uplink, is_on.size)
        needs_w = self.problem.needed_input_w(self.problem.circuit_power_w + sent_w)
        tones_w = self._feed(gains, np.where(is_on & ~self.has_battery, needs_w, 0.0), 1e-10)[0] * (1 + 1e-9)
        return replace(found, feeding_w=tones_w) if tones_w.sum() <= self.budget_w else found
