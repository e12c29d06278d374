"""Multipath profiles against their tables and Sionna, and links over them."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import swipt_phy as sp
from swipt_phy.channel import at_draw, draw_channel
from swipt_phy.channel.draws import shadowed_gains
from swipt_phy.channel.multipath import common_responses, draw_common_taps, draw_taps
from swipt_phy.scenario import scenario_toml

# The published RMS delay spread (the TDL's at 50 ns) and the first tap's K-factor.
TABLES = {
    "tdl-a": (50e-9, None),
    "tdl-b": (50e-9, None),
    "tdl-c": (50e-9, None),
    "tdl-d": (49.7e-9, 13.3),
    "tdl-e": (50.0e-9, 22),
    "tgn-b": (15.6e-9, None),
    "tgn-d": (50.2e-9, 3),
    "hiperlan-b": (99.0e-9, None),
}
SIONNA = json.loads(Path(__file__).with_name("tdl-sionna.json").read_text())
SPACING_HZ = 20e6 / 256
OWN = {"delays_s": [0, 1e-8, 4.3e-7], "powers_db": [0, -3, -6], "k_factor_db": 6}


def scenario_of(profile, preset="single-downlink-variable", seed=0, **keys):
    return sp.load_scenario(
        preset, {"channel.profile": profile, "channel.delay_spread_s": 50e-9} | keys, seed
    )


def draw_profile_responses(scenario):
    taps = draw_common_taps(scenario)
    return np.array([common_responses(scenario, taps, direction) for direction in (0, 1)])


def unit_responses(profile):
    """100 mobiles far away, with two antennas in two directions, over 60 draws."""
    scenario = scenario_of(profile, "multi-downlink-variable", **{"mobile.distances_m": [1e3] * 100})
    bins = [0, *(round(lag_hz / SPACING_HZ) for lag_hz in SIONNA["lags_hz"])]
    shapes = np.array([draw_profile_responses(at_draw(scenario, draw))[..., bins] for draw in range(60)])
    return shapes.reshape(-1, len(bins)) / np.sqrt(shadowed_gains(scenario)[:, 0][0])


@pytest.mark.slow
@pytest.mark.parametrize("profile", TABLES)
def test_delay_spread_and_k_factor(profile):
    table, (spread_s, k_factor_db) = scenario_of(profile).channel.resolved_profile(), TABLES[profile]
    taps, delays_s = draw_taps(table, (100_000,), [np.random.default_rng(0)]), np.array(table.delays_s)
    powers = np.mean(abs(taps) ** 2, axis=0)
    assert powers.sum() == pytest.approx(1, rel=0.01)
    assert np.sqrt(np.cov(delays_s, aweights=powers, ddof=0)) == pytest.approx(spread_s, rel=0.01)
    k_factor = abs(taps[:, 0].mean()) ** 2 / taps[:, 0].var()
    assert k_factor == pytest.approx(
        0 if k_factor_db is None else 10 ** (k_factor_db / 10), rel=0.02, abs=1e-3
    )


@pytest.mark.parametrize("profile", ["tdl-a", "tdl-b", "tdl-c"])
def test_the_tables_are_normalised_to_their_last_digits(profile):
    table = scenario_of(profile).channel.resolved_profile()
    variance = np.cov(table.delays_s, aweights=10 ** (np.array(table.powers_db) / 10), ddof=0)
    assert np.sqrt(variance) == pytest.approx(50e-9, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("profile", TABLES)
def test_frequency_correlation_and_sionnas_statistics(profile):
    responses, table = unit_responses(profile), scenario_of(profile).channel.resolved_profile()
    correlations = (responses[:, 1:] * responses[:, :1].conj()).mean(axis=0)
    powers = 10 ** (np.array(table.powers_db) / 10)
    expected = np.exp(-2j * np.pi * np.outer(SIONNA["lags_hz"], table.delays_s)) @ powers / powers.sum()
    np.testing.assert_allclose(correlations, expected, atol=4 / np.sqrt(len(responses)))
    if peer := SIONNA.get(profile):
        theirs = np.array(peer["correlation_real"]) + 1j * np.array(peer["correlation_imag"])
        np.testing.assert_allclose(correlations, theirs, atol=0.012)
        quantiles_db = np.quantile(20 * np.log10(abs(responses)), SIONNA["chances"])
        np.testing.assert_allclose(quantiles_db[1:], peer["gain_quantiles_db"][1:], atol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("preset", sp.PRESETS)
@pytest.mark.parametrize("policy", ["paper", "optimal", "equal", "td-ipt"])
def test_the_verdict_holds_and_the_blocks_arrive(preset, policy):
    lost = sent = 0
    for seed, profile in enumerate([*TABLES, OWN]):
        result = sp.run(scenario_of(profile, preset, seed, policy=policy, **{"run.symbols": 200}))
        assert result.failures == ()
        assert result.measured_spectral_efficiency == pytest.approx(result.spectral_efficiency, abs=0.06)
        lost += sum(stream.block_errors for stream in result.subchannels)
        sent += sum(stream.blocks for stream in result.subchannels)
    assert lost <= 2 + 0.01 * sent


@pytest.mark.parametrize("preset", ["single-downlink-fixed", "multi-downlink-fixed", "multi-uplink-fixed"])
def test_a_fixed_rate_reaches_its_threshold_in_effective_snr(preset):
    scenarios = [scenario_of("hiperlan-b", preset, seed, **{"mobile.antennas": 1}) for seed in range(10)]
    served = [
        s for each in scenarios for s in sp.allocate(each).subchannels if s.predicted_snr_db is not None
    ]
    assert max(stream.predicted_snr_db - stream.effective_snr_db for stream in served) > 0.2
    threshold_db = scenarios[0].rate.snr_threshold_db
    assert [stream.effective_snr_db for stream in served] == pytest.approx([threshold_db] * len(served))


@pytest.mark.slow
@pytest.mark.parametrize(("circuit_w", "early"), [(1e-2, 0.9), (3e-3, 0.1), (0, 0.5)])
def test_the_optimal_fixed_rate_costs_what_a_search_over_subsets_and_splits_finds(circuit_w, early):
    keys = {"mobile.antennas": 1, "mobile.circuit_power_w": circuit_w, "channel.noise_before_splitter": early}
    subsets = np.array(list(itertools.product((0, 1), repeat=5)))
    splits = (1 / (1 + np.geomspace(1e-7, 1e6, 20_000)))[:, None]
    n_served = []
    for seed in range(6):
        scenario = scenario_of("hiperlan-b", "single-downlink-fixed", seed, policy="optimal", **keys)
        channel, result = draw_channel(scenario), sp.allocate(scenario)
        gains = channel.downlink_gains
        means = [
            brentq(lambda snr, row=row: np.log1p(snr * row).mean() - np.log(1001), 1, 1e9)
            for row in channel.relative_subcarrier_gains
        ]
        noises_w = 1e-6 * (early + (1 - early) / splits)
        missing_w = np.maximum(circuit_w / (1 - splits) - noises_w * (subsets @ means), 0)
        costs_w = (noises_w * (subsets @ (means / gains)) + missing_w / gains.max()).min(axis=0)
        most = subsets.sum(axis=1)[costs_w <= 10].max(initial=0)
        assert result.spectral_efficiency == pytest.approx(most * np.log2(1001) / 5)
        least_w = costs_w[subsets.sum(axis=1) == most].min() if most else 0
        assert sum(s.downlink_power_w for s in result.subchannels) == pytest.approx(least_w, rel=1e-3)
        n_served.append(most)
    assert len(set(n_served)) > 1


def test_power_control_sees_the_mean_gain_under_the_best_weights():
    scenario = scenario_of("hiperlan-b")
    first = draw_profile_responses(scenario)[0, 0][:, -95:-57]
    assert sp.allocate(scenario).subchannels[0].downlink_gain == pytest.approx(
        np.linalg.norm(first, 2) ** 2 / 38
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset", ["single-downlink-variable", "multi-downlink-fixed", "multi-uplink-variable"]
)
def test_real_parts_over_multipath(preset):
    parts = {"aware": True, "radio": "usrp-b210", "phase_noise_linewidth_hz": 2, "combiner": "analogue"}
    result = sp.run(scenario_of("hiperlan-b", preset, impairments=parts, **{"run.symbols": 500}))
    assert result.failures == ()
    assert result.goodput > 0.6 * result.spectral_efficiency > 0


SPARSE = {"delays_s": [0, 4e-7, 1.1e-6], "powers_db": [0, 0, -3]}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_distortion_that_fades_with_the_signal_costs_no_blocks(seed):
    keys = {"seed": seed, "channel.noise_dbm": -45, "mobile.circuit_power_dbm": 0, "run.symbols": 200}
    parts = {"aware": True, "pa_backoff_db": 8}
    result = sp.run(scenario_of(SPARSE, "single-downlink-variable", impairments=parts, **keys))
    assert sum(s.block_errors for s in result.subchannels) < 0.1 * sum(s.blocks for s in result.subchannels)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_pilots_in_a_notch_are_planned_for(seed):
    keys = {"seed": seed, "mobile.circuit_power_dbm": 0, "run.symbols": 300}
    parts = {"aware": True, "receiver": "pilots"}
    assert sp.run(scenario_of(SPARSE, "multi-downlink-variable", impairments=parts, **keys)).failures == ()


@pytest.mark.parametrize("key", ["channel.delay_spread_s", "impairments.training_power_w"])
def test_a_key_that_changes_nothing_is_named(key):
    warnings = sp.allocate(scenario_of("tgn-b", "single-downlink-variable", **{key: 1e-8})).warnings
    assert any(line.code == "idle-key" and line.startswith(key) for line in warnings)


def test_taps_beyond_the_prefix_are_refused():
    with pytest.raises(sp.InputError, match=r"channel\.profile: .*cyclic_prefix to 42 or more"):
        sp.allocate(scenario_of("tdl-e", **{"channel.delay_spread_s": 100e-9}))


def test_an_uplinks_timing_offsets_count_against_the_prefix():
    # 730 ns of taps leave 870 ns. An offset that all mobiles share, or a downlink's, costs nothing.
    def plan(preset, offsets_s):
        return sp.run(
            scenario_of("hiperlan-b", preset, **{"impairments.mobile_delay_s": offsets_s, "run.symbols": 1})
        )

    plan("multi-uplink-fixed", [1e-6, 1.8e-6, 1e-6, 1e-6, 1e-6])
    plan("multi-downlink-fixed", [0, 9e-7, 0, 0, 0])
    with pytest.raises(sp.InputError, match=r"mobile_delay_s is 1,630 ns.*cyclic_prefix to 33"):
        plan("multi-uplink-fixed", [-4e-7, 5e-7, 0, 0, 0])


def test_own_taps_survive_a_scenario_file(tmp_path):
    scenario = scenario_of(OWN)
    (tmp_path / "taps.toml").write_text(scenario_toml(scenario))
    assert sp.allocate(tmp_path / "taps.toml").subchannels == sp.allocate(scenario).subchannels


def test_a_sweep_averages_the_same_draws():
    scenario = scenario_of("tgn-d", "multi-uplink-variable")
    (row,) = sp.sweep(scenario, "mobile.circuit_power_dbm", [5], draws=4).rows
    rates = [
        sp.allocate(sp.load_scenario(scenario, {"channel.draw": d})).spectral_efficiency for d in range(4)
    ]
    assert row.spectral_efficiency == pytest.approx(np.mean(rates))
    assert row.ci95 > 0
