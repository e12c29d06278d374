"""Data-sheet units, against arithmetic by hand."""

import re
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.report.tables.link import print_allocation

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


@pytest.mark.parametrize(
    "keys", [{}, {"link": "uplink"}, {"policy": "td-ipt"}, {"impairments": {"aware": True, "adc_bits": 6}}]
)
def test_the_link_budget_adds_up(keys, capsys):
    result = sp.allocate(sp.load_scenario(BENCH, keys))
    print_allocation(result)
    text = capsys.readouterr().out.split("link budget")[1]
    lines = {name.strip(): float(value) for name, value in re.findall(r"(?m)^(.*?) +([-+]?[\d.]+) *$", text)}
    assert lines["free-space loss"] == pytest.approx(-FREE_SPACE_DB, abs=0.01)
    assert (lines["array gain"], lines["mobile's antenna gain"]) == (6, 2)
    assert lines["harvest"] == pytest.approx(db(result.mobiles[0].predicted_harvest_w) + 30, abs=0.01)
    parts_db = sum(value for name, value in lines.items() if name.startswith("real parts"))
    snr_db = lines["signal at the receiver"] - lines["noise at the receiver"] + parts_db
    assert snr_db == pytest.approx(result.subchannels[0].predicted_snr_db, abs=0.05)


@pytest.mark.parametrize("name", ["bench_915mhz.toml", "bench_5800mhz.toml"])
def test_the_benches_pass_on_microwatts_within_36_dbm_of_eirp(name):
    result = sp.run(EXAMPLES / name)
    (mobile,) = result.mobiles
    assert (result.verdict, mobile.powered) == ("pass", True)
    assert 1e-6 < mobile.measured_harvest_w < 1e-3
    assert db(mobile.eirp_w) + 30 <= 36 + 1e-9
    assert result.goodput > 3
