import json
import tracemalloc

import numpy as np
import pytest
import sigmf

import swipt_phy as sp
from swipt_phy import InputError, emulate, export, receive
from tests.sdr.bench import FRAME, short

GAINS = [1e-3, 4e-3, 2e-4, 8e-3, 5e-4]
KNOWN = {"channel": {"downlink_gains": GAINS, "noise_w": 1e-12}}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "rx.sigmf-meta"


def captured(result):
    """Return the capture in √W, as the `sigmf` package reads it."""
    handle = sigmf.fromfile(str(result.meta_path))
    handle.validate()
    return handle.read_samples() * np.sqrt(result.full_scale_w)


def tone(path, hz, rate_hz=20e6, size=100_000):
    (0.3 * np.exp(2j * np.pi * hz / rate_hz * np.arange(size))).astype(np.complex64).tofile(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        *((preset, {}) for preset in sp.PRESETS),
        ("single-downlink-variable", {"policy": "td-ipt", "impairments__clock_offset_ppm": 50}),
        ("single-downlink-variable", {"channel__profile": "hiperlan-b"}),
        ("single-downlink-fixed", {"rectenna__model": "diode", "impairments__pa_backoff_db": 3}),
        ("single-uplink-fixed", {"impairments__beam": "trained", "impairments__training_power_w": 1e-4}),
        ("multi-uplink-fixed", {"rectenna__model": "diode", "impairments__pointing_error_deg": 0.5}),
        (
            "single-downlink-variable",
            {"impairments__echo_delays_s": [3e-7], "impairments__echo_gains_db": [-4]},
        ),
    ],
)
def test_the_harvest_is_that_of_a_run(preset, changes, tmp_path, out):
    # One stream's random data must be long enough to have its mean power, within a third of 1 %.
    scenario = short(preset, frames=12 if "downlink" in preset else 2, **changes)
    export(scenario, "generic", tmp_path)
    got = emulate(tmp_path, out)
    mobile = sp.run(scenario).mobiles[got.mobile]
    assert got.measured_harvest_w == pytest.approx(mobile.measured_harvest_w, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"pa_backoff_db": 5},
        {"dac_bits": 5},
        {"adc_bits": 5},
        {
            "phase_noise_linewidth_hz": 200,
            "cfo_hz": -90e3,
            "clock_offset_ppm": 30,
            "mobile_delay_s": [-3.3e-7],
        },
        {"combiner": "analogue", "beam": "plane"},
    ],
    ids=lambda parts: next(iter(parts)),
)
def test_each_part_costs_what_it_does_in_a_run(parts, tmp_path, out):
    scenario = sp.load_scenario(
        short(frames=6, rate__max_qam=16), {"impairments": parts | {"receiver": "pilots"}}
    )
    [sent] = export(scenario, "generic", tmp_path).recordings
    got = receive(emulate(sent.meta_path, out).meta_path, sent.meta_path)
    expected = [part.measured_snr_db for part in sp.run(scenario).subchannels]
    assert [part.measured_snr_db for part in got.subchannels] == pytest.approx(expected, abs=0.5)


def test_amplifiers_under_many_beams_distort_as_in_a_run(tmp_path, out):
    scenario = short(
        "multi-downlink-variable",
        policy="equal",
        base_station__elements=[2, 8],
        mobile__circuit_power_w=0,
        channel__noise_w=1e-10,
        impairments__pa_backoff_db=3,
    )
    [sent] = export(scenario, "generic", tmp_path).recordings
    got = receive(emulate(sent.meta_path, out, mobile=3).meta_path, sent.meta_path).subchannels[3]
    assert got.measured_snr_db == pytest.approx(sp.run(scenario).subchannels[3].measured_snr_db, abs=0.4)
    assert got.measured_snr_db < sent.subchannels[3].predicted_snr_db - 10


def test_the_steps_between_subchannels_cause_no_isi(tmp_path, out):
    [sent] = export(short(channel__noise_w=1e-8, channel__fading_variance=1), "generic", tmp_path).recordings
    planned = [part.predicted_snr_db for part in sent.subchannels]
    got = receive(emulate(sent.meta_path, out).meta_path, sent.meta_path)
    assert min(planned) > 50
    assert [part.measured_snr_db for part in got.subchannels] == pytest.approx(planned, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hz", "rate_hz", "k"), [(-3.01e6, 20e6, 1), (3.3e6, 8e6, 3), (1e3, 48e3, 2), (25e6, 61e6, 4)]
)
def test_a_foreign_tone_harvests_what_its_power_says(hz, rate_hz, k, tmp_path, out):
    options = {"sample_rate_hz": rate_hz, "power_w": 2.0, "split_ratio": 0.25}
    linear = {"rectenna.model": "linear", "rectenna.efficiency": 0.5}
    got = emulate(tone(tmp_path / "tone.cf32", hz, rate_hz), out, scenario=KNOWN, overrides=linear, **options)
    assert got.rf_input_w == pytest.approx(2 * GAINS[k] * 0.75, rel=1e-3)
    assert got.measured_harvest_w == pytest.approx(got.rf_input_w / 2)
    samples = captured(got)
    assert samples.size == got.samples == 100_000
    assert abs(samples[5000:-5000]) == pytest.approx(np.sqrt(2 * GAINS[k] * 0.25), rel=1e-3)


@pytest.mark.slow
def test_foreign_bursts_harvest_as_the_whole_waveform_does(tmp_path, out):
    rng, size = np.random.default_rng(0), 600_000
    spectrum = rng.standard_normal(2 * size).view(complex) * (abs(np.fft.fftfreq(size)) < 0.4)
    bursts = np.fft.ifft(spectrum) * (np.arange(size) < 200_000)
    np.save(tmp_path / "bursts.npy", bursts)
    flat = {"channel": {"downlink_gains": [1e-3] * 5, "noise_w": 1e-12}, "rectenna": {"model": "diode"}}
    got = emulate(tmp_path / "bursts.npy", out, scenario=flat, sample_rate_hz=20e6, power_w=5, split_ratio=0)
    whole = sp.harvest(bursts * np.sqrt(5e-3 / np.mean(abs(bursts) ** 2)), 20e6, "diode")
    assert (got.rf_input_w, got.measured_harvest_w) == pytest.approx((5e-3, whole.dc_w), rel=0.01)


def test_noise_keeps_its_density_at_another_rate(tmp_path, out):
    got = emulate(tone(tmp_path / "t.cf32", 0), out, sample_rate_hz=5e6, power_w=1e-20, split_ratio=0.5)
    in_band_w = 1e-6 * 5e6 / (38 * 20e6 / 256)
    assert (got.rf_input_w, got.captured_w) == pytest.approx((0.45 * in_band_w, 0.55 * in_band_w), rel=0.02)


@pytest.mark.slow
def test_what_would_mislead_is_warned_of(sent, tmp_path, out):
    def warnings(path, overrides, **options):
        got = emulate(path, out, overrides=overrides, force=True, **{"sample_rate_hz": 20e6} | options)
        return {line.code: line for line in got.warnings}

    steady, bursts = tone(tmp_path / "tone.cf32", 1e6, size=4000), tmp_path / "bursts.cf32"
    (np.fromfile(steady, np.complex64) * (np.arange(4000) < 1000)).tofile(bursts)
    assert not warnings(steady, {"rectenna.model": "matched"}, split_ratio=0)
    assert not warnings(bursts, {})
    assert "harvest-ignores-envelope" in warnings(bursts, {"rectenna.model": "matched"}, split_ratio=0)
    assert "zero-split-ratio" in warnings(steady, {"mobile.circuit_power_w": 100})
    assert "harvest-of-noise" in warnings(steady, {"channel.noise_w": 1e3}, power_w=1e-3)
    lower_budget = {"base_station.power_dbm": 3}
    assert "base_station.power_w" in warnings(sent.meta_path, lower_budget)["export-keeps-its-plan"]
    assert not warnings(sent.meta_path, {"mobile.distances_m": 50})
    own = emulate(sent.meta_path).scenario
    assert not warnings(sent.meta_path, {}, scenario=own)
    assert "power_w" in warnings(sent.meta_path, lower_budget, scenario=own)["export-keeps-its-plan"]


@pytest.mark.slow
@pytest.mark.parametrize(("exported", "asked"), [("paper", "td-ipt"), ("td-ipt", "paper")])
def test_another_policy_does_not_change_how_an_export_uses_the_array(tmp_path, exported, asked):
    tones = export(short("single-uplink-fixed", frames=1, policy=exported), "generic", tmp_path).recordings[0]
    changed = emulate(tones.meta_path, overrides={"policy": asked})
    assert changed.warnings[0].code == "export-keeps-its-plan"
    assert "policy" in changed.warnings[0]
    assert changed.rf_input_w == emulate(tones.meta_path).rf_input_w


def test_the_tones_leak_into_an_uplink(tmp_path, out):
    tones, mobile = export(short("single-uplink-variable"), "generic", tmp_path).recordings
    got = emulate(mobile.meta_path, out, overrides={"impairments.tone_isolation_db": 30})
    line = abs(np.fft.fft(captured(got)[: 256 * 300], norm="forward")).max() ** 2
    assert line == pytest.approx(1e-3 * max(part.tone_power_w for part in tones.subchannels), rel=0.01)
    assert (got.direction, got.rf_input_w, got.split_ratio) == ("uplink", None, None)


@pytest.mark.parametrize(
    ("radio", "datatype", "full_scale"),
    [("hackrf", "ci8", 127), ("pluto", "ci16_le", 2047), ("usrp-b210", "ci16_le", 32767)],
)
def test_a_capture_has_its_radio_s_format_and_scale(radio, datatype, full_scale, sent, out):
    got = emulate(sent.meta_path, out, radio=radio)
    assert json.loads(out.read_text())["global"]["core:datatype"] == datatype
    values = np.fromfile(got.data_path, np.int8 if datatype == "ci8" else "<i2")
    assert 20 * np.log10(full_scale / values.std()) == pytest.approx(15, abs=0.3)
    assert np.unique(values).size <= 4096
    assert np.var(captured(got)) == pytest.approx(got.captured_w, rel=0.01)


def test_the_silence_that_ends_a_lime_export_does_not_count(tmp_path):
    scenario = short(
        frames=1,
        waveform__frame_symbols=10,
        run__symbols=20,
        channel__carrier_hz=2.4e9,
        mobile__circuit_power_w=1e-3,
    )
    found = []
    for radio in ("generic", "limesdr"):
        [sent] = export(scenario, radio, tmp_path / radio).recordings
        found.append(emulate(sent.meta_path, tmp_path / f"{radio}.sigmf-meta"))
    assert found[1].samples > 1.5 * found[0].samples
    assert found[1].rf_input_w == pytest.approx(found[0].rf_input_w, rel=2e-3)
    assert not found[1].warnings


def test_an_export_keeps_its_own_powers_and_split_ratio(tmp_path, out):
    own = sp.Allocation(downlink_power_w=[0, 1, 0, 2, 0], split_ratio=[0.1])
    export(sp.load_scenario(KNOWN, {"run.symbols": 1000}), "bladerf2", tmp_path, allocation=own, antennas=2)
    got = emulate(tmp_path, out, overrides={"mobile.circuit_power_w": 1})
    assert (got.power_w, got.split_ratio) == pytest.approx((3, 0.1))
    assert got.rf_input_w == pytest.approx(0.9 * (GAINS[1] + 2 * GAINS[3]), rel=0.01)


def test_an_edited_export_is_played_as_it_is(tmp_path, out):
    [sent] = export(short(), "generic", tmp_path).recordings
    before = emulate(sent.meta_path, out)
    (0.5 * np.fromfile(sent.data_path, np.complex64)[100:]).tofile(sent.data_path)
    after = emulate(sent.meta_path, out, force=True)
    assert after.rf_input_w == pytest.approx(before.rf_input_w / 4, rel=0.02)
    assert after.warnings[-1].code == "symbols-altered"


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path, out):
    peaks = []
    for size in (1000, 10 * FRAME, 100 * FRAME):
        path = tone(tmp_path / "tone.cf32", 1e6, size=size)
        tracemalloc.start()
        emulate(path, out, sample_rate_hz=20e6, overrides={"impairments.radio": "hackrf"}, force=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mobile": 1}, "--mobile"),
        ({"split_ratio": 1.5}, "split_ratio"),
        ({"power_w": float("nan")}, "power_w"),
        ({"power_w": 1, "full_scale_w": 1}, "give one"),
        ({"sample_rate_hz": 10e6}, "--sample-rate"),
        ({"scenario": "single-uplink-fixed"}, "link differs"),
        ({"overrides": {"channel.subchannels": 4}}, "subchannels differs"),
        ({"overrides": {"channel.carrier_hz": 7e9}, "radio": "hackrf"}, "tunes"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(options, cause, sent, tmp_path, out):
    with pytest.raises(InputError, match=cause):
        emulate(sent.meta_path, out, **options)
    assert not list(tmp_path.iterdir())


def test_files_are_kept(sent, tmp_path, out):
    with pytest.raises(InputError, match="the recording itself"):
        emulate(sent.data_path, sent.meta_path, force=True)
    with pytest.raises(InputError, match="must end in"):
        emulate(sent.meta_path, tmp_path / "rx.cf32")
    first = emulate(sent.meta_path, out).data_path.read_bytes()
    with pytest.raises(InputError, match="--force"):
        emulate(sent.meta_path, out)
    np.zeros(100, np.complex64).tofile(tmp_path / "quiet.cf32")
    with pytest.raises(InputError, match="only silence"):
        emulate(tmp_path / "quiet.cf32", out, sample_rate_hz=1e6, force=True)
    assert out.with_suffix(".sigmf-data").read_bytes() == first
