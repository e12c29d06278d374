import numpy as np
import pytest
from scipy import stats

from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.dsp.splitmix import whiten


def draw(source, n, power_w=1.0):
    samples = np.zeros(n, np.complex64)
    source.add(samples, power_w)
    return samples


def source(*seed):
    return NoiseSource(np.random.default_rng(seed))


def slow_noise(state, n_rounds):
    a, b, c, d = state.reshape(4, -1).copy()
    words = []
    for _ in range(n_rounds):
        words.append(((a + d) << 23 | (a + d) >> 41) + a)
        shifted = b << 17
        c ^= a
        d ^= b
        b ^= c
        a ^= d
        c ^= shifted
        d = d << 45 | d >> 19
    low, high = np.concatenate(words).view(np.int32).reshape(-1, 2, 256).swapaxes(0, 1).reshape(2, -1)
    uniform = ((high & 0x7FFFFFFF) + ((low & 511) + 0.5) / 512) / 2**31
    phasor = np.exp(1j * ((low >> 10) + 0.5) * np.pi / 2**23)
    phasor = np.where(low & 512, 1j * phasor.conj(), phasor)
    return np.where(high < 0, -1, 1) * np.sqrt(-np.log(uniform)) * phasor


def test_kernel_matches_its_slow_twin():
    state = np.random.default_rng([3]).integers(0, 2**64, 256, dtype=np.uint64)
    np.testing.assert_allclose(draw(source(3), 10_000), slow_noise(state, 160)[:10_000], atol=1e-5)


@pytest.mark.slow
def test_tails_follow_the_gaussian_law():
    noise, sigmas, n_blocks, n = source(0), np.array([1, 2, 3, 4, 5, 5.5]), 50, 10**6
    counts = np.zeros(sigmas.size)
    for _ in range(n_blocks):
        rails = abs(draw(noise, n, power_w=2).view(np.float32))
        for i, sigma in enumerate(sigmas):
            rails = rails[rails > sigma]
            counts[i] += rails.size
    low, high = stats.binom(2 * n * n_blocks, 2 * stats.norm.sf(sigmas)).interval(1 - 1e-5)
    assert np.all((low <= counts) & (counts <= high))


def test_phase_is_uniform_and_energy_exponential():
    samples = draw(source(1), 200_000, power_w=1e-9).astype(complex)
    assert stats.kstest(np.angle(samples), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-4
    assert stats.kstest(abs(samples) ** 2, stats.expon(scale=1e-9).cdf).pvalue > 1e-4


def test_spectrum_is_white():
    spectra = abs(np.fft.fft(draw(source(2), 2**21).reshape(-1, 1024), norm="ortho")) ** 2
    assert np.max(abs(spectra.mean(axis=0) - 1)) < 5.5 / np.sqrt(len(spectra))


@pytest.mark.parametrize("pair", ["blocks", "streams"])
def test_no_correlation_at_any_lag(pair):
    n, first = 2**18, source(0, 0)
    x, y = draw(first, n), draw(first if pair == "blocks" else source(0, 1), n)
    for a, b in [(x, y), (x, y.conj()), (abs(x) ** 2 - 1, abs(y) ** 2 - 1)]:
        correlation = np.fft.ifft(np.fft.fft(a) * np.fft.fft(b).conj()) / np.sqrt(n)
        assert abs(correlation).max() < 6


def test_a_strided_array_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        source(0).add(np.zeros(8, np.complex64)[::2], 1.0)


def keyed_bytes(key, n_bytes):
    return whiten(key, np.zeros(n_bytes, np.uint8))


@pytest.mark.parametrize("n_bytes", [0, 5, 8, 15])
def test_whitening_of_any_length_adds_the_masked_start_of_one_sequence(n_bytes):
    data = np.arange(n_bytes, dtype=np.uint8)
    expected = data ^ keyed_bytes((2**64 - 1, 3), 16)[:n_bytes] & 0x3F
    np.testing.assert_array_equal(whiten((2**64 - 1, 3), data, 0x3F), expected)


def test_a_generator_with_short_words_fills_the_whole_state():
    assert NoiseSource(np.random.Generator(np.random.MT19937(0))).state.max() > 2**63


def test_keyed_bytes_are_splitmix64():
    assert keyed_bytes((), 16).view(np.uint64).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    assert len({keyed_bytes(key, 9).tobytes() for key in [(0, 1), (1, 0), (0, 0), (1, 1)]}) == 4
