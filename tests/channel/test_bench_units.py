"""Data-sheet units, against arithmetic by hand."""

import re
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.report.terminal import print_result

EXAMPLES = Path(__file__).parents[2] / "examples"
BENCH = {
    "base_station": {"power_dbm": 30, "elements": [1, 1], "element_gain_dbi": 6},
    "mobile": {"distances_m": [3], "antennas": 1, "antenna_gain_dbi": 2, "circuit_power_dbm": -20},
    "channel": {"carrier_hz": 915e6, "fading_variance": 0, "noise_figure_db": 60},
    "run": {"symbols": 400},
}
# 20 log10(3 m) + 20 log10(915 MHz) - 147.55
FREE_SPACE_DB = 9.542 + 179.228 - 147.552


def db(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "extra_db"),
    [
        ({}, 0),
        ({"mobile.antennas": 2}, 3.010),
        ({"base_station.elements": [2, 2]}, 6.021),
        ({"base_station.element_pattern": "cosine", "mobile.angles_deg": 60}, -3.010),
        ({"link": "uplink"}, 0),
        ({"link": "uplink", "mobile.antennas": 2, "base_station.elements": [1, 3]}, 0),
        ({"link": "uplink", "policy": "td-ipt", "base_station.elements": [1, 3]}, 4.771),
    ],
    ids=str,
)
def test_friis_on_samples(keys, extra_db):
    result = sp.run(sp.load_scenario(BENCH, keys))
    (mobile,) = result.mobiles
    assert result.failures == ()
    assert result.goodput > 0
    received_w = (mobile.rf_input_w - mobile.neglected_harvest_w) / (1 - (mobile.split_ratio or 0))
    assert db(received_w) + 30 == pytest.approx(30 + 6 + 2 - FREE_SPACE_DB + extra_db, abs=0.05)


def test_thermal_noise_on_samples():
    keys = {"channel.noise_figure_db": 7, "channel.noise_before_splitter": 1, "base_station.power_w": 0}
    result = sp.run(sp.load_scenario(BENCH, keys))
    # -173.98 dBm/Hz over 38 subcarriers of 78.125 kHz, and over all 20 MHz.
    assert db(result.scenario.channel.noise_w) + 30 == pytest.approx(-173.975 + 64.726 + 7, abs=0.005)
    assert db(result.mobiles[0].rf_input_w) + 30 == pytest.approx(-173.975 + 73.010 + 7, abs=0.05)


def test_a_later_key_in_the_old_unit_replaces_the_new():
    scenario = sp.load_scenario(BENCH, {"channel.noise_dbm": -30, "mobile.aperture_m2": 0.01})
    assert (scenario.channel.noise_w, scenario.mobile.aperture_m2) == pytest.approx((1e-6, 0.01))
    with pytest.raises(sp.InputError, match=r"needs base_station\.elements"):
        sp.load_scenario(overrides={"base_station.element_gain_dbi": 6})


def budget_lines(capsys, keys):
    result = sp.allocate(sp.load_scenario(BENCH, keys))
    print_result(result)
    text = capsys.readouterr().out.split("link budget")[1].split("--\n")[1].split("\n\n")[0]
    return result, [(name, float(value)) for name, value in re.findall(r"(?m)^(.*?) +([-+]?[\d.]+) *$", text)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"link": "uplink"},
        {"policy": "time-switching"},
        {"policy": "td-ipt", "channel.profile": "hiperlan-b", "mobile.antennas": 2},
        {"impairments": {"aware": True, "adc_bits": 6, "pa_backoff_db": 3}},
    ],
    ids=str,
)
def test_the_link_budget_adds_up(keys, capsys):
    result, lines = budget_lines(capsys, keys)
    named, level = {}, None
    for name, value in lines:
        if name.startswith(" "):
            assert name.strip()
            level += value
        elif name == "noise at the receiver":
            level -= value
        else:
            if name not in named and name not in ("tones sent", "data sent", "circuit's need"):
                assert value == pytest.approx(level, abs=0.03), name
            level = value
        named[name] = value
    assert named["  free-space loss"] == pytest.approx(-FREE_SPACE_DB, abs=0.01)
    assert (named["  array gain"], named["  mobile's antenna gain"]) == (6, 2)
    assert named["harvest"] == pytest.approx(db(result.mobiles[0].predicted_harvest_w) + 30, abs=0.01)
    snr = np.mean([10 ** (stream.predicted_snr_db / 10) for stream in result.subchannels])
    assert named["mean SNR, dB"] == pytest.approx(db(snr), abs=0.01)


def test_the_link_budget_calls_only_fading_fading(capsys):
    keys = {"mobile.antennas": 2, "base_station.elements": [4, 4], "impairments.training_power_w": 1e-8}
    result, lines = budget_lines(capsys, keys | {"impairments.beam": "trained", "impairments.aware": True})
    snr, named = 10 ** (result.mobiles[0].training_snr_db / 10), dict(lines)
    assert "  fading" not in named
    assert named["  its second antenna"] == 3.01
    assert (
        -0.5 > named["  trained beam, impairments"] == pytest.approx(db((snr + 1 / 16) / (snr + 1)), abs=0.01)
    )


def test_a_link_out_of_reach_shows_what_would_arrive(capsys):
    result, lines = budget_lines(capsys, {"mobile.distances_m": 30})
    assert not result.feasible
    assert dict(lines)["received, with ideal hardware"] == pytest.approx(38 - FREE_SPACE_DB - 20, abs=0.01)


def test_the_link_budget_counts_the_mobiles_that_it_leaves_out(capsys):
    print_result(sp.allocate({"users": "multi", "policy": "equal", "channel": {"subchannels": 12}}))
    assert "7 more mobiles not shown" in capsys.readouterr().out


@pytest.mark.parametrize("key", ["mobile.antenna_gain_dbi", "base_station.element_gain_dbi"])
def test_an_antennas_near_field_is_refused(key):
    # 20 dBi at 915 MHz is 0.854 m², and that over 0.328 m is 2.61 m.
    assert sp.allocate(sp.load_scenario(BENCH, {key: 20})).feasible
    with pytest.raises(sp.InputError, match=rf"near field .*{key}.* beyond 2\.61 m"):
        sp.load_scenario(BENCH, {key: 20, "mobile.distances_m": 2.5})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bench_915mhz.toml", "bench_5800mhz.toml"])
def test_the_benches_pass_on_microwatts_within_36_dbm_of_eirp(name):
    result = sp.run(EXAMPLES / name)
    (mobile,) = result.mobiles
    assert (result.verdict, mobile.powered) == ("pass", True)
    assert 1e-6 < mobile.measured_harvest_w < 1e-3
    assert db(mobile.eirp_w) + 30 <= 36 + 1e-9
    assert result.goodput > 3
