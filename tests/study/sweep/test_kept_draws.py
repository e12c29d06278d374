"""Every draw of a sweep: its agreement with the rows and with single plans, and its file."""

import csv
import functools
import shutil
import tracemalloc

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.study.sweep import jobs, kept_draws

MULTI = "multi-downlink-variable"
KEY = "mobile.circuit_power_dbm"
ROLES = {"mobile.roles": ["both", "energy", "data"], "mobile.distances_m": [60, 80, 100]}


def by_turns(scenario, gains, uplink_gains):
    """Its draws are scored in two batches and one by one, and some are over the budget."""
    draw = scenario.channel.draw
    powers_w = np.full(gains.size, scenario.base_station.power_w / gains.size)
    extras = [{}, {"split_ratio": 0.3}, {"tone_share": 0.5, "tone_power_w": powers_w}][draw % 3]
    return sp.Allocation(downlink_power_w=powers_w * (2 if draw == 5 else 1), **extras)


def assert_rows_follow(result):
    table = result.per_draw
    prefixes = ["", "measured_"] if result.level == "waveform" else [""]
    for row in result.rows:
        is_of_row = (table["policy"] == row.policy) & (table[result.key] == row.value)
        for prefix in prefixes:
            rates = table[prefix + "spectral_efficiency"][is_of_row]
            assert rates.sum() / row.draws == pytest.approx(getattr(row, prefix + "spectral_efficiency"))
            for name in (prefix + "harvest_w", prefix + "outage"):
                assert table[name][is_of_row].mean() == pytest.approx(getattr(row, name), rel=1e-9, abs=0)


def assert_same(table, expected):
    assert list(table) == list(expected)
    for name in expected:
        np.testing.assert_array_equal(table[name], expected[name], strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("coding", ["variable", "fixed"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("users", ["single", "multi"])
def test_batched_draws_give_the_rows_and_are_those_of_allocate(users, link, coding):
    scenario = sp.load_scenario(f"{users}-{link}-{coding}", {"channel.draw": 7})
    policies = ["paper", "equal", "td-ipt", "time-switching"]
    result = sp.sweep(scenario, KEY, [5, 15], policies=policies, draws=3, keep_draws=True)
    assert_rows_follow(result)
    assert result == sp.sweep(scenario, KEY, [5, 15], policies=policies, draws=3)
    table = result.per_draw
    for policy in policies:
        plan = sp.allocate(sp.load_scenario(scenario, {KEY: 15, "policy": policy, "channel.draw": 8}))
        lines = np.flatnonzero((table["policy"] == policy) & (table[KEY] == 15) & (table["draw"] == 8))
        assert list(table["mobile"][lines]) == list(range(len(plan.mobiles)))
        for number, (line, mobile) in enumerate(zip(lines, plan.mobiles, strict=True)):
            snrs_db = [s.predicted_snr_db for s in plan.subchannels if s.mobile == number]
            snrs = [10 ** (snr_db / 10) for snr_db in snrs_db if snr_db is not None]
            expected_db = 10 * np.log10(np.mean(snrs)) if snrs else np.nan
            assert table["snr_db"][line] == pytest.approx(expected_db, nan_ok=True)
            assert table["rf_input_w"][line] == pytest.approx(mobile.predicted_rf_input_w)
            assert table["outage"][line] == (table["spectral_efficiency"][line] == 0)


@pytest.mark.slow
@pytest.mark.parametrize("level", ["analytic", pytest.param("waveform", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("keys", "policies"), [({}, [by_turns]), (ROLES, ["equal", "time-switching"])])
def test_rows_follow_from_own_and_general_plans(keys, policies, level):
    scenario = sp.load_scenario(MULTI, keys | {"run.symbols": 20})
    job = functools.partial(sp.sweep, scenario, KEY, [0, 10], policies=policies, level=level, keep_draws=True)
    result = job(draws=6)
    assert_rows_follow(result)
    n_mobiles = scenario.n_mobiles
    assert list(result.per_draw["draw"][: 6 * n_mobiles : n_mobiles]) == list(range(6))
    first_two = slice(2 * n_mobiles)
    assert result.per_draw["rf_input_w"][first_two] == pytest.approx(
        job(draws=2).per_draw["rf_input_w"][first_two]
    )


@pytest.fixture
def job(monkeypatch):
    monkeypatch.setattr(jobs, "_TASK_SUBCHANNELS", 10)
    grid = {"mobile.distances_m": [[50, 60], [50, 100, 400]], "link": ["downlink", "uplink"]}
    return functools.partial(sp.sweep, {"users": "multi"}, grid, draws=7, keep_draws=True)


def test_the_file_holds_what_memory_does(job, tmp_path):
    expected = job().per_draw
    assert_same(job(out=tmp_path, workers=2).per_draw, expected)
    with (tmp_path / "draws.csv").open() as file:
        lines = list(csv.DictReader(file))
    assert list(lines[0]) == [*expected, "format"]
    assert [float(line["harvest_w"]) for line in lines] == list(expected["harvest_w"])
    assert len(lines) == 2 * 7 * (2 + 3)
    assert job(keep_draws=False).per_draw is None


DAMAGE = {
    "journal cut": ("progress.jsonl", lambda data: data[: len(data) // 2]),
    "journal empty": ("progress.jsonl", lambda data: b""),
    "draws cut": ("draws.csv", lambda data: data[: len(data) // 2]),
    "draws changed": ("draws.csv", lambda data: data.replace(b"uplink", b"UPLINK")),
    "draws longer": ("draws.csv", lambda data: data + b"1,2"),
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_resumed_sweep_has_every_line_once(damage, job, tmp_path):
    first = job(out=tmp_path)
    expected = (tmp_path / "draws.csv").read_bytes()
    name, spoil = DAMAGE[damage]
    (tmp_path / name).write_bytes(spoil((tmp_path / name).read_bytes()))
    for _ in range(2):
        assert job(out=tmp_path) == first
        assert (tmp_path / "draws.csv").read_bytes() == expected


def test_a_folder_keeps_to_its_sweep(job, tmp_path):
    result = job(out=tmp_path / "a")
    with pytest.raises(sp.InputError, match="differs in keep_draws"):
        job(out=tmp_path / "a", keep_draws=False)
    (tmp_path / "a" / "draws.csv").rename(tmp_path / "draws.csv")
    with pytest.raises(sp.InputError, match="is gone or has changed"):
        _ = result.per_draw
    with pytest.raises(sp.InputError, match=r"draws\.csv: already exists"):
        job(out=tmp_path)


def test_what_would_not_fit_is_refused_at_once(job, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    monkeypatch.setattr(kept_draws, "available_bytes", lambda: 10**9)
    with pytest.raises(sp.InputError, match=r"keep_draws: 100,000,000 rows need 8 GB"):
        job(draws=10**7)
    with pytest.raises(sp.InputError, match="the disk has only"):
        job(draws=10**7, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_memory_stays_flat_in_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_TASK_SUBCHANNELS", 1000)
    peaks = []
    for draws in (1, 2000, 8000):
        tracemalloc.start()
        sp.sweep(MULTI, KEY, [0], draws=draws, keep_draws=True, out=tmp_path / str(draws))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]
