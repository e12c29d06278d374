"""Input that probably means something else loads as written, and says so. Right input says nothing."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.iq import open_capture
from swipt_phy.scenario.slips import likely_slips

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
GAINS = {"channel.downlink_gains": [0.01] * 5}
SERIES = "time_s,downlink_gain_db\n0,-20\n1,-40\n2,-40\n3,-40\n"
# 38 subcarriers of 78.125 kHz, at -173.98 dBm/Hz
THERMAL_DBM = -173.975 + 10 * math.log10(38 * 78125)


def slips(source=sp.PRESETS[0], overrides=None):
    return " ".join(likely_slips(sp.load_scenario(source, overrides)))


def codes(source=sp.PRESETS[0], overrides=None):
    return [slip.code for slip in likely_slips(sp.load_scenario(source, overrides))]


def array(*shape):
    return {"users": "multi", "channel.response": np.full(shape, 0.01 + 0j)}


@pytest.fixture
def written(tmp_path):
    def written(name, text):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return written


@pytest.mark.parametrize(
    ("keys", "code", "figures"),
    [
        ({"channel.noise_dbm": -174}, "noise-below-thermal", "-109.2 dBm in 2.97 MHz"),
        ({"channel.noise_w": 4e-21}, "noise-below-thermal", "64.7 dB"),
        ({"channel.noise_dbm": THERMAL_DBM - 10.1}, "noise-below-thermal", "-109.2 dBm"),
        ({"channel.noise_dbm": 80}, "noise-above-budget", "channel.noise_dbm"),
        (GAINS | {"channel.carrier_hz": 2450}, "low-carrier", "2450e6"),
        (GAINS | {"channel.carrier_hz": 915_000}, "low-carrier", "915000e3"),
        ({"waveform.sample_rate_hz": 20}, "low-sample-rate", "20e6"),
        (array(2, 4, 256), "response-one-mobile", "2 antennas"),
        (array(3, 256), "response-one-mobile", "3 elements"),
    ],
)
def test_a_slip_in_a_value_is_warned_of_again_from_the_stored_result(keys, code, figures):
    result = sp.allocate(sp.load_scenario(overrides=keys))
    (warning,) = (line for line in result.warnings if line.code == code)
    assert warning.kind == "model"
    assert figures in warning
    stored = json.loads(json.dumps(result.to_dict()))["scenario"]
    assert sp.allocate(stored).warnings == result.warnings


@pytest.mark.parametrize("source", [*sp.PRESETS, *EXAMPLES, {}], ids=lambda source: Path(str(source)).name)
def test_presets_and_examples_have_no_slip(source):
    assert slips(source) == ""


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.noise_dbm": THERMAL_DBM - 9.9},
        {"channel.noise_figure_db": 0},
        {"channel.noise_dbm": -130, "waveform.sample_rate_hz": 20e3},
        {"channel.noise_w": 1, "base_station.power_w": 0.5},
        GAINS | {"channel.carrier_hz": 13.56e6},
        GAINS | {"channel.carrier_hz": 125e3, "waveform.sample_rate_hz": 48e3},
        array(2, 1, 4, 256),
        array(2, 4, 256) | {"users": "single"},
        array(3, 3, 256) | {"channel.mobile_ports": [2, 3], "mobile.antennas": 2},
    ],
)
def test_unusual_but_right_input_has_no_slip(keys):
    assert slips(overrides=keys) == ""


@pytest.mark.parametrize(("shape", "n_new_axes"), [((2, 4, 256), 1), ((3, 256), 2)])
def test_the_advised_axes_give_the_mobiles(shape, n_new_axes):
    assert f"h[:{', None' * n_new_axes}]" in slips(overrides=array(*shape))
    mended = array(shape[0], *[1] * n_new_axes, *shape[1:])
    assert sp.load_scenario(overrides=mended).n_mobiles == shape[0]


@pytest.mark.parametrize(
    ("keys", "ending"),
    [
        ({"channel.carrier_hz": 915}, "write 915e6 for 915 MHz"),
        ({"channel.carrier_hz": "5,8"}, "write 5.8e9 for 5.8 GHz"),
        ({"channel.carrier_hz": 28}, "write 28e6 for 28 MHz, or 28e9 for 28 GHz"),
        ({"channel.carrier_hz": 5800}, "write 5800e6 for 5800 MHz"),
        ({"channel.carrier_hz": 5.8e6}, "write 5800000e3 for 5800000 kHz"),
        ({"waveform.sample_rate_hz": 0.25}, "write 0.25e6 for 0.25 MHz, or 0.25e9 for 0.25 GHz"),
        ({"waveform.sample_rate_hz": 20, "channel.carrier_hz": 2450}, "write 20e6 for 20 MHz"),
        ({"channel.delay_spread_s": 30}, "it is in seconds, so write 30e-9 for 30 ns"),
        ({"channel.profile": {"delays_s": [0, 40], "powers_db": [0, -3]}}, "write 40e-9 for 40 ns"),
        ({"impairments.echo_delays_s": [150]}, "write 150e-9 for 150 ns"),
        ({"channel.carrier_hz": 0}, "not 0.0"),
        ({"channel.carrier_hz": 1e16}, "not 1e+16"),
        ({"mobile.antennas": 3}, "not 3"),
    ],
)
def test_a_refusal_names_the_prefix_that_was_meant(keys, ending):
    with pytest.raises(sp.InputError) as refusal:
        sp.run(sp.load_scenario(overrides=keys))
    assert str(refusal.value).endswith(ending)


def test_a_captures_rate_in_megahertz():
    samples = np.ones(64, complex)
    (warning,) = open_capture(samples, sample_rate_hz=20).warnings
    assert warning.code == "sample-rate-option-low"
    assert "20e6" in warning
    assert "20 MHz" in warning
    assert open_capture(samples, sample_rate_hz=48e3).warnings == []


@pytest.mark.parametrize(
    ("ends", "ending"),
    [
        ([0, 19.96e6], "as offsets from the carrier, which start below zero: -9.98 to 9.98 MHz"),
        ([20e6 / 512, 20e6], "which start below zero: -9.980469 to 9.980469 MHz"),
        ([0, 3e9], "Otherwise set channel.carrier_hz within it"),
        ([0, 10e6], "start below zero, and sweep wider, or use a narrower waveform"),
        ([5790, 5810], "seem to be in MHz, so give them in hertz"),
        ([5.79, 5.81], "seem to be in GHz, so give them in hertz"),
        ([-10, 10], "seem to be in MHz, so give them in hertz"),
        ([-1e4, 1e4], "seem to be in kHz, so give them in hertz"),
        ([2.44e9, 2.46e9], "MHz; set channel.carrier_hz within it"),
        ([-5e6, 5e6], "MHz; sweep wider, or use a narrower waveform"),
    ],
)
def test_frequencies_that_miss_the_band_get_the_cure_that_fits(ends, ending):
    keys = {"response": np.full(512, 0.01 + 0j), "response_frequencies_hz": ends}
    with pytest.raises(sp.InputError) as refusal:
        sp.load_scenario({"channel": keys})
    assert str(refusal.value).endswith(ending)


def test_a_files_warning_lasts_as_long_as_its_content_and_is_no_key(written):
    scenario = sp.load_scenario({"waveform": written("w.toml", "")})
    assert codes(scenario, {"waveform": "default"}) == []
    assert codes(scenario, GAINS) == ["empty-settings-file"]
    assert scenario == sp.load_scenario({"waveform": scenario.resolved_waveform().to_dict()})
    assert scenario.to_dict().keys() == sp.load_scenario().to_dict().keys()


@pytest.mark.parametrize("text", ["", "\n \n", "# seed = 3\n", "[channel]\n# noise_dbm = -80\n[mobile]\n"])
def test_a_scenario_file_without_keys(written, text):
    path = written("my.toml", text)
    assert codes(path) == ["empty-settings-file"]
    assert "'my.toml'" in slips(path)
    assert sp.load_scenario(path).to_dict() == sp.load_scenario().to_dict()
    assert slips(written("my.toml", f"seed = 0\n{text}")) == ""


def test_a_waveform_file_without_keys(written):
    source = {"waveform": written("w.toml", "# fft_size = 64\n")}
    assert codes(source) == ["empty-settings-file"]
    assert "'w.toml'" in slips(source)
    assert slips({"waveform": written("w.toml", "fft_size = 256\n")}) == ""


COMMANDS = {
    "allocate": lambda scenario, _: sp.allocate(scenario),
    "run": lambda scenario, _: sp.run(scenario),
    "sweep": lambda scenario, _: sp.sweep(scenario, "base_station.power_w", [5, 10], draws=1),
    "rate_energy": lambda scenario, _: sp.rate_energy(scenario, draws=1),
    "timeline": lambda scenario, _: sp.timeline(scenario, seconds=0.1),
    "export": lambda scenario, folder: sp.export(scenario, radio="generic", out=folder),
    "emulate": lambda scenario, folder: sp.emulate(
        np.ones(4096, complex), folder, scenario=scenario, sample_rate_hz=20e6, power_w=1, split_ratio=0.5
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_warns_once(written, tmp_path, command):
    keys = {"channel.gains_file": written("g.csv", SERIES), "channel.noise_dbm": -174, "run.symbols": 20}
    scenario = sp.load_scenario(written("my.toml", ""), keys)
    warnings = COMMANDS[command](scenario, tmp_path / "out.sigmf-meta").warnings
    for code in ("empty-settings-file", "noise-below-thermal"):
        assert [line.code for line in warnings].count(code) == 1
