"""A plan says what it does not know, and the key that it names is a cure."""

import math
from pathlib import Path

import pytest

import swipt_phy as sp
from swipt_phy.report.sections.link_budget import link_budget_table
from swipt_phy.report.view.link_budget import CIRCUIT_NEED
from tests.coded import coded

BENCH = Path(__file__).parents[2] / "examples" / "bench_915mhz.toml"
SHORT = {"run.symbols": 200, "base_station.elements": [4, 4], "mobile.distances_m": 4}
BLIND = [
    ({"rectenna.model": "linear"}, "rectenna.aware", True),
    ({"impairments.pa_backoff_db": 0}, "impairments.aware", True),
    ({"impairments.pa_backoff_db": 0, "rectenna.model": "linear"}, "impairments.aware", True),
    ({"impairments.excess_loss_db": 2}, "mobile.power_margin_db", 2),
    ({"rectenna.model": "linear", "policy": "td-ipt"}, "rectenna.aware", True),
]
OFF_CODES = {
    "rectenna.aware": "mobile-off-from-rectenna",
    "impairments.aware": "mobile-off-from-impairments",
    "mobile.power_margin_db": "mobile-off-from-excess-loss",
}


def about(words, result):
    return [line for line in result.warnings if words in line]


@pytest.mark.slow
def test_a_plan_says_that_it_does_not_know_the_rectenna():
    [line] = sp.allocate({"rectenna": {"model": "diode"}}).warnings
    assert (line.code, line.kind) == ("plan-ignores-rectenna", "model")
    assert "diode" in line
    assert "rectenna.aware = true" in line
    assert sp.allocate({"rectenna": {"model": "diode", "aware": True}}).warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "cure", "value"), BLIND, ids=str)
def test_the_key_that_is_named_powers_the_mobile(keys, cure, value):
    blind = sp.load_scenario(overrides=SHORT | keys)
    for scenario, is_powered in ((blind, False), (sp.load_scenario(blind, {cure: value}), True)):
        result = sp.run(scenario)
        assert result.mobiles[0].powered == is_powered
        swept = sp.sweep(scenario, "channel.draw", [0], draws=2, level="waveform")
        lines = coded(OFF_CODES[cure], result) + about("in 2 of 2 runs", swept)
        assert [f"Set {cure} " in line for line in lines] == ([] if is_powered else [True, True])


def test_a_resumed_sweep_still_counts_the_runs_with_mobiles_off(tmp_path):
    scenario = sp.load_scenario(overrides=SHORT | {"rectenna.model": "linear"})
    for _ in range(2):
        assert about(
            "in 1 of 1 runs", sp.sweep(scenario, "seed", [0], draws=1, level="waveform", out=tmp_path)
        )


@pytest.mark.parametrize(
    ("diode", "input_dbm", "better"),
    [("hsms-286x", -20, "sms7630"), ("sms7621", -30, "sms7630"), ("sms7630", 15, "hsms-286x")],
)
def test_a_diode_out_of_its_range_names_one_that_suits(diode, input_dbm, better):
    tone = [math.sqrt(1e-3 * 10 ** (input_dbm / 10))]
    poor, good = (sp.harvest(tone, 1e6, {"model": "diode", "diode": name}) for name in (diode, better))
    [line] = poor.warnings
    assert (line.code, line.kind, f'"{better}"' in line) == ("diode-out-of-range", "model", True)
    assert ("suits milliwatts" in line) == (diode == "hsms-286x")
    assert f"{100 * good.dc_w / good.rf_input_w:.2g} %" in line
    assert good.dc_w > 10 * poor.dc_w
    assert good.warnings == ()


def test_a_diode_in_its_range_or_without_input_is_silent():
    assert sp.harvest([0.1], 1e6, "diode").warnings == sp.harvest([0], 1e6, "diode").warnings == ()


@pytest.mark.slow
def test_a_link_that_its_diode_makes_infeasible_names_another():
    result = sp.allocate(sp.load_scenario(BENCH, {"rectenna.diode": "hsms-286x", "mobile.distances_m": 6}))
    assert not result.feasible
    [line] = coded("diode-out-of-range", result)
    assert '"sms7630"' in line


@pytest.mark.parametrize(
    ("keys", "last", "loss_db"),
    [
        ({"rectenna.efficiency": 0.1}, "harvest", 10),
        ({"rectenna.efficiency": 0.5, "mobile.power_margin_db": 7}, "harvest after the margin", 10.01),
    ],
)
def test_an_infeasible_link_budget_ends_below_the_need(keys, last, loss_db):
    rectenna = {"rectenna.model": "linear", "rectenna.aware": True}
    result = sp.allocate(sp.load_scenario(overrides=rectenna | keys))
    levels = {name: float(value) for name, value in link_budget_table(result).rows}
    assert not result.feasible
    assert levels["received, with ideal hardware"] > levels[CIRCUIT_NEED] > levels[last]
    assert levels["received, with ideal hardware"] - levels[last] == pytest.approx(loss_db, abs=0.011)
    short_db = 10 * math.log10(result.required_power_w / result.scenario.base_station.power_w)
    assert levels[CIRCUIT_NEED] - levels[last] == pytest.approx(short_db, abs=0.011)


def test_a_mobile_that_short_tones_starve_is_told_what_it_needs_while_they_last():
    """With a fifth of the slot for the tones, a circuit of 10 mW needs 40 mW, and 20 mW arrive."""
    scenario = sp.load_scenario(overrides={"channel.downlink_gains": [0.002] * 5})
    own = sp.Allocation(downlink_power_w=2.0, tone_share=0.2, tone_power_w=2.0)
    [line] = coded("harvest-below-need", sp.allocate(scenario, allocation=own))
    assert "50 %" in line
    assert "40 mW" in line


@pytest.mark.parametrize("name", ["downlink_power_w", "tone_power_w"])
@pytest.mark.parametrize(("each_w", "warns"), [(2.0, False), (2.01, True)])
def test_an_own_allocation_over_the_budget_says_so_without_a_run(name, each_w, warns):
    own = sp.Allocation(**{"downlink_power_w": 1.0, "tone_power_w": 1.0, name: each_w}, tone_share=0.5)
    lines = coded("allocation-over-budget", sp.allocate({}, allocation=own))
    assert ["10.05 W" in line for line in lines] == ([True] if warns else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "key"),
    [
        ({"pa_backoff_db": 0}, "pa_backoff_db"),
        ({"dac_bits": 10, "dac_headroom_db": 4}, "dac_headroom_db"),
        ({"pa_backoff_db": 12, "dac_bits": 10}, None),
    ],
    ids=str,
)
def test_a_diode_that_gets_clipped_data_is_doubted_where_its_harvest_is_off(parts, key):
    """The peaks are lost on a diode well above its turn-on power, and are what drives one near it."""
    keys = {f"impairments.{name}": value for name, value in parts.items()}
    keys |= {"impairments.aware": True, "run.symbols": 200, "rate.fec": "none"}
    weak = {"rectenna.model": "diode", "mobile.circuit_power_dbm": -30}
    results = sp.run(sp.load_scenario(BENCH, keys)), sp.run(sp.load_scenario(overrides=keys | weak))
    above, near = (
        each.mobiles[0].measured_harvest_w / each.mobiles[0].predicted_harvest_w for each in results
    )
    assert (above > 1.1, near < 0.9) == (bool(key), bool(key))
    for result in results:
        for code, cure in (
            ("harvest-of-compressed-data", "pa_backoff_db"),
            ("harvest-of-clipped-data", "dac_headroom_db"),
        ):
            assert [cure in line for line in coded(code, result)] == ([True] if key == cure else [])
