"""Tones and frames under one full scale."""

import numpy as np
import pytest

import swipt_phy as sp
from benchmarks.accuracy.divided_slots import EXAMPLES, faults_of, random_scenario
from tests.sdr.bench import played, short

AWARE = {"impairments__aware": True, "impairments__radio": "hackrf"}
WEAK_FRAMES = {"policy": "time-switching", "coding": "fixed", "rate.snr_threshold_db": 20, "run.symbols": 200}
WEAK_TONES = {"frames": 1, "policy": "td-ipt", "mobile__circuit_power_dbm": -40}


def bench(aware):
    parts = {"impairments.radio": "hackrf", "impairments.aware": aware}
    return sp.load_scenario(EXAMPLES / "bench_915mhz.toml", WEAK_FRAMES | parts)


@pytest.mark.slow
def test_frames_far_below_the_tones_are_raised_and_arrive(tmp_path):
    exported = sp.export(bench(aware=True), "hackrf", tmp_path, payload=b"through")
    sent = exported.recordings[0]
    air = sp.emulate(sent.meta_path, tmp_path / "rx.sigmf-meta")
    got = sp.receive(air.meta_path, sent.meta_path, check=True)
    assert (got.failures, got.payload) == ((), b"through")
    assert min(part.measured_snr_db for part in got.subchannels) > 20
    assert sum(part.power_w for part in sent.subchannels) <= 1.0001 * exported.scenario.base_station.power_w
    assert any(note.startswith("The frames are sent") for note in exported.notes)


@pytest.mark.slow
def test_tones_far_below_the_frames_are_raised_and_power_the_mobile(tmp_path):
    assert faults_of(sp.allocate(short(**WEAK_TONES | AWARE)), tmp_path) == []


def test_a_plan_that_the_dac_carries_stays_that_of_a_run(tmp_path):
    scenario = short(frames=1, policy="td-ipt", **AWARE | {"impairments__radio": "usrp-b210"})
    sent = sp.export(scenario, "usrp-b210", tmp_path).recordings[0].subchannels
    planned = sp.allocate(scenario).subchannels
    assert [(s.power_w, s.tone_power_w) for s in sent] == [
        (s.downlink_power_w, s.tone_power_w) for s in planned
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (bench(aware=False), r"frames lie \d+ dB below the tones"),
        (short(**WEAK_TONES), "dB below the frames"),
    ],
    ids=["frames", "tones"],
)
def test_a_blind_plan_that_the_dac_would_lose_is_refused(scenario, reason, tmp_path):
    with pytest.raises(sp.InputError, match=f"{reason}.*impairments.aware"):
        sp.export(scenario, "hackrf", tmp_path / "out")
    assert not list(tmp_path.rglob("*.sigmf-*"))
    assert np.any(played(sp.export(scenario, "generic", tmp_path / "floats").recordings[0]))


def test_a_full_scale_that_rounds_everything_to_zero_is_refused(tmp_path):
    with pytest.raises(sp.InputError, match="too far below the full scale"):
        sp.export(short(frames=1), "hackrf", tmp_path, full_scale_w=1e9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [33, 53])
def test_short_bursts_pass_and_a_loss_of_their_snr_fails(seed, tmp_path):
    plan = sp.allocate(random_scenario(seed))
    assert faults_of(plan, tmp_path) == []
    tones, out = tmp_path / "tx.sigmf-meta", tmp_path / "rx.sigmf-meta"
    coarser = {"impairments.adc_headroom_db": plan.adc_headroom_db + 8}
    sp.emulate(tones, out, overrides=coarser, force=True)
    assert "its SNR" in sp.receive(out, tones, check=True).failures[0]


@pytest.mark.slow
def test_a_coarse_dac_does_not_excuse_any_noise_in_short_bursts(tmp_path):
    """The plan is blind, and lies 23 dB above what the DAC leaves."""
    keys = {"policy": "time-switching", "channel.noise_dbm": -60, "run.symbols": 40}
    exported = sp.export(sp.load_scenario("single-uplink-variable", keys), "hackrf", tmp_path)
    tones, out = exported.recordings[0].meta_path, tmp_path / "rx.sigmf-meta"

    def checked(noise_dbm):
        sp.emulate(tones, out, overrides={"channel.noise_dbm": noise_dbm}, force=True)
        return sp.receive(out, tones, check=True)

    excused, noisy = checked(-59), checked(-50)
    assert excused.verdict == "pass"
    assert excused.warnings[-1].code == "dac-spurs-allowed"
    assert f"{-excused.common_offset_db:.2f} dB below" in excused.warnings[-1]
    assert f"its SNR is {-noisy.common_offset_db:.2f} dB below the plan" in noisy.failures[0]
