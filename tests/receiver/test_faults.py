"""Tones, IQ imbalance, bursts, gain steps and gaps, against a receiver that has none of them."""

import numpy as np
import pytest

from benchmarks.accuracy.receiver_air import DEFAULT, Air, send
from benchmarks.accuracy.receiver_faults import SPACING_HZ, Bench, image_rejection_db, lost_bits
from swipt_phy import load_scenario, run
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import SnrMeter
from swipt_phy.receiver import Synchroniser, tone_tracking

CFO_HZ = Bench().air.cfo_hz
HALF_A_DECIBEL = 0.5 / 3.01  # in bits a symbol
FRAME, SYMBOL = 30_240, 288


def receive(bench, snr_db, powers=(1,) * 5):
    frames, losses = lost_bits(bench, snr_db, np.random.default_rng(0), powers, n_frames=2)
    assert [frame.number for frame in frames] == [0, 1]
    return frames, losses


def ideal_bits(snr_db):
    return np.log2(1 + 10 ** (snr_db / 10))


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [10, 40])
@pytest.mark.parametrize("level_db", [-25, 0, 30])
@pytest.mark.parametrize(
    "subcarrier", [45, 45.5, 47, -70.2, 110.4], ids=["data", "between", "pilot", "off", "beside"]
)
def test_a_steady_tone_costs_at_most_a_subcarrier(snr_db, level_db, subcarrier):
    hz = CFO_HZ + subcarrier * SPACING_HZ
    frames, losses = receive(Bench(tones=((hz, level_db, 0),)), snr_db)
    assert losses.max() < HALF_A_DECIBEL + (subcarrier == 45) * ideal_bits(snr_db) / 36
    for frame in frames:
        [tone] = frame.faults.tones
        assert tone.frequency * 20e6 == pytest.approx(hz, abs=150)
        assert 10 * np.log10(tone.power / 190) - snr_db == pytest.approx(
            level_db, abs=2 if level_db < 0 else 0.2
        )


@pytest.mark.slow
def test_a_power_tone_in_every_subchannel_is_removed():
    comb = tuple((k * SPACING_HZ, 23, 0) for k in (-76, -38, 1, 39, 77))
    frames, losses = receive(Bench(tones=comb), 35)
    assert [len(frame.faults.tones) for frame in frames] == [5, 5]
    assert losses.max() < HALF_A_DECIBEL


@pytest.mark.slow
@pytest.mark.parametrize("subcarriers_apart", [0.05, 0.3, 1])
def test_close_tones_are_told_apart(subcarriers_apart):
    pair = ((3.03e6, 20, 0), (3.03e6 + subcarriers_apart * SPACING_HZ, 20, 0))
    assert receive(Bench(tones=pair), 30)[1].max() < HALF_A_DECIBEL


def test_a_tone_that_the_data_hide_is_found_on_the_known_cells():
    frames, losses = receive(Bench(tones=((CFO_HZ + 45.5 * SPACING_HZ, -25, 0),)), 45, (0, 0, 0, 1, 0))
    assert all(frame.faults.tones for frame in frames)
    assert losses.max() < HALF_A_DECIBEL


@pytest.mark.slow
@pytest.mark.parametrize(("level_db", "linewidth_hz"), [(0, 100), (17, 10), (30, 1)])
def test_a_tone_with_phase_noise_costs_no_more_than_its_lorentzian_skirts(level_db, linewidth_hz):
    _, losses = receive(Bench(tones=((CFO_HZ + 45.5 * SPACING_HZ, level_db, linewidth_hz),)), 25)
    distances = FrameLayout(DEFAULT, 5, 1).subcarriers - 45.5
    skirts = 190 * 10 ** (level_db / 10) * linewidth_hz / (np.pi * SPACING_HZ * distances**2)
    bounds = ideal_bits(25) - np.log2(1 + 1 / (10**-2.5 + skirts)).mean(axis=1)
    assert (losses < bounds + HALF_A_DECIBEL).all()


@pytest.mark.parametrize("sides", [["receive"], ["transmit"], ["receive", "transmit"]], ids=str)
@pytest.mark.parametrize("air", [Air(cfo_hz=-180e3, ppm=20, dc=0.2, echoes=((3, 0.4j),)), Air(cfo_hz=700)])
def test_iq_imbalance_is_measured_on_each_side_and_removed(sides, air):
    imbalances = {"receive": (1, 5), "transmit": (-0.5, 4)}
    bench = Bench(air=air, **{f"{side}_imbalance": imbalances[side] for side in sides})
    frames, losses = receive(bench, 45, (1, 0.3, 1, 2, 0.5))
    assert losses.max() < 2 * HALF_A_DECIBEL
    images = frames[0].faults.images
    for side, image in (("receive", images.receiver), ("transmit", images.transmitter)):
        expected = 10 ** (-image_rejection_db(*imbalances[side]) / 20) if side in sides else 0
        assert abs(image) == pytest.approx(expected, rel=0.02)


def test_a_tone_and_its_image_go_together():
    for level_db in (-15, 25):
        bench = Bench(tones=((3.3e6, level_db, 0),), receive_imbalance=(0.5, 3))
        assert receive(bench, 30)[1].max() < HALF_A_DECIBEL


@pytest.mark.parametrize("level_db", [-10, 20])
@pytest.mark.parametrize("powers", [(1,) * 5, (0, 1, 0, 0, 0)], ids=["five", "one"])
def test_a_burst_costs_its_own_symbols_alone(level_db, powers):
    start = 400 + FRAME + 40 * SYMBOL
    frames, losses = receive(Bench(bursts=((start, 6 * SYMBOL, level_db, -8e6, 8e6),)), 35, powers)
    assert [frame.faults.bad_symbols for frame in frames] == [0, 6]
    assert losses.max() < 6 / 200 * ideal_bits(35) + HALF_A_DECIBEL


@pytest.mark.parametrize("symbol", range(5))
def test_a_burst_on_one_symbol_of_the_lead_costs_almost_nothing(symbol):
    burst = (400 + FRAME + symbol * SYMBOL, SYMBOL, 25, -8e6, 8e6)
    assert receive(Bench(bursts=(burst,)), 30)[1].max() < HALF_A_DECIBEL


@pytest.mark.slow
@pytest.mark.parametrize(("gain_db", "phase"), [(-3, 0), (1, 0), (10, 1), (-15, 2)])
@pytest.mark.parametrize("tone", [(), ((2.02e6, 10, 0),)], ids=["alone", "with a tone"])
def test_a_gain_step_costs_a_few_symbols(gain_db, phase, tone):
    frames, losses = receive(Bench(steps=((400 + FRAME + 15_000, gain_db, phase),), tones=tone), 30)
    assert frames[0].faults.gains is None
    gains = frames[1].faults.gains
    assert 20 * np.log10(abs(gains[-1] / gains[0])) == pytest.approx(gain_db, abs=0.1)
    assert losses.max() < 4 / 200 * ideal_bits(30) + HALF_A_DECIBEL


def test_a_slow_fade_is_followed():
    ramp = tuple((start, -0.01, 0) for start in range(0, 2 * FRAME, 100))
    assert receive(Bench(steps=ramp, air=Air(cfo_hz=1e4)), 35)[1].max() < HALF_A_DECIBEL


@pytest.mark.slow
@pytest.mark.parametrize("count", [-3000, -288, -133, -27, -1, 1, 13, 133, 256, 5000])
def test_a_gap_costs_no_other_frame(count):
    layout, rng = FrameLayout(DEFAULT, 5, 30), np.random.default_rng(0)
    bench = Bench(gaps=((400 + layout.n_samples + 4000, count),))
    samples, data = send(layout, np.full(5, 1e3), range(4), bench, rng)
    frames = {frame.number: frame for frame in Synchroniser(layout, np.ones(5)).receive(samples)}
    for number in (0, 2, 3):
        for k, stream in frames[number].streams.items():
            assert SnrMeter.of(stream.symbols, data[number, k], stream.weights).snr > 0.75e3


@pytest.mark.parametrize("snr_db", [0, 20, 50])
def test_noise_offsets_and_echoes_are_no_fault(snr_db):
    layout, rng = FrameLayout(DEFAULT, 5, 100), np.random.default_rng(0)
    synchroniser = Synchroniser(layout, np.ones(5))
    for _ in range(15):
        air = Air(cfo_hz=rng.uniform(-3e5, 3e5), ppm=rng.uniform(-50, 50), dc=0.3, echoes=((4, 0.5j),))
        [frame] = synchroniser.receive(send(layout, np.full(5, 10 ** (snr_db / 10)), [0], air, rng)[0])
        assert not frame.faults


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "fault"),
    [
        ("single-downlink-variable", {"iq_gain_db": 1, "iq_phase_deg": 5, "iq_side": "both"}),
        ("multi-uplink-variable", {"tone_cancellation": "off"}),
    ],
)
def test_the_simulators_pilot_receiver_gains_the_same(preset, fault):
    def snrs_db(settings):
        keys = {f"impairments.{key}": value for key, value in (settings | {"cfo_hz": 90e3}).items()}
        result = run(load_scenario(preset, keys | {"run.symbols": 400, "rate.fec": "none"}))
        return [part.measured_snr_db for part in result.subchannels if part.measured_snr_db is not None]

    assert snrs_db(fault) == pytest.approx(snrs_db({}), abs=0.4)


def test_the_tones_smoother_is_the_posterior_of_its_walk():
    rng = np.random.default_rng(0)
    variances, jumps = rng.uniform(0.5, 2, 40), np.where(np.arange(39) == 12, 50.0, 0.0)
    readings = np.cumsum(rng.standard_normal(80).view(complex)) + rng.standard_normal(80).view(complex)
    means, errors = np.empty(40, complex), np.empty(40)
    walk = tone_tracking._smooth(readings, variances, jumps, means, errors)
    assert 0.5 < walk < 8
    steps = np.diff(np.eye(40), axis=0)
    covariance = np.linalg.inv(np.diag(1 / variances) + steps.T / (walk + jumps) @ steps)
    np.testing.assert_allclose(means, covariance @ (readings / variances))
    np.testing.assert_allclose(errors, covariance.diagonal())
    # The likelihood is that of the readings' differences, which do not depend on where the walk began.
    spread = steps * variances @ steps.T + np.diag(walk + jumps)
    changes = steps @ readings
    cost = np.linalg.slogdet(spread)[1] + np.vdot(changes, np.linalg.solve(spread, changes)).real
    assert tone_tracking._filter(readings, variances, jumps, walk, means, errors) == pytest.approx(cost)


@pytest.mark.parametrize("first", [0, 7, 150])
def test_a_tones_samples_join_its_amplitudes_by_straight_lines(first):
    line = (2 + 1j) + (0.01 - 0.02j) * (np.arange(600) - first - 19.5) / 40
    amplitudes = (2 + 1j) + (0.01 - 0.02j) * np.arange(9)
    tone = tone_tracking.Tone(
        frequency=0.13,
        first_sample=first,
        span_samples=40,
        amplitudes=amplitudes,
        error_variances=None,
        walk_variances=None,
    )
    np.testing.assert_allclose(tone.samples(600), line * np.exp(0.26j * np.pi * np.arange(600)), rtol=1e-5)


@pytest.mark.parametrize("echoes", [(), ((4, 0.7), (11, -0.3j))], ids=["flat", "echoes"])
def test_an_image_far_above_the_weak_stream_that_it_falls_on_is_removed(echoes):
    air = Air(cfo_hz=37e3, echoes=echoes)
    powers = (1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 3e4, 1)  # stream 10's image lies 14 dB above stream 1
    _, plain = receive(Bench(air=air), 8, powers)
    _, imaged = receive(Bench(air=air, transmit_imbalance=(0.5, 0)), 8, powers)
    assert imaged[1] - plain[1] < HALF_A_DECIBEL
