"""The table of idle keys, against what runs and sweeps really do."""

import functools
import json
import re
from pathlib import Path

import pytest

import swipt_phy as sp
from swipt_phy.inputs import Settings
from swipt_phy.plan.planning import check_policy
from swipt_phy.scenario import scenario_toml
from swipt_phy.scenario.idle_keys import ANALYTIC_RULES, RULES, idle_key_warnings, idle_reasons
from swipt_phy.scenario.rectenna import MODEL_KEYS

EXAMPLES = Path(__file__).parents[2] / "examples"
NEAR = {"run.symbols": 8, "base_station.aperture_m2": 0.011, "mobile.distances_m": 4}
GAINS = {"run.symbols": 8, "channel.downlink_gains": [0.01, 0.02], "channel.uplink_gains": [0.01, 0.02]}
TWO = {"users": "multi", "mobile.distances_m": [4, 5]}
PARTS = {"dac_bits": 6, "adc_bits": 6, "pa_backoff_db": 6, "iq_gain_db": 0.2, "aware": True}
BENCH = TWO | {
    "run.symbols": 8,
    "policy": "optimal",
    "base_station.elements": [1, 1],
    "mobile.circuit_power_dbm": -10,
    "channel.subchannels": 4,
}
TABLE = [[0.01, 0.02, 0.01], [0.02, 0.01, 0.03]]
LINKS = {
    "shared": BENCH,
    "shared, equal": BENCH | {"policy": "equal", "channel.fading_variance": 0},
    "one with data": BENCH
    | {
        "link": "uplink",
        "mobile.roles": ["energy", "data"],
        "mobile.circuit_power_w": 2e-3,
        "channel.subchannels": 5,  # of four, two have their tones on pilots, where a leak does no harm
        "channel.noise_dbm": -60,
    },
    "batteries": BENCH | {"mobile.roles": "data"},
    "array": NEAR | {"channel.scatterers": "array"},
    "table": GAINS
    | {"users": "multi", "policy": "optimal", "channel.downlink_gains": TABLE, "channel.uplink_gains": TABLE}
    | {"impairments.pa_backoff_db": 6},
    "downlink": NEAR,
    "standard model": NEAR
    | {"channel.k_factor": 2, "channel.path_loss_exponent": 2.2, "mobile.distances_m": 3},
    "within reach": NEAR | {"channel.path_loss_exponent": 3, "channel.reference_distance_m": 10},
    "placed": NEAR
    | {
        "mobile.positions_m": [[1, 4]],
        "base_station.element_pattern": "cosine",
        "mobile.circuit_power_w": 1e-3,
    },
    "sites": NEAR
    | {
        "mobile.positions_m": [[1, 3]],
        "base_station.positions_m": [[0, 0], [3, 0]],
        "base_station.elements": [1, 1],
        "mobile.circuit_power_w": 1e-3,
    },
    "uplink": NEAR | {"link": "uplink", "coding": "fixed", "rate.snr_threshold_db": 20},
    "two mobiles": NEAR | TWO | {"link": "uplink", "channel.profile": "tdl-d"},
    "divided slot": NEAR | {"link": "uplink", "policy": "td-ipt", "rate.qam": 16, "rate.fec": "none"},
    "one antenna": NEAR
    | {"base_station.elements": [1, 1], "mobile.antennas": 1, "mobile.circuit_power_w": 0},
    "impairments": NEAR | {"link": "uplink", "impairments": PARTS, "rectenna.model": "linear"},
    "gains": GAINS,
    "gains, two mobiles": GAINS | {"users": "multi", "link": "uplink"},
    "gains, impairments": GAINS | {"impairments": PARTS},
    "response": {
        "run.symbols": 8,
        "channel.response_file": EXAMPLES / "made_up_room.s2p",
        "channel.carrier_hz": 2.45e9,
        "mobile.circuit_power_dbm": -15,
    },
}
# Another value for every key that can be idle.
CHANGES = {
    "mobile.speed_m_per_s": 1,
    "channel.snapshot_s": 1,
    "base_station.aperture_m2": 0.02,
    "base_station.elements": [2, 4],
    "base_station.element_pattern": "cosine",
    "base_station.positions_m": [[0, 0.5]],
    "base_station.facing_deg": 30,
    "mobile.positions_m": [[5, 1], [5, -2]],
    "channel.path_loss_exponent": 2.5,
    "channel.reference_distance_m": 2,
    "channel.shadowing_db": 3,
    "channel.k_factor": 5,
    "channel.k_factor_db": 5,
    "mobile.distances_m": 6,
    "mobile.angles_deg": 20,
    "mobile.antennas": 1,
    "mobile.aperture_m2": 0.04,
    "mobile.antenna_gain_dbi": 22,
    "mobile.power_margin_db": 20,  # enough to bind where a fixed rate leaves a surplus
    "mobile.circuit_power_w": 0.5,
    "mobile.weights": [3, 1],
    "mobile.transmit_power_w": 1e-2,
    "channel.owners": "chosen",
    "channel.scatterers": "array",
    "channel.noise_before_splitter": 0.5,
    "channel.fading_variance": 0.1,
    "channel.delay_spread_s": 10e-9,
    "rate.snr_threshold_db": 12,
    "rate.max_qam": 16,
    "rate.margin_db": 10,
    "rate.code_rate": 0.5,
    "tones.design": "uniform",
    "rectenna.aware": True,
    "impairments.aware": True,
    "impairments.pa_smoothness": 1,
    "impairments.dac_headroom_db": 9,
    "impairments.adc_headroom_db": 9,
    "impairments.auto_headroom": False,
    "impairments.iq_side": "receiver",
    "impairments.combiner": "analogue",
    "impairments.beam": "plane",
    "impairments.pointing_error_deg": 3,
    "impairments.training_power_w": 1e-5,
    "impairments.training_symbols": 3,
    "impairments.tone_isolation_db": 60,
    "impairments.tone_cancellation": "off",
}
# These need another key beside them, and have tests of their own.
STORAGE = {
    "capacitance_f": 1e-3,
    "on_v": 2,
    "off_v": 1,
    "max_v": 3,
    "start_v": 1,
    "sleep_power_w": 1e-6,
    "policy": "adaptive",
}
PAIRED = {"base_station.element_gain_dbi", "channel.noise_w", "mobile.always_on", "mobile.cancellation"}
ALWAYS_ACT = """
    base_station.power_w mobile.roles channel.carrier_hz channel.subchannels channel.noise_figure_db
    channel.profile channel.draw channel.downlink_gains channel.uplink_gains channel.gains_file
    channel.response_file channel.station_ports channel.mobile_ports channel.response_frequencies_hz
    channel.snapshots
    channel.response rate.fec rate.qam rectenna.model run.symbols run.per_element impairments.excess_loss_db
    impairments.radio impairments.pa_backoff_db impairments.dac_bits impairments.adc_bits
    impairments.phase_noise_linewidth_hz impairments.iq_gain_db impairments.iq_phase_deg impairments.cfo_hz
    impairments.clock_offset_ppm impairments.mobile_cfo_hz impairments.mobile_delay_s impairments.receiver
    impairments.echo_delays_s impairments.echo_gains_db
"""


def idle(result):
    return " ".join(line for line in result.warnings if line.code == "idle-key")


def named(result):
    return re.findall(
        r"[a-z_]+\.\w+",
        " ".join(line.partition(" no effect")[0] for line in idle_key_warnings(result.scenario)),
    )


def figures(result):
    """What was planned and what was measured, without the fields that only describe."""
    streams = (
        "downlink_power_w",
        "uplink_power_w",
        "predicted_snr_db",
        "measured_snr_db",
        "qam",
        "code_rate",
    )
    mobiles = ("predicted_harvest_w", "measured_harvest_w")
    return [
        *(getattr(part, name, 0) or 0 for part in result.subchannels for name in streams),
        *(getattr(part, name, 0) for part in result.mobiles for name in mobiles),
    ]


@functools.cache
def run_of(link):
    return sp.run(sp.load_scenario(overrides=LINKS[link]))


def variants(link):
    base = run_of(link).scenario
    for key, value in CHANGES.items():
        is_list = key in ("mobile.distances_m", "mobile.angles_deg")
        try:
            value = value[: base.n_mobiles] if key in ("mobile.weights", "mobile.positions_m") else value
            scenario = sp.load_scenario(base, {key: [value] * base.n_mobiles if is_list else value})
            check_policy(scenario)
        except sp.InputError:
            continue
        if scenario.to_dict() != base.to_dict():
            yield key, scenario


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_key_is_called_idle_exactly_where_a_run_stays_the_same(link):
    base, wrong = run_of(link), []
    assert base.feasible
    for key, scenario in variants(link):
        if key == "rectenna.aware" and scenario.impairments.aware:
            continue  # it asks for what is done anyway
        if key == "mobile.antennas" and scenario.is_full_duplex:
            continue  # likewise: one antenna is what each direction uses
        if key == "channel.scatterers" and scenario.impairments.aware and scenario.has_geometry:
            continue  # it acts as on the other links, and takes long to plan
        is_far_array = scenario.has_geometry and scenario.n_elements > 1 and not scenario.mobile.positions_m
        if key == "base_station.positions_m" and is_far_array:
            continue  # it gives each element its own distance, which here changes too little to see
        result = sp.run(scenario)
        is_same = figures(result) == pytest.approx(figures(base), rel=1e-4)
        if key == "channel.noise_before_splitter" and (scenario.has_tones or link == "batteries"):
            # The warning speaks of the SNR alone: this noise still reaches the rectenna.
            is_same = figures(sp.allocate(scenario)) == figures(sp.allocate(base.scenario))
        if is_same != (key in named(result)):
            wrong.append((key, is_same))
    assert not wrong, str(wrong)


@pytest.mark.slow
def test_the_cases_reach_every_rule_and_every_key_is_accounted_for():
    scenarios = [scenario for link in LINKS for _, scenario in variants(link)]
    scenarios.append(sp.load_scenario(overrides={"channel.noise_figure_db": 7}))
    scenarios.append(sp.load_scenario(overrides=LINKS["batteries"] | {"mobile.always_on": True}))
    assert [rule for rule in RULES if not any(map(rule.holds, scenarios))] == []
    assert {key for rule in RULES for key in rule.keys.split()} == {*CHANGES, *PAIRED, "storage."}
    refused = {f"rectenna.{key}" for keys in MODEL_KEYS.values() for key in keys}
    sections = [(name, each) for name, each in sp.load_scenario() if isinstance(each, Settings)]
    keys = {f"{name}.{key}" for name, section in sections for key, _ in section}
    assert keys == {*CHANGES, *PAIRED, *ALWAYS_ACT.split(), *refused, *(f"storage.{key}" for key in STORAGE)}


@pytest.mark.parametrize("key", STORAGE)
def test_a_run_ignores_the_store_and_says_so(key):
    base = run_of("shared")
    result = sp.run(sp.load_scenario(base.scenario, {f"storage.{key}": STORAGE[key]}))
    assert figures(result) == figures(base)
    assert f"storage.{key}" in named(result)


@pytest.mark.parametrize(
    "source", [*sp.PRESETS, *sorted(EXAMPLES.glob("*.toml"))], ids=lambda s: Path(s).name
)
def test_presets_and_examples_have_no_idle_key(source):
    scenario = sp.load_scenario(source)
    assert idle_key_warnings(scenario) == idle_key_warnings(sp.load_scenario(scenario.to_dict())) == []


@pytest.mark.parametrize(
    ("section", "given", "source", "key"),
    [
        ("channel", {"noise_dbm": -50}, {"noise_figure_db": 7}, "channel.noise_w"),
        ("mobile", {"aperture_m2": 0.1}, {"antenna_gain_dbi": 20}, "mobile.aperture_m2"),
        ("base_station", {"aperture_m2": 2}, {"elements": [30, 30]}, "base_station.aperture_m2"),
    ],
)
def test_a_value_that_gives_way_is_named_again_when_stored(section, given, source, key, tmp_path):
    plain, both = sp.allocate({section: source}), sp.allocate({section: given | source})
    assert figures(plain) == figures(both)
    assert idle(both).startswith(f"{key} has no effect together with {section}.{next(iter(source))}")
    assert not idle(plain)
    for result in (plain, both):
        stored = json.loads(json.dumps(result.to_dict()["scenario"]))
        (path := tmp_path / "again.toml").write_text(scenario_toml(result.scenario))
        for again in (stored, path, sp.load_scenario(result.scenario)):
            assert sp.allocate(again).warnings == result.warnings
        # What was derived for another carrier and bandwidth is not taken for the user's.
        moved = sp.load_scenario(stored, {"channel.carrier_hz": 5e9, "channel.subchannels": 4})
        assert idle(sp.allocate(moved)) == idle(result)
    assert not idle(sp.allocate(sp.load_scenario(both.scenario, {section: given})))


def test_a_default_is_no_change_though_it_be_written():
    keys = {"link": "uplink", "channel": {"noise_dbm": -30, "noise_figure_db": 7}}
    assert not idle(sp.allocate(keys | {"rate": {"snr_threshold_db": 7}}))
    assert "rate.snr_threshold_db" in idle(sp.allocate(keys | {"rate": {"snr_threshold_db": 30}}))


def test_an_element_gain_is_idle_on_measured_gains():
    keys = GAINS | {"base_station.elements": [2, 2]}
    plain, result = (
        sp.run(sp.load_scenario(overrides=keys | {"base_station.element_gain_dbi": gain}))
        for gain in (None, 9)
    )
    assert figures(plain) == figures(result)
    assert "base_station.elements and base_station.element_gain_dbi have no effect" in idle(result)


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_stored_scenario_repeats_its_warnings(link):
    for _, scenario in variants(link):
        assert idle_key_warnings(sp.load_scenario(scenario.to_dict())) == idle_key_warnings(scenario)


def test_every_command_gives_the_same_warning(tmp_path):
    scenario = sp.load_scenario(overrides=NEAR | {"impairments.pa_smoothness": 3})
    results = [
        sp.allocate(scenario),
        sp.run(scenario),
        sp.transfer(scenario, b"abc"),
        sp.budget(scenario),
        sp.export(scenario, "hackrf", tmp_path),
        sp.sweep(scenario, "base_station.power_w", [5, 10], draws=1),
        sp.sweep(sp.load_scenario(overrides=NEAR), "impairments.pa_smoothness", [2, 3], draws=1),
    ]
    expected = "impairments.pa_smoothness has no effect without impairments.pa_backoff_db."
    assert set(map(idle, results)) == {expected}


def test_an_export_for_several_antennas_uses_the_angle(tmp_path):
    scenario = sp.load_scenario(overrides=NEAR | {"mobile.angles_deg": 20})
    assert "mobile.angles_deg" in idle(sp.export(scenario, "usrp-b210", tmp_path / "one"))
    assert not idle(sp.export(scenario, "usrp-b210", tmp_path / "two", antennas=2))


def test_an_own_beam_uses_the_angle():
    scenario = sp.load_scenario(overrides=NEAR | {"mobile.angles_deg": 20})
    broadside = sp.Allocation(downlink_power_w=2, beams=[[0.25] * 16] * 5)
    assert not idle(sp.allocate(scenario, allocation=broadside))
    assert not idle(sp.sweep(scenario, "mobile.angles_deg", [0, 9], policies=[lambda *_: broadside], draws=1))


def test_an_export_uses_the_isolation_as_an_emulation_plays_the_leak(tmp_path):
    scenario = sp.load_scenario(overrides=NEAR | {"link": "uplink", "impairments.tone_isolation_db": 60})
    assert idle(sp.allocate(scenario))
    assert not idle(sp.export(scenario, "usrp-b210", tmp_path))


def test_a_key_that_acts_at_some_point_or_under_some_policy_is_not_idle():
    scenario = sp.load_scenario(overrides={"rate.snr_threshold_db": 20})
    assert not idle(sp.sweep(scenario, "coding", ["variable", "fixed"], draws=1))
    shaped = sp.load_scenario(overrides={"tones.design": "uniform"})
    assert idle(sp.sweep(shaped, "seed", [1], draws=1))
    assert not idle(sp.sweep(shaped, "seed", [1], draws=1, policies=["paper", "td-ipt"]))


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_swept_key_that_the_formulas_cannot_see_gives_a_flat_curve(link):
    base = run_of(link).scenario
    axes = {
        "seed": [0, 1],
        "channel.draw": [0, 1],
        "channel.carrier_hz": [5.7e9, 5.8e9],
        "waveform.cyclic_prefix": [32, 64],
        "mobile.angles_deg": [0, 20],
        "mobile.distances_m": [4, 6],
        "mobile.antennas": [base.mobile.antennas, base.mobile.antennas if base.channel.response else 1],
        "rate.margin_db": [0, 3],
        "impairments.adc_bits": [4, 8],
    }
    for key in idle_reasons(base, axes, ANALYTIC_RULES):
        result = sp.sweep(base, key, axes[key], draws=2)
        assert key in idle(result)
        first, second = (row.spectral_efficiency for row in result.rows)
        # The beams of an array that fades by element come from an SVD, which rounds.
        assert first == pytest.approx(second, rel=1e-14 * (link == "array"), abs=0), key


def test_a_sweep_saved_without_the_note_of_replaced_keys_resumes(tmp_path):
    keys = {"channel": {"noise_dbm": -50, "noise_figure_db": 7}}
    first = sp.sweep(keys, "seed", [1], draws=1, out=tmp_path)
    saved = json.loads((tmp_path / "sweep.json").read_text())
    del saved["scenario"]["replaced"]
    (tmp_path / "sweep.json").write_text(json.dumps(saved))
    assert sp.sweep(keys, "seed", [1], draws=1, out=tmp_path) == first


def test_one_antenna_in_full_duplex_is_no_idle_key_unless_it_is_swept():
    scenario = sp.load_scenario("single-uplink-variable", {"mobile.antennas": 1})
    assert not idle(sp.allocate(scenario))
    assert "mobile.antennas" in idle(sp.sweep(scenario, "mobile.antennas", [1, 2], draws=1))
