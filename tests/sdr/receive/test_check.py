import json
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy import InputError, emulate, export, receive
from tests.sdr.bench import random_bytes, short
from tests.sdr.test_commands import swipt

BENCH = Path(__file__).parents[3] / "examples" / "bench_5800mhz.toml"
RADIOS = ("hackrf", "pluto", "bladerf2", "usrp-b210", "usrp-x310", "limesdr", "hackrf", "hackrf")
# Every preset with ideal parts, and each with one radio's; benchmarks.accuracy.bench_loop has every pair.
CASES = [(preset, "generic") for preset in sp.PRESETS] + list(zip(sp.PRESETS, RADIOS, strict=True))


def loop(recording, out, tolerance_db=0.5, mobile=None, **overrides):
    air = emulate(recording.meta_path, out, overrides=overrides, mobile=mobile, force=True)
    return receive(air.meta_path, recording.meta_path, check=True, tolerance_db=tolerance_db)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "rx.sigmf-meta"


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "radio"), [*CASES, ("multi-downlink-variable", "hackrf")])
def test_the_loop_passes_and_a_hidden_loss_fails(preset, radio, tmp_path, out):
    parts = {} if radio == "generic" else {"impairments__radio": radio, "impairments__aware": True}
    if radio == "limesdr":
        parts |= {"channel__carrier_hz": 2.4e9, "base_station__aperture_m2": 6}
    payload = random_bytes(1000 if "uplink" in preset else 40_000)
    recordings = export(short(preset, frames=4, **parts), radio, tmp_path, payload=payload).recordings
    sent = recordings[-1]
    merged = np.zeros(len(payload), np.uint8)
    for mobile in sorted({part.mobile for part in sent.subchannels if part.qam}):
        got = loop(sent, out, mobile=mobile)
        assert (got.verdict, got.failures, got.mobile) == ("pass", (), mobile)
        merged |= np.frombuffer(got.payload, np.uint8)
    assert merged.tobytes() == payload
    assert loop(sent, out, 1.0, **{"impairments.excess_loss_db": 2}).verdict == "fail"
    if "uplink" in preset:
        assert loop(recordings[0], out).verdict == "pass"


@pytest.mark.parametrize(("headroom_db", "is_warned"), [(12, True), (16, False)])
def test_a_short_loop_that_may_miss_its_plan_says_so(headroom_db, is_warned, tmp_path):
    parts = {"aware": True, "adc_bits": 14, "adc_headroom_db": headroom_db, "auto_headroom": False}
    result = export(
        short("single-downlink-variable", impairments=parts, channel__noise_dbm=-45), "generic", tmp_path
    )
    assert any(line.code in ("too-few-peaks", "trained-beam-varies") for line in result.warnings) == is_warned


@pytest.mark.slow
def test_a_mobile_that_hears_only_its_own_tone_passes(tmp_path, out):
    gains = {"channel__downlink_gains": [2e-3] * 3, "channel__uplink_gains": [2e-3] * 3}
    got = loop(
        export(short("multi-uplink-variable", **gains), "generic", tmp_path).recordings[0], out, mobile=1
    )
    assert got.verdict == "pass"
    assert [part.measured_snr_db is not None for part in got.subchannels] == [False, True, False]


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
def test_the_loop_passes_over_multipath(preset, tmp_path, out):
    scenario = short(preset, channel__profile="hiperlan-b")
    got = loop(export(scenario, "generic", tmp_path, payload=b"faded").recordings[-1], out, 0.3)
    assert (got.verdict, got.payload) == ("pass", b"faded")


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{"impairments__iq_gain_db": 0.3}, {"channel__profile": "hiperlan-b", "impairments__cfo_hz": 1e4}],
)
def test_an_aware_plan_predicts_what_receive_measures(changes, tmp_path, out):
    """It corrects an image that a perfect receiver keeps, and leaves its channel estimate's error out."""
    [sent] = export(short(frames=6, impairments__aware=True, **changes), "generic", tmp_path).recordings
    got = loop(sent, out)
    assert (got.verdict, got.common_offset_db) == ("pass", pytest.approx(0, abs=0.12))


@pytest.mark.slow
def test_a_common_offset_is_told_from_the_channel(tmp_path, out):
    gains = np.array([1e-3, 4e-3, 2e-3, 3e-3, 1e-3])
    [sent] = export(
        short(channel__downlink_gains=gains.tolist(), rate__max_qam=64), "generic", tmp_path
    ).recordings

    def off_by(*offsets_db):
        changed = gains * 10 ** (np.array(offsets_db) / 10)
        return loop(sent, out, 1.0, **{"channel.downlink_gains": changed.tolist()})

    assert off_by(0.7, 0, -0.7, 0, 0).verdict == "pass"
    gain = off_by(3, 3, 3, 3, 3)
    assert [text.split(":")[0] for text in gain.failures] == ["a common offset"]
    assert (gain.common_offset_db, gain.spread_db) == pytest.approx((3, 0), abs=0.25)
    channel = off_by(0, 0, 0, -4, 0)
    assert [text.split(":")[0] for text in channel.failures] == ["stream 3"]
    assert (channel.common_offset_db, channel.spread_db) == pytest.approx((0, 4), abs=0.25)
    both = off_by(-2, 1, -2, -2, -2)
    assert [text.split(":")[0] for text in both.failures] == ["a common offset", "stream 1"]
    scattered = off_by(5, 2.5, 0, 7, -3)
    assert [text.split(":")[0] for text in scattered.failures] == [f"stream {k}" for k in (0, 1, 3, 4)]
    assert "stream 4 was planned" in off_by(0, 0, 0, 0, -90).failures[-1]


def test_a_plan_for_ideal_parts_is_told_of_the_dac(tmp_path, out):
    [sent] = export(short(), "hackrf", tmp_path).recordings
    assert "impairments.aware" in loop(sent, out).failures[-1]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["linear", "diode"])
def test_calibration_gives_watts_and_a_harvest(model, tmp_path, out):
    [sent] = export(short(rectenna__model=model), "pluto", tmp_path).recordings
    # With half for each, the radio's samples are the rectenna's.
    air = emulate(sent.meta_path, out, radio="pluto", split_ratio=0.5)
    got = receive(out, sent.meta_path, calibration_db=air.calibration_db)
    assert (got.rf_input_w, got.measured_harvest_w) == pytest.approx(
        (air.rf_input_w, air.measured_harvest_w), rel=0.01
    )
    assert not got.warnings
    plain = receive(out, sent.meta_path)
    assert (plain.rf_input_w, plain.verdict, plain.failures) == (None, None, ())
    assert plain.subchannels[0].predicted_snr_db == sent.subchannels[0].predicted_snr_db


@pytest.mark.slow
@pytest.mark.parametrize("model", ["linear", "logistic"])
def test_a_nonlinear_harvest_from_the_mean_of_bursts_is_warned_of(model, tmp_path):
    [sent] = export(short(frames=2, policy="td-ipt", rectenna__model=model), "generic", tmp_path).recordings
    got = receive(sent.meta_path, sent.meta_path, calibration_db=-40)
    assert any(line.code == "harvest-ignores-envelope" for line in got.warnings) == (model == "logistic")


def test_a_raw_capture_is_judged_on_snr_and_with_calibration_on_gain(tmp_path, out):
    [sent] = export(short("multi-downlink-fixed"), "generic", tmp_path).recordings
    air = emulate(sent.meta_path, out, mobile=1)
    (3 * np.fromfile(air.data_path, np.complex64)).tofile(raw := tmp_path / "raw.cf32")
    options = {"check": True, "sample_rate_hz": 20e6}
    assert receive(raw, sent.meta_path, **options).verdict == "fail"
    assert receive(raw, sent.meta_path, mobile=1, **options).verdict == "pass"
    for error_db, verdict in ((0, "pass"), (2, "fail")):
        calibration_db = air.calibration_db - 20 * np.log10(3) + error_db
        assert (
            receive(raw, sent.meta_path, mobile=1, calibration_db=calibration_db, **options).verdict
            == verdict
        )


@pytest.mark.slow
def test_sounding_predicts_the_snr_at_a_fixed_gain(tmp_path, out):
    """The allocation needs far less power than the sounding, so scaling each by its peak would not do."""

    def played(scenario, full_scale_w):
        [sent] = export(scenario, "generic", tmp_path, full_scale_w=full_scale_w, force=True).recordings
        emulate(sent.meta_path, out, scenario="single-downlink-variable", full_scale_w=20, force=True)
        return sent.meta_path

    flat = short(policy="equal", mobile__circuit_power_w=0)
    sounding = receive(out, played(flat, 250), gains_out=tmp_path / "gains.csv")
    measured = {"channel.gains_file": tmp_path / "gains.csv", "channel.noise_w": sounding.noise_w}
    planned = sp.load_scenario(flat, measured | {"policy": "optimal", "base_station.power_w": 1})
    assert receive(out, played(planned, 250), check=True, tolerance_db=0.3).verdict == "pass"
    assert receive(out, played(planned, None), check=True).common_offset_db > 5
    with pytest.raises(InputError, match=r"peaks of tx need 5\d\.\d dBm"):
        played(flat, 50)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
def test_an_export_without_a_plan_is_planned_again_for_its_own_powers(preset, tmp_path, out):
    uplink_w = [1e-4, 0, 2e-4, 0, 1e-3] if "uplink" in preset else None
    own = sp.Allocation(downlink_power_w=[1, 2, 0, 3, 4], uplink_power_w=uplink_w)
    sent = export(short(preset), "generic", tmp_path, allocation=own).recordings[-1]
    document = json.loads(sent.meta_path.read_text())
    del document["global"]["swipt:split_ratios"], document["global"]["swipt:leak_powers_w"]
    for part in document["global"]["swipt:subchannels"]:
        del part["predicted_snr_db"], part["predicted_gain_db"]
    sent.meta_path.write_text(json.dumps(document))
    got = loop(sent, out)
    assert got.verdict == "pass"
    assert [s.predicted_snr_db for s in got.subchannels] == [s.predicted_snr_db for s in sent.subchannels]


@pytest.mark.slow
def test_the_commands(sent, tmp_path, out):
    done = swipt("emulate", sent.meta_path, "--out", out, "--json")
    assert json.loads(done.stdout)["measured_harvest_w"] == pytest.approx(0.01, rel=0.01)
    words = ("receive", out, "--reference", sent.meta_path, "--check")
    done = swipt(*words)
    assert (done.exit_code, "planned" in done.stdout, "pass" in done.stdout) == (0, True, True)
    assert "38.00 dBm" in swipt("emulate", sent.meta_path, "--out", out, "--force", "--power-dbm", 38).stdout
    done = swipt(*words, "--json", "--report", tmp_path / "page.html", "--calibration-db", -20)
    assert (done.exit_code, json.loads(done.stdout)["verdict"]) == (1, "fail")
    page = (tmp_path / "page.html").read_text()
    assert all(text in page for text in ("FAIL", "a common offset", "RF power"))
    assert swipt(*words, "--tolerance-db", 2.5).exit_code == 0


def test_noise_fails_and_bad_options_are_refused(sent, tmp_path, out):
    emulate(sent.meta_path, out, power_w=1e-20)
    assert receive(out, sent.meta_path, check=True).failures == ("nothing was found in the capture",)
    for options, cause in (({"tolerance_db": 0}, "--tolerance-db"), ({"mobile": 3}, "--mobile")):
        with pytest.raises(InputError, match=cause):
            receive(out, sent.meta_path, check=True, **options)
    with pytest.raises(InputError, match="not from `swipt export`"):
        receive(out, out)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["paper", "td-ipt"])
@pytest.mark.parametrize("linewidth_hz", [0, 10])
def test_tones_are_planned_with_their_neighbours_and_their_phase_noise(policy, linewidth_hz, tmp_path, out):
    """A small array's other tones fill the ADC too, and each has a skirt."""
    keys = {
        "link": "uplink",
        "users": "multi",
        "policy": policy,
        "mobile.distances_m": [1.2, 1.3, 1.1],
        "mobile.angles_deg": [0, 10, -10],
        "channel.subchannels": 3,
        "impairments.phase_noise_linewidth_hz": linewidth_hz,
        "run.symbols": 400,
    }
    bench = sp.load_scenario(BENCH, keys)
    tones = export(bench, "usrp-b210", tmp_path).recordings[0]
    for mobile in {part.mobile for part in tones.subchannels if part.tone_power_w}:
        assert loop(tones, out, 1.0, mobile).failures == ()
    assert loop(tones, out, 1.0, **{"impairments.phase_noise_linewidth_hz": 20}).verdict == "fail"


@pytest.mark.slow
@pytest.mark.parametrize(("symbols", "is_warned"), [(200, True), (1000, False)])
def test_a_short_loop_through_amplifiers_says_that_it_may_miss_its_plan(symbols, is_warned, tmp_path):
    """A few peaks make most of the distortion, and 200 symbols of two narrow streams hold few of them."""
    keys = {"channel.subchannels": 8, "run.symbols": symbols}
    own = sp.Allocation(downlink_power_w=[0.06, 0, 0, 0.04, 0, 0, 0, 0])
    result = export(sp.load_scenario(BENCH, keys), "usrp-b210", tmp_path, allocation=own)
    assert any(line.code in ("too-few-peaks", "trained-beam-varies") for line in result.warnings) == is_warned


@pytest.mark.slow
@pytest.mark.parametrize(("tone_w", "is_found"), [(1e-5, False), (1e-3, True)])
def test_a_tone_too_weak_to_find_is_warned_of(tone_w, is_found, tmp_path, out):
    gains = {"channel__downlink_gains": [1e-3] * 5, "channel__uplink_gains": [1e-3] * 5}
    own = sp.Allocation(downlink_power_w=[5, tone_w, 0, 0, 0], uplink_power_w=[1e-4, 0, 0, 0, 0])
    result = export(short("single-uplink-variable", frames=1, **gains), "generic", tmp_path, allocation=own)
    assert (loop(result.recordings[0], out).subchannels[1].measured_snr_db is not None) == is_found
    assert (
        any(line.code == "tone-too-weak-to-find" and "tone 1 " in line for line in result.warnings)
        != is_found
    )


@pytest.mark.slow
@pytest.mark.parametrize(("snr_db", "is_held"), [(62, True), (80, False)])
def test_an_snr_beyond_the_resampling_is_warned_of(snr_db, is_held, tmp_path, out):
    parts = {"aware": True, "clock_offset_ppm": 2.5}
    channel = {"downlink_gains": [1e-3] * 5, "noise_w": 1e-3 * 10 ** (-snr_db / 10)}
    own = sp.Allocation(downlink_power_w=[1] * 5, split_ratio=1)
    scenario = short(waveform="narrow", impairments=parts, channel=channel, mobile__circuit_power_w=0)
    result = export(scenario, "generic", tmp_path, allocation=own)
    assert (loop(result.recordings[0], out, 1.0).verdict == "pass") == is_held
    assert any(line.code == "snr-beyond-resampling" for line in result.warnings) != is_held
