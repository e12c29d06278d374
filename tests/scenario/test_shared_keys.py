"""The keys of shared links: as typed, as overrides, and written out again."""

import json
import re
from pathlib import Path

import pytest

import swipt_phy as sp
from swipt_phy.cli.options import scenario_from
from swipt_phy.scenario import scenario_toml, template

BENCH = Path(__file__).parents[2] / "examples" / "shared_bench.toml"
MULTI = "multi-downlink-variable"
TABLE = ((1e-3, 2e-3, 3e-3), (4e-3, 5e-3, 6e-3))


def typed(source, *settings):
    return scenario_from(source, list(settings), None)


@pytest.mark.parametrize(
    ("key", "value", "spellings"),
    [
        (
            "mobile.roles",
            ["both", "energy"],
            ["both,energy", "[Both, ENERGY]", "both energy", "['both','energy']"],
        ),
        ("mobile.weights", [1, 1.5, 2], ["1,1.5,2", "1; 1,5; 2", "[1 1.5 2]"]),
        ("mobile.circuit_power_dbm", [-3, 0, 5], ["-3,0,5", "[−3, 0, 5]", "-3 0 5"]),
        ("mobile.transmit_power_dbm", [-3, -6], ["-3,-6", "-3, -6"]),
        ("rate.snr_threshold_db", [10, 20], ["10, 20", "[10,20]"]),
        ("channel.owners", [0, 1, 1], ["0,1,1", "0 1 1"]),
        ("channel.owners", "chosen", ["Chosen", '"chosen"']),
        ("channel.downlink_gains", TABLE, ["[[1e-3,2e-3,3e-3],[4e-3,5e-3,6e-3]]"]),
    ],
)
def test_set_takes_them_as_people_type_them(key, value, spellings):
    for text in spellings:
        assert typed(MULTI, f"{key}={text}") == sp.load_scenario(MULTI, {key: value}), text


@pytest.mark.parametrize(
    ("first", "then", "counts"),
    [
        ({}, {"channel.subchannels": 8}, (8, 8)),
        ({}, {"channel.owners": [0, 1, 1]}, (2, 3)),
        ({"mobile.roles": ["both", "data"]}, {"channel.subchannels": 8}, (2, 8)),
        ({"mobile.roles": ["both", "data"]}, {"mobile.roles": "both"}, (2, 2)),
        ({"mobile.roles": ["both", "data"]}, {"mobile.roles": "both", "mobile.weights": [1, 2, 3]}, (3, 3)),
        ({"mobile.roles": ["both", "data"]}, {"mobile.roles": "both", "users": "single"}, (1, 5)),
        (
            {"mobile.circuit_power_dbm": [0, 3], "channel.subchannels": 6},
            {"mobile.circuit_power_w": 0},
            (2, 6),
        ),
        ({"channel.owners": [0, 1, 1]}, {"channel.owners": "chosen"}, (2, 3)),
        ({"channel.owners": [0, 1, 1]}, {"channel.owners": None, "channel.subchannels": 7}, (2, 7)),
        ({"mobile.weights": [1, 2], "channel.subchannels": 8}, {"channel.owners": [0, 1, 1]}, (2, 3)),
        ({"mobile.weights": [1, 2], "channel.subchannels": 8}, {"channel.downlink_gains": TABLE}, (2, 3)),
    ],
)
def test_an_override_changes_only_the_count_that_it_states(first, then, counts):
    scenario = sp.load_scenario(sp.load_scenario(MULTI, first), then)
    assert (scenario.n_mobiles, scenario.channel.subchannels) == counts


def test_counts_that_disagree_are_both_named():
    with pytest.raises(sp.InputError, match=r"mobile.roles: gives 4 mobiles, but mobile.distances_m gives 2"):
        typed(BENCH, "mobile.distances_m=[2, 3]")


def test_a_list_of_gains_keeps_each_mobile_on_its_own_subchannel():
    keys = {
        "policy": "optimal",
        "channel.downlink_gains": [0.01] * 3,
        "mobile.roles": ["energy", "both", "both"],
    }
    result = sp.allocate(sp.load_scenario(MULTI, keys))
    assert [stream.mobile for stream in result.subchannels] == [None, 1, 2]
    assert all(mobile.active for mobile in result.mobiles)
    with pytest.raises(sp.InputError, match="a row for each mobile"):
        sp.load_scenario(result.scenario, {"channel.owners": "chosen"})


@pytest.mark.parametrize(
    ("source", "keys"),
    [
        (BENCH, {"mobile.transmit_power_dbm": [0, 1, 2, 3]}),
        (BENCH, {"channel.owners": [1, 3, 2], "link": "uplink", "channel.scatterers": "array"}),
        (MULTI, {"channel.downlink_gains": TABLE, "policy": "optimal", "mobile.circuit_power_w": [0, 1e-3]}),
        (MULTI, {"channel.owners": [0, 1, 1], "policy": "equal", "rate.snr_threshold_db": [3, 9]}),
    ],
)
def test_a_stored_scenario_repeats_its_plan_and_warnings(source, keys, tmp_path):
    result = sp.allocate(sp.load_scenario(source, keys))
    stored = json.loads(json.dumps(result.to_dict()["scenario"]))
    (tmp_path / "given.toml").write_text(scenario_toml(result.scenario))
    (tmp_path / "whole.toml").write_text(scenario_toml(sp.load_scenario(stored)))
    for again in (stored, tmp_path / "given.toml", tmp_path / "whole.toml"):
        assert sp.allocate(again).to_dict() == result.to_dict()


@pytest.mark.parametrize(
    ("source", "keys"),
    [(BENCH, {}), (MULTI, {"channel.downlink_gains": TABLE, "mobile.circuit_power_w": [0, 1e-3]})],
)
def test_init_writes_values_that_load_again(source, keys, tmp_path):
    scenario = sp.load_scenario(source, keys)
    names = "distances_m|roles|weights|circuit_power_\\w+|subchannels|owners|downlink_gains|scatterers"
    names += "|elements|antenna_gain_dbi|carrier_hz"
    text = re.sub(rf"(?m)^# (({names}) = (?!.*unset by default))", r"\1", template(scenario))
    (tmp_path / "init.toml").write_text(text, encoding="utf-8")
    again = sp.load_scenario(tmp_path / "init.toml")
    assert again.mobile.circuit_power_w == pytest.approx(scenario.mobile.circuit_power_w)
    assert (again.mobile.roles, again.mobile.weights) == (scenario.mobile.roles, scenario.mobile.weights)
    for key in ("owners", "subchannels", "downlink_gains"):
        assert getattr(again.channel, key) == getattr(scenario.channel, key)
