import numpy as np
import pytest

from swipt_phy.dsp import ofdm
from swipt_phy.dsp.sampling import add_sampled


@pytest.mark.parametrize(("fft_size", "prefix"), [(8, 0), (60, 7), (256, 32)])
@pytest.mark.parametrize(("start", "ppm"), [(0, 0), (3.5, 0), (-7.25, 1000), (11.01, -300)])
def test_a_full_band_equals_the_sum_of_its_subcarriers(fft_size, prefix, start, ppm):
    grid = np.random.default_rng(0).standard_normal((6, 2 * fft_size)).astype(np.float32).view(np.complex64)
    length, period = fft_size + prefix, 1 / (1 + ppm * 1e-6)
    output = np.ones(6 * length + 20, np.complex64)
    add_sampled(grid, prefix, start, period, output)

    symbols, times = np.divmod((np.arange(output.size) - start) * period, length)
    waves = np.exp(2j * np.pi * np.outer(times - prefix, ofdm.signed_bins(fft_size)) / fft_size)
    expected = (grid[symbols.astype(int) % 6] * waves).sum(axis=1) * (symbols >= 0) * (symbols < 6)
    assert np.mean(abs(output - 1 - expected) ** 2) < 1e-10 * np.mean(abs(expected) ** 2)
