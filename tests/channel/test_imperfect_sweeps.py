"""Sweeps with gaps, noise, few points or early paths, and recordings wider than the waveform."""

import re

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.cli.app import main

BINS = np.arange(-128, 128)
SUBCARRIERS = np.r_[-95:0, 1:96]
SPACING_HZ = 20e6 / 256
QUIET = {"channel.noise_dbm": -90, "mobile.circuit_power_dbm": -30}


def rays(hz, delays_s=(30e-9, 140e-9), gains=(0.04, 0.015j)):
    return np.exp(-2j * np.pi * np.outer(hz, delays_s)) @ np.array(gains)


def link(gains, hz=None, preset="single-downlink-variable", **keys):
    return sp.load_scenario(preset, {"channel.response": {"downlink": gains, "frequencies_hz": hz}, **keys})


def error_db(scenario, exact):
    """Against the truth on the subcarriers, but for the delay and the phase that a receiver takes out."""
    on_bins, hz = scenario.response_on_bins(), SUBCARRIERS * SPACING_HZ
    found = on_bins.gains[0, 0, 0, SUBCARRIERS] * np.exp(-2j * np.pi * hz * on_bins.fits[0].first_delay_s)
    return 10 * np.log10(np.sum(abs(found - exact(hz)) ** 2) / np.sum(abs(exact(hz)) ** 2))


@pytest.fixture
def play(tmp_path):
    def play(scenario, tones_hz, rate_hz):
        """Return the gain for these tones together, and the warnings."""
        turns = np.outer(np.arange(40_000), tones_hz) / rate_hz
        np.exp(2j * np.pi * turns).sum(axis=1).astype(np.complex64).tofile(tmp_path / "tx.cf32")
        options = {"sample_rate_hz": rate_hz, "power_w": 1, "split_ratio": 0, "force": True}
        air = sp.emulate(
            tmp_path / "tx.cf32", tmp_path / "rx.sigmf-meta", scenario=scenario, overrides=QUIET, **options
        )
        return air.rf_input_w, air.warnings

    return play


def test_a_tone_beside_an_unused_dc_bin_arrives_whole(play):
    gains = rays(BINS * SPACING_HZ) * (BINS != 0)
    gain, warnings = play(link(gains), [3e3], 2e6)
    assert gain == pytest.approx(abs(rays([3e3])[0]) ** 2, rel=2e-3)
    assert warnings == ()


@pytest.mark.parametrize(("size", "last"), [(64, 26), (64, 28), (256, 122)])
def test_wifi_nulls_are_gaps(size, last):
    bins = np.arange(size) - size // 2
    hz, is_used = bins * 20e6 / size, (abs(bins) <= last) & (abs(bins) > size // 256)
    scenario = link(rays(hz) * is_used, hz)
    assert error_db(scenario, rays) < -70
    assert not sp.allocate(scenario).warnings
    unshifted = np.fft.ifftshift(rays(hz) * is_used)
    with pytest.raises(sp.InputError, match="fftshift"):
        sp.load_scenario(
            overrides={"channel": {"response": unshifted, "response_frequencies_hz": hz[[0, -1]]}}
        )


def test_each_mobile_has_its_own_gaps():
    gains = 0.05j * np.array([BINS % 50 != 0, BINS % 50 != 7])[:, None, None]
    plan = sp.allocate(link(gains, preset="multi-downlink-variable"))
    assert [part.downlink_gain for part in plan.subchannels] == pytest.approx([0.05**2] * 2)


def test_elements_may_be_sounded_on_alternate_subcarriers():
    whole = rays(BINS * 20e6 / 256) * np.array([[1], [0.5j]])
    comb = whole * (np.arange(2)[:, None] == BINS % 2)
    plans = [sp.allocate(link(gains[None, None])) for gains in (whole, comb)]
    wanted, found = ([part.downlink_gain for part in plan.subchannels] for plan in plans)
    assert found == pytest.approx(wanted, rel=1e-3)


def test_many_zeros_are_filled_with_a_warning_and_a_tiny_gain_is_a_notch():
    for is_zero, words in (
        (abs(BINS - 30) < 10, "19 of its 191"),
        (BINS > 92, "do not reach the band's edge"),
    ):
        plan = sp.allocate(link(np.where(is_zero, 0, 0.05j)))
        assert words in plan.warnings[0]
        assert [part.downlink_gain for part in plan.subchannels] == pytest.approx([0.05**2] * 5)
    notched = link(np.where(BINS == 30, 1e-12, 0.05j), **{"waveform.cyclic_prefix": 256})
    assert abs(notched.response_on_bins().gains[0, 0, 0, 30]) < 1e-9


WIDE_HZ = np.linspace(-40e6, 40e6, 161)


def band_pass(hz):
    return 0.05 / (1 + 1j * hz / 9e6) ** 3 * np.exp(-2j * np.pi * hz * 60e-9)


@pytest.mark.slow
@pytest.mark.parametrize("tone_hz", [-27.3e6, 2e6, 11e6])
@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
def test_a_wide_recording_meets_the_whole_response(play, preset, tone_hz):
    # Of these three elements, full duplex sends on two.
    elements = np.array([1, 2j, -2])
    scenario = link(np.outer(elements, band_pass(WIDE_HZ)), WIDE_HZ, preset)
    gain, warnings = play(scenario, [tone_hz], 64e6)
    assert gain == pytest.approx((5 if "uplink" in preset else 9) * abs(band_pass(tone_hz)) ** 2, rel=5e-3)
    assert warnings == ()


@pytest.mark.slow
def test_power_beyond_the_response_gets_its_end_and_a_warning(play):
    gain, warnings = play(link(band_pass(WIDE_HZ), WIDE_HZ), [-35e6, 45e6], 100e6)
    assert gain == pytest.approx(np.mean(abs(band_pass(np.array([-35e6, 40e6]))) ** 2), rel=0.01)
    assert warnings[0].code == "recording-beyond-response"
    assert "50 %" in warnings[0]
    assert "5760 to 5840 MHz" in warnings[0]


@pytest.mark.slow
def test_the_sweep_is_judged_where_the_recording_lies(play):
    hz = np.r_[-60e6, -30e6, np.linspace(-15e6, 15e6, 61), 30e6, 60e6]
    assert play(link(band_pass(hz), hz), [5e6], 100e6)[1] == ()
    assert play(link(band_pass(hz), hz), [40e6], 100e6)[1][0].code == "coarse-response-for-recording"
    with pytest.raises(sp.InputError, match="creates energy"):
        play(link(np.where(hz == 30e6, 2, band_pass(hz)), hz), [40e6], 100e6)


def stated_error_db(scenario):
    (warning,) = sp.allocate(scenario).warnings
    return int(re.search(r"(-?\d+) dB", warning)[1])


@pytest.mark.parametrize("echo_s", [50e-9, 75e-9, 100e-9])
def test_201_points_over_a_gigahertz_serve_with_their_error_stated(echo_s):
    def exact(hz):
        return rays(hz, (20e-9, echo_s))

    hz = np.linspace(-0.45e9, 0.55e9, 201) + 1e6
    scenario = link(exact(hz), hz)
    assert stated_error_db(scenario) == pytest.approx(max(error_db(scenario, exact), -60), abs=3)


@pytest.mark.parametrize("n_points", [2, 3, 5, 21])
def test_a_sweep_needs_only_to_cover_the_band(n_points):
    hz = np.linspace(-0.2e9, 0.3e9, n_points)
    plan = sp.allocate(link(rays(hz, [1e-9], [0.04]), hz))
    assert [part.downlink_gain for part in plan.subchannels] == pytest.approx([0.04**2] * 5)
    assert plan.warnings[0].code == "coarse-response"


@pytest.mark.parametrize("noise_db", [-45, -22, -10, 0])
@pytest.mark.parametrize("n_points", [101, 1601])
def test_a_noisy_sweep_serves_with_its_error_stated(n_points, noise_db):
    hz = np.linspace(-10e6, 10e6, n_points)
    noise = np.random.default_rng(0).standard_normal(2 * n_points).view(complex) / np.sqrt(2)
    scenario = link(rays(hz) + np.hypot(0.04, 0.015) * 10 ** (noise_db / 20) * noise, hz)
    if noise_db < -30:
        assert not sp.allocate(scenario).warnings
    else:
        share = 1 / (1 + 10 ** (-noise_db / 10))
        assert stated_error_db(scenario) == pytest.approx(10 * np.log10(share), abs=3)


FINE_HZ = np.linspace(-15e6, 15e6, 601)


@pytest.mark.parametrize("weak", [3e-3, 1e-4])
@pytest.mark.parametrize("delays_s", [(0, 0.5e-6, 0.6e-6), (0, 1.1e-6, 1.55e-6)])
def test_paths_that_fit_the_prefix_do_not_interfere_whichever_is_first(delays_s, weak):
    scenario = link(rays(FINE_HZ, delays_s, (weak, 0.05, 0.01)), FINE_HZ, **{"run.symbols": 100})
    assert scenario.response_on_bins().interference[0] < 1e-9
    result = sp.run(scenario)
    assert (result.verdict, result.warnings) == ("pass", ())


def test_a_path_too_early_for_the_prefix_costs_only_what_no_window_holds():
    scenario = link(rays(FINE_HZ, (0, 2.24e-6), (2e-3, 0.05)), FINE_HZ)
    # 0.64 µs beyond the prefix is a twentieth of a symbol.
    assert scenario.response_on_bins().interference[0] == pytest.approx(0.04**2 * (1 - 0.95**2), rel=0.01)
    assert sp.allocate(scenario).warnings[0].code == "paths-beyond-prefix"
    assert not sp.allocate(sp.load_scenario(scenario, {"waveform.cyclic_prefix": 48})).warnings


@pytest.mark.slow
@pytest.mark.parametrize("weak", [2e-3, 1e-2])
def test_an_export_decodes_behind_a_weak_early_path(tmp_path, weak):
    scenario = link(rays(FINE_HZ, (0, 1.2e-6), (weak, 0.05)), FINE_HZ, **{"run.symbols": 100})
    path = sp.export(scenario, "generic", tmp_path, payload=b"early").recordings[0].meta_path
    assert sp.receive(sp.emulate(path, tmp_path / "rx.sigmf-meta").meta_path, path).payload == b"early"


@pytest.mark.slow
def test_every_command_says_how_it_read_the_response_and_warns(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hz = np.linspace(5.7e9, 5.9e9, 41)
    np.savez("a.npz", h=np.ones((2, 3, 1)) * rays(hz, [9e-9], [0.04]), f=hz)
    scenario = ["single-downlink-variable", "--set=channel.response_file=a.npz", "--set=run.symbols=100"]
    for command in (
        ["allocate", *scenario],
        ["run", *scenario],
        ["sweep", *scenario, "--over=seed=1", "--draws=1", "--out=sweep"],
        ["export", *scenario, "--radio=generic", "--out=tx"],
        ["emulate", "tx", "--out=rx.sigmf-meta"],
    ):
        with pytest.raises(SystemExit) as stop:
            main(command)
        assert not stop.value.code
        text = " ".join("".join(capsys.readouterr()).split())
        assert "1 mobile with 2 antennas, and 3 elements at the base station" in text
        assert "41 points from 5700 to 5900 MHz" in text
        assert "sweep is coarse" in text
