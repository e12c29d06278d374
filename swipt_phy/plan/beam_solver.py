"""The beams of least power that bring each stream its SINR and each mobile its harvest.

With X = w w^H for each data stream, and any X for a sub-channel's energy beams, this is a semidefinite
program. A conic solver proposes its solution. Algebra then makes the limits hold, and bounds the least power.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.control.problem import MIN_SPLIT

CLOSE = 1e-4  # a plan this near its bound has the least power
# Where noise is far below interference, no power mends a SINR that is just short. So each pass of the solver
# aims this far above the thresholds. It is scaled by the pass before.
_MARGINS = (1e-6, 1e-6, 1e-5, 1e-4)
_SPARE = 1 + 1e-9  # so that rounding falls on the right side of each limit
_NEGLIGIBLE = 1e-5  # of a mobile's need, from an energy beam


@dataclass(frozen=True, kw_only=True)
class Demands:
    """Mobile m gets the power ‖paths[m, k] @ w‖² of a beam w on sub-channel k."""

    paths: Complexes  # (n_mobiles, n_subchannels, n_rows, n); one row where the sub-channel is flat
    thresholds: Floats  # of the SINR, (n_mobiles, n_subchannels); 0 where there is no stream
    needs_w: Floats  # at each rectenna
    noise_w: float
    late_noise_w: float  # the part of it that arises behind the splitter

    @property
    def gains(self) -> Floats:
        return np.asarray(squared(self.paths).sum(axis=(2, 3)))


@dataclass(frozen=True, kw_only=True)
class Beams:
    """By stream. Those with data come first, in the order of the thresholds."""

    subchannels: Ints
    weights: Complexes  # (n_streams, n), of unit norm
    powers_w: Floats
    sinrs: Floats  # of those with data
    arrivals_w: Floats  # by mobile
    splits: Floats  # likewise


@dataclass(frozen=True)
class Solution:
    beams: Beams | None  # None if none were found
    bound_w: float  # no beams do with less
    costs: Floats  # in proportion to each mobile's part in that


@np.errstate(all="ignore")
def solve(demands: Demands, budget_w: float) -> Solution:
    """Give up once the budget is proven short. Every gain that a demand relies on must be positive."""
    program = _Program(demands)
    beams, bound_w, power_w, prices = None, 0.0, math.inf, program.lone_prices
    for margin in _MARGINS:
        higher = _Program(replace(demands, thresholds=demands.thresholds * (1 + margin)))
        prices, factors = higher.proposal(np.maximum(prices, program.lone_prices))
        costs, proven_w = program.bound(prices)
        found = None if factors is None else program.settled(prices, *program.beams_of(factors))
        if found and found.powers_w.sum() < power_w:
            beams, power_w = found, found.powers_w.sum()
        bound_w = max(bound_w, proven_w)
        if bound_w > budget_w or power_w <= bound_w * (1 + CLOSE):
            break
    return Solution(beams, bound_w, costs)


class _Program:
    """The Xs are the streams' and then the sub-channels'. The limits are the SINRs and then the harvests."""

    def __init__(self, demands: Demands) -> None:
        self._demands, is_stream, fed = demands, demands.thresholds > 0, np.flatnonzero(demands.needs_w)
        self._owners, self._subchannels = np.nonzero(is_stream)
        self._thresholds = demands.thresholds[is_stream]
        # By limit: its mobile, the watts that it asks for without a splitter, and what each costs alone.
        self._mobiles, gains = np.r_[self._owners, fed], demands.gains
        self._is_need = np.arange(self._mobiles.size) >= self._owners.size
        self._asked_w = np.where(self._is_need, demands.needs_w[self._mobiles], demands.noise_w)
        self.lone_prices: Floats = np.r_[self._thresholds / gains[is_stream], 1 / gains.max(axis=1)[fed]]
        # By X: its sub-channel, and how much its power at each limit's mobile counts for that limit.
        self._places = np.r_[self._subchannels, np.arange(is_stream.shape[1])]
        of_sinrs = -1.0 * (self._places[:, None] == self._subchannels)
        of_sinrs[np.diag_indices(self._owners.size)] = 1 / self._thresholds
        self._terms = np.c_[of_sinrs, np.ones((self._places.size, fed.size))]

    def proposal(self, scales: Floats) -> tuple[Floats, Complexes | None]:
        """Solve the dual: price the limits as highly as can be, while no beam earns more than its power.

        `scales` are guesses of the prices. Return the prices, and F for each X = F F^H unless there is none.
        """
        import clarabel

        n, unit_w = self._demands.paths.shape[-1], (self._asked_w * scales).max()
        values, linear = self._objective(self._asked_w * scales / unit_w)
        # The solver takes a real matrix's triangle, scaled so that inner products stay.
        rows, columns = np.tril_indices(2 * n)
        root_two = np.where(rows == columns, 1, math.sqrt(2))
        bases, blocks, sides = [], [scipy.sparse.coo_matrix(-linear)], [np.zeros(len(linear))]
        for basis, terms, identity in self._conditions(scales):
            each = np.r_[terms, identity[None]]
            packed = np.block([[each.real, -each.imag], [each.imag, each.real]])[:, rows, columns] * root_two
            blocks.append(
                scipy.sparse.coo_matrix(np.pad(packed[:-1].T, ((0, 0), (0, values.size - scales.size))))
            )
            sides.append(packed[-1])
            bases.append(basis)
        cones = [clarabel.NonnegativeConeT(scales.size)]
        cones += [clarabel.SecondOrderConeT(3)] * (values.size - scales.size)
        cones += [clarabel.PSDTriangleConeT(2 * n)] * len(bases)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.chordal_decomposition_enable = False, 1, False
        program = (
            scipy.sparse.csc_matrix((values.size,) * 2),
            -values,
            scipy.sparse.vstack(blocks).tocsc(),
            np.concatenate(sides),
        )
        found = clarabel.DefaultSolver(*program, cones, settings).solve()

        prices = np.maximum(np.nan_to_num(found.x[: scales.size]), 0) * scales
        if "Infeasible" in str(found.status) or not np.isfinite(found.z).all():
            return prices, None
        whole = np.zeros((len(bases), 2 * n, 2 * n))
        triangles = np.reshape(found.z[len(linear) :], (len(bases), -1)) / root_two * unit_w
        whole[:, rows, columns] = whole[:, columns, rows] = triangles
        powers_w, vectors = np.linalg.eigh(
            whole[:, :n, :n] + whole[:, n:, n:] + 1j * (whole[:, n:, :n] - whole[:, :n, n:])
        )
        return prices, bases @ (vectors * np.sqrt(np.maximum(powers_w, 0))[:, None])

    def _objective(self, values: Floats) -> tuple[Floats, Floats]:
        """The best split ratio adds 2 t to a mobile's price, with t² its late noise's price times its need's.

        Return the worth of the prices and the ts, and the rows that keep prices positive and bound each t.
        """
        demands, is_need = self._demands, self._is_need
        splitters = np.intersect1d(self._owners, self._mobiles[is_need & (demands.late_noise_w > 0)])
        own = (self._mobiles == splitters[:, None]) * values
        late, need = own * ~is_need * demands.late_noise_w / demands.noise_w, own * is_need
        of_ts = 2 * np.sqrt(late.sum(axis=1) * need.sum(axis=1))
        late, need = (each / each.sum(axis=1, keepdims=True) for each in (late, need))
        cones = np.stack([late + need, late - need, 0 * late], axis=1).reshape(-1, values.size)
        cones = np.c_[cones, np.kron(np.eye(splitters.size), [[0], [0], [2]])]
        return np.r_[values, of_ts], np.r_[np.eye(values.size, cones.shape[1]), cones]

    def _conditions(self, prices: Floats) -> Iterator[tuple[Complexes, Complexes, Complexes]]:
        """Yield for each X a basis, and in it the matrices of what a beam earns by limit, and of its power.

        Nulls can lie 100 dB below a beam, so the basis shrinks the directions in which it would disturb.
        """
        for k, row in zip(self._places, self._terms * prices, strict=True):
            paths = self._demands.paths[self._mobiles, k]
            harms = np.concatenate(paths * np.sqrt(np.maximum(-row, 0))[:, None, None])
            _, sizes, directions = np.linalg.svd(np.r_[harms, np.eye(paths.shape[-1])], full_matrices=False)
            basis = directions.conj().T / sizes
            heard = paths @ basis
            yield basis, row[:, None, None] * heard.conj().mT @ heard, np.diag(sizes**-2 + 0j)

    def _priced(self, prices: Floats) -> tuple[Floats, Floats, Floats]:
        """Return by mobile the prices of its noise, of its late noise, and of its need."""
        demands = self._demands
        own = (self._mobiles == np.arange(demands.needs_w.size)[:, None]) * prices * self._asked_w
        noise = own @ ~self._is_need
        return noise, noise * demands.late_noise_w / demands.noise_w, own @ self._is_need

    def bound(self, prices: Floats) -> tuple[Floats, float]:
        """Any prices bound the power from below, once scaled so that the best beam just breaks even."""
        noise, late, need = self._priced(prices)
        costs, most = noise + need + 2 * np.sqrt(late * need), 0.0
        for k, row in zip(self._places, self._terms * prices, strict=True):
            paths = self._demands.paths[self._mobiles, k]
            most = max(most, np.linalg.eigvalsh(np.tensordot(row, paths.conj().mT @ paths, 1))[-1])
        return costs, float(costs.sum() / most) if most else math.inf if costs.any() else 0.0

    def beams_of(self, factors: Complexes) -> tuple[Ints, Complexes]:
        """Keep of each stream's X the one beam that its mobile hears most. The rest only carries energy.

        On a flat sub-channel that changes no SINR and no harvest. Return sub-channels, and weights in √W.
        """
        paths, needs_w, n_streams = self._demands.paths, self._demands.needs_w, self._owners.size
        heard = paths[self._owners, self._subchannels] @ factors[:n_streams]
        parts = np.r_[factors[:n_streams] @ np.linalg.svd(heard).Vh.conj().mT, factors[n_streams:]]
        subchannels, weights = [self._subchannels], [parts[:n_streams, :, 0].copy()]
        parts[:n_streams, :, 0] = 0
        for k in range(paths.shape[1]):
            directions, sizes, _ = np.linalg.svd(
                np.hstack(list(parts[self._places == k])), full_matrices=False
            )
            fed_w = squared(paths[needs_w > 0, k] @ (directions * sizes)).sum(axis=1)
            matters = (fed_w > _NEGLIGIBLE * needs_w[needs_w > 0, None]).any(axis=0)
            subchannels.append(np.full(matters.sum(), k))
            weights.append((directions * sizes).T[matters])
        return np.concatenate(subchannels), np.concatenate(weights)

    def settled(self, prices: Floats, subchannels: Ints, weights: Complexes) -> Beams | None:
        """Keep the beams' directions, and set their powers so that every limit holds, and one just so."""
        demands, owners, own = self._demands, self._owners, np.arange(self._owners.size)
        noise_w, late_w, powers_w = demands.noise_w, demands.late_noise_w, squared(weights).sum(axis=1)
        weights = weights / np.sqrt(powers_w)[:, None]
        gains = squared(np.einsum("msri,si->msr", demands.paths[:, subchannels], weights)).sum(axis=2)
        signals, others = gains[owners, own], gains[owners] * (self._subchannels[:, None] == subchannels)
        others[own, own] = 0
        # A stream's excess, signal / threshold - interference, is linear in the powers. It covers the noise.
        excess = np.eye(*others.shape) * (signals / (self._thresholds * _SPARE))[:, None] - others
        if not (np.isfinite(gains).all() and np.linalg.slogdet(excess[:, own]).sign > 0):
            return None
        _, late, need = self._priced(prices)
        odds = np.minimum(np.nan_to_num(np.sqrt(need / late)), 1 / MIN_SPLIT)[owners]  # (1 - β) / β
        short_w = np.maximum(noise_w + late_w * odds - excess @ powers_w, 0)
        powers_w[own] += np.linalg.solve(excess[:, own], short_w)

        # All powers times s serve a stream if s × excess ≥ early + late / β, with β = 1 - need / (s R).
        arrivals_w, excess_w = gains @ powers_w, excess @ powers_w
        fed = np.where(demands.needs_w > 0, demands.needs_w * _SPARE / arrivals_w, 0.0)
        early, late = (noise_w - late_w) / excess_w, late_w / excess_w
        root = np.sqrt((early - fed[owners]) ** 2 + late * (late + 2 * (early + fed[owners])))
        scale = np.r_[(early + late + fed[owners] + root) / 2, fed / (1 - MIN_SPLIT)].max() * _SPARE
        if not ((powers_w > 0).all() and (excess_w > 0).all() and 0 < scale < math.inf):
            return None
        powers_w, splits = powers_w * scale, (1 - fed / scale) * demands.thresholds.any(axis=1)
        return Beams(
            subchannels=subchannels,
            weights=weights,
            powers_w=powers_w,
            sinrs=signals * powers_w[own] / (others @ powers_w + noise_w + late_w * (1 / splits[owners] - 1)),
            arrivals_w=arrivals_w * scale,
            splits=splits,
        )
