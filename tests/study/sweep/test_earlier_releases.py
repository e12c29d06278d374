"""Sweeps that release 0.2.0 began: they keep their cut and their functions, but no outdated plan."""

import functools
import json

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.study.sweep import jobs
from swipt_phy.study.sweep.fingerprint import _Walk, fingerprint

MULTI = "multi-downlink-variable"
SMALL = {"base_station.elements": [1, 2], "mobile.circuit_power_dbm": -30}


def even(scenario, *gains):
    return sp.Allocation(downlink_power_w=1)


def begun_earlier(job, folder, monkeypatch):
    """Leave the first three tasks as that release saved them, with a rate of 99 to know them by."""
    with monkeypatch.context() as patch:
        patch.setattr(jobs.Job, "best_task_size", lambda job, _: job.released_task_size())
        job(out=folder)
    saved = json.loads((folder / "sweep.json").read_text())
    del saved["cut"]
    (folder / "sweep.json").write_text(json.dumps(saved))
    entries = list(map(json.loads, (folder / "progress.jsonl").read_text().splitlines()[:3]))
    for entry in entries:
        del entry["revision"]
        entry["tallies"][0]["spectral_efficiency"][1] = 99
    (folder / "progress.jsonl").write_text("".join(json.dumps(entry) + "\n" for entry in entries))


@pytest.mark.parametrize(
    ("keys", "policies", "kept"),
    [
        ({"channel.profile": "tdl-d"}, ["paper", "equal", even], 3),
        (SMALL, ["paper", "td-ipt", "equal"], 2),
        (SMALL, ["paper", even], 1),
        ({"impairments.adc_bits": 10, "impairments.aware": True}, ["equal"], 0),
    ],
)
def test_saved_work_counts_unless_its_plans_were_corrected(keys, policies, kept, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_MOST_LONE_DRAWS", 1)
    monkeypatch.setattr(jobs, "_MOST_STACKED_DRAWS", 1)
    job = functools.partial(sp.sweep, sp.load_scenario(MULTI, keys), "seed", [1], policies=policies, draws=2)
    begun_earlier(job, tmp_path, monkeypatch)
    resumed, fresh = job(out=tmp_path), job()
    rates = [99] * kept + [row.spectral_efficiency for row in fresh.rows[kept:]]
    assert [row.spectral_efficiency for row in resumed.rows] == pytest.approx(rates)
    assert {row.draws for row in resumed.rows} == {2}
    assert any(line.code == "saved-work-redone" for line in resumed.warnings) == (kept < len(policies))
    lines = (tmp_path / "progress.jsonl").read_text()
    assert job(out=tmp_path) == resumed
    assert (tmp_path / "progress.jsonl").read_text() == lines


@pytest.mark.parametrize("cut", [[0, 5], [1], "1,5", [1, 2.5], None])
def test_a_damaged_cut_is_refused(cut, tmp_path):
    job = functools.partial(sp.sweep, MULTI, "seed", [1], draws=2, out=tmp_path)
    job()
    saved = json.loads((tmp_path / "sweep.json").read_text())
    (tmp_path / "sweep.json").write_text(json.dumps(saved | {"cut": cut}))
    with pytest.raises(sp.InputError, match="is damaged"):
        job()


def test_what_a_function_reads_of_ours_keeps_its_digest():
    """The digests are release 0.2.0's. A new key of a scenario belongs in `_LATER_FIELDS`."""
    scenario, digest = sp.load_scenario(MULTI, {"mobile.circuit_power_dbm": 0}), _Walk(even, "0.2.0").digest
    assert digest(scenario) == "d70e2e5c9dd13de1"
    assert digest(sp.Allocation(downlink_power_w=np.full(5, 2.0))) == "21625e9bc392daab"
    assert (digest(sp.InputError), digest(sp.harvest)) == ("f105416ebf6f810f", "70104b4a1ed957fa")
    plain, owned = (sp.Allocation(downlink_power_w=1, owners=owners) for owners in (None, np.arange(5)))
    assert digest(plain) != digest(owned)
    assert len({digest(sp.load_scenario(MULTI, {"mobile.weights": weight})) for weight in (1, 2)}) == 2


@pytest.mark.parametrize(
    ("release", "digest"), [("0.2.0", "d423beea343b88fa"), ("0.3.0", "9f011fdec191daeb")]
)
def test_every_released_name_keeps_the_digest_that_its_release_gave_it(release, digest):
    names = [sp.run, sp.sweep, sp.emulate, sp.SweepResult, sp.reproduce_paper, sp.plots.power_flow]
    names += [sp.kernels.qam_modulate, sp.kernels.BinSet, sp.Scenario, sp.allocate, sp.plots.sweep]
    assert _Walk(even, release).digest(names) == digest


def test_moving_what_a_function_reads_of_ours_changes_no_digest(monkeypatch):
    values = [sp.load_scenario(MULTI), sp.Allocation, sp.run, sp.plots.sweep, jobs.Job]
    before = _Walk(even).digest(values)
    section = type(values[0].channel)
    for definition in (section, sp.Scenario, *values[1:]):
        monkeypatch.setattr(definition, "__module__", "swipt_phy.elsewhere")
    assert _Walk(even).digest(values) == before
    assert _Walk(even).digest(sp.sweep) != _Walk(even).digest(sp.plots.sweep)


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_an_earlier_fingerprint_resumes_and_is_brought_up_to_date(release, tmp_path):
    def policy_with(kind, power_w=1):
        return lambda *_: kind(downlink_power_w=power_w)

    def job(policy):
        return sp.sweep(MULTI, "seed", [1], policies=[policy], draws=2, out=tmp_path)

    policy = policy_with(sp.Allocation)
    first = job(policy)
    path = tmp_path / "sweep.json"
    today = json.loads(path.read_text())
    earlier = today | {"functions": {"<lambda>": fingerprint(policy, release)}}
    assert earlier != today
    path.write_text(json.dumps(earlier))
    with pytest.raises(sp.InputError, match="power_w in <lambda> has changed"):
        job(policy_with(sp.Allocation, 2))
    assert job(policy) == first
    assert json.loads(path.read_text()) == today


@pytest.mark.parametrize("is_swept", [False, True])
def test_an_edited_radio_profile_is_noticed_unless_the_sweep_saved_none(is_swept, tmp_path):
    profile, out = tmp_path / "radio.toml", tmp_path / "out"
    text = 'sample_format = "cs16"\ntx_full_scale = 2047\ndac_bits = {}\ndescription = "{}"\n'
    profile.write_text(text.format(12, "first"))
    scenario = sp.load_scenario(overrides={} if is_swept else {"impairments.radio": str(profile)})
    axis = ("impairments.radio", ["generic", str(profile)]) if is_swept else ("seed", [1])
    job = functools.partial(sp.sweep, scenario, *axis, policies=["equal"], draws=2, out=out)
    first = job()
    profile.write_text(text.format(12, "second"))
    assert job() == first
    profile.write_text(text.format(6, "second"))
    with pytest.raises(sp.InputError, match=r"different sweep.*radio\.toml\.dac_bits"):
        job()
    saved = json.loads((out / "sweep.json").read_text())
    del saved["radios"]
    (out / "sweep.json").write_text(json.dumps(saved))
    assert job().rows == first.rows
