"""The headroom that an aware plan chooses, from the plan to a capture."""

import json
import math

import numpy as np
import pytest

import swipt_phy as sp
from benchmarks.accuracy.real_parts import headroom_goodput, scenario_of
from tests.sdr.bench import played
from tests.sdr.test_commands import swipt

DOWNLINK, B210 = "single-downlink-variable", {"radio": "usrp-b210"}
NEAR = {"mobile.distances_m": 30}


def headrooms(result):
    return result.dac_headroom_db, result.adc_headroom_db


def headroom_of(result):
    """In the file's own samples: full scale over a rail's RMS."""
    return -10 * math.log10(np.mean(abs(played(result)) ** 2) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (B210, (16, 16)),
        ({"radio": "hackrf"}, (13, 13)),
        ({"adc_bits": 6}, (None, 11)),
        (B210 | {"dac_headroom_db": 12, "adc_headroom_db": 9}, (16, 9)),
        (B210 | {"auto_headroom": False}, (12, 12)),
        (B210 | {"aware": False}, (12, 12)),
    ],
    ids=str,
)
def test_only_a_default_is_chosen_and_a_result_repeats_it(parts, expected):
    result = sp.allocate(scenario_of(DOWNLINK, parts))
    assert headrooms(result) == expected
    assert sp.allocate(result.to_dict()["scenario"]).to_dict() == result.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("bits", [4, 8, 12])
def test_the_choice_delivers_as_much_as_its_neighbours(bits):
    chosen_db = sp.allocate(scenario_of(DOWNLINK, {"dac_bits": bits})).dac_headroom_db
    others = [headroom_goodput(bits, chosen_db + step_db, 500) for step_db in (-4, -1, 1)]
    assert headroom_goodput(bits, symbols=500) > max(0.99 * max(others), 1.05 * others[0])


def test_a_converter_for_one_of_many_mobiles_gets_more():
    assert headrooms(sp.allocate(scenario_of("multi-downlink-variable", {"radio": "hackrf"}))) == (13, 14)


def test_a_leak_that_fills_the_adc_gets_no_room_for_rare_peaks():
    def plan(**parts):
        return sp.allocate(scenario_of("single-uplink-variable", B210 | parts, **{"channel.noise_dbm": -90}))

    leaking = plan(tone_isolation_db=10)
    assert headrooms(leaking) == (16, 12)
    assert (
        leaking.spectral_efficiency > 1.1 * plan(tone_isolation_db=10, adc_headroom_db=16).spectral_efficiency
    )
    assert headrooms(plan(tone_isolation_db=10, tone_cancellation="estimated")) == (12, 12)
    assert headrooms(plan(tone_isolation_db=100)) == (16, 16)


@pytest.mark.slow
def test_export_and_emulate_use_the_choice(tmp_path):
    exported = sp.export(scenario_of(DOWNLINK, B210, symbols=300, **NEAR), "usrp-b210", tmp_path)
    sent = exported.recordings[0]
    air = sp.emulate(sent.meta_path, tmp_path / "rx.sigmf-meta")
    got = sp.receive(air.meta_path, sent.meta_path, check=True)
    assert headrooms(exported) == (16, 16)
    assert headroom_of(sent) == pytest.approx(16, abs=0.2)
    assert 10 * math.log10(2 * air.full_scale_w / air.captured_w) == pytest.approx(16, abs=0.2)
    assert (got.verdict, sum(part.block_errors for part in got.subchannels)) == ("pass", 0)


@pytest.mark.slow
@pytest.mark.parametrize("is_scenario_given", [False, True])
def test_an_export_from_before_the_choice_keeps_its_12_db(is_scenario_given, tmp_path):
    scenario = scenario_of(DOWNLINK, B210, symbols=100)
    fixed = sp.load_scenario(scenario, {"impairments.auto_headroom": False})
    path = sp.export(fixed, "usrp-b210", tmp_path).recordings[0].meta_path
    metadata = json.loads(path.read_text())
    del metadata["global"]["swipt:scenario"]["impairments"]["auto_headroom"]
    path.write_text(json.dumps(metadata))
    air = sp.emulate(path, tmp_path / "rx.sigmf-meta", scenario=scenario if is_scenario_given else None)
    assert 10 * math.log10(2 * air.full_scale_w / air.captured_w) == pytest.approx(12, abs=0.2)


@pytest.mark.slow
def test_the_readmes_round_trip_gives_no_warning(tmp_path):
    swipt("init", "multi-uplink-variable", "--out", payload := tmp_path / "my.toml")
    scenario = sp.load_scenario("single-downlink-fixed", {"impairments": {"radio": "hackrf", "aware": True}})
    exported = sp.export(scenario, "hackrf", tmp_path / "iq", payload=payload)
    air = sp.emulate(sent := exported.recordings[0].meta_path, tmp_path / "rx.sigmf-meta")
    got = sp.receive(air.meta_path, sent, check=True)
    assert (*exported.warnings, *air.warnings, *got.warnings) == ()
    assert (got.verdict, got.payload) == ("pass", payload.read_bytes())
