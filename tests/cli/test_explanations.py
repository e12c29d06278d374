"""What the output must say for its numbers to be read rightly."""

import json
import re
import subprocess
import sys

import pytest

import swipt_phy as sp
from swipt_phy.report.sections.sweep import interval_text
from tests.report.reading import Page

SINGLE, MULTI = "single-downlink-variable", "multi-downlink-fixed"
QUICK = "run.symbols=20", "rate.fec=none"


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


@pytest.mark.slow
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
    (line,) = (line for line in result.warnings if line.code == "mobile-without-subchannel")
    assert f" {', '.join(map(str, left))}." in line
    assert "2" not in line
    given = sp.allocate(sp.load_scenario(f"multi-{link}-variable", keys | {"channel.owners": [0, 1]}))
    assert not any(line.code == "mobile-without-subchannel" for line in given.warnings)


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


@pytest.mark.slow
def test_the_commas_warning_goes_to_stderr_once_and_the_number_stays():
    words = ["allocate", MULTI, *sets("rate.snr_threshold_db=10,20"), "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "swipt_phy", *words], capture_output=True, text=True, check=True
    )
    assert json.loads(done.stdout)["scenario"]["rate"]["snr_threshold_db"] == 10.2
    assert done.stderr.count("[10, 20]") == 1


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        (["base_station.elements=[2,4]"], "array gain, 4 of 8 elements"),
        (["base_station.elements=[1,3]", "base_station.element_gain_dbi=4"], "array gain, 1 of 3 elements"),
        ([], "array gain, half the aperture"),
        (["policy=td-ipt"], "array gain  "),
    ],
)
def test_an_uplinks_budget_says_how_much_of_the_array_it_uses(keys, line, swipt):
    assert line in swipt("allocate", "single-uplink-variable", *sets(*keys))[1]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["allocate", "run"])
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (["mobile.distances_m=[50,5000]"], "the policy found no gain in rate"),
        (["mobile.distances_m=[50,5000]", "policy=equal"], "an equal share of the power is too little"),
        (
            ["mobile.distances_m=[50,60]", "policy=optimal", "channel.owners=[0,0]"],
            "no sub-channel is assigned",
        ),
        (["mobile.distances_m=[50,5000]", "policy=optimal", "channel.owners=chosen"], None),
        (["mobile.distances_m=[5000,5000]"], None),
        (["mobile.distances_m=[50,60]"], None),
    ],
)
def test_a_mobile_left_off_gets_a_reason_unless_a_warning_gives_one(command, keys, reason, swipt):
    status, out, _ = swipt(command, "multi-downlink-variable", *sets(*QUICK, *keys))
    assert status == 0
    assert f"The plan leaves mobile 1 off: {reason}" in out if reason else "The plan leaves" not in out


@pytest.mark.slow
@pytest.mark.parametrize("words", [["allocate"], ["run"], ["budget"], ["timeline", "--seconds", 0.01]])
def test_an_own_file_is_not_titled_as_a_preset(words, swipt, tmp_path):
    (tmp_path / "own.toml").write_text("[run]\nsymbols = 20\n")
    out = swipt(*words, tmp_path / "own.toml")[1]
    assert "single-user downlink, variable rate" in out.splitlines()[0]


def test_large_and_tiny_numbers_are_readable(swipt):
    out = swipt("timeline", SINGLE, "--seconds", 2000, "--slot-s", 1000)[1]
    assert re.search(r" \d{3}\.\d+ Gbit ", out)
    assert (interval_text(6.7e-70, 0.96), interval_text(2e-7, 1e-5)) == ("0 to 0.96", "2e-07 to 1e-05")
    loud = sp.run({"run": {"symbols": 20}}, parts={"amplifier": lambda samples, rate_hz: 10 * samples})
    assert any(re.search(r"harvest .* is (19|20)\.\d dB above", line) for line in loud.failures)
    assert "unplanned" in swipt("run", SINGLE, *sets(*QUICK))[1]
