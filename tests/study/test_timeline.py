"""Timelines against closed forms, an offline bound, and samples."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import swipt_phy as sp
from benchmarks.accuracy.timeline import delivered, lone, offline_bits, storeless_bits
from swipt_phy.base.notices import Notice
from swipt_phy.cli.app import main
from swipt_phy.study.timeline.slots import TabulatedSlots

EXAMPLES = Path(__file__).parents[2] / "examples"
BENCH, SHARED = EXAMPLES / "bench_915mhz.toml", EXAMPLES / "shared_bench.toml"
SMALL = {"storage.capacitance_f": 2e-5, "storage.start_v": 1.2}
FADING = {"channel.fading_variance": 0.5, "mobile.speed_m_per_s": 3}
LINKS = {
    "bench": (BENCH, SMALL | {"mobile.distances_m": 5}),
    "bench uplink": (BENCH, SMALL | {"link": "uplink", "mobile.distances_m": 5} | FADING),
    "shared": (SHARED, SMALL | FADING | {"mobile.circuit_power_dbm": -5, "channel.noise_figure_db": 70}),
    "array": (
        SHARED,
        SMALL
        | {"link": "uplink", "base_station.elements": [1, 4], "channel.profile": "tgn-d", "coding": "fixed"}
        | {"rectenna.model": "logistic", "mobile.speed_m_per_s": 3, "impairments.adc_bits": 12},
    ),
}


def ambient(input_dbm, **keys):
    """Device 1 of the 3GPP's ambient IoT: 500 nJ on, 250 nJ off, 1 µW, and (p + 41) % at p dBm."""
    device = {
        "base_station.power_w": 1,
        "channel": {"downlink_gains": [10 ** (input_dbm / 10 - 3)], "noise_dbm": -90},
        "mobile.circuit_power_w": 1e-6,
        "rectenna": {"model": "linear", "efficiency": (input_dbm + 41) / 100},
        "storage": {"capacitance_f": 1e-6, "on_v": 1, "off_v": math.sqrt(0.5)},
    }
    return sp.load_scenario({}, device | keys)


def assert_balanced(result):
    storage = result.scenario.storage
    roles = np.broadcast_to(result.scenario.mobile.roles, len(result.mobiles))
    for mobile, role in zip(result.mobiles, roles, strict=True):
        start_j = (storage.capacitance_f or 2.2e-3) * storage.start_v**2 / 2 * (role != "data")
        used_j = mobile.spent_j + mobile.lost_j + mobile.stored_j
        assert mobile.harvested_j + start_j == pytest.approx(used_j, rel=1e-9, abs=0)


def swipt(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code


@pytest.mark.parametrize("slot_s", [0.01, 0.7, 60])
@pytest.mark.parametrize(
    ("input_dbm", "first_s", "off_s", "wakes"),
    [(-36, 39.81, 19.905, 2), (-30, 4.545, 2.273, 22), (-20, 0.238, 0.119, 162)],
)
def test_an_ambient_device_wakes_as_tabled_whatever_the_slot(input_dbm, first_s, off_s, wakes, slot_s):
    result = sp.timeline(ambient(input_dbm), 60, slot_s=slot_s)
    mobile = result.mobiles[0]
    assert (mobile.first_wake_s, mobile.wakes) == (pytest.approx(first_s, abs=1e-3), wakes)
    assert 250e-9 / (mobile.harvested_j / (60 * (1 - mobile.duty))) == pytest.approx(off_s, abs=1e-3)
    whole = sp.timeline(ambient(input_dbm), 60, slot_s=60).mobiles[0]
    assert mobile.to_dict() == pytest.approx(whole.to_dict(), rel=1e-9)
    assert_balanced(result)


def test_a_mobile_that_is_on_delivers_what_a_run_does():
    uneven = ambient(-20, **{"channel.downlink_gains": [1e-5, 3e-6, 1e-7], "channel.noise_dbm": -40})
    mobile = sp.timeline(uneven, 60).mobiles[0]
    run = sp.run(
        sp.load_scenario(uneven, {"mobile.circuit_power_w": 0, "policy": "optimal", "run.symbols": 400})
    )
    assert mobile.delivered_bits / (60 * mobile.duty) == pytest.approx(run.throughput_bps, rel=1e-6)


@pytest.mark.slow
def test_leakage_slows_the_charge_and_a_full_store_loses_the_rest():
    assert sp.timeline(ambient(-30, **{"storage.sleep_power_w": 1e-8}), 6).mobiles[
        0
    ].first_wake_s == pytest.approx(5)
    drained = sp.timeline(ambient(-30, **{"storage.sleep_power_w": 1e-6, "storage.start_v": 0.9}), 6)
    assert drained.mobiles[0].stored_j == 0
    assert drained.warnings[-1].code == "never-charges"
    idle = sp.Allocation(downlink_power_w=[1], split_ratio=0)
    full = sp.timeline(ambient(-20), 10, policy=lambda *_: idle)
    assert full.mobiles[0].lost_j == pytest.approx(10 * 2.1e-6 - 1e-6 * 5**2 / 2)
    assert_balanced(drained)
    assert_balanced(full)


def test_the_budget_is_shared_among_those_that_need_it():
    """Mobile 0 hears only sub-channel 0. Once it sends, mobile 1 has the whole budget."""
    keys = {
        "users": "multi",
        "link": "uplink",
        "base_station": {"power_w": 1},
        "channel": {"downlink_gains": [[4e-6, 0], [0, 1e-6]], "uplink_gains": [[1e-3, 0], [0, 1e-3]]},
        "mobile": {"circuit_power_w": 1e-7, "transmit_power_w": 1e-7},
        "storage": {"capacitance_f": 2e-6, "on_v": 1, "off_v": 0},
    }
    result = sp.timeline(sp.load_scenario(keys), 2, slot_s=2)
    assert [mobile.first_wake_s for mobile in result.mobiles] == pytest.approx([0.5, 1.25])
    assert result.mobiles[0].spent_j == pytest.approx(1.5 * 2e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [("downlink", 0.05, 30, 2), ("downlink", 3, 30, 1), ("uplink", 0.5, 5, 1), ("uplink", 3, 30, 1)]
)
def test_adaptive_is_near_the_offline_bound_and_above_the_others(case):
    scenario, n_slots = lone(*case, seed=5), 20_000
    bits = delivered(scenario, n_slots, policy="adaptive")
    assert 0.95 < bits / offline_bits(scenario, n_slots) < 1.005
    assert bits > max(delivered(scenario, n_slots), storeless_bits(scenario, n_slots))


@pytest.mark.slow
@pytest.mark.parametrize("slot_s", [0.01, 5])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_adaptive_is_no_worse_with_a_small_store_on_a_steady_channel(link, slot_s):
    scenario = ambient(-30, link=link, **{"channel.uplink_gains": [1e-3]})
    simple, clever = (
        sp.timeline(scenario, 200, slot_s=slot_s, policy=name) for name in ("threshold", "adaptive")
    )
    assert clever.mobiles[0].delivered_bits > 0.99 * simple.mobiles[0].delivered_bits
    assert_balanced(clever)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"channel.profile": "tgn-d"}])
def test_adaptive_makes_up_for_real_parts_at_a_fixed_rate(keys):
    scenario = sp.load_scenario(BENCH, SMALL | {"link": "uplink", "coding": "fixed"} | keys)
    simple, clever = (
        sp.timeline(scenario, 60, slot_s=0.2, policy=name) for name in ("threshold", "adaptive")
    )
    assert clever.mobiles[0].delivered_bits > 0.99 * simple.mobiles[0].delivered_bits > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bench", "n_subchannels", "threshold_db"), [("915", 5, 5), ("915", 8, 30), ("5800", 2, 5)]
)
def test_spare_power_drowns_no_stream_at_a_fixed_rate(bench, n_subchannels, threshold_db):
    keys = {
        "coding": "fixed",
        "channel.subchannels": n_subchannels,
        "rate.snr_threshold_db": threshold_db,
        "storage.start_v": 2,
    }
    inverted = sp.load_scenario(EXAMPLES / f"bench_{bench}mhz.toml", keys)
    equal = sp.load_scenario(inverted, {"policy": "equal"})
    # Equal powers serve every stream here, so the same MCS must deliver as much.
    assert min(stream.effective_snr_db for stream in sp.allocate(equal).subchannels) > threshold_db
    equal_bits = sp.timeline(equal, 0.01).mobiles[0].delivered_bits
    assert sp.timeline(inverted, 0.01).mobiles[0].delivered_bits > 0.97 * equal_bits > 0


@pytest.mark.slow
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("powers_w", [[0.2] * 5, [1, 0, 0, 0, 0]])
def test_what_an_own_policy_leaves_open_is_paid_by_the_harvest(link, powers_w):
    scenario = sp.load_scenario(BENCH, {"link": link, "storage.start_v": 2})
    mobile = sp.timeline(scenario, 0.01, policy=lambda *_: sp.Allocation(downlink_power_w=powers_w)).mobiles[
        0
    ]
    assert 0.9 * mobile.harvested_j < mobile.spent_j <= mobile.harvested_j


def test_a_mobile_without_a_subchannel_is_named():
    scenario = sp.load_scenario(SHARED, {"channel.subchannels": 2, "storage.start_v": 2})
    lines = [line for line in sp.timeline(scenario, 0.01).warnings if line.code == "no-subchannel-for-data"]
    assert [line[:8] for line in lines] == ["Mobile 3"]


def test_adaptive_knows_neither_later_slots_nor_the_duration():
    short, long = (sp.timeline(lone("uplink", 0.5, 20), seconds, policy="adaptive") for seconds in (3, 12))
    assert np.array_equal(short.voltages_v[:-1], long.voltages_v[:299])


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["threshold", "adaptive"])
@pytest.mark.parametrize("coding", ["variable", "fixed"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_lone_mobiles_menu_is_what_its_plans_predict(link, coding, policy, monkeypatch):
    keys = {"coding": coding, "rate.snr_threshold_db": 12, "storage.capacitance_f": 1e-4}
    scenario = sp.load_scenario(lone(link, 0.5, 20, 3), keys | {"rectenna.model": "linear"})
    quick = sp.timeline(scenario, 0.6, policy=policy).mobiles[0]
    monkeypatch.setattr(TabulatedSlots, "suits", lambda *_: False)
    assert quick.delivered_bits > 0
    assert sp.timeline(scenario, 0.6, policy=policy).mobiles[0].to_dict() == pytest.approx(quick.to_dict())


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["threshold", "adaptive"])
@pytest.mark.parametrize("name", LINKS)
def test_the_two_levels_agree(name, policy):
    scenario = sp.load_scenario(*LINKS[name])
    predicted, played = (
        sp.timeline(scenario, 0.5, policy=policy, level=level) for level in ("analytic", "waveform")
    )
    for field in ("delivered_bits", "harvested_j"):
        one, other = (sum(getattr(mobile, field) for mobile in each.mobiles) for each in (predicted, played))
        assert 0 < one == pytest.approx(other, rel=0.03)
    assert_balanced(played)


def test_samples_show_a_loss_that_no_plan_knows():
    scenario = ambient(-20, **{"impairments.excess_loss_db": 3, "channel.noise_dbm": -40})
    predicted, played = (
        sp.timeline(scenario, 0.5, slot_s=0.1, level=level) for level in ("analytic", "waveform")
    )
    assert played.mobiles[0].delivered_bits == 0 < predicted.mobiles[0].delivered_bits
    assert predicted.warnings[0].code == "idle-key"
    assert "excess_loss_db" in predicted.warnings[0]


def test_an_own_policy_sees_the_store_and_cannot_run_a_mobile_that_is_off():
    seen_j = []

    def half(_scenario, _channel, stored_j):
        seen_j.append(stored_j[0])
        return sp.Allocation(downlink_power_w=[1], split_ratio=0.5)

    mobile = sp.timeline(ambient(-20), 1, slot_s=0.1, policy=half).mobiles[0]
    assert seen_j[:3] == pytest.approx([0, 2.1e-7, 4.2e-7], rel=1e-9, abs=0)
    assert (mobile.wakes, mobile.duty) == (1, pytest.approx(1 - 0.5 / 2.1))
    assert mobile.stored_j == pytest.approx(5e-7 + mobile.duty * (1.05e-6 - 1e-6), rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "arguments", "start"),
    [
        ({}, {"seconds": math.nan}, "seconds: must"),
        ({}, {"slot_s": 0}, "slot_s: must"),
        ({}, {"seconds": 1e8}, "seconds: gives"),
        ({}, {"seconds": 1e6}, "seconds: traces"),
        ({}, {"level": "exact"}, "level"),
        ({}, {"policy": 3}, "policy: must"),
        ({}, {"policy": "greedy"}, "storage.policy"),
        ({}, {"policy": lambda *_: 1}, "policy: must return"),
        ({}, {"policy": lambda *_: sp.Allocation(downlink_power_w=[2])}, "policy: sends 2 W"),
        ({"policy": "td-ipt"}, {}, "policy: a timeline"),
        ({"rate.fec": "none"}, {}, "rate.fec"),
        ({"storage.off_v": 1}, {}, "storage.off_v"),
        ({"storage.start_v": 6}, {}, "storage.max_v"),
        ({"storage.on_v": [1, 2]}, {}, "storage.on_v"),
    ],
)
def test_bad_input_is_refused_by_name(keys, arguments, start):
    with pytest.raises(sp.InputError, match=f"^{start}"):
        sp.timeline(ambient(-20, **keys), **{"seconds": 1} | arguments)


@pytest.mark.slow
def test_the_other_calls_point_to_the_timeline():
    far = sp.load_scenario(BENCH, {"mobile.distances_m": 12, "storage.capacitance_f": 2.2e-3})
    assert "swipt timeline" in next(line for line in sp.allocate(far).warnings if line.kind == "infeasible")
    assert any(line.code == "idle-key" and "[storage]" in line for line in sp.run(far).warnings)
    assert sp.timeline(far, 400, slot_s=1).warnings == ()


@pytest.mark.slow
def test_the_command_writes_what_the_call_returns(tmp_path, capsys):
    out, page = tmp_path / "trace.csv", tmp_path / "page.html"
    words = ("timeline", SHARED, "--seconds", 20, "--slot-s", 0.3, "--out", out, "--report", page, "--json")
    assert swipt(*words) == 0
    result = sp.timeline(SHARED, 20, slot_s=0.3)
    assert json.loads(capsys.readouterr().out) == result.to_dict()
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert (len(rows), rows[-1]["time_s"]) == (67 * 4, "20")
    assert sum(float(row["delivered_bits"]) for row in rows[1::4]) == pytest.approx(
        result.mobiles[1].delivered_bits
    )
    assert page.read_text(encoding="utf-8").count("<img") == 3
    assert swipt(*words) == 2
    assert "--force" in capsys.readouterr().err


def test_the_plot_of_data_ends_on_the_total():
    result = sp.timeline(ambient(-20), 60)
    ax = sp.plots.timeline(Figure().add_subplot(), result, "data")
    unit_bits = {"Delivered (kbit)": 1e3, "Delivered (Mbit)": 1e6, "Delivered (Gbit)": 1e9}[ax.get_ylabel()]
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([60, result.mobiles[0].delivered_bits / unit_bits])
    with pytest.raises(sp.InputError, match="no traces"):
        sp.plots.timeline(ax, sp.timeline(ambient(-20), 1, traces=False))


@pytest.mark.slow
@pytest.mark.parametrize(("backoff_db", "warns"), [(3, True), (10, False)])
def test_a_diode_behind_a_clipping_amplifier_is_doubted(backoff_db, warns):
    scenario = sp.load_scenario(BENCH, SMALL | {"impairments.pa_backoff_db": backoff_db})
    lines = sp.timeline(scenario, 1, policy="adaptive").warnings
    assert any(line.code == "harvest-of-compressed-data" for line in lines) == warns


@pytest.mark.parametrize(
    ("keys", "policy", "code", "figure"),
    [
        ({"storage.sleep_power_w": 1e-6}, None, "never-charges", " 1 µW"),
        ({"storage.sleep_power_w": 1e-8}, None, "still-charging", "Mobile 0 "),
        ({}, lambda *_: None, "never-charges", " 0 W"),
        ({"storage.start_v": 3}, lambda *_: None, "never-scheduled", "Mobile 0 "),
    ],
)
def test_a_mobile_that_never_wakes_is_told_why(keys, policy, code, figure):
    warning = sp.timeline(ambient(-30, **keys), 1, slot_s=0.5, policy=policy).warnings[-1]
    assert (warning.code, warning.kind) == (code, "infeasible")
    assert figure in warning


def test_a_warning_from_a_slots_plan_keeps_its_code(monkeypatch):
    warning = Notice("the diode is far out", "model", code="from-the-plan")
    monkeypatch.setattr("swipt_phy.study.timeline.slot_link.harvest_validity_warnings", lambda _: [warning])
    assert "from-the-plan" in [line.code for line in sp.timeline(ambient(-20), 1, slot_s=0.5).warnings]


def test_a_sweeps_policy_is_told_what_a_timeline_passes():
    def even(scenario, gains, uplink_gains):
        return sp.Allocation(downlink_power_w=np.ones(len(gains)))

    words = r"policy even in slot 0: TypeError in even, line \d+: .*\(scenario, channel, stored_j\)"
    with pytest.raises(sp.InputError, match=words) as raised:
        sp.timeline(ambient(-20), 1, policy=even)
    assert isinstance(raised.value.__cause__, TypeError)
