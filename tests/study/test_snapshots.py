"""Sweeps take each snapshot once, and timelines step through them."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.study.sweep.jobs import Task
from swipt_phy.study.sweep.policies import Policy
from swipt_phy.study.sweep.tasks import perform
from swipt_phy.study.timeline.slots import TabulatedSlots

POWER = "base_station.power_w"
# Too large to reach on_v, so the mobile harvests all the time.
NEVER_WAKES = {"storage.capacitance_f": 1e4, POWER: 2}
TIMES_S = np.array([0, 0.013, 0.02, 0.1, 0.1004, 0.35])
GAINS = np.array([4e-3, 1e-3, 0, 9e-3, 2e-3, 5e-3])


def made_up_stack(*shape):
    rng = np.random.default_rng(1)
    return 0.04 * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def of_stack(stack, overrides=None):
    return sp.load_scenario({"channel": {"response": stack}}, overrides)


def of_trace(tmp_path, overrides=None, heading="time_s", times=TIMES_S, gains=GAINS):
    path = tmp_path / "trace.csv"
    rows = (f"{time},{gain},{gain / 2}" for time, gain in zip(times, gains, strict=True))
    path.write_text("\n".join([f"{heading},downlink_gain,uplink_gain", *rows]))
    return sp.load_scenario({"channel": {"gains_file": path}}, overrides)


def codes(result):
    return [warning.code for warning in result.warnings]


def by_gain(scenario, downlink_gains, uplink_gains):
    return sp.Allocation(downlink_power_w=10 * downlink_gains / downlink_gains.sum())


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((4, 1, 2, 3, 1), {}),
        ((4, 1, 2, 4, 1), {"link": "uplink"}),
        ((4, 2, 1, 3, 1), {"users": "multi", "policy": "optimal"}),
        (
            (4, 2, 1, 3, 1),
            {"users": "multi", "policy": "sdma", "coding": "fixed", "rate.snr_threshold_db": 5},
        ),
        ((4, 1, 1, 2, 1), {"impairments.aware": True, "impairments.iq_gain_db": 0.3}),
        (None, {}),
        (None, {"link": "uplink"}),
    ],
)
def test_a_sweep_is_the_mean_of_each_snapshot_once(tmp_path, shape, keys):
    keys = keys | {"channel.draw": 1, "mobile.circuit_power_dbm": -10}
    if shape:
        stack = made_up_stack(*shape)
        scenario = of_stack(stack, keys)
        alone = [of_stack(snapshot, keys) for snapshot in stack[1:]]
    else:
        scenario = of_trace(tmp_path, keys)
        lists = [{"downlink_gains": [gain], "uplink_gains": [gain / 2]} for gain in GAINS[1:]]
        alone = [sp.load_scenario({"channel": channel}, keys) for channel in lists]
    plans = [sp.allocate(snapshot) for snapshot in alone]
    result = sp.sweep(scenario, POWER, [scenario.base_station.power_w])
    (row,) = result.rows
    assert row.draws == len(alone)
    assert row.spectral_efficiency == pytest.approx(np.mean([plan.spectral_efficiency for plan in plans]))
    assert row.harvest_w > 0
    assert "identical-draws" not in codes(result)


def test_runs_of_a_sweep_and_an_export_meet_their_snapshot(tmp_path):
    scenario = of_stack(made_up_stack(3, 1, 1, 2, 1), {"run.symbols": 20, "mobile.circuit_power_dbm": -10})
    runs = [sp.run(sp.load_scenario(scenario, {"channel.draw": draw})) for draw in range(3)]
    (row,) = sp.sweep(scenario, POWER, [10], level="waveform").rows
    assert row.passed == row.draws == 3
    assert row.goodput == pytest.approx(np.mean([run.goodput for run in runs]))
    sp.export(runs[2].scenario, radio="generic", out=tmp_path)
    (meta,) = tmp_path.glob("*.sigmf-meta")
    emulated = sp.emulate(meta, tmp_path / "capture" / "rx.sigmf-meta")
    assert emulated.scenario.channel.response == runs[2].scenario.channel.response


def test_an_own_policy_sees_each_snapshot_in_its_scenario_and_its_gains():
    stack = made_up_stack(5, 1, 1, 1, 1)
    seen = []

    def watching(scenario, downlink_gains, uplink_gains):
        seen.append([downlink_gains[0], abs(scenario.channel.response.gains().item()) ** 2])
        return by_gain(scenario, downlink_gains, uplink_gains)

    sp.sweep(of_stack(stack), POWER, [10], policies=[watching])
    assert np.transpose(seen) == pytest.approx(np.tile(abs(stack.ravel()) ** 2, (2, 1)))


def test_none_is_used_twice():
    scenario = of_stack(made_up_stack(5, 1, 1, 1, 1))
    with pytest.raises(sp.InputError, match="only 5 snapshots"):
        sp.sweep(scenario, POWER, [10], draws=6)
    with pytest.raises(sp.InputError, match="only 5 snapshots"):
        sp.rate_energy(scenario, draws=6)
    with pytest.raises(sp.InputError, match="set draws to 2 or fewer"):
        sp.sweep(scenario, "channel.draw", [0, 3])
    result = sp.sweep(scenario, "channel.draw", [0, 3], draws=2)
    assert result.rows[0].harvest_w != result.rows[1].harvest_w
    assert not result.warnings


@pytest.mark.parametrize("is_table", [False, True])
def test_a_worker_is_sent_only_its_own_snapshots(tmp_path, is_table):
    if is_table:
        scenario = of_trace(tmp_path, heading="trial", times=range(3000), gains=np.linspace(0.01, 0.02, 3000))
        (tmp_path / "trace.csv").unlink()
    else:
        scenario = of_stack(made_up_stack(3000, 1, 1, 2, 1))
    place = {"first_point": 0, "points": [{POWER: 10}], "first_draw": 70, "draws": 3}
    task = Task(scenario=scenario, policy=Policy("paper"), level="analytic", **place)
    sent = pickle.dumps(task.for_sending())
    assert len(sent) < 10_000
    assert perform(pickle.loads(sent)) == perform(task)


@pytest.mark.parametrize("kind", ["stack", "table"])
def test_a_sweep_resumes_on_a_moved_file_but_not_on_a_changed_one(tmp_path, kind):
    def sweep(name, last):
        path = tmp_path / name
        if kind == "stack":
            with path.open("wb") as file:
                np.save(file, np.array([0.1, 0.2, last], complex).reshape(3, 1, 1, 1, 1))
        else:
            path.write_text(f"time_s,downlink_gain\n0,0.1\n1,0.2\n2,{last}\n")
        key = "response_file" if kind == "stack" else "gains_file"
        return sp.sweep({"channel": {key: path}}, POWER, [10], out=tmp_path / "out")

    first = sweep("a", 0.3)
    assert sweep("b", 0.3).rows == first.rows
    with pytest.raises(sp.InputError, match="snapshots, whose file or array has changed"):
        sweep("a", 0.4)


@pytest.mark.parametrize(
    ("keys", "draws", "warns"),
    [
        ({"channel.response": np.full((1, 1, 1, 1), 0.1 + 0j)}, 5, True),
        ({"channel.response": np.full((5, 1, 1, 1, 1), 0.1 + 0j)}, None, True),
        ({"channel.downlink_gains": [0.01]}, None, True),
        ({"channel.downlink_gains": [0.01]}, 1, False),
        ({"channel.fading_variance": 0}, 5, True),
        ({"channel.fading_variance": 0, "channel.shadowing_db": 3}, 5, False),
        ({}, 5, False),
    ],
)
def test_identical_draws_are_named(keys, draws, warns):
    result = sp.sweep(sp.load_scenario(sp.PRESETS[0], keys), POWER, [10], draws=draws)
    assert ("identical-draws" in codes(result)) == warns


@pytest.mark.slow
def test_a_surfaces_mean_gain_has_its_closed_form():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "reconfigurable_surface.py"))
    stack = example["surface_stack"](32, np.random.default_rng(1))
    gain, half_width = example["mean_gain"](stack)
    assert gain == pytest.approx(np.mean(abs(stack) ** 2))
    # Twice the half-width is four standard errors.
    assert abs(gain - example["closed_form"](32)) < 2 * half_width
    assert abs(gain - example["closed_form"](30)) > 2 * half_width


def integral_j(starts_s, end_s, gains):
    return 2 * np.diff(np.minimum([*starts_s, end_s], end_s)) @ gains


@pytest.mark.parametrize("slot_s", [0.01, 0.007, 0.25, 5])
@pytest.mark.parametrize("keys", [{}, {"link": "uplink"}, {"mobile.roles": "energy"}])
def test_a_timeline_harvests_a_traces_integral(tmp_path, slot_s, keys):
    scenario = of_trace(tmp_path, NEVER_WAKES | keys)
    length_s = 0.35 + 0.2496
    for seconds in (length_s, 0.1002):
        (mobile,) = sp.timeline(scenario, seconds, slot_s=slot_s).mobiles
        assert mobile.harvested_j == pytest.approx(integral_j(TIMES_S, seconds, GAINS), rel=1e-9)
    with pytest.raises(sp.InputError, match=r"last 0.5996 s"):
        sp.timeline(scenario, length_s + 1e-6, slot_s=slot_s)


def test_a_timeline_starts_at_its_draw_and_plays_on_samples(tmp_path):
    scenario = of_trace(tmp_path, NEVER_WAKES | {"channel.draw": 3})
    (mobile,) = sp.timeline(scenario, 0.4996, slot_s=0.2, level="waveform").mobiles
    assert mobile.harvested_j == pytest.approx(integral_j(TIMES_S[3:], 0.5996, GAINS[3:]), rel=1e-3)


@pytest.mark.parametrize(("snapshot_s", "seconds"), [(None, 0.7), (0.03, 0.21), (0.25, 1.75)])
def test_a_stack_steps_by_snapshot_s_under_an_own_policy(snapshot_s, seconds):
    stack = made_up_stack(7, 2, 1, 1, 1)
    scenario = of_stack(stack, NEVER_WAKES | {"users": "multi", "channel.snapshot_s": snapshot_s})
    draws = []

    def flood(scenario, channel, stored_j):
        draws.append(scenario.channel.draw)
        assert channel.downlink[..., :1] == pytest.approx(stack[draws[-1]])
        return sp.Allocation(downlink_power_w=[1, 1], split_ratio=[0, 0])

    result = sp.timeline(scenario, seconds, slot_s=0.1, policy=flood)
    expected_j = 2 * seconds * np.mean(abs(stack) ** 2, axis=0).ravel()
    assert [mobile.harvested_j for mobile in result.mobiles] == pytest.approx(expected_j, rel=1e-9)
    assert list(dict.fromkeys(draws)) == list(range(7))
    assert "idle-key" not in codes(result)
    with pytest.raises(sp.InputError, match="none is used twice"):
        sp.timeline(scenario, seconds + 0.001, slot_s=0.1)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_tabulated_snapshots_agree_with_planned_ones(tmp_path, monkeypatch, link):
    scenario = of_trace(tmp_path, {"storage.capacitance_f": 1e-3, "link": link})
    (tabulated,) = sp.timeline(scenario, 0.5, slot_s=0.03).mobiles
    monkeypatch.setattr(TabulatedSlots, "suits", lambda *_: False)
    (planned,) = sp.timeline(scenario, 0.5, slot_s=0.03).mobiles
    assert planned.delivered_bits > 0
    assert tabulated.to_dict() == pytest.approx(planned.to_dict())


def test_adaptive_gains_on_a_trace_and_keeps_its_accounts(tmp_path):
    rng = np.random.default_rng(0)
    times_s = np.cumsum(rng.uniform(0.001, 0.05, 2000))
    scenario = of_trace(tmp_path, {POWER: 2}, times=times_s, gains=2e-3 * rng.exponential(size=2000))
    threshold, adaptive = (
        sp.timeline(scenario, 45, policy=name).mobiles[0] for name in ("threshold", "adaptive")
    )
    assert adaptive.delivered_bits > threshold.delivered_bits > 0
    assert adaptive.harvested_j == pytest.approx(adaptive.spent_j + adaptive.lost_j + adaptive.stored_j)


def test_a_timeline_says_which_times_it_took(tmp_path):
    assert "time-unit-assumed" in codes(sp.timeline(of_trace(tmp_path, heading="time"), 0.1))
    assert "time-unit-assumed" not in codes(sp.timeline(of_trace(tmp_path), 0.1))
    for scenario in (of_trace(tmp_path), sp.load_scenario()):
        assert "idle-key" in codes(sp.timeline(sp.load_scenario(scenario, {"channel.snapshot_s": 1}), 0.1))


def test_a_snapshot_of_zeros_is_named_with_the_cure():
    stack = made_up_stack(3, 1, 1, 2, 1)
    stack[2] = 0
    with pytest.raises(sp.InputError, match=r"^[^:]*: snapshot 2: the gain is zero.* a tiny gain"):
        sp.sweep(of_stack(stack), POWER, [1])
