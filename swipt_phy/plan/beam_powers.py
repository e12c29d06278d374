"""From a solver's X and V to beams, powers and split ratios that meet every limit of `beam_problem`.

The limits hold by algebra on the whole channel, so a solver's error can cost power, but break no limit.
"""

from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared
from swipt_phy.control.problem import MIN_SPLIT
from swipt_phy.plan.beam_problem import BeamProblem

_ROUNDING_MARGIN = 1 + 1e-9  # so that rounding falls on the right side of each limit
_NEGLIGIBLE_SHARE = 1e-5  # of what a harvester receives; an energy beam that brings no more is not sent


@dataclass(frozen=True, kw_only=True)
class FeasibleBeams:
    """By stream. Those with data come first, by mobile and then by sub-channel."""

    subchannels: Ints
    weights: Complexes  # (n_streams, n_elements), of unit norm
    powers_w: Floats
    sinrs: Floats  # (n_data_users, n_subchannels): the mean signal over the mean interference and noise
    received_w: Floats  # by mobile, ahead of its splitter
    split_ratios: Floats  # by mobile


def beams_from(problem: BeamProblem, roots: Complexes, prices: Floats) -> FeasibleBeams | None:
    """Return None if no powers on these beams meet the limits.

    `roots` holds F with X = F Fᴴ for each data user, and last that of V:
    (n_subchannels, n_data_users + 1, n_elements, n_columns).
    """
    data_beams, energy_roots = _data_beams(problem, roots)
    subchannels = [np.tile(np.arange(problem.n_subchannels), problem.data_users.size)]
    beams = [data_beams]
    received_w = np.zeros(problem.harvesters.size)
    for k, subchannel_roots in enumerate(roots):
        paths = problem.harvest_paths[problem.harvesters, k]
        received_w += abs_squared(paths @ np.hstack(list(subchannel_roots))).sum(axis=(1, 2))
    for k, root in enumerate(energy_roots):
        energy_beams = _energy_beams(problem.harvest_paths[problem.harvesters, k], root, received_w)
        subchannels.append(np.full(len(energy_beams), k))
        beams.append(energy_beams)
    return _with_limits_met(problem, np.concatenate(subchannels), np.concatenate(beams), prices)


def _data_beams(problem: BeamProblem, roots: Complexes) -> tuple[Complexes, list[Complexes]]:
    """Keep of each X the one beam that its owner hears most, and add the remainder to V.

    That beam is w = F v, where v is the first right singular vector of D F. On a flat sub-channel the owner
    hears nothing of X − w wᴴ, so no SINR and no harvest changes. Return the beams as rows, and each V's root.
    """
    n_subchannels, _, n_elements, _ = roots.shape
    beams = np.empty((problem.data_users.size, n_subchannels, n_elements), np.complex128)
    energy_roots = []
    for k in range(n_subchannels):
        data_roots = roots[k, :-1]
        right_vectors = np.linalg.svd(problem.data_paths[problem.data_users, k] @ data_roots).Vh.conj().mT
        components = data_roots @ right_vectors
        beams[:, k] = components[:, :, 0]
        energy_roots.append(np.hstack([*components[:, :, 1:], roots[k, -1]]))
    return beams.reshape(-1, n_elements), energy_roots


def _energy_beams(harvest_paths: Complexes, root: Complexes, received_w: Floats) -> Complexes:
    """Return as rows the eigenvectors of V, in √W, that matter to a harvester."""
    directions, amplitudes, _ = np.linalg.svd(root, full_matrices=False)
    beams = directions * amplitudes
    brought_w = abs_squared(harvest_paths @ beams).sum(axis=1)
    matters = (brought_w > _NEGLIGIBLE_SHARE * received_w[:, None]).any(axis=0)
    return np.asarray(beams.T[matters])


def _with_limits_met(
    problem: BeamProblem, subchannels: Ints, beams: Complexes, prices: Floats
) -> FeasibleBeams | None:
    """Keep the beams' directions. Raise the streams that are short, and then scale all powers alike."""
    powers_w = abs_squared(beams).sum(axis=1)
    weights = beams / np.sqrt(powers_w)[:, None]
    owners = np.repeat(problem.data_users, problem.n_subchannels)
    data_streams = np.arange(owners.size)

    # From each beam to each data stream's receiver, (n_data_streams, n_streams).
    is_cochannel = subchannels[data_streams, None] == subchannels
    interference_gains = np.where(is_cochannel, _gains(problem.data_paths, subchannels, weights)[owners], 0.0)
    signal_gains = interference_gains[data_streams, data_streams]
    interference_gains[data_streams, data_streams] = 0
    # A stream's headroom, signal/θ − interference, is linear in the powers. It has to cover the noise.
    thresholds = problem.thresholds[problem.data_users].ravel() * _ROUNDING_MARGIN
    headroom_gains = -interference_gains
    headroom_gains[data_streams, data_streams] = signal_gains / thresholds

    shortfalls_w = np.maximum(_priced_noise_w(problem, prices)[owners] - headroom_gains @ powers_w, 0)
    try:
        powers_w[data_streams] += np.linalg.solve(headroom_gains[:, data_streams], shortfalls_w)
    except np.linalg.LinAlgError:
        return None
    headrooms_w = headroom_gains @ powers_w
    if not ((powers_w > 0).all() and (headrooms_w > 0).all()):
        return None

    received_w = _gains(problem.harvest_paths, subchannels, weights) @ powers_w
    harvesters = problem.harvesters
    needed_shares = np.zeros(received_w.size)
    needed_shares[harvesters] = problem.needs_w[harvesters] * _ROUNDING_MARGIN / received_w[harvesters]
    scale = _least_scale(problem, headrooms_w, needed_shares, owners)
    powers_w *= scale
    split_ratios = np.zeros(received_w.size)
    split_ratios[problem.data_users] = 1 - needed_shares[problem.data_users] / scale

    noise_w = problem.antenna_noise_w + problem.processing_noise_w / split_ratios[owners]
    sinrs = signal_gains * powers_w[data_streams] / (interference_gains @ powers_w + noise_w)
    return FeasibleBeams(
        subchannels=subchannels,
        weights=weights,
        powers_w=powers_w,
        sinrs=sinrs.reshape(-1, problem.n_subchannels),
        received_w=received_w * scale,
        split_ratios=split_ratios,
    )


def _gains(paths: Complexes, subchannels: Ints, weights: Complexes) -> Floats:
    """Return the power gain of each beam to each mobile. -> (n_mobiles, n_streams)."""
    gains = np.empty((len(paths), subchannels.size))
    for k in range(paths.shape[1]):
        gains[:, subchannels == k] = abs_squared(paths[:, k] @ weights[subchannels == k].T).sum(axis=1)
    return gains


def _priced_noise_w(problem: BeamProblem, prices: Floats) -> Floats:
    """Return each mobile's N_a + N_p/β, at the β that costs least: (1 − β)/β = √(p ν / (N_p Λ))."""
    sinr_prices, harvest_prices = problem.prices_by_mobile(prices)
    processing_costs_w = problem.processing_noise_w * sinr_prices
    cost_ratios = np.zeros(sinr_prices.size)
    np.divide(problem.needs_w * harvest_prices, processing_costs_w, cost_ratios, where=processing_costs_w > 0)
    harvest_over_receiver_shares = np.minimum(np.sqrt(cost_ratios), 1 / MIN_SPLIT)
    return np.asarray(problem.noise_w + problem.processing_noise_w * harvest_over_receiver_shares)


def _least_scale(problem: BeamProblem, headrooms_w: Floats, needed_shares: Floats, owners: Ints) -> float:
    """Return the least factor s on all powers at which every limit holds.

    A mobile whose rectenna needs the share f of what it receives has β = 1 − f/s, which must not be below
    `MIN_SPLIT`. A stream with the headroom h needs s h ≥ N_a + N_p/β. With a = N_a/h and b = N_p/h, that is
    (s − a)(s − f) ≥ b s, whose larger root is s = (a + b + f + √((a − f)² + b (b + 2 a + 2 f)))/2.
    """
    a = problem.antenna_noise_w / headrooms_w
    b = problem.processing_noise_w / headrooms_w
    f = needed_shares[owners]
    for_streams = (a + b + f + np.sqrt((a - f) ** 2 + b * (b + 2 * a + 2 * f))) / 2
    for_harvests = needed_shares / (1 - MIN_SPLIT)
    return float(np.r_[for_streams, for_harvests].max() * _ROUNDING_MARGIN)
