import numpy as np
import pytest
from scipy.special import erfc
from scipy.stats import binom

from swipt_phy.dsp import qam, qam_theory


def every_label(bits):
    axis = np.arange(2 ** (bits // 2))
    return (axis[:, None] + 256 * axis).ravel().astype(np.uint16)


def standard_axis(byte, n_bits):
    """The nested product of TS 38.211 section 5.1."""
    signs = [1 - 2 * ((byte >> (n_bits - 1 - i)) & 1) for i in range(n_bits)]
    level = signs[-1]
    for depth, sign in enumerate(reversed(signs[:-1]), start=1):
        level = sign * (2**depth - level)
    return level


@pytest.mark.parametrize("bits", qam.BITS_PER_SYMBOL)
def test_points_are_the_standards(bits):
    labels = every_label(bits)
    wide = labels.astype(int)
    expected = standard_axis(wide & 255, bits // 2) + 1j * standard_axis(wide >> 8, bits // 2)
    expected /= np.sqrt(np.mean(abs(expected) ** 2))
    np.testing.assert_allclose(qam.modulate(labels, bits), expected, rtol=1e-6)
    np.testing.assert_array_equal(qam.decide(expected, bits), labels)


@pytest.mark.parametrize("bits", [2, 4, 6, 10])
def test_decisions_match_a_search_of_all_points(bits):
    rng = np.random.default_rng(0)
    symbols = (rng.normal(size=999) + 1j * rng.normal(size=999)).astype(np.complex64)
    labels = every_label(bits)
    nearest = labels[np.argmin(abs(symbols[:, None] - qam.modulate(labels, bits)), axis=1)]
    np.testing.assert_array_equal(qam.decide(symbols, bits), nearest)


def test_bit_errors_match_numpy():
    first, second = np.random.default_rng(0).integers(0, 2**16, (2, 5001), dtype=np.uint16)
    assert qam.bit_errors(first, ~first) == 16 * first.size
    assert qam.bit_errors(first, second) == np.bitwise_count(first ^ second).sum()


def cho_yoon_ber(snr, bits):
    """Cho and Yoon, IEEE Trans. Commun. 50(7), 2002."""
    side, total = 2 ** (bits // 2), 0.0
    for k in range(1, bits // 2 + 1):
        i = np.arange(side - side // 2**k)
        share = i * 2 ** (k - 1) / side
        weights = (-1) ** np.floor(share) * (2 ** (k - 1) - np.floor(share + 0.5))
        total += weights @ erfc((2 * i + 1) * np.sqrt(1.5 * snr / (side**2 - 1))) / side
    return total / (bits // 2)


@pytest.mark.parametrize("bits", qam.BITS_PER_SYMBOL)
@pytest.mark.parametrize("snr_per_point", [0.01, 1, 10])
def test_theory_matches_the_closed_form(bits, snr_per_point):
    snr = snr_per_point * 2**bits
    assert qam_theory.bit_error_rate(snr, bits) == pytest.approx(cho_yoon_ber(snr, bits), rel=1e-9)


@pytest.mark.parametrize("errors", [0, 30, 50, 110, 140])
def test_count_bound_lies_just_above_the_binomial_tail(errors):
    law = binom(2 * 50_000, qam_theory.bit_error_rate(10, 2))
    tail = min(law.cdf(errors), law.sf(errors - 1))
    assert tail * (1 - 1e-9) <= qam_theory.error_count_tail_bound(errors, 50_000, 10, 2) <= 30 * tail


def test_odd_orders_are_refused():
    with pytest.raises(ValueError, match="bits_per_symbol"):
        qam.modulate(np.zeros(1, np.uint16), 3)
