"""The synchroniser's kernels against slow twins."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.accuracy.receiver_air import DEFAULT
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver import (
    channel_estimation,
    demodulator,
    gain_steps,
    iq_images,
    lock,
    outliers,
    phase_tracking,
    preamble_search,
    screen,
    spectra,
    spectral_lines,
    tones,
)


def gaussian(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def test_cells_match_a_direct_fft():
    samples = gaussian(2000)
    alignment = spectra.Alignment(start=50.3, cfo=0.003, sfo=1e-3, dc=0.2j, window=10.0)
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
    alignment = spectra.Alignment(start=0.0, cfo=cfo, sfo=0.0, dc=0j, window=16.0)
    constant = spectra.transform(np.ones(600, np.complex64), DEFAULT, alignment, 2)
    np.testing.assert_allclose(spectra.dc_response(constant, alignment, 2).grid, constant.grid, atol=1e-6)


def test_the_dc_fit_matches_regularised_least_squares():
    response, lead = np.ascontiguousarray(gaussian(2, 1, 5, 7))
    grid, noise = np.tile(np.complex64([2, 9, 9, 1]), (10, 1)), np.array([0.5])
    design = np.column_stack([response.ravel(), np.tile(np.eye(7), (5, 1))])
    normal = design.conj().T @ design / 0.5 + np.diag([1 / 1.6] + [0] * 7)
    expected = (
        np.linalg.solve(normal, design.conj().T @ lead.ravel() / 0.5)[0],
        np.linalg.inv(normal)[0, 0].real,
    )
    assert demodulator._fit_dc(response, lead, noise, grid, -1) == pytest.approx(expected, rel=1e-5)


def test_scores_match_sliding_sums():
    outputs = gaussian(3, 5, 200)
    scores, offsets = np.zeros(100, np.float32), np.zeros(100, np.int64)
    preamble_search._keep_best(outputs, 4, 30, (7.0, 15.0), 2, scores, offsets)
    power = np.abs(outputs) ** 2
    each = sliding_window_view(power[:, :4], 4, axis=-1).sum(-1)[..., :100]
    each /= sliding_window_view(power[:, 4:], 30, axis=-1).mean(-1)[..., :100]
    expected = np.maximum(each.max(0) / 7, each.sum(0) / 15)
    np.testing.assert_allclose(scores, expected.max(0), rtol=1e-5)
    np.testing.assert_array_equal(offsets, 8 + expected.argmax(0))


def test_mean_and_noise_match_numpy():
    cells = gaussian(3, 5, 38)
    means, noise = channel_estimation.mean_and_noise(cells)
    np.testing.assert_allclose(means, cells.mean(1), atol=1e-6)
    np.testing.assert_allclose(noise, cells.var(1, ddof=1).mean(1), rtol=1e-5)


def test_smoothing_is_the_wiener_filter_of_the_right_spread():
    subcarriers = FrameLayout(DEFAULT, 5, 1).subcarriers[2:3]
    k = subcarriers[0]
    readings = 1 + np.exp(-2j * np.pi * k * 28 / 256) + 0.03 * gaussian(38)
    smoother = channel_estimation.ChannelSmoother(DEFAULT, subcarriers)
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
    cost = phase_tracking._filter_walk(phases, variances, 0.05, means, errors)
    steps = np.diff(np.eye(30), axis=0)
    covariance = np.linalg.inv(np.diag(1 / variances) + steps.T @ steps / 0.05)
    assert means[-1] == pytest.approx((covariance @ (phases / variances))[-1])
    assert errors[-1] == pytest.approx(covariance[-1, -1])
    changes, spread = steps @ phases, steps * variances @ steps.T + 0.05 * np.eye(29)
    squares = changes @ np.linalg.solve(spread, changes)
    assert cost == pytest.approx(np.linalg.slogdet(spread)[1] + 29 * np.log(squares))


@pytest.mark.parametrize("delay", [-20.4, 0.0, 7.3])
def test_the_strongest_delay_is_the_slope_of_the_phase(delay):
    subcarriers = FrameLayout(DEFAULT, 5, 1).subcarriers
    readings = gaussian(5, 1) * np.exp(-2j * np.pi * subcarriers * delay / 256)
    smoother = channel_estimation.ChannelSmoother(DEFAULT, subcarriers)
    assert smoother.strongest_delay(readings.astype(np.complex64), np.ones(5)) == pytest.approx(
        delay, abs=0.02
    )


def test_clock_leakage_is_undone_to_first_order():
    subcarriers, sfo = np.r_[-95:0, 1:96], 50e-6
    cells, times = np.exp(1j * np.angle(gaussian(190))), np.arange(256)
    samples = np.exp(2j * np.pi * np.outer(times - sfo * (times - 127.5), subcarriers) / 256) @ cells
    grid = np.fft.fft(samples, norm="forward").astype(np.complex64)[None]
    mended = spectra.without_sfo_ici(spectra.Spectra(grid, *np.zeros((3, 1))), sfo).grid
    before, after = (np.mean(abs(each[0, subcarriers] - cells) ** 2) for each in (grid, mended))
    assert before == pytest.approx(np.mean((np.pi * subcarriers * sfo) ** 2) / 3, rel=0.2)
    assert after < 1e-3 * before


def test_the_window_avoids_the_part_of_the_prefix_that_an_echo_reaches():
    sent = np.pad(ofdm.modulate(gaussian(40, 256), 32), 64)
    samples = (sent + 0.7 * np.roll(sent, 24)).astype(np.complex64)
    alignment = spectra.Alignment(start=64.0, cfo=0.0, sfo=0.0, dc=0j, window=16.0)
    assert 24 <= spectra.best_window(samples, DEFAULT, alignment, 40) <= 32


def test_tracking_recovers_a_known_carrier_and_clock_drift():
    subcarriers, gains = np.array([[-40, -5], [20, 70]]), gaussian(2, 2)
    frequency, slope_rate, times = 0.02, 1e-4, np.arange(60) - 2.0
    turns = times[:, None] * (frequency + slope_rate * subcarriers[:, None, :])
    values = (gains[:, None, :] * np.exp(1j * turns)).astype(np.complex64)
    lead, pilots = (
        phase_tracking.KnownCells(
            np.ascontiguousarray(part),
            np.ascontiguousarray(gains),
            subcarriers,
            np.ones(part.shape, np.float32),
        )
        for part in (values[:, :5], values[:, 5:])
    )
    drift = phase_tracking.track(lead, pilots, np.full(2, 1e-3), 0.0, 1e-2)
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
    assert lock._phase_per_symbol(cells, 4, noise) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("offset", "sfo"), [(0.004, 0.0), (0.0, 5e-5), (0.004, -5e-5)])
def test_leakage_matters_from_a_hundredth_of_the_quietest_noise(offset, sfo):
    subcarriers, gains = FrameLayout(DEFAULT, 5, 1).subcarriers, gaussian(5, 38)
    # What a subcarrier that is off centre loses from its own bin goes to the others.
    lost = np.abs(gains.astype(complex)) ** 2 * (1 - np.sinc(offset - subcarriers * sfo) ** 2)
    noise = 100 * lost.mean(axis=1).max() * np.arange(1.0, 6)[::-1]
    assert demodulator._has_ici(offset, sfo, subcarriers, gains, 0.99 * noise)
    assert not demodulator._has_ici(offset, sfo, subcarriers, gains, 1.01 * noise)


def test_the_equaliser_is_the_channels_inverse():
    response, columns = gaussian(2, 9), np.array([0, 2, 3, 8])
    inverse, weights, gains = np.empty((2, 1, 4), np.complex64), np.empty((2, 3, 4), np.float32), np.empty(2)
    demodulator._invert(response, columns, np.ones(2), inverse, weights, gains)
    powers = np.abs(response[:, None, columns]) ** 2
    np.testing.assert_allclose(inverse, 1 / response[:, None, columns], rtol=1e-5)
    np.testing.assert_allclose(gains, powers.mean(axis=(1, 2)), rtol=1e-5)
    np.testing.assert_allclose(weights * gains[:, None, None], powers.repeat(3, axis=1), rtol=1e-5)


def test_small_sums_match_numpy():
    samples = np.ascontiguousarray(gaussian(7, 101) + 3j)
    assert spectra.mean(samples) == pytest.approx(samples.mean(dtype=complex), rel=1e-12)
    assert spectral_lines._highest(-samples.view(np.float32).ravel()) == abs(samples.view(np.float32)).max()
    energies = np.empty(7)
    tones._energies(samples.view(np.float32), energies)
    np.testing.assert_allclose(energies, np.sum(abs(samples.astype(complex)) ** 2, axis=1))
    for values in (samples.real, samples.real.T[:, :6]):
        np.testing.assert_array_equal(outliers.median(values), np.median(values, axis=-1))


@pytest.mark.parametrize("shift", [0, 3, 63])
def test_bands_are_filtered_from_the_rolled_spectrum(shift):
    spectrum, filters, bands = gaussian(64), gaussian(2, 3, 9), np.arange(-9, 9).reshape(2, 9) % 64
    products = np.empty_like(filters)
    preamble_search._filter_bands(spectrum, shift, bands, filters, products)
    np.testing.assert_allclose(products, filters * np.roll(spectrum, -shift)[bands][:, None], atol=1e-6)


def test_the_mirror_is_the_fft_of_the_conjugate():
    grid, factors, phases = gaussian(3, 10), gaussian(10), np.array([0.0, 1.0, -700.0])
    image = np.empty_like(grid)
    iq_images._mirror(grid, factors, phases, image)
    expected = np.fft.fft(np.fft.ifft(grid).conj()) * factors * np.exp(2j * phases[:, None])
    np.testing.assert_allclose(image, expected, atol=1e-5)


def test_each_symbols_gain_is_a_weighted_fit():
    cells = gaussian(3, 13, 2).astype(complex)
    pilots, gains, variances = cells[:, 1:], cells[:, :1], np.random.default_rng(0).uniform(1, 4, (3, 12, 2))
    information, readings, misfits, _ = gain_steps._estimate_gains(pilots, gains, variances)
    for row in range(12):
        scale = variances[:, row].ravel() ** -0.5
        fit, residue, _, size = np.linalg.lstsq(
            (gains.ravel() * scale)[:, None], pilots[:, row].ravel() * scale
        )
        assert (readings[row], misfits[row], information[row]) == pytest.approx(
            (*fit, *residue / 5, *size**2)
        )


@pytest.mark.parametrize("edge", [1, 3, 11, 17, 19])
def test_change_point_statistics_are_those_of_least_squares(edge):
    rng, times = np.random.default_rng(edge), np.arange(20)
    values, weights = rng.standard_normal(20) + 9 * (times >= edge), rng.uniform(1, 4, 20)

    def left(shape, degree):
        return np.polyfit(shape, values, degree, w=np.sqrt(weights), full=True)[1][0]

    by_step = [left(times, 0) - left(1.0 * (times >= place), 1) for place in range(3, 18)]
    expected = (left(times, 0) - left(times, 1), max(by_step), 3 + np.argmax(by_step))
    assert gain_steps._change_point_statistics(values, weights) == pytest.approx(expected)


def test_the_screens_sums_match_numpy():
    *shapes, cells = parts = gaussian(3, 2, 5, 7)
    squares, means, gains = np.empty((2, 5, 7)), np.zeros((2, 8)), gaussian(2, 7)
    screen._square_errors(cells, gains, 0.1, squares, means, 3)
    np.testing.assert_allclose(squares, abs(cells - gains[:, None]) ** 2 + 0.1, rtol=1e-5)
    np.testing.assert_allclose(means[:, 3:], squares.mean(axis=2))

    products, noise = np.zeros((2, 3), complex), np.array([0.5, 3.0])
    screen._add_products(*shapes, cells, noise, products)
    white = ((parts - parts.mean(axis=2, keepdims=True)) / np.sqrt(noise)[:, None, None]).reshape(3, -1)
    np.testing.assert_allclose(products, white[:2].conj() @ white.T, atol=1e-4)
    fit = np.linalg.solve(products[:, :2] + np.eye(2), products[:, 2])
    assert screen._image_evidence_nats(products) == pytest.approx(np.vdot(products[:, 2], fit).real)


@pytest.mark.slow
def test_heights_and_their_floors_match_numpy():
    spectrum, between = gaussian(400), 0.6 + 0.3j
    powers, heights = np.empty((2, 400), np.float32)
    assert spectral_lines._heights(spectrum, between, powers, heights) == pytest.approx(
        np.mean(abs(spectrum) ** 2)
    )
    middles = spectrum * np.conj(between) + np.roll(spectrum, -1) * between
    np.testing.assert_allclose(heights, np.maximum(abs(spectrum), abs(middles)) ** 2, rtol=1e-4)
    medians, peaks = np.median(powers.reshape(16, 25), axis=1), heights.reshape(16, 25).max(axis=1)
    ratio = np.max(peaks / np.max([np.roll(medians, step) for step in (-1, 0, 1)], axis=0))
    assert spectral_lines._stands_out(powers, heights, 25.0, 0.0, 0.999 * ratio)
    assert not spectral_lines._stands_out(powers, heights, 25.0, 0.0, 1.001 * ratio)
    assert not spectral_lines._stands_out(powers, heights, 25.0, 1.001 * peaks.max(), 1.0)
