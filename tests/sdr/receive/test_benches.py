"""Captures as real benches make them: every figure is right, or a warning says why it may not be."""

import json

import numpy as np
import pytest
import scipy.signal

from benchmarks.accuracy.receiver_air import Air
from benchmarks.accuracy.receiver_faults import Bench, image_rejection_db, imbalanced
from swipt_phy import InputError, export, receive
from swipt_phy.sdr.reference import read_reference
from tests.sdr.bench import FRAME, played, random_bytes, short
from tests.sdr.mixes import random_bench


def noisy(samples, snr_db, bench, rng=None):
    noise_w = np.var(samples) * 256 / 190 / 10 ** (snr_db / 10)
    return bench.carry(np.pad(samples, (0, 400)), noise_w, rng or np.random.default_rng(0))


def received(folder, samples, recording, rate_hz=20e6, **options):
    samples.astype(np.complex64).tofile(folder / "rx.cf32")
    return receive(folder / "rx.cf32", recording.meta_path, sample_rate_hz=rate_hz, **options)


def column(result, name):
    return [getattr(part, name) for part in result.subchannels]


def assert_right(result, snr_db, *words, gain_db=0):
    """Also that there is a warning for each of `words`, and none without them."""
    assert column(result, "measured_snr_db") == pytest.approx([snr_db] * 5, abs=0.4)
    assert column(result, "gain_db") == pytest.approx([gain_db] * 5, abs=0.15)
    assert all(any(word in line for line in result.warnings) for word in words)
    assert words or not result.warnings


@pytest.mark.parametrize("snr_db", [8, 30, 45])
def test_a_clean_capture_has_no_warning_and_the_evm_of_its_snr(tmp_path, sent, snr_db):
    result = received(tmp_path, noisy(np.tile(played(sent), 3), snr_db, Bench(air=Air(cfo_hz=9e4))), sent)
    assert_right(result, snr_db)
    assert column(result, "evm_percent") == pytest.approx([100 * 10 ** (-snr_db / 20)] * 5, rel=0.04)
    assert (result.image_rejection_db, result.offset_hz) == (None, 0)


def test_evm_counts_the_noise_that_the_equaliser_raises_in_a_notch(tmp_path, sent):
    air = Air(echoes=((8, 0.7),))
    result = received(tmp_path, noisy(played(sent), 38, Bench(air=air)), sent)
    responses = air.response(read_reference(sent.meta_path)[1].layout.data_bins, 256)
    expected = 100 * np.sqrt(np.mean(10**-3.8 / np.abs(responses) ** 2, axis=1))
    assert column(result, "evm_percent") == pytest.approx(expected, rel=0.07)


def test_tones_are_named_and_do_not_count_as_noise(tmp_path, sent, payload):
    bench = Bench(tones=((-5e6, -20, 0), (37e3 + 45 * 78125, 25, 0)))
    result = received(tmp_path, noisy(played(sent), 33, bench), sent)
    assert result.payload == payload
    assert_right(result, 33, "+25.0 dB at +3.553 MHz", "at -5.000 MHz")


def test_1024_qam_decodes_through_both_radios_imbalance(tmp_path):
    payload = random_bytes(30_000)
    scenario = short(policy="equal", rate__max_qam=1024)
    [sent] = export(scenario, "generic", tmp_path, payload=payload).recordings
    assert sent.subchannels[0].qam == 1024
    bench = Bench(air=Air(cfo_hz=-140e3), receive_imbalance=(1, 5), transmit_imbalance=(1, -5))
    result = received(tmp_path, noisy(played(sent), 45, bench), sent)
    assert result.payload == payload
    assert_right(result, 45, "the receiver's 22.8 dB, the transmitter's 22.8 dB")
    assert result.image_rejection_db == pytest.approx(image_rejection_db(1, 5) - 3.01, abs=0.1)


@pytest.mark.parametrize("side", ["receive", "transmit"])
def test_a_gross_imbalance_is_corrected_with_its_gain(tmp_path, sent, payload, side):
    result = received(tmp_path, noisy(played(sent), 35, Bench(**{f"{side}_imbalance": (3, 20)})), sent)
    assert result.payload == payload
    # Undoing the transmitter's mixes each subcarrier's noise with its mirror's.
    image = 10 ** (-image_rejection_db(3, 20) / 10) * (side == "transmit")
    assert_right(result, 35 + 10 * np.log10((1 - image) ** 2 / (1 + image)), "rejection of 12.2 dB")


@pytest.mark.parametrize("offset_hz", [0, 3e6])
def test_a_dead_q_is_named(tmp_path, sent, offset_hz):
    samples = off_centre(noisy(played(sent)[: 2 * FRAME], 30, Bench()), offset_hz, 30e6).real
    result = received(tmp_path, samples, sent, 30e6, offset_hz=offset_hz)
    assert any(line.code == "iq-image-too-strong" for line in result.warnings)


def test_impulses_on_i_alone_are_no_imbalance(tmp_path, sent):
    samples, rng = noisy(played(sent)[: 2 * FRAME], 35, Bench()), np.random.default_rng(1)
    impulses = np.std(samples) * rng.choice([-1, 0, 1], samples.size, p=[0.04, 0.92, 0.04])
    result = received(tmp_path, samples + impulses, sent)
    assert result.image_rejection_db is None
    assert_right(result, -10 * np.log10(0.08 * 190 / 256), "one axis")


@pytest.mark.parametrize("hz", [7e3, 20e6 / 288, 400e3], ids=["slow", "once a symbol", "fast"])
def test_gain_ripple_is_named(tmp_path, sent, hz):
    samples = played(sent)[: 2 * FRAME] * 10 ** (
        0.4 / 20 * np.sin(2 * np.pi * hz / 20e6 * np.arange(2 * FRAME))
    )
    [warning] = [
        line
        for line in received(tmp_path, noisy(samples, 28, Bench()), sent).warnings
        if line.code == "gain-ripple"
    ]
    assert float(warning.partition("±")[2].split()[0]) == pytest.approx(0.4, rel=0.25)


def test_distortion_and_phase_noise_are_no_ripple(tmp_path, sent):
    samples = played(sent)[: 2 * FRAME]
    compressed = samples / (1 + np.abs(samples / (2 * np.std(samples))) ** 4) ** 0.25
    for signal, air in ((compressed, Air()), (samples, Air(linewidth_hz=200))):
        result = received(tmp_path, noisy(signal, 45, Bench(air=air)), sent)
        assert max(column(result, "measured_snr_db")) < 30
        assert not any(line.code == "gain-ripple" for line in result.warnings)


def test_slow_ripple_that_is_followed_leaves_the_gain_right(tmp_path, sent):
    samples = played(sent) * 10 ** (0.5 / 20 * np.sin(2 * np.pi * np.arange(4 * FRAME) / FRAME))
    result = received(tmp_path, noisy(samples, 15, Bench(air=Air(cfo_hz=37e3))), sent)
    assert column(result, "gain_db") == pytest.approx([0] * 5, abs=0.5)


def test_a_burst_in_every_frame_is_erased_and_left_out(tmp_path):
    payload = random_bytes(5000)
    [sent] = export(
        short(policy="equal", rate__margin_db=25), "generic", tmp_path, payload=payload
    ).recordings
    bursts = tuple((frame * FRAME + 9000, 1600, 20, -8e6, 8e6) for frame in range(3))
    result = received(tmp_path, noisy(played(sent)[: 3 * FRAME], 30, Bench(bursts=bursts)), sent)
    assert result.payload == payload
    assert_right(result, 30, "burst", "every frame is disturbed")


def test_a_gain_step_loses_nothing_and_the_gain_is_that_of_most_frames(tmp_path, sent, payload):
    result = received(
        tmp_path, noisy(played(sent), 33, Bench(air=Air(cfo_hz=12e4, dc=0.1), steps=((45_000, -3, 0),))), sent
    )
    assert result.payload == payload
    assert_right(result, 33, "steps by up to 3.0 dB", "changes by 3.0 dB", gain_db=-3)


@pytest.mark.slow
@pytest.mark.parametrize("count", [-2040, 27], ids=["dropped", "unseen by the pilots"])
def test_the_one_frame_without_a_gap_gives_the_snr(tmp_path, sent, count):
    gaps = tuple((frame * FRAME + 15_000, count) for frame in range(7))
    result = received(tmp_path, noisy(np.tile(played(sent), 2), 30, Bench(gaps=gaps)), sent)
    assert result.frames == 8
    assert_right(result, 30, "samples were dropped or inserted")


def test_the_few_frames_without_interference_give_the_snr(tmp_path, sent):
    bench = Bench(bursts=((0, 6 * FRAME, -23, -10e6, 10e6),))
    assert_right(received(tmp_path, noisy(np.tile(played(sent), 2), 30, bench), sent), 30, "far lower in 6")


def test_a_frame_whose_header_is_destroyed_is_named(tmp_path, sent):
    result = received(tmp_path, noisy(played(sent), 30, Bench(bursts=((FRAME, 1440, 25, -9e6, 9e6),))), sent)
    assert result.frames == 3
    assert_right(result, 30, "between those found (1)")


def off_centre(samples, offset_hz, rate_hz):
    fast = scipy.signal.resample(samples, round(samples.size * rate_hz / 20e6))
    return fast * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(fast.size)) + 2 * np.std(samples)


@pytest.mark.slow
@pytest.mark.parametrize(("offset_hz", "rate_hz"), [(-10e6, 40e6), (1.2e6, 25e6), (2e6, 20e6)])
@pytest.mark.parametrize("told_by", ["metadata", "name", "option"])
def test_off_centre_tuning(tmp_path, sent, payload, offset_hz, rate_hz, told_by):
    samples = off_centre(noisy(played(sent), 30, Bench(air=Air(cfo_hz=37e3))), offset_hz, rate_hz)
    tuned_hz = 5.8e9 - offset_hz
    names = {"metadata": "rx.sigmf-data", "name": f"gqrx_20240101_120000_{tuned_hz:.0f}_{rate_hz:.0f}_fc.raw"}
    path = tmp_path / names.get(told_by, "rx.cf32")
    samples.astype(np.complex64).tofile(path)
    about = {"core:datatype": "cf32_le", "core:version": "1.0.0"}
    meta = {"global": about, "captures": [{"core:sample_start": 0, "core:frequency": tuned_hz}]}
    if told_by == "metadata":
        path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    given_hz = offset_hz if told_by == "option" else None
    result = receive(path, sent.meta_path, sample_rate_hz=rate_hz, offset_hz=given_hz)
    assert result.payload == payload
    assert (result.offset_hz, result.cfo_hz) == pytest.approx((offset_hz, 37e3), abs=50)
    assert_right(result, 30)


@pytest.mark.slow
@pytest.mark.parametrize(("offset_hz", "rate_hz"), [(2e6, 25e6), (-5e6, 40e6)])
def test_the_receivers_imbalance_is_corrected_off_centre(tmp_path, sent, payload, offset_hz, rate_hz):
    samples = off_centre(noisy(played(sent), 40, Bench(air=Air(cfo_hz=37e3))), offset_hz, rate_hz)
    # A clock's spur is real, and so looks like an image of itself.
    samples += 0.3 * np.std(samples) * np.cos(2 * np.pi * 0.44 * np.arange(samples.size))
    result = received(tmp_path, imbalanced(samples, 1, 5), sent, rate_hz, offset_hz=offset_hz)
    assert result.payload == payload
    assert_right(result, 40, "IQ imbalance")
    assert result.image_rejection_db == pytest.approx(image_rejection_db(1, 5), abs=0.1)


@pytest.mark.slow
def test_a_dc_spike_within_the_signal_and_a_wrong_sign_are_survived(tmp_path, sent, payload):
    samples = off_centre(noisy(played(sent), 30, Bench(air=Air())), 4.1e6, 30e6)
    result = received(tmp_path, samples, sent, 30e6, offset_hz=-4.1e6)
    assert result.payload == payload
    assert_right(result, 30, "lies +4100000 Hz", "at +0.000 MHz")
    assert result.image_rejection_db is None
    assert received(tmp_path, samples[:100_000], sent, 30e6).warnings[-1].code == "offset-unknown"
    for offset_hz in (16e6, float("nan")):
        with pytest.raises(InputError, match="--offset-hz"):
            received(tmp_path, samples, sent, 30e6, offset_hz=offset_hz)


@pytest.mark.slow
def test_a_transmitter_retuned_with_its_receiver_needs_no_offset(tmp_path, sent, payload):
    path = tmp_path / "gqrx_20240101_120000_5802000000_20000000_fc.raw"
    noisy(played(sent), 30, Bench()).tofile(path)
    result = receive(path, sent.meta_path)
    assert (result.payload, result.offset_hz) == (payload, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("offset_hz", "rate_hz"), [(-10e6, 40e6), (2e6, 20e6)])
def test_power_tones_are_measured_off_centre(tmp_path, offset_hz, rate_hz):
    tones = export(short("multi-uplink-variable", policy="equal"), "generic", tmp_path).recordings[0]
    samples = noisy(played(tones), 30, Bench(air=Air(cfo_hz=2e4)))
    result = received(tmp_path, off_centre(samples, offset_hz, rate_hz), tones, rate_hz, offset_hz=offset_hz)
    assert column(result, "gain_db") == pytest.approx([0] * 5, abs=0.1)
    assert result.cfo_hz == pytest.approx(2e4, abs=300)


@pytest.mark.slow
def test_subchannels_outside_the_captured_band_have_no_gain(tmp_path, sent):
    samples = noisy(played(sent), 30, Bench(air=Air()))
    result = received(tmp_path, scipy.signal.resample(samples, samples.size * 6 // 10), sent, 12e6)
    assert column(result, "gain_db") == [None, *[pytest.approx(0, abs=0.1)] * 3, None]
    assert any(line.code == "subchannels-out-of-band" and "(0, 4)" in line for line in result.warnings)


def test_a_subchannel_that_was_filtered_out_has_no_gain(tmp_path, sent):
    spectrum = np.fft.fft(played(sent))
    spectrum[np.fft.fftfreq(spectrum.size, 1 / 256) > 57.5] = 0
    result = received(tmp_path, noisy(np.fft.ifft(spectrum), 15, Bench()), sent)
    assert [gain_db is None for gain_db in column(result, "gain_db")] == [False] * 4 + [True]
    assert any(line.code == "subchannels-in-noise" and "(4)" in line for line in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_in_a_random_mix_of_faults_every_figure_is_right_or_warned_of(tmp_path, sent, seed):
    rng = np.random.default_rng(seed)
    bench, snr_db = random_bench(rng, 8), rng.uniform(18, 40)
    result = received(tmp_path, noisy(np.tile(played(sent), 2), snr_db, bench, rng), sent)
    subcarriers = read_reference(sent.meta_path)[1].layout.subcarriers
    gains_db = 10 * np.log10(np.mean(np.abs(bench.air.response(subcarriers, 256)) ** 2, axis=1))
    assert result.frames >= 8 - len(bench.bursts) - 2 * len(bench.gaps)
    # The gain is that on one side of a step, and then the step is named.
    steps_db = [0, *(step[1] for step in bench.steps if any("gain" in line for line in result.warnings))]
    assert any(column(result, "gain_db") == pytest.approx(gains_db + step, abs=1) for step in steps_db)
    # Only a tone's phase noise, which cannot be subtracted, may take more than a decibel.
    is_right = column(result, "measured_snr_db") == pytest.approx(gains_db + snr_db, abs=1)
    assert is_right or (
        any(tone[2] for tone in bench.tones)
        and any(line.code == "spur-skirts-remain" for line in result.warnings)
    )
