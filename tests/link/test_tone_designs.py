"""Power waveforms, judged on the samples that reach the rectenna."""

import json
import math

import numpy as np
import pytest

from benchmarks.accuracy.tone_designs import through_hiperlan_b, z_dc_a
from swipt_phy import InputError, allocate, design_tones, export, load_scenario, run
from swipt_phy.channel import draw_channel

SHORT = {"rate.fec": "none", "run.symbols": 100}
STEPPED_UP = {
    "model": "diode",
    "diode": "sms7630",
    "source_resistance_ohm": 500,
    "load_ohm": 5000,
    "aware": True,
}


def weak_uplink(n_tones=8, **keys):
    """A flat channel that brings -20 dBm to the rectenna."""
    channel = {"downlink_gains": [1e-5] * n_tones, "uplink_gains": [1e-3] * n_tones, "noise_dbm": -100}
    link = {"link": "uplink", "channel": channel, "base_station": {"power_w": 1}}
    return load_scenario(link, SHORT | {"mobile.circuit_power_w": 1e-7} | keys)


def fourth_moment(result):
    period = result.stages["tones/mobile0/rectenna"][:256]
    spectrum = np.fft.fftshift(np.fft.fft(period))
    powers = abs(np.fft.ifft(spectrum, 1024)) ** 2
    return np.mean(powers**2) / np.mean(powers) ** 2


@pytest.mark.parametrize("n_tones", [2, 5, 8])
def test_tones_in_phase_are_a_true_multisine(n_tones):
    result = run(weak_uplink(n_tones, **{"tones.design": "uniform"}), keep_samples=True)
    assert fourth_moment(result) == pytest.approx((2 * n_tones**2 + 1) / (3 * n_tones), rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.profile": "hiperlan-b"},
        {"impairments.echo_delays_s": [4e-7], "impairments.echo_gains_db": [-3], "impairments.aware": True},
    ],
)
def test_tones_arrive_in_phase_through_multipath(keys):
    scenario = load_scenario(
        "single-uplink-variable", SHORT | keys | {"tones.design": "matched", "mobile.distances_m": 40}
    )
    result = run(scenario, keep_samples=True)
    lines = np.fft.fft(result.stages["tones/mobile0/rectenna"][: 256 * 50].reshape(50, 256).mean(axis=0))
    tones = lines[np.argsort(abs(lines))[-5:]]
    assert result.failures == ()
    assert abs(np.angle(tones)).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["paper", "td-ipt", "time-switching"])
def test_a_designed_waveform_harvests_more_and_the_plan_spends_it(policy):
    one, many = (
        run(weak_uplink(rectenna=STEPPED_UP, policy=policy, **{"tones.design": design}))
        for design in ("paper", "optimal")
    )
    assert one.failures == many.failures == ()
    assert many.mobiles[0].measured_harvest_w > 1.2 * one.mobiles[0].measured_harvest_w
    assert many.mobiles[0].measured_harvest_w == pytest.approx(many.mobiles[0].predicted_harvest_w, rel=0.01)
    assert many.measured_spectral_efficiency > one.measured_spectral_efficiency


def test_one_tone_into_a_diode_is_not_called_optimal():
    assert allocate(weak_uplink()).provably_optimal
    assert not allocate(weak_uplink(rectenna=STEPPED_UP)).provably_optimal


def test_a_well_matched_diode_gets_one_tone():
    plan = allocate(
        weak_uplink(
            rectenna={"model": "matched", "aware": True},
            **{"tones.design": "optimal", "base_station.power_w": 1000},
        )
    )
    assert sum(part.tone_power_w > 0 for part in plan.subchannels) == 1


def test_the_tones_of_a_downlink_just_run_the_circuit():
    keys = {"link": "downlink", "policy": "td-ipt", "mobile.circuit_power_w": 1e-6, "rectenna": STEPPED_UP}
    one, many = (run(weak_uplink(**keys, **{"tones.design": design})) for design in ("paper", "optimal"))
    assert many.failures == ()
    assert many.mobiles[0].measured_harvest_w == pytest.approx(1e-6, rel=0.02)
    assert many.mobiles[0].rf_input_w < 0.85 * one.mobiles[0].rf_input_w


@pytest.mark.parametrize(
    ("power_w", "circuit_power_w"),
    [(2, 1e-7), (1000, 1e-11)],
    ids=["on the steep threshold", "a small part of the budget"],
)
def test_a_diode_gives_what_the_plan_counts_on(power_w, circuit_power_w):
    keys = {"link": "downlink", "policy": "time-switching", "tones.design": "uniform"}
    powers = {"base_station.power_w": power_w, "mobile.circuit_power_w": circuit_power_w}
    result = run(weak_uplink(rectenna={"model": "diode", "aware": True}, **keys, **powers))
    assert result.failures == ()
    assert 1 < result.mobiles[0].measured_harvest_w / result.mobiles[0].predicted_harvest_w < 1.01


@pytest.mark.parametrize("power_w", [1, 3e-6])
def test_optimal_seems_to_gain_nothing_where_it_sends_the_papers_tone(power_w):
    """At 3 µW the rectenna gets -75 dBm, far below the levels at which the paper's plan tables it."""
    keys = {"base_station.power_w": power_w, "mobile.circuit_power_w": 0, "rectenna": STEPPED_UP}
    one, best = (
        allocate(weak_uplink(1, **keys, **{"tones.design": design})).mobiles[0].predicted_harvest_w
        for design in ("paper", "optimal")
    )
    assert one / best == pytest.approx(1, abs=0.003)


@pytest.mark.slow
def test_optimal_allows_for_a_dac_that_clips():
    parts = {"aware": True, "dac_bits": 8, "dac_headroom_db": 3}
    keys = {
        "rectenna.model": "diode",
        "impairments": parts,
        "base_station.power_w": 10,
        "mobile.circuit_power_w": 0,
    }
    *others_w, best_w = (
        run(weak_uplink(32, **keys, **{"tones.design": design})).mobiles[0].measured_harvest_w
        for design in ("paper", "uniform", "optimal")
    )
    assert best_w >= max(others_w)


def test_a_design_says_how_many_tones_fit():
    with pytest.raises(InputError, match=r"65 sub-channels cannot be evenly spaced.* to 63 or fewer"):
        allocate(weak_uplink(65, **{"tones.design": "uniform"}))


def test_equal_plans_on_the_multisine_that_it_sends():
    keys = {
        "policy": "equal",
        "rectenna.model": "diode",
        "rectenna.aware": True,
        "mobile.circuit_power_dbm": 0,
    }
    result = run(
        load_scenario("single-uplink-variable", SHORT | keys | {"seed": 1, "mobile.distances_m": 70})
    )
    assert result.failures == ()
    assert result.mobiles[0].sent_power_w == pytest.approx(
        sum(s.uplink_power_w for s in result.subchannels), rel=0.02
    )


@pytest.mark.parametrize("preset", ["single-uplink-variable", "multi-uplink-variable"])
def test_tones_stop_where_a_curves_output_falls(preset):
    curve = {
        "model": "curve",
        "curve_input_w": [1e-3, 8e-3, 2e-2],
        "curve_efficiency": [0.5, 0.7, 0.05],
        "aware": True,
    }
    result = run(load_scenario(preset, SHORT | {"rectenna": curve, "base_station.power_w": 100}))
    assert result.failures == ()
    assert result.goodput > 0
    assert max(mobile.rf_input_w for mobile in result.mobiles) < 1e-2


def test_an_export_plays_and_records_the_designed_tones(tmp_path):
    scenario = load_scenario(
        "single-uplink-variable",
        {"channel.profile": "hiperlan-b", "tones.design": "smf", "mobile.distances_m": 40},
    )
    export(scenario, "generic", tmp_path)
    parts = json.loads((tmp_path / "tx.sigmf-meta").read_text())["global"]["swipt:subchannels"]
    bins = [part["tone_subcarrier"] for part in parts]
    lines = np.fft.fft(np.fromfile(tmp_path / "tx.sigmf-data", np.complex64)[:256])[bins]
    recorded = np.array(
        [math.sqrt(part["tone_power_w"]) * np.exp(1j * part["tone_phase_rad"]) for part in parts]
    )
    assert np.ptp(np.diff(bins)) == 0
    np.testing.assert_allclose(lines / np.linalg.norm(lines), recorded / np.linalg.norm(recorded), atol=1e-5)
    paths = draw_channel(scenario).tone_paths
    designed = design_tones(paths, 10, "smf")
    np.testing.assert_allclose(recorded, designed, rtol=1e-6)


@pytest.mark.parametrize("n_tones", [1, 4, 32])
def test_z_dc_behind_the_channel_is_that_of_its_response(n_tones):
    """`benchmarks.accuracy.tone_designs` averages these samples for the published means."""
    channel, designs, measured_a = through_hiperlan_b(n_tones, draw=0)
    np.testing.assert_allclose(measured_a, z_dc_a(channel.tone_paths * designs), rtol=1e-4)
