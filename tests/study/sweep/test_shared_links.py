"""Sweeps of shared links and own beams, against `allocate` and `run` on each draw."""

import functools
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.study.sweep import jobs, outcomes
from swipt_phy.study.sweep.axis import parse_axis

BENCH = Path(__file__).parents[3] / "examples" / "shared_bench.toml"
POWER, SHORT = "base_station.power_w", {"run.symbols": 20, "rate.fec": "none"}
ARRAY = {
    "users": "multi",
    "base_station": {"elements": [1, 4], "power_w": 2},
    "mobile": {"distances_m": [2, 3, 4], "antennas": 1, "antenna_gain_dbi": 2, "circuit_power_dbm": -20},
    "channel": {"carrier_hz": 915e6, "noise_dbm": -60, "scatterers": "array", "subchannels": 2},
}
TABLE = [[4e-3, 1e-3, 2e-3], [1e-3, 3e-3, 1e-3]]
LINKS = {
    "chosen": (BENCH, {}),
    "given": (BENCH, {"channel.owners": [3, 1, 1, 2], "link": "uplink", "mobile.transmit_power_dbm": -20}),
    "thresholds": (BENCH, {"coding": "fixed", "rate.snr_threshold_db": [0, 70, 65, 50]}),
    "table": ({"users": "multi"}, {"channel.downlink_gains": TABLE, "mobile.circuit_power_dbm": [-3, 0]}),
    "array": (ARRAY, {}),
    "lone array": (ARRAY, {"users": "single", "mobile.distances_m": 3, "link": "uplink"}),
    "exchanged": ("multi-uplink-variable", {"channel.owners": [2, 0, 1], "mobile.circuit_power_dbm": -10}),
}


def on_draws(call, scenario, changes, draws, policy=None):
    for draw in range(draws):
        drawn = sp.load_scenario(scenario, changes | {"channel.draw": draw})
        yield call(drawn, allocation=policy(drawn, None, None) if policy else None)


def check_row(row, results):
    results = list(results)
    harvests_w = [(r.tone_share or 1) * np.mean([m.predicted_harvest_w for m in r.mobiles]) for r in results]
    snrs_db = [s.predicted_snr_db for r in results for s in r.subchannels if s.predicted_snr_db is not None]
    assert row.spectral_efficiency == pytest.approx(np.mean([r.spectral_efficiency for r in results]), 1e-9)
    assert row.harvest_w == pytest.approx(np.mean(harvests_w), 1e-9)
    assert row.snr_db == pytest.approx(10 * np.log10(np.mean(10 ** (np.array(snrs_db) / 10))))
    if row.goodput is not None:
        assert row.goodput == pytest.approx(np.mean([r.goodput for r in results]))
        assert row.passed == sum(r.verdict == "pass" for r in results) == row.draws


def kinds(result):
    return [line.kind for line in result.warnings]


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_point_is_the_mean_of_allocate(link):
    scenario = sp.load_scenario(*LINKS[link])
    result = sp.sweep(scenario, POWER, [1, 3], policies="optimal,equal,time-switching", draws=2)
    for row in result.rows:
        check_row(row, on_draws(sp.allocate, scenario, row.point | {"policy": row.policy}, 2))


def test_a_point_is_the_mean_of_runs():
    scenario = sp.load_scenario(BENCH, SHORT)
    (row,) = sp.sweep(scenario, POWER, [2], draws=2, level="waveform").rows
    check_row(row, on_draws(sp.run, scenario, row.point, 2))
    assert row.unpowered == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("over", "values"),
    [
        ("mobile.weights=[1,1,1,1],[1,1,1,3]", [[1, 1, 1, 1], [1, 1, 1, 3]]),
        ("mobile.roles=both;[data, data, energy, both]", ["both", ["data", "data", "energy", "both"]]),
        ("mobile.circuit_power_dbm=-20,[-9,-3,-20,0]", [-20, [-9, -3, -20, 0]]),
        ("channel.owners=chosen,2,[1,2,3]", ["chosen", [2] * 8, [1, 2, 3]]),
        ("channel.subchannels=2,5", [2, 5]),
        ("channel.scatterers=mobile,array", ["mobile", "array"]),
    ],
)
def test_the_keys_of_shared_links_are_axes(over, values):
    key, written = parse_axis(over)
    rows = sp.sweep(BENCH, key, written, draws=1).rows
    assert len({row.spectral_efficiency for row in rows}) == len(values)
    for row, same, value in zip(rows, sp.sweep(BENCH, key, values, draws=1).rows, values, strict=True):
        check_row(row, on_draws(sp.allocate, BENCH, {key: value}, 1))
        assert same.spectral_efficiency == row.spectral_efficiency


def test_tables_of_gains_are_values_of_an_axis():
    tables, scenario = np.array([TABLE, TABLE]) * [[[1]], [[2]]], {"users": "multi", "policy": "optimal"}
    rows = sp.sweep(scenario, "channel.downlink_gains", tables, draws=1).rows
    for row, table in zip(rows, tables, strict=True):
        check_row(row, on_draws(sp.allocate, scenario, {"channel.downlink_gains": table}, 1))


def zero_forcing(scenario, *gains):
    """Serves one, two or three mobiles on each sub-channel, as the draw has it."""
    paths, count = sp.draw_channel(scenario).downlink[:, 0], 1 + scenario.channel.draw % 3
    beams = np.concatenate([np.linalg.pinv(paths[:count, :, k]).T for k in range(2)])
    return sp.Allocation(
        downlink_power_w=scenario.base_station.power_w / len(beams),
        owners=np.tile(np.arange(count), 2),
        subchannels=np.repeat([0, 1], count),
        beams=beams / np.linalg.norm(beams, axis=1, keepdims=True),
    )


def varied(scenario, *gains):
    """Gives a plain allocation, one with owners, and a divided slot in turn."""
    tones = {"tone_power_w": 3} if scenario.link == "downlink" else {}
    extras = [{}, {"owners": [1, 0, 2, 3, 4]}, {"tone_share": 0.4} | tones]
    return sp.Allocation(downlink_power_w=3, **extras[scenario.channel.draw % 3])


def uneven_splits(scenario, *gains):
    return sp.Allocation(downlink_power_w=3, split_ratio=[0.1, 0.5, 0.9])


@pytest.mark.slow
@pytest.mark.parametrize(("level", "call"), [("analytic", sp.allocate), ("waveform", sp.run)])
@pytest.mark.parametrize(
    ("source", "keys", "policy"),
    [
        (ARRAY, {}, zero_forcing),
        ("multi-downlink-variable", {"mobile.circuit_power_dbm": 0}, varied),
        ("multi-uplink-variable", {"mobile.circuit_power_dbm": -10}, varied),
        (
            "multi-downlink-variable",
            {"channel.owners": [2, 0, 1], "mobile.circuit_power_w": 0},
            uneven_splits,
        ),
    ],
)
def test_a_function_may_return_any_allocation(source, keys, policy, level, call):
    scenario = sp.load_scenario(source, SHORT | keys)
    result = sp.sweep(scenario, POWER, [15], policies=[policy], draws=3, level=level)
    check_row(result.rows[0], on_draws(call, scenario, {POWER: 15}, 3, policy))
    assert not {"overlap", "allocation"} & set(kinds(result))


def test_a_function_gets_the_very_draw():
    seen = []

    def mrt(scenario, gains, _):
        paths = sp.draw_channel(scenario).downlink
        assert gains == pytest.approx([np.sum(abs(paths[k, 0, :, k]) ** 2) for k in range(2)])
        seen.append(paths)
        return sp.Allocation(downlink_power_w=1)

    sp.sweep(sp.load_scenario(ARRAY, {"channel.draw": 7}), "seed", [3], policies=[mrt], draws=2)
    assert np.array_equal(seen[1], sp.draw_channel(sp.load_scenario(ARRAY, {"channel.draw": 8}, 3)).downlink)


def test_plain_allocations_on_the_papers_link_are_scored_together(monkeypatch):
    monkeypatch.delattr(outcomes, "make_plan")
    policies = ["optimal", lambda *draw: sp.Allocation(downlink_power_w=1, uplink_power_w=np.zeros(5))]
    assert len(sp.sweep("multi-downlink-variable", POWER, [20], policies=policies, draws=9).rows) == 2


@pytest.mark.parametrize(
    "fields",
    [
        {"downlink_power_w": 1, "subchannels": [0, 0, 1], "owners": [0, 1, 2]},
        {"downlink_power_w": 1, "tone_power_w": 1.1, "tone_share": 0.5},
    ],
)
def test_the_budget_holds_for_all_streams_and_for_tones(fields):
    result = sp.sweep(ARRAY, POWER, [2, 3], policies=[lambda *draw: sp.Allocation(**fields)], draws=2)
    assert [(row.over_budget, row.spectral_efficiency > 0) for row in result.rows] == [(2, False), (0, True)]


def test_a_bad_beam_is_named_with_its_draw():
    def mine(*draw):
        return sp.Allocation(downlink_power_w=1, beams=np.ones((2, 4)))

    with pytest.raises(
        sp.InputError, match=r"^policy mine at seed = 1, draw 0: beams: row 0 has a norm of 2"
    ):
        sp.sweep(ARRAY, "seed", [1], policies=[mine])


@pytest.mark.slow
@pytest.mark.parametrize("level", ["analytic", "waveform"])
def test_draws_that_leave_an_energy_mobile_off_are_counted(level):
    scenario = sp.load_scenario(BENCH, SHORT | {"policy": "equal"})
    result = sp.sweep(scenario, POWER, [0.1, 0.39, 2], draws=6, level=level)
    counts = [
        sum(not each.feasible for each in on_draws(sp.allocate, scenario, row.point, 6))
        for row in result.rows
    ]
    assert counts[0] > counts[1] > counts[2] == 0
    assert [record["unpowered"] for record in result.to_records()] == counts
    warning = result.warnings[kinds(result).index("infeasible")]
    assert warning.code == "energy-mobile-unpowered"
    assert f" {sum(counts)} of 18 " in warning


@pytest.mark.parametrize(
    ("policy", "expected"),
    [("paper", ["overlap"]), ("td-ipt", ["overlap"]), ("optimal", ["unproven"]), ("equal", [])],
)
def test_overlap_at_any_point_is_warned_of(policy, expected):
    scenario = sp.load_scenario("multi-downlink-variable", {"policy": policy})
    assert kinds(sp.sweep(scenario, "base_station.elements", [39], draws=1)) == []
    assert kinds(sp.sweep(scenario, "base_station.elements", [39, 2], draws=1)) == expected


def test_what_the_paper_cannot_express_is_refused_before_any_work(tmp_path):
    scenario = sp.load_scenario("multi-downlink-variable", {"mobile.distances_m": [50, 60, 70]})
    with pytest.raises(
        sp.InputError, match=r"paper's algorithm, which needs exactly one sub-channel for each"
    ):
        sp.sweep(scenario, "channel.subchannels", [3, 4], policies="equal,paper", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_workers_and_interruptions_leave_a_grid_the_same(tmp_path, monkeypatch):
    def interrupt(done, total):
        if done > total / 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(jobs, "_MOST_LONE_DRAWS", 2)
    grid = {POWER: [1, 2], "mobile.weights": [[1, 1, 2], [2, 1, 1]]}
    job = functools.partial(sp.sweep, ARRAY, grid, policies=["optimal", zero_forcing], draws=3)
    whole = job()
    with pytest.raises(KeyboardInterrupt):
        job(out=tmp_path, progress=interrupt)
    monkeypatch.undo()  # a folder keeps its own cut
    assert job(out=tmp_path, workers=2) == whole
    assert len((tmp_path / "progress.jsonl").read_text().splitlines()) == 16


def test_a_swept_gain_fills_a_table_and_keeps_its_shape():
    """As a list, the two mobiles would have had two sub-channels, and harvested only from their own."""

    def link(gain):
        return {"users": "multi", "policy": "optimal", "channel": {"downlink_gains": [[gain] * 3] * 2}}

    (row,) = sp.sweep(link(1e-4), "channel.downlink_gains", [2e-3], draws=1).rows
    plan = sp.allocate(link(2e-3))
    assert row.spectral_efficiency == pytest.approx(plan.spectral_efficiency)
