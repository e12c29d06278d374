import csv
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from swipt_phy.base.errors import InputError
from swipt_phy.link.allocation import allocate
from swipt_phy.link.runs import run
from swipt_phy.scenario import load_scenario
from swipt_phy.study.sweep import jobs, sweeping, tasks
from swipt_phy.study.sweep.axis import parse_axis
from swipt_phy.study.sweep.policies import Policy
from swipt_phy.study.sweep.survey import Survey
from swipt_phy.study.sweep.sweeping import sweep

PRESET, KEY = "multi-uplink-variable", "mobile.circuit_power_dbm"
SHORT = {"run.symbols": 100, "rate.fec": "none"}


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(jobs, "_TASK_SUBCHANNELS", 20)


@pytest.mark.slow
@pytest.mark.usefixtures("small_tasks")
@pytest.mark.parametrize(
    ("key", "values"),
    [
        (KEY, [0, 12.5]),
        ("base_station.power_dbm", [35, 45]),
        ("channel.noise_w", [1e-7, 1e-6]),
        ("channel.carrier_hz", [2.4e9, 5.8e9]),
        ("channel.subchannels", [1.0, 3.0]),
        ("seed", [1, 2]),
    ],
)
def test_rows_are_the_statistics_of_single_allocations(key, values):
    result = sweep(PRESET, key, values, policies=["optimal", "TD_IPT"], draws=9)
    assert [(row.value, row.policy) for row in result.rows] == [
        (v, p) for v in values for p in ("optimal", "td-ipt")
    ]
    for row in result.rows:
        point = {key: row.value, "policy": row.policy}
        rates = [
            allocate(load_scenario(PRESET, point | {"channel.draw": n})).spectral_efficiency for n in range(9)
        ]
        interval = stats.ttest_1samp(rates, 0).confidence_interval(0.95)
        assert row.draws == 9
        assert (row.spectral_efficiency - row.ci95, row.spectral_efficiency + row.ci95) == pytest.approx(
            interval
        )


def test_a_list_gets_the_value_in_every_place():
    (row,) = sweep(PRESET, "mobile.distances_m", [70], draws=1).rows
    expected = allocate(load_scenario(PRESET, {"mobile.distances_m": [70] * 5}))
    assert (row.spectral_efficiency, row.ci95) == (expected.spectral_efficiency, None)


def test_waveform_level_averages_whole_runs():
    scenario, key = load_scenario("single-downlink-variable", SHORT), "impairments.excess_loss_db"
    result = sweep(scenario, key, [0, 3], draws=3, level="waveform")
    ideal, lossy = result.rows
    runs = [run(load_scenario(scenario, {"channel.draw": draw})) for draw in range(3)]
    for name in ("measured_spectral_efficiency", "goodput", "throughput_bps"):
        assert getattr(ideal, name) == pytest.approx(np.mean([getattr(each, name) for each in runs]))
    assert (ideal.passed, lossy.passed) == (3, 0)
    assert result == sweep(scenario, key, [0, 3], draws=3, level="waveform", workers=3)
    analytic = sweep(scenario, key, [0, 3], draws=3)
    assert ideal.spectral_efficiency == pytest.approx(analytic.rows[0].spectral_efficiency)
    assert analytic.warnings[0].code == "idle-key"
    assert key in analytic.warnings[0]


@pytest.mark.usefixtures("small_tasks")
def test_any_number_of_workers_writes_the_same_table(tmp_path):
    for workers in (1, 3):
        sweep(PRESET, KEY, [0, 2.5], draws=30, workers=workers, out=tmp_path / str(workers))
    text = (tmp_path / "1" / "results.csv").read_text()
    assert text == (tmp_path / "3" / "results.csv").read_text()
    header, *rows = csv.reader(text.splitlines())
    assert header[:5] == [KEY, "policy", "draws", "spectral_efficiency", "ci95"]
    assert header[5:] == [
        "harvest_w",
        "harvest_ci95_w",
        "snr_db",
        "over_budget",
        "outage",
        "outage_low",
        "outage_high",
        "format",
    ]
    assert [row[:3] + row[-1:] for row in rows] == [["0", "paper", "30", "1"], ["2.5", "paper", "30", "1"]]


@pytest.mark.usefixtures("small_tasks")
def test_resuming_repeats_only_what_was_not_saved_whole(tmp_path, monkeypatch):
    def interrupt(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    expected = sweep(PRESET, KEY, [0], draws=40)
    with pytest.raises(KeyboardInterrupt):
        sweep(PRESET, KEY, [0], draws=40, out=tmp_path, progress=interrupt)
    assert not (tmp_path / "results.csv").exists()
    journal = tmp_path / "progress.jsonl"
    journal.write_bytes(journal.read_bytes()[:-9])

    performed = []
    monkeypatch.setattr(
        sweeping, "perform", lambda task: performed.append(task.first_draw) or tasks.perform(task)
    )
    for _ in range(2):
        assert sweep(PRESET, KEY, [0], draws=40, out=tmp_path) == expected
        assert performed == list(range(16, 40, 4))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"draws": 3}, "draws"),
        ({"values": [0, 1]}, "values"),
        ({"policies": ["equal"]}, "policies"),
        ({"level": "waveform"}, "level"),
        ({"scenario": load_scenario(PRESET, seed=1)}, "scenario.seed"),
    ],
)
def test_a_different_sweep_is_refused_and_changes_nothing(tmp_path, change, named):
    first = {"scenario": PRESET, "key": KEY, "values": [0], "draws": 2, "out": tmp_path}
    sweep(**first)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=f"differs in {named}"):
        sweep(**first | change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_someone_elses_results_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        sweep(PRESET, KEY, [0], out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_draws():
    def peak_bytes(draws):
        tracemalloc.start()
        sweep(PRESET, KEY, [0], draws=draws)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    sweep(PRESET, KEY, [0], draws=2)
    assert peak_bytes(200_000) < 1.2 * peak_bytes(20_000)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("5:-5:-5", [5, 0, -5]),
        ("0:10:4", [0, 4, 8]),
        ("7:7:1", [7]),
        ("1e-3:2e-3:5e-4", [1e-3, 1.5e-3, 2e-3]),
    ],
)
def test_a_range_includes_its_stop(text, values):
    assert parse_axis(f"k={text}") == ("k", values)


@pytest.mark.parametrize(
    "text", ["k", "=0:1:1", "k=0:1", "k=0:1:0", "k=0:1:-1", "k=0:nan:1", "k=0:1e300:1e-300"]
)
def test_a_bad_range_is_refused(text):
    with pytest.raises(InputError, match=r"^--over: "):
        parse_axis(text)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"key": "mobile.circuit_power_db"}, "did you mean mobile.circuit_power_dbm"),
        ({"key": "policy"}, "policy: is not swept as a key"),
        ({"key": "channel.subchannels", "values": [1, 1.5, 2]}, "channel.subchannels"),
        ({"key": "channel.subchannels", "values": [5, 500], "level": "waveform"}, "channel.subchannels"),
        ({"key": "mobile.distances_m", "values": [100, 1]}, "gain passes 1"),
        ({"values": range(10**12)}, "values"),
        ({"values": [float("nan")]}, "values"),
        ({"policies": ["optimum"]}, "did you mean optimal"),
        ({"draws": 10**9}, "draws"),
        ({"draws": 0}, "draws"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        sweep(**{"scenario": PRESET, "key": KEY, "values": [0], "out": tmp_path / "out"} | change)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("settings", "key", "words"),
    [
        ({}, "waveform.cyclic_prefix", "makes no samples"),
        ({}, "mobile.angles_deg", "makes no samples"),
        ({}, "rate.snr_threshold_db", "unless coding"),
        (
            {"channel.downlink_gains": [0.01], "channel.uplink_gains": [0.01]},
            "mobile.distances_m",
            "measured",
        ),
    ],
)
def test_a_curve_that_cannot_but_be_flat_comes_with_the_reason(settings, key, words):
    result = sweep(load_scenario(PRESET, settings), key, [20, 30], draws=3)
    assert result.rows[0].spectral_efficiency == result.rows[1].spectral_efficiency
    # Beams overlap at one angle, and a measured channel is the same in every draw.
    (line,) = (line for line in result.warnings if line.kind != "overlap" and line.code != "identical-draws")
    assert words in line


def test_impairments_left_out_of_an_analytic_sweep_are_named():
    assert sweep(PRESET, KEY, [0], draws=2).warnings == ()
    impaired = load_scenario(PRESET, {"impairments.adc_bits": 4})
    assert sweep(impaired, KEY, [0], draws=2).warnings[0].code == "analytic-ignores-impairments"


@pytest.mark.parametrize(
    ("keys", "axes"),
    [
        ({"impairments.aware": True}, {}),
        ({}, {"impairments.aware": (False, True)}),
        ({"channel.profile": "tgn-b"}, {}),
        ({"policy": "optimal"}, {"mobile.roles": ("both", "data")}),
    ],
)
def test_draws_that_are_planned_one_by_one_come_in_small_tasks(keys, axes):
    """Or one task would hold the whole sweep, with nothing for other workers and nothing saved."""
    scenario = load_scenario(PRESET, {"impairments.adc_bits": 10} | keys)
    job = sweeping.checked_job(scenario, {KEY: (0, 5)} | axes, (Policy(scenario.policy),), 1000, "analytic")
    job = Survey(job).checked(job)
    plans = [len(task.points) * task.draws for task in job.tasks()]
    assert sum(plans) == 1000 * (4 if axes else 2)
    assert max(plans) < 200
