import numpy as np
import pytest

from swipt_phy.dsp.meter import PowerMeter, SnrMeter, symbol_powers_w


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def test_meter_matches_least_squares():
    rng = np.random.default_rng(0)
    sent, weights = gaussian(rng, 3001), rng.uniform(0.5, 1.5, 3001)
    received = (0.7 - 0.2j) * sent + 0.1 * gaussian(rng, 3001)
    root = np.sqrt(weights)
    (gain,), (residual,), *_ = np.linalg.lstsq((root * sent)[:, None], root * received)
    y, x, w = received.astype(np.complex64), sent.astype(np.complex64), weights.astype(np.float32)
    meter = SnrMeter.of(y[:1000], x[:1000], w[:1000]) + SnrMeter.of(y[1000:], x[1000:], w[1000:])
    assert meter.gain == pytest.approx(gain, rel=1e-5)
    assert meter.noise_variance == pytest.approx(residual / 3000, rel=1e-4)


@pytest.mark.parametrize("snr", [1e-3, 1, 1e4])
@pytest.mark.parametrize("n", [4, 40, 400])
def test_snr_interval_covers_the_truth(snr, n):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(1000):
        sent = np.exp(2j * np.pi * rng.random(n)).astype(np.complex64)
        received = (sent + gaussian(rng, n) / np.sqrt(snr)).astype(np.complex64)
        low, high = SnrMeter.of(received, sent).interval(0.05)
        misses += not low <= snr <= high
    assert misses < 80
    assert misses > 25 or n < 400


def test_power_tolerance_covers_the_truth():
    readings = np.random.default_rng(0).gamma(30, 1 / 30, (2000, 100))
    meters = [PowerMeter.of(row[:40]) + PowerMeter.of(row[40:]) for row in readings]
    misses = sum(abs(meter.mean_w - 1) > meter.tolerance_w(0.05, terms=1) for meter in meters)
    assert 70 < misses < 130


def test_symbol_powers_match_numpy():
    grid = gaussian(np.random.default_rng(0), 5, 99)
    np.testing.assert_allclose(symbol_powers_w(grid), (abs(grid) ** 2).sum(axis=1), rtol=1e-6)
