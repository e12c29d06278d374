import numpy as np
import pytest

from swipt_phy.dsp import qam
from swipt_phy.dsp.modem import Modem
from tests.dsp.signals import gaussians

BINS = [[5], [3, 4, 9], [30, 31, 0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 14]]


@pytest.mark.parametrize("bins", BINS)
def test_sending_and_taking_match_indexing(bins):
    rng, modem = np.random.default_rng(0), Modem(np.array(bins), (7, 32), 6, 0.3)
    labels, rows = qam.random_labels((1,), 7 * len(bins), 6), gaussians(rng, 7, 32)
    points, expected = qam.modulate(labels, 6), rows.copy()
    expected[:, bins] = 0.3 * points.reshape(7, -1)
    np.testing.assert_array_equal(modem.send(labels, rows), points)
    np.testing.assert_allclose(rows, expected, rtol=1e-6)
    factors = gaussians(rng, len(bins))
    np.testing.assert_allclose(modem.take(rows, factors), (rows[:, bins] * factors).ravel(), rtol=1e-6)


@pytest.mark.parametrize("bins", BINS)
@pytest.mark.parametrize("is_flat", [True, False])
def test_errors_match_sums_in_numpy_and_a_search_for_the_nearest_point(bins, is_flat):
    rng, n = np.random.default_rng(0), 150 * len(bins)
    labels = qam.random_labels((2,), n, 4)
    sent = qam.modulate(labels, 4)
    received = sent * np.complex64(0.9 + 0.1j) + 0.2 * gaussians(rng, n)
    weights = None if is_flat else rng.uniform(0, 2, len(bins)).astype(np.float32)
    errors = Modem(np.array(bins), (150, 32), 4, 1.0).compare(received, sent, labels, weights)

    miss = received.astype(complex) - sent
    sums = np.reshape([abs(sent) ** 2, miss * sent.conj(), abs(miss) ** 2], (3, 150, -1)).sum(axis=1)
    np.testing.assert_allclose(errors.subcarriers.sums, [*sums[:2].real, sums[1].imag, sums[2].real], 1e-4)
    meter, pooled = errors.meter, (sums * (1 if is_flat else weights)).sum(axis=1)
    np.testing.assert_allclose([meter.sent_energy, meter.error_cross, meter.error_energy], pooled, rtol=1e-5)
    assert (meter.n_symbols, errors.subcarriers.n_rows) == (n, 150)
    every = np.add.outer(np.arange(4), 256 * np.arange(4)).ravel()
    nearest = every[abs(received[:, None] - qam.modulate(every, 4)).argmin(axis=1)]
    assert errors.wrong_bits == np.bitwise_count(nearest ^ labels).sum() > 0


def test_shapes_that_the_kernels_would_overrun_are_refused():
    modem, symbols, labels = Modem(np.arange(4), (2, 8), 2, 1.0), np.ones(8, np.complex64), np.ones(8, "u2")
    rows = np.ones((2, 8), np.complex64)
    for misuse in (
        lambda: Modem(np.arange(9), (2, 8), 2, 1.0),
        lambda: modem.send(labels[1:], rows),
        lambda: modem.send(labels, rows[1:]),
        lambda: modem.take(rows, symbols[:3]),
        lambda: modem.take(rows[1:], symbols[:4]),
        lambda: modem.compare(symbols[1:], symbols, labels, None),
        lambda: modem.compare(symbols, symbols, labels, np.ones(3, np.float32)),
    ):
        with pytest.raises(ValueError, match=r"bins|need"):
            misuse()
