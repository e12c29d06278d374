import numpy as np
import pytest

from swipt_phy.rf import combiner, propagation
from swipt_phy.rf.array import PlanarArray


def test_response_is_the_phase_of_each_path():
    array = PlanarArray.grid(3, 4, 0.05)
    point = 2 * np.array([np.sin(np.radians(30)), 0, np.cos(np.radians(30))])
    paths_m = np.linalg.norm(point - np.c_[array.across_m, array.up_m, np.zeros(12)], axis=1)
    np.testing.assert_allclose(array.spherical_response(2, 30), np.exp(-2j * np.pi * (paths_m - 2) / 0.05))


def test_far_pattern_is_the_dirichlet_kernel():
    array = PlanarArray.grid(5, 39, 0.05)
    pattern = abs(array.spherical_response(1e7, 7) @ array.plane_response(0).conj()) / array.n_elements
    half_step = np.pi / 2 * np.sin(np.radians(7))
    assert pattern == pytest.approx(abs(np.sin(39 * half_step) / (39 * np.sin(half_step))), rel=1e-5)


def test_halves_share_no_element():
    left, right = PlanarArray.grid(3, 3, 1.0).halves()
    places = {(x, y) for half in (left, right) for x, y in zip(half.across_m, half.up_m, strict=True)}
    assert (left.n_elements, right.n_elements, len(places)) == (4, 4, 8)


def test_fading_is_not_normalised():
    z = propagation.Rician(1, 0.2).draw((200_000,), np.random.default_rng(0))
    assert np.mean(abs(z) ** 2) == pytest.approx(1.2, rel=0.01)
    assert z.mean() == pytest.approx(1, abs=0.01)


def test_maximum_ratio_combining_sums_the_antennas_gains():
    rng = np.random.default_rng(0)
    channels, grid = propagation.Rician(1, 1).draw((2, 37), rng), propagation.Rician(1, 1).draw((3, 37), rng)
    antennas = combiner.apply_channels(grid.astype(np.complex64), channels.astype(np.complex64))
    combined = combiner.combine(
        antennas, combiner.subchannel_weights(channels[..., None]).astype(np.complex64)
    )
    np.testing.assert_allclose(combined, grid * np.linalg.norm(channels, axis=0), rtol=1e-5)


def test_one_weight_pair_beats_every_other_pair():
    rng = np.random.default_rng(0)
    channels, powers_w = propagation.Rician(1, 1).draw((2, 5), rng), rng.random(5)
    rivals = combiner.subchannel_weights(propagation.Rician(1, 100).draw((2, 2000, 1), rng))
    best_w = (
        abs(combiner.subchannel_weights((channels * np.sqrt(powers_w))[:, None])[:, 0] @ channels) ** 2
        @ powers_w
    )
    assert 0.99 * best_w < np.max(abs(rivals.T @ channels) ** 2 @ powers_w) <= best_w
