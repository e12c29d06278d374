"""A power below which no beams meet the limits of `beam_problem` under multipath, with ideal hardware.

A stream needs  mean ln(1 + S_n/(I_n + N)) ≥ ln(1 + θ)  over its data subcarriers n, where N = N_a + N_p/β.
The program's limit, mean S ≥ θ (mean I + N), does not follow from that: a stream can give up some subcarriers
to interference, and make up for them on others. So the program's least power is no bound. These do follow,
since the logarithm is concave:

1. If each mobile is reached in one direction, S_n and I_n have a common gain, in which the rate is concave.
   Then the program's own limit holds.
2. Otherwise  mean S ≥ θ (J + N)  holds for any J that no I_n is below. J = 0 is one choice.
3. For another, write subcarrier n's channel as h_n = a_n u + e_n, where the unit row u is the strongest
   direction of D. For any 0 < t ≤ 1, a beam w brings

       |h_n w|² ≥ (1 − t) |a_n|² |u w|² − (1/t − 1) |e_n w|²
                ≥ (1 − t) min|a_n|² |u w|² − (1/t − 1) max‖e_n‖² ‖R w‖²

   where R has D's other directions as unit rows. J is the sum of that over the other beams. It is close to
   the interference where one direction prevails, as in a line of sight with a sounder's noise.

Each choice gives a semidefinite program, whose dual proves a bound.
"""

from dataclasses import dataclass, fields

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.channel import Channel
from swipt_phy.plan import beam_solver
from swipt_phy.plan.beam_paths import subcarrier_paths
from swipt_phy.plan.beam_problem import BeamProblem, Terms


def least_power_w(problem: BeamProblem, channel: Channel) -> float:
    """Return the highest of the bounds. The problem's paths are those of this channel."""
    if problem.data_paths.shape[2] == 1 or not problem.data_users.size:
        return beam_solver.lower_bound_w(problem)
    least_gains, residual_gains = _gains_along_and_beside(problem, channel)
    # The first inequality is an equality where |e w| = t |a u w|. This t suits equal streams at their SINR.
    mean_gains = abs_squared(problem.data_paths[problem.data_users]).sum(axis=(2, 3))
    thresholds = problem.thresholds[problem.data_users]
    residual_amplitudes = np.sqrt(problem.data_users.size * residual_gains)
    ts = residual_amplitudes / (residual_amplitudes + np.sqrt(mean_gains / thresholds))
    ts = np.maximum(ts, np.finfo(np.float64).eps)

    limits = {field.name: getattr(problem, field.name) for field in fields(problem)}
    bounds_w = []
    for t in (np.ones_like(ts), ts):  # t = 1 gives J = 0
        relaxed = _LeastInterference(
            **limits, along_gains=(1 - t) * least_gains, beside_gains=(1 / t - 1) * residual_gains
        )
        bounds_w.append(beam_solver.lower_bound_w(relaxed))
    return max(bounds_w)


def _gains_along_and_beside(problem: BeamProblem, channel: Channel) -> tuple[Floats, Floats]:
    """Return min|a_n|² and max‖e_n‖². -> (n_data_users, n_subchannels) each."""
    least_gains = []
    residual_gains = []
    for mobile in problem.data_users:
        paths = channel.on_data_subcarriers(subcarrier_paths(channel, mobile))
        strongest = _unit_rows(problem.data_paths[mobile, :, :1])
        along = strongest.conj() @ paths
        least_gains.append(abs_squared(along).min(axis=(1, 2)))
        residual_gains.append(abs_squared(paths - strongest.mT * along).sum(axis=1).max(axis=1))
    return np.array(least_gains), np.array(residual_gains)


@dataclass(frozen=True, kw_only=True)
class _LeastInterference(BeamProblem):
    """The problem in which a beam w interferes with J = along_gain |u w|² − beside_gain ‖R w‖²."""

    along_gains: Floats  # (n_data_users, n_subchannels)
    beside_gains: Floats  # likewise

    def terms(self) -> Terms:
        """Leave D only the signal, and give each stream's limit two more terms, for u and for R."""
        terms = super().terms()
        n_users = self.data_users.size
        users = np.arange(n_users)
        is_interferer = terms.weights[:, :, :n_users] < 0
        along_weights = np.where(is_interferer, -self.along_gains.T[:, None], 0.0)
        beside_weights = np.where(is_interferer, self.beside_gains.T[:, None], 0.0)

        directions = _unit_rows(terms.paths[:, :n_users])
        along_paths = np.zeros_like(directions)
        along_paths[:, :, 0] = directions[:, :, 0]
        return Terms(
            paths=np.concatenate([terms.paths, along_paths, directions - along_paths], axis=1),
            weights=np.concatenate([np.maximum(terms.weights, 0), along_weights, beside_weights], axis=2),
            limits=np.r_[terms.limits, users, users],
        )


def _unit_rows(rows: Complexes) -> Complexes:
    """Rows of zeros stay so."""
    norms = np.linalg.norm(rows, axis=-1, keepdims=True)
    return np.asarray(np.divide(rows, norms, out=np.zeros_like(rows), where=norms > 0))
