import numpy as np
import pytest
from scipy.special import logsumexp

from swipt_phy.base.errors import InputError
from swipt_phy.dsp import qam
from swipt_phy.dsp.demap import MAX_STEPS, STEPS_PER_NAT, soft_bits


def noisy_symbols(bits, n_symbols, variance):
    rng = np.random.default_rng(bits)
    labels = rng.integers(0, 2**16, n_symbols, np.uint16) & np.uint16(0x0101 * (2 ** (bits // 2) - 1))
    noise = rng.normal(0, np.sqrt(variance / 2), (n_symbols, 2)) @ [1, 1j]
    return (qam.modulate(labels, bits) + noise).astype(np.complex64)


def searched_steps(symbols, bits, variance, combine):
    """Compare each symbol with every level of both axes."""
    labels = np.arange(2 ** (bits // 2), dtype=np.uint16)
    levels = qam.modulate(labels, bits).real.astype(float)
    planes = []
    for plane in range(bits):
        axis = symbols.imag if plane % 2 else symbols.real
        scores = -((axis - levels[:, None]) ** 2) / variance
        ones = (labels >> (bits // 2 - 1 - plane // 2)) & 1 == 1
        planes.append(combine(scores[~ones], axis=0) - combine(scores[ones], axis=0))
    return np.clip(STEPS_PER_NAT * np.array(planes), -MAX_STEPS, MAX_STEPS)


@pytest.mark.slow
@pytest.mark.parametrize("bits", range(2, 17, 2))
@pytest.mark.parametrize("noisiness", [0.5, 20])
def test_equals_a_search_of_all_levels(bits, noisiness):
    variance = noisiness / 2**bits
    symbols = noisy_symbols(bits, 2500, variance)
    weights = np.random.default_rng(0).exponential(size=2500).astype(np.float32)
    for given, each_variance in ((None, variance), (weights, variance / weights)):
        expected = searched_steps(symbols, bits, each_variance, np.max)
        np.testing.assert_allclose(soft_bits(symbols, bits, variance, given), expected, atol=0.51)


def test_weak_bits_are_close_to_the_exact_ratio_at_a_working_snr():
    symbols = noisy_symbols(12, 2000, 5e-4)
    exact = searched_steps(symbols, 12, 5e-4, logsumexp)
    errors = (soft_bits(symbols, 12, 5e-4) - exact)[np.abs(exact) < 2 * STEPS_PER_NAT]
    assert np.sqrt(np.mean(errors**2)) < 0.1 * STEPS_PER_NAT


def test_what_is_not_finite_or_has_no_weight_is_erased():
    symbols = np.array([np.nan, complex(1, np.inf), 3e38, 1 + 1j, 1 + 1j, 1 + 1j, 1 + 1j], np.complex64)
    weights = np.array([1, 1, 1, 0, np.nan, -1, 1], np.float32)
    planes = soft_bits(symbols, 6, 0.01, weights)
    assert not planes[:, :-1].any()
    assert planes[:, -1].all()
    assert not soft_bits(symbols, 6, np.inf).any()


def test_no_noise_gives_the_strongest_values():
    assert np.all(np.abs(soft_bits(noisy_symbols(16, 100, 0), 16, 0.0)) == MAX_STEPS)


def test_takes_other_layouts_and_no_symbols():
    symbols = noisy_symbols(4, 100, 0.1)
    np.testing.assert_array_equal(
        soft_bits(symbols.astype(complex)[::2], 4, 0.1), soft_bits(symbols, 4, 0.1)[:, ::2]
    )
    assert soft_bits(symbols[:0], 4, 0.1).shape == (4, 0)


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ((np.zeros(4), 3, 1.0), "bits_per_symbol"),
        ((np.zeros(4), 2, np.nan), "noise_variance"),
        ((np.zeros(4), 2, -1.0), "noise_variance"),
        ((np.zeros((2, 2)), 2, 1.0), "symbols"),
        ((np.zeros(4), 2, 1.0, np.ones(3)), "weights"),
    ],
)
def test_bad_input_is_named(arguments, key):
    with pytest.raises(InputError, match=f"^{key}:"):
        soft_bits(*arguments)
