"""What the output must say for its numbers to be read rightly."""

import json
import subprocess
import sys

import pytest

import swipt_phy as sp
from tests.report.reading import Page

SINGLE, MULTI = "single-downlink-variable", "multi-downlink-fixed"
QUICK = "run.symbols=20", "rate.fec=none"


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


@pytest.mark.parametrize(
    ("model", "aware", "is_bound"), [("diode", True, True), ("diode", False, False), ("linear", True, False)]
)
def test_a_harvest_predicted_with_a_reserve_is_called_a_lower_bound(model, aware, is_bound, swipt, tmp_path):
    keys = sets(*QUICK, f"rectenna.model={model}", f"rectenna.aware={aware}", "mobile.circuit_power_dbm=-5")
    _, out, _ = swipt("run", SINGLE, *keys, "--report", tmp_path / "run.html")
    for text in (out, Page(tmp_path / "run.html").text):
        assert ("predicted harvest is a lower bound" in text) == is_bound


def test_a_trained_beams_gain_is_printed(swipt):
    words = "run", SINGLE, *sets(*QUICK, "impairments.beam=trained", "base_station.elements=[4,4]")
    gain = json.loads(swipt(*words, "--json")[1])["mobiles"][0]["beam_gain"]
    lines = swipt(*words)[1].splitlines()
    top = next(index for index, line in enumerate(lines) if line.startswith("mobile  state"))
    assert "beam" in lines[top].split()
    assert f"{gain:.3f}" in lines[top + 3].split()


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_mobiles_that_get_no_subchannel_are_named(link):
    keys = {
        "mobile.distances_m": [30, 30, 40, 300],
        "mobile.circuit_power_dbm": -30,
        "channel.subchannels": 2,
    }
    keys |= {"mobile.roles": ["both", "both", "energy", "both"], "policy": "optimal"}
    result = sp.allocate(sp.load_scenario(f"multi-{link}-variable", keys | {"channel.owners": "chosen"}))
    left = sorted({0, 1, 3} - {stream.mobile for stream in result.subchannels})
    (line,) = (line for line in result.warnings if "no sub-channel" in line)
    assert f" {', '.join(map(str, left))}." in line
    assert "2" not in line
    given = sp.allocate(sp.load_scenario(f"multi-{link}-variable", keys | {"channel.owners": [0, 1]}))
    assert not any("no sub-channel" in line for line in given.warnings)


@pytest.mark.parametrize(
    ("key", "written", "form"),
    [
        ("rate.snr_threshold_db", "10,20", "[10, 20]"),
        ("mobile.circuit_power_dbm", "-10,5", "[-10, 5]"),
        ("mobile.angles_deg", "0,5", "[0, 5]"),
        ("mobile.distances_m", "50, 60", None),
        ("rate.snr_threshold_db", "10.20", None),
        ("base_station.power_w", "10,20", None),
    ],
)
def test_a_decimal_comma_warns_where_a_list_may_be_meant(key, written, form, caplog):
    sp.load_scenario(SINGLE if "angles" in key else MULTI, {key: written})
    assert [key in line and form in line for line in caplog.messages] == [True] * bool(form)


def test_the_commas_warning_goes_to_stderr_once_and_the_number_stays():
    words = ["allocate", MULTI, *sets("rate.snr_threshold_db=10,20"), "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "swipt_phy", *words], capture_output=True, text=True, check=True
    )
    assert json.loads(done.stdout)["scenario"]["rate"]["snr_threshold_db"] == 10.2
    assert done.stderr.count("[10, 20]") == 1
