import numpy as np
import pytest

from swipt_phy.chain.stages import Amplifier
from swipt_phy.rf.amplifying import amplify_grid
from swipt_phy.rf.beams import ArrayBeams
from swipt_phy.rf.compact_channel import radiate_beams


def gaussians(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def radiate_slowly(grids, beams, backoff_db, smoothness, power_w):
    size = grids.shape[-1]
    waves = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(size), np.arange(2 * size)) / 2)
    inputs = np.einsum("be,bsn->esn", beams.weights, grids @ waves)
    saturation_w = power_w / len(inputs) * 10 ** (backoff_db / 10)
    outputs = inputs / (1 + (abs(inputs) ** 2 / saturation_w) ** smoothness) ** (0.5 / smoothness)
    arrivals = np.einsum("be,esn->bsn", beams.steering, outputs) @ waves.conj().T / (2 * size)
    return arrivals, (abs(outputs) ** 2).mean(axis=2).sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "smoothness"), [(32, 2), (15, 1.3), (64, 3)])
@pytest.mark.parametrize("n_on", [0, 2, 3])
def test_amplifiers_under_many_beams_match_a_plain_sum_over_elements(size, smoothness, n_on):
    rng = np.random.default_rng(0)
    # Some elements share their weights, but none its response.
    beams = ArrayBeams(gaussians(rng, 3, 150), gaussians(rng, 3, 100)[:, rng.integers(0, 100, 150)])
    grids = gaussians(rng, 3, 4, size).astype(np.complex64)
    grids[n_on:] = 0
    power_w = 12.0 * size * 150
    arrivals, (powers_w,) = radiate_beams(grids, beams, Amplifier(3, smoothness), power_w)
    expected, expected_w = radiate_slowly(grids, beams, 3, smoothness, power_w)
    np.testing.assert_allclose(arrivals, expected, atol=1e-5 * abs(expected).max())
    np.testing.assert_allclose(powers_w, expected_w, rtol=1e-5)


def test_one_amplifier_matches_it_too():
    grid = gaussians(np.random.default_rng(0), 4, 32).astype(np.complex64)
    arrival, powers_w = amplify_grid(grid, Amplifier(3, 2), 64.0)
    expected, expected_w = radiate_slowly(
        grid[None], ArrayBeams(np.ones((1, 1)), np.ones((1, 1))), 3, 2, 64.0
    )
    np.testing.assert_allclose(arrival, expected[0], atol=1e-5)
    np.testing.assert_allclose(powers_w, expected_w, rtol=1e-5)
