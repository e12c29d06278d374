"""Each check of the verdict, just inside and just outside its tolerance."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri

import swipt_phy as sp
from swipt_phy.chain.player import Player
from swipt_phy.channel import draw_channel, equal_frames
from swipt_phy.link.runs import play
from swipt_phy.link.verdict import judge
from swipt_phy.plan.planning import make_plan
from tests.coded import coded, codes

SHORT = {"rate.fec": "none", "run.symbols": 400}
DOWNLINK, UPLINK = "single-downlink-variable", "single-uplink-variable"


def run(preset, overrides=None, seed=None, **options):
    return sp.run(sp.load_scenario(preset, SHORT | (overrides or {}), seed), **options)


def played(preset, overrides=None):
    scenario = sp.load_scenario(preset, SHORT | (overrides or {}))
    plan = make_plan(draw_channel(scenario))
    return plan, play(plan, Player(scenario.seeds, equal_frames(scenario)[1]))


def with_harvest(seen, **fields):
    return replace(seen, harvests=[replace(seen.harvests[0], **fields)])


def loss_db(share):
    return -10 * math.log10(1 - share)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("tolerances", "fails"), [(0.9, False), (1.1, True)])
def test_the_harvest_is_held_to_its_tolerance_on_both_sides(side, tolerances, fails):
    plan, seen = played(DOWNLINK)
    expected_w = 0.01 + plan.prediction.neglected_w[0]
    moved = with_harvest(seen, rf_input_w=expected_w + side * tolerances * seen.harvests[0].rf_tolerance_w)
    word = "above" if side > 0 else "below"
    assert ["harvest" in line and word in line for line in judge(plan, moved).failures] == [True] * fails


@pytest.mark.slow
@pytest.mark.parametrize("preset", [DOWNLINK, UPLINK])
def test_the_harvests_tolerance_is_that_of_the_noise_alone(preset):
    """The scatter over seeds says what it should be."""
    fixed = {"channel.downlink_gains": [0.004] * 5, "channel.uplink_gains": [0.004] * 5, "run.symbols": 20}
    mobiles = [run(preset, fixed, seed).mobiles[0] for seed in range(150)]
    deviation_w = np.std([mobile.measured_harvest_w for mobile in mobiles])
    sigmas = -ndtri(2e-4 / 19 / 2)
    assert np.mean([mobile.harvest_tolerance_w for mobile in mobiles]) == pytest.approx(
        sigmas * deviation_w, rel=0.25
    )
    assert deviation_w < 1e-3 * mobiles[0].measured_harvest_w


@pytest.mark.slow
def test_a_diodes_tolerance_on_data_follows_its_scatter():
    keys = {"channel.downlink_gains": [0.004] * 5, "rectenna.model": "diode", "run.symbols": 100}
    mobiles = [run(DOWNLINK, keys, seed).mobiles[0] for seed in range(40)]
    deviation_w = np.std([mobile.measured_harvest_w for mobile in mobiles])
    assert 4 < np.mean([mobile.harvest_tolerance_w for mobile in mobiles]) / deviation_w < 8
    assert deviation_w < 0.005 * mobiles[0].measured_harvest_w


@pytest.mark.parametrize(("tolerances", "is_powered"), [(0.9, True), (1.1, False)])
def test_a_mobile_is_powered_within_one_tolerance(tolerances, is_powered):
    harvest = played(DOWNLINK)[1].harvests[0]
    assert harvest.is_enough_for(harvest.dc_w + tolerances * harvest.dc_tolerance_w) == is_powered


@pytest.mark.parametrize("symbols", [1, 7, 400])
@pytest.mark.parametrize("model", ["linear", "diode"])
def test_on_tones_one_per_cent_short_is_off(symbols, model):
    keys = {"rectenna.model": model, "run.symbols": symbols}
    harvest_w = run(UPLINK, keys | {"channel.noise_dbm": -100}).mobiles[0].measured_harvest_w
    for needed_w, is_powered in ((harvest_w, True), (harvest_w / 0.99, False)):
        assert run(UPLINK, keys | {"mobile.circuit_power_w": needed_w}).mobiles[0].powered == is_powered


def test_noise_cannot_excuse_one_per_cent_of_a_tone():
    harvest = played(UPLINK, {"run.symbols": 1, "channel.noise_dbm": -12})[1].harvests[0]
    assert harvest.dc_tolerance_w > 0.01 * harvest.dc_w
    assert harvest.is_enough_for(1.005 * harvest.dc_w)
    assert not harvest.is_enough_for(harvest.dc_w / 0.99)


def test_many_tones_on_diodes_power_no_mobile_that_falls_short():
    keys = {"policy": "td-ipt", "rectenna.model": "diode", "channel.subchannels": 32, "run.symbols": 100}
    result = run("multi-downlink-fixed", keys | {"mobile.power_margin_db": 3})
    assert all(mobile.powered == (mobile.measured_harvest_w > 0.0099) for mobile in result.mobiles)
    assert any(mobile.active and not mobile.powered for mobile in result.mobiles)


def test_on_data_half_a_per_cent_of_hidden_loss_turns_the_mobile_off():
    result = run(DOWNLINK, {"impairments.excess_loss_db": loss_db(0.005), "run.symbols": 100})
    assert not result.mobiles[0].powered
    assert sum("stays off" in line for line in result.failures) == 1


@pytest.mark.parametrize(("tolerances", "fails"), [(-1.1, True), (-0.9, False), (5, False)])
def test_a_rectennas_output_may_not_fall_below_the_plan(tolerances, fails):
    plan, seen = played(UPLINK, {"rectenna.model": "linear", "rectenna.aware": True})
    moved = with_harvest(
        seen, dc_w=plan.prediction.harvest_w[0] + tolerances * seen.harvests[0].dc_tolerance_w
    )
    assert ["mobile 0: harvest" in line for line in judge(plan, moved).failures] == [True] * fails


def test_a_mobile_that_stays_off_fails_by_itself():
    plan, seen = played(DOWNLINK)
    (line,) = judge(plan, replace(with_harvest(seen, dc_w=0.009), powered=np.array([False]))).failures
    assert line == "mobile 0: stays off, 1 mW short of the 10 mW that its circuit needs"


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("tolerances", "fails"), [(0.9, False), (1.1, True)])
def test_the_snr_is_held_to_its_tolerance_on_both_sides(side, tolerances, fails):
    plan, seen = played(DOWNLINK)
    check = judge(plan, seen).streams[2]
    assert check.tolerance_db == pytest.approx(-ndtri(2e-4 / 19 / 2) * 4.343 / math.sqrt(400 * 36), rel=0.02)
    plan.prediction.snrs[2] = 10 ** ((check.measured_snr_db - side * tolerances * check.tolerance_db) / 10)
    lines = [line for line in judge(plan, seen).failures if ": SNR" in line]
    assert [line.startswith("stream 2") and ("above" in line) == (side > 0) for line in lines] == [
        True
    ] * fails


def test_a_link_that_is_better_than_predicted_fails():
    result = run(UPLINK, {"impairments.excess_loss_db": -0.5})
    assert sum("dB above the predicted" in line for line in result.failures) == 5


def test_uncoded_goodput_stays_within_the_fixed_rate():
    result = run("single-downlink-fixed", {"policy": "equal", "rate.snr_threshold_db": 0})
    assert result.goodput == pytest.approx(1) == result.spectral_efficiency


def test_uncoded_goodput_of_a_faint_stream_is_not_that_of_chance():
    faint = {"mobile.circuit_power_w": 0, "policy": "equal", "run.symbols": 100}
    for seed in range(5):
        result = run(DOWNLINK, faint | {"channel.downlink_gains": [5e-12] * 5}, seed)
        assert result.goodput <= result.spectral_efficiency
        assert "snr-unmeasurable" in codes(result)
    # Hard decisions keep 2 / π of the capacity.
    result = run(DOWNLINK, faint | {"channel.downlink_gains": [2e-8] * 5, "run.symbols": 2000})
    assert result.goodput == pytest.approx(2 / math.pi * result.spectral_efficiency, rel=0.06)


def test_a_complex_allocation_is_refused():
    with pytest.raises(sp.InputError, match="downlink_power_w: must be real"):
        sp.allocate(DOWNLINK, allocation=sp.Allocation(downlink_power_w=np.full(5, 1 + 1j)))


def test_an_own_allocation_just_short_says_that_nothing_arrives():
    gains = {"channel.downlink_gains": [0.001] * 5}
    result = run(DOWNLINK, gains, allocation=sp.Allocation(downlink_power_w=[1.99] * 5))
    assert (result.verdict, result.goodput, result.mobiles[0].powered) == ("pass", 0, False)
    assert codes(result)[:2] == ["harvest-below-need", "allocation-serves-no-stream"]
    assert "0.5 %" in result.warnings[0]
    assert "10 mW" in result.warnings[0]


def test_evm_is_the_error_vector_of_the_equalised_symbols():
    result = run(DOWNLINK, {"run.symbols": 100}, keep_samples=True)
    error = result.stages["stream1/received"] - result.stages["stream1/sent"]
    assert result.subchannels[1].evm_percent == pytest.approx(
        100 * np.sqrt(np.mean(abs(error) ** 2)), rel=1e-4
    )


@pytest.mark.parametrize("isolation_db", [0, 40])
def test_one_jammed_subcarrier_costs_its_own_capacity_and_no_more(isolation_db):
    result = run(
        UPLINK, {"impairments.tone_cancellation": "off", "impairments.tone_isolation_db": isolation_db}
    )
    stream = max(result.subchannels, key=lambda each: each.tone_power_w)
    expected = (1 + 10 ** (stream.predicted_snr_db / 10)) ** (35 / 36) - 1
    assert stream.effective_snr_db == pytest.approx(10 * math.log10(expected), abs=0.2)


def test_a_jammed_fixed_rate_stream_is_not_lifted_by_its_wide_tolerance():
    result = run("multi-uplink-fixed", {"impairments.tone_cancellation": "off", "run.symbols": 4000})
    assert result.measured_spectral_efficiency == 0


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_run_too_short_to_measure_a_diode_powers_nothing_and_says_so(seed):
    result = run(DOWNLINK, {"rectenna.model": "diode", "run.symbols": 1}, seed)
    assert (result.mobiles[0].powered, result.goodput) == (False, 0)
    assert result.failures or "run-too-short-for-harvest" in codes(result)


def test_powers_just_over_the_budget_fail_at_any_length():
    result = run(DOWNLINK, {"run.symbols": 1}, allocation=sp.Allocation(downlink_power_w=[2.002] * 5))
    assert "over the budget" in result.failures[0]


def test_a_given_split_that_starves_the_mobile_is_named_with_its_shortfall():
    own = sp.Allocation(downlink_power_w=[1.99] * 5, split_ratio=[0.5])
    scenario = sp.load_scenario(DOWNLINK, {"channel.downlink_gains": [0.002] * 5})
    [line] = coded("harvest-below-need", sp.allocate(scenario, allocation=own))
    assert "0.5 %" in line
    assert "10 mW" in line
