import pickle
import re

import pytest

from swipt_phy import PRESETS, Allocation, InputError, allocate, load_scenario
from swipt_phy.scenario import scenario_toml, template


def test_defaults_are_the_papers():
    single, multi = load_scenario("single-downlink-fixed"), load_scenario("Multi_Uplink_Fixed")
    assert (single.base_station.power_w, multi.base_station.power_w) == (10, 20)
    assert (single.rate.snr_threshold_db, multi.rate.snr_threshold_db) == (30, 7)
    assert (single.mobile.distances_m, multi.mobile.distances_m) == ((100,), (50, 80, 100, 150, 200))
    assert [s.mobile.circuit_power_w for s in (single, multi)] == pytest.approx([0.01, 0.00316228])
    assert single.array_shape == (39, 39)


def test_defaults_follow_an_override():
    changed = load_scenario(load_scenario("single-downlink-fixed"), {"users": "multi", "link": "uplink"})
    assert changed == load_scenario("multi-uplink-fixed")


def test_an_override_in_one_unit_replaces_the_other():
    in_watts = load_scenario({"base_station": {"power_dbm": 30}}, {"base_station.power_w": 2})
    assert in_watts.base_station.power_w == 2
    assert load_scenario(in_watts, {"Base_Station.Power_dBm": 30}).base_station.power_w == 1


def test_elements_replace_the_aperture():
    scenario = load_scenario(overrides={"base_station.elements": [4, 8]})
    assert scenario.base_station.aperture_m2 == pytest.approx(32 * (299_792_458 / 5.8e9 / 2) ** 2)
    assert load_scenario(scenario, {"base_station.aperture_m2": 1}).array_shape == (39, 39)


def test_files_are_found_beside_the_scenario_and_read_into_it(tmp_path):
    folder = tmp_path / "mesures d'été"
    folder.mkdir()
    (folder / "gains.csv").write_text("downlink_gain_db,uplink_gain\n-20,0.001\n-30,0.002\n")
    (folder / "wave.toml").write_text("fft_size = 64\nused_subcarriers = 40\n")
    (folder / "link.toml").write_text(
        'users = "multi"\nwaveform = "wave.toml"\n[channel]\ngains_file = "gains.csv"'
    )
    scenario = load_scenario(folder / "link.toml")
    for file in folder.iterdir():
        file.unlink()
    assert scenario.channel.downlink_gains == pytest.approx((0.01, 0.001))
    assert (scenario.n_mobiles, scenario.resolved_waveform().fft_size) == (2, 64)
    assert load_scenario(scenario.to_dict()) == scenario


@pytest.mark.parametrize("preset", PRESETS)
def test_every_written_form_loads_back(preset, tmp_path):
    overrides = {
        "waveform.description": 'a "b"\\\n\x7fé',
        "rectenna.model": "diode",
        "channel.noise_dbm": -31.7,
    }
    scenario, path = load_scenario(preset, overrides, seed=2**62 + 1), tmp_path / "s.toml"
    path.write_text(scenario_toml(scenario), encoding="utf-8")
    assert load_scenario(path) == load_scenario(scenario.to_dict()) == pickle.loads(pickle.dumps(scenario))


@pytest.mark.parametrize("preset", PRESETS)
def test_the_template_shows_the_true_defaults(preset, tmp_path):
    text, path = template(load_scenario(preset)), tmp_path / "s.toml"
    for written in (text, re.sub(r"(?m)^# (\w+ = (?!.*unset by default))", r"\1", text)):
        path.write_text(written, encoding="utf-8")
        assert allocate(path) == allocate(preset)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"mobile.distance_m": 5}, r"mobile.distance_m: unknown key; did you mean mobile.distances_m"),
        ({"power_w": 5}, r"did you mean base_station.power_w"),
        ({"policy.x": 5}, "policy"),
        ({"base_station.power_w": float("nan")}, "base_station.power_w"),
        ({"mobile.circuit_power_w": -1}, "mobile.circuit_power_w"),
        (
            {"channel.downlink_gains": [0.1], "channel.uplink_gains": [0.1, 0.1]},
            "channel.uplink_gains: gives 2",
        ),
        ({"channel.downlink_gains": [1.5]}, "channel.downlink_gains"),
        ({"channel.downlink_gains": [0.1], "link": "uplink"}, "channel.uplink_gains"),
        ({"mobile.angles_deg": [1, 2]}, "mobile.angles_deg"),
        ({"mobile.distances_m": [10, 20]}, "mobile.distances_m"),
        ({"mobile.distances_m": 3}, "mobile.distances_m: at 3 m the path gain passes 1"),
        ({"channel.subchannels": 10**9}, "channel.subchannels"),
        ({"base_station.elements": [10**5, 10**5]}, "base_station.elements"),
        ({"base_station.aperture_m2": 1e6}, "base_station.aperture_m2"),
        ({"waveform.fft_size": 2**30}, "fft_size"),
        ({"waveform": "defualt"}, "waveform: .*did you mean default"),
        ({"channel.gains_file": "absent.csv"}, "channel.gains_file"),
        ({"format": 2}, "format"),
    ],
)
def test_bad_input_names_its_key(overrides, message):
    with pytest.raises(InputError, match=message) as caught:
        load_scenario(overrides=overrides)
    assert "\n" not in str(caught.value)


def test_an_override_written_as_a_table_replaces_what_a_dotted_one_does():
    small = load_scenario(PRESETS[0], {"base_station.elements": [8, 8]})
    assert load_scenario(small, {"base_station": {"aperture_m2": 2}}).base_station.aperture_m2 == 2


def test_arguments_of_the_wrong_kind_are_named():
    with pytest.raises(InputError, match=r"^scenario: must be"):
        load_scenario(None)
    with pytest.raises(InputError, match=r"^overrides: must be a mapping"):
        load_scenario(PRESETS[0], ["seed=1"])
    with pytest.raises(InputError, match=r"^downlink_power_w: must be at most"):
        allocate(PRESETS[0], allocation=Allocation(downlink_power_w=[1e300] * 5))
