"""Streams: `Emulator`, and the command between pipes."""

import json
import os
import signal
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from swipt_phy import Emulator, InputError, emulate, export, receive
from swipt_phy.iq import open_capture
from tests.sdr.bench import FRAME, random_bytes, short

SWIPT = [sys.executable, "-c", "from swipt_phy.cli.app import main; main()"]
HARDWARE = {"impairments.radio": "hackrf", "impairments.phase_noise_linewidth_hz": 10}
TONE = np.exp(2j * np.pi * 0.05 * np.arange(100_000)).astype(np.complex64)
needs_pipes = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")


def samples_of(recording):
    first = open_capture(recording.meta_path, channel=0)
    return np.array([next(first.of_channel(i).blocks(first.n_samples)) for i in range(first.n_channels)])


def through(emulator, samples, cuts=()):
    blocks = [emulator.process(block) for block in np.split(samples, cuts, axis=-1)]
    return np.concatenate([*blocks, emulator.finish()])


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    return export(short(rate__max_qam=16), "hackrf", folder, payload=random_bytes(15_000)).recordings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "radio", "overrides"),
    [
        ({}, "generic", {}),
        ({}, "hackrf", HARDWARE),
        ({"policy": "td-ipt"}, "generic", {"rectenna.model": "diode"}),
        ({"preset": "multi-uplink-variable"}, "generic", {}),
    ],
)
def test_a_stream_gives_the_samples_of_its_file_however_it_is_cut(tmp_path, scenario, radio, overrides):
    for recording in export(short(**scenario), radio, tmp_path).recordings[:2]:
        whole = emulate(recording.meta_path, overrides=overrides)
        emulator = Emulator(recording.meta_path, overrides=overrides)
        cuts = [0, 1, 1, 2, 777, FRAME, FRAME + 1, 70_001]
        np.testing.assert_array_equal(through(emulator, samples_of(recording), cuts), whole.capture)
        result = emulator.result()
        assert result.measured_harvest_w == whole.measured_harvest_w
        assert result.power_w == pytest.approx(whole.power_w)
        assert result.warnings == whole.warnings


@needs_pipes
def test_an_export_for_each_element_is_piped_interleaved(tmp_path):
    scenario = short(base_station__elements=[1, 3], mobile__distances_m=[1], mobile__circuit_power_w=0)
    [sent] = export(scenario, "generic", tmp_path, antennas=3).recordings
    whole = emulate(sent.meta_path).capture
    np.testing.assert_array_equal(through(Emulator(sent.meta_path), samples_of(sent), [5]), whole)
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[sent.data_path.read_bytes()], daemon=True).start()
    np.testing.assert_array_equal(emulate(pipe, reference=sent.meta_path, format="cf32").capture, whole)


def test_asking_for_the_result_changes_nothing():
    def run(asks):
        emulator = Emulator(sample_rate_hz=20e6, full_scale_w=1.0, overrides={"rectenna.model": "diode"})
        assert emulator.result().samples == 0
        first = emulator.process(TONE)
        if asks:
            assert emulator.result().samples == first.size > 0
        return np.concatenate([first, through(emulator, TONE / 2)]), emulator.result()

    (asked, asked_result), (unasked, unasked_result) = run(True), run(False)
    np.testing.assert_array_equal(asked, unasked)
    assert asked_result == unasked_result


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-uplink-variable"])
def test_an_export_may_loop_with_the_silence_that_ends_it(tmp_path, preset):
    # With so little noise, a neighbour in the uplink that fell out of step would lower the SNR.
    keys = {"channel.carrier_hz": 2.4e9, "channel.noise_w": 1e-10, "mobile.circuit_power_dbm": -40}
    keys |= {"base_station.elements": [2, 2], "impairments.tone_isolation_db": 200}
    if "uplink" in preset:
        keys |= {"mobile.distances_m": [1, 1.5, 2.5], "channel.subchannels": 3}
    scenario = short(preset, policy="equal", **keys)
    sent = export(scenario, "limesdr", tmp_path).recordings[-1]
    assert sent.samples % FRAME  # the silence moves the symbols of each pass
    once = emulate(sent.meta_path)
    emulator = Emulator(sent.meta_path)
    capture = through(emulator, np.tile(samples_of(sent), 3))
    result = emulator.result()
    assert codes(result) == codes(once)
    if once.direction == "downlink":
        assert result.rf_input_w == pytest.approx(once.rf_input_w, rel=1e-3)
    assert result.power_w == pytest.approx(once.power_w)
    passes = capture.reshape(3, -1)
    assert not np.array_equal(passes[1], passes[2])  # the noise goes on
    first, last = (receive(part, sent.meta_path, sample_rate_hz=20e6) for part in (once.capture, passes[2]))
    assert last.frames == first.frames > 0
    for ours, theirs in zip(last.subchannels, first.subchannels, strict=True):
        assert ours.measured_snr_db == pytest.approx(theirs.measured_snr_db, abs=0.3)


@pytest.mark.parametrize(("start", "stop", "is_altered"), [(0, 2 * FRAME + 999, False), (50, None, True)])
def test_only_a_stream_out_of_step_with_its_export_is_warned_of(sent, start, stop, is_altered):
    samples = samples_of(sent)[0, start:stop]
    emulator = Emulator(sent.meta_path)
    assert through(emulator, samples).size == samples.size
    assert ("symbols-altered" in codes(emulator.result())) == is_altered


@pytest.mark.parametrize("amplitude", [0.1, 1.0])
def test_the_level_is_that_of_the_full_scale(amplitude):
    options = {"sample_rate_hz": 20e6, "full_scale_w": 2.0}
    emulator = Emulator(**options)
    whole = emulate(amplitude * TONE, **options)
    np.testing.assert_allclose(through(emulator, amplitude * TONE), whole.capture, atol=1e-5)
    assert emulator.result().power_w == pytest.approx(2 * amplitude**2, rel=1e-4)
    assert codes(emulator.result()) == codes(whole)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"radio": "hackrf"}, "emulated-adc-clips"),
        ({"overrides": {"impairments.adc_bits": 10}}, "emulated-adc-clips"),
        ({"overrides": {"impairments.dac_bits": 10}}, "emulated-dac-clips"),
    ],
)
def test_it_says_when_it_clips(options, code):
    emulator = Emulator(sample_rate_hz=20e6, full_scale_w=10.0, **options)
    emulator.process(TONE / 2)
    assert code not in codes(emulator.result())
    emulator.process(TONE * 5)
    assert code in codes(emulator.result())


def test_memory_stays_flat(sent):
    emulator = Emulator(sent.meta_path)
    samples = samples_of(sent)
    held_bytes = []
    tracemalloc.start()
    for _ in range(30):
        emulator.process(samples)
        held_bytes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held_bytes[-1] - held_bytes[2] < 8 * FRAME


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="full_scale_w"):
        Emulator(sample_rate_hz=20e6, power_w=1.0)
    with pytest.raises(InputError, match="sample_rate_hz"):
        Emulator(full_scale_w=1.0)
    emulator = Emulator(sample_rate_hz=20e6, full_scale_w=1.0)
    for block, cause in ((TONE.real, "complex"), (TONE.reshape(2, -1), "shape"), (TONE * np.nan, "NaN")):
        with pytest.raises(InputError, match=cause):
            emulator.process(block)
    assert emulator.process([]).size == emulator.finish().size == 0
    with pytest.raises(InputError, match="finished"):
        emulator.process(TONE)


def command(sent, source, out, *options):
    return [
        *SWIPT,
        "emulate",
        source,
        "--out",
        out,
        "--reference",
        sent.meta_path,
        "--format",
        "cs8",
        *options,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("radio", [None, "hackrf"])
def test_standard_output_holds_only_samples(sent, tmp_path, radio):
    options = ["--json", "--set", "impairments.radio=hackrf", *(["--radio", radio] if radio else [])]
    data = sent.data_path.read_bytes()
    done = subprocess.run(command(sent, "-", "-", *options), input=data, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    whole = emulate(sent.meta_path, tmp_path / "rx.sigmf-meta", overrides={"impairments.radio": "hackrf"})
    expected = np.fromfile(whole.data_path, np.int8)
    assert done.stdout == (expected if radio else expected.astype(np.float32) / 128).tobytes()
    assert json.loads(done.stderr[done.stderr.index(b"{") :])["samples"] == whole.samples


@needs_pipes
@pytest.mark.slow
@pytest.mark.parametrize("ending", ["ctrl-c", "closed pipe"])
def test_an_endless_stream_ends_cleanly(sent, ending):
    loop = ["sh", "-c", 'while cat "$0"; do :; done', sent.data_path]
    with subprocess.Popen(loop, stdout=subprocess.PIPE) as source:
        emulator = subprocess.Popen(
            command(sent, "-", "-"),
            stdin=source.stdout,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
        )
        try:
            assert len(emulator.stdout.read(10**6)) == 10**6
            if ending == "ctrl-c":
                emulator.send_signal(signal.SIGINT)
            else:
                emulator.stdout.close()
            _, report = emulator.communicate(timeout=60)
        finally:
            emulator.kill()
    assert emulator.returncode == 0, report
    assert b"rectenna makes" in report
