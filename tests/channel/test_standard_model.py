"""The path-loss exponent, shadowing and the K-factor, against their closed forms."""

import numpy as np
import pytest
import scipy

import swipt_phy as sp
from swipt_phy.channel import at_draw, draw_channel, draw_gains
from swipt_phy.channel.draws import draw_coefficients
from swipt_phy.channel.motion import Motion
from swipt_phy.report.sections.link_budget import link_budget_table

WAVELENGTH_M = 299_792_458 / 5.8e9
LINK = {
    "base_station": {"elements": [1, 4], "element_gain_dbi": 0},
    "mobile": {"distances_m": 20, "antennas": 1, "antenna_gain_dbi": 0, "circuit_power_w": 0},
    "channel": {"subchannels": 1, "noise_w": 1e-13, "reference_distance_m": 2},
}
N_DRAWS = 200_000


def link(**channel):
    return sp.load_scenario(LINK, {"channel": channel})


def mean_gain(exponent):
    return 4 * (WAVELENGTH_M / (4 * np.pi * 2)) ** 2 * (2 / 20) ** exponent


def assert_mean_is(values, expected):
    assert abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(values.size)


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [1.6, 2.7, 4])
@pytest.mark.parametrize("k", [0, 1, 10])
def test_mean_variance_and_outage_are_rician(exponent, k):
    gains, _ = draw_gains(link(path_loss_exponent=exponent, k_factor=k), 0, N_DRAWS)
    powers = gains / mean_gain(exponent)
    assert_mean_is(powers, 1)
    assert_mean_is((powers - 1) ** 2, (2 * k + 1) / (k + 1) ** 2)
    for level in (0.2, 0.5):
        assert_mean_is(powers < level, scipy.special.chndtr(2 * (k + 1) * level, 2, 2 * k))


def test_up_to_the_reference_distance_the_loss_is_that_of_free_space():
    near = link(path_loss_exponent=4, reference_distance_m=25, fading_variance=0)
    result = sp.allocate(near)
    assert result.subchannels[0].downlink_gain == pytest.approx(mean_gain(2))
    assert [warning.code for warning in result.warnings] == ["idle-key"]


def test_shadowing_is_log_normal_and_one_value_for_each_mobile_and_draw():
    keys = {"users": "multi", "link": "uplink", "mobile.distances_m": [20, 20], "channel.subchannels": 4}
    plain = sp.load_scenario(link(k_factor=3), keys)
    shadowed = sp.load_scenario(plain, {"channel.shadowing_db": 6})
    # (direction, draw, sub-channel). The fading is the same in both, so it cancels.
    ratios_db = 10 * np.log10(np.divide(draw_gains(shadowed, 0, 50_000), draw_gains(plain, 0, 50_000)))
    np.testing.assert_allclose(ratios_db[0], ratios_db[1], atol=1e-9)
    np.testing.assert_allclose(ratios_db[0, :, :2], ratios_db[0, :, 2:], atol=1e-9)
    first, second = ratios_db[0, :, :2].T
    assert_mean_is(first, 0)
    assert_mean_is(first**2, 36)
    assert_mean_is(first * second, 0)
    assert_mean_is(first < -6, scipy.special.ndtr(-1))
    single = draw_channel(at_draw(shadowed, 5000)).data_gains
    np.testing.assert_array_equal(single, draw_gains(shadowed, 4990, 20)[1][10])


@pytest.mark.parametrize("scatterers", ["mobile", "array"])
@pytest.mark.parametrize("profile", ["paper", "tdl-a"])
def test_exponent_and_shadowing_scale_every_kind_of_fading(profile, scatterers):
    def amplitudes(**keys):
        return sp.draw_channel(link(draw=7, **keys)).downlink

    loss = {"path_loss_exponent": 3, "shadowing_db": 8}
    fading = {"profile": profile, "scatterers": scatterers}
    expected = (amplitudes(**loss) / amplitudes()).mean()
    assert abs(expected) ** 2 != pytest.approx(0.1, rel=0.01)
    np.testing.assert_allclose(amplitudes(**loss, **fading) / amplitudes(**fading), expected)


def test_elements_fade_by_themselves_with_scatterers_at_the_array():
    wide = sp.load_scenario(link(k_factor_db=3, scatterers="array"), {"channel.subchannels": 20_000})
    powers = abs(sp.draw_channel(wide).downlink[0, 0]) ** 2 * 4 / mean_gain(2)
    k = 10**0.3
    assert_mean_is(powers, 1)
    assert_mean_is((powers - 1) ** 2, (2 * k + 1) / (k + 1) ** 2)
    assert_mean_is((powers[0] - 1) * (powers[1] - 1), 0)


def test_in_motion_the_fading_keeps_its_k_factor_and_the_shadowing_stays():
    moving = sp.load_scenario(link(k_factor=2, shadowing_db=8), {"mobile.speed_m_per_s": 3})
    steady = sp.draw_channel(link(fading_variance=0, shadowing_db=8)).downlink
    paths = draw_coefficients(moving, 0, 1, Motion(moving, 0.01).over(0, 20_000)) / np.linalg.norm(steady)
    assert paths.mean() == pytest.approx(np.sqrt(2 / 3), abs=0.02)
    assert paths.var() == pytest.approx(1 / 3, rel=0.03)


def test_the_link_budget_names_each_term():
    result = sp.allocate(link(path_loss_exponent=3.5, shadowing_db=8, fading_variance=0))
    lines = {name.strip(): value for name, value in link_budget_table(result).rows}
    assert lines["path-loss exponent"] == "-15.00"
    shadowing_db = 10 * np.log10(result.subchannels[0].downlink_gain / mean_gain(3.5))
    assert float(lines["shadowing"]) == pytest.approx(shadowing_db, abs=0.006)
    assert "fading" not in lines


def test_a_sweep_is_batched_and_has_rayleighs_capacity(monkeypatch):
    monkeypatch.setattr("swipt_phy.study.sweep.outcomes.make_plan", None)  # which plans draw by draw
    scenario = link(k_factor=0, path_loss_exponent=3)
    (row,) = sp.sweep(scenario, "base_station.power_w", [1e-4], policies=["paper"], draws=20_000).rows
    snr = 1e-4 * mean_gain(3) / 1e-13
    assert row.spectral_efficiency == pytest.approx(
        np.exp(1 / snr) * scipy.special.exp1(1 / snr) / np.log(2), rel=0.02
    )


@pytest.mark.slow
def test_qpsk_on_samples_has_rayleighs_bit_error_rate():
    snr = 10
    scenario = sp.load_scenario(
        link(k_factor=0, subchannels=19),
        {"policy": "equal", "base_station.power_w": 19 * snr * 1e-13 / mean_gain(2), "run.symbols": 20}
        | {"rate": {"fec": "none", "qam": 4}},
    )
    streams = [stream for draw in range(100) for stream in sp.run(at_draw(scenario, draw)).subchannels]
    error_rates = np.array([stream.bit_errors / stream.bits for stream in streams])
    assert_mean_is(error_rates, (1 - np.sqrt(snr / (2 + snr))) / 2)


def test_no_draw_brings_more_than_was_sent():
    keys = {"mobile.distances_m": 0.3, "mobile.antenna_gain_dbi": 15, "mobile.antennas": 2}
    for scatterers in ("mobile", "array"):
        scenario = sp.load_scenario(link(k_factor=0, shadowing_db=15, scatterers=scatterers), keys)
        gains, _ = draw_gains(scenario, 0, 100)
        assert gains.max() == pytest.approx(1, abs=1e-12)
        assert "shadowing-capped" in [warning.code for warning in sp.allocate(scenario).warnings]


def test_the_k_factor_is_given_once_and_an_override_replaces_it():
    with pytest.raises(sp.InputError, match="k_factor_db"):
        link(k_factor=1, k_factor_db=0)
    assert sp.load_scenario(link(k_factor=1), {"channel.k_factor_db": 10}).channel.k_factor is None
