"""An interior-point method for semidefinite programs with many small complex blocks and few variables.

    dual     maximise bᵀy          such that  Z_j = C_j − Σ_l y_l A_jl ⪰ 0     for each block j
    primal   minimise Σ tr C_j X_j  such that  Σ_j tr A_jl X_j = b_l,  X_j ⪰ 0

The iterates follow the central path X_j Z_j = μ I toward μ = 0, by Mehrotra's predictor and corrector.
Linearised, X Z = σ μ I gives the step of each block, of which the Hermitian part is taken:

    ΔZ = −Σ_l Δy_l A_l
    ΔX = W − X − X ΔZ Z⁻¹        with W = 0 to predict, and W = (σ μ I − ΔX' ΔZ') Z⁻¹ to correct

ΔX' and ΔZ' are the predicted steps. The primal equations for X + ΔX then leave one linear system for Δy:

    Σ_l' H_ll' Δy_l' = b_l − Σ_j Re tr A_jl W_j        with H_ll' = Σ_j Re tr A_jl X_j A_jl' Z_j⁻¹

Every y satisfies the dual's constraints, while X meets the primal's only in the end.

H has a row for each variable, whatever the size n of the blocks. General conic solvers such as Clarabel
factor a matrix with n⁴ entries for each block instead, which takes gigabytes for 500 blocks with n = 16.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints

_MAX_ITERATIONS = 100  # about 20 are usual
_TOLERANCE = 1e-9  # of the duality gap and the primal residual, relative to bᵀy
_NEARLY_SOLVED = 1e-6  # below this error, a step that raises it has met the limit of rounding
_STEP_FRACTION = 0.95  # of the way to where a block would cease to be positive definite
_BATCH_ENTRIES = 2**20  # in a temporary array: little memory, and no call so long that Ctrl-C waits


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """Blocks of one size, in groups whose members weight the same matrices differently.

    Member i of group g is Z = constant − Σ_t weights[g, i, t] · y[variables[g, t]] · matrices[g, t].
    """

    constant: Complexes  # (n, n)
    matrices: Complexes  # (n_groups, n_terms, n, n), Hermitian
    weights: Floats  # (n_groups, n_members, n_terms)
    variables: Ints  # (n_groups, n_terms)

    def combination(self, y: Floats) -> Complexes:
        """Return Σ_l y_l A_l. -> (n_groups, n_members, n, n)."""
        factors = self.weights * y[self.variables][:, None]
        sums = factors @ _as_real_vectors(self.matrices)
        return sums.view(np.complex128).reshape(*factors.shape[:2], *self.constant.shape)

    def traces(self, values: Complexes, n_variables: int) -> Floats:
        """Return Σ_j Re tr A_jl values_j for each variable l."""
        by_member = _as_real_vectors(values) @ _as_real_vectors(self.matrices).mT
        by_term = (self.weights * by_member).sum(axis=1)
        return np.asarray(np.bincount(self.variables.ravel(), by_term.ravel(), n_variables), np.float64)

    def schur_complement(self, x_root: Complexes, z_inverse_root: Complexes, n_variables: int) -> Floats:
        """Return these blocks' part of H, given X = F Fᴴ and Z⁻¹ = Gᴴ G.

        H holds the inner products of the matrices G A_l F, so that rounding leaves it positive semidefinite.
        """
        n_groups, n_members, n_terms = self.weights.shape
        by_group = np.zeros((n_groups, n_terms, n_terms))
        batch_size = max(_BATCH_ENTRIES // self.matrices[0].size, 1)
        all_groups, all_members = np.divmod(np.arange(n_groups * n_members), n_members)
        for first in range(0, all_groups.size, batch_size):
            groups = all_groups[first : first + batch_size]
            members = all_members[first : first + batch_size]
            products = z_inverse_root[groups, members, None] @ self.matrices[groups]
            products = products @ x_root[groups, members, None]
            vectors = _as_real_vectors(products) * self.weights[groups, members, :, None]
            np.add.at(by_group, groups, vectors @ vectors.mT)
        schur = np.zeros((n_variables, n_variables))
        np.add.at(schur, (self.variables[:, :, None], self.variables[:, None, :]), by_group)
        return schur


@dataclass(frozen=True)
class Solution:
    y: Floats
    # F with X = F Fᴴ, for each `Blocks`: (n_groups, n_members, n, n). None if no X was found.
    x_roots: list[Complexes] | None


@dataclass(frozen=True)
class _Iterate:
    y: Floats
    xs: list[Complexes]


def solve(b: Floats, families: Sequence[Blocks], y: Floats, *, mu: float, ceiling: float) -> Solution:
    """Return the most accurate iterate. Once bᵀy passes `ceiling`, the primal counts as infeasible.

    At the starting `y`, every Z must be positive definite and bᵀy positive. The start is X = `mu` Z⁻¹, which
    should be no smaller than the solution.
    """
    best = Solution(y, None)
    least_error = math.inf
    # Rounding can make a block or H singular: near the solution, or at once if the data span over 160 dB.
    with suppress(np.linalg.LinAlgError):
        iterate = _Iterate(y, [mu * _inverse(blocks.constant - blocks.combination(y)) for blocks in families])
        for _ in range(_MAX_ITERATIONS):
            if b @ iterate.y > ceiling:
                return Solution(iterate.y, None)
            newton = _NewtonSystem(b, families, iterate)
            error = newton.error()
            # Far from the solution the error may rise for a while.
            if error > least_error and least_error < _NEARLY_SOLVED:
                break
            best = Solution(iterate.y, newton.x_roots)
            least_error = error
            if error < _TOLERANCE:
                break
            iterate = newton.next_iterate()
    return best


@dataclass(frozen=True, kw_only=True)
class _Direction:
    dy: Floats
    dxs: list[Complexes]
    dzs: list[Complexes]
    primal_length: float  # the share of ΔX that may be taken
    dual_length: float  # likewise, of Δy and ΔZ


class _NewtonSystem:
    """The equations of the module's head at one iterate. Lists have an entry for each `Blocks`."""

    def __init__(self, b: Floats, families: Sequence[Blocks], iterate: _Iterate) -> None:
        self._b = b
        self._families = families
        self._y = iterate.y
        self._xs = iterate.xs
        self._zs = [blocks.constant - blocks.combination(self._y) for blocks in families]
        self._gap = _inner_product(self._xs, self._zs)

        self.x_roots = [_cholesky(x) for x in self._xs]
        self._x_inverse_roots = [_inverse(root) for root in self.x_roots]
        self._z_inverse_roots = [_inverse(_cholesky(z)) for z in self._zs]
        self._z_inverses = [root.conj().mT @ root for root in self._z_inverse_roots]
        self._schur = np.zeros((b.size, b.size))
        for blocks, x_root, z_inverse_root in zip(families, self.x_roots, self._z_inverse_roots, strict=True):
            self._schur += blocks.schur_complement(x_root, z_inverse_root, b.size)

    def error(self) -> float:
        """Return the duality gap Σ tr X Z plus the primal residuals at their prices y, over bᵀy."""
        residual_cost = abs(self._y) @ abs(self._residuals(self._xs))
        return float((self._gap + residual_cost) / abs(self._b @ self._y))

    def next_iterate(self) -> _Iterate:
        """Aim at σ μ, where σ is the cube of the share of the gap that the predicted step would leave."""
        predicted = self._step([np.zeros_like(x) for x in self._xs])
        predicted_gap = _inner_product(
            _moved(self._xs, predicted.dxs, predicted.primal_length),
            _moved(self._zs, predicted.dzs, predicted.dual_length),
        )
        sigma = min(predicted_gap / self._gap, 1.0) ** 3
        mu = self._gap / sum(math.prod(x.shape[:-1]) for x in self._xs)
        ws = [
            sigma * mu * z_inverse - dx @ dz @ z_inverse
            for dx, dz, z_inverse in zip(predicted.dxs, predicted.dzs, self._z_inverses, strict=True)
        ]
        step = self._step(ws)
        return _Iterate(self._y + step.dual_length * step.dy, _moved(self._xs, step.dxs, step.primal_length))

    def _residuals(self, values: list[Complexes]) -> Floats:
        """Return b_l − Σ_j Re tr A_jl values_j."""
        residuals = self._b.copy()
        for blocks, value in zip(self._families, values, strict=True):
            residuals -= blocks.traces(value, residuals.size)
        return residuals

    def _step(self, ws: list[Complexes]) -> _Direction:
        # The variables differ by many orders of magnitude, so H is scaled to a diagonal of ones.
        scales = 1 / np.sqrt(self._schur.diagonal())
        dy = scales * np.linalg.solve(scales[:, None] * self._schur * scales, scales * self._residuals(ws))
        dzs = [-blocks.combination(dy) for blocks in self._families]
        dxs = []
        for w, x, dz, z_inverse in zip(ws, self._xs, dzs, self._z_inverses, strict=True):
            dx = w - x - x @ dz @ z_inverse
            dxs.append((dx + dx.conj().mT) / 2)
        return _Direction(
            dy=dy,
            dxs=dxs,
            dzs=dzs,
            primal_length=_step_length(self._x_inverse_roots, dxs),
            dual_length=_step_length(self._z_inverse_roots, dzs),
        )


def _cholesky(matrices: Complexes) -> Complexes:
    """Return the Cholesky factors L of positive definite matrices L Lᴴ."""
    return np.asarray(np.linalg.cholesky(matrices))


def _inverse(matrices: Complexes) -> Complexes:
    return np.asarray(np.linalg.inv(matrices))


def _step_length(inverse_roots: list[Complexes], steps: list[Complexes]) -> float:
    """Return an α ≤ 1 that keeps every L Lᴴ + α Δ positive definite: α λ > −1 for each λ of L⁻¹ Δ L⁻ᴴ."""
    lowest = min(
        np.linalg.eigvalsh(inverse_root @ step @ inverse_root.conj().mT).min()
        for inverse_root, step in zip(inverse_roots, steps, strict=True)
    )
    return float(_STEP_FRACTION / max(-lowest, _STEP_FRACTION))


def _moved(values: list[Complexes], steps: list[Complexes], length: float) -> list[Complexes]:
    return [value + length * step for value, step in zip(values, steps, strict=True)]


def _inner_product(xs: list[Complexes], zs: list[Complexes]) -> float:
    return float(sum(np.vdot(x, z).real for x, z in zip(xs, zs, strict=True)))


def _as_real_vectors(matrices: Complexes) -> Floats:
    """Return vectors whose dot product is Re tr Aᴴ B. (..., n, n) -> (..., 2 n²)."""
    return np.ascontiguousarray(matrices).reshape(*matrices.shape[:-2], -1).view(np.float64)
