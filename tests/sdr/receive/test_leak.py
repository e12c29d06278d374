"""Full-duplex uplinks: the tones leak into the capture, with all their spurs."""

from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.sdr.receive.leak import LeakEstimator, LeakLines
from tests.sdr.bench import played, random_bytes

BENCH = Path(__file__).parents[3] / "examples" / "bench_915mhz.toml"
RATE_HZ = 5e6
TWO_MOBILES = {"users": "multi", "mobile.distances_m": [2, 2.5], "channel.subchannels": 2}


def uplink(keys=None, frames=2):
    link = {"link": "uplink", "mobile.distances_m": 2, "run.symbols": 100 * frames}
    return sp.load_scenario(BENCH, link | (keys or {}))


def checked(recording, **options):
    out = recording.meta_path.with_name("rx.sigmf-meta")
    sp.emulate(recording.meta_path, out, force=True, **options)
    return sp.receive(out, recording.meta_path, check=True, tolerance_db=0.5)


def lines_at(times, amplitudes, cfo, clock_offset):
    """The sum of sinusoids, one by one."""
    subcarriers = np.fft.fftfreq(amplitudes.size)
    return sum(
        amplitude * np.exp(2j * np.pi * (cfo + subcarrier * (1 + clock_offset)) * times)
        for amplitude, subcarrier in zip(amplitudes, subcarriers, strict=True)
    )


def gaussian(rng, size):
    return rng.standard_normal(2 * size).view(complex) / np.sqrt(2)


@pytest.mark.parametrize("size", [64, 75])
def test_the_leak_is_the_sum_of_its_lines(size):
    amplitudes = gaussian(np.random.default_rng(0), size)
    leak = LeakLines(amplitudes=amplitudes, cfo=0.0123, clock_offset=9e-5)
    firsts = np.array([0, 7, 100_003])
    expected = lines_at(firsts[:, None] + np.arange(size), amplitudes, 0.0123, 9e-5)
    np.testing.assert_allclose(leak.windows(firsts), expected, atol=1e-5)


def test_noise_alone_gives_next_to_no_leak():
    noise = gaussian(np.random.default_rng(1), 256 * 200).astype(np.complex64)
    leak = LeakEstimator(256, np.array([19]), 0.0, 0.06).blind(noise)
    # The plain mean of 200 periods would hold 1/200 of the noise.
    assert np.sum(abs(leak.amplitudes) ** 2) < 0.1 / 200
    assert (leak.cfo, leak.clock_offset) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"impairments.radio": "hackrf"},
        {"impairments.tone_cancellation": "off"},
        {"impairments.tone_cancellation": "estimated", "coding": "fixed", "rate.snr_threshold_db": 20},
        {"impairments.iq_gain_db": 0.3, "impairments.tone_isolation_db": 50},
        TWO_MOBILES,
    ],
    ids=str,
)
def test_the_loop_passes_and_a_hidden_loss_fails(keys, tmp_path):
    scenario = uplink(keys)
    sent = sp.export(scenario, scenario.impairments.radio, tmp_path).recordings[-1]
    got = checked(sent)
    assert (got.verdict, got.failures) == ("pass", ())
    assert not any("tones" in line for line in got.warnings)
    assert checked(sent, overrides={"impairments.excess_loss_db": 2}).verdict == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("n_bytes", [100, 30_000])
@pytest.mark.parametrize("keys", [{}, {"coding": "fixed", "rate.snr_threshold_db": 20}], ids=str)
def test_a_payload_arrives_from_a_single_loop(keys, n_bytes, tmp_path):
    payload = random_bytes(n_bytes)
    got = checked(sp.export(uplink(keys, frames=1), "usrp-b210", tmp_path, payload=payload).recordings[-1])
    assert (got.verdict, got.payload) == ("pass", payload)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, TWO_MOBILES], ids=["one tone", "two tones"])
@pytest.mark.parametrize(("cfo_hz", "ppm"), [(0, 0), (3, 0), (-18_300, -20), (110e3, 7)])
def test_tones_from_a_radio_with_its_own_crystal_are_cancelled(keys, cfo_hz, ppm, tmp_path):
    """The leak is built here from the tones' file, rounded to 8 bits and heard over two paths."""
    tones, *_, mobile = sp.export(uplink(keys, frames=4), "hackrf", tmp_path).recordings
    data = played(mobile) / np.std(played(mobile))
    period = played(tones)[:256]
    amplitudes = np.fft.fft(period + 0.3j * np.roll(period, 5), norm="forward") * 30 / np.std(period)
    leak = lines_at(np.arange(data.size) + 77.3, amplitudes, cfo_hz / RATE_HZ, ppm * 1e-6)
    quiet = data + 0.01 * gaussian(np.random.default_rng(2), data.size)

    def snrs_db(samples):
        got = sp.receive(samples.astype(np.complex64), mobile.meta_path, sample_rate_hz=RATE_HZ)
        return [row.measured_snr_db for row in got.subchannels if row.qam]

    assert snrs_db(quiet + leak) == pytest.approx(snrs_db(quiet), abs=0.1)
    assert snrs_db((quiet + leak).conj()) == pytest.approx(snrs_db(quiet), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.03, 0.3])
def test_a_spur_beside_the_leak_is_still_removed_and_named(level, tmp_path):
    sent = sp.export(uplink(), "usrp-b210", tmp_path).recordings[-1]
    air = sp.emulate(sent.meta_path)
    spur = level * np.std(air.capture) * np.exp(2j * np.pi * 0.2012 * np.arange(air.capture.size))
    got = sp.receive(
        (air.capture + spur).astype(np.complex64), sent.meta_path, sample_rate_hz=RATE_HZ, check=True
    )
    assert got.verdict == "pass"
    assert any("+1.006 MHz" in line for line in got.warnings)


@pytest.mark.slow
def test_the_gain_is_blamed_only_where_the_signal_is_off(tmp_path):
    sent = sp.export(uplink({"impairments.tone_isolation_db": 70}), "usrp-b210", tmp_path).recordings[-1]
    [weak] = checked(sent, overrides={"impairments.excess_loss_db": 3}).failures
    [noisy] = checked(sent, overrides={"impairments.tone_isolation_db": 35}).failures
    assert "gain settings" in weak
    assert "gain" not in noisy
    assert "leak" in noisy


@pytest.mark.slow
def test_other_mobiles_unknown_data_does_not_spoil_the_cancellation(tmp_path):
    """Their CFO sets them off from the leak's lines, so in one frame they would hide those of a neighbour."""
    keys = {
        "users": "multi",
        "policy": "equal",
        "mobile.distances_m": [1, 1.1, 1.2],
        "channel.subchannels": 3,
        "impairments.tone_isolation_db": 50,
    }
    _, *mobiles = sp.export(uplink(keys, frames=1), "usrp-b210", tmp_path).recordings
    assert [checked(recording).failures for recording in mobiles] == [()] * 3


@pytest.mark.slow
def test_a_payload_at_its_threshold_arrives_from_one_frame(tmp_path):
    """Only the lead is known at first, and the fit on its five symbols costs more than the code's margin."""
    keys = {
        "users": "multi",
        "policy": "optimal",
        "coding": "fixed",
        "rate.snr_threshold_db": 18.8,
        "mobile.distances_m": [1.5, 1.8, 2, 2.2],
        "channel.subchannels": 4,
        "impairments.tone_isolation_db": 50,
    }
    _, *mobiles = sp.export(
        uplink(keys, frames=1), "usrp-b210", tmp_path, payload=random_bytes(3000)
    ).recordings
    assert len(mobiles) == 4
    assert [checked(recording).complete for recording in mobiles] == [True] * 4
