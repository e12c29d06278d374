"""Stacks and tables of snapshots: how they are read, picked, stored and replaced."""

import json
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import swipt_phy as sp
from swipt_phy.scenario import scenario_toml

FREQUENCIES_HZ = np.linspace(-10e6, 10e6, 41)


def made_up_stack(*shape, seed=0):
    """Each path is one ray, of any amplitude and phase."""
    rng = np.random.default_rng(seed)
    amplitudes = 0.02 * (rng.standard_normal((*shape, 1)) + 1j * rng.standard_normal((*shape, 1)))
    return amplitudes * np.exp(-2j * np.pi * FREQUENCIES_HZ * 20e-9)


def save(path, **arrays):
    if path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    elif path.suffix == ".mat":
        savemat(path, arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


def table(tmp_path, text, subchannels=None, **overrides):
    path = tmp_path / "gains.csv"
    path.write_text(text, encoding="utf-8")
    channel = {"gains_file": path} | ({"subchannels": subchannels} if subchannels else {})
    return sp.load_scenario({"channel": channel}, overrides)


def at(scenario, draw):
    return sp.load_scenario(scenario, {"channel.draw": draw})


def plan(scenario):
    return {name: value for name, value in sp.allocate(scenario).to_dict().items() if name != "scenario"}


@pytest.mark.parametrize("kind", ["memory", "h.h5", "h.npz", "h.mat"])
def test_a_draw_plans_as_its_snapshot_alone(tmp_path, kind):
    arrays = {"downlink": made_up_stack(4, 2, 2, 3), "uplink": made_up_stack(4, 2, 2, 3, seed=1)}
    link = {"users": "multi", "link": "uplink"}
    if kind == "memory":
        channel = {"response": {"frequencies_hz": FREQUENCIES_HZ, **arrays}}
    else:
        channel = {"response_file": save(tmp_path / kind, f=FREQUENCIES_HZ, **arrays)}
    scenario = sp.load_scenario(link | {"channel": channel})
    for draw in (3, 0, 2):
        scenario = at(scenario, draw)
        alone = {"frequencies_hz": FREQUENCIES_HZ} | {name: gains[draw] for name, gains in arrays.items()}
        assert plan(scenario) == plan(link | {"channel": {"response": alone, "draw": draw}})
    with pytest.raises(sp.InputError, match=r"channel.draw: is 4, .* 0 to 3"):
        at(scenario, 4)


@pytest.mark.slow
def test_a_large_file_is_read_in_parts_and_stays_out_of_results(tmp_path):
    path = tmp_path / "h.npy"
    stack = np.lib.format.open_memmap(path, "w+", np.complex64, (2**21, 1, 1, 8, 1))  # 128 MiB
    stack[0] = 0.01
    stack[-1] = 0.02
    del stack
    sp.allocate({"channel": {"response": np.full((1, 1, 1, 8, 1), 0.01 + 0j)}})
    tracemalloc.start()
    result = sp.allocate({"channel": {"response_file": path, "draw": 2**21 - 1}})
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.subchannels[0].downlink_gain == pytest.approx(8 * 0.02**2)
    assert peak_bytes < 2**25
    assert len(pickle.dumps(result.scenario)) + len(json.dumps(result.to_dict())) < 20_000


@pytest.mark.parametrize("kind", ["memory", "stack", "table"])
def test_a_stored_scenario_repeats_its_plan_without_the_others(tmp_path, kind):
    stack = made_up_stack(3, 1, 1, 2)[..., :1]
    path = tmp_path / "source"
    if kind == "stack":
        with path.open("wb") as file:
            np.save(file, stack)
    else:
        path.write_text("time_s,downlink_gain\n0,0.01\n1,0.02\n2,0.03\n")
    source = {"memory": {"response": stack}, "stack": {"response_file": path}, "table": {"gains_file": path}}
    scenario = sp.load_scenario({"channel": source[kind] | {"draw": 1}})
    (tmp_path / "stored.toml").write_text(scenario_toml(scenario))
    if kind != "memory":
        assert plan(at(tmp_path / "stored.toml", 2)) == plan(at(scenario, 2))
    path.unlink()
    for stored in (tmp_path / "stored.toml", json.loads(json.dumps(scenario.to_dict()))):
        assert plan(stored) == plan(scenario)
        with pytest.raises(sp.InputError, match=r"snapshot 2 (was given in memory|is in .* not there)"):
            at(stored, 2)


def test_a_changed_file_is_not_mixed_with_what_was_read(tmp_path):
    path = tmp_path / "h.npy"
    np.save(path, np.full((3, 1, 1, 1, 1), 0.011 + 0j))
    of_stack = sp.load_scenario({"channel": {"response_file": path}})
    of_table = table(tmp_path, "time_s,downlink_gain\n0,0.011\n1,0.02\n").to_dict()
    np.save(path, np.full((3, 1, 1, 1, 1), 0.012 + 0j))
    table(tmp_path, "time_s,downlink_gain\n0,0.011\n2,0.02\n")
    for scenario in (of_stack, of_table):
        with pytest.raises(sp.InputError, match="has changed"):
            at(scenario, 1)


def test_a_scenario_keeps_its_own_copy_of_an_array():
    stack = np.full((2, 1, 1, 1, 1), 0.01 + 0j)
    scenario = sp.load_scenario({"channel": {"response": stack}})
    stack[:] = 0.5
    assert at(scenario, 1).channel.response.gains().item() == 0.01


def test_other_gains_replace_the_snapshots(tmp_path):
    of_table = table(tmp_path, "time_s,downlink_gain,uplink_gain\n0,0.01,0.1\n1,0.02,0.2\n")
    of_stack = sp.load_scenario({"channel": {"response": np.full((2, 1, 1, 1, 1), 0.01 + 0j)}})
    for scenario, unset in ((of_table, "channel.gains_file"), (of_stack, "channel.response")):
        channel = sp.load_scenario(scenario, {"channel.downlink_gains": [0.5]}).channel
        assert (channel.snapshots, channel.uplink_gains, channel.response) == (None, None, None)
        assert sp.load_scenario(scenario, {unset: None}).has_geometry
    assert sp.load_scenario(of_table, {"channel.response": None}).channel.snapshots.count == 2


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (np.zeros((0, 1, 1, 1, 1), complex), "is empty"),
        (np.ones((2, 1, 1, 1, 1, 1), complex), "A stack has snapshots before"),
        (
            {"downlink": np.ones((2, 1, 1, 1, 1), complex), "uplink": np.ones((3, 1, 1, 1, 1), complex)},
            "shape",
        ),
        ({"downlink": made_up_stack(2, 1, 1, 1), "frequencies_hz": FREQUENCIES_HZ[::-1]}, "must rise"),
        (np.array([0.1, np.nan], complex).reshape(2, 1, 1, 1, 1), "snapshot 1: .* not a finite"),
        (np.array([0.1, 2], complex).reshape(2, 1, 1, 1, 1), "creates energy"),
    ],
)
def test_bad_stacks_are_refused(response, message):
    with pytest.raises(sp.InputError, match=message):
        sp.load_scenario({"channel": {"response": response, "draw": 1}})


@pytest.mark.parametrize(
    ("heading", "cells", "step_s"),
    [
        ("Time (s)", ["0", "1.5"], 1.5),
        ("Time (s)", ["0,5", "1,500"], 1),
        ("t [ms]", ["10", "12"], 0.002),
        ("time_µs", ["0", "5"], 5e-6),
        ("Elapsed (min)", ["0", "2"], 120),
        ("time", ["0 ms", "1 s"], 1),
        ("Timestamp", ["1700000000.01", "1700000000.02"], 0.01),
        ("timestamp", ["1700000000000", "1700000000250"], 0.25),
        ("when", ["2024-05-01 23:59", "2024-05-02 00:01"], 120),
        ("utc", ["2024-05-01T10:00:00Z", "2024-05-01T12:00:00.25+02:00"], 0.25),
        ("date;time", ["2024-05-01;23:59:59", "2024-05-02;00:00:01"], 2),
        ("time", ["9:59:59.5", "10:00:00"], 0.5),
        ("time_s;mobile", ["0;1", "1;1"], 1),
        ("snapshot;time_s", ["0;0", "1;3"], 3),
        ("Dwell time (ms);time", ["1;0", "2;3"], 3),
        ("snapshot", ["0", "1"], None),
        ("time_step", ["0", "1"], None),
    ],
)
def test_a_snapshot_for_each_time(tmp_path, heading, cells, step_s):
    scenario = table(tmp_path, f"{heading};downlink_gain\n{cells[0]};0.01\n{cells[1]};0.02\n")
    assert [at(scenario, draw).channel.downlink_gains for draw in (0, 1)] == [(0.01,), (0.02,)]
    times = scenario.channel.snapshots.stack.times
    assert (times and times.starts_s[1]) == step_s


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time,subchannel", ["0,0", "1,1"]),
        ("time,frequency_mhz", ["0,5797", "1,5803"]),
        ("date", ["2024-05-01", "2024-05-01"]),
        ("tone", ["0", "1"]),
        ("integration_time_s", ["0.1", "0.2"]),
    ],
)
def test_sub_channels_that_were_measured_in_turn_are_one_snapshot(tmp_path, heading, cells):
    text = f"{heading},downlink_gain\n{cells[0]},0.01\n{cells[1]},0.02\n"
    channel = table(tmp_path, text, subchannels=2).channel
    assert (channel.downlink_gains, channel.snapshots) == ((0.01, 0.02), None)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), np.arange(12).reshape(2, 6).T.ravel()])
def test_rows_go_to_their_time_mobile_and_sub_channel(tmp_path, order):
    gains = np.arange(1, 13).reshape(2, 2, 3) / 100
    rows = np.array([f"{t},{m},{k + 9},{gain}" for (t, m, k), gain in np.ndenumerate(gains)])
    text = "\n".join(["time_s,mobile,subchannel,downlink_gain", *rows[order]])
    scenario = table(tmp_path, text, users="multi")
    assert [at(scenario, draw).channel.downlink_gains for draw in (0, 1)] == pytest.approx(gains)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,downlink_gain\n0,0.1\n2,0.1\n1,0.1", "turn back between '2' and '1'"),
        ("time,downlink_gain\n23:59:59,0.1\n00:00:00,0.1", "past midnight"),
        ("time_s,downlink_gain\n0,0.1\n0,0.1\n1,0.1", r"1 row\(s\) at '1', not 2"),
        ("time_s,k,downlink_gain\n0,0,0.1\n0,1,0.1\n1,1,0.1\n1,1,0.1", "a row twice at '1'"),
        ("trial,time_s,downlink_gain\n0,0,0.1\n0,1,0.1\n1,0,0.1\n1,1,0.1", "several values of trial"),
        ("date,downlink_gain\n01/02/2024,0.1\n02/02/2024,0.1", "Times are numbers"),
        ("time_s,downlink_gain\n0,0.1\nnan,0.1", "cannot be read"),
        ("time_s,uplink_gain\n0,0.1\n1,0.1", "uplink alone"),
        ("t,f_mhz,downlink_gain\n0,900,0.1\n0,2400,0.1\n1,900,0.1\n1,2400,0.1", "frequency sweep"),
        (
            "t,user,k,downlink_gain\n"
            + "".join(f"{t},{m},{k},{0.1 + t / 2}\n" for t, m, k in np.ndindex(2, 2, 2)),
            "snapshot 1, .* creates energy",
        ),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    with pytest.raises(sp.InputError, match=message):
        table(tmp_path, text)
