import functools
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.study.sweep import jobs

PRESET, KEY = "single-downlink-variable", "mobile.circuit_power_dbm"
SHORT = {"run.symbols": 20, "rate.fec": "none"}


def even(scenario, downlink_gains, uplink_gains, share=1):
    count = len(downlink_gains)
    return sp.Allocation(downlink_power_w=np.full(count, share * scenario.base_station.power_w / count))


def defined(source, **names):
    """Return `mine`, defined as in a notebook: in no file and no module."""
    space = {"__name__": "__main__", "even": even, "np": np} | names
    exec(source, space)
    return space["mine"]


def renamed(result, policy="equal"):
    return [replace(row, policy=policy) for row in result.rows]


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(jobs, "_TASK_SUBCHANNELS", 40)


@pytest.mark.parametrize("preset", sp.PRESETS)
def test_a_copy_of_equal_gives_its_rows(preset):
    # A scenario's own policy must not change the gains that a function sees.
    scenario = sp.load_scenario(preset, {"policy": "td-ipt"})
    expected = sp.sweep(scenario, KEY, [0, 14], policies=["equal"], draws=30)
    assert renamed(sp.sweep(scenario, KEY, [0, 14], policies=[even], draws=30)) == list(expected.rows)


@pytest.mark.slow
@pytest.mark.parametrize(("level", "workers"), [("analytic", 3), ("waveform", 1), ("waveform", 2)])
def test_a_notebooks_function_runs_at_both_levels_on_any_workers(level, workers):
    scenario, options = sp.load_scenario("multi-uplink-variable", SHORT), {"level": level, "draws": 3}
    mine = defined("def mine(*draw): return even(*draw)")
    result = sp.sweep(scenario, KEY, [0, 5], policies=[mine], workers=workers, **options)
    assert result.rows[0].policy == "mine"
    assert renamed(result) == list(sp.sweep(scenario, KEY, [0, 5], policies=["equal"], **options).rows)


@pytest.mark.parametrize(
    ("preset", "name"),
    [("multi-downlink-variable", "split_ratio"), ("single-uplink-fixed", "uplink_power_w")],
)
def test_each_draw_is_scored_as_allocate_scores_it(preset, name):
    buffer, expected = np.empty(5), []

    def careless(scenario, downlink_gains, uplink_gains):
        """Spoils its arguments, reuses its output, and gives the optional field only at times."""
        streams = sp.allocate(scenario).subchannels
        assert list(downlink_gains) == pytest.approx([stream.downlink_gain for stream in streams])
        assert (uplink_gains is None) == (scenario.link == "downlink")
        downlink_gains /= downlink_gains.sum()
        buffer[:] = 10 * downlink_gains
        optional = {name: 0.3 if name == "split_ratio" else 1e-3} if scenario.channel.draw % 2 else {}
        allocation = sp.Allocation(downlink_power_w=buffer, **optional)
        expected.append(sp.allocate(scenario, allocation=allocation).spectral_efficiency)
        return allocation

    scenario = sp.load_scenario(preset, {"channel.draw": 3, "rate.snr_threshold_db": 0})
    (row,) = sp.sweep(scenario, KEY, [0], policies=[careless], draws=12).rows
    assert len(set(expected)) > 2
    assert row.spectral_efficiency == pytest.approx(np.mean(expected), rel=1e-12)


@pytest.mark.parametrize("level", ["analytic", "waveform"])
def test_a_plan_over_the_budget_is_counted_and_earns_nothing(level, caplog):
    def greedy(scenario, *gains):
        return even(scenario, *gains, share=1.001 if scenario.channel.draw >= 3 else 1 + 1e-9)

    scenario = sp.load_scenario(PRESET, SHORT)
    result = sp.sweep(scenario, KEY, [0], policies=[greedy], draws=4, level=level)
    (row,), (lawful,) = result.rows, sp.sweep(scenario, KEY, [0], policies="equal", draws=3, level=level).rows
    assert (row.draws, row.over_budget, row.passed) == (4, 1, lawful.passed)
    assert row.spectral_efficiency == pytest.approx(0.75 * lawful.spectral_efficiency)
    assert result.warnings[0].code == "allocation-over-budget"
    assert all(figure in result.warnings[0] for figure in ("greedy", " 1 of 4 ", " 10.01 W"))
    assert result.warnings[0] in caplog.text


def test_a_mobile_asked_for_more_than_it_has_is_counted():
    def hopeful(scenario, *gains):
        return sp.Allocation(downlink_power_w=2, uplink_power_w=1 if scenario.channel.draw else 1e-9)

    result = sp.sweep("single-uplink-variable", KEY, [-10], policies=[hopeful], draws=4)
    assert result.warnings[0].code == "uplink-over-surplus"
    assert " 3 of 4 " in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("1 / 0", "ZeroDivisionError in mine, line 3"),
        ("exit()", "SystemExit"),
        ("[2] * 5", "must return Allocation"),
        ("Allocation(downlink_power_w=[5, 5])", "downlink_power_w: needs 5"),
        ("Allocation(downlink_power_w=[2])", "downlink_power_w: needs 5"),
        ("Allocation(downlink_power_w=None)", "downlink_power_w: must be"),
        ("Allocation(downlink_power_w=[2j] * 5)", "downlink_power_w: must be real"),
        ("Allocation(downlink_power_w=[2, 2, 2, 2, -1])", "downlink_power_w: must be from 0"),
        ("Allocation(downlink_power_w=2, split_ratio=np.nan)", "split_ratio: must be from 0 to 1"),
        ("Allocation(downlink_power_w=2, uplink_power_w=1)", "uplink_power_w: has no use"),
    ],
)
def test_a_fault_names_the_policy_the_point_and_the_draw(answer, cause):
    mine = defined(
        "def mine(s, *gains):\n"
        " if s.seed != 2 or s.channel.draw != 11: return even(s, *gains)\n"
        f" return {answer}",
        Allocation=sp.Allocation,
        exit=sys.exit,
    )
    with pytest.raises(sp.InputError, match=f"^policy mine at seed = 2, {KEY} = 0, draw 11: {cause}"):
        sp.sweep(PRESET, {"seed": [1, 2], KEY: [0]}, policies=[mine], draws=20, workers=2)


def test_names_must_tell_policies_apart_and_stay_text():
    half = functools.partial(even, share=0.5)
    with pytest.raises(sp.InputError, match="two are called even"):
        sp.sweep(PRESET, KEY, [0], policies=[even, half])
    half.__name__ = "=1+1"
    assert "\n0,'=1+1,2," in sp.sweep(PRESET, KEY, [0], policies=[even, half], draws=2).to_csv()


def test_what_cannot_travel_needs_one_worker():
    mine = defined("def mine(*draw):\n with lock: return even(*draw)", lock=threading.Lock())
    assert sp.sweep(PRESET, KEY, [0], policies=[mine], draws=2).rows[0].spectral_efficiency > 0
    with pytest.raises(sp.InputError, match="mine cannot be sent to workers"):
        sp.sweep(PRESET, KEY, [0], policies=[mine], workers=2)


SOURCE = """
import functools
SHARE, TABLE, WEIGHTS = 0.9, {"a": {"x", "y", "z"}, "b": 1.0}, np.ones(2)
class Rule:
    def factor(self): return 0.99
@functools.cache
def helper(): return 0.98
def make(captured):
    def mine(*draw, default=0.97):
        factors = SHARE, TABLE["b"], WEIGHTS[0], Rule().factor(), helper(), captured, default
        return even(*draw, share=0.95 * np.prod(factors))
    return mine
mine = make(0.96)
mine.setting = 0.94
"""


def interrupt(done, total):
    if done >= total / 2:
        raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("0.95", "0.5", "the code of mine"),
        ("np.prod", "np.min", "the code of mine"),
        ("0.9,", "0.5,", "SHARE in mine"),
        ('"b": 1.0', '"b": 0.5', "TABLE in mine"),
        ("np.ones", "np.zeros", "WEIGHTS in mine"),
        ("0.99", "0.5", "the code of factor"),
        ("0.98", "0.5", "the code of helper"),
        ("0.97", "0.5", "the defaults in mine"),
        ("0.94", "0.5", ".setting in mine"),
        ("0.96", "0.5", "captured in mine"),
    ],
)
def test_resuming_refuses_a_function_that_has_changed(tmp_path, old, new, named):
    job = functools.partial(sp.sweep, PRESET, KEY, [0], draws=32, out=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        job(policies=[defined(SOURCE)], progress=interrupt)
    with pytest.raises(sp.InputError, match=f"policy mine: {named} has changed"):
        job(policies=[defined(SOURCE.replace(old, new))])
    moved = defined("# A comment and a new place change nothing.\n" + SOURCE)
    assert job(policies=[moved]) == job(policies=[moved], out=None)


@pytest.mark.slow
def test_another_process_knows_the_function_again(tmp_path):
    script = (
        "import numpy as np, swipt_phy as sp\n"
        f"def even(*draw, share): return sp.Allocation(downlink_power_w=share){SOURCE}"
        f"sp.sweep({PRESET!r}, {KEY!r}, [0], policies=[mine], draws=2, out={str(tmp_path)!r})"
    )
    for _ in range(2):
        subprocess.run([sys.executable, "-c", script], check=True)
    assert len((tmp_path / "progress.jsonl").read_text().splitlines()) == 1


def test_resuming_skips_saved_draws_and_lets_a_function_keep_a_log(tmp_path):
    log = []

    def mine(scenario, *gains):
        log.append(scenario.channel.draw)
        return even(scenario, *gains)

    job = functools.partial(sp.sweep, PRESET, KEY, [0], policies=[mine], draws=32, out=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        job(progress=interrupt)
    job()
    assert log == list(range(32))


def test_a_function_that_failed_before_saving_anything_may_be_mended(tmp_path):
    job = functools.partial(sp.sweep, PRESET, KEY, [0], draws=4, out=tmp_path)
    with pytest.raises(sp.InputError, match="NameError"):
        job(policies=["paper", defined("def mine(*draw): return evn(*draw)")])
    assert len(job(policies=["paper", defined("def mine(*draw): return even(*draw)")]).rows) == 2
    with pytest.raises(sp.InputError, match="has changed"):
        job(policies=["paper", defined("def mine(*draw): return even(*draw, share=0.5)")])


def test_a_function_does_not_resume_the_built_in_policy_of_its_name(tmp_path):
    mine = functools.partial(even)
    mine.__name__ = "paper"
    sp.sweep(PRESET, KEY, [0], policies=[mine], draws=2, out=tmp_path)
    with pytest.raises(sp.InputError, match="differs in the names of your own policies"):
        sp.sweep(PRESET, KEY, [0], policies=["paper"], draws=2, out=tmp_path)


def test_a_scenario_cannot_name_code():
    for source in ({"policy": "os:system"}, {"policy": even}):
        with pytest.raises(sp.InputError, match="policy: must be one of"):
            sp.sweep(source, KEY, [0])
