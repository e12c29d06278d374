"""The problem that `sdma` solves: the least power that brings each stream its SINR and each mobile its need.

Each data user m has one stream on each sub-channel k, with the beam w_mk in √W and X_mk = w_mk w_mkᴴ. The
beams that carry only energy sum to V_k. Averaged over the sub-channel, a beam w brings mobile m the power
‖D_mk w‖² on the data subcarriers, and ‖E_mk w‖² on all. With d_mk(X) = tr D_mk X D_mkᴴ, and e_mk alike:

    minimise   Σ_k (Σ_i tr X_ik + tr V_k)
    such that  d_mk(X_mk)/θ_mk − Σ_{i≠m} d_mk(X_ik) − d_mk(V_k) ≥ N_a + N_p/β_m    for each stream
               Σ_k (Σ_i e_mk(X_ik) + e_mk(V_k)) ≥ p_m/(1 − β_m)                     for each harvester
               Σ_k (Σ_i tr P_s X_ik + tr P_s V_k) ≤ B                              for each site

θ is the SINR threshold, p the RF power that a rectenna needs, and β the share that a splitter passes to the
receiver. N_a is the antenna noise, and N_p the processing noise, which arises behind the splitter.
P_s keeps the elements of site s, whose budget is B.
If the X may have any rank, this is a semidefinite program.

Give each stream's limit a price λ_mk ≥ 0, each harvester's a price ν_m ≥ 0, and each site's a price μ_s ≥ 0.
The dual problem is

    maximise   Σ_m cost_m − B Σ_s μ_s,
               cost_m = (N_a + N_p) Λ_m + p_m ν_m + 2 √(N_p Λ_m p_m ν_m),   Λ_m = Σ_k λ_mk
    such that  G − Σ_s μ_s P_s ⪯ I for each X_ik and V_k

cost_m is the least that the right-hand sides cost at any β_m. G is the matrix by which the X or V enters the
priced left-hand sides, so a beam w earns wᴴ G w, and no beam may earn more than its power:

    G_ik = (λ_ik/θ_ik) D_ikᴴ D_ik − Σ_{m≠i} λ_mk D_mkᴴ D_mk + Σ_m ν_m E_mkᴴ E_mk      (V_k has no first term)

Costs and G are proportional to the prices. So any prices prove that no beams do with less power than
the dual's objective over the largest eigenvalue of all G − Σ_s μ_s P_s.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The matrices G, of each data user's X and last of V, as sums over terms t with the rows A_t:

    G[k, i] = Σ_t prices[k, limits[t]] · weights[k, i, t] · A_tᴴ A_t,    A_t = paths[k, t]
    """

    paths: Complexes  # (n_subchannels, n_terms, n_rows, n_elements)
    weights: Floats  # (n_subchannels, n_data_users + 1, n_terms)
    limits: Ints  # (n_terms,). The first terms are the limits' own D or E, in order


@dataclass(frozen=True, kw_only=True)
class BeamProblem:
    """A sub-channel sees `n_limits` limits: its streams' SINRs, and then the harvesters' needs.

    Prices are (n_subchannels, n_limits). A harvester has the same price on every sub-channel.
    """

    data_paths: Complexes  # D, (n_mobiles, n_subchannels, n_rows, n_elements); one row if the channel is flat
    harvest_paths: Complexes  # E, likewise
    thresholds: Floats  # θ, (n_mobiles, n_subchannels); a row of zeros for a mobile without data
    needs_w: Floats  # p, by mobile; 0 for one that need not harvest
    antenna_noise_w: float
    processing_noise_w: float
    n_sites: int = 1  # that share the elements evenly, one after the other
    site_budget_w: float = math.inf  # B

    @cached_property
    def data_users(self) -> Ints:
        return np.flatnonzero(self.thresholds.any(axis=1))

    @cached_property
    def harvesters(self) -> Ints:
        return np.flatnonzero(self.needs_w)

    @cached_property
    def mobiles(self) -> Ints:
        """Those with any limit."""
        return np.union1d(self.data_users, self.harvesters)

    @property
    def n_subchannels(self) -> int:
        return int(self.thresholds.shape[1])

    @property
    def noise_w(self) -> float:
        return self.antenna_noise_w + self.processing_noise_w

    @property
    def n_site_limits(self) -> int:
        return self.n_sites if math.isfinite(self.site_budget_w) else 0

    def keeps_site_budgets(self, weights: Complexes, powers_w: Floats) -> bool:
        """Return whether beams of unit norm, (n_streams, n_elements), and of these powers do."""
        site_powers_w = (powers_w @ abs_squared(weights)).reshape(self.n_sites, -1).sum(axis=1)
        return bool(site_powers_w.max() <= self.site_budget_w)

    def terms(self) -> Terms:
        """Return one term for each limit: its D or E, and the factor with which each X or V enters it."""
        n_users = self.data_users.size
        paths = np.concatenate([self.data_paths[self.data_users], self.harvest_paths[self.harvesters]])
        weights = np.ones((self.n_subchannels, n_users + 1, len(paths)))
        weights[:, :, :n_users] = -1
        users = np.arange(n_users)
        weights[:, users, users] = 1 / self.thresholds[self.data_users].T
        return Terms(paths=paths.swapaxes(0, 1), weights=weights, limits=np.arange(len(paths)))

    def prices_by_mobile(self, prices: Floats) -> tuple[Floats, Floats]:
        """Return Λ and ν."""
        n_users = self.data_users.size
        sinr_prices = np.zeros(self.needs_w.size)
        sinr_prices[self.data_users] = prices[:, :n_users].sum(axis=0)
        harvest_prices = np.zeros(self.needs_w.size)
        harvest_prices[self.harvesters] = prices[0, n_users:]
        return sinr_prices, harvest_prices

    def costs_w(self, prices: Floats) -> Floats:
        """Return cost_m."""
        sinr_prices, harvest_prices = self.prices_by_mobile(prices)
        harvest_costs_w = self.needs_w * harvest_prices
        splitting_costs_w = 2 * np.sqrt(self.processing_noise_w * sinr_prices * harvest_costs_w)
        return np.asarray(self.noise_w * sinr_prices + harvest_costs_w + splitting_costs_w)
