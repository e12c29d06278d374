import numpy as np
import pytest

from swipt_phy.dsp import ofdm
from swipt_phy.dsp.grid import BinSet
from swipt_phy.dsp.mixing import Mixer


def random_grid(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize(("fft_size", "prefix"), [(16, 0), (16, 4), (64, 64), (12, 3), (256, 32), (1024, 72)])
@pytest.mark.parametrize("n_symbols", [1, 19])
def test_samples_are_the_sum_of_subcarriers(fft_size, prefix, n_symbols):
    grid = random_grid(2, n_symbols, fft_size)
    waves = np.exp(2j * np.pi * np.outer(np.arange(fft_size), np.arange(-prefix, fft_size)) / fft_size)
    samples = ofdm.modulate(grid, prefix)
    np.testing.assert_allclose(samples, (grid @ waves).reshape(2, -1), atol=2e-6 * np.sqrt(fft_size))
    np.testing.assert_allclose(ofdm.demodulate(samples, fft_size, prefix), grid, atol=2e-6)


def test_oversampling_passes_through_the_same_samples():
    grid = random_grid(3, 16)
    np.testing.assert_allclose(
        ofdm.modulate(ofdm.oversample(grid, 4), 8)[::4], ofdm.modulate(grid, 2), atol=1e-5
    )


def test_bin_sets_match_fancy_indexing():
    bins = np.array([58, 59, 60, 61, 62, 63, 1, 2, 3, 5, 9, 10, 11, 12])
    symbols, grid, expected = random_grid(42), random_grid(3, 64), random_grid(3, 64)
    BinSet(bins).place(symbols, 2.0, grid)
    expected[:, bins] = 2 * symbols.reshape(3, 14)
    np.testing.assert_array_equal(grid, expected)
    np.testing.assert_allclose(BinSet(bins).take(grid, 0.5j), 1j * symbols, rtol=1e-6)


@pytest.mark.parametrize("fft_size", [8, 16, 32, 100, 128, 512, 2048, 65536])
def test_transforms_match_numpy_in_double_precision(fft_size):
    grid = random_grid(3, fft_size)
    exact = grid.astype(complex)
    root = np.sqrt(fft_size)
    np.testing.assert_allclose(
        ofdm.modulate(grid, 0) / root, np.fft.ifft(exact, norm="ortho").ravel(), atol=2e-6
    )
    np.testing.assert_allclose(
        ofdm.demodulate(grid.ravel(), fft_size, 0) * root, np.fft.fft(exact, norm="ortho"), atol=2e-6
    )


def test_broken_symbols_and_prefixes_are_refused():
    with pytest.raises(ValueError, match="whole symbols"):
        ofdm.demodulate(random_grid(70), 64, 8)
    with pytest.raises(ValueError, match="cyclic_prefix"):
        ofdm.modulate(random_grid(1, 16), 17)


@pytest.mark.parametrize("n_samples", [5, 64, 99])
def test_mixer_is_a_matrix_product(n_samples):
    matrix, signals = random_grid(7, 3).T, random_grid(7, n_samples)
    np.testing.assert_allclose(Mixer(matrix)(signals), matrix @ signals, atol=1e-5)
