import numpy as np
import pytest

from swipt_phy.dsp.antennas import Antennas
from swipt_phy.dsp.noise import NoiseSource
from tests.dsp.signals import gaussians


def noise():
    return NoiseSource(np.random.default_rng(1))


@pytest.mark.parametrize(
    ("n_antennas", "n_rows", "size", "prefix"),
    [(2, 41, 256, 32), (1, 3, 16, 0), (2, 300, 32, 7), (1, 40, 1024, 72)],
)
def test_one_call_matches_the_steps_in_numpy(n_antennas, n_rows, size, prefix):
    rng = np.random.default_rng(0)
    grid, (channels, weights) = gaussians(rng, n_rows, size), gaussians(rng, 2, n_antennas, size)
    periods = np.fft.ifft(grid * channels[:, None], norm="forward")
    expected = np.concatenate([periods[..., size - prefix :], periods], axis=-1).astype(np.complex64)
    source = noise()
    for samples in expected:
        source.add(samples, 50.0)
    total = (np.fft.fft(expected[..., prefix:], norm="forward") * weights[:, None]).sum(axis=0)

    antennas = Antennas(channels, weights, prefix, 50.0)
    combined, kept = antennas.receive(grid, noise(), keep=True)
    np.testing.assert_allclose(kept, expected.reshape(n_antennas, -1), atol=1e-3)
    np.testing.assert_allclose(combined, total, atol=1e-4)
    np.testing.assert_array_equal(antennas.receive(grid, noise(), keep=False)[0], combined)


def test_shapes_that_the_kernel_would_overrun_are_refused():
    with pytest.raises(ValueError, match="no kernel"):
        Antennas(np.ones((2, 48)), np.ones((2, 48)), 4, 1.0)
    with pytest.raises(ValueError, match="64 bins"):
        Antennas(np.ones((2, 64)), np.ones((2, 64)), 4, 1.0).receive(np.ones((3, 32)), noise(), keep=False)
