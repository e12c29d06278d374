import math

import numpy as np
import pytest

import swipt_phy as sp

SHORT = {"run.symbols": 100}


def at_snr(snr_db, overrides=None):
    """Five equal sub-channels with nothing spent on the circuit."""
    gains = [10 ** (snr_db / 10) * 1e-6 / 2] * 5
    flat = {"channel.downlink_gains": gains, "mobile.circuit_power_w": 0}
    return sp.load_scenario("single-downlink-variable", flat | (overrides or {}))


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [3, 11.3, 24, 36.7, 45])
def test_goodput_is_within_four_decibels_of_shannon(snr_db):
    result = sp.run(at_snr(snr_db))
    assert math.log2(1 + 10 ** (snr_db / 10 - 0.4)) <= result.goodput < result.spectral_efficiency
    assert sum(s.block_errors for s in result.subchannels) <= 0.01 * sum(s.blocks for s in result.subchannels)


def test_max_qam_and_margin_restrict_the_choice():
    free, capped, careful, lower = (
        sp.run(scenario).subchannels[0]
        for scenario in (
            at_snr(30, SHORT),
            at_snr(30, SHORT | {"rate.max_qam": 64}),
            at_snr(30, SHORT | {"rate.margin_db": 5}),
            at_snr(25, SHORT),
        )
    )
    assert capped.qam == 64 < free.qam
    assert (careful.qam, careful.code_rate) == (lower.qam, lower.code_rate)


def test_fixed_rate_uses_one_code_whatever_the_snr():
    result = sp.run(sp.load_scenario("multi-downlink-fixed", SHORT | {"policy": "equal"}))
    served = [s for s in result.subchannels if (s.predicted_snr_db or 0) >= 30]
    at_threshold = sp.run(at_snr(30, SHORT)).subchannels[0]
    assert len({round(s.predicted_snr_db) for s in served}) > 1
    assert {(s.qam, s.code_rate) for s in served} == {(at_threshold.qam, at_threshold.code_rate)}


def test_a_stream_too_weak_for_any_code_is_measured_on_filler():
    result = sp.run(at_snr(-15))
    assert result.verdict == "pass"
    for stream in result.subchannels:
        assert (stream.filler, stream.blocks, stream.goodput, stream.code_rate) == (True, 0, 0, None)
        assert stream.measured_snr_db == pytest.approx(-15, abs=0.5)


@pytest.mark.parametrize("policy", ["paper", "td-ipt"])
def test_throughput_is_the_bytes_over_the_time(policy):
    scenario = sp.load_scenario("multi-downlink-variable", SHORT | {"policy": policy, "rate.margin_db": 1})
    result = sp.run(scenario)
    n_bytes = round(result.throughput_bps * result.samples / 20e6 / 8)
    assert sp.transfer(scenario, bytes(n_bytes)).run.symbols == 100
    assert sp.transfer(scenario, bytes(n_bytes + 1)).run.symbols == 200
    parts = result.rate_breakdown.to_dict()
    assert parts.pop("shannon") == pytest.approx(sum(parts.values()))


@pytest.mark.parametrize("preset", sp.PRESETS)
def test_bytes_cross_every_configuration(preset):
    data = np.random.default_rng(0).bytes(30_001)
    result = sp.transfer(sp.load_scenario(preset, SHORT | {"rate.margin_db": 1}), data, workers=2)
    assert (result.data, result.lost, result.complete) == (data, (), True)


def test_constant_data_keeps_the_power_and_the_verdict():
    result = sp.transfer(sp.load_scenario(sp.PRESETS[0], {"rate.margin_db": 1}), b"\xff" * 900_000)
    assert (result.complete, result.run.verdict) == (True, "pass")


def test_lost_bytes_are_marked_and_all_others_are_right():
    data = np.random.default_rng(0).integers(1, 256, 200_000, dtype=np.uint8)
    result = sp.transfer(at_snr(20, SHORT | {"impairments.excess_loss_db": 0.6}), data.tobytes())
    expected = data.copy()
    for start, stop in result.lost:
        expected[start:stop] = 0
    assert result.data == expected.tobytes()
    assert 0 < np.count_nonzero(expected) < data.size
    assert not result.complete


@pytest.mark.parametrize("fault", [{"mobile.circuit_power_dbm": 40}, {"rectenna.model": "linear"}], ids=str)
def test_a_dark_mobile_receives_nothing(fault):
    result = sp.transfer(sp.load_scenario(sp.PRESETS[0], SHORT | fault), b"hello")
    assert (result.data, result.lost) == (bytes(5), ((0, 5),))


def test_a_transfer_needs_checksums():
    with pytest.raises(sp.InputError, match=r"rate\.fec"):
        sp.transfer(at_snr(20, {"rate.fec": "none"}), b"hello")
