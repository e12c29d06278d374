import math

import numpy as np
import pytest
from scipy import optimize, stats

from swipt_phy.dsp.meter import SnrMeter, SubcarrierMeter
from swipt_phy.dsp.power_meter import PowerMeter, symbol_powers_w


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def sent_and_received(n):
    rng = np.random.default_rng(n)
    sent = gaussian(rng, n)
    return sent.astype(np.complex64), ((0.7 - 0.2j) * sent + 0.3 * gaussian(rng, n)).astype(np.complex64)


def slow_sums(received, sent):
    """The kernels' twin, down the first axis in double precision."""
    sent = sent.astype(complex)
    error = received - sent
    return (abs(sent) ** 2).sum(axis=0), (error * sent.conj()).sum(axis=0), (abs(error) ** 2).sum(axis=0)


def meter_reading(snr, n, energy):
    return SnrMeter(n, energy, 0j, (n - 1) / snr)


def subcarriers_reading(noises, n_rows, gain=0.8 + 0.3j):
    """Subcarriers of unit energy with this gain, and with these mean squares left over."""
    cross, ones = gain - 1, np.ones(len(noises))
    sums = [ones, cross.real * ones, cross.imag * ones, np.asarray(noises) + abs(cross) ** 2]
    return SubcarrierMeter(n_rows, n_rows * np.array(sums))


@pytest.mark.parametrize("n", [1, 511, 512, 513, 1100])
def test_error_sums_match_their_twin(n):
    sent, received = sent_and_received(n)
    meter = SnrMeter() + SnrMeter.of(received, sent)
    sums = (meter.n_symbols, meter.sent_energy, meter.error_cross, meter.error_energy)
    np.testing.assert_allclose(sums, (n, *slow_sums(received, sent)), rtol=1e-5)


@pytest.mark.parametrize(("n_rows", "width"), [(1, 7), (128, 1), (129, 2), (300, 3), (129, 4), (300, 9)])
def test_column_sums_match_their_twin(n_rows, width):
    sent, received = sent_and_received(n_rows * width)
    meter = SubcarrierMeter() + SubcarrierMeter.of(received, sent, width)
    energy, cross, error = slow_sums(received.reshape(n_rows, width), sent.reshape(n_rows, width))
    assert meter.n_rows == n_rows
    np.testing.assert_allclose(meter.sums, [energy, cross.real, cross.imag, error], rtol=1e-4)


def test_symbol_powers_match_their_twin():
    rng = np.random.default_rng(0)
    grid, gains = gaussian(rng, 5, 99), rng.uniform(0, 2, 99).astype(np.float32)
    np.testing.assert_allclose(symbol_powers_w(grid), (abs(grid) ** 2).sum(axis=1), rtol=1e-6)
    np.testing.assert_allclose(symbol_powers_w(grid, gains), abs(grid) ** 2 @ gains, rtol=1e-6)


@pytest.mark.parametrize("n", [1, 2, 3, 50])
def test_power_sums_match_their_twin(n):
    readings_w = np.random.default_rng(0).uniform(1, 2, 2 * n)
    meter = PowerMeter() + PowerMeter.of(readings_w[:n])
    assert (meter.n_readings, meter.mean_w) == (n, pytest.approx(readings_w[:n].mean()))
    assert meter.variance_w2 == pytest.approx(readings_w[:n].var(ddof=1) if n > 1 else 0)
    assert (meter + PowerMeter.of(readings_w[n:])).variance_w2 == pytest.approx(readings_w.var(ddof=1))


@pytest.mark.parametrize("shapes", [(3, 4), (4, 3), ((2, 2), (2, 2)), ((), ())])
def test_symbols_of_other_shapes_are_refused(shapes):
    with pytest.raises(ValueError, match="must share one shape"):
        SnrMeter.of(*(np.ones(shape, np.complex64) for shape in shapes))


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_fitted_gain_takes_one_symbol_from_the_noise(n):
    sent, received = sent_and_received(n)
    (gain,), (residual,), *_ = np.linalg.lstsq(sent[:, None], received)
    assert SnrMeter.of(received, sent).snr == pytest.approx(abs(gain) ** 2 * (n - 1) / residual, rel=1e-4)


def test_one_symbol_bounds_no_snr():
    meter = SnrMeter.of(np.complex64([2]), np.complex64([1]))
    assert 1e20 < meter.snr < math.inf
    assert meter.interval(0.05) == (0, math.inf)
    assert meter_reading(10, 2, 2).interval(0.05)[1] < math.inf


def exact_misses(snr, n, energy, miss_chance):
    """Return the chances that the interval lies above and below `snr`. Estimate × energy is noncentral F."""

    def estimate_with_end_at_snr(end):
        def gap(log):
            return meter_reading(math.exp(log), n, energy).interval(miss_chance)[end] - snr

        if gap(25) < 0:
            return math.inf
        return math.exp(optimize.brentq(gap, -30, 25)) if gap(-30) < 0 else 0

    shape = (2, 2 * (n - 1), 2 * energy * snr)
    return (
        stats.ncf.sf(energy * estimate_with_end_at_snr(0), *shape),
        stats.ncf.cdf(energy * estimate_with_end_at_snr(1), *shape),
    )


@pytest.mark.parametrize("snr", [0.01, 1, 100])
@pytest.mark.parametrize("miss_chance", [0.05, 1e-5])
def test_a_long_runs_interval_misses_on_each_side_with_half_the_chance(snr, miss_chance):
    assert exact_misses(snr, 100_000, 70_000, miss_chance) == pytest.approx([miss_chance / 2] * 2, rel=0.1)


@pytest.mark.parametrize("snr", [1e-3, 0.1, 1, 100])
@pytest.mark.parametrize("n", [2, 3, 4, 10, 36, 360])
def test_a_short_runs_interval_misses_no_more_than_it_may(snr, n):
    assert sum(exact_misses(snr, n, n, 0.05)) < 0.05
    assert sum(exact_misses(snr, n, n, 1e-5)) < 1e-5


def test_ten_symbols_interval_is_little_wider_than_it_must_be():
    assert sum(exact_misses(100, 10, 10, 0.05)) > 0.8 * 0.05


def test_what_noise_alone_would_fit_is_no_signal():
    assert meter_reading(1 / 400, 500, 400).interval(0.99)[0] == 0
    assert meter_reading(3 / 400, 500, 400).interval(1) == pytest.approx((2 / 400, 3 / 400))


def test_the_interval_allows_for_rounding_noise_125_db_down():
    measured = 1 / (1e-12 + 10**-12.5)
    assert meter_reading(measured, 10**8, 10**8).interval(0.05) == pytest.approx((measured, 1e12), rel=0.02)
    assert meter_reading(10**12.6, 10**8, 10**8).interval(0.05)[1] == math.inf


def test_subcarriers_pool_to_the_whole_stream():
    sent, received = sent_and_received(60)
    meter = SubcarrierMeter.of(received[:25], sent[:25], 5) + SubcarrierMeter.of(received[25:], sent[25:], 5)
    (gain,), (residual,), *_ = np.linalg.lstsq(sent[:, None], received)
    assert (meter.pooled().gain, meter.pooled().noise_variance) == pytest.approx(
        (gain, residual / 59), rel=1e-5
    )
    assert meter.evm == pytest.approx(np.sqrt(np.mean(abs(received - sent) ** 2)), rel=1e-5)


@pytest.mark.parametrize("gain", [1, 0.8 + 0.3j, 3 - 2j])
def test_uneven_subcarriers_show_their_own_snrs_and_their_capacity(gain):
    snrs = np.array([0.5, 20, 300, 4e3])
    meter = subcarriers_reading(abs(gain) ** 2 / snrs, 10**6, gain)
    np.testing.assert_allclose(meter.uneven_snrs()[1], snrs, rtol=1e-4)
    assert meter.effective_snr(77) == pytest.approx(stats.gmean(1 + snrs) - 1, rel=1e-4)


def test_a_jammed_subcarrier_does_not_pull_the_others_gain():
    meter = subcarriers_reading([1e-3, 1e-3, 1e-3, 1e6], 10**4, gain=1)
    meter.sums[1:3, 3] = 10 * meter.n_rows  # as much of the jammer as chance lines up with the symbols
    np.testing.assert_allclose(meter.uneven_snrs()[1][:3], 1e3, rtol=1e-3)


def test_a_subcarrier_without_noise_has_a_finite_snr():
    assert 1e20 < subcarriers_reading([0, 0.1], 100, gain=1).uneven_snrs()[1][0] < math.inf
    # Single-precision sums hold seven digits of the misfit, and say nothing of noise below that.
    assert subcarriers_reading([0, 0.1], 10**4, gain=0.5).uneven_snrs()[1][0] == pytest.approx(1e7, rel=0.01)


@pytest.mark.parametrize(("n_rows", "width"), [(1, 200), (3, 36), (50, 36)])
@pytest.mark.parametrize(("deviations", "is_uneven"), [(3.75, False), (4.25, True)])
def test_subcarriers_differ_beyond_four_deviations_of_chance(n_rows, width, deviations, is_uneven):
    variance, kurtosis = stats.loggamma.stats(n_rows, moments="vk")
    spread = variance * (1 + deviations * math.sqrt((2 + kurtosis) / width))
    meter = subcarriers_reading(0.01 * np.exp(math.sqrt(spread) * (-1) ** np.arange(width)), n_rows)
    assert (meter.effective_snr(77) != 77) == is_uneven


@pytest.mark.parametrize(("n_rows", "deviation"), [(1, 1), (3, 1), (3, 0.3)])
def test_few_readings_neither_bias_nor_spread_the_subcarriers_snrs(n_rows, deviation):
    rng = np.random.default_rng(0)
    logs = rng.normal(5, deviation, 40_000)
    noises = np.exp(-logs) * rng.gamma(n_rows, 1 / n_rows, logs.size)
    measured = np.log(subcarriers_reading(noises, n_rows, gain=1).uneven_snrs()[1])
    assert (measured.mean(), measured.std()) == pytest.approx((5, deviation), abs=0.04)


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


@pytest.mark.slow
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


@pytest.mark.parametrize("n", [2, 3, 30])
def test_power_tolerance_is_students(n):
    readings_w = np.random.default_rng(0).normal(3, 0.01, n)
    _, expected_w = stats.t.interval(0.95, n - 1, scale=stats.sem(readings_w))
    assert PowerMeter.of(readings_w).tolerance_w(0.05, terms=1) == pytest.approx(
        expected_w + 1e-5 * readings_w.mean()
    )


@pytest.mark.parametrize("readings_w", [[3.0], [2.0, 4.0], [1.0, 3.0, 5.0]])
def test_a_handful_of_readings_is_bounded_as_sums_of_exponential_energies(readings_w):
    n_terms = 400 * len(readings_w)
    highest_mean_w = 3 * n_terms / stats.gamma.ppf(0.005, n_terms)
    tolerance_w = PowerMeter.of(np.array(readings_w)).tolerance_w(0.01, terms=400)
    assert 1 <= tolerance_w / (highest_mean_w - 3) < 1.04


def test_rounding_makes_no_variance_negative():
    assert all(0 <= PowerMeter.of(np.full(n, 0.1)).variance_w2 < 1e-15 for n in range(2, 30))
