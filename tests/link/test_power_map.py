"""The power density, against closed forms, the channel, and the beams that a run forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import swipt_phy as sp
from swipt_phy.link.exposure import public_level_w_per_m2

WAVELENGTH_M = 299_792_458 / 5.8e9
ONE_WATT = {"base_station.power_w": 1, "channel.fading_variance": 0, "policy": "equal"}
SMALL_ANTENNA = {"mobile.aperture_m2": 1e-3}
PAIR = {"users": "multi", "mobile.distances_m": [2, 3], "mobile.angles_deg": [-20, 35]}
PLACED = {"users": "multi", "mobile.positions_m": [[2, 1, 0.3], [3, -1, 0]], "policy": "optimal"}
TWO_SITES = {"base_station.positions_m": [[0, 0], [5, 0]], "base_station.facing_deg": [0, 180]}
TRAINED = {"impairments.beam": "trained", "impairments.training_power_w": 1e-5}
SDMA = {"policy": "sdma", "coding": "fixed", "rate.snr_threshold_db": 10}


def link(side, keys):
    return sp.load_scenario(overrides=ONE_WATT | {"base_station.elements": [side, side]} | keys)


def densities(result):
    return np.array([mobile.power_density_w_per_m2 for mobile in result.mobiles])


def codes(result):
    return {warning.code for warning in result.warnings}


def test_the_far_field_has_the_power_times_the_gain_over_a_sphere():
    result = sp.allocate(link(8, {"mobile.distances_m": [300], "mobile.angles_deg": [30]}))
    distances_m = np.array([300, 1000])
    points_m = distances_m[:, None] * [np.cos(np.pi / 6), np.sin(np.pi / 6), 0]
    gain = 64 * np.pi  # of 64 elements of (λ/2)²
    assert sp.power_map(result, points_m) == pytest.approx(gain / (4 * np.pi * distances_m**2), rel=1e-5)
    assert sp.power_map(result, points_m[0]) == pytest.approx(densities(result)[0], rel=1e-9)


def test_the_flux_through_a_half_sphere_is_the_power_sent():
    result = sp.allocate(link(16, {"mobile.distances_m": [100], "base_station.power_w": 2}))
    # The pattern is even in y and z, so a quarter of the half-sphere serves.
    nodes, weights = np.polynomial.legendre.leggauss(48)
    angles = (nodes + 1) * np.pi / 4
    polar, around = np.meshgrid(angles, angles)
    directions = [np.cos(polar), np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around)]
    areas_m2 = 100**2 * np.sin(polar) * np.outer(weights, weights) * (np.pi / 4) ** 2
    flux_w = 4 * (sp.power_map(result, 100 * np.stack(directions, -1)) * areas_m2).sum()
    # Exactly, it is P π / 2N · Σ sinc(2 d / λ) over all pairs of elements, which tends to P as N grows.
    rows, columns = np.divmod(np.arange(256), 16)
    pair_sum = np.sinc(np.hypot(rows - rows[:, None], columns - columns[:, None])).sum()
    assert flux_w == pytest.approx(2 * np.pi / 2 / 256 * pair_sum, rel=1e-4)
    assert flux_w == pytest.approx(2, rel=0.05)


def test_a_plane_wave_beam_is_not_focused():
    focused = sp.allocate(link(32, SMALL_ANTENNA | {"mobile.distances_m": [2]}))
    plane = sp.allocate(link(32, SMALL_ANTENNA | {"mobile.distances_m": [2], "impairments.beam": "plane"}))
    offsets_m = (np.arange(32) - 15.5) * WAVELENGTH_M / 2
    paths_m = np.sqrt(4 + offsets_m**2 + offsets_m[:, None] ** 2)
    expected = abs((np.exp(-2j * np.pi * paths_m / WAVELENGTH_M) / paths_m).sum()) ** 2 / 4 / 1024
    assert densities(plane) == pytest.approx([expected])
    assert densities(focused) == pytest.approx([(1 / paths_m).sum() ** 2 / 4 / 1024])
    assert plane.mobiles[0].eirp_w == focused.mobiles[0].eirp_w
    assert "high-power-density" not in codes(plane)
    (warning,) = (warning for warning in focused.warnings if warning.code == "high-power-density")
    assert "no assessment of compliance" in warning


@pytest.mark.parametrize("keys", [{"impairments.pointing_error_deg": 4}, TRAINED], ids=str)
def test_a_mobile_has_the_density_of_the_beam_that_a_run_forms(keys):
    result = sp.run(link(16, keys | {"mobile.distances_m": [20], "run.symbols": 20}))
    beam_gain = result.mobiles[0].beam_gain
    assert beam_gain < 0.9
    expected = beam_gain * 256 / 4 / 20**2
    assert densities(result) == pytest.approx([expected], rel=1e-3)
    assert sp.power_map(result, [20, 0, 0]) == pytest.approx(expected, rel=1e-3)


def test_a_plan_has_the_mean_density_of_trained_beams():
    result = sp.allocate(link(4, TRAINED | {"mobile.distances_m": [20]}))
    snr = 10 ** (result.mobiles[0].training_snr_db / 10)
    noise = np.random.default_rng(0).normal(size=(20_000, 16, 2)) @ [1, 1j] / np.sqrt(2)
    estimates = np.sqrt(snr) + noise
    gains = abs(estimates.sum(axis=1)) ** 2 / (abs(estimates) ** 2).sum(axis=1)
    assert gains.mean() < 0.9 * 16
    assert densities(result) == pytest.approx([gains.mean() / 4 / 20**2], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("beam", ["spherical", "plane"])
def test_an_array_too_large_to_sum_has_a_density_only_under_perfect_beams(beam):
    keys = {"users": "multi", "policy": "paper", "mobile.distances_m": [500] * 20, "impairments.beam": beam}
    result = sp.allocate(link(512, SMALL_ANTENNA | keys | {"mobile.circuit_power_w": 1e-7}))
    if beam == "plane":
        assert all(density is None for density in densities(result))
    else:
        assert densities(result).sum() == pytest.approx(512**2 / 4 / 500**2)


def test_an_untrained_beam_has_the_gain_of_one_element_everywhere():
    keys = {"impairments.beam": "trained", "impairments.training_power_w": 1e-20, "mobile.distances_m": [50]}
    result = sp.allocate(link(4, keys))
    assert sp.power_map(result, [[50, 0, 0], [30, 0, 40]]) == pytest.approx([1 / 4 / 50**2] * 2, rel=1e-3)


@pytest.mark.parametrize("keys", [{}, TWO_SITES, SDMA, TWO_SITES | SDMA, {"link": "uplink"}], ids=str)
def test_the_density_is_what_the_channel_brings_to_an_antenna(keys):
    scenario = link(4, PLACED | keys)
    result = sp.allocate(scenario)
    sent = result.allocation
    paths = sp.draw_channel(scenario).downlink[:, 0, :, 0]
    beams = sent.beams
    if beams is None:
        beams = (paths.conj() / np.linalg.norm(paths, axis=1, keepdims=True))[sent.owners]
    powers_w = np.array([stream.downlink_power_w for stream in result.subchannels])
    expected = abs(paths @ beams.T) ** 2 @ powers_w / scenario.mobile.aperture_m2
    assert expected.all()
    assert densities(result) == pytest.approx(expected, rel=1e-6, abs=0)
    assert sp.power_map(result, PLACED["mobile.positions_m"]) == pytest.approx(expected, rel=1e-6, abs=0)


def test_of_tones_and_data_in_turns_the_stronger_counts():
    result = sp.allocate(link(4, {"policy": "time-switching", "mobile.distances_m": [20]}))
    tones_w = sum(stream.tone_power_w for stream in result.subchannels)
    data_w = sum(stream.downlink_power_w for stream in result.subchannels)
    assert min(tones_w, data_w) > 0
    assert densities(result) == pytest.approx([max(tones_w, data_w) * 16 / 4 / 20**2], rel=1e-4)


def test_the_public_level_follows_the_carrier():
    carriers_hz = [13.56e6, 100e6, 400e6, 915e6, 2e9, 60e9, 400e9]
    assert [public_level_w_per_m2(hz) for hz in carriers_hz] == [None, 2, 2, 4.575, 10, 10, None]


@pytest.mark.parametrize(("power_w", "warns"), [(1.8, False), (1.86, True)])
def test_the_warning_begins_at_the_level(power_w, warns):
    keys = {"channel.carrier_hz": 915e6, "mobile.distances_m": [10], "base_station.power_w": 1000 * power_w}
    assert ("high-power-density" in codes(sp.allocate(link(1, keys)))) == warns


def test_there_is_no_density_at_an_element():
    result = sp.allocate(link(1, {}))
    assert np.isnan(sp.power_map(result, [[0, 0, 0], [0.02, 0, 0], [0.03, 0, 0]])).tolist() == [1, 1, 0]


@pytest.mark.parametrize("points_m", [[1, 2], [[1, 2, 3], [1]], [1, 2, np.nan], ["a", "b", "c"], None])
def test_bad_points_are_refused(points_m):
    with pytest.raises(sp.InputError, match="points_m"):
        sp.power_map(sp.allocate(link(2, {})), points_m)


def test_a_measured_channel_has_no_map():
    result = sp.allocate({"channel": {"downlink_gains": [1e-3]}})
    with pytest.raises(sp.InputError, match="measured"):
        sp.power_map(result, [1, 0, 0])
    with pytest.raises(sp.InputError, match="measured"):
        sp.plots.power_map(Figure().subplots(), result)


def test_the_plot_shows_each_density_where_it_is():
    result = sp.allocate(link(2, PAIR))
    (image,) = sp.plots.power_map(Figure().subplots(), result).images
    left, right, bottom, top = image.get_extent()
    n_rows, n_columns = image.get_array().shape
    for distance_m, angle, density in zip([2, 3], np.radians([-20, 35]), densities(result), strict=True):
        column = int((distance_m * np.cos(angle) - left) / (right - left) * n_columns)
        row = int((distance_m * np.sin(angle) - bottom) / (top - bottom) * n_rows)
        assert image.get_array()[row, column] == pytest.approx(density, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("side", [1, 2])
def test_a_page_has_the_map_of_more_than_one_element(side, tmp_path):
    page = tmp_path / "page.html"
    sp.plots.write_report(sp.run(link(side, {"mobile.distances_m": [3], "run.symbols": 20})), page)
    assert ("The map is no assessment" in page.read_text(encoding="utf-8")) == (side > 1)
