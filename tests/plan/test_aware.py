"""Plans for hardware impairments, against their samples."""

from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from benchmarks.accuracy.real_parts import ALONE, gaps, random_mix, scenario_of
from swipt_phy import control
from swipt_phy.channel import draw_gains
from swipt_phy.plan.problem import problem_of
from tests.coded import coded, codes

EXAMPLE = Path(__file__).parents[2] / "examples" / "real_parts.toml"
DOWNLINK = "single-downlink-variable"
QUIET_UPLINK = {"channel.noise_dbm": -58, "rate.snr_threshold_db": 22}


@pytest.mark.slow
@pytest.mark.parametrize("name", ALONE)
@pytest.mark.parametrize("preset", [DOWNLINK, "multi-downlink-variable", "single-uplink-variable"])
def test_each_part_alone_is_predicted(name, preset):
    keys = {"rate.fec": "none"} | (QUIET_UPLINK if "uplink" in preset else {})
    if "multi" in preset and name == "amplifier":
        keys |= {"base_station.elements": [3, 8], "mobile.distances_m": [6, 8, 10, 11, 12]}
    symbols = 6000 if "clipping" in name else 1500
    result = sp.run(sp.load_scenario(scenario_of(preset, ALONE[name], **keys), {"run.symbols": symbols}))
    assert result.feasible
    assert result.failures == ()
    snr_gap_db, harvest_gap_percent = gaps(result)
    assert abs(snr_gap_db) < 0.3
    assert abs(harvest_gap_percent) < 2
    for stream in result.subchannels:
        if stream.losses_db is not None and "clipping" not in name:
            assert stream.ideal_snr_db - sum(stream.losses_db.values()) == pytest.approx(
                stream.predicted_snr_db, abs=0.02
            )


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"mobile_cfo_hz": [0, 30000, 0], "receiver": "perfect"},
        {"mobile_cfo_hz": [0, 9000, -9000]},
        {"mobile_delay_s": [0, 4e-6, 0], "receiver": "perfect"},
        {"dac_bits": 5, "iq_gain_db": 1},
    ],
    ids=str,
)
def test_uplink_mobiles_in_one_spot_disturb_each_other_as_predicted(parts):
    crowded = {"mobile.distances_m": [60, 100, 120], "mobile.angles_deg": [0] * 3, "channel.noise_dbm": -62}
    result = sp.run(
        scenario_of(
            "multi-uplink-variable",
            parts,
            symbols=4000,
            **crowded | {"mobile.circuit_power_dbm": -10, "policy": "equal"},
        )
    )
    assert result.failures == ()
    assert abs(gaps(result)[0]) < 0.3
    assert sum(s.block_errors for s in result.subchannels) < 0.03 * sum(s.blocks for s in result.subchannels)
    assert max(stream.losses_db["other mobiles"] for stream in result.subchannels) > 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1032))
def test_every_configuration_and_policy_works_on_a_mix_of_parts(seed):
    result = sp.run(random_mix(seed, symbols=100))
    assert result.failures == ()
    assert all(mobile.powered for mobile in result.mobiles if mobile.active)
    if result.feasible:
        assert result.goodput > 0.5 * result.spectral_efficiency > 0
        return
    # A plan that serves nothing must name a budget or a threshold at which it would.
    if result.required_power_w is None:
        eased = {"rate.snr_threshold_db": result.ceiling_db - 0.2, "base_station.power_w": 1e5}
    else:
        eased = {"base_station.power_w": 1.001 * result.required_power_w}
    assert sp.allocate(sp.load_scenario(result.scenario, eased)).feasible
    if result.scenario.policy == "optimal":
        for shares in np.eye(len(result.subchannels)):
            alone = sp.Allocation(downlink_power_w=0.99 * result.scenario.base_station.power_w * shares)
            assert not sp.allocate(result.scenario, allocation=alone).feasible


def test_a_stream_under_spurs_of_the_leak_still_decodes():
    result = sp.run(scenario_of("single-uplink-variable", ALONE["leak"], symbols=400, **QUIET_UPLINK))
    assert sum(stream.block_errors for stream in result.subchannels) <= 1
    assert result.goodput > 0.5 * result.spectral_efficiency
    assert min(stream.effective_snr_db - stream.measured_snr_db for stream in result.subchannels) > 8


@pytest.mark.slow
def test_the_example_delivers_without_margins():
    result = sp.run(EXAMPLE)
    assert (result.scenario.rate.margin_db, result.scenario.mobile.power_margin_db) == (0, 0)
    assert (result.verdict, result.mobiles[0].powered) == ("pass", True)
    assert result.goodput >= 7


@pytest.mark.slow
@pytest.mark.parametrize("preset", sp.PRESETS)
def test_a_hidden_decibel_fails(preset):
    parts = {"radio": "usrp-b210", "phase_noise_linewidth_hz": 3, "pointing_error_deg": 0.3}
    assert sp.run(scenario_of(preset, parts, symbols=500)).verdict == "pass"
    assert sp.run(scenario_of(preset, parts | {"excess_loss_db": 1}, symbols=500)).verdict == "fail"


@pytest.mark.parametrize("preset", sp.PRESETS)
def test_with_ideal_parts_nothing_changes(preset):
    def fields(aware):
        played = sp.run(sp.load_scenario(preset, {"impairments.aware": aware, "run.symbols": 100}))
        result = played.to_dict()
        for stream in result["subchannels"]:
            assert stream.pop("ideal_snr_db") == (stream["predicted_snr_db"] if aware else None)
            assert not stream.pop("losses_db")
        warnings = [w for w in played.warnings if not (w.code == "idle-key" and "impairments.aware" in w)]
        return result | {"scenario": None, "warnings": warnings}

    assert fields(True) == fields(False)


@pytest.mark.slow
@pytest.mark.parametrize("preset", sp.PRESETS)
@pytest.mark.parametrize("policy", ["optimal", "td-ipt", "equal"])
def test_nearly_ideal_parts_give_nearly_the_papers_plan(preset, policy):
    for seed in range(5):
        ideal = sp.load_scenario(preset, {"policy": policy, "mobile.power_margin_db": 0.05}, seed)
        rate = sp.allocate(ideal).spectral_efficiency
        if policy == "td-ipt" and "uplink" in preset:
            # That runs the paper's algorithm on half a slot. An aware plan seeks the optimum there.
            problem = problem_of(sp.load_scenario(ideal, {"policy": "optimal"}))
            rate = control.solve(problem, "optimal", *draw_gains(ideal, 0, 1)).spectral_efficiency[0] / 2
        aware = sp.allocate(scenario_of(preset, {"dac_bits": 22, "dac_headroom_db": 20}, seed, policy=policy))
        assert aware.spectral_efficiency == pytest.approx(rate, rel=0.01)


def test_a_stream_at_its_ceiling_gives_its_power_to_others():
    parts = {"phase_noise_linewidth_hz": 200}
    near_and_far = {"channel.downlink_gains": [0.1, 0.002, 0.002]}
    ideal = sp.allocate(sp.load_scenario("multi-downlink-variable", near_and_far))
    aware = sp.allocate(scenario_of("multi-downlink-variable", parts, **near_and_far))
    papers = sp.Allocation(downlink_power_w=[stream.downlink_power_w for stream in ideal.subchannels])
    assert aware.subchannels[0].downlink_power_w < 0.6 * ideal.subchannels[0].downlink_power_w
    assert aware.spectral_efficiency > sp.allocate(aware.scenario, allocation=papers).spectral_efficiency
    assert not aware.provably_optimal


@pytest.mark.slow
@pytest.mark.parametrize("preset", [DOWNLINK, "multi-downlink-variable", "multi-uplink-variable"])
def test_no_random_powers_beat_the_plan(preset):
    small = {"channel.subchannels": 3, "channel.noise_dbm": -40, "base_station.power_w": 40}
    scenario = scenario_of(
        preset, {"dac_bits": 6, "phase_noise_linewidth_hz": 50, "iq_gain_db": 0.2}, **small
    )
    rates = [
        sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=39.9 * shares)).spectral_efficiency
        for shares in np.random.default_rng(0).dirichlet([1] * 3, 150)
    ]
    assert 0.995 < sp.allocate(scenario).spectral_efficiency / max(rates) < 1.03


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "part"),
    [({"pa_backoff_db": 3}, "amplifier"), ({"phase_noise_linewidth_hz": 300}, "phase noise")],
)
@pytest.mark.parametrize("preset", ["single-downlink-fixed", "multi-downlink-fixed"])
def test_a_rate_above_the_ceiling_is_infeasible_by_name(preset, parts, part):
    result = sp.allocate(scenario_of(preset, parts))
    assert (result.feasible, result.ceiling_part, result.required_power_w) == (False, part, None)
    assert part in coded("sinr-ceiling", result)[0]
    for step_db, is_feasible in ((-0.2, True), (0.2, False)):
        keys = {"rate.snr_threshold_db": result.ceiling_db + step_db, "base_station.power_w": 1e5}
        assert sp.allocate(scenario_of(preset, parts, **keys)).feasible == is_feasible


@pytest.mark.slow
@pytest.mark.parametrize("preset", sp.PRESETS)
def test_an_infeasible_plan_says_what_it_needs(preset):
    hungry = scenario_of(
        preset, {"pointing_error_deg": 1, "adc_bits": 10}, **{"mobile.circuit_power_dbm": 35}
    )
    required_w = sp.allocate(hungry).required_power_w
    for factor in (0.999, 1.001):
        assert sp.allocate(
            sp.load_scenario(hungry, {"base_station.power_w": factor * required_w})
        ).feasible == (factor > 1)


@pytest.mark.slow
def test_a_run_that_fails_for_its_parts_says_what_to_set():
    result = sp.run(sp.load_scenario(DOWNLINK, {"impairments.radio": "usrp-b210", "run.symbols": 500}))
    assert result.verdict == "fail"
    assert "plan-ignores-impairments" in codes(result)


def test_a_closed_form_out_of_its_range_warns():
    assert codes(sp.allocate(scenario_of(DOWNLINK, {"dac_bits": 2})))[0] == "coarse-dac"
    coarse_adc = {"adc_bits": 4, "adc_headroom_db": 24}  # a step of twice the RMS
    assert codes(sp.allocate(scenario_of(DOWNLINK, coarse_adc)))[0] == "coarse-adc"


def test_a_stream_too_weak_to_find_is_not_counted_on():
    keys = {"policy": "equal", "channel.noise_dbm": -15}
    result = sp.run(scenario_of("single-uplink-variable", {"cfo_hz": 1e4}, symbols=200, **keys))
    assert (result.verdict, result.feasible) == ("pass", False)
    assert codes(result)[0] == "stream-below-acquisition"


@pytest.mark.slow
def test_an_analytic_sweep_plans_each_draw_for_the_parts():
    scenario = scenario_of("multi-downlink-variable", {"pointing_error_deg": 1})
    (row,) = sp.sweep(scenario, "impairments.pa_backoff_db", [5], draws=3).rows
    draws = [{"impairments.pa_backoff_db": 5, "channel.draw": draw} for draw in range(3)]
    rates = [sp.allocate(sp.load_scenario(scenario, keys)).spectral_efficiency for keys in draws]
    assert row.spectral_efficiency == pytest.approx(np.mean(rates))


@pytest.mark.slow
def test_an_export_takes_the_plans_mcs(tmp_path):
    scenario = sp.load_scenario(EXAMPLE, {"run.symbols": 100})
    exported = sp.export(scenario, "usrp-b210", tmp_path / "out").recordings[0].subchannels
    assert [(s.qam, s.code_rate) for s in exported] == [
        (s.qam, s.code_rate) for s in sp.run(scenario).subchannels
    ]


@pytest.mark.slow
def test_the_budget_predicts_each_loss():
    result = sp.budget(sp.load_scenario(EXAMPLE, {"run.symbols": 300}))
    for row in (*result.effects, result.together):
        assert row.predicted_snr_loss_db == pytest.approx(row.snr_loss_db, abs=0.3)
        assert row.predicted_harvest_loss_db == pytest.approx(row.harvest_loss_db, abs=0.09)
        assert row.aware_goodput > 7


@pytest.mark.slow
def test_a_round_that_sends_nothing_is_not_the_last():
    """Its probe must stand above the rounding of the noise, or the next round sees no way on."""
    keys = {"impairments.adc_bits": 10, "channel.noise_figure_db": 7, "impairments.aware": True}
    for draw in range(8):
        scenario = sp.load_scenario("multi-uplink-fixed", keys | {"channel.draw": draw})
        even = sp.allocate(sp.load_scenario(scenario, {"policy": "equal"}))
        assert sp.allocate(scenario).spectral_efficiency >= max(even.spectral_efficiency, 1.5)


@pytest.mark.parametrize("policy", ["td-ipt", "time-switching"])
def test_a_divided_slot_without_circuit_power_reaches_ideal_parts(policy):
    keys = {"policy": policy, "mobile.circuit_power_w": 0}
    real = keys | {"impairments.adc_bits": 14, "impairments.aware": True}
    ideal, aware = (sp.allocate(sp.load_scenario(DOWNLINK, each)) for each in (keys, real))
    assert aware.spectral_efficiency == pytest.approx(ideal.spectral_efficiency, rel=0.01)
