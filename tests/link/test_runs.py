"""Whole runs against the paper's formulas, written out here."""

import tracemalloc

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.base.records import to_json

UNCODED = {"rate.fec": "none"}
SHORT = {"run.symbols": 200}


def run(preset, overrides=None, seed=None, **options):
    return sp.run(sp.load_scenario(preset, overrides, seed), **options)


def formula_snr_db(result, subchannel):
    channel = result.scenario.channel
    if result.scenario.link == "uplink":
        return 10 * np.log10(subchannel.uplink_power_w * subchannel.uplink_gain / channel.noise_w)
    beta, a = result.mobiles[subchannel.mobile].split_ratio, channel.noise_before_splitter
    signal_w = beta * subchannel.downlink_power_w * subchannel.downlink_gain
    return 10 * np.log10(signal_w / (channel.noise_w * (beta * a + 1 - a)))


@pytest.mark.slow
@pytest.mark.parametrize("preset", sp.PRESETS)
@pytest.mark.parametrize("overrides", [{}, UNCODED | {"channel.subchannels": 8}], ids=["coded", "eight"])
def test_samples_deliver_the_formulas(preset, overrides):
    result = run(preset, overrides)
    assert result.verdict == "pass"
    streams = [s for s in result.subchannels if s.predicted_snr_db is not None and s.predicted_snr_db > 0]
    assert streams
    for stream in streams:
        assert stream.measured_snr_db == pytest.approx(formula_snr_db(result, stream), abs=0.1)
    for m, mobile in enumerate(result.mobiles):
        received_w = sum(s.downlink_power_w * s.downlink_gain for s in result.subchannels if s.mobile == m)
        expected_w = (1 - (mobile.split_ratio or 0)) * received_w + mobile.neglected_harvest_w
        assert mobile.measured_harvest_w == pytest.approx(expected_w, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("preset", sp.PRESETS)
def test_a_third_of_a_decibel_fails(preset):
    result = run(preset, UNCODED | {"impairments.excess_loss_db": 0.3})
    assert result.verdict == "fail"
    for k, stream in enumerate(result.subchannels):
        if stream.predicted_snr_db is not None and stream.predicted_snr_db > 0:
            assert stream.measured_snr_db == pytest.approx(stream.predicted_snr_db - 0.3, abs=0.1)
            assert any(f.startswith(f"stream {k} ") and "dB below" in f for f in result.failures)


def test_tolerance_follows_the_count_of_symbols():
    tolerances_db = [run(sp.PRESETS[0], {"run.symbols": n}).subchannels[0].tolerance_db for n in (100, 1600)]
    assert tolerances_db[0] / tolerances_db[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-uplink-variable"])
def test_seed_alone_fixes_the_result(preset):
    first = to_json(run(preset, {"run.symbols": 700}, seed=5))
    assert to_json(run(preset, {"run.symbols": 700}, seed=5, workers=3)) == first
    assert to_json(run(preset, {"run.symbols": 700}, seed=6).subchannels) not in first


SMALL_ARRAY = {"base_station.elements": [9, 10], "mobile.aperture_m2": 1.0, "run.symbols": 100}


@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-downlink-variable"])
def test_downlink_paths_agree_to_rounding(preset):
    folded, elements = (
        run(preset, SMALL_ARRAY | {"run.per_element": flag}, keep_samples=True) for flag in (False, True)
    )
    assert folded.feasible
    assert elements.transmit_power_w == pytest.approx(folded.transmit_power_w, rel=1e-5)
    for name, samples in folded.stages.items():
        np.testing.assert_allclose(elements.stages[name], samples, atol=1e-4 * abs(samples).max())


@pytest.mark.parametrize("preset", ["single-uplink-variable", "multi-uplink-variable"])
def test_uplink_paths_agree(preset):
    """Each element draws its own noise, so samples agree only without it; with it, both pass."""
    quiet = SMALL_ARRAY | {"channel.noise_dbm": -170}
    folded, elements = (
        run(preset, quiet | {"run.per_element": flag}, keep_samples=True) for flag in (False, True)
    )
    for name in ("tones/mobile0/rectenna", "beam0/combined", "beam0/receiver"):
        samples = folded.stages[name]
        np.testing.assert_allclose(elements.stages[name], samples, atol=1e-4 * abs(samples).max())
    noisy = run(preset, SMALL_ARRAY | {"run.per_element": True})
    assert noisy.feasible
    assert noisy.verdict == "pass"


def test_noise_is_white_and_each_antenna_gets_its_share():
    result = run(sp.PRESETS[0], {"base_station.power_w": 0, "run.symbols": 100}, keep_samples=True)
    antennas = result.stages["mobile0/antennas"]
    expected_w = 0.9e-6 * 256 / 38
    assert np.mean(abs(antennas) ** 2, axis=1) == pytest.approx([expected_w] * 2, rel=0.03)
    assert abs(np.mean(antennas[0] * antennas[1].conj())) < 0.03 * expected_w
    assert result.mobiles[0].measured_harvest_w == pytest.approx(expected_w, rel=0.03)


def test_neighbours_sidelobes_reach_the_rectenna():
    overrides = {"mobile.distances_m": [100, 100], "mobile.angles_deg": [0, 0], "channel.fading_variance": 0}
    result = run("multi-downlink-variable", overrides | SHORT)
    assert result.verdict == "pass"
    assert result.mobiles[0].measured_harvest_w == pytest.approx(0.02, rel=0.03)


def test_a_mobile_that_falls_short_decodes_nothing():
    result = run("single-downlink-variable", SHORT | {"impairments.excess_loss_db": 0.5, "rate.margin_db": 3})
    assert not result.mobiles[0].powered
    assert result.goodput == 0 < result.goodput_if_powered
    assert all(s.block_errors == s.blocks > 0 for s in result.subchannels)


def test_an_uplink_mobile_sends_only_its_measured_surplus():
    result = run("single-uplink-variable", SHORT | {"rectenna.model": "linear", "rectenna.efficiency": 0.5})
    mobile = result.mobiles[0]
    assert result.verdict == "fail"
    assert mobile.sent_power_w == pytest.approx(mobile.measured_harvest_w - 10**0.5 / 1000, rel=0.03)
    starved = run("single-uplink-variable", SHORT | {"rectenna.model": "linear", "rectenna.efficiency": 0.01})
    assert (starved.mobiles[0].sent_power_w, starved.goodput) == (0, 0)


@pytest.mark.parametrize("preset", sp.PRESETS)
def test_an_infeasible_scenario_says_what_it_needs(preset):
    hungry = {"mobile.circuit_power_dbm": 35, "run.symbols": 20}
    result = run(preset, hungry)
    assert (result.verdict, result.feasible, result.goodput) == ("pass", False, 0)
    assert result.extra_power_w == pytest.approx(
        result.required_power_w - result.scenario.base_station.power_w
    )
    for factor in (0.999, 1.001):
        scenario = sp.load_scenario(
            preset, hungry | {"base_station.power_w": factor * result.required_power_w}
        )
        assert sp.allocate(scenario).feasible == (factor > 1)


@pytest.mark.slow
@pytest.mark.parametrize("preset", sp.PRESETS)
@pytest.mark.parametrize(
    "overrides",
    [
        {"channel.subchannels": 1, "base_station.power_w": 100},
        {"channel.noise_before_splitter": 0},
        {"channel.noise_before_splitter": 1},
        {"mobile.circuit_power_w": 0},
        {"channel.noise_dbm": -130},
        {"run.symbols": 1},
        {"channel.downlink_gains": [0.004, 0, 0.004], "channel.uplink_gains": [0, 0.001, 0.002]},
    ],
    ids=str,
)
def test_edge_cases_pass(preset, overrides):
    result = run(preset, {"run.symbols": 60} | overrides)
    assert result.failures == ()
    assert result.feasible


def test_one_subcarrier_a_stream_is_the_limit():
    assert run(sp.PRESETS[0], {"channel.subchannels": 190, "run.symbols": 100}).verdict == "pass"
    too_many = sp.load_scenario(sp.PRESETS[0], {"channel.subchannels": 191})
    assert len(sp.allocate(too_many).subchannels) == 191
    with pytest.raises(sp.InputError, match=r"channel\.subchannels"):
        sp.run(too_many)


def test_single_precision_measures_seventy_decibels():
    gains = {"channel.downlink_gains": [1.0], "mobile.circuit_power_w": 0}
    assert run(sp.PRESETS[0], gains | UNCODED).subchannels[0].measured_snr_db == pytest.approx(70, abs=0.02)


def test_memory_does_not_grow_with_length():
    peaks = []
    for symbols in (300, 300, 6000):
        tracemalloc.start()
        run(sp.PRESETS[0], UNCODED | {"run.symbols": symbols})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_own_allocation_is_judged_like_a_policy():
    scenario = sp.load_scenario(sp.PRESETS[0], SHORT)
    result = sp.run(scenario, allocation=sp.Allocation(downlink_power_w=[4, 3, 2, 1, 0], split_ratio=[0.5]))
    assert result.verdict == "pass"
    for stream in result.subchannels[:4]:
        assert stream.measured_snr_db == pytest.approx(
            formula_snr_db(result, stream), abs=stream.tolerance_db
        )
    assert result.subchannels[4].measured_snr_db is None


def test_eirp_and_density_follow_from_the_aperture():
    mobile = sp.allocate("single-downlink-variable").mobiles[0]
    wavelength_m = 299_792_458 / 5.8e9
    assert mobile.eirp_w == pytest.approx(10 * 4 * np.pi / wavelength_m**2)
    # The mean square of the 39 × 39 elements' offsets adds to that of the distance.
    offsets_m2 = 2 * (39**2 - 1) / 12 * (wavelength_m / 2) ** 2
    assert mobile.power_density_w_per_m2 == pytest.approx(10 / wavelength_m**2 / (100**2 + offsets_m2))


@pytest.mark.parametrize("seed", range(6))
def test_rounding_of_the_harvest_does_not_silence_a_mobile_in_a_quiet_channel(seed):
    quiet = {"channel.noise_dbm": -110, "channel.subchannels": 1, "run.symbols": 200}
    stream = run("multi-uplink-fixed", quiet, seed).subchannels[0]
    assert stream.measured_snr_db == pytest.approx(7, abs=0.15)
