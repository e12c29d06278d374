"""The synchroniser's kernels against slow twins."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.receiver_air import DEFAULT
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.sync import channel, demodulator, lock, search, spectra, tracking


def gaussian(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def test_cells_match_a_direct_fft():
    samples = gaussian(2000)
    alignment = spectra.Alignment(start=50.3, cfo=0.003, stretch=1e-3, dc=0.2j, window=10.0)
    subcarriers, factors = np.array([[-9, -2, -1], [1, 2, 40]]), gaussian(2, 3, 3)
    cells = spectra.transform(samples, DEFAULT, alignment, 5).cells(2, subcarriers, factors, 3)
    clean = (samples - 0.2j) * np.exp(-2j * np.pi * 0.003 * (np.arange(2000) - 50.3))
    for row in range(3):
        beginning = 50.3 + (row + 2) * 288 * 1.001
        times = round(beginning + 10) + np.arange(256)
        waves = np.exp(-2j * np.pi * subcarriers[..., None] * (times - beginning - 32) / 256)
        np.testing.assert_allclose(cells[:, row], waves @ clean[times] / 256 * factors[:, row], atol=1e-6)


@pytest.mark.parametrize("cfo", [0.0, 3 / 256, -0.0123])
def test_the_dc_response_is_the_fft_of_a_constant(cfo):
    alignment = spectra.Alignment(start=0.0, cfo=cfo, stretch=0.0, dc=0j, window=16.0)
    constant = spectra.transform(np.ones(600, np.complex64), DEFAULT, alignment, 2)
    np.testing.assert_allclose(spectra.dc_response(constant, alignment, 2).grid, constant.grid, atol=1e-6)


def test_the_dc_fit_matches_regularised_least_squares():
    response, lead = np.ascontiguousarray(gaussian(2, 1, 5, 7))
    grid, noise = np.full((10, 4), 2, np.complex64), np.array([0.5])
    design = np.column_stack([response.ravel(), np.tile(np.eye(7), (5, 1))])
    normal = design.conj().T @ design / 0.5 + np.diag([1 / 1.6] + [0] * 7)
    expected = (
        np.linalg.solve(normal, design.conj().T @ lead.ravel() / 0.5)[0],
        np.linalg.inv(normal)[0, 0].real,
    )
    assert demodulator._fit_dc(response, lead, noise, grid, 1) == pytest.approx(expected, rel=1e-5)


def test_scores_match_sliding_sums():
    outputs = gaussian(3, 5, 200)
    scores, offsets = np.zeros(100, np.float32), np.zeros(100, np.int64)
    search._keep_best(outputs, 4, 30, (7.0, 15.0), 2, scores, offsets)
    power = np.abs(outputs) ** 2
    each = sliding_window_view(power[:, :4], 4, axis=-1).sum(-1)[..., :100]
    each /= sliding_window_view(power[:, 4:], 30, axis=-1).mean(-1)[..., :100]
    expected = np.maximum(each.max(0) / 7, each.sum(0) / 15)
    np.testing.assert_allclose(scores, expected.max(0), rtol=1e-5)
    np.testing.assert_array_equal(offsets, 8 + expected.argmax(0))


def test_mean_and_noise_match_numpy():
    cells = gaussian(3, 5, 38)
    means, noise = channel.mean_and_noise(cells)
    np.testing.assert_allclose(means, cells.mean(1), atol=1e-6)
    np.testing.assert_allclose(noise, cells.var(1, ddof=1).mean(1), rtol=1e-5)


def test_smoothing_is_the_wiener_filter_of_the_right_spread():
    subcarriers = FrameLayout(DEFAULT, 5, 1).subcarriers[2:3]
    k = subcarriers[0]
    readings = 1 + np.exp(-2j * np.pi * k * 28 / 256) + 0.03 * gaussian(38)
    smoother = channel.ChannelSmoother(DEFAULT, subcarriers)
    smoothed = smoother.smooth(readings[None].astype(np.complex64), np.array([0.0018]), 0.0, 30.0)
    gaps = k[:, None] - k
    prior = (
        (np.mean(np.abs(readings) ** 2) - 0.0018)
        * np.sinc(gaps * 1.1 / 8)
        * np.exp(-2j * np.pi * gaps * 14 / 256)
    )
    np.testing.assert_allclose(
        smoothed[0], prior @ np.linalg.solve(prior + 0.0018 * np.eye(38), readings), atol=1e-4
    )


def test_the_walk_filter_matches_penalised_least_squares():
    rng = np.random.default_rng(0)
    phases, variances = rng.standard_normal(30), rng.uniform(0.1, 1, 30)
    means, errors = np.empty(30), np.empty(30)
    tracking._filter_walk(phases, variances, 0.05, means, errors)
    steps = np.diff(np.eye(30), axis=0)
    covariance = np.linalg.inv(np.diag(1 / variances) + steps.T @ steps / 0.05)
    assert means[-1] == pytest.approx((covariance @ (phases / variances))[-1])
    assert errors[-1] == pytest.approx(covariance[-1, -1])


@pytest.mark.parametrize("delay", [-20.4, 0.0, 7.3])
def test_the_strongest_delay_is_the_slope_of_the_phase(delay):
    subcarriers = FrameLayout(DEFAULT, 5, 1).subcarriers
    readings = gaussian(5, 1) * np.exp(-2j * np.pi * subcarriers * delay / 256)
    smoother = channel.ChannelSmoother(DEFAULT, subcarriers)
    assert smoother.strongest_delay(readings.astype(np.complex64), np.ones(5)) == pytest.approx(
        delay, abs=0.02
    )


def test_clock_leakage_is_undone_to_first_order():
    subcarriers, stretch = np.r_[-95:0, 1:96], 50e-6
    cells, times = np.exp(1j * np.angle(gaussian(190))), np.arange(256)
    samples = np.exp(2j * np.pi * np.outer(times - stretch * (times - 127.5), subcarriers) / 256) @ cells
    grid = np.fft.fft(samples, norm="forward").astype(np.complex64)[None]
    mended = spectra.without_clock_leakage(spectra.Spectra(grid, *np.zeros((3, 1))), stretch).grid
    before, after = (np.mean(abs(each[0, subcarriers] - cells) ** 2) for each in (grid, mended))
    assert before == pytest.approx(np.mean((np.pi * subcarriers * stretch) ** 2) / 3, rel=0.2)
    assert after < 1e-3 * before


def test_the_window_avoids_the_part_of_the_prefix_that_an_echo_reaches():
    sent = np.pad(ofdm.modulate(gaussian(40, 256), 32), 64)
    samples = (sent + 0.7 * np.roll(sent, 24)).astype(np.complex64)
    alignment = spectra.Alignment(start=64.0, cfo=0.0, stretch=0.0, dc=0j, window=16.0)
    assert 24 <= spectra.best_window(samples, DEFAULT, alignment, 40) <= 32


def test_tracking_recovers_a_known_carrier_and_clock_drift():
    subcarriers, gains = np.array([[-40, -5], [20, 70]]), gaussian(2, 2)
    frequency, slope_rate, times = 0.02, 1e-4, np.arange(60) - 2.0
    turns = times[:, None] * (frequency + slope_rate * subcarriers[:, None, :])
    values = (gains[:, None, :] * np.exp(1j * turns)).astype(np.complex64)
    lead, pilots = (
        tracking.KnownCells(
            np.ascontiguousarray(part),
            np.ascontiguousarray(gains),
            subcarriers,
            np.ones(part.shape, np.float32),
        )
        for part in (values[:, :5], values[:, 5:])
    )
    drift = tracking.track(lead, pilots, np.full(2, 1e-3), 0.0, 1e-2)
    assert (drift.frequency, drift.slope_rate) == pytest.approx((frequency, slope_rate), rel=1e-3)
    np.testing.assert_allclose(drift.phases, frequency * times, atol=1e-3)


def test_header_copies_are_combined_by_maximum_ratio():
    layout = FrameLayout(DEFAULT, 5, 1)
    cells, gains, noise = gaussian(2, 5, 38), gaussian(3, 38)[1:], np.array([0.5, 3.0])
    matched, expected = np.zeros((2, 69), np.complex128)
    lock._combine(cells, gains, noise, layout.header_cells, matched)
    np.add.at(expected, layout.header_cells, np.einsum("kri,ki,k->ri", cells[:, 2:], gains.conj(), 1 / noise))
    np.testing.assert_allclose(matched, expected, rtol=1e-5)


def test_the_turn_is_the_angle_of_the_weighted_lag_product():
    cells, noise = gaussian(2, 5, 38), np.array([0.5, 3.0])
    expected = np.angle(np.einsum("kri,kri,k->", cells[:, 1:4], cells[:, :3].conj(), 1 / noise))
    assert lock._turn_per_symbol(cells, 4, noise) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("offset", "stretch"), [(0.004, 0.0), (0.0, 5e-5), (0.004, -5e-5)])
def test_leakage_matters_from_a_hundredth_of_the_quietest_noise(offset, stretch):
    subcarriers, gains = FrameLayout(DEFAULT, 5, 1).subcarriers, gaussian(5, 38)
    # What a subcarrier that is off centre loses from its own bin goes to the others.
    lost = np.abs(gains.astype(complex)) ** 2 * (1 - np.sinc(offset - subcarriers * stretch) ** 2)
    noise = 100 * lost.mean(axis=1).max() * np.arange(1.0, 6)[::-1]
    assert demodulator._leaks(offset, stretch, subcarriers, gains, 0.99 * noise)
    assert not demodulator._leaks(offset, stretch, subcarriers, gains, 1.01 * noise)


def test_the_equaliser_is_the_channels_inverse():
    response, columns = gaussian(2, 9), np.array([0, 2, 3, 8])
    inverse, weights, gains = np.empty((2, 1, 4), np.complex64), np.empty((2, 3, 4), np.float32), np.empty(2)
    demodulator._invert(response, columns, np.ones(2), inverse, weights, gains)
    powers = np.abs(response[:, None, columns]) ** 2
    np.testing.assert_allclose(inverse, 1 / response[:, None, columns], rtol=1e-5)
    np.testing.assert_allclose(gains, powers.mean(axis=(1, 2)), rtol=1e-5)
    np.testing.assert_allclose(weights * gains[:, None, None], powers.repeat(3, axis=1), rtol=1e-5)
