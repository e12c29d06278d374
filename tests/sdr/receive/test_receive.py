import json

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.accuracy.receiver_air import Air
from swipt_phy import InputError, export, receive
from swipt_phy.sdr.receive import frames, scanning
from swipt_phy.sdr.reference import read_reference
from tests.sdr.bench import FRAME, OFFSETS, played, random_bytes, record, short


def test_a_looped_capture_may_start_anywhere(tmp_path, sent, payload):
    air = Air(cfo_hz=290e3, ppm=-50, dc=0.4, echoes=((4, 0.3j), (17, 0.1)), linewidth_hz=10)
    samples = np.tile(played(sent), 3)[int(2.4 * FRAME) : int(7.1 * FRAME)]
    result = receive(
        record(tmp_path / "rx.cf32", samples, 28, air), sent.meta_path, payload_out=tmp_path / "out"
    )
    assert (result.frames, result.complete, result.missing) == (4, True, ())
    assert result.payload == (tmp_path / "out").read_bytes() == payload
    assert result.cfo_hz == pytest.approx(290e3, abs=100)
    assert result.clock_offset_ppm == pytest.approx(-50, abs=1)
    assert result.symbols[4].size == 3600
    assert result.excerpt.size > 1000


def test_frames_cut_by_the_captures_ends_are_named_as_missing(tmp_path, sent, payload):
    result = receive(record(tmp_path / "rx.cf32", played(sent)[500:-500], 30), sent.meta_path)
    frame_bytes = read_reference(sent.meta_path)[1].frame_bytes
    assert result.complete is False
    assert result.missing == ((0, frame_bytes), (3 * frame_bytes, len(payload)))
    kept = payload[frame_bytes : 3 * frame_bytes]
    assert result.payload == (bytes(frame_bytes) + kept).ljust(len(payload), b"\0")


def test_a_second_copy_mends_blocks_that_a_burst_spoilt(tmp_path, sent, payload):
    samples = np.tile(played(sent), 2)
    samples[FRAME + 3000 : FRAME + 9000] = samples[5 * FRAME + 22000 : 5 * FRAME + 28000] = np.nan
    samples.tofile(tmp_path / "twice.cf32")
    samples[: 4 * FRAME].tofile(tmp_path / "once.cf32")
    once, twice = (receive(tmp_path / name, sent.meta_path) for name in ("once.cf32", "twice.cf32"))
    assert twice.payload == payload
    assert any(line.code == "invalid-samples" for line in twice.warnings)
    assert any(line.code == "noisy-symbols" for line in twice.warnings)
    expected = bytearray(payload)
    for start, stop in once.missing:
        expected[start:stop] = bytes(stop - start)
    assert once.missing
    assert once.payload == expected


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [5, 12, 20, 28, 35])
@pytest.mark.parametrize("echoes", [(), ((3, 0.4j), (15, -0.2))], ids=["flat", "echoes"])
def test_snr_is_within_half_a_decibel_whether_or_not_blocks_decode(tmp_path, sent, snr_db, echoes):
    air = Air(cfo_hz=150e3, ppm=50, dc=0.2, echoes=echoes)
    result = receive(record(tmp_path / "rx.cf32", np.tile(played(sent), 3), snr_db, air), sent.meta_path)
    subcarriers = read_reference(sent.meta_path)[1].layout.subcarriers
    for part, row in zip(result.subchannels, subcarriers, strict=True):
        echo_db = 10 * np.log10(np.mean(np.abs(air.response(row, 256)) ** 2))
        assert part.measured_snr_db == pytest.approx(snr_db + echo_db, abs=0.5)
        assert part.gain_db == pytest.approx(echo_db, abs=0.3)
        assert snr_db > 12 or part.block_errors == part.blocks > 0
        assert snr_db < 28 or part.block_errors == 0


def test_a_spur_on_one_subcarrier_costs_no_block(tmp_path, sent, payload):
    samples = played(sent)
    spur = np.std(samples) / np.sqrt(190) * np.exp(2j * np.pi * 45 / 256 * np.arange(samples.size))
    result = receive(record(tmp_path / "rx.cf32", samples + 0.5 * spur, 35, Air()), sent.meta_path)
    assert result.payload == payload


def test_uncoded_bit_errors_follow_theory(tmp_path):
    [recording] = export(
        short(policy="equal", rate__fec="none", rate__max_qam=4), "generic", tmp_path
    ).recordings
    result = receive(record(tmp_path / "rx.cf32", played(recording), 7, Air()), recording.meta_path)
    errors, bits = (
        sum(getattr(part, name) for part in result.subchannels) for name in ("bit_errors", "bits")
    )
    assert errors / bits == pytest.approx(scipy.special.ndtr(-(10**0.35)), rel=0.15)


def test_blocks_and_workers_lose_and_change_nothing(tmp_path, sent, monkeypatch):
    # Blocks of a whole number of frames put a frame's start on every boundary.
    monkeypatch.setattr(scanning, "_BLOCK_SAMPLES", 4 * FRAME)
    path = record(tmp_path / "rx.cf32", np.tile(played(sent), 5), 25, Air(cfo_hz=1e4))
    alone, shared = (receive(path, sent.meta_path, workers=workers) for workers in (1, 3))
    assert alone.frames == 20
    assert alone == shared


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["inverted", "clipped", "truncated", "resampled"])
def test_imperfect_files_decode(tmp_path, sent, payload, damage):
    samples = OFFSETS.carry(np.tile(played(sent), 2), 1e-5, np.random.default_rng(0))
    path, rate_hz = tmp_path / "rx.cf32", 20e6
    if damage == "inverted":
        (1j * samples.conj()).tofile(path)
    elif damage == "clipped":
        path = tmp_path / "rx.cs8"
        np.clip(np.rint(samples.view(np.float32) * 240), -128, 127).astype(np.int8).tofile(path)
    elif damage == "truncated":
        path.write_bytes(samples.tobytes()[:-3])
    else:
        rate_hz = 25e6
        scipy.signal.resample(samples, samples.size * 5 // 4).tofile(path)
    result = receive(path, sent.meta_path, sample_rate_hz=rate_hz)
    assert result.payload == payload
    assert result.cfo_hz == pytest.approx(OFFSETS.cfo_hz, abs=100)
    codes = {"inverted": "spectrum-inverted", "clipped": "clipped-capture", "truncated": "truncated-file"}
    assert damage == "resampled" or any(line.code == codes[damage] for line in result.warnings)


@pytest.mark.parametrize("has_payload", [True, False])
def test_another_exports_bytes_are_not_passed_off_as_good(tmp_path, sent, payload, has_payload):
    scenario = short(frames=4, policy="equal", rate__max_qam=64)
    [other] = export(scenario, "generic", tmp_path, payload=payload[::-1] if has_payload else None).recordings
    result = receive(sent.data_path, other.meta_path)
    assert any(line.code in ("wrong-payload-hash", "foreign-frames") for line in result.warnings)
    if has_payload:
        assert (result.complete, result.missing) == (False, ((0, len(payload)),))
    else:
        assert result.subchannels[0].block_errors == result.subchannels[0].blocks


@pytest.mark.slow
def test_each_mobile_is_received_from_the_sum_of_all(tmp_path):
    payload = random_bytes(1500)
    tones, *mobiles = export(short("multi-uplink-variable"), "generic", tmp_path, payload=payload).recordings
    total = sum(np.roll(np.resize(played(mobile), 6 * FRAME), 1000 * i) for i, mobile in enumerate(mobiles))
    path = record(tmp_path / "rx.cf32", total, 25)
    assert [receive(path, mobile.meta_path).payload for mobile in mobiles] == [payload] * len(mobiles)
    wrong = receive(path, tones.meta_path)
    assert not wrong.found
    assert wrong.warnings[-1].code == "reference-of-tones"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "is_inverted"), [("equal", False), ("paper", False), ("paper", True), ("td-ipt", False)]
)
def test_tone_powers(tmp_path, policy, is_inverted):
    scenario = short("multi-uplink-variable", policy=policy, frames=8, channel__subchannels=4)
    tones = export(scenario, "generic", tmp_path).recordings[0]
    air = Air(cfo_hz=-271_234, ppm=45, dc=1.0, echoes=((2, 0.5),))
    samples = air.carry(np.pad(played(tones), 40_000), 0.02, np.random.default_rng(0))
    (samples.conj() if is_inverted else samples).tofile(tmp_path / "rx.cf32")
    result = receive(tmp_path / "rx.cf32", tones.meta_path)
    assert result.inverted == is_inverted
    assert result.cfo_hz == pytest.approx(air.cfo_hz, abs=300)
    subcarriers = read_reference(tones.meta_path)[1].layout.tone_subcarriers
    for planned, part, subcarrier in zip(tones.subchannels, result.subchannels, subcarriers, strict=True):
        power = planned.tone_power_w / tones.full_scale_w * abs(air.response(subcarrier, 256)) ** 2
        assert part.tone_power_db == (pytest.approx(10 * np.log10(power), abs=0.1) if power else None)
        if power:
            assert part.measured_snr_db == pytest.approx(
                10 * np.log10(power / (0.02 * 47 / 256)), abs=part.tolerance_db + 0.1
            )


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
def test_noise_dc_and_silence_hold_nothing(tmp_path, preset):
    reference = export(short(preset, frames=1), "generic", tmp_path).recordings[0].meta_path
    noise = np.random.default_rng(0).standard_normal(140_000, np.float32).view(np.complex64)
    for samples in (noise, noise + 300, 0 * noise + 0.3, 0 * noise, noise[:5]):
        samples.tofile(tmp_path / "rx.cf32")
        result = receive(tmp_path / "rx.cf32", reference, gains_out=tmp_path / "gains.csv")
        assert (result.found, result.frames, result.cfo_hz) == (False, 0, None)
        assert not (tmp_path / "gains.csv").exists()


def test_the_subcarrier_fit_matches_least_squares():
    rng = np.random.default_rng(0)
    sent, noise = rng.standard_normal((2, 50, 12), np.float32).view(np.complex64)
    received, weights = (0.9 + 0.2j) * sent + 0.1 * noise, rng.random(6, np.float32)
    energies = np.sum(np.abs(sent) ** 2, axis=0)
    gains = np.sum(received * sent.conj(), axis=0) / energies
    variances = np.sum(np.abs(received - gains * sent) ** 2, axis=0) / 49
    signal = np.average(np.abs(gains) ** 2 - variances / energies, weights=weights)
    error = np.sum(np.abs(received - sent) ** 2) / energies.sum()
    # Cells that are not kept must change nothing.
    padded = (np.pad(cells, ((0, 3), (0, 1)), constant_values=9) for cells in (received, sent))
    is_kept = np.pad(np.ones(sent.shape, bool), ((0, 3), (0, 1)))
    fit = frames._fit_subcarriers(*padded, np.pad(weights, (0, 1), "edge"), is_kept)
    assert fit == pytest.approx((signal, np.mean(weights * variances), error, 300), rel=1e-4)


def spoilt_reference(folder, sent, path, value):
    meta = json.loads(sent.meta_path.read_text())
    *parents, leaf = path
    place = meta["global"]
    for key in parents:
        place = place[key]
    place[leaf] = value
    (folder / "tx.sigmf-meta").write_text(json.dumps(meta))
    return folder / "tx.sigmf-meta"


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("core:extensions", 0, "version"), "2.0.0", "update swipt-phy"),
        (("swipt:payload_bytes",), 10**15, "payload_bytes"),
        (("swipt:payload_bytes",), 10**6, "more than the frames hold"),
        (("swipt:lead_symbols",), 9, "lead_symbols"),
        (("swipt:waveform", "fft_size"), 2**40, "fft_size"),
        (("swipt:subchannels", 1, "code_rate"), 0.5, "frame_bytes"),
        (("swipt:subchannels", 1, "power_w"), float("nan"), "power_w"),
    ],
)
def test_a_bad_reference_is_refused(tmp_path, sent, path, value, message):
    with pytest.raises(InputError, match=f"--reference.*{message}"):
        read_reference(spoilt_reference(tmp_path, sent, path, value))


@pytest.mark.slow
@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_any_value_in_a_reference_gives_a_result_or_one_line(tmp_path_factory, sent, data):
    fields = {
        key: value
        for key, value in json.loads(sent.meta_path.read_text())["global"].items()
        if "swipt" in key
    }
    paths = [(key,) for key in fields] + [("swipt:waveform", key) for key in fields["swipt:waveform"]]
    paths += [("swipt:subchannels", 0, key) for key in fields["swipt:subchannels"][0]]
    odd = [None, True, -1, 0, 1, 7, 64, 2**31, 10**30, 1e-300, 0.99, float("inf"), "", "x", [], [{}], {}]
    folder = tmp_path_factory.mktemp("fuzz")
    reference = spoilt_reference(
        folder, sent, data.draw(st.sampled_from(paths)), data.draw(st.sampled_from(odd))
    )
    np.fromfile(sent.data_path, np.complex64, FRAME).tofile(folder / "rx.cf32")
    try:
        outcome = json.dumps(receive(folder / "rx.cf32", reference).to_dict(), allow_nan=False)
    except InputError as error:
        outcome = str(error)
    assert "\n" not in outcome
