import numpy as np
import pytest

import swipt_phy as sp
from benchmarks.accuracy import diode_ngspice as spice
from benchmarks.accuracy.tone_designs import (
    OTHER_DESIGNS,
    dc_w,
    rayleigh,
    samples_of,
    searched_z_dc_a,
    z_dc_a,
)
from swipt_phy.base.units import dbm_to_w
from swipt_phy.scenario.rectenna import CIRCUITS, MODEL_KEYS

DESIGNS = (*OTHER_DESIGNS, "optimal")
MISMATCHED_SMS7630 = {"diode": "sms7630", "source_resistance_ohm": 500, "load_ohm": 5000}


def test_harvest_takes_a_name_a_mapping_or_a_scenarios_section():
    samples = [0.1, 0.3j]
    assert sp.harvest(samples, 1e6, "Ideal").dc_w == pytest.approx(0.05)
    section = {"model": "linear", "efficiency": 0.4}
    for rectenna in (section, sp.load_scenario({"rectenna": section}).rectenna):
        result = sp.harvest(samples, 1e6, rectenna)
        assert (result.rf_input_w, result.dc_w, result.warnings) == (
            pytest.approx(0.05),
            pytest.approx(0.02),
            (),
        )


def test_a_model_of_the_mean_power_says_that_it_ignores_the_waveform():
    assert sp.harvest([0.1, 0.1j], 1e6, "matched").warnings == ()
    assert sp.harvest([0.1, 0], 1e6, "matched").warnings[0].code == "varying-envelope"


def test_matched_loses_more_at_a_higher_carrier():
    low_w, high_w = (sp.harvest([0.1], 1e6, "matched", carrier_hz=hz).dc_w for hz in (2.45e9, 35e9))
    assert high_w < 0.8 * low_w


@pytest.mark.parametrize("n_samples", [8, 9])
def test_the_diode_sees_the_peaks_between_samples(n_samples):
    def envelope(size):
        cycles = (np.arange(size) / size + 0.5 / n_samples)[:, None] * np.arange(-4, 4)
        return 3e-3 * np.exp(2j * np.pi * cycles).sum(axis=1)

    expected_w = spice.diode_with().harvest_w(envelope(512).astype(np.complex64), 512e6)
    assert sp.harvest(envelope(n_samples), n_samples * 1e6, "diode").dc_w == pytest.approx(expected_w, 0.01)


def test_the_sms7630_gives_what_real_boards_do_at_minus_20_dbm():
    assert 0.2 < sp.harvest([1e-5**0.5], 1e6, {"model": "diode", "diode": "sms7630"}).dc_w / 1e-5 < 0.3


def test_z_dc_of_each_design_to_five_digits():
    channel = np.array([1, 1.1, 1.2, 1.1, 1, 0.9, 0.8, 0.7]) * np.exp(1j * np.arange(8) ** 2)
    expected_ua = {
        "uniform": 2.39042,
        "matched": 2.63511,
        "paper": 2.74574,
        "smf": 2.87789,
        "optimal": 2.94059,
    }
    found_ua = {name: 1e6 * z_dc_a(channel * sp.design_tones(channel, 1e-5, name)) for name in DESIGNS}
    assert found_ua == pytest.approx(expected_ua, abs=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize("n_tones", [2, 3, 8, 16, 32])
@pytest.mark.parametrize("power_w", [1e-5, 1e-3])
def test_optimal_z_dc_equals_a_general_optimisers(n_tones, power_w):
    rng = np.random.default_rng(n_tones)
    channel = rayleigh(rng, n_tones)
    found_a = z_dc_a(channel * sp.design_tones(channel, power_w))
    assert found_a == pytest.approx(searched_z_dc_a(channel, power_w, rng, 5), rel=0.005)


@pytest.mark.parametrize("rectenna", [None, *MODEL_KEYS])
@pytest.mark.parametrize("design", DESIGNS)
def test_tones_spend_the_budget_and_arrive_in_phase(design, rectenna):
    channel = np.array([0.1, 0.09j, 0, -0.08, 0.05 - 0.08j])
    amplitudes = sp.design_tones(channel, 0.01, design, rectenna)
    assert np.sum(abs(amplitudes) ** 2) == pytest.approx(0.01)
    np.testing.assert_allclose(channel * amplitudes, abs(channel * amplitudes), atol=1e-15)
    assert np.sum(abs(sp.design_tones(0 * channel, 0.01, design, rectenna)) ** 2) == pytest.approx(0.01)
    assert not sp.design_tones(channel, 0, design, rectenna).any()
    assert sp.design_tones([2j], 0.01, design, rectenna) == pytest.approx([-0.1j])


@pytest.mark.slow
@pytest.mark.parametrize("circuit", CIRCUITS)
def test_no_design_beats_optimal_on_a_named_circuit(circuit):
    rectenna = {"model": "diode", "diode": circuit}
    channel = 1 + 0.1 * rayleigh(np.random.default_rng(0), 8)
    for power_dbm in (-40, -25, -10, 0, 15):
        tones = [channel * sp.design_tones(channel, dbm_to_w(power_dbm), name, rectenna) for name in DESIGNS]
        *others_w, best_w = (dc_w(arrived, rectenna) for arrived in tones)
        assert best_w >= 0.99 * max(others_w)


def test_optimal_beats_one_tone_on_a_mismatched_sms7630():
    rectenna = {"model": "diode", **MISMATCHED_SMS7630}
    single_w = sp.harvest([1e-5**0.5], 1e6, rectenna).dc_w
    assert dc_w(sp.design_tones(np.ones(8), 1e-5, rectenna=rectenna), rectenna) > 1.2 * single_w


@pytest.mark.parametrize("rectenna", ["ideal", "matched", {"model": "diode", "diode": "sms7630"}])
def test_optimal_is_one_tone_where_that_is_best(rectenna):
    assert sp.design_tones([1, 1.01, 1], 1e-4, rectenna=rectenna).tolist() == [0, 0.01, 0]


@pytest.mark.slow
def test_ngspice_confirms_a_designed_waveform(system_tool):
    system_tool("ngspice")
    keys = MISMATCHED_SMS7630 | {"capacitance_f": 2e-10}  # settles sooner
    amplitudes = sp.design_tones(np.ones(8), 1e-5, rectenna={"model": "diode", **keys})
    assert np.count_nonzero(amplitudes) > 2
    expected_w = spice.ngspice_w(
        spice.diode_with(**keys), spice.designed(keys, np.ones(8), -20, 1e6), -20, 200e6
    )
    result = sp.harvest(samples_of(amplitudes), 32e6, {"model": "diode", **keys})
    assert result.dc_w == pytest.approx(expected_w, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([], 1e6, "ideal"), "samples: must be one row"),
        (([[1, 2]], 1e6, "ideal"), r"samples: .*shape \(1, 2\)"),
        (([[1, 2], [1]], 1e6, "ideal"), "samples: must be one row"),
        (("capture.cf32", 1e6, "ideal"), "samples: must be real or complex"),
        (([1, np.nan], 1e6, "diode"), "samples: must be finite.* index 1"),
        (([1e30], 1e6, "diode"), "samples: must be finite and at most"),
        (([1], 1e6, "sms7630"), 'sms7630 is a circuit; write .*"diode": "sms7630"'),
        (([1], 0, "diode"), "sample_rate_hz: must be at least"),
        (([1], 1e6, "diod"), "rectenna.model: .*diode"),
        (([1], 1e6, None), "rectenna: must be a model's name"),
        (
            ([1], 1e6, {"model": "diode", "load": 5}),
            "rectenna.load: unknown key; did you mean rectenna.load_ohm",
        ),
    ],
)
def test_harvest_names_what_is_wrong(arguments, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.harvest(*arguments)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel": [1, np.inf]}, "channel: must be finite"),
        ({"channel": np.ones(70_000)}, "channel: has 70000 tones"),
        ({"channel": [1e5], "power_w": 1e6}, "channel: .*would deliver more"),
        ({"power_w": -1}, "power_w: must be at least 0"),
        ({"design": "best"}, "design: .*optimal"),
        ({"spacing_hz": 0}, "spacing_hz: must be at least"),
        ({"spacing_hz": 3e9, "rectenna": "diode"}, "spacing_hz: .*half the carrier"),
    ],
)
def test_design_tones_names_what_is_wrong(keys, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.design_tones(**{"channel": [1, 1], "power_w": 1e-3} | keys)


def test_the_carrier_chooses_among_a_files_curves_and_a_scenarios_choice_is_not_silent(tmp_path):
    path, tone = tmp_path / "curves.csv", np.full(8, np.sqrt(1e-3))
    path.write_text("freq_mhz,input_dbm,efficiency\n915,-10,0.3\n915,0,0.6\n2450,-10,0.1\n2450,0,0.4\n")
    rectenna = {"model": "curve", "curve_file": str(path)}
    for carrier_hz, expected_w in ((915e6, 6e-4), (2450e6, 4e-4)):
        result = sp.harvest(tone, 1e6, rectenna, carrier_hz=carrier_hz)
        assert (result.dc_w, result.warnings) == (pytest.approx(expected_w), ())
    chosen = sp.load_scenario({"channel": {"carrier_hz": 915e6}, "rectenna": rectenna}).rectenna
    assert sp.harvest(tone, 1e6, chosen, carrier_hz=915e6).warnings == ()
    (warning,) = sp.harvest(tone, 1e6, chosen, carrier_hz=2450e6).warnings
    assert warning.code == "curve-of-other-carrier"
    assert "carrier_hz" in warning
