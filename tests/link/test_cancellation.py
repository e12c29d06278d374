"""`mobile.cancellation` against hand calculations."""

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.channel import equal_frames
from swipt_phy.dsp import qam
from swipt_phy.dsp.demap import soft_bits
from swipt_phy.fec import TransportCode
from swipt_phy.receiver.thresholds import SEGMENT_SUBCARRIERS
from swipt_phy.report.sections.plan import interference_table

NOISE_W = 1e-9
GAINS = [1e-3, 1e-7]
POWERS_W = [0.2, 0.8]


def db(ratio):
    return 10 * np.log10(ratio)


def link(gains=GAINS, overrides=None):
    response = np.sqrt(gains).reshape(-1, 1, 1, 1) + 0j
    settings = {
        "users": "multi",
        "base_station": {"power_w": 1},
        "mobile": {"roles": "data", "cancellation": "successive"},
        "channel": {"response": response, "subchannels": 1, "noise_w": NOISE_W},
        "run": {"symbols": 300},
    }
    return sp.load_scenario(settings, overrides)


def shared(powers_w=POWERS_W, owners=None, **more):
    owners = owners or list(range(len(powers_w)))
    return sp.Allocation(downlink_power_w=powers_w, owners=owners, subchannels=[0] * len(owners), **more)


def codes(result):
    return [warning.code for warning in result.warnings]


def cancelled(result):
    return [stream.cancelled for stream in result.subchannels]


def assert_agrees(result, sinrs):
    assert result.failures == ()
    for stream, sinr in zip(result.subchannels, sinrs, strict=False):
        assert stream.predicted_snr_db == pytest.approx(db(sinr), abs=1e-4)
        assert abs(stream.measured_snr_db - db(sinr)) < stream.tolerance_db < 0.25


@pytest.mark.slow
def test_two_users_have_the_textbooks_sinrs():
    result = sp.run(link(), allocation=shared())
    assert_agrees(result, [0.2e-3 / NOISE_W, 0.8e-7 / (0.2e-7 + NOISE_W)])
    assert cancelled(result) == [(1,), ()]
    assert [stream.interference_w for stream in result.subchannels] == pytest.approx([0, 0.2e-7], abs=1e-15)
    assert [stream.uncancelled_share for stream in result.subchannels] == [0, None]
    assert result.warnings == ()
    assert "cancels" in str(interference_table(result))

    without = sp.run(link(overrides={"mobile.cancellation": "none"}), allocation=shared())
    assert without.subchannels[0].predicted_snr_db == pytest.approx(db(0.2 / 0.8), abs=1e-3)


def test_three_users_in_any_order_of_streams():
    result = sp.run(link([1e-5, 1e-3, 1e-7]), allocation=shared([0.18, 0.02, 0.8]))
    assert_agrees(result, [0.18e-5 / (0.02e-5 + NOISE_W), 0.02e-3 / NOISE_W, 0.8e-7 / (0.2e-7 + NOISE_W)])
    assert cancelled(result) == [(2,), (2, 0), ()]


@pytest.mark.parametrize("n_users", [2, 3])
def test_multipath_and_several_elements(n_users):
    """Two paths reach each mobile from four elements, and all streams take one beam."""
    rng = np.random.default_rng(0)
    frequencies_hz = 5.8e9 + np.linspace(-12e6, 12e6, 241)
    steering = np.exp(2j * np.pi * rng.random((n_users, 4)) / 4)
    delay_s = 1e-7
    ripple = 1 + 0.5 * np.exp(-2j * np.pi * delay_s * (frequencies_hz - 5.8e9))
    gains = np.array([1e-5, 1e-6, 1e-7])[:n_users]
    response = (np.sqrt(gains)[:, None] * steering)[:, None, :, None] * ripple
    scenario = link(gains, {"channel.response": response, "channel.response_frequencies_hz": frequencies_hz})
    powers_w = np.array([0.02, 0.18, 0.8])[:n_users]
    result = sp.run(scenario, allocation=shared(powers_w, beams=np.full((n_users, 4), 0.5)))

    layout, _ = equal_frames(scenario)
    spacing_hz = layout.numerology.sample_rate_hz / layout.numerology.fft_size
    offsets_hz = spacing_hz * layout.subcarriers[0, layout.data_columns]
    mean_ripple = np.mean(1.25 + np.cos(2 * np.pi * delay_s * offsets_hz))
    received = gains * abs(steering.sum(axis=1) / 2) ** 2 * mean_ripple
    stronger_w = np.cumsum(powers_w) - powers_w
    assert result.failures == ()
    for stream, sinr in zip(result.subchannels, powers_w / (stronger_w + NOISE_W / received), strict=True):
        assert stream.predicted_snr_db == pytest.approx(db(sinr), abs=0.02)
        assert abs(stream.measured_snr_db - db(sinr)) < stream.tolerance_db < 0.25


def test_the_order_follows_the_noise_behind_the_splitter_and_the_rectenna_gets_everything():
    settings = {"mobile.roles": "both", "mobile.circuit_power_w": 0, "channel.noise_before_splitter": 0}
    result = sp.run(link([2e-6, 1e-6], settings), allocation=shared([0.8, 0.2], split_ratio=[0.1, 0.8]))
    assert cancelled(result) == [(), (0,)]
    assert_agrees(result, [0.8 * 2e-7 / (0.2 * 2e-7 + NOISE_W), 0.2 * 0.8e-6 / NOISE_W])
    assert result.mobiles[1].rf_input_w == pytest.approx(0.2 * 1e-6, rel=0.01)


def test_energy_removes_known_streams_and_no_others():
    own = shared([0.1, 0.3, 0.6], owners=[0, 1, -1])
    result = sp.run(link(overrides={"mobile.cancellation": ["energy", "none"]}), allocation=own)
    assert cancelled(result) == [(2,), (), ()]
    assert_agrees(result, [0.1e-3 / (0.3e-3 + NOISE_W), 0.3e-7 / (0.7e-7 + NOISE_W)])
    assert cancelled(sp.allocate(link(), allocation=own)) == [(2, 1), (2,), ()]


def test_a_hidden_half_decibel_fails():
    result = sp.run(link(overrides={"impairments.excess_loss_db": 0.5}), allocation=shared())
    assert any(line.startswith("stream 0") and "below" in line for line in result.failures)


def test_a_stream_that_the_near_user_cannot_decode_stays_interference():
    """The far user's beam all but misses the near one."""
    response = np.sqrt([[1e-3, 1e-6], [1e-12, 1e-7]]).reshape(2, 1, 2, 1) + 0j
    result = sp.run(link(overrides={"channel.response": response}), allocation=shared(beams=np.eye(2)))
    assert cancelled(result) == [(), ()]
    far_sinr = 0.8e-7 / (0.2e-12 + NOISE_W)
    assert_agrees(result, [0.2e-3 / (0.8e-6 + NOISE_W), far_sinr])
    (warning,) = result.warnings
    assert warning.code == "stream-not-cancelled"
    assert f"{db(0.8e-6 / (0.2e-3 + NOISE_W)):.2f} dB" in warning
    assert f"{db(far_sinr):.2f} dB" in warning


@pytest.mark.parametrize(("threshold_db", "order"), [(5.9, (1,)), (6.1, ())])
def test_at_a_fixed_rate_a_stream_needs_its_threshold(threshold_db, order):
    """The near user hears the far stream at 6.02 dB."""
    scenario = link(overrides={"coding": "fixed", "rate.snr_threshold_db": threshold_db})
    result = sp.allocate(scenario, allocation=shared())
    assert result.subchannels[0].cancelled == order
    assert ("stream-not-cancelled" in codes(result)) == (not order)


def test_a_lost_block_is_not_subtracted_and_costs_goodput_but_not_sinr(monkeypatch):
    """The far stream's first block is sent as other symbols than its code's, so its CRC fails."""
    clean = sp.run(link(), allocation=shared()).subchannels[0]
    far_codes = []
    build = Transmitter.__init__

    def with_a_spoilt_block(transmitter, *arguments):
        build(transmitter, *arguments)
        codec = transmitter.codecs[1]
        encode = codec.encode
        far_codes.append(codec.code)

        def spoilt(number, payload=None):
            labels = encode(number, payload)
            if number == 0:
                np.random.default_rng(0).shuffle(labels[: codec.code.symbol_edges[1]])
            return labels

        codec.encode = spoilt

    monkeypatch.setattr(Transmitter, "__init__", with_a_spoilt_block)
    result = sp.run(link(), allocation=shared())
    near, far = result.subchannels
    share = 1 / far.blocks
    assert far_codes[0].n_blocks > 1
    assert far.block_errors == 1
    assert near.uncancelled_share == pytest.approx(share, abs=0.005)
    assert near.goodput == pytest.approx((1 - share) * clean.goodput, rel=0.02)
    assert_agrees(result, [0.2e-3 / NOISE_W])


def test_cancellation_that_always_fails_fails_the_verdict():
    result = sp.run(link(overrides={"rate.qam": 256, "rate.code_rate": 0.9}), allocation=shared())
    near = result.subchannels[0]
    assert (near.uncancelled_share, near.goodput, near.measured_snr_db) == (1, 0, None)
    assert "cancellation failed" in result.failures[0]


def test_a_mobile_cancels_what_it_decodes_and_not_what_was_sent(monkeypatch):
    """The record of the far stream is falsified after it has been put on the air."""
    send = Transmitter.frame

    def with_a_false_record(transmitter, number, payload=None):
        sent = send(transmitter, number, payload)
        sent.streams[1] = send(transmitter, number + 1, payload).streams[1]
        return sent

    honest = sp.run(link(), allocation=shared()).subchannels
    monkeypatch.setattr(Transmitter, "frame", with_a_false_record)
    near, far = sp.run(link(), allocation=shared()).subchannels
    assert near == honest[0]
    assert far.measured_snr_db < -20


def test_the_last_block_is_rebuilt_though_another_is_lost():
    code = TransportCode(2, 0.5, 20_000, 0)
    labels = code.encode(np.random.default_rng(0).integers(256, size=code.payload_bytes, dtype=np.uint8))
    symbols = qam.modulate(labels, 2)
    np.random.default_rng(1).shuffle(symbols[: code.symbol_edges[1]])
    rebuilt, block_ok = code.regenerate(soft_bits(symbols, 2, 0.1))
    assert block_ok.tolist() == [False, True, True]
    assert np.array_equal(rebuilt[code.symbol_edges[1] :], labels[code.symbol_edges[1] :])


@pytest.mark.parametrize("backoff_db", [6, 9])
def test_the_amplifiers_distortion_of_both_streams_limits_the_near_user(backoff_db):
    """Bussgang: alone, the near user would have the amplifier's whole SDR. It has its share of the power."""
    impairments = {"pa_backoff_db": backoff_db, "pa_smoothness": 2, "aware": True}
    scenario = link(overrides={"impairments": impairments, "run.symbols": 1000})
    result = sp.run(scenario, allocation=shared())

    layout, _ = equal_frames(scenario)
    rng = np.random.default_rng(0)
    bins = layout.subcarriers[0]
    spectra = np.zeros((500, 4 * layout.numerology.fft_size), complex)
    spectra[:, bins] = np.exp(2j * np.pi * rng.random((500, bins.size))) / np.sqrt(bins.size)
    drive = np.fft.ifft(spectra, norm="forward")
    rapp = drive / (1 + (abs(drive) ** 2 / 10 ** (backoff_db / 10)) ** 2) ** 0.25
    sent, amplified = spectra[:, bins], np.fft.fft(rapp, norm="forward")[:, bins]
    gain = np.vdot(sent, amplified) / np.vdot(sent, sent)
    sdr = np.mean(abs(gain * sent) ** 2) / np.mean(abs(amplified - gain * sent) ** 2)

    near = result.subchannels[0]
    assert result.failures == ()
    assert near.predicted_snr_db == pytest.approx(db(0.2 * sdr), abs=0.3)
    assert near.measured_snr_db == pytest.approx(db(0.2 * sdr), abs=0.3)
    assert near.losses_db["amplifier"] == pytest.approx(db(0.2e-3 / NOISE_W) - near.predicted_snr_db)


@pytest.mark.slow
@pytest.mark.parametrize("near_w", [0.2, 0.02])
@pytest.mark.parametrize("offsets", [{}, {"cfo_hz": 3000, "clock_offset_ppm": 10}])
def test_the_pilot_receivers_estimate_limits_the_near_user_at_any_power(near_w, offsets):
    """The near signal disturbs the far stream's estimates, and their errors are what is left of that stream.

    The channel is a mean of n L cells. Phase and clock are three real unknowns, fitted to P pilots.
    """
    scenario = link(overrides={"impairments": {"receiver": "pilots", **offsets}, "run.symbols": 1000})
    near = sp.run(scenario, allocation=shared([near_w, 1 - near_w])).subchannels[0]
    layout, _ = equal_frames(scenario)
    segment = layout.width / np.ceil(layout.width / SEGMENT_SUBCARRIERS)
    residue = 1 / (segment * layout.lead_symbols) + 1.5 / (layout.pilot_columns.size * layout.n_symbols)
    assert near.uncancelled_share == 0
    assert near.measured_snr_db == pytest.approx(-db(residue), abs=1)


def test_a_transfer_carries_both_users_bytes():
    data = np.random.default_rng(0).bytes(100_000)
    result = sp.transfer(link(), data, allocation=shared())
    assert result.data == data
    assert cancelled(result.run) == [(1,), ()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"channel.k_factor": 0},
        {"channel.k_factor": 0, "coding": "fixed", "rate.snr_threshold_db": 2},
        {"channel.profile": "tdl-a", "channel.delay_spread_s": 5e-8},
    ],
)
def test_a_sweep_agrees_with_allocate_draw_by_draw(overrides):
    """A sweep plans its draws in a stack. Here the order of decoding changes from draw to draw."""
    modes = ["successive", "successive", "none"]
    mobile = {"distances_m": [3, 3.3, 3.6], "antennas": 1, "circuit_power_w": 1e-6, "cancellation": modes}
    channel = {"subchannels": 1, "scatterers": "array"}
    settings = {"users": "multi", "base_station": {"elements": [1, 2]}, "mobile": mobile, "channel": channel}
    scenario = sp.load_scenario(settings, overrides)

    def noma(at_draw, _downlink, _uplink):
        draw = at_draw.channel.draw
        # On one beam, a stronger mobile hears every stream better. On different ones it may not.
        beams = [[1, 0], [0, 1], [1, 0]] if draw % 2 else [[1, 0]] * 3
        return shared(np.roll([0.5, 2, 7], draw), beams=beams)

    draws = [sp.load_scenario(scenario, {"channel.draw": draw}) for draw in range(30)]
    plans = [sp.allocate(draw, allocation=noma(draw, None, None)) for draw in draws]
    n_warned = sum("stream-not-cancelled" in codes(plan) for plan in plans)
    assert 0 < n_warned < 30
    assert len({tuple(cancelled(plan)) for plan in plans}) > 2

    result = sp.sweep(scenario, {"base_station.power_w": [10]}, policies=[noma], draws=30, keep_draws=True)
    sinrs_db = [stream.predicted_snr_db for plan in plans for stream in plan.subchannels]
    assert list(result.per_draw["snr_db"]) == pytest.approx(sinrs_db, abs=1e-9)
    assert "idle-key" not in codes(result)
    assert f"{n_warned} of 30" in result.warnings[codes(result).index("stream-not-cancelled")]


def test_the_key_is_idle_under_a_policy():
    overrides = {"policy": "sdma", "coding": "fixed", "rate.snr_threshold_db": -3}
    result = sp.allocate(link(overrides=overrides))
    assert cancelled(result) == [(), ()]
    assert any(line.code == "idle-key" and "mobile.cancellation" in line for line in result.warnings)


def test_refusals(tmp_path):
    with pytest.raises(sp.InputError, match=r"impairments\.aware: .* pilot receiver"):
        sp.allocate(
            link(overrides={"impairments": {"receiver": "pilots", "aware": True}}), allocation=shared()
        )
    with pytest.raises(sp.InputError, match=r"rate\.fec: successive"):
        sp.run(link(overrides={"rate.fec": "none"}), allocation=shared())
    with pytest.raises(sp.InputError, match=r"mobile\.cancellation: .* export"):
        sp.export(link(), "hackrf", tmp_path / "out", allocation=shared())


@pytest.mark.parametrize(
    ("keys", "may_be_aware"),
    [({}, True), ({"impairments.receiver": "pilots"}, False), ({"channel.subchannels": 38}, False)],
)
def test_awareness_is_advised_only_where_it_is_not_refused(keys, may_be_aware):
    impaired = {"impairments.dac_bits": 10} | keys
    warnings = sp.allocate(link(overrides=impaired), allocation=shared()).warnings
    [warning] = [line for line in warnings if line.code == "plan-ignores-impairments"]
    assert ("impairments.aware" in warning) == may_be_aware
    aware = link(overrides=impaired | {"impairments.aware": True})
    if may_be_aware:
        assert sp.allocate(aware, allocation=shared()).feasible
    else:
        with pytest.raises(sp.InputError, match="cannot predict"):
            sp.allocate(aware, allocation=shared())
