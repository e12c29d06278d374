"""Solve the semidefinite program of `beam_problem`, in its symbols, and bound the least power from below.

In short: mobile m has a stream on sub-channel k, whose beam w gives X = w wᴴ, and V sums the beams that carry
only energy. The rows D and E lead from the elements to a mobile's data and to its harvest. The dual gives a
price λ_mk to each SINR threshold θ_mk, and a price ν_m to each need of RF power p_m. With Λ_m = Σ_k λ_mk, the
antenna noise N_a and the processing noise N_p, it is

    maximise   Σ_m cost_m,   cost_m = (N_a + N_p) Λ_m + p_m ν_m + 2 √(N_p Λ_m p_m ν_m)
    such that  G ⪯ I for each X and V

A beam w *earns* wᴴ G w: what it adds to the limits' left-hand sides, at their prices. Any prices give the
bound: least power ≥ Σ_m cost_m / (the largest eigenvalue of all G).

The program is solved on a few directions of each sub-channel, by column generation:

1. Start with each mobile's strongest direction, and the strongest of all mobiles together. On a flat
   channel they span all that any mobile hears.
2. Solve the dual for beams within these directions. That gives the prices, and X and V as its multipliers.
3. At these prices, find the largest eigenvalue of each G on the whole channel. It gives the bound, and its
   eigenvector is the beam that would earn most.
4. Unless the bound is close or the last pass gained little, add those beams to the directions, and go to 2.

Fewer directions restrict the beams, but do not change what a beam brings to any mobile. So weak paths and a
sounder's noise count in full, as signal and as interference.

The sites' budgets are left out at first, and enter only if the beams of least power break one. A beam
then gains by weighting the sites unequally, so each site's part of a direction is a direction of its own.

The dual's square root becomes a variable t_m for each mobile that splits. It adds 2 t_m to the objective,
and the constraint [[N_p Λ_m, t_m], [t_m, p_m ν_m]] ⪰ 0, which says t_m² ≤ N_p Λ_m p_m ν_m.
A `Blocks` means constant − Σ weight · variable · matrix ⪰ 0, so a weight of −1 adds its term.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared
from swipt_phy.plan import semidefinite
from swipt_phy.plan.beam_powers import FeasibleBeams, beams_from
from swipt_phy.plan.beam_problem import BeamProblem, Terms
from swipt_phy.plan.semidefinite import Blocks
from swipt_phy.rf.element_channel import rank_of

# Of each sub-channel. A solve's time grows with the cube of their count.
_FIRST_DIRECTIONS = 16
MAX_DIRECTIONS = 48
_MOST_WORK = 1e9  # blocks times terms times directions cubed, which takes several seconds
_WORTH_ANOTHER_PASS = 1.002  # a power over its bound, or over that of the next pass
# Where noise is far below interference, a SINR that rounding leaves just short takes much power to mend. So
# the solver aims above the thresholds: by the first of these factors at which mending costs next to nothing.
_THRESHOLD_MARGINS = (1 + 1e-6, 1 + 1e-5, 1 + 1e-4)
_CHEAP_MENDING = 1 + 5e-5  # the beams' power over the program's
_BUDGET_MARGIN_EXPONENT = (
    10  # it aims this many such factors below the sites' budgets, to leave room for mending
)
_UNREACHABLE = 1e10  # a power, over what the limits would cost one at a time


@dataclass(frozen=True, kw_only=True)
class BeamSolution:
    beams: FeasibleBeams | None  # None if none were found
    bound_w: float  # no beams do with less
    costs_w: Floats  # by mobile; in proportion to its part in the power


def solve(problem: BeamProblem) -> BeamSolution:
    """Return the beams of least power that were found, and a bound on the least that is possible.

    There must be a limit, and every gain that a limit relies on must be positive.
    """
    unlimited = _solve(replace(problem, n_sites=1, site_budget_w=math.inf))
    beams = unlimited.beams
    if beams is None or problem.keeps_site_budgets(beams.weights, beams.powers_w):
        return unlimited
    if unlimited.bound_w > problem.n_sites * problem.site_budget_w:
        return replace(unlimited, beams=None)
    return _solve(problem)


def _solve(problem: BeamProblem) -> BeamSolution:
    """The program's X may have any rank, so `beams_from` *mends* them into beams that meet every limit."""
    spans, problem = _in_span(problem)
    candidates = []
    bound_w = 0.0
    for margin in _THRESHOLD_MARGINS:
        relaxation, proven_w = _generate_columns(problem, margin)
        bound_w = max(bound_w, proven_w)
        if relaxation.roots is None:
            break
        mended = beams_from(problem, relaxation.roots, relaxation.prices)
        if mended is not None and problem.keeps_site_budgets(mended.weights, mended.powers_w):
            candidates.append(mended)
            if mended.powers_w.sum() <= _CHEAP_MENDING * relaxation.power_w:
                break
    beams = min(candidates, key=lambda candidate: candidate.powers_w.sum(), default=None)
    if beams is not None:
        on_elements = [
            spans[k] @ weights for k, weights in zip(beams.subchannels, beams.weights, strict=True)
        ]
        beams = replace(beams, weights=np.array(on_elements))
    return BeamSolution(beams=beams, bound_w=bound_w, costs_w=problem.costs_w(relaxation.prices))


def lower_bound_w(problem: BeamProblem) -> float:
    """Return the `bound_w` of `solve`, without forming beams."""
    _, problem = _in_span(problem)
    _, bound_w = _generate_columns(problem, margin=1.0)
    return bound_w


def _in_span(problem: BeamProblem) -> tuple[Complexes, BeamProblem]:
    """Return orthonormal columns for all that the mobiles hear, and the problem with those as its elements.

    Power outside this span reaches nobody. The columns are (n_subchannels, n_elements, rank). Each site has
    as many, which lie on its own elements, and are in order of strength.
    """
    site_paths = np.split(problem.harvest_paths[problem.mobiles], problem.n_sites, axis=-1)
    site_directions, ranks = zip(*map(_directions, site_paths), strict=True)
    rank = max(ranks)
    n_subchannels, n_elements, _ = site_directions[0].shape
    spans = np.zeros((n_subchannels, problem.n_sites, n_elements, problem.n_sites, rank), np.complex128)
    for site, columns in enumerate(site_directions):
        spans[:, site, :, site] = columns[..., :rank]
    spans = spans.reshape(n_subchannels, problem.n_sites * n_elements, -1)
    data_paths = problem.data_paths @ spans
    harvest_paths = problem.harvest_paths @ spans
    return spans, replace(problem, data_paths=data_paths, harvest_paths=harvest_paths)


def _directions(harvest_paths: Complexes) -> tuple[Complexes, int]:
    """Return each sub-channel's directions as columns in order of strength, and how many any mobile hears."""
    directions = []
    rank = 1
    for paths in harvest_paths.swapaxes(0, 1):  # whose rows span those of D
        # A far mobile's directions matter as much as a near one's.
        unit_paths = _normalised(paths, axis=(1, 2))
        _, singular_values, rows = np.linalg.svd(np.concatenate(unit_paths), full_matrices=False)
        directions.append(rows.conj().T)
        rank = max(rank, rank_of(singular_values))
    return np.array(directions), rank


def _normalised(values: Complexes, axis: int | tuple[int, int]) -> Complexes:
    """Scale to a norm of 1 over these axes. Zeros stay so."""
    norms = np.linalg.norm(values, axis=axis, keepdims=True)
    return np.asarray(np.divide(values, norms, out=np.zeros_like(values), where=norms > 0))


@dataclass(frozen=True, kw_only=True)
class _Relaxation:
    """The solution on some directions, with X of any rank."""

    prices: Floats  # each sub-channel's λ, and then the ν. (n_subchannels, n_data_users + n_harvesters)
    site_prices: Floats  # μ; empty where the sites have no limits
    power_w: float  # infinite if no power was found to be enough
    # F with X = F Fᴴ, and last that of V. (n_subchannels, n_data_users + 1, n_elements, n_directions)
    roots: Complexes | None


def _generate_columns(problem: BeamProblem, margin: float) -> tuple[_Relaxation, float]:
    """Return the last pass's solution, and the best bound of all passes, for a problem from `_in_span`.

    The solution aims at `margin` times the thresholds, while the bound is for the true ones.
    """
    terms = problem.terms()
    max_directions = min(terms.paths.shape[-1], MAX_DIRECTIONS)
    bases = _first_directions(problem)
    aimed_budget_w = problem.site_budget_w / margin**_BUDGET_MARGIN_EXPONENT
    aimed = replace(problem, thresholds=problem.thresholds * margin, site_budget_w=aimed_budget_w)
    aimed_terms = aimed.terms()
    bound_w = 0.0
    previous_w = math.inf
    while True:
        relaxation = _solve_dual(aimed, replace(aimed_terms, paths=terms.paths @ bases[:, None]), bases)
        top_earning, best_beams = _best_beams(terms, relaxation)
        cost_w = float(
            problem.costs_w(relaxation.prices).sum() - (problem.site_budget_w * relaxation.site_prices).sum()
        )
        if cost_w > 0:
            bound_w = max(bound_w, cost_w / top_earning if top_earning > 0 else math.inf)

        is_over_budget = bound_w > problem.n_sites * problem.site_budget_w
        is_close = relaxation.power_w <= _WORTH_ANOTHER_PASS * bound_w
        has_stalled = previous_w < _WORTH_ANOTHER_PASS * relaxation.power_w < math.inf
        # Where many sites are at their budgets, each pass gains little, but together they gain much.
        has_stalled &= not problem.n_site_limits
        if is_close or has_stalled or is_over_budget or bases.shape[-1] >= max_directions:
            break
        previous_w = relaxation.power_w
        bases = _orthonormal([bases, best_beams], max_directions)
    if relaxation.roots is not None:
        relaxation = replace(relaxation, roots=bases[:, None] @ relaxation.roots)
    return relaxation, bound_w


def _first_directions(problem: BeamProblem) -> Complexes:
    """Return the directions of step 1. -> (n_subchannels, rank, n_directions)."""
    _, n_subchannels, _, rank = problem.harvest_paths.shape
    strongest_rows = problem.harvest_paths[problem.mobiles, :, 0]
    of_each_mobile = strongest_rows.conj().transpose(1, 2, 0)
    if problem.n_site_limits:
        return _first_directions_of_sites(problem, of_each_mobile)
    count = min(max(_FIRST_DIRECTIONS, problem.mobiles.size), rank)
    of_all_mobiles = np.broadcast_to(np.eye(rank, count, dtype=np.complex128), (n_subchannels, rank, count))
    return _orthonormal([of_each_mobile, of_all_mobiles], count)


def _first_directions_of_sites(problem: BeamProblem, of_each_mobile: Complexes) -> Complexes:
    """Return all directions or, if they are too many, each mobile's: at equal powers, and as it is."""
    n_subchannels, rank, n_mobiles = of_each_mobile.shape
    n_sites = problem.n_sites
    n_blocks = n_subchannels * (problem.data_users.size + 1)
    if rank <= MAX_DIRECTIONS or n_blocks * (n_sites + 2 * n_mobiles) * rank**3 <= _MOST_WORK:
        return np.broadcast_to(np.eye(rank, dtype=np.complex128), (n_subchannels, rank, rank))
    by_site = of_each_mobile.reshape(n_subchannels, n_sites, -1, n_mobiles)
    at_equal_powers = _normalised(by_site, axis=2).reshape(of_each_mobile.shape)
    return _orthonormal([at_equal_powers, of_each_mobile], MAX_DIRECTIONS)


def _orthonormal(columns: list[Complexes], max_count: int) -> Complexes:
    """Return orthonormal columns that span the first `max_count` of those given."""
    return np.asarray(np.linalg.qr(np.concatenate(columns, axis=-1)[..., :max_count]).Q)


def _best_beams(terms: Terms, relaxation: _Relaxation) -> tuple[float, Complexes]:
    """Return the largest eigenvalue of all G − Σ μ_s P_s, and each one's eigenvector of its largest.

    The beams are (n_subchannels, rank, n_data_users + 1).
    """
    n_subchannels, _, n_rows, rank = terms.paths.shape
    beams = np.empty((n_subchannels, rank, terms.weights.shape[1]), np.complex128)
    prices = relaxation.prices
    site_prices = relaxation.site_prices
    top_earning = -math.inf
    for k in range(n_subchannels):
        rows = np.concatenate(terms.paths[k])
        for i, weights in enumerate(terms.weights[k]):
            earnings = (rows.conj().T * np.repeat(weights * prices[k, terms.limits], n_rows)) @ rows
            if site_prices.size:
                earnings -= np.diag(np.repeat(site_prices, rank // site_prices.size))
            values, vectors = np.linalg.eigh(earnings)
            top_earning = max(top_earning, float(values[-1]))
            beams[k, :, i] = vectors[:, -1]
    return top_earning, beams


def _solve_dual(problem: BeamProblem, terms: Terms, bases: Complexes) -> _Relaxation:
    """Solve in the directions `bases` of `terms`. The variables y are the λ, ν, t and μ, in this order."""
    n_subchannels, _, _, n = terms.paths.shape
    n_users = problem.data_users.size
    n_streams = n_subchannels * n_users
    n_prices = n_streams + problem.harvesters.size
    price_variables = np.c_[
        np.arange(n_streams).reshape(n_subchannels, n_users),
        np.tile(np.arange(n_streams, n_prices), (n_subchannels, 1)),
    ]
    beam_blocks = Blocks(
        constant=np.eye(n, dtype=np.complex128),
        matrices=terms.paths.conj().mT @ terms.paths,
        weights=terms.weights,
        variables=price_variables[:, terms.limits],
    )
    splitters = np.intersect1d(problem.data_users, problem.harvesters)
    n_ts = splitters.size if problem.processing_noise_w > 0 else 0
    n_sites = problem.n_site_limits
    site_variables = n_prices + n_ts + np.arange(n_sites)
    families = [
        _with_site_terms(beam_blocks, bases, site_variables),
        _positive_prices(np.r_[np.arange(n_prices), site_variables]),
    ]
    if n_ts:
        families.append(_splitter_blocks(problem, splitters, price_variables))
    objective = np.r_[
        np.full(n_streams, problem.noise_w), problem.needs_w[problem.harvesters], np.full(n_ts, 2.0)
    ]

    # The lone prices give the solver its scale of power.
    lone_prices = np.r_[_lone_prices(problem, terms), np.zeros(n_ts)]
    lone_power_w = float(objective @ lone_prices)
    # Start where no beam earns more than half its power.
    top_earning = np.linalg.eigvalsh(beam_blocks.combination(lone_prices)).max()
    start = lone_prices / (2 * max(top_earning, 1))
    # The sites' prices start where they take back half of the objective.
    site_budgets_w = np.full(n_sites, problem.site_budget_w)
    start = np.r_[start, (objective @ start) / (2 * n_sites * site_budgets_w)]
    objective = np.r_[objective, -site_budgets_w]
    ceiling_w = _UNREACHABLE * lone_power_w
    optimum = semidefinite.solve(objective, families, start, mu=lone_power_w, ceiling=ceiling_w)

    prices = optimum.y[price_variables]
    site_prices = optimum.y[site_variables]
    if optimum.x_roots is None:
        return _Relaxation(prices=prices, site_prices=site_prices, power_w=math.inf, roots=None)
    power_w = float(objective @ optimum.y)
    return _Relaxation(prices=prices, site_prices=site_prices, power_w=power_w, roots=optimum.x_roots[0])


def _with_site_terms(blocks: Blocks, bases: Complexes, site_variables: Ints) -> Blocks:
    """Add −μ_s P_s to each G. In the directions Q, P_s is Q_sᴴ Q_s, where Q_s has the rows of site s."""
    n_sites = site_variables.size
    if not n_sites:
        return blocks
    n_subchannels, n_members, _ = blocks.weights.shape
    site_bases = bases.reshape(n_subchannels, n_sites, -1, bases.shape[-1])
    return replace(
        blocks,
        matrices=np.concatenate([blocks.matrices, site_bases.conj().mT @ site_bases], axis=1),
        weights=np.concatenate([blocks.weights, np.full((n_subchannels, n_members, n_sites), -1.0)], axis=2),
        variables=np.c_[blocks.variables, np.tile(site_variables, (n_subchannels, 1))],
    )


def _lone_prices(problem: BeamProblem, terms: Terms) -> Floats:
    """Return each λ and ν as if its limit were the only one: λ = θ / ‖D‖², and ν = 1 / max_k ‖E‖².

    The norms are Frobenius's. On a flat channel the matched beam then earns just its power.
    """
    n_users = problem.data_users.size
    gains = abs_squared(terms.paths[:, : n_users + problem.harvesters.size]).sum(axis=(2, 3))
    sinr_prices = problem.thresholds[problem.data_users].T / gains[:, :n_users]
    harvest_prices = 1 / gains[:, n_users:].max(axis=0)
    return np.concatenate([sinr_prices.ravel(), harvest_prices])


def _positive_prices(variables: Ints) -> Blocks:
    """Return the constraints y_l ≥ 0, as blocks of size 1."""
    n_prices = variables.size
    return Blocks(
        constant=np.zeros((1, 1), np.complex128),
        matrices=np.ones((n_prices, 1, 1, 1), np.complex128),
        weights=np.full((n_prices, 1, 1), -1.0),
        variables=variables[:, None],
    )


def _splitter_blocks(problem: BeamProblem, splitters: Ints, price_variables: Ints) -> Blocks:
    """Return [[N_p Λ_m, t_m], [t_m, p_m ν_m]] ⪰ 0. Its terms are the λ_mk, then ν_m, then t_m."""
    sinr_limits = np.searchsorted(problem.data_users, splitters)
    harvest_limits = problem.data_users.size + np.searchsorted(problem.harvesters, splitters)
    t_variables = price_variables.max() + 1 + np.arange(splitters.size)
    variables = np.c_[price_variables[:, sinr_limits].T, price_variables[0, harvest_limits], t_variables]
    matrices = np.zeros((*variables.shape, 2, 2), np.complex128)
    matrices[:, :-2, 0, 0] = problem.processing_noise_w
    matrices[:, -2, 1, 1] = problem.needs_w[splitters]
    matrices[:, -1] = [[0, 1], [1, 0]]
    return Blocks(
        constant=np.zeros((2, 2), np.complex128),
        matrices=matrices,
        weights=np.full((splitters.size, 1, variables.shape[1]), -1.0),
        variables=variables,
    )
